"""The forms a'T a behind the degrees of freedom of HC2 and HC3.

See ``hc2-bm`` and ``hc3-t`` under "The analytic methods" in docs/methods.md. The methods of both
classes are those of ``forms.BoundedForm``.
"""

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
    """The form a'T a with a = s / (1 − h). It needs no solve, so it exists for a singular T."""

    def __init__(self, split: Split) -> None:
        self._split = split
        self._projection = split.projection

    def cost(self, count: int) -> float:
        return min(self._panel_cost(count), self._moments_cost(count))

    def _panel_cost(self, count: int) -> float:
        """Return the cost of forming T a few rows at a time, which wins when k is near n."""
        projection = self._projection
        if not projection.offers(Need.MEMORY):
            return np.inf
        return float(projection.nobs) ** 2 * (2 * projection.width + 2 * count + 100)

    def _moments_cost(self, count: int) -> float:
        """Return the cost of U diag(a) U', which is the first half of a product with T."""
        return count * self._projection.product_cost / 2

    def _prefers_panels(self, count: int) -> bool:
        return self._panel_cost(count) <= self._moments_cost(count)

    def _multiply_by_panels(self, values: Rows) -> Array:
        """Return T v, (m, n), from T's diagonal (1 − h)² and its other entries Pᵢⱼ²."""
        projection = self._projection
        stored = projection.gather(values)
        rows = PickedRows.join(projection.map(_all_rows))
        product = stored * rows.complement**2
        for run in batches(len(rows), projection.block_size):
            product[:, run] += projection.inner(stored, partial(_squared_hat, rows[run]))
        return np.asarray(product)

    def _divided_on_low_leverage(self, weights: Rows) -> Rows:
        """Return a = s / (1 − h) on the low-leverage part, and zero elsewhere."""
        preconditioner = self._split.preconditioner
        return lambda block: (
            block.take(weights) * preconditioner(block).reciprocal(block.complement)
        )

    def apply(self, values: Rows, count: int) -> Rows:
        """Return T (v / (1 − h)) / (1 − h)."""
        multiply = self._multiply_by_panels if self._prefers_panels(count) else self._split.multiply
        return _divided(multiply(_divided(values)))

    def exact(self, weights: Rows, count: int) -> Array:
        """Return a'T a. On the low-leverage part, that is a'B a + ‖U diag(a) U'‖²."""
        projection = self._projection
        stored = projection.store(weights)
        if self._prefers_panels(count):
            image = self.apply(stored, count)
            return projection.total(lambda block: dots(block.take(stored), block.take(image)))
        on_low = self._divided_on_low_leverage(stored)

        def local_term_and_moments(block: Block) -> tuple[Array, Array]:
            divided = block.take(on_low)
            return dots(divided, block.local_product(divided)), moments(block.basis, divided)

        local_term, matrices = projection.total(local_term_and_moments)
        high_leverage_term = self.high_leverage(lambda rows: projection.inner(rows, stored))
        basis_term = (matrices**2).sum(axis=(1, 2))
        return np.asarray(local_term + basis_term + high_leverage_term)

    def high_leverage(self, weigh: Weigh) -> Array | float:
        """Return the terms of a'T a that involve the high part: s'(2 border a + corner s) on it.

        The border and the corner already hold the high-leverage part's divisors 1 − h.
        """
        split = self._split
        if not len(split.high_leverage):
            return 0.0
        on_high = weigh(split.place(np.diag(split.high_leverage.complement)))  # s there, (high, q)
        from_low = weigh(self._divided_on_low_leverage(split.border))
        return dots(on_high.T, (2 * from_low + split.corner @ on_high).T)

    def bounds(self, weights: Rows, contract: Contract) -> tuple[Array, Array]:
        """Bound the low-leverage part's term by B ⪯ T ⪯ B + diag(U'U)."""
        on_low = self._divided_on_low_leverage(weights)

        def block_bounds(block: Block) -> tuple[Array, Array]:
            divided = block.take(on_low)
            lower = contract(divided, block.local_product(divided))
            upper = lower + contract(divided, divided * block.basis_leverage)
            return lower, upper

        return self._projection.total(block_bounds)

    def ceiling(self, complement: Array) -> Array:
        """Return 1 / (1 − h), which follows from T ⪯ diag(1 − h)."""
        return np.asarray(1 / complement)

    def local(self) -> LocalBounds:
        return energy_bounds(self._split, power=1)


class Jackknife:
    """The form a'T a with a = s / (1 − h)², which is HC2's form at s / (1 − h)."""

    def __init__(self, split: Split) -> None:
        self._split = split
        self._hc2 = BellMcCaffrey(split)

    def cost(self, count: int) -> float:
        return self._hc2.cost(count)

    def apply(self, values: Rows, count: int) -> Rows:
        return _divided(self._hc2.apply(_divided(values), count))

    def exact(self, weights: Rows, count: int) -> Array:
        return self._hc2.exact(_divided(weights), count)

    def high_leverage(self, weigh: Weigh) -> Array | float:
        return self._hc2.high_leverage(lambda rows: weigh(_divided(rows)))

    def bounds(self, weights: Rows, contract: Contract) -> tuple[Array, Array]:
        return self._hc2.bounds(_divided(weights), contract)

    def ceiling(self, complement: Array) -> Array:
        """Return 1 / (1 − h)³, which follows from T ⪯ diag(1 − h)."""
        return np.asarray(complement**-3)

    def local(self) -> LocalBounds:
        return energy_bounds(self._split, power=2)


def _divided(values: Rows) -> Rows:
    """Return v / (1 − h), and zero on the rows fitted exactly."""
    return lambda block: ratio(block.take(values), block.complement)


def _all_rows(block: Block) -> PickedRows:
    return PickedRows.of(block, np.arange(block.size))


def _squared_hat(rows: PickedRows, block: Block) -> Array:
    """Return the entries of T between some rows and a block, with zero for the diagonal."""
    return rows.hat(block) ** 2
