"""The interval rule that inverts a test of the instrumented coefficient."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from hadframe.core.covariance.protocol import Estimator
from hadframe.core.instruments.inversion import Inversion
from hadframe.core.instruments.stages import TwoStageFit
from hadframe.core.intervals.estimates import Estimates, JointTest, TestedEstimates
from hadframe.core.intervals.method import Evidence, IntervalRule, JointEvidence, Method, Settings
from hadframe.errors import UnsupportedError


@dataclass(frozen=True)
class Inverted(IntervalRule):
    """The interval is the hull of the values that a test does not reject.

    It answers for the instrumented coefficient. The others get the results of the fit's first
    method that serves any target. ``df`` says what the test needs of the first stage's design.

    Attributes
    ----------
    invert
        Makes the test of one outcome.
    wald
        The method that gives the standard error, if the test has none; and that serves the other
        coefficients, if no method of the fit does.
    """

    invert: Callable[[TwoStageFit, int, Settings], Inversion]
    wald: Method

    serves_any_target = False

    def estimators(self, method: Method) -> list[Estimator]:
        return []

    def inversions(self, evidence: Evidence, method: Method) -> list[Inversion]:
        """Return the test of each outcome."""
        fit = _two_stages(evidence)
        count = len(fit.stages.instrumented)
        if count > 1:
            raise UnsupportedError(
                f"{method.name} is for one instrumented column, and this model has {count}. Use "
                f"methods={self.wald.name!r}, and see tests() for the strength of the instruments."
            )
        return fit.memo(
            method, lambda: [self.invert(fit, one, evidence.settings) for one in range(len(fit))]
        )

    def estimates(self, evidence: Evidence, method: Method, alpha: float) -> Estimates:
        general = (one for one in evidence.settings.methods if one.interval.serves_any_target)
        (of_others,) = evidence.results([next(general, self.wald)], alpha)
        columns = {one.name: getattr(of_others, one.name) for one in fields(TestedEstimates)}
        inversions = self.inversions(evidence, method)
        (place,) = _two_stages(evidence).stages.instrumented
        rows = [_row(inversion, alpha) for inversion in inversions]
        for name in rows[0]:
            columns[name] = columns[name].copy()
            columns[name][:, place] = [row[name] for row in rows]
        if inversions[0].std_error is None:
            (wald,) = evidence.results([self.wald], alpha)
            columns["std_error"][:, place] = wald.std_error[:, place]
            columns["variance"][:, place] = wald.std_error[:, place] ** 2
        return TestedEstimates(**columns)

    def joint_test(self, hypothesis: JointEvidence, method: Method) -> JointTest:
        raise self.refusal(method, "a joint test")

    def refusal(self, method: Method, what: str) -> UnsupportedError:
        return UnsupportedError(
            f"{method.name} tests only the instrumented coefficient, so it cannot serve {what}. "
            f"See confidence_set() for the values that it allows, or use {self.wald.name!r}."
        )


def inversions_of(evidence: Evidence, method: Method) -> list[Inversion]:
    """Return each outcome's test, under a method that inverts one."""
    assert isinstance(method.interval, Inverted)
    return method.interval.inversions(evidence, method)


def _two_stages(evidence: Evidence) -> TwoStageFit:
    assert isinstance(evidence.fit, TwoStageFit)
    return evidence.fit


def _row(inversion: Inversion, alpha: float) -> dict[str, Any]:
    """Return one outcome's results, by the names of the fields of ``Estimates``."""
    row = dict.fromkeys(["statistic", "df", "p_value", "conf_low", "conf_high"], np.nan)
    pieces = inversion.pieces(alpha) if inversion.has_test else []
    if inversion.has_test:
        at_zero = inversion.test(np.zeros(1))
        row["statistic"] = at_zero.statistic[0]
        row["df"] = at_zero.df[0]
        row["p_value"] = at_zero.p_value[0]
    if pieces:
        row["conf_low"] = pieces[0].low
        row["conf_high"] = pieces[-1].high
    std_error = np.nan if inversion.std_error is None else inversion.std_error
    return row | {
        "estimate": inversion.estimate,
        "std_error": std_error,
        "variance": std_error**2,
        "status": inversion.status_of(pieces),
    }
