"""Factoring a design that is in memory, with the projection that suits it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block
from hadframe.core.projection.coefficients import (
    Coefficients,
    dense_coefficients,
    grouped_coefficients,
    sloped_coefficients,
)
from hadframe.core.projection.dense import DenseProjection, project_dense
from hadframe.core.projection.grouped import project_grouped
from hadframe.core.projection.structured import project_structured
from hadframe.core.projection.targets import Targets


def from_basis(basis: Array) -> Projection:
    """Return the projection onto (k, n) vectors that are already orthonormal."""
    return DenseProjection([Block(slice(0, basis.shape[1]), basis)])


def last_columns(projection: Projection, count: int) -> tuple[Projection, Coefficients]:
    """Return the design whose columns are the last vectors of another's basis, sharing them."""
    blocks = projection.map(lambda block: Block(block.rows, block.basis[-count:]))
    unit = Coefficients(
        Targets(np.eye(count)), np.zeros(count, bool), np.empty((0, count)), np.ones(count)
    )
    return DenseProjection(blocks, projection.order), unit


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
        dense = project_dense(matrix, weights, intercept=intercept)
        return dense.projection, dense_coefficients(dense.basis, dense.shift)
    grouped = project_grouped(matrix, weights, groups)
    coefficients = grouped_coefficients(grouped.basis, grouped.means, grouped.mass, priority)
    return grouped.projection, coefficients


class Structure(NamedTuple):
    """The part of a design that is kept sparse.

    Attributes
    ----------
    factors
        The codes of each factor, the largest first, and the (b, n) columns that each of its groups
        has a coefficient for.
    restate, length
        Where those are reported: see ``sloped_coefficients``.
    """

    factors: Sequence[tuple[Array, Array]]
    restate: Any = None
    length: Array | None = None


def factor_structured(
    matrix: Array, weights: Array | None, structure: Structure
) -> tuple[Projection, Coefficients, Array | None]:
    """Factor a design with a sparse part. Also return the constant's coordinates, if any."""
    reported = structure.length is not None
    factored = project_structured(matrix, weights, structure.factors, reported=reported)
    projection = factored.projection
    weighted_ones = np.ones((1, projection.nobs)) if weights is None else np.sqrt(weights)[None]
    if structure.length is None:
        # Absorbed factors span the constant, so it has no part on U and is its own P_Z v.
        constant = np.append(np.zeros(projection.width), weighted_ones)
        return projection, dense_coefficients(factored.basis, np.zeros(len(matrix))), constant

    constant = projection.coordinates(weighted_ones)[0]
    unexplained = 1 - constant @ constant / (weighted_ones**2).sum()
    coefficients = sloped_coefficients(
        factored.basis, factored.groups, factored.overlap, structure.restate, structure.length
    )
    return projection, coefficients, constant if unexplained < tolerances.SINGULAR else None
