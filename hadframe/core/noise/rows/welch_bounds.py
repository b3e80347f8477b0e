"""Bounds on the inverse df of hadamard-welch for independent rows, which need only products with T.

The mean w' diag Ω is exact. The form f(w) = w'(Ω∘Ω)w lies between Σ wᵢ² Ωᵢᵢ² and Σ wᵢ² vᵢ, for the
ceiling v of ``WorkingNoise``. Its root is a seminorm, so it obeys the triangle inequality.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hadframe.core.covariance.df_bounds import Bounds
from hadframe.core.covariance.working import Traces
from hadframe.core.noise.rows.working_columns import terms_of_rows
from hadframe.core.noise.rows.working_noise import (
    JackknifeWeights,
    WorkingNoise,
    jackknife_inflation,
)
from hadframe.core.noise.rows.working_sums import demeaned, group_traces
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots, inner, ratio
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.targets import Targets
from hadframe.utils.progress import track


def _bounds(mean: Array, lower: Array, upper: Array, tolerance: float) -> Bounds:
    """Turn (m, q) bounds on f(w) into bounds on the inverse df."""
    unit = np.ones(len(mean))
    return Bounds(
        Traces(mean, lower).inverse_df(unit), Traces(mean, upper).inverse_df(unit), tolerance
    )


def _means(noise: WorkingNoise, targets: Targets) -> Array:
    """Return w' diag Ω for many targets, (m, q), at the cost of one variance."""
    both = noise.diagonal_and_ceiling
    count = noise.count

    def inflated(block: Block) -> Array:
        return np.asarray(block.take(both)[:count] * jackknife_inflation(block))

    return noise.factored.projection.variances(targets, inflated)


def by_ceiling(noise: WorkingNoise, weights: JackknifeWeights) -> Bounds | None:
    """Show that very many targets are nearly normal, from the fact that no sᵢ passes hᵢ."""
    projection = noise.factored.projection
    if len(weights) <= projection.rank:
        return None
    both = noise.diagonal_and_ceiling
    count = noise.count

    def ceiling(block: Block) -> Array:
        factor = block.leverage * jackknife_inflation(block) ** 2
        return np.asarray(block.take(both)[count:] * factor)

    upper = projection.variances(weights.targets, ceiling)
    inverse_df = Traces(_means(noise, weights.targets), upper).inverse_df(np.ones(count))
    return Bounds.nearly_normal(inverse_df, tolerances.NEARLY_NORMAL)


def each(
    noise: WorkingNoise, weights: JackknifeWeights, n_columns: int, tolerance: float
) -> Bounds:
    """Bound each test by itself. The ``n_columns`` rows that loosen it most are taken exactly."""
    projection = noise.factored.projection
    exact = _loosest_rows(noise, weights, n_columns) if n_columns else np.empty(0, np.intp)
    mean, lower, upper = np.empty((3, noise.count, len(weights)))
    for run in track(batches(len(weights), projection.block_size), "degrees of freedom"):
        sums = partial(_row_bounds, noise.diagonal_and_ceiling, weights[run], exact)
        mean[:, run], lower[:, run], upper[:, run] = projection.total(sums)
        if n_columns:
            shape = noise.count, len(weights[run])
            stored = projection.store(weights[run])
            terms = terms_of_rows(projection, exact, noise.values, stored, shape)
            lower[:, run] += terms.square
            upper[:, run] += terms.square
    return _bounds(mean, lower, upper, tolerance)


def _row_bounds(
    both: Rows, weights: JackknifeWeights, left_out: Array, block: Block
) -> tuple[Array, Array, Array]:
    """Return one block's part of the mean, and of the two bounds without some rows."""
    diagonal, ceiling = np.split(block.take(both), 2)
    values = weights(block)
    mean = inner(diagonal, values)
    values *= values
    _, within = block.locate(left_out)
    values[:, within] = 0.0
    return mean, inner(diagonal**2, values), inner(ceiling, values)


def _loosest_rows(noise: WorkingNoise, weights: JackknifeWeights, count: int) -> Array:
    """Return the sorted positions of the rows that add most to the gaps between the bounds."""
    projection = noise.factored.projection
    diagonal, ceiling = np.split(projection.gather(noise.diagonal_and_ceiling), 2)
    gaps = ceiling - diagonal**2
    looseness = np.zeros(projection.nobs)
    for run in batches(len(weights), projection.nobs):
        values = projection.gather(weights[run])
        inverse_squared_means = ratio(1.0, inner(diagonal, values) ** 2)
        looseness += (inverse_squared_means @ values**2 * gaps).sum(axis=0)
    return np.sort(np.argsort(looseness)[-count:])


class NearGroups(NamedTuple):
    """Sums over the rows, (m, q), for targets g = D'a + U'c that lie mostly in a few groups each.

    Such a target has nearly the weights w₀ = (D'a)² / (1 − h)², and there Ω is nearly Δ. Below,
    b = ‖u‖², and v is the inflated ceiling.

    Attributes
    ----------
    form
        tr (W₀Δ)².
    on_basis, on_f
        Σ w₀ b and Σ w₀ ‖F‖².
    mixed, basis_only
        Σ v (D'a)² b, and Σ v b², which is (m, 1).
    """

    form: Array
    on_basis: Array
    on_f: Array
    mixed: Array
    basis_only: Array

    def bounds(self, noise: WorkingNoise, targets: Targets, tolerance: float) -> Bounds:
        """Bound √f(w) by √form, give or take the size of U F' + F U' under w₀, and √f(w − w₀)."""
        squared_slopes = dots(targets.basis, targets.basis)
        from_basis = 2 * np.sqrt(self.on_basis * self.on_f)
        from_weights = 2 * np.sqrt(squared_slopes * self.mixed)
        from_weights += squared_slopes * np.sqrt(self.basis_only)
        root = np.sqrt(np.maximum(self.form, 0.0))
        slack = from_basis + from_weights
        lower = np.maximum(root - slack, 0.0) ** 2
        return _bounds(_means(noise, targets), lower, (root + slack) ** 2, tolerance)


class _GroupSums(NamedTuple):
    """Sums over each group, (m, G), with x = d² / (1 − h)², b = ‖u‖² and v the inflated ceiling.

    Attributes
    ----------
    form
        tr (XΔ)².
    on_basis, on_f
        Σ x b and Σ x ‖F‖².
    mixed, basis_only
        Σ v d² b and Σ v b².
    """

    form: Array
    on_basis: Array
    on_f: Array
    mixed: Array
    basis_only: Array


def _group_sums(noise: WorkingNoise, block: Block) -> _GroupSums:
    groups = block.groups
    assert groups is not None
    sigma = block.take(noise.values)
    inflation = jackknife_inflation(block)
    x = groups.share * inflation
    ceiling = block.take(noise.diagonal_and_ceiling)[noise.count :] * inflation**2
    f = demeaned(groups, sigma[:, None] * block.basis) - noise.moments @ block.basis / 2
    return _GroupSums(
        form=group_traces(groups, sigma, x).square,
        on_basis=np.tile(groups.sum(x * block.basis_leverage), (noise.count, 1)),
        on_f=groups.sum(x * (f**2).sum(axis=1)),
        mixed=groups.sum(ceiling * groups.share * block.basis_leverage),
        basis_only=groups.sum(ceiling * block.basis_leverage**2),
    )


def by_groups(noise: WorkingNoise, weights: JackknifeWeights, tolerance: float) -> Bounds | None:
    """Bound many targets that lie mostly in a few groups each, in time linear in n + q."""
    factored = noise.factored
    projection = factored.projection
    targets = weights.targets
    if not projection.n_means or targets.groups is None:
        return None
    if len(weights) <= 2 * projection.width + 8:
        return None
    if factored.leverages.notable.complement.min(initial=1.0) < tolerances.PRODUCTS_COMPLEMENT:
        return None
    _ = noise.moments, noise.diagonal_and_ceiling  # found before the threads ask for them
    by_block = projection.map(partial(_group_sums, noise))
    sums = _GroupSums(*(np.hstack(field) for field in zip(*by_block, strict=True)))
    squared_effects = targets.groups.multiply(targets.groups)

    def over_groups(values: Array) -> Array:
        return np.asarray((squared_effects @ values.T).T)

    near = NearGroups(
        form=(squared_effects.multiply(squared_effects) @ sums.form.T).T,
        on_basis=over_groups(sums.on_basis),
        on_f=over_groups(sums.on_f),
        mixed=over_groups(sums.mixed),
        basis_only=sums.basis_only.sum(axis=1, keepdims=True),
    )
    return near.bounds(noise, targets, tolerance)
