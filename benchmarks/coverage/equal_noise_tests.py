"""Measure the size and power of both tests of equal noise, on real designs.

python -m benchmarks.coverage.equal_noise_tests [number of designs of each kind]

A design is wide if p > n/5. Each test is against all the predictors, at the 5% level. Under the
alternative the variance is exp(x), for the standardised first predictor x. The corrected power
takes each test's critical value from its own null draws, so a test gains nothing by being too big.
"""

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common.coverage_study import ALPHA, TOO_OFTEN, design_count
from benchmarks.coverage.rows import row_studies

REPETITIONS = 2000
SHAPES = {"normal": stats.norm, "t(5)": stats.t(5)}


def chosen_studies(count):
    """Yield the kind and the study of the first ``count`` wide designs, and as many narrow."""
    left = {"p ≤ n/5": count, "p > n/5": count}
    for study in row_studies():
        rows, columns = study.frame.shape
        kind = "p > n/5" if columns + 1 > rows / 5 else "p ≤ n/5"
        if left[kind]:
            left[kind] -= 1
            yield kind, study
        if not any(left.values()):
            return


def p_values(study, outcomes):
    """Return a row for each draw and a column for each test. One with no answer never rejects."""
    table = study.fit(outcomes, "classical").heteroskedasticity()
    return table.pivot(index="draw", columns="method", values="p_value").fillna(1.0)


def score(study, shape, rng):
    first = study.frame["x0"]
    x = ((first - first.mean()) / first.std()).clip(-3, 3).to_numpy()
    equal, scaled = shape.rvs(size=(2, REPETITIONS, len(x)), random_state=rng)
    null = p_values(study, equal)
    alternative = p_values(study, scaled * np.exp(x / 2))
    rates = {
        "size": (null < ALPHA).mean(),
        "power": (alternative < ALPHA).mean(),
        "corrected": (alternative < null.quantile(ALPHA)).mean(),
    }
    return pd.DataFrame(rates).reset_index()


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    scores = pd.concat(
        score(study, shape, rng).assign(kind=kind, noise=noise)
        for kind, study in chosen_studies(design_count(60))
        for noise, shape in SHAPES.items()
    )
    print("| designs | noise | test | median size | range | over 7.5% | power | corrected power |")
    print("| --- " * 8 + "|")
    for (kind, noise, method), rows in scores.groupby(["kind", "noise", "method"]):
        size = rows["size"]
        print(
            f"| {kind} | {noise} | `{method}` | {size.median():.1%} "
            f"| {size.min():.1%} to {size.max():.1%} | {(size > TOO_OFTEN).sum()} of {len(size)} "
            f"| {rows['power'].mean():.0%} | {rows['corrected'].mean():.0%} |"
        )
