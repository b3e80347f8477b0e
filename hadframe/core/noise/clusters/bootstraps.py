"""The bootstraps that resample whole clusters. They need only each cluster's pseudo-rows.

In the notation of "Clusters" in docs/methods.md, a cluster enters through its *score* U_g'e = W'r
and its Gram matrix U_g'U_g = W'W. Only the clusters that carry information are resampled.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from hadframe.core.covariance.bootstrap import Drawn, Resampling
from hadframe.core.covariance.protocol import Covariance, Estimator
from hadframe.core.noise.clusters.batch import ClusterBatch
from hadframe.core.noise.clusters.clustered import ClusterCovariance, Clusters
from hadframe.core.noise.clusters.eigenbasis import ClusterEigenbasis
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots
from hadframe.core.numerics.semidefinite import Semidefinite
from hadframe.core.projection.needs import Need
from hadframe.core.regression.least_squares import Regression
from hadframe.utils import limits
from hadframe.utils.progress import track

_DOUBLINGS = 20
"""The doublings of one standard error that seek an end of the interval, before it is infinite."""

_HALVINGS = 40
"""The halvings that then place that end."""

_DRAWS_AT_ONCE = 2**17
"""Draws, over all outcomes, whose statistics are held at once, so that they stay in the cache."""


def _scores(noise: Clusters, fit: Regression) -> Array:
    """Return U_g'e in each cluster, (m, clusters, K)."""
    eigenbasis = noise.eigenbasis
    padded = noise.padded(fit)

    def of_batch(batch: ClusterBatch) -> Array:
        return batch.send(batch.reduce(padded))

    return eigenbasis.by_cluster(of_batch).swapaxes(0, 1)


def _responses(eigenbasis: ClusterEigenbasis, targets: Array) -> Array:
    """Return U_g'U_g c in each cluster, (clusters, q, K), for (q, K) targets."""

    def of_batch(batch: ClusterBatch) -> Array:
        return batch.send(batch.weights(targets))

    return eigenbasis.by_cluster(of_batch)


def _weighted_basis(weights: Array, batch: ClusterBatch) -> Array:
    """Return w_g W, (1, c, m, J), given a weight for every cluster."""
    return np.asarray(batch.basis * weights[batch.clusters, None, None])[None]


def _refit(eigenbasis: ClusterEigenbasis, scores: Array, counts: Array) -> Array:
    """Return the (m, K) change in the coordinates when each cluster g is taken n_g times.

    It is (I + Σ (n_g − 1) W'W)⁻¹ Σ n_g U_g'e, and NaN for the coordinates that are lost.
    """
    (added,) = eigenbasis.sum_products(1, partial(_weighted_basis, counts - 1.0))
    gram = np.eye(eigenbasis.width) + added
    factor = Semidefinite(gram)
    change = factor.solve(counts @ scores)
    undetermined = (np.abs(factor.null) > tolerances.IDENTIFIED).any(axis=0)
    change[:, undetermined] = np.nan
    return change


def cluster_pairs(noise: Clusters, fit: Regression, n_boot: int, rng: Generator) -> Iterator[Array]:
    """Draw clusters with replacement, and yield each refit's change in the coordinates."""
    eigenbasis = noise.eigenbasis
    scores = _scores(noise, fit)
    informative = noise.clustering.informative
    counts = np.ones(len(informative))
    lost = 0
    for _ in track(range(n_boot), "pairs bootstrap", n_boot):
        # Once too many draws have lost rank there can be no interval, so the last is repeated.
        if lost <= tolerances.MOST_LOST * n_boot:
            chosen = rng.integers(0, noise.count, noise.count)
            counts[informative] = np.bincount(chosen, minlength=noise.count)
            change = _refit(eigenbasis, scores, counts)
            if np.isnan(change[:, : noise.factored.projection.width]).any():
                lost += 1
            draw = eigenbasis.coordinates(change)[:, None]
        yield draw


class _Signs:
    """The signs of the clusters in each draw: every pattern if there are at most ``n_boot``."""

    def __init__(self, clusters: int, n_boot: int, seed: int) -> None:
        self._clusters = clusters
        self._seed = seed
        self._exhaustive = clusters < n_boot.bit_length()  # that is, 2**clusters <= n_boot
        self.count = 2**clusters if self._exhaustive else n_boot

    def runs(self, each: float) -> Iterator[tuple[slice, Array]]:
        """Yield (draws, clusters) signs a few draws at a time. They do not depend on how many."""
        rng = np.random.default_rng(self._seed)
        for run in batches(self.count, each * self._clusters):
            if self._exhaustive:
                patterns = np.arange(run.start, run.stop)[:, None]
                bits = (patterns >> np.arange(self._clusters)) & 1
            else:
                bits = (rng.random((run.stop - run.start, self._clusters)) < 0.5).astype(int)
            yield run, 1.0 - 2.0 * bits  # the sign (−1)^bit

    def p_value(self, extreme: Array) -> Array:
        """Return the share of draws, the data among them, that are at least as extreme."""
        n_extreme = extreme.sum(axis=-1)
        if self._exhaustive:  # the data are the pattern that flips no sign
            return np.asarray(n_extreme / self.count)
        return np.asarray((n_extreme + 1) / (self.count + 1))


class _RestrictedDraws:
    """The t statistics of one target's draws, as a function of d, its distance from the null.

    Under the null the residuals are e + d g. So each draw's estimate is linear in d, and so are its
    clusters' scores, fixed + d moving. Its variance is the sum of their squares.

    Parameters
    ----------
    scores : (m, clusters, K)
    target : (K,)
    response : (clusters, K)
    """

    def __init__(self, signs: _Signs, scores: Array, target: Array, response: Array) -> None:
        self._signs = signs
        target_scores = scores @ target  # g'e in each cluster
        target_shares = response @ target  # g'g in each cluster
        self._observed_variance = dots(target_scores, target_scores)[:, None]
        shape = len(scores), signs.count
        self._estimate_at_zero = np.empty(shape)
        self._estimate_slope = np.empty(shape)
        self._fixed_squares = np.empty(shape)
        self._cross_products = np.empty(shape)
        self._moving_squares = np.empty(shape)
        for run, flips in signs.runs(len(scores)):
            # Each is the flipped scores, less what the refit takes from them.
            fixed = flips * target_scores[:, None] - flips @ scores @ response.T
            moving = flips * target_shares - flips @ response @ response.T
            self._estimate_at_zero[:, run] = target_scores @ flips.T
            self._estimate_slope[:, run] = flips @ target_shares
            self._fixed_squares[:, run] = dots(fixed, fixed)
            self._cross_products[:, run] = dots(fixed, moving)
            self._moving_squares[:, run] = dots(moving, moving)

    def p_value(self, distance: Array) -> Array:
        """Return the p-value of each outcome, at its (m,) distance from the null.

        A draw is extreme if estimate² / variance is at least the observed d² / variance. Both
        sides are multiplied by the two variances, which may be zero.
        """
        d = distance[:, None]
        variance = self._fixed_squares + d * (2 * self._cross_products + d * self._moving_squares)
        drawn = (self._estimate_at_zero + d * self._estimate_slope) ** 2 * self._observed_variance
        return self._signs.p_value(drawn >= (1 - tolerances.TIE) * d**2 * variance)

    def end(self, side: float, alpha: float) -> Array:
        """Return how far from the estimate a null can be, on one side, and not be rejected.

        The end is bracketed between an accepted ``near`` and a rejected ``far``, and then bisected.
        """
        far = side * np.sqrt(self._observed_variance[:, 0])
        near = np.zeros_like(far)
        never_rejected = np.ones(len(far), bool)
        for _ in range(_DOUBLINGS):
            never_rejected &= self.p_value(far) > alpha
            if not never_rejected.any():
                break
            near = np.where(never_rejected, far, near)
            far = np.where(never_rejected, 2 * far, far)
        for _ in range(_HALVINGS):
            middle = (near + far) / 2
            accepted = self.p_value(middle) > alpha
            near = np.where(accepted, middle, near)
            far = np.where(accepted, far, middle)
        return np.where(never_rejected, np.inf, np.abs(near))


@dataclass(frozen=True, eq=False)
class WildClusters(Resampling):
    """The restricted wild cluster bootstrap of the t statistic of ``base``, which is CR1."""

    base: Estimator

    needs = Need.CROSSING_COLUMNS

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
        noise = targets.noise
        dense = targets.dense
        signs = _Signs(noise.count, n_boot, seed)
        informative = noise.clustering.informative
        scores = _scores(noise, fit)[:, informative]
        wanted = np.flatnonzero(~(targets.has_leverage_one | targets.aliased))
        work = len(wanted) * float(len(fit)) * signs.count * (8.0 * scores[0].size + 4000)
        limits.require_work(work, "The wild bootstrap", "Ask for fewer estimates, or lower n_boot")
        below, above, p_value = np.full((3, len(fit), len(targets)), np.nan)
        for target in track(wanted, "wild bootstrap"):
            response = _responses(noise.eigenbasis, dense[target, None])[informative, 0]
            for run in batches(len(fit), signs.count, _DRAWS_AT_ONCE):
                draws = _RestrictedDraws(signs, scores[run], dense[target], response)
                # The distance is the estimate less the null, so it is positive below the estimate.
                below[run, target] = -draws.end(1.0, alpha)
                above[run, target] = draws.end(-1.0, alpha)
                p_value[run, target] = draws.p_value(-np.nan_to_num(to_null[run, target]))
        (plain,) = targets.variances(fit, [noise.plain])
        variance = self.base.variance(targets, fit, {noise.plain.name: plain})
        return Drawn(variance, below, above, p_value, lost=np.zeros(plain.shape))

    def drawn_matrix(self, targets: Covariance, fit: Regression, n_boot: int, seed: int) -> Array:
        return self.base.matrix(targets, fit)

    def joint_p_value(
        self, targets: Covariance, fit: Regression, n_boot: int, seed: int, difference: Array
    ) -> Array:
        assert isinstance(targets, ClusterCovariance)
        noise = targets.noise
        dense = targets.dense
        signs = _Signs(noise.count, n_boot, seed)
        informative = noise.clustering.informative
        response = _responses(noise.eigenbasis, dense)[informative]
        work = 4.0 * len(fit) * signs.count * response.size
        limits.require_work(work, "The wild bootstrap", "Test fewer constraints, or lower n_boot")
        extreme = np.empty((len(fit), signs.count), bool)
        all_scores = _scores(noise, fit)[:, informative]
        for out, scores, distance in zip(extreme, all_scores, difference, strict=True):
            observed = _wald(distance, scores @ dense.T)
            restricted = scores + distance @ response  # the scores under the null, (clusters, K)
            for run, flips in signs.runs(len(targets)):
                change = flips @ restricted
                flipped = flips[:, :, None] * (restricted @ dense.T)
                drawn = _wald(change @ dense.T, flipped - np.tensordot(change, response, (1, 2)))
                out[run] = drawn >= (1 - tolerances.TIE) * observed
        return signs.p_value(extreme)


def _wald(estimates: Array, scores: Array) -> Array:
    """Return b'(S'S)⁻¹b for (..., q) estimates b with (..., clusters, q) scores S."""
    values, vectors = np.linalg.eigh(scores.swapaxes(-1, -2) @ scores)
    rotated = np.einsum("...q,...qr->...r", estimates, vectors)
    largest = values[..., -1:]
    variances = np.maximum(values, tolerances.EPSILON * largest)
    return np.asarray((rotated**2 / variances).sum(-1))
