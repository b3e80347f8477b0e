"""Measure the intervals for a difference of two proportions, exactly.

python -m benchmarks.coverage.proportions

Every pair of counts is fitted once, and weighted by its binomial probability under each pair of
risks. So the figures have no Monte Carlo error.

There are 1,344 settings: groups of 5 to 200 rows, with risks of 2% to 90%. Power is how often a
method finds that unequal risks differ.
"""

import itertools

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from benchmarks.common.coverage_study import (
    ALPHA,
    TOO_OFTEN,
    difference_ends,
    percent,
    show,
    with_method,
)

METHODS = "hadamard-wilson hadamard-welch hc2-bm hc1".split()
SIZES = (5, 10, 20, 50, 100, 200)
RISKS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)


def wilson_margins(events, size):
    """Return how far Wilson's interval for one proportion reaches below it, and above it."""
    z, share = stats.norm.isf(ALPHA / 2), events / size
    centre = (events + z**2 / 2) / (size + z**2)
    half = z * np.sqrt(events * (1 - share) + z**2 / 4) / (size + z**2)
    return share - (centre - half), centre + half - share


def newcombe_ends(events, sizes):
    """Return Newcombe's hybrid score interval, which adds Wilson's margins in quadrature."""
    (first_below, first_above), (second_below, second_above) = map(wilson_margins, events, sizes)
    difference = events[0] / sizes[0] - events[1] / sizes[1]
    low = difference - np.hypot(first_below, second_above)
    return low, difference + np.hypot(first_above, second_below)


def score(sizes):
    """Yield each method's scores under each pair of risks. Power is that of finding they differ."""
    events = np.indices(np.add(sizes, 1)).reshape(2, -1)
    groups = [1.0 * (np.arange(size) < events[place, :, None]) for place, size in enumerate(sizes)]
    ends = difference_ends(*groups, METHODS)
    ends = with_method(ends, "Newcombe's interval", *newcombe_ends(events, sizes))
    low, high = ends["conf_low"], ends["conf_high"]
    for risks in itertools.product(RISKS, repeat=2):
        chances = np.prod(list(map(stats.binom.pmf, events, sizes, risks)), axis=0)
        truth = risks[0] - risks[1]
        of_counts = {
            "size": (low > truth) | (high < truth),
            "power": (low > 0) | (high < 0),
            "length": high - low,
            "unanswered": low.isnull(),
        }
        means = xr.Dataset(of_counts).weighted(xr.DataArray(chances, dims="draw")).mean("draw")
        scores = means.to_dataframe()
        scores["length"] /= scores.loc["Welch's test", "length"]
        yield scores.assign(sizes=str(sizes), risks=str(risks), differ=truth != 0).reset_index()


def report(results):
    over = results["size"] > TOO_OFTEN
    over_if_missed = results["size"] + results["unanswered"] > TOO_OFTEN
    by = results.assign(over=over, over_if_missed=over_if_missed).groupby("method", sort=False)
    table = {
        "under 92.5%": percent(by["over"].mean(), 2),
        "mean coverage": percent(1 - by["size"].mean()),
        "worst": percent(1 - by["size"].max()),
        "median length over Welch's": by["length"].median().map("{:.2f}".format),
        "power": percent(results[results["differ"]].groupby("method")["power"].mean()),
        "unanswered": percent(by["unanswered"].mean()),
        "under 92.5%, if that is a miss": percent(by["over_if_missed"].mean()),
    }
    show(f"{by.size().max():,} settings", pd.DataFrame(table, index=by.size().index))
    failures = results[over & (results["method"] == METHODS[0])]
    print(f"\nWhere {METHODS[0]} fails:\n{failures[['sizes', 'risks', 'size']].round(3)}")


if __name__ == "__main__":
    pairs = itertools.combinations_with_replacement(SIZES, 2)
    report(pd.concat([scores for sizes in pairs for scores in score(sizes)], ignore_index=True))
