"""The one path from any targets and any method to results."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hadframe.core.estimators.bootstrap import Resampling
from hadframe.core.estimators.protocol import Covariance, Estimator
from hadframe.core.inference.intervals import Estimates, classify, conclude
from hadframe.core.inference.methods import Method
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.regression import Regression
from hadframe.core.status import Status
from hadframe.limits import require_memory


@dataclass(frozen=True)
class Settings:
    """The user's choices for inference. The seed makes every use of a bootstrap draw the same."""

    alpha: float
    fallback: Method | None
    n_boot: int
    seed: int


class Inference:
    """The estimates of some targets for a batch of outcomes, under any method."""

    def __init__(
        self,
        regression: Regression,
        targets: Covariance,
        settings: Settings,
        null: Array | float = 0.0,
    ) -> None:
        self.regression, self.targets, self.settings, self._null = (
            regression,
            targets,
            settings,
            null,
        )
        self.estimate = targets.unit.evaluate(regression.coordinates) * targets.length
        self.estimate[:, targets.aliased] = np.nan
        self._parts: dict[str, Array] = {}
        self._results: dict[Method, Estimates] = {}

    def about(self, targets: Covariance, null: Array | float = 0.0) -> Inference:
        """Turn to other targets, for the same outcomes."""
        return Inference(self.regression, targets, self.settings, null)

    def _prepare(self, estimators: Iterable[Estimator]) -> None:
        """Evaluate together all that these estimators need, so that they share their passes."""
        new = {
            part.name: part
            for one in estimators
            for part in one.parts
            if part.name not in self._parts
        }
        if new:
            values = self.targets.variances(self.regression, list(new.values()))
            self._parts.update(zip(new, values, strict=True))

    def variance(self, estimator: Estimator) -> Array:
        """Return the raw variances of the unit targets, (m, q)."""
        self._prepare([estimator])
        return estimator.variance(self.targets, self.regression, self._parts)

    def results(self, methods: Sequence[Method], alpha: float) -> list[Estimates]:
        """Return each method's results. Those at the fit's own level are kept."""
        known = self._results if alpha == self.settings.alpha else {}
        new, stand_in = (
            [method for method in methods if method not in known],
            self.settings.fallback,
        )
        # The stand-in shares the passes over the rows, unless there is a target for each row.
        early = np.all(len(self.targets) < self.targets.model.projection.nobs)
        may_fail = any(one.may_be_negative for one in new)
        needed = [*new, *([stand_in] if stand_in and early and may_fail else ())]
        self._prepare([*(method.estimator for method in needed), self.targets.noise.plain])
        known.update((method, self._estimates(method, alpha)) for method in new)
        return [known[method] for method in methods]

    def is_zero(self, variance: Array) -> Array:
        """Say where a variance, and the residuals that it rests on, are zero to rounding."""
        return self.regression.is_zero(self.variance(self.targets.noise.plain).T, variance.T).T

    def _estimates(self, method: Method, alpha: float) -> Estimates:
        targets, settings, estimator, drawn = self.targets, self.settings, method.estimator, None
        if isinstance(estimator, Resampling):
            to_null = ratio(self._null - self.estimate, targets.length)
            drawn = estimator.summarise(
                targets, self.regression, settings.n_boot, settings.seed, alpha, to_null
            )
        variance = self.variance(estimator) if drawn is None else drawn.variance
        variance = np.where(method.undefined(targets), np.nan, variance)
        rounding = tolerances.ZERO_VARIANCE * self.variance(targets.noise.plain)
        zero, nowhere = self.is_zero(variance), np.zeros(len(targets), bool)
        status = classify(
            variance.shape,
            {
                Status.NEGATIVE: variance <= rounding if method.may_be_negative else nowhere,
                Status.NOT_IDENTIFIED: estimator.flagged(targets),
                Status.RANK_LOST: nowhere if drawn is None else np.isnan(variance),
                Status.ZERO_VARIANCE: zero,
                Status.LEVERAGE_ONE: nowhere
                if method.at_leverage_one == "unaffected"
                else targets.exposed,
                Status.ALIASED: targets.aliased,
            },
        )
        variance[zero & ~np.isnan(variance)] = 0.0
        own = (status == Status.OK) | ((status == Status.NOT_IDENTIFIED) & ~np.isnan(variance))
        if method.at_leverage_one == "customary":
            own |= (status == Status.LEVERAGE_ONE) & ~zero & (variance >= 0)
        stand_in, other = None, settings.fallback
        if other is not None and method.may_be_negative:
            failed = (status == Status.NEGATIVE) | (status == Status.NOT_IDENTIFIED)
            if failed.any():
                stand_in = (
                    failed,
                    self.variance(other.estimator),
                    other.degrees(targets, failed.any(axis=0)),
                )
        df = method.degrees(targets, own.any(axis=0))
        found = self.estimate, self._null, targets.length, variance, status
        return conclude(*found, own=own, df=df, alpha=alpha, stand_in=stand_in, drawn=drawn)

    def matrix(self, method: Method, *, joint: bool = False) -> Array:
        """Return the raw covariance of the unit targets, (m, q, q); NaN where it does not exist."""
        targets, regression, settings = self.targets, self.regression, self.settings
        require_memory(
            (len(regression) + 3.0) * len(targets) ** 2,
            f"The covariance of {len(targets):,} estimates",
            "Use contrast() for the combinations that matter",
        )
        if isinstance(method.estimator, Resampling):
            matrix = method.estimator.drawn_matrix(
                targets, regression, settings.n_boot, settings.seed
            )
        else:
            matrix = method.estimator.matrix(targets, regression, joint=joint)
        undefined = targets.aliased | targets.aliased[:, None]
        if method.at_leverage_one == "undefined":
            undefined |= targets.exposed & targets.exposed[:, None]
        zero = self.is_zero(np.diagonal(matrix, axis1=1, axis2=2))
        matrix = (matrix + matrix.swapaxes(1, 2)) / 2
        matrix[zero[:, :, None] & zero[:, None, :] & ~np.isnan(matrix)] = 0.0
        matrix[:, undefined] = np.nan
        return np.asarray(matrix)
