"""Bounding the degrees of freedom of every group's effect at once, in time linear in n + G.

Such a target has weights s = a²d² + 2a d∘U'c + (U'c)², with a non-zero in a few groups and c
small. The first term is handled exactly, group by group, and so is its product with the second.
What remains is of second order in c and in the basis leverage, and is bounded by norms.

Write T = B + K K', where B is block-diagonal and K'v = U diag(v) U'. See "Degrees of freedom" in
docs/methods.md for the use that is made of the bounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hadframe.core.hadamard.preconditioner import BlockPreconditioner, group_inverse
from hadframe.core.hadamard.split import Split
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.numerics.conjugate import conjugate_gradients
from hadframe.core.projection.block import Block, Groups
from hadframe.core.projection.targets import Targets


class _LocalSums(NamedTuple):
    """Sums over each group, for the vector y that the form's block-diagonal part makes of d².

    Attributes
    ----------
    leading : (G,)
        d²'y.
    cross : (G, k)
        Σ y d u, where u is a row's column of U.
    spill : (G,)
        Σ |y| ‖u‖², which bounds ‖K'y‖.
    mixed : (G,)
        Bounds the form on d∘U'c, for a unit c.
    reach : (G,)
        The largest of these bounds the form on K N, for a unit N.
    """

    leading: Array
    cross: Array
    spill: Array
    mixed: Array
    reach: Array


@dataclass(frozen=True)
class LocalBounds:
    """A ``forms.FormBounds``, of s'T⁻¹s if ``inverse`` and otherwise of HC2's or HC3's form."""

    sums: _LocalSums
    inverse: bool

    def __call__(self, targets: Targets) -> tuple[Array, Array]:
        """Return the lower and the upper bound for targets that have a part in the groups."""
        sums = self.sums
        effects = targets.groups  # a, sparse (q, G)
        squared_effects = effects.multiply(effects)
        basis_size = dots(targets.basis, targets.basis)  # ‖c‖²
        root_reach = np.sqrt(sums.reach.max())

        # The exact part: Σ a⁴ d²'y + 4 Σ a³ (y∘d)'U'c.
        centre = squared_effects.multiply(squared_effects) @ sums.leading
        centre += 4 * dots(squared_effects.multiply(effects) @ sums.cross, targets.basis)

        spill = squared_effects @ sums.spill
        mixed = squared_effects @ sums.mixed
        slack = 2 * spill * basis_size  # bounds the product of the first term of s with the last
        rest = 2 * np.sqrt(basis_size * mixed) + root_reach * basis_size  # the last two terms' norm

        if self.inverse:
            # For x = a²y: s'T⁻¹s = 2s'x − x'Tx + r'T⁻¹r, with the residual r = s − Tx.
            rest += root_reach * spill
            lower = centre - slack - spill**2
            upper = centre + slack + rest**2
        else:
            # For x = a²d²/(1 − h)ᵖ and the rest r, the form is x'Tx + 2x'Tr + r'Tr.
            # Here `mixed` also bounds ‖K'x‖, and `reach` the ratio of K K' to diag(1 − h).
            slack += 2 * mixed * rest * root_reach
            lower = centre - slack
            upper = centre + slack + mixed**2 + rest**2
        return lower, upper


def inverse_bounds(split: Split) -> LocalBounds:
    """Prepare the bounds on s'T⁻¹s, with y = B⁻¹d²."""
    return LocalBounds(_join(split.projection.map(partial(_inverse_sums, split))), inverse=True)


def energy_bounds(split: Split, power: int) -> LocalBounds:
    """Prepare the bounds on HC2's form (p = 1) or HC3's (p = 2).

    For the ``power`` p, y = B(d²/(1 − h)ᵖ) / (1 − h)ᵖ.
    """
    by_block = split.projection.map(partial(_energy_sums, split, power))
    return LocalBounds(_join(by_block), inverse=False)


def _inverse_sums(split: Split, block: Block) -> _LocalSums:
    groups = block.groups
    assert groups is not None
    preconditioner = split.preconditioner(block)
    (image,) = conjugate_gradients(
        block.local_product,
        preconditioner.solve,
        groups.share[None],
        gap=split.gap,
        relative=tolerances.SOLVE_LOCAL,
    )
    tilted = block.basis * groups.direction  # d∘U, (k, rows)
    mixed = groups.sum(dots(tilted.T, preconditioner.solve(tilted).T))
    return _sums(
        block, groups, image, mixed=mixed, reach=_inverse_reach(block, groups, preconditioner)
    )


def _inverse_reach(block: Block, groups: Groups, preconditioner: BlockPreconditioner) -> Array:
    """Bound K'T⁻¹K by each group, (groups,).

    K K' is under diag(‖u‖²) row by row, which gives ‖u‖² / (1 − 2h). In a group that has a
    preconditioner of its own it is also under t A, which gives t / (1 − 2t).
    """
    each_row = ratio(block.basis_leverage, np.maximum(1 - 2 * block.leverage, 0.0), np.inf)
    by_row = groups.max(np.where(preconditioner.low_leverage, each_row, 0.0))
    inverse = group_inverse(block)
    assert inverse is not None
    by_group = (1 / inverse.shrink[groups.starts] - 1) / 2
    return np.where(inverse.rows[groups.starts], np.minimum(by_row, by_group), by_row)


def _energy_sums(split: Split, power: int, block: Block) -> _LocalSums:
    """By T ⪯ diag(1 − h), the form is under the diagonal matrix of 1 / (1 − h)²ᵖ⁻¹."""
    groups = block.groups
    assert groups is not None
    inflation = split.preconditioner(block).reciprocal(block.complement)
    scale = inflation**power
    image = block.local_product(groups.share * scale) * scale
    scaled_leverage = block.basis_leverage * inflation ** (2 * power - 1)
    mixed = groups.sum(groups.share * scaled_leverage)
    return _sums(block, groups, image, mixed=mixed, reach=groups.max(scaled_leverage))


def _sums(block: Block, groups: Groups, image: Array, *, mixed: Array, reach: Array) -> _LocalSums:
    """Sum over the groups of one block, where ``image`` is y, (rows,)."""
    return _LocalSums(
        leading=groups.sum(image * groups.share),
        cross=groups.sum(block.basis * (image * groups.direction)).T,
        spill=groups.sum(np.abs(image) * block.basis_leverage),
        mixed=mixed,
        reach=reach,
    )


def _join(by_block: Sequence[_LocalSums]) -> _LocalSums:
    return _LocalSums(*(np.concatenate(field) for field in zip(*by_block, strict=True)))
