"""Welch's traces for independent rows, from columns of Ω = QΣ̃Q. Any projection can give those.

tr WΩ = Σᵢ wᵢ Ωᵢᵢ and tr (WΩ)² = Σᵢⱼ wᵢ wⱼ Ωᵢⱼ². Only a few columns are held at a time. Both traces
stay the same if w and σ̃ change places.
"""

from functools import partial

import numpy as np

from hadframe.core.covariance.working import Traces
from hadframe.core.numerics.arrays import BATCH, ELEMENTWISE, Array, batches, inner
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block, Rows
from hadframe.utils.progress import track


def columns_work(projection: Projection, columns: int, middles: int, outers: int) -> float:
    """Estimate the operations of ``terms_of_rows``."""
    each_entry = 8 * projection.width + 4 * ELEMENTWISE + 2 * outers
    return float(columns) * projection.nobs * middles * each_entry


def terms_of_rows(
    projection: Projection, positions: Array, middle: Rows, outer: Rows, shape: tuple[int, int]
) -> Traces:
    """Sum the terms of both traces that involve a row at these sorted positions.

    Ω is Q diag(x) Q for each of the ``middle`` vectors x, and w is each of the ``outer`` ones.
    ``shape`` counts the two, and is that of the result.
    """
    n_middle, _ = shape
    mean = np.zeros(shape)
    square = np.zeros(shape)
    for run in track(batches(len(positions), projection.held, BATCH // 4), "degrees of freedom"):
        some = positions[run]
        of_q = _columns_of_q(projection, some)
        for chosen in batches(n_middle, len(some) * projection.held, BATCH // 4):
            scaled = projection.store(partial(_scaled, of_q, middle, chosen))
            of_omega = partial(_residual, scaled, projection.coordinates(scaled))
            sums = partial(_column_sums, of_omega, outer, some, positions)
            against_all, diagonal, weights = projection.total(sums)
            mean[chosen] += diagonal @ weights.T
            square[chosen] += np.einsum("arb,br->ab", against_all, weights)
    return Traces(mean, square)


def _columns_of_q(projection: Projection, positions: Array) -> Rows:
    """Return the columns of Q at r positions, (r, n), with 1 − h accurate where it is tiny."""
    units = partial(Block.scatter, positions=positions, values=np.eye(len(positions)))
    of_p = projection.coordinates(units)

    def columns(block: Block) -> Array:
        values = -block.expand(of_p)
        among, within = block.locate(positions)
        values[np.arange(len(positions))[among], within] = block.complement[within]
        return values

    return projection.store(columns)


def _scaled(columns: Rows, middle: Rows, chosen: slice, block: Block) -> Array:
    """Multiply r columns by each of a chosen vectors, (a r, rows)."""
    products = block.take(middle)[chosen, None] * block.take(columns)
    return np.asarray(products.reshape(-1, block.size))


def _residual(values: Rows, coordinates: Array, block: Block) -> Array:
    return np.asarray(block.take(values) - block.expand(coordinates))


def _column_sums(
    columns: Rows, outer: Rows, positions: Array, all_positions: Array, block: Block
) -> tuple[Array, Array, Array]:
    """Return Σⱼ Ωᵢⱼ² wⱼ (a, r, b), Ωᵢᵢ (a, r) and wᵢ (b, r), for the rows i at r positions.

    A row j that gets no column of its own counts twice, for the terms (i, j) and (j, i).
    """
    count = len(positions)
    omega = block.take(columns).reshape(-1, count, block.size)
    weights = block.take(outer)
    among, within = block.locate(positions)
    diagonal = np.zeros(omega.shape[:2])
    diagonal[:, among] = omega[:, np.arange(count)[among], within]
    weights_there = np.zeros((len(weights), count))
    weights_there[:, among] = weights[:, within]

    omega *= omega
    _, with_columns = block.locate(all_positions)
    if len(with_columns) < block.size:
        orders = np.full(block.size, 2.0)
        orders[with_columns] = 1.0
        omega *= orders
    against_all = inner(omega.reshape(-1, block.size), weights)
    return against_all.reshape(len(omega), count, -1), diagonal, weights_there
