"""U diag(v) U' held as square roots, so that a small value survives beside huge ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hadframe.core.numerics.arrays import Array, dots
from hadframe.core.projection.block import Block


@dataclass(frozen=True)
class Roots:
    """M = A'A − B'B for each of m vectors v, from its positive and its negative entries.

    Rounding moves c'Mc by ``EPSILON`` times the largest entry of M. It moves ‖Ac‖ by ``EPSILON``
    times the square root of that, so the roots span twice as many orders of magnitude.

    Attributes
    ----------
    triangles : (m, 2, at most k, k)
        A and B.
    """

    triangles: Array

    @classmethod
    def of(cls, block: Block, values: Array) -> Roots:
        """Factor one block's part of the sum, for its (m, rows) values.

        A is the R of a Householder QR of diag(√v₊) U', and B that of diag(√v₋) U'.
        """
        signed_roots = np.sqrt(np.maximum(np.stack([values, -values], axis=1), 0.0))
        triangles = [
            np.linalg.qr(block.basis.T * roots[:, :, None], mode="r") for roots in signed_roots
        ]
        return cls(np.array(triangles))

    def __add__(self, other: Roots) -> Roots:
        joined = np.concatenate([self.triangles, other.triangles], axis=2)
        return Roots(np.asarray(np.linalg.qr(joined, mode="r")))

    def quadratic(self, vectors: Array) -> Array:
        """Return c'Mc = ‖Ac‖² − ‖Bc‖², (m, q), for the columns c of a (k, q) array."""
        result = np.empty((len(self.triangles), vectors.shape[1]))
        for out, pair in zip(result, self.triangles, strict=True):
            images = vectors.T @ pair.swapaxes(1, 2)
            plus, minus = dots(images, images)
            out[:] = plus - minus
        return result
