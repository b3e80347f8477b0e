"""polars frames and Arrow tables, read through narwhals into the pandas columns that they equal."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from narwhals import dependencies

from hadframe.core.numerics.arrays import Array
from hadframe.errors import DataError
from hadframe.utils.caching import lazy

POLARS_ADVICE = (
    "In polars, convert with .cast(pl.Float64, strict=False) or .str.to_datetime(format=...), or "
    "read the file with null_values= or decimal_comma=."
)
"""Follows an error whose cure is given in pandas."""

_MOST_READ_SINGLY = 100
"""More columns of doubles than this are converted as one matrix."""


def is_foreign(data: object) -> bool:
    """Say whether this is a polars DataFrame or LazyFrame, or an Arrow table."""
    return bool(
        dependencies.is_polars_dataframe(data)
        or dependencies.is_polars_lazyframe(data)
        or dependencies.is_pyarrow_table(data)
    )


def is_foreign_column(value: object) -> bool:
    """Say whether this is one column of such a frame."""
    return bool(
        dependencies.is_polars_series(value) or dependencies.is_pyarrow_chunked_array(value)
    )


def from_foreign_column(value: Any) -> Any:
    """Return such a column as a pandas array, and anything else as it is."""
    if not is_foreign_column(value):
        return value
    return _to_pandas(nw.from_native(value, series_only=True)).array


def is_dictionary_dtype(dtype: Any) -> bool:
    """Say whether a pandas column of this dtype holds an Arrow dictionary."""
    return isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type")


def from_dictionary_dtype(series: pd.Series) -> pd.Series:
    """Return such a column as an ordered Categorical if it is ordered, and else as its values."""
    column = series.array.__arrow_array__()
    if column.type.ordered:
        return _categories(column)
    return pd.Series(pd.arrays.ArrowExtensionArray(column.cast(column.type.value_type)))


def _categories(column: Any) -> pd.Series:
    """Convert a chunked Arrow dictionary. Unlike pandas' categories, it may hold a null."""
    import pyarrow as pa  # type: ignore[import-untyped]

    entries = pa.chunked_array([one.dictionary for one in column.chunks], column.type.value_type)
    entry_codes, labels = pd.factorize(entries.to_pandas(integer_object_nulls=True))
    codes = [np.empty(0, np.intp)]
    start = 0
    for chunk in column.chunks:
        stop = start + len(chunk.dictionary)
        places = chunk.indices.cast("int64").fill_null(-1).to_numpy()
        codes.append(np.append(entry_codes[start:stop], -1)[places])
        start = stop
    dtype = pd.CategoricalDtype(labels.infer_objects(), column.type.ordered)
    return pd.Series(pd.Categorical.from_codes(np.concatenate(codes), dtype=dtype))


def _to_pandas(column: nw.Series[Any]) -> pd.Series:
    """Convert by way of NumPy, so that polars needs no pyarrow and large integers stay whole."""
    dtype = column.dtype
    if dtype == nw.Categorical and column.implementation.is_pyarrow():
        return _categories(column.to_native())
    if isinstance(dtype, nw.Enum | nw.Categorical):
        # polars numbers a Categorical's labels as the process meets them, but sorts them as text.
        order = list(dtype.categories) if isinstance(dtype, nw.Enum) else None
        labels = column.cast(nw.String).to_numpy()
        return pd.Series(pd.Categorical(labels, order, ordered=order is not None))
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        instants = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.Series(instants).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    whole = dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)
    if (whole or dtype == nw.Boolean) and column.null_count():
        filled = np.array(column.fill_null(0 if whole else False).to_numpy())
        masked = pd.arrays.IntegerArray if whole else pd.arrays.BooleanArray
        return pd.Series(masked(filled, np.array(column.is_null().to_numpy())))
    if whole or dtype.is_float() or dtype in (nw.Boolean, nw.Date, nw.Datetime, nw.Duration):
        return pd.Series(column.to_numpy(), copy=False)
    return pd.Series(column.to_numpy() if dtype == nw.String else column.to_list(), dtype=object)


class ForeignFrame:
    """The columns of such a frame by name. Nothing is converted, or collected, until it is read."""

    def __init__(self, data: Any) -> None:
        try:
            frame = nw.from_native(data)
        except ValueError as error:
            raise DataError(f"The table cannot be read. {error}") from None
        self._data: Any = frame.clone() if isinstance(frame, nw.DataFrame) else frame
        self.names = self.known = list(frame.collect_schema().names())

    @lazy
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def has(self, name: str) -> bool:
        """Say whether there is such a column."""
        return name in self._places

    @lazy
    def frame(self) -> pd.DataFrame:
        """A pandas frame with as many rows, and no columns."""
        data = self._data
        count = len(data) if isinstance(data, nw.DataFrame) else data.select(nw.len()).collect()
        return pd.DataFrame(index=pd.RangeIndex(count if isinstance(count, int) else count.item()))

    def collected(self, names: Iterable[str]) -> ForeignFrame:
        """Run a lazy query for these columns alone. It runs once, since its order may vary."""
        if isinstance(self._data, nw.DataFrame):
            return self
        places = sorted({self._places[name] for name in names if self.has(name)})
        return ForeignFrame(self._data.select(nw.nth(*places or [0])).collect().to_native())

    def read(self, names: Iterable[str]) -> pd.DataFrame:
        """Return those of these columns that a collected frame has."""
        wanted = [name for name in dict.fromkeys(names) if self.has(name)]
        schema = self._data.schema if len(wanted) > _MOST_READ_SINGLY else {}
        doubles = [name for name in wanted if schema.get(name) == nw.Float64]
        if len(doubles) > _MOST_READ_SINGLY:
            block = pd.DataFrame(self._data[:, doubles].to_numpy(), columns=doubles, copy=False)
            others = self.read(name for name in wanted if schema[name] != nw.Float64)
            return pd.concat([block, others], axis=1)
        columns = {name: _to_pandas(self._data.get_column(name)) for name in wanted}
        return pd.DataFrame(columns, self.frame.index, copy=False)

    def take(self, rows: Array) -> ForeignFrame:
        """Return some rows of a collected frame."""
        return ForeignFrame(self._data[rows].to_native())

    def with_columns(self, columns: Mapping[str, Array]) -> Any:
        """Return a collected frame, of the user's kind, with more columns. NaN becomes null."""
        backend = self._data.implementation
        added = (nw.new_series(name, column, backend=backend) for name, column in columns.items())
        return self._data.with_columns(*(column.fill_nan(None) for column in added)).to_native()
