"""Welch's t for one target, and the ratio test for several. See "hadamard-welch" in methods.md.

The ratio test inverts no covariance, so it answers for any number of constraints.
"""

from dataclasses import dataclass, replace

import numpy as np

from hadframe.core.covariance.capabilities import HasWorkingNoise, KnownMoments
from hadframe.core.covariance.derived import Larger
from hadframe.core.covariance.df_rules import Satterthwaite, WelchDf
from hadframe.core.intervals.estimates import JointTest
from hadframe.core.intervals.method import Evidence, JointEvidence, Method
from hadframe.core.intervals.status import Status
from hadframe.core.intervals.student import SymmetricRule
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.numerics.distributions import f_p_value


@dataclass(frozen=True)
class Welch(SymmetricRule):
    """Student's t with df that the residuals decide. Its estimator must be a ``Larger``."""

    df: WelchDf

    def joint_test(self, hypothesis: JointEvidence, method: Method) -> JointTest:
        return ratio_test(hypothesis, method, self.df.otherwise)


def summed_variance(evidence: Evidence, method: Method) -> Array:
    """Return t, (m,): the larger of the two estimators' traces, where both are identified."""
    estimator = method.estimator
    assert isinstance(estimator, Larger)
    trace = evidence.variance(estimator.steady).sum(axis=1)
    if HasWorkingNoise.of(evidence.targets).trace_is_identified():
        trace = np.maximum(trace, evidence.variance(estimator.other).sum(axis=1))
    return np.asarray(trace)


def ratio_test(
    hypothesis: JointEvidence, method: Method, design_df: Satterthwaite, trace: Array | None = None
) -> JointTest:
    """Test orthonormal targets whose estimates differ from their nulls by d, (m, q).

    F = ‖d‖² / t, where t estimates the trace of their covariance. With Ṽ that covariance
    under the working noise, f₁ = (tr Ṽ)² / tr Ṽ². A ``trace`` that is given stands for t.
    """
    evidence = hypothesis.evidence
    difference = hypothesis.difference
    estimator = method.estimator
    assert isinstance(estimator, Larger)
    targets = evidence.targets
    count = len(difference)
    if targets.has_leverage_one.any():
        return JointTest.blank(count, Status.LEVERAGE_ONE)

    status = np.full(count, Status.OK, np.int8)
    if not HasWorkingNoise.of(targets).trace_is_identified():
        status[:] = Status.NOT_IDENTIFIED
    if trace is None:
        trace = summed_variance(evidence, method)
        no_noise = evidence.is_zero(evidence.variance(estimator.steady)).all(axis=1)
    else:
        no_noise = evidence.is_zero(evidence.variance(estimator)).all(axis=1)
    status[no_noise] = Status.ZERO_VARIANCE

    working = HasWorkingNoise.of(targets).working_joint(evidence.fit)
    working_trace = np.trace(working.covariance, axis1=1, axis2=2)
    shares = ratio(working.covariance, working_trace[:, None, None])
    df_num = ratio(1.0, (shares**2).sum(axis=(1, 2)))
    df_denom = working.df
    if (without_working := (df_denom == 0) & ~no_noise).any():  # then Σ̃ is taken for I
        df_num[without_working] = len(targets)
        df_denom = np.where(
            without_working, KnownMoments.of(targets).joint_df(design_df.estimator), df_denom
        )
    statistic = ratio(dots(difference, difference), trace)
    for values in (statistic, df_num, df_denom):
        values[no_noise] = np.nan
    p_value = f_p_value(statistic, df_num, df_denom)
    return JointTest(statistic, df_num, df_denom, p_value, status, np.zeros(count, bool))


def with_capped_df(test: JointTest, design_df: Array) -> JointTest:
    """Return a ratio test whose f₂ is no greater than the design's."""
    df_denom = np.minimum(test.df_denom, design_df)
    p_value = f_p_value(test.statistic, test.df_num, df_denom)
    return replace(test, df_denom=df_denom, p_value=p_value)
