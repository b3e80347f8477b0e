"""Tables whose intervals hold for a whole family, by max-t or by Tukey's method."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from hadframe.core.inference.estimation import Estimation
from hadframe.core.inference.simultaneous import (
    FamilyOfTests,
    max_t_families,
    simultaneous,
    tukey_family,
)
from hadframe.core.intervals.estimates import Estimates, Simultaneous
from hadframe.core.intervals.method import TWO_SIDED, Method
from hadframe.core.numerics.largest_normal import DRAWS
from hadframe.errors import LimitError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.tables import TIDY, ResultTable, by_method, of_estimates
from hadframe.results.adjust import MAX_T
from hadframe.utils.limits import require_work

FamiliesOf = Callable[[Estimation, Method, Estimates], Iterable[FamilyOfTests]]
"""Gives the families of one method's results."""

_LARGEST_FAMILY = 1000
"""The most tests that are drawn together. That takes some seconds."""

_WORK_OF_A_DRAW = 1000
"""Drawing and comparing one number takes about as long as this many operations of a product."""


def require_drawable(
    analysis: Analysis, methods: Sequence[Method], size: int, n_families: int = 1
) -> None:
    """Refuse max-t for bootstraps, or if each cell's families of ``size`` tests are too much."""
    for method in methods:
        method.interval.at_critical_values(method, "adjust='max-t'")
    if size > _LARGEST_FAMILY:
        raise LimitError(
            f"adjust='max-t' takes at most {_LARGEST_FAMILY:,} tests in a family, and this has "
            f"{size:,}. Use adjust='holm', or 'tukey' for all pairs."
        )
    count = len(analysis.keys) * len(methods) * n_families
    require_work(
        float(count) * DRAWS * size * (size + _WORK_OF_A_DRAW),
        f"adjust='max-t' for {count:,} families of tests",
        "Ask for one method, or use adjust='holm'",
    )


def families_of(
    inference: Estimation,
    method: Method,
    results: Estimates,
    adjust: str | None,
    alternative: str = TWO_SIDED,
    n_pairs: int = 0,
) -> Iterable[FamilyOfTests]:
    """Return the families of max-t; or of Tukey's method, each of which has ``n_pairs`` pairs."""
    if adjust == MAX_T:
        return max_t_families(inference, method, results, alternative)
    method.interval.at_critical_values(method, "Tukey's method")
    return [tukey_family(results, n_pairs)]


def simultaneous_values(
    inference: Estimation, methods: Sequence[Method], alpha: float, families: FamiliesOf
) -> dict[str, Any]:
    """Return the columns with ``p_adjusted`` and simultaneous intervals."""
    results = inference.results(methods, alpha)
    adjusted = [
        simultaneous(method, own, families(inference, method, own), alpha)
        for method, own in zip(methods, results, strict=True)
    ]
    return of_estimates(results) | by_method(adjusted, Simultaneous._fields)


def simultaneous_coefficients(
    analysis: Analysis, methods: Sequence[Method], alpha: float, alternative: str = TWO_SIDED
) -> ResultTable:
    """Tabulate the coefficients by max-t, with those of each cell as a family."""
    require_drawable(analysis, methods, len(analysis.coefficients))
    families = partial(families_of, adjust=MAX_T, alternative=alternative)
    return analysis.per_coefficient(
        "inference",
        (*TIDY, "p_adjusted"),
        methods,
        analysis.request.needs_of(methods),
        lambda _, inference: simultaneous_values(inference, methods, alpha, families),
    )
