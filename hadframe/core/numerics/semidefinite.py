"""Factoring a dense positive semidefinite matrix, and probing its null space."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches
from hadframe.utils.progress import track

_AT_ONCE = 4000
"""LAPACK cannot be interrupted, and takes about a second at this size."""

_PANEL = 384
"""The columns of a larger matrix that are factored in one step."""


class _Cholesky(NamedTuple):
    """A = L L', once the rows and columns of A are put in ``order``.

    L is the lower triangle of the first ``rank`` columns of ``lower``. Its other entries are junk.
    """

    lower: Array
    order: Array
    rank: int


class _PanelFactoring:
    """Factors a matrix a few columns at a time, so that the work can be interrupted.

    With pivoting, each panel is chosen among the rows with the largest remaining diagonals.
    Without it, the factor overwrites the matrix.
    """

    def __init__(self, matrix: Array, tolerance: float, *, pivoted: bool) -> None:
        self._matrix = matrix
        self._tolerance = tolerance
        self._pivoted = pivoted
        self._rank = 0
        self._order = np.arange(len(matrix))
        self._remaining = np.diag(matrix).copy()  # the diagonal of A − L L'
        self._lower = np.zeros(matrix.shape) if pivoted else matrix.T

    def run(self) -> _Cholesky:
        """Add panels until no pivot above the tolerance remains."""
        size = len(self._matrix)
        for _ in track(range(size), "factoring", math.ceil(size / _PANEL)):
            if self._rank == size:
                break
            best_pivot = self._remaining[self._rank :].max()
            if best_pivot <= self._tolerance:
                break
            width = min(_PANEL, size - self._rank)
            if self._pivoted:
                width = self._choose_pivots(width, best_pivot)
            self._add_panel(width)
        return _Cholesky(self._lower, self._order, self._rank)

    def _choose_pivots(self, most: int, best_pivot: float) -> int:
        """Put the next rows in the order of their pivots, and return how many are large enough."""
        rank = self._rank
        largest_first = np.argsort(-self._remaining[rank:], kind="stable")
        self._bring_forward(rank + largest_first[:most])

        candidates = self._order[rank : rank + most]
        known = self._lower[rank : rank + most, :rank]
        corner = self._matrix[np.ix_(candidates, candidates)] - known @ known.T
        least_pivot = max(self._tolerance, best_pivot / tolerances.PIVOT_SPREAD)
        _, pivots, width, _ = linalg.lapack.dpstrf(corner, tol=least_pivot)
        self._bring_forward(rank + pivots[:width] - 1)  # LAPACK counts from one
        return int(width)

    def _bring_forward(self, places: Array) -> None:
        """Make the rows at ``places`` the next to be factored, by swapping them with others."""
        rank = self._rank
        front = np.arange(rank, rank + len(places))
        displaced = np.setdiff1d(front, places)
        vacated = np.setdiff1d(places, front)
        source = np.append(places, displaced)
        destination = np.append(front, vacated)
        self._order[destination] = self._order[source]
        self._remaining[destination] = self._remaining[source]
        self._lower[destination, :rank] = self._lower[source, :rank]

    def _add_panel(self, width: int) -> None:
        """Work out the next columns of L: those of A − L L', over the factor of their top block."""
        rank = self._rank
        lower = self._lower
        columns = slice(rank, rank + width)
        panel = (
            self._matrix[self._order[columns]][:, self._order[rank:]].T
            - lower[rank:, :rank] @ lower[columns, :rank].T
        )
        corner = linalg.cholesky(panel[:width], lower=True, check_finite=False)
        panel = linalg.solve_triangular(corner, panel.T, lower=True, check_finite=False).T
        lower[rank:, columns] = panel
        self._remaining[rank:] -= np.einsum("ij,ij->i", panel, panel)
        self._rank += width


def _cholesky(matrix: Array, tolerance: float, *, definite: bool) -> _Cholesky:
    """Factor a symmetric matrix in the way that suits its size, with pivots unless it is definite.

    LAPACK is given the transpose, which is the same matrix in Fortran's order, to spare a copy.
    """
    size = len(matrix)
    if not size or np.diag(matrix).max() <= tolerance:
        return _Cholesky(matrix.T, np.arange(size), rank=0)
    if size > _AT_ONCE:
        return _PanelFactoring(matrix, tolerance, pivoted=not definite).run()
    if definite:
        lower, _ = linalg.cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        return _Cholesky(lower, np.arange(size), rank=size)
    lower, pivots, rank, _ = linalg.lapack.dpstrf(
        matrix.T, tol=tolerance, lower=True, overwrite_a=True
    )
    return _Cholesky(lower, pivots - 1, int(rank))  # LAPACK counts from one


class Semidefinite:
    """A rank-revealing Cholesky factor of a matrix whose entries are at most one.

    Solutions are zero on the redundant rows. That is a generalised inverse, and every generalised
    inverse gives the same value to whatever is identified. The matrix is overwritten.

    Attributes
    ----------
    rank
        The number of pivots above the tolerance.
    null : (nullity, size)
        A basis of the null space.
    """

    def __init__(
        self, matrix: Array, *, definite: bool = False, tolerance: float = tolerances.SINGULAR
    ) -> None:
        cholesky = _cholesky(matrix, tolerance, definite=definite)
        rank = cholesky.rank
        self.rank = rank
        self._size = len(matrix)
        self._kept = cholesky.order[:rank]
        self._factor = np.asfortranarray(cholesky.lower[:rank, :rank])

        # With L = [L₁; L₂] for the kept and the redundant rows, the null basis is [−L₂ L₁⁻¹, I].
        redundant = cholesky.order[rank:]
        self.null = np.zeros((len(redundant), self._size))
        self.null[np.arange(len(redundant)), redundant] = 1.0
        self.null[:, self._kept] = -self._substitute(cholesky.lower[rank:, :rank], transposed=True)

    def invert(self, out: Array) -> None:
        """Write the generalised inverse into ``out``, (size, size)."""
        out[:] = 0.0
        if 0 < self.rank <= _AT_ONCE:
            lower, _ = linalg.lapack.dpotri(self._factor, lower=True)
            lower = np.tril(lower)
            out[np.ix_(self._kept, self._kept)] = lower + np.tril(lower, -1).T
            return
        for run in track(batches(self._size, float(self.rank) ** 2, 1e10), "inverting"):
            out[run] = self.solve(np.eye(run.stop - run.start, self._size, k=run.start))

    def _substitute(self, values: Array, *, transposed: bool) -> Array:
        """Return L⁻¹ v, or L'⁻¹ v if ``transposed``, for each row v of (m, rank) values."""
        if not values.size:
            return values
        solved = linalg.blas.dtrsm(1.0, self._factor, values.T, lower=True, trans_a=transposed)
        return np.asarray(solved.T)

    def whiten(self, values: Array) -> Array:
        """Return L⁻¹ v, whose squared length is v'A⁺v: (m, size) gives (m, rank)."""
        return self._substitute(values.take(self._kept, axis=1), transposed=False)

    def solve(self, values: Array) -> Array:
        """Return A⁺ v for each row v of (m, size) values."""
        solutions = np.zeros((len(values), self._size))
        solutions[:, self._kept] = self._substitute(self.whiten(values), transposed=True)
        return solutions


def phases(labels: Array) -> Array:
    """Return a fixed point on the unit circle for each label, (2, labels).

    Weight each vector of an orthonormal basis by its point, and sum: that gives two probes. A
    vector is orthogonal to the whole basis if it is orthogonal to both probes, since the points
    scatter like random ones and its components cannot cancel.
    """
    angle = (labels + 1.0) ** 1.5
    return np.array([np.cos(angle), np.sin(angle)])


def leaks(probed: Array, size: Array | float = 1.0) -> Array:
    """Say where the products with the two probes, (2, ...), show a part in the null space."""
    first, second = probed
    return np.asarray(np.hypot(first, second) > tolerances.IDENTIFIED * size)


def null_probes(null: Array, positions: Array) -> Array:
    """Fold a (nullity, r) null basis on the r rows at ``positions`` into two probes, (2, r)."""
    orthonormal, _ = np.linalg.qr(null.T)
    # The offset by halves keeps these phases apart from those that whole rows are given.
    labels = np.arange(len(null)) + 0.5 + positions[0]
    return np.asarray(phases(labels) @ orthonormal.T)
