"""Counting periods of any type in whole steps, for the work in which a gap matters."""

import numpy as np
import pandas as pd

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.data.time_order import are_coded_dates
from hadframe.data.times import is_cftime, steps_by_either_clock
from hadframe.errors import DataError


def period_steps(name: str, periods: pd.Index) -> Array:
    """Count sorted, distinct periods of any type from zero, so that a gap shows as a jump.

    The step of whole numbers is the longest that fits them all, and that of other numbers is their
    least difference. Each category of an ordered Categorical is one step.
    """
    if isinstance(periods, pd.CategoricalIndex):
        return np.asarray(periods.codes - periods.codes[0], np.int64)
    if periods.dtype.kind in "iuf" and are_coded_dates(periods.to_numpy(float)):
        raise DataError(
            f"{name!r} looks like dates written as numbers, such as {periods[0]}, so each new year "
            "or month would count as a long gap. Convert it, as with pd.to_datetime(text, "
            "format='%Y%m'), or number the periods 1, 2, 3 and so on."
        )
    if periods.dtype.kind in "biu":
        elapsed = np.asarray(periods, np.int64) - int(periods[0])
        return np.asarray(elapsed // max(np.gcd.reduce(elapsed), 1))
    if periods.dtype.kind == "f":
        return _steps_of_fractions(name, periods.to_numpy(float))
    if periods.dtype == object and not is_cftime(periods):
        raise _no_step(name)
    counts = steps_by_either_clock(periods)
    return np.asarray(counts - counts[0])


def _steps_of_fractions(name: str, periods: Array) -> Array:
    if not np.isfinite(periods).all():
        raise _no_step(name)
    gaps = np.diff(periods)
    step = gaps[gaps < 1.5 * gaps.min()].mean() if len(gaps) else 1.0  # which averages out rounding
    multiples = gaps / step
    if (np.abs(multiples - np.round(multiples)) > tolerances.WHOLE_STEPS).any():
        raise _no_step(name)
    return np.append(0, np.cumsum(np.round(multiples))).astype(np.int64)


def _no_step(name: str) -> DataError:
    return DataError(
        f"The periods of {name!r} are not whole steps apart. Give dates, or number the periods 1, "
        "2, 3 and so on, leaving out a number for each period that is missing."
    )
