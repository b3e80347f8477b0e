"""The absorbed effects give back the fitted values, and equal the coefficients of dummies."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe
from hadframe.design import layout
from tests.support import fit_quietly, iv_quietly, quiet


@pytest.fixture(params=["dense", "sparse"])
def _path(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(layout, "_FEWEST_SPARSE", (0, 0))


def panel(n=400, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x", "z", "y", "y2"])
    frame["firm"] = rng.integers(0, 20, n)
    frame["year"] = rng.integers(2001, 2007, n)
    frame["kind"] = rng.choice(list("abc"), n)
    frame["state"] = frame["firm"] // 5
    frame["size"] = np.sqrt(frame["firm"])
    frame["w"] = rng.uniform(0.2, 5, n)
    frame["y"] += frame["x"] + frame["size"] + frame["year"] / 10
    frame.loc[[3, 17], "x"] = np.nan
    return frame


def effects_of(fit):
    with quiet():
        return fit.fixed_effects()


def summed(table, frame):
    """Add up each row's effects, as a user would from the table alone."""
    total = np.zeros(len(frame))
    for name, rows in table.groupby("factor"):
        factor, _, slope = name.rstrip("]").partition("[")
        keys = factor.split(":")
        levels = frame[factor] if len(keys) == 1 else frame[keys].itertuples(index=False)
        estimate = dict(zip(rows["level"], rows["estimate"].fillna(0), strict=True))
        total += np.array([estimate[level] for level in levels]) * frame.get(slope, 1)
    return total


def assert_gives_fitted_values(fit, frame):
    used = frame.loc[fit.fittedvalues.index]
    slopes = fit.params.fillna(0)
    total = used[slopes.index] @ slopes + summed(effects_of(fit), used)
    assert_allclose(total, fit.fittedvalues, rtol=1e-8)


@pytest.mark.usefixtures("_path")
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    "absorbed",
    [
        "firm",
        "year + firm",
        "firm + year + kind",
        "kind:year + firm",
        "firm + state",
        "state + year + firm",
        "firm + year + state:year",
        "firm[year]",
        "kind + firm[year, w]",
        "firm[year] + year",
        "firm + firm[year] + kind[w]",
    ],
)
def test_the_effects_give_back_the_fitted_values(absorbed, weights):
    frame = panel()
    fit = fit_quietly(f"y ~ x + size + z | {absorbed}", frame, weights=weights, methods="hc1")
    assert np.isnan(fit.params["size"])
    assert_gives_fitted_values(fit, frame)


@pytest.mark.usefixtures("_path")
@pytest.mark.parametrize(
    "predictors", ["x", "x * C(kind)", "poly(z, 2):C(kind, Sum) + center(x)", "2:x + x:z"]
)
@pytest.mark.parametrize("factors", [["firm"], ["year", "firm"], ["firm", "year", "band"]])
def test_the_effects_are_the_coefficients_of_dummies(predictors, factors):
    frame = panel().assign(band=np.arange(400) % 4)
    table = hadframe.ols(f"y ~ {predictors} | {'+'.join(factors)}", frame, weights="w")
    table = table.fixed_effects()
    dummies = " + ".join(f"C({name})" for name in factors)
    expected = hadframe.ols(f"y ~ 0 + {dummies} + {predictors}", frame, weights="w").params
    assert list(table) == ["factor", "level", "estimate", "nobs", "connected_set"]
    assert list(table["factor"].unique()) == factors
    for row in table.itertuples():
        name = f"C({row.factor})[{'' if row.factor == factors[0] else 'T.'}{row.level}]"
        assert row.estimate == pytest.approx(expected.get(name, 0.0), rel=1e-8, abs=1e-9)
        assert row.nobs == (frame.dropna()[row.factor] == row.level).sum()


@pytest.mark.usefixtures("_path")
def test_slopes_before_the_bar_are_taken_out():
    frame = panel()
    table = hadframe.ols("y ~ C(firm):x | kind", frame).fixed_effects()
    expected = hadframe.ols("y ~ 0 + kind + C(firm):x", frame).params
    assert_allclose(table["estimate"], expected[:3])


def test_slopes_are_on_the_given_scale_and_missing_for_a_single_row():
    frame = panel().dropna()
    frame.loc[0, "firm"] = 99
    table = fit_quietly("y ~ x | firm[year]", frame).fixed_effects()
    slopes = table[table["factor"] == "firm[year]"]["estimate"].to_numpy()
    expected = hadframe.ols("y ~ 0 + C(firm) + x + C(firm):year", frame[1:]).params
    assert_allclose(table["estimate"][:20], expected[:20], rtol=1e-7)
    assert_allclose(slopes[:20], expected[21:], rtol=1e-7)
    assert np.isnan(slopes[20])


def test_an_interaction_written_first_holds_the_constant():
    table = hadframe.ols("y ~ x | kind:year + firm", panel()).fixed_effects()
    assert table.loc[0, "level"] == ("a", 2001)
    assert table.loc[table["estimate"] == 0, ["factor", "level"]].to_numpy().tolist() == [
        ["firm", 0]
    ]


@pytest.mark.usefixtures("_path")
@pytest.mark.parametrize("third", ["", "+ kind"])
def test_disconnected_sets_are_reported_and_each_has_a_zero(third):
    frame = panel()
    frame.loc[frame["firm"] < 6, "year"] -= 100
    with pytest.warns(hadframe.InputWarning, match=r"firm \(2\), year \(2\).*cannot be compared"):
        table = hadframe.ols(f"y ~ x | firm + year {third}", frame).fixed_effects()
    firms, years = (table[table["factor"] == name] for name in ("firm", "year"))
    assert list(firms["connected_set"]) == [1] * 6 + [0] * 14
    assert list(years["connected_set"]) == [1] * 6 + [0] * 6
    assert list(years.loc[years["estimate"] == 0, "level"]) == [1901, 2001]


def test_a_factor_that_an_earlier_one_is_nested_in_is_all_zero():
    table = effects_of(hadframe.ols("y ~ x | firm + year + state", panel()))
    without = hadframe.ols("y ~ x | firm + year", panel()).fixed_effects()
    assert_allclose(table["estimate"], [*without["estimate"], 0, 0, 0, 0], atol=1e-9)


@pytest.mark.usefixtures("_path")
@pytest.mark.parametrize("absorbed", ["firm[year] + year", "year + born + age"])
def test_a_further_redundancy_is_pointed_out(absorbed):
    frame = panel().assign(born=lambda rows: rows["firm"] % 5).eval("age = year - born")
    fit = fit_quietly(f"y ~ x | {absorbed}", frame)
    with pytest.warns(hadframe.InputWarning, match="leave 1 combination of"):
        fit.fixed_effects()


def test_groups_and_outcomes_are_as_if_fitted_alone():
    frame = panel()
    frame.loc[5, "y2"] = np.nan
    frame.loc[0, "state"] = 9
    table = fit_quietly("y + y2 ~ x | firm + kind", frame, by="state").fixed_effects()
    assert list(table["state"].unique()) == [0, 1, 2, 3]
    for (state, outcome), rows in table.groupby(["state", "outcome"]):
        alone = fit_quietly(f"{outcome} ~ x | firm + kind", frame[frame["state"] == state])
        pd.testing.assert_frame_equal(
            rows.iloc[:, 2:].reset_index(drop=True), alone.fixed_effects()
        )


def test_lags_clusters_and_pickles():
    frame = panel().dropna()
    fit = fit_quietly("y ~ x.shift(1) | firm + year", frame, cluster="state")
    plain = fit_quietly("y ~ last | firm + year", frame.assign(last=frame["x"].shift(1)))
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(fit)).fixed_effects(), plain.fixed_effects()
    )


@pytest.mark.usefixtures("_path")
def test_instruments():
    frame = panel().eval("d = z + y2")
    assert_gives_fitted_values(iv_quietly("y ~ x | firm + year | d ~ z", frame, weights="w"), frame)


def test_a_grid():
    frame = panel().dropna()
    data = frame.rename_axis("row").to_xarray()
    data["v"] = (("point", "row"), frame[["y", "y2"]].to_numpy().T)
    table = hadframe.ols("v ~ x | firm + year", data, dim="row").fixed_effects()
    expected = hadframe.ols("y + y2 ~ x | firm + year", frame).fixed_effects()
    assert_allclose(table["estimate"], expected["estimate"])


def test_refusals():
    with pytest.raises(hadframe.UnsupportedError, match="has no fixed effects"):
        hadframe.ols("y ~ x + C(firm)", panel()).fixed_effects()
    partitioned = pytest.importorskip("dask.dataframe").from_pandas(panel(), npartitions=2)
    with pytest.raises(hadframe.UnsupportedError, match=r"fixed_effects\(\) needs all rows"):
        hadframe.ols("y ~ x | kind", partitioned).fixed_effects()
