"""The projection of a design with one absorbed factor, whose dummies are never built."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hadframe.core.numerics.arrays import Array, add_up, inner, sort_by_group
from hadframe.core.projection.basis import Basis, orthonormalise
from hadframe.core.projection.block import Block, Groups
from hadframe.core.projection.dense import BlockColumns, DenseProjection, block_rows, typical_values
from hadframe.utils.threads import parallel_map


class FactoredGrouped(NamedTuple):
    """A design factored beside G groups.

    Attributes
    ----------
    means : (G, p)
        The mean of each column in each group.
    mass : (G,)
        The total weight of each group.
    """

    projection: DenseProjection
    basis: Basis
    means: Array
    mass: Array


def _spans(edges: Array, rows_per_block: int) -> list[slice]:
    """Cut the groups, whose rows lie between (G + 1,) edges, into runs of about a block's rows."""
    n_groups = len(edges) - 1
    first_groups = np.searchsorted(edges, np.arange(0, edges[-1], rows_per_block))
    cuts = np.unique(np.append(first_groups, n_groups)).tolist()
    return [slice(start, stop) for start, stop in pairwise(cuts)]


def project_grouped(matrix: Array, weights: Array | None, codes: Array) -> FactoredGrouped:
    """Factor a (p, n) design, in place, beside the groups numbered 0 to G − 1 by ``codes``.

    The rows are sorted by group, and each column loses its weighted mean in each group. What is
    left is orthogonal to the groups' vectors D, and is orthonormalised into U.
    """
    width, nobs = matrix.shape
    order = sort_by_group(codes)
    if order is not None:
        parallel_map(lambda column: np.copyto(column, column.take(order)), list(matrix))
        weights = None if weights is None else weights.take(order)
    sizes = np.bincount(codes)
    edges = np.concatenate([[0], np.cumsum(sizes)])
    mass = sizes.astype(float) if weights is None else np.add.reduceat(weights, edges[:-1])
    shift = typical_values(matrix)
    means = np.empty((len(sizes), width))

    def prepare(span: slice) -> tuple[Block, Array]:
        """Centre and weight some groups' rows. Return their block and its Gram matrix."""
        rows = slice(int(edges[span.start]), int(edges[span.stop]))
        root_weight = None if weights is None else np.sqrt(weights[rows])
        direction = np.repeat(mass[span] ** -0.5, sizes[span])
        if root_weight is not None:
            direction *= root_weight
        groups = Groups(span, edges[span] - rows.start, sizes[span], direction)
        columns = matrix[:, rows]
        columns -= shift[:, None]
        mean = groups.sum(columns if weights is None else columns * weights[rows]) / mass[span]
        columns -= groups.repeat(mean)
        if root_weight is not None:
            columns *= root_weight
        means[span] = mean.T
        return Block(rows, columns, root_weight, groups), inner(columns, columns)

    spans = _spans(edges, block_rows(width, nobs))
    blocks, grams = zip(*parallel_map(prepare, spans), strict=True)
    columns = BlockColumns(DenseProjection(blocks, order), add_up(grams))
    centre = mass @ means / mass.sum()
    between = np.sqrt(mass @ (means - centre) ** 2)
    offset = np.abs(shift + centre) * np.sqrt(mass.sum())
    basis = orthonormalise(columns, intercept=False, between=between, offset=offset)
    return FactoredGrouped(columns.projection, basis, means + shift, mass)
