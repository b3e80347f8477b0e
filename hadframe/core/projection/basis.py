"""Orthonormalising the columns of a design, and finding those that earlier ones span."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio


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


def join_triangles(triangles: Iterable[Array]) -> Array:
    """Return the R factor of several matrices, or of their R factors, stacked."""
    return np.asarray(np.linalg.qr(np.vstack(list(triangles)), mode="r"))


def orthonormalise(columns: Columns, *, intercept: bool, between: Array, offset: Array) -> Basis:
    """Turn the columns into an orthonormal basis, dropping each that earlier ones span.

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
    own = np.sqrt(np.diag(gram))
    spread = np.hypot(own, between)
    if intercept:
        spread[1:] = np.sqrt(np.maximum(own[1:] ** 2 - gram[0, 1:] ** 2 / gram[0, 0], 0.0))
    length = np.hypot(np.hypot(own, between), offset)
    negligible = np.maximum(tolerances.ALIASED * spread, tolerances.CANCELLED * length)

    # A column that is all zero, as for an empty cell, is dropped without a pivoted QR.
    kept = np.flatnonzero(own > negligible)
    null = np.zeros((len(gram) - len(kept), len(gram)))
    null[np.arange(len(null)), np.flatnonzero(own <= negligible)] = 1.0
    transform, condition = _inverse_cholesky(gram[np.ix_(kept, kept)])
    if condition > tolerances.CHOLESKY_CONDITION or np.any(
        np.diag(transform) * negligible[kept] >= 1
    ):
        kept, transform, null = _drop_aliased(columns.triangle(), negligible)
        null[np.abs(null) * spread <= negligible[_aliased(kept, len(gram)), None] / 10] = 0.0
        null[np.arange(len(null)), _aliased(kept, len(gram))] = 1.0
        condition = _condition(transform * own[kept])
    columns.transform(kept, transform)
    if condition > tolerances.ONE_PASS_CONDITION:
        correction, _ = _inverse_cholesky(columns.gram())
        columns.transform(np.arange(len(kept)), correction)
        transform = correction @ transform
    return Basis(kept, transform, null, spread, length)


def _aliased(kept: Array, count: int) -> Array:
    return np.setdiff1d(np.arange(count), kept)


def _inverse_cholesky(gram: Array) -> tuple[Array, float]:
    """Return the inverse Cholesky factor, and the condition number at a unit diagonal."""
    if not len(gram):
        return gram, 1.0
    scale = 1.0 / np.sqrt(np.diag(gram))
    factor, failed = linalg.lapack.dpotrf(gram * scale * scale[:, None], lower=True)
    if failed or np.diag(factor).min() ** 2 * tolerances.CHOLESKY_CONDITION < 1:
        return gram, np.inf
    inverse, _ = linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)
    return inverse * scale, _condition(inverse)


def _condition(inverse: Array) -> float:
    """Estimate the squared norm of an inverse factor, from below, by a few power steps."""
    if not len(inverse):
        return 1.0
    vector = inverse[np.argmax(np.abs(np.diag(inverse)))]
    for _ in range(4):
        vector = (inverse @ (vector / np.linalg.norm(vector))) @ inverse
    return float(np.linalg.norm(vector))


def _drop_aliased(triangle: Array, negligible: Array) -> tuple[Array, Array, Array]:
    """Walk the columns of R in order, deleting each whose diagonal entry is negligible."""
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
    kept = kept[: len(reduced)]
    rank, aliased = len(kept), _aliased(kept, len(negligible))
    scale = np.linalg.norm(triangle[:, kept], axis=0)
    inverse = linalg.solve_triangular(reduced[:rank, :rank] / scale, np.eye(rank))
    inverse *= ratio(1.0, scale)[:, None]
    null = np.zeros((len(aliased), len(negligible)))
    null[:, kept] = -(inverse @ (rotation[:, :rank].T @ triangle[:, aliased])).T
    return kept, np.ascontiguousarray(inverse.T), null
