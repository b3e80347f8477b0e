"""The noise that ``simulate`` draws: from a named distribution, or from a fit's own residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from hadframe.core.covariance.protocol import Noise
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.regression.least_squares import Regression
from hadframe.errors import UnsupportedError

Distribution = Callable[[Generator, tuple[int, int]], Array]
"""Makes an array of independent draws, each of mean zero and variance one."""


def _exponential(rng: Generator, shape: tuple[int, int]) -> Array:
    return rng.standard_exponential(shape) - 1


def _lognormal(rng: Generator, shape: tuple[int, int]) -> Array:
    mean, variance = np.sqrt(np.e), np.e * (np.e - 1)
    return np.asarray((rng.lognormal(size=shape) - mean) / np.sqrt(variance))


SKEWED: dict[str, Distribution] = {"exponential": _exponential, "lognormal": _lognormal}


@dataclass(frozen=True)
class SimulatedNoise:
    """The noise of one design.

    Attributes
    ----------
    variance : (n,)
        On the weighted scale, in the order of the projection.
    correlation
        It means what the design's kind of noise takes it to mean.
    distribution
        That of every row, but for its scale. None is the normal.
    """

    variance: Array
    correlation: float
    distribution: Distribution | None

    def draw(self, kind: Noise, rng: Generator, count: int) -> Array:
        """Return (count, n) outcomes of mean zero, on the weighted scale."""
        if self.distribution is None:
            outcomes = kind.draw(rng, count, self.correlation)
        else:
            outcomes = kind.draw_from(partial(self.distribution, rng), rng, count, self.correlation)
        outcomes *= np.sqrt(self.variance)
        return outcomes


def resampled_noise(
    fit: Regression,
    kind: Noise,
    variance: Array | None,
    correlation: float | None,
    *,
    has_sampling_weights: bool,
) -> SimulatedNoise | None:
    """Return noise like that of one outcome; None if it has none.

    Each row draws from all the e / √(1 − h), centred. Their variance and correlation stand in for
    any that is not given. Precision weights say that the weighted residuals are alike, and sampling
    weights do not, so under those the residuals are pooled in the outcome's units.

    An outcome with two values is itself resampled, less its mean, and so still has two values.
    """
    projection = fit.factored.projection
    root_weight, complement = projection.gather(
        lambda block: np.array([block.constant, block.complement])
    )
    residual = projection.gather(fit.residual)[0]
    outcome = (projection.gather(fit.fitted)[0] + residual) / root_weight
    is_two_valued = _has_two_values(outcome, fit.rounding_length[0] / root_weight.min())
    scale = root_weight if has_sampling_weights or is_two_valued else np.ones(projection.nobs)

    rows = np.flatnonzero(complement > 0)
    corrected = residual[rows] / (scale[rows] * np.sqrt(complement[rows]))
    if fit.perfect[0] or corrected.std() <= tolerances.CANCELLED * np.abs(corrected).max():
        return None
    pool = outcome if is_two_valued else corrected
    if variance is None:
        variance = pool.var() * scale**2
    elif is_two_valued:
        _refuse_unequal(variance / scale**2)
    if correlation is None:
        correlation = kind.correlation_of(_standardised(corrected), rows)
    values = _standardised(pool)
    return SimulatedNoise(variance, correlation, lambda rng, shape: rng.choice(values, shape))


def _has_two_values(outcome: Array, rounding: float) -> bool:
    return bool((np.minimum(outcome - outcome.min(), outcome.max() - outcome) <= rounding).all())


def _standardised(values: Array) -> Array:
    return np.asarray((values - values.mean()) / values.std())


def _refuse_unequal(variance: Array) -> None:
    if np.ptp(variance) > tolerances.CANCELLED * variance.max():
        raise UnsupportedError(
            "This outcome has two values, so its rows cannot have one mean and unequal variances. "
            "Leave out noise_variance."
        )
