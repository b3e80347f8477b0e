"""Time hadamard-welch beside hadamard-max, which has the same variance.

python -m benchmarks.speed.welch
"""

import warnings
from unittest import mock

import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

import hadframe
from benchmarks.common.timing import normal_frame, print_header, print_row, seconds
from hadframe.dask.passes import Passes

METHODS = ("hadamard-welch", "hadamard-max")


def compare(case, formula, data, member="tidy", arguments=(), **options):
    def call(method):
        fit = hadframe.ols(formula, data, methods=method, progress=False, **options)
        return getattr(fit, member)(*arguments)

    welch, other = seconds(*(lambda method=method: call(method) for method in METHODS), budget=4)
    print_row(case, welch, "`hadamard-max`", other)


def passes(formula, frame, method):
    with mock.patch.object(Passes, "run", autospec=True, side_effect=Passes.run) as counted:
        hadframe.ols(formula, dd.from_pandas(frame, npartitions=4), methods=method, progress=False)
    return counted.call_count


def main():
    rng = np.random.default_rng(0)
    print_header("xarray")
    compare("1,000,000 × 20", *normal_frame(1_000_000, 20))
    formula, frame = normal_frame(1_000_000, 10)
    for count in (10_000, 250_000):
        firms = rng.integers(0, count, len(frame))
        compare(f"1,000,000 × 10, {count:,} clusters", formula, frame, cluster=firms)

    formula, frame = normal_frame(500, 5)
    outcomes = pd.DataFrame(rng.standard_normal((500, 1000))).add_prefix("y")
    many = " + ".join(outcomes) + formula.removeprefix("y")
    compare("1,000 outcomes, 500 × 5", many, frame.join(outcomes))
    compare("the same, 50 clusters", many, frame.join(outcomes), cluster=np.arange(500) % 50)
    grid = xr.Dataset({name: ("time", rng.standard_normal(480)) for name in "abc"})
    grid["y"] = ("time", "lat", "lon"), rng.standard_normal((480, 180, 360))
    compare("180 × 360 grid, 480 times", "y ~ a + b + c", grid, "to_xarray", dim="time")

    formula, frame = normal_frame(200_000, 3)
    frame["firm"] = rng.integers(0, 20_000, len(frame))
    frame["shop"] = rng.integers(0, 300, len(frame))
    compare("200,000 rows, 20,000 absorbed groups", f"{formula} | firm", frame)
    compare("the same, and 300 crossed levels", f"{formula} | firm + shop", frame)
    small = frame[:20_000]
    compare(
        "`pairwise` of 300 levels, 20,000 rows", "y ~ x0 + C(shop)", small, "pairwise", ["shop"]
    )
    compare("`y ~ x * C(g)`, the same", "y ~ x0 * C(shop)", small)
    compare("1,000 × 750", *normal_frame(1000, 750))

    for nobs in (5000, 1_000_000):
        welch, other = (passes(*normal_frame(nobs, 10), method) for method in METHODS)
        print(f"Passes over a Dask DataFrame of {nobs:,} × 10: {welch} against {other}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
