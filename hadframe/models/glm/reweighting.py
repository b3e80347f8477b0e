"""Iteratively reweighted least squares. Each step is the fit of ``ols``, with working weights.

The state is the linear predictor η of each row, so absorbed effects are never solved for.

It starts from the data, and halves any step that lowers the likelihood. Under maximum likelihood,
the steps soon show any ``separation``. Those rows are then dropped, and the fit starts again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches
from hadframe.core.projection.needs import Need
from hadframe.core.regression.factored import FactoredDesign
from hadframe.errors import ConvergenceError, LimitError
from hadframe.models.glm.families import Family
from hadframe.models.glm.separation import rows_that_run_away
from hadframe.utils.progress import UNKNOWN, track

_MOST_STEPS = 300

_MOST_HALVINGS = 60

_SAFE_MOVE = 1.0
"""A Newton step that moves no η by more than this cannot do harm: no variance changes e-fold."""

_STIFF = 3.0
"""Where Firth's estimate multiplies a row's trials by more than this, a step factors twice."""

_REMEMBERED = 6
"""The latest steps from which the limit of a slow iteration is extrapolated."""

_SLOW = 0.1
"""An iteration is slow if a small step is still this share of the one before."""

_RUN = 2**14
"""Rows whose intermediate values fit in the cache together."""


class Solution(NamedTuple):
    """Where the iteration ended: the design at its working weights, and the (n,) η.

    If some rows are ``separated``, (n,), it has no end, and was stopped on the way.
    """

    factored: FactoredDesign
    predictor: Array
    n_steps: int
    separated: Array | None = None


class _Step(NamedTuple):
    """A proposed ``move`` of η, with the data that it fits and the working weights."""

    move: Array
    outcome: Array
    trials: Array
    weights: Array


def _row_by_row(formula: Callable[..., Array], *vectors: Array) -> Array:
    """Apply a formula to (n,) vectors in short runs, so that only its result has length n."""
    result = np.empty(len(vectors[0]))
    for run in batches(len(result), 1, _RUN):
        result[run] = formula(*(vector[run] for vector in vectors))
    return result


def _leverages(factored: FactoredDesign) -> Array:
    projection = factored.projection
    if not projection.offers(Need.LEVERAGES):
        raise LimitError(
            "Firth's estimate needs the leverages, and the fixed effects have too many crossed "
            "levels for those. Use firth=False."
        )
    return np.asarray(projection.to_caller(lambda block: block.leverage[None])[0])


def _projected(factored: FactoredDesign, values: Array) -> Array:
    """Return the weighted least-squares fit of (n,) values, in their own units."""
    projection = factored.projection
    ordered = projection.from_caller(values[None])
    coordinates = projection.coordinates(lambda block: block.take(ordered) * block.constant)
    fitted = projection.to_caller(lambda block: block.expand(coordinates) / block.constant)
    return np.asarray(fitted[0])


def _relative_move(move: Array, predictor: Array, offset: Array) -> Array:
    return np.asarray(np.abs(move) / (1 + np.abs(predictor - offset)))


class _Extrapolation:
    """Anderson's acceleration: mixes the latest steps so that their moves cancel most.

    Firth's iteration needs it, since each step ignores how the leverages change.
    """

    def __init__(self) -> None:
        self._ends: list[Array] = []
        self._moves: list[Array] = []

    def next_predictor(self, predictor: Array, step: _Step) -> Array:
        self._ends = [*self._ends[-_REMEMBERED:], predictor + step.move]
        self._moves = [*self._moves[-_REMEMBERED:], step.move]
        root = np.sqrt(step.weights)
        changes = np.diff(self._moves, axis=0) * root
        shares = np.linalg.lstsq(changes.T, step.move * root, rcond=tolerances.FEW_DIGITS)[0]
        correction = shares @ np.diff(self._ends, axis=0)
        correction /= max(1.0, np.abs(correction).max() / _SAFE_MOVE)
        if (step.move - correction) @ (step.weights * step.move) < 0:
            # That is downhill, towards a saddle or a shelf of the penalised likelihood.
            correction = -correction
        return np.asarray(self._ends[-1] - correction)


@dataclass(frozen=True)
class Likelihood:
    """The (n,) outcomes, weights and offsets of one fit, and how to factor its design."""

    family: Family
    outcome: Array
    weights: Array
    offset: Array
    factor: Callable[[Array], FactoredDesign]
    firth: bool

    def working_weights(self, predictor: Array) -> Array:
        """Return w dμ/dη, kept from underflowing."""
        weights = _row_by_row(self.family.link.slope, predictor)
        weights *= self.weights
        return weights.clip(min=tolerances.LEAST_WORKING_WEIGHT * weights.max(), out=weights)

    def working_residual(self, predictor: Array) -> Array:
        """Return (y − μ) / (dμ/dη)."""
        score = self.weights * _row_by_row(self.family.residual, self.outcome, predictor)
        return np.asarray(score / self.working_weights(predictor))

    def _outcome_and_trials(self, factored: FactoredDesign) -> tuple[Array, Array]:
        """Return the data that a step fits. Firth's estimate adds to the events and the trials."""
        if not self.firth:
            return self.outcome, self.weights
        leverage = _leverages(factored)
        trials = self.weights + self.family.firth_trials * leverage
        return (self.weights * self.outcome + leverage / 2) / trials, trials

    def _move(
        self,
        factored: FactoredDesign,
        weights: Array,
        predictor: Array,
        outcome: Array,
        trials: Array,
    ) -> Array:
        """Return the fit of the working response, less η. ``factored`` has these weights."""
        response = _row_by_row(self.family.residual, outcome, predictor) * trials / weights
        response += predictor - self.offset
        move = _projected(factored, response)
        move -= np.subtract(predictor, self.offset, out=response)
        return move

    def _step(self, predictor: Array, *, is_in_span: bool) -> tuple[FactoredDesign, _Step]:
        """Factor the design at the working weights of η, and propose a move."""
        weights = self.working_weights(predictor)
        factored = self.factor(weights)
        outcome, trials = self._outcome_and_trials(factored)
        stiffness = trials / self.weights if self.firth else np.ones(1)
        if stiffness.max() > _STIFF:  # Newton's step then needs the added trials among its weights
            weights = weights * stiffness
            move = self._move(self.factor(weights), weights, predictor, outcome, trials)
            return factored, _Step(move, outcome, trials, weights)
        move = self._move(factored, weights, predictor, outcome, trials)
        if self.firth and is_in_span:  # the added trials shorten Newton's step along this move
            squares = move**2 * weights
            move *= (squares.sum() or 1.0) / (squares @ stiffness or 1.0)
        return factored, _Step(move, outcome, trials, weights)

    def _without_harm(self, predictor: Array, step: _Step, *, is_in_span: bool) -> Array:
        """Halve a move until the likelihood does not fall; or from outside the span, is finite."""
        cumulant = partial(_row_by_row, self.family.cumulant)
        before = cumulant(predictor)
        move = step.move
        for _ in range(_MOST_HALVINGS):
            if np.abs(move).max() <= _SAFE_MOVE:
                break
            gain = step.trials @ (step.outcome * move - (cumulant(predictor + move) - before))
            if gain >= 0 or (np.isfinite(gain) and not is_in_span):
                break
            move = move / 2
        return move

    def maximise(self, *, finds_separation: bool = True) -> Solution:
        """Iterate from the data until no η moves."""
        predictor = self.family.link.of_mean(self.family.start(self.outcome))
        sides = self.family.sides(self.outcome)
        is_in_span, rank, last_size = False, 0, np.inf
        extrapolation = None
        for number in track(range(1, _MOST_STEPS + 1), "iterations", UNKNOWN):
            factored, step = self._step(predictor, is_in_span=is_in_span)
            # A column at the edge of being aliased may come or go, and the span with it.
            is_in_span &= factored.projection.rank >= rank
            rank = factored.projection.rank
            largest = np.abs(step.move).max()
            size = _row_by_row(_relative_move, step.move, predictor, self.offset).max()
            has_stalled = last_size <= size < tolerances.STALLED_PREDICTOR
            if size < tolerances.PREDICTOR or (has_stalled and not self.firth):
                return Solution(factored, predictor + step.move, number)
            if is_in_span and finds_separation and not self.firth:
                separated = rows_that_run_away(step.move, sides)
                if separated is not None:
                    return Solution(factored, predictor, number, separated)
            del factored  # so that two are never held

            if not self.firth or not is_in_span or largest > _SAFE_MOVE / 4:
                extrapolation = None
            elif extrapolation is None and size > _SLOW * last_size:
                extrapolation = _Extrapolation()
            last_size = size
            if extrapolation is not None:
                predictor = extrapolation.next_predictor(predictor, step)
            elif largest <= _SAFE_MOVE:
                predictor, is_in_span = predictor + step.move, True
            else:
                move = self._without_harm(predictor, step, is_in_span=is_in_span)
                predictor, is_in_span = predictor + move, is_in_span or move is step.move
                del move
            del step
        other = "firth=False" if self.firth else "firth=True"
        raise ConvergenceError(
            f"{self.family.function}() did not converge in {_MOST_STEPS} steps. Look for outlying "
            f"values and nearly collinear terms, or try {other}."
        )
