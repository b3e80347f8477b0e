"""The noise that is simulated for clusters: any two rows of one cluster are equally correlated."""

import numpy as np
from numpy.random import Generator

from hadframe.core.covariance.protocol import Noise, Sampler
from hadframe.core.noise.clustering import Clustering
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.targets import Targets


class EquallyCorrelated(Noise):
    """What ``simulate`` and ``bias`` ask of one-way clusters."""

    least_correlation = 0
    clustering: Clustering

    def draw(self, rng: Generator, count: int, correlation: float) -> Array:
        shared = self.draw_for_clusters(rng.standard_normal, count)
        alone = super().draw(rng, count, 0.0)
        return np.asarray(np.sqrt(1 - correlation) * alone + np.sqrt(correlation) * shared)

    def draw_from(self, sample: Sampler, rng: Generator, count: int, correlation: float) -> Array:
        """Give each row its cluster's draw with the chance √ρ, so two rows share it with ρ."""
        alone = super().draw_from(sample, rng, count, 0.0)
        takes_shared = rng.random(alone.shape) < np.sqrt(correlation)
        return np.where(takes_shared, self.draw_for_clusters(sample, count), alone)

    def draw_for_clusters(self, sample: Sampler, count: int) -> Array:
        """Return (count, n) values that are one draw for each cluster."""
        return sample((count, self.clustering.count))[:, self.clustering.codes]

    def correlation_of(self, values: Array, rows: Array) -> float:
        """Return the mean product over the pairs of rows that share a cluster, cut to [0, 1]."""
        codes = self.clustering.codes[rows]
        sizes, sums = np.bincount(codes), np.bincount(codes, values)
        n_pairs = sizes @ (sizes - 1)
        return float(np.clip((sums @ sums - values @ values) / n_pairs, 0, 1)) if n_pairs else 0.0

    def shared_variance(self, targets: Targets, root: Array, correlation: float) -> Array:
        whole = self.clustering.scores(root, targets).squares(targets)
        return np.asarray(
            correlation * (whole - self.factored.projection.variances(targets, root**2))
        )
