"""The Dataset of results, and its way through a file."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hadframe
from tests.support import make_frame


@pytest.mark.parametrize(
    "times",
    [
        ["2020-01-01 00:00:00.001", "2021-06-01 12:00:00.250"],
        ["2020-01-01 00:00:00.000001", "2020-02-01 12:00:00.250007"],
        ["1930-01-01 00:00:01", "2020-01-01 00:00:00"],
        ["2020-01-01", "2021-01-01"],
    ],
)
def test_times_as_keys_survive_the_scipy_engine(tmp_path, times):
    frame = make_frame().assign(when=pd.to_datetime(times * 30))
    result = hadframe.ols("y ~ x", frame, by="when").to_xarray()
    result.to_netcdf(tmp_path / "fit.nc", engine="scipy")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "fit.nc", engine="scipy"), result)


def test_methods_may_be_an_array():
    result = hadframe.ols("y ~ x", make_frame()).to_xarray(np.array(["hc2", "hc3"]))
    assert result["method"].to_numpy().tolist() == ["hc2", "hc3"]


def test_the_estimator_coordinate_names_each_method():
    dataset = hadframe.ols("y ~ x", make_frame()).to_xarray()
    assert dataset["estimator"].dims == ("method",)
    assert dataset["estimator"].values.tolist() == dataset["method"].values.tolist()
