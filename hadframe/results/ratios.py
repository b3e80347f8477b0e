"""The comparisons of two means: their difference, their ratio, or the lift."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hadframe.core.inference.estimation import Inference
from hadframe.core.inference.ratios import Ratios
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.errors import HadframeError, UnsupportedError, nearest
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.tables import ResultBlock, ResultTable, of_estimates
from hadframe.results.simultaneous import FamiliesOf

DIFFERENCE, RATIO, LIFT = "difference", "ratio", "lift"

NO_CHANGE = {DIFFERENCE: 0.0, RATIO: 1.0, LIFT: 0.0}
"""The value of each comparison where the two means are equal."""

_LABELS = {DIFFERENCE: "{} - {}", RATIO: "{} / {}", LIFT: "{} / {} - 1"}


def read_comparison(analysis: Analysis, methods: Sequence[Method], given: object) -> str:
    """Check the argument ``comparison``, and that this fit and these methods can make it."""
    if not isinstance(given, str) or given not in NO_CHANGE:
        raise HadframeError(
            f"comparison must be 'difference', 'ratio' or 'lift', not {given!r}. The lift is the "
            f"ratio less one, or the relative change. {nearest(given, NO_CHANGE)}"
        )
    if given == DIFFERENCE:
        return given
    if not analysis.is_frame_in_memory:
        raise UnsupportedError(
            f"comparison={given!r} needs a DataFrame that is in memory. Fit ddf.compute(); or for "
            "a grid, ds.to_dataframe() with by=."
        )
    for method in methods:
        if method.resamples:
            raise UnsupportedError(
                f"comparison={given!r} inverts a test, which {method.name} would have to draw anew "
                f"for every value. Use methods={analysis.request.assumes.method_table.advised!r}."
            )
    return given


def name_comparison(comparison: str, later: object, earlier: object) -> str:
    """Label the comparison of two levels, as in ``b / a``."""
    return _LABELS[comparison].format(later, earlier)


def ratio_values(
    means: Inference, methods: Sequence[Method], alpha: float, families: FamiliesOf | None
) -> dict[str, Any]:
    """Return the columns of q ratios, given the q numerators and then the q denominators.

    With ``families``, each test is referred to its family's distribution.
    """
    ratios = Ratios(means)
    ratios.prepare(list(methods))
    no_change = ratios.no_change
    differences = no_change.results(methods, alpha)
    with_differences = list(zip(methods, differences, strict=True))
    values = of_estimates([ratios.results(method, own, alpha) for method, own in with_differences])
    if families is None:
        return values
    values["p_adjusted"] = values["p_value"].copy()
    for place, (method, difference) in enumerate(with_differences):
        rule = method.interval.at_critical_values(method, "A simultaneous interval")
        for outcome, members, largest in families(no_change, method, difference):
            p_value_of = partial(rule.adjusted_p_value, largest=largest)
            at = outcome, members, place
            values["p_adjusted"][at] = p_value_of(ratios.signed(difference).at((outcome, members)))
            has_ends = ~np.isnan(values["conf_low"][at])
            ends = ratios.ends(method, ratios.items[outcome, members], alpha, p_value_of)
            values["conf_low"][at], values["conf_high"][at] = np.where(has_ends, ends, np.nan)
    return values


def as_comparison(table: ResultTable, comparison: str, alternative: str) -> ResultTable:
    """Mark the ratios whose sets are unbounded, and take one from each if the lift is wanted."""

    def finished(block: ResultBlock) -> ResultBlock:
        if "conf_low" not in block.values:
            return block
        values = dict(block.values)
        is_weak = np.isinf(values["estimate"])
        if alternative != "less":
            is_weak |= np.isinf(values["conf_low"])
        if alternative != "greater":
            is_weak |= np.isinf(values["conf_high"])
        is_weak &= values["status"] != Status.LEVERAGE_ONE  # which no more data would mend
        values["status"] = np.where(is_weak, np.int8(Status.WEAK), values["status"])
        for name in ("estimate", "conf_low", "conf_high"):
            values[name] = values[name] - (NO_CHANGE[RATIO] - NO_CHANGE[comparison])
        return replace(block, values=values)

    return replace(table, blocks=[finished(block) for block in table.blocks])
