"""The t, F and binomial quantities that inference needs, from ``scipy.special`` alone."""

import numpy as np
import scipy  # which loads scipy.special on first use, and not when hadframe is imported

from hadframe.core.numerics.arrays import Array

_NORMAL = 1e12
"""Degrees of freedom past which t and F have reached their limits to every printed digit."""


def _expanded(z: float, df: Array) -> Array:
    """Return t's quantile by Fisher's series in 1 / df, which is right to 12 digits at large df."""
    series = (
        [1],
        np.array([1, 1]) / 4,
        np.array([5, 16, 3]) / 96,
        np.array([3, 19, 17, -15]) / 384,
        np.array([79, 776, 1482, -1920, -945]) / 92160,
    )
    return np.asarray(z * np.polyval([np.polyval(one, z**2) for one in series[::-1]], 1 / df))


def t_critical(df: Array, alpha: float) -> Array:
    """Return the two-sided critical value. It overflows to infinity as df nears zero."""
    normal = -scipy.special.ndtri(alpha / 2)
    if np.size(df) > 1000 and np.min(df) > 150 * (normal**2 + 1):
        return _expanded(normal, df)
    distinct, places = np.unique(df, return_inverse=True)
    value = np.where(distinct > _NORMAL, normal, np.nan)
    finite = (distinct > 0) & (distinct <= _NORMAL)
    half = distinct[finite] / 2
    # SciPy's quantile stalls near 1e150. That far out the tail's leading term is exact.
    log_tail = (np.log(alpha * half) + scipy.special.betaln(half, 0.5)) / half
    with np.errstate(over="ignore"):
        far = np.exp((np.log(2 * half) - log_tail) / 2)
    value[finite] = np.where(log_tail < -40, far, -scipy.special.stdtrit(2 * half, alpha / 2))
    return np.asarray(value[places].reshape(np.shape(df)))


def t_p_value(statistic: Array, df: Array) -> Array:
    """Return the two-sided p-value."""
    tail = -np.abs(statistic)
    value, finite = scipy.special.ndtr(tail), ~(df > _NORMAL)
    value[finite] = scipy.special.stdtr(df[finite], tail[finite])
    return np.asarray(2 * value)


def f_p_value(statistic: Array, df_num: float, df_denom: Array) -> Array:
    """Return the upper tail of F, which is χ² / df_num at an infinite ``df_denom``."""
    limit = scipy.special.chdtrc(df_num, statistic * df_num)
    finite = scipy.special.fdtrc(df_num, np.minimum(df_denom, _NORMAL), statistic)
    return np.asarray(np.where(df_denom > _NORMAL, limit, finite))


def hotelling_critical(eta: Array, count: int) -> Array:
    """Return the 95% critical value of a Wald statistic of ``count`` constraints and η df."""
    eta = np.minimum(np.where(eta > count - 1, eta, np.nan), _NORMAL)
    return np.asarray(
        scipy.special.fdtri(count, eta - count + 1, 0.95) * eta * count / (eta - count + 1)
    )


def clopper_pearson(hits: Array, trials: Array, alpha: float = 0.05) -> tuple[Array, Array]:
    """Return the exact interval for a binomial rate; NaN where there was no trial."""
    misses = trials - hits
    low = np.where(
        hits > 0, scipy.special.betaincinv(np.maximum(hits, 1), misses + 1, alpha / 2), 0.0
    )
    high = scipy.special.betaincinv(hits + 1, np.maximum(misses, 1), 1 - alpha / 2)
    high = np.where(misses > 0, high, 1.0)
    return np.where(trials > 0, low, np.nan), np.where(trials > 0, high, np.nan)
