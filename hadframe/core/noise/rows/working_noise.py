"""The working variances of independent rows, and the weights of the tests that use them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hadframe.core.noise.rows.estimators import HC2
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, add_up, batches, ratio
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression
from hadframe.utils.caching import lazy


@dataclass(frozen=True)
class JackknifeWeights:
    """w = s / (1 − h)² for each target; or if ``summed``, their sum, for one joint test."""

    targets: Targets
    summed: bool = False

    def __len__(self) -> int:
        return 1 if self.summed else len(self.targets)

    def __getitem__(self, which: slice | Array) -> JackknifeWeights:
        return self if self.summed else JackknifeWeights(self.targets[which])

    def __call__(self, block: Block) -> Array:
        """Return their (tests, rows) part in one block."""
        if self.summed:
            squares = summed_squares(self.targets, block)
        else:
            squares = block.squared_influence(self.targets)
        squares *= jackknife_inflation(block)
        return np.asarray(squares)


def summed_squares(targets: Targets, block: Block) -> Array:
    """Return Σ g∘g over the targets, (1, rows)."""
    runs = batches(len(targets), block.size)
    parts = (block.squared_influence(targets[run]).sum(axis=0) for run in runs)
    return np.asarray(add_up(parts))[None]


def jackknife_inflation(block: Block) -> Array:
    """Return 1 / (1 − h)², and zero on the rows that are fitted exactly."""
    return ratio(1.0, block.complement**2)


class WorkingNoise:
    """σ̃ = (P∘P) σ̂ / h for m outcomes, with HC2's σ̂: its mean over the rows that are alike.

    It is in units of each outcome's pooled variance, which leaves the df as they are.

    Attributes
    ----------
    values
        σ̃, (m, n).
    """

    def __init__(self, factored: FactoredDesign, count: int, values: Rows) -> None:
        self.factored = factored
        self.count = count
        self.values = factored.projection.store(values)

    @staticmethod
    def equal(factored: FactoredDesign) -> WorkingNoise:
        """Return σ̃ = 1, under which the df are those of the design."""
        return WorkingNoise(factored, 1, lambda block: np.ones((1, block.size)))

    @staticmethod
    def _smoothed(fit: Regression) -> WorkingNoise:
        projection = fit.factored.projection
        hc2 = HC2.noise(fit)
        smoothed = projection.multiply_by_squared_hat(hc2)
        scale = ratio(1.0, fit.pooled_variance)[:, None]

        def averaged(block: Block) -> Array:
            values = smoothed(block)
            values *= ratio(1.0, block.leverage)
            values *= scale
            return np.asarray(np.maximum(values, 0.0, out=values))

        return WorkingNoise(fit.factored, len(fit), averaged)

    @staticmethod
    def of(fit: Regression) -> WorkingNoise:
        """Return it for some outcomes. That of a single one is kept."""
        if len(fit) > 1:
            return WorkingNoise._smoothed(fit)
        return fit.memo("working noise", lambda: WorkingNoise._smoothed(fit))

    @lazy
    def moments(self) -> Array:
        """N = U'Σ̃U, (m, k, k)."""
        return self.factored.projection.moments(self.values)

    @lazy
    def diagonal_and_ceiling(self) -> Rows:
        """(2 m, n): the diagonal of Ω = QΣ̃Q, which is Tσ̃; and a diagonal matrix above Ω∘Ω.

        Row i of Ω∘Ω sums to (Ω²)ᵢᵢ ≤ (QΣ̃²Q)ᵢᵢ, so by Gershgorin's bound Tσ̃² is such a ceiling.
        """
        values = self.values
        count = self.count
        # No σ̃ passes Σe², which is n − p in these units. That bounds the rounding of the product.
        rounding = tolerances.ROUNDING_OF_TERMS * float(self.factored.df_resid) ** 2

        def with_squares(block: Block) -> Array:
            noise = block.take(values)
            return np.vstack([noise, noise**2])

        products = self.factored.system.multiply(with_squares)

        def both(block: Block) -> Array:
            result = np.maximum(block.take(products), 0.0)
            result[count:] += rounding * block.basis_leverage
            return np.asarray(result)

        return self.factored.projection.store(both)
