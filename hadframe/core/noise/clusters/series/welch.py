"""Bounds on Welch's df with no decomposition. See "Crossing levels" in docs/methods.md.

In the terms of ``clusters/welch``, the df are (tr C)² / tr C², for C = D − T F' − F T'. With S for
the square root of a cluster's Gram matrix, and b = (I − S²)⁻¹c for the target c, its entry of D is
b'S M S b, and its rows are t = S²b and f = S M S b − N t / 2. All of that takes a few products with
S, but for N = Σ S M S.

Each t lies largely along c, and N c is found exactly. Across c, N lies between 0 and ‖M‖ I, and is
taken at the middle. That leaves C within a known distance, and so within a known angle. The df are
G cos²θ, where θ is the angle between C and I.
"""

import numpy as np
from scipy import linalg

from hadframe.core.covariance.working import LowRank, Traces
from hadframe.core.noise.clusters.series.arrows import Arrows
from hadframe.core.noise.clusters.series.crossing import CrossingBlocks
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio


def _smaller_gram(rows: Array) -> Array:
    """Return X X' or X'X, which have the same eigenvalues but for zeros."""
    return np.asarray(rows @ rows.T if len(rows) <= rows.shape[1] else rows.T @ rows)


def _traces(own: Array, t: Array, f: Array) -> tuple[float, float]:
    """Return tr C and tr C², from the (G,) entries of D and the (G, K) rows of T and F."""
    if len(t) <= 3 * t.shape[1]:
        one_way = t @ f.T
        low_rank_square = ((one_way + one_way.T) ** 2).sum()
    else:
        moments = LowRank.of(t, f)
        low_rank_square = moments.squares_against(moments)
    low_rank_diagonal = 2 * dots(t, f)
    square = own @ own - 2 * own @ low_rank_diagonal + low_rank_square
    return float((own - low_rank_diagonal).sum()), float(square)


def _within_distance(mean: float, square: float, distance: float, count: int) -> Array:
    """Bound the inverse df of any (G, G) matrix this near to one that has these traces."""
    length = np.sqrt(max(square, 0.0))
    if length <= distance:
        return np.array([0.0, np.inf])
    angle = np.arccos(np.clip(mean / (length * np.sqrt(count)), -1.0, 1.0))
    turn = np.arcsin(distance / length)
    cosines = np.cos(np.clip([angle - turn, angle + turn], 0.0, np.pi))
    # The shortest such matrices are the first to count as a working noise of zero.
    shortest = length - distance
    traces = Traces(shortest * np.sqrt(count) * cosines[None], np.full((1, 2), shortest**2))
    return np.asarray(traces.inverse_df(np.ones(1))[0])


def welch_bracket(blocks: CrossingBlocks, cr2_scores: Array, targets: Array) -> Array:
    """Return bounds on the inverse df, (2, q), of (q, K) targets.

    ``cr2_scores`` are one outcome's, (G, K), in units of its pooled variance.
    """
    meat = cr2_scores.T @ cr2_scores
    gram = _smaller_gram(cr2_scores)
    (largest,) = linalg.eigvalsh(gram, subset_by_index=[len(gram) - 1] * 2, check_finite=False)
    middle = largest / 2

    def of_target(target: Array) -> Array:
        length = float(np.linalg.norm(target))
        direction = ratio(target, length)
        in_each = blocks.in_each(direction[None])
        inflated = length * blocks.inflated(in_each, 1.0)  # b
        (t,) = blocks.apply(Arrows.times, inflated)
        roots = blocks.apply(Arrows.times_root, np.vstack([inflated, in_each]))
        weighted = roots @ meat
        images, of_direction = blocks.apply(Arrows.times_root, weighted)

        along = t @ direction
        across = t - np.outer(along, direction)
        n_direction = of_direction.sum(axis=0)  # N c
        n_t = np.outer(along, n_direction) + np.outer(across @ n_direction, direction)
        n_t += middle * across
        mean, square = _traces(dots(roots[0], weighted[0]), t, images - n_t / 2)
        distance = middle * np.linalg.norm(_smaller_gram(across))
        distance += tolerances.ROOT_OF_BLOCK * np.sqrt(max(square, 0.0))
        return _within_distance(mean, square, distance, len(t))

    return np.transpose([of_target(target) for target in targets])
