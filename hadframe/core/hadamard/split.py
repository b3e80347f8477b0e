"""The rows, split into those of low leverage (the bulk) and the few others (the edge).

See "Solving T σ = e²" in docs/architecture.md.
"""

from functools import partial

import numpy as np

from hadframe.core.hadamard.leverages import LeverageSummary, PickedRows, floor_gap
from hadframe.core.hadamard.preconditioner import floor
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block, Rows
from hadframe.utils.caching import lazy
from hadframe.utils.limits import require_memory

_FEW_OUTLIERS = 64
"""This many rows of notable leverage are cheap to eliminate, however narrow the design is."""


class Split:
    """T = [[bulk, border'], [border, corner]], with the edge rows scaled by 1 / (1 − h).

    The edge rows of T are stored, because the matrix-free product would lose their digits: it
    gets their diagonal, (1 − h)², as a difference of numbers near one.

    Attributes
    ----------
    threshold
        The leverage above which a row is on the edge, unless its group has a floor of its own.
    edge
        The rows of high leverage, other than those fitted exactly: a few per column at most.
    floor
        Gives the ``Floor`` of a block.
    gap
        (1 − gap) T ⪯ floor ⪯ T on the bulk.
    """

    def __init__(self, projection: Projection, leverages: LeverageSummary) -> None:
        self.projection = projection
        self.threshold = _edge_threshold(projection, n_notable=len(leverages.notable))
        self.floor = partial(floor, threshold=self.threshold)

        leverage = 1 - leverages.notable.complement
        self.edge = leverages.notable[leverage > self.threshold]
        highest_in_bulk = leverage.max(where=leverage <= self.threshold, initial=0.0)
        self.gap = max(leverages.loosest, floor_gap(highest_in_bulk))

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
        """T among the edge rows, (edge, edge)."""
        return self.edge.scaled_system()

    def place(self, values: Array) -> Rows:
        """Return (m, n) vectors: the (m, edge) ``values`` / (1 − h) on the edge, and else zero."""
        return partial(
            Block.scatter, positions=self.edge.positions, values=values / self.edge.complement
        )

    def multiply(self, values: Rows, *, through_roots: bool = False) -> Rows:
        """Return T v, accurately on the edge too. See ``Projection.multiply`` for the option.

        With y = (1 − h)∘v on the edge, the product is bulk v + border' y on the bulk, and
        (1 − h)∘(border v + corner y) on the edge.
        """
        floor_of = self.floor
        edge = self.edge

        def on_bulk(vectors: Rows, block: Block) -> Array:
            return floor_of(block).restrict(block.take(vectors))

        from_bulk = self.projection.multiply(partial(on_bulk, values), through_roots=through_roots)
        if not len(edge):
            return partial(on_bulk, from_bulk)

        border = self.border
        scaled = self.projection.inner(values, self.place(np.diag(edge.complement**2)))  # y
        on_edge = (self.projection.inner(values, border) + scaled @ self.corner) * edge.complement

        def product(block: Block) -> Array:
            return np.asarray(
                on_bulk(from_bulk, block)
                + scaled @ block.take(border)
                + block.scatter(edge.positions, on_edge)
            )

        return product


def _edge_threshold(projection: Projection, n_notable: int) -> float:
    """Choose the leverage that parts the edge from the bulk.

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
    # A level of ten rows has a leverage of exactly 0.1. The margin keeps it in the bulk.
    return threshold + tolerances.CERTIFICATE_MARGIN


def _border(block: Block, edge: PickedRows, threshold: float) -> Array:
    """Return Pᵢⱼ² / (1 − hᵢ) for i on the edge and j in the block's bulk, (edge, rows)."""
    values = edge.hat(block)
    values *= values
    values[:, ~floor(block, threshold).bulk] = 0.0
    values /= edge.complement[:, None]
    return values
