"""Separation under maximum likelihood, against a linear programme and fits of the other rows."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose
from scipy import optimize

import hadframe
from tests.models.glm.test_glm import FRAME
from tests.support import assert_same, one_warning, quiet

FUNCTIONS = [hadframe.logit, hadframe.poisson]


def separated_rows(design, outcome, function):
    """Maximise the rows that some combination of the columns takes towards their outcomes."""
    sides = (outcome == 1) * (function is hadframe.logit) - 1.0 * (outcome == 0)
    at_end, (_, width) = sides != 0, design.shape
    count = at_end.sum()
    solved = optimize.linprog(
        np.append(np.zeros(width), -np.ones(count)),
        A_ub=np.hstack([-(sides[:, None] * design)[at_end], np.eye(count)]),
        b_ub=np.zeros(count),
        A_eq=np.hstack([design[~at_end], np.zeros((len(sides) - count, count))]),
        b_eq=np.zeros(len(sides) - count),
        bounds=[(None, None)] * width + [(0, 1)] * count,
    )
    separated = np.zeros(len(sides), bool)
    separated[at_end] = solved.x[width:] > 0.5
    return separated


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_rows_are_those_of_a_linear_programme(function, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.integers(3, size=(30, 3)), columns=list("abc"))
    frame["x"] = rng.normal(size=30)
    frame["y"] = 1.0 * (frame["x"] + frame["a"] + rng.normal(size=30) > 1.5)
    right = ["C(a) + C(b) + x", "a * b + c", "x + c | a + b", "C(a) * x"][seed % 4]
    design = model_matrix(right.replace("| a + b", "+ C(a) + C(b)"), frame).to_numpy(float)
    separated = separated_rows(design, frame["y"].to_numpy(), function)
    with quiet():
        fit = function(f"y ~ {right}", frame, firth=False)
        assert np.isfinite(function(f"y ~ {right}", frame, firth=True).params).all()
    n_left = np.count_nonzero(~separated)
    if not n_left or n_left == np.linalg.matrix_rank(design[~separated]):
        assert (fit.tidy()["status"] == "separated").all()
        return
    assert fit.fittedvalues.index.tolist() == np.flatnonzero(~separated).tolist()
    assert fit.glance()[["n_separated", "n_dropped"]].iloc[0].tolist() == [separated.sum()] * 2


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(
    ("level", "separated"), [("b", ["g[T.b]"]), ("a", ["Intercept", "g[T.b]", "g[T.c]"])]
)
def test_a_level_with_no_events_leaves_the_rest_as_without_its_rows(function, level, separated):
    frame = FRAME.assign(y=FRAME["event"].where(FRAME["g"] != level, 0), twice=2 * FRAME["x"])
    with pytest.warns(hadframe.HadframeWarning) as caught:
        fit = function("y ~ g + x + twice", frame, firth=False)
    said = " ".join(str(one.message) for one in caught)
    assert "Separation: in 60 rows" in said
    assert "firth=True" in said
    table = fit.tidy().set_index("coefficient")
    assert table.index[table["status"] == "separated"].tolist() == separated
    assert table.loc[separated, "estimate"].isna().all()
    assert table.loc["twice", "status"] == "aliased"
    others = function("y ~ g + x", frame[frame["g"] != level], firth=False)
    assert_same(fit.tidy().query("coefficient == 'x'"), others.tidy().query("coefficient == 'x'"))

    with quiet():
        fit = function("y ~ g + x", frame, firth=False)
        assert fit.anova()["status"].tolist() == ["separated", "ok"]
        assert fit.contrast("g[T.b]")["status"].item() == "separated"
        assert fit.predict({"g": [level], "x": [0]})["status"].item() == "separated"
        pairs = fit.pairwise("g", adjust=None)
    assert (pairs["status"] == "separated").sum() == 2
    assert_same(pairs.query("status == 'ok'"), others.pairwise("g", adjust=None))


def test_a_combination_of_columns_separates_though_neither_does_alone():
    frame = FRAME.assign(other=FRAME["x"] + (FRAME["count"] == 0) * (FRAME["z"] > 4) * FRAME["w"])
    with quiet():
        table = hadframe.poisson("count ~ x + other + z", frame).tidy()
    assert table["status"].tolist() == ["ok", "separated", "separated", "ok"]


def test_complete_separation_leaves_no_number():
    with one_warning("separated", "firth=True"):
        fit = hadframe.logit("I(x + z > 3) ~ x + z", FRAME, firth=False)
    with quiet():
        for table in (fit.tidy(), fit.effects("x"), fit.predict(), fit.contrast("x - z")):
            assert (table["status"] == "separated").all()
            assert table["estimate"].isna().all()
    assert np.isnan(fit.glance()["deviance"].item())


def test_a_factor_of_many_levels_keeps_the_name_of_each():
    frame = pd.concat(
        [FRAME.assign(firm=FRAME["firm"] + 16 * k) for k in range(3)], ignore_index=True
    )
    frame["y"] = frame["money"].where(frame["firm"] != 7, 0)
    with quiet():
        table = hadframe.poisson("y ~ x + C(firm)", frame).tidy()
        absorbed = hadframe.poisson("y ~ x | firm", frame).tidy()
    assert table.loc[table["status"] != "ok", "coefficient"].tolist() == ["C(firm)[T.7]"]
    assert_same(table.query("coefficient == 'x'"), absorbed)


def test_a_far_outlier_is_not_taken_for_separation():
    frame = FRAME.assign(
        x=FRAME["x"].where(FRAME.index > 0, 1e12), event=FRAME["event"].where(FRAME.index > 0, 0)
    )
    with quiet():
        fit = hadframe.logit("event ~ x", frame, firth=False, methods="classical")
    assert fit.nobs == len(frame)
    assert_allclose(fit.params["x"], 0, atol=1e-9)


def test_many_short_fixed_effects_warn_of_the_bias_that_firth_removes():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"unit": np.arange(4000) // 4, "x": rng.normal(size=4000)})
    frame["y"] = rng.logistic(size=4000) < frame["x"] + rng.normal(size=1000).repeat(4) / 2
    with one_warning("Separation", "maximum likelihood is biased", "firth=True"):
        assert hadframe.logit("y ~ x | unit", frame, firth=False).params["x"] > 1.3
    assert hadframe.logit("y ~ x | unit", frame).params["x"] == pytest.approx(1, abs=0.12)


def test_expressions_of_all_rows_keep_their_values_when_some_are_dropped():
    frame = FRAME.assign(y=FRAME["money"].where(FRAME["firm"] != 7, 0))
    columns = frame.assign(before=frame["z"].shift(), centred=frame["w"] - frame["w"][1:].mean())
    with quiet():
        ours = hadframe.poisson("y ~ x + lag(z) + I(w - w.mean()) | firm", frame)
        plain = hadframe.poisson("y ~ x + before + centred | firm", columns)
    assert_same(ours.effects("x"), plain.effects("x"))
    assert_same(ours.fixed_effects(), plain.fixed_effects())
