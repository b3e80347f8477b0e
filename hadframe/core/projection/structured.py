"""Projections with a sparse part beyond one absorbed mean: slopes by group, and crossed factors.

They are operators on whole vectors, so all their rows are one block.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hadframe import limits
from hadframe.caching import lazy
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import (
    Array,
    batches,
    dots,
    inner,
    moments,
    normalised_products,
    quadratic,
)
from hadframe.core.projection.base import Projection
from hadframe.core.projection.basis import Basis, orthonormalise
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.crossed import Crossed
from hadframe.core.projection.dense import BlockColumns, DenseProjection
from hadframe.core.projection.local_basis import LocalBasis
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets

_CHEAP_LEVELS = 300
"""Up to this many crossed levels, leverages cost so little that every method has them."""

_DIRECT = 2 * 10**8
"""Up to this many weights, each variance is summed over the rows, which keeps its digits."""


class SparsePart:
    """P_Z, the projection on each group's own vectors and on any crossed factors."""

    def __init__(self, factors: Sequence[LocalBasis]) -> None:
        self.factors, self.main = factors, factors[0]
        self.crossed = Crossed(factors[0], factors[1:]) if len(factors) > 1 else None
        self.rank = int(self.main.live.sum()) + (self.crossed.rank if self.crossed else 0)

    def project(self, values: Array) -> Array:
        """Project (m, n) vectors."""
        columns = np.ascontiguousarray(values.T)
        fitted = self.main.project(columns)
        if self.crossed is not None:
            fitted += self.crossed.project(columns - fitted)
        return np.ascontiguousarray(fitted.T)

    @lazy
    def leverage(self) -> Array:
        """Its diagonal."""
        own = dots(self.main.directions.T, self.main.directions.T)
        return own if self.crossed is None else own + self.crossed.leverage


@dataclass(eq=False, kw_only=True)
class WholeBlock(Block):
    """All the rows. Past the basis, coordinates are the groups' if ``reported``, or else P_Z v."""

    part: SparsePart
    reported: bool

    @lazy
    def complement(self) -> Array:
        complement: Array = 1.0 - self.basis_leverage - self.part.leverage
        complement[complement < 10 * tolerances.LEVERAGE_ONE] = 0.0
        return complement

    @lazy
    def leverage(self) -> Array:
        return np.where(self.complement > 0, self.basis_leverage + self.part.leverage, 1.0)

    def expand(self, coordinates: Array) -> Array:
        own, rest = np.hsplit(coordinates, [len(self.basis)])
        return np.asarray(
            own @ self.basis + (rest @ self.part.main.matrix.T if self.reported else rest)
        )

    def influence(self, targets: Targets) -> Array:
        values: Array = targets.basis @ self.basis
        if targets.groups is not None:
            main, weights = self.part.main, targets.groups.toarray()
            for own, direction in zip(
                np.hsplit(weights, len(main.directions)), main.directions, strict=True
            ):
                spread = own.take(main.codes, axis=1)
                spread *= direction
                values += spread
        return values

    @lazy
    def _features(self) -> Any:
        """A sparse K such that K K' is the groups' own part of P∘P."""
        main, twice = self.part.main, np.sqrt(2.0)
        products = [normalised_products(main.directions)]
        if self._few_products:
            products += (twice * direction * self.basis for direction in main.directions)
        return main.by_group(np.vstack(products))

    @property
    def _few_products(self) -> bool:
        return self.part.crossed is None and len(self.basis) <= 4

    def local_product(self, values: Array) -> Array:
        part, columns = self.part, np.ascontiguousarray(values.T)
        result: Array = values * (2.0 * self.complement - 1.0)
        result += (self._features @ (self._features.T @ columns)).T
        for column in () if self._few_products else self.basis:
            result += 2.0 * column * part.project(values * column)
        for out, own in zip(result, values, strict=True) if part.crossed is not None else ():
            assert part.crossed is not None
            out += part.crossed.squared_product(own)
        return result


class StructuredProjection(DenseProjection):
    """P = P_Z + U'U. If the groups are ``reported``, targets may have weight on their vectors."""

    def __init__(self, block: WholeBlock) -> None:
        super().__init__([block])
        self._block, self._part = block, block.part
        self.n_groups = self._part.main.matrix.shape[1] if block.reported else 0

    @property
    def rank(self) -> int:
        return self.width + self._part.rank

    @property
    def n_coordinates(self) -> int:
        return self.width + (self.n_groups or self.nobs)

    def _lacks(self, need: Need, clusters: Array | None) -> bool:
        crossed = self._part.crossed
        match need:
            case Need.LEVERAGES:
                return crossed is not None and not crossed.invertible
            case Need.CHEAP_LEVERAGES:
                return not (crossed is None or crossed.is_inverted or crossed.size <= _CHEAP_LEVELS)
            case Need.PRODUCTS_WITH_T:
                # The product gets the diagonal (1 − h)² as a difference of numbers near one.
                complement = self._block.complement
                least = complement.min(where=complement > 0, initial=1.0)
                return bool(least < tolerances.NEAR_ONE)
            case Need.ABSORBED_EFFECTS:
                return not self._block.reported
            case Need.CROSSING_COLUMNS:
                return clusters is not None and self._crosses(clusters)
            case _:
                return need in Need.ROWS_OF_T | Need.COLUMNS

    def _crosses(self, clusters: Array) -> bool:
        """Say whether any level of the sparse factors has rows in several clusters."""
        for factor in self._part.factors:
            cluster_of_level = np.empty(factor.count, clusters.dtype)
            cluster_of_level[factor.codes] = clusters
            if not np.array_equal(cluster_of_level[factor.codes], clusters):
                return True
        return False

    @property
    def product_cost(self) -> float:
        crossed, each = (
            self._part.crossed,
            300.0 * len(self._part.main.directions) * (self.width + 2),
        )
        further = 0.0 if crossed is None else 1e4 * self.nobs + 2000.0 * crossed.size**2
        return self.nobs * (each + 4.0 * self.width**2) + further

    def coordinates(self, values: Rows) -> Array:
        own = self._block.take(values)
        rest = own @ self._part.main.matrix if self.n_groups else self._part.project(own)
        return np.hstack([inner(own, self._block.basis), rest])

    def indicators(self) -> Any:
        return sparse.csr_array(self._part.main.matrix.T)

    def group_vectors(self) -> LocalBasis | None:
        return self._part.main if self.n_groups else None

    def row_targets(self) -> Targets:
        self.require(Need.ABSORBED_EFFECTS, "A prediction")
        return super().row_targets()

    def multiply(self, values: Rows, *, through_roots: bool = False) -> Rows:
        block, own = self._block, self._block.take(values)
        return np.asarray(
            block.local_product(own) + quadratic(block.basis, moments(block.basis, own))
        )

    def _through_sums(self, targets: Targets, noise: Rows, combine: Callable[..., Array]) -> Array:
        """Combine U σ U', D σ U' and D σ D' for each σ."""
        basis, matrix, parts = self._block.basis, self._part.main.matrix, []
        for one in self._block.take(noise):
            own = targets.groups @ (matrix.T @ matrix.multiply(one[:, None]))
            parts.append(
                combine(basis * one @ basis.T, targets.groups @ (matrix.T @ (basis * one).T), own)
            )
        return np.array(parts)

    def weigh(self, targets: Targets, noise: Rows) -> Array:
        if targets.groups is None:
            return super().weigh(targets, noise)
        if len(targets) * self.nobs <= _DIRECT:
            return self._weigh_directly(targets, noise)

        def combine(inside: Array, cross: Array, own: Any) -> Array:
            alone = own.multiply(targets.groups).sum(axis=1)
            return np.asarray(dots(targets.basis @ inside + 2 * cross, targets.basis) + alone)

        return self._through_sums(targets, noise, combine)

    def variances(self, targets: Targets, noise: Rows) -> Array:
        return (super().variances if targets.groups is None else self.weigh)(targets, noise)

    def covariance(self, targets: Targets, noise: Rows, *, recompute: bool = True) -> Array:
        if targets.groups is None:
            return super().covariance(targets, noise, recompute=recompute)

        def combine(inside: Array, cross: Array, own: Any) -> Array:
            mixed = (targets.basis @ inside / 2 + cross) @ targets.basis.T
            return np.asarray(mixed + mixed.T + (own @ targets.groups.T).toarray())

        return self._through_sums(targets, noise, combine)


def project_structured(
    matrix: Array, weights: Array | None, factors: Sequence[tuple[Array, Array]], *, reported: bool
) -> tuple[Projection, Basis, LocalBasis, Array]:
    """Factor a (p, n) design in place, beside factors given as their codes and (b, n) columns.

    Also return the first factor's basis, and the design's (p, b G) coordinates on it.
    """
    root = np.ones(matrix.shape[1]) if weights is None else np.sqrt(weights)
    limits.require_memory(
        4.0 * sum(one.size for _, one in factors), "The absorbed factors", "Absorb fewer"
    )
    part = SparsePart([LocalBasis(codes, columns * root) for codes, columns in factors])
    if weights is not None:
        matrix *= root
    mass = root @ root
    centre = matrix @ root / mass
    spread = np.array(
        [np.linalg.norm(column - mean * root) for column, mean in zip(matrix, centre, strict=True)]
    )
    overlap = np.asarray(matrix @ part.main.matrix) if reported else np.empty(0)
    for run in batches(len(matrix), matrix.shape[1]):
        before = np.sqrt(dots(matrix[run], matrix[run]))
        matrix[run] -= part.project(matrix[run])
        again = run.start + np.flatnonzero(dots(matrix[run], matrix[run]) < (0.01 * before) ** 2)
        if len(again):
            matrix[again] -= part.project(matrix[again])
    columns = BlockColumns(DenseProjection([Block(slice(0, len(root)), matrix)]), None)
    between = np.sqrt(np.maximum(spread**2 - dots(matrix, matrix), 0.0))
    basis = orthonormalise(
        columns, intercept=False, between=between, offset=np.abs(centre) * np.sqrt(mass)
    )
    (block,) = columns.projection.blocks
    whole = WholeBlock(
        block.rows, block.basis, None if weights is None else root, part=part, reported=reported
    )
    return StructuredProjection(whole), basis, part.main, overlap
