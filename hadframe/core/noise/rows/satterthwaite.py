"""Satterthwaite degrees of freedom: bracketed where that is close enough, solved where not.

For a target of unit length, Σs = 1 and df = 1 / form(s). Cheap bounds on it are accepted if
both give the same critical value, and then the smaller df is reported.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from hadframe.core.hadamard.forms import BracketedForm, Form
from hadframe.core.model import Model
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import (
    BATCH,
    ELEMENTWISE,
    Array,
    add_up,
    batches,
    dots,
    inner,
    pair_products,
    ratio,
)
from hadframe.core.numerics.distributions import hotelling_critical, t_critical
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.limits import require_work
from hadframe.progress import track

FormFor = Callable[[Model, int], Form]
"""Gives the form behind an estimator's df, in the way that suits this many targets."""

_CURE = "Ask for fewer at once, or use a method with a normal reference, such as 'hc3'"

_NEARLY_NORMAL = tolerances.CRITICAL_VALUE_AT_SCALE / 1.22
"""With 1 / df under this, the 95% critical value is within that tolerance of the normal one."""


def degrees_of_freedom(model: Model, form_for: FormFor, targets: Targets) -> Array:
    """Return the df of unit-length targets."""
    projection, form = model.projection, form_for(model, 1)
    spread, open_ = np.empty(len(targets)), np.arange(len(targets))
    if isinstance(form, BracketedForm) and projection.nobs > tolerances.ALWAYS_SOLVE:
        edge = form.edge(partial(projection.weigh, targets)) + np.zeros(len(targets))
        if _bracket_work(projection, targets) > tolerances.SLOW:
            spread = _ceiling(model, form, targets)
            open_ = open_[spread > _NEARLY_NORMAL]
        for bracket in (_bracket_by_products, _bracket_by_groups, _bracket_crowds, _bracket_each):
            bounds = bracket(projection, form, targets[open_]) if len(open_) else None
            if bounds is not None:
                lower, spread[open_] = (bound + edge[open_] for bound in bounds)
                open_ = open_[~agree(lower, spread[open_], partial(t_critical, alpha=0.05))]
    if len(open_):
        spread[open_] = _solve(model, form_for, targets[open_])
    return ratio(1.0, spread, np.inf)


def _bracket_work(projection: Projection, targets: Targets) -> float:
    """Return the operations of the cheaper of the tight brackets."""
    pairs = projection.width * (projection.width + 1) / 2
    each = float(len(targets)) * projection.nobs * (2 * projection.width + ELEMENTWISE)
    return (
        each
        if targets.groups is not None
        else min(each, 4 * pairs**2 * (projection.nobs + len(targets)))
    )


def _ceiling(model: Model, form: BracketedForm, targets: Targets) -> Array:
    """Bound each form from above at the cost of one variance, since no sᵢ is more than hᵢ."""
    if (
        model.leverages.max_leverage > tolerances.HIGH_LEVERAGE
        or len(targets) <= model.projection.rank
    ):
        return np.full(len(targets), np.inf)
    return np.asarray(
        model.projection.weigh(targets, lambda b: (b.leverage * form.ceiling(b.complement))[None])[
            0
        ]
    )


def _require_work(work: float, targets: Targets) -> None:
    require_work(work, f"The degrees of freedom of {len(targets):,} estimates", _CURE)


def agree(
    lower: Array,
    upper: Array,
    critical: Callable[[Array], Array],
    tolerance: float = tolerances.CRITICAL_VALUE,
) -> Array:
    """Say where two bounds on 1 / df give the same critical value."""
    widest = critical(ratio(1.0, upper, np.inf))
    narrowest = critical(ratio(1.0, np.maximum(lower, 0.0), np.inf))
    return np.asarray(np.isfinite(widest) & (widest <= narrowest * (1 + tolerance)))


class _Products:
    """Writes each s in the k(k + 1)/2 products of basis vectors, if those are fewer than q."""

    def __init__(self, projection: Projection, targets: Targets) -> None:
        self._targets, self._width = targets, projection.width
        self._used = (
            np.empty(0, np.intp) if targets.groups is None else np.unique(targets.groups.indices)
        )
        self._size, self._n_groups = projection.width + len(self._used), projection.n_groups
        self.count = self._size * (self._size + 1) // 2
        self.fewer = (
            self.count * (projection.nobs + len(targets)) * self.count
            < len(targets) * projection.nobs * (self._size + ELEMENTWISE) / 2
            and self.count * projection.block_size <= 8 * BATCH
        )

    def rows(self) -> Rows:
        places = np.arange(self._width, self._size), self._used
        groups = sparse.csr_array(
            (np.ones(len(self._used)), places), (self._size, max(self._n_groups, 1))
        )
        axes = Targets(np.eye(self._size, self._width), groups)
        return lambda block: pair_products(block.influence(axes))

    def evaluate(self, gram: Array) -> Array:
        twice = 2.0 - np.equal(*np.triu_indices(self._size))
        gram = gram * twice * twice[:, None]
        basis, groups = self._targets.basis, self._targets.groups
        values, targets = [], Targets(basis, None if groups is None else groups[:, self._used])
        for run in batches(len(targets), self.count, BATCH // 8):
            weights = pair_products(targets[run].to_dense(self._size).T.copy())
            values.append(dots(weights.T, (gram @ weights).T))
        return np.concatenate(values)


def _bracket_by_products(
    projection: Projection, form: BracketedForm, targets: Targets
) -> tuple[Array, ...] | None:
    products = _Products(projection, targets)
    if not products.fewer:
        return None
    work = 4.0 * products.count**2 * (projection.nobs + len(targets))
    if targets.groups is not None and work > 1e12:
        return None
    _require_work(work, targets)
    grams = form.bounds(products.rows(), inner)
    return tuple(map(products.evaluate, grams))


def _bracket_by_groups(
    projection: Projection, form: BracketedForm, targets: Targets
) -> tuple[Array, ...] | None:
    if targets.groups is None or len(targets) <= 2 * projection.width + 8:
        return None
    bounds = form.local()
    return None if bounds is None else bounds(targets)


def _bracket_crowds(
    projection: Projection, form: BracketedForm, targets: Targets
) -> tuple[Array, ...] | None:
    """Bound together the many targets that involve just one group, such as its predictions."""
    if targets.groups is None:
        return None
    starts, count = targets.groups.indptr, (projection.width + 1) * (projection.width + 2) // 2
    alone = np.flatnonzero(np.diff(starts) == 1)
    owners = targets.groups.indices[starts[alone]]
    crowded = np.flatnonzero(np.bincount(owners) > 2 * count)
    work = float(len(crowded)) * projection.nobs * count * (4 * count + ELEMENTWISE)
    _require_work(work, targets)
    bounds = np.zeros(len(targets)), np.full(len(targets), np.inf)
    for group in track(crowded, "degrees of freedom"):
        members = alone[owners == group]
        found = _bracket_by_products(projection, form, targets[members])
        if found is not None:
            bounds[0][members], bounds[1][members] = found
    return bounds


def _bracket_each(
    projection: Projection, form: BracketedForm, targets: Targets
) -> tuple[Array, ...]:
    work = float(len(targets)) * projection.nobs * (2 * projection.width + ELEMENTWISE)
    _require_work(work, targets)
    parts = [
        form.bounds(partial(Block.squared_influence, targets=targets[run]), dots)
        for run in track(batches(len(targets), projection.block_size), "degrees of freedom")
    ]
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _solve(model: Model, form_for: FormFor, targets: Targets) -> Array:
    projection, products = model.projection, _Products(model.projection, targets)
    # Going through the products loses digits if some leverage is very near one.
    tame = model.leverages.notable.complement.min(initial=1.0) > 0.01
    tame &= (
        projection.offers(Need.ROWS_OF_T) or model.leverages.certified
    )  # or the solver is not linear
    if tame and products.fewer and products.count * projection.nobs <= 32 * BATCH:
        rows = products.rows()
        image = form_for(model, products.count).apply(rows, products.count)
        return products.evaluate(projection.inner(rows, image))
    form = form_for(model, len(targets))
    _require_work(form.cost(len(targets)), targets)
    return np.concatenate(
        [
            form.exact(partial(Block.squared_influence, targets=targets[run]), run.stop - run.start)
            for run in track(batches(len(targets), projection.held), "degrees of freedom")
        ]
    )


def joint_freedom(model: Model, form_for: FormFor, targets: Targets) -> float:
    """Return η = q(q + 1) / (2 Σ form(gₛ∘gₜ)) for q orthonormal targets."""
    if len(targets) == 1:
        return float(degrees_of_freedom(model, form_for, targets)[0])
    projection = model.projection
    first, second = np.triu_indices(len(targets))
    count = len(first)

    def products(run: slice) -> Rows:
        left, right = first[run], second[run]
        both_ways = np.where(left == right, 1.0, np.sqrt(2.0))[:, None]

        def compute(block: Block) -> Array:
            influence = block.influence(targets)
            return np.asarray(influence[left] * influence[right] * both_ways)

        return compute

    form = form_for(model, min(count, projection.nobs))
    work = form.cost(min(count, projection.nobs))
    what = f"A joint test of {len(targets):,} constraints"
    slow = work > tolerances.SLOW
    costly = slow or work > 2.0 * count * projection.nobs * ELEMENTWISE
    if isinstance(form, BracketedForm) and projection.nobs > tolerances.ALWAYS_SOLVE and costly:
        lower, upper = _joint_bounds(projection, form, targets, what)[:, None] / count
        tolerance = tolerances.CRITICAL_VALUE_AT_SCALE if slow else tolerances.CRITICAL_VALUE
        if agree(
            lower, upper, lambda eta: np.sqrt(hotelling_critical(eta, len(targets))), tolerance
        )[0]:
            return float(1 / upper[0])
    require_work(work, what, _CURE)
    if count > projection.nobs:
        return count / _trace(projection, form, targets)
    runs = track(batches(count, projection.held), "joint test")
    return float(count / sum(form.exact(products(run), run.stop - run.start).sum() for run in runs))


def _joint_bounds(
    projection: Projection, form: BracketedForm, targets: Targets, what: str
) -> Array:
    """Bound the sum of the form over all pairs of targets, from far fewer vectors than pairs.

    The bounds tie together only the rows of one group. So any vectors will do that have, within
    each group, the same inner products as the rows' influences: with no groups, just their length.
    """
    size = (
        min(len(targets), projection.width + 1)
        if projection.n_groups and projection.offers(Need.ROWS_OF_T)
        else 1
    )
    work = float(projection.nobs) * (
        len(targets) * (2 * projection.width + 60) + size**2 * ELEMENTWISE
    )
    require_work(work, what, _CURE)

    def local(block: Block) -> Array:
        if size == 1:
            runs = (targets[run] for run in batches(len(targets), block.size))
            squares = add_up(block.squared_influence(run).sum(axis=0) for run in runs)
            return np.asarray(np.sqrt(squares[None]))
        groups = block.groups
        if size == len(targets) or groups is None:
            return block.influence(targets)
        own = (
            np.zeros((len(targets), len(groups.sizes)))
            if targets.groups is None
            else targets.groups[:, groups.span].toarray()
        )
        basis, triangle = np.linalg.qr(targets.basis)
        along = basis.T @ own
        rest = np.linalg.norm(own - basis @ along, axis=0)
        return np.asarray(
            np.vstack([triangle @ block.basis, np.zeros(block.size)])
            + groups.repeat(np.vstack([along, rest])) * groups.direction
        )

    first, second = np.triu_indices(size)
    both_ways, vectors = (
        np.where(first == second, 1.0, np.sqrt(2.0))[:, None],
        projection.store(local),
    )

    def products(run: slice, block: Block) -> Array:
        own = block.take(vectors)
        return np.asarray(own[first[run]] * own[second[run]] * both_ways[run])

    bounds = np.zeros(2)
    for run in track(batches(len(first), projection.block_size), "joint test"):
        bounds += np.sum(form.bounds(partial(products, run), dots), axis=1)

    def all_pairs(rows: Rows) -> Array:
        matrices = projection.covariance(targets, rows, recompute=False)
        return matrices.reshape(len(matrices), -1)

    return np.asarray(bounds + np.sum(form.edge(all_pairs)))


def _trace(projection: Projection, form: Form, targets: Targets) -> float:
    """Sum the form over all pairs as tr(form · (G'G)∘(G'G)), which takes n columns, not q²/2."""
    projection.require_rows("A joint test of this size")
    influence = projection.gather(lambda block: block.influence(targets))
    total = 0.0
    for run in track(batches(projection.nobs, projection.held), "joint test"):
        columns = (influence[:, run].T @ influence) ** 2
        total += np.trace(projection.gather(form.apply(columns, len(columns)))[:, run])
    return total
