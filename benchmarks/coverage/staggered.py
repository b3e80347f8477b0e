"""Measure how often did's 5% tests reject a true null, with small cohorts and unequal noise.

python -m benchmarks.coverage.staggered [draws]

There are 2,000 panels of ten years. The noise is normal, with an autocorrelation of 0.7. Its scale
is equal, three times as large in the treated or in the untreated units, or drawn for each unit.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import hadframe
from hadframe.core.inference.estimation import Estimation
from hadframe.core.regression.least_squares import regress

METHODS = ["hadamard-wilson", "cr1"]
YEARS = 10
AUTOCORRELATION = 0.7
DESIGNS = {  # the units of each cohort, by its first treated year; 0 is never treated
    "1, 13, 4, 2, 1; 29": {4: 1, 5: 13, 6: 4, 7: 2, 8: 1, 0: 29},
    "1, 1, 1; 30": {4: 1, 6: 1, 8: 1, 0: 30},
    "1, 2, 3; 10": {4: 1, 6: 2, 8: 3, 0: 10},
    "3, 3, 3; 30": {4: 3, 6: 3, 8: 3, 0: 30},
    "1, 1, 1, 1, 1; 5": {4: 1, 5: 1, 6: 1, 7: 1, 8: 1, 0: 5},
    "13, 13, 13; 4": {4: 13, 6: 13, 8: 13, 0: 4},
}
NOISES = ("equal", "treated loud", "controls loud", "uneven")


def make_panel(sizes):
    starts = np.repeat(list(sizes), list(sizes.values()))
    unit, year = np.indices((len(starts), YEARS)).reshape(2, -1) + np.array([[0], [1]])
    return pd.DataFrame({"unit": unit, "year": year, "start": starts[unit]})


def draw_noise(panel, kind, draws, rng):
    """Return (draws, rows) of stationary AR(1) noise, with a scale for each unit."""
    is_treated = panel.groupby("unit")["start"].first().to_numpy() > 0
    scale = {
        "equal": np.ones(len(is_treated)),
        "treated loud": np.where(is_treated, 3.0, 1.0),
        "controls loud": np.where(is_treated, 1.0, 3.0),
        "uneven": rng.lognormal(0, 0.5, (draws, len(is_treated))),
    }[kind]
    lags = np.abs(np.subtract.outer(np.arange(YEARS), np.arange(YEARS)))
    root = np.linalg.cholesky(AUTOCORRELATION**lags)
    noise = scale[..., None] * (rng.normal(size=(draws, len(is_treated), YEARS)) @ root.T)
    return noise.reshape(draws, -1)


def p_values_of_effects(panel, outcomes):
    """Return (draws, methods, effects), and the kind of each effect.

    The work on the design is done once. The first draw is checked against the public call.
    """
    keys = {"unit": "unit", "time": "year", "start": "start", "methods": METHODS}
    fit = hadframe.did("y", panel.assign(y=outcomes[0]), **keys)
    tables = {"overall": fit.tidy(), "time": fit.event_study(0), "cohort": fit.cohorts()}
    study, methods = fit._study, fit._study.request.methods
    since = study.rows.panel.since
    rows = [since >= 0, *(since == time for time in tables["time"]["since"].unique())]
    rows += [(since >= 0) & (panel["start"] == one) for one in tables["cohort"]["cohort"].unique()]
    averages = np.array(rows) / np.sum(rows, axis=1, keepdims=True)

    def each_draw(design, first):
        targets = study._estimation(averages, design, first).targets
        for outcome in outcomes:
            estimation = Estimation(regress(design.factored, outcome[None]), targets, study.request)
            yield [results.p_value[0] for results in estimation.results(methods, 0.05)]

    p_values = np.array(list(study.pooled.run(methods, each_draw)))
    public = pd.concat(tables)
    np.testing.assert_allclose(p_values[0].T.ravel(), public["p_value"], 1e-6)
    return p_values, public.index.get_level_values(0)[:: len(METHODS)]


def p_values_of_pretrend(panel, outcomes):
    """Return (draws, methods). The leads are an ordinary fit, so all draws are fitted at once."""
    since = (panel["year"] - panel["start"]).where(panel["start"] > 0)
    leads = {f"lead{k}": 1.0 * (since == -k) for k in (3, 2, 1)}
    columns = pd.DataFrame(outcomes.T).add_prefix("y")
    untreated = panel.assign(**leads).join(columns)[~(since >= 0)]
    formula = "~ lead3 + lead2 + lead1 | unit + year"
    fit = hadframe.ols(formula, untreated, outcomes=list(columns), cluster="unit", methods="cr1")
    tests = fit.wald("lead3 = lead2 = lead1 = 0", METHODS)
    return tests["p_value"].to_numpy().reshape(-1, len(METHODS))


def rejections(sizes, kind, draws, rng):
    """Return the percentages, for the overall effect, the worst time and the worst cohort."""
    panel = make_panel(sizes)
    outcomes = draw_noise(panel, kind, draws, rng)
    p_values, kinds = p_values_of_effects(panel, outcomes)
    shares = pd.DataFrame((p_values < 0.05).mean(axis=0).T, kinds, METHODS)
    worst = shares.groupby(level=0, sort=False).max()
    worst.loc["pretrend"] = (p_values_of_pretrend(panel, outcomes) < 0.05).mean(axis=0)
    return 100 * worst.unstack()


if __name__ == "__main__":
    warnings.simplefilter("ignore", hadframe.HadframeWarning)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    generator = np.random.default_rng(0)
    scores = {
        (name, kind): rejections(sizes, kind, count, generator)
        for name, sizes in DESIGNS.items()
        for kind in NOISES
    }
    table = pd.DataFrame(scores).T
    print(table.round(1).to_string())
    print("\nThe worst noise:\n", table.groupby(level=0, sort=False).max().round(1).to_string())
