"""The estimators for clusters. See "Clusters" in docs/methods.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hadframe.core.covariance.protocol import Estimator
from hadframe.core.noise.clustering import Scores
from hadframe.core.noise.clusters.batch import ClusterBatch
from hadframe.core.noise.clusters.eigenbasis import ClusterEigenbasis
from hadframe.core.noise.clusters.system import Meat, System
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, shortened
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.least_squares import Regression
from hadframe.errors import ConvergenceError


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


def sandwich_variances(
    eigenbasis: ClusterEigenbasis, dense: Array, padded: Array, powers: Sequence[float]
) -> Array:
    """Return Σ (z'r / (1 − λ)^power)² over the clusters, (powers, m, q), for (q, K) targets."""

    def squares(run: slice, batch: ClusterBatch) -> Array:
        sums = cluster_scores(padded[run], powers, batch) @ dense.T
        return np.asarray(np.einsum("acq,acq->aq", sums, sums))

    def roots(run: slice, batch: ClusterBatch) -> Array:
        return shortened(cluster_scores(padded[run], powers, batch))

    parts = []
    for run in eigenbasis.runs(len(padded), eigenbasis.width):
        if len(dense) <= 2 * eigenbasis.width:
            variances = eigenbasis.total(partial(squares, run))
        else:  # K rows with the Gram matrix of all the scores serve any number of targets
            joined = shortened(np.hstack(eigenbasis.map(partial(roots, run))))
            variances = Scores(joined, []).squares(Targets(dense))
        parts.append(variances.reshape(len(powers), -1, len(dense)))
    return np.hstack(parts)


def sandwich_matrix(
    eigenbasis: ClusterEigenbasis, dense: Array, padded: Array, power: float
) -> Array:
    """Return a sandwich's whole covariance, (m, q, q)."""
    parts = []
    for run in eigenbasis.runs(len(padded), eigenbasis.width):
        scores = eigenbasis.map(partial(cluster_scores, padded[run], [power]))
        parts.append(Scores(np.hstack(scores), []).products(Targets(dense)))
    return np.concatenate(parts)


def sandwich_mean(
    eigenbasis: ClusterEigenbasis, dense: Array, power: float, *, whole: bool
) -> Array:
    """Under unit noise E r r' = 1 − λ, so the mean is Σ z'(1 − λ)^(1 − 2 power) z."""

    def of_batch(batch: ClusterBatch) -> Array:
        z = batch.weights(dense)
        return np.asarray(np.einsum("cqi,cqi->q", z * batch.inflation(2 * power - 1), z))

    def images(batch: ClusterBatch) -> Array:
        return np.asarray(batch.basis * batch.inflation(2 * power - 1).swapaxes(1, 2))[None]

    if not whole and 4 * len(dense) < eigenbasis.shapes.widths.mean():
        return eigenbasis.total(of_batch)
    (moments,) = eigenbasis.sum_products(1, images)
    return np.asarray(dense @ moments @ dense.T) if whole else dots(dense @ moments, dense)


def accurate_meat(
    system: System, fit: Regression, padded: Array, dense: Array, plain: Array, wanted: Array
) -> tuple[Meat, Array]:
    """Solve for Hadamard's M until the ``wanted`` (m, q) variances are accurate. Return both."""
    precisions = [tolerances.SOLVE, tolerances.SOLVE_FULLY]
    if system.work(len(fit)) > tolerances.SLOW:
        precisions.insert(0, tolerances.SOLVE_AT_SCALE)
    for relative in precisions:
        meat = fit.memo(("meat", relative), partial(system.meat, padded, relative))
        variances = meat.variances(dense)
        allowed = tolerances.VARIANCE * np.maximum(np.abs(variances), plain)
        if not (wanted & (relative * meat.size[:, None] > allowed)).any():
            return meat, variances
    raise ConvergenceError(
        "The noise of some clusters is so much larger than that of others that the Hadamard "
        f"variances cannot all be found to a relative error of {tolerances.VARIANCE:g}. "
        "Use methods='cr2-bm', or fit the noisy and the quiet clusters apart."
    )


CR0 = Sandwich("cr0", 0.0)
CR2 = Sandwich("cr2", 0.5)
CR3 = Sandwich("cr3", 1.0)
CLUSTER_HADAMARD = ClusterHadamard("hadamard")
