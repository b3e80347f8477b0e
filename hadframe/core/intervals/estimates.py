"""One method's results, and the step before them that every interval rule shares.

Arrays are (m, q) for m outcomes and q targets, or (q,) where the design alone decides them.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from hadframe.core.intervals.status import Status
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """One method's results: (m, q) arrays, named as the columns of the tidy table.

    A rule's own subclass gives the p-values. ``lost`` counts the resamples that lost rank.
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
    lost: int = 0

    if TYPE_CHECKING:  # a field of some subclasses, and worked out on demand by others

        @property
        def p_value(self) -> Array: ...

    def times_signs(self, signs: Array) -> Self:
        """Return the same with each statistic times a sign, for a one-sided test."""
        return replace(self, statistic=self.statistic * signs)

    def at(self, index: Any) -> Self:
        """Return the results of some outcomes and targets."""
        held = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: one[index] for name, one in held.items() if np.ndim(one)})


@dataclass(frozen=True, kw_only=True)
class TestedEstimates(Estimates):
    """Results whose p-values came with their intervals."""

    p_value: Array


class Simultaneous(NamedTuple):
    """Results that hold for a whole family at once, named as the columns of the tidy table."""

    p_adjusted: Array
    conf_low: Array
    conf_high: Array


class Usage(NamedTuple):
    """``where`` an estimator is used, (m, q), with its variances at unit length and its df."""

    where: Array
    variance: Array
    df: Array


class StandardErrors:
    """The errors, statistics, df and statuses of one method, before any interval is made.

    Parameters
    ----------
    length
        The length of each target.
    own, fallback
        Where the method's variance is used, and where the fallback's is. Elsewhere nothing is.
    """

    def __init__(
        self,
        estimate: Array,
        null: Array | float,
        length: Array,
        status: Array,
        own: Usage,
        fallback: Usage | None,
    ) -> None:
        self.estimate = estimate
        self.own = own
        self._fallback = fallback
        self._length = length
        self.falls_back = np.zeros(status.shape, bool) if fallback is None else fallback.where
        has_few_df = own.where & (own.df < 1 - tolerances.ONE_DF)
        self.status = np.where(has_few_df, np.int8(Status.LOW_DF), status)
        self.df = self.where_used(lambda usage: usage.df)
        self.std_error = np.sqrt(self.where_used(lambda usage: usage.variance)) * length
        self.statistic = ratio(estimate - null, self.std_error, np.nan)

    def where_used(self, of_usage: Callable[[Usage], Array]) -> Array:
        """Take a value from the method or its fallback, as each is used. Elsewhere it is NaN."""
        values = np.where(self.own.where, of_usage(self.own), np.nan)
        if self._fallback is not None:
            np.copyto(values, of_usage(self._fallback), where=self.falls_back)
        return values

    def columns(self) -> dict[str, Any]:
        """Return the fields of ``Estimates``, but for the interval.

        Where the residuals are all zero there is no test, and the error is reported as zero.
        """
        is_exact = (self.own.variance == 0) & ~self.falls_back
        is_zero = is_exact & (self.status == Status.LEVERAGE_ONE)
        is_zero |= self.status == Status.ZERO_VARIANCE
        return {
            "estimate": self.estimate,
            "std_error": np.where(is_zero, 0.0, self.std_error),
            "statistic": self.statistic,
            "df": self.df,
            "variance": self.own.variance * self._length**2,
            "status": self.status,
            "fallback": self.falls_back,
        }


@dataclass(frozen=True)
class JointTest:
    """One method's test of one hypothesis: (m,) arrays, named as the columns of the table."""

    statistic: Array
    df_num: Array
    df_denom: Array
    p_value: Array
    status: Array
    fallback: Array

    @classmethod
    def blank(cls, count: int, status: Status) -> Self:
        """Return a test that could not be made, for so many outcomes."""
        return cls(
            statistic=np.full(count, np.nan),
            df_num=np.full(count, np.nan),
            df_denom=np.full(count, np.nan),
            p_value=np.full(count, np.nan),
            status=np.full(count, status, np.int8),
            fallback=np.zeros(count, bool),
        )

    def taking(self, other: Self, where: Array) -> Self:
        """Return this test, with the numbers of a fallback in some places."""
        return type(self)(
            statistic=np.where(where, other.statistic, self.statistic),
            df_num=np.where(where, other.df_num, self.df_num),
            df_denom=np.where(where, other.df_denom, self.df_denom),
            p_value=np.where(where, other.p_value, self.p_value),
            status=self.status.copy(),
            fallback=where,
        )
