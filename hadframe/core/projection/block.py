"""A run of rows small enough for the cache: the unit of every pass over the data.

P, T, h, g and s are as defined at the top of docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, quadratic
from hadframe.core.projection.targets import Targets
from hadframe.utils.caching import Memo, lazy


@dataclass(frozen=True)
class Groups:
    """The whole groups, each a run of adjacent rows, that make up one block.

    Attributes
    ----------
    span
        Their numbers among all groups.
    starts, sizes : (groups,)
        Where each begins within the block, and its number of rows.
    direction : (rows,)
        d = √(weight / the group's weight): the unit-length indicator of the row's group.
    """

    span: slice
    starts: Array
    sizes: Array
    direction: Array

    @lazy
    def share(self) -> Array:
        """d², the part of each row's leverage that comes from its group's mean."""
        return self.direction**2

    def sum(self, values: Array) -> Array:
        """Sum over the rows of each group."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def max(self, values: Array) -> Array:
        """Take the largest over the rows of each group."""
        return np.maximum.reduceat(values, self.starts, axis=-1)

    def repeat(self, values: Array) -> Array:
        """Give each row the value of its group."""
        return np.repeat(values, self.sizes, axis=-1)

    def outer(self, vector: Array, values: Array) -> Array:
        """Multiply ``values`` by the block-diagonal matrix whose blocks are vector·vector'."""
        result = self.repeat(self.sum(values * vector))
        result *= vector
        return result


@dataclass(eq=False)
class Block:
    """Some rows of the projection P = D'D + U'U.

    Attributes
    ----------
    rows
        Their positions among all rows.
    basis : (k, rows)
        Their columns of U.
    root_weight : (rows,), or None
        The square roots of their weights.
    groups
        Their columns of D, where a factor is absorbed.
    outcome : (m, rows), or None
        Their weighted outcomes, where those travel with the block instead of lying in memory.
    """

    rows: slice
    basis: Array
    root_weight: Array | None = None
    groups: Groups | None = None
    outcome: Array | None = None
    memo: Memo = field(default_factory=Memo)

    @property
    def size(self) -> int:
        """The number of rows."""
        return int(self.basis.shape[1])

    @lazy
    def basis_leverage(self) -> Array:
        """The diagonal of U'U."""
        return dots(self.basis.T, self.basis.T)

    @lazy
    def complement(self) -> Array:
        """1 − h, exactly zero on rows that are fitted exactly."""
        complement = 1.0 - self.basis_leverage
        if self.groups is not None:
            complement -= self.groups.share
        complement[complement < tolerances.LEVERAGE_ONE] = 0.0
        return complement

    @lazy
    def leverage(self) -> Array:
        """h, the diagonal of P."""
        if self.groups is None:
            return np.where(self.complement > 0, self.basis_leverage, 1.0)
        return np.where(self.complement > 0, self.basis_leverage + self.groups.share, 1.0)

    @property
    def constant(self) -> Array:
        """The column of ones, weighted."""
        return np.ones(self.size) if self.root_weight is None else self.root_weight

    def take(self, values: Rows) -> Array:
        """Return this block's (m, rows) part of m values per row."""
        return values(self) if callable(values) else values[:, self.rows]

    def locate(self, positions: Array) -> tuple[slice, Array]:
        """Find which of some sorted positions are in this block, and where within it."""
        first, last = np.searchsorted(positions, (self.rows.start, self.rows.stop))
        return slice(first, last), positions[first:last] - self.rows.start

    def scatter(self, positions: Array, values: Array) -> Array:
        """Return this block's part of vectors that are zero but for ``values`` at ``positions``."""
        result = np.zeros((len(values), self.size))
        among, within = self.locate(positions)
        result[:, within] = values[:, among]
        return result

    def expand(self, coordinates: Array) -> Array:
        """Return the vectors U'c + D'a, (m, rows), for (m, k + G) coordinates [c, a]."""
        width = len(self.basis)
        values = coordinates[:, :width] @ self.basis
        if self.groups is not None:
            means = coordinates[:, width:][:, self.groups.span]
            values += self.groups.repeat(means) * self.groups.direction
        return np.asarray(values)

    def influence(self, targets: Targets) -> Array:
        """Return the influence vectors g = U'c + D'a, (q, rows)."""
        values = targets.basis @ self.basis
        if targets.groups is not None and self.groups is not None:
            means = targets.groups[:, self.groups.span].toarray()
            values += self.groups.repeat(means) * self.groups.direction
        return np.asarray(values)

    def squared_influence(self, targets: Targets) -> Array:
        """Return s = g∘g, the weights that make a target's variance from the noise variances."""
        values = self.influence(targets)
        values *= values
        return values

    def product(self, values: Rows, matrices: Array) -> Array:
        """Return its part of T v = B v + diag(U' M U), given the (m, k, k) M = U diag(v) U'."""
        result = self.local_product(self.take(values))
        result += quadratic(self.basis, matrices)
        return result

    def local_product(self, values: Array) -> Array:
        """Multiply by B = T − (U'U)∘(U'U), the part of T that stays within a row or group.

        For (m, rows) vectors v, and with V = diag(v),
        B v = (1 − 2h)∘v + diag(D'D V D'D) + 2 diag(D'D V U'U).
        """
        result: Array = values * (2.0 * self.complement - 1.0)
        if self.groups is not None:
            result += self.groups.outer(self.groups.share, values)
            scaled = values * self.groups.direction
            cross = np.zeros_like(result)
            for column in self.basis:
                cross += self.groups.outer(column, scaled)
            cross *= 2.0 * self.groups.direction
            result += cross
        return result


Rows = Array | Callable[[Block], Array]
"""m values for each row: an (m, n) array, or a function that computes a block's part of one.

The functions may be sent to other processes, so they must hold nothing that grows with n.
"""
