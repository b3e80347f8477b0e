"""Clustered errors of public data, against R's clubSandwich, pyfixest and wildboottest."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from tests.support import fit_quietly, make_panel, quiet, reference

EXPECTED = reference("clusters").fillna({"weights": ""})


@pytest.mark.parametrize(
    ("case", "expected"), list(EXPECTED.groupby(["dataset", "formula", "cluster", "weights"]))
)
def test_the_reference_table(case, expected):
    name, formula, cluster, weights = case
    fit = fit_quietly(
        formula, reference(name), cluster=cluster, weights=weights or None, fallback=None
    )
    assert_allclose(fit.params, expected["estimate"], 1e-7)
    with quiet():
        for method in ("cr0", "cr1", "cr2", "cr3", "cr3-t", "hadamard"):
            assert_allclose(
                fit.tidy(method)["variance"], expected[f"var_{method.replace('-', '_')}"], 1e-7
            )
        for method in ("cr2-bm", "cr3-t", "hadamard-t"):
            found = fit.tidy(method)["df"].to_numpy()
            column = expected[f"df_{method.replace('hadamard-t', 'hadamard').replace('-', '_')}"]
            positive = (expected["var_hadamard"] > 0).to_numpy() | (method != "hadamard-t")
            assert_allclose(found[positive], column[positive], 1e-7)


def test_the_joint_test_of_club_sandwich():
    fit = fit_quietly("weight ~ Time + C(Diet)", reference("ChickWeight"), cluster="Chick")
    found = fit.anova("cr2-bm").iloc[1][["statistic", "df_num", "df_denom"]]
    assert_allclose(found.astype(float), [7.11547416, 3, 23.9299309], 1e-8)


@pytest.mark.parametrize(
    ("absorbed", "cluster", "error", "p_value"),
    [
        ("| state + year", ["state", "year"], 2.0103289299, 0.1240622276),
        ("| state + year", "year", 0.7493972239, 0.0004914583113),
        ("| state", ["region", "year"], 1.9736334859, 0.003604732319),
        ("", ["region", "year"], 0.1683143959, 0.02341377277),
    ],
)
def test_cr1_of_pyfixest(absorbed, cluster, error, p_value):
    fit = fit_quietly(
        f"unemp ~ np.log(pcap) {absorbed}", reference("Produc"), cluster=cluster, methods="cr1"
    )
    assert_allclose([fit.bse.iloc[-1], fit.pvalues.iloc[-1]], [error, p_value], 1e-8)


def test_two_ways_fall_back_on_the_larger_one_way_variance():
    frame = make_panel([6] * 5)
    for seed in range(50):
        frame["y"] = np.random.default_rng(seed).normal(size=30)
        found = fit_quietly("y ~ x", frame, cluster=["firm", "g"]).tidy().iloc[1]
        if found["variance"] < 0:
            break
    ways = (
        fit_quietly("y ~ x", frame, cluster=way, methods="cr0").bse["x"] for way in ("firm", "g")
    )
    assert (found["status"], found["fallback"], found["df"]) == ("negative", True, 2)
    assert_allclose(found["std_error"], max(ways) * np.sqrt(3 / 2 * 29 / 28))


def test_the_wild_bootstrap_of_wildboottest():
    """It counts 28, 2 and 22 of the 1,024 patterns, and leaves the two ties to rounding."""
    options = {"cluster": "firm", "methods": "wild-bootstrap", "n_boot": 1024}
    fit = fit_quietly("inv ~ value + capital", reference("Grunfeld"), **options)
    assert_allclose(fit.tvalues, [-2.091258, 7.270650, 2.714915], 1e-6)
    assert (1024 * fit.pvalues).tolist() == [28, 2 + 2, 22 + 2]


def refitted_p_value(frame, restricted, offset, test):
    """Refit for every pattern of signs, with statsmodels."""
    null = smf.ols(restricted, frame.assign(y=frame["y"] - offset)).fit()

    def statistic(y):
        fit = smf.ols("y ~ x + z + C(h)", frame.assign(y=y)).fit(
            cov_type="cluster", cov_kwds={"groups": frame["firm"]}
        )
        return fit.wald_test(test, scalar=True).statistic

    patterns = np.array(list(itertools.product([1, -1], repeat=7)))[:64, frame["firm"]]
    drawn = np.array([statistic(frame["y"] + (one - 1) * null.resid) for one in patterns])
    return np.mean(drawn >= drawn[0] * (1 - 1e-9))


def test_the_wild_bootstrap_equals_refits_and_its_interval_inverts_it():
    frame = make_panel([4, 9, 5, 12, 6, 7, 5])
    fit = fit_quietly("y ~ x + z | h", frame, cluster="firm", methods="wild-bootstrap", alpha=0.1)
    assert fit.contrast("x = 0.5")["p_value"][0] == refitted_p_value(
        frame, "y ~ z + C(h)", 0.5 * frame["x"], "x = 0.5"
    )
    assert fit.wald("x = 1, z = 0")["p_value"][0] == refitted_p_value(
        frame, "y ~ C(h)", frame["x"], "x = 1, z = 0"
    )
    low, high = fit.conf_int().loc["x"]
    nulls = [f"x = {one}" for one in (low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6)]
    assert (fit.contrast(nulls)["p_value"] > 0.1).tolist() == [False, True, True, False]


def test_five_clusters_are_too_few_for_a_wild_interval():
    found = fit_quietly(
        "y ~ x", make_panel([8] * 5), cluster="firm", methods="wild-bootstrap"
    ).tidy()
    assert np.isinf(found["conf_high"]).all()
    assert set(found["status"]) == {"low-df"}


@pytest.mark.parametrize("absorbed", ["", "| firm", "| h"])
def test_the_pairs_bootstrap_draws_whole_clusters(absorbed):
    frame, formula = make_panel([4, 9, 5, 12, 6, 7, 5, 8]), f"y ~ x + z {absorbed}"
    fit = fit_quietly(formula, frame, cluster="firm", methods="pairs-bootstrap", n_boot=30, rng=3)
    rng, groups = (
        np.random.default_rng(np.random.default_rng(3).integers(2**63)),
        dict(list(frame.groupby("firm"))),
    )
    samples = (pd.concat(map(groups.get, rng.integers(0, 8, 8))) for _ in range(30))
    draws = [fit_quietly(formula, one, methods="classical").params for one in samples]
    assert_allclose(fit.bse, np.std(draws, axis=0, ddof=1), 1e-8)
