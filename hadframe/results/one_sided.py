"""One-sided tests and intervals, which are made from the two-sided ones at twice the level.

So no result is ever kept for an alternative, and a one-sided call cannot change the next one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hadframe.core.intervals.method import TWO_SIDED, Method
from hadframe.core.numerics.arrays import Array
from hadframe.errors import HadframeError, UnsupportedError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.tables import ResultBlock, ResultTable
from hadframe.results.adjust import TUKEY


def read_alternative(given: object) -> str:
    """Check the argument ``alternative``."""
    if not isinstance(given, str) or given not in (TWO_SIDED, "greater", "less"):
        raise HadframeError(
            f"alternative must be 'two-sided', 'greater' or 'less', not {given!r}. 'greater' tests "
            "whether the true value is above the null value."
        )
    return given


def require_sides(
    analysis: Analysis, methods: Sequence[Method], alternative: str, adjust: str | None
) -> None:
    """Refuse a one-sided test, unless these methods and this adjustment have one."""
    if read_alternative(alternative) == TWO_SIDED:
        return
    if adjust == TUKEY:
        raise UnsupportedError("Tukey's method is two-sided. For one side, use adjust='max-t'.")
    for method in methods:
        if method.resamples or not method.interval.serves_any_target:
            raise UnsupportedError(
                f"{method.name} has no one-sided test. Use "
                f"methods={analysis.request.assumes.method_table.advised!r}."
            )


def two_sided_level(alpha: float, alternative: str) -> float:
    """Return the level of the two-sided interval that has the end which is wanted."""
    if read_alternative(alternative) == TWO_SIDED:
        return alpha
    if alpha >= 0.5:
        raise HadframeError(
            f"A one-sided test needs an alpha under 0.5, not {alpha:g}. Use 0.05 for a 95% bound."
        )
    return 2 * alpha


def one_sided_values(
    values: Mapping[str, Any], alternative: str, null: Array | float = 0.0
) -> dict[str, Any]:
    """Open one end, and halve the p-value on the estimate's side. The arrays may be lazy.

    A ``p_adjusted`` is that of max-t, which has taken the side already, and is twice too large.
    """
    sided = dict(values)
    if alternative == TWO_SIDED or "p_value" not in values:
        return sided
    sign, open_end = (1, "conf_high") if alternative == "greater" else (-1, "conf_low")
    half = values["p_value"] / 2
    sided["p_value"] = np.where(sign * (values["estimate"] - null) > 0, half, 1 - half)
    sided[open_end] = np.where(np.isnan(values[open_end]), np.nan, sign * np.inf)
    if "p_adjusted" in values:
        sided["p_adjusted"] = values["p_adjusted"] / 2
    return sided


def one_sided(table: ResultTable, alternative: str, null: Array | float = 0.0) -> ResultTable:
    """Do that to a table, whose items were tested against one ``null`` value or one each."""
    if alternative == TWO_SIDED:
        return table

    def sided(block: ResultBlock) -> ResultBlock:
        of_items = np.broadcast_to(null, len(table.labels))[block.items, None]
        return replace(block, values=one_sided_values(block.values, alternative, of_items))

    return replace(table, blocks=[sided(block) for block in table.blocks])
