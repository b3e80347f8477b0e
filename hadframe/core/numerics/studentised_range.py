"""The studentised range, and the largest of any correlated t statistics, for whole arrays at once.

SciPy integrates anew for each value, which takes minutes for a table of pairs. Here the tail of the
range of k normal draws is tabulated once, and then averaged over the standard error S = √(χ² / df).

With G(y) = P(range > √2 y) exp(y² / 2), the factor exp(−t²S² / 2) joins the density of S, and

    P(range > √2 |t| S) = (1 + t² / df)^(−df / 2) E G(τ S),    where τ = |t| / √(1 + t² / df).

The first factor holds all the decay. So E G(τ S) is smooth and of moderate size however small the
p-value is, and can be interpolated in τ and df where there are many pairs. The same holds with any
largest normal |Z| in place of range / √2.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
import scipy

from hadframe.core.numerics.arrays import Array, batches, dots, ratio
from hadframe.core.numerics.distributions import t_critical, t_p_value
from hadframe.core.numerics.largest_normal import largest_normal_tail, without_repeats

_WIDEST = 30.0
"""Past this range, its tail is Bonferroni's to every digit."""

_TABULATED = 601
"""The ranges, from zero to ``_WIDEST``, at which the tail is tabulated."""

_SPACING = 0.08
"""The step of the integral over the largest of the draws."""

_NODES = 600
"""The nodes of the integral over the standard error."""

_LEAST_LOG_ERROR = -18.0
"""Under this log S, G is one and the density of log S is exponential, both to every digit."""

_MOST_DF = 1e14
"""More degrees of freedom are cut to this: the standard error is known, but the nodes differ."""

_LARGEST_SOLVED = 1e100
"""A critical value past this is not solved for: Bonferroni's is given."""

_SECANT_STEPS = 9
"""Steps towards a critical value. The logarithm of the tail is smooth, so a few are enough."""

_BAND = 4.0
"""The degrees of freedom that share a table are within this factor of each other."""

_MANY_P_VALUES = 100
"""Past this many p-values in a band, a table is cheaper than an integral for each."""

_TABLE_SHAPE = (400, 48)
"""The values of τ and of df in a band's table. A quintic spline then has about 9 digits."""

_LARGEST_SHRUNK = 40.0
"""Past this τ, the p-value is under the least double."""

_CRITICAL_DEGREE = 12
"""The degree of the polynomial in log df that gives a band's log critical values to 10 digits."""


class LargestT:
    """The largest of ``count`` statistics |Zⱼ| / S, whose normal numerators are correlated.

    ``normal_tail`` gives P(√2 max |Zⱼ| > w) at an array of w. For all pairs, that is the range.
    """

    _most = 1.0
    """The largest value of the tail."""

    def __init__(self, count: int, normal_tail: Callable[[Array], Array]) -> None:
        self._count = count
        ranges = np.linspace(0, _WIDEST, _TABULATED)
        log_excess = np.log(normal_tail(ranges) / scipy.special.erfc(ranges / 2))
        spline = scipy.interpolate.make_interp_spline(ranges, log_excess, k=5)
        self._log_excess = scipy.interpolate.PPoly.from_spline(spline)  # over one statistic's tail

    @staticmethod
    def drawn(correlation: Array, seed: int) -> LargestT:
        """Return the distribution for any (q, q) correlation of the numerators, by simulation."""
        distinct = without_repeats(correlation)
        return LargestT(
            len(distinct), lambda ranges: largest_normal_tail(distinct, seed, ranges / np.sqrt(2))
        )

    def p_value(self, statistic: Array, df: Array) -> Array:
        """Return the chance that some statistic is so large.

        It lies between the p-value of a single statistic and Bonferroni's.
        """
        return self._p_value_of_size(statistic, df)

    def _p_value_of_size(self, statistic: Array, df: Array) -> Array:
        single = t_p_value(statistic, df)
        p_values = single.copy()
        if self._count > 1:
            defined = single > 0
            p_values[defined] = self._tail(np.abs(statistic[defined]), df[defined])
        bonferroni = np.minimum(self._count * single, self._most)
        return np.asarray(np.clip(p_values, single, bonferroni))

    def _tail(self, statistic: Array, df: Array) -> Array:
        """Return P(range > √2 t S), for t ≥ 0. All three are (m,)."""
        df = np.minimum(df, _MOST_DF)
        with np.errstate(divide="ignore"):
            log_growth = np.logaddexp(0.0, 2 * np.log(statistic) - np.log(df))  # log(1 + t² / df)
        shrunk = np.minimum(statistic * np.exp(-log_growth / 2), _LARGEST_SHRUNK)  # τ
        log_mean = np.full(len(df), np.nan)
        for band in _crowded_bands(df, _MANY_P_VALUES):
            log_mean[band] = self._log_mean_by_table(shrunk[band], df[band])
        others = np.flatnonzero(np.isnan(log_mean))
        for run in batches(len(others), _NODES, 2**19):
            places = others[run]
            log_mean[places] = self._log_mean(shrunk[places], df[places])
        return np.asarray(np.exp(log_mean - df * log_growth / 2))

    def _scaled_tail(self, statistic: Array) -> Array:
        """Return G(y), which is one pair's erfcx(y / √2) times the excess of the range's tail."""
        ranges = np.sqrt(2) * statistic
        excess = np.exp(self._log_excess(np.minimum(ranges, _WIDEST)))
        return np.asarray(excess * scipy.special.erfcx(ranges / 2))

    def _log_mean(self, shrunk: Array, df: Array) -> Array:
        """Return log E G(τ S) by an integral for each. All three are (m,)."""
        low, high = _log_error_span(df[:, None])
        log_error = low + (high - low) * np.linspace(0, 1, _NODES)
        tails = self._scaled_tail(shrunk[:, None] * np.exp(log_error))
        return np.asarray(np.log(dots(tails, _chances(log_error, df[:, None]))))

    def _log_mean_by_table(self, shrunk: Array, df: Array) -> Array:
        """Interpolate log E G(τ S), for (m,) values of τ and of df in one band.

        All df of the band share the nodes of the integral, so the table is one matrix product.
        """
        least_df = df.min()
        most_df = _BAND * least_df
        n_shrunk, n_df = _TABLE_SHAPE
        largest = min(np.sqrt(most_df), _LARGEST_SHRUNK)
        shrunk_nodes = 2 * np.sinh(np.linspace(0, np.arcsinh(largest / 2), n_shrunk))
        df_nodes = np.geomspace(least_df, most_df, n_df)

        # A step must resolve both the fall of the range's tail and the narrowest density.
        step = min(0.04, 0.4 / np.sqrt(most_df))
        low, high = _log_error_span(least_df)
        log_error = np.arange(float(low), float(high), step)
        tails = self._scaled_tail(shrunk_nodes[:, None] * np.exp(log_error))
        table = np.log(tails @ _chances(log_error, df_nodes[:, None]).T)
        spline = scipy.interpolate.RectBivariateSpline(shrunk_nodes, df_nodes, table, kx=5, ky=5)
        return np.asarray(spline.ev(shrunk, df))

    def critical(self, df: Array, alpha: float) -> Array:
        """Return the t statistic that has this p-value."""
        if self._count == 1:
            return t_critical(df, alpha)
        distinct, places = np.unique(df, return_inverse=True)
        critical = np.full(len(distinct), np.nan)
        for band in _crowded_bands(distinct, _CRITICAL_DEGREE + 1):
            critical[band] = self._interpolated_critical(distinct[band], alpha)
        others = np.isnan(critical)
        critical[others] = self._each_critical(distinct[others], alpha)
        return np.asarray(critical[places].reshape(df.shape))

    def _interpolated_critical(self, df: Array, alpha: float) -> Array:
        """Solve at Chebyshev's points in one band of df, and interpolate between them."""

        def log_critical(log_df: Array) -> Array:
            return np.asarray(np.log(self._each_critical(np.exp(log_df), alpha)))

        band = np.log([df.min(), _BAND * df.min()])
        polynomial = np.polynomial.Chebyshev.interpolate(log_critical, _CRITICAL_DEGREE, band)
        return np.asarray(np.exp(polynomial(np.log(df))))

    def _each_critical(self, df: Array, alpha: float) -> Array:
        single = t_critical(df, alpha)
        bonferroni = t_critical(df, alpha / self._count)
        critical = bonferroni.copy()
        finite = bonferroni < _LARGEST_SOLVED
        critical[finite] = self._solve(df[finite], alpha, single[finite], bonferroni[finite])
        return critical

    def _solve(self, df: Array, alpha: float, lower: Array, upper: Array) -> Array:
        """Solve log p = log alpha for log t, by secants that stay between two bounds on t."""

        def miss(log_statistic: Array) -> Array:
            return np.asarray(np.log(self._p_value_of_size(np.exp(log_statistic), df) / alpha))

        log_lower, log_upper = np.log(lower), np.log(upper)
        previous, previous_miss = log_lower, miss(log_lower)
        latest, latest_miss = log_upper, miss(log_upper)
        for _ in range(_SECANT_STEPS):
            step = ratio(latest_miss * (latest - previous), latest_miss - previous_miss)
            previous, previous_miss = latest, latest_miss
            latest = np.clip(latest - step, log_lower, log_upper)
            latest_miss = miss(latest)
        return np.asarray(np.exp(latest))


class OneSidedLargestT(LargestT):
    """The largest of the statistics times a ``sign``, for a (q, q) correlation of their numerators.

    Its chances are doubled, so that it serves as a two-sided one does at twice the level.
    """

    _most = 2.0

    def __init__(self, correlation: Array, seed: int, sign: int) -> None:
        distinct = without_repeats(correlation, one_sided=True)
        positive = np.linspace(0, _WIDEST, _TABULATED) / np.sqrt(2)
        self._sign = sign
        self._bounds = np.append(-positive[:0:-1], positive)
        self._tails = largest_normal_tail(distinct, seed, self._bounds, one_sided=True)
        super().__init__(len(distinct), lambda _: self._tails[-_TABULATED:])

    def p_value(self, statistic: Array, df: Array) -> Array:
        """Return twice the chance that some statistic is so far on the side of the sign."""
        statistic = self._sign * statistic
        p_values = self._p_value_of_size(statistic, df)
        other_side = np.nonzero(statistic < 0)
        sizes, their_df = statistic[other_side], df[other_side]
        tails = np.empty(len(sizes))
        for run in batches(len(sizes), _NODES, 2**19):
            some_df = np.minimum(their_df[run, None], _MOST_DF)
            low, high = _log_error_span(some_df)
            log_error = low + (high - low) * np.linspace(0, 1, _NODES)
            given_error = np.interp(sizes[run, None] * np.exp(log_error), self._bounds, self._tails)
            tails[run] = dots(given_error, _chances(log_error, some_df))
        p_values[other_side] = np.clip(tails, 2 - t_p_value(sizes, their_df), 2)
        return p_values


class StudentisedRange(LargestT):
    """The largest |t| among all the differences of some means, which is the range over √2."""

    def __init__(self, means: int) -> None:
        super().__init__(means * (means - 1) // 2, lambda ranges: _normal_range_tail(ranges, means))

    @staticmethod
    @lru_cache(maxsize=32)
    def of(means: int) -> StudentisedRange:
        """Return the distribution for this many means."""
        return StudentisedRange(means)


def _normal_range_tail(ranges: Array, count: int) -> Array:
    """Return the chance that the range of k standard normal draws is above each w of ``ranges``.

    The largest draw z has the density k φ(z) Φ(z)^(k − 1). Given z, each other draw is within w of
    it with the chance 1 − Φ(z − w) / Φ(z). The range is above w unless all of them are.
    """
    largest = np.arange(-10, 24, _SPACING)
    below = scipy.special.ndtr(largest)
    density = count * np.exp(-(largest**2) / 2) / np.sqrt(2 * np.pi) * below ** (count - 1)
    with np.errstate(divide="ignore"):
        log_within = np.log1p(-scipy.special.ndtr(largest - ranges[:, None]) / below)
    not_all_within = -np.expm1((count - 1) * log_within)
    return np.asarray(not_all_within @ density * _SPACING)


def _crowded_bands(df: Array, count: int) -> Iterator[Array]:
    """Yield the positions of the (m,) df in each band that holds more than ``count`` of them.

    A df under one is in no band: there E G(τ S) turns too sharply to be interpolated.
    """
    banded = np.flatnonzero((df >= 1) & (df <= _MOST_DF))
    if len(banded) <= count:
        return
    bands = (np.log(df[banded] / df[banded].min()) // np.log(_BAND)).astype(np.intp)
    for band in np.flatnonzero(np.bincount(bands) > count):
        yield banded[bands == band]


def _log_error_span(df: Array) -> tuple[Array, Array]:
    """Return the least and the largest x = log S to integrate over: its density is e⁻³⁰ there."""
    margin = np.where(df < 300, 0.5, 0.0)
    low = -np.maximum(30 / df + margin, 7 / np.sqrt(df))
    high = np.log1p(60 / df + 12 / np.sqrt(df)) / 2
    return np.maximum(low, _LEAST_LOG_ERROR), high


def _chances(log_error: Array, df: Array) -> Array:
    """Return the (m, nodes) weights of evenly spaced x = log S, for (m, 1) df.

    The density of x is proportional to exp(df (x − (e²ˣ − 1) / 2)). The first node also
    stands for all those below it, whose weights are a geometric series.
    """
    density = np.exp(df * (log_error - np.expm1(2 * log_error) / 2))
    step = log_error[..., 1:2] - log_error[..., :1]
    density[:, :1] /= -np.expm1(-df * step)
    return np.asarray(density / density.sum(axis=1, keepdims=True))
