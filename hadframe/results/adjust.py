"""Adjusting p-values for multiple testing."""

from dataclasses import replace
from typing import Any

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.errors import HadframeError, nearest
from hadframe.fitting.arguments import read_choice
from hadframe.fitting.tables import ResultTable

_NAMES = {"holm": "holm", "bonferroni": "bonferroni", "bh": "bh", "fdr_bh": "bh", "fdr": "bh"}


def find_adjustment(name: object, family: object = "coefficients") -> str | None:
    """Check the arguments ``adjust`` and ``family``."""
    if read_choice("family", family, ("coefficients", "cells")) == "cells" and name is None:
        raise HadframeError(
            "family says which tests to adjust for. Give adjust= too, such as 'bh'."
        )
    if str(name).lower() == "tukey":
        raise HadframeError("Tukey's method is for all pairs of levels. Use it in pairwise().")
    if name is not None and str(name).lower() not in _NAMES:
        raise HadframeError(f"Unknown adjustment {name!r}. {nearest(name, list(_NAMES)[:3])}")
    return None if name is None else _NAMES[str(name).lower()]


def adjust_p_values(p_values: Array, how: str) -> Array:
    """Adjust along axis 1 of (cells, items, methods). A NaN is no test, and is not counted."""
    count = np.count_nonzero(~np.isnan(p_values), axis=1, keepdims=True)
    order = np.argsort(p_values, axis=1)
    ordered = np.take_along_axis(p_values, order, axis=1)
    rank = np.arange(1, p_values.shape[1] + 1)[:, None]
    if how == "bonferroni":
        ordered = ordered * count
    elif how == "holm":
        ordered = np.maximum.accumulate(ordered * (count - rank + 1), axis=1)
    else:
        ordered = np.fmin.accumulate((ordered * count / rank)[:, ::-1], axis=1)[:, ::-1]
    adjusted = np.empty_like(ordered)
    np.put_along_axis(adjusted, order, np.minimum(ordered, 1.0), axis=1)
    return adjusted


def adjust_array(p_values: Any, how: str, family: str) -> Any:
    """Adjust a NumPy or Dask array of (keys..., items, methods)."""
    if not isinstance(p_values, np.ndarray):
        axes = range(p_values.ndim - 2) if family == "cells" else [p_values.ndim - 2]
        whole = p_values.rechunk(dict.fromkeys(axes, -1))
        return whole.map_blocks(adjust_array, how, family, meta=np.empty((0,) * whole.ndim))
    flat = p_values.reshape(-1, *p_values.shape[-2:])
    if family == "cells":
        return adjust_p_values(flat.swapaxes(0, 1), how).swapaxes(0, 1).reshape(p_values.shape)
    return adjust_p_values(flat, how).reshape(p_values.shape)


def adjusted(table: ResultTable, how: str | None, family: str = "coefficients") -> ResultTable:
    """Add ``p_adjusted``. A family is one method's tests within a cell, or across the cells."""
    if how is None:
        return table
    tested = [sheet for sheet in table.sheets if "p_value" in sheet.values]
    if family == "cells":
        everything = np.full((len(table.keys), len(table.labels), len(table.methods)), np.nan)
        for sheet in tested:
            everything[np.ix_(sheet.cells, sheet.items)] = sheet.values["p_value"]
        everything = adjust_array(everything, how, family)
        found = [everything[np.ix_(sheet.cells, sheet.items)] for sheet in tested]
    else:
        found = [adjust_p_values(sheet.values["p_value"], how) for sheet in tested]
    sheets = [sheet for sheet in table.sheets if "p_value" not in sheet.values]
    for sheet, values in zip(tested, found, strict=True):
        sheets.append(replace(sheet, values={**sheet.values, "p_adjusted": values}))
    return replace(table, sheets=sheets, columns=(*table.columns, "p_adjusted"))
