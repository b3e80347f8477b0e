"""The noise that ``simulate`` draws: from a named distribution, or from a fit's own residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from hadframe.core.covariance.protocol import Noise
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.regression.least_squares import Regression, regress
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
    common_variance
        For an outcome with two values, the variance that all rows share in the outcome's units.
    """

    variance: Array
    correlation: float
    distribution: Distribution | None
    common_variance: float | None = None

    def fit_draws(self, kind: Noise, rng: Generator, count: int) -> Regression:
        """Draw this many outcomes of mean zero, and fit them."""
        factored = kind.factored
        if self.distribution is None:
            draws = kind.draw(rng, count, self.correlation)
        else:
            draws = kind.draw_from(partial(self.distribution, rng), rng, count, self.correlation)
        if self.common_variance is None:
            draws *= np.sqrt(self.variance)
            return regress(factored, draws, weighted=True)
        # A method can see that there are two values only before they are weighted.
        draws *= np.sqrt(self.common_variance)
        return regress(factored, factored.projection.to_caller(draws))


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
    is_two_valued = not np.isnan(fit.two_values).any()
    scale = root_weight if has_sampling_weights or is_two_valued else np.ones(projection.nobs)

    rows = np.flatnonzero(complement > 0)
    corrected = residual[rows] / (scale[rows] * np.sqrt(complement[rows]))
    if fit.perfect[0] or corrected.std() <= tolerances.CANCELLED * np.abs(corrected).max():
        return None
    pool = _two_valued_outcome(fit, root_weight) if is_two_valued else corrected
    if variance is None:
        variance = pool.var() * scale**2
    if correlation is None:
        correlation = kind.correlation_of(_standardised(corrected), rows)
    values = _standardised(pool)
    return SimulatedNoise(
        variance,
        correlation,
        lambda rng, shape: rng.choice(values, shape),
        _common(variance / root_weight**2) if is_two_valued else None,
    )


def _two_valued_outcome(fit: Regression, root_weight: Array) -> Array:
    """Rebuild the (n,) outcome from its fit, without the rounding that would add more values."""
    gather = fit.factored.projection.gather
    rounded = (gather(fit.fitted) + gather(fit.residual))[0] / root_weight
    low, high = fit.two_values[0]
    return np.asarray(np.where(rounded > (low + high) / 2, high, low))


def _standardised(values: Array) -> Array:
    return np.asarray((values - values.mean()) / values.std())


def _common(variance: Array) -> float:
    """Return the one variance of all the rows, or refuse."""
    if np.ptp(variance) > tolerances.CANCELLED * variance.max():
        raise UnsupportedError(
            "This outcome has two values, so its rows cannot have one mean and unequal variances. "
            "Leave out noise_variance."
        )
    return float(variance[0])
