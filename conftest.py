"""Settings for the tests, and the names that the docstrings' examples use."""

import gc
import os
import sys

import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from hypothesis import HealthCheck, settings

import hadframe

if "PYTEST_XDIST_WORKER" in os.environ:  # the workers already fill the cores
    threadpoolctl.threadpool_limits(1)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # for the processes that tests start
        os.environ.setdefault(name, "1")
# At Python's default of 700 new objects, looking for cycles takes about a fifth of the time.
gc.set_threshold(10_000)
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("HADFRAME_EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Keep the modules and the collected tests, which last to the end, out of that search."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def _example_names(doctest_namespace):
    rng = np.random.default_rng(0)
    df = pd.DataFrame({"x": rng.normal(size=60), "g": np.repeat(["a", "b", "c"], 20)})
    df["y"] = df["x"] + rng.normal(size=60)
    doctest_namespace.update(hadframe=hadframe, pd=pd, df=df, fit=hadframe.ols("y ~ x + C(g)", df))
    trial = df[["x"]].assign(z=rng.normal(size=60))
    unseen = rng.normal(size=60)
    trial["d"] = trial["z"] + unseen
    trial["y"] = trial["d"] + unseen + rng.normal(size=60)
    doctest_namespace.update(trial=trial, iv_fit=hadframe.iv("y ~ x + [d ~ z]", trial))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
