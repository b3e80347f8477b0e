"""Satterthwaite's degrees of freedom for clusters, worked out as if all noise were equal.

An estimator is Σ r'A r over the clusters. With a mean of one, its df is 1 / ⟨A, T A⟩, the *spread*.
Targets come in sets, (sets, q, K): one target each for t tests, or one set for a joint test.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hadframe import limits
from hadframe.core.noise.clusters.spectrum import ClusterBatch, Spectrum
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots, pair_products
from hadframe.progress import track

_CURE = "Ask for fewer at once, or use 'cr1', whose degrees of freedom are the clusters less one"

_SHARP = 0.9
"""A cluster with a λ above this would swamp the others in a sum of moments, so is kept apart."""


def _pair_sums(grams: Array) -> Array:
    """Return Σₛₜ ‖(zₛzₜ' + zₜzₛ') / 2‖² from the (..., q, q) inner products of the z."""
    return np.asarray((np.trace(grams, axis1=-2, axis2=-1) ** 2 + (grams**2).sum((-2, -1))) / 2)


def _weights(batch: ClusterBatch, sets: Array) -> Array:
    """Return z, (c, sets, q, m)."""
    flat = batch.weights(sets.reshape(-1, sets.shape[2]))
    return flat.reshape(len(flat), *sets.shape[:2], -1)


def bracket(spectrum: Spectrum, sets: Array, factors: Callable[[Array], Array]) -> Array:
    """Return Σ ‖s‖² over the clusters, weighted by some (f, c) functions of their largest λ."""
    count, size, width = sets.shape
    pairs = width * (width + 1) // 2
    if size == 1 and count > 4 * pairs and pairs**2 < 2**22:
        first, second = np.triu_indices(width)

        def moments(batch: ClusterBatch) -> Array:
            packed = (batch.basis.swapaxes(1, 2) @ batch.basis)[:, first, second]
            packed *= np.where(first == second, 1.0, 2.0)
            return np.asarray(packed.T * factors(batch.largest)[:, None] @ packed)

        grams = spectrum.total(moments)
        products = (pair_products(sets[run, 0].T.copy()).T for run in batches(count, pairs, 2**19))
        return np.hstack([dots(one @ grams, one) for one in products])

    def sums(run: slice, batch: ClusterBatch) -> Array:
        z = _weights(batch, sets[run])
        own = dots(z, z)[:, :, 0] ** 2 if size == 1 else _pair_sums(z @ z.swapaxes(2, 3))
        return np.asarray(factors(batch.largest) @ own)

    work = float(count) * size * spectrum.size * (2 * width + 2 * size + 20)
    limits.require_work(work, f"The degrees of freedom of {count * size:,} estimates", _CURE)
    return np.hstack([spectrum.total(partial(sums, run)) for run in spectrum.runs(count, size)])


def bounds_for(largest: Array) -> Array:
    """Return the factors of one lower bound, and of upper ones for CR2, CR3 and Hadamard's bulk."""
    divisor, complement = 1 - 2 * largest, 1 - largest
    least = np.maximum(divisor, tolerances.EDGE_DIVISOR)
    return np.array([divisor * (divisor == least), complement**-2, complement**-4, 1 / least])


def sandwich_spread(spectrum: Spectrum, sets: Array, power: float) -> Array:
    """Return the spread of the estimator whose A is a a', with a = z / (1 − λ)^power."""
    count, size, width = sets.shape
    clusters = spectrum.count
    sharp = spectrum.by_cluster(lambda batch: batch.largest) > _SHARP
    if clusters <= 2 * width:
        sharp[:] = True
    each = float(clusters) * size * width
    what = f"The degrees of freedom of {count * size:,} estimates"
    limits.require_memory(max(each, 0.0 if sharp.all() else float(size * width) ** 2), what, _CURE)
    work = 2 * each * size * min(clusters, 2 * width) + size * spectrum.size * (4.0 * width + 60)
    limits.require_work(count * work, what, _CURE)

    def parts(run: slice, batch: ClusterBatch) -> Array:
        a = _weights(batch, sets[run]) * batch.inflation(power)[:, None]
        own = _pair_sums(a * (1 - batch.leverage)[:, None, None] @ a.swapaxes(2, 3))
        sent = a.reshape(len(a), -1, a.shape[3]) @ batch.basis
        return np.concatenate([own[:, :, None], sent.reshape(*own.shape, -1)], axis=2)

    spread = np.empty(count)
    for run in track(batches(count, max(each, size * spectrum.size)), "degrees of freedom"):
        found = spectrum.by_cluster(partial(parts, run)).swapaxes(0, 1)
        sent = found[:, :, 1:].reshape(*found.shape[:2], size, width)
        spread[run] = found[:, :, 0].sum(axis=1) + _between(sent, sharp)
    return spread


def _between(sent: Array, sharp: Array) -> Array:
    """Sum the terms of each two different clusters, from their W'a, (sets, clusters, q, K)."""
    count, clusters, size, width = sent.shape
    total, columns = np.zeros(count), sent.reshape(count, -1, width).swapaxes(1, 2)
    apart, twice = np.flatnonzero(sharp), np.where(sharp, 1.0, 2.0)
    for run in batches(len(apart), count * clusters * size**2):
        some = apart[run]
        cross = sent[:, some].reshape(count, -1, width) @ columns
        cross = cross.reshape(count, len(some), size, clusters, size)
        terms = np.einsum("ngshs->ngh", cross) ** 2 + np.einsum("ngsht,ngths->ngh", cross, cross)
        terms[:, np.arange(len(some)), some] = 0.0
        total += terms.sum(axis=1) @ twice / 2
    if not sharp.all():
        rest = sent[:, ~sharp] if len(apart) else sent
        flat = rest.reshape(count, rest.shape[1], -1)
        moments = (flat.swapaxes(1, 2) @ flat).reshape(count, size, width, size, width)
        total += (moments * (moments + moments.swapaxes(1, 3))).sum(axis=(1, 2, 3, 4)) / 2
        total -= _pair_sums(rest @ rest.swapaxes(2, 3)).sum(axis=1)
    return total
