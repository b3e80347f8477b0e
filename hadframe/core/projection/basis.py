"""Orthonormalising the columns of a design, and finding those that earlier ones span."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.utils.threads import single_threaded_blas

_POWER_STEPS = 4
"""Steps of the power method in estimating a condition number, of which only the order matters."""


class Columns(Protocol):
    """p weighted and roughly centred columns Z, wherever they are held."""

    def gram(self) -> Array:
        """Return Z Z'."""

    def triangle(self) -> Array:
        """Return the R of a Householder QR of Z', with at most p rows."""

    def transform(self, kept: Array, matrix: Array) -> None:
        """Replace Z by ``matrix @ Z[kept]``."""


@dataclass(frozen=True)
class Basis:
    """How the orthonormal U was made from the columns Z.

    Attributes
    ----------
    kept : (k,)
        The columns that earlier ones do not span.
    transform : (k, k)
        U = transform @ Z[kept].
    null : (p − k, p)
        For each aliased column, the combination of it and the kept ones that vanishes.
    spread, length : (p,)
        Each column's length about its mean, and as it was given.
    """

    kept: Array
    transform: Array
    null: Array
    spread: Array
    length: Array


class _InverseFactor(NamedTuple):
    """L⁻¹ for a Gram matrix L L', and that matrix's condition number at a unit diagonal."""

    matrix: Array
    condition: float


def join_triangles(triangles: Iterable[Array]) -> Array:
    """Return the R factor of several matrices, or of their R factors, one above another."""
    return np.asarray(np.linalg.qr(np.vstack(list(triangles)), mode="r"))


def orthonormalise(columns: Columns, *, intercept: bool, between: Array, offset: Array) -> Basis:
    """Turn the columns into an orthonormal basis, dropping each that earlier ones span.

    This is Cholesky QR: U = L⁻¹Z, where L L' = Z Z'. Householder QR takes over where Z Z' cannot
    reveal the rank. A second Cholesky QR follows where the first leaves U short of orthonormal.

    Parameters
    ----------
    intercept
        Whether the first column is the constant.
    between : (p,)
        The length about the mean that absorbing a factor has taken from each column.
    offset : (p,)
        The length that centring has taken from each column.
    """
    gram = columns.gram()
    norms = np.sqrt(np.diag(gram))
    spread = np.hypot(norms, between)
    if intercept:
        squared_means = gram[0, 1:] ** 2 / gram[0, 0]
        spread[1:] = np.sqrt(np.maximum(norms[1:] ** 2 - squared_means, 0.0))
    length = np.hypot(np.hypot(norms, between), offset)
    negligible = np.maximum(tolerances.ALIASED * spread, tolerances.CANCELLED * length)

    # A column that is all zero, as for an empty cell, is dropped without a pivoted QR.
    kept = np.flatnonzero(norms > negligible)
    null = np.zeros((len(gram) - len(kept), len(gram)))
    null[np.arange(len(null)), np.flatnonzero(norms <= negligible)] = 1.0
    transform, condition = _inverse_cholesky(gram[np.ix_(kept, kept)])

    # The diagonal of L⁻¹ is one over the length that earlier columns leave of each column.
    is_ill_conditioned = condition > tolerances.CHOLESKY_CONDITION
    if is_ill_conditioned or np.any(np.diag(transform) * negligible[kept] >= 1):
        kept, transform, null = _drop_aliased(columns.triangle(), negligible, spread)
        condition = _condition(transform * norms[kept])
    columns.transform(kept, transform)

    if condition > tolerances.ONE_PASS_CONDITION:
        correction = _inverse_cholesky(columns.gram()).matrix
        columns.transform(np.arange(len(kept)), correction)
        transform = correction @ transform
    return Basis(kept, transform, null, spread, length)


def _aliased(kept: Array, count: int) -> Array:
    return np.setdiff1d(np.arange(count), kept)


def _inverse_cholesky(gram: Array) -> _InverseFactor:
    """Factor a (k, k) Gram matrix. If the condition is infinite, the matrix is of no use."""
    if not len(gram):
        return _InverseFactor(gram, 1.0)
    scale = 1.0 / np.sqrt(np.diag(gram))
    with single_threaded_blas():
        factor, failed = linalg.lapack.dpotrf(gram * scale * scale[:, None], lower=True)
        if failed or np.diag(factor).min() ** 2 * tolerances.CHOLESKY_CONDITION < 1:
            return _InverseFactor(gram, np.inf)
        inverse, _ = linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)
        return _InverseFactor(inverse * scale, _condition(inverse))


def _condition(inverse: Array) -> float:
    """Estimate the squared norm of an inverse factor, from below, by a few power steps."""
    if not len(inverse):
        return 1.0
    vector = inverse[np.argmax(np.abs(np.diag(inverse)))]
    for _ in range(_POWER_STEPS):
        vector = (inverse @ (vector / np.linalg.norm(vector))) @ inverse
    return float(np.linalg.norm(vector))


def _independent_columns(triangle: Array, negligible: Array) -> tuple[Array, Array, Array]:
    """Walk the columns of R in order, deleting each whose diagonal entry is negligible.

    Return the k columns that are kept, and the Q and the R of their own QR.
    """
    kept = np.flatnonzero(np.linalg.norm(triangle, axis=0) > negligible)
    rotation, reduced = linalg.qr(triangle[:, kept])
    while True:
        diagonal = np.abs(np.diag(reduced))
        small = np.flatnonzero(diagonal <= negligible[kept[: len(diagonal)]])
        if not len(small):
            break
        rotation, reduced = linalg.qr_delete(
            rotation, reduced, small[0], which="col", overwrite_qr=True, check_finite=False
        )
        kept = np.delete(kept, small[0])
    return kept[: len(reduced)], rotation, reduced


def _drop_aliased(triangle: Array, negligible: Array, spread: Array) -> tuple[Array, Array, Array]:
    """Return the ``kept``, ``transform`` and ``null`` of a ``Basis``, from the R of the columns.

    With R[:, kept] = Q₁R₁, the transform is R₁⁻¹ transposed, and the aliased columns are the kept
    ones times R₁⁻¹Q₁'R[:, aliased].
    """
    kept, rotation, reduced = _independent_columns(triangle, negligible)
    rank = len(kept)
    aliased = _aliased(kept, len(negligible))
    scale = np.linalg.norm(triangle[:, kept], axis=0)
    inverse = linalg.solve_triangular(reduced[:rank, :rank] / scale, np.eye(rank))
    inverse *= ratio(1.0, scale)[:, None]

    null = np.zeros((len(aliased), len(negligible)))
    null[:, kept] = -(inverse @ (rotation[:, :rank].T @ triangle[:, aliased])).T
    null[np.abs(null) * spread <= negligible[aliased, None] / tolerances.NULL_TERM_MARGIN] = 0.0
    null[np.arange(len(null)), aliased] = 1.0
    return kept, np.ascontiguousarray(inverse.T), null
