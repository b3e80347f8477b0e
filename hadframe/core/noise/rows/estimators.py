"""The estimators for independent rows. See "The analytic methods" in docs/methods.md.

Each estimates the noise variances σ from the squared residuals by a symmetric linear map. A target
with the influence vector g then has the variance s'σ̂, where s = g∘g.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hadframe.core.covariance.capabilities import Capability
from hadframe.core.covariance.protocol import Estimator
from hadframe.core.hadamard.forms import Form
from hadframe.core.hadamard.iterative import IterativeSolver
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.needs import Need
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression


class WithForm(Capability, ABC):
    """An estimator that has Satterthwaite's degrees of freedom."""

    lacking = "This estimator has no degrees of freedom of its own."

    @abstractmethod
    def form(self, factored: FactoredDesign, count: int) -> Form:
        """Return the quadratic form behind the degrees of freedom of ``count`` targets."""


class RowEstimator(Estimator, ABC):
    """An estimator that gives each row a noise variance."""

    @property
    def is_biased(self) -> bool:
        """Whether its mean is off even under equal noise, so that its df must allow for that."""
        return False

    @abstractmethod
    def apply(self, factored: FactoredDesign, squares: Rows, count: int) -> Rows:
        """Map ``count`` vectors of squared residuals e² to noise variances σ̂."""

    @staticmethod
    def squares(fit: Regression) -> Rows:
        """Return what the map is applied to: e∘e."""
        residual = fit.residual
        return lambda block: np.square(block.take(residual))

    def noise(self, fit: Regression) -> Rows:
        """Return σ̂ for each outcome."""
        return fit.memo(self.name, lambda: self._noise(fit))

    def _noise(self, fit: Regression) -> Rows:
        return self.apply(fit.factored, self.squares(fit), len(fit))

    def expected(self, factored: FactoredDesign, noise: Rows, count: int) -> Rows:
        """Return the mean of σ̂ when the true variances are ``noise``, and so E e² = T σ."""
        return self.apply(factored, factored.system.multiply(noise), count)


class Hadamard(RowEstimator, WithForm):
    """σ̂ = T⁻¹e², with T = Q∘Q for the residual maker Q = I − P."""

    needs = Need.PRODUCTS_WITH_T

    def apply(self, factored: FactoredDesign, squares: Rows, count: int) -> Rows:
        return factored.system.solver(count).apply(squares, count)

    def _noise(self, fit: Regression) -> Rows:
        solver = fit.factored.system.solver(len(fit))
        if isinstance(solver, IterativeSolver):
            return solver.apply(self.squares(fit), len(fit), for_variances=True)
        return super()._noise(fit)

    def form(self, factored: FactoredDesign, count: int) -> Form:
        return factored.system.solver(count)

    def expected(self, factored: FactoredDesign, noise: Rows, count: int) -> Rows:
        return noise


class Leverages(NamedTuple):
    """What a divisor of e² may depend on: 1 − h of some rows, n, p and the largest h of all.

    For a batch of c designs, ``complement`` is (c, n) and the sizes are (c, 1).
    """

    complement: Array
    nobs: int | Array
    rank: int
    largest: float | Array

    @property
    def relative(self) -> Array:
        """N h / p: each leverage over the mean one."""
        return np.asarray((1 - self.complement) * self.nobs / self.rank)


@dataclass(frozen=True, eq=False)
class Inflated(RowEstimator):
    """σ̂ = e² / divisor, and zero where the divisor is. White's estimator has no divisor."""

    divisor: Callable[[Leverages], Array] | None

    def apply(self, factored: FactoredDesign, squares: Rows, count: int) -> Rows:
        divisor = self.divisor
        if divisor is None:
            return squares
        nobs = factored.projection.nobs
        rank = factored.projection.rank
        largest = factored.leverages.max_leverage

        def inflated(block: Block) -> Array:
            leverages = Leverages(block.complement, nobs, rank, largest)
            return np.asarray(block.take(squares) * ratio(1.0, divisor(leverages)))

        return inflated


@dataclass(frozen=True, eq=False)
class InflatedWithDf(Inflated, WithForm):
    """HC2 or HC3, which also have Satterthwaite's df: from a'T a, with a = s / (1 − h)^power.

    ``power`` must be that of the divisor. Any other divisor makes a plain ``Inflated``.
    """

    power: Literal[1, 2]

    df_needs = Need.PRODUCTS_WITH_T

    @property
    def is_biased(self) -> bool:
        return self.power != 1

    def form(self, factored: FactoredDesign, count: int) -> Form:
        return factored.system.form(self.power)


class CrossFitted(Inflated):
    """Kline, Saggio and Sølvsten's estimator: y∘e in place of e∘e, with y centred."""

    @staticmethod
    def squares(fit: Regression) -> Rows:
        residual = fit.residual
        centred = fit.centred

        def product(block: Block) -> Array:
            values = block.take(residual)
            return np.asarray((block.expand(centred) + values) * values)

        return product

    def expected(self, factored: FactoredDesign, noise: Rows, count: int) -> Rows:
        """Return E[y∘e] / (1 − h). That is σ, less what centring y takes away."""
        factored.projection.require_rows(f"The bias of {self.name}")
        share = 0.0 if factored.constant is None else 1 / factored.total_weight
        _, lost = factored.projection.split(
            lambda block: block.take(noise) * block.constant * share
        )

        def mean(block: Block) -> Array:
            taken = block.take(lost) * ratio(block.constant, block.complement)
            return np.asarray(block.take(noise) - taken)

        return mean


def _hc2_divisor(rows: Leverages) -> Array:
    """Return 1 − h."""
    return rows.complement


def _hc3_divisor(rows: Leverages) -> Array:
    """Return (1 − h)²."""
    return rows.complement**2


def _hc4_divisor(rows: Leverages) -> Array:
    """Return (1 − h)^δ, with δ = min(n h / p, 4)."""
    return np.asarray(rows.complement ** np.minimum(rows.relative, 4))


def _hc5_divisor(rows: Leverages) -> Array:
    """Return (1 − h)^(δ/2), with δ = min(n h / p, max(4, 0.7 n max h / p))."""
    most = np.maximum(4, 0.7 * rows.largest * rows.nobs / rows.rank)
    return np.asarray(rows.complement ** (np.minimum(rows.relative, most) / 2))


HADAMARD = Hadamard("hadamard")
WHITE = Inflated("hc0", None)
HC2 = InflatedWithDf("hc2", _hc2_divisor, power=1)
HC3 = InflatedWithDf("hc3", _hc3_divisor, power=2)
HC4 = Inflated("hc4", _hc4_divisor)
HC5 = Inflated("hc5", _hc5_divisor)
KSS = CrossFitted("kss", _hc2_divisor)
