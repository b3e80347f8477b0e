"""Reading the two sides of a comparison as one type, where pandas would just find them unequal."""

import datetime
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from hadframe.data import exact
from hadframe.data.times import DATE_ADVICE, is_cftime, like_times
from hadframe.data.variables import normalise
from hadframe.formula.compared_text import ComparedText

_NUMBERS = "numbers"
_TEXT = "text"
_DATES = "dates"
_ZONED_DATES = "dates with a time zone"
_DURATIONS = "durations"
_CLOCK_TIMES = "times of day"
_MODEL_DATES = "cftime dates"

_HELD_AS_OBJECTS = ("decimal", "date", "datetime", "timedelta", "period")
"""What ``infer_dtype`` calls the objects that a column of the frame would be converted from."""

_DIGITS_OF_A_DATE = (4, 8)
"""pandas' queries read 2020 and 20200131 as dates."""


def _sort_of_value(value: Any) -> str | None:
    """Name the sort of thing that a value is. Values of two sorts are never equal."""
    if isinstance(value, str):
        return _TEXT
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return _DURATIONS
    if types.is_number(value) or types.is_bool(value):
        return _NUMBERS
    if isinstance(value, datetime.date | np.datetime64):
        return _DATES if getattr(value, "tzinfo", None) is None else _ZONED_DATES
    if isinstance(value, pd.Period):
        return f"periods of frequency {value.freqstr}"
    if isinstance(value, datetime.time):
        return _CLOCK_TIMES
    if isinstance(value, pd.Interval):
        return "intervals"
    return _MODEL_DATES if is_cftime([value]) else None


def _is_missing(value: Any) -> bool:
    return types.is_scalar(value) and bool(pd.isna(value))


def _is_blank(value: Any) -> bool:
    """Say whether a value would be missing in a column, as blank text is too."""
    return _is_missing(value) or (isinstance(value, str) and not value.strip())


def _example(operand: Any) -> Any:
    """Return a value that stands for an operand; None if it has none, or has several sorts."""
    if not isinstance(operand, pd.Series):
        return None if _is_missing(operand) else operand
    is_categorical = isinstance(operand.dtype, pd.CategoricalDtype)
    values = operand.cat.categories if is_categorical else operand
    present = np.asarray(values.notna())
    if not present.any():
        return None
    may_be_mixed = values.dtype == object and types.infer_dtype(values).startswith("mixed")
    if may_be_mixed and len(set(map(_sort_of_value, values[present].unique()))) > 1:
        return None
    return values.array[present.argmax()]


def _as_column(operand: Any) -> Any:
    """Convert Decimals and times that are objects or categories, as the frame's columns are."""
    if not isinstance(operand, pd.Series):
        return operand
    if isinstance(operand.dtype, pd.CategoricalDtype):
        categories = pd.Series(operand.cat.categories)
        converted = _as_column(categories)
        if converted is categories:
            return operand
        return operand.cat.rename_categories(pd.Index(converted))
    may_hold_objects = operand.dtype == object or isinstance(operand.dtype, pd.ArrowDtype)
    if may_hold_objects and types.infer_dtype(operand.to_numpy()) in _HELD_AS_OBJECTS:
        return normalise(str(operand.name), operand).for_python(operand.index)
    return operand


def _read_time(text: str, example: Any) -> Any:
    """Read text as a time of the example's type."""
    if isinstance(example, datetime.time):
        return datetime.time.fromisoformat(text)
    return like_times(pd.Index([text]), pd.Index([example]))[0]


def _like(value: Any, example: Any) -> Any:
    """Write a single value as a column with this example would hold it, if it could."""
    sort = _sort_of_value(example)
    if sort in (None, _TEXT) or _is_missing(value):
        return value
    if sort == _NUMBERS:
        if isinstance(value, Decimal):
            return exact.plainest(value, float(value))
        # Only a Python float takes on the precision of a float32 column.
        return float(value) if isinstance(value, np.float64) else value
    is_dated = sort in (_DATES, _ZONED_DATES) or isinstance(example, pd.Period)
    spells_date = is_dated and types.is_integer(value) and len(str(value)) in _DIGITS_OF_A_DATE
    if isinstance(value, str) or spells_date:
        try:
            return _read_time(str(value), example)
        except (TypeError, ValueError):
            return value
    if type(value) is datetime.date and sort in (_DATES, _ZONED_DATES):
        return _read_time(value.isoformat(), example)
    return pd.Timestamp(value) if isinstance(value, np.datetime64) else value


def _cure(sorts: set[str | None]) -> str:
    if sorts == {_TEXT, _NUMBERS}:
        return (
            "Put quotes round text and none round a number, or convert the column with "
            "pd.to_numeric()."
        )
    if sorts == {_DATES, _ZONED_DATES}:
        return "Give both a time zone or neither, as with tz_localize()."
    if _DURATIONS in sorts:
        return "Write a duration as in '3 days'."
    if "intervals" in sorts:
        return "Write an interval as in pd.Interval(0, 1)."
    return f"Write a date or a period as in '2020-01-31' or '2020Q1'. {DATE_ADVICE}"


class Comparison:
    """Makes values comparable with one column.

    Attributes
    ----------
    column
        The column, ready to be compared.
    mismatch
        A sentence on a value that can equal nothing in the column, if one has been read.
    """

    def __init__(self, column: pd.Series) -> None:
        self.column = _as_column(column)
        self.mismatch: str | None = None
        self._example = _example(self.column)
        self._sort = _sort_of_value(self._example)
        self._texts: list[str] = []

    @property
    def is_of_text(self) -> bool:
        """Whether the column holds only text."""
        return self._sort == _TEXT

    def read(self, operand: Any) -> Any:
        """Return another column, or a single value, in the type that it is compared in."""
        operand = _like(_as_column(operand), self._example)
        if isinstance(operand, str):
            self._texts.append(operand)
        example = _example(operand)
        sort = _sort_of_value(example)
        if sort and self._sort and sort != self._sort and self.mismatch is None:
            shown = repr(str(example)) if sort == _TEXT else example
            self.mismatch = (
                f"{self._sort} cannot be compared with {sort} such as {shown}. "
                f"{_cure({sort, self._sort})}"
            )
        return operand

    def faults(self, *, by_order: bool) -> tuple[str | None, str | None]:
        """Once all the values are read, word what is surely wrong, and what may be."""
        has_own_order = by_order and isinstance(self.column.dtype, pd.CategoricalDtype)
        if self.mismatch or not self.is_of_text or has_own_order:
            return self.mismatch, None
        text = ComparedText(self.column, self._texts, by_order=by_order)
        return text.date_fault(), text.doubt()

    def isin(self, values: Any) -> tuple[pd.Series, bool]:
        """Mark the rows that equal any of the values. Also say whether one of those is missing."""
        if not types.is_list_like(values):
            raise TypeError(f"isin() takes a list, as in isin([{values!r}])")
        column = self.column
        if isinstance(values, pd.Series | pd.Index | np.ndarray):
            values = pd.Series(values.ravel() if isinstance(values, np.ndarray) else values)
            if values.dtype == column.dtype and column.dtype.kind in "iumM":
                return column.isin(values), values.hasnans
            values = values.drop_duplicates().array
        given = list(values)
        wanted = [self.read(value) for value in given if not _is_blank(value)]
        if column.dtype.kind in "biuf":
            found = _among_numbers(column, list(filter(_is_number, wanted)))
        else:
            found = column.isin(wanted)
        return found, len(wanted) < len(given)


def _is_number(value: Any) -> bool:
    return _sort_of_value(value) == _NUMBERS


def _among_numbers(column: pd.Series, numbers: Sequence[Any]) -> pd.Series:
    """Look numbers up in the column's own dtype, so that they are rounded only as it was."""
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    if dtype.kind == "f":
        return column.astype(float).isin(np.array(numbers, dtype).astype(float))
    least, most = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    held = [int(one) for one in numbers if least <= one <= most and one == int(one)]
    return column.isin(np.array(held, dtype))
