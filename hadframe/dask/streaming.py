"""Factoring a partitioned design and fitting its outcomes, in as few passes as there can be."""

from functools import partial

import numpy as np

from hadframe.core.hadamard.leverages import LeverageSummary, combine_summaries, summarise_block
from hadframe.core.numerics.arrays import Array, add_up, dots, inner
from hadframe.core.projection.basis import orthonormalise
from hadframe.core.projection.block import Block
from hadframe.core.projection.coefficients import dense_coefficients
from hadframe.core.projection.partitioned import Chunk, PartitionedProjection, Partitions, Recipe
from hadframe.core.projection.restated import ColumnMap, taking_given_weights
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression
from hadframe.core.regression.two_values import telling_values, two_values


def _residual(block: Block, coordinates: Array) -> Array:
    return np.asarray(block.outcome - coordinates @ block.basis)


def regress_partitions(
    partitions: Partitions,
    n_columns: int,
    typical: Array,
    column_map: ColumnMap | None,
    *,
    intercept: bool,
) -> tuple[Regression, Recipe]:
    """Fit the outcomes that follow the design's ``n_columns`` in each chunk.

    Also return the recipe that turns a chunk into blocks of the fitted projection.
    ``typical`` is a value near the middle of each column and outcome, from any sample of rows.
    """
    shift = np.concatenate([[0.0], typical[1:]]) if intercept else np.zeros(len(typical))
    projection = PartitionedProjection(partitions, Recipe(n_columns, shift))
    offset = np.abs(shift[:n_columns]) * np.sqrt(projection.total_weight)
    basis = orthonormalise(
        projection, intercept=intercept, between=np.zeros(n_columns), offset=offset
    )
    rough, recipe = projection.cross, projection.recipe

    def inspect(block: Block) -> tuple[LeverageSummary, tuple[Array, Array]]:
        residual = _residual(block, rough)
        return summarise_block(block), (inner(residual, block.basis), dots(residual, residual))

    def second_pass(chunk: Chunk) -> tuple[LeverageSummary, tuple[Array, Array], Array]:
        summaries, sums = zip(*recipe.map(inspect, chunk), strict=True)
        return combine_summaries(summaries), add_up(sums), telling_values(chunk.matrix[n_columns:])

    summaries, sums, telling = zip(*partitions.map(second_pass), strict=True)
    correction, rss = add_up(sums)
    coefficients = taking_given_weights(dense_coefficients(basis, shift[:n_columns]), column_map)
    coordinates = shifted = rough + correction
    constant = np.eye(projection.width)[0] / basis.transform[0, 0] if intercept else None
    if constant is not None:
        coordinates = shifted + np.outer(shift[n_columns:], constant)
    summary = combine_summaries(summaries)
    factored = FactoredDesign(
        projection, coefficients, projection.total_weight, "iterative", summary, constant
    )
    rss = np.maximum(rss - dots(correction, correction), 0.0)
    residual = partial(_residual, coordinates=shifted)
    values = two_values(np.hstack(telling))
    return Regression(factored, coordinates, residual, rss, known_values=values), projection.recipe
