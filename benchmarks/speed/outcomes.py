"""Many outcomes as the columns of a frame, against the same numbers as a grid."""

import gc
import statistics
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import hadframe
from benchmarks.common.timing import show, times, versions

N_OUTCOMES = 20_000
N_ROUNDS = 21


def frame_and_grid(nobs, share_missing):
    """Return the outcomes' names, and the same data as a frame and as a Dataset."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((nobs, N_OUTCOMES))
    values[rng.random(values.shape) < share_missing] = np.nan
    names = [f"gene {number}" for number in range(N_OUTCOMES)]
    predictors = {"group": np.resize(["a", "b", "c"], nobs), "age": rng.standard_normal(nobs)}
    frame = pd.concat([pd.DataFrame(values, columns=names), pd.DataFrame(predictors)], axis=1)
    variables = {name: ("row", column) for name, column in predictors.items()}
    return names, frame, xr.Dataset({"y": (("row", "gene"), values), **variables}, {"gene": names})


def clocked(formula, data, **options):
    """Return the seconds that a fit and its table take: on the clock, and of the processor."""
    gc.collect()
    clock, processor = time.perf_counter(), time.process_time()
    hadframe.ols(formula, data, **options).tidy()
    return time.perf_counter() - clock, time.process_time() - processor


def main():
    warnings.simplefilter("ignore", hadframe.HadframeWarning)
    print(f"{versions('xarray')}\n| rows | gaps | frame | grid | ratio | in CPU time |")
    print("| --- " * 6 + "|")
    for nobs, share_missing in [(30, 0), (100, 0), (500, 0), (100, 0.05)]:
        names, frame, grid = frame_and_grid(nobs, share_missing)
        of_frame = partial(clocked, "~ group + age", frame, outcomes=names)
        of_grid = partial(clocked, "y ~ group + age", grid, dim="row")
        # (rounds, frame or grid, clock or processor), without a first round to warm up.
        rounds = np.array([(of_frame(), of_grid()) for _ in range(N_ROUNDS + 1)])[1:]
        seconds = [show(statistics.median(one)) for one in rounds[:, :, 0].T]
        ratios = map(times, np.median(rounds[:, 0] / rounds[:, 1], axis=0))
        print(f"| {nobs} | {share_missing:.0%} | {' | '.join([*seconds, *ratios])} |", flush=True)


if __name__ == "__main__":
    main()
