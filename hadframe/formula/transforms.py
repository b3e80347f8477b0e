"""The functions that a formula may call: formulaic's, mended, and a few more."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS
from pandas.api import types

from hadframe.core.numerics.arrays import Array
from hadframe.data.screening import refuse_non_numeric
from hadframe.data.times import DATE_ADVICE, UNITS, time_since
from hadframe.data.variables import normalise
from hadframe.errors import DataError, FormulaError, LimitError
from hadframe.formula.lags import lag
from hadframe.utils import limits

RESERVED = ("C", "I", "Q")
"""Calls that mean the same whatever the caller's scope holds."""

CENTRING = ("center", "scale", "standardize")

LEARNING = (*CENTRING, "poly", "bs", "cr", "cs", "cc")
"""The transforms that learn from the fitted rows, and remember it for new ones."""


@dataclass(frozen=True)
class AsFactor:
    """What ``C()`` and ``i()`` return.

    ``indicators`` says that it was ``i()``, whose options are ``ref``, ``window`` and ``missing``.
    """

    data: Any
    contrasts: Any = None
    levels: Any = None
    spans_intercept: bool = True
    indicators: bool = False
    ref: Any = None
    window: Any = None
    missing: Any = None


def as_number(value: Any) -> Any:
    """Widen numbers to 64 bits, and turn booleans into 0 and 1. Leave anything else as it is."""
    if isinstance(value, bool | np.bool_):
        return int(value)
    dtype = getattr(value, "dtype", None)
    if dtype is None or not np.ndim(value) or isinstance(dtype, pd.CategoricalDtype):
        return value
    if dtype.kind == "b" or (dtype == np.dtype(object) and types.infer_dtype(value) == "boolean"):
        missing = np.asarray(pd.isna(value)).any()
        return value.astype("boolean" if missing and dtype.kind == "O" else dtype).astype(
            float if missing else np.int64
        )
    if dtype.kind == "f" and dtype != np.float64:
        return value.astype(np.float64)
    if dtype.kind in "iu" and dtype.itemsize < 8:
        return value.astype(np.int64 if isinstance(dtype, np.dtype) else "Int64")
    return value


def numbers_for(name: str, data: Any) -> Array:
    """Return a transform's first argument as doubles, or refuse it."""
    variable = normalise(str(getattr(data, "name", None) or "its argument"), data)
    refuse_non_numeric(variable, f"The argument of {name}()")
    return variable.values


class OutsideSplineError(ValueError):
    """Some values lie outside the bounds of a spline that may not extrapolate."""

    def __init__(self, low: float, high: float) -> None:
        super().__init__(low, high)
        self.low = low
        self.high = high


def _apply(name: str, values: Array, *args: Any, **kwargs: Any) -> Any:
    """Call one of formulaic's transforms. If a spline refuses a value, pass on its bounds."""
    try:
        return TRANSFORMS[name](values, *args, **kwargs)
    except ValueError as error:
        learnt = kwargs["_state"]
        if "extend beyond" not in str(error) or "upper_bound" not in learnt:
            raise
        raise OutsideSplineError(learnt["lower_bound"], learnt["upper_bound"]) from None


def _on_finite_rows(name: str) -> Callable[..., Any]:
    """Let a transform learn from the finite rows alone, and pass the others through as they are."""

    def transform(data: Any, *args: Any, **kwargs: Any) -> Any:
        if isinstance(data, dict):
            return TRANSFORMS[name](data, *args, **kwargs)
        values = numbers_for(name, data)
        if name not in CENTRING:
            size = kwargs.get("df") or kwargs.get("degree") or (args[0] if args else None) or 1
            if size > limits.MAX_COLUMNS:
                raise LimitError(
                    f"{name}() asks for {size:,} columns, past the limit of {limits.MAX_COLUMNS:,}."
                    " Ask for fewer."
                )
            limits.require_memory(
                3.0 * size * len(values), f"{name}() with {size:,} columns", "Ask for fewer"
            )
        summed = values if values.ndim == 1 else values.sum(axis=1)
        finite = np.isfinite(summed)
        if finite.all():
            return _apply(name, values, *args, **kwargs)
        if not finite.any() and not kwargs["_state"]:
            return values

        def spread(part: Array) -> Array:
            full = np.empty((len(values), *part.shape[1:]))
            full.T[...] = summed
            full[finite] = part
            return full

        result = _apply(name, values[finite], *args, **kwargs)
        inner = getattr(result, "__wrapped__", result)
        full = (
            {key: spread(part) for key, part in inner.items()}
            if isinstance(inner, dict)
            else spread(inner)
        )
        return (
            full if inner is result else FactorValues(full, metadata=result.__formulaic_metadata__)
        )

    transform.__is_stateful_transform__ = True  # type: ignore[attr-defined]
    return transform


def learning_from(rows: Array, transform: Callable[..., Any]) -> Callable[..., Any]:
    """Let a transform that is given all rows learn from those at these positions alone."""

    def apply(data: Any, *args: Any, **kwargs: Any) -> Any:
        if not kwargs["_state"]:
            transform(numbers_for("center", data)[rows], *args, **kwargs)
        return transform(data, *args, **kwargs)

    return apply


def _elapsed(time: Any, unit: object = None, origin: Any = None, *, _state: dict[str, Any]) -> Any:
    """Return the time since ``origin``, which is by default the first time in the fitted data.

    ``predict`` remembers that time. On a Dask DataFrame, ``origin`` must be given. ``unit`` is
    seconds, minutes, hours, days, weeks, months, quarters, years, decades or centuries. A year is
    365.25 days, or the year of a climate model's calendar. Monthly, quarterly and yearly Periods
    count whole months.
    """
    if not isinstance(unit, str) or not {unit, f"{unit}s"} & set(UNITS):
        raise FormulaError(
            "elapsed() needs a unit, as in elapsed(time, 'years'). The choices are "
            f"{', '.join(UNITS)}."
        )
    variable = normalise(str(getattr(time, "name", None) or "its argument"), time)
    if variable.kind == "category":
        variable = normalise(variable.name, np.asarray(time))
    values = np.full(len(variable.values), np.nan)
    if not variable.lacking.all():
        if variable.kind != "time":
            raise DataError(
                f"elapsed() needs dates, periods or durations, and {variable.name} holds none. "
                f"{DATE_ADVICE} A number, such as a year, needs no elapsed()."
            )
        times = variable.labels
        if origin is None:
            origin = _state.setdefault("origin", 0 if times.dtype.kind == "m" else times[0])
        measured = time_since(times, origin, unit if unit in UNITS else f"{unit}s")
        values = np.append(measured, np.nan)[variable.values]
    return pd.Series(values, time.index) if isinstance(time, pd.Series) else values


_elapsed.__is_stateful_transform__ = True  # type: ignore[attr-defined]


def _log(values: Any, base: Any = None) -> Any:
    """Return the logarithm, which is natural unless ``base`` is given."""
    return np.log(values) / (1.0 if base is None else np.log(base))


def _as_factor(
    data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True
) -> AsFactor:
    """Treat a column as a factor. ``contrasts`` is its coding, such as ``contr.sum``."""
    return AsFactor(data, contrasts, levels, spans_intercept)


def _indicators(
    data: Any, ref: Any, alone: bool, missing: Any = None, window: Any = None
) -> AsFactor:
    """Give each level but ``ref`` a dummy, times ``var`` if that is given, for an event study."""
    spans = alone and ref is None
    return AsFactor(
        data, spans_intercept=spans, indicators=True, ref=ref, window=window, missing=missing
    )


FROM_NUMPY = (
    "log2 log10 log1p exp exp2 expm1 sqrt abs sign sin cos tan tanh arcsinh floor ceil".split()
)

BUILT_IN: dict[str, Any] = {
    **TRANSFORMS,
    **{name: _on_finite_rows(name) for name in LEARNING},
    **{name: getattr(np, name) for name in FROM_NUMPY},
    "log": _log,
    "exp10": lambda values: 10.0**values,
    "lag": lag,
    "elapsed": _elapsed,
    "C": _as_factor,
    "i": _indicators,
    "pd": pd,
}
