"""Measure the intervals under skewed and heavy-tailed noise: on real designs, and in small groups.

python -m benchmarks.coverage.skewed_noise [number of designs of each kind]

The noise is normal, t with 3 degrees of freedom, exponential or lognormal. The first 20 designs of
rows and of clusters get their patterns of unequal noise, with 1,000 outcomes each. Then a small
group is compared with 50 rows that have a fifth of its standard deviation, on 10,000 outcomes.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common.coverage_study import (
    design_count,
    draw_noise,
    percent,
    run,
    score_intervals,
    show,
    two_groups,
)
from benchmarks.coverage.clusters import cluster_patterns, cluster_studies
from benchmarks.coverage.rows import row_patterns, row_studies

ROW_METHODS = "hadamard-wilson hadamard-welch hadamard-t hc2-bm hc1".split()
CLUSTER_METHODS = "hadamard-wilson hadamard-welch hadamard-max cr2-bm cr1".split()
REPETITIONS = 1000
SHAPES = {
    "normal": stats.norm(),
    "t(3)": stats.t(3),
    "exponential": stats.expon(),
    "lognormal": stats.lognorm(1),
}


def score(methods, study, root, rng, repetitions=REPETITIONS):
    tables = []
    for name, shape in SHAPES.items():
        outcomes = draw_noise(root, repetitions, rng, shape)
        tables.append(score_intervals(study, root, outcomes, methods).assign(shape=name))
    return pd.concat(tables)


def report_real_designs(kind, results):
    over = results.pivot_table("over", "method", "shape", sort=False)
    worst = 1 - results.pivot_table("size", "method", "shape", aggfunc="max", sort=False)
    title = f"{kind}, {results['design'].nunique()} designs: under 92.5% (and the worst coverage)"
    show(title, percent(over) + " (" + percent(worst, 0) + ")")


def report_loud_group(loud, quiet):
    """Compare the means of two groups, where one has five times the standard deviation."""
    study = two_groups(loud, quiet)
    root = np.diag(np.repeat([5.0, 1.0], [loud, quiet]))
    results = score(ROW_METHODS, study, root, np.random.default_rng(0), repetitions=10_000)
    sizes = results.pivot_table("size", "method", "shape", sort=False)
    show(f"{loud} loud rows against {quiet}: true nulls rejected", percent(sizes))


if __name__ == "__main__":
    count = design_count(20)
    rows = run(row_studies(), count, row_patterns, partial(score, ROW_METHODS))
    report_real_designs("Rows", rows)
    clusters = run(cluster_studies(), count, cluster_patterns, partial(score, CLUSTER_METHODS))
    report_real_designs("Clusters", clusters)
    for loud in (3, 5, 10, 30):
        report_loud_group(loud, quiet=50)
