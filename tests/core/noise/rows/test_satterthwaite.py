"""The cheap bounds on degrees of freedom, which stand in where solving for them would be slow."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hadframe.core.covariance.df_rules import DfRule, Satterthwaite
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.distributions import t_critical
from hadframe.core.projection.block import Block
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
    bounded = fit.predict()["df"][:50]
    s = literal.influence(literal.X[:50]) ** 2
    solved = s.sum(axis=1) ** 2 / np.sum(s.T * np.linalg.solve(literal.T, s.T), axis=0)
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


@pytest.mark.parametrize("formula", ["y ~ x + I(2 * x) + z", "y ~ x + z | firm"])
@pytest.mark.parametrize("outlier", [1.0, 30.0])
def test_the_variances_and_the_bounds_share_the_weights(formula, outlier, monkeypatch):
    frame = make_frame(20_000).assign(firm=np.arange(20_000) // 10)
    frame.loc[0, "z"] = outlier * frame["z"].std() * 3
    built = []
    build = Block.squared_influence
    monkeypatch.setattr(
        Block, "squared_influence", lambda *given, **more: built.append(1) or build(*given, **more)
    )

    def table_and_passes():
        built.clear()
        return fit_quietly(formula, frame).tidy("hadamard-t"), len(built)

    shared, fewer = table_and_passes()
    monkeypatch.setattr(Satterthwaite, "announce", DfRule.announce)
    apart, more = table_and_passes()
    assert fewer == more - 1
    pd.testing.assert_frame_equal(shared, apart, rtol=1e-12, atol=0)
