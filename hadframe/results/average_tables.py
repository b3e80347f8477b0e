"""Tabulating the answers to ``means``, ``effects`` and ``pairwise``, design by design."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from hadframe.core.intervals.method import TWO_SIDED, Method
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.design.averages import Averages
from hadframe.design.held import Held
from hadframe.design.margins import omitted_margins
from hadframe.design.outcome_averages import OutcomeAverages
from hadframe.design.subgroups import count_selected
from hadframe.errors import DataError, InputWarning, counted, warn
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import AliasCauses, ResultTable
from hadframe.formula.captured import recover
from hadframe.results.combinations import Combinations, tabulate
from hadframe.results.one_sided import one_sided, require_sides, two_sided_level
from hadframe.results.outcome_scale import mapped_back
from hadframe.results.questions import LackingRowsError, Question
from hadframe.results.ratios import DIFFERENCE, LIFT, NO_CHANGE, RATIO, as_comparison
from hadframe.results.recoding import SpannedMargins
from hadframe.results.table_facts import of_held

_NONE_SELECTED = (
    "where selects none of the fitted rows. Check its values, and whether those rows were dropped "
    "for a missing value."
)

_UNWEIGHTED = (
    "The average over rows is unweighted, since the weights {weights!r} are taken as precisions. "
    "If they are sampling weights, fit with weights_type='sampling' for the population's average."
)


class Answers(NamedTuple):
    """Sparse weights on one design's columns, and the table's columns that describe them.

    ``empty`` marks those whose subgroup has no row. Each run of ``family`` is adjusted together.
    Ratios have the weights of their ``divisors`` too.
    """

    columns: dict[str, pd.Index]
    weights: Any
    empty: Array
    family: int | None = None
    divisors: Any = None

    @property
    def all_weights(self) -> Any:
        """The weights, followed by any divisors'."""
        if self.divisors is None:
            return self.weights
        return sparse.csr_array(sparse.vstack([self.weights, self.divisors]))

    def without_empty(self) -> "Answers":
        """Leave out the subgroups that have no row."""
        kept = np.flatnonzero(~self.empty)
        columns = {name: column[kept] for name, column in self.columns.items()}
        divisors = None if self.divisors is None else self.divisors[kept]
        return Answers(columns, self.weights[kept], self.empty[kept], self.family, divisors)


def _differ(design: FittedDesign, made: Combinations, change: Any) -> bool:
    """Say whether a sparse (q, P) change in the weights of some targets is more than rounding."""
    moved = design.factored.coefficients.targets.combine(change).lengths()
    return bool(np.any(~made.aliased & (moved > tolerances.SAME_AVERAGE * made.targets.lengths())))


def _estimates(design: FittedDesign, targets: Targets) -> Array:
    """Return the estimates of some targets, for a design with one outcome."""
    ((_, inference),) = design.batches
    return np.asarray(targets.evaluate(inference.regression.coordinates)[0])


def _all_coefficients(design: FittedDesign) -> Array:
    """Return those of all the formula's columns, (P,). Absorbed slopes are factored as others."""
    targets = design.factored.coefficients.targets
    return _estimates(design, targets.combine(sparse.eye(len(targets), format="csr")))


def _warn_of_lacking(analysis: Analysis, rows_lacking: Mapping[str, int]) -> None:
    for name, count in rows_lacking.items():
        rows = counted(count, "row") if analysis.one_design else "some rows"
        warn(
            f"{name} is missing on {rows}, left out of every subgroup. Give them a value with "
            "fillna() before the fit, or leave them out with where=.",
            InputWarning,
        )


def _name_rows(where: Any) -> str | None:
    """Put the argument ``where`` in words."""
    return where if where is None or isinstance(where, str) else "the given mask is true"


class AverageTargets:
    """Turns a question into the targets of each design, and numbers them as it meets them.

    Answers that are ``of_changes`` in the variable leave out the terms that do not involve it.
    With a link, the answers are linearised at the fit, and means may be wanted ``on_link_scale``.

    Attributes
    ----------
    labels, held
        The name of each answer so far, and what each design held fixed.
    empty_cells, has_other_causes
        The empty cells that aliased answers need, and whether any such answer needs none.
    """

    def __init__(
        self,
        analysis: Analysis,
        question: Question,
        of_design: Callable[[Averages], Answers],
        *,
        of_changes: bool,
        observed: bool,
        on_link_scale: bool = False,
    ) -> None:
        self.labels: list[str] = []
        self.held: list[Held] = []
        self.empty_cells: dict[str, None] = {}
        self.has_other_causes = False
        self._analysis = analysis
        self._question = question
        self._of_design = of_design
        self._link = analysis.request.model.link
        self._of_changes = of_changes and self._link is None
        self._on_link_scale = on_link_scale
        self._observed = observed
        self._names = recover(analysis.program.captured, question.context)
        self._choice = question.row_choice(analysis)
        self._chosen_rows = None if self._choice.is_trivial else analysis.choose_rows(self._choice)
        self._numbers: dict[tuple[Any, ...], int] = {}
        self._described: list[pd.DataFrame] = []
        self._errors: list[DataError] = []
        self._rows_lacking: dict[str, int] = {}
        self._weights_matter = False

    def _averages(self, design: FittedDesign, *, always_weighted: bool = False) -> Averages:
        sample = design.sample if self._chosen_rows is None else self._chosen_rows(design)
        kind: Callable[..., Averages] = Averages
        if self._link is not None:
            kind = partial(OutcomeAverages, self._link, _all_coefficients(design))
        return kind(
            self._analysis.program,
            design.layout,
            sample,
            self._names,
            weighted=always_weighted or self._analysis.request.assumes.has_sampling_weights,
            outside=self._choice.outside,
        )

    def _answers(self, averages: Averages) -> Answers:
        found = self._of_design(averages)
        return found.without_empty() if self._observed and not self._choice.is_trivial else found

    def _number(self, found: Answers) -> Array:
        """Return the numbers of some answers, and describe those that are new."""
        numbers = self._numbers
        known = len(numbers)
        rows = list(zip(*(column.tolist() for column in found.columns.values()), strict=True))
        items = np.array([numbers.setdefault(row, len(numbers)) for row in rows], np.intp)
        new = np.flatnonzero(items >= known)
        if len(new) or not self._described:
            self._described.append(pd.DataFrame(found.columns).iloc[new])
        self.labels.extend(", ".join(map(str, rows[place])) for place in new)
        return items

    def _note_causes(self, design: FittedDesign, weights: Any) -> None:
        """Record the empty cells on which aliased answers have these sparse weights."""
        empty = design.empty_cells
        on_empty = abs(weights[:, design.layout.places[empty]])
        needed = empty[np.ravel(on_empty.sum(axis=0)) > 0]
        self.empty_cells.update(dict.fromkeys(design.layout.names[place] for place in needed))
        self.has_other_causes |= not np.all(on_empty.sum(axis=1) > 0)

    def _linearised(self, found: Answers) -> tuple[Any, Array | None]:
        """Return the sparse weights of some answers; and with a link, their values."""
        if self._link is None:
            return found.all_weights, None
        gradients, values = found.all_weights[:, :-1], found.all_weights[:, [-1]].toarray()[:, 0]
        if not self._on_link_scale:
            return gradients, values
        with np.errstate(divide="ignore"):  # as for a subgroup with no rows
            values = self._link.of_mean(values)
        scale = ratio(1.0, self._link.slope(values))
        return sparse.csr_array(gradients.multiply(scale[:, None])), np.nan_to_num(values)

    def _keys(self, averages: Averages) -> list[str]:
        return [self._question.key(averages, name) for name in self._question.names]

    def needs(self, design: FittedDesign) -> Need:
        """Say what the targets need of a design."""
        averages = self._averages(design)
        moving = self._keys(averages) if self._of_changes else []
        needed = averages.needs_absorbed_effects(moving, observed=self._observed)
        return Need.ABSORBED_EFFECTS if needed else Need.NOTHING

    def wanted(self, design: FittedDesign) -> Combinations | None:
        """Return a design's targets, or None if it lacks the rows asked for."""
        averages = self._averages(design)
        omitted = omitted_margins(self._analysis.program, design.layout)
        for key in self._keys(averages):
            omitted += averages.inner_margins(key)
        margins = SpannedMargins.of(design, averages.sums, omitted)
        averages.margins = margins.pieces
        try:
            if self._choice.where is not None and not averages.sample.sum(count_selected):
                raise LackingRowsError(_NONE_SELECTED)
            found = self._answers(averages)
        except LackingRowsError as error:
            self._errors.append(error)
            return None
        self._rows_lacking.update(averages.rows_lacking)
        self.held.append(averages.held)
        width = len(design.factored.coefficients.aliased)
        all_weights, values = self._linearised(found)
        on_columns, on_margins = all_weights[:, :width], all_weights[:, width:]
        made = Combinations.of(design, self._number(found), on_columns)
        empty = np.resize(found.empty, len(made.targets))
        arbitrary = margins.arbitrary(made.targets, on_margins)
        made = made._replace(aliased=made.aliased | empty | arbitrary, family=found.family)
        if values is not None:
            made = made._replace(offset=values - _estimates(design, made.targets))
        if made.aliased.any():
            self._note_causes(design, found.all_weights[np.flatnonzero(made.aliased)])
        weights = self._analysis.request.assumes.weights
        ignores_weights = weights and averages.has_averaged and not averages.weighted
        if ignores_weights and not self._weights_matter:
            if_weighted = self._answers(self._averages(design, always_weighted=True))
            change = self._linearised(if_weighted)[0] - on_columns
            self._weights_matter = _differ(design, made, change)
        return made if found.divisors is None else made.as_ratios()

    def finish(self) -> dict[str, pd.Index]:
        """Give the warnings of all the designs, and return the columns that name the answers."""
        if not self._described:
            raise DataError(str(self._errors[0]) if self._errors else "No cell could be fitted.")
        _warn_of_lacking(self._analysis, self._rows_lacking)
        if self._weights_matter:
            warn(_UNWEIGHTED.format(weights=self._analysis.request.assumes.weights), InputWarning)
        return {name: pd.Index(one) for name, one in pd.concat(self._described).items()}


def answer(
    analysis: Analysis,
    question: Question,
    of_design: Callable[[Averages], Answers],
    methods: Sequence[Method],
    alpha: float,
    *,
    observed: bool,
    adjust: str | None,
    comparison: str | None = None,
    alternative: str = TWO_SIDED,
) -> ResultTable:
    """Tabulate the answers of every design. One that lacks the rows asked for has no data.

    They are means, unless a ``comparison`` says how they compare two.
    """
    require_sides(analysis, methods, alternative, adjust)
    of_changes = comparison == DIFFERENCE
    targets = AverageTargets(
        analysis,
        question,
        of_design,
        of_changes=of_changes,
        observed=observed,
        on_link_scale=comparison is None,
    )
    table = tabulate(
        analysis,
        targets.wanted,
        targets.labels,
        methods,
        two_sided_level(alpha, alternative),
        needs=targets.needs,
        adjust=adjust,
        alternative=alternative,
        are_means=comparison is None,
    )
    item_keys = targets.finish()
    table = one_sided(table, alternative, 0.0 if of_changes else NO_CHANGE[RATIO])
    if comparison in (RATIO, LIFT):
        table = as_comparison(table, comparison, alternative)
    if comparison is None and (link := analysis.request.model.link) is not None:
        # On the link's scale these would test a chance of one half, or a mean of one.
        table = mapped_back(table, link, without=("statistic", "p_value", "p_adjusted"))
    facts = {
        "variable": ", ".join(map(str, question.names)),
        "variables": [str(name) for name in question.names],
        "comparison": comparison,
        "averaging": "observed" if observed else "equal",
        "at": [str(name) for name in question.at or ()],
        "where": _name_rows(question.where),
        **of_held(targets.held),
    }
    causes = AliasCauses(tuple(targets.empty_cells), targets.has_other_causes)
    return replace(table, item_keys=item_keys, facts=facts, alias_causes=causes)
