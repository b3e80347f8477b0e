"""Solving T x = b on the rows of low leverage, with no n×n matrix.

It runs conjugate gradients with ``preconditioner``. With no groups, a product is T v = (1 − 2h)∘v +
diag(U'M U), where M = U diag(v) U'.

The iteration stops at the relative error ``SOLVE``. It may stop sooner where a product is costly,
in a design in memory with no groups and no rows of high leverage. The M of its first step bounds
every target's variance from below, and an error under ``VARIANCE`` of that bound is enough.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hadframe.core.hadamard.split import Split
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots, moments, quadratic
from hadframe.core.numerics.conjugate import conjugate_gradients
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.needs import Need
from hadframe.utils.threads import single_threaded_blas


def solve_low_leverage(
    split: Split,
    right: Rows,
    *,
    relative: float = tolerances.SOLVE,
    absolute: Array | float = 0.0,
    for_variances: bool = False,
) -> Rows:
    """Solve for each of the (m, n) right-hand sides. The solutions are zero outside the low part.

    Each is iterated on until its error meets either the ``relative`` or the ``absolute`` tolerance.
    Solutions of T σ = e² that are wanted ``for_variances`` may stop sooner: see ``_first_product``.
    """
    if split.projection.offers(Need.MEMORY):
        return _solve_in_rows(split, right, relative, absolute, for_variances)
    return _solve_in_moments(split, right, relative, absolute)


def _solve_in_rows(
    split: Split, right: Rows, relative: float, absolute: Array | float, for_variances: bool
) -> Array:
    """Iterate on vectors of length n, preconditioned by a matrix just under T."""
    projection = split.projection

    def multiply(values: Array) -> Array:
        return projection.gather(projection.multiply(values))

    is_costly = projection.product_cost > tolerances.COSTLY_PRODUCT
    # With groups or a high part, a target has weights that M says nothing of.
    rests_on_moments = projection.rank == projection.width > 0 and not len(split.high_leverage)
    may_stop_sooner = for_variances and is_costly and rests_on_moments
    precondition = _preconditioner(split)
    stored = projection.gather(right)
    absolute = np.broadcast_to(absolute, len(stored))
    solutions = [
        conjugate_gradients(
            multiply,
            precondition,
            stored[run],
            gap=split.gap,
            relative=relative,
            absolute=absolute[run],
            first_product=partial(_first_product, split) if may_stop_sooner else None,
        )
        for run in batches(len(stored), projection.nobs + projection.width**2)
    ]
    return solutions[0] if len(solutions) == 1 else np.vstack(solutions)


def _first_product(split: Split, direction: Array) -> tuple[Array, Array]:
    """Return T d for the first directions d, (m, n), and an error in σ̂ that no variance will show.

    d is the preconditioned e², so it is at most e² / (1 − 2h) on each row. Every unit target c
    therefore has a White's variance of at least (1 − 2h) c'M c, with M = U diag(d) U'. That is at
    least (1 − 2h) times the least eigenvalue of M. An error in σ̂ reaches the target's variance
    through its weights s ≤ h, whose length in the norm of the iteration is at most √(h / (1 − 2h)).
    Here h is the largest leverage.
    """
    projection = split.projection
    matrices = projection.moments(direction)
    image = projection.gather(partial(Block.product, values=direction, matrices=matrices))
    leverage = split.gap / (1 + split.gap)
    with single_threaded_blas():
        least_variance = (1 - 2 * leverage) * np.linalg.eigvalsh(matrices)[:, 0]
    return image, tolerances.VARIANCE * least_variance / _reach(split)


def _reach(split: Split) -> float:
    """Return √(h / (1 − 2h)) at the low part's largest h. It bounds the norm of F^(−½) K."""
    return float(np.sqrt(split.gap / (1 - split.gap)) + tolerances.EPSILON)


def _preconditioner(split: Split) -> Callable[[Array], Array]:
    """Return the inverse of F + h h' / k on (m, n) vectors, or with groups that of F alone.

    Without groups, T − F = P∘P ⪰ h h' / k, by Cauchy and Schwarz. That term is most of the largest
    eigenvalue of P∘P, so adding it to F saves a step. By Sherman and Morrison, the inverse is
    F⁻¹ − w w' / (k + h'w), where w = F⁻¹h.
    """
    projection = split.projection
    if projection.rank > projection.width or not projection.width:
        return lambda values: projection.gather(
            lambda block: split.preconditioner(block).solve(block.take(values))
        )
    (leverage,) = projection.gather(lambda block: block.leverage[None])
    (inverse_preconditioner,) = projection.gather(
        lambda block: split.preconditioner(block).diagonal[None]
    )
    solved_leverage = inverse_preconditioner * leverage  # w
    divisor = projection.width + dots(leverage, solved_leverage)

    def precondition(values: Array) -> Array:
        multiples = dots(values, solved_leverage) / divisor
        solved: Array = values * inverse_preconditioner
        solved -= multiples[:, None] * solved_leverage
        return solved

    return precondition


def _solve_in_moments(split: Split, right: Rows, relative: float, absolute: Array | float) -> Rows:
    """Iterate on the k×k matrix M = U diag(x) U' alone, for rows that are not in memory.

    With T = F + K K' and M = K'x, the system is (I + K'F⁻¹K) M = K'F⁻¹b, and x = F⁻¹(b − K M).
    """
    projection = split.projection
    preconditioner = split.preconditioner
    width = projection.width

    def reduce_right(block: Block) -> tuple[Array, Array]:
        """Return the block's terms of K'F⁻¹b, (m, k, k), and of b'F⁻¹b, (m,)."""
        values = block.take(right)
        solved = preconditioner(block).solve(values)
        return moments(block.basis, solved), dots(values, solved)

    def multiply(flattened: Array) -> Array:
        """Return (I + K'F⁻¹K) M, with each M flattened: (m, k²)."""
        matrices = flattened.reshape(-1, width, width)

        def through_preconditioner(block: Block) -> Array:
            return moments(
                block.basis, preconditioner(block).solve(quadratic(block.basis, matrices))
            )

        image = projection.total(through_preconditioner)
        return np.asarray(flattened + image.reshape(flattened.shape))

    reduced, energy = projection.total(reduce_right)
    allowed_error = np.maximum(absolute, relative * np.sqrt(energy))
    solved_moments = conjugate_gradients(
        multiply,
        np.copy,
        reduced.reshape(len(reduced), -1),
        gap=split.gap,
        relative=0.0,
        absolute=allowed_error / _reach(split),  # an error in M reaches x through K
    ).reshape(reduced.shape)

    def solution(block: Block) -> Array:
        """Return x = F⁻¹(b − K M)."""
        return preconditioner(block).solve(
            block.take(right) - quadratic(block.basis, solved_moments)
        )

    return solution
