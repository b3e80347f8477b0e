"""From a request and any kind of data to an analysis, with its warnings."""

import importlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from hadframe.backends.pandas import PandasAnalysis
from hadframe.backends.xarray import fit_grid
from hadframe.core.projection.needs import Need
from hadframe.data.foreign import POLARS_ADVICE, is_foreign
from hadframe.data.source import caller_scope
from hadframe.design.keys import key_names
from hadframe.display.notes.notices import announce, input_hints
from hadframe.errors import DataError, HadframeError, LimitError, TallDesignError, UnsupportedError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.model import Model, Request, Support
from hadframe.formula.outcomes import read_outcomes

Names = Hashable | Sequence[Hashable] | None


def analyse(
    request: Request,
    formula: str,
    data: Any,
    sides: Mapping[str, Any],
    *,
    outcomes: Any = None,
    by: Names,
    dim: Names = None,
    context: Mapping[str, Any] | None,
) -> Analysis:
    """Fit every cell, and warn of what may be amiss. ``sides`` are the side columns by role."""
    listed = read_outcomes(outcomes)
    with request.fit_context():
        try:
            analysis = _fit(formula, data, request, listed, sides, by, dim, context)
            analysis = analysis.with_default_methods()
        except TallDesignError as error:
            message = str(error)
            if _could_be_partitioned(request, data, by):
                message += " A Dask DataFrame needs room for one partition only."
            raise LimitError(message) from None
        methods = analysis.request.methods
        statuses = None
        if methods and not analysis.is_lazy:
            statuses = analysis.estimates(methods, request.alpha, ["status"])
        announce(analysis, statuses, hints=input_hints(analysis))
        request.warn_of_invalid([*methods, request.fallback])
    return analysis


def read_context(context: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """Return the names that a formula may use: those given, or else the caller's."""
    if context is not None and not isinstance(context, Mapping):
        raise HadframeError(
            f"context must be a mapping of names to values, not {type(context).__name__}."
        )
    return caller_scope() if context is None else context


def _is_grid(data: Any) -> bool:
    return isinstance(data, xr.Dataset | xr.DataArray)


def _is_partitioned(data: Any) -> bool:
    return type(data).__module__.startswith("dask") and hasattr(data, "columns")


def require_supported(model: Model, data: Any) -> None:
    """Refuse data of a kind that the model does not take."""
    in_memory = f"{model.function}() needs a DataFrame that is in memory."
    if _is_grid(data):
        if Support.GRIDS not in model.supports:
            raise UnsupportedError(
                f"{in_memory} Give it ds.to_dataframe(), with by= for one fit in each cell."
            )
    elif _is_partitioned(data):
        if Support.PARTITIONS not in model.supports:
            raise UnsupportedError(f"{in_memory} Give it ddf.compute().")
    elif not (isinstance(data, pd.DataFrame) or is_foreign(data)):
        raise DataError(
            "data must be a pandas, polars or Dask DataFrame, an Arrow Table or an xarray "
            f"Dataset, not {type(data).__name__}. {_cure(data)}."
        )


def _fit(
    formula: str,
    data: Any,
    request: Request,
    outcomes: Sequence[str],
    sides: Mapping[str, Any],
    by: Names,
    dim: Names,
    context: Mapping[str, Any] | None,
) -> Analysis:
    scope, keys = read_context(context), key_names(by)
    require_supported(request.model, data)
    if _is_grid(data):
        if keys:
            raise UnsupportedError(
                "by is for DataFrames. A Dataset gets one fit for each cell of the dimensions"
                " other than dim."
            )
        return fit_grid(
            formula, data, request, outcomes=outcomes, sides=sides, dim=dim, context=scope
        )
    backend: Any = PandasAnalysis
    if _is_partitioned(data):
        backend = importlib.import_module("hadframe.dask.backend").DaskAnalysis
    if dim is not None:
        raise UnsupportedError(
            "dim is for xarray data. For one fit per group of a DataFrame, use by."
        )
    try:
        analysis: Analysis = backend(
            formula, data, request, outcomes=outcomes, sides=sides, by=keys, context=scope
        )
    except DataError as error:
        if is_foreign(data) and "pd.to_" in str(error):
            raise type(error)(f"{error} {POLARS_ADVICE}") from None
        raise
    return analysis


def _could_be_partitioned(request: Request, data: Any, by: Names) -> bool:
    """Say whether the same call would accept these data as a Dask DataFrame."""
    if _is_grid(data) or key_names(by):
        return False
    needs_memory = request.solver == "dense" or Need.MEMORY in request.needs_of(request.methods)
    return Support.PARTITIONS in request.model.supports and not needs_memory


def _cure(data: Any) -> str:
    """Say how to get from an object that cannot be fitted to one that can."""
    kind = type(data).__name__
    if isinstance(data, str):
        return "The formula comes first"
    if isinstance(data, xr.DataTree):
        return "A tree holds several Datasets. Fit one node, as with tree['name'].to_dataset()"
    if kind in ("DatasetWeighted", "DataArrayWeighted"):
        return "Pass the data without .weighted(w), and give weights=w"
    if kind == "RecordBatch":
        return "Convert it with pyarrow.table(data)"
    if kind in ("DataFrameGroupBy", "GroupBy", "LazyGroupBy"):
        return "Pass the frame without .groupby(key), and give by=key"
    return "Convert it, as with pd.DataFrame(data) or data.to_pandas()"
