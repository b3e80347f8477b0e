"""Adjusting p-values for multiple testing."""

from dataclasses import replace

import numpy as np

from hadframe.core.arrays import Array
from hadframe.errors import HadframeError, nearest
from hadframe.fitting.tables import ResultTable

_NAMES = {"holm": "holm", "bonferroni": "bonferroni", "bh": "bh", "fdr_bh": "bh", "fdr": "bh"}


def find_adjustment(name: object) -> str | None:
    """Check an ``adjust`` argument."""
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


def adjusted(table: ResultTable, how: str | None) -> ResultTable:
    """Add ``p_adjusted``. One family is all the items of one cell under one method."""
    if how is None:
        return table
    sheets = list(table.sheets)
    for place, sheet in enumerate(sheets):
        if "p_value" in sheet.values:
            added = {"p_adjusted": adjust_p_values(sheet.values["p_value"], how)}
            sheets[place] = replace(sheet, values={**sheet.values, **added})
    return replace(table, sheets=sheets, columns=(*table.columns, "p_adjusted"))
