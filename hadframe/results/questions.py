"""Reading what ``means``, ``effects`` and ``pairwise`` are asked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hadframe.data.times import like_times
from hadframe.data.variables import Variable, normalise, recode
from hadframe.design.averages import Averages
from hadframe.design.sample import Sample
from hadframe.design.scenarios import Scenarios
from hadframe.design.subgroups import split_by
from hadframe.errors import (
    DataError,
    FormulaError,
    HadframeError,
    UnsupportedError,
    listing,
    nearest,
)
from hadframe.fitting.analysis import Analysis
from hadframe.formula.captured import columns_read
from hadframe.formula.row_choice import RowChoice

_MOST_FRACTIONS = 20
"""A column with more distinct fractions than this, most on one row, makes no subgroups."""


class LackingRowsError(DataError):
    """One design lacks what ``at`` or ``where`` asks for. Others may have it."""


@dataclass
class Question:
    """The variable that is asked about, and where. ``context`` is the caller's scope."""

    name: object
    within: Any
    at: Any
    context: Mapping[str, Any]
    where: Any = None

    @property
    def names(self) -> list[object]:
        """The variables that are asked about. Only ``pairwise`` takes several."""
        return list(self.name) if isinstance(self.name, list | tuple) else [self.name]

    def row_choice(self, analysis: Analysis) -> RowChoice:
        """Gather ``where``, and the columns in ``within`` that are not among the predictors."""
        program = analysis.program
        inside = set(program.predictor_variables)
        for factor, expression in program.expressions.items():
            inside |= {factor.name, expression.core}
        inside |= {term.label for term in program.absorbed}
        outside = tuple(
            name for name in self.within if isinstance(name, str) and name not in inside
        )
        for name in outside:
            if not analysis.source.has(name):
                known = dict.fromkeys([*analysis.source.known, *sorted(inside)])
                raise FormulaError(
                    f"There is no variable or factor {name!r} among the predictors, and no such "
                    f"column. {nearest(name, known)}"
                )
        return RowChoice.of(self.where, outside, analysis.source, self.context)

    def __post_init__(self) -> None:
        if isinstance(self.within, pd.Series):
            raise HadframeError(
                "within takes the names of columns. Add it to the frame, and refit."
            )
        if isinstance(self.within, Iterable) and not isinstance(self.within, str):
            self.within = list(self.within)
        else:
            self.within = [] if self.within is None else [self.within]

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
                f"within={list(name[1:])!r}; or to compare all the cells, use pairwise({name!r})."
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

    def scenarios(self, averages: Averages, *focus: str, levels: bool, observed: bool) -> Scenarios:
        """Cross ``within`` and ``at``, and last of all the ``levels`` of the focus if wanted."""
        for factor in averages.layout.absorbed:
            for name, key in zip(self.names, focus, strict=True):
                if averages.involves(factor, key):
                    raise UnsupportedError(
                        f"{name} is absorbed, so its effects are not estimated. Write it as "
                        f"C({name}) before the bar."
                    )
        at = {self.key(averages, name): given for name, given in self._at().items()}
        at = {key: _read_values(averages, key, given) for key, given in at.items()}
        within = [
            name if name in averages.outside else self.factor(averages, name)
            for name in self.within
        ]
        within = list(dict.fromkeys(within))
        for name, key in zip(self.names, focus, strict=True):
            if key in within:
                raise HadframeError(
                    f"{name} cannot be reported within its own levels. Use at= for its values."
                )
        subgroups = [key for key in within if observed and key not in at]
        levels_of = _subgroups if observed else _levels
        values = {key: at[key] if key in at else levels_of(averages, key) for key in within} | at
        for key in focus if levels else ():
            given = values.pop(key, None)
            values[key] = _levels(averages, key) if given is None else given
        for key in (*focus, *values):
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


def _subgroups(averages: Averages, key: str) -> pd.Index:
    """Return the levels of a factor, or else the values that a column has on the selected rows."""
    levels = None if key in averages.outside else averages.levels(key)
    may_be_missing = any(key in one.tolerated for one in averages.expressions.values())
    if levels is not None and (key in averages.factors or not may_be_missing):
        return levels
    split = averages.sample.sum(partial(split_by, key))
    values = split.levels
    if not len(values):
        raise LackingRowsError(f"{key} is missing on all the rows to average over.")
    if values.dtype.kind == "f" and len(values) > max(_MOST_FRACTIONS, split.n_rows / 2):
        cure = "" if key in averages.outside else f", or give at={{{key!r}: [...]}}"
        raise FormulaError(
            f"{key} is not a factor: it holds {len(values):,} different numbers, with fractions. "
            f"For within=, make a column of bins with pd.cut(){cure}."
        )
    if split.n_missing:
        averages.rows_lacking[key] = split.n_missing
    return values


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
        raise LackingRowsError(
            f"{key} has no level {values[places < 0].tolist()[0]!r} in the rows used. Its levels "
            f"are {listing(map(repr, levels.tolist()))}."
        )
    return levels[places]
