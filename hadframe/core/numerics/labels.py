"""Sums by label, as products with a sparse matrix."""

from typing import Any

import numpy as np
from scipy import sparse

from hadframe.core.numerics.arrays import Array


def sum_by_label(codes: Array, count: int, weights: Array | None = None) -> Any:
    """Return the sparse (count, n) matrix S for which S v sums weights∘v over each label.

    Column i has one entry, ``weights[i]`` or else one, in the row ``codes[i]``. Nothing is sorted,
    so the matrix is cheap to build for a single product.
    """
    size = len(codes)
    entries = np.ones(size) if weights is None else weights
    column_starts = np.arange(size + 1)
    return sparse.csc_array((entries, codes, column_starts), shape=(count, size))


def autocorrelation(residual: Array, codes: Array) -> Array:
    """Return Σ sₜsₜ₋₁ / Σ sₜ², (m,), where s sums the (m, n) residuals by period.

    Periods without rows are skipped.
    """
    sizes = np.bincount(codes)
    sums = (sum_by_label(codes, len(sizes)) @ residual.T)[sizes > 0]
    with np.errstate(invalid="ignore"):
        lagged_products = (sums[1:] * sums[:-1]).sum(axis=0)
        squares = (sums**2).sum(axis=0)
        return np.asarray(lagged_products / squares)
