"""Timing two calls side by side, and printing the ratios as a table."""

import gc
import os
import platform
import time
import tracemalloc
from importlib.metadata import version

import numpy as np
import pandas as pd


def in_turns(*calls, budget=6.0, least=3):
    """Return the (calls, turns) times of calls that take turns, after one run to warm up."""
    times, start = [[] for _ in calls], time.perf_counter()
    while len(times[0]) <= least or (time.perf_counter() - start < budget and len(times[0]) < 50):
        for call, own in zip(calls, times, strict=True):
            gc.collect()
            time.sleep(0.05)  # lets the other's BLAS threads stop spinning
            before = time.perf_counter()
            call()
            own.append(time.perf_counter() - before)
    return np.array(times)[:, 1:]


def seconds(*calls, **options):
    """Return the median time of each of those calls."""
    return np.median(in_turns(*calls, **options), axis=1).tolist()


def clock_and_cpu(call):
    """Return the seconds that one call takes: on the clock, and of the processor."""
    gc.collect()
    before = np.array([time.perf_counter(), time.process_time()])
    call()
    return [time.perf_counter(), time.process_time()] - before


def peak_bytes(call):
    """Return the most memory that the call holds at once, beyond what was held before."""
    gc.collect()
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def normal_frame(nobs, width, seed=0):
    """Return a formula, and a frame with normal predictors and noise that depends on the first."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({f"x{place}": rng.standard_normal(nobs) for place in range(width)})
    terms = " + ".join(frame)
    return f"y ~ {terms}", frame.assign(y=frame["x0"] * (1 + rng.standard_normal(nobs)))


def versions(*peers):
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", *peers))
    return f"{os.cpu_count()} cores, Python {platform.python_version()}, {packages}\n"


def print_header(*peers):
    print(f"{versions(*peers)}\n| case | hadframe | against | | ratio |\n" + "| --- " * 5 + "|")


def show(value, unit="s"):
    if unit == "B":
        return f"{value / 1e6:,.0f} MB"
    return f"{value * 1e3:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def times(ratio):
    return f"{ratio:.2f}×" if ratio >= 0.1 else f"1/{1 / ratio:,.0f}"


def print_row(case, ours, against, theirs, unit="s"):
    cells = [case, show(ours, unit), against, show(theirs, unit), times(ours / theirs)]
    print(f"| {' | '.join(cells)} |", flush=True)
