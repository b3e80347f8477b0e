"""The exact mean of each clustered estimator, at a given noise.

Row i has the variance σᵢ, and any two rows of one cluster have the correlation ρ. So a cluster's
noise has the covariance Σ = (1 − ρ) diag(σ) + ρ √σ √σ'.
"""

import numpy as np

from hadframe.core.noise.clustering import Clustering
from hadframe.core.noise.clusters.batch import ClusterBatch
from hadframe.core.noise.clusters.eigenbasis import ClusterEigenbasis
from hadframe.core.numerics.arrays import Array, quadratic
from hadframe.core.projection.targets import Targets


def mean_rss(clustering: Clustering, variances: Array, correlation: float) -> float:
    """Return E Σe² = tr Σ − tr PΣ, for (1, n) variances."""
    projection = clustering.projection
    root = np.sqrt(variances)
    fitted_alone = projection.inner(variances, lambda block: block.leverage[None]).item()
    scores = clustering.scores(root, Targets(np.eye(projection.width)))
    fitted_shared = (scores.basis**2).sum()
    if projection.n_groups:
        fitted_shared += (clustering.by_group(root[0]).data ** 2).sum()
    return float(variances.sum() - correlation * fitted_shared - (1 - correlation) * fitted_alone)


def mean_sandwich(
    eigenbasis: ClusterEigenbasis,
    targets: Array,
    variances: Array,
    correlation: float,
    power: float,
) -> Array:
    """Return the (1, q) mean of a sandwich estimator for (q, K) targets, from E r r' = T(B)."""
    deviations = eigenbasis.pad(np.sqrt(variances))

    def pseudo_covariance(batch: ClusterBatch) -> Array:
        """Return B = L'ΣL, (c, m, m)."""
        scaled = batch.directions() * batch.by_cluster(deviations)
        shared = batch.reduce(deviations)
        alone = scaled @ scaled.swapaxes(1, 2)
        return np.asarray((1 - correlation) * alone + correlation * shared * shared.swapaxes(1, 2))

    meat = eigenbasis.sum_products(1, lambda batch: (pseudo_covariance(batch) @ batch.basis)[None])

    def mean_images(batch: ClusterBatch) -> Array:
        divisors = 1 - batch.leverage[:, :, None] - batch.leverage[:, None]
        products = divisors * pseudo_covariance(batch) + batch.blocks_of(meat)
        inflation = batch.inflation(power)
        return np.asarray(products * inflation * inflation.swapaxes(1, 2) @ batch.basis)

    return quadratic(targets.T, eigenbasis.sum_products(1, mean_images))
