"""Where a formula's names come from: a frame's columns and index, then the caller's scope."""

import copy
import unicodedata
from collections import ChainMap, Counter
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from hadframe.data.foreign import ForeignFrame, from_foreign_column
from hadframe.errors import DataError, FormulaError, caller, listing, nearest


class Source(Protocol):
    """The named columns of some data."""

    @property
    def names(self) -> list[str]:
        """The columns that '.' stands for."""

    @property
    def known(self) -> list[str]:
        """All names that a formula may use."""

    def has(self, name: str) -> bool:
        """Say whether there is such a column."""

    def is_per_row(self, value: object) -> bool:
        """Say whether a value from the caller's scope holds one item for each row."""


class FrameSource:
    """The columns of a DataFrame and the named levels of its index, by their printed names."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self.names = list(map(str, frame.columns.tolist()))
        self._places = dict(zip(self.names, range(len(self.names)), strict=True))
        self._repeated = set()
        if len(self._places) < len(self.names):
            self._repeated = {name for name, count in Counter(self.names).items() if count > 1}
        self._levels = {
            str(name): level for level, name in enumerate(frame.index.names) if name is not None
        }
        self.known = [*self.names, *self._levels]

    def of_copy(self, frame: pd.DataFrame) -> "FrameSource":
        """Return the source of a copy of the frame, without going through its names again."""
        source = copy.copy(self)
        source.frame = frame
        return source

    def has(self, name: str) -> bool:
        """Say whether there is such a column or index level."""
        return name in self._places or name in self._levels

    def place(self, name: str) -> int | None:
        """Return the position of a column; None if it is not one."""
        if name in self._repeated:
            labels = [label for label in self.frame.columns if str(label) == name]
            raise DataError(
                f"The columns {listing(map(repr, labels))} clash: the frame has {len(labels)} of "
                "that name. Rename or drop all but one."
            )
        return self._places.get(name)

    def places(self, names: Sequence[str]) -> list[int] | slice | None:
        """Return the positions of some columns; None unless each name is that of exactly one."""
        if self._repeated and not self._repeated.isdisjoint(names):
            return None
        try:
            first = self._places[names[0]]
            run = slice(first, first + len(names))
            if self.names[run] == list(names):  # pandas need not copy columns that are in a row
                return run
            return list(map(self._places.__getitem__, names))
        except KeyError:
            return None

    def get(self, name: str) -> Any:
        """Return a column or an index level."""
        place = self.place(name)
        if place is not None:
            return (
                self.frame.iloc[:, place]
                if self._repeated
                else self.frame[self.frame.columns[place]]
            )
        if name not in self._levels:
            raise unknown_name(name, self)
        return _level_values(self.frame.index, self._levels[name])

    def is_per_row(self, value: object) -> bool:
        """Say whether a value is labelled, or is an array as long as the frame."""
        if isinstance(value, pd.Series | pd.DataFrame):
            return True
        arrays = np.ndarray | pd.Index | pd.api.extensions.ExtensionArray | list | tuple
        value = from_foreign_column(value)
        return (
            isinstance(value, arrays)
            and getattr(value, "ndim", 1) > 0
            and len(value) == len(self.frame)
        )

    def align(self, name: str, value: Any) -> Any:
        """Match a value to the rows: by label if it has labels, and by position if not."""
        index = self.frame.index
        if not isinstance(value, pd.Series | pd.DataFrame):
            value = as_list(value)
            if type(value).__name__ == "Expr":
                raise DataError(f"{name} takes a column's name or its values, not an expression.")
            if not self.is_per_row(value):
                if np.ndim(value) and len(value) == len(index):
                    raise DataError(
                        f"{name} is a {type(value).__name__}, which cannot be matched to the rows "
                        "of a pandas DataFrame. Give a pandas Series or a NumPy array."
                    )
                size = f"{len(value):,} values" if np.ndim(value) else f"the single value {value!r}"
                raise DataError(
                    f"{name} has {size} for {len(index):,} rows. Give one for each row."
                )
            return value
        if value.index.equals(index):
            return value
        if not value.index.is_unique:
            raise DataError(
                f"{name} cannot be matched to the rows, since its index has repeated labels and"
                " differs from the frame's. Make it a column, or pass .to_numpy() to match by"
                " position."
            )
        places = value.index.get_indexer(index)
        if (places < 0).any():
            absent = index[places < 0]
            raise DataError(
                f"{name} is matched to the rows by label, and its index lacks "
                f"{listing(absent, len(absent))}. Pass .reindex(df.index) to treat those as "
                "missing, or .to_numpy() to match by position."
            )
        return value.iloc[places]


def _level_values(index: pd.Index, level: int) -> Any:
    """Return a level of an index. pandas would make doubles of integers beside a missing value."""
    values = index.get_level_values(level)
    if values.dtype.kind == "f" and isinstance(index, pd.MultiIndex):
        labels = index.levels[level]
        if labels.dtype.kind in "iu":
            return pd.array(labels.to_numpy()).take(index.codes[level], allow_fill=True)
    return values


class ForeignSource(ForeignFrame):
    """A polars frame or an Arrow table. Its rows are labelled by their positions."""

    def is_per_row(self, value: object) -> bool:
        """Say whether a value is labelled, or is an array as long as the frame."""
        return value is not None and FrameSource(self.frame).is_per_row(value)


def as_list(value: Any) -> Any:
    """Return a sequence such as a range as a list, and a polars or Arrow column as an array."""
    plain = isinstance(value, Sequence) and not isinstance(value, str | bytes)
    return list(value) if plain else from_foreign_column(value)


def caller_scope() -> Mapping[str, Any]:
    """Return the names that the user's calling line can see."""
    frame = caller()[0]
    return ChainMap(frame.f_locals, frame.f_globals)


def find_column(name: str, source: Source) -> str | None:
    """Return the column that a name in Python code refers to, allowing for Unicode folding."""
    if source.has(name):
        return name
    if name.isascii():
        return None
    return next(
        (known for known in source.names if unicodedata.normalize("NFKC", known) == name), None
    )


def unknown_name(
    name: str, source: Source, context: Mapping[str, Any] | None = None
) -> FormulaError:
    """Word the error for a name that is not a column."""
    message = f"There is no column {name!r}. {nearest(name, source.known)}"
    if context is not None and name in context:
        message += f" The {name} in your scope is not one value for each row."
    elif "." in name and source.has(name.partition(".")[0]):
        message += f" For an attribute of a column, write I({name}) or C({name})."
    elif len(source.names) == 1 and any(mark in source.names[0] for mark in ";\t|,"):
        message += " The frame has a single column, so the file may need another sep=."
    elif name in map(str.strip, source.names):
        message += " Remove the spaces with df.rename(columns=str.strip)."
    elif any(known.startswith("Unnamed: ") for known in source.names[1:]):
        message += " Some columns are unnamed: if a title stands above the header, use skiprows=."
    elif any(name in known and not known.isidentifier() for known in source.names):
        message += " A name with spaces or symbols needs backticks, as in `my column`."
    return FormulaError(message)
