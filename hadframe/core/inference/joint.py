"""Tests of several constraints at once. See "Joint tests" in docs/methods.md."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hadframe.core.covariance.derived import Larger
from hadframe.core.covariance.df_rules import DesignDf
from hadframe.core.inference.estimation import Estimation, Inference
from hadframe.core.intervals.estimates import JointTest
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.numerics.distributions import f_p_value
from hadframe.utils.caching import Memo


class _Axes(NamedTuple):
    """The principal axes of each outcome's covariance V of the q constraints.

    Attributes
    ----------
    missing : (m,)
        Whether V does not exist.
    variances, vectors : (m, q), (m, q, q)
        Its eigenvalues, in rising order, and its eigenvectors as columns.
    distances : (m, q)
        The estimates less their null values, along those axes.
    """

    missing: Array
    variances: Array
    vectors: Array
    distances: Array


class Hypothesis:
    """q orthonormal constraints, as ``inference`` estimates them for m outcomes or designs.

    Attributes
    ----------
    difference : (m, q)
        The estimates less their null values.
    """

    def __init__(self, inference: Estimation, null: Array | float) -> None:
        self.evidence = inference
        self.difference = self.evidence.estimate - null
        self._memo = Memo()

    def blank(self, status: Status) -> JointTest:
        """Return a test that could not be made."""
        return JointTest.blank(len(self.difference), status)

    def test(self, method: Method) -> JointTest:
        """Test the constraints, with the fallback standing in as it does for one coefficient."""
        test = self._own_test(method)
        fallback = self.evidence.settings.fallback_for(method)
        failed = np.isin(test.status, (Status.NEGATIVE, Status.NOT_IDENTIFIED))
        few_df = np.zeros_like(failed)
        if method.interval.df.is_for_each_target and len(self.evidence.targets) > 1:
            few_df = test.df_denom < tolerances.COLLAPSED_DF
        if fallback is not None and (failed | few_df).any():
            other = self._own_test(fallback)
            collapsed = few_df & (test.df_denom < other.df_denom / 2) & (other.df_denom > 0)
            test = test.taking(other, failed | collapsed)
            test.status[collapsed] = Status.LOW_DF
        return replace(test, df_denom=np.where(test.df_denom > 0, test.df_denom, np.nan))

    def _own_test(self, method: Method) -> JointTest:
        return self._memo(method, lambda: method.interval.joint_test(self, method))

    def wald_test(self, method: Method, df: DesignDf) -> JointTest:
        """Refer W / q to F, as a rule for degrees of freedom says."""
        targets = self.evidence.targets
        count = len(targets)
        test = self.blank(Status.OK)
        test.df_num[:] = count
        if not method.pools_residuals and count > targets.noise.most_constraints(method.estimator):
            test.status[:] = (
                Status.LEVERAGE_ONE if targets.has_leverage_one.any() else Status.LOW_DF
            )
            return test
        wald, test.status[:] = self._wald(method)
        usable = ~np.isnan(wald)
        if method.at_leverage_one != "unaffected" and targets.has_leverage_one.any():
            test.status[:] = Status.LEVERAGE_ONE
            if method.at_leverage_one != "customary":
                return test
        if not usable.any():
            return test

        reference = df.joint(targets)
        test.statistic[:] = wald / count * reference.scale
        np.copyto(test.df_denom, reference.df_denom, where=usable)
        test.p_value[usable] = f_p_value(test.statistic[usable], count, test.df_denom[usable])
        test.status[test.df_denom < 1 - tolerances.ONE_DF] = Status.LOW_DF
        return test

    def _wald(self, method: Method) -> tuple[Array, Array]:
        """Return each outcome's W = d'V⁻¹d, NaN where there is none, and its status."""
        estimator = method.estimator
        if isinstance(estimator, Larger):  # the larger variance gives the smaller statistic
            other, other_status = self._wald(replace(method, estimator=estimator.other))
            wald, status = self._wald(replace(method, estimator=estimator.steady))
            steady_alone = (status == Status.OK) & (other_status == Status.NOT_IDENTIFIED)
            status[steady_alone] = Status.NOT_IDENTIFIED
            return np.where(other < wald, other, wald), status
        axes = self._axes(method)
        status = self._classify(method, axes)
        usable = status == Status.OK
        wald = np.where(usable, ratio(axes.distances**2, axes.variances).sum(axis=1), np.nan)
        if not method.resamples:
            plain = self._plain_variances(method)
            graded = plain[:, -1] > tolerances.GRADED * plain[:, 0]
            for outcome in np.flatnonzero(usable & graded):
                wald[outcome] = self._graded_wald(method, int(outcome))
            status[usable & np.isnan(wald)] = Status.NEGATIVE
        return wald, status

    def _axes(self, method: Method) -> _Axes:
        def decompose() -> _Axes:
            matrix = self.evidence.matrix(method, joint=True)
            missing = np.asarray(np.isnan(matrix).any(axis=(1, 2)))
            variances, vectors = np.linalg.eigh(np.where(missing[:, None, None], 0.0, matrix))
            distances = np.einsum("mq,mqr->mr", self.difference, vectors)
            return _Axes(missing, variances, vectors, distances)

        return self._memo(method.estimator.name, decompose)

    def _plain_variances(self, method: Method) -> Array:
        """Return the eigenvalues of the uncorrected sandwich covariance, in rising order."""
        plain = self.evidence.targets.noise.plain
        return self._axes(replace(method, estimator=plain, at_leverage_one="customary")).variances

    def _classify(self, method: Method, axes: _Axes) -> Array:
        """Return each outcome's status, from the least eigenvalue of its covariance."""
        plain = self._plain_variances(method)
        sizes = np.abs(axes.variances)
        rounding = tolerances.EIGENVALUE_ROUNDING * sizes.shape[1]
        least_plain = np.where(plain[:, 0] > rounding * plain[:, -1], plain[:, 0], 0.0)
        floor = tolerances.ZERO_VARIANCE * least_plain + rounding * sizes.max(axis=1)
        status = np.where(axes.variances[:, 0] <= floor, Status.NEGATIVE, Status.OK)
        status[axes.missing] = Status.RANK_LOST if method.resamples else Status.NOT_IDENTIFIED
        zero = self.evidence.fit.is_zero(least_plain, sizes.min(axis=1))
        status[zero] = Status.ZERO_VARIANCE
        return status

    def _graded_wald(self, method: Method, outcome: int) -> float:
        """Return one outcome's W, where its variances differ by orders of magnitude.

        Along the eigenvectors of the covariance, the quiet combinations are targets of their own,
        so each gets a variance that is accurate beside its own size.
        """
        inference = self.evidence
        assert isinstance(inference, Inference), "Such a design is tested alone."
        axes = self._axes(method)
        rotated = inference.targets.unit.combine(axes.vectors[outcome].T)
        alone = Inference(
            inference.regression.select(np.array([outcome])),
            inference.targets.noise.covariance(rotated),
            inference.settings,
        )
        (matrix,) = alone.matrix(method, joint=True)
        scale = ratio(1.0, np.sqrt(np.abs(np.diag(matrix))))
        correlation = np.nan_to_num(matrix * scale * scale[:, None])
        values, vectors = np.linalg.eigh(correlation)
        if values[0] <= tolerances.ZERO_VARIANCE:
            return np.nan
        return float((((axes.distances[outcome] * scale) @ vectors) ** 2 / values).sum())
