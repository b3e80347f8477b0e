"""Block-diagonal algebra for independent rows, where each block is a number."""

from functools import partial

import numpy as np

from hadframe.core.covariance.blockwise import Blockwise, CrossScores, WorkingTraces
from hadframe.core.covariance.df_bounds import bound_or_solve
from hadframe.core.covariance.working import Traces
from hadframe.core.noise.rows.estimators import HADAMARD
from hadframe.core.noise.rows.welch import welch_inverse_df
from hadframe.core.noise.rows.working_noise import JackknifeWeights, WorkingNoise, summed_squares
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.projection.block import Block
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression


class RowBlocks(Blockwise):
    """Here Q_gg is 1 − h, and A is the diagonal matrix of the a that solves T a = Σ g∘g."""

    def __init__(self, factored: FactoredDesign) -> None:
        self.count = factored.projection.nobs
        self._model = factored
        self._projection = factored.projection
        self._leverages = (
            factored.leverages
        )  # taken first, since that refines 1 − h where it is tiny

    def sums(self, values: Array) -> Array:
        return values

    def decorrelated(self, values: Array) -> Array:
        complement = self._projection.gather(lambda block: block.complement[None])
        return np.asarray(values * ratio(1.0, np.sqrt(complement)))

    def shifts_without(self, targets: Targets, fit: Regression) -> Array:
        def of_block(block: Block) -> Array:
            influence = block.influence(targets)
            predictive_residual = block.take(fit.residual) * ratio(1.0, block.complement)
            shifts = -predictive_residual[:, None] * influence
            is_lost = (block.complement == 0) & (influence**2 > tolerances.STILL_ESTIMABLE)
            shifts[:, is_lost] = np.nan
            return np.asarray(shifts.reshape(-1, block.size))

        shifts = self._projection.to_caller(of_block)
        return shifts.reshape(len(fit), len(targets), -1).swapaxes(1, 2)

    def cross_scores(self, left: Array, right: Array) -> CrossScores:
        products = left * right
        total = self._projection.moments(products)
        leverage = self._projection.gather(lambda block: block.basis_leverage[None])
        return CrossScores(total, products * leverage)

    def times_hadamard_weights(self, targets: Targets, residuals: Array) -> Array:
        squares = self._projection.gather(partial(summed_squares, targets))
        weights = self._projection.gather(HADAMARD.apply(self._model, squares, 1))
        return np.asarray(weights * residuals)

    def working_traces(self, targets: Targets, fit: Regression) -> WorkingTraces:
        noise = WorkingNoise.of(fit)
        weights = JackknifeWeights(targets, summed=True)
        df = bound_or_solve(welch_inverse_df(noise, weights))[:, 0]
        # tr BΣ̃ = w'T σ̃, and T is symmetric. The working noise is in units of the pooled variance.
        unit = fit.pooled_variance
        inverse_df_weights = self._model.system.multiply(self._projection.store(weights))
        mean = self._projection.inner(noise.values, inverse_df_weights)[:, 0] * unit
        covariance = self._projection.covariance(targets, noise.values) * unit[:, None, None]
        return WorkingTraces(covariance, Traces(mean, ratio(mean**2, df)))
