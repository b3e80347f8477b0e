"""The spread, 1 / df, of a clustered variance under equal noise. See "Clusters" in methods.md.

Each cluster has pseudo-rows W, with leverages λ and residuals r (see ``spectrum``), and E r r' is
T of their covariance (see ``system``). A target c has the pseudo-weights z = W c there.

An estimator of its variance is Σ r'A r over the clusters. If its mean is one, its spread is
⟨A, T(A)⟩. For CR2, A = a a' with a = z / √(1 − λ), and that is

    Σ_g (a_g'(1 − λ) a_g)²  +  Σ_{g ≠ h} (t_g't_h)²,    where t_g = W_g'a_g.

Targets come in *sets*, (sets, q, K): one target each for t tests, or one set for a joint test. The
spread of a set is the mean over its q(q + 1) / 2 pairs of targets.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hadframe import limits
from hadframe.core.estimators.bracketing import Bounds, Spread
from hadframe.core.noise.clusters.spectrum import ClusterBatch, Spectrum
from hadframe.core.noise.clusters.system import System
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots, pair_products
from hadframe.progress import track

CURE = "Ask for fewer at once, or use 'cr1', whose degrees of freedom are the clusters less one"


class ClusterBounds(NamedTuple):
    """Bounds on the sum over the pairs of each set: one from below, and three from above.

    Within a cluster T lies between 1 − 2 max λ and 1. So each is Σ ‖z‖⁴ over the clusters, weighted
    by a function of the cluster's largest λ. That of ``hadamard`` is for the bulk alone.
    """

    lower: Array
    cr2: Array
    cr3: Array
    hadamard: Array


def sandwich_spread(
    spectrum: Spectrum, sets: Array, power: float, bounds: Callable[[], ClusterBounds]
) -> Spread:
    """Say how to find the spread of CR2 or CR3, for which a = z / (1 − λ)^power."""
    n_pairs = _pairs_in(sets)

    def bracket(_: Array) -> Bounds | None:
        if spectrum.count <= tolerances.ALWAYS_SOLVE:
            return None
        sums = bounds()
        upper = sums.cr2 if power < 1 else sums.cr3
        return Bounds(sums.lower / n_pairs, upper / n_pairs)

    def solve(which: Array) -> Array:
        return _sandwich_sums(spectrum, sets[which], power) / n_pairs

    return Spread(len(sets), solve, [bracket], constraints=sets.shape[1])


def hadamard_spread(
    spectrum: Spectrum, system: System, sets: Array, bounds: Callable[[], ClusterBounds]
) -> Spread:
    """Say how to find the spread of the Hadamard estimator, ⟨z z', T⁺(z z')⟩."""
    n_pairs = _pairs_in(sets)
    edge = _over_pairs(system.edge_form, sets)

    def bracket(_: Array) -> Bounds | None:
        if spectrum.count <= tolerances.ALWAYS_SOLVE:
            return None
        sums = bounds()
        return Bounds((sums.lower + edge) / n_pairs, (sums.hadamard + edge) / n_pairs)

    def solve(which: Array) -> Array:
        return np.asarray((_over_pairs(system.bulk_form, sets[which]) + edge[which]) / n_pairs)

    return Spread(len(sets), solve, [bracket], constraints=sets.shape[1])


def _pairs_in(sets: Array) -> int:
    size = sets.shape[1]
    return int(size * (size + 1) // 2)


def _over_pairs(form: Callable[[Array, Array], Array], sets: Array) -> Array:
    """Sum a form of two (r, K) arrays of targets over each set's ordered pairs, (sets,)."""
    _, size, width = sets.shape
    first, second = np.triu_indices(size)
    values = form(sets[:, first].reshape(-1, width), sets[:, second].reshape(-1, width))
    return np.asarray(values.reshape(-1, len(first)) @ np.where(first == second, 1.0, 2.0))


def _pair_sums(grams: Array) -> Array:
    """Return Σₛₜ ‖(zₛzₜ' + zₜzₛ') / 2‖² from the (..., q, q) inner products of the z."""
    return np.asarray((np.trace(grams, axis1=-2, axis2=-1) ** 2 + (grams**2).sum((-2, -1))) / 2)


def pseudo_weights(batch: ClusterBatch, sets: Array) -> Array:
    """Return z, (c, sets, q, m)."""
    flat = batch.weights(sets.reshape(-1, sets.shape[2]))
    return flat.reshape(len(flat), *sets.shape[:2], -1)


def _bounding_factors(largest: Array) -> Array:
    """Return the weights of the four ``ClusterBounds``, (4, c), from each cluster's largest λ."""
    divisor = 1 - 2 * largest
    return np.array(
        ClusterBounds(
            lower=np.where(divisor >= tolerances.EDGE_DIVISOR, divisor, 0.0),
            cr2=(1 - largest) ** -2,
            cr3=(1 - largest) ** -4,
            hadamard=1 / np.maximum(divisor, tolerances.EDGE_DIVISOR),
        )
    )


def cluster_bounds(spectrum: Spectrum, sets: Array) -> ClusterBounds:
    """Work out all four bounds in one pass over the pseudo-rows."""
    count, size, width = sets.shape
    n_products = width * (width + 1) // 2
    if size == 1 and count > 4 * n_products and n_products**2 < 2**22:
        return _bounds_by_products(spectrum, sets[:, 0])

    def sums(run: slice, batch: ClusterBatch) -> Array:
        z = pseudo_weights(batch, sets[run])
        fourth_powers = dots(z, z)[:, :, 0] ** 2 if size == 1 else _pair_sums(z @ z.swapaxes(2, 3))
        return np.asarray(_bounding_factors(batch.largest) @ fourth_powers)

    work = float(count) * size * spectrum.size * (2 * width + 2 * size + 20)
    limits.require_work(work, f"The degrees of freedom of {count * size:,} estimates", CURE)
    parts = [spectrum.total(partial(sums, run)) for run in spectrum.runs(count, size)]
    return ClusterBounds(*np.hstack(parts))


def _bounds_by_products(spectrum: Spectrum, targets: Array) -> ClusterBounds:
    """Bound very many (q, K) targets, as quadratic forms in the products cₐcᵦ: ‖z‖² = c'W'W c."""
    first, second = np.triu_indices(targets.shape[1])

    def moments(batch: ClusterBatch) -> Array:
        packed = (batch.basis.swapaxes(1, 2) @ batch.basis)[:, first, second]
        packed *= np.where(first == second, 1.0, 2.0)
        return np.asarray(packed.T * _bounding_factors(batch.largest)[:, None] @ packed)

    grams = spectrum.total(moments)
    parts = []
    for run in batches(len(targets), len(first), 2**19):
        products = pair_products(targets[run].T.copy()).T
        parts.append(dots(products @ grams, products))
    return ClusterBounds(*np.hstack(parts))


def _sandwich_sums(spectrum: Spectrum, sets: Array, power: float) -> Array:
    """Return the exact sum over the pairs of each set, by the formula at the top of this file."""
    count, size, width = sets.shape
    clusters = spectrum.count
    apart = spectrum.by_cluster(lambda batch: batch.largest) > tolerances.SHARP
    if clusters <= 2 * width:  # then taking each two clusters is the cheaper way for all
        apart[:] = True
    numbers_in_t = float(clusters) * size * width
    numbers_in_moments = 0.0 if apart.all() else float(size * width) ** 2
    work = 2 * numbers_in_t * size * min(clusters, 2 * width)
    work += size * spectrum.size * (4.0 * width + 60)
    what = f"The degrees of freedom of {count * size:,} estimates"
    limits.require_memory(max(numbers_in_t, numbers_in_moments), what, CURE)
    limits.require_work(count * work, what, CURE)

    def within_and_t(run: slice, batch: ClusterBatch) -> Array:
        """Return each cluster's own term, followed by its t: (c, sets, 1 + q K)."""
        a = pseudo_weights(batch, sets[run]) * batch.inflation(power)[:, None]
        within = _pair_sums(a * (1 - batch.leverage)[:, None, None] @ a.swapaxes(2, 3))
        t = a.reshape(len(a), -1, a.shape[3]) @ batch.basis
        return np.concatenate([within[:, :, None], t.reshape(*within.shape, -1)], axis=2)

    sums = np.empty(count)
    for run in track(batches(count, max(numbers_in_t, size * spectrum.size)), "degrees of freedom"):
        joined = spectrum.by_cluster(partial(within_and_t, run)).swapaxes(0, 1)
        within, t = np.split(joined, [1], axis=2)
        t = t.reshape(len(t), clusters, size, width)
        sums[run] = within.sum(axis=(1, 2)) + _between_each_two(t, apart)
        if not apart.all():
            sums[run] += _between_by_moments(t[:, ~apart] if apart.any() else t)
    return sums


def _between_each_two(t: Array, apart: Array) -> Array:
    """Sum the terms of two different clusters, one or both of them marked ``apart``.

    ``t`` is (sets, clusters, q, K). With C = t_g t_h', a term is ((tr C)² + tr C²) / 2.
    """
    count, clusters, size, width = t.shape
    columns = t.reshape(count, -1, width).swapaxes(1, 2)
    numbers = np.flatnonzero(apart)
    orders = np.where(apart, 1.0, 2.0)  # a pair with one cluster apart is met in one order only
    total = np.zeros(count)
    for run in batches(len(numbers), count * clusters * size**2):
        chosen = numbers[run]
        cross = t[:, chosen].reshape(count, -1, width) @ columns
        cross = cross.reshape(count, len(chosen), size, clusters, size)
        terms = np.einsum("ngshs->ngh", cross) ** 2 + np.einsum("ngsht,ngths->ngh", cross, cross)
        terms[:, np.arange(len(chosen)), chosen] = 0.0
        total += terms.sum(axis=1) @ orders / 2
    return total


def _between_by_moments(t: Array) -> Array:
    """Sum those terms over all pairs from Σ t t', and take away each cluster's with itself."""
    count, clusters, size, width = t.shape
    flat = t.reshape(count, clusters, -1)
    moments = (flat.swapaxes(1, 2) @ flat).reshape(count, size, width, size, width)
    all_pairs = (moments * (moments + moments.swapaxes(1, 3))).sum(axis=(1, 2, 3, 4)) / 2
    return np.asarray(all_pairs - _pair_sums(t @ t.swapaxes(2, 3)).sum(axis=1))
