"""Time this checkout against another, such as a release, in alternating processes.

git worktree add ../released e366f0b
python -m benchmarks.speed.releases ../released
"""

import json
import os
import statistics
import subprocess
import sys
import warnings

import numpy as np
import xarray as xr

import hadframe
from benchmarks.common.timing import normal_frame, print_header, print_row, seconds

ROUNDS = 3


def cases():
    formula, frame = normal_frame(300_000, 10)
    rng = np.random.default_rng(1)
    for name, count in {"firm": 3000, "shop": 200, "g": 40}.items():
        frame[name] = rng.integers(count, size=len(frame))
    frame["d"] = frame["x1"] + rng.normal(size=len(frame))
    few = frame[:30_000]
    tiny = frame[:100]
    grid = xr.Dataset(
        {"y": (("t", "cell"), rng.normal(size=(60, 50_000))), "x": ("t", tiny.x0[:60])}
    )
    fit = hadframe.ols("y ~ x0 + C(g)", few)
    welch = {"methods": "hadamard-welch"}
    return {
        "100 rows": lambda: hadframe.ols(formula, tiny).tidy(),
        "rows": lambda: hadframe.ols(formula, frame).tidy(),
        "clusters, Welch": lambda: hadframe.ols(formula, frame, cluster="firm", **welch).tidy(),
        "crossed effects": lambda: hadframe.ols("y ~ x0 | firm + shop", few).tidy(),
        "serial": lambda: hadframe.ols(formula, frame, serial="firm").tidy(),
        "groups": lambda: hadframe.ols("y ~ x0", frame, by="firm").tidy(),
        "grid": lambda: hadframe.ols("y ~ x", grid, dim="t").to_xarray(),
        "instruments": lambda: hadframe.iv("y ~ x0 + [d ~ x1]", frame).tidy(),
        "Tukey": lambda: fit.pairwise("g", adjust="tukey"),
    }


def measure(checkout, module="benchmarks.speed.releases"):
    """Run a module of this checkout on the hadframe of that one, and read the JSON it prints."""
    command = [sys.executable, "-P", "-m", module]
    path = os.pathsep.join([checkout, "."])
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}))


if __name__ == "__main__" and len(sys.argv) == 1:
    warnings.simplefilter("ignore")
    print(json.dumps({name: seconds(call, budget=0.7)[0] for name, call in cases().items()}))
elif __name__ == "__main__":
    rounds = [(measure("."), measure(sys.argv[1])) for _ in range(ROUNDS)]
    print_header()
    for case in rounds[0][0]:
        ours, theirs = (statistics.median(one[side][case] for one in rounds) for side in (0, 1))
        print_row(case, ours, sys.argv[1], theirs)
