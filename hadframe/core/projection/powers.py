"""Sums over the rows of the third and fourth powers of influence vectors.

For q targets with the vectors g = U'c + D'a, and m multipliers r for each row, they are Σ r g³,
(m, q), and Σ g⁴, (q,). Each block gives its ``terms``, so that they can share a pass with other
work, and ``finish`` takes the sum of those.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hadframe.core.numerics.arrays import (
    BATCH,
    Array,
    add_up,
    batches,
    dots,
    inner,
    normalised_products,
)
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.targets import Targets
from hadframe.utils.limits import require_work

_POWERS = 60
"""Raising one number to its powers takes about as long as this many operations of a product."""

_GATHERED = 100
"""The same for fetching one number from its place."""


class Powers(NamedTuple):
    """Σ r g³, (m, q), and Σ g⁴, (q,)."""

    third: Array
    fourth: Array


@dataclass(frozen=True)
class PowerSums(ABC):
    """One way to take the sums."""

    targets: Targets
    multipliers: Rows

    @abstractmethod
    def terms(self, block: Block) -> tuple[Array, Array]:
        """Return what a block adds."""

    @abstractmethod
    def finish(self, projection: Projection, total: tuple[Array, Array]) -> Powers:
        """Return the sums, from the total of all the blocks' terms."""


class _ByRow(PowerSums):
    """Builds each influence vector, at a cost of n q. That suits few targets."""

    def terms(self, block: Block) -> tuple[Array, Array]:
        multipliers = block.take(self.multipliers)
        third = np.empty((len(multipliers), len(self.targets)))
        fourth = np.empty(len(self.targets))
        for run in batches(len(self.targets), block.size, BATCH // 16):
            influence = block.influence(self.targets[run])
            squares = influence * influence
            fourth[run] = dots(squares, squares)
            third[:, run] = inner(multipliers, np.multiply(influence, squares, out=influence))
        return third, fourth

    def finish(self, projection: Projection, total: tuple[Array, Array]) -> Powers:
        return Powers(*total)


class _ByMoments(PowerSums):
    """Goes through the moments of the basis, at a cost linear in n + q, as predictions need.

    With Z the pair products of U and z those of c, the vector b = U'c has b∘b = Z'z. So
    Σ r b³ = c'(U diag(r) Z')z and Σ b⁴ = z'(Z Z')z. The part D'a is zero but on a few rows.
    """

    def terms(self, block: Block) -> tuple[Array, Array]:
        multipliers = block.take(self.multipliers)

        def of_rows(rows: slice) -> tuple[Array, Array]:
            basis = block.basis[:, rows]
            pairs = normalised_products(basis)
            return multipliers[:, None, rows] * basis @ pairs.T, pairs @ pairs.T

        width = len(block.basis)
        runs = batches(block.size, width * (width + len(multipliers)), BATCH // 4)
        return add_up(map(of_rows, runs))

    def finish(self, projection: Projection, total: tuple[Array, Array]) -> Powers:
        third_moments, fourth_moments = total
        third = np.empty((len(third_moments), len(self.targets)))
        fourth = np.empty(len(self.targets))
        for run in batches(len(self.targets), projection.width * (projection.width + len(third))):
            coordinates = self.targets.basis[run].T
            pairs = normalised_products(coordinates)
            third[:, run] = (third_moments @ pairs * coordinates).sum(axis=1)
            fourth[run] = (fourth_moments @ pairs * pairs).sum(axis=0)
        if self.targets.groups is not None:
            self._add_groups(projection, Powers(third, fourth))
        return Powers(third, fourth)

    def _add_groups(self, projection: Projection, sums: Powers) -> None:
        """Replace the powers of b by those of g, on the rows of each target's own groups."""
        indicators = projection.indicators()
        basis = np.ascontiguousarray(projection.gather(lambda block: block.basis).T)
        multipliers = projection.gather(self.multipliers)
        most_rows = _rows_of_groups(projection, self.targets).max()
        for run in batches(len(self.targets), most_rows * (projection.width + 4)):
            targets = self.targets[run]
            if targets.groups is None:
                continue
            of_groups = sparse.coo_array(targets.groups @ indicators)
            places = of_groups.row, of_groups.col
            without = dots(targets.basis[of_groups.row], basis[of_groups.col])
            whole = without + of_groups.data
            cubes = whole * whole * whole - without * without * without
            sums.third[:, run] += multipliers @ sparse.csr_array((cubes, places), of_groups.shape).T
            fourths = np.square(whole**2) - np.square(without**2)
            sums.fourth[run] += np.bincount(of_groups.row, fourths, len(targets))


def _rows_of_groups(projection: Projection, targets: Targets) -> Array:
    """Count the rows in the groups that each target has weight on, (q,)."""
    if targets.groups is None:
        return np.zeros(len(targets))
    sizes = np.diff(projection.indicators().indptr)
    return np.asarray((targets.groups != 0) @ sizes)


def power_sums(
    projection: Projection, targets: Targets, multipliers: Rows, n_multipliers: int
) -> PowerSums:
    """Return the cheaper way to take the sums."""
    width = projection.width
    by_row = float(projection.nobs) * len(targets) * (2 * (width + n_multipliers) + _POWERS)
    n_pairs = width * (width + 1) / 2
    each = 2 * n_pairs * (n_pairs + n_multipliers * width) + _POWERS * (n_pairs + width)
    by_moments = (projection.nobs + len(targets)) * each
    if by_moments < by_row:
        n_gathered = _rows_of_groups(projection, targets).sum() * (width + n_multipliers + 4)
        by_moments += _GATHERED * float(n_gathered)
    require_work(
        min(by_row, by_moments),
        f"Wilson's interval for {len(targets):,} estimates",
        "Ask for fewer at once, or use 'hadamard-max'",
    )
    way = _ByRow if by_row <= by_moments else _ByMoments
    return way(targets, multipliers)
