import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe
from hadframe.core.numerics.distributions import t_critical, t_p_value
from tests.literal import ANALYTIC, Literal
from tests.support import (
    SOLVERS,
    assert_literal,
    assert_same,
    fit_quietly,
    make_frame,
    make_panel,
    one_warning,
)

INFERENCE = ["std_error", "statistic", "df", "p_value", "conf_low", "conf_high"]


def rows_of(fit, coefficient):
    return fit.tidy().query("coefficient == @coefficient").set_index("method")


def find_frame(status):
    """Return the first seeded frame on which the dense formula gives this status."""
    for seed in range(200):
        frame = make_frame(12, seed).assign(x=lambda d: np.exp(d["x"]))
        literal = Literal.of("y ~ x + z", frame)
        negative, low = literal.variance("hadamard") < 0, literal.df("hadamard-t") < 1
        found = {"negative": negative, "low-df": low & ~negative}
        if found.pop(status).any() and not found.popitem()[1].any():
            return frame
    raise AssertionError(status)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_level_of_one_row(solver):
    frame = make_panel([20, 20, 1])
    row = frame.index[frame["firm"] == 2][0]
    with one_warning("leverage-one", "C(firm)[T.2]", "C(firm) = 2 (1 row)", f"row {row}") as caught:
        fit = frame.hadamard.ols("y ~ x + C(firm)", methods=ANALYTIC, solver=solver)
    assert caught[0].filename == __file__
    dummy = rows_of(fit, "C(firm)[T.2]")
    assert dummy["estimate"].notna().all()
    assert dummy.index[dummy["std_error"].notna()].tolist() == ["hc0", "hc1", "classical"]
    assert not dummy["fallback"].any()
    without = frame.drop(row).hadamard.ols("y ~ x + C(firm)")
    assert_same(rows_of(fit, "x")[:2], rows_of(without, "x")[:2])


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_level_of_two_rows(solver):
    frame = make_panel([20, 20, 2])
    with one_warning("not-identified", "C(firm) = 2 (2 rows)", "hc2-bm stands in"):
        fit = frame.hadamard.ols("y ~ x + C(firm)", methods=["hadamard-t", "hc2-bm"], solver=solver)
    dummy = rows_of(fit, "C(firm)[T.2]")
    assert np.isnan(dummy.loc["hadamard-t", "variance"])
    assert_allclose(*dummy[INFERENCE].to_numpy())
    assert_literal(fit.tidy(), Literal.of("y ~ x + C(firm)", frame))


@pytest.mark.parametrize("fallback", ["hc2-bm", "hc3", "classical", None])
def test_a_negative_variance_is_kept_and_the_fallback_stands_in(fallback):
    with one_warning("negative", f"{fallback}"):
        fit = find_frame("negative").hadamard.ols(
            "y ~ x + z", methods="hadamard-t", fallback=fallback
        )
    table = fit.tidy()
    negative = table["status"] == "negative"
    assert (table["variance"] < 0).equals(negative)
    assert table["fallback"].equals(negative & (fallback is not None))
    expected = fit.tidy(fallback)[INFERENCE][negative] if fallback else np.nan
    assert_allclose(table[INFERENCE][negative], expected)


def test_under_one_degree_of_freedom_is_flagged_and_left_unchanged():
    frame = find_frame("low-df")
    with one_warning("low-df", "cannot bound"):
        fit = frame.hadamard.ols("y ~ x + z", methods="hadamard-t")
    assert_literal(fit.tidy(), Literal.of("y ~ x + z", frame))


@pytest.mark.parametrize("df", [0.005, 0.02, 0.3, 1, 7.5, 1e13, np.inf])
def test_critical_values_invert_p_values_however_few_the_degrees_of_freedom(df):
    critical = t_critical(np.array([df]), 0.5)
    assert t_p_value(critical, np.array([df])) == pytest.approx(0.5, rel=1e-8)


def test_an_aliased_column_leaves_the_others_as_they_are_without_it():
    frame = make_frame().assign(double=lambda d: 2 * d["x"])
    with one_warning("aliased", "double"):
        table = frame.hadamard.ols("y ~ x + double + z").tidy()
    aliased = table["coefficient"] == "double"
    assert (table["status"][aliased] == "aliased").all()
    assert table[aliased][["estimate", "variance", *INFERENCE]].isna().all(axis=None)
    assert_same(table[~aliased], frame.hadamard.ols("y ~ x + z").tidy())


@pytest.mark.parametrize("formula", ["y ~ x + size | firm", "y ~ x + C(firm) + size"])
def test_a_slope_that_a_factor_absorbs_is_aliased(formula):
    frame = make_panel([6] * 40).assign(size=lambda d: np.sqrt(d["firm"]) * 1e6)
    with one_warning("aliased", "size"):
        fit = frame.hadamard.ols(formula)
    assert_same(rows_of(fit, "x"), rows_of(frame.hadamard.ols("y ~ x | firm"), "x"))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("outcome", ["0 * x", "0 * x + 7.1", "1e9 + 3 * x - z"])
def test_a_perfect_fit_has_zero_variance(outcome, solver):
    with one_warning("zero-variance"):
        fit = (
            make_frame()
            .eval(f"y = {outcome}")
            .hadamard.ols("y ~ x + z", methods=ANALYTIC, solver=solver)
        )
    table = fit.tidy()
    assert (table["status"] == "zero-variance").all()
    assert (table["std_error"] == 0).all()
    assert table[["statistic", "p_value"]].isna().all(axis=None)


def test_a_constant_group_has_zero_variance_and_leaves_the_others_alone():
    frame = make_frame()
    frame.loc[frame["g"] == "b", "y"] = 0.1
    table = fit_quietly("y ~ 0 + C(g)", frame, methods="hadamard-t").tidy()
    assert table["status"].tolist() == ["ok", "zero-variance", "ok"]
    assert_allclose(table["variance"], frame.groupby("g")["y"].var() / 20, atol=1e-20)


def test_small_noise_on_a_large_outcome_is_not_taken_for_zero():
    frame = make_frame()
    table = frame.eval("y = 1e6 + y / 1e3").hadamard.ols("y ~ x").tidy()
    assert_allclose(table["std_error"] * 1e3, frame.hadamard.ols("y ~ x").tidy()["std_error"], 1e-6)


def test_a_later_method_warns_only_of_what_is_new():
    fit = make_panel([20, 20, 2]).hadamard.ols("y ~ x + C(firm)", methods="hc3")
    with one_warning("not-identified"):
        fit.tidy("hadamard")
    with warnings.catch_warnings(action="error"):
        fit.tidy("hadamard-t")


def test_a_warning_names_ten_at_most():
    with one_warning("and 15 more") as caught:
        make_panel([30, *[1] * 25]).hadamard.ols("y ~ x + C(firm)")
    assert str(caught[0].message).count("[T.") == 10


def test_the_check_names_rows_and_levels_and_gives_the_true_answer():
    frame = pd.DataFrame({"g": list("aaaabbc"), "k": 1}, index=list("pqrstuv"))
    check = hadframe.check("~ g", frame)
    assert (check.certified, check.invertible, check.nullity) == (False, False, 2)
    assert check.rows.index.tolist() == ["t", "u", "v"]
    assert_allclose(check.rows["leverage"], [0.5, 0.5, 1])
    assert check.levels[["term", "level", "nobs"]].to_numpy().tolist() == [
        ["g", "b", 2],
        ["g", "c", 1],
    ]
    assert check.condition_bound == np.inf
    assert "merge" in repr(check)
    assert check.tidy().iloc[0]["nullity"] == 2


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_failed_bound_does_not_mean_singular(solver):
    frame = make_frame()
    frame.loc[7, "x"] = 20
    check, literal = (
        frame.hadamard.check("~ x + C(g)", solver=solver),
        Literal.of("y ~ x + C(g)", frame),
    )
    assert (check.certified, check.invertible) == (False, True)
    assert check.rows.index.tolist() == [7]
    assert check.levels.empty
    assert "A direct check shows" in " ".join(repr(check).split())
    values = np.linalg.eigvalsh(literal.T)
    assert max(check.gershgorin_lower, check.eigenvalue_lower) <= values[0]
    assert values[-1] <= check.gershgorin_upper


def test_too_few_rows_for_any_design_are_said_to_be_so():
    check = make_frame(6).hadamard.check("~ x + z + w")
    assert (check.min_nobs, check.invertible) == (8, False)
    assert "need at least 8 rows" in repr(check)


def test_the_check_names_small_groups_among_thousands():
    check = make_panel([*[10] * 5000, 2, 1]).hadamard.check("~ x + C(firm)")
    assert check.levels["level"].tolist() == [5000, 5001]
    assert (check.rank, check.nullity) == (5003, 2)
