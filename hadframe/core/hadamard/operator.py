"""The solver and the forms of a projection that offers only products with T."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hadframe.caching import lazy
from hadframe.core.hadamard.by_group import GroupProducts
from hadframe.core.hadamard.forms import Bracket, Contract, Weigh
from hadframe.core.hadamard.leverages import LeverageSummary
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import BATCH, Array, batches, dots, ratio
from hadframe.core.numerics.conjugate import Attempt, least_residual
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Rows
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.errors import ConvergenceError
from hadframe.threads import parallel_map

_STEPS = 15
"""A typical number of steps, for estimates of the cost."""

_SHORT = BATCH // 16
"""Numbers in the vectors that are iterated on together, so that they stay in the cache."""


class _ByProducts:
    """Bounds that follow from diag(1 − 2h) ⪯ T ⪯ diag(1 − h)."""

    def __init__(self, projection: Projection) -> None:
        projection.require(Need.PRODUCTS_WITH_T, "A leverage so near one")
        self._projection = projection
        self.complement = projection.gather(lambda block: block.complement[None])[0]
        self._live = self.complement > 0

    def multiply(self, values: Array) -> Array:
        """Return T v, for v that is zero on the rows fitted exactly."""
        product = self._projection.gather(self._projection.multiply(values))
        return product if self._live.all() else product * self._live

    def edge(self, weigh: Weigh) -> Array | float:
        return 0.0

    def _within_groups(self, values: Array) -> Array:
        """Return B v, the part of T v that stays inside each group."""
        product = self._projection.gather(lambda block: block.local_product(values))
        return np.asarray(product * self._live)


def _both_bounds(form: Callable[[Targets], Array]) -> Bracket:
    return lambda targets: (value := form(targets), value)


class OperatorForm(_ByProducts):
    """The form a'T a with a = s / (1 − h)^power."""

    def __init__(self, projection: Projection, power: int) -> None:
        super().__init__(projection)
        self._scale = ratio(1.0, self.complement**power)

    def ceiling(self, complement: Array) -> Array:
        return np.asarray(complement * self._scale**2)

    def cost(self, count: int) -> float:
        return count * self._projection.product_cost

    def apply(self, values: Rows, count: int) -> Rows:
        return np.asarray(
            self.multiply(self._projection.gather(values) * self._scale) * self._scale
        )

    def exact(self, weights: Rows, count: int) -> Array:
        scaled = self._projection.gather(weights) * self._scale
        runs = batches(count, scaled.shape[1], _SHORT)
        return np.concatenate(
            parallel_map(lambda run: dots(scaled[run], self.multiply(scaled[run])), runs)
        )

    def bounds(self, weights: Rows, contract: Contract) -> tuple[Array, Array]:
        scaled = self._projection.gather(weights) * self._scale
        return contract(scaled, scaled * (2 * self.complement - 1)), contract(
            scaled, scaled * self.complement
        )

    def local(self) -> Bracket | None:
        if (products := GroupProducts.of(self._projection)) is None:
            return None
        scaled, middle = products.rows * self._scale, np.eye(products.shared)
        image = self._within_groups(scaled) * self._scale
        return _both_bounds(
            partial(products.form, image=image, reach=products.last(scaled), middle=middle)
        )


class OperatorSolver(_ByProducts):
    """Conjugate gradients on the whole of T, preconditioned by its diagonal."""

    def __init__(self, projection: Projection, leverages: LeverageSummary) -> None:
        super().__init__(projection)
        self._leverages = leverages

    def attempt(self, right: Array, relative: float, sizes: Array | None = None) -> Attempt:
        """Solve for each vector, as nearly as it is in the range of T."""

        def solve(run: slice) -> Attempt:
            own = None if sizes is None else sizes[run]
            return least_residual(
                self.multiply, self.complement**2, right[run] * self._live, relative, own
            )

        found = parallel_map(solve, batches(len(right), right.shape[1], _SHORT) or [slice(0)])
        if not all(one.converged for one in found):
            raise ConvergenceError(
                "The Hadamard system of this design is too near singular to be solved. Use "
                "'hc2-bm', or drop the levels of one or two rows."
            )
        return Attempt(
            np.vstack([one.solution for one in found]),
            np.concatenate([one.residual for one in found]),
            True,
        )

    @lazy
    def probes(self) -> Array | None:
        """What is left of two random vectors, once their parts in the range of T are taken away."""
        if self._leverages.certified:
            return None
        high = self._live & (self.complement < 0.5 + tolerances.CERTIFICATE_MARGIN)
        probes = np.random.default_rng(0).standard_normal((2, len(high))) * high
        for _ in range(2 * bool(high.any())):
            probes -= self.attempt(
                self.multiply(probes), 0.1 * tolerances.SOLVE, np.ones(2) * np.sqrt(high.sum())
            ).solution
            if np.abs(probes).max() < 1e-5:
                return None
        return probes if high.any() else None

    @property
    def singular(self) -> bool:
        return bool(self._leverages.n_exact) or self.probes is not None

    @property
    def nullity(self) -> int:
        """The rows fitted exactly. Any other part of the null space is found, but not counted."""
        if self.probes is not None:
            self._projection.require(Need.ROWS_OF_T, "Counting the null space")
        return self._leverages.n_exact

    def ceiling(self, complement: Array) -> Array:
        return np.asarray(1 / (2 * complement - 1))

    def cost(self, count: int) -> float:
        return count * self._projection.product_cost * (4 if self._leverages.certified else _STEPS)

    def apply(self, values: Rows, count: int) -> Rows:
        return self.attempt(self._projection.gather(values), tolerances.SOLVE).solution

    def exact(self, weights: Rows, count: int) -> Array:
        stored = self._projection.gather(weights)
        relative = tolerances.SOLVE_FORM * (30 if self._leverages.max_leverage < 0.25 else 1)
        return dots(stored, self.attempt(stored, relative).solution)

    def bounds(self, weights: Rows, contract: Contract) -> tuple[Array, Array]:
        stored = self._projection.gather(weights)
        lower = contract(stored, ratio(stored, self.complement))
        if not self._leverages.certified:
            return lower, np.full_like(lower, 1e100)
        return lower, contract(stored, stored / (2 * self.complement - 1))

    def local(self) -> Bracket | None:
        """Invert B, and allow for K by Woodbury's identity."""
        products = GroupProducts.of(self._projection)
        if products is None or self.probes is not None:
            return None
        right = products.rows * self._live
        found = least_residual(self._within_groups, self.complement**2, right, tolerances.SOLVE)
        if found.residual.max() > tolerances.SOLVE:
            return None
        reach = products.last(found.solution)
        middle = -np.linalg.inv(np.eye(products.shared) + reach @ products.last(right).T)
        return _both_bounds(
            partial(products.form, image=found.solution, reach=reach, middle=middle)
        )
