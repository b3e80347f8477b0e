"""Average effects and contrasts without each cluster or row, against refits."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hadframe

pytestmark = pytest.mark.filterwarnings("ignore::hadframe.HadframeWarning")

BY_SINCE = "y ~ post:C(since) | state + year"
TREATED = {"effect": "post", "where": "post == 1"}


def staggered(starts=(2, 3, 3, 3, 4, 4, 4, 9, 9, 9, 9, 9)):
    """Return six years of states. Only the first reaches three years since treatment."""
    rng = np.random.default_rng(0)
    state, year = np.divmod(np.arange(6 * len(starts)), 6)
    start = np.take(starts, state)
    frame = pd.DataFrame(rng.standard_normal((len(state), 3)), columns=["x", "y", "y2"])
    return frame.assign(
        state=state,
        year=year,
        start=start,
        post=np.where(year >= start, 1, 0),
        since=np.where(start == 9, -1, year - start),
        half=state % 2,
        w=rng.uniform(0.5, 2, len(state)),
    )


def refits(frame, unit, shares):
    """Return Σ shares × the effects by time since treatment, refitted without each unit."""
    effects = [frame["post"] * (frame["since"] == since) for since in range(4)]
    factors = [pd.get_dummies(frame[name]) for name in ("state", "year")]
    root = np.sqrt(frame["w"].to_numpy())
    matrix = np.column_stack([*effects, *factors]).astype(float) * root[:, None]
    outcome = frame["y"].to_numpy() * root
    weights = np.pad(shares, (0, matrix.shape[1] - 4))
    estimates = []
    for label in np.unique(unit):
        kept = np.asarray(unit != label)
        on_rows = weights @ np.linalg.pinv(matrix[kept], 1e-10)
        is_estimable = np.allclose(on_rows @ matrix[kept], weights, rtol=0, atol=1e-9)
        estimates.append(on_rows @ outcome[kept] if is_estimable else np.nan)
    return estimates


@pytest.mark.parametrize("weights_type", ["precision", "sampling"])
@pytest.mark.parametrize("cluster", [None, "state"])
@pytest.mark.parametrize(("last", "n_lost"), [(2, 0), (3, 1)])
def test_it_equals_refits_with_the_full_samples_shares(last, n_lost, cluster, weights_type):
    frame = staggered()
    fit = hadframe.ols(BY_SINCE, frame, cluster=cluster, weights="w", weights_type=weights_type)
    table = fit.influence(effect="post", where="post == 1 and since <= @last")
    chosen = frame.query("post == 1 and since <= @last")
    counts = np.bincount(chosen["since"], chosen["w"] if weights_type == "sampling" else None, 4)
    unit = frame[cluster] if cluster else frame.index
    assert_allclose(table["estimate"], refits(frame, unit, counts / counts.sum()), 1e-7)
    assert table["estimate"].isna().sum() == n_lost


def test_subgroups_and_contrasts_equal_refits():
    frame = staggered()
    fit = hadframe.ols(BY_SINCE, frame, cluster="state", weights="w")
    table = fit.influence(**TREATED, within="since")
    assert list(table) == ["cluster", "variable", "contrast", "since", "estimate", "change"]
    for since, shares in enumerate(np.eye(4)):
        found = table["estimate"][table["since"] == since]
        assert_allclose(found, refits(frame, frame["state"], shares), 1e-7)
    growth = fit.influence(contrast="post:C(since)[1] - post:C(since)[0] = 2")
    assert list(growth) == ["cluster", "contrast", "estimate", "change"]
    assert_allclose(growth["estimate"], refits(frame, frame["state"], [-1, 1, 0, 0]), 1e-7)


def test_a_slope_at_a_value_equals_refits_and_its_change_is_in_standard_errors():
    frame = staggered()
    fit = hadframe.ols("y ~ x + I(x**2)", frame, cluster="state", methods="cr1")
    table = fit.influence(effect="x", at={"x": 1.5})
    others = (frame[frame["state"] != state] for state in range(12))
    slopes = [np.polyfit(one["x"], one["y"], 2) @ [3, 1, 0] for one in others]
    assert_allclose(table["estimate"], slopes, 1e-6)
    full = fit.effects("x", at={"x": 1.5}).iloc[0]
    assert_allclose(table["change"], (table["estimate"] - full["estimate"]) / full["std_error"])


@pytest.mark.parametrize("by", ["half", "state"])
@pytest.mark.parametrize("asked", [{"effect": "x", "where": "year > 1"}, {"contrast": "2 * x"}])
def test_groups_and_outcomes_equal_separate_fits(asked, by):
    frame = staggered((9,) * 20)
    table = hadframe.ols("y + y2 ~ x + I(x**2)", frame, by=by).influence(**asked)
    found = table[(table[by] == 1) & (table["outcome"] == "y2")]
    alone = hadframe.ols("y2 ~ x + I(x**2)", frame[frame[by] == 1]).influence(**asked)
    pd.testing.assert_frame_equal(found.iloc[:, 2:].reset_index(drop=True), alone)


def test_a_grid_equals_a_separate_fit():
    values = np.random.default_rng(1).standard_normal((3, 20))
    grid = xr.Dataset({"y": (("site", "t"), values)}, {"t": np.arange(20)})
    table = hadframe.ols("y ~ t + I(t**2)", grid, dim="t").influence(effect="t")
    frame = pd.DataFrame({"y": values[1], "t": np.arange(20)})
    alone = hadframe.ols("y ~ t + I(t**2)", frame).influence(effect="t")
    assert_allclose(table.query("site == 1")["estimate"], alone["estimate"])


@pytest.mark.parametrize("library", ["dask.dataframe", "polars"])
def test_other_frames_equal_pandas(library):
    module = pytest.importorskip(library)
    frame = staggered()
    if library == "polars":
        other = module.DataFrame(frame.to_dict("list"))
    else:
        other = module.from_pandas(frame, npartitions=3)
    formula = "y ~ post * x | state"
    found = hadframe.ols(formula, other, cluster="state").influence(**TREATED)
    expected = hadframe.ols(formula, frame, cluster="state").influence(**TREATED)
    assert_allclose(found[["estimate", "change"]], expected[["estimate", "change"]], 1e-6, 1e-9)


def test_always_treated_states_are_named_as_the_cause_of_an_aliased_effect():
    frame = staggered((0, 0, 3, 3, 3, 9, 9, 9))
    fit = hadframe.ols("y ~ post:C(start):C(year) | state + year", frame, cluster="state")
    with pytest.warns(hadframe.InferenceWarning, match="always treated.*out with where="):
        fit.effects("post", where="post == 1")
    with pytest.warns(hadframe.InferenceWarning, match="merge levels"):
        fit.effects("post")
    assert fit.influence(**TREATED)["estimate"].isna().all()
    assert fit.influence(effect="post", where="post == 1 and start > 0")["estimate"].notna().all()


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"coefficients": "post"}, "give effect='post'"),
        ({"coefficients": "post*", "effect": "post"}, "just one"),
        ({"where": "post == 1"}, "Name its variable"),
        ({"effect": "pots"}, "no variable or factor 'pots'"),
        ({"effect": "post", "where": "post == 2"}, "selects none"),
        ({"contrast": "exp(post:C(since)[0])"}, "only linear"),
    ],
)
def test_a_bad_question_is_refused(asked, message):
    fit = hadframe.ols(BY_SINCE, staggered(), cluster="state")
    with pytest.raises(hadframe.HadframeError, match=message):
        fit.influence(**asked)


def test_the_plot_draws_one_effect():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    fit = hadframe.ols(BY_SINCE, staggered(), cluster="state")
    ax = fit.plot.influence(**TREATED, ax=figure.subplots())
    table = fit.influence(**TREATED).set_index("cluster")
    named = [int(label.get_text()) for label in ax.get_yticklabels()[:10]]
    assert named[0] == 0
    assert_allclose(ax.lines[0].get_xdata(), table["estimate"][named])
    assert "effect of post" in ax.get_xlabel()
    with pytest.raises(hadframe.HadframeError, match="draws one estimate"):
        fit.plot.influence(**TREATED, within="since")
    with pytest.raises(hadframe.HadframeError, match="is aliased"):
        fit.plot.influence(effect="post")
    with pytest.raises(hadframe.HadframeError, match="give effect='post'"):
        fit.plot.influence("post")
