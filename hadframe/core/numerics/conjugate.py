"""Preconditioned conjugate gradients, for many right-hand sides at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio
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


class Attempt(NamedTuple):
    """The best solutions found, and their residuals beside the sizes asked for."""

    solution: Array
    residual: Array
    converged: bool


def least_residual(
    multiply: Callable[[Array], Array],
    diagonal: Array,
    right: Array,
    relative: Array | float,
    sizes: Array | None = None,
    steps: int = 10 * tolerances.MAX_STEPS,
    *,
    flat: float = tolerances.FLAT,
) -> Attempt:
    """Solve A x = b where A may be singular, preconditioned by its diagonal.

    If b is not in the range of A, the iteration meets a direction of no curvature, or its residual
    turns and grows. Either ends it. ``converged`` says only that it did not run out of steps.
    """
    inverse, residual = ratio(1.0, diagonal), np.array(right, float)
    direction = residual * inverse
    energy = dots(residual, direction)
    sizes = np.sqrt(energy) if sizes is None else sizes
    solution, result = np.zeros_like(residual), np.zeros_like(residual)
    best, goal = ratio(np.sqrt(energy), sizes), np.broadcast_to(relative, len(right))
    active, going = np.arange(len(right)), best > goal
    for _ in range(steps):
        if not going.all():
            active, solution, residual, direction, energy = (
                one[going] for one in (active, solution, residual, direction, energy)
            )
        if not len(active):
            return Attempt(result, best, True)
        image = multiply(direction)
        curvature = dots(direction, image)
        curved = curvature > flat * np.einsum("mi,mi,i->m", direction, direction, diagonal)
        length = ratio(energy, curvature * curved)[:, None]
        solution += length * direction
        image *= length
        residual -= image
        step = np.multiply(residual, inverse, out=image)
        previous, energy = energy, dots(residual, step)
        now = np.sqrt(energy) / sizes[active]
        better = now < best[active]
        result[active[better]], best[active[better]] = (
            solution if better.all() else solution[better],
            now[better],
        )
        going = curved & (now > goal[active]) & (now < tolerances.TURNED * best[active])
        direction *= (energy / previous)[:, None]
        direction += step
    return Attempt(result, best, not going.any())
