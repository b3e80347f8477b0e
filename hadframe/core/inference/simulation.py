"""How each method behaves on one design, by running the real inference on simulated outcomes."""

from collections.abc import Sequence

import numpy as np

from hadframe.core.covariance.protocol import Covariance
from hadframe.core.inference.estimation import Inference
from hadframe.core.inference.simulated_noise import SimulatedNoise
from hadframe.core.intervals.estimates import Estimates
from hadframe.core.intervals.method import Method, Settings
from hadframe.core.numerics.arrays import Array, batches, ratio
from hadframe.core.numerics.distributions import clopper_pearson
from hadframe.utils.progress import track


class _Tally:
    """Sums over the repetitions, (q,), for one method."""

    def __init__(self, count: int) -> None:
        self.intervals = np.zeros(count)
        self.rejections = np.zeros(count)
        self.total_length = np.zeros(count)
        self.variances = np.zeros(count)
        self.total_variance = np.zeros(count)
        self.fallbacks = np.zeros(count)

    def add(self, result: Estimates) -> None:
        """Count some repetitions."""
        with np.errstate(over="ignore"):
            length = result.conf_high - result.conf_low
            has_interval = ~np.isnan(length)
            self.total_length += length.sum(axis=0, where=has_interval)
        self.intervals += has_interval.sum(axis=0)
        self.rejections += ((result.conf_low > 0) | (result.conf_high < 0)).sum(axis=0)
        has_variance = ~np.isnan(result.variance)
        self.variances += has_variance.sum(axis=0)
        self.total_variance += result.variance.sum(axis=0, where=has_variance)
        self.fallbacks += result.fallback.sum(axis=0)

    def rates(self, true_variance: Array, n_sim: int, aliased: Array) -> dict[str, Array]:
        """Return the columns of the table."""
        low, high = clopper_pearson(self.rejections, self.intervals)
        mean_variance = ratio(self.total_variance, self.variances, np.nan)
        return {
            "rejection_rate": ratio(self.rejections, self.intervals, np.nan),
            "rate_low": low,
            "rate_high": high,
            "mean_length": ratio(self.total_length, self.intervals, np.nan),
            "variance_bias": ratio(mean_variance, true_variance, np.nan) - 1,
            "fallback_rate": np.where(aliased, np.nan, self.fallbacks / n_sim),
        }


def simulate(
    targets: Covariance,
    noise: SimulatedNoise,
    methods: Sequence[Method],
    settings: Settings,
    n_sim: int,
    seed: int,
) -> dict[str, Array]:
    """Return (methods, q) arrays for outcomes that are this noise alone.

    Rates and lengths are over the repetitions that gave an interval.
    """
    factored = targets.factored
    kind = targets.noise.as_simulated_for([method.estimator for method in methods])
    rng = np.random.default_rng(seed)
    tallies = [_Tally(len(targets)) for _ in methods]
    for run in track(batches(n_sim, factored.projection.nobs + len(targets)), "simulate"):
        regression = noise.fit_draws(kind, rng, run.stop - run.start)
        inference = Inference(regression, targets, settings)
        for tally, result in zip(tallies, inference.results(methods, settings.alpha), strict=True):
            tally.add(result)
    variance = noise.variance[None]
    alone = factored.projection.weigh(targets.unit, variance)
    shared = kind.shared_variance(targets.unit, np.sqrt(variance), noise.correlation)
    true_variance = (alone + shared)[0] * targets.length**2
    rates = [tally.rates(true_variance, n_sim, targets.aliased) for tally in tallies]
    return {name: np.array([of_method[name] for of_method in rates]) for name in rates[0]}
