"""The average slope of a number, or the average difference of each level from the reference."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from hadframe.core.intervals.method import TWO_SIDED, Method
from hadframe.design.averages import Averages
from hadframe.design.keys import unclashed
from hadframe.design.row_sums import Slope
from hadframe.errors import UnsupportedError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.tables import ResultTable
from hadframe.results.average_tables import Answers, AverageTargets, answer
from hadframe.results.pairwise import compared
from hadframe.results.questions import Question
from hadframe.results.ratios import DIFFERENCE, read_comparison


def _slope(averages: Averages, question: Question, key: str) -> Answers:
    fitted = averages.layout.learnt.variables[key]
    if fitted.kind == "time" or fitted.values.ndim > 1:
        raise UnsupportedError(
            f"{key} is not a single number, so it has no slope. Make a numeric column of it, or "
            f"compare means({key!r}, at=...)."
        )
    for factor in averages.layout.levels:
        if averages.involves(factor, key):
            raise UnsupportedError(
                f"The fit jumps with {key}, through {factor.name}, so it has no average slope. "
                f"Compare means({key!r}, at=...) instead."
            )
    scenarios = question.scenarios(averages, key, levels=False, observed=True)
    facts = averages.facts(key)
    slope = Slope(key, facts.low, facts.high, np.sqrt(facts.squares / facts.count) or 1.0)
    columns = {"contrast": pd.Index(["slope"] * len(scenarios))}
    columns |= {unclashed(name, columns): one for name, one in scenarios.columns().items()}
    return Answers(columns, *averages.rows(scenarios, observed=True, moving=[key], slope=slope))


def _reference(averages: Averages, key: str, levels: pd.Index) -> int:
    """Return the place of the base level that the formula names, or else of the first."""
    for coding in averages.layout.level_codings:
        base = getattr(coding.contrasts, "base", None)
        if averages.expressions[coding.factor].core == key and base in levels.tolist():
            return int(levels.tolist().index(base))
    return 0


def _of_design(question: Question, comparison: str, averages: Averages) -> Answers:
    key = question.key(averages, question.name)
    alone = [one for one in averages.expressions.values() if key in one.variables]
    key = question.factor(averages, key) if len(alone) == 1 else key
    if averages.levels(key) is None:
        if comparison != DIFFERENCE:
            raise UnsupportedError(
                f"{key} is a number, so its effect is a slope, and has no two means to divide. "
                f"Choose two values, as in pairwise({key!r}, at={{{key!r}: [0, 1]}}, "
                f"comparison={comparison!r})."
            )
        found = _slope(averages, question, key)
    else:
        scenarios = question.scenarios(averages, key, levels=True, observed=True)
        base = _reference(averages, key, scenarios.values[key])
        others = np.delete(np.arange(scenarios.shape[-1]), base)
        found = compared(
            averages,
            scenarios,
            [key],
            others,
            np.full(len(others), base),
            question.at or (),
            comparison=comparison,
            observed=True,
        )
    columns = {"variable": pd.Index([key] * len(found.empty), dtype=str)}
    columns |= {unclashed(name, columns): one for name, one in found.columns.items()}
    return found._replace(columns=columns, family=None)


def effect_targets(analysis: Analysis, question: Question) -> AverageTargets:
    """Return the targets that ``effects`` estimates."""
    of_design = partial(_of_design, question, DIFFERENCE)
    return AverageTargets(analysis, question, of_design, of_changes=True, observed=True)


def effects(
    analysis: Analysis,
    question: Question,
    methods: Sequence[Method],
    alpha: float,
    *,
    adjust: str | None = None,
    comparison: str = DIFFERENCE,
    alternative: str = TWO_SIDED,
) -> ResultTable:
    """Tabulate the effects of one variable, averaged over the fitted rows."""
    comparison = read_comparison(analysis, methods, comparison)
    return answer(
        analysis,
        question,
        partial(_of_design, question, comparison),
        methods,
        alpha,
        observed=True,
        adjust=adjust,
        comparison=comparison,
        alternative=alternative,
    )
