"""Past 2,000 rows: blocks, bounds and the iteration, still against the dense formulas."""

import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from numpy.testing import assert_allclose

import hadframe
from hadframe.core.numerics import tolerances
from tests.literal import ANALYTIC, Literal
from tests.support import (
    assert_literal,
    assert_same,
    fit_quietly,
    make_frame,
    make_panel,
    peak_bytes,
)


@pytest.fixture(params=[False, True], ids=["one block", "many blocks"])
def blocks(request, monkeypatch):
    if request.param:
        for module in ("dense", "grouped"):
            monkeypatch.setattr(f"hadframe.core.projection.{module}.block_rows", lambda *_: 300)


def plain():
    return "y ~ x + z + C(g)", make_frame(2100)


def outliers():
    frame = make_frame(2100)
    frame.loc[:2, "x"] = [300.0, -40.0, 25.0]
    return "y ~ x + z + C(g)", frame


def rare_levels():
    return "y ~ x + C(firm) + C(g)", make_panel([1, 2, 2, 3, 3, 5, 10, 1000, 1100])


def many_levels():
    return "y ~ x + z + C(firm)", make_panel([30, 1, 2, 3, 4, 9] + [40] * 52)


def crowded_and_skewed():
    frame = make_panel([1200, 500, 100] + [3, 8] * 30)
    return "y ~ x + C(firm)", frame.assign(x=np.exp(2 * frame["x"]))


def base_of_two():
    return "y ~ x + C(firm)", make_panel([2, 3] + [50] * 42)


DESIGNS = [plain, outliers, rare_levels, many_levels, crowded_and_skewed, base_of_two]


@pytest.fixture(scope="module", params=DESIGNS)
def design(request):
    return request.param()


@pytest.fixture(scope="module", params=[None, "w"])
def weights(request):
    return request.param


@pytest.fixture(scope="module")
def literal(design, weights):
    formula, frame = design
    return Literal.of(formula, frame, weights)


@pytest.mark.usefixtures("blocks")
def test_bracketed_results_equal_the_dense_formula(design, weights, literal):
    formula, frame = design
    fit = fit_quietly(formula, frame, weights=weights, methods=ANALYTIC, solver="iterative")
    assert_literal(fit.tidy(), literal, bracketed=True)
    assert fit.check.nullity == literal.null.shape[1]
    assert_predictions_are_literal(fit, literal)
    assert_joint_test_is_literal(fit, literal)


def half_width(table):
    return table["conf_high"] - table["estimate"]


def assert_predictions_are_literal(fit, literal):
    rows = literal.X[::7] / literal.root[::7, None]
    expected = fit.contrast(rows, "hadamard-t")
    assert_literal(expected, literal, rows, bracketed=True)
    predicted = fit.predict()[::7]
    assert predicted["status"].tolist() == expected["status"].tolist()
    steady = ~(expected["df"] < 1).to_numpy()
    assert_allclose(half_width(predicted)[steady], half_width(expected)[steady], rtol=2e-4)


def assert_joint_test_is_literal(fit, literal):
    names = ["x", literal.names[-1]]
    test = fit.wald(names, "hadamard-t").iloc[0]
    method = "hc2-bm" if test["fallback"] else "hadamard-t"
    constraints = np.eye(literal.p)[[literal.names.index(name) for name in names]]
    _, df, p_value = literal.wald(method, constraints)
    assert test["df_denom"] <= df + 1e-7 * abs(df)
    own_df = literal.wald("hadamard-t", constraints)[1]
    collapsed = test["fallback"] and own_df < min(4, df / 2)
    assert (test["status"] == "low-df") == (collapsed or (df < 1 and not test["fallback"]))
    assert_allclose(np.log(test["p_value"]), np.log(p_value), 0.02)


@pytest.fixture(scope="module")
def tiny_groups(weights):
    frame = make_panel([1, 2, 2, 3, 5, 30] * 50)
    frame.loc[0, "x"] = 60.0
    matrix = np.column_stack([frame[["x", "z"]], pd.get_dummies(frame["firm"])])
    return frame, Literal(matrix, frame["y"], None if weights is None else frame[weights])


@pytest.mark.usefixtures("blocks")
def test_a_panel_of_tiny_groups_equals_the_dense_formula(weights, tiny_groups):
    frame, literal = tiny_groups
    fit = fit_quietly(
        "y ~ x + z | firm", frame, weights=weights, methods=ANALYTIC, solver="iterative"
    )
    assert_literal(fit.tidy(), literal, np.eye(literal.p)[:2], bracketed=True)
    assert fit.check.nullity == literal.null.shape[1] == 150


@pytest.mark.parametrize("seed", range(320, 330))
def test_the_shortcuts_for_large_designs_hold_on_hard_small_ones(seed, monkeypatch):
    monkeypatch.setattr(tolerances, "ALWAYS_SOLVE", 0)
    rng = np.random.default_rng(seed)
    formula = "y ~ 0 + C(firm) + x + C(h)"
    frame = make_panel([*rng.choice([1, 2, 2, 3, 3, 4, 6, 20], rng.integers(3, 60)), 30], seed)
    weight_inverse_df = rng.choice([0.3, 1, 2.5])
    x_inverse_df = rng.choice([0.5, 1.5, 3])
    frame["w"] = rng.lognormal(0, weight_inverse_df, len(frame))
    frame["x"] = rng.lognormal(0, x_inverse_df, len(frame))
    table = fit_quietly(formula, frame, weights="w", solver="iterative").tidy("hadamard")
    literal = Literal.of(formula, frame, "w")
    scale = literal.variance("classical")
    assert_allclose(table["variance"] / scale, literal.variance("hadamard") / scale, 1e-7, 1e-8)


def test_nearly_as_many_columns_as_rows():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, 91))).add_prefix("x").rename(columns={"x0": "y"})
    literal = Literal(frame.drop(columns="y"), frame["y"])
    for solver in ("dense", "iterative"):
        assert_literal(
            fit_quietly("y ~ 0 + .", frame, methods=ANALYTIC, solver=solver).tidy(), literal
        )


@pytest.mark.parametrize("formula", ["y ~ x + z + C(g)", "y ~ x + C(firm)", "y ~ x | firm"])
def test_nothing_holds_an_n_by_n_matrix_or_the_dummies(formula):
    frame = make_panel([40] * 1000)

    def work():
        fit = frame.hadamard.ols(formula)
        return fit.glance(), fit.augment(), fit.bias(), fit.wald("x"), fit.predict()

    assert peak_bytes(work) < len(frame) * 1000 * 8 / 2


def test_failing_to_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(tolerances, "MAX_STEPS", 1)
    with pytest.raises(hadframe.ConvergenceError, match="solver='dense'"):
        make_frame().hadamard.ols("y ~ x + z", solver="iterative")


def test_threads_change_neither_the_result_nor_the_settings():
    frame = make_frame(150_000)
    with threadpoolctl.threadpool_limits(2):
        before = threadpoolctl.threadpool_info()
        table = frame.hadamard.ols("y ~ x + z + C(g)").tidy()
        assert threadpoolctl.threadpool_info() == before
    with threadpoolctl.threadpool_limits(1):
        assert_same(frame.hadamard.ols("y ~ x + z + C(g)").tidy(), table, 1e-11)
