"""Restating constraints on the coefficients as orthonormal targets, for a joint test."""

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.errors import FormulaError
from hadframe.utils.limits import require_memory, require_work


def _dense(factored: FactoredDesign, targets: Targets) -> Array:
    """Return the coordinates of the targets as one matrix, if it is within the limits."""
    size = (
        factored.projection.width if targets.groups is None else factored.projection.n_coordinates
    )
    what = f"A joint test of {len(targets):,} constraints"
    require_memory(3.0 * len(targets) * size, what, "Test fewer at once")
    require_work(30.0 * len(targets) ** 2 * size, what, "Test fewer at once")
    return targets.to_dense(size)


def orthonormal(factored: FactoredDesign, targets: Targets, null: Array) -> tuple[Targets, Array]:
    """Restate constraints C x = null as orthonormal ones, without those that are redundant.

    With C = L S R', they are R'x = S⁻¹L' null.
    """
    scale = ratio(1.0, targets.lengths(), 1.0)
    left, values, right = np.linalg.svd(_dense(factored, targets.scale(scale)), full_matrices=False)
    kept = values > tolerances.REDUNDANT
    null = null * scale
    within = null @ left[:, kept]
    unmet = np.linalg.norm(null - left[:, kept] @ within)
    if unmet > tolerances.IDENTIFIED * np.linalg.norm(null):
        raise FormulaError("These constraints contradict one another. Remove one of them.")
    return Targets.from_dense(right[kept], factored.projection.width), within / values[kept]


def type_two(factored: FactoredDesign, columns: Array, containing: Array) -> Targets:
    """Return the orthonormal hypothesis for a term, after all terms that do not contain it.

    The estimable combinations of some columns have influence vectors that span what those columns
    add to the rest. So the hypothesis is that span for the term and the terms containing it, less
    that for the containing terms alone. It depends on no coding of the factors.
    """
    span = _estimable(factored, np.concatenate([columns, containing]))
    if len(containing) and len(span):
        higher = _estimable(factored, containing)
        size = max(span.shape[1], higher.shape[1])
        span = np.pad(span, ((0, 0), (0, size - span.shape[1])))
        higher = np.pad(higher, ((0, 0), (0, size - higher.shape[1])))
        _, values, right = np.linalg.svd(span - span @ higher.T @ higher, full_matrices=False)
        span = right[values > 0.5]  # one span holds the other, so each value is zero or one
    return Targets.from_dense(span, factored.projection.width)


def _estimable(factored: FactoredDesign, columns: Array) -> Array:
    """Return an orthonormal basis of the estimable combinations of some coefficients."""
    coefficients = factored.coefficients
    length = np.where(coefficients.length[columns] > 0, coefficients.length[columns], 1.0)
    matrix = _dense(factored, coefficients.targets[columns].scale(length))
    null = coefficients.null[:, columns] * length
    null = null[null.any(axis=1)]
    if len(null):
        _, values, right = np.linalg.svd(null / np.linalg.norm(null, axis=1, keepdims=True))
        matrix = right[np.count_nonzero(values > tolerances.ALIASED) :] @ matrix
    return np.asarray(np.linalg.qr(matrix.T)[0].T)
