"""What a fit keeps of a Dataset."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hadframe


def make_stations():
    rng = np.random.default_rng(0)
    return xr.Dataset(
        {"y": (("station", "time"), rng.normal(size=(4, 60))), "x": ("time", rng.normal(size=60))},
        {"height": ("station", [1.0, 2, 3, 4]), "hour": ("time", np.arange(60.0)), "level": 2.0},
    )


@pytest.mark.parametrize("chunked", [False, True])
def test_a_result_outlives_its_file(tmp_path, chunked):
    data, path = make_stations(), tmp_path / "stations.nc"
    data.to_netcdf(path, engine="scipy")
    with xr.open_dataset(path, engine="scipy") as opened:
        if chunked:
            opened = opened.assign_coords(height=opened["height"].variable.chunk(2))
        fit = hadframe.ols("y ~ x", opened, dim="time")
    path.unlink()
    expected = hadframe.ols("y ~ x", data, dim="time")
    xr.testing.assert_allclose(fit.to_xarray(), expected.to_xarray())
    xr.testing.assert_allclose(fit.augment(), expected.augment())


def test_a_coordinate_in_other_chunks_leaves_the_results_chunks_consistent():
    data = make_stations().chunk({"station": 1})
    data = data.assign_coords(height=data["height"].variable.chunk(3))
    result = hadframe.ols("y ~ x", data, dim="time").to_xarray()
    assert result.chunks["station"] == (1, 1, 1, 1)
    assert result["height"].to_numpy().tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("ask", [lambda fit: fit.tidy(), lambda fit: fit.to_xarray().compute()])
def test_levels_that_depend_on_a_chunked_cells_gaps_are_refused(ask):
    data = make_stations()
    data["y"][1, :9] = np.nan
    fit = hadframe.ols("y ~ pd.qcut(x, 3)", data.chunk(station=2), dim="time", context={"pd": pd})
    with pytest.raises(hadframe.UnsupportedError, match=r"Call \.load\(\) first"):
        ask(fit)
