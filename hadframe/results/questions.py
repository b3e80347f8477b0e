"""Reading what ``means``, ``effects`` and ``pairwise`` are asked, and tabulating the answers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.inference.family import Method
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need
from hadframe.data.times import like_times
from hadframe.data.variables import Variable, normalise, recode
from hadframe.design.averages import Averages
from hadframe.design.margins import omitted_margins
from hadframe.design.sample import Sample
from hadframe.design.scenarios import Scenarios
from hadframe.errors import (
    DataError,
    FormulaError,
    HadframeError,
    UnsupportedError,
    listing,
    nearest,
)
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.fitting.tables import ResultTable
from hadframe.formula.captured import columns_read, recover
from hadframe.results.combinations import Combinations, tabulate
from hadframe.results.recoding import SpannedMargins


class _LackingLevelError(DataError):
    """One design lacks what ``at`` asks for. Others may have it."""


@dataclass(frozen=True)
class Question:
    """The variable that is asked about, and where. ``context`` is the caller's scope."""

    name: object
    within: Any
    at: Any
    context: Mapping[str, Any]

    def key(self, averages: Averages, name: object) -> str:
        """Find a variable by its name in the data, or a factor by its name in the formula."""
        expressions = averages.expressions
        known = averages.layout.learnt.variables
        for core, factor in averages.factors.items():
            if name == core or any(
                name == f.name and expressions[f].core == core
                for f in (factor, *averages.layout.levels)
            ):
                return core
        if isinstance(name, str) and name in known:
            return name
        if isinstance(name, list | tuple) and len(name) > 1:
            raise FormulaError(
                f"Name one variable, not {name!r}. For their combinations, give {name[0]!r} with "
                f"within={list(name[1:])!r}."
            )
        raise FormulaError(
            f"There is no variable or factor {name!r} among the predictors. "
            f"{nearest(name, dict.fromkeys([*known, *averages.factors]))}"
        )

    def factor(self, averages: Averages, name: object) -> str:
        """Find a key. A variable that makes just one factor, as in ``pd.cut``, stands for that."""
        key = self.key(averages, name)
        made = [
            core
            for core, one in averages.factors.items()
            if averages.expressions[one].variables == [key]
        ]
        return (
            made[0]
            if len(made) == 1 and key not in averages.factors and key not in self._at()
            else key
        )

    def _at(self) -> Mapping[Any, Any]:
        if self.at is not None and not isinstance(self.at, Mapping):
            raise HadframeError(
                f"at must map variables to values, as in {{'age': [30, 50]}}, not {self.at!r}."
            )
        return self.at or {}

    def scenarios(
        self, averages: Averages, focus: str, *, levels: bool, observed: bool
    ) -> Scenarios:
        """Cross ``within`` and ``at``, and last of all the ``levels`` of the focus if wanted."""
        for factor in averages.layout.absorbed:
            if averages.involves(factor, focus):
                raise UnsupportedError(
                    f"{self.name} is absorbed, so its effects are not estimated. Write it as "
                    f"C({self.name}) before the bar."
                )
        at = {self.key(averages, name): given for name, given in self._at().items()}
        at = {key: _read_values(averages, key, given) for key, given in at.items()}
        several = isinstance(self.within, Iterable) and not isinstance(self.within, str)
        names = [] if self.within is None else list(self.within) if several else [self.within]
        within = [self.factor(averages, name) for name in names]
        if focus in within:
            raise HadframeError(
                f"{self.name} cannot be reported within its own levels. Use at= for its values."
            )
        values = {key: at[key] if key in at else _levels(averages, key) for key in within} | at
        if levels:
            given = values.pop(focus, None)
            values[focus] = _levels(averages, focus) if given is None else given
        subgroups = [key for key in within if observed and key not in at]
        for key in (focus, *values):
            if key not in subgroups:
                _refuse_outside_copies(averages, key)
        return Scenarios(values, subgroups)


def _count_differing(first: str, second: str, sample: Sample) -> int:
    """Count the fitted rows on which two variables differ."""
    variables = sample.predictors.table.variables
    one, other = (variables[name].take(sample.predictors.rows).coded() for name in (first, second))
    return int(np.count_nonzero(recode(one, other.labels).values != other.values))


def _refuse_outside_copies(averages: Averages, key: str) -> None:
    """Refuse to set ``x`` beside ``d.x``, which comes from the caller's scope and cannot follow."""
    known = averages.layout.learnt.variables
    if key not in known:
        return
    for other in known:
        for column, copy in ((key, other), (other, key)):
            if column not in columns_read(copy):
                continue
            may_be_a_column = all(part.isidentifier() for part in copy.split("."))
            if may_be_a_column and averages.sample.sum(partial(_count_differing, column, copy)):
                continue
            raise UnsupportedError(
                f"{key} cannot be set, since the formula also has {other}, which would not move "
                f"with it. Name the column alone, as in I(x**2) for I(d.x**2)."
            )


def _levels(averages: Averages, key: str) -> pd.Index:
    levels = averages.levels(key)
    if levels is None:
        raise FormulaError(
            f"{key} is not a factor, so it has no levels. Give the values to compare, as in "
            f"at={{{key!r}: [...]}}, or use effects() for its slope."
        )
    return levels


def _read_values(averages: Averages, key: str, given: Any) -> pd.Index:
    items = list(given) if pd.api.types.is_list_like(given) else [given]
    if not items or any(pd.api.types.is_list_like(one) or pd.isna(one) for one in items):
        raise DataError(f"at needs a value or a flat list of them for {key}, with none missing.")
    values = pd.Index(items).unique()
    fitted = averages.layout.learnt.variables.get(key)
    if fitted is not None and fitted.kind == "time":
        try:
            values = like_times(values, fitted.labels)
        except (ValueError, TypeError):
            raise DataError(
                f"{key} holds times, and at gives it {items[0]!r}. Give times such as "
                f"{str(fitted.labels[0])!r}."
            ) from None
    if key not in averages.factors and fitted is not None and fitted.kind in ("number", "time"):
        if fitted.kind == "number" and normalise(key, values).labels is not None:
            raise DataError(f"{key} holds numbers, but at gives it {values[0]!r}. Give numbers.")
        return values
    levels = _levels(averages, key)
    places = recode(Variable(key, "category", np.arange(len(values)), values), levels).values
    if (places < 0).any():
        raise _LackingLevelError(
            f"{key} has no level {values[places < 0].tolist()[0]!r} in the rows used. Its levels "
            f"are {listing(map(repr, levels.tolist()))}."
        )
    return levels[places]


class Answers(NamedTuple):
    """Sparse weights on one design's columns, and the table's columns that describe them.

    ``empty`` marks those whose subgroup has no row. Each run of ``family`` is adjusted together.
    """

    columns: dict[str, pd.Index]
    weights: Any
    empty: Array
    family: int | None = None


def answer(
    analysis: Analysis,
    question: Question,
    of_design: Callable[[Averages], Answers],
    methods: Sequence[Method],
    alpha: float,
    *,
    of_changes: bool,
    observed: bool,
) -> ResultTable:
    """Tabulate the answers of every design. A design that lacks a level in ``at`` has no data.

    Answers that are ``of_changes`` in the variable leave out the terms that do not involve it.
    """
    names = recover(analysis.program.captured, question.context)
    labels: list[str] = []
    numbers: dict[tuple[Any, ...], int] = {}
    described: list[pd.DataFrame] = []
    errors: list[DataError] = []

    def averages_of(design: FittedDesign) -> Averages:
        return Averages(analysis.program, design.layout, design.sample, names)

    def needs(design: FittedDesign) -> Need:
        averages = averages_of(design)
        moving = question.key(averages, question.name) if of_changes else None
        needed = averages.needs_absorbed_effects(moving, observed=observed)
        return Need.ABSORBED_EFFECTS if needed else Need.NOTHING

    def wanted(design: FittedDesign) -> Combinations | None:
        averages = averages_of(design)
        omitted = omitted_margins(analysis.program, design.layout)
        omitted += averages.inner_margins(question.key(averages, question.name))
        margins = SpannedMargins.of(design, averages.sums, omitted)
        averages.margins = margins.pieces
        try:
            found = of_design(averages)
        except _LackingLevelError as error:
            errors.append(error)
            return None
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
        return made._replace(aliased=made.aliased | found.empty | arbitrary, family=found.family)

    table = tabulate(analysis, wanted, labels, methods, alpha, needs=needs)
    if not described:
        raise DataError(str(errors[0]) if errors else "No cell could be fitted.")
    return replace(
        table, item_keys={name: pd.Index(one) for name, one in pd.concat(described).items()}
    )
