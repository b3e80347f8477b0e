"""Absorbed factors beside the largest, kept sparse.

With D the largest factor's vectors and F the others', their part of the hat matrix is F̃ G F̃',
where F̃ = (I − D'D) F and G is a generalised inverse of S = F̃'F̃. Projecting needs only products with
S. Leverages, and products with T, need G, but only on the pairs of levels that share a group.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from hadframe import limits
from hadframe.caching import lazy
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.numerics.conjugate import least_residual
from hadframe.core.numerics.semidefinite import Semidefinite
from hadframe.core.projection.level_pairs import LevelPairs
from hadframe.core.projection.local_basis import LocalBasis
from hadframe.errors import ConvergenceError, LimitError

_PATIENT = 300
"""Steps of the iteration after which inverting S is the better way, where it is in reach."""


def _components(links: Any) -> tuple[int, Array]:
    """Count the connected parts of a sparse (a, b) matrix, and number those of its columns."""
    rows, columns = links.shape
    starts = np.append(links.indptr, np.full(columns, links.nnz))
    graph = sparse.csr_matrix(
        (np.ones(links.nnz), links.indices + rows, starts), (rows + columns,) * 2
    )
    count, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)
    return int(count), labels[rows:]


def _links(first: Array, second: Array) -> Any:
    return sparse.csr_array((np.ones(len(first), bool), (first, second)))


class Crossed:
    """The projection on some further factors, after the largest one."""

    def __init__(self, main: LocalBasis, others: Sequence[LocalBasis]) -> None:
        self._main, self._others = main, others
        self.matrix = sparse.csr_array(sparse.hstack([one.matrix for one in others]))
        self.size = int(self.matrix.shape[1])
        self._overlap = sparse.csr_array(main.matrix.T @ self.matrix)
        self._own = None if len(others) == 1 else sparse.csr_array(self.matrix.T @ self.matrix)
        diagonal = np.concatenate([one.live.ravel() for one in others]).astype(float)
        diagonal -= np.bincount(self._overlap.indices, self._overlap.data**2, self.size)
        self._diagonal = diagonal * (diagonal > tolerances.DISCONNECTED)
        self.is_inverted = False

    @property
    def invertible(self) -> bool:
        """Whether S is small enough to invert."""
        return self.size <= limits.MAX_CROSSED_LEVELS

    def _times(self, values: Array) -> Array:
        own = values.T if self._own is None else self._own @ values.T
        return np.asarray(own - self._overlap.T @ (self._overlap @ values.T)).T

    def _solve(self, right: Array, sizes: Array) -> Array:
        """Solve S x = b for (levels, m) vectors, made from vectors of these lengths."""
        if not self.is_inverted:
            steps = _PATIENT if self.invertible else 100 * _PATIENT
            found = least_residual(
                self._times, self._diagonal, right.T, tolerances.SOLVE, sizes, steps, flat=0.0
            )
            if found.converged:
                return found.solution.T
            if not self.invertible:
                raise ConvergenceError(
                    "The absorbed factors are so weakly connected that their effects could not be "
                    "found. Absorb fewer, or keep the rows of well connected levels."
                )
        pairs, order = self._entries.pairs, self._entries.order
        solved = np.empty_like(right)
        solved[order] = pairs.apply(self._inverse, right[order])
        return solved

    def project(self, residual: Array) -> Array:
        """Project (n, m) vectors that are orthogonal to the largest factor."""
        sizes = np.sqrt(np.einsum("nm,nm->m", residual, residual))
        fitted = self.matrix @ self._solve(self.matrix.T @ residual, sizes)
        fitted -= self._main.project(fitted)
        return np.asarray(fitted)

    @property
    def _plain(self) -> bool:
        return (
            len(self._others) == len(self._others[0].directions) == len(self._main.directions) == 1
        )

    @lazy
    def rank(self) -> int:
        """The dimension that these factors add.

        For two plain factors it is the levels less the connected components. For more, past the
        limit of levels, only the redundancies between two factors at a time are found.
        """
        if self._plain:
            return self.size - _components(self._overlap)[0]
        if self.invertible:
            ranks = (
                one.rank if isinstance(one, Semidefinite) else one.any(axis=1).sum()
                for one in self._factors
            )
            return int(sum(ranks))
        rank, known = 0, [self._main]
        for one in self._others:
            shared = max(_components(_links(other.codes, one.codes))[0] for other in known)
            rank += int(one.live.sum()) - shared
            known.append(one)
        return rank

    @lazy
    def _entries(self) -> _Entries:
        if not self.invertible:
            raise LimitError(
                f"The absorbed factors other than the largest have {self.size:,} levels, past the "
                f"limit of {limits.MAX_CROSSED_LEVELS:,} for methods that need leverages. Use "
                "'hc1', 'hc0' or 'classical' for independent rows, 'cr1' or 'cr0' with cluster=, "
                "or 'newey-west' with serial=."
            )
        return _Entries(self._main, self.matrix)

    @property
    def _factors(self) -> list[Semidefinite | Array]:
        entries = self._entries
        return entries.pairs.factor(entries.half(np.ones(len(self._main.codes)))[0])

    @lazy
    def _inverse(self) -> list[Array]:
        inverse = self._entries.pairs.invert(self._factors)
        self.is_inverted = True
        return inverse

    @lazy
    def _on_cells(self) -> tuple[Array, Any]:
        cells = self._entries.pairs.on_cells(self._inverse)
        return cells, self._entries.pairs.operator(cells)

    @lazy
    def leverage(self) -> Array:
        """The diagonal of F̃ G F̃'."""
        entries, (cells, operator) = self._entries, self._on_cells
        images = np.array([entries.pairs.times(operator, one) for one in entries.overlap])
        leverage = entries.diagonal(cells, -images, -images)
        if abs(leverage.sum() - self.rank) > 0.01:
            raise ConvergenceError(
                "The absorbed factors are too weakly connected for their leverages to be found. "
                "Use 'hc1', or weights of less extreme sizes."
            )
        return leverage

    def squared_product(self, values: Array) -> Array:
        """Return the terms of diag(P V P) that have this projection on one side or on both.

        The other side is the largest factor's. The result is for one vector v.
        """
        entries, pairs = self._entries, self._entries.pairs
        half, across = entries.half(values)
        cells = pairs.sandwich(self._inverse, half)
        operator = pairs.operator(cells)
        mixed = np.array([pairs.times(self._on_cells[1], one) for one in across])
        both = mixed - np.array([pairs.times(operator, one) for one in entries.overlap])
        return entries.diagonal(cells, both, both + mixed)


class _Entries:
    """The levels that occur in each group, and where each row's own are among them.

    Attributes
    ----------
    order
        The levels, with each connected component together and the smallest first.
    overlap : (b, entries)
        D F.
    """

    def __init__(self, main: LocalBasis, matrix: Any) -> None:
        nobs, size = matrix.shape
        levels, self._values = (one.reshape(nobs, -1).T for one in (matrix.indices, matrix.data))
        labels = _components(_links(np.tile(main.codes, len(levels)), levels.ravel()))[1]
        labels = np.unique(labels, return_inverse=True)[1]
        sizes = np.bincount(labels)
        self.order = np.lexsort((labels, sizes[labels]))
        levels = np.argsort(self.order)[levels]
        keys, own = np.unique(main.codes * size + levels, return_inverse=True)
        self._main, self._own, self._groups = main, own.reshape(levels.shape), keys // size
        self.pairs = LevelPairs(self._groups, keys % size, np.sort(sizes))
        self._cells = [
            (one * other, self.pairs.cell(a, b))
            for (one, a), (other, b) in itertools.product(
                zip(self._values, levels, strict=True), repeat=2
            )
        ]
        self.overlap = self._sums(np.ones(nobs))

    def _sums(self, values: Array) -> Array:
        """Return D V F."""
        own, count = self._own.ravel(), len(self._groups)
        return np.array(
            [
                np.bincount(own, (self._values * (values * one)).ravel(), count)
                for one in self._main.directions
            ]
        )

    def half(self, values: Array) -> tuple[Array, Array]:
        """Return a matrix that, with its transpose, sums to F̃'V F̃; and D V F̃."""
        main, sums = self._main, self._sums(values)
        across = sums.copy()
        for (a, one), (b, other) in itertools.product(enumerate(main.directions), repeat=2):
            across[a] -= main.sum(values * one * other)[self._groups] * self.overlap[b]
        half = sum(
            np.bincount(cells, values * products, self.pairs.size)
            for products, cells in self._cells
        )
        for one, other in zip(sums + across, self.overlap, strict=True):
            half = half - self.pairs.moments(one, other)
        return np.asarray(half / 2), across

    def diagonal(self, cells: Array, by_row: Array, by_group: Array) -> Array:
        """Return diag(F H F' + 2 D'Y F' − D'Z F'D'D), for H on cells and Y, Z on entries."""
        main = self._main
        result = sum(products * cells[own] for products, own in self._cells)
        for direction, one, other in zip(main.directions, by_row, by_group, strict=True):
            inside = 2 * (self._values * one[self._own]).sum(axis=0)
            for second, overlap in zip(main.directions, self.overlap, strict=True):
                inside -= (
                    second * np.bincount(self._groups, other * overlap, main.count)[main.codes]
                )
            result = result + direction * inside
        return np.asarray(result)
