"""Noise that is correlated between rows which share either of two clusters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from hadframe.core.covariance.protocol import Covariance, Estimator, Noise, Sampler
from hadframe.core.noise.clustering import Clustering
from hadframe.core.noise.clusters.clustered import Clusters
from hadframe.core.noise.clusters.estimators import CR0
from hadframe.core.noise.groupings import Counted, Groupings
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression
from hadframe.errors import UnsupportedError
from hadframe.utils.caching import lazy


@dataclass(frozen=True, eq=False)
class Combined(Estimator):
    """A signed sum of CR0 by the first clusters, by the second, and by their intersections."""

    signs: tuple[int, int, int]


BOTH_WAYS = Combined("cr0", (1, 1, -1))
FIRST_WAY = Combined("first", (1, 0, 0))
SECOND_WAY = Combined("second", (0, 1, 0))


class TwoWays(Noise):
    """Two-way clusters. Their ``count`` is that of the way with fewer."""

    plain = Combined("either", (1, 1, 0))
    least_correlation = 0

    def __init__(
        self, factored: FactoredDesign, clusterings: Sequence[Clustering], counted: Counted
    ) -> None:
        super().__init__(factored)
        self.first, self.second, self.both = (
            Clusters(factored, way, counted) for way in clusterings
        )
        self.ways = [self.first, self.second, self.both]
        self.counted = counted
        self.count = min(self.first.count, self.second.count)

    @classmethod
    def build(cls, factored: FactoredDesign, groupings: Groupings) -> TwoWays:
        ways, counted = groupings.clusters()
        return cls(factored, [*ways, groupings.crossed(*ways)], counted)

    @property
    def counts(self) -> dict[str, int]:
        return {"n_clusters": self.count}

    def offers(self, needs: Need) -> bool:
        return self.factored.projection.offers(needs & ~Need.PRODUCTS_WITH_T)

    def on(self, factored: FactoredDesign) -> TwoWays:
        ways = [way.on(factored) for way in self.ways]
        return TwoWays(factored, [way.clustering for way in ways], ways[0].counted)

    def most_constraints(self, estimator: Estimator) -> float:
        return self.count - 1

    def covariance(self, targets: Targets, aliased: Array | None = None) -> TwoWayCovariance:
        return TwoWayCovariance(self, targets, aliased)

    def draw(self, rng: Generator, count: int, correlation: float) -> Array:
        """Give each way half of the correlation."""
        first = self.first.draw(rng, count, correlation)
        second = self.second.draw(rng, count, correlation)
        return np.asarray((first + second) / 2**0.5)

    def draw_from(self, sample: Sampler, rng: Generator, count: int, correlation: float) -> Array:
        """Give each row the draw of its cluster in either way, each with the chance √(ρ / 2)."""
        chance = np.sqrt(correlation / 2)
        if 2 * chance > 1:
            raise UnsupportedError(
                "With two ways of clusters, only noise='normal' can have a correlation above 0.5."
            )
        alone = super().draw_from(sample, rng, count, 0.0)
        shared = [way.draw_for_clusters(sample, count) for way in (self.first, self.second)]
        uniform = rng.random(alone.shape)
        return np.select([uniform < chance, uniform < 2 * chance], shared, alone)

    def shared_variance(self, targets: Targets, root: Array, correlation: float) -> Array:
        first = self.first.shared_variance(targets, root, correlation / 2)
        second = self.second.shared_variance(targets, root, correlation / 2)
        return np.asarray(first + second)


class TwoWayCovariance(Covariance):
    """Cameron, Gelbach and Miller's sum of three one-way covariances."""

    noise: TwoWays

    @lazy
    def ways(self) -> list[Covariance]:
        """The unit targets under each of the three clusterings."""
        return [way.covariance(self.unit, self.aliased) for way in self.noise.ways]

    @lazy
    def has_leverage_one(self) -> Array:
        first, second, _ = self.ways
        return np.asarray(first.has_leverage_one | second.has_leverage_one)

    def variances(self, fit: Regression, estimators: Sequence[Estimator]) -> list[Array]:
        each = np.array([way.variances(fit, [CR0])[0] for way in self.ways])
        return [np.tensordot(_signs(one), each, 1) for one in estimators]

    def matrix(self, fit: Regression, estimator: Estimator) -> Array:
        pairs = zip(_signs(estimator), self.ways, strict=True)
        return np.asarray(sum(sign * way.matrix(fit, CR0) for sign, way in pairs if sign))


def _signs(estimator: Estimator) -> tuple[int, int, int]:
    assert isinstance(estimator, Combined), estimator.name
    return estimator.signs
