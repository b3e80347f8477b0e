"""Block-diagonal algebra for clusters, through their pseudo-rows W = L'U with the leverages λ."""

from collections.abc import Callable

import numpy as np

from hadframe.core.covariance.blockwise import Blockwise, CrossScores, WorkingTraces
from hadframe.core.covariance.working import Traces
from hadframe.core.noise.clustering import Clustering
from hadframe.core.noise.clusters.batch import ClusterBatch
from hadframe.core.noise.clusters.eigenbasis import ClusterEigenbasis
from hadframe.core.noise.clusters.estimators import CR3
from hadframe.core.noise.clusters.series.crossing import CrossingBlocks
from hadframe.core.noise.clusters.series.targets import target_scores
from hadframe.core.noise.clusters.system import System
from hadframe.core.noise.clusters.welch import WorkingCovariance, cluster_traces
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.least_squares import Regression


class ClusterBlocks(Blockwise):
    """A block is L B L' for a small matrix B, on the directions L that the design has there."""

    def __init__(
        self,
        clustering: Clustering,
        eigenbasis: Callable[[], ClusterEigenbasis],
        system: Callable[[], System],
        crossing: Callable[[], CrossingBlocks | None],
    ) -> None:
        self.count = int(np.count_nonzero(clustering.informative))
        self._clustering = clustering
        self._find_eigenbasis = eigenbasis
        self._system = system
        self._crossing = crossing

    @property
    def _eigenbasis(self) -> ClusterEigenbasis:
        return self._find_eigenbasis()

    def sums(self, values: Array) -> Array:
        return np.array([np.bincount(self._clustering.codes, vector) for vector in values])

    def _times(self, values: Array, multiply: Callable[[ClusterBatch, Array], Array]) -> Array:
        """Return L B L'v, where ``multiply`` gives B r for a batch's (c, m, directions) r = L'v."""
        padded = self._eigenbasis.pad(values)

        def overwrite(batch: ClusterBatch) -> None:
            images = batch.restore(multiply(batch, batch.reduce(padded)))
            padded[:, batch.slots] = images.swapaxes(0, 1).reshape(len(padded), -1)

        self._eigenbasis.map(overwrite)
        return self._eigenbasis.unpad(padded)

    def decorrelated(self, values: Array) -> Array:
        def excess(batch: ClusterBatch, reduced: Array) -> Array:
            return np.asarray(reduced * (batch.inflation(0.5) - 1))

        return np.asarray(values + self._times(values, excess))

    def _cr3_scores(self, dense: Array, fit: Regression) -> Array:
        """Return g'Q_gg⁺e in each cluster, (m, clusters, q), for (q, K) targets."""
        if crossing := self._crossing():
            return np.asarray(target_scores(crossing, fit, dense, [CR3.power])[0])
        padded = self._eigenbasis.pad(self._clustering.rows.residual(fit))

        def of_batch(batch: ClusterBatch) -> Array:
            predictive_residual = batch.reduce(padded) * batch.inflation(CR3.power)
            return np.asarray(predictive_residual @ batch.weights(dense).swapaxes(1, 2))

        return self._eigenbasis.by_cluster(of_batch).swapaxes(0, 1)

    def shifts_without(self, targets: Targets, fit: Regression) -> Array:
        shifts = -self._cr3_scores(self._clustering.dense(targets), fit)
        is_lost = self._clustering.exposure(targets).toarray() > tolerances.STILL_ESTIMABLE
        shifts[:, is_lost.T] = np.nan
        return shifts

    def cross_scores(self, left: Array, right: Array) -> CrossScores:
        on_basis_alone = Targets(np.empty((0, self._clustering.projection.width)))
        scores = self._clustering.scores(np.vstack([left, right]), on_basis_alone).basis
        of_left = scores[:-1]
        of_right = scores[-1]
        return CrossScores(of_left.swapaxes(1, 2) @ of_right, dots(of_left, of_right))

    def times_hadamard_weights(self, targets: Targets, residuals: Array) -> Array:
        weights = self._system().weights(self._clustering.dense(targets))
        return self._times(residuals, weights.times)

    def working_traces(self, targets: Targets, fit: Regression) -> WorkingTraces:
        dense = self._clustering.dense(targets)
        padded = self._eigenbasis.pad(self._clustering.rows.residual(fit))
        working = WorkingCovariance.of(self._eigenbasis, padded)
        mean, square = cluster_traces(self._eigenbasis, working, dense[None])
        return WorkingTraces(dense @ working.moments @ dense.T, Traces(mean[:, 0], square[:, 0]))
