"""Max-t and Tukey's p-values and intervals, which hold for a whole family of targets at once.

They need each family's correlations, which may be singular, as for all pairs. Only the targets that
have a p-value count. The adjustments that need no correlations are in ``results/adjust``.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from hadframe.core.inference.estimation import Estimation
from hadframe.core.intervals.estimates import Estimates, Simultaneous
from hadframe.core.intervals.method import TWO_SIDED, Distribution, Method
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.numerics.studentised_range import LargestT, OneSidedLargestT, StudentisedRange
from hadframe.utils.caching import lazy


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


class FamilyOfTests(NamedTuple):
    """Some targets of one outcome, and the distribution of the largest of their statistics."""

    outcome: int | slice
    members: Array
    largest: Distribution


def max_t_families(
    inference: Estimation, method: Method, results: Estimates, alternative: str
) -> Iterator[FamilyOfTests]:
    """Yield each outcome's targets that have a test, with a multivariate t of their correlation.

    Each is referred to it with its own df. See "Simultaneous intervals" in docs/methods.md.
    """
    correlations = _Correlations(inference, method)
    seed = inference.settings.seed
    for outcome, p_values in enumerate(results.p_value):
        members = np.flatnonzero(~np.isnan(p_values))
        if len(members) < (2 if alternative == TWO_SIDED else 1):
            continue
        fell_back = bool(results.fallback[outcome, members].any())
        correlation = correlations.among(members, outcome, fell_back=fell_back)
        if alternative == TWO_SIDED:
            yield FamilyOfTests(outcome, members, LargestT.drawn(correlation, seed))
        else:
            sign = 1 if alternative == "greater" else -1
            yield FamilyOfTests(outcome, members, OneSidedLargestT(correlation, seed, sign))


def tukey_family(results: Estimates, n_pairs: int) -> FamilyOfTests:
    """Return all the targets with the studentised range, for families of all ``n_pairs`` pairs."""
    n_levels = round((1 + np.sqrt(1 + 8 * n_pairs)) / 2)
    return FamilyOfTests(
        slice(None), np.arange(results.estimate.shape[1]), StudentisedRange.of(n_levels)
    )


def simultaneous(
    method: Method, results: Estimates, families: Iterable[FamilyOfTests], alpha: float
) -> Simultaneous:
    """Refer some results to their families' distributions. Any others stay as they are."""
    rule = method.interval.at_critical_values(method, "A simultaneous interval")
    p_adjusted = results.p_value.copy()
    conf_low = results.conf_low.copy()
    conf_high = results.conf_high.copy()
    for outcome, members, largest in families:
        tests = outcome, members
        p_adjusted[tests] = rule.adjusted_p_value(results.at(tests), largest)
        conf_low[tests], conf_high[tests] = rule.adjusted_ends(results.at(tests), largest, alpha)
    return Simultaneous(p_adjusted, conf_low, conf_high)
