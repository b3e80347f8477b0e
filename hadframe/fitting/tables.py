"""Laying the values of many cells out as a tidy DataFrame, or as a Dataset."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.intervals.estimates import Estimates
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.design.keys import Keys, unclashed
from hadframe.utils.limits import require_memory

TIDY = tuple(
    "estimate std_error statistic df p_value conf_low conf_high variance status fallback".split()
)


@dataclass(frozen=True)
class ResultBlock:
    """Values for some cells, some items such as coefficients, and every method.

    Attributes
    ----------
    cells, items : (m,), (q,)
        Their numbers.
    values
        Arrays that broadcast to (m, q, methods). A column that is left out is blank.
    """

    cells: Array
    items: Array
    values: Mapping[str, Any]


def by_method(results: Sequence[Any], columns: Sequence[str]) -> dict[str, Array]:
    """Stack each column of the methods' results along a last axis."""
    return {name: np.stack([getattr(one, name) for one in results], axis=-1) for name in columns}


def of_estimates(results: Sequence[Estimates], columns: Sequence[str] = TIDY) -> dict[str, Any]:
    """Stack the methods' estimates, and note the most resamples that any of them ``lost``."""
    return {**by_method(results, columns), "lost": max(result.lost for result in results)}


def blank(column: str) -> Any:
    """Return a column's value where there is no data."""
    if column == "status":
        return np.int8(Status.NO_DATA)
    return np.False_ if column in ("fallback", "certified", "invertible") else np.nan


def status_labels(codes: Array) -> pd.Index:
    """Return the names of statuses."""
    return pd.Index([status.label for status in Status]).take(codes)


class AliasCauses(NamedTuple):
    """The empty cells that a table's aliased answers need, and whether any answer needs none."""

    empty_cells: tuple[str, ...] = ()
    has_others: bool = True


@dataclass(frozen=True)
class ResultTable:
    """The blocks of all cells.

    Attributes
    ----------
    item, labels
        What the items are, such as ``coefficient``, and their names. None where a cell is one row.
    item_keys
        Columns that describe the items, to be shown in place of their names.
    facts
        What only the maker of the table knows of it, for the frame's ``attrs``.
    """

    keys: Keys
    blocks: Sequence[ResultBlock]
    columns: Sequence[str]
    item: str | None = None
    labels: Sequence[str] = ("",)
    methods: Sequence[Method] = ()
    item_keys: Mapping[str, pd.Index] | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)
    alias_causes: AliasCauses = field(default_factory=AliasCauses)

    def _shape(self, block: ResultBlock) -> tuple[int, int, int]:
        return len(block.cells), len(block.items), max(len(self.methods), 1)

    def _flat(self, arrays: Any) -> Array:
        pairs = zip(arrays, self.blocks, strict=True)
        return np.concatenate(
            [np.broadcast_to(one, self._shape(block)) for one, block in pairs], None
        )

    def to_frame(self) -> pd.DataFrame:
        """Return one row for each cell, item and method, in that order."""
        blocks = self.blocks
        size = sum(math.prod(self._shape(block)) for block in blocks)
        require_memory(
            size * (len(self.columns) + 3.0), f"A table of {size:,} rows", "Ask for less"
        )
        cells = self._flat(block.cells[:, None, None] for block in blocks)
        order = np.argsort(cells, kind="stable") if (cells[1:] < cells[:-1]).any() else slice(None)
        table: dict[str, Any] = {}
        if self.item is not None:
            items = self._flat(block.items[:, None] for block in blocks)
            later = ["method", *self.columns] if self.methods else self.columns
            for name, labels in (self.item_keys or {self.item: pd.Index(self.labels)}).items():
                table[unclashed(name, [*table, *later])] = labels.take(items[order])
        if self.methods:
            names = pd.Index([method.name for method in self.methods])
            table["method"] = names.take(np.arange(size) % len(names))
        for name in self.columns:
            values = self._flat(block.values.get(name, blank(name)) for block in blocks)[order]
            table[name] = status_labels(values) if name == "status" else values
        keys = self.keys.avoiding(list(table)).columns(cells[order])
        return pd.DataFrame({**keys, **table}, copy=False)

    def to_arrays(self) -> dict[str, Array]:
        """Return each column as (every combination of the keys, items, methods)."""
        shape = (math.prod(self.keys.shape), len(self.labels), max(len(self.methods), 1))
        require_memory(
            math.prod(map(float, shape)) * len(self.columns),
            f"A Dataset with all {shape[0]:,} combinations of the keys",
            "Use tidy(), which has only those that occur",
        )
        arrays = {name: np.full(shape, blank(name)) for name in self.columns}
        for block in self.blocks:
            cells = block.cells
            if self.keys.codes is not None:
                cells = np.ravel_multi_index(self.keys.places(cells), self.keys.shape)
            whole = np.array_equal(block.items, np.arange(shape[1]))
            where = cells if whole else np.ix_(cells, block.items)
            for name in block.values.keys() & arrays.keys():
                arrays[name][where] = block.values[name]
        return arrays

    def to_keyed_arrays(self) -> dict[str, Array]:
        """Return each column as (keys..., items, methods)."""
        flat = self.to_arrays().items()
        return {name: one.reshape(*self.keys.shape, *one.shape[1:]) for name, one in flat}


def merge_orders(lists: Sequence[Sequence[str]]) -> list[str]:
    """Return all the names in some lists, each new one placed just after the one before it."""
    following: dict[str | None, str | None] = {None: None}
    for names in sorted(dict.fromkeys(map(tuple, lists)), key=len, reverse=True):
        known = [name for name in names if name in following]
        # Names that come before any known one go just ahead of it, or at the very end.
        before = {}
        if names and names[0] not in following:
            before = {after: name for name, after in following.items()}
        previous = before.get(known[0] if known else None)
        for name in names:
            if name not in following:
                following[name], following[previous] = following[previous], name
            previous = name
    merged = []
    last = following[None]
    while last is not None:
        merged.append(last)
        last = following[last]
    return merged
