"""Refusing, from a design's size alone, the work that would be refused after it is factored."""

from hadframe import limits
from hadframe.core.estimators.protocol import Estimator
from hadframe.core.hadamard.direct import require_direct_memory
from hadframe.core.inference.methods import ROWS
from hadframe.core.noise.rows.row_estimators import HADAMARD
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import ELEMENTWISE, Array
from hadframe.errors import LimitError
from hadframe.fitting.arguments import Request

_CHEAPER = "Use methods='hc3' or 'hc1', or absorb factors with 'y ~ x | factor'"


def _require_means(request: Request, nobs: int, width: int, reported: int) -> None:
    what = f"A fit of {nobs:,} rows and {width:,} columns"
    limits.require_room(6.0 * width**2, what, "Absorb factors with 'y ~ x | factor'")
    if request.assumes.family is not ROWS:
        return
    if request.solver == "dense":
        require_direct_memory(nobs)
    elif request.solver == "iterative" or not limits.fits_in_memory(2.0 * nobs**2):
        if any(HADAMARD in one.estimator.parts for one in request.methods):
            # The leverages sum to the rank, so at least this many rows must be solved for apart.
            high = (width - tolerances.HIGH_LEVERAGE * nobs) / (1 - tolerances.HIGH_LEVERAGE)
            limits.require_memory(high * nobs, f"{what}, by the Hadamard estimator,", _CHEAPER)
        if any(isinstance(one.df, Estimator) for one in request.methods):
            work = float(min(reported, width)) * nobs * (2 * width + ELEMENTWISE)
            limits.require_work(work, f"{what}, with degrees of freedom for each,", _CHEAPER)


def refuse_hopeless(request: Request, matrix: Array, reported: int) -> None:
    """Refuse a (p, n) design with this many coefficients, if its size alone dooms the request."""
    width, nobs = matrix.shape
    try:
        _require_means(request, nobs, min(width, nobs), reported)
        return
    except LimitError:  # the columns of empty cells will be aliased, and cost nothing
        width = int(matrix.any(axis=1).sum())
    _require_means(request, nobs, min(width, nobs), reported)
