"""What is said of a fit whose noise may be correlated along time."""

import numpy as np

from hadframe.core.intervals.status import Status
from hadframe.core.noise.serial.estimators import AR1
from hadframe.display.text.report import shorten, span
from hadframe.display.wording.base import STATUS_WORDS, StatusWords, Wording
from hadframe.results.glance import counts

_SERIAL_WORDS = {
    Status.LOW_DF: StatusWords(
        "the series is too short, so the data cannot bound the estimate or there is no test",
        "Test fewer constraints at once, or add periods",
    ),
    Status.NOT_IDENTIFIED: StatusWords(
        "the predictors absorb too much of the noise to show how it is correlated",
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
        if not self.analysis.is_lazy:
            periods = [counts(design)["n_periods"] for design in self.analysis.loose_designs]
            name = f"the {span(periods)} periods of {name}"
        if self.analysis.request.methods[0].estimator is not AR1:
            return f"allow serial correlation along {name}"
        return (
            f"assume AR(1) noise of constant variance along {name}{self._with_rho()}. If the noise "
            "may also have slower swings, 'ewc' is safer"
        )

    def _with_rho(self) -> str:
        """Give the fitted correlation, or its median over several fits."""
        of_batches = [
            design.noise.fitted_parameters(inference.regression, AR1)["rho"]
            for design in self.analysis.loose_designs
            for _, inference in design.batches
        ]
        rho = np.concatenate([np.empty(0), *of_batches])
        rho = rho[np.isfinite(rho)]
        if not len(rho):
            return ""
        return f", with {'a median ' if len(rho) > 1 else ''}rho of {np.median(rho):.2f}"
