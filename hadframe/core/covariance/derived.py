"""Estimators that work in the same way under every kind of noise, most of them made from others."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hadframe.core.covariance.capabilities import KnownMoments
from hadframe.core.covariance.outcomes import Outcomes
from hadframe.core.covariance.protocol import Estimator, Variances
from hadframe.core.numerics.arrays import Array, inverse_root, ratio
from hadframe.core.projection.needs import Need


class Pooled(Estimator):
    """The classical variance, Σe² / (n − p) for a target of unit length."""

    parts = ()

    def variance(self, targets: Variances, fit: Outcomes, parts: Mapping[str, Array]) -> Array:
        return np.where(targets.length > 0, fit.pooled_variance[:, None], 0.0)

    def matrix(self, targets: Variances, fit: Outcomes, *, joint: bool = False) -> Array:
        return np.asarray(fit.pooled_variance[:, None, None] * targets.gram())


@dataclass(frozen=True, eq=False)
class Multiple(Estimator):
    """Another estimator, times a factor that the noise gives."""

    base: Estimator
    factor: Callable[[Any], Any]

    @property
    def parts(self) -> tuple[Estimator, ...]:
        return self.base.parts

    @property
    def needs(self) -> Need:
        return self.base.needs

    def variance(self, targets: Variances, fit: Outcomes, parts: Mapping[str, Array]) -> Array:
        return np.asarray(self.base.variance(targets, fit, parts) * self.factor(targets.noise))

    def matrix(self, targets: Variances, fit: Outcomes, *, joint: bool = False) -> Array:
        factor = np.expand_dims(self.factor(targets.noise), -1)
        return np.asarray(self.base.matrix(targets, fit) * factor)


@dataclass(frozen=True, eq=False)
class Rescaled(Estimator):
    """Another estimator, divided by its mean under independent noise of unit variance."""

    base: Estimator

    @property
    def parts(self) -> tuple[Estimator, ...]:
        return (self.base,)

    @property
    def needs(self) -> Need:
        return self.base.needs

    def variance(self, targets: Variances, fit: Outcomes, parts: Mapping[str, Array]) -> Array:
        return ratio(parts[self.base.name], KnownMoments.of(targets).mean(self.base))

    def matrix(self, targets: Variances, fit: Outcomes, *, joint: bool = False) -> Array:
        matrix = self.base.matrix(targets, fit)
        if joint:
            mix = inverse_root(KnownMoments.of(targets).mean_matrix(self.base))
            return np.asarray(mix @ matrix @ mix)
        scale = ratio(1.0, np.sqrt(KnownMoments.of(targets).mean(self.base)))
        return np.asarray(matrix * scale[..., None, :] * scale[..., None])


@dataclass(frozen=True, eq=False)
class Larger(Estimator):
    """The larger of two variances; the ``steady`` one alone where the other is not identified.

    Its covariance has the correlations of the steady one.
    """

    other: Estimator
    steady: Estimator

    @property
    def parts(self) -> tuple[Estimator, ...]:
        return (*self.other.parts, *self.steady.parts)

    @property
    def needs(self) -> Need:
        return self.other.needs | self.steady.needs

    def flagged(self, targets: Variances) -> Array:
        return targets.unidentified(self.other)

    def variance(self, targets: Variances, fit: Outcomes, parts: Mapping[str, Array]) -> Array:
        other = self.other.variance(targets, fit, parts)
        steady = self.steady.variance(targets, fit, parts)
        return np.where(self.flagged(targets), steady, np.maximum(other, steady))

    def matrix(self, targets: Variances, fit: Outcomes, *, joint: bool = False) -> Array:
        names = [part.name for part in self.parts]
        parts = dict(zip(names, targets.variances(fit, self.parts), strict=True))
        variance = self.variance(targets, fit, parts)

        matrix = self.steady.matrix(targets, fit)
        diagonal = np.arange(len(targets))
        steady = matrix[:, diagonal, diagonal]
        scale = np.sqrt(ratio(np.maximum(variance, 0.0), np.maximum(steady, 0.0)))
        matrix *= scale[:, None] * scale[:, :, None]
        matrix[:, diagonal, diagonal] = variance
        return matrix
