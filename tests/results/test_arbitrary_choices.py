"""No mean, effect or difference depends on a reference level, a coding or the order of terms."""

import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe
from hadframe.design import layout
from tests.support import fit_quietly, one_warning, quiet


def panel(seed=0, share=1.0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "id": np.repeat(range(24), 8),
            "t": np.tile(range(2001, 2009), 24),
            "x": random.normal(size=192),
            "g": random.choice(list("abc"), 192),
        }
    )
    frame["tr"] = (frame["id"] % 3 > 0).astype(int)
    frame["rel"] = frame["t"] - (frame["id"] % 3).map({1: 2004, 2: 2006})
    frame["y"] = frame["x"] + 2 * (frame["rel"] >= 0) + frame["id"] / 10 + random.normal(size=192)
    frame["w"] = random.uniform(1, 3, 192)
    return frame[random.random(192) < share]


MODELS = [
    (["i(t, tr, ref={year})", "{g}", "x"], ["id", "t"]),
    (["i(t, tr, ref={year})", "tr", "{g}:x"], ["t"]),
    (["tr:I(t {side} 2005)", "{g} * x"], ["id", "t"]),
    (["tr:I(x - {origin})", "x", "{g}"], ["id"]),
    (["i(g, tr, ref={level})", "{g}", "x"], ["id", "t"]),
    (["{tr} * {g}", "x"], ["id", "t"]),
    (["{tr} * {g} * x"], ["t"]),
]

QUESTIONS = [
    lambda fit: fit.means("g"),
    lambda fit: fit.means("g", weights="observed"),
    lambda fit: fit.means("tr"),
    lambda fit: fit.means("tr", weights="observed"),
    lambda fit: fit.pairwise("g", within="tr"),
    lambda fit: fit.pairwise("tr"),
    lambda fit: fit.effects("tr"),
    lambda fit: fit.effects("x", within="g"),
]


def spelling(terms, fixed, number, random):
    """Write one model with drawn codings and order. Odd numbers have dummies for fixed effects."""
    codings = ["", ", contr.sum", ", contr.helmert", ", contr.SAS"]
    choices = {
        "year": random.integers(2001, 2009),
        "level": repr("abc"[number % 3]),
        "side": [">", "<="][number % 2],
        "origin": number,
        "g": f"C(g{random.choice(codings)})",
        "tr": f"C(tr{random.choice(codings[:3])})",
    }
    terms = [term.format(**choices) for term in terms]
    if number % 2:
        return "y ~ " + " + ".join(random.permutation(terms + [f"C({one})" for one in fixed]))
    return f"y ~ {' + '.join(random.permutation(terms))} | {' + '.join(random.permutation(fixed))}"


@pytest.mark.parametrize(("seed", "model"), list(enumerate(MODELS)))
def test_every_spelling_of_a_model_gives_the_same_answers(seed, model, monkeypatch):
    random = np.random.default_rng(seed)
    frame = panel(seed, share=0.9)
    answers = []
    for number in range(3):
        if number == 2:
            monkeypatch.setattr(layout, "_FEWEST_SPARSE", (0, 0))
        fit = fit_quietly(spelling(*model, number, random), frame, weights="w", methods="hc1")
        if number == 2 and len(model[1]) > 1:
            assert fit._analysis.layouts[0].sparse_terms
        with quiet():
            answers.append(pd.concat([ask(fit) for ask in QUESTIONS]))
    assert (answers[0]["status"] == "ok").sum() >= 12
    for first, second in itertools.pairwise(answers):
        assert first["status"].tolist() == second["status"].tolist()
        numbers = ["estimate", "std_error"]
        assert_allclose(first[numbers], second[numbers], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    "term", ["i(t, tr, ref=2001)", "tr:I(t > 2004)", "tr:x", "I(tr * (t > 2004))"]
)
@pytest.mark.parametrize("partitions", [0, 3])
@pytest.mark.filterwarnings("ignore:The average over rows is unweighted")
def test_an_effect_that_the_fixed_effects_absorbed(term, partitions):
    frame = dd.from_pandas(panel(), npartitions=partitions) if partitions else panel()
    fit = hadframe.ols(f"y ~ {term} + g | id + t", frame, weights="w", methods="hc1")
    with one_warning("'aliased' for tr", "contrast()"):
        assert fit.effects("tr")["estimate"].isna().all()
    assert (fit.means("g", weights="observed")["status"] == "ok").all()


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (0, 1e9), (0, 1e-9), (1e8, 1)])
def test_the_slope_of_a_number_that_is_constant_within_units(shift, scale):
    frame = panel().assign(size=lambda d: shift + scale * (d["id"] % 5))
    fit = hadframe.ols("y + w ~ x:size | id", frame, by="tr", methods="hc1")
    with one_warning("'aliased'"):
        assert fit.effects("size")["estimate"].isna().all()
    assert (fit.effects("x")["status"] == "ok").all()


def test_a_margin_that_is_left_out_of_the_model_is_an_assumption():
    frame = panel()
    fit = hadframe.ols("y ~ tr:I(t > 2004) | t", frame, methods="hc1")
    assert_allclose(fit.effects("tr")["estimate"], fit.tidy()["estimate"] / 2)


def test_the_warning_names_coefficients_that_depend_on_the_dropped_columns():
    frame = panel().dropna()
    with one_warning("rel::-5", "depend on which columns were dropped", "second reference"):
        hadframe.ols("y ~ i(rel, ref=-1) | id + t", frame, methods="hc1")
    fit = hadframe.ols("y ~ i(rel, ref=[-5, -4, -1]) | id + t", frame, methods="hc1")
    assert (fit.tidy()["status"] == "ok").all()


@pytest.mark.parametrize("term", ["I(d.x**2)", "I(d['x']**2)", "np.exp(d.x)", "d.x.abs()"])
def test_a_copy_from_outside_cannot_move(term):
    frame = panel()
    fit = hadframe.ols(f"y ~ x + g + {term}", frame, context={"d": frame})
    with pytest.raises(hadframe.UnsupportedError, match="would not move"):
        fit.effects("x", at={"x": 2})
    assert (fit.effects("g")["status"] == "ok").all()


def test_a_dotted_column_is_no_copy():
    fit = hadframe.ols("y ~ x + old.x", panel().rename(columns={"w": "old.x"}), methods="hc1")
    assert_allclose(fit.effects("x")["estimate"], fit.tidy()["estimate"][1])


@pytest.mark.parametrize("terms", ["C(tr) + C(id)", "C(id) + tr", "C(tr) / C(id)", "C(tr) | id"])
@pytest.mark.parametrize("partitions", [0, 3])
def test_means_over_nested_levels(terms, partitions):
    frame = panel(share=0.8)
    expected = frame.groupby(["tr", "id"])["y"].mean().groupby("tr").mean()
    data = dd.from_pandas(frame, npartitions=partitions) if partitions else frame
    fit = fit_quietly(f"y ~ {terms}", data, methods="hc1")
    assert_allclose(fit.means("tr")["estimate"], expected)
    assert_allclose(fit.pairwise("tr")["estimate"], expected[1] - expected[0])
    with one_warning("aliased"):
        fit.effects("tr")


def test_a_mean_that_rests_on_the_clusters_own_effects():
    fit = hadframe.ols("y ~ g + x | id", panel(), cluster="id")
    with one_warning("rests on the fixed effects", "pairwise()"):
        fit.means("g")
    assert (fit.pairwise("g")["status"] == "ok").all()
