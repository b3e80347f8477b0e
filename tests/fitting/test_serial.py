"""``serial=`` and ``elapsed()`` with every kind of time and data, and the summaries of trends."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal
from statsmodels.stats.multitest import multipletests
from statsmodels.tsa.stattools import acf

import hadframe
from tests.support import assert_same, fit_quietly, make_frame, quiet

DAYS = pd.date_range("2001-01-01", periods=60, freq="10D")
TIMES = {
    "datetime": DAYS,
    "zoned": DAYS.tz_localize("UTC"),
    "date": DAYS.date,
    "period": DAYS.to_period("D"),
    "duration": DAYS - DAYS[0],
    "categorical": pd.Categorical(DAYS, DAYS[::-1]),
    "cftime": np.array(xr.date_range("0001-01-01", periods=60, freq="10D", calendar="360_day")),
}


@pytest.mark.parametrize("kind", TIMES)
def test_every_kind_of_time_in_any_order(kind):
    frame = make_frame().assign(time=TIMES[kind], days=10 * np.arange(60))
    expected = hadframe.ols("y ~ days + x", frame, serial="days")
    fit = hadframe.ols(
        "y ~ elapsed(time, 'days') + x", frame.sample(frac=1, random_state=0), serial="time"
    )
    assert_same(fit.tidy(), expected.tidy(), ignore=["coefficient"])
    assert_same(pickle.loads(pickle.dumps(fit)).predict(frame[50:]), expected.predict()[50:])
    year = 360 if kind == "cftime" else 365.25
    slope = hadframe.ols("y ~ elapsed(time, 'years') + x", frame).params.iloc[1]
    assert slope == pytest.approx(year * expected.params["days"])


def test_origins_and_months():
    frame = make_frame().assign(k=range(60), month=pd.period_range("2001-01", periods=60, freq="M"))
    frame = frame.assign(day=DAYS, y=frame["y"].where(frame.index > 0))
    for term, plain in (
        ("elapsed(month, 'months')", "k"),
        ("elapsed(month, 'years', origin='2000')", "I(k / 12 + 1)"),
        ("elapsed(day, 'day', '2000-12-31')", "I(10 * k + 1)"),
    ):
        assert_allclose(*(hadframe.ols(f"y ~ {one}", frame).params for one in (term, plain)))


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("time", {}, r"elapsed\(time, 'years'\)"),
        ("elapsed(time)", {}, "needs a unit"),
        ("elapsed(g, 'days')", {}, "pd.to_datetime"),
        ("x", {"serial": "g"}, "ordered Categorical"),
        ("x", {"serial": "tim"}, "Did you mean 'time'"),
        ("x", {"serial": True}, "orders the rows"),
        ("x", {"serial": np.arange(60) % 2}, "2 periods"),
        ("x", {"serial": "time", "cluster": "g"}, "not both"),
        ("x", {"serial": "time", "lags": -1}, "at least 0"),
        ("x", {"serial": "time", "methods": "hc3"}, "are ewc, newey-west"),
        ("x", {"lags": 3}, "needs serial="),
        ("x", {"methods": "ewc"}, "needs serial="),
    ],
)
def test_mistakes_are_named(terms, options, message):
    with pytest.raises(hadframe.HadframeError, match=message):
        hadframe.ols(f"y ~ {terms}", make_frame().assign(time=DAYS), **options)


def test_groups_and_partitions():
    frame = make_frame(240).assign(time=np.resize(DAYS, 240))
    found = hadframe.ols("y ~ x", frame, by="h", serial="time").tidy()
    alone = hadframe.ols("y ~ x", frame[frame["h"] == "v"], serial="time")
    assert_same(found[found["h"] == "v"].drop(columns="h"), alone.tidy())
    labels = [f"step {k}" for k in range(60)]
    frame["step"] = pd.Categorical(np.resize(labels, 240), labels, ordered=True)
    formula, lazy = (
        "y ~ x + elapsed(time, 'years', '2001') | g",
        dd.from_pandas(frame, npartitions=7),
    )
    held = hadframe.ols(formula, frame, serial="time", weights="w")
    for serial in ("time", "step"):
        assert_same(hadframe.ols(formula, lazy, serial=serial, weights="w").tidy(), held.tidy())
    assert held.glance()["n_periods"][0] == 60
    with pytest.raises(hadframe.UnsupportedError, match="origin="):
        hadframe.ols("y ~ elapsed(time, 'years')", lazy)


def make_map(correlation=0.6):
    values = signal.lfilter(
        [1], [1, -correlation], np.random.default_rng(0).normal(size=(4, 5, 60))
    )
    values += np.linspace(0, 3, 20).reshape(4, 5, 1) * np.linspace(0, 1, 60)
    values[0, :2] = values[1, 1, :7] = np.nan
    return xr.Dataset({"temp": (("lat", "lon", "time"), values)}, {"time": DAYS})


TREND = "temp ~ elapsed(time, 'years')"


@pytest.mark.parametrize("chunks", [None, {"lat": 3}])
def test_a_map_equals_its_cells_and_is_adjusted_as_a_whole(chunks):
    data = make_map()
    fit = fit_quietly(TREND, data.chunk(chunks) if chunks else data, dim="time", serial="time")
    result = fit.to_xarray(adjust="bh", family="cells")
    assert bool(result["p_adjusted"].chunks) == bool(chunks)
    assert (result.attrs["serial"], result.attrs["family"]) == ("time", "cells")
    with quiet():
        table = fit.tidy(adjust="bh", family="cells")
        assert_allclose(
            fit.to_xarray(adjust="holm")["p_adjusted"][2].to_numpy().ravel(),
            fit.tidy(adjust="holm").query("lat == 2")["p_adjusted"],
        )
    assert_allclose(result["p_adjusted"].to_numpy().ravel(), table["p_adjusted"])
    for _, rows in table.dropna().groupby(["coefficient", "method"]):
        assert_allclose(rows["p_adjusted"], multipletests(rows["p_value"], method="fdr_bh")[1])
    for lat, lon in ((1, 1), (3, 2)):
        alone = hadframe.ols(
            TREND, data.isel(lat=lat, lon=lon).to_dataframe(), serial="time"
        ).tidy()
        assert_same(table.query("lat == @lat and lon == @lon")[list(alone)], alone)


def test_a_family_needs_an_adjustment():
    with pytest.raises(hadframe.HadframeError, match="Give adjust="):
        hadframe.ols("y ~ x", make_frame()).tidy(family="cells")


def test_the_summary_of_a_map():
    fit = fit_quietly(TREND, make_map(), dim="time")
    text, slopes = (
        " ".join(repr(fit).split()),
        fit.params.xs("elapsed(time, 'years')", level="coefficient"),
    )
    assert "18 fitted cells, with 2 wholly missing" in text
    assert " ".join(f"{one:#.4g}" for one in slopes.quantile([0, 0.05, 0.5, 0.95, 1])) in text
    assert "Statuses: ok 100.0%." in text
    assert "Refit with serial='time'" in " ".join(text.split())
    assert "[ok]" not in text


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_a_series_reports_its_autocorrelation(correlation):
    frame = make_map(correlation).isel(lat=2, lon=2).to_dataframe()
    fit = hadframe.ols(TREND, frame.sample(frac=1, random_state=0))
    expected = acf(fit.augment()["residual"].sort_index())[1]
    assert f"autocorrelation at lag 1 is {expected:.2f}" in repr(fit)
    assert ("serial='time'" in repr(fit)) == bool(correlation)
    assert "autocorrelation" not in repr(hadframe.ols(TREND, frame, serial="time"))


def test_more_lags_than_periods_are_pointed_out():
    with pytest.warns(hadframe.InputWarning, match="shrink towards zero"):
        hadframe.ols("y ~ x", make_frame().assign(time=DAYS), serial="time", lags=60)
