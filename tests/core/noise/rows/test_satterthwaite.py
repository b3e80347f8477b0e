"""The cheap bounds on degrees of freedom, which stand in where solving for them would be slow."""

import numpy as np
import pytest
from scipy import stats

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.distributions import t_critical
from tests.literal import Literal
from tests.support import fit_quietly, make_frame, make_panel


def bound_everything(monkeypatch):
    monkeypatch.setattr(tolerances, "ALWAYS_SOLVE", 0)
    monkeypatch.setattr(tolerances, "SLOW", 0)


@pytest.mark.parametrize("method", ["hadamard-t", "hc2-bm"])
@pytest.mark.parametrize("levels", [8, 40])
def test_a_joint_test(method, levels, monkeypatch):
    frame = make_panel([1600 // levels] * levels)
    solved = fit_quietly("y ~ x + C(firm)", frame).anova(method).iloc[1]
    bound_everything(monkeypatch)
    bounded = fit_quietly("y ~ x + C(firm)", frame, solver="iterative").anova(method).iloc[1]
    assert bounded["df_denom"] < solved["df_denom"]
    critical = [stats.f.isf(0.05, levels - 1, one["df_denom"]) for one in (bounded, solved)]
    assert np.sqrt(critical[0] / critical[1]) < 1 + tolerances.CRITICAL_VALUE_AT_SCALE


def test_predictions(monkeypatch):
    frame = make_frame(3000)
    literal = Literal.of("y ~ z", frame)
    bound_everything(monkeypatch)
    fit = fit_quietly("y ~ z", frame, solver="iterative")
    monkeypatch.setattr(tolerances, "NEARLY_NORMAL", 1.0)
    bounded, solved = fit.predict()["df"][:50], literal.df("hadamard-t", literal.X[:50])
    assert (bounded < solved).all()
    assert (bounded > solved / 3).all()


@pytest.mark.parametrize("alpha", [0.9, 0.05, 1e-4, 1e-12])
def test_many_critical_values_at_large_df(alpha):
    df = 151 * (stats.norm.isf(alpha / 2) ** 2 + 1) * np.geomspace(1, 1e4, 2000)
    np.testing.assert_allclose(t_critical(df, alpha), stats.t.isf(alpha / 2, df), 1e-11)


@pytest.mark.parametrize("alpha", [0.9, 0.05, 1e-4, 1e-8])
def test_many_critical_values_at_any_df(alpha):
    df = np.append(np.geomspace(1, 1e6, 3000), [np.inf, np.nan])
    np.testing.assert_allclose(t_critical(df, alpha), stats.t.isf(alpha / 2, df), 1e-9)
