"""Bringing clusters that span partitions to the driver, as a few rows each.

All that clustered errors need of a cluster are the inner products among its columns and residuals.
The triangle of a QR factorisation has the same ones, in no more rows than there are columns.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from hadframe.core.noise.clustering import HeldRows
from hadframe.core.numerics.arrays import Array, shortened
from hadframe.core.projection.block import Rows
from hadframe.core.projection.factoring import from_basis
from hadframe.core.projection.partitioned import Chunk, Recipe
from hadframe.core.regression.least_squares import Regression
from hadframe.dask.partitions import DaskPartitions
from hadframe.data.variables import Variable
from hadframe.design.sample import Sample
from hadframe.fitting.dependence import KeyedRows, combined
from hadframe.formula.syntax import Factor
from hadframe.utils.limits import require_memory


@dataclass(frozen=True)
class Condensed:
    """Rows that stand in for some partitions.

    Attributes
    ----------
    values, keys, counts : (rows, k + m), (roles, rows), (rows,)
        Their basis and residuals, their codes, and the number of rows that each stands for.
    ranges
        For each absorbed factor and role, the largest code and minus the least in each level.
    """

    values: Array
    keys: Array
    counts: Array
    ranges: dict[tuple[Factor, str], Array]

    def __add__(self, other: Condensed) -> Condensed:
        require_memory(
            3.0 * (self.values.size + other.values.size),
            "Gathering a few rows for each cluster",
            "Use fewer terms, or larger clusters",
        )
        return Condensed(
            np.vstack([self.values, other.values]),
            np.hstack([self.keys, other.keys]),
            np.append(self.counts, other.counts),
            {key: np.maximum(one, other.ranges[key]) for key, one in self.ranges.items()},
        ).reduced()

    def reduced(self) -> Condensed:
        """Replace the rows of each cluster that has more rows than columns."""
        codes = combined(list(self.keys))
        width = self.values.shape[1]
        order = np.argsort(codes, kind="stable")
        sizes = np.bincount(codes)
        starts = np.cumsum(sizes) - sizes
        kept = np.flatnonzero(sizes[codes] <= width)
        values = [self.values[kept]]
        places = [kept]
        counts = [self.counts[kept]]
        for size in np.unique(sizes[sizes > width]):
            rows = order[starts[sizes == size, None] + np.arange(size)]
            values.append(shortened(self.values[rows]).reshape(-1, width))
            places.append(rows[:, :width].ravel())
            counts.append(np.outer(self.counts[rows].sum(axis=1), np.eye(1, width)).ravel())
        keys = self.keys[:, np.concatenate(places)]
        return replace(self, values=np.vstack(values), keys=keys, counts=np.concatenate(counts))


def _condense(
    recipe: Recipe,
    residual: Rows,
    absorbed: list[Factor],
    roles: list[str],
    chunk: Chunk,
    sample: Sample,
) -> Condensed:
    values = np.hstack(
        [np.vstack([block.basis, block.take(residual)]) for block in recipe.blocks(chunk)]
    )
    keys = np.array([sample.sides[role].values for role in roles])
    ranges = {}
    for factor in absorbed:
        levels = sample.factors[factor]
        for role, codes in zip(roles, keys, strict=True):
            ranges[factor, role] = ends = np.full((2, len(levels.labels)), -(2**62))
            np.maximum.at(ends[0], levels.values, codes)
            np.maximum.at(ends[1], levels.values, -codes)
    return Condensed(values.T, keys, np.ones(keys.shape[1]), ranges).reduced()


def _rows_by_level(
    absorbed: list[Factor], roles: list[str], kept: pd.MultiIndex, sample: Sample
) -> tuple[Array, ...]:
    """Count the rows at each level of each absorbed factor, among those whose keys are kept."""
    is_kept = pd.MultiIndex.from_arrays([sample.sides[role].values for role in roles]).isin(kept)
    factors = [sample.factors[factor] for factor in absorbed]
    return tuple(np.bincount(one.values[is_kept], minlength=len(one.labels)) for one in factors)


def _count_levels(partitions: DaskPartitions, keys: Array, kept: Array) -> dict[Factor, int]:
    """Count the absorbed levels in the clusters of some condensed rows, in one more pass."""
    reader = partitions.reader
    assert reader.layout is not None
    absorbed = reader.layout.absorbed
    kept_keys = pd.MultiIndex.from_arrays(list(keys[:, kept])).unique()
    sizes = partitions.sum(partial(_rows_by_level, absorbed, list(reader.keys), kept_keys))
    return {one: int(np.count_nonzero(size)) for one, size in zip(absorbed, sizes, strict=True)}


def keyed_rows(partitions: DaskPartitions, regression: Regression) -> KeyedRows:
    """Condense all the partitions, in one pass."""
    reader = partitions.reader
    width = regression.factored.projection.width
    assert reader.layout is not None
    arguments = partitions.recipe, regression.residual, reader.layout.absorbed, list(reader.keys)
    whole = partitions.total_with_rows(partial(_condense, *arguments))
    basis, residuals = np.split(np.ascontiguousarray(whole.values.T), [width])
    keys = {
        role: Variable(role, "category", codes, labels)
        for (role, labels), codes in zip(reader.keys.items(), whole.keys, strict=True)
    }
    nested = [key for key, (most, least) in whole.ranges.items() if (most == -least).all()]
    rows = HeldRows(from_basis(basis), whole.counts, residuals)
    return KeyedRows(rows, keys, nested, partial(_count_levels, partitions, whole.keys))
