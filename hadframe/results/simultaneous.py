"""Tables whose intervals hold for a whole family, by max-t or by Tukey's method."""

from collections.abc import Sequence
from typing import Any

from hadframe.core.inference.estimation import Estimation
from hadframe.core.inference.simultaneous import max_t, tukey
from hadframe.core.intervals.estimates import Simultaneous
from hadframe.core.intervals.method import Method
from hadframe.core.numerics.largest_normal import DRAWS
from hadframe.errors import LimitError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.tables import TIDY, ResultTable, by_method, of_estimates
from hadframe.utils.limits import require_work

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


def simultaneous_values(
    inference: Estimation, methods: Sequence[Method], alpha: float
) -> dict[str, Any]:
    """Return the columns of one family, with ``p_adjusted`` and simultaneous intervals."""
    results = inference.results(methods, alpha)
    adjusted = [
        max_t(inference, method, own, alpha) for method, own in zip(methods, results, strict=True)
    ]
    return of_estimates(results) | by_method(adjusted, Simultaneous._fields)


def tukey_values(
    inference: Estimation, methods: Sequence[Method], alpha: float, n_pairs: int
) -> dict[str, Any]:
    """Return the same by Tukey's method, for any number of families of all ``n_pairs`` pairs."""
    results = inference.results(methods, alpha)
    adjusted = [
        tukey(method, own, n_pairs, alpha) for method, own in zip(methods, results, strict=True)
    ]
    return of_estimates(results) | by_method(adjusted, Simultaneous._fields)


def simultaneous_coefficients(
    analysis: Analysis, methods: Sequence[Method], alpha: float
) -> ResultTable:
    """Tabulate the coefficients, with those of each cell as a family."""
    require_drawable(analysis, methods, len(analysis.coefficients))
    return analysis.per_coefficient(
        "inference",
        (*TIDY, "p_adjusted"),
        methods,
        analysis.request.needs_of(methods),
        lambda _, inference: simultaneous_values(inference, methods, alpha),
    )
