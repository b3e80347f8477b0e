"""Holding the iterative solver's error under a share of each target's own variance.

The solver's error is relative to all of e². Where some rows are far noisier than others, it can
exceed the variance of a target that rests on the quiet rows. A cheap bound finds the outcomes at
risk, and only those are refined.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hadframe.core.hadamard.iterative import IterativeSolver
from hadframe.core.model import Model
from hadframe.core.noise.rows.row_estimators import HADAMARD
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.targets import Targets
from hadframe.core.regression import Regression
from hadframe.errors import ConvergenceError


def refinements(
    fit: Regression, targets: Targets, variances: Array, count: int
) -> Iterator[tuple[Array, Rows, Array]]:
    """Yield the positions of outcomes that need refining, with their refined σ̂ and variances.

    ``variances`` (m, q) are the Hadamard variances of the unit ``targets``, from the solver for
    ``count`` right-hand sides. They are NaN where their accuracy is of no interest.
    """
    model, solver = fit.model, fit.model.solver(count)
    if not isinstance(solver, IterativeSolver):
        return
    # ‖s‖₂ is at most the root of the largest leverage, and a row on the edge magnifies an error.
    reach = tolerances.SOLVE_BOUND * np.sqrt(model.leverages.max_leverage)
    magnified = reach / model.split.edge.complement.min(initial=1.0)
    goals = tolerances.VARIANCE * np.abs(variances)
    least = np.fmin.reduce(goals, axis=1, initial=np.inf)
    # Σe² is at least ‖e²‖₂, and is known without a pass over the rows.
    suspects = np.flatnonzero((magnified * fit.rss > least) & ~fit.perfect)
    for run in batches(len(suspects), model.projection.held + model.projection.width**2):
        which = suspects[run]
        bound = magnified * _norms(model, HADAMARD.squares(fit.select(which)))
        at_risk = bound > least[which]
        if not at_risk.any():
            continue
        which, bound = which[at_risk], bound[at_risk, None]
        white = model.projection.variances(targets, HADAMARD.squares(fit.select(which)))
        # A variance that rests on residuals which are zero to rounding has no digits to find.
        white[np.isnan(goals[which]) | (white <= fit.rounding[which, None])] = np.inf
        at_risk = (bound > np.fmax(goals[which], tolerances.VARIANCE * white)).any(axis=1)
        if at_risk.any():
            which = which[at_risk]
            yield which, *_refine(solver, fit.select(which), targets, white[at_risk], reach)


def _refine(
    solver: IterativeSolver, fit: Regression, targets: Targets, white: Array, reach: float
) -> tuple[Rows, Array]:
    """Correct σ̂ until the last correction, and its own error, are too small to matter."""
    model, projection = fit.model, fit.model.projection
    squares = projection.store(HADAMARD.squares(fit))
    noise = solver.apply(squares, len(fit))
    for _ in range(tolerances.MAX_REFINEMENTS):
        image = model.split.multiply(noise, through_roots=True)
        correction = solver.apply(partial(_combine, squares, -1.0, image), len(fit))
        noise = projection.store(partial(_combine, noise, 1.0, correction))
        variances = projection.variances(targets, noise)
        error = np.abs(projection.variances(targets, correction))
        error += reach * _norms(model, correction)[:, None]
        if projection.n_groups:
            error += projection.variances(targets, partial(_rounding_in_groups, noise))
        if (error <= tolerances.VARIANCE * np.maximum(white, np.abs(variances))).all():
            return noise, variances
    raise ConvergenceError(
        "The noise of some rows is so much larger than that of others that the iterative solver "
        f"cannot find every variance to a relative error of {tolerances.VARIANCE:g}. "
        "Use solver='dense', or fit the noisy and the quiet groups apart."
    )


def _norms(model: Model, values: Rows) -> Array:
    def squared(block: Block) -> Array:
        part = block.take(values)
        return dots(part, part)

    return np.asarray(np.sqrt(model.projection.total(squared)))


def _combine(first: Rows, factor: float, second: Rows, block: Block) -> Array:
    return np.asarray(block.take(first) + factor * block.take(second))


def _rounding_in_groups(noise: Rows, block: Block) -> Array:
    """Return the rounding of T σ from within each absorbed group, which no correction removes."""
    groups, leverage = block.groups, block.leverage
    assert groups is not None
    return tolerances.EPSILON * groups.outer(leverage, np.abs(block.take(noise)))
