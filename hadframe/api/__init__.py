"""The functions behind the accessors."""

import importlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import pandas as pd
import xarray as xr

from hadframe.backends.pandas import PandasAnalysis
from hadframe.backends.xarray import fit_grid
from hadframe.core.inference.method_table import MethodTable
from hadframe.core.intervals.method import Method
from hadframe.data.foreign import POLARS_ADVICE, is_foreign
from hadframe.data.source import caller_scope
from hadframe.design.keys import key_names
from hadframe.display.notes.notices import announce, input_hints
from hadframe.errors import DataError, HadframeError, UnsupportedError
from hadframe.fits.design_check import DesignCheck
from hadframe.fits.fit import Fit
from hadframe.fits.iv_fit import IVFit
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.arguments import (
    Request,
    read_alpha,
    read_choice,
    read_count,
    read_fallback,
    read_noise,
    read_seed,
)
from hadframe.models.iv.methods import WITH_INSTRUMENTS
from hadframe.models.iv.views import with_methods
from hadframe.utils.spellings import spelled

Names = Hashable | Sequence[Hashable] | None


def _fit(
    formula: str,
    data: Any,
    request: Request,
    sides: Mapping[str, Any],
    by: Names,
    dim: Names,
    context: Mapping[str, Any] | None,
) -> Analysis:
    read_choice("missing", request.missing, ("drop", "raise"))
    read_choice("solver", request.solver, ("auto", "dense", "iterative"))
    read_choice("progress", request.progress, (None, True, False))
    if context is not None and not isinstance(context, Mapping):
        raise HadframeError(
            f"context must be a mapping of names to values, not {type(context).__name__}."
        )
    scope, keys = caller_scope() if context is None else context, key_names(by)
    is_grid = isinstance(data, xr.Dataset | xr.DataArray)
    is_partitioned = type(data).__module__.startswith("dask") and hasattr(data, "columns")
    if request.has_instruments and (is_grid or is_partitioned):
        cure = (
            "ds.to_dataframe(), with by= for one fit in each cell" if is_grid else "ddf.compute()"
        )
        raise UnsupportedError(f"iv() needs a DataFrame that is in memory. Give it {cure}.")
    if is_grid:
        if keys:
            raise UnsupportedError(
                "by is for DataFrames. A Dataset gets one fit for each cell of the dimensions"
                " other than dim."
            )
        return fit_grid(formula, data, request, sides=sides, dim=dim, context=scope)
    backend: Any
    if isinstance(data, pd.DataFrame) or is_foreign(data):
        backend = PandasAnalysis
    elif is_partitioned:
        backend = importlib.import_module("hadframe.dask.backend").DaskAnalysis
    else:
        raise DataError(
            "data must be a pandas, polars or Dask DataFrame, an Arrow Table or an xarray "
            f"Dataset, not {type(data).__name__}. {_cure(data)}."
        )
    if dim is not None:
        raise UnsupportedError(
            "dim is for xarray data. For one fit per group of a DataFrame, use by."
        )
    try:
        analysis: Analysis = backend(formula, data, request, sides=sides, by=keys, context=scope)
    except DataError as error:
        if is_foreign(data) and "pd.to_" in str(error):
            raise type(error)(f"{error} {POLARS_ADVICE}") from None
        raise
    return analysis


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


def _read_settings(
    method_table: MethodTable, alpha: float, fallback: str | None, n_boot: int, rng: Any
) -> tuple[float, Method | None, int, int]:
    """Check the arguments that a ``Request`` starts with."""
    return (
        read_alpha(alpha),
        read_fallback(fallback, method_table),
        read_count("n_boot", n_boot, 2),
        read_seed(rng),
    )


@spelled
def ols(
    formula: str,
    data: Any,
    *,
    methods: str | Iterable[str] | None = None,
    alpha: float = 0.05,
    weights: Any = None,
    weights_type: Literal["precision", "sampling"] = "precision",
    cluster: Any = None,
    serial: Any = None,
    lags: int | None = None,
    by: Names = None,
    dim: Names = None,
    missing: Literal["drop", "raise"] = "drop",
    fallback: str | None = "hc2-bm",
    solver: Literal["auto", "dense", "iterative"] = "auto",
    n_boot: int = 999,
    rng: Any = None,
    context: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a linear regression, with variances that are unbiased under heteroskedasticity.

    Parameters
    ----------
    formula
        A formulaic formula such as ``"y ~ x + C(group)"``. ``"y1 + y2 ~ x"`` fits each outcome,
        and ``"y ~ x | firm + year"`` absorbs the factors after the bar. A formula is Python code:
        never take one from a source that you do not trust.
    data
        A pandas, polars or Dask DataFrame, a polars LazyFrame, an Arrow Table, an xarray Dataset
        or a named DataArray. It is not changed.
    methods
        One or more names. The first is the headline, which serves wherever one is needed.
        We recommend ``hadamard-welch``, for rows and for one way of clusters: it holds best where
        the noise is very unequal.
        For independent rows: ``hadamard-t``, ``hadamard``, ``hc2`` and ``hc0`` by default; also
        ``hadamard-max``, ``hc1`` to ``hc5``, ``hc2-bm``, ``hc3-t``, ``kss``, ``classical``,
        ``pairs-bootstrap``, ``residual-bootstrap`` and ``wild-bootstrap``.
        For clusters: ``hadamard-max``, ``hadamard-t``, ``cr2-bm`` and ``cr1`` by default; also
        ``hadamard``, ``cr0`` to ``cr3``, ``cr3-t``, ``classical``, ``wild-bootstrap`` and
        ``pairs-bootstrap``.
        For ``serial``: ``ewc`` and ``newey-west`` by default, and ``classical``.
    alpha
        Intervals cover ``1 - alpha``.
    weights
        A column's name, a Series or an array. Rows of weight zero leave the fit.
    weights_type
        ``"precision"``: the weights are inverse variances. ``"sampling"``: each row stands for that
        many units of the population, so ``effects``, ``means`` and ``pairwise`` weight their
        averages over rows. The coefficients and their errors are the same under both.
    cluster
        The groups within which the noise may be correlated: a column's name, ``"a:b"`` for
        combinations, a Series or an array; or a list of two, for two-way clustering.
    serial, lags
        The column or dimension along which the noise may be correlated. Rows that share a value
        are one period. ``lags`` is for ``newey-west``; by default ⌊4 (T/100)^(2/9)⌋ for T periods.
    by
        A column or several: one separate fit for each group.
    dim
        For xarray data, the dimension or dimensions that hold the observations.
    missing
        Whether to drop the rows that lack a value, or to refuse them.
    fallback
        The method that stands in where a variance is negative or not identified. None leaves NaN.
        With clusters, the default is ``cr2-bm``; with two ways, the larger one-way variance.
    solver
        How to solve for the noise variances. The results agree; ``"auto"`` takes the cheaper.
    n_boot, rng
        The number of bootstrap resamples, and a seed or a Generator for them and for max-t.
    context
        Names that the formula may use besides the columns. By default, the caller's.
    progress
        Whether to show a bar. By default one appears after two seconds, in a terminal or notebook.

    Examples
    --------
    >>> fit = hadframe.ols("y ~ x + C(g)", df)  # or df.hadamard.ols("y ~ x + C(g)")
    >>> fit.tidy().query("coefficient == 'x'")[["method", "estimate", "std_error", "df"]].round(3)
           method  estimate  std_error      df
    4  hadamard-t     0.879      0.164  19.868
    5    hadamard     0.879      0.164     inf
    6         hc2     0.879      0.164     inf
    7         hc0     0.879      0.157     inf
    """
    assumes, sides = read_noise(weights, cluster, serial, lags, weights_type)
    method_table = assumes.method_table
    settings = _read_settings(method_table, alpha, fallback, n_boot, rng)
    chosen = method_table.defaults if methods is None else method_table.find_all(methods)
    request = Request(*settings, chosen, solver, missing, progress, assumes)
    with request.fit_context():
        analysis = _fit(formula, data, request, sides, by, dim, context)
        statuses = (
            None
            if analysis.is_lazy
            else analysis.estimates(request.methods, request.alpha, ["status"])
        )
        announce(analysis, statuses, hints=input_hints(analysis))
        request.warn_of_invalid([*request.methods, request.fallback])
    return Fit(analysis)


@spelled
def iv(
    formula: str,
    data: Any,
    *,
    methods: str | Iterable[str] | None = None,
    alpha: float = 0.05,
    weights: Any = None,
    weights_type: Literal["precision", "sampling"] = "precision",
    cluster: Any = None,
    serial: Any = None,
    lags: int | None = None,
    by: Names = None,
    dim: Names = None,
    missing: Literal["drop", "raise"] = "drop",
    fallback: str | None = "hc2-bm",
    solver: Literal["auto", "dense", "iterative"] = "auto",
    n_boot: int = 999,
    rng: Any = None,
    context: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> IVFit:
    """Fit a regression with instruments, whose interval holds where they are weak or many.

    The arguments that are not described here are those of ``ols``.

    Parameters
    ----------
    formula
        ``"y ~ x + [d ~ z] | firm"``, or the same as ``"y ~ x | firm | d ~ z"``. Here z instruments
        d, x is a control, and the fixed effects may be left out.
    data
        A pandas or polars DataFrame, a polars LazyFrame or an Arrow Table. It is not changed.
    methods
        The first is the headline. With one instrumented column, that is by default
        ``anderson-rubin`` for one instrument or under 20 clusters, and else ``hadamard-score``.
        Both hold however weak the instruments are. ``hc2-bm`` and ``hc1`` follow, or with
        clusters ``cr2-bm`` and ``cr1``. Those are two-stage least squares with a Wald interval, as
        are ``classical``, ``hc0`` to ``hc3``, ``cr0`` to ``cr2``, and ``newey-west``.

    Examples
    --------
    >>> iv_fit = hadframe.iv("y ~ x + [d ~ z]", trial)  # or trial.hadamard.iv("y ~ x + [d ~ z]")
    >>> iv_fit.tidy().query("coefficient == 'd'")[["method", "conf_low", "conf_high"]].round(2)
               method  conf_low  conf_high
    4  anderson-rubin      0.24       1.58
    5          hc2-bm      0.58       1.70
    6             hc1      0.63       1.65
    """
    assumes, sides = read_noise(weights, cluster, serial, lags, weights_type)
    method_table = WITH_INSTRUMENTS[assumes.method_table]
    settings = _read_settings(method_table, alpha, fallback, n_boot, rng)
    chosen = None if methods is None else method_table.find_all(methods)
    assumes = replace(assumes, method_table=method_table)
    request = Request(
        *settings, chosen or method_table.defaults, solver, missing, progress, assumes
    )
    with request.fit_context():
        analysis = with_methods(_fit(formula, data, request, sides, by, dim, context), chosen)
        statuses = analysis.estimates(analysis.request.methods, request.alpha, ["status"])
        announce(analysis, statuses, hints=input_hints(analysis))
        request.warn_of_invalid(analysis.request.methods)
    return IVFit(analysis)


@spelled
def check(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    cluster: Any = None,
    by: Names = None,
    dim: Names = None,
    missing: Literal["drop", "raise"] = "drop",
    solver: Literal["auto", "dense", "iterative"] = "auto",
    context: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> DesignCheck:
    """Say whether the Hadamard estimator exists for a design, and if not, why.

    The arguments are those of ``ols``. The formula needs no outcome; if it has one, the rows that
    lack it are dropped, as in the fit.

    Examples
    --------
    >>> hadframe.check("~ x + C(g)", df).certified
    True
    """
    assumes, sides = read_noise(weights, cluster)
    request = Request(0.05, None, 0, 0, (), solver, missing, progress, assumes)
    with request.fit_context():
        analysis = _fit(formula, data, request, sides, by, dim, context)
        announce(analysis, None, hints=input_hints(analysis))
    return DesignCheck(analysis)
