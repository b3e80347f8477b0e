"""A block-diagonal matrix just under T, cheap to invert: the preconditioner and the df bracket.

Row by row, diag(1 − 2h) ⪯ T ⪯ diag(1 − h). Group by group, (1 − 2t) A ⪯ T ⪯ A, where t is the
group's total leverage from the basis, and A = diag(1 − 2d²) + d²d²' is its block of T with no
other column in the design. The second holds however small the group is. Each group takes the
tighter of the two, so only a few rows per column of the basis are left with neither.
"""

from dataclasses import dataclass

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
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
    """

    rows: Array
    shrink: Array
    diagonal: Array
    minus: Array
    plus: Array | None


def group_inverse(block: Block) -> GroupInverse | None:
    """Invert A in closed form wherever that gives the better bound."""
    groups = block.groups
    return None if groups is None else block.memo("groups", lambda: _invert_groups(block, groups))


def _invert_groups(block: Block, groups: Groups) -> GroupInverse:
    share, sizes = groups.share, groups.sizes
    total = groups.sum(block.basis_leverage)
    highest = groups.max(block.leverage)
    chosen = (total <= tolerances.HIGH_LEVERAGE) & (
        (2 * total < highest) | (highest > tolerances.HIGH_LEVERAGE)
    )
    # 1 − 2d² is not safely positive on a group's heaviest row, so that row is eliminated last.
    # In a group of one or two it is redundant, and leaving it out gives a generalised inverse.
    heavy = np.flatnonzero(share > tolerances.HIGH_LEVERAGE)
    heavy = heavy[np.argsort(-share[heavy], kind="stable")] if len(heavy) else heavy
    owners, first = np.unique(np.searchsorted(groups.starts, heavy, "right") - 1, return_index=True)
    heavy = heavy[first]
    small = groups.repeat(sizes <= 2) if len(heavy) else np.zeros(1, bool)
    diagonal = ratio(1.0, np.where(small, (1 - share) ** 2, np.maximum(1 - 2 * share, 0.0)))
    diagonal[heavy] = 0.0
    vector = np.where(small, 0.0, share * diagonal)
    stretch = 1.0 + groups.sum(share * vector)

    plus, last = None, sizes[owners] > 2
    if last.any():
        heavy, owners = heavy[last], owners[last]
        rest = (1 - share[heavy]) ** 2
        pivot = rest - share[heavy] ** 2 * (1 - 1 / stretch[owners])
        sound = (pivot > tolerances.LOPSIDED * rest) & (rest > tolerances.LOPSIDED**2)
        sound &= groups.sum((diagonal == 0).astype(np.intp))[owners] == 1
        chosen[owners[~sound]] = False
        heavy, owners, pivot = heavy[sound], owners[sound], pivot[sound]
        slope = np.zeros(len(sizes))
        slope[owners] = -share[heavy] / stretch[owners] / np.sqrt(pivot)
        plus = vector * groups.repeat(slope)
        plus[heavy] = pivot**-0.5

    shrink = 1 - 2 * np.where(chosen, total, 0.0)
    root = groups.repeat(chosen / np.sqrt(shrink))
    return GroupInverse(
        groups.repeat(chosen),
        groups.repeat(shrink),
        diagonal * root**2,
        vector * groups.repeat(chosen / np.sqrt(shrink * stretch)),
        None if plus is None else plus * root,
    )


@dataclass(frozen=True)
class Floor:
    """The inverse of the lower bound F, on one block; zero on rows that are solved otherwise.

    Attributes
    ----------
    bulk : (rows,)
        The rows that are neither of high leverage nor fitted exactly.
    shrink : (rows,)
        The inverse of the upper bound is ``shrink`` times that of F.
    """

    bulk: Array
    shrink: Array
    diagonal: Array
    groups: Groups | None = None
    minus: Array | None = None
    plus: Array | None = None

    def solve(self, values: Array) -> Array:
        """Return F⁻¹ v."""
        result: Array = values * self.diagonal
        if self.groups is not None and self.minus is not None:
            result -= self.groups.outer(self.minus, values)
            if self.plus is not None:
                result += self.groups.outer(self.plus, values)
        return result


def floor(block: Block, threshold: float) -> Floor:
    """Return the block's floor, given the leverage above which rows are solved directly."""
    return block.memo("floor", lambda: _floor(block, threshold))


def _floor(block: Block, threshold: float) -> Floor:
    bulk = block.leverage <= threshold
    low = np.where(bulk, block.leverage, 0.0)
    margin, inverse = 1 - 2 * low, group_inverse(block)
    if inverse is None or not inverse.rows.any():
        return Floor(bulk, margin / (1 - low), bulk / margin)
    return Floor(
        np.where(inverse.rows, block.complement > 0, bulk),
        np.where(inverse.rows, inverse.shrink, margin / (1 - low)),
        np.where(inverse.rows, inverse.diagonal, bulk / margin),
        block.groups,
        inverse.minus,
        inverse.plus,
    )


def pair_null_vectors(block: Block) -> tuple[Array, Array]:
    """Return the first rows of the two-row groups that the floor handles, and their null vectors.

    Such a group has one residual direction for two variances, so (d₁², −d₂²) is lost. The vectors
    have unit length and shape (2, pairs).
    """
    inverse, groups = group_inverse(block), block.groups
    if inverse is None or groups is None:
        return np.empty(0, int), np.empty((2, 0))
    first = groups.starts[(groups.sizes == 2) & inverse.rows[groups.starts]]
    first = first[(block.complement[first] > 0) & (block.complement[first + 1] > 0)]
    vectors = np.array([groups.share[first], -groups.share[first + 1]])
    return first, vectors / np.hypot(*vectors)
