"""Each cluster as at most K pseudo-rows, whose leverages are the eigenvalues of its block of P.

With U_g = L Λ^½ V', the pseudo-rows are W = Λ^½ V' and the pseudo-residuals are L'e. Absorbed
groups that cross clusters count among the K columns. A direction with λ = 1 lies within one
cluster and has no residual, so it is left out, as are the groups that are nested in a cluster.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from hadframe import limits
from hadframe.caching import lazy
from hadframe.core.noise.clustering import Clustering
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, add_up, batches, ratio, sort_by_group
from hadframe.core.projection.block import Block
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.errors import LimitError
from hadframe.threads import parallel_map

R = TypeVar("R")

CURE = "Use methods='cr1', which works at any size"

_BATCH_SIZE = 2**17
"""Numbers in the rows of one batch (1 MB), so that its products stay in the cache."""

_PADDING = 1.25
"""Clusters whose sizes are within this factor are padded with zero rows to one size."""


@dataclass(eq=False)
class ClusterBatch:
    """c clusters of one padded size, each with m pseudo-rows.

    Attributes
    ----------
    clusters : (c,)
    slots
        Where their padded rows are among all.
    basis, leverage : (c, m, K), (c, m)
        W and λ, which are zero where a cluster has fewer directions.
    rows, lift
        L' is ``lift``; or for clusters of more than K rows, ``lift`` times the transposed ``rows``.
    """

    clusters: Array
    slots: slice
    basis: Array
    leverage: Array
    lift: Array
    rows: Array | None

    @classmethod
    def of(cls, clusters: Array, slots: slice, rows: Array) -> ClusterBatch:
        """Decompose (c, size, K) rows by the smaller of their two Gram matrices, in place."""
        tall, turned = rows.shape[1] > rows.shape[2], rows.swapaxes(1, 2)
        values, vectors = np.linalg.eigh(turned @ rows if tall else rows @ turned)
        live = values > 16 * tolerances.EPSILON * values[:, -1:]
        live &= values < 1 - tolerances.LEVERAGE_ONE
        values, vectors = values * live, vectors.swapaxes(1, 2) * live[:, :, None]
        most = max(int(live.sum(axis=1).max()), 1)
        if most < live.shape[1]:
            kept = np.arange(len(rows))[:, None], np.argsort(~live, axis=1, kind="stable")[:, :most]
            values, vectors = values[kept], vectors[kept]
        if tall:
            root = np.sqrt(values)[:, :, None]
            return cls(clusters, slots, vectors * root, values, vectors * ratio(1.0, root), rows)
        if most < live.shape[1]:
            return cls(clusters, slots, vectors @ rows, values, vectors, None)
        rows[:] = vectors @ rows
        return cls(clusters, slots, rows, values, vectors, None)

    @lazy
    def largest(self) -> Array:
        """(c,): each cluster's largest λ."""
        return np.asarray(self.leverage.max(axis=1))

    @property
    def flat(self) -> Array:
        """All the pseudo-rows, (c m, K)."""
        return self.basis.reshape(self.leverage.size, -1)

    def own(self, padded: Array) -> Array:
        """Return its part of (a, slots) values, as (c, a, size)."""
        return padded[:, self.slots].reshape(len(padded), len(self.clusters), -1).swapaxes(0, 1)

    def reduce(self, padded: Array) -> Array:
        """Return L'v, (c, a, m), for (a, slots) values."""
        values = self.own(padded) if self.rows is None else self.own(padded) @ self.rows
        return np.asarray(values @ self.lift.swapaxes(1, 2))

    def weights(self, targets: Array) -> Array:
        """Return z = W c, (c, q, m), for (q, K) targets."""
        return (targets @ self.flat.T).reshape(len(targets), *self.leverage.shape).swapaxes(0, 1)

    def inflation(self, power: float) -> Array:
        """Return (1 − λ) to the minus ``power``, (c, 1, m)."""
        return np.asarray((1 - self.leverage[:, None]) ** -power)


class Spectrum:
    """The batches of all clusters.

    Attributes
    ----------
    width
        K, the columns of the basis and the crossed groups.
    size
        The number of pseudo-rows.
    """

    def __init__(self, clustering: Clustering) -> None:
        projection, self._crossed = clustering.projection, clustering.crossed
        self.count, self.width = clustering.count, max(projection.width + len(self._crossed), 1)
        self._basis_width, self._rank = projection.width, projection.width + projection.n_groups
        projection.require(Need.CROSSING_COLUMNS, "Correcting for leverage", clustering.codes)
        sizes = np.bincount(clustering.codes)
        padded = _padded(sizes, self.width)
        self._require_room(padded)
        order = np.argsort(padded, kind="stable")
        starts = np.empty(self.count, np.intp)
        starts[order] = np.cumsum(padded[order]) - padded[order]
        self._n_slots = int(padded.sum())
        self._slots = np.repeat(starts - np.cumsum(sizes) + sizes, sizes)
        self._slots += np.arange(projection.nobs)
        if (by_cluster := sort_by_group(clustering.codes)) is not None:
            self._slots[by_cluster] = self._slots.copy()
        rows = np.zeros((self._n_slots, self.width))

        def place(block: Block) -> None:
            rows[self._slots[block.rows], : projection.width] = block.basis.T

        projection.map(place)
        if len(self._crossed):
            groups = projection.indicators()[self._crossed].tocoo()
            rows[self._slots[groups.col], projection.width + groups.row] = groups.data

        def decompose(clusters: Array) -> ClusterBatch:
            first, size = starts[clusters[0]], padded[clusters[0]]
            slots = slice(first, first + len(clusters) * size)
            return ClusterBatch.of(
                clusters, slots, rows[slots].reshape(len(clusters), size, self.width)
            )

        alike = np.split(order, np.flatnonzero(np.diff(padded[order])) + 1)
        self.batches = parallel_map(
            decompose,
            [
                one[run]
                for one in alike
                for run in batches(len(one), padded[one[0]] * self.width, _BATCH_SIZE)
            ],
        )
        self.size = sum(batch.leverage.size for batch in self.batches)

    def _require_room(self, padded: Array) -> None:
        what = f"Correcting {self.count:,} clusters for the leverage of {self.width:,} columns"
        if len(self._crossed) > limits.MAX_CARRIED_LEVELS:
            raise LimitError(
                f"{len(self._crossed):,} absorbed levels each lie in several clusters, past the "
                f"limit of {limits.MAX_CARRIED_LEVELS:,} for the methods that correct for "
                f"leverage. {CURE}, or cluster by the absorbed factor."
            )
        limits.require_memory(float(padded.sum()) * self.width, what, CURE)
        least = np.minimum(padded, self.width).astype(float)
        limits.require_work(float(least @ (4.0 * padded * self.width + 30 * least**2)), what, CURE)

    def map(self, function: Callable[[ClusterBatch], R]) -> list[R]:
        """Apply a function to every batch, in threads if there is enough work."""
        if self.size * self.width < _BATCH_SIZE:
            return list(map(function, self.batches))
        return parallel_map(function, self.batches)

    def total(self, function: Callable[[ClusterBatch], R]) -> R:
        """Sum a function over the batches, holding few of its results at once."""
        if self.size * self.width < _BATCH_SIZE:
            return add_up(map(function, self.batches))
        runs = [self.batches[start::16] for start in range(min(len(self.batches), 16))]
        return add_up(parallel_map(lambda run: add_up(map(function, run)), runs))

    def by_cluster(self, function: Callable[[ClusterBatch], Array]) -> Array:
        """Join a function's (c, ...) results, in the order of the clusters."""
        joined = np.concatenate(self.map(function))
        joined[np.concatenate([batch.clusters for batch in self.batches])] = joined.copy()
        return joined

    def runs(self, count: int, each: int = 1) -> Iterator[slice]:
        """Cut vectors into runs for which one batch's work is small."""
        widest = max(batch.leverage.size for batch in self.batches)
        return iter(batches(count, widest * each, 8 * _BATCH_SIZE))

    def pad(self, values: Array) -> Array:
        """Put (a, rows) values in the slots of the batches."""
        padded = np.zeros((len(values), self._n_slots))
        padded[:, self._slots] = values
        return padded

    def dense(self, targets: Targets) -> Array:
        """Return targets as (q, K) vectors."""
        if targets.basis.shape[1] == self.width:
            return targets.basis
        limits.require_memory(
            float(len(targets)) * self.width, f"{len(targets):,} estimates", "Ask for fewer at once"
        )
        dense = np.zeros((len(targets), self.width))
        dense[:, : self._basis_width] = targets.basis
        if targets.groups is not None and len(self._crossed):
            dense[:, self._basis_width :] = targets.groups[:, self._crossed].toarray()
        return dense

    def coordinates(self, values: Array) -> Array:
        """Return (..., K) vectors in the coordinates of the projection."""
        full, width = np.zeros((*values.shape[:-1], self._rank)), self._basis_width
        full[..., :width] = values[..., :width]
        full[..., width + self._crossed] = values[..., width : width + len(self._crossed)]
        return full


def _padded(sizes: Array, width: int) -> Array:
    if len(sizes) * int(sizes.max()) * width <= _BATCH_SIZE // 4:
        return np.full(len(sizes), sizes.max())
    distinct = np.flatnonzero(np.bincount(sizes))
    classes = (np.log(distinct) / np.log(_PADDING)).astype(np.intp)
    table = np.zeros(distinct[-1] + 1, np.intp)
    table[distinct] = distinct[np.searchsorted(classes, classes, "right") - 1]
    return np.asarray(table[sizes])
