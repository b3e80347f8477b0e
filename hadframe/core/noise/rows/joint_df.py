"""1 / η, for the covariance of q orthonormal targets. See "Joint tests" in methods.md.

It is the mean, over the q(q + 1) / 2 pairs s ≤ t, of the form of gₛ∘gₜ; twice that where s < t.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hadframe.core.covariance.df_bounds import Bounds, InverseDf
from hadframe.core.hadamard.forms import BoundedForm, Form
from hadframe.core.noise.rows.satterthwaite import CURE, FormFor, target_inverse_df
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import ELEMENTWISE, Array, add_up, batches, dots
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.utils.limits import require_work
from hadframe.utils.progress import track


def joint_inverse_df(factored: FactoredDesign, form_for: FormFor, targets: Targets) -> InverseDf:
    """Say how to find 1 / η."""
    if len(targets) == 1:
        return target_inverse_df(factored, form_for, targets)
    projection = factored.projection
    n_pairs = _pairs_of(len(targets))
    form = form_for(factored, min(n_pairs, projection.nobs))
    work = form.cost(min(n_pairs, projection.nobs))
    is_slow = work > tolerances.SLOW
    is_costly = is_slow or work > 2.0 * n_pairs * projection.nobs * ELEMENTWISE

    def find_bounds(_: Array) -> Bounds | None:
        is_large = projection.nobs > tolerances.ALWAYS_SOLVE
        if not (isinstance(form, BoundedForm) and is_large and is_costly):
            return None
        lower, upper = _bound_sum(projection, form, targets)[:, None] / n_pairs
        if is_slow:
            return Bounds(lower, upper, tolerances.CRITICAL_VALUE_AT_SCALE)
        return Bounds(lower, upper)

    def solve(_: Array) -> Array:
        _require_work(work, targets)
        add = _sum_by_rows if n_pairs > projection.nobs else _sum_by_pairs
        return np.array([add(projection, form, targets) / n_pairs])

    return InverseDf(1, solve, [find_bounds], constraints=len(targets))


def _pairs_of(count: int) -> int:
    return count * (count + 1) // 2


def _require_work(work: float, targets: Targets) -> None:
    require_work(work, f"A joint test of {len(targets):,} constraints", CURE)


def _products(vectors: Rows, count: int) -> Callable[[slice], Rows]:
    """Return a function that gives runs of the products gₛ∘gₜ, times √2 where s < t."""
    first, second = np.triu_indices(count)
    both_ways = np.where(first == second, 1.0, np.sqrt(2.0))[:, None]

    def of_block(run: slice, block: Block) -> Array:
        values = block.take(vectors)
        return np.asarray(values[first[run]] * values[second[run]] * both_ways[run])

    return lambda run: partial(of_block, run)


def _sum_by_pairs(projection: Projection, form: Form, targets: Targets) -> float:
    """Sum the form over all pairs."""
    products = _products(lambda block: block.influence(targets), len(targets))
    runs = track(batches(_pairs_of(len(targets)), projection.held), "joint test")
    return float(sum(form.exact(products(run), run.stop - run.start).sum() for run in runs))


def _sum_by_rows(projection: Projection, form: Form, targets: Targets) -> float:
    """Find that sum as tr(form · (G'G)∘(G'G)), which takes n vectors and not q²/2."""
    projection.require_rows("A joint test of this size")
    influence = projection.gather(lambda block: block.influence(targets))
    total = 0.0
    for run in track(batches(projection.nobs, projection.held), "joint test"):
        columns = (influence[:, run].T @ influence) ** 2
        total += np.trace(projection.gather(form.apply(columns, len(columns)))[:, run])
    return total


def _bound_sum(projection: Projection, form: BoundedForm, targets: Targets) -> Array:
    """Return a lower and an upper bound on that sum, from far fewer vectors than pairs.

    The bounds tie together only the rows of one group. So any vectors will do that have, within
    each group, the same inner products as the rows' influences: with no groups, just their length.
    """
    n_vectors = min(len(targets), projection.width + 1) if projection.n_means else 1
    each_row = len(targets) * (2 * projection.width + 60) + n_vectors**2 * ELEMENTWISE
    _require_work(float(projection.nobs) * each_row, targets)
    if n_vectors == 1:
        vectors = partial(_lengths_of_rows, targets)
    elif n_vectors == len(targets):
        vectors = partial(Block.influence, targets=targets)
    else:
        vectors = partial(_alike_within_groups, targets)
    products = _products(projection.store(vectors), n_vectors)
    bounds = np.zeros(2)
    for run in track(batches(_pairs_of(n_vectors), projection.block_size), "joint test"):
        bounds += np.sum(form.bounds(products(run), dots), axis=1)

    def against_all_pairs(rows: Rows) -> Array:
        matrices = projection.covariance(targets, rows, recompute=False)
        return matrices.reshape(len(matrices), -1)

    return np.asarray(bounds + np.sum(form.high_leverage(against_all_pairs)))


def _lengths_of_rows(targets: Targets, block: Block) -> Array:
    """Return √(Σₛ gₛ∘gₛ), (1, rows)."""
    runs = batches(len(targets), block.size)
    squares = add_up(block.squared_influence(targets[run]).sum(axis=0) for run in runs)
    return np.asarray(np.sqrt(squares[None]))


def _alike_within_groups(targets: Targets, block: Block) -> Array:
    """Return (k + 1, rows) vectors with the inner products of the influences inside each group.

    In one group the influence of row i is C uᵢ + a dᵢ. With C = QR, that is R uᵢ + Q'a dᵢ along Q,
    and one more coordinate holds the rest of a.
    """
    groups = block.groups
    assert groups is not None
    if targets.groups is None:
        effects = np.zeros((len(targets), len(groups.sizes)))
    else:
        effects = targets.groups[:, groups.span].toarray()
    axes, triangle = np.linalg.qr(targets.basis)
    along = axes.T @ effects
    rest = np.linalg.norm(effects - axes @ along, axis=0)
    from_basis = np.vstack([triangle @ block.basis, np.zeros(block.size)])
    from_groups = groups.repeat(np.vstack([along, rest])) * groups.direction
    return np.asarray(from_basis + from_groups)
