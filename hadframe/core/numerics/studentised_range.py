"""The studentised range, for whole arrays at once.

SciPy integrates anew for each value, which takes minutes for a table of pairs. Here the tail of the
range of k normal draws is tabulated once, and then averaged over the standard error.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import scipy

from hadframe.core.numerics.arrays import Array, batches, ratio
from hadframe.core.numerics.distributions import t_critical, t_p_value

_WIDEST = 50.0
"""A range whose tail is near the least double."""

_NODES = 600


class StudentisedRange:
    """The largest |t| among all the differences of some means, which is the range over √2."""

    def __init__(self, means: int) -> None:
        self._pairs = means * (means - 1) // 2
        ranges, top = np.linspace(0, _WIDEST, 1001), np.arange(-10, 36, 0.08)
        below = scipy.special.ndtr(top)
        with np.errstate(divide="ignore"):
            inside = np.log1p(-scipy.special.ndtr(top - ranges[:, None]) / below)
        density = means * np.exp(-(top**2) / 2) / np.sqrt(2 * np.pi) * below ** (means - 1)
        tail = -np.expm1((means - 1) * inside) @ density * 0.08
        self._log_tail = scipy.interpolate.make_interp_spline(ranges, np.log(tail), 5)

    @staticmethod
    @lru_cache(maxsize=32)
    def of(means: int) -> StudentisedRange:
        """Return the distribution for this many means."""
        return StudentisedRange(means)

    def p_value(self, statistic: Array, df: Array) -> Array:
        """Return the chance that some pair has so large a t statistic."""
        single = t_p_value(statistic, df)
        known, result = np.flatnonzero(~np.isnan(single)), single.flatten()
        for run in batches(len(known), _NODES, 2**19) if self._pairs > 1 else ():
            size = np.sqrt(2) * np.abs(statistic.ravel()[known[run], None])
            own = np.minimum(df.ravel()[known[run], None], 1e14)
            # The nodes span the logarithm of the standard error, to where its density is e⁻³⁰.
            low = -np.maximum(30 / own + 0.5 * (own < 300), 7 / np.sqrt(own))
            logs = low + (np.log1p(60 / own + 12 / np.sqrt(own)) / 2 - low) * np.linspace(
                0, 1, _NODES
            )
            density = np.exp(own * (logs - np.expm1(2 * logs) / 2))
            tail = np.exp(self._log_tail(np.minimum(size * np.exp(logs), _WIDEST)))
            result[known[run]] = (density * tail).sum(axis=1) / density.sum(axis=1)
        return np.asarray(
            np.clip(result.reshape(single.shape), single, np.minimum(self._pairs * single, 1))
        )

    def critical(self, df: Array, alpha: float) -> Array:
        """Return the t statistic that has this p-value, by secants between Bonferroni's bounds."""
        distinct, places = np.unique(df, return_inverse=True)
        bounds = t_critical(distinct, alpha), t_critical(distinct, alpha / self._pairs)
        result, solved = bounds[1].copy(), (bounds[1] < 1e100) & (self._pairs > 1)
        low, high = (np.log(one[solved]) for one in bounds)

        def miss(logs: Array) -> Array:
            return np.asarray(np.log(self.p_value(np.exp(logs), distinct[solved]) / alpha))

        points, misses = (low, high), (miss(low), miss(high))
        for _ in range(9):
            step = ratio(misses[1] * (points[1] - points[0]), misses[1] - misses[0])
            points = points[1], np.clip(points[1] - step, low, high)
            misses = misses[1], miss(points[1])
        result[solved] = np.exp(points[1])
        return np.asarray(result[places].reshape(df.shape))
