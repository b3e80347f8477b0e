"""Statuses, fallbacks, tests and intervals, as pure functions of arrays.

Arrays are (m, q) for m outcomes and q targets, or (q,) where the design alone decides them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hadframe.core.covariance.bootstrap import Drawn
from hadframe.core.intervals.status import Status
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.numerics.distributions import t_critical, t_p_value
from hadframe.utils.caching import lazy


@dataclass(frozen=True)
class Estimates:
    """One method's results: (m, q) arrays, named as the columns of the tidy table.

    ``own_p_value`` is that of a method that has no t test, such as a bootstrap. ``lost`` counts the
    bootstrap resamples that lost rank.
    """

    estimate: Array
    std_error: Array
    statistic: Array
    df: Array
    conf_low: Array
    conf_high: Array
    variance: Array
    status: Array
    fallback: Array
    own_p_value: Array | None = None
    lost: int = 0

    @lazy
    def p_value(self) -> Array:
        """Worked out on demand: simulations and predictions have no use for it."""
        if self.own_p_value is not None:
            return self.own_p_value
        return t_p_value(self.statistic, self.df)


class Usage(NamedTuple):
    """``where`` an estimator is used, (m, q), with its variances at unit length and its df."""

    where: Array
    variance: Array
    df: Array


def classify(shape: tuple[int, ...], applies: dict[Status, Array]) -> Array:
    """Return the status of each estimate: the last of those that apply to it, or else ``OK``."""
    status = np.zeros(shape, np.int8)
    for kind, where in applies.items():
        np.copyto(status, np.int8(kind), where=where)
    return status


def conclude(
    estimate: Array,
    null: Array | float,
    length: Array,
    status: Array,
    method: Usage,
    *,
    alpha: float,
    fallback: Usage | None = None,
    drawn: Drawn | None = None,
) -> Estimates:
    """Test each estimate against its null value, and give its interval: estimate ± t × error.

    Parameters
    ----------
    length
        The length of each target.
    method, fallback
        Where the method's variance is used, and where the fallback's is. Elsewhere nothing is.
    drawn
        A bootstrap's intervals and p-values, which replace those of the t distribution.
    """
    variance = np.where(method.where, method.variance, np.nan)
    df = np.where(method.where, method.df, np.nan)
    critical = np.where(method.where, t_critical(method.df, alpha), np.nan)
    status = np.where(df < 1 - tolerances.ONE_DF, np.int8(Status.LOW_DF), status)
    falls_back = np.zeros(status.shape, bool)
    if fallback is not None:
        falls_back = fallback.where
        np.copyto(variance, fallback.variance, where=falls_back)
        np.copyto(df, fallback.df, where=falls_back)
        np.copyto(critical, t_critical(fallback.df, alpha), where=falls_back)
    std_error = np.sqrt(variance) * length
    statistic = ratio(estimate - null, std_error, np.nan)

    if drawn is None:
        with np.errstate(over="ignore"):
            above = critical * std_error
        below = -above
    else:
        below = np.where(method.where, drawn.below, np.nan)
        above = np.where(method.where, drawn.above, np.nan)
        status[np.isinf(above - below)] = Status.LOW_DF
        below *= length
        above *= length
    fitted_exactly = (method.variance == 0) & ~falls_back & (status == Status.LEVERAGE_ONE)
    std_error[(status == Status.ZERO_VARIANCE) | fitted_exactly] = 0.0
    return Estimates(
        estimate=estimate,
        std_error=std_error,
        statistic=statistic,
        df=df,
        conf_low=estimate + below,
        conf_high=estimate + above,
        variance=method.variance * length**2,
        status=status,
        fallback=falls_back,
        own_p_value=None if drawn is None else np.where(method.where, drawn.p_value, np.nan),
        lost=0 if drawn is None else int(drawn.lost.max(initial=0)),
    )
