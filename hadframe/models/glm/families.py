"""What tells logit from Poisson. Both links are canonical, so a row's variance is dμ/dη.

A row with the weight w and the outcome y has w y *events* in w *trials*, and adds
events × η − trials × b(η) to the log-likelihood.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from hadframe.core.numerics.arrays import Array
from hadframe.core.regression.link import LOG, LOGIT, Link


class Family(NamedTuple):
    """One kind of outcome.

    Attributes
    ----------
    function, title
        Its name in a call, and at the head of a summary.
    highest
        The greatest mean. The least is zero.
    start
        Gives a first mean for each row, strictly between those two.
    cumulant
        b(η).
    residual
        Gives y − μ from y and η, with all its digits.
    firth_trials
        Firth's estimate adds h / 2 to a row's events, and this many times h to its trials.
    saturated
        Gives y η − b(η) where μ = y.
    constant
        Gives the rest of a row's log-likelihood, from y and w.
    """

    function: str
    title: str
    link: Link
    highest: float
    start: Callable[[Array], Array]
    cumulant: Callable[[Array], Array]
    residual: Callable[[Array, Array], Array]
    firth_trials: float
    saturated: Callable[[Array], Array]
    constant: Callable[[Array, Array], Array]

    def sides(self, outcome: Array) -> Array:
        """Return −1 where an outcome is at its least, 1 at its greatest, and 0 between."""
        return np.asarray(np.subtract(outcome == self.highest, outcome == 0, dtype=np.int8))

    def deviance(self, outcome: Array, weights: Array, predictor: Array) -> float:
        """Return twice the log-likelihood that is lost, beside a perfect fit."""
        kernel = outcome * predictor - self.cumulant(predictor)
        return float(np.maximum(2 * (weights @ (self.saturated(outcome) - kernel)), 0.0))

    def log_likelihood(self, outcome: Array, weights: Array, predictor: Array) -> float:
        """Return the log-likelihood, with its constant."""
        kernel = outcome * predictor - self.cumulant(predictor)
        return float(weights @ kernel + self.constant(outcome, weights).sum())

    def __reduce__(self) -> str:
        """Pickle it by its name in this module."""
        return "POISSON" if self is POISSON else "BINOMIAL"


def _log_factorial(values: Array) -> Array:
    return np.asarray(scipy.special.gammaln(values + 1))


def _binomial_cumulant(predictor: Array) -> Array:
    """Return log(1 + exp η), without overflow."""
    return np.asarray(np.maximum(predictor, 0.0) + np.log1p(np.exp(-np.abs(predictor))))


def _binomial_residual(outcome: Array, predictor: Array) -> Array:
    """Return y − μ, measuring both from whichever of 0 and 1 is nearer to μ."""
    odds = np.exp(-np.abs(predictor))
    nearer_end = ~np.signbit(predictor)
    return np.asarray(outcome - nearer_end + np.copysign(odds / (1 + odds), predictor))


BINOMIAL = Family(
    function="logit",
    title="Logit",
    link=LOGIT,
    highest=1.0,
    start=lambda y: (y + 0.5) / 2,
    cumulant=_binomial_cumulant,
    residual=_binomial_residual,
    firth_trials=1.0,
    saturated=lambda y: scipy.special.xlogy(y, y) + scipy.special.xlogy(1 - y, 1 - y),
    constant=lambda y, w: _log_factorial(w) - _log_factorial(w * y) - _log_factorial(w * (1 - y)),
)

POISSON = Family(
    function="poisson",
    title="Poisson",
    link=LOG,
    highest=np.inf,
    start=lambda y: (y + y.mean()) / 2,
    cumulant=LOG.mean,
    residual=lambda y, eta: y - LOG.mean(eta),
    firth_trials=0.0,
    saturated=lambda y: scipy.special.xlogy(y, y) - y,
    constant=lambda y, w: -w * _log_factorial(y),
)
