"""Refusing work, or warning that it is long, from a design's size alone, before it is factored."""

from hadframe.core.covariance.protocol import Plan
from hadframe.core.numerics.arrays import Array
from hadframe.errors import LimitError
from hadframe.fitting.model import Request
from hadframe.utils import limits

_WORK_BY_ROW = 12
"""A fit takes at least about this many operations for each row and each pair of columns."""


def _require_means(request: Request, nobs: int, width: int, reported: int) -> None:
    what = f"A fit of {nobs:,} rows and {width:,} columns"
    limits.require_room(6.0 * width**2, what, "Absorb factors with 'y ~ x | factor'")
    estimators = [part for method in request.methods for part in method.estimator.parts]
    has_df_for_each = any(method.interval.df.is_for_each_target for method in request.methods)
    plan = Plan(nobs, width, reported, request.solver, estimators, has_df_for_each)
    request.assumes.method_table.noise.refuse_hopeless(plan)


def warn_if_wide(matrix: Array, cure: str) -> None:
    """Warn of a (p, n) design whose width alone makes the fit long."""
    width, nobs = matrix.shape
    what = f"A fit of {nobs:,} rows and {width:,} columns"
    limits.warn_if_long(_WORK_BY_ROW * float(nobs) * min(width, nobs) ** 2, what, cure)


def refuse_hopeless(request: Request, matrix: Array, reported: int) -> None:
    """Refuse a (p, n) design with this many coefficients, if its size alone dooms the request."""
    width, nobs = matrix.shape
    try:
        _require_means(request, nobs, min(width, nobs), reported)
        return
    except LimitError:  # the columns of empty cells will be aliased, and cost nothing
        width = int(matrix.any(axis=1).sum())
    _require_means(request, nobs, min(width, nobs), reported)
