"""Average effects under staggered treatment, against imputation done by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.support import fit_quietly, quiet, reference

BY_COHORT = "y ~ post:C(cohort):C(year) | unit + year"


def castle():
    states = reference("castle").rename(columns={"sid": "unit", "l_homicide": "y", "popwt": "w"})
    start = states["year"].where(states["post"] == 1).groupby(states["unit"]).transform("min")
    return states.assign(cohort=start.fillna(0), since=(states["year"] - start).fillna(-1))


def make_staggered(sizes, seed=0, years=8):
    """Return a balanced panel. ``sizes`` has the units by first treated year, with 0 for never."""
    rng = np.random.default_rng(seed)
    cohorts = np.repeat(list(sizes), list(sizes.values()))
    unit, period = np.indices((len(cohorts), years)).reshape(2, -1)
    panel = pd.DataFrame({"unit": unit, "year": period + 1, "cohort": cohorts[unit]})
    is_treated = (panel["cohort"] > 0) & (panel["year"] >= panel["cohort"])
    panel["post"] = is_treated.astype(int)
    panel["since"] = (panel["year"] - panel["cohort"]).where(panel["cohort"] > 0, -1)
    panel["effect"] = panel["post"] * (panel["since"] + 1) * (years - panel["cohort"]) / 4
    panel["mean"] = panel["effect"] + rng.normal(size=len(cohorts))[unit] + np.sin(period)
    panel["y"] = panel["mean"] + rng.normal(size=len(panel))
    panel["w"] = rng.uniform(0.5, 3, len(cohorts))[unit]
    return panel


def imputed(panel, weights=None):
    """Return the treated rows with their ``gap`` from a two-way fit to the untreated rows."""
    dummies = pd.get_dummies(panel[["unit", "year"]].astype(str)).to_numpy(float)
    untreated = (panel["post"] == 0).to_numpy()
    root = np.sqrt(panel[weights].to_numpy()) if weights else np.ones(len(panel))
    weighted_dummies = dummies * root[:, None]
    weighted_outcome = panel["y"].to_numpy() * root
    effects = np.linalg.lstsq(weighted_dummies[untreated], weighted_outcome[untreated], 1e-10)[0]
    treated = panel.assign(gap=panel["y"] - dummies @ effects, weight=root**2)[~untreated]
    # Precision weights act within a cell. The average then counts each row once.
    cells = [treated["cohort"], treated["year"]]
    totals = (treated["gap"] * treated["weight"]).groupby(cells).transform("sum")
    return treated.assign(gap=totals / treated["weight"].groupby(cells).transform("sum"))


def average(fit, where="post == 1", methods="hadamard-welch", **options):
    with quiet():
        return fit.effects("post", where=where, methods=methods, **options)


def assert_is_imputation(panel, weights=None):
    fit = fit_quietly(BY_COHORT, panel, cluster="unit", weights=weights)
    treated = imputed(panel, weights)
    assert_allclose(average(fit)["estimate"], treated["gap"].mean(), 1e-8)
    by_since = treated.groupby("since")["gap"].mean()
    assert_allclose(average(fit, within="since")["estimate"], by_since, 1e-8)


def test_the_castle_data_give_the_imputation_estimate():
    assert imputed(castle())["gap"].mean() == pytest.approx(0.06689984, abs=5e-9)
    assert_is_imputation(castle())
    assert_is_imputation(castle(), "w")


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("seed", range(3))
def test_it_is_imputation_where_the_units_of_a_cohort_lack_the_same_years(seed, weights):
    panel = make_staggered({3: 4, 5: 6, 6: 3, 0: 9}, seed)
    rng = np.random.default_rng(seed)
    lacks_year = rng.random((7, 9)) < 0.25
    is_gap = lacks_year[panel["cohort"], panel["year"]]
    is_gap = np.where(panel["cohort"] == 0, rng.random(len(panel)) < 0.25, is_gap)
    assert_is_imputation(panel[~is_gap | (panel["year"] == 1)], weights)


@pytest.mark.parametrize("weights", [None, "w"])
def test_with_other_gaps_it_differs_from_imputation_and_both_are_unbiased(weights):
    panel = make_staggered({3: 4, 5: 6, 6: 3, 0: 9})
    is_gap = np.random.default_rng(0).random(len(panel)) < 0.25
    panel = panel[~is_gap | (panel["year"] == 1)]
    fit = fit_quietly(BY_COHORT, panel, cluster="unit", weights=weights)
    assert abs(average(fit)["estimate"].item() - imputed(panel, weights)["gap"].mean()) > 1e-4

    noiseless = panel.assign(y=panel["mean"])  # a linear estimator's mean is its value here
    truth = panel.query("post == 1")["effect"].mean()
    fit = fit_quietly(BY_COHORT, noiseless, cluster="unit", weights=weights, methods="cr1")
    assert_allclose(average(fit, methods="cr1")["estimate"], truth)
    assert_allclose(imputed(noiseless, weights)["gap"].mean(), truth)


@pytest.mark.parametrize("cluster", ["unit", ["unit", "year"]])
def test_no_average_that_includes_a_cohort_of_one_state_is_ok(cluster):
    fit = fit_quietly(BY_COHORT, castle(), cluster=cluster)
    methods = ["cr0", "cr1"]
    if cluster == "unit":
        methods += "hadamard-welch hadamard-max hadamard-t cr2-bm cr3 wild-bootstrap".split()
    for within in (None, "since", "year"):
        assert set(average(fit, methods=methods, within=within)["status"]) == {"leverage-one"}


def test_one_lone_unit_among_hundreds_is_flagged_until_it_is_left_out_or_pooled():
    panel = make_staggered({2: 300, 4: 1, 0: 100}, years=4)
    fit = fit_quietly(BY_COHORT, panel, cluster="unit")
    assert average(fit)["status"].item() == "leverage-one"
    assert average(fit, within="since")["status"].tolist() == ["leverage-one", "ok", "ok"]
    assert average(fit, "(post == 1) & (cohort != 4)")["status"].item() == "ok"
    pooled = fit_quietly("y ~ post:C(since) | unit + year", panel, cluster="unit")
    assert average(pooled)["status"].item() == "ok"


@pytest.mark.parametrize(
    ("sizes", "comparable"),
    [({1: 4, 4: 5, 0: 6}, "cohort > 1"), ({3: 5, 5: 5, 7: 5}, "year < 7")],
    ids=["always treated", "no untreated unit in the last years"],
)
def test_rows_with_nothing_to_compare_with_have_no_average(sizes, comparable):
    panel = make_staggered(sizes)
    fit = fit_quietly(BY_COHORT, panel, cluster="unit")
    assert average(fit)["status"].item() == "aliased"
    rest = average(fit, f"(post == 1) & ({comparable})")
    assert rest["status"].item() == "ok"
    assert_allclose(rest["estimate"], imputed(panel).query(comparable)["gap"].mean())


def test_the_intervals_cover_where_those_of_the_pooled_regression_do_not():
    panel = make_staggered({3: 5, 5: 5, 7: 5, 0: 15})
    repetitions = 600
    walks = np.random.default_rng(1).normal(size=(30, 8, repetitions)).cumsum(axis=1) / 3
    names = [f"y{number}" for number in range(repetitions)]
    outcomes = panel[["mean"]].to_numpy() + walks.reshape(-1, repetitions)
    data = panel.join(pd.DataFrame(outcomes, columns=names))
    truth = panel.query("post == 1")["effect"].mean()

    def coverage(terms):
        formula = f"{' + '.join(names)} ~ {terms} | unit + year"
        table = average(fit_quietly(formula, data, cluster="unit", methods="cr1"))
        return ((table["conf_low"] < truth) & (truth < table["conf_high"])).mean()

    assert 0.925 < coverage("post:C(cohort):C(year)") < 0.98  # the standard error is 0.009
    assert coverage("post") < 0.8
