"""A contrast that divides by the intercept warns unless that is the mean of the controls."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import hadframe


@pytest.fixture
def trial():
    rng = np.random.default_rng(0)
    x = rng.normal(3, 1, 400)
    columns = {"t": np.resize([0, 1], 400), "g": np.resize(list("abc"), 400), "w": np.exp(x / 2)}
    frame = pd.DataFrame({"x": x, "centred": x - x.mean(), "y": rng.normal(9 + x), **columns})
    return frame.assign(site=np.arange(400) // 20)


@pytest.mark.parametrize(
    ("right", "spec", "options", "named"),
    [
        ("t + x", "t / Intercept", {}, "x"),
        ("t * x", "100 * (Intercept + t) / Intercept = 100", {}, "x"),
        ("t + centred + g", "log(1 + t / Intercept)", {}, "g"),
        ("t + x", "t / Intercept", {"by": "site"}, "x"),
        ("t + centred", "t / Intercept", {"weights": "w", "weights_type": "sampling"}, "centred"),
    ],
)
def test_uncentred_covariates_are_named(trial, right, spec, options, named):
    fit = hadframe.ols(f"y ~ {right}", trial, methods="hc1", **options)
    with pytest.warns(hadframe.InputWarning, match=f"not centred: {named}\\. .*comparison='lift'"):
        fit.contrast(spec)


def test_on_dask(trial):
    fit = hadframe.ols("y ~ t + x", dd.from_pandas(trial, 2))
    with pytest.warns(hadframe.InputWarning, match="not centred: x"):
        fit.contrast("t / Intercept")


@pytest.mark.parametrize(
    ("right", "spec"),
    [
        ("t", "t / Intercept"),
        ("g", "g[T.b] / Intercept"),
        ("t * center(x)", "t / Intercept"),
        ("t + centred", "t / Intercept"),
        ("t + poly(x, 2)", "t / Intercept"),
        ("t + x", "t / (Intercept + 3 * x)"),
        ("t + x", "Intercept / x"),
    ],
)
def test_no_note_otherwise(trial, right, spec):
    fit = hadframe.ols(f"y ~ {right}", trial)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit.contrast(spec)["estimate"].notna().all()
