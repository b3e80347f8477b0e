"""Solving T x = b on the low-leverage rows, with no n×n matrix."""

import numpy as np

from hadframe.core.hadamard.split import Split
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots, moments, quadratic
from hadframe.core.numerics.conjugate import conjugate_gradients
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.needs import Need


def solve_bulk(
    split: Split, right: Rows, *, relative: float = tolerances.SOLVE, absolute: Array | float = 0.0
) -> Rows:
    """Return the solutions, which are zero outside the bulk."""
    projection = split.projection
    if not projection.offers(Need.MEMORY):
        return _solve_in_moments(split, right, relative, absolute)
    stored = projection.gather(right)
    absolute = np.broadcast_to(absolute, len(stored))
    parts = [
        conjugate_gradients(
            lambda values: projection.gather(projection.multiply(values)),
            lambda values: projection.gather(
                lambda block: split.floor(block).solve(block.take(values))
            ),
            stored[run],
            gap=split.gap,
            relative=relative,
            absolute=absolute[run],
        )
        for run in batches(len(stored), projection.nobs + projection.width**2)
    ]
    return parts[0] if len(parts) == 1 else np.vstack(parts)


def _solve_in_moments(split: Split, right: Rows, relative: float, absolute: Array | float) -> Rows:
    """Iterate on the k×k matrix M = U diag(x) U' alone, for rows that are not in memory.

    With T = F + K K' and M = K'x, the system is (I + K'F⁻¹K) M = K'F⁻¹b, and x = F⁻¹(b − K M).
    """
    projection, floor, width = split.projection, split.floor, split.projection.width

    def start(block: Block) -> tuple[Array, Array]:
        values = block.take(right)
        solved = floor(block).solve(values)
        return moments(block.basis, solved), dots(values, solved)

    def multiply(flat: Array) -> Array:
        matrices = flat.reshape(-1, width, width)
        image = projection.total(
            lambda block: moments(block.basis, floor(block).solve(quadratic(block.basis, matrices)))
        )
        return np.asarray(flat + image.reshape(flat.shape))

    first, energy = projection.total(start)
    # An error in M reaches x through K, whose norm is at most this.
    reach = np.sqrt(split.gap / (1 - split.gap)) + tolerances.EPSILON
    solution = conjugate_gradients(
        multiply,
        np.copy,
        first.reshape(len(first), -1),
        gap=split.gap,
        relative=0.0,
        absolute=np.maximum(absolute, relative * np.sqrt(energy)) / reach,
    ).reshape(first.shape)
    return lambda block: floor(block).solve(block.take(right) - quadratic(block.basis, solution))
