"""The estimators for independent rows.

Each estimates the noise variances σ from the squared residuals by a symmetric linear map, and
then Var(w'β̂) = s'σ̂.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hadframe.core.estimators.protocol import Covariance, Estimator
from hadframe.core.hadamard.bell_mccaffrey import BellMcCaffrey, Jackknife
from hadframe.core.hadamard.forms import Form
from hadframe.core.hadamard.operator import OperatorForm
from hadframe.core.model import Model
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.needs import Need
from hadframe.core.regression import Regression


class RowEstimator(Estimator):
    """An estimator that gives each row a noise variance."""

    def apply(self, model: Model, squares: Rows, count: int) -> Rows:
        """Map ``count`` vectors of squared residuals e² to noise variances σ̂."""
        raise TypeError(f"{self.name} has no map.")

    def form(self, model: Model, count: int) -> Form:
        """Return the quadratic form behind the degrees of freedom of ``count`` targets."""
        raise TypeError(f"{self.name} has no degrees of freedom of its own.")

    @staticmethod
    def squares(fit: Regression) -> Rows:
        """Return what the map is applied to: e∘e."""
        residual = fit.residual
        return lambda block: np.square(block.take(residual))

    def noise(self, fit: Regression) -> Rows:
        """Return σ̂ for each outcome."""
        return fit.memo(self.name, lambda: self.apply(fit.model, self.squares(fit), len(fit)))

    def expected(self, model: Model, noise: Rows, count: int) -> Rows:
        """Return the expectation of σ̂ when the true variances are ``noise``."""
        return self.apply(model, model.multiply(noise), count)


class Hadamard(RowEstimator):
    """σ̂ = T⁻¹e², with T = Q∘Q."""

    def apply(self, model: Model, squares: Rows, count: int) -> Rows:
        return model.solver(count).apply(squares, count)

    def form(self, model: Model, count: int) -> Form:
        return model.solver(count)

    def expected(self, model: Model, noise: Rows, count: int) -> Rows:
        return noise


@dataclass(frozen=True, eq=False)
class Inflated(RowEstimator):
    """σ̂ = e² / divisor(1 − h, n, p, the largest h), and zero where the divisor is."""

    divisor: Callable[[Array, int, int, float], Array | float] | None

    def apply(self, model: Model, squares: Rows, count: int) -> Rows:
        divisor = self.divisor
        if divisor is None:
            return squares
        sizes = model.projection.nobs, model.projection.rank, model.leverages.max_leverage
        return lambda block: block.take(squares) * ratio(1.0, divisor(block.complement, *sizes))


class Unbiased(Inflated):
    """HC2, which is unbiased under equal noise, and has Bell and McCaffrey's df."""

    def form(self, model: Model, count: int) -> Form:
        rows = model.projection.offers(Need.ROWS_OF_T)
        return BellMcCaffrey(model.split) if rows else OperatorForm(model.projection, 1)


class LeaveOneOut(Inflated):
    """HC3, the jackknife."""

    def form(self, model: Model, count: int) -> Form:
        rows = model.projection.offers(Need.ROWS_OF_T)
        return Jackknife(model.split) if rows else OperatorForm(model.projection, 2)


class CrossFitted(Inflated):
    """Kline, Saggio and Sølvsten's estimator: y∘e in place of e∘e, with y centred."""

    @staticmethod
    def squares(fit: Regression) -> Rows:
        residual, centred = fit.residual, fit.centred

        def product(block: Block) -> Array:
            values = block.take(residual)
            return np.asarray((block.expand(centred) + values) * values)

        return product

    def expected(self, model: Model, noise: Rows, count: int) -> Rows:
        # E[y∘e] = (1 − h)∘σ, less what centring y takes away.
        share = 0.0 if model.constant is None else 1 / model.total_weight
        model.projection.require_rows(f"The bias of {self.name}")
        _, lost = model.projection.split(lambda b: b.take(noise) * b.constant * share)
        return lambda b: b.take(noise) - b.take(lost) * ratio(b.constant, b.complement)


class Pooled(RowEstimator):
    """σ̂ = Σe² / (n − p) on every row. It needs no pass over the rows."""

    parts = ()

    def variance(self, targets: Covariance, fit: Regression, parts: Mapping[str, Array]) -> Array:
        return np.asarray(fit.rss[:, None] / fit.model.df_resid * targets.squared_length)

    def matrix(self, targets: Covariance, fit: Regression, *, joint: bool = False) -> Array:
        return np.multiply.outer(fit.rss / fit.model.df_resid, targets.unit.gram())

    def apply(self, model: Model, squares: Rows, count: int) -> Rows:
        mean = model.projection.total(lambda b: b.take(squares).sum(axis=1)) / model.df_resid
        return lambda block: np.repeat(mean[:, None], block.size, axis=1)


HADAMARD = Hadamard("hadamard")
WHITE = Inflated("hc0", None)
