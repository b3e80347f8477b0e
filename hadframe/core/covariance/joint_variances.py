"""What a joint test asks of its targets, on one design or on a batch of them."""

from typing import Any, Protocol

from hadframe.core.covariance.answers import WorkingJoint
from hadframe.core.covariance.protocol import Estimator, Variances
from hadframe.core.numerics.arrays import Array


class JointVariances(Variances, Protocol):
    """The ``Variances`` of q orthonormal targets, with what concerns them all at once."""

    def joint_df(self, estimator: Estimator) -> float | Array:
        """Return η, the degrees of freedom of their whole covariance; (m,) in a batch."""

    def working_joint(self, fit: Any) -> WorkingJoint:
        """Return what the ratio test needs."""

    def trace_is_identified(self) -> bool:
        """Say whether the sum of their Hadamard variances is unbiased."""
