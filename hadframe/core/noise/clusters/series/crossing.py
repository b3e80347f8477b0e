"""The arrows of all the clusters of a design. Vectors are (a, G, K): a of them for each cluster."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from hadframe.core.noise.clustering import Clustering
from hadframe.core.noise.clusters.series.arrows import Arrows
from hadframe.core.noise.clusters.shapes import ClusterShapes
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import (
    BATCH,
    ELEMENTWISE,
    Array,
    add_up,
    batches,
    sort_by_group,
    transposed,
)
from hadframe.core.projection.block import Block
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.utils.threads import parallel_map

IN_CACHE = 2**17
"""Numbers that are worked on together (1 MB), so that they stay in the cache."""

_PADDING = 1.25
"""Clusters whose numbers of levels are within this factor may be padded to one size."""

_PARTIAL_SUMS = 8
"""A sum over the batches is cut into at most this many tasks, each with one running total."""


class CrossingBlocks:
    """The batches of all clusters, for a design of K columns.

    Attributes
    ----------
    bound
        At least the largest λ of any cluster.
    """

    def __init__(self, clustering: Clustering, shapes: ClusterShapes) -> None:
        self.clustering = clustering
        self.shapes = shapes
        self.batches = _arrows(clustering, shapes)
        self.bound = max(parallel_map(lambda batch: float(batch.bound.max()), self.batches))

    @classmethod
    def of(cls, clustering: Clustering, shapes: ClusterShapes) -> CrossingBlocks | None:
        """Return them if they save work, and if no λ is so near one as to stall a series."""
        if not shapes.suit_series:
            return None
        if not clustering.projection.offers(Need.CROSSING_COLUMNS, clustering.codes):
            return None
        blocks = cls(clustering, shapes)
        return blocks if blocks.bound < tolerances.SHARP else None

    def largest(self) -> Array:
        """Return each cluster's largest λ, (G,)."""
        largest = np.empty(self.shapes.count)
        values = parallel_map(lambda batch: batch.largest, self.batches)
        largest[np.concatenate([batch.clusters for batch in self.batches])] = np.concatenate(values)
        return largest

    def scores(self, values: Array) -> Array:
        """Sum (m, rows) values times each of the K columns, over each cluster."""
        clustering = self.clustering
        on_basis = clustering.scores(values, Targets(np.empty((0, 0)))).basis
        on_levels = [clustering.by_group(one)[clustering.crossed].toarray().T for one in values]
        return np.concatenate([on_basis, on_levels], axis=2)

    def in_each(self, targets: Array) -> Array:
        """Give every cluster the same (a, K) vectors."""
        return np.broadcast_to(
            targets[:, None], (len(targets), self.shapes.count, targets.shape[1])
        )

    def apply(self, function: Callable[[Arrows, Array], Array], vectors: Array) -> Array:
        """Replace each cluster's vectors by a function of them, on the columns that it has."""
        padded = with_spare_column(vectors)
        images = np.zeros_like(padded)

        def fill(batch: Arrows) -> None:
            narrow = function(batch, own_columns(batch, padded))
            images[:, batch.clusters[:, None], batch.columns] = narrow.swapaxes(0, 1)

        parallel_map(fill, self.batches)
        return images[:, :, :-1]

    def inflated(self, vectors: Array, power: float) -> Array:
        """Return (I − C) to the minus ``power``, times v."""
        return self.apply(partial(Arrows.inflated, power=power), vectors)

    def runs(self, count: int, each: int = 1) -> list[slice]:
        """Cut ``count`` items, of ``each`` vectors, into runs that take little memory."""
        return batches(count, float(each) * self.shapes.count * self.shapes.width)

    def total(self, add: Callable[[Array, Arrows], None]) -> Array:
        """Return a (K, K) sum, to which each batch adds. They see a spare row and column too."""
        size = self.shapes.width + 1

        def sum_over(task: list[Arrows]) -> Array:
            total = np.zeros((size, size))
            for batch in task:
                add(total, batch)
            return total

        n_tasks = min(len(self.batches), _PARTIAL_SUMS, max(BATCH // size**2, 2))
        tasks = [self.batches[start::n_tasks] for start in range(n_tasks)]
        return add_up(parallel_map(sum_over, tasks))[:-1, :-1]

    def sum_of_outer(self, vectors_of: Callable[[Arrows], Array]) -> Array:
        """Return Σ v v', (K, K), over the (c, a, J) vectors that each batch gives."""
        vectors = dict(zip(self.batches, parallel_map(vectors_of, self.batches), strict=True))
        size = self.shapes.width + 1
        n_vectors = sum(part[:, :, 0].size for part in vectors.values())
        n_entries = sum(part[:, 0].size * part.shape[2] for part in vectors.values())

        def widened(batch: Arrows) -> Array:
            wide = np.zeros((*vectors[batch].shape[:2], size))
            np.put_along_axis(wide, batch.columns[:, None], vectors[batch], axis=2)
            return wide.reshape(-1, size)[:, :-1]

        def add(total: Array, batch: Arrows) -> None:
            for run in batches(len(batch.clusters), batch.columns.shape[1] ** 2, IN_CACHE):
                products = transposed(vectors[batch][run]).copy() @ vectors[batch][run]
                places = block_places(batch.columns[run], size)
                np.add.at(total.reshape(-1), places.ravel(), products.ravel())

        # One product of rows that are padded with zeros can be faster than placing each block.
        if n_vectors * size <= 2 * BATCH and n_vectors * size**2 < ELEMENTWISE * n_entries:
            rows = np.vstack([widened(batch) for batch in self.batches])
            return np.asarray(rows.T @ rows)
        total = self.total(add)
        return np.asarray((total + total.T) / 2)


def block_places(columns: Array, size: int) -> Array:
    """Return where the (c, J, J) blocks of some clusters are in a flattened square matrix."""
    return np.asarray(columns[:, :, None] * size + columns[:, None])


def with_spare_column(vectors: Array) -> Array:
    """Add the zero column K, at which the padding of a batch points."""
    return np.pad(vectors, ((0, 0), (0, 0), (0, 1)))


def own_columns(batch: Arrows, padded: Array) -> Array:
    """Take a batch's (c, a, J) part of (a, G, K + 1) vectors."""
    return np.ascontiguousarray(padded[:, batch.clusters[:, None], batch.columns].swapaxes(0, 1))


def _arrows(clustering: Clustering, shapes: ClusterShapes) -> list[Arrows]:
    """Sum the products of the columns in each cluster, and batch the clusters of like size."""
    projection = clustering.projection
    width = projection.width
    held = shapes.memberships
    place_of_row = np.arange(projection.nobs)  # in the order of the clusters
    if (order := sort_by_group(clustering.codes)) is not None:
        place_of_row[order] = place_of_row.copy()
    basis = np.empty((projection.nobs, width))

    def place(block: Block) -> None:
        basis[place_of_row[block.rows]] = block.basis.T

    projection.map(place)
    by_cluster = np.split(basis, np.cumsum(shapes.sizes)[:-1])

    # A pair is one level in one cluster. One more, which is empty, serves as the padding.
    spare = len(held.levels)
    pair_of_row = held.starts[clustering.codes[held.rows]] + held.place_of_row
    entries = held.values, (pair_of_row, place_of_row[held.rows])
    border = sparse.csr_array(entries, (spare + 1, projection.nobs)) @ basis
    diagonal = np.bincount(pair_of_row, held.values**2, spare + 1)
    column_of_pair = np.append(width + held.levels, shapes.width)
    counts = np.diff(held.starts)

    def of_clusters(clusters: Array) -> Arrows:
        steps = np.arange(max(counts[clusters].max(), 1))
        pairs = np.where(steps < counts[clusters, None], held.starts[clusters, None] + steps, spare)
        on_basis = np.tile(np.arange(width), (len(clusters), 1))
        return Arrows(
            clusters=clusters,
            columns=np.hstack([on_basis, column_of_pair[pairs]]),
            corner=np.array([by_cluster[one].T @ by_cluster[one] for one in clusters]),
            border=border[pairs],
            diagonal=diagonal[pairs],
        )

    return parallel_map(of_clusters, _batch_members(counts + width + 1, width))


def _batch_members(sizes: Array, width: int) -> list[Array]:
    """Cut the clusters into batches of like size J. Each has room for a few dozen vectors."""
    by_size = np.argsort(sizes, kind="stable")
    classes = (np.log(sizes[by_size]) / np.log(_PADDING)).astype(np.intp)
    members: list[Array] = []
    for alike in np.split(by_size, np.flatnonzero(np.diff(classes)) + 1):
        runs = batches(len(alike), sizes[alike[-1]] * max(width, 16), IN_CACHE)
        members.extend(alike[run] for run in runs)
    return members
