"""The algebra of Welch's df that rows and clusters share. See "hadamard-welch" in docs/methods.md.

A variance estimate e'A e, under normal noise with the *working covariance* Σ̃, has the mean tr BΣ̃
and the variance 2 tr (BΣ̃)², where B = QAQ. Both are traces of one symmetric matrix C, which is
block-diagonal but for a part T F' + F T' of low rank.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio


class Traces(NamedTuple):
    """tr BΣ̃ and tr (BΣ̃)², (m, q)."""

    mean: Array
    square: Array

    def inverse_df(self, pooled_variance: Array) -> Array:
        """Return 1 / df. It is at most one; or infinite, where Σ̃ is zero beside the (m,) noise."""
        is_zero = self.mean <= tolerances.ZERO_WORKING * pooled_variance[:, None]
        # Dividing twice keeps the fourth powers of very large or small outcomes in range.
        inverse_df = ratio(ratio(self.square, self.mean), self.mean)
        return np.where(is_zero, np.inf, np.minimum(inverse_df, 1.0))


class LowRank(NamedTuple):
    """T'T, T'F and F'F, (..., k, k), over some rows of T and F."""

    tt: Array
    tf: Array
    ff: Array

    @classmethod
    def of(cls, t: Array, f: Array) -> LowRank:
        """Sum over the rows of (..., rows, k) arrays."""
        turned = t.swapaxes(-1, -2)
        return cls(turned @ t, turned @ f, f.swapaxes(-1, -2) @ f)

    def squares_against(self, other: LowRank) -> Array:
        """Return Σᵢⱼ (tᵢ·fⱼ + fᵢ·tⱼ)², over these rows i and the other's rows j."""
        one_way = trace_of_product(self.tt, other.ff)
        other_way = trace_of_product(self.ff, other.tt)
        return np.asarray(one_way + other_way + 2 * trace_of_product(self.tf, other.tf))


def trace_of_product(left: Array, right: Array) -> Array:
    """Return tr(left right), for (..., k, k) matrices."""
    return np.asarray(np.einsum("...ab,...ba->...", left, right))
