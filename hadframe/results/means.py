"""The marginal mean of each level of a factor."""

from collections.abc import Sequence

from hadframe.core.intervals.method import Method
from hadframe.design.averages import Averages
from hadframe.errors import HadframeError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.arguments import read_choice
from hadframe.fitting.tables import ResultTable
from hadframe.results.average_tables import Answers, answer
from hadframe.results.questions import Question


def is_observed(analysis: Analysis, question: Question, weights: object) -> bool:
    """Read the argument ``weights``. By default, a mean is over the rows if some are chosen."""
    choice = question.row_choice(analysis)
    if weights is None:
        return not choice.is_trivial
    observed = read_choice("weights", weights, ("equal", "observed")) == "observed"
    if choice.outside and not observed:
        raise HadframeError(
            f"{choice.outside[0]} is not among the predictors, so it can only split the rows to "
            "average over. Use weights='observed'."
        )
    return observed


def means(
    analysis: Analysis,
    question: Question,
    weights: object,
    methods: Sequence[Method],
    alpha: float,
    *,
    adjust: str | None = None,
) -> ResultTable:
    """Tabulate the means. The factor's column comes first, and its levels run fastest."""
    observed = is_observed(analysis, question, weights)

    def of_design(averages: Averages) -> Answers:
        key = question.factor(averages, question.name)
        scenarios = question.scenarios(averages, key, levels=True, observed=observed)
        columns = scenarios.columns()
        return Answers({key: columns[key]} | columns, *averages.rows(scenarios, observed=observed))

    return answer(analysis, question, of_design, methods, alpha, observed=observed, adjust=adjust)
