"""The one path from any targets and any method to results."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from hadframe.core.covariance.bootstrap import Resampling
from hadframe.core.covariance.outcomes import Outcomes
from hadframe.core.covariance.protocol import Covariance, Estimator, Variances
from hadframe.core.intervals.estimates import Estimates, StandardErrors, Usage
from hadframe.core.intervals.method import Method, Settings
from hadframe.core.intervals.status import Status
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.regression.least_squares import Regression
from hadframe.utils.limits import require_memory


class Estimation:
    """The estimates of q targets for m outcomes, from which each interval rule works.

    Attributes
    ----------
    estimate : (m, q)
        NaN where the target is aliased.
    are_means
        Whether the targets are means of the outcome, and so lie within its range.
    """

    def __init__(
        self,
        fit: Outcomes,
        targets: Variances,
        settings: Settings,
        null: Array | float = 0.0,
        *,
        are_means: bool = False,
    ) -> None:
        self.are_means = are_means
        self.targets = targets
        self.settings = settings
        self.estimate = targets.estimates(fit)
        self.estimate[:, targets.aliased] = np.nan
        self.fit = fit
        self.null = null
        self._parts: dict[str, Array] = {}
        self._results: dict[Method, Estimates] = {}

    @property
    def rounding(self) -> Array:
        """(m, q): the most that rounding could have added to each estimate."""
        return np.asarray(self.fit.rounding_length[:, None] * self.targets.length)

    def _prepare(self, estimators: Iterable[Estimator]) -> None:
        """Evaluate together all that these estimators need, so that they share their passes."""
        parts = (part for estimator in estimators for part in estimator.parts)
        new = {part.name: part for part in parts if part.name not in self._parts}
        if new:
            values = self.targets.variances(self.fit, list(new.values()))
            self._parts.update(zip(new, values, strict=True))

    def variance(self, estimator: Estimator) -> Array:
        """Return the raw variances of the unit targets, (m, q)."""
        self._prepare([estimator])
        return estimator.variance(self.targets, self.fit, self._parts)

    def is_zero(self, variance: Array) -> Array:
        """Say where a variance, and the residuals that it rests on, are zero to rounding."""
        return self.fit.is_zero(self.variance(self.targets.noise.plain).T, variance.T).T

    def results(self, methods: Sequence[Method], alpha: float) -> list[Estimates]:
        """Return each method's results. Those at the fit's own level are kept."""
        known = self._results if alpha == self.settings.alpha else {}
        new = [method for method in methods if method not in known]
        estimators = [one for method in new for one in method.interval.estimators(method)]
        # The fallback shares the passes over the rows, unless there is a target for each row.
        if np.all(len(self.targets) < self.targets.noise.nobs):
            fallbacks = filter(None, map(self.settings.fallback_for, new))
            estimators += [fallback.estimator for fallback in fallbacks]
        for method in new:
            method.interval.df.announce(self.targets)
        self._prepare([*estimators, self.targets.noise.plain])
        for method in new:
            known[method] = method.interval.estimates(self, method, alpha)
        return [known[method] for method in methods]

    def standard_errors(self, method: Method, variance: Array | None = None) -> StandardErrors:
        """Judge a method's variances, or the (m, q) ones given, and bring in its fallback."""
        targets = self.targets
        if variance is None:
            variance = self.variance(method.estimator)
        variance = np.where(method.undefined(targets), np.nan, variance)
        zero = self.is_zero(variance)
        status = self._classify(method, variance, zero)
        variance[zero & ~np.isnan(variance)] = 0.0

        usable = (status == Status.OK) | ((status == Status.NOT_IDENTIFIED) & ~np.isnan(variance))
        if method.at_leverage_one == "customary":
            usable |= (status == Status.LEVERAGE_ONE) & ~zero & (variance >= 0)
        fallback = self._fallback(method, status)
        own = Usage(usable, variance, method.interval.df.of(targets, self.fit, usable))
        return StandardErrors(self.estimate, self.null, targets.length, status, own, fallback)

    def _classify(self, method: Method, variance: Array, zero: Array) -> Array:
        """Return the (m, q) statuses. Where several apply, the last one set here is reported."""
        targets = self.targets
        applies = {}
        if method.may_be_negative:
            rounding = tolerances.ZERO_VARIANCE * self.variance(targets.noise.plain)
            applies[Status.NEGATIVE] = variance <= rounding
        applies[Status.NOT_IDENTIFIED] = method.estimator.flagged(targets)
        if method.resamples:
            applies[Status.RANK_LOST] = np.isnan(variance)
        applies[Status.ZERO_VARIANCE] = zero
        if method.at_leverage_one != "unaffected":
            applies[Status.LEVERAGE_ONE] = targets.has_leverage_one
        applies[Status.ALIASED] = targets.aliased
        applies[Status.SEPARATED] = targets.separated
        status = np.zeros(variance.shape, np.int8)
        for kind, where in applies.items():
            np.copyto(status, np.int8(kind), where=where)
        return status

    def _fallback(self, method: Method, status: Array) -> Usage | None:
        """Return where the fallback stands in, if it does anywhere."""
        other = self.settings.fallback_for(method)
        failed = (status == Status.NEGATIVE) | (status == Status.NOT_IDENTIFIED)
        if other is None or not failed.any():
            return None
        df = other.interval.df.of(self.targets, self.fit, failed)
        return Usage(failed, self.variance(other.estimator), df)

    def _raw_matrix(self, method: Method, *, joint: bool) -> Array:
        """Return the covariance as the estimator gives it."""
        return method.estimator.matrix(self.targets, self.fit, joint=joint)

    def matrix(self, method: Method, *, joint: bool = False) -> Array:
        """Return the raw covariance of the unit targets, (m, q, q); NaN where it does not exist."""
        targets = self.targets
        require_memory(
            (len(self.estimate) + 3.0) * len(targets) ** 2,
            f"The covariance of {len(targets):,} estimates",
            "Use contrast() for the combinations that matter",
        )
        matrix = self._raw_matrix(method, joint=joint)
        undefined = targets.aliased | targets.aliased[:, None]
        if method.at_leverage_one == "undefined":
            undefined |= targets.has_leverage_one & targets.has_leverage_one[:, None]
        zero = self.is_zero(np.diagonal(matrix, axis1=1, axis2=2))
        matrix = (matrix + matrix.swapaxes(1, 2)) / 2
        matrix[zero[:, :, None] & zero[:, None, :] & ~np.isnan(matrix)] = 0.0
        matrix[:, undefined] = np.nan
        return np.asarray(matrix)


class Inference(Estimation):
    """The same on one design, which also has the covariance of a bootstrap, and other targets."""

    targets: Covariance

    def __init__(
        self,
        regression: Regression,
        targets: Covariance,
        settings: Settings,
        null: Array | float = 0.0,
        *,
        are_means: bool = False,
    ) -> None:
        super().__init__(regression, targets, settings, null, are_means=are_means)
        self.regression = regression

    def about(
        self, targets: Covariance, null: Array | float = 0.0, *, are_means: bool = False
    ) -> Inference:
        """Turn to other targets, for the same outcomes.

        Where some coefficients are separated, that is why any of these have no estimate.
        """
        if self.targets.separated.any():
            targets.separated = targets.aliased
        return Inference(self.regression, targets, self.settings, null, are_means=are_means)

    def _raw_matrix(self, method: Method, *, joint: bool) -> Array:
        if not isinstance(method.estimator, Resampling):
            return super()._raw_matrix(method, joint=joint)
        return method.estimator.drawn_matrix(
            self.targets, self.regression, self.settings.n_boot, self.settings.seed
        )
