"""Time a lift beside the difference of the same means: with the fit, and for ``effects`` alone.

python -m benchmarks.speed.ratios [turns]

A ratio is the median over the turns, in each of which both comparisons run once. Each has a new
fit, so that neither finds the other's work done.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import hadframe
from benchmarks.common.timing import clock_and_cpu, show, times, versions

METHODS = {"default": None, "`hadamard-wilson`": "hadamard-wilson"}
COMPARISONS = ("lift", "difference")


def experiment(nobs, rng):
    """Return a treatment, two covariates, spending, and an event that only the treated have."""
    frame = pd.DataFrame(rng.standard_normal((nobs, 2)), columns=["x", "z"])
    frame["treated"] = rng.permutation(nobs) < nobs / 2
    mean = np.exp(0.02 * frame["treated"] + 0.3 * frame["x"])
    event = frame["treated"] & (rng.random(nobs) < 0.05)
    return frame.assign(spending=rng.exponential(mean), event=1.0 * event)


def cases(rng):
    """Yield a name, and the arguments of ``ols``."""
    tall = experiment(2_000_000, rng)
    yield "2,000,000 rows, 2 covariates", {"formula": "spending ~ treated + x + z", "data": tall}
    yield "2,000,000 rows, no covariates", {"formula": "spending ~ treated", "data": tall}
    no_events = {"formula": "event ~ treated", "data": experiment(20_000, rng)}
    yield "20,000 rows, no events among the controls", no_events
    outcomes = pd.DataFrame(rng.exponential(size=(200, 2000))).add_prefix("y")
    wide = experiment(200, rng).join(outcomes)
    many = {"formula": "~ treated + x + z", "data": wide, "outcomes": list(outcomes)}
    yield "2,000 outcomes, 200 rows", many


def clocked(comparison, arguments):
    """Return the seconds on the clock and of the processor, with the fit and without it."""
    fits = []
    of_fit = clock_and_cpu(lambda: fits.append(hadframe.ols(**arguments, progress=False)))
    of_effects = clock_and_cpu(lambda: fits[0].effects("treated", comparison=comparison))
    return of_fit + of_effects, of_effects


def compare(arguments, turns):
    """Yield the lift's time and its ratios to the difference's, with the fit and without it."""
    taken = np.array([[clocked(one, arguments) for one in COMPARISONS] for _ in range(1 + turns)])
    lift, difference = taken[1:, 0], taken[1:, 1]  # the first turn warms up
    ratios = np.median(lift / difference, axis=0)
    for seconds, (on_clock, in_cpu) in zip(np.median(lift[:, :, 0], axis=0), ratios, strict=True):
        yield from (show(seconds), times(on_clock), times(in_cpu))


def main(turns):
    print(versions())
    print("| case | methods | with the fit | ratio | of CPU | `effects` alone | ratio | of CPU |")
    print("| --- " * 8 + "|")
    for case, arguments in cases(np.random.default_rng(0)):
        for name, methods in METHODS.items():
            cells = compare(arguments | {"methods": methods}, turns)
            print(f"| {' | '.join([case, name, *cells])} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hadframe.HadframeWarning)
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
