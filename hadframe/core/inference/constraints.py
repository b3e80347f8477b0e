"""Restating constraints on the coefficients as orthonormal targets, for a joint test."""

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.errors import FormulaError
from hadframe.utils.limits import require_memory, require_work


def _size(factored: FactoredDesign, targets: Targets) -> int:
    """Count the coordinates that the targets use."""
    projection = factored.projection
    return projection.width if targets.groups is None else projection.n_coordinates


def require_testable(factored: FactoredDesign, targets: Targets, count: int) -> None:
    """Refuse a joint test of ``count`` combinations of some targets, if it is past the limits."""
    size = _size(factored, targets)
    what = f"A joint test of {count:,} constraints"
    require_memory(3.0 * count * size, what, "Test fewer at once")
    require_work(30.0 * count**2 * size, what, "Test fewer at once")


def _dense(factored: FactoredDesign, targets: Targets) -> Array:
    """Return the coordinates of the targets as one matrix, if it is within the limits."""
    require_testable(factored, targets, len(targets))
    return targets.to_dense(_size(factored, targets))


def independent(weights: Array, null: Array, lengths: Array) -> tuple[Array, Array]:
    """Restate the (q, p) constraints W β = null without those that the others imply.

    This is Gaussian elimination. An entry is zero only where the terms that were summed for it
    cancel, so no coefficient's unit matters. Each pivot is the weight that adds most to its row's
    influence vector, by the ``lengths`` of the coefficients' own, which keeps the rows well apart.
    """
    rows = np.column_stack([weights, null])
    size_of_terms = np.abs(rows)
    shares = np.append(np.full(len(lengths), tolerances.REDUNDANT), tolerances.SAME_NULL)
    for place, row in enumerate(rows):
        if not row[:-1].any():
            continue
        pivot = np.argmax(np.abs(row[:-1]) * lengths)
        later = place + 1 + np.flatnonzero(rows[place + 1 :, pivot])
        multiples = rows[later, pivot] / row[pivot]
        reduced = rows[later] - np.outer(multiples, row)
        size_of_terms[later] += np.abs(np.outer(multiples, row))
        rows[later] = np.where(np.abs(reduced) > shares * size_of_terms[later], reduced, 0.0)
    says_something = rows[:, :-1].any(axis=1)
    if rows[~says_something, -1].any():
        raise FormulaError("These constraints contradict one another. Remove one of them.")
    return rows[says_something, :-1], rows[says_something, -1]


def orthonormal(factored: FactoredDesign, targets: Targets, null: Array) -> tuple[Targets, Array]:
    """Restate independent constraints C x = null as orthonormal ones.

    With C = L S R', they are R'x = S⁻¹L' null.
    """
    scale = ratio(1.0, targets.lengths(), 1.0)
    left, values, right = np.linalg.svd(_dense(factored, targets.scale(scale)), full_matrices=False)
    kept = values > tolerances.CANCELLED
    rotated_null = (null * scale) @ left[:, kept] / values[kept]
    return Targets.from_dense(right[kept], factored.projection.width), rotated_null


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
