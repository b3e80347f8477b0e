"""``lag()``, and the warnings for one that loses whole periods or runs from unit to unit."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.data.variables import normalise
from hadframe.errors import DataError, listing
from hadframe.formula.expression import Expression
from hadframe.formula.lag_periods import count_periods, gap_advice, read_times

_YEARS = (1000, 3000)
_MOST_COLUMNS = 100
"""The columns of a frame that are searched for times."""


def lag(
    data: Any,
    k: int = 1,
    *,
    by: Any = None,
    time: Any = None,
    step: Any = None,
    offset: int | None = None,
    _warn: Callable[[str], None] | None = None,
) -> Any:
    """Return the value ``k`` rows earlier, or with ``time``, ``k`` periods earlier.

    With ``ols(by=...)``, a lag cannot reach into another group, and you are warned if that changes
    it. Dask frames refuse lags. A grid whose ``dim`` has several dimensions needs ``by`` and
    ``time``.

    Parameters
    ----------
    by
        A column or a list of them. The lag is taken within their groups.
    time
        Numbers, Periods or dates. The lag is missing where the earlier period has no row.
    step
        The length of one period. Every time must fall on a whole step.
        By default it is 1 for whole numbers and Periods. For dates it is the longest regular step
        that fits them all, such as a day or a quarter. You are then warned of a gap that all units
        share, such as a weekend.
        Give a number, such as 2 or 0.25, or a pandas frequency, such as ``"B"``, ``"7D"``, ``"MS"``
        or ``"h"``. Days and longer steps follow the local clock across daylight saving. A gap gives
        a missing lag: under ``"B"``, the day after a holiday has none.
        ``"observed"`` moves from each distinct time in the frame to the next. Use it for trading
        days, or for codes such as 202012 and 202101.
    offset
        formulaic's name for ``k``.
    """
    k = k if offset is None else offset
    if not pd.api.types.is_integer(k):
        raise DataError(f"In lag(), the number of periods must be a whole number, not {k!r}.")
    if step is not None and time is None:
        raise DataError("In lag(), step= needs time=, as in lag(x, by=firm, time=year, step=2).")
    if not isinstance(data, pd.Series | pd.DataFrame):
        shaped = pd.Series(data) if np.ndim(data) == 1 else pd.DataFrame(np.asarray(data))
        return lag(shaped, k, by=by, time=time, step=step, _warn=_warn).to_numpy()
    if by is None and time is None:
        return data.shift(k)
    columns = [] if by is None else by if isinstance(by, list | tuple) else [by]
    units = [normalise("by", key).coded().values for key in columns]
    if time is None:
        return data.groupby([np.where(key < 0, np.nan, key) for key in units]).shift(k)
    times = read_times(time)
    distinct_periods = count_periods(times.labels, step)
    known = np.flatnonzero(np.all([key >= 0 for key in (*units, times.values)], axis=0))
    units = [key[known] for key in units]
    periods = distinct_periods[times.values[known]]
    keys = pd.MultiIndex.from_arrays([*units, periods])
    if not keys.is_unique:
        raise DataError(
            f"In lag(), row {data.index[known[keys.duplicated()][0]]} has the same group and time "
            "as an earlier one. Give by= the columns that tell the series apart, or drop the "
            "duplicates."
        )
    if step is None and _warn is not None:
        in_gap = _in_shared_gap(units, periods, k, distinct_periods)
        if in_gap.any():
            lost = times.labels[np.unique(times.values[known][in_gap])]
            _warn(
                f"every unit has the same gap in time, so the lag has no value at "
                f"{listing(lost.astype(str), len(lost))}. "
                f"{gap_advice(times.labels, distinct_periods)}"
            )
    earlier = keys.get_indexer(pd.MultiIndex.from_arrays([*units, periods - k]))
    source = np.full(len(data), -1)
    source[known] = np.where(earlier < 0, -1, known[earlier])
    return data.reset_index(drop=True).reindex(source).set_axis(data.index)


def _in_shared_gap(units: list[Array], periods: Array, k: int, distinct_periods: Array) -> Array:
    """Mark the rows that look for a period which no row has, inside their own unit's span."""
    if not (np.diff(distinct_periods) > 1).any():
        return np.zeros(len(periods), bool)
    wanted = periods - k
    by_unit = pd.Series(periods).groupby(units or np.zeros(len(periods)))
    inside = (by_unit.transform("min") < wanted) & (wanted < by_unit.transform("max"))
    return np.asarray(inside & ~np.isin(wanted, distinct_periods))


def panel_hints(expressions: Iterable[Expression], frame: pd.DataFrame, absorbs: bool) -> list[str]:
    """Point out a lag that ignores groups, where absorbed factors or the times show a panel."""
    names = [expression.name for expression in expressions if expression.ungrouped]
    if not names or not (absorbs or _times_restart(frame)):
        return []
    return [
        f"{listing(names)} looks at neighbouring rows, and these rows look like a panel, so it "
        "runs from one unit into the next. Name the unit and the period, as in "
        "lag(x, by=firm, time=year), or use x.groupby(firm). For one series, give time= alone."
    ]


def _times_restart(frame: pd.DataFrame) -> bool:
    """Say whether a column or index level of dates or years has the same time in separate rows.

    Years that never go back, as beside the months of one series, do not count.
    """
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    for column in (*levels, *(one for _, one in frame.iloc[:, :_MOST_COLUMNS].items())):
        dated = column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)
        if dated or (column.dtype.kind in "iu" and pd.Series(column).between(*_YEARS).all()):
            in_order = column.is_monotonic_increasing or column.is_monotonic_decreasing
            if (dated or not in_order) and 2 * column.nunique() <= len(column):
                return True
    return False
