"""Crossed factors and slopes by group that are kept sparse, against the formulas with dummies.

A design that cannot stay sparse has its columns built, and gives the same answers. So each test of
a fit also asserts which of the two paths ran.
"""

import pickle
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hadframe
from hadframe.core.noise.rows import satterthwaite
from hadframe.core.numerics import semidefinite, tolerances
from hadframe.core.projection import level_pairs, structured
from hadframe.design import layout
from hadframe.fitting import factoring
from hadframe.utils import limits
from tests.literal import Literal
from tests.support import assert_literal, assert_same, fit_quietly, make_frame, make_panel, quiet

METHODS = ["hadamard-t", "hadamard", "hc0", "hc1", "hc2", "hc3", "hc2-bm", "kss", "classical"]


@pytest.fixture
def sparse(monkeypatch):
    """Keep even the smallest designs sparse."""
    monkeypatch.setattr(layout, "_FEWEST_SPARSE", (1, 0))


@contextmanager
def factors(path):
    """Assert how the work inside factors its design: as "sparse", as "columns", or "nothing"."""
    with (
        mock.patch.object(
            factoring, "factor_design", wraps=factoring.factor_design
        ) as with_columns,
        mock.patch.object(
            factoring, "factor_structured", wraps=factoring.factor_structured
        ) as as_sparse,
    ):
        yield
    if with_columns.called:
        assert path == "columns"
    elif as_sparse.called:
        assert path == "sparse"
    else:
        assert path == "nothing"


def fit_as(path, formula, frame, **options):
    with factors(path):
        return fit_quietly(formula, frame, **options)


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
    frame = workers(seed)
    weights = "w" if seed % 2 else None
    fit = fit_as("sparse", f"y ~ {slopes} | {absorbed}", frame, weights=weights, methods=METHODS)
    columns = frame.eval("xx = x**2")[slopes.replace("I(x**2)", "xx").split(" + ")]
    dummies = Literal.of(f"y ~ {ABSORBED[absorbed]}", frame).X
    literal = Literal(np.hstack([dummies, columns]), frame["y"], frame["w"] if weights else None)
    kept = np.array(literal.kept) >= dummies.shape[1]
    with factors("nothing"):
        assert fit.params.notna().sum() == kept.sum()
        assert_literal(fit.tidy(), literal, np.eye(literal.p)[kept])
        assert fit.glance()["rank"][0] == literal.p
        assert_allclose(fit.augment()["leverage"], 1 - literal.complement, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("absorbed", ABSORBED)
def test_the_default_method_keeps_those_designs_sparse(absorbed, seed, sparse):
    with factors("sparse"):
        fit_quietly(f"y ~ x | {absorbed}", workers(seed)).tidy()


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
    fit = fit_as("sparse", f"y ~ {terms}", frame, weights="w", methods=METHODS)
    literal = Literal.of(f"y ~ {terms}", frame, "w")
    with factors("nothing"):
        assert list(fit.params.dropna().index) == literal.names
        assert_literal(fit.tidy(), literal)


@pytest.mark.parametrize("terms", ["x * C(firm)", "x * C(firm) + z + g", "x:C(firm)"])
def test_the_degrees_of_freedom_of_all_groups_at_once(terms, sparse, monkeypatch):
    monkeypatch.setattr(tolerances, "ALWAYS_SOLVE", 0)
    monkeypatch.delattr(satterthwaite, "_solve")
    monkeypatch.setattr(satterthwaite, "_bound_each", None)
    frame = make_panel([9, 14, 12, 20] * 5)
    fit = fit_as("sparse", f"y ~ {terms}", frame, weights="w", methods=["hadamard-t", "hc2-bm"])
    with factors("nothing"):
        assert_literal(fit.tidy(), Literal.of(f"y ~ {terms}", frame, "w"))


def nested_panel():
    """Each worker moves between the two firms of one side. Both cross the periods of ``age``."""
    frame = make_panel([12] * 30).rename(columns={"firm": "worker"})
    frame["side"] = frame["worker"] % 6
    frame["firm"] = frame["side"] * 2 + (frame["w"] > 1.2)
    return frame


MEMBERS = {
    "tidy": lambda fit: fit.tidy(),
    "glance": lambda fit: fit.glance(),
    "augment": lambda fit: fit.augment(),
    "vcov": lambda fit: fit.vcov().reset_index(),
    "anova": lambda fit: fit.anova(),
    "predict": lambda fit: fit.predict(),
    "predict new rows": lambda fit: fit.predict(nested_panel()[:9]),
    "means": lambda fit: fit.means("g"),
    "effects": lambda fit: fit.effects("x"),
}

MEMBERS_OF_INDEPENDENT_ROWS = {
    "bias": lambda fit: fit.bias(),
    "check": lambda fit: fit.check.tidy(),
    "diagnose": lambda fit: fit.diagnose(),
    "other methods": lambda fit: fit.tidy(["hc3-t", "hadamard-max"]),
    "pairs bootstrap": lambda fit: fit.tidy("pairs-bootstrap"),
}

FROM_EIGENVALUES = "max_leverage certified signal noise snr mse r_squared_debiased".split()
"""The columns of ``glance`` that, with clusters, need the clusters' eigenvalues."""

CROSSED = "x + g | worker + firm"
CROSSED_WITH_SLOPES = "x + g | worker[z] + firm"
ABSORBED_SLOPES = "x + g | worker[z]"
REPORTED_SLOPES = "x * C(firm) + g | h"


def members_that_need_columns(terms):
    if terms == REPORTED_SLOPES:
        return {"pairs bootstrap"}
    return {"pairs bootstrap", "predict", "predict new rows", "means"}


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        (CROSSED, {}),
        (CROSSED, {"cluster": "side"}),
        (CROSSED, {"cluster": "worker", "methods": ["cr1", "cr0"]}),
        (CROSSED, {"serial": "side"}),
        (CROSSED, {"serial": "age", "methods": "newey-west"}),
        (CROSSED_WITH_SLOPES, {}),
        (CROSSED_WITH_SLOPES, {"cluster": "side"}),
        (CROSSED_WITH_SLOPES, {"cluster": "worker", "methods": ["cr1", "cr0"]}),
        (CROSSED_WITH_SLOPES, {"serial": "age", "methods": "newey-west"}),
        (ABSORBED_SLOPES, {}),
        (ABSORBED_SLOPES, {"cluster": "worker"}),
        (ABSORBED_SLOPES, {"serial": "worker"}),
        (REPORTED_SLOPES, {}),
    ],
    ids=str,
)
def test_every_member_equals_that_of_the_built_design(terms, options, monkeypatch):
    frame = nested_panel()
    built = fit_as("columns", f"y ~ {terms}", frame, rng=0, n_boot=20, **options)
    monkeypatch.setattr(layout, "_FEWEST_SPARSE", (1, 0))
    monkeypatch.setattr(structured, "_DIRECT", 10**4)
    pickled = pickle.dumps(fit_as("sparse", f"y ~ {terms}", frame, rng=0, n_boot=20, **options))
    members = MEMBERS if options else MEMBERS | MEMBERS_OF_INDEPENDENT_ROWS
    # Firms cross the workers, so those clusters' eigenvalues need columns. glance builds none.
    lacks_eigenvalues = "firm" in terms and options.get("cluster") == "worker"
    for name, ask in members.items():
        # Each member gets a fresh copy, so that it cannot use columns that an earlier one built.
        kept = pickle.loads(pickled)
        path = "columns" if name in members_that_need_columns(terms) else "nothing"
        unknown = FROM_EIGENVALUES if lacks_eigenvalues and name == "glance" else []
        with quiet():
            with factors(path):
                answer = ask(kept)
            assert_same(answer, ask(built), 2e-6, ignore=unknown)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        (CROSSED, {"cluster": "worker"}),
        (CROSSED, {"serial": "age"}),
        (CROSSED_WITH_SLOPES, {"cluster": "worker"}),
        (CROSSED_WITH_SLOPES, {"serial": "age"}),
        (REPORTED_SLOPES, {"cluster": "worker"}),
        (REPORTED_SLOPES, {"cluster": "side"}),
        (REPORTED_SLOPES, {"serial": "age"}),
    ],
    ids=str,
)
def test_a_fit_that_cannot_stay_sparse_has_its_columns_built(terms, options, monkeypatch):
    frame = nested_panel()
    built = fit_as("columns", f"y ~ {terms}", frame, **options)
    monkeypatch.setattr(layout, "_FEWEST_SPARSE", (1, 0))
    rebuilt = pickle.loads(pickle.dumps(fit_as("columns", f"y ~ {terms}", frame, **options)))
    with quiet(), factors("nothing"):
        for ask in MEMBERS.values():
            assert_same(ask(rebuilt), ask(built), 2e-6)


@pytest.mark.parametrize("absorbed", ["worker + firm", "worker + firm + g"])
def test_past_the_limit_only_the_methods_without_leverages_work(absorbed, sparse, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CROSSED_LEVELS", 5)
    monkeypatch.setattr(limits, "MAX_CARRIED_LEVELS", 5)
    monkeypatch.setattr(structured, "_CHEAP_LEVELS", 0)
    frame = workers(0).assign(treated=lambda d: (d["worker"] == d["worker"].mode()[0]) * d["z"])
    formula = f"y ~ x + spike + treated | {absorbed}"
    with pytest.raises(hadframe.LimitError, match="'hc1', 'hc0' or 'classical'"):
        hadframe.ols(formula, frame)
    fit = fit_as("sparse", formula, frame, methods="hc1")
    literal = Literal.of(f"y ~ C({absorbed.replace(' + ', ') + C(')}) + x + spike + treated", frame)
    with factors("nothing"):
        assert_literal(fit.tidy(), literal, np.eye(literal.p)[-3:])
        assert f"rank {literal.p}" in repr(fit)
        assert fit.augment()["leverage"].isna().all()
        assert np.isnan(fit.glance()["noise"][0])
        with pytest.raises(hadframe.LimitError, match="no predictions"):
            fit.predict()
    with factors("sparse"):
        clustered = fit_quietly(formula, frame, cluster="worker", methods="cr0").tidy()
    assert clustered["status"].tolist() == ["ok", "leverage-one", "leverage-one"]
    scores = pd.Series(literal.S[-3] * literal.e).groupby(frame["worker"]).sum()
    assert_allclose(clustered["variance"][0], (scores**2).sum())


@pytest.mark.parametrize("path", ["columns", "sparse"])
def test_slopes_after_the_bar(path, request):
    if path == "sparse":
        request.getfixturevalue("sparse")
    frame = make_panel([8] * 6)
    theirs = smf.ols("y ~ x + C(firm) * z + C(g):C(h)", frame).fit(cov_type="HC3")
    with factors(path):
        fit = hadframe.ols("y ~ x | firm[z] + g^h", frame, methods="hc3")
        assert_allclose(fit.bse["x"], theirs.bse["x"])
        assert "absorbed: firm[z], g:h" in repr(fit)
    with factors("columns" if path == "sparse" else "nothing"):
        assert_allclose(fit.predict(frame[:5])["estimate"], theirs.fittedvalues[:5])
    with pytest.raises(hadframe.DataError, match="must be numeric"):
        hadframe.ols("y ~ x | firm[g]", frame)


def test_the_sparse_sandwich_of_a_large_component(monkeypatch):
    rng = np.random.default_rng(0)
    frame = make_frame(6000)
    frame["worker"] = np.arange(6000) // 6
    frame["firm"] = (frame["worker"] // 2 + rng.integers(0, 3, 6000) ** 3) % 500
    sparse_sandwich = mock.Mock(wraps=level_pairs._sparse_sandwich)
    monkeypatch.setattr(level_pairs, "_sparse_sandwich", sparse_sandwich)
    with factors("sparse"):
        by_sparse_blocks = hadframe.ols("y ~ x | worker + firm", frame).tidy()
    assert sparse_sandwich.called

    sparse_sandwich.reset_mock()
    monkeypatch.setattr(level_pairs, "_SMALLEST_SPARSE_BLOCK", 10**9)
    with factors("sparse"):
        by_dense_blocks = hadframe.ols("y ~ x | worker + firm", frame).tidy()
    assert not sparse_sandwich.called
    assert_same(by_sparse_blocks, by_dense_blocks)


@pytest.mark.parametrize("rank", [90, 60])
def test_factoring_by_panels(rank, monkeypatch):
    monkeypatch.setattr(semidefinite, "_AT_ONCE", 10)
    monkeypatch.setattr(semidefinite, "_PANEL", 16)
    root = np.random.default_rng(0).normal(size=(90, rank)) * np.geomspace(0.1, 0.001, rank)
    ridge = 1e-4 if rank == 90 else 0.0
    matrix = root @ root.T + ridge * np.eye(90)
    inverse = np.empty((90, 90))
    factor = semidefinite.Semidefinite(matrix.copy(), definite=rank == 90)
    factor.invert(inverse)
    assert factor.rank == rank
    assert_allclose(matrix @ inverse @ matrix, matrix, atol=1e-10)
    assert_allclose(factor.null @ matrix, 0, atol=1e-10)
