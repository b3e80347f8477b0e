"""hadamard-welch against the literal formula and the classical tests, on every path."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.oneway import anova_oneway

import hadframe
import hadframe.dask
from hadframe.core.noise.rows import welch
from hadframe.core.noise.rows import welch_bounds as welch_bounds
from hadframe.core.numerics import tolerances
from hadframe.design import layout
from tests.core.noise.clusters.test_literal_system import drawn, literal_of
from tests.literal_welch import LiteralWelch
from tests.support import (
    assert_same,
    fit_quietly,
    make_frame,
    make_panel,
    peak_bytes,
    quiet,
    reference,
)

WELCH = "hadamard-welch"


def influence_of(literal, names):
    return literal.S[[literal.names.index(name) for name in names]]


def assert_literal_df(fit, literal, labels=None, rtol=1e-6):
    with quiet():
        table, steady = fit.tidy(WELCH), fit.tidy("hadamard-max")
    assert_allclose(table["variance"], steady["variance"], 1e-12)
    assert table["status"].tolist() == steady["status"].tolist()
    table = table.dropna(subset="df")
    influence = influence_of(literal, table["coefficient"])
    assert_allclose(table["df"], LiteralWelch(literal, labels).each_df(influence), rtol)


@pytest.mark.parametrize("way", ["sums", "columns"])
@pytest.mark.parametrize("seed", range(22))
def test_rows_equal_the_literal_formula(seed, way, monkeypatch):
    other = "_work_by_columns" if way == "sums" else "_work_by_sums"
    monkeypatch.setattr(welch, other, lambda *sizes: np.inf)
    frame, terms, weights = drawn(seed)
    literal, _ = literal_of(frame, terms, weights)
    assert_literal_df(fit_quietly(f"y ~ {terms}", frame, weights=weights), literal)


@pytest.mark.parametrize("seed", range(33))
def test_clusters_equal_the_literal_formula(seed):
    frame, terms, weights = drawn(seed)
    literal, _ = literal_of(frame, terms, weights)
    fit = fit_quietly(f"y ~ {terms}", frame, weights=weights, cluster="firm")
    assert_literal_df(fit, literal, frame["firm"])


@pytest.mark.parametrize("cluster", [None, "firm"])
@pytest.mark.parametrize("outlier", [1.0, 30.0, 3000.0])
def test_many_clusters_and_a_leverage_near_one(cluster, outlier):
    frame = make_panel(np.resize([2, 5, 9], 30))
    frame.loc[0, "x"] = outlier
    literal, _ = literal_of(frame, "x + z", "w")
    fit = fit_quietly("y ~ x + z", frame, weights="w", cluster=cluster)
    assert_literal_df(fit, literal, frame.get(cluster))


@pytest.mark.parametrize("terms", ["x + z | firm + g", "x * C(firm)"])
def test_sparse_designs_equal_the_literal_formula(terms, monkeypatch):
    monkeypatch.setattr(layout, "_FEWEST_SPARSE", (1, 0))
    frame = make_panel([12] * 9)
    fit = fit_quietly(f"y ~ {terms}", frame, weights="w")
    assert not fit._analysis.fitted_designs[0].noise.offers(welch.Need.COLUMNS)
    assert_literal_df(fit, literal_of(frame, terms, "w")[0])


@pytest.mark.parametrize("ratio", [1.0, 30.0, 1e4])
def test_two_equal_groups_give_welchs_test(ratio):
    frame = make_frame(16)
    frame.loc[frame["h"] == "u", "y"] *= ratio
    ours = hadframe.ols("y ~ h", frame, methods=WELCH).tidy().iloc[1]
    first, second = (group for _, group in frame.groupby("h")["y"])
    theirs = stats.ttest_ind(second, first, equal_var=False)
    expected = [theirs.statistic, theirs.df, theirs.pvalue]
    assert_allclose(ours[["statistic", "df", "p_value"]].astype(float), expected, 1e-7)


def test_a_one_way_layout_gives_brown_and_forsythes_test():
    frame = make_panel([4, 7, 12, 20])
    frame["y"] *= 1 + frame["firm"] ** 2
    ours = hadframe.ols("y ~ C(firm)", frame, methods=WELCH).anova().iloc[0]
    theirs = anova_oneway(frame["y"], frame["firm"], use_var="bf")
    assert_allclose([ours["statistic"], ours["df_num"]], [theirs.statistic, theirs.df[0]], 1e-9)


def test_the_chicks():
    chicks = reference("ChickWeight")
    fit = hadframe.ols("weight ~ Time + C(Diet)", chicks, cluster="Chick", methods=WELCH)
    diet = fit.anova().iloc[1][["statistic", "df_num", "df_denom"]].astype(float)
    assert_allclose(diet, [5.891695, 2.523896, 29.27879], 1e-6)
    assert_allclose(fit.tidy().set_index("coefficient").loc["C(Diet)[T.2]", "df"], 14.53233, 1e-6)


@pytest.mark.parametrize("cluster", [None, "firm"])
@pytest.mark.parametrize("count", [1, 3, 9])
def test_the_ratio_test_equals_the_literal_formula(count, cluster):
    frame = make_panel([9, 12, 12, 14, 16, 17])
    names = [f"v{place}" for place in range(9)]
    frame[names] = np.random.default_rng(0).normal(size=(len(frame), 9))
    terms = " + ".join(names)
    literal, clusters = literal_of(frame, terms, "w")
    fit = fit_quietly(f"y ~ {terms}", frame, weights="w", cluster=cluster, methods=WELCH)
    ours = fit.wald([f"{name} = 0.1" for name in names[:count]]).iloc[0]

    influence = influence_of(literal, names[:count])
    basis, triangle = np.linalg.qr(influence.T)
    distance = np.linalg.solve(triangle.T, influence @ literal.y - 0.1)
    if cluster:
        traces = [np.trace(clusters.vcov(name, basis.T)) for name in ("hadamard", "cr2")]
    else:
        traces = [(basis.T**2 @ literal.noise(name)).sum() for name in ("hadamard", "hc2")]
    working = LiteralWelch(literal, frame.get(cluster))
    expected = [
        distance @ distance / max(traces),
        working.numerator_df(basis.T),
        working.df(basis.T),
    ]
    columns = ["statistic", "df_num", "df_denom", "p_value"]
    assert_allclose(ours[columns].astype(float), [*expected, stats.f.sf(*expected)], 1e-6)
    assert ours["status"] == "ok"


def test_a_ratio_test_that_cannot_be_made_says_why():
    frame = make_panel([6] * 6).assign(lone=lambda d: d["firm"] == 0, flat=1.0)
    fit = fit_quietly("y + flat ~ lone", frame, cluster="firm", methods=WELCH)
    with quiet():
        assert fit.anova()["status"].tolist() == ["leverage-one"] * 2
        table = fit_quietly("y + flat ~ g", frame, methods=WELCH).anova()
    assert table["status"].tolist() == ["ok", "zero-variance"]
    assert table["p_value"].isna().tolist() == [False, True]


def test_a_working_noise_of_zero_takes_the_df_of_hadamard_max():
    frame = make_frame(30)
    frame.loc[frame["g"] == "a", "y"] *= 1e-7
    table = hadframe.ols("y ~ 0 + g + g:z", frame).tidy([WELCH, "hadamard-max"])
    quiet_df, released = table.query("coefficient == 'g[a]'")["df"]
    assert quiet_df == released


@pytest.mark.parametrize("scale", [1e-60, 1e60])
@pytest.mark.parametrize("cluster", [None, "firm"])
def test_the_df_have_no_units(scale, cluster):
    frame = make_panel([5] * 12)
    fits = [
        hadframe.ols("y ~ x", frame.assign(y=frame["y"] * unit), cluster=cluster, methods=WELCH)
        for unit in (1.0, scale)
    ]
    assert_allclose(*(fit.tidy()["df"] for fit in fits), 1e-9)


BRACKETED = {
    "each": ("x + z", [50] * 24, False),
    "each with groups": ("x | firm", [6] * 200, False),
    "by_groups": ("x + C(firm)", [30] * 40, False),
    "loosest rows": ("x + rare | firm + g", [6] * 200, True),
}


@pytest.mark.parametrize("case", BRACKETED)
def test_every_bracket_holds_the_exact_df(case, monkeypatch):
    terms, sizes, sparse = BRACKETED[case]
    frame = make_panel(sizes).assign(rare=lambda d: 1.0 * (d.index < 8))
    monkeypatch.setattr(layout, "_FEWEST_SPARSE", (1, 0) if sparse else (10**9, 0))
    fit = fit_quietly(f"y ~ {terms}", frame, weights="w", methods=WELCH)
    (design,) = fit._analysis.fitted_designs
    noise = welch.WorkingNoise.of(design.batches[0].inference.regression)
    weights = welch.JackknifeWeights(design.targets.unit)
    if case == "by_groups":
        bounds = welch_bounds.by_groups(noise, weights, 0.0)
    else:
        bounds = welch_bounds.each(noise, weights, 128 if sparse else 0, 0.0)
    inverse_df = 1 / fit.tidy()["df"].to_numpy()
    assert (bounds.lower[0] <= inverse_df * (1 + 1e-9)).all()
    assert (bounds.upper[0] >= inverse_df * (1 - 1e-9)).all()
    assert np.median(bounds.lower[0] / bounds.upper[0]) > 0.5


@pytest.mark.parametrize("terms", ["z", "x | firm + g"])
def test_bracketed_df_err_on_the_safe_side(terms, monkeypatch):
    frame = make_panel([10] * 300)
    monkeypatch.setattr(layout, "_FEWEST_SPARSE", (1, 0))

    def critical_values():
        fit = fit_quietly(f"y ~ {terms}", frame, methods=WELCH)
        return stats.t.isf(0.025, (fit.tidy() if "|" in terms else fit.predict())["df"])

    monkeypatch.setattr(tolerances, "ALWAYS_SOLVE", 10**9)
    exact = critical_values()
    monkeypatch.setattr(tolerances, "ALWAYS_SOLVE", 0)
    monkeypatch.setattr(tolerances, "SLOW", 0)
    monkeypatch.setattr(welch, "_WORTH_BRACKETING", 0)
    ratios = critical_values() / exact
    assert ratios.min() > 1 - 1e-12
    assert 1 < ratios.max() < 1 + tolerances.CRITICAL_VALUE_AT_SCALE


@pytest.mark.parametrize("terms", ["x + rare", "x + rare | firm", "x + rare | firm + shop"])
def test_tall_data_need_no_n_by_n_matrix(terms):
    frame = make_panel([10] * 3000).assign(rare=lambda d: 1.0 * (d.index < 9))
    frame["shop"] = frame.index % 200
    assert peak_bytes(lambda: fit_quietly(f"y ~ {terms}", frame, methods=WELCH)) < 30_000**2 / 4


MEMBERS = {
    "tidy": lambda fit: fit.tidy(),
    "contrast": lambda fit: fit.contrast(["x + g[T.b]", "exp(x)"]),
    "means": lambda fit: fit.means("g"),
    "effects": lambda fit: fit.effects("x"),
    "pairwise": lambda fit: fit.pairwise("g", adjust="tukey"),
    "anova": lambda fit: fit.anova(),
    "predict": lambda fit: fit.predict({"x": [0.0, 2.0], "g": "b", "k": 0}),
}


@pytest.mark.parametrize("cluster", [None, "firm"])
@pytest.mark.parametrize("path", ["outcomes", "by", "dask", "grid"])
def test_every_member_on_every_path_equals_a_single_fit(path, cluster):
    frame = make_panel([6] * 15)
    frame.loc[0, "x"] = 200.0
    options = {"methods": WELCH, "weights": "w", "cluster": cluster}
    noises = np.random.default_rng(0).normal(size=(9, len(frame))) * frame["z"].to_numpy()
    outcomes = {f"y{place}": noise for place, noise in enumerate([frame["y"].to_numpy(), *noises])}
    if path == "outcomes":
        fit = fit_quietly(f"{' + '.join(outcomes)} ~ x + g", frame.assign(**outcomes), **options)
    elif path == "by":
        both = pd.concat([frame.assign(k=0), frame.assign(k=1, y=noises[0])], ignore_index=True)
        fit = fit_quietly("y ~ x + g", both, by="k", **options)
    elif path == "dask":
        fit = fit_quietly("y ~ x + g", dd.from_pandas(frame, npartitions=3), **options)
    else:
        grid = xr.Dataset({name: ("row", frame[name].tolist()) for name in ["x", "g", "w", "firm"]})
        grid["y"] = ("site", "row"), np.array(list(outcomes.values()))
        fit = fit_quietly("y ~ x + g", grid, dim="row", **options)
    single = fit_quietly("y ~ x + g", frame, **options)
    for member in MEMBERS.values():
        with quiet():
            expected = member(single)
            assert_same(member(fit)[list(expected)][: len(expected)], expected, 1e-6)


def test_a_loud_small_group_is_tested_at_its_level():
    frame = pd.DataFrame({"y": np.arange(60.0), "treated": np.arange(60) < 30})
    frame["firm"] = frame.index // 6
    fit = fit_quietly("y ~ treated", frame, cluster="firm")
    rates = fit.simulate(
        np.where(frame["treated"], 100, 1),
        methods=[WELCH, "hadamard-max"],
        correlation=0.5,
        n_sim=4000,
        rng=0,
    )["rejection_rate"][2:]
    assert rates.iloc[0] < 0.06 < 0.07 < rates.iloc[1]
