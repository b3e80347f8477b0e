"""The estimators for serial correlation. See "Serial correlation" in docs/methods.md.

To add one, state its filter as those here do, and give it a row in ``core/methods.py``.
"""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from hadframe.core.covariance.capabilities import Capability
from hadframe.core.covariance.protocol import Estimator
from hadframe.core.noise.serial.cosines import Cosines, cosine_count
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need


class Series(Protocol):
    """What a filter may know of the periods: their ``count`` T, and the ``lags`` asked for."""

    count: int
    lags: int

    @property
    def cosines(self) -> Cosines: ...


class FilteredSums(Estimator, Capability, ABC):
    """Sums g∘e by period, passes the sums through a linear filter, and adds the squares."""

    lacking = "An estimator for serial= must state its filter, as a FilteredSums does."

    @abstractmethod
    def filter(self, series: Series, sums: Array) -> Array:
        """Return the terms whose squares add up to the variance, from (..., T) sums by period."""

    def most_constraints(self, series: Series) -> int:
        """Return the rank that its covariance can reach."""
        return series.count - 1


class CosineSums(FilteredSums):
    """‖B'e‖², where the columns of B are g times each of the slowest cosines."""

    needs = Need.CROSSING_COLUMNS

    def filter(self, series: Series, sums: Array) -> Array:
        return series.cosines.of(sums)

    def most_constraints(self, series: Series) -> int:
        return cosine_count(series.count)


class Bartlett(FilteredSums):
    """Newey and West's Σₛₜ uₛ uₜ max(1 − |s − t| / (lags + 1), 0), for the sums u by period."""

    def filter(self, series: Series, sums: Array) -> Array:
        """Sum over every window of lags + 1 periods, which gives those weights."""
        count = series.count
        lags = series.lags
        window = min(lags + 1, count)
        running = np.empty((*sums.shape[:-1], count + 2 * window - 1))
        running[..., :window] = 0.0
        np.cumsum(sums, axis=-1, out=running[..., window : window + count])
        running[..., window + count :] = running[..., window + count - 1, None]
        terms = running[..., window:] - running[..., :-window]
        windows_with_every_period = lags + 2 - window
        terms[..., window - 1] *= np.sqrt(windows_with_every_period)
        terms /= np.sqrt(lags + 1)
        return np.asarray(terms)


class Autoregression(Estimator):
    """σ̂² g'R g, where R is the correlation of an AR(1) that is fitted to the residuals."""

    parameters = ("rho",)


AR1 = Autoregression("ar1")
BARTLETT = Bartlett("newey-west")
COSINES = CosineSums("cosines")
