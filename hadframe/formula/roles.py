"""Checking that each term of a formula with instruments has one role."""

from collections.abc import Mapping, Sequence

from hadframe.errors import FormulaError
from hadframe.formula.expression import Expression
from hadframe.formula.instrumented import SPELLINGS
from hadframe.formula.syntax import Factor, Syntax, Term


def refuse_other_kind(syntax: Syntax, *, has_instruments: bool) -> None:
    """Refuse instruments where least squares was asked for, and the reverse."""
    if syntax.instruments is not None and not has_instruments:
        raise FormulaError(
            "This formula has instruments, so fit it with iv(), as in "
            "df.hadamard.iv('y ~ x + [d ~ z]')."
        )
    if syntax.instruments is None and has_instruments:
        raise FormulaError(
            f"This formula names no instruments. To instrument d by z, write {SPELLINGS}. A bar "
            "with no '~' after it absorbs fixed effects. With no instruments, use ols()."
        )


def refuse_overlaps(
    controls: Sequence[Term],
    instrumented: Sequence[Term],
    instruments: Sequence[Term],
    expressions: Mapping[Factor, Expression],
    outcomes: Sequence[Expression],
) -> None:
    """Refuse a term that is two of these, or is made from one that shares the noise."""

    def meaning(term: Term) -> frozenset[str]:
        return frozenset(expressions[factor].core for factor in term.factors)

    def variables(term: Term) -> set[str]:
        """Return none for a lag, which may be exogenous where its variable is not."""
        if any(expressions[factor].ordered for factor in term.factors):
            return set()
        return {name for factor in term.factors for name in expressions[factor].variables}

    if not instrumented or not instruments:
        lacking = "instrument" if instrumented else "variable to instrument"
        raise FormulaError(f"The formula has no {lacking}. Write {SPELLINGS}.")
    for term in instrumented:
        if meaning(term) in map(meaning, instruments):
            raise FormulaError(
                f"{term.label} is both instrumented and an instrument. If it needs no instrument, "
                "make it a control, as g is in 'y ~ g + [d + d:g ~ z + z:g]'. Or else remove it "
                "from the instruments."
            )
        for control in controls:
            if meaning(control) == meaning(term):
                raise FormulaError(
                    f"{term.label} is both instrumented and a control. Remove it from the "
                    "controls: it gets its coefficient all the same."
                )
            if variables(term) and variables(term) <= variables(control):
                raise FormulaError(
                    f"The control {control.label} is made from {term.label}, which is "
                    "instrumented, so it needs an instrument too. Write both before the '~' of the "
                    "instruments, as in '[d + d:g ~ z + z:g]'."
                )
    endogenous = {term.label: variables(term) for term in instrumented}
    endogenous |= {one.name: set(one.variables) for one in outcomes if not one.ordered}
    for term in instruments:
        for name, its_variables in endogenous.items():
            if its_variables and its_variables <= variables(term):
                raise FormulaError(
                    f"The instrument {term.label} is made from {name}, which is instrumented or is "
                    "the outcome, so it shares the outcome's noise. Remove it. If it is valid all "
                    "the same, as a leave-one-out mean may be, make it a column of the data first."
                )
        if any(set(term.factors) == set(control.factors) for control in controls):
            raise FormulaError(
                f"{term.label} is both an instrument and a control. The controls are in the first "
                "stage already, so list as instruments only what is left out of the outcome's "
                "equation."
            )
