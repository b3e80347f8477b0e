"""Time hadamard-wilson beside hadamard-welch, for continuous and binary outcomes.

python -m benchmarks.speed.wilson [turns]

A ratio is the median over the turns, in each of which both methods run once. The ratio of CPU
times is the steadier on a shared machine.
"""

import sys
import warnings

import numpy as np
import xarray as xr

import hadframe
from benchmarks.common.timing import clock_and_cpu, normal_frame, show, times, versions

METHODS = ("hadamard-wilson", "hadamard-welch")


def compare(case, call_for, data, turns):
    """Print a row for the outcome y, and one for whether it is above 1."""
    for outcome, values in {"continuous": data["y"], "binary": 1.0 * (data["y"] > 1)}.items():
        calls = [call_for(data.assign(y=values), method) for method in METHODS]
        taken = np.array([[clock_and_cpu(call) for call in calls] for _ in range(1 + turns)])
        wilson, welch = taken[1:, 0], taken[1:, 1]  # the first turn warms up
        seconds = [show(np.median(own[:, 0])) for own in (wilson, welch)]
        ratios = map(times, np.median(wilson / welch, axis=0))
        print(f"| {' | '.join([case, outcome, *seconds, *ratios])} |", flush=True)


def fitting(formula, member="tidy", **options):
    """Time the whole call, from the data to the results."""

    def call_for(data, method):
        def call():
            fit = hadframe.ols(formula, data, methods=method, progress=False, **options)
            return getattr(fit, member)()

        return call

    return call_for


def predicting(formula):
    """Time the prediction of every row, without the fit."""

    def call_for(data, method):
        fit = hadframe.ols(formula, data, methods=method, progress=False)
        return lambda: fit.predict(data)

    return call_for


def cases(rng):
    formula, frame = normal_frame(1_000_000, 20)
    yield "1,000,000 × 20", fitting(formula), frame
    formula, frame = normal_frame(1_000_000, 10)
    firms = rng.integers(0, 10_000, len(frame))
    yield "1,000,000 × 10, 10,000 clusters", fitting(formula, cluster=firms), frame
    grid = xr.Dataset({name: ("time", rng.standard_normal(480)) for name in "abc"})
    grid["y"] = ("time", "lat", "lon"), rng.standard_normal((480, 180, 360))
    yield "180 × 360 grid, 480 times", fitting("y ~ a + b + c", "to_xarray", dim="time"), grid
    formula, frame = normal_frame(100_000, 5)
    yield "`predict()` of all of 100,000 × 5", predicting(formula), frame
    formula, frame = normal_frame(2000, 5)
    frame["firm"] = rng.integers(0, 100, len(frame))
    yield (
        "`predict()` of all of 2,000 × 5, 100 absorbed groups",
        predicting(f"{formula} | firm"),
        frame,
    )


def main(turns):
    print(versions("xarray"))
    print("| case | outcome | `hadamard-wilson` | `hadamard-welch` | ratio | of CPU time |")
    print("| --- " * 6 + "|")
    for case in cases(np.random.default_rng(0)):
        compare(*case, turns)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]) if sys.argv[1:] else 7)
