"""The differences between the marginal means of a factor's levels."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from hadframe.core.intervals.method import Method
from hadframe.core.numerics.arrays import Array
from hadframe.design.averages import Averages
from hadframe.design.keys import unclashed
from hadframe.design.scenarios import Scenarios
from hadframe.errors import HadframeError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.tables import ResultTable
from hadframe.results.average_tables import Answers, answer
from hadframe.results.means import is_observed
from hadframe.results.questions import Question
from hadframe.utils.limits import require_memory


def differences(
    averages: Averages,
    scenarios: Scenarios,
    later: Array,
    earlier: Array,
    at: Collection[str],
    *,
    observed: bool,
) -> Answers:
    """Subtract some levels of the last key from others, at each combination of the other keys."""
    *others, key = scenarios.values
    levels = scenarios.values[key].tolist()
    columns = scenarios.columns()
    if len(levels) < 2 and key in at:
        raise HadframeError(f"at gives {key} one value, and a difference needs two. Give a list.")
    rows, empty = averages.rows(scenarios, observed=observed, moving=key)
    starts = np.arange(0, len(scenarios), len(levels))[:, None]
    plus, minus = (starts + later).ravel(), (starts + earlier).ravel()
    names = [f"{levels[b]} - {levels[a]}" for a, b in zip(earlier, later, strict=True)]
    described = {"contrast": pd.Index(names * len(starts), dtype=str)}
    described |= {unclashed(name, described): columns[name][plus] for name in others}
    return Answers(described, rows[plus] - rows[minus], empty[plus] | empty[minus], len(names))


def pairwise(
    analysis: Analysis,
    question: Question,
    weights: object,
    methods: Sequence[Method],
    alpha: float,
    *,
    adjust: str | None = None,
) -> ResultTable:
    """Tabulate each later level of a factor less each earlier one."""
    observed = is_observed(analysis, question, weights)

    def of_design(averages: Averages) -> Answers:
        key = question.factor(averages, question.name)
        scenarios = question.scenarios(averages, key, levels=True, observed=observed)
        count = len(scenarios) * (scenarios.shape[-1] - 1) // 2
        require_memory(
            count * (3.0 * averages.layout.width + 50 * len(methods) * len(analysis.row_keys)),
            f"Comparing {count:,} pairs of levels",
            "State the differences that matter with contrast()",
        )
        earlier, later = np.triu_indices(scenarios.shape[-1], 1)
        return differences(
            averages, scenarios, later, earlier, question.at or (), observed=observed
        )

    return answer(
        analysis,
        question,
        of_design,
        methods,
        alpha,
        of_changes=True,
        observed=observed,
        adjust=adjust,
    )
