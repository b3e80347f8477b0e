"""The inverse, 1 / df, of the df of hadamard-welch for independent rows.

See "hadamard-welch" in docs/methods.md.

With Ω = QΣ̃Q and the weights w of a test, it is w'(Ω∘Ω)w / (w' diag Ω)².
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hadframe.core.covariance.df_bounds import Bounds, InverseDf
from hadframe.core.covariance.working import Traces
from hadframe.core.noise.rows import welch_bounds as welch_bounds
from hadframe.core.noise.rows import welch_slopes
from hadframe.core.noise.rows.satterthwaite import work_for_each
from hadframe.core.noise.rows.working_columns import columns_work, terms_of_rows
from hadframe.core.noise.rows.working_noise import JackknifeWeights, WorkingNoise
from hadframe.core.noise.rows.working_sums import WorkingSums, block_sums
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import BATCH, ELEMENTWISE, Array, batches
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.needs import Need
from hadframe.core.regression.factored import FactoredDesign
from hadframe.errors import SlowDfError
from hadframe.utils.limits import require_work
from hadframe.utils.progress import track

_CURE = "Ask for fewer at once, or use 'hc2-bm' or 'hc1'"

_WORTH_BRACKETING = 5e8
"""Under this many operations for each outcome, solving is about as fast as bracketing."""


def welch_inverse_df(noise: WorkingNoise, weights: JackknifeWeights) -> InverseDf:
    """Say how to find the inverse df of each test, for each outcome."""
    projection = noise.factored.projection
    work = solving_work(projection, 1, len(weights))

    def solve(which: Array) -> Array:
        return exact_traces(noise, weights[which]).inverse_df(np.ones(noise.count))

    if projection.nobs <= tolerances.ALWAYS_SOLVE or work <= _WORTH_BRACKETING:
        return InverseDf(len(weights), solve)
    is_slow = work > tolerances.SLOW
    tolerance = tolerances.CRITICAL_VALUE_AT_SCALE if is_slow else tolerances.CRITICAL_VALUE

    def by_ceiling(which: Array) -> Bounds | None:
        return welch_bounds.by_ceiling(noise, weights[which]) if is_slow else None

    def by_groups(which: Array) -> Bounds | None:
        return welch_bounds.by_groups(noise, weights[which], tolerance)

    def by_slopes(which: Array) -> Bounds | None:
        return welch_slopes.by_slopes(noise, weights[which], tolerance)

    def each(n_columns: int, which: Array) -> Bounds:
        work = noise.count * work_for_each(projection, len(which))
        _require_work(work + columns_work(projection, n_columns, noise.count, len(which)), which)
        return welch_bounds.each(noise, weights[which], n_columns, tolerance)

    df_bounds: list[Callable[[Array], Bounds | None]] = [by_ceiling, by_groups, partial(each, 0)]
    if not projection.offers(Need.COLUMNS):  # a solve takes all n columns of Ω, so try fewer first
        counts = [32 * 4**step for step in range(8) if 32 * 4**step < projection.nobs / 3]
        df_bounds.append(by_slopes)
        df_bounds += [partial(each, count) for count in counts]
    return InverseDf(len(weights), solve, df_bounds)


def _require_work(work: float, tests: Array | JackknifeWeights) -> None:
    what = f"Welch's degrees of freedom of {len(tests):,} estimates"
    require_work(work, what, _CURE, SlowDfError)


def _work_by_sums(projection: Projection, outcomes: int, tests: int) -> float:
    if not projection.offers(Need.COLUMNS):
        return np.inf
    width = projection.width
    if projection.n_groups:
        each_row = (width + 1) * (8 * width + 8 * ELEMENTWISE)
    else:  # the products of the basis are built once for the more numerous
        each_row = 4 * width**2 + 12 + ELEMENTWISE * width**2 // max(outcomes, tests, width)
    return float(outcomes) * tests * (projection.nobs * each_row + 10 * width**3)


def _work_by_columns(projection: Projection, outcomes: int, tests: int) -> float:
    if not projection.offers(Need.MEMORY):
        return np.inf
    return columns_work(projection, projection.nobs, min(outcomes, tests), max(outcomes, tests))


def solving_work(projection: Projection, outcomes: int, tests: int) -> float:
    """Estimate the operations that the exact traces take."""
    sizes = projection, outcomes, tests
    return min(_work_by_sums(*sizes), _work_by_columns(*sizes))


def exact_traces(noise: WorkingNoise, weights: JackknifeWeights) -> Traces:
    """Return the exact traces, (m, q), in the cheaper way."""
    sizes = noise.factored.projection, noise.count, len(weights)
    _require_work(solving_work(*sizes), weights)
    if _work_by_sums(*sizes) <= _work_by_columns(*sizes):
        return _by_sums(noise, weights)
    return _by_columns(noise, weights)


def _by_columns(noise: WorkingNoise, weights: JackknifeWeights) -> Traces:
    """Build the columns for whichever are fewer: the outcomes' σ̃, or the tests' w."""
    projection = noise.factored.projection
    everywhere = np.arange(projection.nobs)
    mean = np.empty((noise.count, len(weights)))
    square = np.empty_like(mean)
    for run in batches(len(weights), projection.nobs, 8 * BATCH):
        stored = projection.gather(weights[run])
        if noise.count <= len(stored):
            shape = noise.count, len(stored)
            traces = terms_of_rows(projection, everywhere, noise.values, stored, shape)
        else:
            shape = len(stored), noise.count
            swapped = terms_of_rows(projection, everywhere, stored, noise.values, shape)
            traces = Traces(swapped.mean.T, swapped.square.T)
        mean[:, run], square[:, run] = traces
    return Traces(mean, square)


def _sharp_rows(factored: FactoredDesign) -> Array:
    """Return the positions of the rows whose huge weights would swamp a sum of moments."""
    notable = factored.leverages.notable
    return np.asarray(notable.positions[notable.complement < tolerances.PRODUCTS_COMPLEMENT])


def _sums_of_block(
    noise: Rows, outcomes: slice, weights: JackknifeWeights, left_out: Array, block: Block
) -> tuple[Array, ...]:
    values = weights(block)
    _, within = block.locate(left_out)
    values[:, within] = 0.0
    return tuple(block_sums(block, block.take(noise)[outcomes], values))


def _by_sums(noise: WorkingNoise, weights: JackknifeWeights) -> Traces:
    """Sum moments over most rows, and add the columns of the few with a leverage near one."""
    projection = noise.factored.projection
    sharp = _sharp_rows(noise.factored)
    numbers_each = 4 * projection.width**2 + 1
    if projection.n_groups:
        numbers_each += 4 * (projection.width + 1) * projection.block_size
    mean = np.empty((noise.count, len(weights)))
    square = np.empty_like(mean)
    runs = batches(len(weights), max(numbers_each, projection.block_size))
    for tests in track(runs, "degrees of freedom"):
        chosen = weights[tests]
        for outcomes in batches(noise.count, numbers_each * len(chosen)):
            of_block = partial(_sums_of_block, noise.values, outcomes, chosen, sharp)
            sums = WorkingSums(*projection.total(of_block))
            mean[outcomes, tests], square[outcomes, tests] = sums.traces(noise.moments[outcomes])
        if len(sharp):
            shape = noise.count, len(chosen)
            terms = terms_of_rows(projection, sharp, noise.values, chosen, shape)
            mean[:, tests] += terms.mean
            square[:, tests] += terms.square
    return Traces(mean, square)
