"""The solver and the forms of a projection that offers only products with T.

No rows of T can be had, so there is no high-leverage part: all rows are treated alike, and the
bounds follow from diag(1 − 2h) ⪯ T ⪯ diag(1 − h). See "Degrees of freedom" in docs/methods.md, and
``forms`` for the meaning of each method.
"""

from functools import partial

import numpy as np

from hadframe.core.hadamard.by_group import GroupProducts
from hadframe.core.hadamard.forms import Contract, FormBounds, Weigh
from hadframe.core.hadamard.leverages import LeverageSummary
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import BATCH, Array, batches, dots, ratio
from hadframe.core.numerics.conjugate import Attempt, least_residual
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Rows
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.errors import ConvergenceError
from hadframe.utils.caching import lazy
from hadframe.utils.threads import parallel_map

_STEPS = 15
"""A typical number of steps, for estimates of the cost."""

_STEPS_IF_CERTIFIED = 4
"""The same, where every leverage is under ½."""

_CACHED = BATCH // 16
"""Numbers in the vectors that are iterated on together, so that they stay in the cache."""

_UNBOUNDED = 1e100
"""Stands for no upper bound. It is finite, so that its product with zero is not NaN."""

_PROBE_SWEEPS = 2
"""Times that the probes are cleared of the range of T. The second clears the first's error."""


class _ByProducts:
    """What the solver and the forms share: products with T, and with its block-diagonal part B.

    Attributes
    ----------
    complement : (n,)
        1 − h.
    """

    def __init__(self, projection: Projection) -> None:
        projection.require(Need.PRODUCTS_WITH_T, "A leverage so near one")
        self._projection = projection
        self.complement = projection.gather(lambda block: block.complement[None])[0]
        self._has_residual = self.complement > 0

    def multiply(self, values: Array) -> Array:
        """Return T v, for (m, n) values that are zero on the rows fitted exactly."""
        product = self._projection.gather(self._projection.multiply(values))
        return product if self._has_residual.all() else self._clear_exact_rows(product)

    def high_leverage(self, weigh: Weigh) -> Array | float:
        return 0.0

    def _multiply_within_groups(self, values: Array) -> Array:
        """Return B v, the part of T v that stays inside each group."""
        product = self._projection.gather(lambda block: block.local_product(values))
        return self._clear_exact_rows(product)

    def _clear_exact_rows(self, values: Array) -> Array:
        """Return a copy of (m, n) values that is zero on the rows fitted exactly."""
        return np.asarray(values * self._has_residual)


def _exact_bounds(
    products: GroupProducts, targets: Targets, *, image: Array, reach: Array, middle: Array
) -> tuple[Array, Array]:
    """Return ``GroupProducts.form`` as both the lower and the upper bound, since it is exact."""
    form = products.form(targets, image, reach, middle)
    return form, form


class OperatorForm(_ByProducts):
    """The form a'T a with a = s / (1 − h)^power: HC2's at a power of one, and HC3's at two."""

    def __init__(self, projection: Projection, power: int) -> None:
        super().__init__(projection)
        self._scale = ratio(1.0, self.complement**power)

    def ceiling(self, complement: Array) -> Array:
        """Return (1 − h)^(1 − 2 power), which follows from T ⪯ diag(1 − h)."""
        return np.asarray(complement * self._scale**2)

    def cost(self, count: int) -> float:
        return count * self._projection.product_cost

    def apply(self, values: Rows, count: int) -> Rows:
        return np.asarray(self.multiply(self._scaled(values)) * self._scale)

    def exact(self, weights: Rows, count: int) -> Array:
        scaled = self._scaled(weights)

        def form(run: slice) -> Array:
            return dots(scaled[run], self.multiply(scaled[run]))

        return np.concatenate(parallel_map(form, batches(count, scaled.shape[1], _CACHED)))

    def bounds(self, weights: Rows, contract: Contract) -> tuple[Array, Array]:
        """Return a' diag(1 − 2h) a and a' diag(1 − h) a."""
        scaled = self._scaled(weights)
        lower = contract(scaled, scaled * (2 * self.complement - 1))
        upper = contract(scaled, scaled * self.complement)
        return lower, upper

    def local(self) -> FormBounds | None:
        """Prepare a'T a = a'B a + ‖K'a‖²."""
        products = GroupProducts.of(self._projection)
        if products is None:
            return None
        scaled = products.rows * self._scale
        return partial(
            _exact_bounds,
            products,
            image=self._multiply_within_groups(scaled) * self._scale,
            reach=products.pick_shared(scaled),
            middle=np.eye(products.shared),
        )

    def _scaled(self, weights: Rows) -> Array:
        """Return a, (m, n)."""
        return np.asarray(self._projection.gather(weights) * self._scale)


class OperatorSolver(_ByProducts):
    """Conjugate gradients on the whole of T, preconditioned by its diagonal (1 − h)²."""

    def __init__(self, projection: Projection, leverages: LeverageSummary) -> None:
        super().__init__(projection)
        self._leverages = leverages

    def attempt(self, right: Array, relative: float, sizes: Array | None = None) -> Attempt:
        """Solve for each of the (m, n) vectors, as nearly as it is in the range of T.

        ``relative`` and ``sizes`` are as in ``least_residual``.
        """

        def solve(run: slice) -> Attempt:
            return least_residual(
                self.multiply,
                self.complement**2,
                self._clear_exact_rows(right[run]),
                relative,
                None if sizes is None else sizes[run],
            )

        # With no vectors, one empty run gives the result its shape.
        runs = batches(len(right), right.shape[1], _CACHED) or [slice(0)]
        attempts = parallel_map(solve, runs)
        if not all(attempt.converged for attempt in attempts):
            raise ConvergenceError(
                "The Hadamard system of this design is too near singular to be solved. Use "
                "'hc2-bm', or drop the levels of one or two rows."
            )
        return Attempt(
            solution=np.vstack([attempt.solution for attempt in attempts]),
            residual=np.concatenate([attempt.residual for attempt in attempts]),
            converged=True,
        )

    @lazy
    def probes(self) -> Array | None:
        """What is left of two random vectors, once their parts in the range of T are taken away.

        They are drawn on the rows with a leverage of ½ or more, since every null vector has one.
        """
        if self._leverages.certified:
            return None
        suspect = self._has_residual & (self.complement < 0.5 + tolerances.CERTIFICATE_MARGIN)
        if not suspect.any():
            return None
        probes = np.random.default_rng(0).standard_normal((2, len(suspect)))
        probes[:, ~suspect] = 0.0
        lengths = np.full(2, np.sqrt(suspect.sum()))
        for _ in range(_PROBE_SWEEPS):
            probes -= self.attempt(self.multiply(probes), tolerances.SOLVE_PROBES, lengths).solution
            if np.abs(probes).max() < tolerances.VANISHED_PROBE:
                return None
        return probes

    @property
    def singular(self) -> bool:
        return self._leverages.n_exact > 0 or self.probes is not None

    @property
    def nullity(self) -> int:
        """The rows fitted exactly. Any other part of the null space is found, but not counted."""
        if self.probes is not None:
            self._projection.require(Need.ROWS_OF_T, "Counting the null space")
        return self._leverages.n_exact

    def ceiling(self, complement: Array) -> Array:
        """Return 1 / (1 − 2h), which follows from diag(1 − 2h) ⪯ T."""
        return np.asarray(1 / (2 * complement - 1))

    def cost(self, count: int) -> float:
        steps = _STEPS_IF_CERTIFIED if self._leverages.certified else _STEPS
        return count * self._projection.product_cost * steps

    def apply(self, values: Rows, count: int) -> Rows:
        """Return T⁺ b."""
        return self.attempt(self._projection.gather(values), tolerances.SOLVE).solution

    def exact(self, weights: Rows, count: int) -> Array:
        """Return s'T⁺s."""
        stored = self._projection.gather(weights)
        well_conditioned = self._leverages.max_leverage < tolerances.WELL_CONDITIONED_LEVERAGE
        relative = (
            tolerances.SOLVE_FORM_WELL_CONDITIONED if well_conditioned else tolerances.SOLVE_FORM
        )
        return dots(stored, self.attempt(stored, relative).solution)

    def bounds(self, weights: Rows, contract: Contract) -> tuple[Array, Array]:
        """Return s' diag(1 − h)⁻¹ s, and s' diag(1 − 2h)⁻¹ s if every leverage is under ½."""
        stored = self._projection.gather(weights)
        lower = contract(stored, ratio(stored, self.complement))
        if self._leverages.certified:
            upper = contract(stored, stored / (2 * self.complement - 1))
        else:
            upper = _UNBOUNDED * contract(stored, stored)
        return lower, upper

    def local(self) -> FormBounds | None:
        """Prepare s'T⁻¹s by Woodbury's identity: T⁻¹ = B⁻¹ − B⁻¹K (I + K'B⁻¹K)⁻¹ K'B⁻¹."""
        products = GroupProducts.of(self._projection)
        if products is None or self.probes is not None:
            return None
        right = self._clear_exact_rows(products.rows)
        attempt = least_residual(
            self._multiply_within_groups, self.complement**2, right, tolerances.SOLVE
        )
        if attempt.residual.max() > tolerances.SOLVE:
            return None
        reach = products.pick_shared(attempt.solution)  # K'B⁻¹
        capacitance = np.eye(products.shared) + reach @ products.pick_shared(right).T
        middle = -np.linalg.inv(capacitance)
        return partial(_exact_bounds, products, image=attempt.solution, reach=reach, middle=middle)
