"""The bootstraps that resample whole clusters. They need only each cluster's pseudo-rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from hadframe import limits
from hadframe.core.estimators.bootstrap import Drawn, Resampling
from hadframe.core.estimators.protocol import Covariance, Estimator
from hadframe.core.noise.clusters.clustered import ClusterCovariance, Clusters
from hadframe.core.noise.clusters.spectrum import ClusterBatch
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots
from hadframe.core.numerics.semidefinite import Semidefinite
from hadframe.core.regression import Regression
from hadframe.progress import track

_HALVINGS = 40
"""The doublings that seek an end of the interval, and the halvings that then place it."""


def _scores(noise: Clusters, fit: Regression) -> Array:
    """Return U'e in each cluster, (m, clusters, K)."""
    spectrum, padded = noise.spectrum, noise.padded(fit)
    return spectrum.by_cluster(lambda batch: batch.reduce(padded) @ batch.basis).swapaxes(0, 1)


def cluster_pairs(noise: Clusters, fit: Regression, n_boot: int, rng: Generator) -> Iterator[Array]:
    """Draw clusters with replacement, and refit."""
    spectrum, scores, lost = noise.spectrum, _scores(noise, fit), 0

    def added(extra: Array, batch: ClusterBatch) -> Array:
        weighted = batch.basis * extra[batch.clusters, None, None]
        return np.asarray(weighted.reshape(batch.flat.shape).T @ batch.flat)

    for _ in track(range(n_boot), "pairs bootstrap", n_boot):
        if lost <= tolerances.MOST_LOST * n_boot:  # after that there can be no interval
            counts = np.bincount(rng.integers(0, noise.count, noise.count), minlength=noise.count)
            gram = np.eye(spectrum.width) + spectrum.total(partial(added, counts - 1.0))
            factor = Semidefinite(gram)
            change = factor.solve(counts @ scores)
            change[:, (np.abs(factor.null) > tolerances.IDENTIFIED).any(axis=0)] = np.nan
            lost += bool(np.isnan(change[:, : noise.model.projection.width]).any())
            draw = spectrum.coordinates(change)[:, None]
        yield draw


class _Signs:
    """The signs of the clusters in each draw: every pattern if there are at most ``n_boot``."""

    def __init__(self, clusters: int, n_boot: int, seed: int) -> None:
        self._clusters, self._seed = clusters, seed
        self._every = clusters < n_boot.bit_length()
        self.count = 2**clusters if self._every else n_boot

    def runs(self, each: float) -> Iterator[tuple[slice, Array]]:
        """Yield the signs a few draws at a time. They do not depend on how many."""
        rng = np.random.default_rng(self._seed)
        for run in batches(self.count, each * self._clusters):
            if self._every:
                bits = np.arange(run.start, run.stop)[:, None] >> np.arange(self._clusters) & 1
            else:
                bits = (rng.random((run.stop - run.start, self._clusters)) < 0.5).astype(int)
            yield run, 1.0 - 2.0 * bits

    def p_value(self, extreme: Array) -> Array:
        """Return the share of draws, the data among them, that are at least as extreme."""
        own = not self._every
        return np.asarray((extreme.sum(axis=-1) + own) / (self.count + own))


def _responses(targets: ClusterCovariance, dense: Array) -> Array:
    """Return U_g'U_g c in each cluster, (clusters, q, K)."""
    return targets.noise.spectrum.by_cluster(lambda batch: batch.weights(dense) @ batch.basis)


class _RestrictedDraws:
    """The t statistics of one target's draws, as a function of d, its distance from the null.

    Under the null the residuals are e + d g. So each draw's estimate is linear in d, and its
    variance is quadratic.
    """

    def __init__(self, signs: _Signs, scores: Array, target: Array, response: Array) -> None:
        own, shift, self._signs = scores @ target, response @ target, signs
        self.variance = dots(own, own)[:, None]
        self._terms = np.empty((5, len(scores), signs.count))
        for run, flips in signs.runs(len(scores)):
            fixed = flips * own[:, None] - flips @ scores @ response.T
            moving = flips * shift - flips @ response @ response.T
            products = dots(fixed, fixed), dots(fixed, moving), dots(moving, moving)
            self._terms[:, :, run] = np.broadcast_arrays(own @ flips.T, flips @ shift, *products)

    def p_value(self, distance: Array) -> Array:
        """Return the p-value of each outcome."""
        (start, slope, fixed, mixed, moving), d = self._terms, distance[:, None]
        variance = fixed + d * (2 * mixed + d * moving)
        drawn = (start + d * slope) ** 2 * self.variance
        return self._signs.p_value(drawn >= (1 - tolerances.TIE) * d**2 * variance)

    def end(self, side: float, alpha: float) -> Array:
        """Return how far from the estimate a null can be, on one side, and not be rejected."""
        far = side * np.sqrt(self.variance[:, 0])
        near, kept = np.zeros_like(far), np.ones(len(far), bool)
        for _ in range(_HALVINGS // 2):
            kept &= self.p_value(far) > alpha
            if not kept.any():
                break
            near, far = np.where(kept, far, near), np.where(kept, 2 * far, far)
        for _ in range(_HALVINGS):
            middle = (near + far) / 2
            inside = self.p_value(middle) > alpha
            near, far = np.where(inside, middle, near), np.where(inside, far, middle)
        return np.where(kept, np.inf, np.abs(near))


@dataclass(frozen=True, eq=False)
class WildClusters(Resampling):
    """The restricted wild cluster bootstrap of the t statistic of ``base``, which is CR1."""

    base: Estimator

    def summarise(
        self,
        targets: Covariance,
        fit: Regression,
        n_boot: int,
        seed: int,
        alpha: float,
        to_null: Array,
    ) -> Drawn:
        assert isinstance(targets, ClusterCovariance)
        noise, dense = targets.noise, targets.dense
        signs, scores = _Signs(noise.count, n_boot, seed), _scores(noise, fit)
        wanted = np.flatnonzero(~(targets.exposed | targets.aliased))
        work = len(wanted) * float(len(fit)) * signs.count * (8.0 * scores[0].size + 4000)
        limits.require_work(work, "The wild bootstrap", "Ask for fewer estimates, or lower n_boot")
        result = np.full((3, len(fit), len(targets)), np.nan)
        for item in track(wanted, "wild bootstrap"):
            response = _responses(targets, dense[item, None])[:, 0]
            for run in batches(len(fit), signs.count, 2**17):
                draws = _RestrictedDraws(signs, scores[run], dense[item], response)
                ends = -draws.end(1.0, alpha), draws.end(-1.0, alpha)
                result[:, run, item] = *ends, draws.p_value(-np.nan_to_num(to_null[run, item]))
        (plain,) = targets.variances(fit, [noise.plain])
        variance = self.base.variance(targets, fit, {noise.plain.name: plain})
        return Drawn(variance, result[0], result[1], result[2], np.zeros(plain.shape))

    def drawn_matrix(self, targets: Covariance, fit: Regression, n_boot: int, seed: int) -> Array:
        return self.base.matrix(targets, fit)

    def joint_p_value(
        self, targets: Covariance, fit: Regression, n_boot: int, seed: int, difference: Array
    ) -> Array:
        assert isinstance(targets, ClusterCovariance)
        noise, dense = targets.noise, targets.dense
        signs, response = _Signs(noise.count, n_boot, seed), _responses(targets, dense)
        work = 4.0 * len(fit) * signs.count * response.size
        limits.require_work(work, "The wild bootstrap", "Test fewer constraints, or lower n_boot")
        extreme = np.empty((len(fit), signs.count), bool)
        for out, scores, gap in zip(extreme, _scores(noise, fit), difference, strict=True):
            observed, restricted = _wald(gap, scores @ dense.T), scores + gap @ response
            for run, flips in signs.runs(len(targets)):
                change = flips @ restricted
                own = flips[:, :, None] * (restricted @ dense.T)
                drawn = _wald(change @ dense.T, own - np.tensordot(change, response, (1, 2)))
                out[run] = drawn >= (1 - tolerances.TIE) * observed
        return signs.p_value(extreme)


def _wald(estimates: Array, scores: Array) -> Array:
    """Return the Wald statistics of (..., q) estimates with (..., clusters, q) scores."""
    values, vectors = np.linalg.eigh(scores.swapaxes(-1, -2) @ scores)
    rotated = np.einsum("...q,...qr->...r", estimates, vectors)
    return np.asarray(
        (rotated**2 / np.maximum(values, tolerances.EPSILON * values[..., -1:])).sum(-1)
    )
