"""The Hadamard system for clusters: T(B) = (1 − λᵢ − λⱼ)∘B + W M W', with M = Σ W'B W.

Only M is wanted, since a target c has the variance c'Mc. Most entries of B have a divisor
1 − λᵢ − λⱼ well above zero. Eliminating that *bulk* leaves (I + F) M = R on K×K matrices, where

    F M = Σ W'(W M W' / divisors) W    and    R = Σ W'(r r' / divisors) W

are sums over the bulk. The few other entries, the *edge*, go through their Schur complement, where
any singularity shows. See "Clusters" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hadframe.core.noise.clusters.batch import ClusterBatch
from hadframe.core.noise.clusters.eigenbasis import Spectrum
from hadframe.core.noise.clusters.entries import (
    BlockWeights,
    PseudoRows,
    bulk_images,
    bulk_images_of_outer,
    bulk_moments,
    edge_entries,
    edge_rows,
)
from hadframe.core.noise.clusters.triangles import UpperTriangle, symmetrised
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots, quadratic
from hadframe.core.numerics.conjugate import conjugate_gradients
from hadframe.core.numerics.semidefinite import Semidefinite, null_probes
from hadframe.utils import limits
from hadframe.utils.caching import lazy
from hadframe.utils.progress import track

_CURE = "Use methods='cr2-bm' or 'cr1'"

_WIDEST_DIRECT = 90
"""Up to this many columns, I + F may be formed and factored: it has about 4,000 rows."""

_CHEAP_DIRECT = 1e7
"""I + F is formed whenever that takes at most this many operations."""

_MOST_EXPECTED_STEPS = 25
"""The most steps of conjugate gradients that the estimate of their cost assumes."""


class Meat(NamedTuple):
    """M for m outcomes: the smooth part plus Σ b (x y' + y x') / 2 over the entries of the edge.

    Near λ = 1 the weights b are huge, and would swamp the rest if they were added in.

    Attributes
    ----------
    smooth : (m, K, K)
    weights : (m, edge)
    left, right : (edge, K)
        The pseudo-rows x and y of each entry.
    size : (m,)
        The size of the terms of the smooth part.
    """

    smooth: Array
    weights: Array
    left: Array
    right: Array
    size: Array

    def variances(self, targets: Array) -> Array:
        """Return c'Mc, (m, q), for (q, K) targets."""
        variances = quadratic(targets.T, self.smooth)
        n_edge = len(self.left)
        if not n_edge:
            return variances
        for run in batches(len(targets), n_edge):
            columns = targets[run].T
            variances[:, run] += self.weights @ ((self.left @ columns) * (self.right @ columns))
        return variances

    def matrix(self, targets: Array) -> Array:
        """Return C M C', (m, q, q), for (q, K) targets."""
        from_edge = targets @ self.left.T * self.weights[:, None] @ (self.right @ targets.T)
        return np.asarray(targets @ self.smooth @ targets.T + symmetrised(from_edge))


class _FactoredBulk(NamedTuple):
    """F as a matrix on packed triangles, and the Cholesky factor of I + F."""

    matrix: Array
    cholesky: tuple[Array, bool]


class _BulkSystem:
    """Solves (I + F) M = R, by a factorisation or by conjugate gradients."""

    def __init__(self, spectrum: Spectrum, triangle: UpperTriangle) -> None:
        self._spectrum = spectrum
        self._triangle = triangle
        self._factored: _FactoredBulk | None = None
        largest = max(float(batch.largest.max()) for batch in spectrum.batches)
        # ‖F‖ is at most this bound, so (1 − gap)(I + F) ⪯ I ⪯ I + F.
        bound = largest / max(1 - 2 * largest, tolerances.EDGE_DIVISOR)
        self._gap = bound / (1 + bound)

    def iterating_work(self, count: int) -> float:
        """Estimate the operations of conjugate gradients for this many right-hand sides."""
        error_per_step = max(self._gap, tolerances.LEAST_GAP) / 2
        steps = min(np.log(tolerances.SOLVE) / np.log(error_per_step), _MOST_EXPECTED_STEPS)
        return float(count * steps * self._spectrum.shapes.product_work)

    def work(self, count: int) -> float:
        """Estimate the operations to solve for this many right-hand sides, in the cheaper way."""
        direct = count * 4.0 * self._triangle.size**2
        if self._factored is not None:
            return direct
        return min(self.iterating_work(count), self._forming_work + direct)

    @property
    def _forming_work(self) -> float:
        if self._spectrum.width > _WIDEST_DIRECT:
            return np.inf
        size = self._triangle.size
        return 2.0 * self._spectrum.size * size * (size + 20) + size**3 / 3 + 100.0 * size**2

    def prepare(self, count: int) -> None:
        """Factor I + F if that is cheaper than iterating for this many right-hand sides."""
        if self._factored is not None:
            return
        spectrum = self._spectrum
        width = spectrum.width
        size = self._triangle.size
        iterating = self.iterating_work(count)
        if self._forming_work > max(iterating, _CHEAP_DIRECT):
            what = f"The Hadamard estimator of {spectrum.count:,} clusters, {width:,} columns"
            limits.require_work(iterating, what, _CURE)
            return
        matrix = self._triangle.operator(spectrum.total(bulk_moments))
        cholesky = linalg.cho_factor(matrix + np.eye(size), check_finite=False)
        self._factored = _FactoredBulk(matrix, cholesky)

    def total(self, count: int, images: Callable[[slice, ClusterBatch], Array]) -> Array:
        """Return ``count`` sums Σ W'X, (count, K, K), asking for the images X a run at a time."""
        spectrum = self._spectrum
        runs = spectrum.runs(count, int(spectrum.shapes.widths.max()))
        parts = [spectrum.sum_products(run.stop - run.start, partial(images, run)) for run in runs]
        return np.concatenate(parts)

    def multiply(self, matrices: Array) -> Array:
        """Return F M for symmetric (a, K, K) matrices."""
        if self._factored is not None:
            return self._triangle.unpack(self._triangle.pack(matrices) @ self._factored.matrix)

        def product(run: slice, batch: ClusterBatch) -> Array:
            return bulk_images(batch, batch.blocks_of(matrices[run]))

        return self.total(len(matrices), product)

    def solve(self, matrices: Array, relative: float = tolerances.SOLVE) -> Array:
        """Return (I + F)⁻¹ R for symmetric (a, K, K) matrices."""
        triangle = self._triangle
        packed = triangle.pack(matrices)
        if self._factored is not None:
            solved = linalg.cho_solve(self._factored.cholesky, packed.T, check_finite=False).T
            return triangle.unpack(solved)

        def multiply(values: Array) -> Array:
            return np.asarray(values + triangle.pack(self.multiply(triangle.unpack(values))))

        solved = conjugate_gradients(multiply, np.copy, packed, gap=self._gap, relative=relative)
        return triangle.unpack(solved)


class _ReducedEdge(NamedTuple):
    """The edge once the bulk is eliminated. An entry adds a multiple of E = (x y' + y x') / 2 to M.

    Attributes
    ----------
    left, right : (edge, K)
        The pseudo-rows x and y of each entry.
    returned : (edge, K(K + 1)/2)
        (I + F)⁻¹F E, packed: what the bulk takes back from M in response.
    scale : (edge,)
        The factors that bring the edge's block of T to a unit diagonal.
    schur
        The Schur complement at that scale.
    """

    left: Array
    right: Array
    returned: Array
    scale: Array
    schur: Semidefinite


def _edge_block(left: PseudoRows, right: PseudoRows) -> Array:
    """Return T between the entries (i, j) and (k, l) of the edge: (QᵢₖQⱼₗ + QᵢₗQⱼₖ) / 2."""
    across = left.residual_maker(right)
    return np.asarray(
        (left.residual_maker(left) * right.residual_maker(right) + across * across.T) / 2
    )


def _edge_scale(left: PseudoRows, right: PseudoRows) -> Array:
    """Return one over the root of the diagonal of ``_edge_block``."""
    multiplicity = np.where(left.positions == right.positions, 1.0, 2.0)
    return np.asarray(np.sqrt(multiplicity / (1 - left.leverage) / (1 - right.leverage)))


def require_room_for_edge(count: int, width: int) -> None:
    """Refuse an edge of this many entries, in a design of this many columns, if it is too large."""
    what = f"Solving for {count:,} or more combinations of rows of high leverage"
    limits.require_memory(count * max(3.0 * width**2, 4.0 * count), what, _CURE)
    limits.require_work(float(count) ** 2 * (4 * width**2 + count), what, _CURE)


class System:
    """Solves the system of one spectrum.

    Attributes
    ----------
    n_edge
        The number of entries on the edge.
    """

    def __init__(self, spectrum: Spectrum) -> None:
        self._width = spectrum.width
        self._triangle = UpperTriangle(spectrum.width)
        self._bulk = _BulkSystem(spectrum, self._triangle)
        self._entries = edge_entries(spectrum)
        self.n_edge = sum(len(entries.members) for entries in self._entries)

    @lazy
    def _edge(self) -> _ReducedEdge:
        """The edge, whose Schur complement is its block of T less ⟨E − (I + F)⁻¹F E, F E⟩."""
        require_room_for_edge(self.n_edge, self._width)
        self._bulk.prepare(self.n_edge)
        pack = self._triangle.pack
        left, right = edge_rows(self._entries)
        scale = _edge_scale(left, right)

        def send(run: slice, batch: ClusterBatch) -> Array:
            left_weights = batch.weights(left.basis[run])
            right_weights = batch.weights(right.basis[run])
            return bulk_images_of_outer(batch, left_weights, right_weights)

        # The terms are kept apart, and taken through rank-one factors, since near λ = 1 the
        # complement is a tiny difference of numbers near one.
        schur = _edge_block(left, right)
        sent = symmetrised(self._bulk.total(self.n_edge, send))  # F E
        returned = self._bulk.solve(sent)
        added = symmetrised(left.basis[:, :, None] * right.basis[:, None])  # E
        schur -= pack(added - returned) @ pack(sent).T
        schur *= np.outer(scale, scale)
        return _ReducedEdge(left.basis, right.basis, pack(returned), scale, Semidefinite(schur))

    @property
    def nullity(self) -> int:
        """The dimension of the null space of T."""
        return len(self._edge.schur.null) if self.n_edge else 0

    def _with_edge(self, weights: Array, smooth: Array | float, size: Array | float) -> Meat:
        """Return M, given the (m, edge) weights, and the smooth part and size without the edge."""
        edge = self._edge
        corrected = smooth - self._triangle.unpack(weights @ edge.returned)
        total_size = size + np.linalg.norm(corrected, axis=(1, 2))
        return Meat(corrected, weights, edge.left, edge.right, total_size)

    @lazy
    def probes(self) -> Meat | None:
        """Two matrices P such that c'Pc is zero for both if c's variance is identified."""
        if not self.nullity:
            return None
        null = self._edge.schur.null * self._edge.scale
        return self._with_edge(null_probes(null, np.zeros(1)), smooth=0.0, size=0.0)

    def meat(self, padded: Array, relative: float) -> Meat:
        """Solve T(B) = r r' for M, given (m, slots) residuals, to this relative error."""
        count = len(padded)
        self._bulk.prepare(count)

        def sum_residuals(run: slice, batch: ClusterBatch) -> Array:
            reduced = batch.reduce(padded[run])
            return bulk_images_of_outer(batch, reduced, reduced)

        right_side = self._bulk.total(count, sum_residuals)
        smooth = self._bulk.solve(right_side, relative)
        size = np.linalg.norm(right_side, axis=(1, 2))
        if not self.n_edge:
            no_rows = np.empty((0, self._width))
            return Meat(smooth, np.empty((count, 0)), no_rows, no_rows, size)
        return self._with_edge(self._edge_weights(padded, right_side), smooth, size)

    def _edge_weights(self, padded: Array, right_side: Array) -> Array:
        """Solve the Schur complement for rᵢrⱼ − ⟨R, (I + F)⁻¹E⟩, giving (m, edge) weights."""
        edge = self._edge
        observed = np.concatenate([entries.products(padded) for entries in self._entries]).T
        net_effect = self._triangle.pack_outer(edge.left, edge.right) - edge.returned
        unexplained = (observed - self._triangle.pack(right_side) @ net_effect.T) * edge.scale
        return np.asarray(edge.schur.solve(unexplained) * edge.scale)

    def weights(self, targets: Array) -> BlockWeights:
        """Solve T(B) = W C W' for B itself, with C = Σ c c' over some (q, K) targets.

        On the bulk B = W (C − M) W' / divisors, where M = Σ W'B W is found as in ``meat``.
        """
        triangle = self._triangle
        self._bulk.prepare(1)
        core = (targets.T @ targets)[None]
        meat = self._bulk.solve(self._bulk.multiply(core))
        if not self.n_edge:
            return BlockWeights((core - meat)[0], {})
        edge = self._edge
        net_effect = triangle.pack_outer(edge.left, edge.right) - edge.returned
        unexplained = triangle.pack(core) @ net_effect.T * edge.scale
        on_edge = edge.schur.solve(unexplained) * edge.scale
        meat += triangle.unpack(on_edge @ net_effect)
        ends = np.cumsum([len(entries.members) for entries in self._entries])
        by_batch = zip(self._entries, np.split(on_edge[0], ends[:-1]), strict=True)
        on_edges = {entries.batch: (entries, weights) for entries, weights in by_batch}
        return BlockWeights((core - meat)[0], on_edges)

    def work(self, count: int) -> float:
        """Estimate the operations of ``meat`` or ``bulk_form``, for so many outcomes or targets."""
        return self._bulk.work(count)

    def bulk_form(self, left: Array, right: Array) -> Array:
        """Return the bulk's term of s'T⁺s, (q,), where s comes from each two (q, K) targets.

        For the targets c and d it is ⟨C, (I + F)⁻¹F C⟩, with C = (c d' + d c') / 2. That is
        ⟨F C, C⟩ − ⟨F C, (I + F)⁻¹F C⟩, whose error is the square of that of conjugate gradients.
        """
        triangle = self._triangle
        self._bulk.prepare(len(left))
        values = [np.empty(0)]
        for run in track(batches(len(left), self._width**2, 2**20), "degrees of freedom"):
            packed = triangle.pack_outer(left[run], right[run])
            images = self._bulk.multiply(triangle.unpack(packed))
            solved = self._bulk.solve(images, tolerances.SOLVE_FORM_WELL_CONDITIONED)
            values.append(dots(triangle.pack(images), packed - triangle.pack(solved)))
        return np.concatenate(values)

    def edge_form(self, left: Array, right: Array) -> Array:
        """Return the rest of s'T⁺s, (q,).

        It is t'S⁺t for the Schur complement S, where t holds ⟨C, E − (I + F)⁻¹F E⟩ for each entry.
        """
        values = np.zeros(len(left))
        if not self.n_edge:
            return values
        for run in batches(len(left), self._width**2 + self.n_edge):
            edge = self._edge
            first, second = left[run], right[run]
            direct = (first @ edge.left.T) * (second @ edge.right.T)
            direct += (second @ edge.left.T) * (first @ edge.right.T)
            net = direct / 2 - self._triangle.pack_outer(first, second) @ edge.returned.T
            whitened = edge.schur.whiten(net * edge.scale)
            values[run] = dots(whitened, whitened)
        return values
