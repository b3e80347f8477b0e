"""The ways round the cost of many columns give the literal numbers, or say what they will cost."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hadframe
from hadframe.core.noise.clusters import clustered, inverse_df, system
from hadframe.core.noise.clusters import eigenbasis as eigenbasis
from hadframe.core.noise.clusters import shapes as cluster_shapes
from hadframe.core.numerics import tolerances
from hadframe.design import layout
from hadframe.utils import limits
from tests.core.noise.clusters.test_literal_system import assert_literal, literal_of
from tests.core.noise.test_welch import assert_literal_df, influence_of
from tests.literal_welch import LiteralWelch
from tests.support import fit_quietly, make_panel, quiet


def crossing_panel(seed, n_clusters=30, n_levels=24):
    rng = np.random.default_rng(seed)
    frame = make_panel(rng.integers(3, 8, n_clusters), seed)
    return frame.assign(level=rng.permutation(len(frame)) % n_levels)


def recorded(monkeypatch, module, name):
    """Return a list that gathers the results of a function."""
    results, function = [], getattr(module, name)

    def recording(*arguments):
        results.append(function(*arguments))
        return results[-1]

    monkeypatch.setattr(module, name, recording)
    return results


@pytest.mark.parametrize("terms", ["x | level", "x + z | level + h", "x + C(level)"])
@pytest.mark.parametrize("seed", range(4))
def test_clusters_that_keep_only_their_own_columns(seed, terms, monkeypatch):
    monkeypatch.setattr(cluster_shapes, "_FEWEST_TO_NARROW", 0)
    monkeypatch.setattr(layout, "_FEWEST_GROUPS", 2)
    if seed >= 2:
        monkeypatch.setattr(eigenbasis, "_BATCH_SIZE", 256)
        monkeypatch.setattr(system, "_WIDEST_DIRECT", 0)
    shapes = recorded(monkeypatch, clustered.ClusterShapes, "of")
    frame, weights = crossing_panel(seed), "w" if seed % 2 else None
    fit = fit_quietly(f"y ~ {terms}", frame, cluster="firm", weights=weights)
    literal, clusters = literal_of(frame, terms, weights)
    assert_literal(fit, literal, clusters)
    assert_literal_df(fit, literal, frame["firm"])
    assert shapes[0].is_narrow


def test_the_bracket_around_cr3_holds_the_hadamard_spread(monkeypatch):
    monkeypatch.setattr(system.System, "work", lambda self, count: 1e11)
    df_bounds = recorded(monkeypatch, inverse_df, "_around_jackknife")
    frame = crossing_panel(0, n_clusters=50, n_levels=3)
    table = fit_quietly("y ~ x + z + C(level)", frame, cluster="firm", methods="hadamard-t").tidy()
    literal, clusters = literal_of(frame, "x + z + C(level)", None)
    exact = clusters.df("hadamard-t", influence_of(literal, table["coefficient"]))
    lower, upper = df_bounds[0]
    assert (lower <= 1 / exact).all()
    assert (1 / exact <= upper).all()
    assert_allclose(stats.t.isf(0.025, table["df"]), stats.t.isf(0.025, exact), 1e-4)


@pytest.mark.parametrize("weights", [None, "w"])
def test_welch_bounds_hold_the_spreads_of_all_pairs(weights, monkeypatch):
    monkeypatch.setattr(tolerances, "SLOW", 0)
    df_bounds = recorded(monkeypatch, clustered, "welch_bounds")
    frame = crossing_panel(1, n_clusters=60, n_levels=5)
    fit = fit_quietly("y ~ x + C(level)", frame, cluster="firm", weights=weights)
    with quiet():
        table = fit.pairwise("level", methods="hadamard-welch")
    literal, _ = literal_of(frame, "x + C(level)", weights)
    effects = influence_of(literal, [f"C(level)[T.{level}]" for level in range(1, 5)])
    effects = np.vstack([np.zeros(len(frame)), effects])
    first, second = np.triu_indices(5, 1)
    exact = LiteralWelch(literal, frame["firm"]).each_df(effects[second] - effects[first])
    assert (df_bounds[0].lower[0] <= 1 / exact).all()
    assert (1 / exact <= df_bounds[0].upper[0]).all()
    assert (table["df"] <= exact * (1 + 1e-9)).all()
    assert_allclose(stats.t.isf(0.025, table["df"]), stats.t.isf(0.025, exact), 1e-3)


def test_too_many_crossing_levels_are_refused_before_any_decomposition(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CROSSING_LEVELS", 10)
    monkeypatch.delattr(clustered, "ClusterEigenbasis")
    with pytest.raises(hadframe.LimitError, match=r"24 absorbed levels.*methods='cr1'"):
        hadframe.ols("y ~ x | level", crossing_panel(0), cluster="firm")


def test_long_work_is_announced_before_it_starts(monkeypatch):
    monkeypatch.setattr(limits, "LONG_WORK", 1e4)
    monkeypatch.delattr(clustered, "ClusterEigenbasis")
    with pytest.raises(hadframe.HadframeWarning, match=r"a minute or more.*methods='cr1'"):
        hadframe.ols("y ~ x | level", crossing_panel(0), cluster="firm")


def test_many_small_crossing_levels_are_refused_before_any_decomposition(monkeypatch):
    monkeypatch.delattr(clustered, "ClusterEigenbasis")
    with pytest.raises(hadframe.LimitError, match=r"high leverage.*'cr2-bm'"):
        hadframe.ols("y ~ x | firm", make_panel([2] * 2000), cluster="age")


@pytest.mark.parametrize("seed", range(4))
def test_the_edge_is_at_least_what_the_sizes_foretell(seed):
    frame = crossing_panel(seed, n_levels=60)
    fit = fit_quietly("y ~ x + z | level", frame, cluster="firm", weights="w")
    noise = fit._analysis.fitted_designs[0].noise
    assert 0 < noise.shapes.least_high_leverage <= noise.system.n_high


@pytest.mark.parametrize("method", ["hadamard-t", "hadamard-max", "cr2-bm"])
def test_the_df_of_many_estimates_are_bounded_within_the_clusters(method, monkeypatch):
    frame = crossing_panel(2, n_clusters=150, n_levels=4)
    fit = fit_quietly("y ~ x + C(level)", frame, cluster="firm", methods=method)
    exact = fit.pairwise("level")["df"]
    monkeypatch.setattr(tolerances, "SLOW", 0)
    bounded = fit.pairwise("level")["df"]
    assert (bounded < exact).all()
    assert_allclose(stats.t.isf(0.025, bounded), stats.t.isf(0.025, exact), 1e-3)
