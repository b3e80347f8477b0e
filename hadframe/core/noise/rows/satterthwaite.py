"""The inverse df of each target's variance. See "Degrees of freedom" in docs/methods.md.

For a target of unit length, Σs = 1 and the inverse df is a quadratic form in s: s'T⁻¹s for the
Hadamard estimator, and a'T a with a = s / (1 − h) for HC2. Each form has an exact term for the few
rows of high leverage, the *high-leverage part*, and cheap bounds for the rest. The bounds differ
only in how they share the work among many targets.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hadframe.core.covariance.df_bounds import Bounds, InverseDf
from hadframe.core.hadamard.forms import BoundedForm, Form
from hadframe.core.hadamard.iterative import IterativeSolver
from hadframe.core.noise.rows.pair_products import PairProducts
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import BATCH, ELEMENTWISE, Array, batches, dots, inner
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.errors import SlowDfError
from hadframe.utils.limits import require_work
from hadframe.utils.progress import track

FormFor = Callable[[FactoredDesign, int], Form]
"""Gives the form behind an estimator's df, in the way that suits this many targets."""

_LowLeverageBounds = Callable[[Projection, BoundedForm, Targets], Bounds | None]

CURE = "Ask for fewer at once, or use a method with a normal reference, such as 'hc3'"


_MOST_FOR_GROUPS = 1e12
"""Past this many operations, targets with a part in the groups are left to later bounds."""


def target_inverse_df(
    factored: FactoredDesign, form_for: FormFor, targets: Targets, known: Bounds | None = None
) -> InverseDf:
    """Say how to find the inverse df of each unit target.

    ``known`` are the bounds of ``variances_and_bounds``, if it has been called.
    """
    projection = factored.projection
    form = form_for(factored, 1)

    def solve(which: Array) -> Array:
        return _solve(factored, form_for, targets[which])

    if not isinstance(form, BoundedForm) or projection.nobs <= tolerances.ALWAYS_SOLVE:
        return InverseDf(len(targets), solve)
    high_leverage = form.high_leverage(partial(projection.weigh, targets)) + np.zeros(len(targets))

    if known is not None:
        whole = Bounds(known.lower + high_leverage, known.upper + high_leverage)
        return InverseDf(len(targets), solve, [lambda _: whole])

    def with_high_leverage(find_bounds: _LowLeverageBounds, which: Array) -> Bounds | None:
        low_leverage = find_bounds(projection, form, targets[which])
        return (
            None
            if low_leverage is None
            else Bounds(
                low_leverage.lower + high_leverage[which], low_leverage.upper + high_leverage[which]
            )
        )

    tight = (_bound_by_products, _bound_by_groups, _bound_same_group_targets, _bound_each)
    df_bounds: list[Callable[[Array], Bounds | None]] = [
        partial(with_high_leverage, one) for one in tight
    ]
    if _tight_work(projection, targets) > tolerances.SLOW:
        df_bounds.insert(0, lambda _: _bound_by_ceiling(factored, form, targets))
    return InverseDf(len(targets), solve, df_bounds)


def variances_and_bounds(
    factored: FactoredDesign, targets: Targets, noise: Rows
) -> tuple[Array, Bounds | None]:
    """Return the (m, q) variances s'σ, and bounds on the low part's term of each s'T⁻¹s.

    Most of the work of either is to build the weights s, so one pass serves both. The bounds are
    None unless the targets are few enough for both to go target by target, in a single run.
    """
    projection = factored.projection
    are_few = targets.groups is None and 0 < np.count_nonzero(targets.lengths()) <= projection.width
    is_one_run = len(targets) * projection.block_size <= BATCH // 4
    is_bounded = are_few and is_one_run and projection.nobs > tolerances.ALWAYS_SOLVE
    solver = factored.system.solver() if is_bounded else None
    if not isinstance(solver, IterativeSolver):
        return projection.variances(targets, noise), None
    preconditioner_of = solver.preconditioner

    def of_block(block: Block) -> tuple[Array, Array, Array]:
        weights = block.squared_influence(targets)
        variances = inner(block.take(noise), weights)
        return variances, *preconditioner_of(block).bounds_of_each(weights)

    variances, lower, upper = projection.total(of_block)
    return variances, Bounds(lower, upper)


def require_df_work(work: float, count: int) -> None:
    """Refuse the df of ``count`` targets, if they would take too long."""
    require_work(work, f"The degrees of freedom of {count:,} estimates", CURE, SlowDfError)


def work_for_each(projection: Projection, count: int) -> float:
    """Return the operations of a pass that builds the weights s of ``count`` targets."""
    return float(count) * projection.nobs * (2 * projection.width + ELEMENTWISE)


def _tight_work(projection: Projection, targets: Targets) -> float:
    """Return the operations of the cheaper of the tight bounds."""
    each = work_for_each(projection, len(targets))
    if targets.groups is not None:
        return each
    pairs = projection.width * (projection.width + 1) / 2
    return min(each, 4 * pairs**2 * (projection.nobs + len(targets)))


def _bound_by_ceiling(
    factored: FactoredDesign, form: BoundedForm, targets: Targets
) -> Bounds | None:
    """Bound each form at the cost of one variance: it is under Σ cᵢsᵢ², and no sᵢ passes hᵢ.

    The bound is loose, so it serves only to show that a target is nearly normal.
    """
    if factored.leverages.max_leverage > tolerances.HIGH_LEVERAGE:
        return None
    if len(targets) <= factored.projection.rank:
        return None

    def ceiling(block: Block) -> Array:
        return np.asarray(block.leverage * form.ceiling(block.complement))[None]

    (upper,) = factored.projection.weigh(targets, ceiling)
    return Bounds.nearly_normal(upper, tolerances.NEARLY_NORMAL)


def _bound_by_products(
    projection: Projection, form: BoundedForm, targets: Targets
) -> Bounds | None:
    """Bound the form on the products of basis vectors, where those are fewer than the targets."""
    products = PairProducts(projection, targets)
    if targets.groups is None and products.count >= len(targets):
        return None  # ``_bound_each`` gives the same bounds from fewer rows
    work = 4.0 * products.count**2 * (projection.nobs + len(targets))
    if not products.are_cheaper or (targets.groups is not None and work > _MOST_FOR_GROUPS):
        return None
    require_df_work(work, len(targets))
    lower, upper = form.bounds(products.rows(), inner)
    return Bounds(products.evaluate(lower), products.evaluate(upper))


def _bound_by_groups(projection: Projection, form: BoundedForm, targets: Targets) -> Bounds | None:
    """Bound together many targets that each lie mostly in a few groups, such as their effects."""
    if targets.groups is None or len(targets) <= 2 * projection.width + 8:
        return None
    local = form.local()
    return None if local is None else Bounds(*local(targets))


def _bound_same_group_targets(
    projection: Projection, form: BoundedForm, targets: Targets
) -> Bounds | None:
    """Bound together the many targets that involve just one group, such as its predictions."""
    if targets.groups is None:
        return None
    starts = targets.groups.indptr
    in_one_group = np.flatnonzero(np.diff(starts) == 1)
    their_groups = targets.groups.indices[starts[in_one_group]]
    n_products = (projection.width + 1) * (projection.width + 2) // 2
    crowded = np.flatnonzero(np.bincount(their_groups) > 2 * n_products)
    work = float(len(crowded)) * projection.nobs * n_products * (4 * n_products + ELEMENTWISE)
    require_df_work(work, len(targets))
    lower = np.zeros(len(targets))
    upper = np.full(len(targets), np.inf)
    for group in track(crowded, "degrees of freedom"):
        members = in_one_group[their_groups == group]
        bounds = _bound_by_products(projection, form, targets[members])
        if bounds is not None:
            lower[members] = bounds.lower
            upper[members] = bounds.upper
    return Bounds(lower, upper)


def _bound_each(projection: Projection, form: BoundedForm, targets: Targets) -> Bounds:
    """Bound each target by itself."""
    require_df_work(work_for_each(projection, len(targets)), len(targets))
    lower = np.empty(len(targets))
    upper = np.empty(len(targets))
    for run in track(batches(len(targets), projection.block_size), "degrees of freedom"):
        weights = partial(Block.squared_influence, targets=targets[run])
        lower[run], upper[run] = form.bounds(weights, dots)
    return Bounds(lower, upper)


def _solve(factored: FactoredDesign, form_for: FormFor, targets: Targets) -> Array:
    """Return the exact form of each target."""
    projection = factored.projection
    products = PairProducts(projection, targets)
    least_complement = factored.leverages.notable.complement.min(initial=1.0)
    keeps_digits = least_complement > tolerances.PRODUCTS_COMPLEMENT
    # On a singular T, a solver that has only products is not a linear map.
    is_linear = factored.leverages.certified or projection.offers(Need.ROWS_OF_T)
    is_small = products.count * projection.nobs <= 32 * BATCH
    if products.are_cheaper and keeps_digits and is_linear and is_small:
        rows = products.rows()
        image = form_for(factored, products.count).apply(rows, products.count)
        return products.evaluate(projection.inner(rows, image))
    form = form_for(factored, len(targets))
    require_df_work(form.cost(len(targets)), len(targets))
    inverse_dfs = np.empty(len(targets))
    for run in track(batches(len(targets), projection.held), "degrees of freedom"):
        weights = partial(Block.squared_influence, targets=targets[run])
        inverse_dfs[run] = form.exact(weights, run.stop - run.start)
    return inverse_dfs
