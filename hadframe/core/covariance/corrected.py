"""The covariances whose estimators can be corrected for the design: what their kinds share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hadframe.core.covariance.answers import Certificate
from hadframe.core.covariance.capabilities import (
    HasModelVariance,
    HasWorkingNoise,
    KnownMoments,
    MovesWithMean,
)
from hadframe.core.covariance.df_bounds import InverseDf, bound_or_solve
from hadframe.core.covariance.protocol import Covariance, Estimator
from hadframe.core.covariance.variance_curve import (
    VarianceCurve,
    change_in_trace,
    inward_signs,
    variance_curve,
)
from hadframe.core.numerics.arrays import Array, inverse_root, ratio
from hadframe.core.projection.block import Rows
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.least_squares import Regression
from hadframe.core.regression.working import WorkingFit


class Expectations(NamedTuple):
    """The ``true`` (m, q) variances at some noise, and the mean there of any basic estimator."""

    true: Array
    mean_of: Callable[[Estimator], Array]


class MomentCovariance(Covariance, KnownMoments):
    """Works out each mean and df once. A kind of noise says how."""

    def mean(self, estimator: Estimator) -> Array:
        return self.memo(("mean", estimator.name), lambda: self._mean(estimator, whole=False))

    def mean_matrix(self, estimator: Estimator) -> Array:
        return self.memo(("means", estimator.name), lambda: self._mean(estimator, whole=True))

    def df(self, estimator: Estimator, wanted: Array) -> Array:
        known = self.memo(("df", estimator.name), lambda: np.full(len(self), np.nan))
        new = np.flatnonzero(wanted & np.isnan(known) & (self.length > 0))
        if len(new):
            known[new] = bound_or_solve(self._inverse_df(estimator, new))
        return known

    def joint_df(self, estimator: Estimator) -> float:
        return float(bound_or_solve(self._joint_inverse_df(estimator))[0])

    @abstractmethod
    def _mean(self, estimator: Estimator, *, whole: bool) -> Array:
        """Work out an estimator's mean, or the ``whole`` matrix."""

    @abstractmethod
    def _inverse_df(self, estimator: Estimator, which: Array) -> InverseDf:
        """Say how to find 1 / df for the targets at these positions."""

    @abstractmethod
    def _joint_inverse_df(self, estimator: Estimator) -> InverseDf:
        """Say how to find 1 / η."""

    def _rescaled(self, estimator: Estimator, which: Array) -> Targets:
        """Rescale some targets, so that a biased estimator of each variance has a mean of one."""
        return self.unit[which].scale(ratio(1.0, np.sqrt(self.mean(estimator)[which])))

    def _mixed(self, estimator: Estimator) -> Targets:
        """Mix the targets, so that a biased estimator of their covariance has the mean I."""
        return self.unit.combine(inverse_root(self.mean_matrix(estimator)))


class HadamardCovariance(MomentCovariance, HasWorkingNoise, MovesWithMean, HasModelVariance):
    """Targets under a kind of noise that has a Hadamard estimator, and so a certificate."""

    lacking = (
        "There is no Hadamard estimator for this kind of noise, and so no certificate. "
        "check() takes independent rows, or one column of clusters."
    )

    @property
    @abstractmethod
    def certificate(self) -> Certificate:
        """The certificate of the design that reports these targets."""

    @property
    def nullity(self) -> int:
        """The dimension of the null space of its Hadamard system."""
        return 0 if self.certificate.certified else self.factored.nullity

    @property
    def singular(self) -> bool:
        """Whether its Hadamard system is singular."""
        return bool(self.nullity)

    def sum_is_identified(self, chosen: Array) -> bool:
        """Say whether the sum of the variances of the ``chosen`` (q,) has an unbiased estimator."""
        unbiased = self.noise.unbiased
        return unbiased is not None and not self.unidentified(unbiased)[chosen].any()

    def trace_is_identified(self) -> bool:
        return self.sum_is_identified(np.ones(len(self), bool))

    @abstractmethod
    def expectations(self, fit: Regression, given: Rows | None, correlation: float) -> Expectations:
        """Return exact means at the ``given`` (1, n) noise variances, or at the estimated ones."""

    def working_df(self, fit: Regression, wanted: Array) -> Array:
        df = np.full((len(fit), len(self)), np.nan)
        which = np.flatnonzero(wanted & (self.length > 0))
        if len(which):
            df[:, which] = bound_or_solve(self._working_inverse_df(fit, which))
        return df

    @abstractmethod
    def _working_inverse_df(self, fit: Regression, which: Array) -> InverseDf:
        """Say how to find 1 / df under the working noise, for the targets at these positions."""

    @abstractmethod
    def working_work(self, outcomes: int) -> float:
        """Estimate the operations of hadamard-welch, without starting any of them."""

    def model_variances(self, fit: WorkingFit) -> Array:
        return fit.model_variances(self.unit)

    def variance_curve(self, fit: Regression, *, sampling: bool) -> VarianceCurve:
        return variance_curve(fit, self.unit, sampling=sampling)

    def change_in_trace(self, fit: Regression, shifts: Array, *, sampling: bool) -> Array:
        return change_in_trace(fit, self.unit, shifts, sampling=sampling)

    def inward_signs(self, fit: Regression, wanted: Array) -> Array:
        signs = np.zeros((len(fit), len(self)))
        signs[:, wanted] = inward_signs(fit, self.unit[np.flatnonzero(wanted)])
        return signs
