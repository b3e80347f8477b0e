"""``.hadamard`` on DataFrames, Datasets and DataArrays."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import pandas as pd
import xarray as xr

from hadframe import api


class Accessor:
    """Calls ``hadframe.ols``, or any other function of a formula and data, on its own data."""

    def __init__(self, data: Any) -> None:
        self._data = data


def _on_own_data(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function into a method, whose help and completion show the function's arguments."""

    @wraps(function)
    def method(self: Accessor, formula: str, **options: Any) -> Any:
        return function(formula, self._data, **options)

    signature = inspect.signature(function)
    formula, data, *options = signature.parameters.values()
    own = data.replace(name="self", annotation=data.empty)
    method.__signature__ = signature.replace(parameters=[own, formula, *options])  # type: ignore[attr-defined]
    return method


for _function in api.FUNCTIONS:
    setattr(Accessor, _function.__name__, _on_own_data(_function))
pd.api.extensions.register_dataframe_accessor("hadamard")(Accessor)
xr.register_dataset_accessor("hadamard")(Accessor)
xr.register_dataarray_accessor("hadamard")(Accessor)
