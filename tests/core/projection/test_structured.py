"""Crossed factors and slopes by group that are kept sparse, against the formulas with dummies."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hadframe
from hadframe import limits
from hadframe.core.noise.rows import satterthwaite
from hadframe.core.numerics import semidefinite, tolerances
from hadframe.core.projection import level_pairs, structured
from hadframe.core.projection.needs import Need
from hadframe.design import layout
from tests.literal import Literal
from tests.support import assert_literal, assert_same, fit_quietly, make_frame, make_panel, quiet

METHODS = ["hadamard-t", "hadamard", "hc0", "hc1", "hc2", "hc3", "hc2-bm", "kss", "classical"]


@pytest.fixture
def sparse(monkeypatch):
    """Keep even the smallest designs sparse."""
    monkeypatch.setattr(layout, "_FEWEST_SPARSE", (1, 0))


def is_sparse(fit):
    return not fit._analysis.fitted_designs[0].model.projection.offers(Need.ROWS_OF_T)


def workers(seed):
    """Workers who mostly stay at one firm, in two regions that share none; some have one row."""
    rng = np.random.default_rng(seed)
    frame = make_panel(rng.choice([1, 2, 3, 6, 9], 40), seed).rename(columns={"firm": "worker"})
    usual = rng.integers(0, 6, 40)[frame["worker"]]
    moved = np.where(rng.random(len(frame)) < 0.3, rng.integers(0, 6, len(frame)), usual)
    frame["firm"] = np.where(frame.index == 0, 99, moved + 10 * (frame["worker"] % 2))
    return frame.assign(pair=1.0 * (frame.index < 2), spike=1.0 * (frame.index == 5))


ABSORBED = {
    "worker + firm": "C(worker) + C(firm)",
    "worker + firm + g^h": "C(worker) + C(firm) + C(g):C(h)",
    "worker[age]": "C(worker) + C(worker):age",
    "worker[age] + firm": "C(worker) + C(worker):age + C(firm)",
    "worker + firm[age, w]": "C(worker) + C(firm) + C(firm):age + C(firm):w",
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("slopes", ["x + pair + spike", "x + z + I(x**2) + pair + spike"])
@pytest.mark.parametrize("absorbed", ABSORBED)
def test_absorbed_terms(absorbed, slopes, seed, sparse, monkeypatch):
    if seed > 1:
        monkeypatch.setattr(level_pairs, "_SMALL", 2)
        monkeypatch.setattr(level_pairs, "_MOST_PAIRS", 0 if seed == 2 else 10**9)
        monkeypatch.setattr(level_pairs, "_DENSE_SPEED", 1e-9)
    frame, weights = workers(seed), "w" if seed % 2 else None
    fit = fit_quietly(f"y ~ {slopes} | {absorbed}", frame, weights=weights, methods=METHODS)
    own = frame.eval("xx = x**2")[[name.replace("I(x**2)", "xx") for name in slopes.split(" + ")]]
    dummies = Literal.of(f"y ~ {ABSORBED[absorbed]}", frame).X
    literal = Literal(np.hstack([dummies, own]), frame["y"], frame["w"] if weights else None)
    kept = np.array(literal.kept) >= dummies.shape[1]
    assert fit.params.notna().sum() == kept.sum()
    assert_literal(fit.tidy(), literal, np.eye(literal.p)[kept])
    assert fit.glance()["rank"][0] == literal.p
    assert_allclose(fit.augment()["leverage"], 1 - literal.complement, atol=1e-9)


def test_most_of_those_designs_stay_sparse(sparse):
    fits = [fit_quietly(f"y ~ x | {one}", workers(seed)) for one in ABSORBED for seed in range(4)]
    assert sum(map(is_sparse, fits)) >= 12


@pytest.mark.parametrize(
    "terms",
    [
        "x * C(firm)",
        "x * C(firm) + z + g",
        "0 + C(firm) + C(firm):x + C(firm):z + age",
        "x:C(firm) + z",
        "C(firm, contr.treatment(base=2)) * poly(x, 2) + I(2 * firm) + h",
    ],
)
@pytest.mark.parametrize("sizes", [[25, 30, 28, 40, 35, 25], [9, 1, 14, 2, 20, 3, 12]])
def test_reported_slopes_by_group(terms, sizes, sparse):
    frame = make_panel(sizes)
    fit = fit_quietly(f"y ~ {terms}", frame, weights="w", methods=METHODS)
    literal = Literal.of(f"y ~ {terms}", frame, "w")
    assert list(fit.params.dropna().index) == literal.names
    assert_literal(fit.tidy(), literal)
    assert is_sparse(fit) or min(sizes) < 5


@pytest.mark.parametrize("terms", ["x * C(firm)", "x * C(firm) + z + g", "x:C(firm)"])
def test_the_degrees_of_freedom_of_all_groups_at_once(terms, sparse, monkeypatch):
    monkeypatch.setattr(tolerances, "ALWAYS_SOLVE", 0)
    monkeypatch.delattr(satterthwaite, "_solve")
    monkeypatch.setattr(satterthwaite, "_bracket_each", None)
    frame = make_panel([9, 14, 12, 20] * 5)
    fit = fit_quietly(f"y ~ {terms}", frame, weights="w", methods=["hadamard-t", "hc2-bm"])
    assert is_sparse(fit)
    assert_literal(fit.tidy(), Literal.of(f"y ~ {terms}", frame, "w"))


@pytest.mark.parametrize(
    "options", [{}, {"cluster": "worker"}, {"cluster": "side"}, {"serial": "age"}]
)
@pytest.mark.parametrize(
    "terms", ["x + g | worker + firm", "x + g | worker[z] + firm", "x * C(firm) + g | h"]
)
def test_every_member_equals_that_of_the_built_design(terms, options, monkeypatch):
    frame = make_panel([12] * 30).rename(columns={"firm": "worker"})
    frame["side"] = frame["worker"] % 6
    frame["firm"] = frame["side"] * 2 + (frame["w"] > 1.2)
    built = fit_quietly(f"y ~ {terms}", frame, rng=0, n_boot=20, **options)
    monkeypatch.setattr(layout, "_FEWEST_SPARSE", (1, 0))
    monkeypatch.setattr(structured, "_DIRECT", 10**4)
    kept = pickle.loads(
        pickle.dumps(fit_quietly(f"y ~ {terms}", frame, rng=0, n_boot=20, **options))
    )
    asks = [
        lambda fit: fit.tidy(),
        lambda fit: fit.glance(),
        lambda fit: fit.augment(),
        lambda fit: fit.vcov().reset_index(),
        lambda fit: fit.anova(),
        lambda fit: fit.predict(),
        lambda fit: fit.predict(frame[:9]),
        lambda fit: fit.means("g"),
        lambda fit: fit.effects("x"),
    ]
    if not options:
        assert is_sparse(kept)
        asks += [lambda fit: fit.bias(), lambda fit: fit.check.tidy(), lambda fit: fit.diagnose()]
        asks += [lambda fit: fit.tidy(["hc3-t", "hadamard-max", "pairs-bootstrap"])]
    with quiet():
        for ask in asks:
            assert_same(ask(kept), ask(built), 2e-6)


@pytest.mark.parametrize("absorbed", ["worker + firm", "worker + firm + g"])
def test_past_the_limit_only_the_methods_without_leverages_work(absorbed, sparse, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CROSSED_LEVELS", 5)
    monkeypatch.setattr(limits, "MAX_CARRIED_LEVELS", 5)
    monkeypatch.setattr(structured, "_CHEAP_LEVELS", 0)
    frame = workers(0).assign(treated=lambda d: (d["worker"] == d["worker"].mode()[0]) * d["z"])
    formula = f"y ~ x + spike + treated | {absorbed}"
    with pytest.raises(hadframe.LimitError, match="'hc1', 'hc0' or 'classical'"):
        hadframe.ols(formula, frame)
    fit = fit_quietly(formula, frame, methods="hc1")
    literal = Literal.of(f"y ~ C({absorbed.replace(' + ', ') + C(')}) + x + spike + treated", frame)
    assert_literal(fit.tidy(), literal, np.eye(literal.p)[-3:])
    assert f"rank {literal.p}" in repr(fit)
    assert fit.augment()["leverage"].isna().all()
    assert np.isnan(fit.glance()["noise"][0])
    with pytest.raises(hadframe.LimitError, match="no predictions"):
        fit.predict()
    clustered = fit_quietly(formula, frame, cluster="worker", methods="cr0").tidy()
    assert clustered["status"].tolist() == ["ok", "leverage-one", "leverage-one"]
    scores = pd.Series(literal.S[-3] * literal.e).groupby(frame["worker"]).sum()
    assert_allclose(clustered["variance"][0], (scores**2).sum())


def test_slopes_after_the_bar_with_columns():
    frame = make_panel([8] * 6)
    theirs = smf.ols("y ~ x + C(firm) * z + C(g):C(h)", frame).fit(cov_type="HC3")
    fit = hadframe.ols("y ~ x | firm[z] + g^h", frame, methods="hc3")
    assert_allclose(fit.bse["x"], theirs.bse["x"])
    assert_allclose(fit.predict(frame[:5])["estimate"], theirs.fittedvalues[:5])
    assert "absorbed: firm[z], g:h" in repr(fit)
    with pytest.raises(hadframe.DataError, match="must be numeric"):
        hadframe.ols("y ~ x | firm[g]", frame)


def test_the_sparse_sandwich_of_a_large_component(monkeypatch):
    rng, frame = np.random.default_rng(0), make_frame(6000)
    frame["worker"] = np.arange(6000) // 6
    frame["firm"] = (frame["worker"] // 2 + rng.integers(0, 3, 6000) ** 3) % 500
    kept = hadframe.ols("y ~ x | worker + firm", frame)
    monkeypatch.setattr(level_pairs, "_SPARSE_BLOCK", (10**9, 1))
    assert_same(kept.tidy(), hadframe.ols("y ~ x | worker + firm", frame).tidy())


@pytest.mark.parametrize("rank", [90, 60])
def test_factoring_by_panels(rank, monkeypatch):
    monkeypatch.setattr(semidefinite, "_AT_ONCE", 10)
    monkeypatch.setattr(semidefinite, "_PANEL", 16)
    root = np.random.default_rng(0).normal(size=(90, rank)) * np.geomspace(0.1, 0.001, rank)
    matrix, inverse = root @ root.T + 1e-4 * np.eye(90) * (rank == 90), np.empty((90, 90))
    factor = semidefinite.Semidefinite(matrix.copy(), definite=rank == 90)
    factor.invert(inverse)
    assert factor.rank == rank
    assert_allclose(matrix @ inverse @ matrix, matrix, atol=1e-10)
    assert_allclose(factor.null @ matrix, 0, atol=1e-10)
