"""The rows, split into those of low leverage (the low part) and the few of high leverage.

``iterative`` says how the two parts are solved.
"""

from functools import partial

import numpy as np

from hadframe.core.hadamard.leverages import LeverageSummary, PickedRows, preconditioner_gap
from hadframe.core.hadamard.preconditioner import preconditioner
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block, Rows
from hadframe.utils.caching import lazy
from hadframe.utils.limits import require_memory

_FEW_OUTLIERS = 64
"""This many rows of notable leverage are cheap to eliminate, however narrow the design is."""


class Split:
    """T = [[low, border'], [border, corner]], with the high-leverage rows scaled by 1 / (1 − h).

    The high-leverage rows of T are stored, because the matrix-free product would lose their digits:
    it gets their diagonal, (1 − h)², as a difference of numbers near one.

    Attributes
    ----------
    threshold
        The leverage above which a row is on the high-leverage part, unless its group has a
        preconditioner of its own.
    high_leverage
        The rows of high leverage, other than those fitted exactly: a few per column at most.
    preconditioner
        Gives the ``BlockPreconditioner`` of a block.
    gap
        (1 − gap) T ⪯ preconditioner ⪯ T on the low-leverage part.
    """

    def __init__(self, projection: Projection, leverages: LeverageSummary) -> None:
        self.projection = projection
        self.threshold = _high_leverage_threshold(projection, n_notable=len(leverages.notable))
        self.preconditioner = partial(preconditioner, threshold=self.threshold)

        leverage = 1 - leverages.notable.complement
        self.high_leverage = leverages.notable[leverage > self.threshold]
        highest_in_low_leverage = leverage.max(where=leverage <= self.threshold, initial=0.0)
        self.gap = max(leverages.loosest, preconditioner_gap(highest_in_low_leverage))

    @lazy
    def border(self) -> Rows:
        """The high-leverage rows of T against the low-leverage part, (high, n)."""
        require_memory(
            len(self.high_leverage) * self.projection.held,
            f"Solving for {len(self.high_leverage):,} rows of high leverage",
            "Merge rare levels, absorb their factor with 'y ~ x | factor'",
        )
        return self.projection.store(
            partial(_border, high_leverage=self.high_leverage, threshold=self.threshold)
        )

    @lazy
    def corner(self) -> Array:
        """T among the high-leverage rows, (high, high)."""
        return self.high_leverage.scaled_system()

    def place(self, values: Array) -> Rows:
        """Return (m, n) vectors: the (m, high) ``values`` / (1 − h) on high rows, else zero."""
        return partial(
            Block.scatter,
            positions=self.high_leverage.positions,
            values=values / self.high_leverage.complement,
        )

    def multiply(self, values: Rows, *, through_roots: bool = False) -> Rows:
        """Return T v, accurately on the high part too. See ``Projection.multiply`` for the option.

        With y = (1 − h)∘v on the high-leverage part, the product is low-leverage part v + border' y
        on the low-leverage part, and (1 − h)∘(border v + corner y) on the high-leverage part.
        """
        preconditioner_of = self.preconditioner
        high_leverage = self.high_leverage

        def on_low(vectors: Rows, block: Block) -> Array:
            return preconditioner_of(block).restrict(block.take(vectors))

        from_low = self.projection.multiply(partial(on_low, values), through_roots=through_roots)
        if not len(high_leverage):
            return partial(on_low, from_low)

        border = self.border
        scaled = self.projection.inner(
            values, self.place(np.diag(high_leverage.complement**2))
        )  # y
        on_high = (
            self.projection.inner(values, border) + scaled @ self.corner
        ) * high_leverage.complement

        def product(block: Block) -> Array:
            return np.asarray(
                on_low(from_low, block)
                + scaled @ block.take(border)
                + block.scatter(high_leverage.positions, on_high)
            )

        return product


def _high_leverage_threshold(projection: Projection, n_notable: int) -> float:
    """Choose the leverage that parts the high-leverage part from the low-leverage part.

    Where the notable rows are a few outliers in a large design, eliminating them all is cheap, and
    tightens the bounds on the degrees of freedom.
    """
    few = n_notable <= max(_FEW_OUTLIERS, projection.width)
    far_above_average = projection.width < tolerances.NOTABLE_LEVERAGE * projection.nobs / 4
    uses_bounds = projection.nobs > tolerances.ALWAYS_SOLVE
    if few and far_above_average and uses_bounds:
        threshold = tolerances.NOTABLE_LEVERAGE
    else:
        threshold = tolerances.HIGH_LEVERAGE
    # A level of ten rows has a leverage of exactly 0.1. The margin keeps it in the low part.
    return threshold + tolerances.CERTIFICATE_MARGIN


def _border(block: Block, high_leverage: PickedRows, threshold: float) -> Array:
    """Return Pᵢⱼ² / (1 − hᵢ) for i on the high part and j in the block's low part, (high, rows)."""
    values = high_leverage.hat(block)
    values *= values
    values[:, ~preconditioner(block, threshold).low_leverage] = 0.0
    values /= high_leverage.complement[:, None]
    return values
