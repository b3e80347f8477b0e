"""Noise that is correlated in any way within a period, and from each period to those near it.

See "Serial correlation" in docs/methods.md.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from numpy.random import Generator

from hadframe.core.covariance.capabilities import HasFittedNoise
from hadframe.core.covariance.corrected import MomentCovariance
from hadframe.core.covariance.df_bounds import InverseDf
from hadframe.core.covariance.protocol import Estimator, Noise, Sampler
from hadframe.core.noise.clustering import Clustering, Scores
from hadframe.core.noise.groupings import Groupings, Timing
from hadframe.core.noise.serial.ar1.fitted import FittedAr1, fit_ar1
from hadframe.core.noise.serial.ar1.series import OneSeries
from hadframe.core.noise.serial.cosines import Cosines
from hadframe.core.noise.serial.estimators import AR1, BARTLETT, COSINES, FilteredSums
from hadframe.core.noise.serial.periods import Periods
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import BATCH, Array, batches, dots, ratio
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression
from hadframe.errors import UnsupportedError
from hadframe.utils import limits
from hadframe.utils.caching import lazy
from hadframe.utils.progress import track
from hadframe.utils.threads import parallel_map

_CURE = "Ask for fewer at once, or use 'newey-west'"

_FEWEST_RESIDUALS = 2
"""The least n − p from which both parameters of an AR(1) can be estimated."""


class Serial(Noise):
    """Periods in their order, which are the clusters of ``clustering``."""

    plain = BARTLETT
    least_correlation = -1

    def __init__(
        self, factored: FactoredDesign, clustering: Clustering, lags: int | None, timing: Timing
    ) -> None:
        super().__init__(factored)
        self._timing = timing
        self._drawn_gaps: Array | int = 1
        self.clustering = clustering
        self.count = clustering.count
        usual_lags = int(4 * (self.count / 100) ** (2 / 9) + tolerances.WHOLE)
        self.lags = usual_lags if lags is None else lags

    @classmethod
    def build(cls, factored: FactoredDesign, groupings: Groupings) -> Serial:
        return cls(factored, groupings.periods(), groupings.lags, groupings.timing())

    @property
    def counts(self) -> dict[str, int]:
        return {"n_periods": self.count}

    def offers(self, needs: Need) -> bool:
        return self.factored.projection.offers(needs & ~Need.PRODUCTS_WITH_T, self.clustering.codes)

    def on(self, factored: FactoredDesign) -> Serial:
        return Serial(factored, self.clustering.on(factored.projection), self.lags, self._timing)

    @property
    def periods(self) -> Periods:
        """The sorted rows."""
        return self.factored.memo("periods", lambda: Periods(self.clustering))

    @property
    def cosines(self) -> Cosines:
        """The cosines of this many periods."""
        return self.factored.memo("cosines", lambda: Cosines(self.count))

    @property
    def _series(self) -> OneSeries:
        projection = self.factored.projection
        return self.factored.memo(
            "series", lambda: OneSeries.of(projection, self.periods, self._timing)
        )

    def ar1(self, fit: Regression) -> FittedAr1:
        """Return the AR(1) model of each outcome's noise."""

        def compute() -> FittedAr1:
            return fit_ar1(self._series, self.periods.sorted(self.clustering.rows.residual(fit)))

        return fit.memo("ar1", compute)

    def fitted_parameters(self, fit: Regression, estimator: Estimator) -> dict[str, Array]:
        if estimator is not AR1:
            return {}
        is_known = ~fit.perfect & (self.df_resid >= _FEWEST_RESIDUALS)
        return {"rho": np.where(is_known, self.ar1(fit).rho, np.nan)}

    def most_constraints(self, estimator: Estimator) -> float:
        if estimator is AR1:
            return np.inf
        return min(FilteredSums.of(part).most_constraints(self) for part in estimator.parts)

    def covariance(self, targets: Targets, aliased: Array | None = None) -> SerialCovariance:
        return SerialCovariance(self, targets, aliased)

    @property
    def _shared(self) -> float:
        """The share of a row's simulated noise that belongs to its period."""
        return 1.0 if self.count == self.factored.projection.nobs else 0.5

    def as_simulated_for(self, estimators: Collection[Estimator]) -> Serial:
        """Let gaps in time count if ``ar1`` is tried. To the others, all periods are neighbours."""
        if AR1 not in estimators:
            return self
        with_gaps = copy.copy(self)
        with_gaps._drawn_gaps = self._series.gaps
        return with_gaps

    def _with_last(self, correlation: float) -> Array:
        """Return each period's correlation φ with the one before it, (T,)."""
        return np.append(0.0, np.full(self.count - 1, float(correlation)) ** self._drawn_gaps)

    def _carried(self, values: Array, correlation: float) -> Array:
        """Return s with sₜ = vₜ + φₜ sₜ₋₁, for (a, T) values."""
        bands = [np.ones(self.count), -np.roll(self._with_last(correlation), -1)]
        return np.asarray(scipy.linalg.solve_banded((1, 0), bands, values.T).T)

    def draw(self, rng: Generator, count: int, correlation: float) -> Array:
        """Draw a stationary AR(1) series for the periods."""
        shocks = rng.standard_normal((count, self.count))
        shocks *= np.sqrt(1 - self._with_last(correlation) ** 2)
        series = self._carried(shocks, correlation)[:, self.clustering.codes]
        if self._shared == 1:
            return np.asarray(series)
        return np.asarray((series + super().draw(rng, count, 0.0)) * np.sqrt(self._shared))

    def draw_from(self, sample: Sampler, rng: Generator, count: int, correlation: float) -> Array:
        """Let each period repeat the last with the chance ρ: the correlations are AR(1)'s."""
        if correlation < 0:
            raise UnsupportedError("Only noise='normal' can have a negative correlation.")
        repeats = rng.random((count, self.count)) < self._with_last(correlation)
        last_fresh = np.maximum.accumulate(np.where(repeats, 0, np.arange(self.count)), axis=1)
        series = np.take_along_axis(sample(repeats.shape), last_fresh, axis=1)
        alone = super().draw_from(sample, rng, count, 0.0)
        takes_shared = rng.random(alone.shape) < np.sqrt(self._shared)
        return np.where(takes_shared, series[:, self.clustering.codes], alone)

    def shared_variance(self, targets: Targets, root: Array, correlation: float) -> Array:
        periods = self.periods
        added = np.empty((1, len(targets)))
        for run in batches(len(targets), root.size):
            scaled = periods.influence(targets[run]) * periods.sorted(root)
            sums = periods.sum(scaled)
            earlier = self._carried(sums, correlation)
            added[0, run] = dots(sums, 2 * earlier - sums) - dots(scaled, scaled)
        return added * self._shared


def _require_cosines(estimator: Estimator) -> None:
    """Refuse to give another estimator the moments of the cosines, which alone are worked out."""
    if estimator is not COSINES:
        raise UnsupportedError(f"The mean and the df of {estimator.name} are not known.")


class _Traces(NamedTuple):
    """tr C and tr C² of each target, (q,)."""

    of_gram: Array
    of_square: Array


class SerialCovariance(MomentCovariance, HasFittedNoise):
    """For the cosines, bⱼ = g∘cosⱼ, and the bias and df follow from C = B'QB."""

    noise: Serial

    @lazy
    def has_leverage_one(self) -> Array:
        share = self.noise.clustering.exposure(self.unit).sum(axis=1)
        return np.asarray(share > tolerances.IDENTIFIED)

    def unidentified(self, estimator: Estimator) -> Array:
        if estimator is AR1:
            return np.asarray(~self.aliased & (self.noise.df_resid < _FEWEST_RESIDUALS))
        if COSINES not in estimator.parts:
            return np.zeros(len(self), bool)
        return np.asarray((self.mean(COSINES) <= tolerances.SINGULAR) & ~self.aliased)

    def _residual(self, fit: Regression) -> Array:
        return self.noise.periods.sorted(self.noise.clustering.rows.residual(fit))

    def _terms(self, residual: Array, estimator: Estimator, targets: Targets) -> Array:
        """Return the filtered sums, (m, q, terms)."""
        noise = self.noise
        periods = noise.periods
        influence = periods.influence(targets)
        if estimator is COSINES and len(residual) > 4 * len(targets) and periods.single:
            cosines = noise.cosines
            if influence.size * cosines.count <= BATCH and noise.count**2 <= BATCH:
                weights = influence[:, None] * cosines.of(np.eye(noise.count)).T
                flat = residual @ weights.reshape(-1, noise.count).T
                return np.asarray(flat.reshape(len(residual), len(targets), -1))
        runs = batches(len(residual), influence.size, BATCH // 16)
        sums = (periods.sum(residual[run, None] * influence) for run in runs)
        return np.concatenate([FilteredSums.of(estimator).filter(noise, one) for one in sums])

    def _by_lags(self, residual: Array) -> Array:
        """Return Newey and West's variances from products at each lag, for many outcomes."""
        influence = self.noise.periods.influence(self.unit)
        lags = self.noise.lags
        size = residual.shape[1]
        total = np.zeros((len(residual), len(self)))
        for lag in range(min(lags, size - 1) + 1):
            weights = influence[:, lag:] * influence[:, : size - lag] * (1 - lag / (lags + 1))
            for run in batches(len(residual), size, BATCH // 128):
                products = residual[run, lag:] * residual[run, : size - lag]
                total[run] += products @ weights.T * (2 if lag else 1)
        return np.maximum(total, 0.0)

    def _variances(self, residual: Array, estimator: Estimator) -> Array:
        """Return the (m, q) sums of the squared terms, in the way that suits m and q."""
        noise = self.noise
        unit = self.unit
        width = unit.basis.shape[1]
        if unit.groups is None and len(self) > 2 * width + 8:
            axes = Targets(np.eye(width))
            runs = batches(len(residual), width * noise.count)
            terms = (self._terms(residual[run], estimator, axes) for run in runs)
            return np.vstack([Scores(one.swapaxes(1, 2), []).squares(unit) for one in terms])
        few = noise.lags < 4 * len(self) and len(self) * residual.shape[1] <= BATCH
        if estimator is BARTLETT and len(residual) > len(self) and noise.periods.single and few:
            return self._by_lags(residual)
        limits.require_work(
            100.0 * len(self) * residual.size, f"{len(self):,} estimates", "Ask for fewer"
        )

        def squares(run: slice) -> Array:
            terms = self._terms(residual, estimator, unit[run])
            return dots(terms, terms)

        each = residual.shape[1] if estimator is COSINES else residual.size
        return np.hstack(parallel_map(squares, batches(len(self), each, BATCH // 4) or [slice(0)]))

    def variances(self, fit: Regression, estimators: Sequence[Estimator]) -> list[Array]:
        residual = self._residual(fit)
        return [
            self.noise.ar1(fit).variances(self._dense)
            if one is AR1
            else self._variances(residual, one)
            for one in estimators
        ]

    @property
    def _dense(self) -> Array:
        """The unit targets in the basis of ``OneSeries``, (q, p)."""
        return self.unit.to_dense(self.factored.projection.rank)

    def fitted_inverse_df(self, fit: Regression, estimator: Estimator) -> Array:
        return self.noise.ar1(fit).inverse_df(self._dense)

    def largest_fitted_inverse_df(self, fit: Regression) -> Array:
        return self.noise.ar1(fit).largest_inverse_df(self._dense)

    def matrix(self, fit: Regression, estimator: Estimator) -> Array:
        if estimator is AR1:
            return self.noise.ar1(fit).matrix(self._dense)
        residual = self._residual(fit)
        size = len(self) * self.noise.nobs
        limits.require_memory(
            4.0 * size, f"The covariance of {len(self):,} estimates", "Ask for fewer"
        )
        terms = (
            self._terms(residual[run], estimator, self.unit) for run in batches(len(fit), size)
        )
        return np.concatenate([one @ one.swapaxes(1, 2) for one in terms])

    def _fitted(self, influence: Array) -> Array:
        """Return the coordinates of P B, (q, ν, k + G), for sorted influence vectors."""
        periods = self.noise.periods
        cosines = self.noise.cosines
        self.factored.projection.require(Need.CROSSING_COLUMNS, "ewc", self.noise.clustering.codes)
        runs = batches(len(periods.basis), influence.size, BATCH // 4)
        parts = [cosines.of(periods.sum(influence[:, None] * periods.basis[run])) for run in runs]
        if periods.groups is not None:
            parts.append(np.array([cosines.of_sparse(periods.by_group(one)) for one in influence]))
        return np.concatenate(parts, axis=1).swapaxes(1, 2)

    @property
    def _tensor(self) -> Array:
        """The sums of U'U against each cosine, (k, k, 2ν + 1), which serve all targets."""
        periods = self.noise.periods
        cosines = self.noise.cosines

        def compute() -> Array:
            rows = (cosines.of_all(periods.sum(one * periods.basis)) for one in periods.basis)
            return np.array(list(rows))

        return self.factored.memo("cosine tensor", compute)

    def _traces_of(self, through_tensor: bool, run: slice) -> Array:
        """Return tr C and tr C² for a run of targets, (2, run), where C = B'B − (PB)'PB."""
        periods = self.noise.periods
        cosines = self.noise.cosines
        targets = self.unit[run]
        if through_tensor:
            images = np.tensordot(targets.basis, self._tensor, 1)
            squares_on_cosines = np.einsum("qk,qkj->qj", targets.basis, images)
            fitted = images[:, :, 1 : cosines.count + 1].swapaxes(1, 2)
        else:
            influence = periods.influence(targets)
            squares_on_cosines = cosines.of_all(periods.sum(influence**2))
            fitted = self._fitted(influence)
        gram = cosines.products(squares_on_cosines) - fitted @ fitted.swapaxes(1, 2)
        return np.array([np.einsum("qjj->q", gram), np.einsum("qjl,qjl->q", gram, gram)])

    @lazy
    def _traces(self) -> _Traces:
        projection = self.noise.clustering.projection
        if not projection.rank:  # as where the only column is all zero
            return _Traces(*np.zeros((2, len(self))))
        n_cosines = self.noise.cosines.count
        only_basis = projection.offers(Need.COLUMNS) and not projection.n_groups
        through_tensor = only_basis and len(self) > 2 * projection.width
        rows = 0 if through_tensor else self.noise.periods.basis.size + 4 * projection.nobs
        columns = projection.width + projection.n_groups
        each = rows + n_cosines * (n_cosines + columns)
        work = len(self) * (100.0 * each + 2.0 * n_cosines**2 * columns)
        limits.require_work(work, f"The degrees of freedom of {len(self):,} estimates", _CURE)
        runs = batches(len(self), each, BATCH // 4)
        parts = [np.empty((2, 0))]
        for step in track(batches(len(runs), 1, 4), "degrees of freedom"):
            parts += parallel_map(partial(self._traces_of, through_tensor), runs[step])
        return _Traces(*np.hstack(parts))

    def _gram(self, targets: Targets) -> Array:
        """Return the whole C, (q, ν, q, ν)."""
        periods = self.noise.periods
        cosines = self.noise.cosines
        size = len(targets)
        numbers = max(size * periods.basis.shape[1], (size * cosines.count) ** 2)
        limits.require_memory(3.0 * numbers, f"A joint test of {size:,} constraints", _CURE)
        influence = periods.influence(targets)
        whole = [cosines.products(cosines.of_all(periods.sum(g * influence))) for g in influence]
        fitted = self._fitted(influence)
        return np.asarray(np.swapaxes(whole, 1, 2) - np.tensordot(fitted, fitted, (2, 2)))

    def _mean(self, estimator: Estimator, *, whole: bool) -> Array:
        _require_cosines(estimator)
        if whole:
            return np.asarray(np.einsum("sjtj->st", self._gram(self.unit)))
        return np.asarray(np.maximum(self._traces.of_gram, 0.0))

    def _inverse_df(self, estimator: Estimator, which: Array) -> InverseDf:
        """The inverse df is tr C² / (tr C)²."""
        _require_cosines(estimator)
        inverse_dfs = ratio(self._traces.of_square[which], self._traces.of_gram[which] ** 2, np.inf)
        return InverseDf(len(which), inverse_dfs.take)

    def _joint_inverse_df(self, estimator: Estimator) -> InverseDf:
        """The inverse df is the summed variance of the q² entries, over q(q + 1)."""
        gram = self._gram(self._mixed(estimator))
        total = (np.einsum("sjsl->jl", gram) ** 2).sum() + np.einsum("sjtl,tjsl->", gram, gram)
        return InverseDf(1, np.array([total / (len(self) * (len(self) + 1))]).take)
