"""The Hadamard system for clusters: T(B) = (1 − λᵢ − λⱼ)∘B + W M W', with M = Σ W'B W.

Only M is wanted, since a target c has the variance c'Mc. Most entries of B have a divisor
1 − λᵢ − λⱼ well above zero. Eliminating that *bulk* leaves (I + K) M = R on K×K matrices. The few
other entries, the *edge*, go through their Schur complement, where any singularity shows.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hadframe import limits
from hadframe.caching import lazy
from hadframe.core.noise.clusters.spectrum import ClusterBatch, Spectrum
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots, pair_products, quadratic, ratio
from hadframe.core.numerics.conjugate import conjugate_gradients
from hadframe.core.numerics.semidefinite import Semidefinite, null_probes
from hadframe.progress import track

_CURE = "Use methods='cr2-bm' or 'cr1'"

_WIDEST_DIRECT = 90
"""Up to this many columns, I + K may be formed and factored: it has about 4,000 rows."""


def _divisors(batch: ClusterBatch) -> Array:
    return np.asarray(1 - batch.leverage[:, :, None] - batch.leverage[:, None])


def _inverse_divisors(batch: ClusterBatch) -> Array:
    """Return 1 / (1 − λᵢ − λⱼ) on the bulk and zero on the edge, (c, m, m)."""
    divisors = _divisors(batch)
    if 1 - 2 * batch.largest.max() > tolerances.EDGE_DIVISOR:
        return np.asarray(1 / divisors)
    return ratio(1.0, divisors * (divisors > tolerances.EDGE_DIVISOR))


def _summed(batch: ClusterBatch, blocks: Array) -> Array:
    """Return Σ W'(B / divisors) W, (a, K, K), for (a, c, m, m) blocks, which are overwritten."""
    blocks *= _inverse_divisors(batch)
    return np.asarray(batch.flat.T @ (blocks @ batch.basis).reshape(len(blocks), *batch.flat.shape))


def _outer(batch: ClusterBatch, left: Array, right: Array) -> Array:
    """Return the same for the blocks left·right', from (c, a, m) vectors."""
    return _summed(batch, np.einsum("cai,caj->acij", left, right))


class Meat(NamedTuple):
    """M for m outcomes: a ``smooth`` (m, K, K) part, and (m, edge) weights of the edge's own terms.

    Near λ = 1 those weights are huge, and would swamp the rest if they were added in. ``size`` is
    that of the terms of the smooth part.
    """

    smooth: Array
    weights: Array
    left: Array
    right: Array
    size: Array

    def variances(self, targets: Array) -> Array:
        """Return c'Mc, (m, q)."""
        variances = quadratic(targets.T, self.smooth)
        for run in batches(len(targets), len(self.left)) if len(self.left) else ():
            some = targets[run].T
            variances[:, run] += self.weights @ ((self.left @ some) * (self.right @ some))
        return variances

    def matrix(self, targets: Array) -> Array:
        """Return C M C', (m, q, q)."""
        own = targets @ self.left.T * self.weights[:, None] @ (self.right @ targets.T)
        return np.asarray(targets @ self.smooth @ targets.T + (own + own.swapaxes(1, 2)) / 2)


class _Edge(NamedTuple):
    """Each edge entry's two pseudo-rows, what the bulk ``returned`` of it, and its scale."""

    left: Array
    right: Array
    returned: Array
    scale: Array
    schur: Semidefinite


class System:
    """Solves the system of one spectrum."""

    def __init__(self, spectrum: Spectrum) -> None:
        self._spectrum, self._width = spectrum, spectrum.width
        largest = max(float(batch.largest.max()) for batch in spectrum.batches)
        reach = largest / max(1 - 2 * largest, tolerances.EDGE_DIVISOR)
        self._gap = reach / (1 + reach)
        self._first, self._second = np.triu_indices(self._width)
        self._scale = np.where(self._first == self._second, 1.0, np.sqrt(2.0))
        self._direct: tuple[Array, tuple[Array, bool]] | None = None
        self._places = dict(_edge_entries(spectrum))
        self.n_edge = sum(len(places[0]) for places in self._places.values())

    def _pack(self, matrices: Array) -> Array:
        return np.asarray(matrices[:, self._first, self._second] * self._scale)

    def _unpack(self, packed: Array) -> Array:
        matrices = np.empty((len(packed), self._width, self._width))
        matrices[:, self._first, self._second] = packed / self._scale
        matrices[:, self._second, self._first] = matrices[:, self._first, self._second]
        return matrices

    def _prepare(self, count: int) -> None:
        """Form I + K if that is cheaper than iterating for this many right-hand sides."""
        spectrum, size = self._spectrum, len(self._first)
        steps = min(np.log(tolerances.SOLVE) / np.log(max(self._gap, 1e-30) / 2), 25)
        iterating = count * steps * (8.0 * spectrum.size * self._width**2)
        forming = 2.0 * spectrum.size * size * (size + 20) + size**3 / 3 + 100.0 * size**2
        if self._direct is not None:
            return
        if self._width > _WIDEST_DIRECT or forming > max(iterating, 1e7):
            what = f"The Hadamard estimator of {spectrum.count:,} clusters, {self._width:,} columns"
            limits.require_work(iterating, what, _CURE)
            return

        def moments(batch: ClusterBatch) -> Array:
            total, inverse = np.zeros((size, size)), _inverse_divisors(batch)
            for run in batches(len(inverse), inverse.shape[1] * size):
                products = pair_products(batch.basis[run].reshape(-1, self._width).T.copy()).T
                mixed = inverse[run] @ products.reshape(*inverse[run].shape[:2], size)
                total += products.T @ mixed.reshape(-1, size)
            return total

        sums, pair = spectrum.total(moments), np.empty((self._width, self._width), np.intp)
        a, b = self._first, self._second
        pair[a, b] = pair[b, a] = np.arange(size)
        matrix = sums[pair[np.ix_(a, a)], pair[np.ix_(b, b)]]
        matrix += sums[pair[np.ix_(a, b)], pair[np.ix_(b, a)]]
        matrix *= np.outer(self._scale, self._scale / 2)
        self._direct = matrix, linalg.cho_factor(matrix + np.eye(size), check_finite=False)

    def _in_runs(self, count: int, function: Callable[[slice, ClusterBatch], Array]) -> Array:
        runs = self._spectrum.runs(count, self._width)
        parts = [self._spectrum.total(partial(function, run)) for run in runs]
        return np.concatenate(parts)

    def _multiply(self, matrices: Array) -> Array:
        """Return K M for symmetric (a, K, K) matrices."""
        if self._direct is not None:
            return self._unpack(self._pack(matrices) @ self._direct[0])

        def product(run: slice, batch: ClusterBatch) -> Array:
            images = (batch.flat @ matrices[run]).reshape(-1, *batch.basis.shape)
            return _summed(batch, images @ batch.basis.swapaxes(1, 2))

        return self._in_runs(len(matrices), product)

    def _solve(self, matrices: Array, relative: float = tolerances.SOLVE) -> Array:
        """Return (I + K)⁻¹ R."""
        packed = self._pack(matrices)
        if self._direct is not None:
            return self._unpack(linalg.cho_solve(self._direct[1], packed.T, check_finite=False).T)

        def multiply(values: Array) -> Array:
            return np.asarray(values + self._pack(self._multiply(self._unpack(values))))

        solved = conjugate_gradients(multiply, np.copy, packed, gap=self._gap, relative=relative)
        return self._unpack(solved)

    @lazy
    def _edge(self) -> _Edge:
        """The edge, with its Schur complement at a unit diagonal."""
        count, width = self.n_edge, self._width
        what = f"Solving for {count:,} combinations of rows of high leverage"
        limits.require_memory(count * max(3.0 * width**2, 4.0 * count), what, _CURE)
        limits.require_work(float(count) ** 2 * (4 * width**2 + count), what, _CURE)
        self._prepare(count)
        sides = [
            [(one.basis[c, i], one.leverage[c, i], one.clusters[c], i) for i in ends]
            for one, (c, *ends) in self._places.items()
        ]
        left, right = (
            [np.concatenate(part) for part in zip(*side, strict=True)]
            for side in zip(*sides, strict=True)
        )
        scale = np.sqrt(np.where(left[3] == right[3], 1.0, 2.0) / (1 - left[1]) / (1 - right[1]))

        def residual_maker(one: list[Array], other: list[Array]) -> Array:
            own = (1 - one[1])[:, None] * (one[3][:, None] == other[3])
            return np.where(one[2][:, None] == other[2], own, -one[0] @ other[0].T)

        # The terms are kept apart, and taken through rank-one factors, since near λ = 1 the
        # complement is a tiny difference of numbers near one.
        across = residual_maker(left, right)
        schur = (residual_maker(left, left) * residual_maker(right, right) + across * across.T) / 2
        sent = self._in_runs(
            count,
            lambda run, one: _outer(one, one.weights(left[0][run]), one.weights(right[0][run])),
        )
        sent = (sent + sent.swapaxes(1, 2)) / 2
        returned, own = self._solve(sent), left[0][:, :, None] * right[0][:, None]
        own = (own + own.swapaxes(1, 2)) / 2
        schur -= self._pack(own - returned) @ self._pack(sent).T
        schur *= np.outer(scale, scale)
        return _Edge(left[0], right[0], self._pack(returned), scale, Semidefinite(schur))

    @property
    def nullity(self) -> int:
        """The dimension of the null space of T."""
        return len(self._edge.schur.null) if self.n_edge else 0

    def _from_edge(self, weights: Array, smooth: Array | float, size: Array | float) -> Meat:
        edge = self._edge
        smooth = smooth - self._unpack(weights @ edge.returned)
        return Meat(
            smooth, weights, edge.left, edge.right, size + np.linalg.norm(smooth, axis=(1, 2))
        )

    @lazy
    def probes(self) -> Meat | None:
        """Two matrices P such that c'Pc is zero for both if c's variance is identified."""
        if not self.nullity:
            return None
        null = self._edge.schur.null * self._edge.scale
        return self._from_edge(null_probes(null, np.zeros(1)), 0.0, 0.0)

    def meat(self, padded: Array, relative: float) -> Meat:
        """Solve for (m, slots) residuals."""
        self._prepare(len(padded))

        def of_bulk(run: slice, batch: ClusterBatch) -> Array:
            return _outer(batch, *2 * [batch.reduce(padded[run])])

        bulk = self._in_runs(len(padded), of_bulk)
        smooth, size = self._solve(bulk, relative), np.linalg.norm(bulk, axis=(1, 2))
        if not self.n_edge:
            none = np.empty((0, self._width))
            return Meat(smooth, np.empty((len(padded), 0)), none, none, size)
        edge, products = self._edge, []
        for batch, (cluster, first, second) in self._places.items():
            reduced = batch.reduce(padded)
            products.append(reduced[cluster, :, first] * reduced[cluster, :, second])
        caused = self._products(edge.left, edge.right) - edge.returned
        rest = (np.concatenate(products).T - self._pack(bulk) @ caused.T) * edge.scale
        return self._from_edge(edge.schur.solve(rest) * edge.scale, smooth, size)

    def _products(self, left: Array, right: Array) -> Array:
        both = left[:, self._first] * right[:, self._second]
        both += left[:, self._second] * right[:, self._first]
        return np.asarray(both * (self._scale / 2))

    def bulk_form(self, left: Array, right: Array) -> Array:
        """Return the bulk's term of s'T⁺s, where s comes from each two (q, K) targets."""
        self._prepare(len(left))
        values = [np.empty(0)]
        for run in track(batches(len(left), self._width**2, 2**20), "degrees of freedom"):
            packed = self._products(left[run], right[run])
            solved = self._solve(self._multiply(self._unpack(packed)))
            values.append(dots(packed, self._pack(solved)))
        return np.concatenate(values)

    def edge_form(self, left: Array, right: Array) -> Array:
        """Return the rest of s'T⁺s."""
        values = np.zeros(len(left))
        for run in batches(len(left), self._width**2 + self.n_edge) if self.n_edge else ():
            edge, one, other = self._edge, left[run], right[run]
            own = (one @ edge.left.T) * (other @ edge.right.T)
            own += (other @ edge.left.T) * (one @ edge.right.T)
            rest = own / 2 - self._products(one, other) @ edge.returned.T
            whitened = edge.schur.whiten(rest * edge.scale)
            values[run] = dots(whitened, whitened)
        return values


def _edge_entries(spectrum: Spectrum) -> list[tuple[ClusterBatch, tuple[Array, ...]]]:
    found = []
    for batch in spectrum.batches:
        if 1 - 2 * batch.largest.max() <= 2 * tolerances.EDGE_DIVISOR:
            live = batch.leverage > 0
            edge = (_divisors(batch) <= tolerances.EDGE_DIVISOR) & live[:, :, None] & live[:, None]
            if edge.any():
                found.append((batch, np.nonzero(np.triu(edge))))
    return found
