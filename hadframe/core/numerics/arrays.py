"""Small kernels on arrays whose last axis runs over the rows."""

from collections.abc import Iterable
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hadframe.core.numerics import tolerances

Array = NDArray[Any]
Sum = TypeVar("Sum")

BATCH = 2**22
"""Numbers in one batch of work (32 MB): large enough for BLAS, small beside a design."""

ELEMENTWISE = 150
"""The operations that BLAS would do in the time of the element-wise work on one weight."""

_SHORT = 512
"""Rows in each of the short products that ``inner`` sums: they fit the first-level cache."""

_PANEL = 32
"""Rows of a symmetric matrix that are taken at once, where only its lower triangle is used."""


def batches(count: int, each: float, budget: float = BATCH) -> list[slice]:
    """Cut ``count`` items of ``each`` numbers into runs of about ``budget`` numbers."""
    step = max(1, int(budget // max(each, 1)))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def transposed(matrices: Array) -> Array:
    """Transpose each of some matrices."""
    return matrices.swapaxes(-1, -2)


def add_up(parts: Iterable[Sum]) -> Sum:
    """Sum arrays, or tuples of arrays element by element."""
    return reduce(_add, parts)


def _add(first: Any, second: Any) -> Any:
    if isinstance(first, tuple):
        return tuple(map(_add, first, second))
    return first + second


def dots(left: Array, right: Array) -> Array:
    """Return the inner products along the last axis."""
    return np.asarray(np.einsum("...i,...i->...", left, right))


def inner(left: Array, right: Array) -> Array:
    """Return ``left @ right.T``, for (a, n) and (b, n).

    NumPy releases the GIL only if a product's result is large. Cutting one long product into many
    short ones, made in one call, makes it so, and lets each stay in the first-level cache.
    """
    n_pieces = left.shape[1] // _SHORT
    worth_cutting = 4 <= len(left) * len(right) <= 1000 and n_pieces >= 8
    if not worth_cutting:
        return np.asarray(left @ right.T)
    if left is right:  # the symmetric kernel is the slower one at these sizes
        left = left.copy()
    cut = n_pieces * _SHORT
    by_piece = _short_pieces(left[:, :cut]) @ _short_pieces(right[:, :cut]).swapaxes(1, 2)
    remainder = left[:, cut:] @ right[:, cut:].T
    return np.asarray(by_piece.sum(axis=0) + remainder)


def _short_pieces(vectors: Array) -> Array:
    """View (a, n) vectors as (n / ``_SHORT``, a, ``_SHORT``)."""
    return vectors.reshape(len(vectors), -1, _SHORT).swapaxes(0, 1)


def ratio(top: Array | float, bottom: Array | float, fill: float = 0.0) -> Array:
    """Divide, with ``fill`` where the divisor is zero."""
    out = np.full(np.broadcast(top, bottom).shape, fill)
    return np.asarray(np.divide(top, bottom, out=out, where=np.not_equal(bottom, 0)))


def shortened(rows: Array) -> Array:
    """Return at most k rows that have the Gram matrix of some (..., rows, k): the R of their QR."""
    count, width = rows.shape[-2:]
    if count <= width:
        return rows
    if not rows.size:
        return rows[..., :0, :]
    return np.asarray(np.linalg.qr(rows, mode="r"))


def inverse_root(matrix: Array) -> Array:
    """Return V Λ^(−½) V' for each symmetric V Λ V', with zero where the matrix is singular."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    positive = eigenvalues > tolerances.ZERO_EIGENVALUE * eigenvalues[..., -1:]
    roots = np.sqrt(np.where(positive, eigenvalues, 0.0))
    return np.asarray(vectors * ratio(1.0, roots)[..., None, :] @ vectors.swapaxes(-1, -2))


def pair_products(basis: Array) -> Array:
    """Return the products uₛ∘uₜ with s ≤ t, in the order of ``np.triu_indices``.

    (k, n) gives (k(k + 1)/2, n).
    """
    width, size = basis.shape
    products = np.empty((width * (width + 1) // 2, size))
    start = 0
    for row in range(width):
        stop = start + width - row
        np.multiply(basis[row], basis[row:], out=products[start:stop])
        start = stop
    return products


def normalised_products(vectors: Array) -> Array:
    """Return K', the pair products scaled so that K K' = (V'V)∘(V'V): by √2 where s < t."""
    first, second = np.triu_indices(len(vectors))
    scale = np.where(first == second, 1.0, 2**0.5)
    return np.asarray(pair_products(vectors) * scale[:, None])


def _prefers_pair_products(count: int, width: int) -> bool:
    """Say whether building all pair products, for one large product, beats a product per vector."""
    return count >= 4 and count * 6 >= width and 0 < width <= 150


def _prefers_panels(width: int, size: int) -> bool:
    """Say whether skipping the upper triangle of a k×k matrix outweighs the narrower products."""
    return width > 2 * _PANEL and size >= max(_SHORT, width)


def _panels(width: int) -> list[slice]:
    """Cut the rows of a k×k matrix into panels: of ``_PANEL`` rows, or eight wider ones."""
    return batches(width, 1, max(_PANEL, width // 8))


def _moments_by_panels(basis: Array, vector: Array) -> Array:
    """Return U diag(v) U', (k, k), by mirroring its lower triangle."""
    lower = np.zeros((len(basis), len(basis)))
    for panel in _panels(len(basis)):
        lower[panel, : panel.stop] = (basis[panel] * vector) @ basis[: panel.stop].T
    return np.where(np.tri(len(basis), dtype=bool), lower, lower.T)


def _quadratic_by_panels(basis: Array, matrix: Array) -> Array:
    """Return diag(U' M U), (n,), with the blocks above M's diagonal added to those below it."""
    diagonal = np.zeros(basis.shape[1])
    for panel in _panels(len(basis)):
        entries = matrix[panel, : panel.stop].copy()
        entries[:, : panel.start] += matrix[: panel.start, panel].T
        diagonal += np.einsum("ki,ki->i", entries @ basis[: panel.stop], basis[panel])
    return diagonal


def moments(basis: Array, values: Array) -> Array:
    """Return U diag(v) U' for each v: (k, n) and (m, n) give (m, k, k)."""
    width, size = basis.shape
    matrices = np.zeros((len(values), width, width))
    if _prefers_pair_products(len(values), width):
        first, second = np.triu_indices(width)
        triangles = add_up(
            inner(values[:, rows], pair_products(basis[:, rows]))
            for rows in batches(size, len(first), BATCH // 4)
        )
        matrices[:, second, first] = triangles
        matrices[:, first, second] = triangles
    elif _prefers_panels(width, size):
        for matrix, vector in zip(matrices, values, strict=True):
            matrix[:] = _moments_by_panels(basis, vector)
    else:
        for matrix, vector in zip(matrices, values, strict=True):
            matrix[:] = inner(basis * vector, basis)
    return matrices


def quadratic(basis: Array, matrices: Array) -> Array:
    """Return diag(U' M U) for each symmetric M: (k, n) and (m, k, k) give (m, n)."""
    width, size = basis.shape
    diagonals = np.empty((len(matrices), size))
    if _prefers_pair_products(len(matrices), width):
        first, second = np.triu_indices(width)
        triangles = matrices[:, first, second] * np.where(first == second, 1.0, 2.0)
        for rows in batches(size, len(first), BATCH // 4):
            diagonals[:, rows] = triangles @ pair_products(basis[:, rows])
    elif _prefers_panels(width, size):
        for diagonal, matrix in zip(diagonals, matrices, strict=True):
            diagonal[:] = _quadratic_by_panels(basis, matrix)
    else:
        for diagonal, matrix in zip(diagonals, matrices, strict=True):
            np.einsum("ki,ki->i", matrix @ basis, basis, out=diagonal)
    return diagonals


def sort_by_group(codes: Array) -> Array | None:
    """Return the stable order that puts each group's rows together; None if they already are."""
    if np.all(codes[1:] >= codes[:-1]):
        return None
    # Making a compressed sparse matrix is a counting sort, several times faster than an argsort.
    positions = np.arange(len(codes))
    membership = sparse.csr_array((np.ones(len(codes), bool), (codes, positions)))
    return np.asarray(membership.indices, np.intp)
