"""Series in the clusters' sparse blocks give the literal numbers, or yield to the eigenbasis."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hadframe
from hadframe.core.noise.clusters import clustered, shapes
from hadframe.core.noise.clusters.series import crossing, hadamard, targets
from hadframe.core.noise.clusters.series.arrows import Arrows
from hadframe.core.numerics import tolerances
from hadframe.design import layout
from hadframe.utils import limits
from tests.core.noise.clusters.test_at_scale import recorded
from tests.core.noise.clusters.test_literal_system import literal_of
from tests.core.noise.test_welch import influence_of
from tests.literal import Literal
from tests.literal_clusters import METHODS
from tests.literal_welch import LiteralWelch
from tests.support import fit_quietly, quiet


def prefer_series(monkeypatch):
    """Have designs of any size take the series, wherever those converge."""
    monkeypatch.setattr(shapes, "_SERIES_FROM", 0)
    monkeypatch.setattr(shapes, "_LEAST_SPARSITY", 0)
    monkeypatch.setattr(shapes.ClusterShapes, "variances_work", lambda self, outcomes: 1e11)
    monkeypatch.setattr(shapes.ClusterShapes, "series_serve", lambda self, count: True)
    monkeypatch.setattr(layout, "_FEWEST_GROUPS", 2)


def forbid_decomposition(monkeypatch):
    monkeypatch.delattr(clustered, "ClusterEigenbasis")


def drawn(seed, n_clusters=30, n_levels=4, largest=6):
    """Return clusters of unequal sizes and noise, which ``level`` and ``h`` cross."""
    rng = np.random.default_rng(seed)
    firm = np.arange(n_clusters).repeat(rng.integers(1, largest + 1, n_clusters))
    nobs = len(firm)
    x, z, noise = rng.normal(size=(3, nobs))
    frame = pd.DataFrame({"firm": firm, "x": x, "z": z, "w": rng.uniform(0.5, 2, nobs)})
    frame["y"] = (noise + rng.normal(size=n_clusters)[firm]) * (1 + firm % 3)
    frame["level"] = rng.permutation(nobs) % n_levels
    frame["h"] = rng.permutation(nobs) % 2
    frame["mixed"] = np.where(firm < 3, n_levels + firm, frame["level"])  # three are nested
    return frame.sample(frac=1, random_state=seed).reset_index(drop=True)


def assert_literal(fit, frame, terms, weights=None):
    """Hold the Hadamard variance and its df to their tolerances, and the rest to rounding."""
    literal, clusters = literal_of(frame, terms, weights)
    with quiet():
        table = fit.tidy(METHODS)
    for method, rows in table.groupby("method"):
        g = influence_of(literal, rows["coefficient"])
        tolerance = tolerances.VARIANCE if method.startswith("hadamard") else 1e-10
        assert_allclose(rows["variance"], clusters.variance(method, g), tolerance, err_msg=method)
        df = clusters.df(method, g)
        if method == "hadamard-t":
            assert (rows["df"] <= df * (1 + 1e-6)).all()
            assert_allclose(stats.t.isf(0.025, rows["df"]), stats.t.isf(0.025, df), 1e-4)
        else:
            assert_allclose(rows["df"], df, 1e-9, err_msg=method)
    return literal, clusters


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("terms", ["x | level", "x + z | level + h", "x | mixed", "x + C(level)"])
def test_variances_and_df_need_no_decomposition(terms, weights, monkeypatch):
    prefer_series(monkeypatch)
    forbid_decomposition(monkeypatch)
    if weights:  # many batches, whose blocks are placed one by one
        monkeypatch.setattr(crossing, "IN_CACHE", 512)
        monkeypatch.setattr(crossing, "ELEMENTWISE", 0)
    frame = drawn(1, n_clusters=45, n_levels=5, largest=5)
    fit = fit_quietly(f"y ~ {terms}", frame, cluster="firm", weights=weights)
    literal, clusters = assert_literal(fit, frame, terms, weights)
    g = influence_of(literal, fit.tidy("cr1")["coefficient"])
    for method in ["hadamard", "cr2", "cr3"]:
        expected = clusters.vcov(method, g)
        assert_allclose(fit.vcov(method), expected, 0, 1e-6 * expected.diagonal().min())
    assert "Certified" in str(fit.summary())


def test_joint_tests_need_no_decomposition(monkeypatch):
    prefer_series(monkeypatch)
    forbid_decomposition(monkeypatch)
    frame = drawn(2)
    fit = fit_quietly("y ~ x + z | level", frame, cluster="firm")
    literal, clusters = literal_of(frame, "x + z | level", None)
    for method in ["hadamard-max", "cr2-bm", "cr3-t"]:
        row = fit.wald("x = z = 0", methods=method).iloc[0]
        expected = clusters.wald(method, influence_of(literal, ["x", "z"]))
        assert_allclose(row[["statistic", "df_denom", "p_value"]].astype(float), expected, 1e-5)


def test_means_of_a_factor_alone_have_no_basis(monkeypatch):
    frame = drawn(3)
    methods = ["hadamard-max", "hadamard-t", "cr2-bm"]

    def means():
        fit = fit_quietly("y ~ C(level)", frame, cluster="firm", methods=methods)
        table = fit.means("level", methods=methods)
        return np.append(table[["std_error", "conf_low"]], fit.check.max_leverage)

    expected = means()
    prefer_series(monkeypatch)
    forbid_decomposition(monkeypatch)
    assert_allclose(means(), expected, 1e-3)


def test_each_outcome_is_as_if_alone(monkeypatch):
    prefer_series(monkeypatch)
    forbid_decomposition(monkeypatch)
    frame = drawn(4).assign(loud=lambda rows: 1e8 * rows["z"] ** 3, exact=lambda rows: rows["x"])
    table = fit_quietly("y + loud + exact ~ x | level", frame, cluster="firm").tidy()
    for outcome, rows in table.groupby("outcome"):
        alone = fit_quietly(f"{outcome} ~ x | level", frame, cluster="firm").tidy()
        assert rows["status"].tolist() == alone["status"].tolist()
        assert_allclose(rows[["variance", "df"]], alone[["variance", "df"]], 1e-9)


def in_one_cluster(frame, share):
    """Add a level that has this share of its weight in the largest cluster."""
    inside = frame.index[frame["firm"] == frame["firm"].mode()[0]][0]
    outside = frame.index[frame["firm"] != frame["firm"][inside]][:3]
    frame.loc[[inside, *outside], ["level", "w"]] = 99, (1 - share) / 3
    frame.loc[inside, "w"] = share
    return frame


@pytest.mark.parametrize(
    ("frame", "terms", "has_arrows"),
    [
        (drawn(5, n_clusters=3, largest=14), "x | level", None),
        (in_one_cluster(drawn(6), 0.6), "x | level", True),
        (in_one_cluster(drawn(6), 0.99), "x | level", False),
        (drawn(7).assign(own=lambda rows: 1 * (rows["firm"] == 4)), "x | level + own", False),
    ],
    ids=["few clusters", "most of a level", "nearly all of a level", "a nested column"],
)
def test_high_leverage_is_left_to_the_eigenbasis(frame, terms, has_arrows, monkeypatch):
    options = {"cluster": "firm", "weights": "w", "methods": METHODS}
    expected = fit_quietly(f"y ~ {terms}", frame, **options)
    prefer_series(monkeypatch)
    solves = recorded(monkeypatch, hadamard.SeriesSystem, "solve")
    fit = fit_quietly(f"y ~ {terms}", frame, **options)
    assert not solves
    assert has_arrows in (None, fit._analysis.fitted_designs[0].noise.crossing is not None)
    with quiet():
        pd.testing.assert_frame_equal(fit.tidy(), expected.tidy(), rtol=1e-9)
        pd.testing.assert_frame_equal(fit.glance(), expected.glance(), rtol=1e-9)
        pd.testing.assert_frame_equal(fit.influence(), expected.influence(), rtol=1e-8)


def test_a_target_among_far_noisier_clusters_is_left_to_the_eigenbasis(monkeypatch):
    prefer_series(monkeypatch)
    frame = drawn(8, n_clusters=40)
    is_loud = frame["firm"] % 2
    frame = frame.assign(y=frame["y"] * 2000.0**is_loud, x=frame["x"] * (1 - is_loud))
    frame["level"] += 4 * is_loud
    found = recorded(monkeypatch, targets.SeriesTargets, "hadamard_variances")
    fit = fit_quietly("y ~ x | level", frame, cluster="firm")
    assert found == [None]
    assert_literal(fit, frame, "x | level")


@pytest.mark.parametrize("relative", [1e-1, 1e-3, 1e-6, 1e-10])
def test_a_solve_is_within_its_bound(relative, monkeypatch):
    prefer_series(monkeypatch)
    fit = fit_quietly("y ~ x + z | level", drawn(9), cluster="firm", weights="w")
    design = fit._analysis.fitted_designs[0]
    regression = design.batches[0].inference.regression
    noise = design.noise
    system = hadamard.SeriesSystem(noise.crossing)
    ((scores,),) = targets.residual_scores(noise.crossing, regression)
    right_side = system.right_side(scores)
    (exact,) = noise.system.meat(noise.padded(regression), tolerances.SOLVE_FULLY).smooth
    error = np.linalg.norm(system.solve(right_side, relative) - exact)
    assert error <= relative * np.linalg.norm(right_side)


@pytest.mark.parametrize(("n_clusters", "is_accepted"), [(12, False), (300, True)])
@pytest.mark.parametrize("weights", [None, "w"])
def test_the_bracket_holds_welchs_df(n_clusters, is_accepted, weights, monkeypatch):
    prefer_series(monkeypatch)
    if is_accepted:
        forbid_decomposition(monkeypatch)
    brackets = recorded(monkeypatch, targets, "welch_bracket")
    frame = drawn(10, n_clusters, n_levels=3, largest=3 if is_accepted else 20)
    frame[["x", "z"]] = np.sign(frame[["x", "z"]])  # so that no few clusters decide the df
    options = {"cluster": "firm", "weights": weights, "methods": "hadamard-welch"}
    table = fit_quietly("y ~ x + z | level", frame, **options).tidy()
    literal = Literal.of("y ~ C(level) + x + z", frame, weights)
    exact = LiteralWelch(literal, frame["firm"]).each_df(influence_of(literal, ["x", "z"]))
    lower, upper = brackets[0]
    assert (lower <= 1 / exact).all()
    assert (1 / exact <= upper).all()
    assert (table["df"] <= exact * (1 + 1e-9)).all()
    tolerance = tolerances.CRITICAL_VALUE_AT_SCALE if is_accepted else 1e-9
    assert_allclose(stats.t.isf(0.025, table["df"]), stats.t.isf(0.025, exact), tolerance)


def test_influence_is_that_of_refitting(monkeypatch):
    prefer_series(monkeypatch)
    forbid_decomposition(monkeypatch)
    frame = in_one_cluster(drawn(11, n_clusters=15), 0.6)
    table = fit_quietly(
        "y ~ x | level", frame, cluster="firm", weights="w", methods="cr1"
    ).influence()
    for firm, estimate in zip(table["cluster"], table["estimate"], strict=True):
        literal = Literal.of("y ~ C(level) + x", frame[frame["firm"] != firm], "w")
        assert_allclose(estimate, influence_of(literal, ["x"])[0] @ literal.y, 1e-9)


def test_the_sizes_alone_choose_series_for_few_targets(monkeypatch):
    forbid_decomposition(monkeypatch)
    rng = np.random.default_rng(12)
    frame = pd.DataFrame(rng.normal(size=(20_000, 2)), columns=["y", "x"])
    frame[["level", "firm"]] = rng.integers(0, [400, 30], (len(frame), 2))
    fit = fit_quietly("y ~ x | level", frame, cluster="firm")
    assert (fit.tidy()["status"] == "ok").all()
    assert not fit._analysis.fitted_designs[0].noise.shapes.series_serve(400)


def test_long_series_are_announced(monkeypatch):
    prefer_series(monkeypatch)
    monkeypatch.setattr(limits, "LONG_WORK", 1e4)
    with pytest.raises(hadframe.HadframeWarning, match=r"a minute or more.*methods='cr1'"):
        hadframe.ols("y ~ x | level", drawn(0), cluster="firm")


@pytest.mark.parametrize("width", [0, 1, 4])
def test_functions_of_arrows_are_those_of_their_eigenvalues(width):
    """The arrows include singular ones, tied levels, and levels that the basis barely meets."""
    rng = np.random.default_rng(width)
    count, size, n_levels = 60, 8, 6
    basis = rng.normal(size=(count, size, width)) * 10 ** rng.uniform(-9, -1, (count, size, 1))
    basis[::5] = 0.0
    levels = np.eye(n_levels)[rng.integers(0, n_levels, (count, size))] * 0.3
    levels[::4] = 0.0
    rows = np.concatenate([basis, levels], axis=2)
    grams = rows.swapaxes(1, 2) @ rows
    diagonal = (levels**2).sum(axis=1)
    arrows = Arrows(None, None, grams[:, :width, :width], grams[:, width:, :width], diagonal)
    values, vectors = np.linalg.eigh(grams)
    identity = np.broadcast_to(np.eye(width + n_levels), grams.shape)

    def function_of(eigenvalues):
        return vectors * eigenvalues[:, None] @ vectors.swapaxes(1, 2)

    assert_allclose(arrows.largest, values[:, -1], 1e-11, 1e-15)
    assert (arrows.bound >= values[:, -1] * (1 - 1e-14)).all()
    for power in (0.5, 1.0):
        expected = function_of((1 - values) ** -power)
        assert_allclose(arrows.inflated(identity, power), expected, 0, 1e-13)
    assert_allclose(arrows.times_root(identity), function_of(np.abs(values) ** 0.5), 0, 1e-6)
