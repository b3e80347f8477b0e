"""Factoring a design that is in memory, with the projection that suits it."""

from hadframe.core.arrays import Array
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block
from hadframe.core.projection.coefficients import (
    Coefficients,
    dense_coefficients,
    grouped_coefficients,
)
from hadframe.core.projection.dense import DenseProjection, project_dense
from hadframe.core.projection.grouped import project_grouped


def from_basis(basis: Array) -> Projection:
    """Return the projection onto (k, n) vectors that are already orthonormal."""
    return DenseProjection([Block(slice(0, basis.shape[1]), basis)])


def factor_design(
    matrix: Array,
    weights: Array | None,
    groups: Array | None,
    priority: Array | None,
    *,
    intercept: bool,
) -> tuple[Projection, Coefficients]:
    """Factor a design, overwriting it.

    Parameters
    ----------
    matrix : (p, n)
        The built columns. The first is the constant if ``intercept`` is true.
    weights : (n,), or None
        Positive precision weights.
    groups : (n,), or None
        Codes from 0 to G − 1, all in use, of a factor to absorb.
    priority : (p + G,), or None
        The order in which to keep collinear columns. By default the groups come first.
    """
    if groups is None:
        projection, basis, shift = project_dense(matrix, weights, intercept=intercept)
        return projection, dense_coefficients(basis, shift)
    projection, basis, means, mass = project_grouped(matrix, weights, groups)
    return projection, grouped_coefficients(basis, means, mass, priority)
