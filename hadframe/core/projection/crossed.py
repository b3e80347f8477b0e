"""Absorbed factors beside the largest, kept sparse.

With D the largest factor's vectors and F the others', their part of the hat matrix is F̃ G F̃',
where F̃ = (I − D'D) F and G is a generalised inverse of S = F̃'F̃. Projecting needs only products with
S. Leverages, and products with T, need G, but only on the pairs of levels that share a group.

The largest factor has *groups*, each with b vectors, and the others have *levels*, one for each
column of F. ``level_pairs`` defines *entries* and *cells*.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import sparse

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.numerics.conjugate import least_residual
from hadframe.core.projection.level_pairs import Factorisation, LevelPairs, rank_of
from hadframe.core.projection.local_basis import LocalBasis
from hadframe.errors import ConvergenceError, LimitError
from hadframe.utils import limits
from hadframe.utils.caching import lazy

_PATIENT = 300
"""Steps of the iteration after which inverting S is the better way, where it is in reach."""

_MOST_STEPS = 100 * _PATIENT
"""Steps after which the iteration gives up, where S is too large to invert."""


class _Components(NamedTuple):
    """The number of connected components of a bipartite graph, and that of each column."""

    number: int
    of_column: Array


def _components(links: Any) -> _Components:
    """Find the components of the graph in which a sparse matrix links its rows to its columns."""
    rows, columns = links.shape
    n_nodes = rows + columns
    starts = np.append(links.indptr, np.full(columns, links.nnz))
    graph = sparse.csr_matrix(
        (np.ones(links.nnz), links.indices + rows, starts), (n_nodes, n_nodes)
    )
    count, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)
    return _Components(int(count), labels[rows:])


def _links(first: Array, second: Array) -> Any:
    """Return the sparse matrix that is true at each pair of codes that occurs."""
    return sparse.csr_array((np.ones(len(first), bool), (first, second)))


def connected_sets(first: Array, second: Array) -> _Components:
    """Count the sets of levels that rows link, and give the set of each level of the second."""
    return _components(_links(first, second))


class _OnCells(NamedTuple):
    """A symmetric matrix over the levels: its values on the cells, and its ``operator``."""

    values: Array
    operator: Any


class Crossed:
    """The projection C = F̃ G F̃' on some further factors, after the largest one.

    Attributes
    ----------
    matrix : sparse (n, levels)
        F.
    size
        The number of levels.
    is_inverted
        Whether G has been computed.
    """

    def __init__(self, main: LocalBasis, others: Sequence[LocalBasis]) -> None:
        self._main = main
        self._others = others
        self.matrix = sparse.csr_array(sparse.hstack([factor.matrix for factor in others]))
        self.size = int(self.matrix.shape[1])
        self.is_inverted = False
        # S = F'F − (D F)'(D F). A single factor's vectors are orthonormal, so need no F'F.
        self._overlap = sparse.csr_array(main.matrix.T @ self.matrix)
        self._gram = None if len(others) == 1 else sparse.csr_array(self.matrix.T @ self.matrix)
        diagonal = np.concatenate([factor.live.ravel() for factor in others]).astype(float)
        diagonal -= np.bincount(self._overlap.indices, self._overlap.data**2, self.size)
        self._diagonal = np.where(diagonal > tolerances.DISCONNECTED, diagonal, 0.0)

    @property
    def invertible(self) -> bool:
        """Whether S is small enough to invert."""
        return self.size <= limits.MAX_CROSSED_LEVELS

    def _times(self, values: Array) -> Array:
        """Return S x = F'F x − (D F)'(D F) x, for (m, levels) vectors x."""
        overall = values.T if self._gram is None else self._gram @ values.T
        return np.asarray(overall - self._overlap.T @ (self._overlap @ values.T)).T

    def _solve(self, right: Array, lengths: Array) -> Array:
        """Solve S x = b for (levels, m) vectors b = F'v, where the v have these (m,) lengths."""
        if not self.is_inverted:
            steps = _PATIENT if self.invertible else _MOST_STEPS
            iteration = least_residual(
                self._times, self._diagonal, right.T, tolerances.SOLVE, lengths, steps, flat=0.0
            )
            if iteration.converged:
                return iteration.solution.T
            if not self.invertible:
                raise ConvergenceError(
                    "The absorbed factors are so weakly connected that their effects could not be "
                    "found. Absorb fewer, or keep the rows of well connected levels."
                )
        order = self._entries.order
        solved = np.empty_like(right)
        solved[order] = self._entries.pairs.apply(self._inverse, right[order])
        return solved

    def coordinates(self, residual: Array) -> Array:
        """Return G F'v, (levels, m), for (n, m) vectors v that are orthogonal to D."""
        lengths = np.sqrt(np.einsum("nm,nm->m", residual, residual))
        return self._solve(self.matrix.T @ residual, lengths)

    def project(self, residual: Array) -> Array:
        """Return C v = (I − D'D) F G F'v, for (n, m) vectors v that are orthogonal to D."""
        fitted = self.matrix @ self.coordinates(residual)
        fitted -= self._main.project(fitted)
        return np.asarray(fitted)

    @property
    def _are_two_plain_factors(self) -> bool:
        """Whether there are two factors in all, and neither has slopes."""
        factors = [self._main, *self._others]
        return len(factors) == 2 and all(len(factor.directions) == 1 for factor in factors)

    @lazy
    def rank(self) -> int:
        """The dimension that these factors add.

        For two plain factors it is the levels less the connected components. For more, past the
        limit of levels, only the redundancies between two factors at a time are found.
        """
        if self._are_two_plain_factors:
            return self.size - _components(self._overlap).number
        if self.invertible:
            return sum(map(rank_of, self._factor()))
        rank = 0
        earlier = [self._main]
        for factor in self._others:
            redundant = max(connected_sets(other.codes, factor.codes).number for other in earlier)
            rank += int(factor.live.sum()) - redundant
            earlier.append(factor)
        return rank

    @lazy
    def _entries(self) -> _Entries:
        if not self.invertible:
            cure = limits.cheaper_method(
                "Use 'hc1', 'hc0' or 'classical' for independent rows, 'cr1' or 'cr0' with "
                "cluster=, or 'newey-west' with serial="
            )
            raise LimitError(
                f"The absorbed factors other than the largest have {self.size:,} levels, past the "
                f"limit of {limits.MAX_CROSSED_LEVELS:,} for methods that need leverages. {cure}."
            )
        return _Entries(self._main, self.matrix)

    def _factor(self) -> list[Factorisation]:
        """Factor S, which is F̃'V F̃ at V = I. The factors are large, so are not kept."""
        half = self._entries.moments(np.ones(len(self._main.codes))).half
        return self._entries.pairs.factor(half)

    @lazy
    def _inverse(self) -> list[Array]:
        """G, by blocks."""
        inverse = self._entries.pairs.invert(self._factor())
        self.is_inverted = True
        return inverse

    @lazy
    def _inverse_on_cells(self) -> _OnCells:
        return self._on_cells(self._entries.pairs.on_cells(self._inverse))

    def _on_cells(self, values: Array) -> _OnCells:
        return _OnCells(values, self._entries.pairs.operator(values))

    def _images(self, vectors: Array, matrix: _OnCells) -> Array:
        """Multiply (b, entries) vectors by a matrix over the levels."""
        pairs = self._entries.pairs
        return np.array([pairs.times(matrix.operator, vector) for vector in vectors])

    @lazy
    def leverage(self) -> Array:
        """diag(C), (n,). With A = D F G, it is diag(F G F' − 2 D'A F' + D'A F'D'D)."""
        entries = self._entries
        inverse = self._inverse_on_cells
        images = self._images(entries.overlap, inverse)
        leverage = entries.diagonal(inverse.values, -images, -images)
        if abs(leverage.sum() - self.rank) > tolerances.LEVERAGE_SUM_ERROR:
            raise ConvergenceError(
                "The absorbed factors are too weakly connected for their leverages to be found. "
                "Use 'hc1', or weights of less extreme sizes."
            )
        return leverage

    def squared_product(self, values: Array) -> Array:
        """Return diag(C V C + 2 D'D V C), (n,), where V = diag(v) for one (n,) vector v.

        These are the terms of diag(P V P) that have C on one side, and C or D'D on the other.
        With H = G F̃'V F̃ G and B = D V F̃ G, they are diag(F̃ H F̃' + 2 D'B F̃'). Writing F̃ out
        gives the form of ``_Entries.diagonal``, with Y = B − D F H and Z = Y + B.
        """
        entries = self._entries
        moments = entries.moments(values)
        sandwich = self._on_cells(entries.pairs.sandwich(self._inverse, moments.half))
        mixed = self._images(moments.across, self._inverse_on_cells)
        by_row = mixed - self._images(entries.overlap, sandwich)
        return entries.diagonal(sandwich.values, by_row, by_row + mixed)


class _ProductsInRows(NamedTuple):
    """For two of the nonzeros that each row has in F: their (n,) products, and their (n,) cells."""

    products: Array
    cells: Array


class _LevelMoments(NamedTuple):
    """Sums over the rows, weighted by V = diag(v).

    Attributes
    ----------
    half : (cells,)
        A matrix that, with its transpose, sums to F̃'V F̃.
    across : (b, entries)
        D V F̃.
    """

    half: Array
    across: Array


class _Entries:
    """The levels that occur in each group, and where each row's levels are among them.

    Every row of F has the same number r of nonzeros, so its values and levels are (r, n) arrays.

    Attributes
    ----------
    order
        The levels, with each connected component together and the smallest first.
    overlap : (b, entries)
        D F.
    """

    def __init__(self, main: LocalBasis, matrix: Any) -> None:
        nobs, n_levels = matrix.shape
        self._main = main
        self._values = matrix.data.reshape(nobs, -1).T
        levels = matrix.indices.reshape(nobs, -1).T

        component = _components(_links(np.tile(main.codes, len(levels)), levels.ravel())).of_column
        _, component = np.unique(component, return_inverse=True)
        component_sizes = np.bincount(component)
        self.order = np.lexsort((component, component_sizes[component]))
        levels = np.argsort(self.order)[levels]

        keys, entry_of_value = np.unique(main.codes * n_levels + levels, return_inverse=True)
        self._entry_of_value = entry_of_value.reshape(levels.shape)
        self._group_of_entry = keys // n_levels
        self.pairs = LevelPairs(self._group_of_entry, keys % n_levels, np.sort(component_sizes))
        self._in_rows = [
            _ProductsInRows(
                self._values[first] * self._values[second],
                self.pairs.cell(levels[first], levels[second]),
            )
            for first, second in itertools.product(range(len(levels)), repeat=2)
        ]
        self.overlap = self._sums(np.ones(nobs))

    def _sums(self, values: Array) -> Array:
        """Return D V F, (b, entries)."""
        entries = self._entry_of_value.ravel()
        n_entries = len(self._group_of_entry)
        return np.array(
            [
                np.bincount(entries, (self._values * (values * direction)).ravel(), n_entries)
                for direction in self._main.directions
            ]
        )

    def moments(self, values: Array) -> _LevelMoments:
        """Return the sums that an (n,) vector v weights.

        D V F̃ = D V F − (D V D')(D F), and F̃'V F̃ is the symmetric part of
        F'V F − (D V F + D V F̃)'(D F).
        """
        main = self._main
        sums = self._sums(values)
        across = sums.copy()
        for across_row, left in zip(across, main.directions, strict=True):
            for right, overlap in zip(main.directions, self.overlap, strict=True):
                within_group = main.sum(values * left * right)
                across_row -= within_group[self._group_of_entry] * overlap
        total = sum(
            np.bincount(pair.cells, values * pair.products, self.pairs.n_cells)
            for pair in self._in_rows
        )
        for combined, overlap in zip(sums + across, self.overlap, strict=True):
            total = total - self.pairs.moments(combined, overlap)
        return _LevelMoments(np.asarray(total / 2), across)

    def diagonal(self, on_cells: Array, by_row: Array, by_group: Array) -> Array:
        """Return diag(F H F' + 2 D'Y F' − D'Z F'D'D), (n,).

        Parameters
        ----------
        on_cells : (cells,)
            H.
        by_row, by_group : (b, entries)
            Y and Z.
        """
        main = self._main
        result = sum(pair.products * on_cells[pair.cells] for pair in self._in_rows)
        for left, y_row, z_row in zip(main.directions, by_row, by_group, strict=True):
            terms = 2 * (self._values * y_row[self._entry_of_value]).sum(axis=0)
            for right, overlap in zip(main.directions, self.overlap, strict=True):
                within_group = np.bincount(self._group_of_entry, z_row * overlap, main.count)
                terms -= right * within_group[main.codes]
            result = result + left * terms
        return np.asarray(result)
