"""The names that statsmodels uses, and the measures of fit behind them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hadframe
from hadframe.design import layout
from tests.support import fit_quietly, make_panel

FRAME = make_panel([30] * 20).rename(index=lambda row: f"r{row:03}")
FRAME.loc[["r003", "r040"], "x"] = np.nan


@pytest.mark.parametrize("terms", ["x + C(g)", "0 + x", "0 + g + x"])
@pytest.mark.parametrize("weighted", [False, True])
def test_they_equal_those_of_statsmodels(terms, weighted):
    weights = FRAME["w"] if weighted else None
    theirs = smf.wls(f"y ~ {terms}", FRAME, weights=FRAME["w"] if weighted else 1.0)
    theirs = theirs.fit(cov_type="HC3")
    fit = hadframe.ols(f"y ~ {terms}", FRAME, weights=weights, methods="hc3")
    assert (fit.nobs, fit.df_resid) == (theirs.nobs, theirs.df_resid)
    assert_allclose([fit.rsquared, fit.rsquared_adj], [theirs.rsquared, theirs.rsquared_adj])
    for name in ("resid", "fittedvalues"):
        pd.testing.assert_series_equal(getattr(fit, name), getattr(theirs, name), check_names=False)
    assert_allclose(fit.cov_params().loc["x", "x"], theirs.cov_params().loc["x", "x"])
    facts = fit.glance().iloc[0]
    assert_allclose(facts["rmse"], np.sqrt(theirs.ssr / theirs.nobs))
    assert_allclose(facts["r_squared_adjusted"], theirs.rsquared_adj)
    assert np.isnan(facts["r_squared_within"])


@pytest.mark.parametrize("route", ["built", "sparse", "dask"])
@pytest.mark.parametrize(
    ("absorbed", "dummies"),
    [("firm", "C(firm)"), ("firm + g", "C(firm) + g"), ("firm[age] + h", "C(firm) * age + h")],
)
def test_within_r_squared(absorbed, dummies, route, monkeypatch):
    if route == "sparse":
        monkeypatch.setattr(layout, "_FEWEST_SPARSE", (1, 0))
    frame = FRAME.dropna()
    data = dd.from_pandas(frame, npartitions=3) if route == "dask" else frame
    fit = fit_quietly(f"y ~ x + z + I(x + z) + I(2 * firm) | {absorbed}", data, weights="w")
    full, bare = (
        smf.wls(f"y ~ {slopes}{dummies}", frame, weights=frame["w"]).fit()
        for slopes in ("x + z + ", "")
    )
    assert_allclose(fit.glance()["r_squared_within"], 1 - full.ssr / bare.ssr)
    assert_allclose(fit.rsquared_adj, full.rsquared_adj)
    assert_allclose(fit.resid.compute() if route == "dask" else fit.resid, full.resid, atol=1e-9)


def test_with_groups_outcomes_and_grids():
    alone = hadframe.ols("z ~ x", FRAME.query("firm == 4"))
    fit = fit_quietly("y + z ~ x", FRAME, by="firm")
    assert fit.nobs[4, "z"] == alone.nobs
    assert_allclose(fit.rsquared_adj[4, "z"], alone.rsquared_adj)
    assert_allclose(fit.resid["z"][alone.resid.index], alone.resid)
    grid = FRAME.set_index(["firm", FRAME.groupby("firm").cumcount().rename("t")]).to_xarray()
    fit = fit_quietly("z ~ x", grid, dim="t")
    assert_allclose(fit.rsquared[4], alone.rsquared)
    assert_allclose(fit.fittedvalues.sel(firm=4).dropna("t"), alone.fittedvalues)


def test_a_key_keeps_its_name_beside_a_newer_column():
    frame = FRAME.rename(columns={"g": "rmse", "h": "estimator"})
    fit = hadframe.ols("y ~ x", frame, by=["rmse", "estimator"])
    assert fit.glance()["rmse"][0] == "a"
    assert fit.glance()["rmse_"][0] > 0
    assert fit.to_xarray()["estimator"].values.tolist() == ["u", "v"]
    assert tuple(fit.to_xarray()["estimator_"].values) == fit.methods
