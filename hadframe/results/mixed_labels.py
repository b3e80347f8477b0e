"""Labels of several types in one column, such as the names of firms and then the years.

Parquet needs one type in a column, and a program looks a year up by its number. So the column
stays one of objects, which are the labels themselves, and becomes text only as Arrow reads it.

An extension array would also outlast a choice of rows. But pandas does not treat one as objects:
``equals``, ``explode`` and ``select_dtypes`` would silently answer otherwise.
"""

from contextlib import suppress
from datetime import date, time, timedelta
from typing import Any, SupportsIndex

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array

_ALWAYS_STORABLE = {"string", "boolean", "empty"}
"""What ``infer_dtype`` says of the columns of objects that need no help."""


def _mixes_times_and_integers(labels: Array) -> bool:
    """Say whether Arrow might take an integer for a time, such as firm 3 for a moment of 1970."""
    parts = [part for one in labels.tolist() for part in (one if isinstance(one, tuple) else [one])]
    has_times = any(isinstance(part, date | time | timedelta) for part in parts)
    return has_times and any(isinstance(part, int | np.integer) for part in parts)


class Labels(np.ndarray[Any, Any]):
    """An array of objects like any other, but Arrow gets their text if it cannot hold them."""

    # Above that of a plain array, so that joining tables or their columns gives this class.
    __array_priority__ = 1.0

    def __arrow_array__(self, type: Any = None) -> Any:
        import pyarrow as pa  # type: ignore[import-untyped]

        labels = np.asarray(self)
        if not _mixes_times_and_integers(labels):
            with suppress(pa.ArrowException, OverflowError, TypeError):
                return pa.array(labels, type, from_pandas=True)
        return pa.array([str(label) for label in labels], type, mask=pd.isna(labels))

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """Pickle a plain array, which opens without hadframe."""
        return np.asarray(self).__reduce_ex__(protocol)

    def __array_wrap__(self, result: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Give a plain array or a scalar as the result of arithmetic or a comparison."""
        return np.asarray(result) if result.ndim else result[()]

    def astype(self, *args: Any, **options: Any) -> Any:
        """Give a plain array, unless it is still one of objects."""
        converted = super().astype(*args, **options)
        return converted if converted.dtype == object else np.asarray(converted)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def storable(table: pd.DataFrame) -> pd.DataFrame:
    """Let Parquet hold each column of a table that we have made, in place, and return the table."""
    of_objects = [name for name, dtype in table.dtypes.items() if dtype == np.dtype(object)]
    for name in of_objects:
        labels = table[name].to_numpy()
        if pd.api.types.infer_dtype(labels) not in _ALWAYS_STORABLE:
            table[name] = pd.Series(labels.view(Labels), table.index, object)
    return table
