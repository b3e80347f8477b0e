"""Comparisons inside an expression. NumPy's own would turn a missing value into False."""

import operator
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.arrays import Array


class Comparer:
    """Compares, and gives a missing result wherever either side is missing.

    Attributes
    ----------
    unknown
        With ``nullable`` off, for code that cannot take ``pd.NA``: the rows that were compared
        while missing, whose final value is then to be discarded.
    """

    def __init__(self, index: pd.Index, *, nullable: bool) -> None:
        self._index, self._nullable = index, nullable
        self.unknown: Array = np.zeros(len(index), bool)

    def __call__(self, how: str, left: Any, right: Any) -> Any:
        """Return ``operator.<how>(left, right)``."""
        result, shape = getattr(operator, how)(left, right), self.unknown.shape
        if np.shape(result) != shape:
            return result
        unknown = np.zeros(shape, bool)
        for side in (left, right):
            if np.shape(side) == shape:
                unknown |= np.asarray(pd.isna(side))
        if not unknown.any():
            return result
        known = pd.array(result, "boolean").to_numpy(bool, na_value=False)
        if self._nullable:
            return pd.Series(pd.arrays.BooleanArray(known, unknown), self._index)
        self.unknown |= unknown
        return pd.Series(known, self._index)
