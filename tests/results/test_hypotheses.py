import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hadframe
from hadframe.utils import limits
from tests.literal import ANALYTIC, Literal
from tests.support import SOLVERS, assert_same, fit_quietly, make_frame, make_panel, one_warning

FRAME = make_frame(90).assign(**{"x1": lambda d: d["w"], "my col": lambda d: np.sin(d["age"])})
FIT = FRAME.hadamard.ols("y ~ x + x1 + I(x**2) + `my col` + x:C(g)", methods="hadamard-t")


@pytest.mark.parametrize("name", FIT.params.index)
def test_every_name_works_as_tidy_prints_it(name):
    assert_same(
        FIT.contrast(name),
        FIT.tidy().query("coefficient == @name").rename(columns={"coefficient": "contrast"}),
    )


@pytest.mark.parametrize(
    ("text", "weights", "null"),
    [
        ("x - 2*x1 = 0.5", {"x": 1, "x1": -2}, 0.5),
        ("x = -1", {"x": 1}, -1),
        ("x=1e-3", {"x": 1}, 1e-3),
        ("-x + 1.5E+2 * x1", {"x": -1, "x1": 150}, 0),
        ("(x + x1) / 2 == 1 - x", {"x": 1.5, "x1": 0.5}, 1),
        ("I(x**2)*3 - x:C(g)[T.b]", {"I(x ** 2)": 3, "x:C(g)[T.b]": -1}, 0),
        ("`my col` + my col + 1", {"my col": 2}, -1),
    ],
)
def test_text_means_its_weights(text, weights, null):
    found, expected = FIT.contrast(text).iloc[0], FIT.contrast(weights).iloc[0]
    assert found["contrast"] == text
    assert found["estimate"] == pytest.approx(
        sum(FIT.params[name] * weight for name, weight in weights.items())
    )
    assert (found["std_error"], found["df"]) == pytest.approx(
        (expected["std_error"], expected["df"])
    )
    assert found["statistic"] == pytest.approx((found["estimate"] - null) / found["std_error"])


def test_lists_chains_and_matrices():
    expected = FIT.contrast(["x", "x1"])
    for spec in (
        "x = x1 = 0",
        "x, x1",
        np.eye(7)[1:3],
        [{"x": 1}, {"x1": 1}],
        pd.DataFrame({"x": [1, 0], "x1": [0, 1]}),
    ):
        assert_same(FIT.contrast(spec), expected, ignore=["contrast"])


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("x2", "Did you mean"),
        ("x - x", "any weight"),
        ("x +", "missing"),
        ("x / 0", "zero"),
        ([1, 2], "7 coefficients"),
        ({"x": np.nan}, "finite"),
        ([], "coefficients"),
        (None, "coefficients"),
    ],
)
def test_a_bad_contrast_is_refused(spec, message):
    with pytest.raises(hadframe.FormulaError, match=message):
        FIT.contrast(spec)


def test_a_contrast_can_be_identified_when_its_coefficients_are_not():
    fit = fit_quietly("y ~ C(firm)", make_panel([2, 8, 9]), methods="hadamard-t")
    assert (fit.tidy()["status"] == "not-identified").sum() == 0  # a pair's mean has equal weights
    fit = fit_quietly("y ~ C(firm)", make_panel([2, 8, 9]), weights="w", methods="hadamard-t")
    assert (fit.tidy()["status"] == "not-identified").all()
    assert fit.contrast("C(firm)[T.2] - C(firm)[T.1]")["status"].item() == "ok"


def test_a_contrast_or_test_with_an_aliased_column_is_flagged():
    fit = fit_quietly("y ~ x + twice", FRAME.eval("twice = 2 * x"), methods="hadamard-t")
    with one_warning("aliased", "x + twice"):
        table = fit.contrast(["x + twice", "x"])
    assert table["status"].tolist() == ["aliased", "ok"]
    assert np.isnan(table["estimate"][0])
    with one_warning("aliased"):
        assert np.isnan(fit.wald(["x", "twice"])["p_value"].item())


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("sizes", [[20, 25, 30], [20, 25, 2, 1, 30], [4] * 40])
def test_wald_equals_the_dense_formula(sizes, weights, solver):
    frame, formula = make_panel(sizes), "y ~ x + z + age + C(firm)"
    fit, literal = (
        fit_quietly(formula, frame, weights=weights, solver=solver),
        Literal.of(formula, frame, weights),
    )
    table = fit.wald(["x = 1", "z - age", "age = 0.01"], ANALYTIC)
    assert list(table) == [
        "hypothesis",
        "method",
        "statistic",
        "df_num",
        "df_denom",
        "p_value",
        "status",
        "fallback",
    ]
    matrix = np.eye(literal.p)[1:4]
    matrix[1, 3] = -1
    for row in table.itertuples():
        expected = literal.wald(
            "hc2-bm" if row.fallback else row.method, matrix, np.array([1, 0, 0.01])
        )
        assert (row.statistic, row.df_denom, row.p_value) == pytest.approx(expected, rel=1e-7)
    assert (table["status"][:7] == "ok").all()


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_term_with_more_pairs_of_constraints_than_rows(solver):
    frame = make_panel([12] * 34)
    fit, literal = (
        frame.hadamard.ols("y ~ x + C(firm)", solver=solver),
        Literal.of("y ~ x + C(firm)", frame),
    )
    for method in ("hadamard-t", "hc2-bm"):
        row = fit.anova(method).iloc[1]
        assert (row["statistic"], row["df_denom"], row["p_value"]) == pytest.approx(
            literal.wald(method, np.eye(35)[2:]), rel=1e-7
        )


def test_one_constraint_is_the_t_test_and_repeats_add_nothing():
    test, row = FIT.wald(["x = 1", "2*x = 2"]).iloc[0], FIT.contrast("x = 1").iloc[0]
    assert (test["df_num"], test["df_denom"], test["p_value"]) == pytest.approx(
        (1, row["df"], row["p_value"])
    )
    with pytest.raises(hadframe.FormulaError, match="contradict"):
        FIT.wald(["x = 1", "x = 2"])


def test_joint_tests_have_the_statuses_of_coefficients():
    def status(sizes, **options):
        fit = fit_quietly("y ~ x + C(firm)", make_panel(sizes), **options)
        return fit.anova("hadamard-t").iloc[1]

    assert status([20, 20, 1])["status"] == "leverage-one"
    pair = status([20, 20, 2])
    assert (pair["status"], pair["fallback"]) == ("not-identified", True)
    assert np.isnan(status([20, 20, 2], fallback=None)["p_value"])


def test_a_covariance_that_is_not_positive_definite_falls_back():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 21))).add_prefix("v")
    fit = fit_quietly("v0 ~ .", frame, methods=["hadamard", "hc2-bm"])
    assert np.linalg.eigvalsh(fit.vcov())[0] < 0
    table = fit.wald(np.eye(21))
    assert (table["status"][0], table["fallback"][0]) == ("negative", True)
    assert_allclose(table["p_value"][0], table["p_value"][1])


@pytest.mark.parametrize(
    "coding", ["C(g, contr.treatment('c'))", "C(g, contr.sum)", "C(g, contr.helmert)"]
)
@pytest.mark.parametrize("rows", ["x == x", "not (g == 'a' and h == 'u')"])
def test_anova_does_not_depend_on_the_coding(coding, rows):
    frame = FRAME.query(rows)
    expected = fit_quietly("y ~ x * C(g) + C(g) * h", frame).anova(ANALYTIC)
    found = fit_quietly(f"y ~ x * {coding} + {coding} * h", frame.eval("x = x + 5")).anova(ANALYTIC)
    assert_same(found, expected, ignore=["term"])


def test_classical_anova_with_an_empty_cell_compares_nested_fits():
    frame = FRAME.query("not (g == 'a' and h == 'u')")
    rss = {
        terms: (Literal.of(f"y ~ {terms}", frame).e ** 2).sum() for terms in ("h", "g + h", "g * h")
    }
    table = fit_quietly("y ~ g * h", frame).anova("classical")
    assert table["df_num"].tolist() == [2, 1, 1]
    assert table["statistic"][0] == pytest.approx(
        (rss["h"] - rss["g + h"]) / 2 / (rss["g * h"] / (len(frame) - 5))
    )


def test_a_term_too_large_to_test_leaves_the_others(monkeypatch):
    fit = make_panel([5] * 100).hadamard.ols("y ~ x + C(firm)", methods="hc2-bm")
    monkeypatch.setattr(limits, "MAX_WORK", 1e7)
    with one_warning("too-large", "C(firm)"):
        assert fit.anova()["status"].tolist() == ["ok", "too-large"]


@pytest.mark.parametrize("term", ["C(firm)", "0 + C(firm)", "C(firm, contr.sum)"])
@pytest.mark.parametrize("levels", [3, 36])
def test_pairwise_differences_are_welchs_statistics(term, levels):
    frame = make_panel(np.arange(levels) + 4)
    table = frame.hadamard.ols(f"y ~ {term}").pairwise("firm", "hadamard-t")
    assert len(table) == levels * (levels - 1) // 2
    assert table["contrast"][:2].tolist() == ["1 - 0", "2 - 0"]
    groups = frame.groupby("firm")["y"]
    for row in table[:: 1 + levels // 3].itertuples():
        first, second = (groups.get_group(int(level)) for level in row.contrast.split(" - "))
        assert row.statistic == pytest.approx(
            stats.ttest_ind(first, second, equal_var=False).statistic
        )
    assert (table["p_adjusted"] >= table["p_value"]).all()


@pytest.mark.parametrize(
    ("formula", "message"), [("y ~ x | g", "absorbed"), ("y ~ x + h", "no variable or factor")]
)
def test_pairwise_says_why_not(formula, message):
    with pytest.raises(hadframe.HadframeError, match=message):
        FRAME.hadamard.ols(formula).pairwise("g")
