"""The operations that every projection offers, written once over passes through its blocks.

P, Q, T, g, s and σ are as defined at the top of docs/methods.md. Its section "The analytic methods"
states the accuracy that ``variances`` and ``covariance`` keep when some rows are far noisier.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import (
    BATCH,
    ELEMENTWISE,
    Array,
    add_up,
    batches,
    dots,
    inner,
    moments,
    quadratic,
)
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.local_basis import LocalBasis
from hadframe.core.projection.needs import Need
from hadframe.core.projection.roots import Roots
from hadframe.core.projection.targets import Targets
from hadframe.errors import UnsupportedError
from hadframe.utils.limits import require_work
from hadframe.utils.threads import parallel_map

R = TypeVar("R")


class _NoiseMoments(NamedTuple):
    """Sums over the rows for each of m vectors σ. The last two are empty unless asked for.

    A target g = U'c + D'a has the variance c' inside c + 2 a' cross c + (a∘a)' within.

    Attributes
    ----------
    inside : (m, k, k)
        U diag(σ) U'.
    cross : (m, G, k)
        D diag(σ) U'.
    within : (m, G)
        The diagonal of D diag(σ) D', which has no other entries.
    """

    inside: Array
    cross: Array
    within: Array

    def term_sizes(self, targets: Targets) -> tuple[Array, Array | float]:
        """Return the size of the terms of each variance, (m, q), and its term (a∘a)' within."""
        largest = np.abs(self.inside).max(axis=(1, 2), initial=0.0)[:, None]
        sizes = largest * dots(targets.basis, targets.basis)
        if targets.groups is None:
            return sizes, 0.0
        group_term = (targets.groups.multiply(targets.groups) @ self.within.T).T
        return sizes + np.abs(group_term), group_term


class _Weighed(NamedTuple):
    """Variances s'σ, (m, q), and which of them lost their digits to cancellation."""

    values: Array
    lost: Array


class Projection(ABC):
    """The hat matrix P = D'D + U'U of n rows, G absorbed groups and k further columns."""

    nobs: int
    width: int
    n_groups: int
    block_size: int
    """The most rows in one block."""
    order: Array | None = None
    """The caller's position of each row, where the rows have been sorted into groups."""

    def offers(self, needs: Need, clusters: Array | None = None) -> bool:
        """Say whether all these needs are met. ``clusters`` (n,) are for ``CROSSING_COLUMNS``."""
        return not any(self._lacks(need, clusters) for need in needs)

    def _lacks(self, need: Need, clusters: Array | None) -> bool:
        """Say whether a single need is not met."""
        return False

    def require(self, needs: Need, what: str, clusters: Array | None = None) -> None:
        """Refuse work for which the design was not prepared, rather than give a wrong number."""
        if not self.offers(needs, clusters):
            raise UnsupportedError(
                f"{what} needs the absorbed factors as columns. Write them before the bar, as in "
                "'y ~ x + C(factor)'."
            )

    @property
    def product_cost(self) -> float:
        """The operations in one product with T, counting passes over memory too."""
        per_column = 150 if self.n_groups else 30
        return self.nobs * (4.0 * self.width**2 + per_column * self.width + 200)

    @property
    def n_means(self) -> int:
        """The number of groups that have just a mean, and that each block lists in ``groups``."""
        return self.n_groups

    @property
    def n_coordinates(self) -> int:
        """The length of a vector's coordinates."""
        return self.rank

    def group_vectors(self) -> LocalBasis | None:
        """Return D, if each group has several vectors and targets may have weight on them."""
        return None

    @property
    def held(self) -> int:
        """The number of rows for which values are in memory at once."""
        return self.nobs if self.offers(Need.MEMORY) else self.block_size

    @property
    def rank(self) -> int:
        """The number of independent columns, absorbed ones included."""
        return self.width + self.n_groups

    @abstractmethod
    def map(self, function: Callable[[Block], R]) -> list[R]:
        """Apply a function to every block, in the order of the rows."""

    @abstractmethod
    def total(self, function: Callable[[Block], R]) -> R:
        """Sum a function's arrays, or tuples of them, over the blocks."""

    @abstractmethod
    def store(self, values: Rows) -> Rows:
        """Make values cheap to read again, where there is room to keep them."""

    @abstractmethod
    def correct_complement(self, positions: Array, complement: Array) -> None:
        """Replace 1 − h on a few rows by a more accurate value."""

    def together(self, *works: Callable[[], R]) -> list[R]:
        """Do independent pieces of work. Where a pass is costly, they share their passes."""
        return [work() for work in works]

    def extended(self, vectors: Array) -> "Projection":
        """Return the projection with (j, n) more vectors at the end of its basis."""
        raise UnsupportedError("Partitioned data cannot take more columns. Fit ddf.compute().")

    def require_rows(self, what: str) -> None:
        """Refuse work that needs all rows in memory, unless they are."""
        if not self.offers(Need.MEMORY):
            raise UnsupportedError(
                f"{what} needs all rows in memory, and these are partitioned. Fit ddf.compute(), "
                "or a sample such as ddf.sample(frac=0.01).compute()."
            )

    def gather(self, values: Rows) -> Array:
        """Return the values as an (m, n) array."""
        self.require_rows("A value for every row")
        return np.asarray(self.store(values))

    def coordinates(self, values: Rows) -> Array:
        """Return [U v, D v], (m, k + G): the coordinates of P v."""
        if not self.n_groups:
            return self.total(lambda block: inner(block.take(values), block.basis))

        def of_block(block: Block) -> tuple[Array, Array]:
            assert block.groups is not None
            vectors = block.take(values)
            return inner(vectors, block.basis), block.groups.sum(vectors * block.groups.direction)

        on_basis, on_groups = zip(*self.map(of_block), strict=True)
        return np.hstack([add_up(on_basis), *on_groups])

    def split(self, values: Rows) -> tuple[Array, Array]:
        """Return the coordinates of P v, and the residuals Q v."""
        coordinates = self.coordinates(values)

        def residual(block: Block) -> Array:
            fitted = block.expand(coordinates)
            return np.asarray(np.subtract(block.take(values), fitted, out=fitted))

        return coordinates, self.gather(residual)

    def row_targets(self) -> Targets:
        """Return the mean of each row as a target, in the order of the blocks."""
        basis = self.gather(lambda block: block.basis / block.constant).T
        if not self.n_groups:
            return Targets(basis)
        scale = self.gather(lambda block: 1 / block.constant[None])
        return Targets(basis, self.indicators().multiply(scale).T)

    def indicators(self) -> Any:
        """Return D as a sparse (G, n) matrix."""
        by_block = [groups for groups in self.map(lambda block: block.groups) if groups is not None]
        starts = np.cumsum(np.concatenate([[0], *(groups.sizes for groups in by_block)]))
        direction = np.concatenate([groups.direction for groups in by_block])
        return sparse.csr_array((direction, np.arange(self.nobs), starts))

    def column(self, index: int) -> Array:
        """Return one vector of the basis, (n,)."""
        return np.asarray(self.gather(lambda block: block.basis[index : index + 1])[0])

    def from_caller(self, values: Array) -> Array:
        """Put values that follow the caller's rows in the order of the blocks."""
        return values if self.order is None else values.take(self.order, axis=-1)

    def to_caller(self, values: Rows) -> Array:
        """Return values as an array that follows the caller's rows."""
        stored = self.gather(values)
        if self.order is None:
            return stored
        result = np.empty_like(stored)
        result[:, self.order] = stored
        return result

    def inner(self, left: Rows, right: Rows) -> Array:
        """Return the matrix of inner products between two sets of vectors."""
        return self.total(lambda block: inner(block.take(left), block.take(right)))

    def moments(self, values: Rows) -> Array:
        """Return M = U diag(v) U', (m, k, k), for each of m vectors v."""
        return self.total(lambda block: moments(block.basis, block.take(values)))

    def multiply(self, values: Rows, *, through_roots: bool = False) -> Rows:
        """Return T v, as B v + diag(U' M U) with M = U diag(v) U'.

        Going ``through_roots`` of M is slower, but keeps small entries accurate beside huge ones.
        """
        if through_roots and self.width:
            roots = self._roots(values)

            def product_through_roots(block: Block) -> Array:
                local = block.local_product(block.take(values))
                return np.asarray(local + roots.quadratic(block.basis))

            return product_through_roots
        return partial(Block.product, values=values, matrices=self.moments(values))

    def multiply_by_squared_hat(self, values: Rows) -> Callable[[Block], Array]:
        """Return (P∘P) v. Taking it from T v would lose the digits of rows of tiny leverage."""
        matrices = self.moments(values)
        has_groups = self.rank > self.width

        def product(block: Block) -> Array:
            result = quadratic(block.basis, matrices)
            if has_groups:
                vectors = block.take(values)
                result += block.local_product(vectors) - vectors * (2.0 * block.complement - 1.0)
            return result

        return product

    def _roots(self, values: Rows) -> Roots:
        return self.total(lambda block: Roots.of(block, block.take(values)))

    def weigh(self, targets: Targets, noise: Rows) -> Array:
        """Return s'σ, (m, q), for each of m vectors σ, to the rounding of its largest entries."""
        if self._are_many(targets):
            return self._weigh_through_moments(targets, noise).values
        return self._weigh_directly(targets, noise)

    def variances(self, targets: Targets, noise: Rows) -> Array:
        """Return s'σ as ``weigh`` does, but with each value accurate beside its own size."""
        if not self._are_many(targets):
            return self._weigh_directly(targets, noise)
        result, lost = self._weigh_through_moments(targets, noise)
        lost_outcomes = np.flatnonzero(lost.any(axis=1))
        lost_targets = np.flatnonzero(lost.any(axis=0))
        if not len(lost_targets):
            return result

        def affected_noise(block: Block) -> Array:
            return np.asarray(block.take(noise)[lost_outcomes])

        affected = targets[lost_targets]
        if affected.groups is None:
            accurate = self._roots(affected_noise).quadratic(affected.basis.T)
        else:
            self._require_direct_work(len(affected), len(lost_outcomes))
            accurate = self._weigh_directly(affected, affected_noise)
        result[np.ix_(lost_outcomes, lost_targets)] = accurate
        return result

    def _are_many(self, targets: Targets) -> bool:
        """Say whether going through the moments is cheaper than summing each target by row."""
        most_by_row = 2 * self.width + 16 if targets.groups is None else 8
        return len(targets) > most_by_row

    def _require_direct_work(self, count: int, each: int) -> None:
        require_work(
            float(count) * self.nobs * (2 * (self.width + each) + ELEMENTWISE),
            f"Finding {count:,} variances that are tiny beside the noise of other rows",
            "Ask for fewer at once, or fit the noisy and the quiet groups apart",
        )

    def _weigh_directly(self, targets: Targets, noise: Rows) -> Array:
        """Return s'σ, (m, q), as a sum over the rows."""
        runs = [targets[run] for run in batches(len(targets), self.block_size, BATCH // 4)]
        if not runs:
            runs = [targets]

        def weigh_block(block: Block) -> Array:
            values = block.take(noise)

            def weigh_run(run: Targets) -> Array:
                return inner(values, block.squared_influence(run))

            # Several blocks already keep the threads busy. A single one shares out its targets.
            if block.size == self.nobs:
                return np.hstack(parallel_map(weigh_run, runs))
            return np.hstack([weigh_run(run) for run in runs])

        return self.total(weigh_block)

    def covariance(self, targets: Targets, noise: Rows, *, recompute: bool = True) -> Array:
        """Return G diag(σ) G', (m, q, q), for the influence vectors G of the targets.

        With ``recompute``, the entries of targets whose terms nearly cancel are summed by row.
        """
        if len(targets) <= self.width:
            return self._covariance_directly(targets, noise)
        sums = self._noise_moments(noise, grouped=targets.groups is not None)
        result = targets.basis @ sums.inside @ targets.basis.T
        if targets.groups is not None:
            for out, cross, within in zip(result, sums.cross, sums.within, strict=True):
                mixed = (targets.groups @ cross) @ targets.basis.T
                out += mixed + mixed.T
                out += (targets.groups.multiply(within[None]) @ targets.groups.T).toarray()
        diagonal = np.diagonal(result, axis1=1, axis2=2)
        sizes, _ = sums.term_sizes(targets)
        lost = np.flatnonzero((np.abs(diagonal) < tolerances.FEW_DIGITS * sizes).any(axis=0))
        if recompute and len(lost):
            self._require_direct_work(len(lost), len(lost) * len(result))
            result[:, lost[:, None], lost] = self._covariance_directly(targets[lost], noise)
        return np.asarray(result)

    def _covariance_directly(self, targets: Targets, noise: Rows) -> Array:
        return self.total(lambda block: moments(block.influence(targets), block.take(noise)))

    def _noise_moments(self, noise: Rows, *, grouped: bool) -> _NoiseMoments:
        """Sum the noise against U, and if ``grouped`` against D too, in one pass."""
        if not grouped:
            return _NoiseMoments(self.moments(noise), np.empty(0), np.empty(0))

        def of_block(block: Block) -> _NoiseMoments:
            groups = block.groups
            assert groups is not None
            values = block.take(noise)
            scaled = values * groups.direction
            cross = np.empty((len(values), len(groups.sizes), len(block.basis)))
            for index, column in enumerate(block.basis):
                cross[:, :, index] = groups.sum(scaled * column)
            within = groups.sum(values * groups.share)
            return _NoiseMoments(moments(block.basis, values), cross, within)

        by_block = self.map(of_block)
        return _NoiseMoments(
            inside=add_up(sums.inside for sums in by_block),
            cross=np.concatenate([sums.cross for sums in by_block], axis=1),
            within=np.concatenate([sums.within for sums in by_block], axis=1),
        )

    def _weigh_through_moments(self, targets: Targets, noise: Rows) -> _Weighed:
        """Weigh many targets at a cost linear in n + q, by the formula of ``_NoiseMoments``."""
        sums = self._noise_moments(noise, grouped=targets.groups is not None)
        n_vectors = len(sums.inside)
        result = np.empty((n_vectors, len(targets)))
        lost = np.empty(result.shape, bool)

        def weigh(run: slice) -> None:
            batch = targets[run]
            values = quadratic(np.ascontiguousarray(batch.basis.T), sums.inside)
            sizes, group_term = sums.term_sizes(batch)
            if batch.groups is not None:
                values += group_term
                for out, cross in zip(values, sums.cross, strict=True):
                    out += 2.0 * dots(batch.groups @ cross, batch.basis)
            magnitude = np.abs(values)
            lost[:, run] = magnitude < tolerances.FEW_DIGITS * sizes
            values[magnitude <= tolerances.ROUNDING_OF_TERMS * sizes] = 0.0
            result[:, run] = values

        parallel_map(weigh, batches(len(targets), self.width + n_vectors, BATCH // 16))
        return _Weighed(result, lost)
