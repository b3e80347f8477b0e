"""Which columns cost a fit rows, for the summary to name."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.data.table import Table
from hadframe.formula.expression import Expression

Gaps = dict[str, Array]
"""The positions of the dropped rows, by the column or expression that has no value there."""

ZERO_WEIGHT = "\0weight"
"""The key of the rows that are dropped since their weight is zero. No column has this name."""

SEPARATION = "\0separation"
"""That of the rows which maximum likelihood fits perfectly."""


def column_gaps(table: Table, expressions: Sequence[Expression]) -> Gaps:
    """Find the rows that lack a column which they need. A row of zero weight needs none."""
    names = dict.fromkeys(name for one in expressions for name in one.required)
    columns = {table.variables[name].name: table.variables[name] for name in names}
    for role, side in table.sides.items():  # a Dask Series goes by its role, such as cluster:0
        columns[role.partition(":")[0] if side.name == role else side.name] = side
    weightless = np.zeros(len(table), bool)
    if "weights" in table.sides:
        weightless = table.sides["weights"].values == 0
    masks = {
        name: one.missing & ~weightless for name, one in columns.items() if one.missing is not None
    }
    masks[ZERO_WEIGHT] = weightless
    return {name: np.flatnonzero(mask) for name, mask in masks.items() if mask.any()}


def count_gaps(gaps: Mapping[str, Array]) -> Counter[str]:
    """Return the number of rows that each column costs."""
    return Counter({name: len(rows) for name, rows in gaps.items() if len(rows)})
