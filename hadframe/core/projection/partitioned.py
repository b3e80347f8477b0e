"""The projection of a design whose rows lie in partitions, and are read anew for each pass.

Nothing of length n is ever held or sent: a pass ships a function and a few k×k matrices to the
partitions, and brings back sums of the same size.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from hadframe.core.numerics.arrays import Array, add_up, batches, inner
from hadframe.core.projection.base import Projection
from hadframe.core.projection.basis import join_triangles
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.dense import block_rows
from hadframe.core.projection.needs import Need
from hadframe.core.projection.shared_passes import sharing_passes, total_in_turn

R = TypeVar("R")

_COUNTLESS_ROWS = 2**62
"""Stands for n in sizing the blocks, which is done before the rows are counted."""


@dataclass(frozen=True)
class Chunk:
    """One partition's usable rows.

    Attributes
    ----------
    number
        Its place among the partitions.
    matrix : (p + m, rows)
        The design's columns, then the outcomes. A pass may overwrite it.
    """

    number: int
    matrix: Array
    weights: Array | None


class Partitions(Protocol):
    """Runs a function on every partition that has rows."""

    def map(self, function: Callable[[Chunk], R]) -> list[R]:
        """Return the results, in order."""

    def total(self, function: Callable[[Chunk], R]) -> R:
        """Return the sum of the results, without gathering them."""


class _Corrections(NamedTuple):
    """The sorted positions of a few rows, and their refined 1 − h."""

    positions: Array
    complement: Array


@dataclass(frozen=True)
class Recipe:
    """All that it takes to turn a chunk into blocks, wherever the chunk is.

    Attributes
    ----------
    shift : (p + m,)
        What to take from each column and outcome.
    transforms
        The matrices that take the shifted, weighted columns to the basis, one after another.
    offsets
        The position of each partition's first row, by the partition's number.
    corrections
        Positions of rows, and their refined 1 − h.
    """

    n_columns: int
    shift: Array
    transforms: tuple[Array, ...] = ()
    offsets: dict[int, int] = field(default_factory=dict)
    corrections: _Corrections | None = None

    @property
    def block_size(self) -> int:
        """The most rows in a block."""
        return block_rows(self.n_columns, _COUNTLESS_ROWS)

    def blocks(self, chunk: Chunk) -> Iterator[Block]:
        """Yield the chunk's blocks, one at a time."""
        start = self.offsets.get(chunk.number, 0)
        for run in batches(chunk.matrix.shape[1], 1, self.block_size):
            values = chunk.matrix[:, run] - self.shift[:, None]
            root_weight = None if chunk.weights is None else np.sqrt(chunk.weights[run])
            if root_weight is not None:
                values *= root_weight
            basis = values[: self.n_columns]
            for transform in self.transforms:
                basis = transform @ basis
            rows = slice(start + run.start, start + run.stop)
            block = Block(rows, basis, root_weight, outcome=values[self.n_columns :])
            if self.corrections is not None:
                among, within = block.locate(self.corrections.positions)
                block.complement[within] = self.corrections.complement[among]
            yield block

    def map(self, function: Callable[[Block], R], chunk: Chunk) -> list[R]:
        """Apply a function to each block of a chunk."""
        return [function(block) for block in self.blocks(chunk)]

    def total(self, function: Callable[[Block], R], chunk: Chunk) -> R:
        """Sum a function over the blocks of a chunk."""
        return add_up(map(function, self.blocks(chunk)))


class _ChunkSummary(NamedTuple):
    """What the first pass learns of a chunk, with columns Z and outcomes Y.

    Attributes
    ----------
    gram : (p, p)
        Z Z'.
    cross : (m, p)
        Y Z'.
    """

    number: int
    nobs: int
    gram: Array
    cross: Array
    total_weight: float


def _summarise(recipe: Recipe, chunk: Chunk) -> _ChunkSummary:
    def sums(block: Block) -> tuple[Array, Array, float]:
        assert block.outcome is not None
        weight = float(block.constant @ block.constant)
        return inner(block.basis, block.basis), inner(block.outcome, block.basis), weight

    gram, cross, total_weight = recipe.total(sums, chunk)
    return _ChunkSummary(chunk.number, chunk.matrix.shape[1], gram, cross, total_weight)


class PartitionedProjection(Projection):
    """A projection that recomputes its blocks from the partitions on every pass.

    Building one is the first pass: it counts the rows and takes the Gram matrix of the columns.
    It also serves ``orthonormalise`` as the columns.
    """

    n_groups = 0

    def __init__(self, partitions: Partitions, recipe: Recipe) -> None:
        summaries = partitions.map(partial(_summarise, recipe))
        offsets = {}
        self.nobs = 0
        for summary in summaries:
            offsets[summary.number] = self.nobs
            self.nobs += summary.nobs
        self.partitions = partitions
        self.recipe = replace(recipe, offsets=offsets)
        self.width = recipe.n_columns
        self.block_size = recipe.block_size
        self._gram: Array | None = add_up(summary.gram for summary in summaries)
        self.cross = add_up(summary.cross for summary in summaries)
        self.total_weight = add_up(summary.total_weight for summary in summaries)

    def _lacks(self, need: Need, clusters: Array | None) -> bool:
        return need is Need.MEMORY

    def map(self, function: Callable[[Block], R]) -> list[R]:
        by_chunk = self.partitions.map(partial(self.recipe.map, function))
        return [result for results in by_chunk for result in results]

    def _make_pass(self, function: Callable[[Block], R]) -> R:
        return self.partitions.total(partial(self.recipe.total, function))

    def total(self, function: Callable[[Block], R]) -> R:
        total: R = total_in_turn(self._make_pass, function)
        return total

    def together(self, *works: Callable[[], R]) -> list[R]:
        return sharing_passes(self._make_pass, works)

    def store(self, values: Rows) -> Rows:
        """Leave the values as a function: there is nowhere to keep them."""
        return values

    def correct_complement(self, positions: Array, complement: Array) -> None:
        self.recipe = replace(self.recipe, corrections=_Corrections(positions, complement))

    def gram(self) -> Array:
        if self._gram is None:
            self._gram = self.total(lambda block: inner(block.basis, block.basis))
        return self._gram

    def triangle(self) -> Array:
        recipe = self.recipe

        def of_chunk(chunk: Chunk) -> Array:
            return join_triangles(recipe.map(lambda block: join_triangles([block.basis.T]), chunk))

        return join_triangles(self.partitions.map(of_chunk))

    def transform(self, kept: Array, matrix: Array) -> None:
        wide = np.zeros((len(kept), self.width))
        wide[:, kept] = matrix
        self.recipe = replace(self.recipe, transforms=(*self.recipe.transforms, wide))
        self.width = len(kept)
        self.cross = self.cross @ wide.T
        self._gram = None
