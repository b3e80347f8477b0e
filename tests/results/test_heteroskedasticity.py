"""The tests of equal noise, against the n×n formula and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import het_breuschpagan

import hadframe
from hadframe.design import layout
from tests.support import fit_quietly


def noisy(n=240, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "other"])
    frame["firm"] = rng.permutation(np.arange(n) % 40)
    frame["kind"] = rng.choice(list("abc"), n)
    frame["w"] = rng.uniform(0.5, 2, n)
    frame["y"] = frame["x"] + np.exp(frame["z"] / 4) * rng.standard_t(6, n)
    frame["y2"] = rng.uniform(size=n)
    return frame


def literal(frame, design, tested, weights=None):
    """Return the adjusted statistic, its df, and statsmodels' Koenker statistic and p-value."""
    root = np.sqrt(frame[weights].to_numpy()) if weights else np.ones(len(frame))
    x = model_matrix(design, frame).to_numpy(float) * root[:, None]
    with_constant = model_matrix(tested, frame).to_numpy(float)
    residual_maker = np.eye(len(x)) - x @ np.linalg.pinv(x, 1e-10)
    e = residual_maker @ (frame["y"].to_numpy() * root)
    q = np.diag(residual_maker)
    t = residual_maker**2
    z = with_constant[:, 1:] - q @ with_constant[:, 1:] / q.sum()
    pooled = e @ e / q.sum()
    s = z.T @ e**2 / pooled
    kurtosis = max((np.sum(e**4) / pooled**2 - 3 * np.sum(q**2)) / np.sum(q**4), -2)
    variance = 2 * z.T @ t @ z + kurtosis * (t @ z).T @ (t @ z)
    return s @ np.linalg.solve(variance, s), z.shape[1], *het_breuschpagan(e, with_constant)[:2]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("predictors", "design", "formula", "tested"),
    [
        ("x + z + kind", "x + z + kind", None, "x + z + kind"),
        ("0 + x + z", "0 + x + z", None, "x + z"),
        ("x + C(firm)", "x + C(firm)", None, "x + C(firm)"),
        ("C(firm) * x", "C(firm) * x", "z", "z"),
        ("x + z | firm", "x + z + C(firm)", None, "x + z"),
        ("x | firm + kind", "x + C(firm) + kind", "~ other * kind", "other * kind"),
        ("x | kind[z]", "x + kind * z", "0 + kind + I(z**2)", "kind + I(z**2)"),
        ("x", "x", "z + I(2 * z + 1) + I(0 * x)", "z"),
    ],
)
def test_the_formulas(predictors, design, formula, tested, weights, sparse, monkeypatch):
    if sparse:
        monkeypatch.setattr(layout, "_FEWEST_SPARSE", (0, 0))
    frame = noisy()
    frame.loc[7, ["y", "other"]] = np.nan
    fit = fit_quietly(f"y ~ {predictors}", frame, weights=weights, methods="hc1")
    table = fit.heteroskedasticity(formula)
    adjusted, df, koenker, koenker_p = literal(frame.dropna(), design, tested, weights)
    assert list(table) == ["method", "statistic", "df", "p_value"]
    assert list(table["method"]) == ["adjusted", "koenker"]
    assert list(table["df"]) == [df, df]
    assert_allclose(table["statistic"], [adjusted, koenker], rtol=1e-8)
    assert_allclose(table["p_value"], [stats.chi2.sf(adjusted, df), koenker_p], rtol=1e-7)


def test_a_row_of_leverage_one_adds_nothing_to_the_adjusted_test():
    frame = noisy().assign(alone=np.arange(240) == 0)
    table = fit_quietly("y ~ x + alone", frame).heteroskedasticity()
    without = hadframe.ols("y ~ x", frame[1:]).heteroskedasticity()
    pd.testing.assert_series_equal(table.loc[0], without.loc[0])


def test_what_cannot_be_tested_is_missing():
    frame = noisy().eval("exact = 2 * x")
    assert fit_quietly("exact ~ x", frame).heteroskedasticity()["p_value"].isna().all()
    # The two squared residuals of a pair are equal, whichever row was treated.
    pairs = frame.assign(pair=np.arange(240) // 2, treated=np.arange(240) % 2)
    adjusted = fit_quietly("y ~ treated | pair", pairs).heteroskedasticity().loc[0]
    assert adjusted["df"] == 0
    assert np.isnan(adjusted["p_value"])


@pytest.mark.parametrize("formula", [None, "other + center(z)"])
def test_groups_and_outcomes_are_as_if_fitted_alone(formula):
    frame = noisy()
    frame.loc[0, "kind"] = "tiny"
    table = fit_quietly("y + y2 ~ x + z", frame, by="kind").heteroskedasticity(formula)
    assert table.loc[table["kind"] == "tiny", "p_value"].isna().all()
    for (kind, outcome), rows in table[table["kind"] != "tiny"].groupby(["kind", "outcome"]):
        alone = hadframe.ols(f"{outcome} ~ x + z", frame[frame["kind"] == kind])
        assert_allclose(rows["p_value"], alone.heteroskedasticity(formula)["p_value"])


@pytest.mark.parametrize("predictors", ["x + z", "0 + x + z"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_many_small_groups_of_unequal_size(predictors, weights):
    frame = noisy(600).assign(part=np.random.default_rng(1).integers(0, 20, 600))
    fit = fit_quietly(f"y ~ {predictors}", frame, by="part", weights=weights)
    assert fit._analysis.batched_designs
    for part, rows in fit.heteroskedasticity().groupby("part"):
        adjusted, df, koenker, _ = literal(
            frame[frame["part"] == part], predictors, "x + z", weights
        )
        assert_allclose(rows["statistic"], [adjusted, koenker], rtol=1e-8)
        assert list(rows["df"]) == [df, df]


@pytest.mark.parametrize("absorbed", [False, True])
def test_a_wide_design(absorbed):
    frame = noisy().join(
        pd.DataFrame(np.random.default_rng(1).normal(size=(240, 70))).add_prefix("v")
    )
    wide = " + ".join(frame.filter(like="v"))
    fit = fit_quietly(f"y ~ {wide} {'|' if absorbed else '+'} C(firm)", frame, weights="w")
    adjusted, _, koenker, _ = literal(frame, f"{wide} + C(firm)", wide, "w")
    assert_allclose(fit.heteroskedasticity(wide)["statistic"], [adjusted, koenker], rtol=1e-8)


def test_polars_and_values_from_the_scope():
    frame = noisy()
    fit = hadframe.ols("y ~ x", frame)
    expected = fit.heteroskedasticity("other")
    outside = frame["other"].to_numpy()  # noqa: F841
    pd.testing.assert_frame_equal(fit.heteroskedasticity("outside"), expected)
    foreign = pytest.importorskip("polars").DataFrame(frame.to_dict("list"))
    found = hadframe.ols("y ~ x", foreign).heteroskedasticity("other + outside")
    pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(hadframe.UnsupportedError, match="has not kept other"):
        hadframe.ols("y ~ x", foreign.lazy()).heteroskedasticity("other")


def test_a_grid_is_tested_against_its_predictors():
    frame = noisy()
    data = frame.rename_axis("row").to_xarray()
    data["v"] = (("point", "row"), frame[["y", "y2"]].to_numpy().T)
    fit = hadframe.ols("v ~ x + z", data, dim="row")
    expected = hadframe.ols("y + y2 ~ x + z", frame).heteroskedasticity()
    assert_allclose(fit.heteroskedasticity()["p_value"], expected["p_value"])
    with pytest.raises(hadframe.UnsupportedError, match="needs a frame in memory"):
        fit.heteroskedasticity("z")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("gappy", "no value in row 0, which the fit uses"),
        ("I(0 * x)", "nothing to test"),
        ("1", "nothing to test"),
        ("y2 ~ x", "no outcome and no bar"),
        ("x | firm", "no outcome and no bar"),
        ("x + np.abs(y)", "uses the outcome"),
        ("othre", "Did you mean 'other'"),
        (["x"], "must be text"),
    ],
)
def test_bad_formulas(formula, message):
    frame = noisy().assign(gappy=lambda rows: rows["z"].shift(1))
    with pytest.raises(hadframe.HadframeError, match=message):
        hadframe.ols("y ~ x", frame).heteroskedasticity(formula)


@pytest.mark.parametrize("keyword", ["cluster", "serial"])
def test_dependent_rows_are_refused(keyword):
    with pytest.raises(hadframe.UnsupportedError, match=f"independent rows.*{keyword}="):
        fit_quietly("y ~ x", noisy(), **{keyword: "firm"}).heteroskedasticity()


def test_partitions_are_refused():
    partitioned = pytest.importorskip("dask.dataframe").from_pandas(noisy(), npartitions=2)
    with pytest.raises(hadframe.UnsupportedError, match="needs all rows in memory"):
        hadframe.ols("y ~ x", partitioned).heteroskedasticity()
