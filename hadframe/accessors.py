"""``.hadamard`` on DataFrames, Datasets and DataArrays."""

import inspect
from typing import Any

import pandas as pd
import xarray as xr

from hadframe import api
from hadframe.fits.design_check import DesignCheck
from hadframe.fits.fit import Fit
from hadframe.fits.iv_fit import IVFit


class Accessor:
    """Calls ``hadframe.ols``, ``hadframe.iv`` or ``hadframe.check`` on its own data."""

    def __init__(self, data: Any) -> None:
        self._data = data

    def ols(self, formula: str, **options: Any) -> Fit:
        return api.ols(formula, self._data, **options)

    def iv(self, formula: str, **options: Any) -> IVFit:
        return api.iv(formula, self._data, **options)

    def check(self, formula: str, **options: Any) -> DesignCheck:
        return api.check(formula, self._data, **options)


def _share_help(method: Any, function: Any) -> None:
    """Make a notebook's help and completion show the function's own arguments."""
    signature = inspect.signature(function)
    formula, data, *options = signature.parameters.values()
    own = data.replace(name="self", annotation=data.empty)
    method.__doc__ = function.__doc__
    method.__signature__ = signature.replace(parameters=[own, formula, *options])


_share_help(Accessor.ols, api.ols)
_share_help(Accessor.iv, api.iv)
_share_help(Accessor.check, api.check)
pd.api.extensions.register_dataframe_accessor("hadamard")(Accessor)
xr.register_dataset_accessor("hadamard")(Accessor)
xr.register_dataarray_accessor("hadamard")(Accessor)
