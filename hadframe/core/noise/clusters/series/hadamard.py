"""The system (I + F) M = R of ``system``, by a series. See "Crossing levels" in docs/methods.md.

With h = λ / (1 − λ), the inverse of a divisor 1 − λᵢ − λⱼ is Σ (hᵢhⱼ)ⁿ / (1 − λᵢ)(1 − λⱼ) over
n ≥ 0. So with each cluster's H of ``arrows``, and t = (I − C)⁻¹ times the scores of its residuals,

    R = Σ (Hⁿt)(Hⁿt)' over n ≥ 0,    and    F M = Σ Hⁿ M Hⁿ over n ≥ 1,

summed over the clusters too. R is summed until only rounding is left. A term of F costs J²k, so a
cluster takes only as many as the error allows. The clusters' C sum to at most I, and so what F
lacks after d terms has a norm of at most max h²ᵈ λ / (1 − 2λ). With d = 0, that bounds F itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hadframe.core.noise.clusters.series.arrows import Arrows, terms_for
from hadframe.core.noise.clusters.series.crossing import (
    IN_CACHE,
    CrossingBlocks,
    block_places,
    own_columns,
    with_spare_column,
)
from hadframe.core.noise.clusters.shapes import USUAL_STEPS
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import ELEMENTWISE, Array, batches, ratio, transposed
from hadframe.core.numerics.conjugate import conjugate_gradients

_USUAL_ERROR = 1e-6
"""The relative error of M that the estimate of the cost assumes."""


class Response(NamedTuple):
    """F(c c') = μ c c' + X, for a target c of unit length, where c'X c = 0.

    So its variance c'M c is (c'R c − ⟨X, M⟩) / (1 + μ), exactly. X is small, and so a rough M gives
    an accurate variance.

    Attributes
    ----------
    direction, square : (K,), ()
        c, and the squared length of the target as it was given.
    along, across : (), (K, K)
        μ and X.
    """

    direction: Array
    square: float
    along: float
    across: Array

    def variance(self, right_side: Array, meat: Array) -> float:
        """Return the target's variance, from R and a rough M."""
        first_term = self.direction @ right_side @ self.direction
        return float(self.square * (first_term - np.vdot(self.across, meat)) / (1 + self.along))

    @property
    def sensitivity(self) -> float:
        """The most by which an error of unit norm in M moves that variance."""
        return float(self.square * np.linalg.norm(self.across) / (1 + self.along))

    def inverse_df(self, form: float) -> float:
        """Return ⟨c c', (I + F)⁻¹F c c'⟩ for the target, given the ``form`` ⟨X, (I + F)⁻¹X⟩."""
        return self.square**2 * (self.along / (1 + self.along) - form / (1 + self.along) ** 2)


def _norm_of_f(largest: Array | float) -> Array:
    """Bound ‖F‖ by λ / (1 − 2λ)."""
    return np.asarray(largest / (1 - 2 * largest))


def _ratio_of_terms(largest: Array | float) -> Array:
    """Return h², by which each term is smaller than the last."""
    return np.asarray((largest / (1 - largest)) ** 2)


def _terms_of_f(batch: Arrows, error: float) -> Array:
    """Return the terms that each cluster takes, (c,), for F to lack at most this norm."""
    return terms_for(_ratio_of_terms(batch.bound), ratio(error, _norm_of_f(batch.bound), 1.0))


def _half_of_term(blocks: Array, diagonal: Array, factor: Array) -> Array:
    """Return Z with Z + Z' = H M H, for symmetric (c, J, J) M and H = diag(d) + Y Y'."""
    images = blocks @ factor
    left = diagonal[:, :, None] * images + factor @ (transposed(factor) @ images) / 2
    half = blocks * (diagonal[:, :, None] / 2)
    half *= diagonal[:, None]
    half += left @ transposed(factor)
    return np.asarray(half)


class SeriesSystem:
    """Solves the system where all its entries are in the low-leverage part.

    Attributes
    ----------
    norm
        At least ‖F‖.
    """

    def __init__(self, blocks: CrossingBlocks) -> None:
        self._blocks = blocks
        self.norm = float(_norm_of_f(blocks.bound))

    @classmethod
    def of(cls, blocks: CrossingBlocks) -> SeriesSystem | None:
        """Return it if the series converges, and fast enough to beat the decomposition."""
        if 1 - 2 * blocks.bound <= tolerances.EDGE_DIVISOR:
            return None
        system = cls(blocks)
        return system if system.work(1) < blocks.shapes.variances_work(1) else None

    def work(self, count: int) -> float:
        """Estimate the operations to solve for this many right-hand sides."""
        product = 4.0 * ELEMENTWISE * self._blocks.shapes.width**2
        for batch in self._blocks.batches:
            each_term = 4 * batch.corner.shape[1] + ELEMENTWISE
            each_entry = 2 * ELEMENTWISE + each_term * _terms_of_f(batch, _USUAL_ERROR)
            product += float(each_entry.sum()) * batch.columns.shape[1] ** 2
        return count * USUAL_STEPS * product

    def right_side(self, scores: Array) -> Array:
        """Return R, (K, K), for one outcome's (G, K) scores."""
        padded = with_spare_column(scores[None])

        def terms_of(batch: Arrows) -> Array:
            terms = [batch.inflated(own_columns(batch, padded), 1.0)]
            for _ in range(1, terms_for(_ratio_of_terms(batch.bound.max()), tolerances.EPSILON)):
                terms.append(batch.times_odds(terms[-1]))
            return np.hstack(terms)

        return self._blocks.sum_of_outer(terms_of)

    def response(self, target: Array) -> Response:
        """Return that of a (K,) target. F(c c') is the R of the scores C c."""
        square = float(target @ target)
        direction = ratio(target, np.sqrt(square))
        (scores,) = self._blocks.apply(Arrows.times, self._blocks.in_each(direction[None]))
        image = self.right_side(scores)
        along = float(direction @ image @ direction)
        image -= np.outer(along * direction, direction)
        return Response(direction, square, along, image)

    def _multiply(self, matrix: Array, error: float) -> Array:
        """Return F M for a symmetric (K, K) M, where F lacks at most the norm ``error``."""
        padded = np.pad(matrix, (0, 1))

        def add(total: Array, batch: Arrows) -> None:
            diagonal, factor = batch.odds
            n_terms = _terms_of_f(batch, error)
            for run in batches(len(diagonal), diagonal.shape[1] ** 2, IN_CACHE):
                places = block_places(batch.columns[run], len(total))
                blocks = padded.take(places)
                half = _half_of_term(blocks, diagonal[run], factor[run])
                for _ in range(1, n_terms[run].max()):  # by Horner's rule
                    inner = half + transposed(half) + blocks
                    half = _half_of_term(inner, diagonal[run], factor[run])
                np.add.at(total.reshape(-1), places.ravel(), half.ravel())

        half_of_total = self._blocks.total(add)
        return np.asarray(half_of_total + half_of_total.T)

    def solve(self, right_side: Array, relative: float) -> Array:
        """Return (I + F)⁻¹R, with an error of at most ``relative`` times ‖R‖.

        No eigenvalue of I + F is under one, so M moves by at most ‖R‖ times what F lacks. That
        gets half of the error, and conjugate gradients get the other half.
        """

        def multiply(rows: Array) -> Array:
            return np.asarray(rows + self._multiply(rows.reshape(shape), relative / 2).ravel())

        shape = right_side.shape
        gap = self.norm / (1 + self.norm)
        flat = right_side.reshape(1, -1)
        solved = conjugate_gradients(multiply, np.copy, flat, gap=gap, relative=relative / 2)
        return solved.reshape(shape)
