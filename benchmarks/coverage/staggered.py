"""Measure the intervals for average effects under staggered treatment, and the pooled bias.

python -m benchmarks.coverage.staggered [repetitions]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import hadframe

METHODS = ["hadamard-welch", "hadamard-max", "cr1"]
BY_COHORT = "post:C(cohort):C(year)"
YEARS = 10
AUTOCORRELATION = 0.7
DESIGNS = {  # the units of each cohort, by its first treated year; 0 is never treated
    "20, 20, 20 and 40": {3: 20, 5: 20, 7: 20, 0: 40},
    "5, 5, 5 and 30": {3: 5, 5: 5, 7: 5, 0: 30},
    "3, 3, 3 and 30": {3: 3, 5: 3, 7: 3, 0: 30},
    "13, 4, 2 and 29": {3: 13, 5: 4, 7: 2, 0: 29},
    "10, 10, 10 and 4": {3: 10, 5: 10, 7: 10, 0: 4},
}
NOISES = ("equal", "treated loud", "uneven")


def make_panel(sizes, years):
    """Return a balanced panel, whose true effect grows with time and is larger in early cohorts."""
    cohorts = np.repeat(list(sizes), list(sizes.values()))
    unit, year = np.indices((len(cohorts), years)).reshape(2, -1)
    cohort = cohorts[unit]
    is_treated = (cohort > 0) & (year >= cohort)
    since = np.where(cohort > 0, year - cohort, -1)
    effect = np.where(is_treated, (since + 1) * (years - cohort) / 20, 0.0)
    columns = {"unit": unit, "year": year, "cohort": cohort, "since": since, "effect": effect}
    return pd.DataFrame(columns).assign(post=is_treated.astype(int))


def draw_noise(panel, kind, repetitions, rng):
    """Return (rows, repetitions) of stationary AR(1) noise, with a scale for each unit."""
    cohorts = panel.groupby("unit")["cohort"].first().to_numpy()
    scale = np.ones((len(cohorts), 1, repetitions))
    if kind == "treated loud":
        scale[cohorts > 0] = 3.0
    elif kind == "uneven":
        scale = rng.lognormal(0, 0.5, scale.shape)
    lags = np.abs(np.subtract.outer(np.arange(YEARS), np.arange(YEARS)))
    root = np.linalg.cholesky(AUTOCORRELATION**lags)
    noise = scale * (root @ rng.normal(size=(len(cohorts), YEARS, repetitions)))
    return noise.reshape(-1, repetitions)


def coverage(table, truth):
    """Return the percentage of intervals that hold the truth. A missing one does not."""
    covers = (table["conf_low"] <= truth) & (truth <= table["conf_high"])
    keys = [table[name] for name in ("method", "since") if name in table]
    return 100 * covers.groupby(keys, sort=False).mean()


def score(sizes, kind, repetitions, rng):
    panel = make_panel(sizes, YEARS)
    outcomes = panel[["effect"]].to_numpy() + draw_noise(panel, kind, repetitions, rng)
    names = [f"y{number}" for number in range(repetitions)]
    data = panel.join(pd.DataFrame(outcomes, columns=names))

    def fit(terms):
        formula = f"{' + '.join(names)} ~ {terms} | unit + year"
        return hadframe.ols(formula, data, cluster="unit", methods="cr1")

    treated = panel[panel["post"] == 1]
    truth = treated["effect"].mean()
    by_cohort = fit(BY_COHORT)
    overall = by_cohort.effects("post", where="post == 1", methods=METHODS)
    by_since = by_cohort.effects("post", where="post == 1", within="since", methods=METHODS)
    truths = by_since["since"].map(treated.groupby("since")["effect"].mean())
    worst = coverage(by_since, truths).groupby("method", sort=False).min()
    pooled = coverage(fit("post").tidy(), truth)
    return pd.concat(
        {"overall": coverage(overall, truth), "worst time since": worst, "pooled": pooled}
    )


def biases(sizes):
    """Return each model's exact bias in percent: it is linear, so fit it with no noise."""
    panel = make_panel(sizes, YEARS)
    truth = panel.query("post == 1")["effect"].mean()
    by_model = {}
    for terms in (BY_COHORT, "post:C(since)", "post"):
        fit = hadframe.ols(f"effect ~ {terms} | unit + year", panel, cluster="unit", methods="cr1")
        estimate = fit.effects("post", where="post == 1")["estimate"].item()
        by_model[terms] = 100 * (estimate / truth - 1)
    return by_model


def time_large_panel():
    """Time 30 cohorts, one of them never treated, over 30 years on 1,000 units."""
    panel = make_panel(dict.fromkeys(range(1, 30), 33) | {0: 43}, 30)
    panel["y"] = panel["effect"] + np.random.default_rng(0).normal(size=len(panel))
    for methods in ("cr1", None, "hadamard-welch"):
        start = time.process_time()
        fit = hadframe.ols(f"y ~ {BY_COHORT} | unit + year", panel, cluster="unit", methods=methods)
        fitted = time.process_time()
        fit.effects("post", where="post == 1", methods="hadamard-welch")
        print(
            f"methods={methods}: {fitted - start:.1f} CPU seconds to fit, and "
            f"{time.process_time() - fitted:.1f} for the overall effect with hadamard-welch"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", hadframe.HadframeWarning)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
    generator = np.random.default_rng(0)
    scores = {
        (name, kind): score(sizes, kind, count, generator)
        for name, sizes in DESIGNS.items()
        for kind in NOISES
    }
    print(pd.DataFrame(scores).T.round(1).to_string())
    print(pd.DataFrame({name: biases(sizes) for name, sizes in DESIGNS.items()}).T.round(1))
    time_large_panel()
