"""Whether the Hadamard estimator of clusters is sure to exist."""

from dataclasses import dataclass

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array


@dataclass(frozen=True)
class ClusterCertificate:
    """The certificate of clusters: the paper's, with each cluster's largest λ for a leverage.

    A λ of one counts only if a reported coefficient rests on it, so that absorbed effects which
    are nested in the clusters do not.
    """

    eigenvalues: Array
    gershgorin_upper = 1.0

    @property
    def max_leverage(self) -> float:
        return float(self.eigenvalues.max())

    @property
    def gershgorin_lower(self) -> float:
        return float(((1 - self.eigenvalues) * (1 - 2 * self.eigenvalues)).min()) + 0.0

    @property
    def at_fault(self) -> Array:
        """The numbers of the clusters that prevent a certificate."""
        return np.flatnonzero(self.eigenvalues >= 0.5 - tolerances.CERTIFICATE_MARGIN)

    @property
    def certified(self) -> bool:
        return not len(self.at_fault)
