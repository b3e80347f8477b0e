"""The rows that a design was built on: their labels and levels, to name the ones at fault."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array, add_up
from hadframe.data.table import Table
from hadframe.data.variables import Variable
from hadframe.formula.row_choice import ChosenRows
from hadframe.formula.syntax import Factor

R = TypeVar("R")

Crossing = tuple[Factor, ...]
"""The categorical factors of one term. Each combination of their levels has a number."""


def offset_among(sides: Mapping[str, Variable]) -> Array | None:
    """Return the offset that some side columns give, if any."""
    if "exposure" in sides:
        return np.asarray(np.log(sides["exposure"].values))
    return sides["offset"].values if "offset" in sides else None


@dataclass(frozen=True)
class RowFacts:
    """Some of a design's rows, and the levels that they belong to.

    Attributes
    ----------
    labels, positions, weights : (rows,)
        Their labels and positions in the user's data, and their weights.
    levels : (crossings, rows)
        The number of each row's level.
    totals
        For each crossing, the rows and the weight of every level, (2, levels).
    """

    labels: pd.Index
    positions: Array
    weights: Array
    levels: Array
    totals: tuple[Array, ...]

    @classmethod
    def join(cls, parts: Sequence[RowFacts]) -> RowFacts:
        """Put the facts of successive partitions together."""
        return cls(
            parts[0].labels.append([part.labels for part in parts[1:]]),
            np.concatenate([part.positions for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.hstack([part.levels for part in parts]),
            add_up(part.totals for part in parts),
        )


@dataclass(frozen=True)
class Predictors:
    """The variables that a design's predictors read, safe from later changes to the user's data.

    Attributes
    ----------
    rows
        The positions in the table of the rows used; None for all of them.
    whole
        Whether these are all the design's rows, and not one partition of them.
    kept
        If rows were dropped after the expressions were evaluated, the places of those that remain.
    """

    table: Table
    rows: Array | None
    whole: bool = True
    kept: Array | None = None

    @property
    def positions(self) -> Array:
        """The positions of the rows used, even where they are all."""
        return np.arange(len(self.table)) if self.rows is None else self.rows


class Summable(Protocol):
    """The rows of a design, in memory or not."""

    def sum(self, function: Callable[[Sample], R]) -> R:
        """Add up a function of the rows, which may be called on one partition at a time."""


class Inspectable(Summable, Protocol):
    """Rows that can also be named."""

    def inspect(self, places: Array, crossings: Sequence[Crossing]) -> RowFacts:
        """Describe the rows at these sorted places among those used."""


@dataclass(frozen=True)
class Sample:
    """The rows of a design that is held in memory.

    Attributes
    ----------
    index
        The labels of all the rows of the data.
    rows
        The positions of those used; None for all of them.
    factors, sides
        The categorical factors and the side columns, on the rows used.
    chosen
        For a mean or an effect, what ``where`` and ``within`` say of the rows used.
    """

    index: pd.Index
    rows: Array | None
    factors: Mapping[Factor, Variable]
    sides: Mapping[str, Variable]
    predictors: Predictors
    chosen: ChosenRows = field(default_factory=ChosenRows)

    def choosing(self, chosen: ChosenRows) -> Sample:
        """Attach a choice that was made among all the rows of the data."""
        return replace(self, chosen=chosen.take(self.rows))

    def sum(self, function: Callable[[Sample], R]) -> R:
        """Call a function of the rows."""
        return function(self)

    @property
    def weights(self) -> Array | None:
        """The weights, if there are any."""
        return self.sides["weights"].values if "weights" in self.sides else None

    @property
    def offset(self) -> Array | None:
        """The offset, or the log of the exposure, if there is either."""
        return offset_among(self.sides)

    @property
    def offset_name(self) -> str | None:
        """The name of that column."""
        side = self.sides.get("offset") or self.sides.get("exposure")
        return None if side is None else side.name

    @property
    def used(self) -> Array | slice:
        """Selects the rows used from all the rows."""
        return slice(None) if self.rows is None else self.rows

    def inspect(self, places: Array, crossings: Sequence[Crossing]) -> RowFacts:
        """Describe the rows at these sorted places among those used."""
        levels = np.empty((len(crossings), len(places)), np.intp)
        totals = []
        for out, crossing in zip(levels, crossings, strict=True):
            shape = [len(self.factors[factor].labels) for factor in crossing]
            codes = np.ravel_multi_index([self.factors[f].values for f in crossing], shape)
            out[:] = codes[places]
            sums = [np.bincount(codes, by, math.prod(shape)) for by in (None, self.weights)]
            totals.append(np.array(sums, float))
        positions = places if self.rows is None else self.rows[places]
        weights = np.ones(len(places)) if self.weights is None else self.weights[places]
        return RowFacts(self.index[positions], positions, weights, levels, tuple(totals))
