"""A few orthonormal vectors in each group: its mean, and its own slopes."""

from typing import Any

import numpy as np
from scipy import sparse

from hadframe.caching import lazy
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio


class LocalBasis:
    """b columns, orthonormalised within each of G groups. The rows may be in any order.

    Attributes
    ----------
    directions : (b, n)
        The vectors. One that earlier ones span in a group is zero there.
    triangle : (G, b, b)
        R, with columns = R' directions in each group.
    """

    def __init__(self, codes: Array, columns: Array) -> None:
        self.codes, self.count, self.directions = codes, int(codes.max()) + 1, columns
        self.triangle = np.zeros((self.count, len(columns), len(columns)))
        self.lengths = np.sqrt([self.sum(column**2) for column in columns])
        for place, column in enumerate(columns):
            spread = self.lengths[place]
            for sweep in range(2 * (place > 0)):
                for earlier, direction in enumerate(columns[:place]):
                    share = self.sum(column * direction)
                    column -= share[codes] * direction
                    self.triangle[:, earlier, place] += share
                    if not sweep and not earlier and place > 1:
                        spread = np.sqrt(self.sum(column**2))
            own = np.sqrt(self.sum(column**2)) if place else spread
            negligible = 100 * tolerances.CANCELLED * self.lengths[place]
            own = own * (own > np.maximum(negligible, tolerances.ALIASED * spread * (place > 1)))
            self.triangle[:, place, place] = own
            column *= ratio(1.0, own)[codes]

    def sum(self, values: Array) -> Array:
        """Sum one vector over each group."""
        return np.bincount(self.codes, values, self.count)

    @property
    def live(self) -> Array:
        """(b, G): which vectors are not zero."""
        return np.asarray(np.diagonal(self.triangle, axis1=1, axis2=2).T > 0)

    def by_group(self, vectors: Array) -> Any:
        """Spread (a, n) vectors over the groups, as a sparse (n, a G) matrix."""
        count, nobs = vectors.shape
        columns = (self.codes[:, None] + self.count * np.arange(count)).ravel()
        starts = np.arange(0, count * nobs + 1, max(count, 1)) if count else np.zeros(nobs + 1, int)
        return sparse.csr_array((vectors.T.ravel(), columns, starts), (nobs, count * self.count))

    @lazy
    def matrix(self) -> Any:
        """D', as a sparse (n, b G) matrix."""
        return self.by_group(self.directions)

    def project(self, values: Array) -> Array:
        """Project (n, m) vectors on the groups' own vectors."""
        return np.asarray(self.matrix @ (self.matrix.T @ values))
