"""Regression error bars that are unbiased under heteroskedasticity, in one dataframe call.

Importing it registers ``.hadamard`` on pandas DataFrames, and on xarray Datasets and DataArrays.
"""

from hadframe import accessors as accessors
from hadframe.api import check, did, iv, logit, ols, poisson
from hadframe.api.options import set_options
from hadframe.display.notes.explained import explain
from hadframe.errors import (
    ConvergenceError,
    DataError,
    FormulaError,
    HadframeError,
    HadframeWarning,
    InferenceWarning,
    InputWarning,
    LimitError,
    UnsupportedError,
)
from hadframe.fits.as_model import as_model
from hadframe.fits.design_check import DesignCheck
from hadframe.fits.did_fit import DidFit
from hadframe.fits.fit import Fit
from hadframe.fits.glm_fit import GLMFit
from hadframe.fits.iv_fit import IVFit

__version__ = "0.2.0"

__all__ = [
    "ConvergenceError",
    "DataError",
    "DesignCheck",
    "DidFit",
    "Fit",
    "FormulaError",
    "GLMFit",
    "HadframeError",
    "HadframeWarning",
    "IVFit",
    "InferenceWarning",
    "InputWarning",
    "LimitError",
    "UnsupportedError",
    "as_model",
    "check",
    "did",
    "explain",
    "iv",
    "logit",
    "ols",
    "poisson",
    "set_options",
]
