"""The projection of a design that is held in memory."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from hadframe.core.numerics.arrays import Array, add_up, batches, inner
from hadframe.core.projection.base import Projection
from hadframe.core.projection.basis import Basis, join_triangles, orthonormalise
from hadframe.core.projection.block import Block, Rows
from hadframe.utils.caching import Memo
from hadframe.utils.threads import parallel_map, single_threaded_blas

R = TypeVar("R")
B = TypeVar("B", bound=Block)

_CACHE = 2**17
"""Numbers in a block's basis (1 MB), so that a pass reads each from memory once."""

_LONGEST = 10**10
"""Multiplications in the work on one block, which cannot be interrupted."""

_MOST_TASKS = 32
"""Blocks are summed in this many runs, so that rounding is the same on any number of threads."""

_FEWEST_ROWS = 2048
"""Rows in a block, at least, so that the arithmetic outweighs the cost of the calls."""

_MOST_ROWS = 2**15
"""Rows in a block, at most, so that even a narrow design is shared among the threads."""

_SAMPLED_ROWS = 500
"""About this many rows are read to find a column's typical value."""


def block_rows(width: int, nobs: int) -> int:
    """Return how many rows of a design this wide make a block."""
    rows_in_cache = _CACHE // max(width, 1)
    # Each block returns k×k sums, so that of a wide design needs several times k rows.
    rows_for_width = min(4 * width, _LONGEST // max(width, 1) ** 2)
    rows = min(max(rows_in_cache, rows_for_width, _FEWEST_ROWS), _MOST_ROWS)
    return nobs if nobs < 2 * rows else rows


def typical_values(matrix: Array) -> Array:
    """Return a value near the middle of each column, without reading all of it."""
    step = max(1, matrix.shape[1] // _SAMPLED_ROWS)
    return np.asarray(matrix[:, ::step].mean(axis=1))


def _runs(blocks: Sequence[Block]) -> list[Sequence[Block]]:
    """Cut the blocks into at most ``_MOST_TASKS`` runs."""
    blocks_per_run = math.ceil(len(blocks) / _MOST_TASKS)
    return [blocks[run] for run in batches(len(blocks), 1, blocks_per_run)]


def with_more_vectors(vectors: Array, block: B) -> B:
    """Return a block with its part of (j, n) vectors at the end of its basis."""
    added = vectors[:, block.rows]
    basis = np.vstack([block.basis, added]) if len(block.basis) else added
    return replace(block, basis=basis, memo=Memo())


class DenseProjection(Projection):
    """A projection whose blocks all lie in memory, and are visited by a pool of threads."""

    def __init__(self, blocks: Sequence[Block], order: Array | None = None) -> None:
        last = blocks[-1]
        self.blocks = blocks
        self.order = order
        self.nobs = last.rows.stop
        self.width = len(blocks[0].basis)
        self.n_groups = 0 if last.groups is None else last.groups.span.stop
        self.block_size = max(block.size for block in blocks)
        self._runs = _runs(blocks)

    def map(self, function: Callable[[Block], R]) -> list[R]:
        results = parallel_map(lambda run: [function(block) for block in run], self._runs)
        return [result for run in results for result in run]

    def total(self, function: Callable[[Block], R]) -> R:
        return add_up(parallel_map(lambda run: add_up(map(function, run)), self._runs))

    def store(self, values: Rows) -> Array:
        """Return the values as an (m, n) array."""
        if not callable(values):
            return values
        if len(self.blocks) == 1:
            return values(self.blocks[0])
        with single_threaded_blas():
            first = values(self.blocks[0])
        result = np.empty((len(first), self.nobs), first.dtype)

        def fill(block: Block) -> None:
            result[:, block.rows] = first if block is self.blocks[0] else values(block)

        self.map(fill)
        return result

    def column(self, index: int) -> Array:
        return np.concatenate([block.basis[index] for block in self.blocks])

    def extended(self, vectors: Array) -> Projection:
        return DenseProjection(self.map(partial(with_more_vectors, vectors)), self.order)

    def correct_complement(self, positions: Array, complement: Array) -> None:
        for block in self.blocks:
            among, within = block.locate(positions)
            block.complement[within] = complement[among]


@dataclass
class BlockColumns:
    """The columns of a design, block by block, overwritten as they are orthonormalised."""

    projection: DenseProjection
    known_gram: Array | None

    def gram(self) -> Array:
        if self.known_gram is None:
            self.known_gram = self.projection.total(lambda block: inner(block.basis, block.basis))
        return self.known_gram

    def triangle(self) -> Array:
        return join_triangles(self.projection.map(lambda block: join_triangles([block.basis.T])))

    def transform(self, kept: Array, matrix: Array) -> None:
        wide = np.zeros((len(kept), self.projection.width))
        wide[:, kept] = matrix

        def apply(block: Block) -> Block:
            block.basis[: len(kept)] = wide @ block.basis
            return replace(block, basis=block.basis[: len(kept)], memo=Memo())

        self.projection = DenseProjection(self.projection.map(apply), self.projection.order)
        self.known_gram = None


def in_blocks(matrix: Array) -> BlockColumns:
    """Return (p, n) columns, ready to be orthonormalised in place."""
    runs = batches(matrix.shape[1], 1, block_rows(*matrix.shape))
    return BlockColumns(DenseProjection([Block(rows, matrix[:, rows]) for rows in runs]), None)


class FactoredDense(NamedTuple):
    """A factored design, with the (p,) ``shift`` that was taken from its columns."""

    projection: DenseProjection
    basis: Basis
    shift: Array


def project_dense(matrix: Array, weights: Array | None, *, intercept: bool) -> FactoredDense:
    """Factor a (p, n) design in place."""
    width, nobs = matrix.shape
    root_weight = None if weights is None else np.sqrt(weights)
    shift = np.zeros(width)
    if intercept:
        shift[1:] = typical_values(matrix[1:])
    blocks = [
        Block(rows, matrix[:, rows], None if root_weight is None else root_weight[rows])
        for rows in batches(nobs, 1, block_rows(width, nobs))
    ]

    def prepare(block: Block) -> Array:
        """Shift and weight a block's columns, and return their Gram matrix."""
        if intercept:
            block.basis -= shift[:, None]
        if block.root_weight is not None:
            block.basis *= block.root_weight
        return inner(block.basis, block.basis)

    raw = DenseProjection(blocks)
    columns = BlockColumns(raw, raw.total(prepare))
    total_weight = nobs if weights is None else weights.sum()
    offset = np.abs(shift) * np.sqrt(total_weight)
    basis = orthonormalise(columns, intercept=intercept, between=np.zeros(width), offset=offset)
    return FactoredDense(columns.projection, basis, shift)
