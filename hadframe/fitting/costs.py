"""Refusing work, or warning that it is long, from a design's size alone, before it is factored."""

from functools import partial

import pandas as pd

from hadframe.core.covariance.protocol import Plan
from hadframe.core.numerics.arrays import Array
from hadframe.design.build import Design
from hadframe.design.sample import Sample
from hadframe.errors import LimitError
from hadframe.fitting.dependence import combined
from hadframe.fitting.model import Request
from hadframe.utils import limits

_WORK_BY_ROW = 12
"""A fit takes at least about this many operations for each row and each pair of columns."""


def _cluster_codes(sample: Sample) -> Array:
    """Number the clusters of the rows from zero, where there is one way of them."""
    parts = [column.values for column in sample.sides.values() if column.labels is not None]
    codes: Array = pd.factorize(combined(parts))[0]
    return codes


def _require_means(request: Request, design: Design, width: int, reported: int) -> None:
    nobs = design.columns.matrix.shape[1]
    width = min(width, nobs)
    what = f"A fit of {nobs:,} rows and {width:,} columns"
    limits.require_room(6.0 * width**2, what, "Use fewer terms, or fewer levels")
    plan = Plan(
        nobs=nobs,
        width=width,
        reported=reported,
        solver=request.solver,
        estimators=[part for method in request.methods for part in method.estimator.parts],
        has_df_for_each=any(method.interval.df.is_for_each_target for method in request.methods),
        cluster_codes=partial(_cluster_codes, design.sample),
    )
    request.assumes.method_table.noise.refuse_hopeless(plan)


def warn_if_wide(matrix: Array, cure: str) -> None:
    """Warn of a (p, n) design whose width alone makes the fit long."""
    width, nobs = matrix.shape
    what = f"A fit of {nobs:,} rows and {width:,} columns"
    limits.warn_if_long(_WORK_BY_ROW * float(nobs) * min(width, nobs) ** 2, what, cure)


def refuse_hopeless(request: Request, design: Design, reported: int) -> None:
    """Refuse a design with this many reported coefficients, if its size alone dooms the request."""
    if design.columns.structure is not None:
        return
    matrix = design.columns.matrix
    try:
        _require_means(request, design, len(matrix), reported)
        return
    except LimitError:  # the columns of empty cells will be aliased, and cost nothing
        width = int(matrix.any(axis=1).sum())
    _require_means(request, design, width, reported)
