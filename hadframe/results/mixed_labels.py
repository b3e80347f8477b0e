"""Labels of several types in one column, such as the names of firms and then the years.

Parquet needs one type in a column, and a program looks a year up by its number. So a label that
is not text becomes text that still equals the label.
"""

import copy
import operator
from collections.abc import Callable, Iterator
from datetime import date, time
from decimal import Decimal
from typing import Any, Self

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array

_STORED_AS_OBJECTS = {str, bytes, date, time, Decimal}
"""The types that pandas keeps as objects, and of which Parquet can hold a column."""


class TextLabel(str):
    """The text of a label. It also equals the label itself, and hashes and sorts as that does."""

    __slots__ = ("label",)
    label: Any

    def __new__(cls, label: object) -> Self:
        text = super().__new__(cls, label)
        text.label = label
        return text

    def _compare(self, how: Callable[[Any, Any], Any], other: object) -> bool:
        """Compare as text with plain text, and as the label with anything else."""
        if isinstance(other, TextLabel):
            return bool(how(self.label, other.label))
        return bool(how(str(self) if isinstance(other, str) else self.label, other))

    def __eq__(self, other: object) -> bool:
        return self._compare(operator.eq, other)

    def __ne__(self, other: object) -> bool:
        return self._compare(operator.ne, other)

    def __lt__(self, other: object) -> bool:
        return self._compare(operator.lt, other)

    def __le__(self, other: object) -> bool:
        return self._compare(operator.le, other)

    def __gt__(self, other: object) -> bool:
        return self._compare(operator.gt, other)

    def __ge__(self, other: object) -> bool:
        return self._compare(operator.ge, other)

    def __hash__(self) -> int:
        return hash(self.label)

    def __mul__(self, other: object) -> Any:
        """Multiply the label, where text would silently be repeated."""
        return self.label * other

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return repr(self.label)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the label itself, so that the pickle opens without hadframe."""
        return copy.copy, (self.label,)


class TupleLabel(TextLabel):
    """The text of a combination of labels. Its items are those labels, and not its characters."""

    __slots__ = ()

    def __getitem__(self, place: Any) -> Any:
        return self.label[place]

    def __iter__(self) -> Iterator[Any]:
        yield from self.label

    def __len__(self) -> int:
        return len(self.label)

    def __contains__(self, part: object) -> bool:
        return part in self.label


def _as_text(label: object) -> str:
    if isinstance(label, str):
        return label
    return TupleLabel(label) if isinstance(label, tuple) else TextLabel(label)


def _one_type(labels: Array) -> pd.Index | None:
    """Return some objects in a dtype that Parquet can hold, if they are all of one such type."""
    types = set(map(type, labels[~pd.isna(labels)]))
    as_given = pd.Index(labels, dtype=object, tupleize_cols=False)
    if types == {tuple}:
        parts = np.fromiter((part for label in labels for part in label), object)
        return as_given if set(map(type, parts)) in ({str}, {int}) else None
    if len(types) > 1:
        return None
    if types <= _STORED_AS_OBJECTS:
        return as_given
    inferred = pd.Series(labels, dtype=object).infer_objects()
    return None if inferred.dtype == object else pd.Index(inferred, dtype=inferred.dtype)


def _storable_labels(labels: Array) -> pd.Index:
    """Return some objects as they are if Parquet can hold them, and otherwise as text."""
    of_one_type = _one_type(labels)
    if of_one_type is not None:
        return of_one_type
    texts = labels.copy()
    is_present = ~pd.isna(labels)
    # A long table repeats a few objects. Equality would not tell 1 from True, so identity is used.
    distinct = {id(label): label for label in labels[is_present]}
    text_of = {identity: _as_text(label) for identity, label in distinct.items()}
    texts[is_present] = np.fromiter((text_of[id(label)] for label in labels[is_present]), object)
    return pd.Index(texts, dtype=object, tupleize_cols=False)


def storable(table: pd.DataFrame) -> pd.DataFrame:
    """Give each column of a table that we have made one type, in place, and return the table."""
    for name in table.columns[table.dtypes == np.dtype(object)]:
        labels = _storable_labels(table[name].to_numpy())
        table[name] = pd.Series(labels, table.index, labels.dtype)
    return table


def storable_index(index: pd.Index) -> pd.Index:
    """Give each level of an index of keys one type."""
    if isinstance(index, pd.MultiIndex):
        return index.set_levels([storable_index(level) for level in index.levels])
    if index.dtype != object:
        return index
    return _storable_labels(index.to_numpy()).rename(index.name)
