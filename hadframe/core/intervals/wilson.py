"""Wilson's score interval for any target, joined with t's. See "hadamard-wilson" in methods.md.

In skewed or discrete data the variance moves with the mean. The score test takes the variance at
the value that it tests, so its interval is not symmetric.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hadframe.core.covariance.capabilities import HasVarianceCurve, MovesWithMean
from hadframe.core.covariance.df_rules import CappedDf
from hadframe.core.intervals.estimates import Estimates, JointTest
from hadframe.core.intervals.method import (
    CriticalValueRule,
    Distribution,
    Evidence,
    JointEvidence,
    Method,
)
from hadframe.core.intervals.status import Status
from hadframe.core.intervals.student import symmetric_ends
from hadframe.core.intervals.welch import ratio_test, summed_variance, with_capped_df
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.numerics.distributions import f_p_value, t_critical, t_p_value
from hadframe.core.projection.needs import Need
from hadframe.utils.caching import lazy


def score_ends(variance: Array, slope: Array, curvature: Array, z: Array) -> tuple[Array, Array]:
    """Return the least and the greatest δ with δ² ≤ z² (V + Aδ − Bδ²)."""
    leading = 1 / z**2 + curvature
    # The root on the slope's side has no cancellation, and the roots' product gives the other.
    root = np.hypot(slope, 2 * np.sqrt(leading * variance))
    far = (slope + np.copysign(root, slope)) / (2 * leading)
    near = -ratio(variance, leading * far)
    return np.minimum(far, near), np.maximum(far, near)


def score_statistic(shift: Array, variance_at_null: Array) -> Array:
    """Return |δ| / √V₀. It is infinite where V₀ ≤ 0, unless δ is zero."""
    root = np.sqrt(np.maximum(variance_at_null, 0.0))
    return np.where((root == 0) & (shift != 0), np.inf, ratio(np.abs(shift), root))


@dataclass(frozen=True, kw_only=True)
class WilsonEstimates(Estimates):
    """Results with all that their ends take at another critical value.

    Attributes
    ----------
    centre
        The estimate, or the null value where only rounding parts them.
    length, unit_variance, slope, curvature
        Each target's length; and its V, A and B at unit length, NaN where it has no interval.
    score
        The score test's statistic, with the sign of the estimate less the null value.
    floor, ceiling
        What the ends are cut to.
    """

    centre: Array
    length: Array
    unit_variance: Array
    slope: Array
    curvature: Array
    score: Array
    floor: Array
    ceiling: Array

    @lazy
    def p_value(self) -> Array:
        """The larger of the two tests'. Where V is zero, there is only the score test."""
        of_score = t_p_value(self.score, np.full(self.score.shape, np.inf))
        return np.asarray(np.fmax(t_p_value(self.statistic, self.df), of_score))

    def times_signs(self, signs: Array) -> Self:
        return replace(super().times_signs(signs), score=self.score * signs)

    def ends(self, of_t: Array, of_normal: Array) -> tuple[Array, Array]:
        """Return the hull of the two intervals, at these critical values."""
        t_low, t_high = symmetric_ends(self.estimate, self.std_error, of_t)
        below, above = score_ends(self.unit_variance, self.slope, self.curvature, of_normal)
        low = np.fmin(t_low, self.centre + below * self.length)
        high = np.fmax(t_high, self.centre + above * self.length)
        return np.clip(low, self.floor, self.ceiling), np.clip(high, self.floor, self.ceiling)


def _range(evidence: Evidence) -> tuple[Array, Array]:
    """Return a and b for the means of a two-valued outcome that lie between them; or else ∓∞."""
    low, high = evidence.fit.two_values.T[:, :, None]
    estimate, rounding = evidence.estimate, evidence.rounding
    is_cut = evidence.are_means & (estimate >= low - rounding) & (estimate <= high + rounding)
    return np.where(is_cut, low, -np.inf), np.where(is_cut, high, np.inf)


@dataclass(frozen=True)
class Wilson(CriticalValueRule):
    """The hull of the score interval and Student's. Its estimator must be a ``Larger``."""

    df: CappedDf

    @property
    def needs(self) -> Need:
        return self.df.needs | Need.LEVERAGES

    def estimates(self, evidence: Evidence, method: Method, alpha: float) -> Estimates:
        errors = evidence.standard_errors(method)
        targets = HasVarianceCurve.of(evidence.targets)
        sampling = evidence.settings.has_sampling_weights
        slope, curvature = targets.variance_curve(evidence.fit, sampling=sampling)

        # A group with no events has V = 0, and still has an interval on the side that is open.
        has_no_noise = (errors.status == Status.ZERO_VARIANCE) & (errors.own.variance == 0)
        at_extreme = np.zeros_like(has_no_noise)
        if has_no_noise.any():
            at_extreme = targets.inward_signs(evidence.fit, has_no_noise.any(axis=0)) * slope > 0
            at_extreme &= has_no_noise
        has_interval = errors.own.where | at_extreme
        variance = np.where(has_interval, errors.own.variance, np.nan)

        floor, ceiling = _range(evidence)
        estimate = evidence.estimate
        for end in (floor, ceiling):
            estimate = np.where(np.abs(estimate - end) <= evidence.rounding, end, estimate)
        is_null = np.abs(estimate - evidence.null) <= evidence.rounding
        centre = np.where(at_extreme & is_null, evidence.null, estimate)
        length = np.broadcast_to(evidence.targets.length, estimate.shape)
        shift = ratio(evidence.null - centre, length)
        score = score_statistic(shift, variance + shift * (slope - curvature * shift))

        columns = errors.columns()
        columns["estimate"] = estimate
        columns["status"] = np.where(at_extreme, np.int8(Status.OK), errors.status)
        without_ends = WilsonEstimates(
            **columns,
            conf_low=estimate,
            conf_high=estimate,
            centre=centre,
            length=length,
            unit_variance=variance,
            slope=slope,
            curvature=curvature,
            score=np.where(has_interval, np.copysign(score, -shift), np.nan),
            floor=floor,
            ceiling=ceiling,
        )
        of_t = errors.where_used(lambda usage: t_critical(usage.df, alpha))
        low, high = without_ends.ends(of_t, t_critical(np.array([np.inf]), alpha))
        return replace(without_ends, conf_low=low, conf_high=high)

    def adjusted_p_value(self, results: Estimates, largest: Distribution) -> Array:
        """Apply the adjustment to both parts: with the df, and with infinitely many."""
        assert isinstance(results, WilsonEstimates)
        of_score = largest.p_value(results.score, np.full(results.score.shape, np.inf))
        return np.asarray(np.fmax(largest.p_value(results.statistic, results.df), of_score))

    def adjusted_ends(
        self, results: Estimates, largest: Distribution, alpha: float
    ) -> tuple[Array, Array]:
        assert isinstance(results, WilsonEstimates)
        of_normal = largest.critical(np.array([np.inf]), alpha)
        return results.ends(largest.critical(results.df, alpha), of_normal)

    def joint_test(self, hypothesis: JointEvidence, method: Method) -> JointTest:
        """Take the larger p-value of the ratio test, with f₂ capped, and of the score test."""
        test = ratio_test(hypothesis, method, self.df.design)
        if np.isnan(test.statistic).all():
            return test
        evidence = hypothesis.evidence
        targets = MovesWithMean.of(evidence.targets)
        test = with_capped_df(test, targets.design_df_of_trace())

        difference = hypothesis.difference
        sampling = evidence.settings.has_sampling_weights
        change = targets.change_in_trace(evidence.fit, -difference, sampling=sampling)
        distance = np.sqrt(dots(difference, difference))
        score = score_statistic(distance, summed_variance(evidence, method) + change)
        of_score = f_p_value(score**2, test.df_num, np.full(len(score), np.inf))
        return replace(test, p_value=np.maximum(test.p_value, of_score))
