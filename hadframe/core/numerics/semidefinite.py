"""Factoring a dense positive semidefinite matrix, and probing its null space."""

import numpy as np
from scipy import linalg

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches
from hadframe.progress import track

_AT_ONCE = 4000
"""LAPACK cannot be interrupted, and takes about a second at this size."""

_PANEL = 384


def _by_panels(matrix: Array, tolerance: float, *, pivoted: bool) -> tuple[Array, Array, int]:
    """Factor a few columns at a time, and return L, the order of its rows and the rank.

    Each panel takes the rows with the largest remaining diagonals, and keeps those whose pivots
    are within a factor of 100 of the best. That reveals the rank as full pivoting does.
    """
    size, rank = len(matrix), 0
    order, remaining = np.arange(size), np.diag(matrix).copy()
    factor = np.zeros((size, size)) if pivoted else matrix.T

    def bring_forward(places: Array) -> None:
        front = np.arange(rank, rank + len(places))
        leaving, vacated = np.setdiff1d(front, places), np.setdiff1d(places, front)
        to, source = np.append(front, vacated), np.append(places, leaving)
        order[to], remaining[to], factor[to, :rank] = (
            order[source],
            remaining[source],
            factor[source, :rank],
        )

    for _ in track(range(size), "factoring", -(-size // _PANEL)):
        if rank == size or (best := remaining[rank:].max()) <= tolerance:
            break
        width = min(_PANEL, size - rank)
        if pivoted:
            bring_forward(rank + np.argsort(-remaining[rank:], kind="stable")[:width])
            tried, known = order[rank : rank + width], factor[rank : rank + width, :rank]
            corner = matrix[np.ix_(tried, tried)] - known @ known.T
            _, pivots, width, _ = linalg.lapack.dpstrf(corner, tol=max(tolerance, best / 100))
            bring_forward(rank + pivots[:width] - 1)
        own = slice(rank, rank + width)
        panel = matrix[order[own]][:, order[rank:]].T - factor[rank:, :rank] @ factor[own, :rank].T
        corner = linalg.cholesky(panel[:width], lower=True, check_finite=False)
        panel = linalg.solve_triangular(corner, panel.T, lower=True, check_finite=False).T
        factor[rank:, own] = panel
        remaining[rank:] -= np.einsum("ij,ij->i", panel, panel)
        rank += width
    return factor, order, rank


class Semidefinite:
    """A rank-revealing Cholesky factor of a matrix whose entries are at most one.

    Solutions are zero on the redundant rows. That is a generalised inverse, and every generalised
    inverse gives the same value to whatever is identified. The matrix is overwritten.

    Attributes
    ----------
    null : (nullity, size)
        A basis of the null space.
    """

    def __init__(
        self, matrix: Array, *, definite: bool = False, tolerance: float = tolerances.SINGULAR
    ) -> None:
        size = len(matrix)
        order, rank, factor = np.arange(size), size, matrix.T
        if not size or np.diag(matrix).max() <= tolerance:
            rank = 0
        elif size > _AT_ONCE:
            factor, order, rank = _by_panels(matrix, tolerance, pivoted=not definite)
        elif definite:
            factor, _ = linalg.cho_factor(factor, lower=True, overwrite_a=True, check_finite=False)
        else:
            factor, order, rank, _ = linalg.lapack.dpstrf(
                factor, tol=tolerance, lower=True, overwrite_a=True
            )
            order = order - 1
        self._size, self._kept, self.rank = size, order[:rank], int(rank)
        self._factor = np.asfortranarray(factor[:rank, :rank])
        self.null = np.zeros((size - rank, size))
        self.null[np.arange(size - rank), order[rank:]] = 1.0
        self.null[:, self._kept] = -self._substitute(factor[rank:, :rank], transposed=True)

    def invert(self, out: Array) -> None:
        """Write the generalised inverse."""
        out[:] = 0.0
        if 0 < self.rank <= _AT_ONCE:
            lower = np.tril(linalg.lapack.dpotri(self._factor, lower=True)[0])
            out[np.ix_(self._kept, self._kept)] = lower + np.tril(lower, -1).T
            return
        for run in track(batches(self._size, float(self.rank) ** 2, 1e10), "inverting"):
            out[run] = self.solve(np.eye(run.stop - run.start, self._size, run.start))

    def _substitute(self, values: Array, *, transposed: bool) -> Array:
        if not values.size:
            return values
        solved = linalg.blas.dtrsm(1.0, self._factor, values.T, lower=True, trans_a=transposed)
        return np.asarray(solved.T)

    def whiten(self, values: Array) -> Array:
        """Return L⁻¹ v for each row v, whose squared length is the inverse form of v."""
        return self._substitute(values.take(self._kept, axis=1), transposed=False)

    def solve(self, values: Array) -> Array:
        """Solve for each row of ``values``."""
        result = np.zeros((len(values), self._size))
        result[:, self._kept] = self._substitute(self.whiten(values), transposed=True)
        return result


def phases(labels: Array) -> Array:
    """Return a fixed point on the unit circle for each label, (2, labels).

    Weight each vector of an orthonormal basis by its point, and sum: that gives two probes. A
    vector is orthogonal to the whole basis if it is orthogonal to both probes, since the points
    scatter like random ones and its components cannot cancel.
    """
    angle = (labels + 1.0) ** 1.5
    return np.array([np.cos(angle), np.sin(angle)])


def null_probes(null: Array, positions: Array) -> Array:
    """Fold a null basis on the rows at ``positions`` into two probes on the same rows."""
    orthonormal = np.linalg.qr(null.T)[0].T
    # The offset by halves keeps these phases apart from those that whole rows are given.
    return np.asarray(phases(np.arange(len(null)) + 0.5 + positions[0]) @ orthonormal)
