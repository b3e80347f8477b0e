"""Times of every type: datetime64, Period, and the cftime dates of climate models."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hadframe.core.numerics.arrays import Array

DATE_ADVICE = (
    "Convert dates with pd.to_datetime(text, format=...), as in format='%d/%m/%Y' or '%m/%d/%Y': "
    "without a format, the day and the month may be swapped."
)
"""The cure for dates that are held as text."""


def is_cftime(labels: Any) -> bool:
    """Say whether some labels are cftime dates, without importing that package."""
    return bool(len(labels)) and type(labels[0]).__module__.partition(".")[0] == "cftime"


def date_part(column: Any, part: str) -> Any:
    """Return ``column.dt.part``, from xarray's accessor where pandas' lacks it."""
    try:
        return getattr(column.dt, part)
    except AttributeError:
        if not isinstance(column, pd.Series):
            raise
        codes, distinct = pd.factorize(column)
        if not (column.dtype.kind == "M" or is_cftime(distinct)):
            raise
    accessed = getattr(xr.DataArray(distinct.to_numpy(), dims="time").dt, part)

    def spread(values: xr.DataArray) -> pd.Series:
        return pd.Series(
            pd.api.extensions.take(values.to_numpy(), codes, allow_fill=True), column.index
        )

    return (lambda *args: spread(accessed(*args))) if callable(accessed) else spread(accessed)


def like_times(values: pd.Index, times: pd.Index) -> pd.Index:
    """Read times, or text that spells them, as the type of some others. Numbers are an error."""
    if values.dtype.kind in "biuf":
        raise TypeError("A number is not a time.")
    if isinstance(times, pd.PeriodIndex):
        return pd.PeriodIndex(values, freq=times.freq)
    if isinstance(times, pd.DatetimeIndex):
        dates = pd.DatetimeIndex(values)
        return dates.tz_localize(times.tz) if dates.tz is None else dates
    if is_cftime(times) and not is_cftime(values):
        options = {"periods": 1, "calendar": times[0].calendar, "use_cftime": True}
        return pd.Index([xr.date_range(str(value), **options)[0] for value in values])
    return pd.TimedeltaIndex(values) if times.dtype.kind == "m" else values


def steps(times: pd.Index) -> Array:
    """Count sorted, distinct times in whole steps, so that a gap shows as a jump.

    A Period's step is its own. That of dates is the longest that fits them all: a number of months
    if no two share a month and they are not evenly spaced in days, and a duration otherwise.
    """
    if isinstance(times, pd.PeriodIndex):
        return np.asarray(times.asi8 // times.freq.n)
    if isinstance(times, pd.DatetimeIndex) and times.tz is not None:
        local = times.tz_localize(None)
        times = local if (local == local.normalize()).all() else times
    counts = np.asarray(
        pd.TimedeltaIndex([time - times[0] for time in times]).asi8
        if is_cftime(times)
        else times.asi8
    )
    counts = counts - counts[0]
    counts //= max(np.gcd.reduce(counts), 1)
    if not isinstance(times, pd.TimedeltaIndex) and len(times) > 1 and np.diff(counts).min() > 1:
        months = np.array([12 * time.year + time.month for time in times])
        if np.diff(months).min() > 0:
            return np.asarray((months - months[0]) // np.gcd.reduce(months - months[0]))
    return np.asarray(counts)


def longest_step(counts: Array) -> int:
    """Return the longest step that fits some whole numbers."""
    return int(np.gcd.reduce(np.diff(counts)))


def steps_by_either_clock(times: pd.Index) -> Array:
    """Return ``steps``, by the local clock if that has the longer step.

    Across a change to daylight saving, noon each day is regular only by the local clock.
    """
    if isinstance(times, pd.DatetimeIndex) and times.tz is not None:
        local = times.tz_localize(None)
        in_order = local.is_unique and local.is_monotonic_increasing
        if in_order and longest_step(local.asi8) > longest_step(times.asi8):
            return steps(local)
    return steps(times)


_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_YEARS = {"months": 1 / 12, "quarters": 1 / 4, "years": 1, "decades": 10, "centuries": 100}
_DAYS_IN_YEAR = {"noleap": 365, "all_leap": 366, "360_day": 360}

UNITS = (*_SECONDS, *_YEARS)


def time_since(times: pd.Index, origin: Any, unit: str) -> Array:
    """Measure times from an origin. A year is 365.25 days, or that of a model's calendar."""
    year = 365.25
    if isinstance(times, pd.PeriodIndex):
        origin = origin.start_time if isinstance(origin, pd.Period) else pd.Timestamp(origin)
        whole_months = times.freqstr.lstrip("0123456789")[0] in "MQYA"
        times = times.to_timestamp()
        if whole_months and unit in _YEARS:
            months = 12 * (times.year - origin.year) + times.month - origin.month
            return np.asarray(months / 12 / _YEARS[unit])
    if is_cftime(times):
        first = times[0]
        year = _DAYS_IN_YEAR.get(times[0].calendar, year)
        if isinstance(origin, str):
            origin = xr.date_range(origin, periods=1, calendar=first.calendar, use_cftime=True)[0]
        seconds = np.array([(time - origin).total_seconds() for time in times])
    else:
        origin = pd.Timedelta(origin) if times.dtype.kind == "m" else pd.Timestamp(origin)
        if getattr(times, "tz", None) is not None and origin.tz is None:
            origin = origin.tz_localize(times.tz)
        if times.unit == "ns" and not (times.asi8 % 1000).any():  # which span only 292 years
            times = times.as_unit("us")
            origin = origin.as_unit("us")
        seconds = np.asarray((times - origin) / np.timedelta64(1, "s"))
    return np.asarray(seconds / (_SECONDS.get(unit) or _YEARS[unit] * year * 86400))
