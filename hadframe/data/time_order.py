"""Recognising labels of time whose order is not the calendar's, such as 1.2010, 1.2011, 2.2010."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.data.variables import plain_labels

_FIRST_YEAR = 1700
_LAST_YEAR = 2200
_LONGEST_GAP = 10
"""Digits are taken for years only in that range, and with no more years than this between two."""

_WEEKS = 53
"""The largest number that a quarter, a month or a week has within its year."""

_WORD = re.compile(r"\d+|[^\W\d_]+")
_FULL_DATES = (
    *("%b %Y", "%B %Y", "%m %Y", "Q %m %Y", "%Y %b", "%Y %B", "%Y %m", "%Y Q %m", "%Y M %m"),
    *("%d %m %Y", "%m %d %Y", "%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"),
    *("%d %m %Y %H %M", "%m %d %Y %H %M", "%d %m %Y %H %M %S", "%m %d %Y %H %M %S"),
)
"""Ways to write a date, with a space for any separator. A quarter sorts as a month would."""

_SHORT_DATES = (
    *("%b", "%B", "%b %y", "%B %y", "%b %d", "%B %d", "Q %m %y"),
    *("%d %m %y", "%m %d %y", "%y %m %d", "%d %b %y"),
)
"""Those without a full year. They are tried only on text that was left in alphabetical order."""


class _Reading(NamedTuple):
    """What all the labels may mean, and numbers that would then sort them in time."""

    meaning: str
    times: Array


def time_order_fault(name: str, labels: pd.Index) -> str | None:
    """Word the cause and the cure, if these distinct labels are seen to be out of time's order.

    They are if all of them can be read as dates in some way, and no such reading has them running
    forwards or backwards. The labels come in the order that is to be used.
    """
    labels = plain_labels(labels)
    readings = list(_readings(labels)) if len(labels) > 2 else []
    if not readings or any(_runs_one_way(reading.times) for reading in readings):
        return None
    meaning, times = readings[0]
    place = int(np.flatnonzero(np.diff(times) < 0)[0])
    later, earlier = labels[place : place + 2].tolist()
    return (
        f"{name!r} looks like {meaning}, and its order is not the calendar's: {later!r} comes "
        f"before {earlier!r}. Make it dates, with pd.to_datetime(text, format=...) and a format "
        "such as '%m.%Y', '%d%m%Y' or '%b %Y', from a column read as text so that it keeps its "
        "zeros. Or number the periods 1, 2, 3 and so on, in their true order."
    )


def _runs_one_way(times: Array) -> bool:
    changes = np.diff(times)
    return bool((changes >= 0).all() or (changes <= 0).all())


def _readings(labels: pd.Index) -> Iterator[_Reading]:
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        yield _Reading("dates", labels.argsort().argsort())
    elif labels.dtype.kind in "iuf":
        yield from _number_readings(labels.to_numpy(np.float64))
    elif types.infer_dtype(labels) == "string":
        yield from _text_readings(labels.tolist())


def _number_readings(numbers: Array) -> Iterator[_Reading]:
    """Read numbers as dates with a four-digit year. Those that sort rightly need no reading."""
    if numbers.min() < 1 or numbers.max() >= 10**8:
        return
    if (numbers == np.round(numbers)).all():
        yield from _year_last(numbers.astype(np.int64))
        yield from _year_first(numbers.astype(np.int64))
    elif (numbers == np.round(numbers, 4)).all():
        digits = np.round(numbers * 10**4).astype(np.int64)
        yield from _year_last(digits)
        yield from _year_point_month(digits)


def _are_years(numbers: Array) -> bool:
    if numbers.min() < _FIRST_YEAR or numbers.max() > _LAST_YEAR:
        return False
    return bool((np.diff(np.unique(numbers)) <= _LONGEST_GAP).all())


def _count_up_to(numbers: Array, most: int) -> bool:
    return bool(numbers.min() >= 1 and numbers.max() <= most)


def _year_last(digits: Array) -> Iterator[_Reading]:
    """Read 12010 as January 2010, and 31012010 or 1312010 as its last day."""
    within, year = np.divmod(digits, 10**4)
    if not _are_years(year):
        return
    if _count_up_to(within, _WEEKS):
        yield _Reading("a month, quarter or week followed by its year", year * 100 + within)
    first, second = np.divmod(within, 100)
    for day, month in ((first, second), (second, first)):
        if _count_up_to(day, 31) and _count_up_to(month, 12):
            yield _Reading("dates that end in the year", (year * 100 + month) * 100 + day)


def _year_first(digits: Array) -> Iterator[_Reading]:
    """Read 20109 and 201010 as September and October 2010."""
    year, within = np.divmod(digits, np.where(digits < 10**5, 10, 100))
    if _are_years(year) and _count_up_to(within, _WEEKS):
        yield _Reading("a year and then a month or week with no leading zero", year * 100 + within)


def _year_point_month(digits: Array) -> Iterator[_Reading]:
    """Read 2010.9 and 2010.11 as September and November 2010. October has merged with January."""
    year, decimals = np.divmod(digits, 10**4)
    one_digit = (decimals % 1000 == 0) & (decimals > 0)
    two_digits = np.isin(decimals, (1100, 1200))
    if (one_digit | two_digits).all() and _are_years(year):
        month = np.where(one_digit, decimals // 1000, decimals // 100)
        yield _Reading("a year, a point and a month with no leading zero", year * 100 + month)


def _text_readings(texts: list[str]) -> Iterator[_Reading]:
    words = [_WORD.findall(text) for text in texts]
    spaced = [" ".join(parts) for parts in words]
    alphabetical = texts == sorted(texts)
    for form in (*_FULL_DATES, *_SHORT_DATES) if alphabetical else _FULL_DATES:
        try:
            dates = pd.to_datetime(spaced, format=form)
        except ValueError:
            continue
        yield _Reading("dates written as text", np.asarray(dates.asi8))
    counters = [[part for part in parts if part.isdecimal()] for parts in words]
    frames = {re.sub(r"\d+", "", text) for text in texts}
    if alphabetical and len(frames) == 1 and all(len(found) == 1 for found in counters):
        counts = np.array([float(found[0]) for found in counters])
        if _runs_one_way(counts):
            yield from _number_readings(counts)
        else:
            yield _Reading("numbered periods in alphabetical order", counts)


def are_coded_dates(numbers: Array) -> bool:
    """Say whether sorted numbers are dates such as 202012, 202101, which jump at the turn.

    That may be a year and a quarter, a month or a week, or a whole date.
    """
    if numbers[0] < _FIRST_YEAR or numbers[-1] >= 10**8:
        return False
    is_whole = bool((numbers == np.round(numbers)).all())
    scaled = numbers if is_whole else numbers * 100  # as for 2020.12
    digits = np.round(scaled).astype(np.int64)
    if np.abs(scaled - digits).max() > tolerances.SAME_VALUE * scaled[-1]:
        return False
    months, days = np.divmod(digits, 100)
    if _are_years(months // 100) and _count_up_to(months % 100, 12) and _count_up_to(days, 31):
        return bool(np.ptp(months) > 0 and np.ptp(digits % 10**4) > 0)
    for base, most in ((10, 4), (100, _WEEKS)):
        years, within = np.divmod(digits, base)
        if _are_years(years) and _count_up_to(within, most):
            return bool(np.ptp(years) > 0 and np.ptp(within) > 0)
    return False
