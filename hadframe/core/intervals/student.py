"""Intervals of the form estimate ± t × error."""

from dataclasses import dataclass, replace

import numpy as np

from hadframe.core.covariance.df_rules import DesignDf, FittedDf, Fixed
from hadframe.core.intervals.estimates import Estimates, JointTest
from hadframe.core.intervals.method import (
    CriticalValueRule,
    Distribution,
    Evidence,
    JointEvidence,
    Method,
)
from hadframe.core.numerics.arrays import Array
from hadframe.core.numerics.distributions import f_p_value, t_critical, t_p_value
from hadframe.utils.caching import lazy


class TEstimates(Estimates):
    """Results whose statistics follow Student's t."""

    @lazy
    def p_value(self) -> Array:
        """Worked out on demand: simulations and predictions have no use for it."""
        return t_p_value(self.statistic, self.df)


def symmetric_ends(estimate: Array, std_error: Array, critical: Array) -> tuple[Array, Array]:
    """Return estimate ± critical × error. With far under one df, that overflows to infinity."""
    with np.errstate(over="ignore", invalid="ignore"):
        half_width = critical * std_error
    return estimate - half_width, estimate + half_width


class SymmetricRule(CriticalValueRule):
    """Refers each statistic to Student's t, with the rule's degrees of freedom."""

    def estimates(self, evidence: Evidence, method: Method, alpha: float) -> Estimates:
        errors = evidence.standard_errors(method)
        critical = errors.where_used(lambda usage: t_critical(usage.df, alpha))
        low, high = symmetric_ends(errors.estimate, errors.std_error, critical)
        return TEstimates(**errors.columns(), conf_low=low, conf_high=high)

    def adjusted_p_value(self, results: Estimates, largest: Distribution) -> Array:
        return largest.p_value(results.statistic, results.df)

    def adjusted_ends(
        self, results: Estimates, largest: Distribution, alpha: float
    ) -> tuple[Array, Array]:
        critical = largest.critical(results.df, alpha)
        return symmetric_ends(results.estimate, results.std_error, critical)


@dataclass(frozen=True)
class StudentT(SymmetricRule):
    """Student's t with df that the design decides, and the Wald test for several constraints."""

    df: DesignDf

    def joint_test(self, hypothesis: JointEvidence, method: Method) -> JointTest:
        return hypothesis.wald_test(method, self.df)


@dataclass(frozen=True)
class FittedT(SymmetricRule):
    """Student's t under a fitted model of the noise. A Wald test takes its least favourable df."""

    df: FittedDf

    def joint_test(self, hypothesis: JointEvidence, method: Method) -> JointTest:
        evidence = hypothesis.evidence
        test = hypothesis.wald_test(method, Fixed(lambda noise: noise.df_resid))
        if np.isnan(test.statistic).all():
            return test
        df_denom = np.minimum(test.df_denom, self.df.least(evidence.targets, evidence.fit))
        p_value = f_p_value(test.statistic, test.df_num, df_denom)
        return replace(test, df_denom=df_denom, p_value=p_value)
