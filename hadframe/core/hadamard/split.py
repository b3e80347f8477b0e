"""The rows, split into those of low leverage (the bulk) and the few others (the edge)."""

from functools import partial

import numpy as np

from hadframe.caching import lazy
from hadframe.core.hadamard.floor import floor
from hadframe.core.hadamard.leverages import LeverageSummary, PickedRows
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block, Rows
from hadframe.limits import require_memory


class Split:
    """T = [[bulk, border'], [border, corner]], with the edge rows scaled by 1 / (1 − h).

    The edge rows of T are stored, because the matrix-free product would lose their digits: it
    gets their diagonal, (1 − h)², as a difference of numbers near one.

    Attributes
    ----------
    edge
        The rows of high leverage, other than those fitted exactly: a few per column at most.
    gap
        (1 − gap) T ⪯ floor ⪯ T on the bulk.
    """

    def __init__(self, projection: Projection, leverages: LeverageSummary) -> None:
        self.projection = projection
        leverage = 1 - leverages.notable.complement
        outlying = (
            len(leverage) <= max(64, projection.width)
            and projection.width < tolerances.NOTABLE_LEVERAGE * projection.nobs / 4
            and projection.nobs > tolerances.ALWAYS_SOLVE
        )
        threshold = tolerances.NOTABLE_LEVERAGE if outlying else tolerances.HIGH_LEVERAGE
        # A level of ten rows has a leverage of exactly 0.1. The margin keeps it in the bulk.
        self.threshold = threshold + tolerances.CERTIFICATE_MARGIN
        self.edge = leverages.notable[leverage > self.threshold]
        rest = leverage.max(where=leverage <= self.threshold, initial=0.0)
        self.gap = max(leverages.loosest, float(rest / (1 - rest)))
        self.floor = partial(floor, threshold=self.threshold)

    @lazy
    def border(self) -> Rows:
        """The edge rows of T against the bulk, (edge, n)."""
        require_memory(
            len(self.edge) * self.projection.held,
            f"Solving for {len(self.edge):,} rows of high leverage",
            "Merge rare levels, absorb their factor with 'y ~ x | factor'",
        )
        return self.projection.store(partial(_border, edge=self.edge, threshold=self.threshold))

    @lazy
    def corner(self) -> Array:
        """T among the edge rows."""
        return self.edge.scaled_system()

    def place(self, values: Array) -> Rows:
        """Return vectors that are ``values`` / (1 − h) on the edge, and zero elsewhere."""
        return partial(
            Block.scatter, positions=self.edge.positions, values=values / self.edge.complement
        )

    def multiply(self, values: Rows, *, through_roots: bool = False) -> Rows:
        """Return T v, accurately on the edge too. See ``Projection.multiply`` for the option."""
        own_floor, edge = self.floor, self.edge

        def bulk(block: Block) -> Array:
            return np.asarray(block.take(values) * own_floor(block).bulk)

        product = self.projection.multiply(bulk, through_roots=through_roots)
        if not len(edge):
            return lambda block: block.take(product) * own_floor(block).bulk
        border = self.border
        at_edge = self.projection.inner(values, self.place(np.diag(edge.complement**2)))
        on_edge = (self.projection.inner(values, border) + at_edge @ self.corner) * edge.complement
        return lambda block: (
            block.take(product) * own_floor(block).bulk
            + at_edge @ block.take(border)
            + block.scatter(edge.positions, on_edge)
        )


def _border(block: Block, edge: PickedRows, threshold: float) -> Array:
    values = edge.hat(block)
    values *= values
    values *= floor(block, threshold).bulk
    values /= edge.complement[:, None]
    return values
