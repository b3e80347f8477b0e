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
