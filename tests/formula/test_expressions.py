"""An expression gives the fit of the same thing made as a column first."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe
from tests.support import assert_same, fit_quietly, make_frame, one_warning


def gappy():
    frame = make_frame(90)
    frame.loc[[4, 30], "x"] = frame.loc[[9, 50], "h"] = frame.loc[20, "y"] = np.nan
    return frame


def previous(values):
    return values.shift(1)


def above(values, level):
    return (values > level).astype(float).where(values.notna())


def is_u(frame):
    return frame["h"].map({"u": 1.0, "v": 0.0})


COLUMNS = {
    "I((h == 'u') * x.shift(1))": lambda d: is_u(d) * d["x"].shift(1),
    "I(x.fillna(2) * (h == 'u'))": lambda d: is_u(d) * d["x"].fillna(2),
    "I(x.combine_first(z))": lambda d: d["x"].fillna(d["z"]),
    "I(lag(x) > 0)": lambda d: above(d["x"].shift(1), 0),
    "I((x > 0).shift(1))": lambda d: above(d["x"].shift(1), 0),
    "I(x.groupby(g).diff() > 0)": lambda d: above(d.groupby("g")["x"].diff(), 0),
    "np.where(lag(x) > 0, 1, 0)": lambda d: above(d["x"].shift(1), 0),
    "I(log(z - 2) > 0)": lambda d: above(d["z"].where(d["z"] > 2), 3),
    "I(x.isna() | (x > 0))": lambda d: above(d["x"], 0).fillna(1),
    "previous(x)": lambda d: d["x"].shift(1),
    "np.roll(z, 1)": lambda d: np.roll(d["z"], 1),
    "I(np.arange(len(z)))": lambda d: np.arange(len(d)),
    "log(z, 10)": lambda d: np.log10(d["z"]),
}


@pytest.mark.parametrize("term", COLUMNS)
def test_gaps_and_lags(term):
    frame = gappy()
    found = fit_quietly(f"y ~ {term}", frame, context={"previous": previous})
    expected = fit_quietly("y ~ made", frame.assign(made=COLUMNS[term]))
    assert_same(found.tidy(), expected.tidy(), ignore=["coefficient"])


def test_a_lag_is_centred_on_the_rows_that_are_fitted():
    frame = gappy()
    expected = hadframe.ols("y ~ center(made) + h", frame.assign(made=frame["x"].shift(1)))
    assert_allclose(hadframe.ols("y ~ center(x.shift(1)) + h", frame).params, expected.params)


@pytest.mark.parametrize("dtype", ["float32", "float16", "Float32", "float[pyarrow]"])
@pytest.mark.parametrize("term", ["I(r <= 0.2)", "I(r == 0.1)", "I(r.between(0.1, 0.2))", "C(r)"])
def test_a_narrow_float_equals_the_number_that_was_typed(dtype, term):
    frame = make_frame().assign(r=[0.1, 0.2, 0.3] * 20)
    found, expected = (
        hadframe.ols(f"y ~ {term}", one) for one in (frame.astype({"r": dtype}), frame)
    )
    assert_same(found.tidy(), expected.tidy())
    assert_same(found.predict({"r": [0.1, 0.3]}), expected.predict({"r": [0.1, 0.3]}))


@pytest.mark.parametrize(
    "convert",
    [
        lambda day: day,
        lambda day: day.tz_localize("UTC"),
        lambda day: day.to_period("D"),
        lambda day: day - day[0],
    ],
)
def test_the_cure_for_a_date_fits_and_predicts(convert):
    frame = make_frame().assign(day=convert(pd.date_range("2020", periods=60)), k=range(60))
    with pytest.raises(hadframe.DataError) as error:
        hadframe.ols("y ~ day", frame)
    cure = re.search(r"such as (elapsed\(.*\)), or", str(error.value))[1]
    assert_same(
        hadframe.ols(f"y ~ {cure}", frame).predict(frame[50:]),
        hadframe.ols("y ~ k", frame).predict()[50:],
    )


def test_codes_that_depend_on_the_rows_are_not_predicted():
    frame = make_frame().assign(rare=lambda d: 1 * d.index.isin([7, 8, 9]))
    with pytest.raises(hadframe.UnsupportedError, match="depends on all the rows"):
        hadframe.ols("y ~ C(pd.factorize(rare)[0])", frame).predict({"rare": [1, 0]})


@pytest.mark.parametrize("term", ["I(g.cat.codes)", "I(g > 'c')"])
def test_new_rows_take_the_fitted_categories(term):
    frame = make_frame().assign(g=lambda d: pd.Categorical(d["g"], ["c", "b", "a"], ordered=True))
    fit = hadframe.ols(f"y ~ {term}", frame)
    for new in (["a"], pd.Categorical(["a"])):
        assert_same(fit.predict({"g": new}), fit.predict()[frame["g"] == "a"][:1])


def test_a_function_that_has_changed_since_the_fit_is_refused():
    def hinge(values):
        return np.maximum(values - knot, 0)

    knot = 0
    fit = hadframe.ols("y ~ hinge(x)", make_frame())
    knot = 1
    with pytest.raises(hadframe.UnsupportedError, match="has changed"):
        fit.predict({"x": [2]})


@pytest.mark.parametrize(
    ("terms", "cure"),
    [
        ("factor(g)", "C(g)"),
        ("as.factor(g)", "C(g)"),
        ("ifelse(x, 1, 0)", "np.where"),
        ("x.shift(1).fillna(0)", "inside I()"),
        ("x + (1 | g)", "no random effects"),
        ("x + g^h", "a:b"),
        ("g.str.len", "I(g.str.len)"),
    ],
)
def test_habits_from_elsewhere_get_the_equivalent(terms, cure):
    with pytest.raises(hadframe.FormulaError, match=re.escape(cure)):
        hadframe.ols(f"y ~ {terms}", make_frame())


def test_a_measurement_after_the_bar_is_pointed_out():
    with one_warning("z is absorbed", "before the bar"):
        hadframe.ols("y ~ x | z", make_frame(300).round(1))


def test_naming_the_reference_level_is_explained():
    with pytest.raises(hadframe.FormulaError, match="reference level"):
        hadframe.ols("y ~ g", make_frame()).contrast("g[T.b] - g[T.a]")
