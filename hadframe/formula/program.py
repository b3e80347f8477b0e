"""A formula bound to its data: the terms, and the variables that each needs."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hadframe.data.source import Source
from hadframe.errors import FormulaError
from hadframe.formula.binding import Binder
from hadframe.formula.expression import Expression
from hadframe.formula.indicators import split_indicators, split_slopes
from hadframe.formula.outcomes import ListedOutcomes, bind_outcomes, heading, with_left_side
from hadframe.formula.roles import refuse_other_kind, refuse_overlaps
from hadframe.formula.syntax import Factor, Syntax, Term, by_degree


@dataclass(frozen=True)
class Program:
    """Everything about a formula that does not depend on the values in the columns.

    Attributes
    ----------
    expressions
        The factors of the terms and of the absorbed terms.
    hints
        Warnings about the formula's algebra.
    n_controls
        With instruments, the number of terms that are controls. They come first, and the
        instrumented terms follow. Otherwise None.
    first_stage
        With instruments, the program that has those in place of the instrumented terms.
    absorbed_as_written
        The absorbed terms in the user's order. ``absorbed`` has interactions last.
    takes_labels
        Whether the outcome may be text or categories.
    """

    formula: str
    outcomes: Sequence[Expression]
    terms: tuple[Term, ...]
    absorbed: tuple[Term, ...]
    expressions: dict[Factor, Expression]
    captured: dict[str, Any]
    hints: tuple[str, ...]
    n_controls: int | None = None
    takes_labels: bool = False
    first_stage: "Program | None" = None
    absorbed_as_written: tuple[Term, ...] = ()

    @property
    def all_expressions(self) -> dict[Factor, Expression]:
        """The factors that a row must have a value for: the instruments' too."""
        if self.first_stage is None:
            return self.expressions
        return self.expressions | self.first_stage.expressions

    @property
    def widest(self) -> "Program":
        """The program whose leverages decide what exists. With instruments, the first stage."""
        return self.first_stage or self

    @property
    def predictor_variables(self) -> list[str]:
        """The variables that the right-hand side reads."""
        return _variables(self.expressions.values())

    def meaning(self, term: Term, categorical: Collection[Factor]) -> frozenset[tuple[str, bool]]:
        """Return what a term is made of, so that ``g`` and ``C(g, contr.sum)`` are one factor."""
        return frozenset((self.expressions[one].core, one in categorical) for one in term.factors)

    @property
    def variables(self) -> list[str]:
        """All variables that the formula reads."""
        return list(dict.fromkeys([*self.outcome_variables, *self.right_side_variables]))

    @property
    def outcome_variables(self) -> list[str]:
        """The variables that the outcomes read."""
        return _variables(self.outcomes)

    @property
    def right_side_variables(self) -> list[str]:
        """The variables of the predictors, and of any instruments."""
        return _variables(self.all_expressions.values())

    @property
    def written_expressions(self) -> list[Expression]:
        """The outcomes and factors that the formula itself has."""
        written = () if isinstance(self.outcomes, ListedOutcomes) else self.outcomes
        return [*written, *self.all_expressions.values()]

    @property
    def outcome_names(self) -> Sequence[str]:
        """The name of each outcome."""
        return _names(self.outcomes)

    @property
    def heading(self) -> str:
        """The formula, as a summary shows it."""
        return heading(self.formula, self.outcomes)

    def of_outcome(self, place: int) -> "Program":
        """Return the program of one of the outcomes."""
        outcomes = (self.outcomes[place],)
        if len(self.outcomes) == 1:
            return self
        return replace(self, formula=with_left_side(self.formula, outcomes), outcomes=outcomes)


def _names(outcomes: Sequence[Expression]) -> Sequence[str]:
    if isinstance(outcomes, ListedOutcomes):
        return outcomes.names
    return [outcome.name for outcome in outcomes]


def _variables(expressions: Iterable[Expression]) -> list[str]:
    if isinstance(expressions, ListedOutcomes):
        return list(expressions.names)
    return list(dict.fromkeys(name for expression in expressions for name in expression.variables))


def compile_formula(
    formula: str,
    source: Source,
    context: Mapping[str, Any],
    *,
    listed: Sequence[str] = (),
    reserved: Iterable[str] = (),
    needs_outcome: bool = True,
    has_instruments: bool = False,
) -> tuple[Program, dict[str, Any]]:
    """Bind a formula. Also return the variables that it takes from the caller's scope.

    '.' stands for every column but the outcomes, the absorbed factors and those ``reserved``.
    The outcomes are the columns ``listed``, if there are any.
    """
    syntax = Syntax(formula)
    refuse_other_kind(syntax, has_instruments=has_instruments)
    lookalikes = _lookalike_hints(syntax.masked, source.names)
    binder = Binder(source, context, syntax)
    outcomes: Sequence[Expression] = bind_outcomes(listed, syntax, source) if listed else ()
    try:
        if not listed:
            outcomes = tuple(binder.bind(_single(one)) for one in syntax.expand(syntax.outcomes))
        if needs_outcome and not outcomes:
            raise FormulaError(f"The formula {formula!r} has no outcome. Write it as 'y ~ x'.")
        absorbed_as_written = tuple(
            split_slopes(term, syntax, source.has)
            for term in syntax.expand_as_written(syntax.absorbed)
            if term.factors
        )
        absorbed = tuple(by_degree(absorbed_as_written))
        expressions = {
            factor: binder.bind(factor)
            for term in absorbed
            for factor in (*term.factors, *term.slopes)
        }

        def bind_terms(tree: Any, dot: list[str] | None = None) -> list[Term]:
            terms = syntax.expand(tree, dot)
            if not callable(context.get("i")):
                terms = [split_indicators(term, syntax) for term in terms]
            for factor in (factor for term in terms for factor in term.factors):
                if factor not in expressions:
                    expressions[factor] = binder.bind(factor)
            return terms

        instrumented = [term for term in bind_terms(syntax.instrumented) if term.factors]
        instruments = [term for term in bind_terms(syntax.instruments) if term.factors]
        dot = []
        if "." in syntax.masked:
            taken = {*reserved, *_variables(outcomes), *_variables(expressions.values())}
            dot = [name for name in source.names if name not in taken]
        terms = bind_terms(syntax.predictors, dot)
    except FormulaError as error:
        if lookalikes:
            raise FormulaError(f"{' '.join(lookalikes)} As algebra, it fails: {error}") from None
        raise
    for term in (*terms, *instrumented, *instruments):
        _note_multipliers([expressions[factor] for factor in term.factors])
    _note_switches([*terms, *instrumented, *instruments, *absorbed], expressions)
    if absorbed:
        terms = [Term(()), *(term for term in terms if term.factors)]
    controls = terms
    if has_instruments:
        refuse_overlaps(controls, instrumented, instruments, expressions, outcomes)
        terms = [*controls, *instrumented]
    if not terms or (needs_outcome and absorbed and len(terms) == 1):
        raise FormulaError(
            f"The formula {formula!r} has no coefficient to report. Add a predictor."
        )
    hints = lookalikes or syntax.hints
    fitted_exactly = {term.label for term in terms}.intersection(_names(outcomes))
    for term in terms:
        if term.label in fitted_exactly:
            hints.append(
                f"{term.label} is both an outcome and a predictor, so it is fitted exactly."
            )
    program = Program(
        formula,
        outcomes,
        tuple(terms),
        absorbed,
        expressions,
        binder.captured,
        tuple(hints),
        absorbed_as_written=absorbed_as_written,
    )
    if has_instruments:
        first_stage = _stage(replace(program, outcomes=(), hints=()), controls, instruments)
        program = replace(_stage(program, controls, instrumented), first_stage=first_stage)
    return program, binder.external


def _stage(program: Program, controls: list[Term], others: list[Term]) -> Program:
    """Return the program of the controls and some more terms, with only their expressions."""
    terms = (*controls, *others)
    used = {factor for term in (*terms, *program.absorbed) for factor in term.factors + term.slopes}
    expressions = {factor: one for factor, one in program.expressions.items() if factor in used}
    return replace(program, terms=terms, expressions=expressions, n_controls=len(controls))


def _note_multipliers(factors: list[Expression]) -> None:
    for factor in factors:
        if factor.indicators:
            factor.multipliers.update(_variables(one for one in factors if one is not factor))


def _note_switches(terms: list[Term], expressions: Mapping[Factor, Expression]) -> None:
    common: dict[str, frozenset[str]] = {}
    for term in terms:
        factors = [expressions[factor] for factor in (*term.factors, *term.slopes)]
        plain = frozenset(_variables(one for one in factors if one.code is None))
        for name in _variables(factors):
            common[name] = common.get(name, plain) & (plain - {name})
    for expression in expressions.values():
        if len(expression.variables) == 1:
            expression.switches = common.get(expression.variables[0], frozenset())


def _single(term: Term) -> Factor:
    if len(term.factors) != 1 or term.scale != 1:
        raise FormulaError(
            "Only '+' has a meaning among the outcomes, where it fits each. For arithmetic, "
            "write I(), as in 'I(y / z) ~ x'."
        )
    return term.factors[0]


def _lookalike_hints(formula: str, columns: Iterable[str]) -> list[str]:
    """Point out algebra that spells the name of a column."""
    return [
        f"{name} is read as formula algebra. For the column of that name, write `{name}`."
        for name in columns
        if name in formula
        and not name.isidentifier()
        and re.search(r"\w.*[-+*/:^].*\w", name)
        and re.search(rf"(?<![\w.'\"]){re.escape(name)}(?![\w.'\"])", formula)
    ]
