"""Time clustered fits of many shapes as ratios to pyfixest's CRV1, and list the slow ones.

python -m benchmarks.speed.cluster_sweep [rows columns levels clusters]

Each size of the base case is divided and multiplied by ten in turn. The absorbed levels are either
nested in the clusters, or drawn apart from them so that they cross.
"""

import sys
import time
import warnings
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pyfixest as pf

import hadframe
from benchmarks.common.timing import normal_frame, show, versions

METHODS = {"default": None, "Welch": "hadamard-welch"}
WEIGHTS = {"": None, ", weights": "w"}

SLOW_RATIO = 20
"""Cases that take more than this many times the peer's time are listed."""

LONG = 0.5
"""A call that takes more seconds than this is timed only once."""


class Shape(NamedTuple):
    rows: int = 20_000
    columns: int = 10
    levels: int = 100
    clusters: int = 100


def shapes(base):
    """Yield the base case and its neighbours, with their names."""
    yield "base", base
    for name, size in base._asdict().items():
        for changed in (size // 10, size * 10):
            yield f"{name}: {changed:,}", base._replace(**{name: changed})


def drawn(shape, layout):
    """Return a formula that absorbs f, and a frame with the clusters g and the weights w.

    To be nested, levels must be at least as many as the clusters. If they are fewer, the clusters
    are nested in the levels.
    """
    formula, frame = normal_frame(shape.rows, shape.columns)
    rng = np.random.default_rng(1)
    if layout == "nested":
        finest = rng.integers(0, max(shape.levels, shape.clusters), shape.rows)
        level = finest % shape.levels
        cluster = finest % shape.clusters
    else:
        level = rng.integers(0, shape.levels, shape.rows)
        cluster = rng.integers(0, shape.clusters, shape.rows)
    return f"{formula} | f", frame.assign(f=level, g=cluster, w=rng.uniform(0.5, 2, shape.rows))


def ours(formula, frame, weights, methods):
    options = {"cluster": "g", "weights": weights, "methods": methods, "progress": False}
    return hadframe.ols(formula, frame, **options).tidy()


def pyfixest(formula, frame, weights):
    return pf.feols(formula, frame, vcov={"CRV1": "g"}, weights=weights).tidy()


def duration(call):
    """Return the seconds of one call if it is long, and else the least of three."""
    runs = []
    while len(runs) < 3 and sum(runs) < LONG:
        before = time.perf_counter()
        call()
        runs.append(time.perf_counter() - before)
    return min(runs)


def compare(case, formula, frame, slow):
    """Print the row of one case, and add to ``slow`` its fits that are slow or refused."""
    cells = []
    for weighted, weights in WEIGHTS.items():
        theirs = duration(partial(pyfixest, formula, frame, weights))
        cells.append(show(theirs))
        for name, methods in METHODS.items():
            label = f"{case}, {name}{weighted}"
            try:
                mine = duration(partial(ours, formula, frame, weights, methods))
            except hadframe.LimitError as error:
                cells.append("refused")
                slow.append(f"{label}: {error}")
                continue
            cells.append(f"{mine / theirs:.1f}×")
            if mine > SLOW_RATIO * theirs:
                slow.append(f"{label}: {show(mine)}, {cells[-1]}")
    print(f"| {case} | {' | '.join(cells)} |", flush=True)


def sweep(base):
    print(f"{versions('pyfixest')}\nThe base case is {base}.\n")
    columns = [name + weighted for weighted, name in product(WEIGHTS, ["pyfixest", *METHODS])]
    print(f"| case | {' | '.join(columns)} |\n" + "| --- " * (1 + len(columns)) + "|")
    pyfixest(*drawn(base, "nested"), weights=None)  # its first call is slow
    slow = []
    for (name, shape), layout in product(shapes(base), ("nested", "crossing")):
        compare(f"{name}, {layout}", *drawn(shape, layout), slow)
    print(f"\nRefused, or over {SLOW_RATIO} times pyfixest: {len(slow)}")
    for line in slow:
        print(f"- {line}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sweep(Shape(*map(int, sys.argv[1:])))
