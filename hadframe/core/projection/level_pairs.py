"""Matrices over the levels of the crossed factors, kept only where two levels share a group.

An *entry* is a level that occurs in a group. A *cell* is a pair of levels that some group has
both of. The levels are numbered so that each connected component is a run, and so a block of a
block-diagonal matrix. A *flat place* is a position among those blocks, flattened one after another.

Where the pairs of entries are too many to list, all levels are one dense block, and every pair of
levels is a cell.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, ratio
from hadframe.core.numerics.semidefinite import Semidefinite
from hadframe.utils.progress import track
from hadframe.utils.threads import parallel_map

_MOST_PAIRS = 4 * 10**7
"""Past this many pairs of entries, their lists would outgrow the dense matrices."""

_DENSE_SPEED = 100
"""Dense multiplications that take as long as the work on one pair of entries."""

_SMALLEST_SPARSE_BLOCK = 500
"""A block with fewer levels than this is always multiplied as dense."""

_PLACES_PER_CELL = 25
"""A block is multiplied as sparse only if at most one in this many of its places is a cell."""

_SMALL = 64
"""Blocks up to this size are inverted together, by their eigenvalues."""

_LONGEST_PRODUCT = 1e10
"""Multiplications in one dense product, which cannot be interrupted."""

_ROWS_PER_STEP = 2048
"""Rows of a sparse sandwich between two steps of the progress bar."""

_ROWS_PER_TASK = 32
"""Rows of a sparse sandwich that a thread takes at a time."""

Factorisation = Semidefinite | Array
"""One large block's factor, or (blocks, size, size) roots W of small blocks' inverses W W'."""


class _EqualBlocks(NamedTuple):
    """All the blocks of one size, which are adjacent. ``start`` is their first flat place."""

    n_blocks: int
    size: int
    first_level: int
    start: int

    @property
    def stop(self) -> int:
        """One past their last flat place."""
        return self.start + self.n_blocks * self.size**2

    @property
    def levels(self) -> slice:
        """Their levels, among all levels."""
        return slice(self.first_level, self.first_level + self.n_blocks * self.size)

    @property
    def are_small(self) -> bool:
        """Whether they are factored together."""
        return self.size <= _SMALL


class LevelPairs:
    """Sums over the groups into cells, and products with matrices that are known on the cells.

    Parameters
    ----------
    groups, levels : (entries,)
        The group and the level of each entry, sorted by group.
    sizes : (components,)
        The number of levels in each connected component, in rising order.
    """

    def __init__(self, groups: Array, levels: Array, sizes: Array) -> None:
        self._levels = levels
        self._n_levels = int(sizes.sum())
        self._group_starts = np.searchsorted(groups, np.arange(groups[-1] + 2))
        group_sizes = np.diff(self._group_starts)
        n_pairs = float(group_sizes @ group_sizes.astype(float))
        dense_cost = len(group_sizes) * float(self._n_levels) ** 2 / _DENSE_SPEED
        self._dense = n_pairs > min(_MOST_PAIRS, dense_cost)
        self._lay_out_blocks(np.array([self._n_levels]) if self._dense else sizes)

        self.n_cells = self._by_size[-1].stop
        self._place_of_cell: Array | None = None
        if not self._dense:
            self._list_pairs(groups, group_sizes)
            self._number_cells()

    def _lay_out_blocks(self, sizes: Array) -> None:
        """Place the blocks so that levels a and b meet at ``_row_start[a] + _column[b]``."""
        first_levels = np.cumsum(sizes) - sizes
        starts = np.cumsum(sizes**2) - sizes**2
        distinct, first_blocks, counts = np.unique(sizes, return_index=True, return_counts=True)
        self._by_size = [
            _EqualBlocks(int(count), int(size), int(first_levels[block]), int(starts[block]))
            for size, block, count in zip(distinct, first_blocks, counts, strict=True)
        ]
        self._column = np.arange(self._n_levels) - first_levels.repeat(sizes)
        self._row_start = starts.repeat(sizes) + self._column * sizes.repeat(sizes)

    def _list_pairs(self, groups: Array, group_sizes: Array) -> None:
        """Pair each entry with every entry of its group, as the pattern of a CSR matrix."""
        self._n_partners = group_sizes[groups]
        self._pair_starts = np.concatenate([[0], np.cumsum(self._n_partners)]).astype(np.int32)
        offsets = (self._group_starts[groups] - self._pair_starts[:-1]).astype(np.int32)
        self._partner = np.repeat(offsets, self._n_partners)
        self._partner += np.arange(len(self._partner), dtype=np.int32)

    def _number_cells(self) -> None:
        """Keep as cells only the flat places on which some pair of entries falls."""
        n_places = self._by_size[-1].stop
        place_of_pair = (
            np.repeat(self._row_start[self._levels], self._n_partners)
            + self._column[self._levels][self._partner]
        )
        is_cell = np.zeros(n_places, bool)
        is_cell[place_of_pair] = True
        self._place_of_cell = np.flatnonzero(is_cell)
        self.n_cells = len(self._place_of_cell)
        self._cell_of_place = np.empty(n_places, np.int32)
        self._cell_of_place[self._place_of_cell] = np.arange(self.n_cells)
        self._cell_of_pair = self._cell_of_place[place_of_pair].astype(np.intp)

    def cell(self, first: Array, second: Array) -> Array:
        """Return the cell of each two levels."""
        places: Array = self._row_start[first] + self._column[second]
        return places if self._dense else self._cell_of_place[places].astype(np.intp)

    def _by_groups(self, values: Array) -> Any:
        """Return values on the entries as a sparse (groups, levels) matrix."""
        shape = len(self._group_starts) - 1, self._n_levels
        return sparse.csr_array((values, self._levels, self._group_starts), shape)

    def moments(self, left: Array, right: Array) -> Array:
        """Return Σ a b' over the groups, (cells,), for a and b on the entries."""
        if not self._dense:
            products = np.repeat(left, self._n_partners)
            products *= right.take(self._partner)
            return np.bincount(self._cell_of_pair, products, self.n_cells)
        left_matrix = self._by_groups(left)
        right_matrix = self._by_groups(right)
        total = np.zeros(self.n_cells)
        for run in batches(*left_matrix.shape):
            total += (left_matrix[run].toarray().T @ right_matrix[run].toarray()).ravel()
        return total

    def operator(self, cells: Array) -> Any:
        """Prepare a symmetric matrix, given on the cells, for ``times``."""
        if self._dense:
            return cells.reshape(self._n_levels, -1)
        n_entries = len(self._levels)
        return sparse.csr_array(
            (cells.take(self._cell_of_pair), self._partner, self._pair_starts),
            (n_entries, n_entries),
        )

    def times(self, operator: Any, values: Array) -> Array:
        """Multiply each group's vector by that matrix. Vectors and products are on the entries."""
        if not self._dense:
            return np.asarray(operator @ values)
        by_groups = self._by_groups(values)
        products = []
        for run in batches(*by_groups.shape):
            vectors = by_groups[run].tocoo()
            products.append((vectors.toarray() @ operator)[vectors.row, vectors.col])
        return np.concatenate(products)

    def _locate(self, blocks: _EqualBlocks) -> tuple[slice, Array | slice]:
        """Return the cells of some blocks, and their flat places counted from the first block."""
        if self._place_of_cell is None:
            return slice(None), slice(None)
        cells = slice(*np.searchsorted(self._place_of_cell, (blocks.start, blocks.stop)))
        return cells, self._place_of_cell[cells] - blocks.start

    def _symmetric(self, blocks: _EqualBlocks, half: Array) -> Array:
        """Return some blocks of ``half`` plus its transpose, as (blocks, size, size)."""
        cells, places = self._locate(blocks)
        flat = np.zeros(blocks.stop - blocks.start)
        flat[places] = half[cells]
        halves = flat.reshape(-1, blocks.size, blocks.size)
        return np.asarray(halves + halves.swapaxes(1, 2))

    def factor(self, half: Array) -> list[Factorisation]:
        """Factor the matrix that is ``half`` plus its transpose.

        Each large block gives one item, and so do all the small blocks of one size.
        """
        factors: list[Factorisation] = []
        for blocks in self._by_size:
            matrices = self._symmetric(blocks, half)
            if blocks.are_small:
                factors.append(_roots_of_inverses(matrices))
            else:
                factors.extend(
                    Semidefinite(matrix, tolerance=tolerances.DISCONNECTED) for matrix in matrices
                )
        return factors

    def invert(self, factors: list[Factorisation]) -> list[Array]:
        """Return a generalised inverse G, as a (blocks, size, size) array for each size."""
        inverses = []
        remaining = iter(factors)
        for blocks in self._by_size:
            inverse = np.empty((blocks.n_blocks, blocks.size, blocks.size))
            n_factors = 1 if blocks.are_small else blocks.n_blocks
            for number in range(n_factors):
                factor = next(remaining)
                if isinstance(factor, Semidefinite):
                    factor.invert(inverse[number])
                else:
                    inverse[:] = factor @ factor.swapaxes(1, 2)
            inverses.append(inverse)
        return inverses

    def apply(self, inverses: list[Array], values: Array) -> Array:
        """Multiply (levels, m) vectors by G."""
        products = []
        for blocks, inverse in zip(self._by_size, inverses, strict=True):
            vectors = values[blocks.levels]
            by_block = vectors.reshape(blocks.n_blocks, blocks.size, -1)
            products.append((inverse @ by_block).reshape(vectors.shape))
        return np.vstack(products)

    def on_cells(self, inverses: list[Array]) -> Array:
        """Return G on the cells."""
        values = []
        for blocks, inverse in zip(self._by_size, inverses, strict=True):
            _, places = self._locate(blocks)
            values.append(inverse.ravel()[places])
        return np.concatenate(values)

    def sandwich(self, inverses: list[Array], half: Array) -> Array:
        """Return G M G on the cells, where M is ``half`` plus its transpose."""
        result = np.empty(self.n_cells)
        for blocks, inverse in zip(self._by_size, inverses, strict=True):
            cells, places = self._locate(blocks)
            if isinstance(places, slice) or not _is_worth_sparse(inverse, len(places)):
                middle = self._symmetric(blocks, half)
                result[cells] = _dense_sandwich(inverse, middle).ravel()[places]
                continue
            block_of_cell, places = np.divmod(places, blocks.size**2)
            for number, block_inverse in enumerate(inverse):
                in_block = np.flatnonzero(block_of_cell == number)
                rows, columns = np.divmod(places[in_block], blocks.size)
                result[cells][in_block] = _sparse_sandwich(
                    block_inverse, rows, columns, half[cells][in_block]
                )
        return result


def rank_of(factor: Factorisation) -> int:
    """Return the rank of the blocks that one item of ``LevelPairs.factor`` stands for."""
    if isinstance(factor, Semidefinite):
        return int(factor.rank)
    return int(factor.any(axis=1).sum())


def _roots_of_inverses(matrices: Array) -> Array:
    """Return W = V Λ^(−1/2) for each matrix V Λ V', with zero columns for its null space."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrices)
    roots = np.sqrt(np.where(eigenvalues > tolerances.DISCONNECTED, eigenvalues, 0.0))
    return np.asarray(eigenvectors * ratio(1.0, roots)[:, None])


def _is_worth_sparse(inverse: Array, n_cells: int) -> bool:
    """Say whether (blocks, size, size) blocks are large enough, and have few enough cells."""
    size = inverse.shape[-1]
    return bool(size >= _SMALLEST_SPARSE_BLOCK and _PLACES_PER_CELL * n_cells <= inverse.size)


def _dense_sandwich(inverse: Array, middle: Array) -> Array:
    """Return G M G for each block. All three are (blocks, size, size)."""
    result = np.empty_like(inverse)
    for rows in batches(inverse.shape[-1], inverse.size, _LONGEST_PRODUCT):
        result[:, rows] = inverse[:, rows] @ middle @ inverse
    return result


def _sparse_sandwich(inverse: Array, rows: Array, columns: Array, half: Array) -> Array:
    """Return G M G at the places of a sparse M, which are symmetric and sorted.

    Its element (i, j) is G[j] · (M G[:, i]). The lower triangle is computed, and then mirrored.
    """
    middle = sparse.csr_array((half, (rows, columns)), inverse.shape)
    middle = middle + middle.T
    result = np.empty(len(rows))
    lower = np.flatnonzero(columns <= rows)
    row_starts = np.searchsorted(rows[lower], np.arange(len(inverse) + 1))

    def fill(run: slice) -> None:
        images = np.ascontiguousarray((middle @ np.ascontiguousarray(inverse[:, run])).T)
        for row, image in enumerate(images, run.start):
            in_row = lower[row_starts[row] : row_starts[row + 1]]
            result[in_row] = inverse[columns[in_row]] @ image

    for step in track(batches(len(inverse), 1, _ROWS_PER_STEP), "crossed factors"):
        starts = range(step.start, step.stop, _ROWS_PER_TASK)
        tasks = [slice(start, min(start + _ROWS_PER_TASK, step.stop)) for start in starts]
        parallel_map(fill, tasks)
    upper = np.flatnonzero(columns > rows)
    mirror = np.lexsort((rows, columns))
    result[upper] = result[mirror[upper]]
    return result
