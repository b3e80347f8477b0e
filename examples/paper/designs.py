"""The paper's two cases, with no intercept and every coefficient zero."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg

import hadframe

METHODS = ["hc0", "hc2", "hadamard", "hadamard-t", "kss", "hc3"]


@cache
def _autoregressive(nobs, rho):
    return linalg.eigvalsh(linalg.toeplitz(rho ** np.arange(nobs)))


def draw(case, nobs, width, rng, rho=0.9):
    """Return the predictors, and the variance of each row's noise."""
    if case == 1:
        design, noise = rng.standard_normal((nobs, width)), _autoregressive(nobs, rho)
    else:
        design = rng.standard_t(10, (nobs, width))
        noise = np.abs(design[:, 0])
    return pd.DataFrame(design).add_prefix("x"), noise


def one_fit(design, noise, rng):
    """Fit one outcome. The paper has no fallback."""
    frame = design.assign(y=np.sqrt(noise) * rng.standard_normal(len(noise)))
    return hadframe.ols("y ~ 0 + .", frame, methods=METHODS, fallback=None, progress=False)


def many_fits(design, noise, count, rng, /, **options):
    """Fit ``count`` outcomes on one design, as the cells of a Dataset."""
    outcomes = np.sqrt(noise) * rng.standard_normal((count, len(noise)))
    data = xr.Dataset({name: ("row", column) for name, column in design.items()})
    data["y"] = ("repetition", "row"), outcomes
    return data.hadamard.ols("y ~ 0 + .", dim="row", fallback=None, progress=False, **options)
