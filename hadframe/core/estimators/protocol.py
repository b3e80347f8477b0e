"""The protocol between inference and each kind of noise."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator

from hadframe.caching import Memo
from hadframe.core.model import Model
from hadframe.core.numerics.arrays import Array, inverse_root, ratio
from hadframe.core.projection.targets import Targets
from hadframe.core.regression import Regression
from hadframe.errors import UnsupportedError


@dataclass(frozen=True, eq=False)
class Estimator:
    """A map from residuals to variances. Each kind of noise has subclasses that it can evaluate."""

    name: str

    @property
    def parts(self) -> tuple[Estimator, ...]:
        """The estimators that a ``Covariance`` must evaluate to give this one."""
        return (self,)

    def variance(self, targets: Covariance, fit: Regression, parts: Mapping[str, Array]) -> Array:
        """Return the (m, q) variances of the unit targets, given those of the parts by name."""
        return parts[self.name]

    def matrix(self, targets: Covariance, fit: Regression, *, joint: bool = False) -> Array:
        """Return the (m, q, q) covariance of the unit targets, orthonormal ones if ``joint``."""
        return targets.matrix(fit, self)

    def flagged(self, targets: Covariance) -> Array:
        """Say which targets have the status ``not-identified``."""
        return targets.unidentified(self)


class Certificate(Protocol):
    """What the leverages say of whether the Hadamard estimator exists."""

    @property
    def max_leverage(self) -> float: ...
    @property
    def gershgorin_lower(self) -> float: ...
    @property
    def gershgorin_upper(self) -> float: ...
    @property
    def certified(self) -> bool: ...


class Noise(ABC):
    """What is assumed of the noise of one design, and the work on it that all targets share."""

    plain: Estimator
    """The uncorrected sandwich estimator. It always exists, so others are measured against it."""

    unbiased: Estimator | None = None
    """The Hadamard estimator, if there is one."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def most_constraints(self, estimator: Estimator) -> float:
        """Return the most constraints that a robust estimator can test at once."""
        return np.inf

    def draw(self, rng: Generator, count: int, correlation: float) -> Array:
        """Return (count, n) normal noise of unit variance, correlated as this kind may be."""
        return rng.standard_normal((count, self.model.projection.nobs))

    def shared_variance(self, targets: Targets, root: Array, correlation: float) -> Array:
        """Return what the correlation adds to the variances, (1, q), at these (1, n) deviations."""
        return np.zeros((1, len(targets)))

    @abstractmethod
    def covariance(self, targets: Targets, aliased: Array | None = None) -> Covariance:
        """Prepare some targets, of which those marked ``aliased`` have no estimate."""


class Covariance(ABC):
    """The variances, covariance, degrees of freedom and identification of q targets.

    Whatever depends on the design alone is worked out on first use, and serves all outcomes.

    Attributes
    ----------
    unit, length
        The targets scaled to unit length, which keeps every tolerance free of units; their scale.
        All variances are those of the unit targets.
    aliased : (q,)
        The targets that have no estimate.
    """

    def __init__(self, noise: Noise, targets: Targets, aliased: Array | None) -> None:
        self.noise, self.model, self.memo = noise, noise.model, Memo()
        self.aliased = np.zeros(len(targets), bool) if aliased is None else aliased
        self.length = np.where(self.aliased, 0.0, targets.lengths())
        self.unit = targets.scale(ratio(1.0, self.length))
        self._df: dict[str, Array] = {}

    def __len__(self) -> int:
        return len(self.length)

    @property
    def squared_length(self) -> Array:
        """That of each unit target's influence vector."""
        return np.asarray(1.0 * (self.length > 0))

    def df(self, estimator: Estimator, wanted: Array) -> Array:
        """Return Satterthwaite's degrees of freedom, worked out at least where ``wanted``."""
        known = self._df.setdefault(estimator.name, np.full(len(self), np.nan))
        new = np.flatnonzero(wanted & np.isnan(known) & (self.length > 0))
        if len(new):
            known[new] = self._satterthwaite(estimator, new)
        return known

    def mean(self, estimator: Estimator) -> Array:
        """Return an estimator's mean, (q,), under independent noise of unit variance."""
        return self.memo(("mean", estimator.name), lambda: self._mean(estimator, whole=False))

    def mean_matrix(self, estimator: Estimator) -> Array:
        """Return the mean of its whole covariance, (q, q)."""
        return self.memo(("means", estimator.name), lambda: self._mean(estimator, whole=True))

    def _mean(self, estimator: Estimator, *, whole: bool) -> Array:
        """Work out that mean, or the ``whole`` matrix."""
        raise TypeError(f"{estimator.name} has no known mean.")

    def _unbiased(self, estimator: Estimator, which: Array | None = None) -> Targets:
        """Rescale some targets, or mix all of them, so that the estimator has a mean of one."""
        if which is None:
            return self.unit.combine(inverse_root(self.mean_matrix(estimator)))
        return self.unit[which].scale(ratio(1.0, np.sqrt(self.mean(estimator)[which])))

    def _satterthwaite(self, estimator: Estimator, which: Array) -> Array:
        """Return the degrees of freedom of the targets at these positions."""
        raise TypeError(f"{estimator.name} has no degrees of freedom of its own.")

    def joint_df(self, estimator: Estimator) -> float:
        """Return η, the degrees of freedom of the whole covariance of orthonormal targets."""
        raise TypeError(f"{estimator.name} has no degrees of freedom of its own.")

    @property
    def certificate(self) -> Certificate:
        """The certificate of the design that reports these targets."""
        raise UnsupportedError(
            "There is no Hadamard estimator for this kind of noise, and so no certificate. "
            "check() takes independent rows, or one column of clusters."
        )

    @property
    def singular(self) -> bool:
        """Whether its Hadamard system is singular."""
        return bool(self.nullity)

    @property
    def nullity(self) -> int:
        """The dimension of the null space of its Hadamard system."""
        return 0 if self.certificate.certified else self.model.nullity

    @property
    @abstractmethod
    def exposed(self) -> Array:
        """Whether each target rests on noise that is fitted exactly, and leaves no residual."""

    def unidentified(self, estimator: Estimator) -> Array:
        """Say which targets the design gives no such estimator."""
        return np.zeros(len(self), bool)

    @abstractmethod
    def variances(self, fit: Regression, estimators: Sequence[Estimator]) -> list[Array]:
        """Return the (m, q) variances under each estimator, in as few passes as possible."""

    @abstractmethod
    def matrix(self, fit: Regression, estimator: Estimator) -> Array:
        """Return the (m, q, q) covariance, with NaN where it is not identified."""
