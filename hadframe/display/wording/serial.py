"""What is said of a fit whose noise may be correlated along time."""

from hadframe.core.intervals.status import Status
from hadframe.display.text.report import shorten, span
from hadframe.display.wording.base import STATUS_WORDS, StatusWords, Wording
from hadframe.results.glance import counts

_SERIAL_WORDS = {
    Status.LOW_DF: StatusWords(
        "the series is too short, so the data cannot bound the estimate or there is no test",
        "Test fewer constraints at once, or add periods",
    ),
    Status.NOT_IDENTIFIED: StatusWords(
        "the predictors absorb all the slow movements of the noise, so ewc has nothing to go on",
        "Use fewer functions of time, or add periods",
    ),
    Status.LEVERAGE_ONE: StatusWords(
        "the estimate rests on a single period, whose noise the fit absorbs, so no robust error "
        "is valid",
        "Absorb the dummies of periods after the bar",
    ),
}


class SerialWording(Wording):
    """Noise that may be correlated between nearby periods."""

    statuses = STATUS_WORDS | _SERIAL_WORDS
    few_degrees_cause = "The series is short for"
    equal_variance_assumption = "assume independent rows of equal variance, and ignore serial="

    def why_no_influence(self) -> str:
        return (
            "influence() leaves out independent rows or clusters, and with serial= there are none. "
            "To leave out each period, fit with cluster= on the periods. The estimates are equal."
        )

    def assumption(self) -> str:
        name = shorten(self.assumes.serial)
        if self.analysis.is_lazy:
            return f"allow serial correlation along {name}"
        periods = [counts(design)["n_periods"] for design in self.analysis.loose_designs]
        return f"allow serial correlation along the {span(periods)} periods of {name}"
