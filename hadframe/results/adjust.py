"""Adjusting p-values for multiple testing."""

from dataclasses import replace
from typing import Any

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.errors import HadframeError, UnsupportedError, nearest
from hadframe.fitting.arguments import read_choice
from hadframe.fitting.tables import ResultTable

MAX_T = "max-t"
TUKEY = "tukey"
SIMULTANEOUS = (TUKEY, MAX_T)
"""The adjustments that widen the intervals too."""


_CHOICES = ("holm", "bonferroni", "bh", MAX_T, TUKEY)
_OTHER_NAMES = {"fdr_bh": "bh", "fdr": "bh"}


def find_adjustment(
    name: object, family: object = "coefficients", *, of_pairs: bool = False
) -> str | None:
    """Check the arguments ``adjust`` and ``family``. Tukey's method is only ``of_pairs``."""
    across_cells = read_choice("family", family, ("coefficients", "cells")) == "cells"
    if name is None:
        if across_cells:
            raise HadframeError(
                "family says which tests to adjust for. Give adjust= too, such as 'bh'."
            )
        return None
    written = str(name).lower()
    how = _OTHER_NAMES.get(written, written)
    if how == "dunnett":
        raise HadframeError(
            "For Dunnett's comparisons with a control, use effects(factor, adjust='max-t')."
        )
    if how not in _CHOICES:
        raise HadframeError(f"Unknown adjustment {name!r}. {nearest(name, _CHOICES)}")
    if how == TUKEY and not of_pairs:
        raise HadframeError(
            "Tukey's method is for all pairs of levels. Use it in pairwise(), or adjust='max-t'."
        )
    if how in (MAX_T, TUKEY) and across_cells:
        raise UnsupportedError(
            f"adjust={how!r} needs the correlation of the tests, which is not estimated between "
            "separate fits. With family='cells', use adjust='holm' or 'bh'."
        )
    return how


def joint_adjustment(name: object, family: object) -> str | None:
    """Check the ``adjust`` and ``family`` of joint tests."""
    if str(name).lower() in (*SIMULTANEOUS, "dunnett"):
        raise UnsupportedError(
            f"adjust={name!r} is for single estimates, and anova() makes joint tests. Use "
            "adjust='holm' or 'bh', or compare the levels with pairwise() or effects()."
        )
    return find_adjustment(name, family)


def plot_adjustment(adjust: object) -> str | None:
    """Check the ``adjust`` of a plot, which shows intervals and no p-values."""
    if adjust is not None and str(adjust).lower() != MAX_T:
        raise HadframeError(
            f"For simultaneous intervals, adjust must be 'max-t', not {adjust!r}. Holm, "
            "Bonferroni and BH change only a table's p-values, so for those leave out adjust."
        )
    return None if adjust is None else MAX_T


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
    """Add ``p_adjusted``. A family is one method's tests within a cell, or across the cells.

    A simultaneous table has the column already, since that is worked out design by design.
    """
    if how is None or how in SIMULTANEOUS:
        return table
    tested = [block for block in table.blocks if "p_value" in block.values]
    if family == "cells":
        everything = np.full((len(table.keys), len(table.labels), len(table.methods)), np.nan)
        for block in tested:
            everything[np.ix_(block.cells, block.items)] = block.values["p_value"]
        everything = adjust_array(everything, how, family)
        found = [everything[np.ix_(block.cells, block.items)] for block in tested]
    else:
        found = [adjust_p_values(block.values["p_value"], how) for block in tested]
    blocks = [block for block in table.blocks if "p_value" not in block.values]
    for block, values in zip(tested, found, strict=True):
        blocks.append(replace(block, values={**block.values, "p_adjusted": values}))
    return replace(table, blocks=blocks, columns=(*table.columns, "p_adjusted"))
