"""The Hadamard system for clusters: T(B) = (1 − λᵢ − λⱼ)∘B + W M W', with M = Σ W'B W.

Only M is wanted, since a target c has the variance c'Mc. Most entries of B have a divisor
1 − λᵢ − λⱼ well above zero. Eliminating that *low-leverage part* leaves (I + F) M = R on K×K
matrices, where

    F M = Σ W'(W M W' / divisors) W    and    R = Σ W'(r r' / divisors) W

are sums over the low-leverage part. The few other entries, the *high-leverage part*, go through
their Schur complement, where any singularity shows. See "Clusters" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hadframe.core.noise.clusters.batch import ClusterBatch
from hadframe.core.noise.clusters.eigenbasis import ClusterEigenbasis
from hadframe.core.noise.clusters.entries import (
    BlockWeights,
    PseudoRows,
    find_high_leverage,
    high_leverage_rows,
    low_leverage_images,
    low_leverage_images_of_outer,
    low_leverage_moments,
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
    """M for m outcomes: the smooth part plus Σ b (x y' + y x') / 2 over the high entries.

    Near λ = 1 the weights b are huge, and would swamp the rest if they were added in.

    Attributes
    ----------
    smooth : (m, K, K)
    weights : (m, high)
    left, right : (high, K)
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
        n_high = len(self.left)
        if not n_high:
            return variances
        for run in batches(len(targets), n_high):
            columns = targets[run].T
            variances[:, run] += self.weights @ ((self.left @ columns) * (self.right @ columns))
        return variances

    def matrix(self, targets: Array) -> Array:
        """Return C M C', (m, q, q), for (q, K) targets."""
        from_high = targets @ self.left.T * self.weights[:, None] @ (self.right @ targets.T)
        return np.asarray(targets @ self.smooth @ targets.T + symmetrised(from_high))


class _FactoredLowLeverage(NamedTuple):
    """F as a matrix on packed triangles, and the Cholesky factor of I + F."""

    matrix: Array
    cholesky: tuple[Array, bool]


class _LowLeverageSystem:
    """Solves (I + F) M = R, by a factorisation or by conjugate gradients."""

    def __init__(self, eigenbasis: ClusterEigenbasis, triangle: UpperTriangle) -> None:
        self._eigenbasis = eigenbasis
        self._triangle = triangle
        self._factored: _FactoredLowLeverage | None = None
        largest = max(float(batch.largest.max()) for batch in eigenbasis.batches)
        # ‖F‖ is at most this bound, so (1 − gap)(I + F) ⪯ I ⪯ I + F.
        bound = largest / max(1 - 2 * largest, tolerances.EDGE_DIVISOR)
        self._gap = bound / (1 + bound)

    def iterating_work(self, count: int) -> float:
        """Estimate the operations of conjugate gradients for this many right-hand sides."""
        error_per_step = max(self._gap, tolerances.LEAST_GAP) / 2
        steps = min(np.log(tolerances.SOLVE) / np.log(error_per_step), _MOST_EXPECTED_STEPS)
        return float(count * steps * self._eigenbasis.shapes.product_work)

    def work(self, count: int) -> float:
        """Estimate the operations to solve for this many right-hand sides, in the cheaper way."""
        direct = count * 4.0 * self._triangle.size**2
        if self._factored is not None:
            return direct
        return min(self.iterating_work(count), self._forming_work + direct)

    @property
    def _forming_work(self) -> float:
        if self._eigenbasis.width > _WIDEST_DIRECT:
            return np.inf
        size = self._triangle.size
        return 2.0 * self._eigenbasis.size * size * (size + 20) + size**3 / 3 + 100.0 * size**2

    def prepare(self, count: int) -> None:
        """Factor I + F if that is cheaper than iterating for this many right-hand sides."""
        if self._factored is not None:
            return
        eigenbasis = self._eigenbasis
        width = eigenbasis.width
        size = self._triangle.size
        iterating = self.iterating_work(count)
        if self._forming_work > max(iterating, _CHEAP_DIRECT):
            what = f"The Hadamard estimator of {eigenbasis.count:,} clusters, {width:,} columns"
            limits.require_work(iterating, what, limits.cheaper_method(_CURE))
            return
        matrix = self._triangle.operator(eigenbasis.total(low_leverage_moments))
        cholesky = linalg.cho_factor(matrix + np.eye(size), check_finite=False)
        self._factored = _FactoredLowLeverage(matrix, cholesky)

    def total(self, count: int, images: Callable[[slice, ClusterBatch], Array]) -> Array:
        """Return ``count`` sums Σ W'X, (count, K, K), asking for the images X a run at a time."""
        eigenbasis = self._eigenbasis
        runs = eigenbasis.runs(count, int(eigenbasis.shapes.widths.max()))
        parts = [
            eigenbasis.sum_products(run.stop - run.start, partial(images, run)) for run in runs
        ]
        return np.concatenate(parts)

    def multiply(self, matrices: Array) -> Array:
        """Return F M for symmetric (a, K, K) matrices."""
        if self._factored is not None:
            return self._triangle.unpack(self._triangle.pack(matrices) @ self._factored.matrix)

        def product(run: slice, batch: ClusterBatch) -> Array:
            return low_leverage_images(batch, batch.blocks_of(matrices[run]))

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


class _ReducedHighLeverage(NamedTuple):
    """The high part, with the low eliminated. Each entry adds a multiple of E to M.

    Here E = (x y' + y x') / 2.

    Attributes
    ----------
    left, right : (high, K)
        The pseudo-rows x and y of each entry.
    returned : (high, K(K + 1)/2)
        (I + F)⁻¹F E, packed: what the low-leverage part takes back from M in response.
    scale : (high,)
        The factors that bring the high-leverage part's block of T to a unit diagonal.
    schur
        The Schur complement at that scale.
    """

    left: Array
    right: Array
    returned: Array
    scale: Array
    schur: Semidefinite


def _high_leverage_block(left: PseudoRows, right: PseudoRows) -> Array:
    """Return T between the entries (i, j) and (k, l) of the high part: (QᵢₖQⱼₗ + QᵢₗQⱼₖ) / 2."""
    across = left.residual_maker(right)
    return np.asarray(
        (left.residual_maker(left) * right.residual_maker(right) + across * across.T) / 2
    )


def _high_leverage_scale(left: PseudoRows, right: PseudoRows) -> Array:
    """Return one over the root of the diagonal of ``_high_leverage_block``."""
    multiplicity = np.where(left.positions == right.positions, 1.0, 2.0)
    return np.asarray(np.sqrt(multiplicity / (1 - left.leverage) / (1 - right.leverage)))


def require_room_for_high_leverage(count: int, width: int) -> None:
    """Refuse this many high-leverage entries, for this many columns, if they are too many."""
    what = f"Solving for {count:,} or more combinations of rows of high leverage"
    limits.require_memory(
        count * max(3.0 * width**2, 4.0 * count), what, limits.cheaper_method(_CURE)
    )
    limits.require_work(
        float(count) ** 2 * (4 * width**2 + count), what, limits.cheaper_method(_CURE)
    )


class System:
    """Solves the system of one eigenbasis.

    Attributes
    ----------
    n_high
        The number of entries on the high-leverage part.
    """

    def __init__(self, eigenbasis: ClusterEigenbasis) -> None:
        self._width = eigenbasis.width
        self._triangle = UpperTriangle(eigenbasis.width)
        self._low_leverage = _LowLeverageSystem(eigenbasis, self._triangle)
        self._entries = find_high_leverage(eigenbasis)
        self.n_high = sum(len(entries.members) for entries in self._entries)

    @lazy
    def _high_leverage(self) -> _ReducedHighLeverage:
        """The high part, whose Schur complement is its block of T less ⟨E − (I + F)⁻¹F E, F E⟩."""
        require_room_for_high_leverage(self.n_high, self._width)
        self._low_leverage.prepare(self.n_high)
        pack = self._triangle.pack
        left, right = high_leverage_rows(self._entries)
        scale = _high_leverage_scale(left, right)

        def send(run: slice, batch: ClusterBatch) -> Array:
            left_weights = batch.weights(left.basis[run])
            right_weights = batch.weights(right.basis[run])
            return low_leverage_images_of_outer(batch, left_weights, right_weights)

        # The terms are kept apart, and taken through rank-one factors, since near λ = 1 the
        # complement is a tiny difference of numbers near one.
        schur = _high_leverage_block(left, right)
        sent = symmetrised(self._low_leverage.total(self.n_high, send))  # F E
        returned = self._low_leverage.solve(sent)
        added = symmetrised(left.basis[:, :, None] * right.basis[:, None])  # E
        schur -= pack(added - returned) @ pack(sent).T
        schur *= np.outer(scale, scale)
        return _ReducedHighLeverage(
            left.basis, right.basis, pack(returned), scale, Semidefinite(schur)
        )

    @property
    def nullity(self) -> int:
        """The dimension of the null space of T."""
        return len(self._high_leverage.schur.null) if self.n_high else 0

    def _with_high_leverage(
        self, weights: Array, smooth: Array | float, size: Array | float
    ) -> Meat:
        """Return M, given the (m, high) weights and the smooth part and size of the low entries."""
        high_leverage = self._high_leverage
        corrected = smooth - self._triangle.unpack(weights @ high_leverage.returned)
        total_size = size + np.linalg.norm(corrected, axis=(1, 2))
        return Meat(corrected, weights, high_leverage.left, high_leverage.right, total_size)

    @lazy
    def probes(self) -> Meat | None:
        """Two matrices P such that c'Pc is zero for both if c's variance is identified."""
        if not self.nullity:
            return None
        null = self._high_leverage.schur.null * self._high_leverage.scale
        return self._with_high_leverage(null_probes(null, np.zeros(1)), smooth=0.0, size=0.0)

    def meat(self, padded: Array, relative: float) -> Meat:
        """Solve T(B) = r r' for M, given (m, slots) residuals, to this relative error."""
        count = len(padded)
        self._low_leverage.prepare(count)

        def sum_residuals(run: slice, batch: ClusterBatch) -> Array:
            reduced = batch.reduce(padded[run])
            return low_leverage_images_of_outer(batch, reduced, reduced)

        right_side = self._low_leverage.total(count, sum_residuals)
        smooth = self._low_leverage.solve(right_side, relative)
        size = np.linalg.norm(right_side, axis=(1, 2))
        if not self.n_high:
            no_rows = np.empty((0, self._width))
            return Meat(smooth, np.empty((count, 0)), no_rows, no_rows, size)
        return self._with_high_leverage(
            self._high_leverage_weights(padded, right_side), smooth, size
        )

    def _high_leverage_weights(self, padded: Array, right_side: Array) -> Array:
        """Solve the Schur complement for rᵢrⱼ − ⟨R, (I + F)⁻¹E⟩, giving (m, high) weights."""
        high_leverage = self._high_leverage
        observed = np.concatenate([entries.products(padded) for entries in self._entries]).T
        net_effect = (
            self._triangle.pack_outer(high_leverage.left, high_leverage.right)
            - high_leverage.returned
        )
        unexplained = (
            observed - self._triangle.pack(right_side) @ net_effect.T
        ) * high_leverage.scale
        return np.asarray(high_leverage.schur.solve(unexplained) * high_leverage.scale)

    def weights(self, targets: Array) -> BlockWeights:
        """Solve T(B) = W C W' for B itself, with C = Σ c c' over some (q, K) targets.

        On the low-leverage part B = W (C − M) W' / divisors, where M = Σ W'B W is found as in
        ``meat``.
        """
        triangle = self._triangle
        self._low_leverage.prepare(1)
        core = (targets.T @ targets)[None]
        meat = self._low_leverage.solve(self._low_leverage.multiply(core))
        if not self.n_high:
            return BlockWeights((core - meat)[0], {})
        high_leverage = self._high_leverage
        net_effect = (
            triangle.pack_outer(high_leverage.left, high_leverage.right) - high_leverage.returned
        )
        unexplained = triangle.pack(core) @ net_effect.T * high_leverage.scale
        on_high = high_leverage.schur.solve(unexplained) * high_leverage.scale
        meat += triangle.unpack(on_high @ net_effect)
        return BlockWeights.of((core - meat)[0], self._entries, on_high[0])

    def from_others(self, meat: Meat, outcome: int) -> BlockWeights:
        """Return the solution B less its own term r r' / divisors, for one outcome of a meat."""
        on_high = meat.weights[outcome]
        whole = meat.smooth[outcome] + symmetrised(meat.left.T * on_high @ meat.right)
        return BlockWeights.of(-whole, self._entries, on_high)

    def work(self, count: int) -> float:
        """Estimate the work of ``meat`` or ``low_leverage_form``, for so many vectors."""
        return self._low_leverage.work(count)

    def low_leverage_form(self, left: Array, right: Array) -> Array:
        """Return the low part's term of s'T⁺s, (q,), where s comes from each two (q, K) targets.

        For the targets c and d it is ⟨C, (I + F)⁻¹F C⟩, with C = (c d' + d c') / 2. That is
        ⟨F C, C⟩ − ⟨F C, (I + F)⁻¹F C⟩, whose error is the square of that of conjugate gradients.
        """
        triangle = self._triangle
        self._low_leverage.prepare(len(left))
        values = [np.empty(0)]
        for run in track(batches(len(left), self._width**2, 2**20), "degrees of freedom"):
            packed = triangle.pack_outer(left[run], right[run])
            images = self._low_leverage.multiply(triangle.unpack(packed))
            solved = self._low_leverage.solve(images, tolerances.SOLVE_FORM_WELL_CONDITIONED)
            values.append(dots(triangle.pack(images), packed - triangle.pack(solved)))
        return np.concatenate(values)

    def high_leverage_form(self, left: Array, right: Array) -> Array:
        """Return the rest of s'T⁺s, (q,).

        It is t'S⁺t for the Schur complement S, where t holds ⟨C, E − (I + F)⁻¹F E⟩ for each entry.
        """
        values = np.zeros(len(left))
        if not self.n_high:
            return values
        for run in batches(len(left), self._width**2 + self.n_high):
            high_leverage = self._high_leverage
            first, second = left[run], right[run]
            direct = (first @ high_leverage.left.T) * (second @ high_leverage.right.T)
            direct += (second @ high_leverage.left.T) * (first @ high_leverage.right.T)
            net = direct / 2 - self._triangle.pack_outer(first, second) @ high_leverage.returned.T
            whitened = high_leverage.schur.whiten(net * high_leverage.scale)
            values[run] = dots(whitened, whitened)
        return values
