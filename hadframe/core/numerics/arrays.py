"""Small kernels on arrays whose last axis runs over the rows."""

from collections.abc import Iterable
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]
Sum = TypeVar("Sum")

BATCH = 2**22
"""Numbers in one batch of work (32 MB): large enough for BLAS, small beside a design."""

ELEMENTWISE = 150
"""The operations that BLAS would do in the time of the element-wise work on one weight."""

_SHORT = 512
"""Rows in each of the short products that ``inner`` stacks: they fit the first-level cache."""


def batches(count: int, each: float, budget: float = BATCH) -> list[slice]:
    """Cut ``count`` items of ``each`` numbers into runs of about ``budget`` numbers."""
    step = max(1, int(budget // max(each, 1)))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def add_up(parts: Iterable[Sum]) -> Sum:
    """Sum arrays, or tuples of arrays element by element."""
    return reduce(_add, parts)


def _add(first: Any, second: Any) -> Any:
    return tuple(map(_add, first, second)) if isinstance(first, tuple) else first + second


def dots(left: Array, right: Array) -> Array:
    """Return the inner products along the last axis."""
    return np.asarray(np.einsum("...i,...i->...", left, right))


def inner(left: Array, right: Array) -> Array:
    """Return ``left @ right.T``, for (a, n) and (b, n).

    NumPy releases the GIL only if a product's result is large. Cutting one long product into a
    stack of short ones makes it so, and lets each stay in the first-level cache.
    """
    whole = left.shape[1] // _SHORT * _SHORT
    if not 4 <= len(left) * len(right) <= 1000 or whole < 8 * _SHORT:
        return np.asarray(left @ right.T)
    if left is right:  # the symmetric kernel is the slower one at these sizes
        left = left.copy()
    first, second = (
        one[:, :whole].reshape(len(one), -1, _SHORT).swapaxes(0, 1) for one in (left, right)
    )
    return np.asarray(
        (first @ second.swapaxes(1, 2)).sum(axis=0) + left[:, whole:] @ right[:, whole:].T
    )


def ratio(top: Array | float, bottom: Array | float, fill: float = 0.0) -> Array:
    """Divide, with ``fill`` where the divisor is zero."""
    out = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), fill)
    return np.asarray(np.divide(top, bottom, out=out, where=np.not_equal(bottom, 0)))


def shortened(rows: Array) -> Array:
    """Return at most k rows that have the Gram matrix of some (..., rows, k)."""
    if rows.shape[-2] <= rows.shape[-1]:
        return rows
    return np.asarray(np.linalg.qr(rows, mode="r")) if rows.size else rows[..., :0, :]


def inverse_root(matrix: Array) -> Array:
    """Return the symmetric inverse square root, with zero where the matrix is singular."""
    values, vectors = np.linalg.eigh(matrix)
    roots = np.sqrt(np.where(values > 1e-14 * values[-1], values, 0.0))
    return np.asarray(vectors * ratio(1.0, roots) @ vectors.T)


def pair_products(basis: Array) -> Array:
    """Return the k(k+1)/2 products uₛ∘uₜ with s ≤ t, in the order of ``np.triu_indices``."""
    width = len(basis)
    products = np.empty((width * (width + 1) // 2, basis.shape[1]))
    start = 0
    for row in range(width):
        np.multiply(basis[row], basis[row:], out=products[start : start + width - row])
        start += width - row
    return products


def normalised_products(vectors: Array) -> Array:
    """Return K', the pair products scaled so that K K' = (V'V)∘(V'V)."""
    first, second = np.triu_indices(len(vectors))
    return np.asarray(pair_products(vectors) * np.where(first == second, 1.0, 2**0.5)[:, None])


def _through_products(count: int, width: int) -> bool:
    # With enough vectors, building all pair products once and using one large product is faster.
    return count >= 4 and count * 6 >= width and width <= 150


def moments(basis: Array, values: Array) -> Array:
    """Return U diag(v) U' for each v: (k, n) and (m, n) give (m, k, k)."""
    width = len(basis)
    result = np.zeros((len(values), width, width))
    if width and _through_products(len(values), width):
        first, second = np.triu_indices(width)
        packed = add_up(
            inner(values[:, rows], pair_products(basis[:, rows]))
            for rows in batches(basis.shape[1], len(first), BATCH // 4)
        )
        result[:, first, second] = result[:, second, first] = packed
        return result
    for out, row in zip(result, values, strict=True):
        out[:] = inner(basis * row, basis)
    return result


def quadratic(basis: Array, matrices: Array) -> Array:
    """Return diag(U' M U) for each symmetric M: (k, n) and (m, k, k) give (m, n)."""
    width, size = basis.shape
    result = np.empty((len(matrices), size))
    if width and _through_products(len(matrices), width):
        first, second = np.triu_indices(width)
        packed = matrices[:, first, second] * np.where(first == second, 1.0, 2.0)
        for rows in batches(size, len(first), BATCH // 4):
            result[:, rows] = packed @ pair_products(basis[:, rows])
        return result
    for out, matrix in zip(result, matrices, strict=True):
        np.einsum("ki,ki->i", matrix @ basis, basis, out=out)
    return result


def sort_by_group(codes: Array) -> Array | None:
    """Return the stable order that puts each group's rows together; None if they already are."""
    if np.all(codes[1:] >= codes[:-1]):
        return None
    # Making a compressed sparse matrix is a counting sort, several times faster than an argsort.
    entries = np.ones(len(codes), bool), (codes, np.arange(len(codes)))
    return np.asarray(sparse.csr_array(entries).indices, np.intp)
