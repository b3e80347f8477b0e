"""The bounds on Welch's df where each group has its own slopes, against the literal formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hadframe.core.noise.rows import welch
from hadframe.core.noise.rows import welch_bounds as welch_bounds
from hadframe.core.noise.rows.welch_slopes import by_slopes
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.distributions import t_critical
from hadframe.design import layout
from tests.literal import Literal
from tests.literal_welch import LiteralWelch
from tests.support import fit_quietly, make_panel


@pytest.fixture(autouse=True)
def sparse_factors(monkeypatch):
    monkeypatch.setattr(layout, "_FEWEST_SPARSE", (1, 0))


@pytest.fixture
def frame():
    frame = make_panel([15, 25, 40] * 3)
    return frame.assign(x=np.exp(frame["x"] / 2), loud=frame["y"] * (1 + frame["x"] ** 2))


def literal_df(formula, frame, weights, names):
    literal = Literal.of(formula, frame, weights)
    return LiteralWelch(literal).each_df(literal.S[[literal.names.index(name) for name in names]])


def bounds_and_inverse_dfs(terms, frame, weights):
    """Return the bounds for two outcomes, and the literal 1 / df, (2, q)."""
    fit = fit_quietly(f"y + loud ~ {terms}", frame, weights=weights, methods="hadamard-welch")
    (design,) = fit._analysis.fitted_designs
    noise = welch.WorkingNoise.of(design.batches[0].inference.regression)
    bounds = by_slopes(noise, welch.JackknifeWeights(design.targets.unit), 0.0)
    names = fit.tidy()["coefficient"].unique()
    df = [literal_df(f"{outcome} ~ {terms}", frame, weights, names) for outcome in ("y", "loud")]
    return bounds, 1 / np.array(df)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("terms", ["x * C(firm)", "(x + z) * C(firm)"])
def test_the_bounds_meet_if_there_is_no_other_column(terms, weights, frame):
    bounds, inverse_df = bounds_and_inverse_dfs(terms, frame, weights)
    assert_allclose(bounds.lower, inverse_df, 1e-8)
    assert_allclose(bounds.upper, inverse_df, 1e-8)


@pytest.mark.parametrize("weights", [None, "w"])
def test_the_bounds_hold_beside_another_column(weights, frame):
    bounds, inverse_df = bounds_and_inverse_dfs("x * C(firm) + z", frame, weights)
    assert np.all(bounds.lower <= inverse_df * (1 + 1e-9))
    assert np.all(inverse_df <= bounds.upper * (1 + 1e-9))
    assert np.median(bounds.lower / bounds.upper) > 0.5


@pytest.mark.parametrize("outlier", [30.0, 60.0, 120.0])
def test_a_leverage_near_one_costs_no_accuracy(outlier, frame):
    frame.loc[frame.index[-1], "x"] = outlier
    bounds, inverse_df = bounds_and_inverse_dfs("x * C(firm)", frame, None)
    is_open = np.isinf(bounds.upper)
    assert is_open.sum(axis=1).max() <= 2
    assert_allclose(bounds.upper[~is_open], inverse_df[~is_open], 1e-6)


def test_a_target_on_the_quiet_rows_of_loud_groups_is_left_open(frame):
    frame["x"] = frame.index % 2 * 1.0
    frame["loud"] = frame["y"] * (1 + 1e4 * frame["x"])
    bounds, inverse_df = bounds_and_inverse_dfs("x * C(firm)", frame, None)
    is_open = np.isinf(bounds.upper)
    assert is_open.sum(axis=1).tolist() == [0, 9]
    assert_allclose(bounds.upper[~is_open], inverse_df[~is_open], 1e-6)


def test_a_fit_needs_no_columns_of_the_working_covariance(frame, monkeypatch):
    monkeypatch.setattr(tolerances, "ALWAYS_SOLVE", 0)
    monkeypatch.setattr(welch, "_WORTH_BRACKETING", 0)
    for module in (welch, welch_bounds):
        monkeypatch.delattr(module, "terms_of_rows")
    table = fit_quietly("y ~ x * C(firm)", frame, methods="hadamard-welch").tidy()
    exact = literal_df("y ~ x * C(firm)", frame, None, table["coefficient"])
    found = t_critical(table["df"].to_numpy(), 0.05)
    assert_allclose(found, t_critical(exact, 0.05), tolerances.CRITICAL_VALUE)
