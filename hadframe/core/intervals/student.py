"""Intervals of the form estimate ± t × error."""

from dataclasses import dataclass

import numpy as np

from hadframe.core.covariance.df_rules import DesignDf
from hadframe.core.intervals.estimates import Estimates, JointTest
from hadframe.core.intervals.method import (
    CriticalValueRule,
    Distribution,
    Evidence,
    JointEvidence,
    Method,
)
from hadframe.core.numerics.arrays import Array
from hadframe.core.numerics.distributions import t_critical, t_p_value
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
