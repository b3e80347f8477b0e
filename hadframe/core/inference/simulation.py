"""How each method behaves on one design, by running the real inference on simulated outcomes."""

from collections.abc import Sequence

import numpy as np

from hadframe.core.estimators.protocol import Covariance
from hadframe.core.inference.estimates import Inference, Settings
from hadframe.core.inference.methods import Method
from hadframe.core.numerics.arrays import Array, batches, ratio
from hadframe.core.numerics.distributions import clopper_pearson
from hadframe.core.regression import regress
from hadframe.progress import track


def simulate(
    targets: Covariance,
    noise: Array,
    correlation: float,
    methods: Sequence[Method],
    settings: Settings,
    n_sim: int,
    seed: int,
) -> dict[str, Array]:
    """Return (methods, q) arrays for outcomes that are normal noise of these (n,) variances.

    Rates and lengths are over the repetitions that gave an interval.
    """
    model, rng = targets.model, np.random.default_rng(seed)
    sums = np.zeros((6, len(methods), len(targets)))
    for run in track(batches(n_sim, len(noise) + len(targets)), "simulate"):
        outcomes = targets.noise.draw(rng, run.stop - run.start, correlation)
        outcomes *= np.sqrt(noise)
        inference = Inference(regress(model, outcomes, weighted=True), targets, settings)
        for index, result in enumerate(inference.results(methods, settings.alpha)):
            with np.errstate(over="ignore"):
                length = result.conf_high - result.conf_low
                given = ~np.isnan(length)
                sums[:, index] += (
                    given.sum(axis=0),
                    ((result.conf_low > 0) | (result.conf_high < 0)).sum(axis=0),
                    length.sum(axis=0, where=given),
                    result.variance.sum(axis=0, where=~np.isnan(result.variance)),
                    (~np.isnan(result.variance)).sum(axis=0),
                    result.fallback.sum(axis=0),
                )
    trials, rejections, length, variance, variances, fallbacks = sums
    true = model.projection.weigh(targets.unit, noise[None])
    true += targets.noise.shared_variance(targets.unit, np.sqrt(noise[None]), correlation)
    true *= targets.length**2
    low, high = clopper_pearson(rejections, trials)
    return {
        "rejection_rate": ratio(rejections, trials, np.nan),
        "rate_low": low,
        "rate_high": high,
        "mean_length": ratio(length, trials, np.nan),
        "variance_bias": ratio(ratio(variance, variances, np.nan), true, np.nan) - 1,
        "fallback_rate": np.where(targets.aliased, np.nan, fallbacks / n_sim),
    }
