"""Noise that is correlated between rows which share either of two clusters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from hadframe.caching import lazy
from hadframe.core.estimators.protocol import Covariance, Estimator, Noise
from hadframe.core.model import Model
from hadframe.core.noise.clustering import Clustering
from hadframe.core.noise.clusters.clustered import CR0, Clusters
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.targets import Targets
from hadframe.core.regression import Regression


@dataclass(frozen=True, eq=False)
class Combined(Estimator):
    """A signed sum of CR0 by the first clusters, by the second, and by their intersections."""

    signs: tuple[int, int, int]


BOTH_WAYS = Combined("cr0", (1, 1, -1))
FIRST_WAY, SECOND_WAY = Combined("first", (1, 0, 0)), Combined("second", (0, 1, 0))


class TwoWays(Noise):
    """Two-way clusters. Their ``count`` is that of the way with fewer."""

    plain = Combined("either", (1, 1, 0))

    def __init__(self, model: Model, clusterings: Sequence[Clustering], counted: int) -> None:
        super().__init__(model)
        self.ways, self.counted = [Clusters(model, one, counted) for one in clusterings], counted
        self.count = min(way.count for way in self.ways[:2])

    def most_constraints(self, estimator: Estimator) -> float:
        return self.count - 1

    def covariance(self, targets: Targets, aliased: Array | None = None) -> TwoWayCovariance:
        return TwoWayCovariance(self, targets, aliased)

    def draw(self, rng: Generator, count: int, correlation: float) -> Array:
        """Give each way half of the correlation."""
        return np.asarray(sum(way.draw(rng, count, correlation) for way in self.ways[:2]) / 2**0.5)

    def shared_variance(self, targets: Targets, root: Array, correlation: float) -> Array:
        halves = (way.shared_variance(targets, root, correlation / 2) for way in self.ways[:2])
        return np.asarray(sum(halves))


class TwoWayCovariance(Covariance):
    """Cameron, Gelbach and Miller's sum of three one-way covariances."""

    noise: TwoWays

    @lazy
    def ways(self) -> list[Covariance]:
        """The unit targets under each of the three clusterings."""
        return [way.covariance(self.unit, self.aliased) for way in self.noise.ways]

    @lazy
    def exposed(self) -> Array:
        return np.asarray(self.ways[0].exposed | self.ways[1].exposed)

    def variances(self, fit: Regression, estimators: Sequence[Estimator]) -> list[Array]:
        each = np.array([way.variances(fit, [CR0])[0] for way in self.ways])
        return [np.tensordot(_signs(one), each, 1) for one in estimators]

    def matrix(self, fit: Regression, estimator: Estimator) -> Array:
        pairs = zip(_signs(estimator), self.ways, strict=True)
        return np.asarray(sum(sign * way.matrix(fit, CR0) for sign, way in pairs if sign))


def _signs(estimator: Estimator) -> tuple[int, int, int]:
    assert isinstance(estimator, Combined), estimator.name
    return estimator.signs
