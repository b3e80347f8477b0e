"""Time influence() and augment(), beside the fit that they describe.

python -m benchmarks.speed.influence
"""

import time
import warnings
from functools import partial

import numpy as np

import hadframe
from benchmarks.common.timing import normal_frame, show, times, versions

NOBS = 1_000_000
REPEATS = 3


def cpu_seconds(function, *arguments):
    """Return the processor time of a call."""
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def compare(case, formula, frame, **options):
    """Print the least time of a fit, and that of each member on a new fit as a multiple of it."""
    fit = partial(hadframe.ols, formula, frame, progress=False, **options)
    timings = []
    for _ in range(REPEATS):
        fitting = cpu_seconds(fit)
        of_all = cpu_seconds(fit().influence)
        of_one = cpu_seconds(fit().influence, "x1")
        augmenting = cpu_seconds(fit().augment)
        timings.append([fitting, of_all, of_one, augmenting])
    fitting, *members = np.min(timings, axis=0)
    cells = [case, show(fitting), *(times(member / fitting) for member in members)]
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    formula, frame = normal_frame(NOBS, 5)
    frame["firm"], frame["year"] = np.divmod(np.arange(NOBS), 100)
    frame["year"] //= 10
    print(versions())
    print("| case | fit | influence() | of one coefficient | augment() |")
    print("| --- " * 5 + "|")
    compare("1,000,000 rows, 5 predictors", formula, frame)
    compare("the same, 10,000 firms absorbed", f"{formula} | firm", frame)
    compare("10,000 clusters", formula, frame, cluster="firm")
    compare(
        "the same, firms and 10 years absorbed", f"{formula} | firm + year", frame, cluster="firm"
    )
    compare("10,000 clusters, fitted with cr1 alone", formula, frame, cluster="firm", methods="cr1")
    rng = np.random.default_rng(1)
    crossing = frame[:200_000].assign(
        level=rng.integers(0, 1500, 200_000), g=rng.integers(0, 500, 200_000)
    )
    case = "200,000 rows, 1,500 levels that cross 500 clusters, fitted with cr1 alone"
    compare(case, f"{formula} | level", crossing, cluster="g", methods="cr1")
    compare("100,000 rows by 1,000 groups", formula, frame[:100_000], by="firm")
