"""The t, F and binomial quantities that inference needs, from ``scipy.special`` alone."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy  # which loads scipy.special on first use, and not when hadframe is imported

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio

_FISHER_SERIES = (
    np.array([79, 776, 1482, -1920, -945]) / 92160,
    np.array([3, 19, 17, -15]) / 384,
    np.array([5, 16, 3]) / 96,
    np.array([1, 1]) / 4,
    np.array([1]),
)
"""The polynomials in z² that multiply z / df⁴, z / df³ … z in the quantile of t."""

_SERIES_DF = 150
"""Past this many degrees of freedom for each unit of z² + 1, the series is right to 12 digits."""

_TABULATED = 600
"""A quintic spline through this many critical values is right to about 12 digits."""

_FAR_TAIL = -40
"""Where log(df / t²) is under this, the later terms of t's tail are lost in rounding."""


def t_critical(df: Array, alpha: float) -> Array:
    """Return the two-sided critical value. It overflows to infinity as df nears zero."""
    normal = -scipy.special.ndtri(alpha / 2)
    if np.size(df) > 1000 and np.min(df) > _SERIES_DF * (normal**2 + 1):
        return _t_quantile_by_series(normal, df)
    if np.size(df) > 2 * _TABULATED and np.all((df >= 1) | np.isnan(df)):
        return np.asarray(np.exp(_log_critical_values(alpha)(1 / np.sqrt(df))))
    return _each_t_critical(df, alpha)


@lru_cache(maxsize=16)
def _log_critical_values(alpha: float) -> Any:
    """Return a spline in 1 / √df through the logarithm of the critical value, for df ≥ 1."""
    nodes = np.linspace(0, 1, _TABULATED)
    values = _each_t_critical(ratio(1.0, nodes**2, np.inf), alpha)
    return scipy.interpolate.make_interp_spline(nodes, np.log(values), k=5)


def _each_t_critical(df: Array, alpha: float) -> Array:
    normal = -scipy.special.ndtri(alpha / 2)
    distinct, places = np.unique(df, return_inverse=True)
    critical = np.where(distinct > tolerances.NORMAL_DF, normal, np.nan)
    finite = (distinct > 0) & (distinct <= tolerances.NORMAL_DF)
    critical[finite] = _finite_t_critical(distinct[finite], alpha)
    return np.asarray(critical[places].reshape(np.shape(df)))


def _t_quantile_by_series(z: float, df: Array) -> Array:
    """Return t's quantile from the normal one, z, by Fisher's series in 1 / df."""
    coefficients = [np.polyval(polynomial, z**2) for polynomial in _FISHER_SERIES]
    return np.asarray(z * np.polyval(coefficients, 1 / df))


def _finite_t_critical(df: Array, alpha: float) -> Array:
    """Return the two-sided critical value, for df that are positive and finite.

    SciPy's quantile stalls near 1e150. That far out the tail's leading term is exact:
    alpha = (df / t²)^(df/2) / (B(df/2, ½) df/2).
    """
    half = df / 2
    log_ratio = (np.log(alpha * half) + scipy.special.betaln(half, 0.5)) / half  # log(df / t²)
    with np.errstate(over="ignore"):
        by_leading_term = np.exp((np.log(df) - log_ratio) / 2)
    by_scipy = -scipy.special.stdtrit(df, alpha / 2)
    return np.asarray(np.where(log_ratio < _FAR_TAIL, by_leading_term, by_scipy))


def t_p_value(statistic: Array, df: Array) -> Array:
    """Return the two-sided p-value."""
    negative = -np.abs(statistic)
    tail = scipy.special.ndtr(negative)
    not_normal = ~(df > tolerances.NORMAL_DF)  # which includes NaN
    tail[not_normal] = scipy.special.stdtr(df[not_normal], negative[not_normal])
    return np.asarray(2 * tail)


def f_p_value(statistic: Array, df_num: float | Array, df_denom: Array) -> Array:
    """Return the upper tail of F, which is χ² / df_num at an infinite ``df_denom``."""
    limit = scipy.special.chdtrc(df_num, statistic * df_num)
    finite = scipy.special.fdtrc(df_num, np.minimum(df_denom, tolerances.NORMAL_DF), statistic)
    return np.asarray(np.where(df_denom > tolerances.NORMAL_DF, limit, finite))


def hotelling_critical(eta: Array, count: int) -> Array:
    """Return the 95% critical value of a Wald statistic W of q = ``count`` constraints and η df.

    W (η − q + 1) / (η q) is referred to F(q, η − q + 1): see "Joint tests" in docs/methods.md. The
    value is NaN unless η > q − 1.
    """
    eta = np.minimum(np.where(eta > count - 1, eta, np.nan), tolerances.NORMAL_DF)
    df_denom = eta - count + 1
    f_critical = scipy.special.fdtri(count, df_denom, 0.95)
    return np.asarray(f_critical * eta * count / df_denom)


def clopper_pearson(hits: Array, trials: Array, alpha: float = 0.05) -> tuple[Array, Array]:
    """Return the exact interval for a binomial rate; NaN where there was no trial.

    Its ends are quantiles of Beta(hits, misses + 1) and of Beta(hits + 1, misses).
    """
    misses = trials - hits
    low = scipy.special.betaincinv(np.maximum(hits, 1), misses + 1, alpha / 2)
    low = np.where(hits > 0, low, 0.0)
    high = scipy.special.betaincinv(hits + 1, np.maximum(misses, 1), 1 - alpha / 2)
    high = np.where(misses > 0, high, 1.0)
    return np.where(trials > 0, low, np.nan), np.where(trials > 0, high, np.nan)
