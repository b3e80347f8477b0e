"""Holding the iterative solver's error under a share of each target's variance.

The solver's error is relative to all of e². Where some rows are far noisier than others, it can
exceed the variance of a target that rests on the quiet rows. A cheap bound finds the outcomes at
risk, and only those are refined. See "The analytic methods" in docs/methods.md.

Refinement uses a product that holds U diag(v) U' as square roots (``projection/roots``). If that
does not reach ``VARIANCE``, it raises ``ConvergenceError``.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hadframe.core.hadamard.iterative import IterativeSolver
from hadframe.core.noise.rows.estimators import HADAMARD
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression
from hadframe.errors import ConvergenceError
from hadframe.utils import limits


class RefinedOutcomes(NamedTuple):
    """The positions of some outcomes, with their refined σ̂ and (outcomes, q) variances."""

    outcomes: Array
    noise: Rows
    variances: Array


def refinements(
    fit: Regression, targets: Targets, variances: Array, count: int
) -> Iterator[RefinedOutcomes]:
    """Refine the outcomes that need it, and yield them a few at a time.

    ``variances`` (m, q) are the Hadamard variances of the unit ``targets``, from the solver for
    ``count`` right-hand sides. They are NaN where their accuracy is of no interest.

    The error of a variance s'σ̂ is at most ‖s‖₂ times that of σ̂, which is a multiple of ‖e²‖₂.
    Three tests, each dearer than the last, compare that bound with the error allowed. A solver that
    stopped short of ``SOLVE`` has already proved its error to be allowed, for every target.
    """
    factored = fit.factored
    projection = factored.projection
    solver = factored.system.solver(count)
    if not isinstance(solver, IterativeSolver):
        return
    # ‖s‖₂ is at most the root of the largest leverage, and high leverage magnifies an error.
    error_rate = tolerances.SOLVE_BOUND * np.sqrt(factored.leverages.max_leverage)
    magnified_rate = error_rate / solver.least_high_leverage_complement
    allowed = tolerances.VARIANCE * np.abs(variances)
    least_allowed = np.fmin.reduce(allowed, axis=1, initial=np.inf)

    # First, Σe² is at least ‖e²‖₂, and is known without a pass over the rows.
    suspects = np.flatnonzero((magnified_rate * fit.rss > least_allowed) & ~fit.perfect)
    for run in batches(len(suspects), projection.held + projection.width**2):
        # Second, ‖e²‖₂ itself takes one pass.
        outcomes = suspects[run]
        bound = magnified_rate * _norms(factored, HADAMARD.squares(fit.select(outcomes)))
        at_risk = bound > least_allowed[outcomes]
        if not at_risk.any():
            continue
        outcomes = outcomes[at_risk]
        bound = bound[at_risk, None]

        # Third, an error is also allowed if it is small beside White's variance.
        white = projection.variances(targets, HADAMARD.squares(fit.select(outcomes)))
        # A variance that rests on residuals which are zero to rounding has no digits to find.
        exempt = np.isnan(allowed[outcomes]) | (white <= fit.negligible_variance[outcomes, None])
        white[exempt] = np.inf
        at_risk = (bound > np.fmax(allowed[outcomes], tolerances.VARIANCE * white)).any(axis=1)
        if not at_risk.any():
            continue
        outcomes = outcomes[at_risk]
        yield RefinedOutcomes(
            outcomes, *_refine(solver, fit.select(outcomes), targets, white[at_risk], error_rate)
        )


def _refine(
    solver: IterativeSolver, fit: Regression, targets: Targets, white: Array, error_rate: float
) -> tuple[Rows, Array]:
    """Add δ = T⁻¹(e² − T σ̂) to σ̂ until δ, and the error in δ, are too small to matter.

    Return σ̂ and the (m, q) variances. ``white`` holds White's, and the solver's error in a
    variance is at most ``error_rate`` times ‖δ‖₂.
    """
    factored = fit.factored
    projection = factored.projection
    squares = projection.store(HADAMARD.squares(fit))
    noise = solver.apply(squares, len(fit))
    for _ in range(tolerances.MAX_REFINEMENTS):
        image = factored.system.multiply(noise, through_roots=True)
        correction = solver.apply(partial(_difference, squares, image), len(fit))
        noise = projection.store(partial(_sum, noise, correction))
        variances = projection.variances(targets, noise)
        error = np.abs(projection.variances(targets, correction))
        error += error_rate * _norms(factored, correction)[:, None]
        if projection.n_groups:
            error += projection.variances(targets, partial(_rounding_in_groups, noise))
        allowed = tolerances.VARIANCE * np.maximum(white, np.abs(variances))
        if (error <= allowed).all():
            return noise, variances
    can_be_dense = projection.offers(Need.MEMORY) and limits.fits_in_memory(projection.nobs**2)
    cure = "solver='dense'" if can_be_dense else "'hc2-bm'"
    raise ConvergenceError(
        "The noise of some rows is so much larger than that of others that the iterative solver "
        f"cannot find every variance to a relative error of {tolerances.VARIANCE:g}. "
        f"Use {cure}, or fit the noisy and the quiet groups apart."
    )


def _norms(factored: FactoredDesign, values: Rows) -> Array:
    """Return ‖v‖₂, (m,), for (m, n) values."""

    def sum_of_squares(block: Block) -> Array:
        in_block = block.take(values)
        return dots(in_block, in_block)

    return np.asarray(np.sqrt(factored.projection.total(sum_of_squares)))


def _sum(first: Rows, second: Rows, block: Block) -> Array:
    return np.asarray(block.take(first) + block.take(second))


def _difference(first: Rows, second: Rows, block: Block) -> Array:
    return np.asarray(block.take(first) - block.take(second))


def _rounding_in_groups(noise: Rows, block: Block) -> Array:
    """Return the rounding of T σ from within each absorbed group, which no correction removes."""
    assert block.groups is not None
    return tolerances.EPSILON * block.groups.outer(block.leverage, np.abs(block.take(noise)))
