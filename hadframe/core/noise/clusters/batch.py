"""A batch of clusters of like size, each as a few pseudo-rows. See "Clusters" in docs/methods.md.

With a cluster's rows of the basis U_g = L Λ^½ V', its pseudo-rows are W = Λ^½ V', their leverages
are λ, and their residuals are L'e. A direction with λ = 1 lies within the cluster and has no
residual, so it is left out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.utils.caching import lazy


@dataclass(eq=False)
class ClusterBatch:
    """c clusters of one padded size, each with m pseudo-rows, in a design of K columns.

    Attributes
    ----------
    clusters : (c,)
    slots
        Where their padded rows are among all.
    basis, leverage : (c, m, J), (c, m)
        W and λ, which are zero where a cluster has fewer directions. Here J is K.
    rows, left : (c, size, J), (c, m, size)
        One of U_g and L', whichever was the cheaper way to the pseudo-rows.
    """

    clusters: Array
    slots: slice
    basis: Array
    leverage: Array
    rows: Array | None
    left: Array | None

    @staticmethod
    def decompose(rows: Array) -> tuple[Array, Array, Array | None, Array | None]:
        """Return the last four attributes for (c, size, J) rows, which may be overwritten.

        U_g'U_g = V Λ V' gives W = Λ^½ V'. U_g U_g' = L Λ L' gives W = L'U_g. The smaller is used.
        """
        _, size, width = rows.shape
        transposed = rows.swapaxes(1, 2)
        if size > width:
            leverage, right = _live_eigenpairs(transposed @ rows)
            right *= np.sqrt(leverage)[:, :, None]
            return right, leverage, rows, None
        leverage, left = _live_eigenpairs(rows @ transposed)
        if leverage.shape[1] < size:
            return left @ rows, leverage, None, left
        rows[:] = left @ rows  # W has the shape of the rows, so it takes their memory
        return rows, leverage, None, left

    @lazy
    def largest(self) -> Array:
        """(c,): each cluster's largest λ."""
        return np.asarray(self.leverage.max(axis=1))

    def inflation(self, power: float) -> Array:
        """Return (1 − λ) to the minus ``power``, (c, 1, m)."""
        return np.asarray((1 - self.leverage[:, None]) ** -power)

    def by_cluster(self, padded: Array) -> Array:
        """Return this batch's slots of (a, slots) values, as (c, a, size)."""
        return padded[:, self.slots].reshape(len(padded), len(self.clusters), -1).swapaxes(0, 1)

    def reduce(self, padded: Array) -> Array:
        """Return L'v, (c, a, m), for (a, slots) values."""
        values = self.by_cluster(padded)
        if self.left is not None:
            return np.asarray(values @ self.left.swapaxes(1, 2))
        reduced = values @ self.rows @ self.basis.swapaxes(1, 2)  # L' = Λ⁻¹ W U_g'
        reduced *= ratio(1.0, self.leverage)[:, None]
        return np.asarray(reduced)

    def restore(self, reduced: Array) -> Array:
        """Return L r, (c, a, size), for (c, a, m) values r on the pseudo-rows."""
        if self.rows is None:
            return np.asarray(reduced @ self.left)
        scaled = reduced * ratio(1.0, self.leverage)[:, None]  # L = U_g W'Λ⁻¹
        return np.asarray(scaled @ self.basis @ self.rows.swapaxes(1, 2))

    def directions(self) -> Array:
        """Return L', (c, m, size)."""
        if self.rows is None:
            return np.asarray(self.left)
        unscaled = self.basis @ self.rows.swapaxes(1, 2)
        return np.asarray(unscaled * ratio(1.0, self.leverage)[:, :, None])

    def send(self, vectors: Array) -> Array:
        """Return W'v, (..., c, a, K), for (..., c, a, m) vectors."""
        return self.widen(vectors @ self.basis)

    def blocks_of(self, matrices: Array) -> Array:
        """Return W M W', (a, c, m, m), for (a, K, K) matrices."""
        return np.asarray(self.times(self.basis, matrices) @ self.basis.swapaxes(1, 2))

    def widen(self, vectors: Array) -> Array:
        """Take (..., c, a, J) vectors to all K columns."""
        return vectors

    def weights(self, targets: Array) -> Array:
        """Return z = W c, (c, q, m), for (q, K) targets."""
        flat = self.basis.reshape(self.leverage.size, -1)
        return (targets @ flat.T).reshape(len(targets), *self.leverage.shape).swapaxes(0, 1)

    def times(self, vectors: Array, matrices: Array) -> Array:
        """Return v'M on each cluster's columns, (a, c, b, J), for (c, b, J) and (a, K, K)."""
        flat = vectors.reshape(-1, vectors.shape[2])
        return np.asarray(flat @ matrices).reshape(len(matrices), *vectors.shape)

    def add_products(self, total: Array, images: Array) -> None:
        """Add Σ W'X over the clusters to an (a, K, K) total, for (a, c, m, J) images X."""
        flat = self.basis.reshape(self.leverage.size, -1)
        total += flat.T @ images.reshape(len(images), *flat.shape)


@dataclass(eq=False)
class NarrowBatch(ClusterBatch):
    """Clusters that each hold few of the absorbed levels, and keep only their own J columns.

    Attributes
    ----------
    columns : (c, J)
        Which of the ``width`` columns they are. Where a cluster has fewer, its W is zero, and the
        number is that of a column which it does not have.
    """

    columns: Array
    width: int

    def widen(self, vectors: Array) -> Array:
        wide = np.zeros((*vectors.shape[:-1], self.width))
        members = np.arange(len(self.columns))[:, None]
        wide.swapaxes(-1, -2)[..., members, self.columns, :] = vectors.swapaxes(-1, -2)
        return wide

    def weights(self, targets: Array) -> Array:
        narrow = targets.take(self.columns, axis=1).swapaxes(0, 1)
        return np.asarray(narrow @ self.basis.swapaxes(1, 2))

    def _entries(self) -> Array:
        """Return the places of each cluster's (J, J) entries in a flattened K×K matrix."""
        return np.asarray(self.columns[:, :, None] * self.width + self.columns[:, None])

    def times(self, vectors: Array, matrices: Array) -> Array:
        narrow = matrices.reshape(len(matrices), -1).take(self._entries(), axis=1)
        return np.asarray(vectors @ narrow)

    def add_products(self, total: Array, images: Array) -> None:
        entries = self._entries().ravel()
        for out, products in zip(total, self.basis.swapaxes(1, 2) @ images, strict=True):
            np.add.at(out.reshape(-1), entries, products.ravel())


def _live_eigenpairs(grams: Array) -> tuple[Array, Array]:
    """Return the eigenvalues (c, m) with 0 < λ < 1, and their vectors (c, m, s), of (c, s, s).

    m is the most that any matrix has, and at least one. The others are filled up with zeros.
    """
    values, vectors = np.linalg.eigh(grams)
    largest = values[:, -1:]
    live = (values > tolerances.ZERO_CLUSTER_EIGENVALUE * largest) & (
        values < 1 - tolerances.LEVERAGE_ONE
    )
    values = np.where(live, values, 0.0)
    vectors = np.where(live[:, :, None], vectors.swapaxes(1, 2), 0.0)
    most = max(int(live.sum(axis=1).max()), 1)
    if most == live.shape[1]:
        return values, vectors
    live_first = np.argsort(~live, axis=1, kind="stable")
    kept = np.arange(len(grams))[:, None], live_first[:, :most]
    return values[kept], vectors[kept]
