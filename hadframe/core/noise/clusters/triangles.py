"""Symmetric matrices as vectors, so that a linear map between them is an ordinary matrix."""

import numpy as np

from hadframe.core.numerics.arrays import Array


class UpperTriangle:
    """Packs symmetric K×K matrices into the ``size`` = K(K + 1)/2 entries of the upper triangle.

    Entries off the diagonal are multiplied by √2, so that pack(A)·pack(B) = tr(A B).
    """

    def __init__(self, width: int) -> None:
        self._width = width
        self._rows, self._columns = np.triu_indices(width)
        self._scale = np.where(self._rows == self._columns, 1.0, np.sqrt(2.0))
        self.size = len(self._rows)

    def pack(self, matrices: Array) -> Array:
        """Turn symmetric (a, K, K) matrices into (a, size) vectors."""
        return np.asarray(matrices[:, self._rows, self._columns] * self._scale)

    def unpack(self, packed: Array) -> Array:
        """Turn (a, size) vectors into symmetric (a, K, K) matrices."""
        matrices = np.empty((len(packed), self._width, self._width))
        matrices[:, self._rows, self._columns] = packed / self._scale
        matrices[:, self._columns, self._rows] = matrices[:, self._rows, self._columns]
        return matrices

    def pack_outer(self, left: Array, right: Array) -> Array:
        """Return (x y' + y x') / 2 packed, (a, size), for (a, K) vectors x and y."""
        packed = left[:, self._rows] * right[:, self._columns]
        packed += left[:, self._columns] * right[:, self._rows]
        return np.asarray(packed * (self._scale / 2))

    def operator(self, moments: Array) -> Array:
        """Return the (size, size) matrix that maps M to Σ d x x'M y y', both packed.

        ``moments`` holds Σ d xₐx_c y_b y_d, with the pairs (a, c) and (b, d) in the order of the
        triangle. The sum must be symmetric in x and y.
        """
        rows, columns = self._rows, self._columns
        position = np.empty((self._width, self._width), np.intp)
        position[rows, columns] = np.arange(self.size)
        position[columns, rows] = np.arange(self.size)
        matrix = moments[position[np.ix_(rows, rows)], position[np.ix_(columns, columns)]]
        matrix += moments[position[np.ix_(rows, columns)], position[np.ix_(columns, rows)]]
        matrix *= np.outer(self._scale, self._scale / 2)
        return np.asarray(matrix)


def symmetrised(matrices: Array) -> Array:
    """Return (A + A') / 2 for (a, K, K) matrices."""
    return np.asarray((matrices + matrices.swapaxes(-1, -2)) / 2)
