"""The marginal mean of each level of a factor."""

from collections.abc import Sequence

from hadframe.core.inference.family import Method
from hadframe.design.averages import Averages
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.arguments import read_choice
from hadframe.fitting.tables import ResultTable
from hadframe.results.questions import Answers, Question, answer


def is_observed(weights: object) -> bool:
    """Check the argument ``weights`` of a mean."""
    return read_choice("weights", weights, ("equal", "observed")) == "observed"


def means(
    analysis: Analysis, question: Question, weights: object, methods: Sequence[Method], alpha: float
) -> ResultTable:
    """Tabulate the means. The factor's column comes first, and its levels run fastest."""
    observed = is_observed(weights)

    def of_design(averages: Averages) -> Answers:
        key = question.factor(averages, question.name)
        scenarios = question.scenarios(averages, key, levels=True, observed=observed)
        columns = scenarios.columns()
        return Answers({key: columns[key]} | columns, *averages.rows(scenarios, observed=observed))

    return answer(
        analysis, question, of_design, methods, alpha, of_changes=False, observed=observed
    )
