"""The exact mean of each clustered estimator, at a given noise.

Row i has the variance σᵢ, and any two rows of one cluster have the correlation ρ. So a cluster's
noise has the covariance Σ = (1 − ρ) diag(σ) + ρ √σ √σ'.
"""

import numpy as np

from hadframe.core.noise.clustering import Clustering
from hadframe.core.noise.clusters.spectrum import ClusterBatch, Spectrum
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
    spectrum: Spectrum, targets: Array, variances: Array, correlation: float, power: float
) -> Array:
    """Return the (1, q) mean of a sandwich estimator for (q, K) targets, from E r r' = T(B)."""
    deviations = spectrum.pad(np.sqrt(variances))

    def pseudo_covariance(batch: ClusterBatch) -> Array:
        """Return B = L'ΣL, (c, m, m)."""
        directions = batch.lift if batch.rows is None else batch.lift @ batch.rows.swapaxes(1, 2)
        scaled = directions * batch.by_cluster(deviations)
        shared = batch.reduce(deviations)
        alone = scaled @ scaled.swapaxes(1, 2)
        return np.asarray((1 - correlation) * alone + correlation * shared * shared.swapaxes(1, 2))

    def summed(batch: ClusterBatch, blocks: Array) -> Array:
        """Return Σ W'B W, (K, K)."""
        return np.asarray(batch.flat.T @ (blocks @ batch.basis).reshape(batch.flat.shape))

    meat = spectrum.total(lambda batch: summed(batch, pseudo_covariance(batch)))

    def mean_meat(batch: ClusterBatch) -> Array:
        divisors = 1 - batch.leverage[:, :, None] - batch.leverage[:, None]
        products = divisors * pseudo_covariance(batch)
        products += batch.basis @ meat @ batch.basis.swapaxes(1, 2)
        inflation = batch.inflation(power)
        return summed(batch, products * inflation * inflation.swapaxes(1, 2))

    return quadratic(targets.T, spectrum.total(mean_meat)[None])
