"""Records that a kind of noise hands to inference."""

from typing import NamedTuple, Protocol

from hadframe.core.numerics.arrays import Array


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


class WorkingJoint(NamedTuple):
    """Under the working noise: the covariance of q targets, (m, q, q), and the df of its trace.

    The covariance may have any scale. The df, (m,), are zero if the working noise is.
    """

    covariance: Array
    df: Array
