"""The comparisons of the marginal means of a factor's levels, or of several factors' cells."""

import itertools
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from hadframe.core.intervals.method import TWO_SIDED, Method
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
from hadframe.results.ratios import DIFFERENCE, name_comparison, read_comparison
from hadframe.utils.limits import require_memory


def _name_cells(scenarios: Scenarios, keys: Sequence[str]) -> list[object]:
    """Name the levels of one key, or the cells of several, as in ``(A, low)``."""
    levels = [scenarios.values[key].tolist() for key in keys]
    if len(keys) == 1:
        return list(levels[0])
    return [f"({', '.join(map(str, cell))})" for cell in itertools.product(*levels)]


def compared(
    averages: Averages,
    scenarios: Scenarios,
    keys: Sequence[str],
    later: Array,
    earlier: Array,
    at: Collection[str],
    *,
    comparison: str,
    observed: bool,
) -> Answers:
    """Compare some cells of the last ``keys`` with others, at each combination of the rest."""
    cells = _name_cells(scenarios, keys)
    if len(cells) < 2 and keys[0] in at:
        raise HadframeError(
            f"at gives {keys[0]} one value, and a {comparison} needs two. Give a list."
        )
    is_difference = comparison == DIFFERENCE
    rows, empty = averages.rows(scenarios, observed=observed, moving=keys if is_difference else ())
    starts = np.arange(0, len(scenarios), len(cells))[:, None]
    plus, minus = (starts + later).ravel(), (starts + earlier).ravel()
    pairs = zip(later, earlier, strict=True)
    names = [name_comparison(comparison, cells[first], cells[second]) for first, second in pairs]
    described = {"contrast": pd.Index(names * len(starts), dtype=str)}
    for name, column in scenarios.columns().items():
        if name not in keys:
            described[unclashed(name, described)] = column[plus]
    is_empty = empty[plus] | empty[minus]
    if is_difference:
        return Answers(described, rows[plus] - rows[minus], is_empty, len(names))
    return Answers(described, rows[plus], is_empty, len(names), rows[minus])


def pairwise(
    analysis: Analysis,
    question: Question,
    weights: object,
    methods: Sequence[Method],
    alpha: float,
    *,
    adjust: str | None = None,
    comparison: str = DIFFERENCE,
    alternative: str = TWO_SIDED,
) -> ResultTable:
    """Compare each later level of a factor, or cell of several, with each earlier one."""
    comparison = read_comparison(analysis, methods, comparison)
    observed = is_observed(analysis, question, weights)

    def of_design(averages: Averages) -> Answers:
        keys = [question.factor(averages, name) for name in question.names]
        if not keys or len(set(keys)) < len(keys):
            raise HadframeError(
                f"Name one factor, or a list of different ones, and not {question.name!r}."
            )
        scenarios = question.scenarios(averages, *keys, levels=True, observed=observed)
        n_cells = len(scenarios.only(keys))
        count = len(scenarios) * (n_cells - 1) // 2
        require_memory(
            count * (3.0 * averages.layout.width + 50 * len(methods) * len(analysis.row_keys)),
            f"Comparing {count:,} pairs of levels",
            "State the differences that matter with contrast()",
        )
        earlier, later = np.triu_indices(n_cells, 1)
        at = question.at or ()
        return compared(
            averages, scenarios, keys, later, earlier, at, comparison=comparison, observed=observed
        )

    return answer(
        analysis,
        question,
        of_design,
        methods,
        alpha,
        observed=observed,
        adjust=adjust,
        comparison=comparison,
        alternative=alternative,
    )
