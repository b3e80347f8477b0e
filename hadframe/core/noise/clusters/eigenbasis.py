"""All the clusters of a design as pseudo-rows, whose leverages are the eigenvalues of P's blocks.

Absorbed groups that cross clusters count among the K columns. Those that are nested in a cluster
have no residual, and are left out. See "Clusters" in docs/methods.md.

Clusters of like size are padded with zero rows to one size, and decomposed together as a batch.
A *slot* is a position among the padded rows of all clusters.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from hadframe.core.noise.clustering import Clustering
from hadframe.core.noise.clusters.batch import ClusterBatch, NarrowBatch
from hadframe.core.noise.clusters.shapes import ClusterShapes, Memberships
from hadframe.core.numerics.arrays import BATCH, Array, add_up, batches, sort_by_group
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block
from hadframe.core.projection.needs import Need
from hadframe.utils.threads import parallel_map

R = TypeVar("R")

_BatchMaker = Callable[[Array, slice], ClusterBatch]
"""Decomposes some clusters, given their numbers and their slots."""

_BATCH_SIZE = 2**17
"""Numbers in the rows of one batch (1 MB), so that its products stay in the cache."""

_PADDING = 1.25
"""Clusters whose sizes are within this factor are padded with zero rows to one size."""

_PARTIAL_SUMS = 16
"""A sum over the batches is cut into this many tasks, each of which holds one running total."""


class ClusterEigenbasis:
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

    def __init__(self, clustering: Clustering, shapes: ClusterShapes) -> None:
        projection = clustering.projection
        projection.require(Need.CROSSING_COLUMNS, "Correcting for leverage", clustering.codes)
        shapes.require_room()
        self.shapes = shapes
        self.count = shapes.count
        self.width = shapes.width
        self._crossed = clustering.crossed
        self._basis_width = projection.width
        self._rank = projection.width + projection.n_groups

        usual_width = math.ceil(shapes.widths.mean())
        padded_sizes = _padded_sizes(shapes.sizes, usual_width)
        by_size = np.argsort(padded_sizes, kind="stable")
        first_slots = np.empty(self.count, np.intp)
        first_slots[by_size] = np.cumsum(padded_sizes[by_size]) - padded_sizes[by_size]
        self._n_slots = int(padded_sizes.sum())
        self._slots = _slots_of_rows(clustering.codes, shapes.sizes, first_slots)
        make = self._narrow_batches(projection) if shapes.is_narrow else self._batches(projection)

        def decompose(clusters: Array) -> ClusterBatch:
            first = first_slots[clusters[0]]
            return make(clusters, slice(first, first + len(clusters) * padded_sizes[clusters[0]]))

        # A batch's vectors in all K columns must be small too.
        numbers_each = np.maximum(padded_sizes * usual_width, self.width)
        self.batches = parallel_map(decompose, _batch_members(by_size, padded_sizes, numbers_each))
        self.size = sum(batch.leverage.size for batch in self.batches)

    def _padded_basis(self, projection: Projection, width: int) -> Array:
        """Return the rows of the basis in their slots, as the first of ``width`` columns."""
        rows = np.zeros((self._n_slots, width))

        def place(block: Block) -> None:
            rows[self._slots[block.rows], : projection.width] = block.basis.T

        projection.map(place)
        return rows

    def _batches(self, projection: Projection) -> _BatchMaker:
        """Prepare to decompose batches in all K columns."""
        rows = self._padded_basis(projection, self.width)
        held = self.shapes.memberships
        rows[self._slots[held.rows], projection.width + held.level_of_row] = held.values

        def make(clusters: Array, slots: slice) -> ClusterBatch:
            of_batch = rows[slots].reshape(len(clusters), -1, self.width)
            return ClusterBatch(clusters, slots, *ClusterBatch.decompose(of_batch))

        return make

    def _narrow_batches(self, projection: Projection) -> _BatchMaker:
        """Prepare to decompose each batch in the columns that its clusters have."""
        shared = projection.width
        basis = self._padded_basis(projection, shared)
        held = self.shapes.memberships
        values = np.zeros(self._n_slots)
        values[self._slots[held.rows]] = held.values
        places = np.zeros(self._n_slots, np.intp)
        places[self._slots[held.rows]] = held.place_of_row

        def make(clusters: Array, slots: slice) -> ClusterBatch:
            levels = _padded_levels(held, clusters, len(self._crossed))
            columns = np.hstack([np.tile(np.arange(shared), (len(clusters), 1)), shared + levels])
            rows = np.zeros((slots.stop - slots.start, columns.shape[1]))
            rows[:, :shared] = basis[slots]
            rows[np.arange(len(rows)), shared + places[slots]] = values[slots]
            of_batch = rows.reshape(len(clusters), -1, columns.shape[1])
            parts = ClusterBatch.decompose(of_batch)
            return NarrowBatch(clusters, slots, *parts, columns=columns, width=self.width)

        return make

    @property
    def _worth_threads(self) -> bool:
        return self.shapes.numbers >= _BATCH_SIZE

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

    def sum_products(self, count: int, images: Callable[[ClusterBatch], Array]) -> Array:
        """Return Σ W'X over all clusters, (count, K, K), for each batch's (count, c, m, J) X."""
        shape = count, self.width, self.width

        def sum_over(task: list[ClusterBatch]) -> Array:
            total = np.zeros(shape)
            for batch in task:
                batch.add_products(total, images(batch))
            return total

        if not self._worth_threads:
            return sum_over(self.batches)
        n_tasks = min(len(self.batches), _PARTIAL_SUMS, max(BATCH // math.prod(shape), 2))
        tasks = [self.batches[start::n_tasks] for start in range(n_tasks)]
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

    def unpad(self, padded: Array) -> Array:
        """Take (a, slots) values back to the rows."""
        return padded.take(self._slots, axis=1)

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


def _padded_levels(held: Memberships, clusters: Array, n_levels: int) -> Array:
    """Return the levels of some clusters, (c, most). Each is filled up with one that it lacks."""
    counts = np.diff(held.starts)[clusters]
    steps = np.arange(max(counts.max(), 1))
    is_held = steps < counts[:, None]
    positions = np.where(is_held, held.starts[clusters, None] + steps, 0)
    levels = np.where(is_held, held.levels[positions], n_levels)
    # The levels are sorted, so the first place that does not hold its own number names a gap.
    lacking = (levels != steps).argmax(axis=1)
    return np.where(is_held, levels, lacking[:, None])


def _slots_of_rows(codes: Array, sizes: Array, first_slots: Array) -> Array:
    """Return each row's slot: its cluster's first, plus its position within the cluster."""
    first_rows = np.cumsum(sizes) - sizes
    slots = np.repeat(first_slots - first_rows, sizes)
    slots += np.arange(len(codes))
    by_cluster = sort_by_group(codes)
    if by_cluster is not None:
        slots[by_cluster] = slots.copy()
    return slots


def _batch_members(by_size: Array, padded_sizes: Array, numbers_each: Array) -> list[Array]:
    """Cut the clusters, in the order of their padded sizes, into batches of one size each."""
    size_changes = np.flatnonzero(np.diff(padded_sizes[by_size])) + 1
    members: list[Array] = []
    for same_size in np.split(by_size, size_changes):
        runs = batches(len(same_size), numbers_each[same_size[0]], _BATCH_SIZE)
        members.extend(same_size[run] for run in runs)
    return members
