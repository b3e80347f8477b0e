"""Past 2,000 rows: blocks, brackets and the iteration, still against the dense formulas."""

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


def outliers():
    frame = make_frame(2100)
    frame.loc[:2, "x"] = [300.0, -40.0, 25.0]
    return "y ~ x + z + C(g)", frame


CASES = {
    "plain": lambda: ("y ~ x + z + C(g)", make_frame(2100)),
    "outliers": outliers,
    "rare levels": lambda: (
        "y ~ x + C(firm) + C(g)",
        make_panel([1, 2, 2, 3, 3, 5, 10, 1000, 1100]),
    ),
    "many levels": lambda: ("y ~ x + z + C(firm)", make_panel([30, 1, 2, 3, 4, 9, *[40] * 52])),
    "crowded and skewed": lambda: (
        "y ~ x + C(firm)",
        make_panel([1200, 500, 100, *[3, 8] * 30]).assign(x=lambda d: np.exp(2 * d["x"])),
    ),
    "base of two": lambda: ("y ~ x + C(firm)", make_panel([2, 3, *[50] * 42])),
}


@pytest.fixture(scope="module", params=[(name, w) for name in CASES for w in (None, "w")], ids=str)
def case(request):
    name, weights = request.param
    formula, frame = CASES[name]()
    return formula, frame, weights, Literal.of(formula, frame, weights)


@pytest.mark.usefixtures("blocks")
def test_bracketed_results_equal_the_dense_formula(case):
    formula, frame, weights, literal = case
    fit = fit_quietly(formula, frame, weights=weights, methods=ANALYTIC, solver="iterative")
    assert_literal(fit.tidy(), literal, bracketed=True)
    assert fit.check.nullity == literal.null.shape[1]

    rows = literal.X[::7] / literal.root[::7, None]
    expected = fit.contrast(rows, "hadamard-t")
    assert_literal(expected, literal, rows, bracketed=True)
    predicted = fit.predict()[::7]
    assert predicted["status"].tolist() == expected["status"].tolist()
    steady = ~(expected["df"] < 1).to_numpy()
    reach = [(one["conf_high"] - one["estimate"])[steady] for one in (predicted, expected)]
    assert_allclose(*reach, 2e-4)

    names = ["x", literal.names[-1]]
    test = fit.wald(names, "hadamard-t").iloc[0]
    _, df, p_value = literal.wald(
        "hc2-bm" if test["fallback"] else "hadamard-t",
        np.eye(literal.p)[[literal.names.index(n) for n in names]],
    )
    assert test["df_denom"] <= df + 1e-7 * abs(df)
    assert (test["status"] == "low-df") == (df < 1 and not test["fallback"])
    assert_allclose(np.log(test["p_value"]), np.log(p_value), 0.02)


@pytest.mark.usefixtures("blocks")
@pytest.mark.parametrize("weights", [None, "w"])
def test_a_panel_of_tiny_groups_equals_the_dense_formula(weights):
    frame = make_panel([1, 2, 2, 3, 5, 30] * 50)
    frame.loc[0, "x"] = 60.0
    design = np.column_stack([frame[["x", "z"]], pd.get_dummies(frame["firm"])])
    literal = Literal(design, frame["y"], weights and frame[weights])
    fit = fit_quietly(
        "y ~ x + z | firm", frame, weights=weights, methods=ANALYTIC, solver="iterative"
    )
    assert_literal(fit.tidy(), literal, np.eye(literal.p)[:2], bracketed=True)
    assert fit.check.nullity == literal.null.shape[1] == 150


@pytest.mark.parametrize("seed", range(320, 330))
def test_the_shortcuts_for_large_designs_hold_on_hard_small_ones(seed, monkeypatch):
    monkeypatch.setattr(tolerances, "ALWAYS_SOLVE", 0)
    rng, formula = np.random.default_rng(seed), "y ~ 0 + C(firm) + x + C(h)"
    frame = make_panel([*rng.choice([1, 2, 2, 3, 3, 4, 6, 20], rng.integers(3, 60)), 30], seed)
    spreads = rng.choice([0.3, 1, 2.5]), rng.choice([0.5, 1.5, 3])
    frame["w"], frame["x"] = (rng.lognormal(0, spread, len(frame)) for spread in spreads)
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
        fit.glance(), fit.augment(), fit.bias(), fit.wald("x"), fit.predict()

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
