"""Functions of a cluster's Gram matrix, from its sparsity. See "Crossing levels" in methods.md.

A cluster's rows of the k columns of the basis, and of the L crossing levels that it holds, have the
Gram matrix C. Its eigenvalues are the cluster's λ. No row has two levels, so C is an *arrow*:

    C = [A  E']    with a (k, k) corner A, an (L, k) border E and a diagonal Δ.
        [E  Δ ]

So C v costs J k operations, for J = k + L, where decomposing C costs J³. The inverse of C plus any
multiple of I needs only the (k, k) Schur complement of Δ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio, transposed
from hadframe.utils.caching import lazy

_ROOT_STEP = 0.65
_ROOT_NODES = np.exp(_ROOT_STEP * np.arange(-22, 8))
"""The trapezoid rule in log s for √x = (2 / π) ∫ x / (x + s²) ds. Its error is under 10⁻⁶ for any x
from 0 to 1, once the nodes past the last are summed as x / s²."""


def terms_for(ratios: Array | float, remainder: Array | float) -> Array:
    """Return the least d ≥ 1 for which each ratio, to the power d, is at most the remainder."""
    logarithms = np.log(np.maximum(ratios, tolerances.LEAST_GAP))
    return np.asarray(np.maximum(np.ceil(np.log(remainder) / logarithms), 1).astype(np.intp))


@dataclass(eq=False)
class Arrows:
    """The arrows of c clusters, padded with zeros to one size. Vectors on them are (c, a, J).

    Attributes
    ----------
    clusters : (c,)
    columns : (c, J)
        Which of the design's K columns each one has. The padding has the number K.
    corner, border, diagonal : (c, k, k), (c, L, k), (c, L)
        A, E and Δ.
    """

    clusters: Array
    columns: Array
    corner: Array
    border: Array
    diagonal: Array

    @lazy
    def bound(self) -> Array:
        """(c,): at least each one's largest λ, since the block of P is that of D'D plus U'U."""
        of_basis = np.linalg.eigvalsh(self.corner).max(axis=1, initial=0.0)
        return np.asarray(np.maximum(self.diagonal.max(axis=1) + of_basis, tolerances.EPSILON))

    def _split(self, vectors: Array) -> list[Array]:
        """Return the parts of some vectors on the basis and on the levels."""
        return np.split(vectors, [self.corner.shape[1]], axis=-1)

    def _schur(self, shifts: Array) -> Array:
        """Return A − E'(Δ + s)⁻¹E, (c, k, k), for (c,) shifts s."""
        scaled = self.border / (self.diagonal + shifts[:, None])[:, :, None]
        return np.asarray(self.corner - transposed(scaled) @ self.border)

    def times(self, vectors: Array) -> Array:
        """Return C v."""
        on_basis, on_levels = self._split(vectors)
        head = on_basis @ self.corner + on_levels @ self.border
        tail = on_basis @ transposed(self.border) + on_levels * self.diagonal[:, None]
        return np.concatenate([head, tail], axis=2)

    @lazy
    def odds(self) -> tuple[Array, Array]:
        """H = (I − C)⁻¹ − I, with the eigenvalues λ / (1 − λ), as diag(d) + Y Y'.

        Here d is (c, J) and Y is (c, J, k).
        """
        count, width, _ = self.corner.shape
        complement = 1 - self.diagonal
        schur = np.eye(width) - self._schur(np.full(count, -1.0))
        head = transposed(np.linalg.inv(np.linalg.cholesky(schur)))
        factor = np.hstack([head, self.border / complement[:, :, None] @ head])
        return np.hstack([np.full((count, width), -1.0), self.diagonal / complement]), factor

    def times_odds(self, vectors: Array) -> Array:
        """Return H v."""
        diagonal, factor = self.odds
        return np.asarray(vectors * diagonal[:, None] + vectors @ factor @ transposed(factor))

    def inflated(self, vectors: Array, power: float) -> Array:
        """Return (I − C) to the minus ``power``, times v, for a power from 0 to 1.

        The binomial series has coefficients of at most one, so d terms leave under λᵈ / (1 − λ).
        """
        if power == 0:
            return vectors
        if power == 1:
            return np.asarray(vectors + self.times_odds(vectors))
        largest = self.bound.max()
        total = vectors.copy()
        term = vectors
        for order in range(1, terms_for(largest, tolerances.SOLVE_FULLY * (1 - largest))):
            term = self.times(term) * ((power + order - 1) / order)
            total += term
        return total

    @lazy
    def _shifted_inverses(self) -> Array:
        """(c, nodes, k, k): the corner of (C + s²)⁻¹, at the nodes s of ``times_root``."""
        identity = np.eye(self.corner.shape[1])
        shifts = np.outer(_ROOT_NODES**2, self.bound)
        schurs = [self._schur(shift) + shift[:, None, None] * identity for shift in shifts]
        return np.linalg.inv(np.stack(schurs, axis=1))

    def times_root(self, vectors: Array) -> Array:
        """Return √C v, by the quadrature of ``_ROOT_NODES``, scaled to each cluster's ``bound``."""
        scale = np.sqrt(self.bound)[:, None]
        nodes = scale * _ROOT_NODES
        weights = nodes[:, None]
        inverse_diagonal = 1 / (self.diagonal[:, None] + nodes[:, :, None] ** 2)

        def weighted_solves(vector: Array) -> Array:
            """Return Σ s (C + s²)⁻¹v, (c, 1, J), for one vector."""
            on_basis, on_levels = self._split(vector)
            right_side = on_basis - on_levels * inverse_diagonal @ self.border
            head = (self._shifted_inverses @ right_side[..., None])[..., 0]
            tail = (on_levels - head @ transposed(self.border)) * inverse_diagonal
            return np.concatenate([weights @ head, weights @ tail], axis=2)

        # C goes in first, so that the tiny shifts never meet its null space.
        images = self.times(vectors)
        at_nodes = np.hstack([weighted_solves(one) for one in np.hsplit(images, images.shape[1])])
        past_last_node = images / (nodes[:, -1:, None] * np.expm1(_ROOT_STEP))
        return np.asarray(2 / np.pi * _ROOT_STEP * (at_nodes + past_last_node))

    @lazy
    def largest(self) -> Array:
        """(c,): each one's largest λ. Above max Δ, it solves λ = f(λ) = max eig(A + E'(λ − Δ)⁻¹E).

        Each step fits f by p + q / (λ − max Δ), and narrows a bracket. The top of that is returned.
        """
        pole = self.diagonal.max(axis=1)
        lower, upper = np.maximum(pole, tolerances.EPSILON), self.bound
        trial = upper
        margin = 1 + tolerances.SOLVE
        for _ in range(tolerances.MAX_STEPS):
            if (upper <= lower * margin**2).all():
                break
            trial = np.maximum(trial, lower * margin)
            values, vectors = np.linalg.eigh(self._schur(-trial))
            value = values[:, -1]
            on_levels = (self.border @ vectors[:, :, -1:])[..., 0] / (
                trial[:, None] - self.diagonal
            )
            steepness = dots(on_levels, on_levels)  # −f'
            rayleigh = trial + (value - trial) / (1 + steepness)
            lower = np.maximum(lower, rayleigh)
            upper = np.minimum(upper, np.maximum(trial, value))
            distance = trial - pole
            trial = pole + _positive_root(
                value - steepness * distance - pole, steepness * distance**2
            )
            trial = np.where(trial < upper, trial, (lower + upper) / 2)
        return np.where(upper > margin**2 * tolerances.EPSILON, upper, 0.0)


def _positive_root(constant: Array, weight: Array) -> Array:
    """Solve x = constant + weight / x, without cancellation."""
    larger = (np.abs(constant) + np.sqrt(constant**2 + 4 * weight)) / 2
    return np.where(constant > 0, larger, ratio(weight, larger))
