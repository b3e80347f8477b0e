"""Averages under sampling weights, against the population that the rows stand for."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe

FORMULA = "y ~ x * d + I(x**2) + g"
SAMPLING = {"weights": "w", "weights_type": "sampling"}

QUESTIONS = [
    lambda fit: fit.effects("d"),
    lambda fit: fit.effects("x", within="g"),
    lambda fit: fit.effects("d", where="x > 0", within="site"),
    lambda fit: fit.means("g"),
    lambda fit: fit.means("g", weights="observed"),
    lambda fit: fit.means("d", where="site == 'p'", weights="equal"),
    lambda fit: fit.pairwise("d"),
    lambda fit: fit.pairwise("d", within="site"),
]


@pytest.fixture
def survey():
    random = np.random.default_rng(8)
    n = 200
    frame = pd.DataFrame(
        {
            "x": random.normal(size=n),
            "d": random.integers(0, 2, n),
            "g": random.choice(list("abc"), n),
            "site": random.choice(list("pq"), n),
            "firm": random.integers(0, 15, n),
        }
    )
    frame["w"] = random.integers(0, 4, n) + np.where(frame.x > 0, 3, 0)
    frame["y"] = frame.x * (1 + frame.d) + random.normal(size=n)
    return frame


@pytest.mark.parametrize("formula", [FORMULA, f"{FORMULA} | firm"])
@pytest.mark.parametrize("ask", QUESTIONS)
def test_averages_are_those_of_the_repeated_rows(survey, formula, ask):
    population = survey.loc[survey.index.repeat(survey.w)]
    expected = ask(hadframe.ols(formula, population, methods="hc1"))
    table = ask(hadframe.ols(formula, survey, methods="hc1", **SAMPLING))
    assert_allclose(table.estimate, expected.estimate, rtol=1e-7)


@pytest.mark.parametrize("options", [{}, {"cluster": "firm"}, {"serial": np.arange(200)}])
def test_errors_are_those_of_the_same_contrast_under_precision_weights(survey, options):
    fit = hadframe.ols(FORMULA, survey, **SAMPLING, **options)
    usual = hadframe.ols(FORMULA, survey, weights="w", **options)
    pd.testing.assert_frame_equal(fit.tidy(), usual.tidy())
    expected = usual.contrast({"d": 1, "x:d": np.average(survey.x, weights=survey.w)})
    columns = ["estimate", "std_error", "df"]
    assert_allclose(fit.effects("d")[columns], expected[columns], rtol=1e-6)


@pytest.mark.parametrize("kind", ["by", "polars", "dask", "grid"])
def test_every_kind_of_data(survey, kind):
    data = survey
    options = {}
    if kind == "by":
        data = pd.concat([survey.assign(w=1, x=survey.x + 1, part=0), survey.assign(part=1)])
        options = {"by": "part"}
    elif kind == "polars":
        data = pytest.importorskip("polars").DataFrame(survey.to_dict("list"))
    elif kind == "dask":
        data = pytest.importorskip("dask.dataframe").from_pandas(survey, npartitions=3)
    else:
        data = survey.to_xarray()
        data["w"] = data.w.expand_dims(cell=2)
        options = {"dim": "index"}
    fit = hadframe.ols(FORMULA, data, methods="hc1", **SAMPLING, **options)
    alone = hadframe.ols(FORMULA, survey, methods="hc1", **SAMPLING)
    for ask in QUESTIONS[2:4]:
        expected = ask(alone).estimate
        assert_allclose(ask(fit).estimate.tail(len(expected)), expected, rtol=1e-7)


@pytest.mark.parametrize("ask", QUESTIONS)
def test_by_default_an_average_says_that_it_is_unweighted(survey, ask):
    fit = hadframe.ols(FORMULA, survey, weights="w")
    with pytest.warns(hadframe.InputWarning, match="unweighted.*weights_type='sampling'") as caught:
        ask(fit)
    assert len(caught) == 1


def test_nothing_is_said_where_the_weights_change_no_answer(survey):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = hadframe.ols(FORMULA, survey, weights="w")
        fit.effects("g")
        fit.effects("d", at={"x": 0})
        fit.pairwise("g")
        hadframe.ols("y ~ x + d", survey, weights="w").effects("x")
        hadframe.ols("y ~ d * g", survey, weights="w").effects("d", within="g")
        hadframe.ols("y ~ center(x) * d", survey.assign(w=0.3), weights="w").effects("d")


def test_the_type_is_recorded(survey):
    fit = hadframe.ols(FORMULA, survey, **SAMPLING)
    assert "the sampling weights w" in " ".join(str(fit.summary()).split())
    assert fit.to_xarray().attrs["weights_type"] == "sampling"
    assert "weights_type" not in hadframe.ols(FORMULA, survey).to_xarray().attrs
    instrumented = hadframe.iv("y ~ [x ~ z]", survey.assign(z=survey.x + survey.d), **SAMPLING)
    assert instrumented.to_xarray().attrs["weights_type"] == "sampling"


def test_sampling_needs_weights(survey):
    with pytest.raises(hadframe.HadframeError, match="needs weights="):
        hadframe.ols(FORMULA, survey, weights_type="sampling")


def test_classical_errors_are_called_invalid(survey):
    with pytest.warns(hadframe.InputWarning, match="classical are not valid"):
        fit = hadframe.ols(FORMULA, survey, methods=["hc1", "classical"], **SAMPLING)
    assert "classical are not valid" in " ".join(str(fit.summary()).split())
    with pytest.warns(hadframe.InputWarning, match="classical are not valid"):
        hadframe.ols(FORMULA, survey, **SAMPLING).vcov("classical")
