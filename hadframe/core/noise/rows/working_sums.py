"""Welch's traces for independent rows, from k×k sums. See "hadamard-welch" in docs/methods.md.

A test has the weights w = s / (1 − h)², and W = diag(w). With Ω = QΣ̃Q, its traces are tr WΩ and
tr (WΩ)². Let U be the (n, k) basis, and Δ = Σ̃ with the means of any absorbed groups taken out on
both sides, which is block-diagonal. Then

    Ω = Δ − U F' − F U',    where F = ΔU − U N / 2 and N = U'Σ̃U.
"""

from typing import NamedTuple

import numpy as np

from hadframe.core.covariance.working import LowRank, Traces, trace_of_product
from hadframe.core.numerics.arrays import BATCH, Array, inner, moments, pair_products
from hadframe.core.projection.block import Block, Groups


class WorkingSums(NamedTuple):
    """Sums over the rows, for m outcomes and q tests.

    Attributes
    ----------
    first, second, cross : (m, q)
        tr WΔ, tr (WΔ)² and tr U'ΔWΔWU.
    plain : (q, k, k)
        U'WU.
    once, twice, between : (m, q, k, k)
        U'WΔU, U'ΔWΔU and U'WΔWU.
    """

    first: Array
    second: Array
    cross: Array
    plain: Array
    once: Array
    twice: Array
    between: Array

    def traces(self, noise_moments: Array) -> Traces:
        """Return tr WΩ and tr (WΩ)², given N, (m, k, k)."""
        half = noise_moments[:, None] / 2
        uf = self.once - self.plain @ half  # U'WF
        ff = self.twice - self.once.swapaxes(-1, -2) @ half - half @ uf  # F'WF
        low_rank = LowRank(self.plain, uf, ff)
        mixed = self.cross - trace_of_product(half, self.between)  # tr F'WΔWU
        return Traces(
            mean=self.first - 2 * np.trace(uf, axis1=-2, axis2=-1),
            square=self.second - 4 * mixed + low_rank.squares_against(low_rank),
        )


def block_sums(block: Block, noise: Array, weights: Array) -> WorkingSums:
    """Sum over one block, given its (m, rows) σ̃ and (q, rows) w."""
    if block.groups is None:
        return _sums_without_groups(block, noise, weights)
    return _sums_with_groups(block, block.groups, noise, weights)


def _product_moments(basis: Array, left: Array, right: Array) -> Array:
    """Return U' diag(x∘y) U, (a, b, k, k), for (a, rows) x and (b, rows) y, none negative."""
    if len(left) > len(right):
        return _product_moments(basis, right, left).swapaxes(0, 1)
    width, n_rows = basis.shape
    first, second = np.triu_indices(width)
    if len(left) == 1 or len(left) * len(first) * n_rows > BATCH:
        return np.array([moments(basis * root, right) for root in np.sqrt(left)])
    # One wide product reads the many y just once.
    scaled_pairs = (left[:, None] * pair_products(basis)).reshape(-1, n_rows)
    packed = (right @ scaled_pairs.T).reshape(len(right), len(left), len(first))
    place = np.empty((width, width), np.intp)
    place[first, second] = place[second, first] = np.arange(len(first))
    return np.asarray(packed.take(place, axis=2).swapaxes(0, 1))


def _sums_without_groups(block: Block, noise: Array, weights: Array) -> WorkingSums:
    """Here Δ = diag(σ̃)."""
    squared_noise = noise**2
    squared_weights = weights**2
    return WorkingSums(
        first=inner(noise, weights),
        second=inner(squared_noise, squared_weights),
        cross=inner(squared_noise, squared_weights * block.basis_leverage),
        plain=moments(block.basis, weights),
        once=_product_moments(block.basis, noise, weights),
        twice=_product_moments(block.basis, squared_noise, weights),
        between=_product_moments(block.basis, noise, squared_weights),
    )


def demeaned(groups: Groups, values: Array) -> Array:
    """Take each group's weighted mean out of (..., rows) values."""
    return np.asarray(values - groups.outer(groups.direction, values))


def group_traces(groups: Groups, noise: Array, weights: Array) -> Traces:
    """Return tr WΔ and tr (WΔ)² within each group, (..., groups), for σ̃ and w that broadcast.

    In a group with the unit indicator d, Δ = Σ̃ − d f' − f d', where f = Σ̃d − d (d'Σ̃d) / 2.
    """
    f_over_d = noise - groups.repeat(groups.sum(noise * groups.share)) / 2
    weighted_noise = weights * noise
    weighted_share = weights * groups.share
    d_times_f = weighted_share * f_over_d
    dd_sum = groups.sum(weighted_share)
    mixed_sum = groups.sum(d_times_f)
    ff_sum = groups.sum(d_times_f * f_over_d)
    diagonal = groups.sum(weighted_noise * (weighted_noise - 4 * d_times_f))
    return Traces(
        mean=groups.sum(weighted_noise) - 2 * mixed_sum,
        square=diagonal + 2 * dd_sum * ff_sum + 2 * mixed_sum**2,
    )


def _sums_with_groups(block: Block, groups: Groups, noise: Array, weights: Array) -> WorkingSums:
    """The arrays here are (m, q, k, rows), with an axis of one where they do not vary."""
    within = group_traces(groups, noise[:, None], weights)
    sigma = noise[:, None, None]
    delta_u = demeaned(groups, sigma * block.basis)
    w_u = weights[:, None] * block.basis
    w_delta_u = weights[:, None] * delta_u
    delta_w_u = demeaned(groups, sigma * demeaned(groups, w_u))
    return WorkingSums(
        first=within.mean.sum(axis=-1),
        second=within.square.sum(axis=-1),
        cross=np.einsum("mqki,mqki->mq", w_delta_u, delta_w_u),
        plain=w_u @ block.basis.T,
        once=w_u @ delta_u.swapaxes(-1, -2),
        twice=w_delta_u @ delta_u.swapaxes(-1, -2),
        between=delta_w_u @ w_u.swapaxes(-1, -2),
    )
