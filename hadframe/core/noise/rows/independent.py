"""Noise that is independent from row to row, with any variances."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hadframe.core.covariance.answers import Certificate, WorkingJoint
from hadframe.core.covariance.capabilities import Diagnosable, IndependentBlocks
from hadframe.core.covariance.corrected import Expectations, HadamardCovariance
from hadframe.core.covariance.derived import Pooled
from hadframe.core.covariance.df_bounds import Bounds, InverseDf, bound_or_solve
from hadframe.core.covariance.protocol import Estimator, Noise, Plan
from hadframe.core.covariance.working import Traces
from hadframe.core.hadamard.direct import direct_cost, require_direct_memory
from hadframe.core.noise.rows import normality
from hadframe.core.noise.rows.blocks import RowBlocks
from hadframe.core.noise.rows.estimators import HADAMARD, WHITE, RowEstimator, WithForm
from hadframe.core.noise.rows.joint_df import joint_inverse_df
from hadframe.core.noise.rows.refinement import refinements
from hadframe.core.noise.rows.satterthwaite import target_inverse_df, variances_and_bounds
from hadframe.core.noise.rows.welch import exact_traces, solving_work, welch_inverse_df
from hadframe.core.noise.rows.working_noise import JackknifeWeights, WorkingNoise
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import BATCH, ELEMENTWISE, Array, dots
from hadframe.core.numerics.semidefinite import leaks
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression
from hadframe.utils import limits
from hadframe.utils.caching import lazy

_CHEAPER = "Use methods='hc3' or 'hc1', or absorb factors with 'y ~ x | factor'"

_USUAL_STEPS = 10
"""The products with T that a solve usually takes, for estimates of the cost."""


def for_rows(estimator: Estimator) -> RowEstimator:
    """Insist that an estimator is one for independent rows."""
    assert isinstance(estimator, RowEstimator), estimator.name
    return estimator


def _joined(parts: Sequence[Rows]) -> Rows:
    return lambda block: np.vstack([block.take(part) for part in parts])


class RowNoise(Noise, IndependentBlocks):
    """The noise of the paper. Its work on the design is that of its system T."""

    plain = WHITE
    unbiased = HADAMARD
    takes_slopes_by_group = True
    takes_batches = True

    @classmethod
    def refuse_hopeless(cls, plan: Plan) -> None:
        if plan.solver == "dense":
            require_direct_memory(plan.nobs)
            return
        if plan.solver == "auto" and limits.fits_in_memory(2.0 * plan.nobs**2):
            return
        what = f"A fit of {plan.nobs:,} rows and {plan.width:,} columns"
        if HADAMARD in plan.estimators:
            # The leverages sum to the rank, so at least this many rows must be solved for apart.
            low = tolerances.HIGH_LEVERAGE
            apart = (plan.width - low * plan.nobs) / (1 - low)
            limits.require_memory(
                apart * plan.nobs, f"{what}, by the Hadamard estimator,", _CHEAPER
            )
        if plan.has_df_for_each:
            each = plan.nobs * (2 * plan.width + ELEMENTWISE)
            work = float(min(plan.reported, plan.width)) * each
            limits.require_work(work, f"{what}, with degrees of freedom for each,", _CHEAPER)

    @property
    def singles_out_rows(self) -> bool:
        return self.factored.leverages.singles_out_rows

    def offers(self, needs: Need) -> bool:
        return self.factored.projection.offers(needs)

    def covariance(self, targets: Targets, aliased: Array | None = None) -> RowCovariance:
        return RowCovariance(self, targets, aliased)

    def on(self, factored: FactoredDesign) -> RowNoise:
        return type(self)(factored)

    @property
    def blockwise(self) -> RowBlocks:
        return RowBlocks(self.factored)

    def row_variances(self, fit: Regression) -> Rows | None:
        if not self.offers(Need.LEVERAGES):
            return None
        noise = HADAMARD.noise(fit)
        if not self.factored.singular:
            return noise
        probes = self.factored.null_probes()
        return lambda block: np.where(leaks(probes(block)), np.nan, block.take(noise))

    def noise_and_explained(self, fit: Regression) -> tuple[Array, Array]:
        """Return Σσ̂ / n, and (‖ŷ − ȳ‖² − Σ (h − 1/n) σ̂) / n. The sum is what noise explains."""
        factored = self.factored
        projection = factored.projection
        share_of_mean = 0.0 if factored.constant is None else 1 / factored.total_weight

        def weights(block: Block) -> Array:
            beyond_mean = block.leverage - share_of_mean * block.constant**2
            return np.array([np.ones(block.size), beyond_mean])

        if len(fit) > 2:  # T is symmetric, so two solves serve all outcomes
            sums = projection.inner(HADAMARD.squares(fit), HADAMARD.apply(factored, weights, 2))
        else:
            sums = projection.inner(HADAMARD.noise(fit), weights)
        if factored.singular:
            total_weights = np.array([projection.nobs, max(projection.rank - 1, 1)])
            lost = leaks(projection.inner(factored.null_probes(), weights), total_weights)
            sums[:, lost | (factored.leverages.n_exact > 0)] = np.nan
        noise, overfit = sums.T / projection.nobs
        explained = dots(fit.centred, fit.centred) / projection.nobs - overfit
        noise[fit.perfect & ~np.isnan(noise)] = 0.0
        return noise, np.where(np.isnan(fit.r_squared), np.nan, explained)


class IndependentRows(RowNoise):
    """Independent rows, where single rows of T can be had."""

    needs = Need.ROWS_OF_T

    def __init__(self, factored: FactoredDesign) -> None:
        super().__init__(factored)
        self.leverages = (
            factored.leverages
        )  # taken first, since that refines 1 − h where it is tiny


class RowCovariance(HadamardCovariance, Diagnosable):
    """A target with the influence vector g has the variance s'σ, where s = g∘g."""

    _expects_hadamard_df = False
    _hadamard_bounds: Bounds | None = None

    def expect_df(self, estimator: Estimator) -> None:
        self._expects_hadamard_df |= estimator is HADAMARD

    def _inverse_df(self, estimator: Estimator, which: Array) -> InverseDf:
        estimator = for_rows(estimator)
        if estimator.is_biased:
            targets = self._rescaled(estimator, which)
        else:
            targets = self.unit if len(which) == len(self) else self.unit[which]
        known = self._hadamard_bounds if estimator is HADAMARD else None
        if known is not None:
            known = Bounds(known.lower[which], known.upper[which])
        return target_inverse_df(self.factored, WithForm.of(estimator).form, targets, known)

    def _joint_inverse_df(self, estimator: Estimator) -> InverseDf:
        estimator = for_rows(estimator)
        targets = self._mixed(estimator) if estimator.is_biased else self.unit
        return joint_inverse_df(self.factored, WithForm.of(estimator).form, targets)

    def _working_inverse_df(self, fit: Regression, which: Array) -> InverseDf:
        targets = self.unit if len(which) == len(self) else self.unit[which]
        return welch_inverse_df(WorkingNoise.of(fit), JackknifeWeights(targets))

    def working_traces(self, fit: Regression) -> Traces:
        return exact_traces(WorkingNoise.of(fit), JackknifeWeights(self.unit))

    def _df_of_trace(self, noise: WorkingNoise) -> Array:
        weights = JackknifeWeights(self.unit, summed=True)
        return bound_or_solve(welch_inverse_df(noise, weights))[:, 0]

    def working_joint(self, fit: Regression) -> WorkingJoint:
        noise = WorkingNoise.of(fit)
        covariance = self.factored.projection.covariance(self.unit, noise.values)
        return WorkingJoint(covariance, self._df_of_trace(noise))

    def design_df_of_trace(self) -> Array:
        return self._df_of_trace(WorkingNoise.equal(self.factored))

    def together(self, *works: Callable[[], Array]) -> list[Array]:
        return self.factored.projection.together(*works)

    def working_work(self, outcomes: int) -> float:
        projection = self.factored.projection
        if not projection.offers(Need.MEMORY | Need.CHEAP_LEVERAGES):
            return np.inf
        variances = direct_cost(projection.nobs, projection.width, outcomes)
        variances = min(variances, _USUAL_STEPS * outcomes * projection.product_cost)
        return variances + solving_work(projection, outcomes, len(self))

    def _mean(self, estimator: Estimator, *, whole: bool) -> Array:
        # Under unit noise, E e² = 1 − h.
        noise = for_rows(estimator).apply(self.factored, lambda block: block.complement[None], 1)
        weigh = self.factored.projection.covariance if whole else self.factored.projection.variances
        return np.asarray(weigh(self.unit, noise)[0])

    @property
    def certificate(self) -> Certificate:
        return self.factored.leverages

    @property
    def singular(self) -> bool:
        return self.factored.singular

    @lazy
    def has_leverage_one(self) -> Array:
        if not self.factored.leverages.n_exact:
            return np.zeros(len(self), bool)

        def fitted_exactly(block: Block) -> Array:
            return np.asarray(block.complement[None] == 0, float)

        (share,) = self.factored.projection.weigh(self.unit, fitted_exactly)
        return np.asarray(share > tolerances.IDENTIFIED)

    @lazy
    def _probed(self) -> Array:
        """(2, q): the inner products of each s with the probes of the null space of T."""
        if not self.factored.singular:
            return np.zeros((2, len(self)))
        return self.factored.projection.weigh(self.unit, self.factored.null_probes())

    def unidentified(self, estimator: Estimator) -> Array:
        if estimator is not HADAMARD:
            return np.zeros(len(self), bool)
        return np.asarray(leaks(self._probed) | self.has_leverage_one)

    def sum_is_identified(self, chosen: Array) -> bool:
        scale = self.length[chosen] ** 2
        lost = leaks(self._probed[:, chosen] @ scale, scale.sum())
        return not (lost or self.has_leverage_one[chosen].any())

    def variances(self, fit: Regression, estimators: Sequence[Estimator]) -> list[Array]:
        wanted = [for_rows(estimator) for estimator in estimators]
        if len(fit) <= len(self):
            variances = self._mapping_the_residuals(fit, wanted)
        else:
            variances = self._mapping_the_weights(fit, wanted)
        if HADAMARD in variances:
            rough = self._where_identified(variances[HADAMARD])
            for which, _, refined in refinements(fit, self.unit, rough, min(len(fit), len(self))):
                variances[HADAMARD][which] = refined
        return [variances[estimator] for estimator in wanted]

    def _mapping_the_residuals(
        self, fit: Regression, estimators: list[RowEstimator]
    ) -> dict[RowEstimator, Array]:
        """Return s'(L e²) for each estimator's map L. That suits few outcomes."""
        projection = self.factored.projection
        if len(fit) * projection.block_size > BATCH // 4:
            return {one: projection.variances(self.unit, one.noise(fit)) for one in estimators}
        noises = _joined([estimator.noise(fit) for estimator in estimators])
        if self._expects_hadamard_df and self._hadamard_bounds is None and HADAMARD in estimators:
            values, self._hadamard_bounds = variances_and_bounds(self.factored, self.unit, noises)
        else:
            values = projection.variances(self.unit, noises)
        return dict(zip(estimators, np.split(values, len(estimators)), strict=True))

    def _mapping_the_weights(
        self, fit: Regression, estimators: list[RowEstimator]
    ) -> dict[RowEstimator, Array]:
        """Return (L s)'e², which is the same since L is symmetric. That suits few targets."""
        sharing_squares: dict[object, list[RowEstimator]] = {}
        for estimator in estimators:
            sharing_squares.setdefault(estimator.squares, []).append(estimator)
        variances: dict[RowEstimator, Array] = {}
        for alike in sharing_squares.values():
            mapped = _joined([self._mapped_weights(estimator) for estimator in alike])
            values = self.factored.projection.inner(alike[0].squares(fit), mapped)
            variances.update(zip(alike, np.split(values, len(alike), axis=1), strict=True))
        return variances

    def _mapped_weights(self, estimator: RowEstimator) -> Rows:
        """Return L s, (q, n), which is kept if it is small."""
        weights = partial(Block.squared_influence, targets=self.unit)
        compute = partial(estimator.apply, self.factored, weights, len(self))
        if len(self) * self.factored.projection.nobs > BATCH:
            return compute()
        return self.memo(estimator.name, lambda: self.factored.projection.store(compute()))

    def _where_identified(self, variances: Array) -> Array:
        """Return Hadamard variances with NaN for the targets that have none to report."""
        return np.where(self.unidentified(HADAMARD) | (self.length == 0), np.nan, variances)

    def matrix(self, fit: Regression, estimator: Estimator) -> Array:
        factored = self.factored
        matrix = factored.projection.covariance(self.unit, for_rows(estimator).noise(fit))
        if estimator is not HADAMARD:
            return matrix
        rough = self._where_identified(np.diagonal(matrix, axis1=1, axis2=2))
        for which, noise, _ in refinements(fit, self.unit, rough, len(fit)):
            matrix[which] = factored.projection.covariance(self.unit, noise)
        if factored.singular:
            probed = factored.projection.covariance(
                self.unit, factored.null_probes(), recompute=False
            )
            matrix[:, leaks(probed)] = np.nan
        return matrix

    def expectations(self, fit: Regression, given: Rows | None, correlation: float) -> Expectations:
        factored = self.factored
        noise = HADAMARD.noise(fit) if given is None else given
        count = len(fit) if given is None else 1

        def mean_of(estimator: Estimator) -> Array:
            if isinstance(estimator, Pooled):
                squares = factored.system.multiply(noise)  # E e² = T σ
                rss = factored.projection.total(lambda block: block.take(squares).sum(axis=1))
                return np.where(self.length > 0, rss[:, None] / factored.df_resid, 0.0)
            expected = for_rows(estimator).expected(factored, noise, count)
            return factored.projection.weigh(self.unit, expected)

        return Expectations(factored.projection.weigh(self.unit, noise), mean_of)

    def diagnose(self) -> dict[str, Array]:
        return normality.diagnose(self)
