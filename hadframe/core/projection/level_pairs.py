"""Matrices over the levels of the crossed factors, kept only where two levels share a group.

An *entry* is a level that occurs in a group. A *cell* is a pair of levels that some group has
both of. The levels are numbered so that each connected component is a run, and so a block.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, ratio
from hadframe.core.numerics.semidefinite import Semidefinite
from hadframe.progress import track
from hadframe.threads import parallel_map

_MOST_PAIRS = 4 * 10**7
"""Past this many pairs of entries, their lists would outgrow the dense matrices."""

_DENSE_SPEED = 100
"""Dense multiplications that take as long as the work on one pair of entries."""

_SPARSE_BLOCK = (500, 25)
"""A block of at least this size is multiplied as sparse if under one in this many is a cell."""

_SMALL = 64
"""Blocks up to this size are inverted together, by their eigenvalues."""


class _Stack(NamedTuple):
    """Some ``blocks`` of one ``size``: their first level, and where they start when flattened."""

    blocks: int
    size: int
    level: int
    start: int

    @property
    def stop(self) -> int:
        return self.start + self.blocks * self.size**2


class LevelPairs:
    """Sums over the groups into cells, and products with matrices that are known on the cells."""

    def __init__(self, groups: Array, levels: Array, sizes: Array) -> None:
        """Take the entries sorted by group, and the size of each component, in rising order."""
        self._levels, count = levels, int(sizes.sum())
        self._starts = np.searchsorted(groups, np.arange(groups[-1] + 2))
        own = np.diff(self._starts)
        pairs = float(own @ own.astype(float))
        self._dense = pairs > min(_MOST_PAIRS, len(own) * float(count) ** 2 / _DENSE_SPEED)
        sizes = np.array([count]) if self._dense else sizes
        firsts, starts = np.cumsum(sizes) - sizes, np.cumsum(sizes**2) - sizes**2
        distinct, at, counts = np.unique(sizes, return_index=True, return_counts=True)
        self._stacks = list(
            map(_Stack, *(one.tolist() for one in (counts, distinct, firsts[at], starts[at])))
        )
        self._column = np.arange(count) - firsts.repeat(sizes)
        self._row = starts.repeat(sizes) + self._column * sizes.repeat(sizes)
        self.size = self._stacks[-1].stop
        self._cells: Array | None = None
        if not self._dense:
            self._counts = own[groups]
            self._ends = np.concatenate([[0], np.cumsum(self._counts)]).astype(np.int32)
            self._second = np.repeat(
                (self._starts[groups] - self._ends[:-1]).astype(np.int32), self._counts
            )
            self._second += np.arange(len(self._second), dtype=np.int32)
            flat = np.repeat(self._row[levels], self._counts) + self._column[levels][self._second]
            used = np.zeros(self.size, bool)
            used[flat] = True
            self._cells = np.flatnonzero(used)
            self._numbers = np.empty(self.size, np.int32)
            self._numbers[self._cells] = np.arange(len(self._cells))
            self._pairs, self.size = self._numbers[flat].astype(np.intp), len(self._cells)

    def cell(self, first: Array, second: Array) -> Array:
        """Return the cell of each two levels."""
        flat: Array = self._row[first] + self._column[second]
        return flat if self._dense else self._numbers[flat].astype(np.intp)

    def _by_groups(self, values: Array) -> Any:
        shape = len(self._starts) - 1, len(self._row)
        return sparse.csr_array((values, self._levels, self._starts), shape)

    def moments(self, left: Array, right: Array) -> Array:
        """Return Σ a b' over the groups, on the cells, for a and b on the entries."""
        if not self._dense:
            products = np.repeat(left, self._counts)
            products *= right.take(self._second)
            return np.bincount(self._pairs, products, self.size)
        first, second, total = self._by_groups(left), self._by_groups(right), np.zeros(self.size)
        for run in batches(*first.shape):
            total += (first[run].toarray().T @ second[run].toarray()).ravel()
        return total

    def operator(self, cells: Array) -> Any:
        """Prepare a symmetric matrix for ``times``."""
        if self._dense:
            return cells.reshape(len(self._row), -1)
        return sparse.csr_array(
            (cells.take(self._pairs), self._second, self._ends), (len(self._levels),) * 2
        )

    def times(self, operator: Any, values: Array) -> Array:
        """Multiply each group's vector by that matrix. Both are on the entries."""
        if not self._dense:
            return np.asarray(operator @ values)
        whole, parts = self._by_groups(values), []
        for run in batches(*whole.shape):
            some = whole[run].tocoo()
            parts.append((some.toarray() @ operator)[some.row, some.col])
        return np.concatenate(parts)

    def _own(self, stack: _Stack) -> tuple[slice, Array | slice]:
        """Return a stack's cells, and their places in its flattened blocks."""
        if self._cells is None:
            return slice(None), slice(None)
        own = slice(*np.searchsorted(self._cells, (stack.start, stack.stop)))
        return own, self._cells[own] - stack.start

    def _blocks(self, stack: _Stack, cells: Array) -> Array:
        (own, places), blocks = self._own(stack), np.zeros(stack.stop - stack.start)
        blocks[places] = cells[own]
        half = blocks.reshape(-1, stack.size, stack.size)
        return np.asarray(half + half.swapaxes(1, 2))

    def factor(self, half: Array) -> list[Semidefinite | Array]:
        """Factor the matrix that is ``half`` plus its transpose. Small blocks give eigenvectors."""
        factors: list[Semidefinite | Array] = []
        for stack in self._stacks:
            blocks = self._blocks(stack, half)
            if stack.size > _SMALL:
                factors += (Semidefinite(one, tolerance=tolerances.DISCONNECTED) for one in blocks)
                continue
            values, vectors = np.linalg.eigh(blocks)
            roots = np.sqrt(values * (values > tolerances.DISCONNECTED))
            factors.append(vectors * ratio(1.0, roots)[:, None])
        return factors

    def invert(self, factors: list[Semidefinite | Array]) -> list[Array]:
        """Return a generalised inverse of each stack."""
        inverses, remaining = [], iter(factors)
        for stack in self._stacks:
            inverses.append(np.empty((stack.blocks, stack.size, stack.size)))
            for place in range(1 if stack.size <= _SMALL else stack.blocks):
                factor = next(remaining)
                if isinstance(factor, Semidefinite):
                    factor.invert(inverses[-1][place])
                else:
                    inverses[-1][:] = factor @ factor.swapaxes(1, 2)
        return inverses

    def apply(self, inverses: list[Array], values: Array) -> Array:
        """Multiply (levels, m) vectors by the inverse."""
        parts = []
        for stack, inverse in zip(self._stacks, inverses, strict=True):
            own = values[stack.level : stack.level + stack.blocks * stack.size]
            parts.append((inverse @ own.reshape(stack.blocks, stack.size, -1)).reshape(own.shape))
        return np.vstack(parts)

    def on_cells(self, inverses: list[Array]) -> Array:
        """Return the inverse on the cells."""
        pairs = zip(self._stacks, inverses, strict=True)
        return np.concatenate([inverse.ravel()[self._own(stack)[1]] for stack, inverse in pairs])

    def sandwich(self, inverses: list[Array], half: Array) -> Array:
        """Return G M G on the cells, where M is ``half`` plus its transpose."""
        result = np.empty(self.size)
        for stack, inverse in zip(self._stacks, inverses, strict=True):
            own, places = self._own(stack)
            least, share = _SPARSE_BLOCK
            if (
                isinstance(places, slice)
                or stack.size < least
                or share * len(places) > inverse.size
            ):
                middle, whole = self._blocks(stack, half), np.empty_like(inverse)
                for run in batches(stack.size, inverse.size, 1e10):
                    whole[:, run] = inverse[:, run] @ middle @ inverse
                result[own] = whole.ravel()[places]
                continue
            block, places = np.divmod(places, stack.size**2)
            for number, one in enumerate(inverse):
                mine = np.flatnonzero(block == number)
                result[own][mine] = _sparse_sandwich(
                    one, *np.divmod(places[mine], stack.size), half[own][mine]
                )
        return result


def _sparse_sandwich(inverse: Array, rows: Array, columns: Array, half: Array) -> Array:
    """Return G M G at the places of a sparse M, which are symmetric and sorted."""
    middle = sparse.csr_array((half, (rows, columns)), inverse.shape)
    middle, result = middle + middle.T, np.empty(len(rows))
    lower = np.flatnonzero(columns <= rows)
    starts = np.searchsorted(rows[lower], np.arange(len(inverse) + 1))

    def fill(run: slice) -> None:
        images = np.ascontiguousarray((middle @ np.ascontiguousarray(inverse[:, run])).T)
        for row, image in enumerate(images, run.start):
            own = lower[starts[row] : starts[row + 1]]
            result[own] = inverse[columns[own]] @ image

    for some in track(batches(len(inverse), 1, 2048), "crossed factors"):
        parallel_map(
            fill, [slice(at, min(at + 32, some.stop)) for at in range(some.start, some.stop, 32)]
        )
    upper = np.flatnonzero(columns > rows)
    result[upper] = result[np.lexsort((rows, columns))[upper]]
    return result
