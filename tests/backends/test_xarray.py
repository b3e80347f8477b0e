import functools
import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hadframe
from hadframe.fitting import factoring
from tests.support import assert_same, fit_quietly, one_warning, quiet

FORMULA = "temp ~ center(year) + C(season)"


def make_grid():
    rng = np.random.default_rng(0)
    time = pd.date_range("2000-01-01", periods=48, freq="MS")
    coords = {
        "time": time,
        "lat": ("lat", [10.0, 20.0, 30.0], {"units": "degrees_north"}),
        "lon": [0, 90],
        "year": ("time", time.year),
        "season": ("time", np.resize(["DJF", "MAM", "JJA", "SON"], 48)),
        "area": (("lat", "lon"), rng.uniform(size=(3, 2))),
    }
    data = {
        name: (("time", "lat", "lon"), rng.uniform(1, 3, (48, 3, 2)))
        for name in ("temp", "rain", "trust")
    }
    data["wind"] = (("lat", "time"), rng.normal(size=(3, 48)))
    data["days"] = ("time", time.days_in_month)
    grid = xr.Dataset(data, coords)
    grid["temp"][:5, 0, :] = grid["temp"][7, 1, 1] = grid["rain"][9, 2, 0] = np.nan
    return grid


def fit_each_cell(grid, formula, **options):
    fits = {}
    for lat in grid["lat"].to_numpy():
        for lon in grid["lon"].to_numpy():
            frame = grid.sel(lat=lat, lon=lon).to_dataframe()
            fits[lat, lon] = fit_quietly(formula, frame, **options)
    return fits


def ask_each(fits, call):
    tables = {cell: call(fit) for cell, fit in fits.items()}
    return pd.concat(tables, names=["lat", "lon"]).reset_index([0, 1])


def each_cell(grid, formula, call, **options):
    return ask_each(fit_each_cell(grid, formula, **options), call)


CALLS = [
    lambda f: f.tidy(),
    lambda f: f.glance(),
    lambda f: f.contrast("2 * center(year)"),
    lambda f: f.anova(),
]


@functools.cache
def answers_of_pandas(formula, weights):
    fits = fit_each_cell(make_grid(), formula, weights=weights)
    return [ask_each(fits, call) for call in CALLS]


CASES = [
    (FORMULA, None),
    (FORMULA, "days"),
    (FORMULA, "trust"),
    ("temp + log(rain) ~ center(year)", None),
    ("scale(temp) ~ center(year) + log(rain - 0.9)", None),
    ("I(temp > 2) ~ center(year) | season", None),
    ("temp ~ center(year) + scale(rain) + wind", None),
]


@pytest.mark.parametrize(("formula", "weights"), CASES)
@pytest.mark.parametrize("chunks", [None, {"lat": 2, "lon": 1}, {"time": 12}], ids=str)
def test_each_cell_equals_its_pandas_fit(formula, weights, chunks):
    grid = make_grid()
    with quiet():
        fit = (grid.chunk(chunks) if chunks else grid).hadamard.ols(
            formula, dim="time", weights=weights
        )
        for call, expected in zip(CALLS, answers_of_pandas(formula, weights), strict=True):
            assert_same(call(fit), expected)
        xr.testing.assert_allclose(
            fit.to_xarray().compute(),
            grid.hadamard.ols(formula, dim="time", weights=weights).to_xarray(),
        )


def test_the_dataset_keeps_the_coordinates_and_survives_netcdf(tmp_path):
    grid = make_grid()
    dataset = grid.hadamard.ols(FORMULA, dim="time").to_xarray()
    assert dataset["std_error"].dims == ("lat", "lon", "coefficient", "method")
    for name in ("lat", "area"):
        xr.testing.assert_identical(dataset[name], grid[name])
    dataset.to_netcdf(tmp_path / "fit.nc", engine="scipy")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "fit.nc", engine="scipy"), dataset)


def test_the_design_is_factored_once_for_each_pattern(monkeypatch):
    calls, factor = [], factoring.factor_design
    monkeypatch.setattr(
        factoring, "factor_design", lambda *a, **k: calls.append(1) or factor(*a, **k)
    )
    make_grid().hadamard.ols(FORMULA, dim="time")
    assert len(calls) == 3


@pytest.mark.parametrize("formula", [FORMULA, "temp ~ rain"])
def test_land_and_short_cells_are_no_data_and_only_the_short_ones_warn(formula):
    grid = make_grid()
    grid["temp"][:, 2, :] = grid["temp"][2:, 1, 0] = np.nan
    with one_warning("no-data", "1 of 6 cells (lat = 20.0 and lon = 0)"):
        fit = grid.hadamard.ols(formula, dim="time")
    assert "3 fitted cells, with 2 wholly missing and 1 that could not be fitted" in str(fit)
    check = " ".join(str(grid.hadamard.check(formula, dim="time")).split())
    assert "Too few rows in 1 of 6 cells (lat = 20.0 and lon = 0)." in check
    assert "Wholly missing: 2 cells." in check
    with one_warning("no-data", "1 of 6 cells"):
        grid.chunk(lat=1).hadamard.ols(formula, dim="time").tidy()
    assert fit.to_xarray()["estimate"].isnull().all("coefficient").to_numpy().tolist() == [
        [False, False],
        [True, False],
        [True, True],
    ]
    assert fit.glance()["nobs"].tolist() == [43, 43, 2, 47, 0, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("chunks", [None, {"lat": 1}])
@pytest.mark.parametrize("formula", ["temp ~ year", "temp ~ rain", "temp + rain ~ trust"])
def test_land_is_counted_and_never_warned_of(formula, chunks):
    grid = make_grid()
    grid["temp"][:, 2, :] = np.nan
    fit = (grid.chunk(chunks) if chunks else grid).hadamard.ols(formula, dim="time")
    assert set(fit.tidy("hc3")["status"]) == {"ok", "no-data"}
    fit.to_xarray("hc2").compute()
    fit.anova()
    if not chunks:
        assert "with 2 wholly missing\n" in str(fit)
        assert "no-data" not in str(fit)


def test_a_wholly_missing_group_of_a_frame_still_warns():
    grid = make_grid()
    grid["temp"][:, 2, :] = np.nan
    with one_warning("no-data", "2 of 6 groups"):
        hadframe.ols("temp ~ year", grid.to_dataframe().reset_index(), by=["lat", "lon"])


def test_several_dimensions_hold_the_observations():
    grid = make_grid()
    table = grid.hadamard.ols("temp ~ year + lat", dim=["time", "lat"]).tidy()
    expected = grid.sel(lon=90).to_dataframe().hadamard.ols("temp ~ year + lat").tidy()
    assert_same(table.query("lon == 90").drop(columns="lon"), expected)


def test_a_data_array_its_dates_and_a_series_alone():
    grid = make_grid()
    expected = grid.hadamard.ols("temp ~ year", dim="time").tidy()
    for term in ("year", "time.year", "I(time.dt.year)"):
        assert_same(
            grid["temp"].hadamard.ols(f"temp ~ {term}", dim="time").tidy(),
            expected,
            ignore=["coefficient"],
        )
    assert_same(
        grid["temp"][:, 0, 0].hadamard.ols("temp ~ year").tidy(),
        expected[:8].drop(columns=["lat", "lon"]),
    )


def test_outside_arrays_are_matched_by_label():
    grid = make_grid()
    gust = grid["wind"][::-1, ::-1]  # noqa: F841
    found = grid.hadamard.ols("temp ~ gust", dim="time", weights=grid["days"][::-1]).tidy()
    assert_same(
        found,
        grid.hadamard.ols("temp ~ wind", dim="time", weights="days").tidy(),
        ignore=["coefficient"],
    )


def test_dimensions_without_coordinates_or_with_our_names():
    array = xr.DataArray(
        np.random.default_rng(0).normal(size=(2, 20)), dims=("method", "t"), name="y"
    )
    dataset = array.hadamard.ols("y ~ t", dim="t").to_xarray()
    assert dataset["df"].dims == ("method_", "coefficient", "method")
    assert_allclose(dataset["estimate"][:, 1], np.polyfit(range(20), array.T, 1)[0])


def test_rows_predictions_and_the_check():
    grid = make_grid()
    fit = grid.hadamard.ols(FORMULA, dim="time")
    rows = fit.augment()
    xr.testing.assert_allclose(
        (rows["fitted"] + rows["residual"]).transpose(*grid["temp"].dims), grid["temp"]
    )
    new = pd.DataFrame({"year": [2010], "season": ["JJA"]})
    assert_same(fit.predict(new), each_cell(grid, FORMULA, lambda f: f.predict(new)))
    assert_same(fit.bias(grid["days"]), each_cell(grid, FORMULA, lambda f: f.bias("days")))
    assert_same(
        grid.hadamard.check(FORMULA, dim="time").tidy(),
        each_cell(grid, FORMULA, lambda f: f.check.tidy()),
    )
    assert grid.hadamard.check("~ year", dim="time").certified is True
    assert_same(pickle.loads(pickle.dumps(fit)).glance(), fit.glance())


def test_a_lazy_fit_computes_nothing_until_asked_and_then_only_what_is_needed():
    grid, read = make_grid(), []

    def reading(block):
        read.append(block.shape)
        return block

    chunked = grid["temp"].chunk({"lat": 1}).data.map_blocks(reading, meta=np.empty((0, 0, 0)))
    fit = grid.assign(temp=(grid["temp"].dims, chunked)).hadamard.ols(FORMULA, dim="time")
    dataset = fit.to_xarray(["hc3", "hadamard-t"], alpha=0.1)
    repr(fit), fit._repr_html_(), repr(fit.check)
    assert dask.is_dask_collection(dataset["status"])
    assert not read
    expected = grid.hadamard.ols(FORMULA, dim="time").to_xarray(["hc3", "hadamard-t"], alpha=0.1)
    xr.testing.assert_allclose(dataset.isel(lat=[1]).compute(), expected.isel(lat=[1]))
    assert read == [(48, 1, 2)]
    assert dict(dataset.dtypes) == dict(expected.dtypes)


@pytest.mark.parametrize(
    ("formula", "change", "options", "message"),
    [
        (FORMULA, None, {}, "dim='time'"),
        (FORMULA, None, {"dim": "Time"}, "Did you mean 'time'"),
        (FORMULA, None, {"dim": "time", "by": "lat"}, "by is for DataFrames"),
        (FORMULA, None, {"dim": "time", "missing": "raise"}, "temp is missing"),
        ("temp ~ yaer", None, {"dim": "time"}, "Did you mean 'year'"),
        ("area ~ year", None, {"dim": "time"}, "does not run along 'time'"),
        ("temp ~ time", None, {"dim": "time"}, "date"),
        ("temp ~ year", lambda grid: grid.fillna(np.inf), {"dim": "time"}, "infinite"),
        ("temp ~ year", lambda grid: grid["temp"].rename(None), {"dim": "time"}, "needs a name"),
        ("temp ~ C(rain > 2)", lambda grid: grid.chunk(), {"dim": "time"}, "varies by cell"),
    ],
)
def test_an_error_names_the_cause(formula, change, options, message):
    with pytest.raises(hadframe.HadframeError, match=message):
        hadframe.ols(formula, change(make_grid()) if change else make_grid(), **options)
