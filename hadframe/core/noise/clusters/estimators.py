"""The estimators for clusters. See "Clusters" in docs/methods.md."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hadframe.core.covariance.protocol import Estimator
from hadframe.core.noise.clusters.batch import ClusterBatch
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need


@dataclass(frozen=True, eq=False)
class Sandwich(Estimator):
    """Σ (z'r / (1 − λ)^power)² over the clusters, for pseudo-weights z and pseudo-residuals r.

    The power is that of r, and not of its square: ½ for CR2.
    """

    power: float

    @property
    def needs(self) -> Need:
        return Need.CROSSING_COLUMNS if self.power else Need.NOTHING


class ClusterHadamard(Estimator):
    """c'M c, where M = Σ W'B W over the clusters, and B solves T(B) = r r'."""

    needs = Need.CROSSING_COLUMNS


def cluster_scores(padded: Array, powers: Sequence[float], batch: ClusterBatch) -> Array:
    """Return W'r / (1 − λ)^power in each cluster, (powers × m, c, K), for (m, slots) residuals."""
    reduced = batch.reduce(padded)
    inflated = np.hstack([reduced * batch.inflation(power) for power in powers])
    return batch.send(inflated).swapaxes(0, 1)


CR0 = Sandwich("cr0", 0.0)
CR2 = Sandwich("cr2", 0.5)
CR3 = Sandwich("cr3", 1.0)
CLUSTER_HADAMARD = ClusterHadamard("hadamard")
