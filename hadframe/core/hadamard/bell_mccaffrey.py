"""The form a'T a with a = s / (1 − h), behind the degrees of freedom of HC2."""

from functools import partial

import numpy as np

from hadframe.core.hadamard.forms import Contract, Weigh
from hadframe.core.hadamard.leverages import PickedRows
from hadframe.core.hadamard.local import LocalBounds, energy_bounds
from hadframe.core.hadamard.split import Split
from hadframe.core.numerics.arrays import Array, batches, dots, moments, ratio
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.needs import Need


class BellMcCaffrey:
    """Evaluates a'T a. It needs no solve, so it exists even where T is singular."""

    def __init__(self, split: Split) -> None:
        self._split, self._projection = split, split.projection

    def _bulk_part(self, weights: Rows) -> Rows:
        floor = self._split.floor
        return lambda block: block.take(weights) * ratio(floor(block).bulk, block.complement)

    def _panel_cost(self, count: int) -> float:
        """The cost of forming T a few rows at a time, which wins when k is near n."""
        if not self._projection.offers(Need.MEMORY):
            return np.inf
        return float(self._projection.nobs) ** 2 * (2 * self._projection.width + 2 * count + 100)

    def cost(self, count: int) -> float:
        return min(self._panel_cost(count), count * self._projection.product_cost / 2)

    def _by_panels(self, values: Rows) -> Array:
        projection = self._projection
        stored = projection.gather(values)
        rows = PickedRows.join(projection.map(lambda b: PickedRows.of(b, np.arange(b.size))))
        result = stored * rows.complement**2
        for run in batches(len(rows), projection.block_size):
            result[:, run] += projection.inner(stored, partial(_squared_hat, rows[run]))
        return np.asarray(result)

    def apply(self, values: Rows, count: int) -> Rows:
        """Return T (v / (1 − h)) / (1 − h)."""
        multiply = (
            self._by_panels if self.cost(count) == self._panel_cost(count) else self._split.multiply
        )
        return _divided(multiply(_divided(values)))

    def exact(self, weights: Rows, count: int) -> Array:
        """Return a'T a."""
        projection = self._projection
        stored = projection.store(weights)
        if self.cost(count) == self._panel_cost(count):
            image = self.apply(stored, count)
            return projection.total(lambda block: dots(block.take(stored), block.take(image)))
        bulk = self._bulk_part(stored)

        def terms(block: Block) -> tuple[Array, Array]:
            values = block.take(bulk)
            return dots(values, block.local_product(values)), moments(block.basis, values)

        local, matrices = projection.total(terms)
        edge = self.edge(lambda rows: projection.inner(rows, stored))
        return np.asarray(local + (matrices**2).sum(axis=(1, 2)) + edge)

    def edge(self, weigh: Weigh) -> Array | float:
        """Return the terms of a'T a that involve a row of high leverage."""
        split = self._split
        if not len(split.edge):
            return 0.0
        own = weigh(split.place(np.diag(split.edge.complement)))
        return dots(own.T, (2 * weigh(self._bulk_part(split.border)) + split.corner @ own).T)

    def bounds(self, weights: Rows, contract: Contract) -> tuple[Array, Array]:
        """Bound the bulk's term by B ⪯ T ⪯ B + diag(U'U)."""
        bulk = self._bulk_part(weights)

        def both(block: Block) -> tuple[Array, Array]:
            values = block.take(bulk)
            lower = contract(values, block.local_product(values))
            return lower, lower + contract(values, values * block.basis_leverage)

        return self._projection.total(both)

    def ceiling(self, complement: Array) -> Array:
        return np.asarray(1 / complement)

    def local(self) -> LocalBounds:
        return energy_bounds(self._split)


class Jackknife:
    """The same form with a = s / (1 − h)², behind the degrees of freedom of HC3."""

    def __init__(self, split: Split) -> None:
        self._inner = BellMcCaffrey(split)

    def cost(self, count: int) -> float:
        return self._inner.cost(count)

    def apply(self, values: Rows, count: int) -> Rows:
        return _divided(self._inner.apply(_divided(values), count))

    def exact(self, weights: Rows, count: int) -> Array:
        return self._inner.exact(_divided(weights), count)

    def edge(self, weigh: Weigh) -> Array | float:
        return self._inner.edge(lambda rows: weigh(_divided(rows)))

    def bounds(self, weights: Rows, contract: Contract) -> tuple[Array, Array]:
        return self._inner.bounds(_divided(weights), contract)

    def ceiling(self, complement: Array) -> Array:
        return np.asarray(complement**-3)

    def local(self) -> None:
        return None


def _divided(rows: Rows) -> Rows:
    return lambda block: ratio(block.take(rows), block.complement)


def _squared_hat(rows: PickedRows, block: Block) -> Array:
    return rows.hat(block) ** 2
