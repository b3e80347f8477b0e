"""Several outcomes and groups: each equals its separate fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe
from hadframe.fitting import factoring
from tests.literal import ANALYTIC
from tests.support import assert_same, fit_quietly, make_frame, one_warning, quiet

CALLS = {
    "tidy": lambda fit: fit.tidy([*ANALYTIC, "wild-bootstrap"], adjust="holm"),
    "glance": lambda fit: fit.glance(),
    "contrast": lambda fit: fit.contrast("center(x) + w = 1"),
    "pairwise": lambda fit: fit.pairwise("g"),
    "wald": lambda fit: fit.wald(["center(x)", "w"]),
    "anova": lambda fit: fit.anova(),
    "bias": lambda fit: fit.bias(),
    "given bias": lambda fit: fit.bias("age"),
    "diagnose": lambda fit: fit.diagnose(),
    "simulate": lambda fit: fit.simulate("age", n_sim=20, rng=0),
    "check": lambda fit: fit.check.tidy(),
}
TERMS = "center(x) + w + g"


@pytest.fixture(scope="module")
def frame():
    frame = make_frame(240).assign(k=lambda d: d.index % 2, other=lambda d: d["y"] ** 2)
    frame.loc[::9, "z"] = np.nan
    frame.loc[(frame["h"] == "v") & (frame["g"] == "b"), "g"] = "c"
    return frame


@pytest.fixture(scope="module")
def fit(frame):
    return frame.hadamard.ols(f"y + log(z) + other ~ {TERMS}", by=["h", "k"], rng=0, n_boot=30)


def separate(frame):
    for (h, k), rows in frame.groupby(["h", "k"]):
        for outcome in ("y", "log(z)", "other"):
            yield (h, k, outcome), rows.hadamard.ols(f"{outcome} ~ {TERMS}", rng=0, n_boot=30)


@pytest.mark.parametrize("call", CALLS)
def test_each_cell_equals_its_own_fit(frame, fit, call):
    with quiet():
        table = CALLS[call](fit).drop(columns="n_missing_key", errors="ignore")
        tables = {key: CALLS[call](one) for key, one in separate(frame)}
    assert_same(table, pd.concat(tables, names=["h", "k", "outcome"]).reset_index([0, 1, 2]))


def test_rows_covariances_and_predictions_equal_their_own_fits(frame, fit):
    rows, matrices, dataset = fit.augment(), fit.vcov().sort_index(), fit.to_xarray()
    assert dataset["std_error"].dims == ("h", "k", "outcome", "coefficient", "method")
    own, new = fit.predict(), fit.predict(frame[::-1])
    for (h, k, outcome), one in separate(frame):
        expected, names = one.augment(), one.params.index
        for name in ("fitted", "residual", "leverage", "noise_variance", "cooks_distance"):
            assert_allclose(
                rows.loc[expected.index, f"{name}_{outcome}"], expected[name], atol=1e-10
            )
        assert_allclose(matrices.loc[h, k, outcome].loc[names, names], one.vcov())
        assert_allclose(
            dataset["estimate"].sel(h=h, k=k, outcome=outcome, coefficient=names.tolist()),
            one.params,
        )
        for table, alone in ((own, one.predict()), (new, one.predict(expected))):
            assert_same(
                table[table["outcome"] == outcome].loc[expected.index].drop(columns="outcome"),
                alone,
            )
    assert (dataset["status"].sel(h="v", coefficient="g[T.b]") == 7).all()


def test_outcomes_with_the_same_rows_share_one_factorisation(frame, monkeypatch):
    calls, factor = [], factoring.factor_design
    monkeypatch.setattr(
        factoring, "factor_design", lambda *a, **k: calls.append(1) or factor(*a, **k)
    )
    frame.hadamard.ols("y + other + z + I(2 * z) + age ~ x")
    assert len(calls) == 2


def test_thousands_of_outcomes_are_batched_without_mixing_them_up():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 4501))).add_prefix("y")
    table = data.hadamard.ols(" + ".join(data.columns[1:]) + " ~ y0").tidy()
    for name in ("y1", "y3000", "y4500"):
        assert_same(
            table[table["outcome"] == name].drop(columns="outcome"),
            data.hadamard.ols(f"{name} ~ y0").tidy(),
        )


def test_a_small_group_stops_nothing_and_warnings_are_gathered():
    frame = make_frame(100).assign(key=["tiny"] * 2 + ["flat"] * 20 + [None] * 8 + ["fine"] * 70)
    frame.loc[frame["key"] == "flat", "z"] = 1.0
    with one_warning("no-data", "key = 'tiny'", "2 rows for 3", "aliased", "key = 'flat'"):
        fit = frame.hadamard.ols("y ~ x + z", by="key")
    table = fit.tidy()
    assert (table["status"] == "no-data").equals(table["key"] == "tiny")
    assert table.query("key == 'tiny'")["estimate"].isna().all()
    assert fit.glance()[["nobs", "n_missing_key"]].to_numpy().tolist() == [[70, 8], [20, 8], [2, 8]]
    assert "missing key: 8 rows" in " ".join(repr(fit).split())
    assert fit.check.certified.to_dict() == {"fine": True, "flat": True, "tiny": False}


def test_no_group_large_enough_is_an_error():
    with pytest.raises(hadframe.DataError, match="No group can be fitted"):
        make_frame().hadamard.ols("y ~ x", by="z")


def test_a_reference_level_that_differs_by_group_is_pointed_out():
    frame = make_frame(120).query("not (h == 'u' and g == 'a')")
    with one_warning("do not mean the same", "'a'", "'b'"):
        fit = frame.hadamard.ols("y ~ g", by="h")
    assert fit.contrast("g[T.b]", "hc2")["status"].tolist() == ["no-data", "ok"]


def test_a_key_named_like_a_column_of_ours_gets_an_underscore():
    fit = make_frame().rename(columns={"h": "method"}).hadamard.ols("y ~ x", by="method")
    assert list(fit.tidy())[:3] == ["method_", "coefficient", "method"]
    assert fit.to_xarray()["df"].dims == ("method_", "coefficient", "method")


def test_the_check_by_group_names_each_groups_faults():
    frame = pd.DataFrame({"key": ["p"] * 8 + ["q"] * 8, "g": list("aaaabbbb" + "aaaaaabb")})
    check = frame.hadamard.check("~ g", by="key")
    assert check.levels[["key", "level"]].to_numpy().tolist() == [["q", "b"]]
    assert check.rows.index.tolist() == check.rows["position"].tolist() == [14, 15]
    assert check.nullity.tolist() == [0, 1]
    assert "key = 'q'" in repr(check)


def test_crossed_factors_can_be_absorbed():
    frame = make_frame(120)
    expected = fit_quietly("y ~ x + g * h", frame).tidy().query("coefficient == 'x'")
    assert_same(frame.hadamard.ols("y ~ x | g:h").tidy(), expected)
