"""Clustered errors equal their formulas over all pairs of rows, on drawn designs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hadframe.core.noise.clusters import eigenbasis as eigenbasis
from hadframe.core.noise.clusters import system
from hadframe.core.numerics import tolerances
from tests.literal import Literal
from tests.literal_clusters import METHODS, LiteralClusters
from tests.support import assert_same, fit_quietly, make_panel, quiet

TERMS = [
    "x + z",
    "x + C(g)",
    "x + treated",
    "x + treated * late",
    "x + C(firm)",
    "treated:late + x | firm + h",
    "x + z | firm",
    "x | g",
    "x + treated | g + h",
    "x | mixed",
    "x + spike",
]


def drawn(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(4, 11)
    sizes = rng.integers(1, 8, count) + 2 * (np.arange(count) < 4) if seed % 3 else [6] * count
    frame = make_panel(sizes, seed)
    frame["treated"] = 1.0 * (frame["firm"] < rng.integers(1, 4))
    frame["late"] = frame.groupby("firm").cumcount() % 2
    frame["mixed"] = np.where(frame["firm"] < 2, frame["firm"].astype(str), frame["g"])
    frame["spike"] = frame["z"] + 10 ** rng.uniform(0, 2.5) * (frame.index == 0)
    return frame, TERMS[seed % len(TERMS)], "w" if seed % 2 else None


def literal_of(frame, terms, weights):
    slopes, _, absorbed = terms.partition("|")
    dummies = "".join(f"C({name}) + " for name in absorbed.replace("+", " ").split())
    literal = Literal.of(f"y ~ {dummies}{slopes}", frame, weights)
    return literal, LiteralClusters(literal, frame["firm"])


def assert_literal(fit, literal, clusters):
    with quiet():
        table = fit.tidy(METHODS).query("status != 'aliased'")
    for method, rows in table.groupby("method"):
        g = literal.S[[literal.names.index(name) for name in rows["coefficient"]]]
        scale, variance = (g**2).sum(axis=1), clusters.variance(method, g)
        assert_allclose(rows["variance"] / scale, variance / scale, 2e-7, 1e-8, err_msg=method)
        status = np.where(clusters.has_leverage_one(g), "leverage-one", "").astype(object)
        if method.startswith("hadamard"):
            status[~clusters.identified(g) & (status == "")] = "not-identified"
        flagged = rows["status"].where(rows["status"].isin(["leverage-one", "not-identified"]), "")
        assert flagged.tolist() == status.tolist(), method
        own = (~rows["fallback"] & rows["df"].notna()).to_numpy()
        assert_allclose(rows["df"][own], clusters.df(method, g)[own], 2e-7, err_msg=method)


@pytest.mark.parametrize("seed", range(132))
def test_variances_statuses_and_degrees_of_freedom(seed, monkeypatch):
    if seed % 4 == 3:  # many small batches, and the iteration in place of the direct solve
        monkeypatch.setattr(eigenbasis, "_BATCH_SIZE", 64)
        monkeypatch.setattr(system, "_WIDEST_DIRECT", 0)
    frame, terms, weights = drawn(seed)
    fit = fit_quietly(f"y ~ {terms}", frame, cluster="firm", weights=weights)
    assert_literal(fit, *literal_of(frame, terms, weights))


def test_the_drawn_designs_have_every_status():
    found = set()
    for frame, terms, weights in map(drawn, range(44)):
        found |= set(
            fit_quietly(f"y ~ {terms}", frame, cluster="firm", weights=weights).tidy()["status"]
        )
    assert found >= {"ok", "low-df", "negative", "not-identified", "leverage-one"}


@pytest.mark.parametrize("seed", range(22))
def test_unbiased_for_any_covariance_within_clusters(seed):
    """The variance is quadratic in y, so its mean is its sum over the columns of a root of Σ."""
    frame, terms, weights = drawn(seed)
    literal, clusters = literal_of(frame, terms, weights)
    root = np.random.default_rng(seed).normal(size=clusters.same.shape) * clusters.same
    names = [f"y{place}" for place in range(len(root))]
    frame = frame.assign(**dict(zip(names, root.T / literal.root, strict=True)))
    fit = fit_quietly(
        f"{'+'.join(names)} ~ {terms}", frame, cluster="firm", weights=weights, methods="hadamard"
    )
    means = fit.tidy().groupby("coefficient")["variance"].sum(min_count=1).dropna()
    g = literal.S[[literal.names.index(name) for name in means.index]]
    assert_allclose(means, ((g @ root) ** 2).sum(axis=1), 1e-6)


@pytest.mark.parametrize("terms", ["x + z + C(g)", "x + z + age | h", "x + z + age | firm"])
@pytest.mark.parametrize("count", [9, 24])
def test_joint_tests_and_covariances(terms, count):
    frame = make_panel(np.resize([3, 7, 5, 4], count))
    literal, clusters = literal_of(frame, terms, "w")
    fit = fit_quietly(f"y ~ {terms}", frame, cluster="firm", weights="w", fallback=None)
    g = literal.S[[literal.names.index(name) for name in fit.params.index]]
    for method in ("hadamard", "cr0", "cr2", "cr3"):
        assert_allclose(fit.vcov(method), clusters.vcov(method, g), 1e-7, 1e-12)
    for method in ("hadamard-t", "hadamard-max", "cr2-bm", "cr3-t"):
        found, expected = fit.wald(np.eye(len(g))[-2:], method), clusters.wald(method, g[-2:])
        if np.isinf(expected[0]):
            assert found["status"][0] == "negative"
        else:
            assert_allclose(found[["statistic", "df_denom", "p_value"]].iloc[0], expected, 1e-7)


@pytest.mark.parametrize("terms", ["x + z + C(g)", "x + C(firm)", "x | firm + h"])
def test_one_row_a_cluster_is_no_clustering(terms):
    frame = make_panel([1, 2, 2, 3, 8, 20]).assign(row=range(36))
    methods = ["hadamard-t", "hadamard-max", "hc2-bm", "hc3-t", "hc1", "hc3"]
    clustered, plain = (
        fit_quietly(f"y ~ {terms}", frame, cluster=cluster, weights="w", methods=methods)
        for cluster in ("row", None)
    )
    assert clustered.methods == tuple(name.replace("hc", "cr") for name in methods)
    mine, theirs = clustered.tidy(), plain.tidy()
    # hc1 counts the row that its firm's effect fits exactly, and cr1 does not.
    counted_share = np.where((mine["method"] == "cr1") & ("firm" in terms), 35 / 36, 1)
    assert_allclose(mine["variance"], theirs["variance"] * counted_share, 1e-7)
    with_df = mine["method"].str.contains("-")
    assert_same(mine[with_df], theirs[with_df], ignore=["method"])


@pytest.mark.parametrize("terms", ["x + z", "x + rare + C(g)"])
def test_bracketed_degrees_of_freedom_err_on_the_safe_side(terms, monkeypatch):
    frame = make_panel(np.resize([1, 2, 5, 9], 2400)).assign(rare=lambda d: 1.0 * (d.index < 3))

    def degrees():
        fit = fit_quietly(f"y ~ {terms}", frame, cluster="firm")
        joint = fit.wald(np.eye(len(fit.params))[-2:], fit.methods[:3])["df_denom"]
        parts = fit.tidy()["df"], fit.predict(frame[:200], "cr2-bm")["df"], joint
        return np.concatenate(parts)

    bracketed = degrees()
    monkeypatch.setattr(tolerances, "ALWAYS_SOLVE", 10**9)
    solved = degrees()
    assert (bracketed <= solved * (1 + 1e-9)).all()
    assert (bracketed < solved * (1 - 1e-9)).any()
    assert_allclose(stats.t.isf(0.025, bracketed), stats.t.isf(0.025, solved), 2e-4)


@pytest.mark.parametrize("terms", ["x + C(g)", "x + z | firm", "x | g"])
def test_the_bias_at_a_correlation_within_clusters(terms):
    frame = make_panel([3, 9, 5, 4, 8, 6])
    literal, clusters = literal_of(frame, terms, "w")
    deviation = np.sqrt(frame["z"].to_numpy())
    root = deviation[:, None] * np.linalg.cholesky(0.4 * clusters.same + 0.6 * np.eye(35))
    names = [f"y{place}" for place in range(35)]
    methods = ["hadamard", "cr0", "cr1", "cr2", "cr3-t", "classical"]
    options = {"cluster": "firm", "weights": "w", "methods": methods}
    columns = frame.assign(**dict(zip(names, root.T, strict=True)))
    each = fit_quietly(f"{'+'.join(names)} ~ {terms}", columns, **options).tidy()
    means = each.groupby(["coefficient", "method"], sort=False)["variance"].sum()
    found = fit_quietly(f"y ~ {terms}", frame, **options).bias("z", correlation=0.4)
    g = literal.S[[literal.names.index(name) for name in found["coefficient"]]]
    assert_allclose(found["true_variance"], ((g * literal.root @ root) ** 2).sum(axis=1))
    assert_allclose(found["true_variance"] + found["bias"], means)
