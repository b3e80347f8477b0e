"""Each cluster as at most K pseudo-rows, whose leverages are the eigenvalues of its block of P.

With U_g = L Λ^½ V', the pseudo-rows are W = Λ^½ V' and the pseudo-residuals are L'e. Absorbed
groups that cross clusters count among the K columns. A direction with λ = 1 lies within one
cluster and has no residual, so it is left out, as are the groups that are nested in a cluster.
See "Clusters" in docs/methods.md.

Clusters of like size are padded with zero rows to one size, and decomposed together as a batch.
A *slot* is a position among the padded rows of all clusters.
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
from hadframe.core.projection.base import Projection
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

_PARTIAL_SUMS = 16
"""A sum over the batches is cut into this many tasks, each of which holds one running total."""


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
        """Decompose (c, size, K) rows by the smaller of their two Gram matrices, in place.

        U_g'U_g = V Λ V' gives W = Λ^½ V' and L' = Λ^-½ V'U_g'. U_g U_g' = L Λ L' gives W = L'U_g.
        """
        _, size, width = rows.shape
        transposed = rows.swapaxes(1, 2)
        if size > width:
            leverage, right = _live_eigenpairs(transposed @ rows)
            root = np.sqrt(leverage)[:, :, None]
            lift = right * ratio(1.0, root)
            return cls(clusters, slots, right * root, leverage, lift, rows)
        leverage, left = _live_eigenpairs(rows @ transposed)
        if leverage.shape[1] < size:
            basis = left @ rows
        else:  # W has the shape of the rows, so it takes their memory
            rows[:] = left @ rows
            basis = rows
        return cls(clusters, slots, basis, leverage, lift=left, rows=None)

    @lazy
    def largest(self) -> Array:
        """(c,): each cluster's largest λ."""
        return np.asarray(self.leverage.max(axis=1))

    @property
    def flat(self) -> Array:
        """All the pseudo-rows, (c m, K)."""
        return self.basis.reshape(self.leverage.size, -1)

    def by_cluster(self, padded: Array) -> Array:
        """Return this batch's slots of (a, slots) values, as (c, a, size)."""
        return padded[:, self.slots].reshape(len(padded), len(self.clusters), -1).swapaxes(0, 1)

    def reduce(self, padded: Array) -> Array:
        """Return L'v, (c, a, m), for (a, slots) values."""
        values = self.by_cluster(padded)
        if self.rows is not None:
            values = values @ self.rows
        return np.asarray(values @ self.lift.swapaxes(1, 2))

    def weights(self, targets: Array) -> Array:
        """Return z = W c, (c, q, m), for (q, K) targets."""
        return (targets @ self.flat.T).reshape(len(targets), *self.leverage.shape).swapaxes(0, 1)

    def inflation(self, power: float) -> Array:
        """Return (1 − λ) to the minus ``power``, (c, 1, m)."""
        return np.asarray((1 - self.leverage[:, None]) ** -power)


def _live_eigenpairs(grams: Array) -> tuple[Array, Array]:
    """Return the eigenvalues (c, m) with 0 < λ < 1, and their vectors (c, m, s), of (c, s, s).

    m is the most that any matrix has, and at least one. The others are filled up with zeros.
    """
    values, vectors = np.linalg.eigh(grams)
    largest = values[:, -1:]
    live = (values > tolerances.ZERO_CLUSTER_EIGENVALUE * largest) & (
        values < 1 - tolerances.LEVERAGE_ONE
    )
    values = np.where(live, values, 0.0)
    vectors = np.where(live[:, :, None], vectors.swapaxes(1, 2), 0.0)
    most = max(int(live.sum(axis=1).max()), 1)
    if most == live.shape[1]:
        return values, vectors
    live_first = np.argsort(~live, axis=1, kind="stable")
    kept = np.arange(len(grams))[:, None], live_first[:, :most]
    return values[kept], vectors[kept]


class Spectrum:
    """The batches of all clusters.

    Attributes
    ----------
    count
        The number of clusters.
    width
        K, the columns of the basis and the crossed groups.
    size
        The number of pseudo-rows.
    """

    def __init__(self, clustering: Clustering) -> None:
        projection = clustering.projection
        self._crossed = clustering.crossed
        self._basis_width = projection.width
        self._rank = projection.width + projection.n_groups
        self.count = clustering.count
        self.width = max(projection.width + len(self._crossed), 1)
        projection.require(Need.CROSSING_COLUMNS, "Correcting for leverage", clustering.codes)

        sizes = np.bincount(clustering.codes)
        padded_sizes = _padded_sizes(sizes, self.width)
        self._require_room(padded_sizes)
        by_size = np.argsort(padded_sizes, kind="stable")
        first_slots = np.empty(self.count, np.intp)
        first_slots[by_size] = np.cumsum(padded_sizes[by_size]) - padded_sizes[by_size]
        self._n_slots = int(padded_sizes.sum())
        self._slots = _slots_of_rows(clustering.codes, sizes, first_slots)
        rows = self._padded_rows(projection)

        def decompose(clusters: Array) -> ClusterBatch:
            first = first_slots[clusters[0]]
            size = padded_sizes[clusters[0]]
            slots = slice(first, first + len(clusters) * size)
            shape = len(clusters), size, self.width
            return ClusterBatch.of(clusters, slots, rows[slots].reshape(shape))

        self.batches = parallel_map(decompose, _batch_members(by_size, padded_sizes, self.width))
        self.size = sum(batch.leverage.size for batch in self.batches)

    def _require_room(self, padded_sizes: Array) -> None:
        """Raise if the decomposition would pass a limit on levels, memory or work."""
        what = f"Correcting {self.count:,} clusters for the leverage of {self.width:,} columns"
        if len(self._crossed) > limits.MAX_CARRIED_LEVELS:
            raise LimitError(
                f"{len(self._crossed):,} absorbed levels each lie in several clusters, past the "
                f"limit of {limits.MAX_CARRIED_LEVELS:,} for the methods that correct for "
                f"leverage. {CURE}, or cluster by the absorbed factor."
            )
        limits.require_memory(float(padded_sizes.sum()) * self.width, what, CURE)
        gram_sizes = np.minimum(padded_sizes, self.width).astype(float)
        work_per_direction = 4.0 * padded_sizes * self.width + 30 * gram_sizes**2
        limits.require_work(float(gram_sizes @ work_per_direction), what, CURE)

    def _padded_rows(self, projection: Projection) -> Array:
        """Return the rows of the basis and of the crossed groups in their slots, (slots, K)."""
        rows = np.zeros((self._n_slots, self.width))

        def place(block: Block) -> None:
            rows[self._slots[block.rows], : projection.width] = block.basis.T

        projection.map(place)
        if len(self._crossed):
            groups = projection.indicators()[self._crossed].tocoo()
            rows[self._slots[groups.col], projection.width + groups.row] = groups.data
        return rows

    @property
    def _worth_threads(self) -> bool:
        return self.size * self.width >= _BATCH_SIZE

    def map(self, function: Callable[[ClusterBatch], R]) -> list[R]:
        """Apply a function to every batch, in threads if there is enough work."""
        if not self._worth_threads:
            return [function(batch) for batch in self.batches]
        return parallel_map(function, self.batches)

    def total(self, function: Callable[[ClusterBatch], R]) -> R:
        """Sum a function over the batches, holding few of its results at once."""

        def sum_over(task: list[ClusterBatch]) -> R:
            return add_up(map(function, task))

        if not self._worth_threads:
            return sum_over(self.batches)
        n_tasks = min(len(self.batches), _PARTIAL_SUMS)
        tasks = [self.batches[start::_PARTIAL_SUMS] for start in range(n_tasks)]
        return add_up(parallel_map(sum_over, tasks))

    def by_cluster(self, function: Callable[[ClusterBatch], Array]) -> Array:
        """Join a function's (c, ...) results, in the order of the clusters."""
        joined = np.concatenate(self.map(function))
        clusters = np.concatenate([batch.clusters for batch in self.batches])
        joined[clusters] = joined.copy()
        return joined

    def runs(self, count: int, each: int = 1) -> Iterator[slice]:
        """Cut ``count`` vectors into runs for which one batch's work is small.

        A vector takes ``each`` numbers for every pseudo-row.
        """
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
        width = self._basis_width
        full = np.zeros((*values.shape[:-1], self._rank))
        full[..., :width] = values[..., :width]
        full[..., width + self._crossed] = values[..., width : width + len(self._crossed)]
        return full


def _padded_sizes(sizes: Array, width: int) -> Array:
    """Return the size to which each cluster is padded: the largest in its class of like sizes.

    A small design has one class.
    """
    if len(sizes) * int(sizes.max()) * width <= _BATCH_SIZE // 4:
        return np.full(len(sizes), sizes.max())
    distinct = np.flatnonzero(np.bincount(sizes))
    classes = (np.log(distinct) / np.log(_PADDING)).astype(np.intp)
    last_in_class = np.searchsorted(classes, classes, "right") - 1
    padded_by_size = np.zeros(distinct[-1] + 1, np.intp)
    padded_by_size[distinct] = distinct[last_in_class]
    return np.asarray(padded_by_size[sizes])


def _slots_of_rows(codes: Array, sizes: Array, first_slots: Array) -> Array:
    """Return each row's slot: its cluster's first, plus its position within the cluster."""
    first_rows = np.cumsum(sizes) - sizes
    slots = np.repeat(first_slots - first_rows, sizes)
    slots += np.arange(len(codes))
    by_cluster = sort_by_group(codes)
    if by_cluster is not None:
        slots[by_cluster] = slots.copy()
    return slots


def _batch_members(by_size: Array, padded_sizes: Array, width: int) -> list[Array]:
    """Cut the clusters, in the order of their padded sizes, into batches of one size each."""
    size_changes = np.flatnonzero(np.diff(padded_sizes[by_size])) + 1
    members: list[Array] = []
    for same_size in np.split(by_size, size_changes):
        numbers_each = padded_sizes[same_size[0]] * width
        members.extend(same_size[run] for run in batches(len(same_size), numbers_each, _BATCH_SIZE))
    return members
