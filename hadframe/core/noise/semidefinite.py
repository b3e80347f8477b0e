"""Factoring a dense positive semidefinite matrix, and probing its null space."""

import numpy as np
from scipy import linalg

from hadframe.core import tolerances
from hadframe.core.arrays import Array


class Semidefinite:
    """A rank-revealing Cholesky factor of a matrix whose entries are at most one.

    Solutions are zero on the redundant rows. That is a generalised inverse, and every generalised
    inverse gives the same value to whatever is identified. The matrix is overwritten.

    Attributes
    ----------
    null : (nullity, size)
        A basis of the null space.
    """

    def __init__(self, matrix: Array, *, definite: bool = False) -> None:
        size = len(matrix)
        order, rank, factor = np.arange(size), size, matrix.T
        if not size or np.diag(matrix).max() <= tolerances.SINGULAR:
            rank = 0
        elif definite:
            factor, _ = linalg.cho_factor(factor, lower=True, overwrite_a=True, check_finite=False)
        else:
            factor, order, rank, _ = linalg.lapack.dpstrf(
                factor, tol=tolerances.SINGULAR, lower=True, overwrite_a=True
            )
            order = order - 1
        self._size, self._kept = size, order[:rank]
        self._factor = np.asfortranarray(factor[:rank, :rank])
        self.null = np.zeros((size - rank, size))
        self.null[np.arange(size - rank), order[rank:]] = 1.0
        self.null[:, self._kept] = -self._substitute(factor[rank:, :rank], transposed=True)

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
