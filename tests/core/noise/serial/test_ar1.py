"""ar1, against nlme and the dense formulas, on every kind of data that it takes."""

from types import SimpleNamespace

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from eofs.examples import example_data_path
from formulaic import model_matrix
from numpy.testing import assert_allclose
from scipy import signal, stats

import hadframe
from hadframe import DataError, UnsupportedError
from hadframe.core.noise.serial.estimators import AR1
from tests.literal_ar1 import LiteralAr1
from tests.support import fit_quietly, peak_bytes, quiet, reference

COLUMNS = ["estimate", "variance", "df", "conf_high"]


def make_series(rho=0.5, n=40, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"t": np.arange(n), "x": rng.normal(size=n), "w": rng.uniform(1, 2, n)})
    noise = signal.lfilter([1], [1, -rho], rng.normal(size=n))
    return frame.assign(y=10 + 0.05 * frame["t"] + noise, season=frame["t"] % 4)


def ar1(frame, formula="y ~ t + x", **options):
    return hadframe.ols(formula, frame, **{"serial": "t", "methods": "ar1", **options})


def literal_of(frame, formula="y ~ t + x"):
    outcome, design = model_matrix(formula, frame)
    return LiteralAr1(design, outcome.iloc[:, 0], frame.loc[design.index, "t"])


@pytest.mark.parametrize("row", list(reference("ar1").itertuples()), ids=lambda row: row.case)
def test_the_fitted_noise_is_that_of_nlme(row):
    fit = ar1(reference(row.dataset), row.formula, serial=row.time)
    assert_allclose(fit.glance()["rho"], row.rho_reml, 1e-8)
    assert_allclose(fit.params[row.coefficient], row.estimate_ols, 1e-10)
    (design,) = fit._analysis.fitted_designs
    variance = design.noise.ar1(design.batches[0].inference.regression).variance
    assert_allclose(np.sqrt(variance), row.sigma_reml, 3e-7)  # nlme's ρ is off by 2e-9 near one


def test_lake_huron():
    trend = ar1(reference("LakeHuron"), "value ~ time", serial="time").tidy().iloc[1]
    assert trend["variance"] == pytest.approx(0.00017804, abs=5e-9)
    assert trend["df"] == pytest.approx(3.64618, abs=5e-6)


def with_gaps(frame):
    return frame.drop([3, 10, 11, 20, 21, 22, 23, 30]).sample(frac=1, random_state=0)


@pytest.mark.parametrize("formula", ["y ~ t + x", "y ~ 1", "y ~ 0 + x", "y ~ t + C(season)"])
@pytest.mark.parametrize("rho", [-0.95, -0.4, 0.0, 0.6, 1.0])
@pytest.mark.parametrize("prepare", [pd.DataFrame, with_gaps])
def test_the_variance_and_the_df_are_the_dense_formulas(prepare, rho, formula):
    frame = prepare(make_series(rho))
    literal = literal_of(frame, formula)
    fit = ar1(frame, formula)
    assert_allclose(fit.glance()["rho"], literal.rho, atol=1e-9)
    assert_allclose(fit.tidy()[COLUMNS], literal.rows(np.eye(literal.p)), 1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_rho_stops_at_its_bound(sign):
    frame = make_series()
    frame["y"] = (10 + np.sin(frame["t"] / 9)) * sign ** frame["t"] + frame["x"] / 1e4
    literal = literal_of(frame, "y ~ t")
    fit = ar1(frame, "y ~ t")
    assert fit.glance()["rho"].item() == pytest.approx(literal.rho) == 0.999 * sign
    assert_allclose(fit.tidy()[COLUMNS], literal.rows(np.eye(2)), 1e-6)


def test_a_missing_outcome_is_a_gap_in_periods_of_any_type():
    frame = make_series()
    expected = ar1(with_gaps(frame)).tidy()[COLUMNS]
    frame["y"] = with_gaps(frame)["y"]
    months = pd.date_range("2001-01-01", periods=40, freq="MS")
    model_dates = xr.date_range("2001", periods=40, freq="YS", calendar="noleap", use_cftime=True)
    mornings = pd.date_range("2020-03-10 09:00", periods=40, tz="Europe/Paris")
    numbers = 5 * frame["t"], 2001 + frame["t"] / 12
    for times in (*numbers, months, months.to_period(), model_dates, mornings):
        assert_allclose(ar1(frame, serial=times).tidy()[COLUMNS], expected, 1e-9)
    closed_up = ar1(frame, serial=frame["y"].notna().cumsum()).tidy()[COLUMNS]
    assert not np.allclose(closed_up, expected, 1e-3)


def test_contrasts_effects_predictions_and_the_covariance():
    frame = with_gaps(make_series())
    fit, literal = ar1(frame), literal_of(frame)
    assert_allclose(fit.contrast("10 * t - x")[COLUMNS], literal.rows([0, 10, -1]), 1e-7)
    assert_allclose(fit.effects("t")[COLUMNS], literal.rows([0, 1, 0]), 1e-7)
    predicted = fit.predict({"t": [0, 45], "x": [1, 0]})[["estimate", "df", "conf_high"]]
    assert_allclose(predicted, literal.rows([[1, 0, 1], [1, 45, 0]])[:, [0, 2, 3]], 1e-7)
    g = literal.influence
    assert_allclose(fit.vcov(), literal.variance * g @ literal.R @ g.T, 1e-7)


def test_a_joint_test_has_the_least_df_of_any_combination():
    frame = make_series(0.3)
    fit, literal = ar1(frame), literal_of(frame)
    assert_allclose(fit.wald("t = 0")["p_value"], fit.pvalues["t"])
    slopes, g = fit.params[1:], literal.influence[1:]
    statistic = slopes @ np.linalg.solve(fit.vcov().iloc[1:, 1:], slopes) / 2
    g = np.linalg.qr(g.T)[0].T
    df = min(literal.df([np.cos(one), np.sin(one)] @ g) for one in np.linspace(0, np.pi, 3000))
    test = fit.wald("t = x = 0")[["statistic", "df_denom", "p_value"]]
    assert_allclose(test, [[statistic, df, stats.f.sf(statistic, 2, df)]], 1e-5)


def test_the_ends_of_a_ratio_are_where_its_test_just_rejects():
    frame = make_series(0.3).eval("late = 1 * (t > 25)")
    fit = ar1(frame, "y ~ C(late)")
    ratio = fit.effects("late", comparison="ratio").iloc[0]
    for end in ratio[["conf_low", "conf_high"]]:
        test = fit.contrast({"Intercept": 1 - end, "C(late)[T.1]": 1})
        assert_allclose(test["p_value"], 0.05, 1e-6)


def test_outcomes_groups_and_grids_equal_each_series_alone():
    frames = [make_series(rho, seed=seed) for seed, rho in enumerate([-0.5, 0.2, 0.9, 0.5])]
    frames[3].loc[[4, 5, 17], "y"] = np.nan
    alone = [ar1(frame, "y ~ t") for frame in frames]
    expected = pd.concat([fit.tidy() for fit in alone])[COLUMNS]
    rho = [fit.glance()["rho"].item() for fit in alone]
    long = pd.concat(frames, keys=range(4), names=["k", None]).reset_index("k")
    wide = long.pivot(index="t", columns="k", values="y").add_prefix("y").reset_index()
    grid = long.set_index(["k", "t"])[["y"]].to_xarray()
    for fit in (
        ar1(long, "y ~ t", by="k"),
        ar1(pl.from_pandas(long), "y ~ t", by="k"),
        ar1(wide, "y0 + y1 + y2 + y3 ~ t"),
        ar1(grid, "y ~ t", dim="t"),
        ar1(grid.chunk(k=3), "y ~ t", dim="t"),
    ):
        assert_allclose(fit.tidy()[COLUMNS], expected, 1e-8)
        assert_allclose(fit.to_xarray()["df"].to_numpy().ravel(), expected["df"], 1e-8)
        assert_allclose(fit.glance()["rho"], rho, 1e-8)
        assert "assume AR(1) noise" in str(fit)


def test_many_outcomes_are_worked_in_runs(monkeypatch):
    frame = make_series().assign(y1=lambda one: one["x"], y2=lambda one: one["w"])
    expected = ar1(frame, "y + y1 + y2 ~ t").tidy()[COLUMNS]
    monkeypatch.setattr("hadframe.core.noise.serial.ar1.fitted._RUN", 20)
    assert_allclose(ar1(frame, "y + y1 + y2 ~ t").tidy()[COLUMNS], expected, 1e-9)


def test_the_sea_temperatures():
    """The next cell misses narrowly, so its p-value is checked against the dense formula."""
    sea = xr.open_dataset(example_data_path("sst_ndjfm_anom.nc"))[["sst"]]
    with quiet():
        fit = ar1(sea, "sst ~ I(time.dt.year)", dim="time", serial="time")
        table = fit.tidy(adjust="bh", family="cells")
    trends = table[table["coefficient"] != "Intercept"].sort_values("p_value")
    assert (trends["p_adjusted"] < 0.05).sum() == 103
    cell = trends.iloc[103]
    series = sea["sst"].sel(latitude=cell["latitude"], longitude=cell["longitude"])
    literal = LiteralAr1(np.vander(np.arange(50), 2), series, np.arange(50))
    ((estimate, variance, df, _),) = literal.rows([1, 0])
    assert_allclose(cell["p_value"], 2 * stats.t.sf(abs(estimate) / np.sqrt(variance), df), 1e-7)
    assert cell["p_value"] > 0.05 * 104 / 450


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_the_outcomes_unit_does_not_matter(scale):
    frame = make_series()
    table = ar1(frame.assign(y=scale * frame["y"])).tidy()[COLUMNS]
    assert_allclose(table / [scale, scale**2, 1, scale], ar1(frame).tidy()[COLUMNS], 1e-8)


def test_rho_is_in_glance_only_when_asked_for_and_known():
    frame = make_series()
    assert "rho" not in ar1(frame, methods=None).glance()
    for exact in (3.0, 0.0, frame["t"]):
        fit = fit_quietly("y ~ t", frame.assign(y=exact), serial="t", methods="ar1")
        assert fit.tidy()["status"].tolist() == ["zero-variance"] * 2
        assert np.isnan(fit.glance()["rho"].item())
    short = fit_quietly("y ~ t", frame[:3], serial="t", methods="ar1")
    assert short.tidy()["status"].tolist() == ["not-identified"] * 2
    assert short.bse.isna().all()


def test_memory_is_linear_in_the_length():
    frame = make_series(n=50_000)
    assert peak_bytes(lambda: ar1(frame, "y ~ t")) < 60 * 8 * len(frame)


SERIES = make_series()
UNEVEN = pd.Timestamp("2020") + pd.to_timedelta(
    (SERIES["t"] * 3600 + 60 * SERIES["w"]).round(), "s"
)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (SERIES, {"weights": "w"}, "take weights. Use methods='ewc'"),
        (SERIES, {"formula": "y ~ t | season"}, "take fixed effects. Use methods='ewc'"),
        (SERIES, {"serial": SERIES["t"] // 2}, "several rows in one period. Use methods='ewc'"),
        (dd.from_pandas(SERIES, 2), {}, "Dask DataFrame. Use methods='ewc'"),
        (SERIES, {"serial": UNEVEN}, "whole steps apart.*methods='ewc'"),
        (SERIES, {"serial": None}, "needs serial="),
        (SERIES, {"serial": None, "cluster": "season"}, "For clusters, use 'hadamard-wilson'"),
    ],
)
def test_what_it_does_not_take_is_refused(data, options, message):
    with pytest.raises(UnsupportedError, match=message):
        ar1(data, **options)


def test_instruments_are_refused():
    with pytest.raises(UnsupportedError, match="use newey-west"):
        hadframe.iv("y ~ [x ~ w]", SERIES, serial="t", methods="ar1")


@pytest.mark.parametrize(
    ("frequency", "form"),
    [("M", "%Y%m"), ("M", "%Y.%m"), ("Q", "%Y%q"), ("Q", "%Y.%q"), ("D", "%Y%m%d")],
)
def test_dates_written_as_numbers_are_not_taken_to_have_gaps(frequency, form):
    codes = pd.to_numeric(pd.period_range("2001-01-01", periods=40, freq=frequency).strftime(form))
    with pytest.raises(DataError, match="dates written as numbers"):
        ar1(SERIES, serial=codes)


def test_simulated_noise_has_the_gaps_that_ar1_counts():
    frame = with_gaps(make_series()).sort_values("t")
    noise = ar1(frame)._analysis.fitted_designs[0].noise.as_simulated_for([AR1])
    drawn = noise.draw(SimpleNamespace(standard_normal=lambda shape: np.eye(shape[1])), 32, 0.8)
    expected = 0.8 ** np.abs(np.subtract.outer(*[frame["t"].to_numpy()] * 2))
    assert_allclose(drawn.T @ drawn, expected)

    rates = ar1(frame).simulate(1.0, methods=["ar1", "classical"], correlation=0.8, n_sim=2, rng=0)
    of_neighbours = ar1(frame).simulate(1.0, methods="classical", correlation=0.8, n_sim=2, rng=0)
    assert not np.allclose(rates["variance_bias"][1::2], of_neighbours["variance_bias"])


@pytest.mark.parametrize("method", ["ar1", "ewc"])
def test_a_design_whose_only_column_is_zero_is_aliased(method):
    fit = fit_quietly("y ~ 0 + x", SERIES.assign(x=0.0), serial="t", methods=method)
    assert fit.tidy()["status"].item() == "aliased"
