"""Tabulating the answers to ``means``, ``effects`` and ``pairwise``, design by design."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.inference.family import Method
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need
from hadframe.design.averages import Averages
from hadframe.design.held import Held
from hadframe.design.margins import omitted_margins
from hadframe.design.subgroups import count_selected
from hadframe.errors import DataError, InputWarning, counted, warn
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.fitting.tables import ResultTable
from hadframe.formula.captured import recover
from hadframe.results.combinations import Combinations, tabulate
from hadframe.results.questions import LackingRowsError, Question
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
    """

    columns: dict[str, pd.Index]
    weights: Any
    empty: Array
    family: int | None = None

    def without_empty(self) -> "Answers":
        """Leave out the subgroups that have no row."""
        kept = np.flatnonzero(~self.empty)
        columns = {name: column[kept] for name, column in self.columns.items()}
        return Answers(columns, self.weights[kept], self.empty[kept], self.family)


def _differ(design: FittedDesign, made: Combinations, change: Any) -> bool:
    """Say whether a sparse (q, P) change in the weights of some targets is more than rounding."""
    moved = design.model.coefficients.targets.combine(change).lengths()
    return bool(np.any(~made.aliased & (moved > tolerances.SAME_AVERAGE * made.targets.lengths())))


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


def answer(
    analysis: Analysis,
    question: Question,
    of_design: Callable[[Averages], Answers],
    methods: Sequence[Method],
    alpha: float,
    *,
    of_changes: bool,
    observed: bool,
    simultaneous: bool,
) -> ResultTable:
    """Tabulate the answers of every design. One that lacks the rows asked for has no data.

    Answers that are ``of_changes`` in the variable leave out the terms that do not involve it.
    """
    names = recover(analysis.program.captured, question.context)
    labels: list[str] = []
    numbers: dict[tuple[Any, ...], int] = {}
    described: list[pd.DataFrame] = []
    errors: list[DataError] = []
    rows_lacking: dict[str, int] = {}
    held: list[Held] = []
    choice = question.row_choice(analysis)
    chosen_rows = None if choice.is_trivial else analysis.choose_rows(choice)

    assumes = analysis.request.assumes
    weights_matter = False

    def averages_of(
        design: FittedDesign, *, weighted: bool = assumes.has_sampling_weights
    ) -> Averages:
        sample = design.sample if chosen_rows is None else chosen_rows(design)
        return Averages(
            analysis.program,
            design.layout,
            sample,
            names,
            weighted=weighted,
            outside=choice.outside,
        )

    def answers_of(averages: Averages) -> Answers:
        found = of_design(averages)
        return found.without_empty() if observed and not choice.is_trivial else found

    def needs(design: FittedDesign) -> Need:
        averages = averages_of(design)
        moving = question.key(averages, question.name) if of_changes else None
        needed = averages.needs_absorbed_effects(moving, observed=observed)
        return Need.ABSORBED_EFFECTS if needed else Need.NOTHING

    def wanted(design: FittedDesign) -> Combinations | None:
        nonlocal weights_matter
        averages = averages_of(design)
        omitted = omitted_margins(analysis.program, design.layout)
        omitted += averages.inner_margins(question.key(averages, question.name))
        margins = SpannedMargins.of(design, averages.sums, omitted)
        averages.margins = margins.pieces
        try:
            if choice.where is not None and not averages.sample.sum(count_selected):
                raise LackingRowsError(_NONE_SELECTED)
            found = answers_of(averages)
        except LackingRowsError as error:
            errors.append(error)
            return None
        rows_lacking.update(averages.rows_lacking)
        held.append(averages.held)
        known = len(numbers)
        rows = list(zip(*(column.tolist() for column in found.columns.values()), strict=True))
        items = np.array([numbers.setdefault(row, len(numbers)) for row in rows], np.intp)
        new = np.flatnonzero(items >= known)
        if len(new) or not described:
            described.append(pd.DataFrame(found.columns).iloc[new])
        labels.extend(", ".join(map(str, rows[place])) for place in new)
        width = len(design.model.coefficients.aliased)
        made = Combinations.of(design, items, found.weights[:, :width])
        arbitrary = margins.arbitrary(made.targets, found.weights[:, width:])
        made = made._replace(aliased=made.aliased | found.empty | arbitrary, family=found.family)
        ignores_weights = assumes.weights and averages.has_averaged and not averages.weighted
        if ignores_weights and not weights_matter:
            if_weighted = answers_of(averages_of(design, weighted=True))
            weights_matter = _differ(design, made, if_weighted.weights - found.weights[:, :width])
        return made

    table = tabulate(
        analysis, wanted, labels, methods, alpha, needs=needs, simultaneous=simultaneous
    )
    if not described:
        raise DataError(str(errors[0]) if errors else "No cell could be fitted.")
    _warn_of_lacking(analysis, rows_lacking)
    if weights_matter:
        warn(_UNWEIGHTED.format(weights=assumes.weights), InputWarning)
    facts = {
        "variable": str(question.name),
        "averaging": "observed" if observed else "equal",
        "at": [str(name) for name in question.at or ()],
        "where": _name_rows(question.where),
        **of_held(held),
    }
    item_keys = {name: pd.Index(one) for name, one in pd.concat(described).items()}
    return replace(table, item_keys=item_keys, facts=facts)
