"""Time ar1 against ewc on a grid, and measure its memory on one long series.

python -m benchmarks.speed.trends
"""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

import hadframe
from benchmarks.common.timing import peak_bytes, print_header, print_row, seconds


def noise(*shape):
    return signal.lfilter([1], [1, -0.4], np.random.default_rng(0).standard_normal(shape))


def trends(data, method, **options):
    return hadframe.ols("y ~ time", data, serial="time", methods=method, **options).to_xarray()


def series(length):
    return pd.DataFrame({"time": np.arange(length), "y": noise(length)})


if __name__ == "__main__":
    print_header("xarray")
    grid = xr.Dataset({"y": (("time", "lat", "lon"), noise(360, 180, 50).T.copy())})
    grid["time"] = np.arange(1971, 2021)
    own, other = seconds(*(partial(trends, grid, one, dim="time") for one in ("ar1", "ewc")))
    print_row("64,800 cells by 50 years", own, "`ewc`", other)

    long, short = series(1_000_000), series(100_000)
    own, other = seconds(*(partial(trends, long, one) for one in ("ar1", "ewc")))
    print_row("1,000,000 steps", own, "`ewc`", other)
    own, other = (peak_bytes(partial(trends, one, "ar1")) for one in (long, short))
    print_row("the same, memory", own, "a tenth of the steps", other, "B")
