"""Preconditioned conjugate gradients, for many right-hand sides at once.

All vectors are the rows of (m, n) arrays. Each system leaves the batch as soon as it is solved.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.errors import ConvergenceError


@dataclass
class _Unsolved:
    """The state of the systems A x = b that are still iterated on, with the preconditioner F.

    Attributes
    ----------
    places : (m,)
        Their numbers among all the right-hand sides.
    solution, residual, direction : (m, n)
        x, r = b − A x, and the direction p of the next move.
    energy : (m,)
        r'F⁻¹r, the squared length of the residual.
    """

    places: Array
    solution: Array
    residual: Array
    direction: Array
    energy: Array

    @classmethod
    def at_zero(cls, right: Array, preconditioned: Array) -> "_Unsolved":
        """Start from x = 0, given b and F⁻¹b. Both arrays are taken over, and not copied."""
        return cls(
            places=np.arange(len(right)),
            solution=np.zeros_like(right),
            residual=right,
            direction=preconditioned,
            energy=dots(right, preconditioned),
        )

    def keep(self, chosen: Array) -> None:
        """Drop all but the chosen systems."""
        self.places = self.places[chosen]
        self.solution = self.solution[chosen]
        self.residual = self.residual[chosen]
        self.direction = self.direction[chosen]
        self.energy = self.energy[chosen]


def conjugate_gradients(
    multiply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    right: Array,
    *,
    gap: float,
    relative: float,
    absolute: Array | float = 0.0,
    first_product: Callable[[Array], tuple[Array, Array]] | None = None,
) -> Array:
    """Solve A x = b for each row b of ``right``, to a ``relative`` or an ``absolute`` error.

    ``multiply`` gives A v, and ``precondition`` gives F⁻¹v as a new array. ``first_product`` may
    stand in for ``multiply`` at the first step, where v = F⁻¹b. It gives A v, and an (m,) absolute
    error that it has found to be small enough too.

    The preconditioner F must satisfy (1 − gap) A ⪯ F ⪯ A. Then x + F⁻¹r is off by at most
    ``gap`` times the residual r, so the last step needs no product with A to confirm it. With
    low leverage that saves one of two or three passes over the data.
    """
    # Each b is scaled to a largest entry of one, so that no square overflows or underflows.
    scale = np.maximum(right.max(axis=1, initial=0.0), -right.min(axis=1, initial=0.0))
    right = right * ratio(1.0, scale)[:, None]
    correction = precondition(right)  # F⁻¹r
    state = _Unsolved.at_zero(right, correction)
    goal = np.maximum(relative * np.sqrt(np.abs(state.energy)), ratio(absolute, scale))
    solutions = np.empty_like(right)
    del right  # so that its memory is freed when the batch shrinks

    for step in range(tolerances.MAX_STEPS):
        done = gap * np.sqrt(np.abs(state.energy)) <= goal[state.places]
        if done.all():
            state.solution += correction
            solutions[state.places] = state.solution
            solutions *= scale[:, None]
            return solutions
        if done.any():
            solutions[state.places[done]] = state.solution[done] + correction[done]
            state.keep(~done)

        if step == 0 and first_product is not None:
            image, small_enough = first_product(state.direction)
            goal[state.places] = np.maximum(goal[state.places], small_enough)
        else:
            image = multiply(state.direction)
        length = (state.energy / dots(state.direction, image))[:, None]
        state.solution += length * state.direction
        state.residual -= length * image

        correction = precondition(state.residual)
        energy = dots(state.residual, correction)
        state.direction = correction + (energy / state.energy)[:, None] * state.direction
        state.energy = energy
    raise ConvergenceError(
        f"The iterative solver did not converge in {tolerances.MAX_STEPS} steps. "
        "Rescale columns and weights of extreme size, or use 'hc2-bm' ('cr2-bm' with clusters). "
        "Up to some thousands of independent rows in memory can also take solver='dense'."
    )


class Attempt(NamedTuple):
    """The best solutions that ``least_residual`` found.

    Attributes
    ----------
    solution : (m, n)
    residual : (m,)
        The length of each one's residual, as a share of its size.
    converged
        Whether every system stopped before the steps ran out, solved or not.
    """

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
    """Solve A x = b where A may be singular, preconditioned by its diagonal D.

    If b is not in the range of A, the iteration meets a direction of no curvature, or its residual
    turns and grows. Either ends it.

    Parameters
    ----------
    multiply
        Gives A v, in an array that may be overwritten.
    diagonal : (n,)
    right : (m, n)
    relative : float or (m,)
        A system is solved once √(r'D⁻¹r) is this share of its size.
    sizes : (m,), optional
        By default, √(b'D⁻¹b).
    steps
        The most steps to take.
    flat
        A direction p has no curvature if p'A p is at most this share of p'D p.
    """
    inverse_diagonal = ratio(1.0, diagonal)
    right = np.array(right, float)
    state = _Unsolved.at_zero(right, right * inverse_diagonal)
    if sizes is None:
        sizes = np.sqrt(state.energy)
    goal = np.broadcast_to(relative, len(right))
    best_solution = np.zeros_like(right)
    best_residual = ratio(np.sqrt(state.energy), sizes)
    del right  # so that its memory is freed when the batch shrinks

    going = best_residual > goal
    for _ in range(steps):
        if not going.all():
            state.keep(going)
        places = state.places
        if not len(places):
            return Attempt(best_solution, best_residual, converged=True)

        curved = _step_in_place(state, multiply, diagonal, inverse_diagonal, flat)
        residual = np.sqrt(state.energy) / sizes[places]
        better = residual < best_residual[places]
        best_solution[places[better]] = state.solution if better.all() else state.solution[better]
        best_residual[places[better]] = residual[better]

        unturned = residual < tolerances.TURNED * best_residual[places]
        going = curved & (residual > goal[places]) & unturned
    return Attempt(best_solution, best_residual, converged=not going.any())


def _step_in_place(
    state: _Unsolved,
    multiply: Callable[[Array], Array],
    diagonal: Array,
    inverse_diagonal: Array,
    flat: float,
) -> Array:
    """Take one step in each system whose direction has curvature, and say which have."""
    direction = state.direction
    image = multiply(direction)
    curvature = dots(direction, image)
    curved = curvature > flat * np.einsum("mi,mi,i->m", direction, direction, diagonal)
    length = ratio(state.energy, np.where(curved, curvature, 0.0))[:, None]
    state.solution += length * direction
    image *= length
    state.residual -= image

    correction = np.multiply(state.residual, inverse_diagonal, out=image)
    energy = dots(state.residual, correction)
    direction *= (energy / state.energy)[:, None]
    direction += correction
    state.energy = energy
    return np.asarray(curved)
