"""What follows the bar, or names the clusters, matters only through what it spans."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe
from hadframe.core.projection import structured
from hadframe.design import layout

PATHS = ["built", "sparse", "dask"]
NUMBERS = ["estimate", "std_error", "df"]


def panel(seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "id": np.repeat(range(24), 8),
            "t": np.tile(range(2001, 2009), 24),
            "x": rng.normal(size=192),
            "g": rng.choice(list("abc"), 192),
        }
    )
    frame["y"] = frame.x + frame.id / 10 + rng.normal(size=192)
    return frame.assign(s=frame.t - 2004, w=rng.uniform(0.5, 2, 192), z=rng.normal(size=192))


@pytest.fixture(params=PATHS)
def fit(request, monkeypatch):
    """Return ``ols`` on one path, without its warnings."""
    if request.param == "sparse":
        monkeypatch.setattr(layout, "_FEWEST_SPARSE", (0, 0))
        monkeypatch.setattr(structured, "_CHEAP_LEVELS", 0)

    def ols(formula, frame, **options):
        data = dd.from_pandas(frame, npartitions=3) if request.param == "dask" else frame
        return hadframe.ols(formula, data, **options)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield ols


def assert_same(left, right, columns=NUMBERS):
    assert_allclose(left[columns].astype(float), right[columns].astype(float), rtol=1e-6)
    assert list(left["status"]) == list(right["status"])


@pytest.mark.parametrize(
    ("after", "powers"), [("id[t, I(t**2), I(t**3)] + t", 3), ("id[u] + t", 1)]
)
def test_slopes_far_from_zero_match_least_squares(fit, after, powers):
    frame = panel().assign(u=lambda rows: 1.7e9 + rows.t)
    frame = frame[(frame.id > 3) | (frame.t < 2002 + frame.id * 4 // 3)]  # 1, 2, 3 and 5 rows
    units = pd.get_dummies(frame.id).to_numpy(float)
    trends = [units * frame[["s"]].to_numpy() ** power for power in range(powers + 1)]
    design = np.column_stack([frame.x, *trends, pd.get_dummies(frame.t).to_numpy(float)])
    coefficients, _, rank, _ = np.linalg.lstsq(design, frame.y, rcond=1e-11)
    fitted = fit(f"y ~ x | {after}", frame, methods="hc1")
    assert_allclose(fitted.tidy()["estimate"], coefficients[0], rtol=1e-8)
    assert fitted.glance()["rank"].item() == rank
    assert_allclose(fitted.predict(frame)["estimate"], design @ coefficients, atol=1e-6)


@pytest.mark.parametrize("other", ["", "+ cell"])
def test_predictions_and_means_match_the_model_with_dummies(fit, other):
    frame = panel().assign(cell=np.arange(192) % 31)
    dummies = "y ~ x + g + C(id) * (s + I(s**2))" + other.replace("cell", "C(cell)")
    expected = hadframe.ols(dummies, frame, weights="w", methods="hc1")
    far = frame.assign(s=frame.t)
    found = fit(f"y ~ x + g | id[s, I(s**2)] {other}", far, weights="w", methods="hc1")
    new = frame.iloc[::7].assign(s=6)
    assert_same(found.predict(new.assign(s=2010)), expected.predict(new))
    assert_same(found.means("g"), expected.means("g"))
    assert_same(found.effects("s"), expected.effects("s"))


def test_a_level_of_one_row_predicts_only_its_own_time(fit):
    frame = panel().iloc[7:].assign(u=lambda rows: 1.7e9 + rows.t / 10)
    new = frame.iloc[[0, 0]].assign(u=frame.u.iloc[0] + np.array([0, 1])).reset_index()
    predicted = fit("y ~ x | id[u]", frame, methods="hc1").predict(new)
    assert_allclose(predicted["estimate"], [frame.y.iloc[0], np.nan])


def test_a_slope_that_repeats_another_absorbs_nothing(fit):
    frame = panel().assign(copy=lambda rows: 1e6 + rows.z / 3)
    expected = fit("y ~ x | id[z]", frame, methods="hc1").tidy()
    assert_same(fit("y ~ x | id[copy, z]", frame, methods="hc1").tidy(), expected)


@pytest.mark.parametrize("seed", range(4))
def test_shifting_rescaling_and_relabelling_change_nothing(fit, seed):
    rng = np.random.default_rng(seed)
    frame = panel(seed).sample(170, random_state=seed)
    frame = frame.assign(state=frame.id // 2, z=(frame.z * 64).round())
    after = ["id[s, I(s**2)] + t", "id[z] + t", "id + t[z]", "id[s, z] + g^t"][seed]
    options = {"cluster": ["state", "id", ["state", "t"], "state"][seed]}
    options["weights"] = "w" if seed % 2 else None
    moved = frame.assign(
        s=(frame.s + rng.integers(1000, 3000)) * 10.0 ** rng.integers(-6, 6),
        z=(frame.z + rng.integers(10**9, 10**10)) * -(2.0 ** rng.integers(-40, 40)),
        id=[f"unit {label}" for label in rng.permutation(24)[frame.id]],
        t=rng.permutation(8)[frame.t - 2001] * 1000 - 77,
        state=rng.permutation(12)[frame.state] / 4 + 1e6,
    )
    before = fit(f"y ~ x | {after}", frame, **options)
    found = fit(f"y ~ x | {after}", moved, **options)
    assert_same(found.tidy(), before.tidy())
    summaries = ["nobs", "rank", "n_clusters", "r_squared", "r_squared_within", "rmse"]
    assert_allclose(found.glance()[summaries], before.glance()[summaries], rtol=1e-6)


def with_exact_clusters(rows_each):
    """Return four units, and the same with 30 more whose rows are all fitted exactly."""
    core = panel().query("id < 4")
    more = panel(1).iloc[: 30 * rows_each].assign(id=np.repeat(range(100, 130), rows_each))
    more.loc[more.id == 100, "t"] += 50  # years that no other unit has
    return core, pd.concat([more, core], ignore_index=True)


@pytest.mark.parametrize(
    ("after", "rows_each", "cluster"),
    [("id", 1, "id"), ("id + t", 1, "id"), ("id[z]", 2, "id"), ("id + t", 1, ["id", "t"])],
)
def test_clusters_that_are_fitted_exactly_do_not_count(fit, after, rows_each, cluster):
    core, padded = with_exact_clusters(rows_each)
    options = {"cluster": cluster, "methods": ["cr1", "cr0"]}
    expected = hadframe.ols(f"y ~ x | {after}", core, **options)
    found = fit(f"y ~ x | {after}", padded, **options)
    assert_same(found.tidy(), expected.tidy())
    assert list(found.tidy()["df"]) == [3, 3]
    assert found.glance()["n_clusters"].item() == 4
    assert found.glance()["nobs"].item() == len(padded)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", ["cr2", "hadamard-max", "wild-bootstrap", "pairs-bootstrap"])
def test_nor_do_they_count_in_bootstraps_and_joint_tests(method):
    expected, found = (
        hadframe.ols("y ~ x + z + w + s | id", frame, cluster="id", methods=method, rng=1)
        for frame in with_exact_clusters(1)
    )
    assert_same(found.tidy(), expected.tidy(), [*NUMBERS, "p_value"])
    for constraints in (["x", "z"], ["x", "z", "w", "s"]):
        assert_same(found.wald(constraints), expected.wald(constraints), ["p_value"])


def test_one_cluster_with_information_is_refused():
    _, padded = with_exact_clusters(1)
    with pytest.raises(hadframe.DataError, match="fitted exactly"):
        hadframe.ols("y ~ x | id", padded.query("id >= 3"), cluster="id")


def test_a_term_on_both_sides_of_the_bar_is_not_read_as_an_instrument():
    with (
        pytest.warns(hadframe.InferenceWarning, match="aliased"),
        pytest.warns(hadframe.InputWarning, match="not read as instruments"),
    ):
        hadframe.ols("y ~ x + t | g + t", panel())
