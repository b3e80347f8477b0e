"""Measure the intervals for one mean of a skewed outcome, and for the difference of two.

python -m benchmarks.coverage.skewed_means

Each case has 10,000 outcomes: exponential, lognormal, or medical spending from Ecdat's MedExp.
Two groups have 5 to 600 rows, and one mean has 10 to 1,000. For one mean, hc2-bm is Student's test.
"""

import numpy as np
import pandas as pd

from benchmarks.common.coverage_study import (
    TOO_OFTEN,
    Study,
    difference_ends,
    percent,
    score_ends,
    show,
)
from benchmarks.coverage.outcomes import exponential, lognormal, spending

METHODS = "hadamard-wilson hadamard-welch hc2-bm hc1".split()
REPETITIONS = 10_000
OUTCOMES = {"exponential": exponential, "lognormal": lognormal, "spending": spending}
ONE_GROUP = (10, 30, 100, 300, 1000)
TWO_GROUPS = [(10, 10), (30, 30), (100, 100), (5, 20), (10, 50), (20, 200), (60, 600)]
SCALINGS = {"the same": 1, "a quarter": 0.25, "half": 0.5, "twice": 2, "four times": 4}


def score_one_mean(make_outcomes, size, rng):
    outcomes, mean = make_outcomes(rng.random((REPETITIONS, size)))
    study = Study("one mean", "1", pd.DataFrame(index=range(size)))
    found = study.fit(outcomes, METHODS).to_xarray()
    return score_ends(found, mean, outcomes.std() / np.sqrt(size))


def score_difference(make_outcomes, sizes, rng):
    first, second = (make_outcomes(rng.random((REPETITIONS, size)))[0] for size in sizes)
    std_error = np.sqrt(first.var() / sizes[0] + second.var() / sizes[1])
    return score_ends(difference_ends(first, second, METHODS), 0, std_error)


def report(title, score, all_sizes, customary):
    """Print the scores over all the cases, and then each case's share of true nulls rejected."""
    rng = np.random.default_rng(0)
    tables = []
    for name, make_outcomes in OUTCOMES.items():
        for sizes in all_sizes:
            scores = score(make_outcomes, sizes, rng).set_index("method")
            scores["length"] /= scores.loc[customary, "length"]
            tables.append(scores.assign(case=f"{name}, {sizes}").reset_index())
    results = pd.concat(tables, ignore_index=True)
    by = results.assign(over=results["size"] > TOO_OFTEN).groupby("method", sort=False)
    table = {
        "under 92.5%": percent(by["over"].mean(), 0),
        "mean coverage": percent(1 - by["size"].mean()),
        "worst": percent(1 - by["size"].max()),
        f"median length over {customary}": by["length"].median().map("{:.2f}".format),
        "power": percent(by["power"].mean(), 0),
    }
    show(f"{title}: {len(tables)} cases", pd.DataFrame(table))
    sizes = results.pivot_table("size", "case", "method", sort=False)
    show(f"{title}: true nulls rejected", percent(sizes))


def report_spending(few, many):
    """Print how often each method finds a difference, as the small group's spending is scaled."""
    rng = np.random.default_rng(0)
    first, second = (spending(rng.random((REPETITIONS, size)))[0] for size in (few, many))
    table = {}
    for name, factor in SCALINGS.items():
        ends = difference_ends(factor * first, second, METHODS)
        scores = score_ends(ends, 0, std_error=1).set_index("method")
        table[name] = percent(scores["size"])
        if factor == 1:
            lengths = scores["length"] / scores.loc["Welch's test", "length"]
    table["length over Welch's"] = lengths.map("{:.2f}".format)
    show(f"Spending, {few} rows against {many}: a difference is found", pd.DataFrame(table))


if __name__ == "__main__":
    report("Two means", score_difference, TWO_GROUPS, "Welch's test")
    report_spending(60, 600)
    report("One mean", score_one_mean, ONE_GROUP, "hc2-bm")
