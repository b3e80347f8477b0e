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
        return np.asarray(1.0 * (outcome == self.highest) - (outcome == 0))

    def __reduce__(self) -> str:
        """Pickle it by its name in this module."""
        return "POISSON" if self is POISSON else "BINOMIAL"


def _log_factorial(values: Array) -> Array:
    return np.asarray(scipy.special.gammaln(values + 1))


BINOMIAL = Family(
    function="logit",
    title="Logit",
    link=LOGIT,
    highest=1.0,
    start=lambda y: (y + 0.5) / 2,
    cumulant=lambda eta: np.logaddexp(0.0, eta),
    residual=lambda y, eta: y * LOGIT.mean(-eta) - (1 - y) * LOGIT.mean(eta),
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
