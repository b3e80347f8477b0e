"""Projections with a sparse part beyond one absorbed mean: slopes by group, and crossed factors.

They are operators on whole vectors, so all their rows are one block. P, T, h and s are as
defined at the top of docs/methods.md, and V is diag(v).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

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
from hadframe.core.projection.dense import BlockColumns, DenseProjection, with_more_vectors
from hadframe.core.projection.local_basis import LocalBasis
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.utils import limits
from hadframe.utils.caching import lazy

_CHEAP_LEVELS = 300
"""Up to this many crossed levels, leverages cost so little that every method has them."""

_DIRECT = 2 * 10**8
"""Up to this many weights, each variance is summed over the rows, which keeps its digits."""

_WIDEST_IN_FEATURES = 4
"""Up to this many columns of U, their products with the groups' vectors are kept, for speed."""


class SparsePart:
    """P_Z, the projection on each group's own vectors and on any crossed factors."""

    def __init__(self, factors: Sequence[LocalBasis]) -> None:
        main, *others = factors
        self.factors = factors
        self.main = main
        self.crossed = Crossed(main, others) if others else None
        self.rank = int(main.live.sum())
        if self.crossed is not None:
            self.rank += self.crossed.rank

    def project(self, values: Array) -> Array:
        """Return P_Z v = D'D v + C (v − D'D v) for (m, n) vectors, where C is ``crossed``."""
        columns = np.ascontiguousarray(values.T)
        fitted = self.main.project(columns)
        if self.crossed is not None:
            fitted += self.crossed.project(columns - fitted)
        return np.ascontiguousarray(fitted.T)

    @lazy
    def leverage(self) -> Array:
        """diag(P_Z), (n,)."""
        of_groups = dots(self.main.directions.T, self.main.directions.T)
        return of_groups if self.crossed is None else of_groups + self.crossed.leverage


@dataclass(eq=False, kw_only=True)
class WholeBlock(Block):
    """All the rows. Past the basis, coordinates are the groups' if ``reported``, or else P_Z v."""

    part: SparsePart
    reported: bool

    @lazy
    def complement(self) -> Array:
        complement: Array = 1.0 - self.basis_leverage - self.part.leverage
        complement[complement < tolerances.SPARSE_LEVERAGE_ONE] = 0.0
        return complement

    @lazy
    def leverage(self) -> Array:
        return np.where(self.complement > 0, self.basis_leverage + self.part.leverage, 1.0)

    def expand(self, coordinates: Array) -> Array:
        on_basis, sparse_part = np.hsplit(coordinates, [len(self.basis)])
        if self.reported:
            sparse_part = sparse_part @ self.part.main.matrix.T
        return np.asarray(on_basis @ self.basis + sparse_part)

    def influence(self, targets: Targets) -> Array:
        values: Array = targets.basis @ self.basis
        if targets.groups is None:
            return values
        main = self.part.main
        by_direction = np.hsplit(targets.groups.toarray(), len(main.directions))
        for weights, direction in zip(by_direction, main.directions, strict=True):
            on_rows = weights.take(main.codes, axis=1)
            on_rows *= direction
            values += on_rows
        return values

    @property
    def _features_hold_basis(self) -> bool:
        """Whether the term between the sparse part and U is among the ``_features``."""
        return self.part.crossed is None and len(self.basis) <= _WIDEST_IN_FEATURES

    @lazy
    def _features(self) -> Any:
        """A sparse K with K K' = (D'D)∘(D'D), plus 2 (D'D)∘(U'U) if it holds the basis."""
        main = self.part.main
        products = [normalised_products(main.directions)]
        if self._features_hold_basis:
            products.extend(np.sqrt(2.0) * direction * self.basis for direction in main.directions)
        return main.by_group(np.vstack(products))

    def local_product(self, values: Array) -> Array:
        """Return B v = (1 − 2h)∘v + diag(P_Z V P_Z) + 2 diag(P_Z V U'U), for (m, n) vectors."""
        columns = np.ascontiguousarray(values.T)
        result: Array = values * (2.0 * self.complement - 1.0)
        result += (self._features @ (self._features.T @ columns)).T
        if not self._features_hold_basis:
            for column in self.basis:
                result += 2.0 * column * self.part.project(values * column)
        if self.part.crossed is not None:
            for out, vector in zip(result, values, strict=True):
                out += self.part.crossed.squared_product(vector)
        return result


class _NoiseSums(NamedTuple):
    """The sums of one σ that the covariance of q targets U'c + D'a needs. A holds their a.

    Attributes
    ----------
    inside : (k, k)
        U diag(σ) U'.
    cross : (q, k)
        A D diag(σ) U'.
    within : sparse (q, b G)
        A D diag(σ) D'.
    """

    inside: Array
    cross: Array
    within: Any

    def variances(self, targets: Targets) -> Array:
        """Return the diagonal of ``covariance``, (q,)."""
        of_groups = self.within.multiply(targets.groups).sum(axis=1)
        of_basis = dots(targets.basis @ self.inside + 2 * self.cross, targets.basis)
        return np.asarray(of_basis + of_groups)

    def covariance(self, targets: Targets) -> Array:
        """Return C inside C' + cross C' + C cross' + within A', (q, q), where C holds the c."""
        half = (targets.basis @ self.inside / 2 + self.cross) @ targets.basis.T
        return np.asarray(half + half.T + (self.within @ targets.groups.T).toarray())


class StructuredProjection(DenseProjection):
    """P = P_Z + U'U. If the groups are ``reported``, targets may have weight on their vectors."""

    def __init__(self, block: WholeBlock) -> None:
        super().__init__([block])
        self._block = block
        self._part = block.part
        self.n_groups = self._part.main.matrix.shape[1] if block.reported else 0

    @property
    def rank(self) -> int:
        return self.width + self._part.rank

    @property
    def n_means(self) -> int:
        return 0

    @property
    def n_coordinates(self) -> int:
        return self.width + (self.n_groups if self._block.reported else self.nobs)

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
        n_directions = len(self._part.main.directions)
        per_row = 300.0 * n_directions * (self.width + 2) + 4.0 * self.width**2
        crossed = self._part.crossed
        of_crossed = 0.0 if crossed is None else 1e4 * self.nobs + 2000.0 * crossed.size**2
        return self.nobs * per_row + of_crossed

    def coordinates(self, values: Rows) -> Array:
        """Return [U v, D v] if the groups are reported, or else [U v, P_Z v]."""
        vectors = self._block.take(values)
        if self._block.reported:
            sparse_part = vectors @ self._part.main.matrix
        else:
            sparse_part = self._part.project(vectors)
        return np.hstack([inner(vectors, self._block.basis), sparse_part])

    def extended(self, vectors: Array) -> Projection:
        return StructuredProjection(with_more_vectors(vectors, self._block))

    def indicators(self) -> Any:
        return sparse.csr_array(self._part.main.matrix.T)

    def group_vectors(self) -> LocalBasis | None:
        return self._part.main if self.n_groups else None

    def row_targets(self) -> Targets:
        self.require(Need.ABSORBED_EFFECTS, "A prediction")
        return super().row_targets()

    def multiply(self, values: Rows, *, through_roots: bool = False) -> Rows:
        block = self._block
        vectors = block.take(values)
        return np.asarray(
            block.local_product(vectors) + quadratic(block.basis, moments(block.basis, vectors))
        )

    def _noise_sums(self, targets: Targets, noise: Array) -> _NoiseSums:
        """Sum one (n,) vector σ over the rows, for targets that have weight on the groups."""
        basis = self._block.basis
        group_vectors = self._part.main.matrix
        return _NoiseSums(
            inside=basis * noise @ basis.T,
            cross=targets.groups @ (group_vectors.T @ (basis * noise).T),
            within=targets.groups @ (group_vectors.T @ group_vectors.multiply(noise[:, None])),
        )

    def weigh(self, targets: Targets, noise: Rows) -> Array:
        if targets.groups is None:
            return super().weigh(targets, noise)
        if len(targets) * self.nobs <= _DIRECT:
            return self._weigh_directly(targets, noise)
        vectors = self._block.take(noise)
        return np.array(
            [self._noise_sums(targets, vector).variances(targets) for vector in vectors]
        )

    def variances(self, targets: Targets, noise: Rows) -> Array:
        if targets.groups is None:
            return super().variances(targets, noise)
        return self.weigh(targets, noise)

    def covariance(self, targets: Targets, noise: Rows, *, recompute: bool = True) -> Array:
        if targets.groups is None:
            return super().covariance(targets, noise, recompute=recompute)
        vectors = self._block.take(noise)
        return np.array(
            [self._noise_sums(targets, vector).covariance(targets) for vector in vectors]
        )


class FactoredStructured(NamedTuple):
    """A design factored beside a sparse part.

    Attributes
    ----------
    groups
        The vectors D of the first factor.
    overlap : (p, b G)
        The coordinates of the design's columns on D; empty unless the groups are reported.
    """

    projection: Projection
    basis: Basis
    groups: LocalBasis
    overlap: Array


def _remove_sparse_part(matrix: Array, sparse_part: SparsePart) -> None:
    """Replace each column z of a (p, n) design by z − P_Z z."""
    for run in batches(len(matrix), matrix.shape[1]):
        length_before = np.sqrt(dots(matrix[run], matrix[run]))
        matrix[run] -= sparse_part.project(matrix[run])
        has_shrunk = (
            dots(matrix[run], matrix[run]) < (tolerances.REPROJECT_COLUMN * length_before) ** 2
        )
        shrunk = run.start + np.flatnonzero(has_shrunk)
        if len(shrunk):
            matrix[shrunk] -= sparse_part.project(matrix[shrunk])


def project_structured(
    matrix: Array, weights: Array | None, factors: Sequence[tuple[Array, Array]], *, reported: bool
) -> FactoredStructured:
    """Factor a (p, n) design in place, beside factors given as their codes and (b, n) columns."""
    nobs = matrix.shape[1]
    root_weight = np.ones(nobs) if weights is None else np.sqrt(weights)
    n_values = sum(columns.size for _, columns in factors)
    limits.require_memory(4.0 * n_values, "The absorbed factors", "Absorb fewer")
    sparse_part = SparsePart(
        [LocalBasis(codes, columns * root_weight) for codes, columns in factors]
    )
    if weights is not None:
        matrix *= root_weight

    # Aliasing is judged against the columns as they are before the sparse part is removed.
    total_weight = root_weight @ root_weight
    centre = matrix @ root_weight / total_weight
    spread = np.array(
        [
            np.linalg.norm(column - mean * root_weight)
            for column, mean in zip(matrix, centre, strict=True)
        ]
    )
    overlap = np.asarray(matrix @ sparse_part.main.matrix) if reported else np.empty(0)
    _remove_sparse_part(matrix, sparse_part)

    remainder = BlockColumns(DenseProjection([Block(slice(0, nobs), matrix)]), None)
    between = np.sqrt(np.maximum(spread**2 - dots(matrix, matrix), 0.0))
    offset = np.abs(centre) * np.sqrt(total_weight)
    basis = orthonormalise(remainder, intercept=False, between=between, offset=offset)
    (block,) = remainder.projection.blocks
    whole = WholeBlock(
        block.rows,
        block.basis,
        None if weights is None else root_weight,
        part=sparse_part,
        reported=reported,
    )
    return FactoredStructured(StructuredProjection(whole), basis, sparse_part.main, overlap)
