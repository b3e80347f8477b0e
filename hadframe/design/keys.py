"""The cells of a fit: one for each group or grid point, and each outcome."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array, sort_by_group
from hadframe.data.source import FrameSource
from hadframe.data.table import Table, name_rows
from hadframe.data.variables import Variable, normalise, plain_labels, recode
from hadframe.design.build import Design, Empty, build_designs
from hadframe.design.rows import Missing, missing_error
from hadframe.errors import HadframeError, TooFewRowsError, listing
from hadframe.formula.probes import attempt, gives
from hadframe.formula.program import Program


def unclashed(name: str, taken: Any) -> str:
    """Add underscores to a name until it is not among those taken."""
    while name in taken:
        name += "_"
    return name


@dataclass(frozen=True)
class Keys:
    """The labels of the cells, which are numbered with the last axis running fastest.

    Attributes
    ----------
    axes
        The labels of each key; the outcome is the last, where there are several.
    codes : (axes, cells), or None
        Each cell's place along each axis; None where every combination is a cell.
    coords
        A grid's own coordinates, as xarray Variables.
    bare
        Its dimensions that have no coordinate of their own name.
    """

    axes: dict[str, pd.Index] = field(default_factory=dict)
    codes: Array | None = None
    coords: dict[str, Any] = field(default_factory=dict)
    bare: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return math.prod(self.shape) if self.codes is None else int(self.codes.shape[1])

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(map(len, self.axes.values()))

    def places(self, cells: Array) -> tuple[Array, ...]:
        """Return the place of each cell along each axis."""
        if self.codes is not None:
            return tuple(self.codes[:, cells])
        return np.unravel_index(cells, self.shape) if self.axes else ()

    def columns(self, cells: Array) -> dict[str, pd.Index]:
        """Return the keys of some cells."""
        pairs = zip(self.axes.items(), self.places(cells), strict=True)
        return {name: labels.take(places) for (name, labels), places in pairs}

    def describe(self, cell: int) -> str:
        """Name one cell in a message."""
        keys = self.columns(np.array([cell])).items()
        return " and ".join(f"{name} = {labels.tolist()[0]!r}" for name, labels in keys)

    def avoiding(self, taken: Sequence[str]) -> Keys:
        """Rename the keys that have the name of one of our own columns."""
        known = {*self.axes, *self.coords}
        names = {name: unclashed(name, {*taken, *known}) for name in known.intersection(taken)}
        if not names:
            return self
        coords = {
            names.get(name, name): coord.copy(deep=False) for name, coord in self.coords.items()
        }
        for coord in coords.values():
            coord.dims = tuple(names.get(dim, dim) for dim in coord.dims)
        axes = {names.get(name, name): labels for name, labels in self.axes.items()}
        return Keys(axes, self.codes, coords, frozenset(names.get(dim, dim) for dim in self.bare))

    def with_outcomes(self, program: Program) -> Keys:
        """Add the axis of the outcomes, if there are several."""
        count = len(program.outcomes)
        if count < 2:
            return self
        keys = self.avoiding(["outcome"])
        codes = None
        if self.codes is not None:
            codes = np.vstack([self.codes.repeat(count, 1), np.tile(np.arange(count), len(self))])
        names = pd.Index(program.outcome_names)
        return replace(keys, axes={**keys.axes, "outcome": names}, codes=codes)


def key_names(by: Any) -> list[str]:
    """Return the names in a ``by`` argument."""
    names = [] if by is None else list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    if not all(pd.api.types.is_hashable(name) and not callable(name) for name in names):
        raise HadframeError("by takes the names of columns. Make the key a column first.")
    return list(dict.fromkeys(map(str, names)))


def _read_key(source: FrameSource, name: str) -> Variable:
    return normalise(name, source.get(name)).coded()


def _number(codes: Array) -> Array:
    """Number the distinct columns of (keys, n) codes in order; −1 where a key is missing."""
    complete = (codes >= 0).all(axis=0)
    combined = codes[0, complete]
    for key in codes[1:, complete]:
        combined = pd.factorize(combined, sort=True)[0] * (key.max(initial=0) + 1) + key
    numbers = np.full(codes.shape[1], -1)
    numbers[complete] = pd.factorize(combined, sort=True)[0]
    return numbers


def _members(numbers: Array, count: int) -> list[Array]:
    order = sort_by_group(numbers + 1)
    edges = np.cumsum(np.bincount(numbers + 1, minlength=count + 1))
    order = np.arange(len(numbers)) if order is None else order
    return [order[start:stop] for start, stop in itertools.pairwise(edges.tolist())]


def find_groups(
    source: FrameSource, by: Sequence[str], missing: Missing
) -> tuple[Keys, list[Array]]:
    """Return the groups that occur, in order, and the positions of the rows of each."""
    variables = [_read_key(source, name).pruned() for name in by]
    for variable in variables:
        if missing == "raise" and variable.missing is not None:
            raise missing_error(variable.name, name_rows(source.frame.index[variable.missing]))
    codes = np.array([variable.values for variable in variables])
    numbers = _number(codes)
    members = _members(numbers, int(numbers.max(initial=-1)) + 1)
    if not members:
        raise TooFewRowsError(
            f"No rows are left of {len(numbers):,}: none has a value for {listing(by)}. "
            "A fit needs complete rows."
        )
    axes = {variable.name: plain_labels(variable.labels) for variable in variables}
    return Keys(axes, codes[:, [rows[0] for rows in members]]), members


def match_groups(groups: Keys, source: FrameSource) -> list[Array]:
    """Return the positions of the new rows that belong to each fitted group."""
    assert groups.codes is not None
    codes = [recode(_read_key(source, name), labels).values for name, labels in groups.axes.items()]
    numbers = _number(np.hstack([groups.codes, codes]))
    group_of_number = np.full(numbers.max() + 2, -1)
    group_of_number[numbers[: len(groups)]] = np.arange(len(groups))
    return _members(group_of_number[numbers[len(groups) :]], len(groups))


def straddling_hints(program: Program, table: Table, members: Sequence[Array]) -> list[str]:
    """Point out a lag within units that would take values from another group of ``by``."""
    hints = []
    for expression in program.written_expressions:
        if not expression.ordered or expression.ungrouped or expression.stateful:
            continue
        whole = attempt(expression, table, program.captured, {})
        if whole is None:
            continue
        columns = table.only(expression.variables)
        by_group = (
            attempt(expression, columns.take(rows), program.captured, {}) for rows in members
        )
        if not all(
            gives(value, slice(None), whole.take(rows))
            for value, rows in zip(by_group, members, strict=True)
        ):
            hints.append(
                f"{expression.name} sees only the rows of each group of by, so it differs from "
                "the same on the whole frame. If it should reach across the groups, make it a "
                "column first."
            )
    return hints


def group_designs(
    program: Program, table: Table, members: Sequence[Array], missing: Missing, which: Array
) -> Iterator[Design | Empty]:
    """Build the designs of the groups marked ``which``, each as for a frame of its rows alone."""
    n_outcomes = max(len(program.outcomes), 1)
    for number in np.flatnonzero(which).tolist():
        rows = members[number]
        for design in build_designs(program, table.take(rows), missing, number * n_outcomes):
            yield among_all_rows(design, rows, table.index)


def among_all_rows(design: Design | Empty, rows: Array, index: pd.Index) -> Design | Empty:
    """Make the design of a group, which has these rows, count its positions in the whole frame."""
    if isinstance(design, Design):
        used = rows if design.sample.rows is None else rows[design.sample.rows]
        for stage in filter(None, [design, design.first_stage]):
            stage.sample = replace(stage.sample, index=index, rows=used)
    return design
