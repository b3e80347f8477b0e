"""Times of every type: datetime64, Period, and the cftime dates of climate models."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hadframe.core.arrays import Array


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
    found = getattr(xr.DataArray(distinct.to_numpy(), dims="time").dt, part)

    def spread(values: xr.DataArray) -> pd.Series:
        return pd.Series(
            pd.api.extensions.take(values.to_numpy(), codes, allow_fill=True), column.index
        )

    return (lambda *args: spread(found(*args))) if callable(found) else spread(found)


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
        pd.TimedeltaIndex([one - times[0] for one in times]).asi8
        if is_cftime(times)
        else times.asi8
    )
    counts = counts - counts[0]
    counts //= max(np.gcd.reduce(counts), 1)
    if not isinstance(times, pd.TimedeltaIndex) and len(times) > 1 and np.diff(counts).min() > 1:
        months = np.array([12 * one.year + one.month for one in times])
        if np.diff(months).min() > 0:
            return np.asarray((months - months[0]) // np.gcd.reduce(months - months[0]))
    return np.asarray(counts)
