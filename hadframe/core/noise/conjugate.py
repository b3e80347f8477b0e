"""Preconditioned conjugate gradients, for many right-hand sides at once."""

from collections.abc import Callable

import numpy as np

from hadframe.core import tolerances
from hadframe.core.arrays import Array, dots, ratio
from hadframe.errors import ConvergenceError


def conjugate_gradients(
    multiply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    right: Array,
    *,
    gap: float,
    relative: float,
    absolute: Array | float = 0.0,
) -> Array:
    """Solve A x = b for each row b of ``right``.

    The preconditioner F must satisfy (1 − gap) A ⪯ F ⪯ A. Then x + F⁻¹r is off by at most
    ``gap`` times the residual r, so the last step needs no product with A to confirm it. With
    low leverage that saves one of two or three passes over the data.
    """
    size = np.maximum(right.max(axis=1, initial=0.0), -right.min(axis=1, initial=0.0))
    residual = right * ratio(1.0, size)[:, None]
    step = direction = precondition(residual)
    energy = dots(residual, step)
    goal = np.maximum(relative * np.sqrt(np.abs(energy)), ratio(absolute, size))
    result, solution = np.empty_like(residual), np.zeros_like(residual)
    active = np.arange(len(right))
    for _ in range(tolerances.MAX_STEPS):
        done = gap * np.sqrt(np.abs(energy)) <= goal
        if done.all():
            solution += step
            result[active] = solution
            result *= size[:, None]
            return result
        if done.any():
            result[active[done]] = solution[done] + step[done]
            active, solution, residual, direction, energy, goal = (
                array[~done] for array in (active, solution, residual, direction, energy, goal)
            )
        image = multiply(direction)
        length = (energy / dots(direction, image))[:, None]
        solution += length * direction
        residual -= length * image
        step = precondition(residual)
        previous, energy = energy, dots(residual, step)
        direction = step + (energy / previous)[:, None] * direction
    raise ConvergenceError(
        f"The iterative solver did not converge in {tolerances.MAX_STEPS} steps. "
        "Use solver='dense', or rescale columns and weights of extreme size."
    )
