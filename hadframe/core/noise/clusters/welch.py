"""Welch's traces for clusters. See "hadamard-welch" in docs/methods.md.

In pseudo-rows W = Λ^½ V', a cluster's working covariance is Σ̃ = V'M V, where M is the CR2
covariance of U'y. A test has a few vectors a = z / (1 − λ) in each cluster. Its traces are those of
the matrix C, which holds a'QΣ̃Q a for each two such vectors:

    C = D − T F' − F T',

where D is block-diagonal with the entries a'Σ̃a, and with N = Σ W'Σ̃W the vector a has the rows
t = W'a and f = W'Σ̃a − N t / 2. Tests come in sets, (sets, q, K), as in ``inverse_dfs``.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hadframe.core.covariance.df_bounds import Bounds
from hadframe.core.covariance.working import LowRank, Traces
from hadframe.core.noise.clusters.batch import ClusterBatch
from hadframe.core.noise.clusters.eigenbasis import ClusterEigenbasis
from hadframe.core.noise.clusters.estimators import CR2, CR3, cluster_scores
from hadframe.core.noise.clusters.inverse_df import pseudo_weights
from hadframe.core.noise.clusters.shapes import ClusterShapes
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import (
    BATCH,
    Array,
    add_up,
    batches,
    dots,
    quadratic,
    ratio,
    shortened,
)
from hadframe.utils import limits
from hadframe.utils.progress import track

_CURE = "Ask for fewer at once, or use 'cr2-bm' or 'cr1'"


class WorkingCovariance:
    """Σ̃ in each cluster, for m matrices M. With M = I, it is I.

    Attributes
    ----------
    meat, moments : (m, K, K)
        M and N.
    """

    def __init__(self, eigenbasis: ClusterEigenbasis, meat: Array) -> None:
        self._eigenbasis = eigenbasis
        self.meat = meat

        def times_basis(batch: ClusterBatch) -> Array:
            scale = _inverse_roots(batch)
            blocks = batch.blocks_of(self.meat)
            blocks *= scale * scale.swapaxes(1, 2)
            return np.asarray(blocks @ batch.basis)

        self.moments = eigenbasis.sum_products(len(meat), times_basis)

    @classmethod
    def of(cls, eigenbasis: ClusterEigenbasis, padded: Array) -> "WorkingCovariance":
        """Return it for (m, slots) residuals."""
        scores = np.hstack(eigenbasis.map(partial(cluster_scores, padded, [CR2.power])))
        return cls(eigenbasis, scores.swapaxes(1, 2) @ scores)

    def inverse_df(self, sets: Array) -> Array:
        """Return 1 / df for each set of targets, (m, sets), for an M in units of the noise."""
        return cluster_traces(self._eigenbasis, self, sets).inverse_df(np.ones(len(self.meat)))

    def times(self, batch: ClusterBatch, vectors: Array) -> Array:
        """Return Σ̃ v, (m, c, b, directions), for (c, b, directions) vectors."""
        scale = _inverse_roots(batch)
        images = batch.times(vectors * scale @ batch.basis, self.meat) @ batch.basis.swapaxes(1, 2)
        images *= scale
        return np.asarray(images)


def _inverse_roots(batch: ClusterBatch) -> Array:
    """Return Λ^-½, (c, 1, directions), which takes W to V'."""
    return ratio(1.0, np.sqrt(batch.leverage))[:, None]


def outcome_runs(eigenbasis: ClusterEigenbasis, count: int) -> list[slice]:
    """Cut outcomes into runs whose working covariances can be held together."""
    return batches(count, eigenbasis.shapes.numbers + eigenbasis.width**2, BATCH // 2)


def welch_work(shapes: ClusterShapes, size: int = 1) -> float:
    """Estimate the operations for one outcome and one set of ``size`` targets."""
    vectors = float(np.minimum(shapes.sizes, size).sum())
    within = 12 * size * shapes.numbers + vectors * shapes.width * (2 * shapes.width + 500)
    return within + 2 * vectors * shapes.width * min(vectors, 3 * shapes.width)


class _Terms(NamedTuple):
    """What some clusters give to C, for m outcomes and some sets, with v vectors in each cluster.

    Attributes
    ----------
    t, f : (sets, c, v, K), (m, sets, c, v, K)
    mean, square, low_rank_square : (m, sets, c)
        The trace and the sum of squares of its own block of C, and the latter for T F' + F T'.
    """

    t: Array
    f: Array
    mean: Array
    square: Array
    low_rank_square: Array


def _grams(left: Array, right: Array) -> Array:
    """Return the inner products between (..., v, k) vectors, (..., v, v)."""
    if left.shape[-2] == 1:
        return dots(left, right)[..., None]
    return np.asarray(left @ right.swapaxes(-1, -2))


def _terms(working: WorkingCovariance, z: Array, n_vectors: int, batch: ClusterBatch) -> _Terms:
    """Return a batch's terms, from the (c, sets, q, m) pseudo-weights."""
    # Any vectors with the same Σ a a' will do, so a cluster needs no more than it has directions.
    a = shortened(z * batch.inflation(CR3.power)[:, None])
    if a.shape[2] < n_vectors:
        a = np.pad(a, ((0, 0), (0, 0), (0, n_vectors - a.shape[2]), (0, 0)))
    n_clusters, n_sets, _, n_directions = a.shape
    width = working.moments.shape[2]
    flat = a.reshape(n_clusters, -1, n_directions)
    images = working.times(batch, flat)
    t = batch.send(flat)
    f = batch.send(images)
    f -= (t.reshape(-1, width) @ working.moments).reshape(f.shape) / 2

    t = t.reshape(n_clusters, n_sets, n_vectors, width)
    f = f.reshape(-1, *t.shape)
    one_way = _grams(t, f)
    low_rank = one_way + one_way.swapaxes(-1, -2)
    block = _grams(a, images.reshape(-1, *a.shape)) - low_rank
    return _Terms(
        t=t.swapaxes(0, 1),
        f=f.swapaxes(1, 2),
        mean=np.trace(block, axis1=-2, axis2=-1).swapaxes(1, 2),
        square=(block**2).sum(axis=(-2, -1)).swapaxes(1, 2),
        low_rank_square=(low_rank**2).sum(axis=(-2, -1)).swapaxes(1, 2),
    )


def _as_rows(values: Array) -> Array:
    """Join the axes of the clusters and their vectors."""
    return values.reshape(*values.shape[:-3], -1, values.shape[-1])


def _between_each_two(t: Array, f: Array) -> Array:
    """Return the sum of the squares of T F' + F T' between different clusters, entry by entry."""
    _, n_clusters, n_vectors, _ = t.shape
    one_way = _as_rows(t) @ _as_rows(f).swapaxes(-1, -2)
    entries = one_way + one_way.swapaxes(-1, -2)
    cluster_of = np.arange(n_clusters).repeat(n_vectors)
    entries *= cluster_of[:, None] != cluster_of
    return np.asarray(np.einsum("...ij,...ij->...", entries, entries))


def _between(t: Array, f: Array, own_squares: Array, apart: Array) -> Array:
    """Return that sum for all clusters, (m, sets). Those not ``apart`` go through their moments."""
    if apart.all():
        return _between_each_two(t, f)
    rest = ~apart if apart.any() else slice(None)
    moments = LowRank.of(_as_rows(t[:, rest]), _as_rows(f[:, :, rest]))
    total = moments.squares_against(moments) - own_squares[:, :, rest].sum(axis=2)
    if apart.any():
        t_apart = t[:, apart]
        f_apart = f[:, :, apart]
        total += 2 * LowRank.of(_as_rows(t_apart), _as_rows(f_apart)).squares_against(moments)
        total += _between_each_two(t_apart, f_apart)
    return np.asarray(total)


def _kept_apart(eigenbasis: ClusterEigenbasis, n_vectors: int) -> Array:
    """Mark the clusters whose entries of C are taken one by one, in the order of the batches."""
    apart = np.concatenate([batch.largest for batch in eigenbasis.batches]) > tolerances.SHARP
    if eigenbasis.count * n_vectors <= 3 * eigenbasis.width:  # then that is the cheaper way for all
        apart[:] = True
    return apart


def _summed(parts: list[_Terms], apart: Array) -> Traces:
    """Add up the terms of all batches, and the entries between the clusters."""
    t = np.concatenate([part.t for part in parts], axis=1)
    f = np.concatenate([part.f for part in parts], axis=2)
    own_squares = np.concatenate([part.low_rank_square for part in parts], axis=2)
    mean = add_up(part.mean.sum(axis=2) for part in parts)
    within = add_up(part.square.sum(axis=2) for part in parts)
    return Traces(mean, within + _between(t, f, own_squares, apart))


def traces_of_weights(
    eigenbasis: ClusterEigenbasis,
    working: WorkingCovariance,
    weights: Callable[[ClusterBatch], Array],
    more_noise: Callable[[ClusterBatch], Array | float],
) -> Traces:
    """Return tr C and tr C², (m, q), from each batch's (c, q, m) pseudo-weights.

    ``more_noise``, (c, q), is what directions with no pseudo-row add to a cluster's own entry.
    """

    def of_batch(batch: ClusterBatch) -> _Terms:
        terms = _terms(working, weights(batch)[:, :, None], 1, batch)
        own_entries = terms.mean + np.transpose(more_noise(batch))
        return terms._replace(mean=own_entries, square=own_entries**2)

    return _summed(eigenbasis.map(of_batch), _kept_apart(eigenbasis, 1))


def cluster_traces(
    eigenbasis: ClusterEigenbasis, working: WorkingCovariance, sets: Array
) -> Traces:
    """Return tr C and tr C², (m, sets)."""
    n_sets, size, width = sets.shape
    n_outcomes = len(working.moments)
    n_vectors = min(size, max(batch.leverage.shape[1] for batch in eigenbasis.batches))
    apart = _kept_apart(eigenbasis, n_vectors)
    numbers_each = n_outcomes * float(
        eigenbasis.count * n_vectors * width + (apart.sum() * n_vectors) ** 2 + width**2
    )
    what = f"Welch's degrees of freedom of {n_sets * size:,} estimates"
    limits.require_memory(3 * numbers_each, what, _CURE)
    work = welch_work(eigenbasis.shapes, size)
    limits.require_work(n_outcomes * n_sets * work, what, _CURE)

    def of_batch(run: slice, batch: ClusterBatch) -> _Terms:
        return _terms(working, pseudo_weights(batch, sets[run]), n_vectors, batch)

    mean = np.empty((n_outcomes, n_sets))
    square = np.empty_like(mean)
    for run in track(batches(n_sets, numbers_each), "degrees of freedom"):
        mean[:, run], square[:, run] = _summed(eigenbasis.map(partial(of_batch, run)), apart)
    return Traces(mean, square)


def worth_bounding(eigenbasis: ClusterEigenbasis, n_outcomes: int, n_targets: int) -> bool:
    """Say whether solving is slow, and ``welch_bounds`` is cheaper and needs little memory."""
    is_slow = n_outcomes * n_targets * welch_work(eigenbasis.shapes) > tolerances.SLOW
    numbers_in_t = max(batch.leverage.size for batch in eigenbasis.batches) * eigenbasis.width
    return is_slow and n_targets >= eigenbasis.width and numbers_in_t <= 4 * BATCH


def welch_bounds(
    eigenbasis: ClusterEigenbasis, working: WorkingCovariance, targets: Array
) -> Bounds:
    """Bound the inverse df, (m, q), of many (q, K) targets, with no work between clusters.

    A cluster's own entry of C is a quadratic form in its pseudo-weights z, and so are ‖t‖² and
    ‖f‖². The squares of the entries between clusters add up to at most 4 (Σ ‖t‖²)(Σ ‖f‖²).
    """
    n_outcomes = len(working.moments)
    what = f"Welch's degrees of freedom of {len(targets):,} estimates"
    limits.require_work(n_outcomes * len(targets) * 4 * eigenbasis.shapes.numbers, what, _CURE)

    def of_batch(batch: ClusterBatch) -> Array:
        """Return Σ Cgg, Σ Cgg², Σ ‖t‖² and Σ ‖f‖², (4, m, q)."""
        a = np.eye(batch.leverage.shape[1]) * batch.inflation(CR3.power)  # for each unit z
        images = working.times(batch, a)
        t = batch.send(a)
        f = batch.send(images) - t @ working.moments[:, None] / 2
        one_way = _grams(t, f)
        own_entry = _grams(a, images) - one_way - one_way.swapaxes(-1, -2)
        t_squares = _summed_form(batch, _grams(t, t)[None], targets)
        f_squares = _summed_form(batch, _grams(f, f), targets)
        mean = np.empty_like(f_squares)
        square = np.empty_like(f_squares)
        for run in batches(len(targets), n_outcomes * batch.leverage.size, BATCH // 8):
            z = batch.weights(targets[run])
            entries = dots(z @ own_entry, z)
            mean[:, run] = entries.sum(axis=1)
            square[:, run] = (entries**2).sum(axis=1)
        return np.array(np.broadcast_arrays(mean, square, t_squares, f_squares))

    mean, within, t_squares, f_squares = eigenbasis.total(of_batch)
    unit_noise = np.ones(n_outcomes)
    lower = Traces(mean, within).inverse_df(unit_noise)
    upper = Traces(mean, within + 4 * t_squares * f_squares).inverse_df(unit_noise)
    return Bounds(lower, upper)


def _summed_form(batch: ClusterBatch, blocks: Array, targets: Array) -> Array:
    """Return Σ z'B z over the clusters, (m, q), for (m, c, directions, directions) blocks B."""
    width = targets.shape[1]
    moments = np.zeros((len(blocks), width, width))
    batch.add_products(moments, blocks @ batch.basis)
    return quadratic(targets.T, moments)
