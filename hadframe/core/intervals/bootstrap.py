"""Intervals and p-values that come from random draws. See "The bootstraps" in docs/methods.md."""

from dataclasses import dataclass

import numpy as np

from hadframe.core.covariance.bootstrap import Resampling
from hadframe.core.covariance.df_rules import DesignDf
from hadframe.core.covariance.protocol import Covariance
from hadframe.core.intervals.estimates import Estimates, JointTest, TestedEstimates
from hadframe.core.intervals.method import Evidence, IntervalRule, JointEvidence, Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import ratio
from hadframe.core.regression.least_squares import Regression


def _resampled(evidence: Evidence, method: Method) -> tuple[Resampling, Covariance, Regression]:
    """Return what draws the resamples, and the one design that it draws them on."""
    assert isinstance(method.estimator, Resampling)
    assert isinstance(evidence.targets, Covariance)
    assert isinstance(evidence.fit, Regression)
    return method.estimator, evidence.targets, evidence.fit


@dataclass(frozen=True)
class FromDraws(IntervalRule):
    """Takes the ends and the p-values from the draws of the method's estimator."""

    df: DesignDf

    def estimates(self, evidence: Evidence, method: Method, alpha: float) -> Estimates:
        estimator, targets, fit = _resampled(evidence, method)
        settings = evidence.settings
        to_null = ratio(evidence.null - evidence.estimate, targets.length)
        drawn = estimator.summarise(targets, fit, settings.n_boot, settings.seed, alpha, to_null)
        errors = evidence.standard_errors(method, drawn.variance)
        below = np.where(errors.own.where, drawn.below, np.nan)
        above = np.where(errors.own.where, drawn.above, np.nan)
        errors.status[np.isinf(above - below)] = Status.LOW_DF
        return TestedEstimates(
            **errors.columns(),
            conf_low=errors.estimate + below * targets.length,
            conf_high=errors.estimate + above * targets.length,
            p_value=np.where(errors.own.where, drawn.p_value, np.nan),
            lost=int(drawn.lost.max(initial=0)),
        )

    def joint_test(self, hypothesis: JointEvidence, method: Method) -> JointTest:
        """Make the Wald test, with the p-value of the draws if the estimator has one."""
        test = hypothesis.wald_test(method, self.df)
        tested = np.flatnonzero(~np.isnan(test.statistic))
        if not len(tested):
            return test
        estimator, targets, fit = _resampled(hypothesis.evidence, method)
        settings = hypothesis.evidence.settings
        differences = hypothesis.difference[tested]
        drawn = estimator.joint_p_value(
            targets, fit.select(tested), settings.n_boot, settings.seed, differences
        )
        if drawn is not None:
            test.p_value[tested] = drawn
        return test
