"""A few orthonormal vectors in each group: its mean, and its own slopes."""

from typing import Any

import numpy as np
from scipy import sparse

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.utils.caching import lazy


class LocalBasis:
    """b columns, orthonormalised within each of G groups. The rows may be in any order.

    Attributes
    ----------
    codes : (n,)
        The group of each row, from 0 to ``count`` − 1.
    directions : (b, n)
        The vectors. One that earlier ones span in a group is zero there.
    triangle : (G, b, b)
        R, with columns = R' directions in each group.
    """

    def __init__(self, codes: Array, columns: Array) -> None:
        """Run Gram–Schmidt on the (b, n) columns, in place and in all groups at once."""
        self.codes = codes
        self.count = int(codes.max()) + 1
        self.directions = columns
        self.triangle = np.zeros((self.count, len(columns), len(columns)))
        for place, column in enumerate(columns):
            length = self._lengths(column)
            negligible = tolerances.CANCELLED_IN_GROUP * length
            if place > 0:
                self._remove(place, range(1))
                if place > 1:
                    # As for a whole design, aliasing is judged against the centred length.
                    spread = self._lengths(column)
                    negligible = np.maximum(negligible, tolerances.ALIASED * spread)
                    self._remove(place, range(1, place))
                # A second sweep clears the rounding of the first.
                self._remove(place, range(place))
                length = self._lengths(column)
            length[length <= negligible] = 0.0
            self.triangle[:, place, place] = length
            column *= ratio(1.0, length)[codes]

    def _lengths(self, column: Array) -> Array:
        """Return the length of an (n,) column within each group, (G,)."""
        return np.asarray(np.sqrt(self.sum(column**2)))

    def _remove(self, place: int, earlier_places: range) -> None:
        """Subtract from a column its projections on earlier directions, and record them in R."""
        column = self.directions[place]
        for earlier in earlier_places:
            direction = self.directions[earlier]
            coordinate = self.sum(column * direction)
            column -= coordinate[self.codes] * direction
            self.triangle[:, earlier, place] += coordinate

    def sum(self, values: Array) -> Array:
        """Sum one vector over each group."""
        return np.bincount(self.codes, values, self.count)

    @property
    def live(self) -> Array:
        """(b, G): which vectors are not zero."""
        return np.asarray(np.diagonal(self.triangle, axis1=1, axis2=2).T > 0)

    def by_group(self, vectors: Array) -> Any:
        """Spread (a, n) vectors over the groups, as a sparse (n, a G) matrix."""
        n_vectors, nobs = vectors.shape
        columns = (self.codes[:, None] + self.count * np.arange(n_vectors)).ravel()
        row_starts = n_vectors * np.arange(nobs + 1)
        shape = nobs, n_vectors * self.count
        return sparse.csr_array((vectors.T.ravel(), columns, row_starts), shape)

    @lazy
    def matrix(self) -> Any:
        """D', as a sparse (n, b G) matrix."""
        return self.by_group(self.directions)

    def project(self, values: Array) -> Array:
        """Return D'D v for (n, m) vectors v: their projection on the groups' vectors."""
        return np.asarray(self.matrix @ (self.matrix.T @ values))
