"""A block-diagonal matrix just under T, cheap to invert: the preconditioner and the df bound.

Row by row, diag(1 − 2h) ⪯ T ⪯ diag(1 − h). Group by group, (1 − 2t) A ⪯ T ⪯ A, where t is the
group's total leverage from the basis, and A = diag(1 − 2d²) + d²d²' is its block of T with no
other column in the design. The second holds however small the group is. Each group takes the
tighter of the two, so only a few rows per column of the basis are left with neither.

See "Degrees of freedom" in docs/methods.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hadframe.core.hadamard.forms import Contract
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, inner, ratio
from hadframe.core.projection.block import Block, Groups


@dataclass(frozen=True)
class GroupInverse:
    """The inverse of (1 − 2t) A on the groups that take it: diag(w) − v v' + z z' in each.

    Attributes
    ----------
    rows : (rows,)
        Whether the row's group takes it.
    shrink : (rows,)
        1 − 2t.
    diagonal, minus, plus : (rows,)
        w, v and z, which are zero in the other groups. z is None if no group needs it.
    """

    rows: Array
    shrink: Array
    diagonal: Array
    minus: Array
    plus: Array | None


class _HeavyRows(NamedTuple):
    """The heaviest row of each group that has one with d² above ``HIGH_LEVERAGE``."""

    row: Array
    group: Array


class _LightInverse(NamedTuple):
    """The inverse of A without its heavy row, by Sherman and Morrison: diag(w) − v v' / c.

    Attributes
    ----------
    diagonal, vector : (rows,)
        w = 1 / (1 − 2d²) and v = d²∘w. Both are zero on the heavy row.
    stretch : (groups,)
        c = 1 + d²'v.
    """

    diagonal: Array
    vector: Array
    stretch: Array


def group_inverse(block: Block) -> GroupInverse | None:
    """Invert A in closed form wherever that gives the better bound; None with no groups."""
    groups = block.groups
    if groups is None:
        return None
    return block.memo("groups", lambda: _invert_groups(block, groups))


def _invert_groups(block: Block, groups: Groups) -> GroupInverse:
    total_leverage = groups.sum(block.basis_leverage)  # t
    highest = groups.max(block.leverage)
    better_than_by_row = (2 * total_leverage < highest) | (highest > tolerances.HIGH_LEVERAGE)
    chosen = (total_leverage <= tolerances.HIGH_LEVERAGE) & better_than_by_row

    # 1 − 2d² is not safely positive on a group's heaviest row, so that row is eliminated last.
    # In a group of one or two it is redundant, and leaving it out gives a generalised inverse.
    heavy = _heavy_rows(groups)
    light = _invert_light_rows(groups, heavy)
    needed = groups.sizes[heavy.group] > 2
    plus = None
    if needed.any():
        heavy = _HeavyRows(heavy.row[needed], heavy.group[needed])
        plus, lopsided_groups = _eliminate_heavy_rows(groups, heavy, light)
        chosen[lopsided_groups] = False

    shrink = 1 - 2 * np.where(chosen, total_leverage, 0.0)
    scale = groups.repeat(np.where(chosen, 1 / np.sqrt(shrink), 0.0))
    minus_scale = np.where(chosen, 1 / np.sqrt(shrink * light.stretch), 0.0)
    return GroupInverse(
        rows=groups.repeat(chosen),
        shrink=groups.repeat(shrink),
        diagonal=light.diagonal * scale**2,
        minus=light.vector * groups.repeat(minus_scale),
        plus=None if plus is None else plus * scale,
    )


def _heavy_rows(groups: Groups) -> _HeavyRows:
    candidates = np.flatnonzero(groups.share > tolerances.HIGH_LEVERAGE)
    heaviest_first = candidates[np.argsort(-groups.share[candidates], kind="stable")]
    their_groups = np.searchsorted(groups.starts, heaviest_first, "right") - 1
    group, first = np.unique(their_groups, return_index=True)
    return _HeavyRows(heaviest_first[first], group)


def _invert_light_rows(groups: Groups, heavy: _HeavyRows) -> _LightInverse:
    share = groups.share
    # A group of one or two has a heavy row. At most one row is left, where A is just (1 − d²)².
    in_tiny_group = groups.repeat(groups.sizes <= 2) if len(heavy.row) else np.False_
    diagonal = ratio(1.0, np.where(in_tiny_group, (1 - share) ** 2, np.maximum(1 - 2 * share, 0.0)))
    diagonal[heavy.row] = 0.0
    vector = np.where(in_tiny_group, 0.0, share * diagonal)
    stretch = 1.0 + groups.sum(share * vector)
    return _LightInverse(diagonal, vector, stretch)


def _eliminate_heavy_rows(
    groups: Groups, heavy: _HeavyRows, light: _LightInverse
) -> tuple[Array, Array]:
    """Return the z whose z z' completes the inverse of A, and the groups where that is unsafe.

    The heavy row's Schur complement is the pivot π = (1 − d²)² − d⁴ (1 − 1/c). Then z is 1 / √π
    on that row, and v times −d² / (c √π) on the others, with the heavy row's d².
    """
    share = groups.share[heavy.row]
    stretch = light.stretch[heavy.group]
    entry = (1 - share) ** 2  # of A, on its diagonal
    pivot = entry - share**2 * (1 - 1 / stretch)

    n_left_out = groups.sum((light.diagonal == 0).astype(np.intp))[heavy.group]
    sound = (pivot > tolerances.LOPSIDED * entry) & (entry > tolerances.LOPSIDED**2)
    sound &= n_left_out == 1

    slope = np.zeros(len(groups.sizes))
    slope[heavy.group[sound]] = -share[sound] / stretch[sound] / np.sqrt(pivot[sound])
    plus = light.vector * groups.repeat(slope)
    plus[heavy.row[sound]] = pivot[sound] ** -0.5
    return plus, heavy.group[~sound]


@dataclass(frozen=True)
class BlockPreconditioner:
    """The inverse of the lower bound F, on one block; zero on rows that are solved otherwise.

    Attributes
    ----------
    low_leverage : (rows,)
        The rows that are neither of high leverage nor fitted exactly.
    shrink : (rows,)
        The inverse of the upper bound is ``shrink`` times that of F.
    diagonal, minus, plus : (rows,)
        F⁻¹ = diag(diagonal) − minus minus' + plus plus', in each of the ``groups``.
    """

    low_leverage: Array
    shrink: Array
    diagonal: Array
    groups: Groups | None = None
    minus: Array | None = None
    plus: Array | None = None

    def solve(self, values: Array) -> Array:
        """Return F⁻¹ v, for (m, rows) values."""
        solved: Array = values * self.diagonal
        if self.groups is not None and self.minus is not None:
            solved -= self.groups.outer(self.minus, values)
            if self.plus is not None:
                solved += self.groups.outer(self.plus, values)
        return solved

    def bounds(self, weights: Array, contract: Contract) -> tuple[Array, Array]:
        """Return s'(shrink F⁻¹) s and s'F⁻¹s for (m, rows) weights, which s'T⁻¹s lies between."""
        solved = self.solve(weights)
        upper = contract(weights, solved)
        solved *= self.shrink
        return contract(weights, solved), upper

    def bounds_of_each(self, weights: Array) -> tuple[Array, Array]:
        """Return ``bounds`` with ``dots``. It may overwrite the weights, which saves an array."""
        if self.groups is not None:
            return self.bounds(weights, dots)
        diagonals = np.array([self.shrink * self.diagonal, self.diagonal])
        lower, upper = inner(diagonals, np.square(weights, out=weights))
        return lower, upper

    def restrict(self, values: Array) -> Array:
        """Return a copy of (m, rows) values that is zero outside the low-leverage part."""
        return np.asarray(values * self.low_leverage)

    def reciprocal(self, values: Array) -> Array:
        """Return 1 / v on the low-leverage part and zero elsewhere, for (rows,) values."""
        return ratio(1.0, np.where(self.low_leverage, values, 0.0))


def preconditioner(block: Block, threshold: float) -> BlockPreconditioner:
    """Return the block's own, given the leverage above which rows are solved directly."""
    return block.memo("floor", lambda: _choose_preconditioner(block, threshold))


def _choose_preconditioner(block: Block, threshold: float) -> BlockPreconditioner:
    by_row = _preconditioner_by_row(block, threshold)
    by_group = group_inverse(block)
    if by_group is None or not by_group.rows.any():
        return by_row
    return BlockPreconditioner(
        low_leverage=np.where(by_group.rows, block.complement > 0, by_row.low_leverage),
        shrink=np.where(by_group.rows, by_group.shrink, by_row.shrink),
        diagonal=np.where(by_group.rows, by_group.diagonal, by_row.diagonal),
        groups=block.groups,
        minus=by_group.minus,
        plus=by_group.plus,
    )


def _preconditioner_by_row(block: Block, threshold: float) -> BlockPreconditioner:
    """Return the preconditioner F = diag(1 − 2h), whose upper bound is diag(1 − h)."""
    low_leverage = block.leverage <= threshold
    leverage = np.where(low_leverage, block.leverage, 0.0)
    lower = 1 - 2 * leverage
    return BlockPreconditioner(
        low_leverage, shrink=lower / (1 - leverage), diagonal=np.where(low_leverage, 1 / lower, 0.0)
    )


class PairNullVectors(NamedTuple):
    """A null vector of T for each of some groups of two rows.

    Attributes
    ----------
    first_rows : (pairs,)
        Where each group begins within the block.
    on_first, on_second : (pairs,)
        The vector's two entries. It has unit length.
    """

    first_rows: Array
    on_first: Array
    on_second: Array


def pair_null_vectors(block: Block) -> PairNullVectors:
    """Return the null vectors of the two-row groups that the preconditioner handles.

    Such a group has one residual direction for two variances, so (d₁², −d₂²) is lost.
    """
    groups = block.groups
    inverse = group_inverse(block)
    if inverse is None or groups is None:
        return PairNullVectors(np.empty(0, int), np.empty(0), np.empty(0))
    first = groups.starts[(groups.sizes == 2) & inverse.rows[groups.starts]]
    first = first[(block.complement[first] > 0) & (block.complement[first + 1] > 0)]
    on_first = groups.share[first]
    on_second = -groups.share[first + 1]
    length = np.hypot(on_first, on_second)
    return PairNullVectors(first, on_first / length, on_second / length)
