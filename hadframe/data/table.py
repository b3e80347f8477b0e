"""The normalised variables that a formula reads, and the side columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.data.screening import refuse_non_numeric
from hadframe.data.source import FrameSource, Source
from hadframe.data.time_order import time_order_fault
from hadframe.data.times import DATE_ADVICE
from hadframe.data.variables import Selection, Variable, label_order, normalise, recode
from hadframe.errors import DataError, FormulaError, listing

_CHEAP_COPY = 10**6
"""Cells that can be copied in about a millisecond."""

_MOST_COPIED_SINGLY = 1000
"""With more columns in use than this, it is quicker to copy the whole frame than each of them."""


@dataclass(frozen=True)
class Table:
    """Some rows of the variables. ``index`` labels them in messages.

    ``sides`` are the columns that travel with the rows but are not in the formula, such as the
    weights, by their role. A row that lacks one of them is dropped.
    """

    index: pd.Index
    variables: Mapping[str, Variable]
    sides: Mapping[str, Variable] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: Selection) -> Table:
        """Keep some rows."""
        variables = {name: variable.take(rows) for name, variable in self.variables.items()}
        sides = {role: variable.take(rows) for role, variable in self.sides.items()}
        return Table(self.index[rows], variables, sides)

    def only(self, names: Iterable[str]) -> Table:
        """Keep some variables, and no side column."""
        return Table(self.index, {name: self.variables[name] for name in names})

    def rows_without(self, dropped: Array | None) -> Array:
        """Return the positions of the rows that a mask, if there is one, does not drop."""
        return np.arange(len(self)) if dropped is None else np.flatnonzero(~dropped)

    def name_rows(self, rows: Array) -> str:
        """Write 'row 3' or 'rows 3, 8', for a mask or for positions."""
        return name_rows(self.index[rows])


def name_rows(labels: pd.Index) -> str:
    """Write 'row 3' or 'rows 3, 8'."""
    return f"row{'s' if len(labels) != 1 else ''} {listing(labels, len(labels))}"


def _check_weights(weights: Variable, index: pd.Index) -> Variable:
    """Refuse weights that are not precisions."""
    refuse_non_numeric(weights, "The weights")
    if weights.values.ndim != 1:
        raise DataError("The weights must be one number for each row.")
    bad = (weights.values < 0) | np.isinf(weights.values)
    if bad.any():
        raise DataError(
            f"The weights must be finite and not negative, but {weights.name!r} has "
            f"{listing(weights.values[bad], int(bad.sum()))} in {name_rows(index[bad])}. Mend or "
            "drop those rows."
        )
    return weights


def _check_key(key: Variable, index: pd.Index) -> Variable:
    return _check_column(key, index).coded()


def _check_column(column: Variable, index: pd.Index) -> Variable:
    if column.values.ndim != 1:
        raise DataError(f"{column.name} must be one label for each row.")
    return column


def _check_periods(periods: Variable, index: pd.Index, *, keyword: str = "serial") -> Variable:
    """Refuse labels whose order in time is unknown or wrong, and sort the others."""
    periods = _check_key(periods, index)
    labels = periods.labels
    if not isinstance(labels, pd.CategoricalIndex) and periods.kind != "time":
        if len(labels) and normalise(periods.name, labels).kind == "text":
            raise DataError(
                f"{keyword} orders the rows by {periods.name!r}, which holds text such as "
                f"{labels[0]!r}. {DATE_ADVICE} Convert numbers with pd.to_numeric(). Or make it an "
                "ordered Categorical, with its categories listed in the order of time."
            )
        periods = recode(periods, labels[label_order(labels)])
    require_time_order(periods.name, periods.labels, keyword)
    return periods


def require_time_order(name: str, labels: pd.Index, keyword: str = "serial") -> None:
    """Refuse the periods that a keyword names, if their order is seen not to be that of time."""
    if fault := time_order_fault(name, labels):
        raise DataError(f"{keyword} needs the periods in order. {fault}")


def _check_offset(offset: Variable, index: pd.Index, *, is_exposure: bool = False) -> Variable:
    """Refuse an offset that is not finite, or an exposure that has no finite log."""
    kind = "exposure" if is_exposure else "offset"
    refuse_non_numeric(offset, f"The {kind}")
    if offset.values.ndim != 1:
        raise DataError(f"The {kind} must be one number for each row.")
    bad = np.isinf(offset.values) | (is_exposure & (offset.values <= 0))
    if bad.any():
        raise DataError(
            f"The {kind} must be {'positive and ' if is_exposure else ''}finite, but "
            f"{offset.name!r} has {listing(offset.values[bad], int(bad.sum()))} in "
            f"{name_rows(index[bad])}. Mend or drop those rows."
        )
    return offset


_SIDES: Mapping[str, Callable[[Variable, pd.Index], Variable]] = {
    "weights": _check_weights,
    "offset": _check_offset,
    "exposure": partial(_check_offset, is_exposure=True),
    "cluster": _check_key,
    "serial": _check_periods,
    "unit": _check_key,
    "time": partial(_check_periods, keyword="time"),
    "treated": _check_column,
    "start": _check_column,
}
"""The kinds of side column. A role is a kind and its numbers, such as ``cluster:0:1``."""


def read_side(role: str, given: Any, values: Any, index: pd.Index) -> Variable:
    """Normalise and check a side column, which was ``given`` by name or as values."""
    kind = role.partition(":")[0]
    return _SIDES[kind](normalise(given if isinstance(given, str) else kind, values), index)


def split_sides(sides: Mapping[str, Any], source: Source) -> dict[str, Any]:
    """Give each column of clusters that are written ``a:b`` a role of its own."""
    split = {}
    for role, given in sides.items():
        if not role.startswith("cluster") or not isinstance(given, str) or source.has(given):
            split[role] = given
            continue
        if "+" in given:
            ways = [part.strip() for part in given.split("+")]
            raise FormulaError(f"There is no column {given!r}. For two ways, give cluster={ways}.")
        for place, part in enumerate(re.split(r"[:^]", given)):
            split[f"{role}:{place}"] = part.strip().strip("`")
    return split


def side_names(sides: Mapping[str, Any]) -> list[str]:
    """Return the columns that are used as side columns."""
    return [given for given in sides.values() if isinstance(given, str)]


def read_table(
    source: FrameSource, names: Iterable[str], external: Mapping[str, Any], sides: Mapping[str, Any]
) -> Table:
    """Read and normalise the named variables, and nothing else."""
    variables = {
        name: normalise(name, source.align(name, external[name])).copy()
        if name in external
        else normalise(name, source.get(name))
        for name in names
    }
    index = source.frame.index.copy()
    side_columns = {}
    for role, given in sides.items():
        values = (
            source.get(given)
            if isinstance(given, str)
            else source.align(role.partition(":")[0], given)
        )
        side_columns[role] = read_side(role, given, values, index)
    return Table(index, variables, side_columns)


def shared_columns(source: FrameSource, used: Collection[str]) -> set[str]:
    """Return the columns of a ``snapshot`` that a later edit of the frame could still change."""
    if _copies_on_write() or len(used) > _MOST_COPIED_SINGLY:
        return set()
    unused = set(source.names).difference(used)
    return unused if len(source.frame) * len(unused) > _CHEAP_COPY else set()


def _copies_on_write() -> bool:
    return int(pd.__version__.split(".")[0]) >= 3 or pd.get_option("mode.copy_on_write") is True


def snapshot(source: FrameSource, used: Collection[str]) -> pd.DataFrame:
    """Return the frame as it is now, without copying a wide one.

    Under copy-on-write, the rule from pandas 3, a shallow copy is already safe from later edits.
    """
    frame = source.frame
    if _copies_on_write():
        return frame.copy(deep=False)
    places = [place for place in map(source.place, used) if place is not None]
    if not shared_columns(source, used):
        return frame.copy()
    # The other columns stay shared, and the used ones are our own.
    kept = frame.copy(deep=False)
    for place in places:
        kept.isetitem(place, frame.iloc[:, place].array.copy())
    return kept
