"""Measure the size and power of the test that all slopes are zero, on the real designs.

python -m benchmarks.coverage.joint_tests [number of designs of each kind]

There are 40 designs of rows and 35 of clusters, with 1,000 outcomes for each pattern of noise.
Power is against a false null that a χ² test with the true covariance rejects 80% of the time. It is
not adjusted for size. An unanswered test has no p-value, and counts as not rejecting.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, stats

from benchmarks.common.coverage_study import (
    ALPHA,
    IDEAL_POWER,
    design_count,
    draw_noise,
    percent,
    run,
    show,
)
from benchmarks.coverage.clusters import cluster_patterns, cluster_studies
from benchmarks.coverage.rows import row_patterns, row_studies

ROW_METHODS = "hadamard-wilson hadamard-welch hadamard-t hc2-bm hc3 hc1".split()
CLUSTER_METHODS = "hadamard-wilson hadamard-welch hadamard-max cr3-t cr2-bm cr1".split()
REPETITIONS = 1000


def slopes_of(study):
    return [name for name in study.estimable if name != "Intercept"]


def false_null(study, root, slopes, rng):
    """Return values that the χ² test with the true covariance rejects with the ideal power.

    Their direction is drawn without regard to which rows are loud.
    """
    critical = stats.chi2.isf(ALPHA, len(slopes))
    noncentrality = optimize.brentq(
        lambda value: stats.ncx2.sf(critical, len(slopes), value) - IDEAL_POWER, 1, 1000
    )
    direction = rng.standard_normal(len(root)) @ study.influence[slopes].to_numpy()
    distance = direction @ np.linalg.solve(study.covariance(root, slopes), direction)
    return direction * np.sqrt(noncentrality / distance)


def score(methods, study, root, rng):
    """Score each method. A test with no p-value does not reject."""
    slopes = slopes_of(study)
    fit = study.fit(draw_noise(root, REPETITIONS, rng), methods)

    def p_values(null):
        table = fit.wald([f"{name} = {value}" for name, value in zip(slopes, null, strict=True)])
        return table.pivot(index="draw", columns="method", values="p_value")[methods]

    if_true = p_values(np.zeros(len(slopes)))
    if_false = p_values(false_null(study, root, slopes, rng))
    scores = {
        "size": (if_true < ALPHA).mean(),
        "power": (if_false < ALPHA).mean(),
        "unanswered": if_true.isna().mean(),
    }
    return pd.DataFrame(scores).reset_index().assign(constraints=len(slopes))


def report(kind, results):
    for certified, rows in results.groupby("certified", sort=False):
        by = rows.groupby("method", sort=False)
        table = {
            "size over 7.5%": by["over"].mean(),
            "mean size": by["size"].mean(),
            "worst size": by["size"].max(),
            "mean power": by["power"].mean(),
            "unanswered": by["unanswered"].mean(),
        }
        label = "certified" if certified else "not certified"
        counts = (
            f"{rows['design'].nunique()} designs, up to {rows['constraints'].max()} constraints"
        )
        show(f"{kind}, {label}: {counts}", percent(pd.DataFrame(table)))
    by_pattern = results.pivot_table("power", "method", "pattern", sort=False)
    show(f"{kind}: mean power, by the pattern of the noise", percent(by_pattern, 0))


def measure(studies, count, patterns, methods):
    several = (study for study in studies if len(slopes_of(study)) > 1)
    return run(several, count, patterns, partial(score, methods))


if __name__ == "__main__":
    report("Rows", measure(row_studies(), design_count(40), row_patterns, ROW_METHODS))
    report(
        "Clusters", measure(cluster_studies(), design_count(35), cluster_patterns, CLUSTER_METHODS)
    )
