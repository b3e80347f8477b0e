"""The Dataset of results. It is the stored format, so it holds only what netCDF 3 can."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hadframe.core.intervals.method import TWO_SIDED, Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.design.keys import Keys, unclashed
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.tables import TIDY
from hadframe.results.model_facts import model_attrs

SCHEMA = 1
"""The version of the format. A change that old files do not meet needs a migration."""

OWN_NAMES = (*TIDY, "coefficient", "method", "term")


def _text(labels: Any) -> Array:
    return np.array([str(label) for label in labels], object)


def storable(labels: pd.Index) -> Array:
    """Return a key's labels as numbers, naive times or text."""
    if labels.dtype.kind in "iu":
        largest = max(-int(labels.min()), int(labels.max()))
        return labels.to_numpy(np.int64) if largest < 2**31 else _text(labels)
    if labels.dtype.kind in "bf":
        return np.asarray(labels.tolist())
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "mM":
        return np.asarray(labels)
    return _text(labels)


def _encoding(values: Array) -> dict[str, str]:
    """Have times written as doubles where their counts overflow the 32 bits of netCDF 3.

    xarray counts from the first time, in the largest unit that leaves every count whole.
    """
    if values.dtype.kind not in "mM":
        return {}
    spans = values - values[0] if values.dtype.kind == "M" else values
    units = (np.timedelta64(1, unit) for unit in ("D", "h", "m", "s", "ms", "us", "ns"))
    unit = next(one for one in units if not (spans % one).any())
    return {"dtype": "float64"} if 2**31 <= np.abs(spans).max() // unit <= 2**53 else {}


def coordinates(keys: Keys) -> dict[str, Any]:
    """Return the coordinates along the keys."""
    made = {
        name: storable(labels)
        for name, labels in keys.axes.items()
        if name not in keys.coords and name not in keys.bare
    }
    return {
        **{name: xr.Variable(name, one, encoding=_encoding(one)) for name, one in made.items()},
        **{name: one.copy(deep=True) for name, one in keys.coords.items()},
    }


def attributes(
    analysis: Analysis, alpha: float, adjust: str | None, family: str, alternative: str
) -> dict[str, Any]:
    """Return what a Dataset records of how its numbers were made."""
    request = analysis.request
    attrs = {
        "formula": analysis.program.formula,
        "alpha": alpha,
        "fallback_method": request.fallback.name if request.fallback else "none",
        **request.assumes.attrs,
        **model_attrs(analysis),
    }
    if alternative != TWO_SIDED:
        attrs["alternative"] = alternative
    return attrs if adjust is None else attrs | {"adjust": adjust, "family": family}


def to_dataset(
    analysis: Analysis,
    arrays: Mapping[str, Any],
    methods: Sequence[Method],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Label arrays of shape (keys..., coefficient, method)."""
    terms = analysis.terms
    keys = analysis.keys.avoiding([*OWN_NAMES, *arrays])
    dims = (*keys.axes, "coefficient", "method")
    variables = {name: xr.Variable(dims, values) for name, values in arrays.items()}
    if analysis.request.model.has_one_estimate:
        variables["estimate"] = variables["estimate"].isel(method=0)
    variables["status"].attrs = {
        "flag_values": np.array(list(Status), np.int8),
        "flag_meanings": " ".join(status.label for status in Status),
    }
    names = _text(method.name for method in methods)
    coords = {
        **coordinates(keys),
        "coefficient": _text(terms),
        "term": ("coefficient", _text(terms.values())),
        "method": names,
        unclashed("estimator", [*keys.axes, *keys.coords]): ("method", names.copy()),
    }
    return xr.Dataset(variables, coords, {**attrs, "hadframe_schema": SCHEMA})
