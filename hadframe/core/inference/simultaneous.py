"""Max-t p-values and intervals, which hold for a whole family of targets at once."""

from typing import NamedTuple

import numpy as np

from hadframe.core.inference.estimation import Estimation
from hadframe.core.inference.method_table import Method
from hadframe.core.intervals.estimates import Estimates
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.numerics.studentised_range import LargestT
from hadframe.utils.caching import lazy


class Simultaneous(NamedTuple):
    """One method's (m, q) results for a family, named as the columns of the tidy table."""

    p_adjusted: Array
    conf_low: Array
    conf_high: Array


def _as_correlation(covariance: Array, rank: int) -> Array | None:
    """Scale a (q, q) covariance to a unit diagonal; None unless it is positive semi-definite.

    It must also have the ``rank`` of its targets. With too few clusters it has less, and would
    make distinct tests look like one.
    """
    variances = np.diagonal(covariance)
    if not (np.isfinite(covariance).all() and (variances > 0).all()):
        return None
    errors = np.sqrt(variances)
    correlation: Array = covariance / errors / errors[:, None]
    eigenvalues = np.linalg.eigvalsh(correlation)
    if eigenvalues.min() < -tolerances.INDEFINITE_CORRELATION:
        return None
    if np.count_nonzero(eigenvalues > tolerances.PERFECT_CORRELATION) < rank:
        return None
    return correlation


class _Correlations:
    """The correlations that one method gives the targets, outcome by outcome."""

    def __init__(self, inference: Estimation, method: Method) -> None:
        self._inference = inference
        self._method = method

    @lazy
    def _gram(self) -> Array:
        return self._inference.targets.gram()

    @lazy
    def _own(self) -> Array:
        return self._inference.matrix(self._method)

    @lazy
    def _of_fallback(self) -> Array | None:
        fallback = self._inference.settings.fallback_for(self._method)
        return None if fallback is None else self._inference.matrix(fallback)

    def among(self, members: Array, outcome: int, *, fell_back: bool) -> Array:
        """Return the method's own correlation of some targets, or else its fallback's.

        If neither is valid they count as independent, which by Šidák's inequality gives the widest
        intervals that any correlation could.
        """
        block = np.ix_(members, members)
        spans = np.linalg.eigvalsh(self._gram[block])
        rank = int(np.count_nonzero(spans > tolerances.DISTINCT_DIRECTION))
        correlation = None if fell_back else _as_correlation(self._own[outcome][block], rank)
        if correlation is None and self._of_fallback is not None:
            correlation = _as_correlation(self._of_fallback[outcome][block], rank)
        return np.eye(len(members)) if correlation is None else correlation


def max_t(inference: Estimation, method: Method, results: Estimates, alpha: float) -> Simultaneous:
    """Refer each t statistic to the largest |t| of a multivariate t with the target's own df.

    The family is all the targets of ``inference`` that have a test in its ``results``. See
    "Simultaneous intervals" in docs/methods.md.
    """
    correlations = _Correlations(inference, method)
    p_adjusted = results.p_value.copy()
    conf_low = results.conf_low.copy()
    conf_high = results.conf_high.copy()
    for outcome, p_values in enumerate(results.p_value):
        members = np.flatnonzero(~np.isnan(p_values))
        if len(members) < 2:
            continue
        tests = (outcome, members)
        fell_back = bool(results.fallback[tests].any())
        correlation = correlations.among(members, outcome, fell_back=fell_back)
        law = LargestT.drawn(correlation, inference.settings.seed)
        p_adjusted[tests] = law.p_value(results.statistic[tests], results.df[tests])
        with np.errstate(over="ignore"):
            half_width = law.critical(results.df[tests], alpha) * results.std_error[tests]
        conf_low[tests] = results.estimate[tests] - half_width
        conf_high[tests] = results.estimate[tests] + half_width
    return Simultaneous(p_adjusted, conf_low, conf_high)
