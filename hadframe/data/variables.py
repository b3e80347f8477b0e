"""Normalising a column of any dtype to one of five kinds, so that its storage cannot matter."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots
from hadframe.data import exact
from hadframe.data.foreign import from_dictionary_dtype, is_dictionary_dtype
from hadframe.data.times import is_cftime
from hadframe.errors import DataError
from hadframe.utils.caching import lazy

Kind = Literal["number", "boolean", "text", "category", "time"]
Numbers = Literal["given", "doubles", "whole"]
"""How an expression is given numbers: as they came, all as doubles, or as integers if they can."""
Selection = Array | slice

LARGEST = 1e70
"""A variance is a squared ratio of two columns' sizes, and past this it could overflow."""


_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_TIMES = ("datetime64", "datetime", "date", "timedelta64", "timedelta", "period", "time")


@dataclass(frozen=True)
class Variable:
    """One column.

    Attributes
    ----------
    values
        For numbers and booleans, doubles with NaN where missing, (n,) or (n, columns). For the
        other kinds, positions in ``labels`` with −1 where missing.
    labels
        The distinct values, sorted unless the user has ordered them.
    integers
        The numbers as they came, if whole: a double cannot hold every 64-bit identifier.
        Larger integers, and Decimals with more digits than a double, are held as objects.
    narrow
        Their dtype, if they came as float32 or float16. A float32 0.2 does not equal the double
        0.2, so comparisons and labels use the column's own precision.
    nullable
        Whether they came in a dtype that has ``pd.NA``.
    """

    name: str
    kind: Kind
    values: Array
    labels: Any = None
    integers: Array | None = None
    narrow: Any = None
    nullable: bool = False

    @lazy
    def finite(self) -> bool:
        """Whether there is no missing value, no infinity, and no number past ``LARGEST``."""
        if self.labels is not None:
            return bool(self.values.min(initial=0) >= 0)
        return self.squares <= LARGEST**2

    @lazy
    def squares(self) -> float:
        """The sum of the squared numbers."""
        flat = self.values.reshape(-1)
        return float(dots(flat, flat))

    @lazy
    def missing(self) -> Array | None:
        """The rows that lack a value; None if there are none."""
        if self.finite:
            return None
        missing = np.isnan(self.values) if self.labels is None else self.values < 0
        missing = missing if missing.ndim == 1 else np.asarray(missing.any(axis=1))
        return missing if missing.any() else None

    @property
    def lacking(self) -> Array:
        """The rows that lack a value, as a mask even if there are none."""
        return np.zeros(len(self.values), bool) if self.missing is None else self.missing

    def take(self, rows: Selection | None) -> Variable:
        """Keep some rows."""
        if rows is None:
            return self
        integers = None if self.integers is None else self.integers[rows]
        return replace(self, values=self.values[rows], integers=integers)

    def copy(self) -> Variable:
        """Return it safe from later changes to the user's column."""
        return self.take(np.arange(len(self.values))) if self.labels is None else self

    def without(self, rows: Array) -> Variable:
        """Make the rows of a mask missing."""
        if not rows.any():
            return self
        values = self.values.copy()
        values[rows] = np.nan if self.labels is None else -1
        return replace(self, values=values)

    def coded(self) -> Variable:
        """Return it as codes and labels. A level stored as 3.0 is labelled 3."""
        if self.labels is not None:
            return self
        if self.values.ndim != 1:
            raise DataError(f"{self.name} has several columns, so it cannot be a factor.")
        if self.integers is None:
            codes, labels = pd.factorize(self.values, sort=True)
            labels = labels if self.narrow is None else exact.as_typed(labels.astype(self.narrow))
        else:
            codes, labels = exact.code_exactly(self.integers, self.missing)
        labels = labels.astype(bool) if self.kind == "boolean" else whole(labels)
        return Variable(self.name, "category", codes, pd.Index(labels))

    def pruned(self) -> Variable:
        """Drop the labels that no row has."""
        if self.labels is None:
            return self
        used = np.bincount(self.values + 1, minlength=len(self.labels) + 1)[1:] > 0
        if used.all():
            return self
        renumber = np.append(np.cumsum(used) - 1, -1)
        labels = self.labels[used]
        if labels.dtype.kind == "f":
            labels = pd.Index(whole(labels.to_numpy()))
        return replace(self, values=renumber[self.values], labels=labels)

    def for_python(
        self, index: pd.Index, numbers: Numbers = "given", *, narrow: bool = False
    ) -> Any:
        """Return what an expression sees: a private Series of the same kind of dtype, widened."""
        values: Any = self.values
        if self.kind == "category":
            ordered = isinstance(self.labels, pd.CategoricalIndex) and self.labels.ordered
            values = pd.Categorical.from_codes(values, plain_labels(self.labels), ordered=ordered)
        elif self.labels is not None:
            values = self.labels.array.take(values, allow_fill=True)
            if self.kind == "text":
                values = np.asarray(values, object)
        elif self.kind == "boolean" and self.missing is None:
            values = values.astype(bool)
        elif self.kind == "boolean" and numbers == "given":
            values = pd.arrays.BooleanArray(values == 1, self.lacking)
        elif narrow and self.narrow is not None:
            values = values.astype(self.narrow)
        elif self.integers is not None and self.integers.dtype == object:
            if numbers == "given":
                values = np.where(self.lacking, np.nan, self.integers)
        elif self.integers is not None and numbers != "doubles":
            fits = self.integers.max(initial=0) < 2**63
            values = self.integers.astype(np.int64) if fits else self.integers
            if self.nullable or self.missing is not None:
                values = pd.arrays.IntegerArray(values, self.lacking)
        elif numbers == "whole":
            values = whole(values)
        if values.ndim == 2:
            return values.copy()
        return pd.Series(values, index=index, name=self.name, copy=True)

    def like(self, fitted: Variable) -> Variable:
        """Give new rows of a column the kind of dtype that it had in the fit, where they can."""
        if fitted.kind == "category":
            given = self.coded().pruned()
            known = fitted.labels
            unseen = recode(replace(given, values=np.arange(len(given.labels))), known).values < 0
            if unseen.any():
                known = plain_labels(known).append(plain_labels(given.labels)[unseen])
            return replace(recode(given, known), kind="category")
        if self.labels is not None or fitted.labels is not None:
            return self
        filled = whole(np.where(np.isnan(self.values), 0.0, self.values))
        if fitted.kind == "boolean":
            return replace(self, kind="boolean") if np.isin(filled, (0, 1)).all() else self
        integers = (
            self.integers if self.integers is not None or filled.dtype.kind == "f" else filled
        )
        return replace(
            self,
            kind="number",
            integers=None if fitted.integers is None else integers,
            nullable=fitted.nullable,
        )


def plain_labels(labels: pd.Index) -> pd.Index:
    """Return labels without the categorical wrapper that records their being ordered."""
    return (
        labels.astype(labels.categories.dtype)
        if isinstance(labels, pd.CategoricalIndex)
        else labels
    )


def whole(values: Array) -> Array:
    """Return doubles as integers, if all of them are."""
    if (
        values.dtype.kind == "f"
        and np.all(np.abs(values) < exact.EVERY_INTEGER)
        and np.all(values == np.round(values))
    ):
        return values.astype(np.int64)
    return values


def normalise(name: str, column: Any) -> Variable:
    """Normalise a Series, Index or array. The result may share its memory, so is never written."""
    if isinstance(column, np.ma.MaskedArray) and column.ndim == 1 and column.dtype.kind in "iu":
        column = pd.arrays.IntegerArray(column.data, np.ma.getmaskarray(column))
    if isinstance(column, np.ma.MaskedArray):
        blank: Any = np.nan if column.dtype.kind in "biuf" else None
        column = np.where(np.ma.getmaskarray(column), blank, column.data)
    if np.ndim(column) == 2:
        parts = [normalise(name, part) for _, part in pd.DataFrame(column).items()]
        if not parts or any(part.labels is not None for part in parts):
            raise DataError(f"{name} has several columns, so they must all be numeric.")
        return Variable(name, "number", np.column_stack([part.values for part in parts]))
    dtype = getattr(column, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        values = np.asarray(column)
        kind: Kind = "boolean" if dtype.kind == "b" else "number"
        integers = values if dtype.kind in "iu" else None
        narrow = exact.narrow_dtype(dtype)
        return Variable(name, kind, np.ascontiguousarray(values, float), None, integers, narrow)
    series = column if isinstance(column, pd.Series) else pd.Series(column)
    if dtype is None and series.dtype.kind == "f" and series.abs().max() >= exact.EVERY_INTEGER:
        series = pd.Series(column, dtype=object)  # pandas makes doubles of integers beside a None
    if is_dictionary_dtype(series.dtype):
        return normalise(name, from_dictionary_dtype(series))
    if isinstance(series.dtype, pd.SparseDtype):
        return normalise(name, series.sparse.to_dense())
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _categorical(name, series.array)
    if types.is_complex_dtype(series.dtype):
        raise DataError(f"{name} holds complex numbers. Use their real part or their modulus.")
    if series.dtype.kind in "biuf":
        return _nullable(name, series)
    return _objects(name, series)


def _nullable(name: str, series: pd.Series) -> Variable:
    doubles = series.to_numpy(np.float64, na_value=np.nan)
    integers = None
    if series.dtype.kind in "iu":
        integers = series.to_numpy(np.int64 if series.dtype.kind == "i" else np.uint64, na_value=0)
    kind: Kind = "boolean" if series.dtype.kind == "b" else "number"
    return Variable(
        name, kind, doubles, None, integers, exact.narrow_dtype(series.dtype), nullable=True
    )


def _categorical(name: str, column: pd.Categorical) -> Variable:
    labels = column.categories
    if labels.dtype.kind == "f":
        labels = pd.Index(whole(exact.as_typed(labels.to_numpy())))
    if column.ordered:
        labels = pd.CategoricalIndex(labels, categories=labels, ordered=True)
    return _without_blanks(Variable(name, "category", column.codes.astype(np.intp), labels))


def _objects(name: str, series: pd.Series) -> Variable:
    """Sort out text, times, and numbers or booleans that are held as objects."""
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"{name} holds lists or other nested values. Make it one number or label a row."
        ) from None
    if series.dtype.kind in "mM" and not isinstance(series.dtype, pd.ArrowDtype):
        return _sorted(name, "time", codes, distinct)
    texts = pd.Index(distinct.to_numpy(object, na_value=None), object, tupleize_cols=False)
    coded = _without_blanks(Variable(name, "text", codes, texts))
    labels = coded.labels
    inferred = types.infer_dtype(coded.labels, skipna=True)
    if (
        inferred == "boolean"
        or inferred in _NUMBERS
        or (inferred.startswith("mixed") and all(map(types.is_number, labels)))
    ):
        if any(isinstance(label, complex) for label in labels):
            raise DataError(f"{name} holds complex numbers. Use their real part or their modulus.")
        doubles = exact.as_doubles(labels.to_numpy())
        numbers = exact.exact_numbers(labels.to_numpy(), doubles, inferred)
        integers = None if numbers is None else np.append(numbers, 0)[coded.values]
        kind: Kind = "boolean" if inferred == "boolean" else "number"
        return Variable(name, kind, np.append(doubles, np.nan)[coded.values], integers=integers)
    if is_cftime(labels):
        return _sorted(name, "time", coded.values, labels)
    if inferred in _TIMES:
        try:
            labels = pd.DatetimeIndex(labels) if inferred == "date" else pd.Index(list(labels))
        except (ValueError, TypeError):
            labels = coded.labels
        return _sorted(name, "time", coded.values, labels)
    return _sorted(name, "text", coded.values, labels)


def _without_blanks(variable: Variable) -> Variable:
    """Treat empty and all-space text as missing, as Stata and spreadsheets mean it."""
    if variable.labels.dtype.kind in "biufmM":
        return variable
    texts = variable.labels.tolist()
    blank = np.array([t is None or (isinstance(t, str) and not t.strip()) for t in texts], bool)
    if not blank.any():
        return variable
    renumber = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)
    return replace(variable, values=renumber[variable.values], labels=variable.labels[~blank])


def label_order(labels: pd.Index) -> Array:
    """Return the order that sorts labels, with numbers before text where they are mixed."""
    try:
        return np.asarray(labels.argsort())
    except TypeError:
        keys = [
            (0, label, "") if types.is_number(label) else (1, 0, str(label)) for label in labels
        ]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.intp)


def _sorted(name: str, kind: Kind, codes: Array, labels: pd.Index) -> Variable:
    order = label_order(labels)
    return Variable(name, kind, np.append(np.argsort(order), -1)[codes], labels[order])


def recode(variable: Variable, levels: pd.Index) -> Variable:
    """Code a factor by the given levels; its other labels become missing."""
    if not levels.is_unique:
        raise DataError(f"The levels of {variable.name} repeat. Name each once.")
    known = plain_labels(levels)
    given = plain_labels(variable.labels)
    if known.dtype != given.dtype and not (known.dtype.kind == given.dtype.kind != "O"):
        known = known.astype(object)
        given = given.astype(object)
    places = np.append(known.get_indexer(given), -1)
    return replace(variable, values=places[variable.values], labels=levels)


def differences(first: Variable, second: Variable) -> Array:
    """Mark the rows on which two evaluations of one expression disagree."""
    if first.labels is not None and second.labels is not None:
        unknown = (first.values < 0) != (second.values < 0)
        return np.asarray((recode(first, second.labels).values != second.values) | unknown)
    if first.values.shape != second.values.shape or (first.labels is None) != (
        second.labels is None
    ):
        return ~(first.lacking & second.lacking)
    size = np.abs(second.values).max(where=np.isfinite(second.values), initial=0.0)
    close = np.isclose(
        first.values,
        second.values,
        tolerances.SAME_VALUE,
        tolerances.SAME_NEAR_ZERO * size,
        equal_nan=True,
    )
    return np.asarray(~close if close.ndim == 1 else ~close.all(axis=1))


def joined(first: Variable, second: Variable) -> Variable:
    """Put two runs of rows of one column together."""
    if first.labels is None and second.labels is None:
        integers = None
        if first.integers is not None and second.integers is not None:
            integers = np.concatenate([first.integers, second.integers])
        return replace(
            first, values=np.concatenate([first.values, second.values]), integers=integers
        )
    parts = (one.for_python(pd.RangeIndex(len(one.values))) for one in (first, second))
    return normalise(first.name, pd.concat(parts))
