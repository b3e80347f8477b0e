"""Statuses, fallbacks, tests and intervals, as pure functions of arrays.

Arrays are (m, q) for m outcomes and q targets, or (q,) where the design alone decides them.
"""

from dataclasses import dataclass

import numpy as np

from hadframe.caching import lazy
from hadframe.core.estimators.bootstrap import Drawn
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.numerics.distributions import t_critical, t_p_value
from hadframe.core.status import Status


@dataclass(frozen=True)
class Estimates:
    """One method's results: (m, q) arrays, named as the columns of the tidy table.

    ``lost`` counts the bootstrap resamples that lost rank.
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
    bootstrap_p_value: Array | None = None
    lost: int = 0

    @lazy
    def p_value(self) -> Array:
        """Worked out on demand: simulations and predictions have no use for it."""
        if self.bootstrap_p_value is not None:
            return self.bootstrap_p_value
        return t_p_value(self.statistic, self.df)


def classify(shape: tuple[int, ...], found: dict[Status, Array]) -> Array:
    """Return the status of each estimate: the last of those found for it, or else ``OK``."""
    status = np.zeros(shape, np.int8)
    for kind, where in found.items():
        np.copyto(status, np.int8(kind), where=where)
    return status


def conclude(
    estimate: Array,
    null: Array | float,
    length: Array,
    variance: Array,
    status: Array,
    *,
    own: Array,
    df: Array,
    alpha: float,
    stand_in: tuple[Array, Array, Array] | None = None,
    drawn: Drawn | None = None,
) -> Estimates:
    """Test each estimate against its null value, and give its interval.

    Parameters
    ----------
    length, variance
        The length of each target, and its variance at unit length.
    own
        Where that variance is used, with ``df``. A variance of zero gives no test.
    stand_in
        Where the fallback is used instead, and its variances and degrees of freedom.
    drawn
        A bootstrap's intervals and p-values, which replace those of the t distribution.
    """
    used, degrees, critical = (
        np.where(own, one, np.nan) for one in (variance, df, t_critical(df, alpha))
    )
    status = np.where(degrees < 1 - tolerances.ONE_DF, np.int8(Status.LOW_DF), status)
    fallback = np.zeros(status.shape, bool)
    if stand_in is not None:
        fallback, other_variance, other_df = stand_in
        np.copyto(used, other_variance, where=fallback)
        np.copyto(degrees, other_df, where=fallback)
        np.copyto(critical, t_critical(other_df, alpha), where=fallback)
    std_error = np.sqrt(used) * length
    statistic = ratio(estimate - null, std_error, np.nan)
    with np.errstate(over="ignore"):
        above = critical * std_error
    below, p_value, lost = -above, None, 0
    if drawn is not None:
        below, above, p_value = (np.where(own, one, np.nan) for one in drawn[1:4])
        status[own & np.isinf(above - below)] = Status.LOW_DF
        below, above, lost = below * length, above * length, int(drawn.lost.max(initial=0))
    std_error[
        (status == Status.ZERO_VARIANCE)
        | ((variance == 0) & ~fallback & (status == Status.LEVERAGE_ONE))
    ] = 0.0
    tested = (estimate, std_error, statistic, degrees, estimate + below, estimate + above)
    return Estimates(*tested, variance * length**2, status, fallback, p_value, lost)
