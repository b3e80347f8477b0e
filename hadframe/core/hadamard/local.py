"""Bracketing the degrees of freedom of every group's effect at once, in time linear in n + G.

Such a target has weights s = a²d² + 2a d∘U'c + (U'c)², with a non-zero in a few groups and c
small. The first term is handled exactly, group by group, and so is its product with the second.
What remains is of second order in c and in the basis leverage, and is bounded by norms.

Write T = B + K K', where B is block-diagonal and K'v = U diag(v) U'.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hadframe.core.hadamard.floor import group_inverse
from hadframe.core.hadamard.split import Split
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.numerics.conjugate import conjugate_gradients
from hadframe.core.projection.block import Block
from hadframe.core.projection.targets import Targets


@dataclass(frozen=True)
class LocalBounds:
    """Sums over each group, for the vector y that the form's block-diagonal part makes of d².

    Attributes
    ----------
    own : (G,)
        d²'y.
    cross : (G, k)
        Σ y d u.
    spill : (G,)
        Σ |y| ‖u‖², which bounds ‖K'y‖.
    mixed : (G,)
        Bounds the form on d∘U'c, for a unit c.
    reach
        Bounds the form on K N, for a unit N.
    inverse
        Whether the form is s'T⁻¹s rather than a'T a.
    """

    own: Array
    cross: Array
    spill: Array
    mixed: Array
    reach: float
    inverse: bool

    def __call__(self, targets: Targets) -> tuple[Array, Array]:
        """Return the lower and the upper bound for targets that have a part in the groups."""
        effects, size = targets.groups, dots(targets.basis, targets.basis)
        squared = effects.multiply(effects)
        centre = squared.multiply(squared) @ self.own
        centre += 4 * dots(squared.multiply(effects) @ self.cross, targets.basis)
        spill = squared @ self.spill
        slack = 2 * spill * size
        rest = 2 * np.sqrt(size * (squared @ self.mixed)) + np.sqrt(self.reach) * size
        if self.inverse:
            # For x = a²y: s'T⁻¹s = 2s'x − x'Tx + r'T⁻¹r, with the residual r = s − Tx.
            rest += np.sqrt(self.reach) * spill
            return centre - slack - spill**2, centre + slack + rest**2
        # For x = a²d²/(1 − h) and the rest r: a'Ta = x'Tx + 2x'Tr + r'Tr.
        # Here `mixed` also bounds ‖K'x‖, and `reach` the ratio of K K' to diag(1 − h).
        spill = squared @ self.mixed
        slack += 2 * spill * rest * np.sqrt(self.reach)
        return centre - slack, centre + slack + spill**2 + rest**2


def _sums(block: Block, image: Array) -> tuple[Array, Array, Array]:
    groups = block.groups
    assert groups is not None
    return (
        groups.sum(image * groups.share),
        groups.sum(block.basis * (image * groups.direction)).T,
        groups.sum(np.abs(image) * block.basis_leverage),
    )


def _gather(
    split: Split, prepare: Callable[[Block], tuple[Array, ...]], *, inverse: bool
) -> LocalBounds:
    parts = zip(*split.projection.map(prepare), strict=True)
    own, cross, spill, mixed, reach = map(np.concatenate, parts)
    return LocalBounds(own, cross, spill, mixed, float(reach.max()), inverse)


def inverse_bounds(split: Split) -> LocalBounds:
    """Prepare the bounds on s'T⁻¹s, with y = B⁻¹d²."""

    def prepare(block: Block) -> tuple[Array, ...]:
        groups, floor, leverage = block.groups, split.floor(block), block.basis_leverage
        assert groups is not None
        image = conjugate_gradients(
            block.local_product,
            floor.solve,
            groups.share[None],
            gap=split.gap,
            relative=tolerances.SOLVE_FORM**1.5,
        )[0]
        tilted = block.basis * groups.direction
        mixed = groups.sum(dots(tilted.T, floor.solve(tilted).T))
        # K K' is under diag(‖u‖²) row by row, and under t A in a group; either bounds K'T⁻¹K.
        by_row = ratio(leverage, np.maximum(1 - 2 * block.leverage, 0.0), np.inf)
        reach = groups.max(np.where(floor.bulk, by_row, 0.0))
        inverse = group_inverse(block)
        assert inverse is not None
        by_group = (1 / inverse.shrink[groups.starts] - 1) / 2
        reach = np.where(inverse.rows[groups.starts], np.minimum(reach, by_group), reach)
        return *_sums(block, image), mixed, reach

    return _gather(split, prepare, inverse=True)


def energy_bounds(split: Split) -> LocalBounds:
    """Prepare the bounds on a'T a, with y = B(d²/(1 − h)) / (1 − h)."""

    def prepare(block: Block) -> tuple[Array, ...]:
        groups = block.groups
        assert groups is not None
        inverse = ratio(split.floor(block).bulk, block.complement)
        image = block.local_product(groups.share * inverse) * inverse
        relative = block.basis_leverage * inverse
        return *_sums(block, image), groups.sum(groups.share * relative), groups.max(relative)

    return _gather(split, prepare, inverse=False)
