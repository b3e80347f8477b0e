"""Bounds on the inverse df of hadamard-welch, where each group has its own slopes.

This is ``welch_bounds.by_groups`` for b orthonormal vectors in each group, whose values on a row
are d. A target with the weights a on a group's vectors has w₀ = (a·d)² / (1 − h)² there, which is a
combination of the r = b (b + 1) / 2 products of d. So a few sums over each group serve all targets.
If the design has no other columns, the bounds meet.
"""

from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from hadframe.core.covariance.df_bounds import Bounds
from hadframe.core.covariance.working import LowRank
from hadframe.core.noise.rows.welch_bounds import NearGroups
from hadframe.core.noise.rows.working_noise import (
    JackknifeWeights,
    WorkingNoise,
    jackknife_inflation,
)
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, pair_products
from hadframe.core.projection.block import Block
from hadframe.core.projection.local_basis import LocalBasis
from hadframe.core.projection.targets import Targets

_MOST_VECTORS = 5
"""The work grows as b⁴. Past this many vectors in a group, columns of Ω are tried instead."""


def by_slopes(noise: WorkingNoise, weights: JackknifeWeights, tolerance: float) -> Bounds | None:
    """Bound targets that lie mostly in a few groups each, in time linear in n + q."""
    projection = noise.factored.projection
    groups = projection.group_vectors()
    targets = weights.targets
    if groups is None or targets.groups is None or weights.summed:
        return None
    if len(groups.directions) > _MOST_VECTORS:
        return None
    (block,) = projection.map(lambda whole: whole)
    sums = _SlopeSums(block, groups, targets)
    ceilings = block.take(noise.diagonal_and_ceiling)[noise.count :]
    outcomes = zip(block.take(noise.values), noise.moments, ceilings, strict=True)
    by_outcome = [sums.near_groups(*outcome) for outcome in outcomes]
    near = NearGroups(*(np.array(field) for field in zip(*by_outcome, strict=True)))
    bounds = near.bounds(noise, targets, tolerance)
    return bounds._replace(upper=np.where(np.isnan(near.form), np.inf, bounds.upper))


class _SlopeSums:
    """Sums over the rows for q targets, taken group by group."""

    def __init__(self, block: Block, groups: LocalBasis, targets: Targets) -> None:
        self._block = block
        self._groups = groups
        self._inflation = jackknife_inflation(block)
        self._products = pair_products(groups.directions)  # (r, n)
        self._coefficients = _coefficients_of_products(targets, groups)
        first, second = np.triu_indices(len(groups.directions))
        self._squares = np.flatnonzero(first == second)  # the places of the dₛ² among the products
        self._group_rows = groups.by_group(np.ones((1, block.size)))  # sparse (n, G)

    def near_groups(self, sigma: Array, noise_moments: Array, ceiling: Array) -> NearGroups:
        """Return the (q,) sums of one outcome, given its σ̃ (n,), N (k, k) and ceiling (n,)."""
        basis = self._block.basis
        leverage = self._block.basis_leverage
        inflated_ceiling = ceiling * self._inflation**2
        scaled = (sigma * basis).T
        f = scaled - self._groups.project(scaled) - basis.T @ noise_moments / 2  # F, (n, k)
        return NearGroups(
            form=self._form(sigma),
            on_basis=self._weigh(self._inflation * leverage),
            on_f=self._weigh(self._inflation * dots(f, f)),
            mixed=self._weigh(inflated_ceiling * leverage),
            basis_only=np.array([inflated_ceiling @ leverage**2]),
        )

    def _weigh(self, values: Array) -> Array:
        """Return Σ (a·d)² v, (q,), for an (n,) vector v that is nowhere negative."""
        by_group = self._products * values @ self._group_rows
        terms = [one @ sums for one, sums in zip(self._coefficients, by_group, strict=True)]
        return np.asarray(np.maximum(np.sum(terms, axis=0), 0.0))

    def _moments(self, left: Array, right: Array) -> Array:
        """Return each group's sum of outer products, (G, b, b), of two (b, n) arrays."""
        return np.stack([(row * right @ self._group_rows).T for row in left], axis=1)

    def _form(self, sigma: Array) -> Array:
        """Return tr (W₀Δ)², (q,), or NaN where its terms cancel and leave too few digits.

        In a group with the (rows, b) vectors D, Δ = Σ̃ − D f' − f D', for f = Σ̃D − D (D'Σ̃D) / 2.
        """
        d = self._groups.directions
        of_noise = self._moments(d, sigma * d)[self._groups.codes]  # D'Σ̃D, (n, b, b)
        f = sigma * d - np.einsum("iab,bi->ai", of_noise, d) / 2
        diagonal = sigma * (sigma - 4 * dots(d.T, f.T))
        parts = self._products * self._inflation  # the r vectors that w₀ combines
        low_ranks = [
            LowRank(self._moments(x * d, d), self._moments(x * d, f), self._moments(x * f, f))
            for x in parts
        ]
        terms = []
        for one, other in product(range(len(parts)), repeat=2):
            by_group = self._groups.sum(parts[one] * parts[other] * diagonal)
            by_group += low_ranks[one].squares_against(low_ranks[other])
            terms.append(self._coefficients[one].multiply(self._coefficients[other]) @ by_group)
        form = np.sum(terms, axis=0)

        # No w₀ passes ‖a‖² ‖d‖² / (1 − h)², which gives the size of the terms.
        leverage = dots(d.T, d.T)
        most = leverage * self._inflation
        size = self._groups.sum((most * sigma) ** 2)
        size += 4 * self._groups.sum(most * leverage) * self._groups.sum(most * dots(f.T, f.T))
        squared_lengths: Any = sum(self._coefficients[place] for place in self._squares)
        size_of_terms = squared_lengths.multiply(squared_lengths) @ size
        return np.where(form >= tolerances.FEW_DIGITS * size_of_terms, form, np.nan)


def _coefficients_of_products(targets: Targets, groups: LocalBasis) -> list[Any]:
    """Expand (a·d)²: for each product dₛdₜ, its sparse (q, G) coefficients aₛ² or 2 aₛaₜ."""
    weights = sparse.csc_array(targets.groups)
    count = groups.count
    on_vector = [weights[:, start : start + count] for start in range(0, weights.shape[1], count)]
    return [
        on_vector[first].multiply(on_vector[second]) * (1.0 if first == second else 2.0)
        for first, second in zip(*np.triu_indices(len(on_vector)), strict=True)
    ]
