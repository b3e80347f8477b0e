"""What instruments and influence need of noise that is independent between rows, or clusters.

A row is a cluster of one. Values are (m, n), on the weighted scale and in the projection's order.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from hadframe.core.covariance.working import Traces
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.least_squares import Regression


class CrossScores(NamedTuple):
    """Products of the scores a_g = U_g'left_g and b_g = U_g'right_g of each cluster.

    Attributes
    ----------
    total : (m, k, k)
        Σ a_g b_g'.
    own : (m, clusters)
        a_g·b_g.
    """

    total: Array
    own: Array


class WorkingTraces(NamedTuple):
    """The ratio test's Ṽ, (m, q, q), and its two traces, (m,), in the outcomes' own units."""

    covariance: Array
    traces: Traces


class Blockwise(ABC):
    """Block-diagonal algebra on one design, whose residual maker is Q and whose basis is U.

    Attributes
    ----------
    count
        The number of rows, or of clusters that carry information.
    """

    count: int

    @abstractmethod
    def sums(self, values: Array) -> Array:
        """Sum over each cluster, (m, clusters)."""

    @abstractmethod
    def decorrelated(self, values: Array) -> Array:
        """Return Q_gg^(−½) v_g in each cluster, for vectors with no part on which Q_gg is zero."""

    @abstractmethod
    def shifts_without(self, targets: Targets, fit: Regression) -> Array:
        """Return −g_g'Q_gg⁺ e_g, (m, clusters, q): how unit targets move without each cluster.

        It is NaN where g_g has a part on which Q_gg is zero, since the other clusters then cannot
        estimate the target. Rows are in the caller's order. See "Influence" in docs/methods.md.
        """

    @abstractmethod
    def cross_scores(self, left: Array, right: Array) -> CrossScores:
        """Multiply the scores of m vectors by those of one (n,) vector."""

    @abstractmethod
    def times_hadamard_weights(self, targets: Targets, residuals: Array) -> Array:
        """Return A e, for the block-diagonal A that solves [QAQ]_gg = Σ g_g g_g' over the targets.

        Then e'A e is the Hadamard estimate of the sum of the targets' variances.
        """

    @abstractmethod
    def working_traces(self, targets: Targets, fit: Regression) -> WorkingTraces:
        """Return what decides the df of the ratio test of orthonormal targets."""
