"""The projection of a design with one absorbed factor, whose dummies are never built."""

from itertools import pairwise

import numpy as np

from hadframe.core.numerics.arrays import Array, add_up, inner, sort_by_group
from hadframe.core.projection.basis import Basis, orthonormalise
from hadframe.core.projection.block import Block, Groups
from hadframe.core.projection.dense import BlockColumns, DenseProjection, block_rows, typical_values
from hadframe.threads import parallel_map


def project_grouped(
    matrix: Array, weights: Array | None, codes: Array
) -> tuple[DenseProjection, Basis, Array, Array]:
    """Factor a (p, n) design, in place, beside the groups numbered 0 to G − 1 by ``codes``.

    Also return the (G, p) group means of the columns, and the (G,) total weight of each group.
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
        rows = slice(int(edges[span.start]), int(edges[span.stop]))
        root = None if weights is None else np.sqrt(weights[rows])
        direction = np.repeat(mass[span] ** -0.5, sizes[span])
        if root is not None:
            direction *= root
        groups = Groups(span, edges[span] - rows.start, sizes[span], direction)
        columns = matrix[:, rows]
        columns -= shift[:, None]
        mean = groups.sum(columns if weights is None else columns * weights[rows]) / mass[span]
        columns -= groups.repeat(mean)
        if root is not None:
            columns *= root
        means[span] = mean.T
        return Block(rows, columns, root, groups), inner(columns, columns)

    cuts = np.searchsorted(edges, np.arange(0, nobs, block_rows(width, nobs)))
    cuts = np.unique(np.append(cuts, len(sizes))).tolist()
    blocks, grams = zip(
        *parallel_map(prepare, [slice(*ends) for ends in pairwise(cuts)]), strict=True
    )
    columns = BlockColumns(DenseProjection(blocks, order), add_up(grams))
    centre = mass @ means / mass.sum()
    basis = orthonormalise(
        columns,
        intercept=False,
        between=np.sqrt(mass @ (means - centre) ** 2),
        offset=np.abs(shift + centre) * np.sqrt(mass.sum()),
    )
    return columns.projection, basis, means + shift, mass
