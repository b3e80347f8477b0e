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

_TABULATED = 1001
"""The ranges, from zero to ``_WIDEST``, at which the tail is tabulated."""

_SPACING = 0.08
"""The step of the integral over the largest of the draws."""

_NODES = 600
"""The nodes of the integral over the standard error."""

_MOST_DF = 1e14
"""More degrees of freedom are cut to this: the standard error is known, but the nodes differ."""

_LARGEST_SOLVED = 1e100
"""A critical value past this is not solved for: Bonferroni's is given."""

_SECANT_STEPS = 9
"""Steps towards a critical value. The logarithm of the tail is smooth, so a few are enough."""


class StudentisedRange:
    """The largest |t| among all the differences of some means, which is the range over √2."""

    def __init__(self, means: int) -> None:
        self._pairs = means * (means - 1) // 2
        ranges = np.linspace(0, _WIDEST, _TABULATED)
        log_tail = np.log(_normal_range_tail(ranges, means))
        self._log_tail = scipy.interpolate.make_interp_spline(ranges, log_tail, k=5)

    @staticmethod
    @lru_cache(maxsize=32)
    def of(means: int) -> StudentisedRange:
        """Return the distribution for this many means."""
        return StudentisedRange(means)

    def p_value(self, statistic: Array, df: Array) -> Array:
        """Return the chance that some pair has so large a t statistic.

        It lies between the p-value of a single pair and Bonferroni's.
        """
        single = t_p_value(statistic, df)
        p_values = single.flatten()
        if self._pairs > 1:
            defined = np.flatnonzero(~np.isnan(single))
            for run in batches(len(defined), _NODES, 2**19):
                places = defined[run]
                p_values[places] = self._mean_tail(statistic.ravel()[places], df.ravel()[places])
        bonferroni = np.minimum(self._pairs * single, 1)
        return np.asarray(np.clip(p_values.reshape(single.shape), single, bonferroni))

    def _mean_tail(self, statistic: Array, df: Array) -> Array:
        """Return the mean of P(range > √2 |t| S) over S = √(χ² / df). All three are (m,).

        The density of x = log S is proportional to exp(df (x − (e²ˣ − 1) / 2)).
        """
        studentised = np.sqrt(2) * np.abs(statistic[:, None])
        df = np.minimum(df[:, None], _MOST_DF)
        log_error = _log_error_nodes(df)
        density = np.exp(df * (log_error - np.expm1(2 * log_error) / 2))
        tail = np.exp(self._log_tail(np.minimum(studentised * np.exp(log_error), _WIDEST)))
        return np.asarray((density * tail).sum(axis=1) / density.sum(axis=1))

    def critical(self, df: Array, alpha: float) -> Array:
        """Return the t statistic that has this p-value."""
        distinct, places = np.unique(df, return_inverse=True)
        single = t_critical(distinct, alpha)
        bonferroni = t_critical(distinct, alpha / self._pairs)
        critical = bonferroni.copy()
        if self._pairs > 1:
            finite = bonferroni < _LARGEST_SOLVED
            critical[finite] = self._solve(
                distinct[finite], alpha, single[finite], bonferroni[finite]
            )
        return np.asarray(critical[places].reshape(df.shape))

    def _solve(self, df: Array, alpha: float, lower: Array, upper: Array) -> Array:
        """Solve log p = log alpha for log t, by secants that stay between two bounds on t."""

        def miss(log_statistic: Array) -> Array:
            return np.asarray(np.log(self.p_value(np.exp(log_statistic), df) / alpha))

        log_lower, log_upper = np.log(lower), np.log(upper)
        previous, previous_miss = log_lower, miss(log_lower)
        latest, latest_miss = log_upper, miss(log_upper)
        for _ in range(_SECANT_STEPS):
            step = ratio(latest_miss * (latest - previous), latest_miss - previous_miss)
            previous, previous_miss = latest, latest_miss
            latest = np.clip(latest - step, log_lower, log_upper)
            latest_miss = miss(latest)
        return np.asarray(np.exp(latest))


def _normal_range_tail(ranges: Array, count: int) -> Array:
    """Return the chance that the range of k standard normal draws is above each w of ``ranges``.

    The largest draw z has the density k φ(z) Φ(z)^(k − 1). Given z, each other draw is within w of
    it with the chance 1 − Φ(z − w) / Φ(z). The range is above w unless all of them are.
    """
    largest = np.arange(-10, 36, _SPACING)
    below = scipy.special.ndtr(largest)
    density = count * np.exp(-(largest**2) / 2) / np.sqrt(2 * np.pi) * below ** (count - 1)
    with np.errstate(divide="ignore"):
        log_within = np.log1p(-scipy.special.ndtr(largest - ranges[:, None]) / below)
    not_all_within = -np.expm1((count - 1) * log_within)
    return np.asarray(not_all_within @ density * _SPACING)


def _log_error_nodes(df: Array) -> Array:
    """Span the logarithm of the standard error, to where its density is e⁻³⁰.

    The (m, 1) degrees of freedom give (m, nodes).
    """
    margin = np.where(df < 300, 0.5, 0.0)
    low = -np.maximum(30 / df + margin, 7 / np.sqrt(df))
    high = np.log1p(60 / df + 12 / np.sqrt(df)) / 2
    return np.asarray(low + (high - low) * np.linspace(0, 1, _NODES))
