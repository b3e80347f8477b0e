"""Counting the times of ``lag()`` in periods, so that a gap shows as a jump."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.data.times import longest_step, steps, steps_by_either_clock
from hadframe.data.variables import Variable, normalise
from hadframe.errors import DataError

_OBSERVED = "step='observed' to take the distinct times in order"


def read_times(time: Any) -> Variable:
    """Code each row's time by the distinct times, which are sorted."""
    variable = normalise("time", time)
    if variable.kind == "time":
        return variable
    if variable.labels is not None or np.isinf(variable.values).any():
        raise DataError(
            "In lag(), time must hold whole numbers, dates or periods. Convert it, as with "
            "pd.to_datetime() and its format=, or count the periods 1, 2, 3 and so on."
        )
    return variable.coded()


def count_periods(times: pd.Index, step: Any) -> Array:
    """Return the number of the period of each of some sorted, distinct times."""
    if not len(times) or (isinstance(step, str) and step == "observed"):
        return np.arange(len(times))
    if step is None:
        return _by_default(times)
    if pd.api.types.is_number(step):
        return _by_number(times, step)
    return _by_frequency(times, step)


def _by_default(times: pd.Index) -> Array:
    """Count numbers by one, and dates by the longest step that fits them all."""
    if times.dtype.kind == "f":
        raise DataError(
            "In lag(), time must hold whole numbers, dates or periods. For fractions, give the "
            "length of one period, as in step=0.25."
        )
    if times.dtype.kind in "biu":
        return np.asarray(times, np.int64)
    return steps_by_either_clock(times)


def _by_number(times: pd.Index, step: Any) -> Array:
    if isinstance(step, bool | complex) or not 0 < step < np.inf:
        raise DataError(f"In lag(), step must be a positive number, not {step!r}.")
    if isinstance(times, pd.PeriodIndex):
        numbers = steps(times)
    elif times.dtype.kind in "iuf":
        numbers = times.to_numpy()
    else:
        raise DataError(
            f"In lag(), step={step} has no unit, and time does not hold numbers. Give a "
            f"frequency, as in step='{step}D', or {_OBSERVED}."
        )
    elapsed = (numbers - numbers[0]) / float(step)
    periods = np.round(elapsed)
    _refuse_between(times, np.abs(elapsed - periods) > tolerances.WHOLE, step)
    return np.asarray(periods, np.int64)


def _by_frequency(times: pd.Index, step: Any) -> Array:
    """Count hours and shorter steps as time passes, and longer ones by the local calendar."""
    try:
        offset = to_offset(step)
    except (ValueError, TypeError):
        offset = None
    if offset is None or offset.n <= 0:
        raise DataError(
            f"In lag(), step={step!r} cannot be read. Give a positive number, a pandas frequency "
            f"such as 'B', '7D' or 'MS', or {_OBSERVED}."
        )
    dates = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    in_days = isinstance(offset, pd.offsets.Day)
    if in_days and isinstance(dates, pd.DatetimeIndex):
        dates = dates.tz_localize(None)
    fixed_length = in_days or isinstance(offset, pd.offsets.Tick)
    if fixed_length and isinstance(dates, pd.DatetimeIndex | pd.TimedeltaIndex):
        length = pd.Timedelta(offset.nanos)
        elapsed = dates - dates[0]
        _refuse_between(times, elapsed % length != pd.Timedelta(0), step)
        return np.asarray(elapsed // length, np.int64)
    if not isinstance(dates, pd.DatetimeIndex):
        raise DataError(
            f"In lag(), step={step!r} needs pandas dates or periods, and time holds others, such "
            f"as {times[0]}. Convert them, or give {_OBSERVED}."
        )
    local = dates.tz_localize(None)
    periods = pd.date_range(local.min(), local.max(), freq=offset).get_indexer(local)
    _refuse_between(times, periods < 0, step)
    return np.asarray(periods)


def _refuse_between(times: pd.Index, between: Array, step: Any) -> None:
    if between.any():
        raise DataError(
            f"In lag(), the time {times[between][0]} falls between the periods of step={step!r}. "
            f"Give a step that fits every time, or {_OBSERVED}."
        )


def gap_advice(times: pd.Index, periods: Array) -> str:
    """Say which ``step`` would close the gaps that all units share."""
    spacing = longest_step(periods)
    if spacing > 1:
        return f"The times go in steps of {spacing}. If that is one period, give step={spacing}."
    if times.dtype.kind in "iu":
        return (
            f"If the times are codes such as 202012 and 202101, give {_OBSERVED}. If the gaps are "
            "real, say so with step=1."
        )
    real = "step=1" if isinstance(times, pd.PeriodIndex) else "a frequency such as step='D'"
    return (
        f"To pass over weekends, holidays or a change of the clocks, give {_OBSERVED}. If the "
        f"gaps are real, say so with {real}."
    )
