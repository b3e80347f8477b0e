"""The results that an inverted method takes from the next one, and that tables leave out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hadframe.core.intervals.method import Method
from hadframe.core.numerics.arrays import Array
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.tables import ResultBlock, ResultTable, blank


def borrowed(analysis: Analysis, methods: Sequence[Method]) -> Array:
    """Say which results of a table are the next method's, (coefficients, methods)."""
    is_inverted = np.array([not method.interval.serves_any_target for method in methods])
    is_control = np.ones(len(analysis.coefficients), bool)
    if is_inverted.any():
        is_control = ~np.isin(analysis.coefficients, analysis.featured)
    return np.asarray(is_control[:, None] & is_inverted)


def own_results(analysis: Analysis, table: ResultTable) -> ResultTable:
    """Blank the results that an inverted method takes from the next one."""
    is_borrowed = borrowed(analysis, table.methods)
    if not is_borrowed.any():
        return table

    def blanked(block: ResultBlock) -> ResultBlock:
        where = is_borrowed[block.items]
        names = block.values.keys() & set(table.columns)
        values = {name: np.where(where, blank(name), block.values[name]) for name in names}
        return replace(block, values=values)

    return replace(table, blocks=[blanked(block) for block in table.blocks])


def own_rows(analysis: Analysis, table: ResultTable) -> pd.DataFrame:
    """Return the tidy frame without the rows of those results."""
    frame = table.to_frame()
    is_borrowed = borrowed(analysis, table.methods)
    if not is_borrowed.any():
        return frame
    items = pd.Index(analysis.coefficients).get_indexer(frame["coefficient"])
    methods = np.arange(len(frame)) % len(table.methods)
    return frame[~is_borrowed[items, methods]].reset_index(drop=True)
