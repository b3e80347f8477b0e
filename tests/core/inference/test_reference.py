"""Numbers from outside: other programs, NIST, and closed forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import hadframe
from tests.support import SOLVERS, fit_quietly, make_frame, reference

pytestmark = pytest.mark.parametrize("solver", SOLVERS)


@pytest.mark.parametrize("dataset", ["PlantGrowth", "mtcars", "swiss", "hprice1", "wage1"])
def test_matches_the_authors_code_and_r(dataset, solver):
    expected = reference("variances").query("dataset == @dataset")
    methods = ["classical", "hc0", "hc1", "hc2", "hc3", "hc2-bm", "hadamard-t"]
    fit = fit_quietly(
        expected["formula"].iloc[0], reference(dataset), methods=methods, solver=solver
    )
    found = fit.to_xarray().sel(coefficient=expected["coefficient"].tolist())
    assert_allclose(found["estimate"], expected["estimate"], 1e-7)
    for method in methods[:5]:
        assert_allclose(found["variance"].sel({"method": method}), expected[f"var_{method}"], 1e-7)
    assert_allclose(found["variance"].sel({"method": "hadamard-t"}), expected["var_hadamard"], 1e-7)
    assert_allclose(found["df"].sel({"method": "hadamard-t"}), expected["df_hadamard"], 1e-7)
    assert_allclose(found["df"].sel({"method": "hc2-bm"}), expected["df_hc2_bm"], 1e-7)


@pytest.mark.parametrize(
    "row", list(reference("joint_tests").itertuples()), ids=lambda row: str(row.Index)
)
def test_anova_matches_car_and_clubsandwich(row, solver):
    weights = row.weights if isinstance(row.weights, str) else None
    fit = fit_quietly(row.formula, reference(row.dataset), weights=weights, solver=solver)
    found = fit.anova(row.method).set_index("term").loc[row.term]
    for column in ("statistic", "df_num", "df_denom", "p_value"):
        assert found[column] == pytest.approx(getattr(row, column), rel=1e-7)


def test_longley_is_good_to_nine_digits(solver):
    certified = {
        "Intercept": (-3482258.63459582, 890420.383607373),
        "GNPDEFL": (15.0618722713733, 84.9149257747669),
        "GNP": (-0.358191792925910e-01, 0.334910077722432e-01),
        "UNEMP": (-2.02022980381683, 0.488399681651699),
        "ARMED": (-1.03322686717359, 0.214274163161675),
        "POP": (-0.511041056535807e-01, 0.226073200069370),
        "YEAR": (1829.15146461355, 455.478499142212),
    }
    data = sm.datasets.longley.load_pandas().data
    table = hadframe.ols("TOTEMP ~ .", data, methods="classical", solver=solver).tidy()
    assert table["coefficient"].tolist() == list(certified)
    assert_allclose(table[["estimate", "std_error"]], list(certified.values()), 1e-9)


@pytest.mark.parametrize("method", ["hc0", "hc1", "hc2", "hc3", "classical"])
def test_weighted_tests_and_intervals_match_statsmodels(method, solver):
    frame, formula = make_frame(), "y ~ x * z + C(g)"
    kind = "nonrobust" if method == "classical" else method.upper()
    peer = smf.wls(formula, frame, weights=frame["w"]).fit(cov_type=kind)
    fit = frame.hadamard.ols(formula, weights="w", methods=method, alpha=0.1, solver=solver)
    names = fit.params.index
    for name in ("params", "bse", "tvalues", "pvalues"):
        assert_allclose(getattr(fit, name), getattr(peer, name)[names], 1e-9)
    assert_allclose(fit.conf_int(), peer.conf_int(0.1).loc[names], 1e-9)
    assert_allclose(fit.vcov(), peer.cov_params().loc[names, names], 1e-8)
    assert fit.glance()["r_squared"].item() == pytest.approx(peer.rsquared, rel=1e-10)


def test_one_predictor_has_the_papers_closed_form(solver):
    frame = make_frame()
    x = frame["x"] / np.linalg.norm(frame["x"])
    residual = frame["y"] - x * (x @ frame["y"])
    expected = np.sum(x**2 * residual**2 / (1 - 2 * x**2)) / (1 + np.sum(x**4 / (1 - 2 * x**2)))
    fit = frame.assign(x=x).hadamard.ols("y ~ 0 + x", solver=solver)
    assert fit.vcov().iloc[0, 0] == pytest.approx(expected, rel=1e-10)


def test_group_means_get_students_interval(solver):
    sizes = np.array([3, 4, 7, 20])
    frame = make_frame(sizes.sum()).assign(g=np.arange(4).repeat(sizes))
    table = frame.hadamard.ols("y ~ 0 + C(g)", methods="hadamard-t", solver=solver).tidy()
    groups = frame.groupby("g")["y"]
    assert_allclose(table["variance"], groups.var() / sizes, 1e-10)
    assert_allclose(table["df"], sizes - 1, 1e-10)
    tests = [stats.ttest_1samp(values, 0) for _, values in groups]
    assert_allclose(table["p_value"], [test.pvalue for test in tests], 1e-9)
    assert_allclose(
        table[["conf_low", "conf_high"]], [test.confidence_interval() for test in tests], 1e-9
    )


def test_groups_of_three_have_the_known_bounds(solver):
    check = pd.DataFrame({"g": list("aaabbbccc")}).hadamard.check("~ C(g)", solver=solver)
    assert check.gershgorin_lower == pytest.approx(2 / 9)
    assert check.eigenvalue_lower == pytest.approx(1 / 3)
    assert check.gershgorin_upper == pytest.approx(2 / 3)
    assert check.condition_bound == pytest.approx(2)
    assert (check.certified, check.invertible, check.nullity) == (True, True, 0)
    assert (check.nobs, check.rank, check.min_nobs) == (9, 3, 6)
