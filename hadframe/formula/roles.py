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
    """Refuse a term that is two of these, or a control that is made of an instrumented term."""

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
    endogenous = [*map(meaning, instrumented), *(frozenset([one.core]) for one in outcomes)]
    for term in instruments:
        if meaning(term) in endogenous:
            raise FormulaError(
                f"{term.label} cannot be an instrument, since it is instrumented or is the "
                "outcome. Remove it from the instruments."
            )
        if any(set(term.factors) == set(control.factors) for control in controls):
            raise FormulaError(
                f"{term.label} is both an instrument and a control. The controls are in the first "
                "stage already, so list as instruments only what is left out of the outcome's "
                "equation."
            )
