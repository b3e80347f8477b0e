import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import hadframe
from tests.support import assert_same, fit_quietly, make_frame, make_panel, one_warning

FRAME = make_frame(90)


def test_matches_statsmodels_on_new_rows():
    new = make_frame(10, seed=1).set_axis(list("abcdeabcde"))
    peer = (
        smf.ols("y ~ x * g", FRAME).fit(cov_type="HC3").get_prediction(new).summary_frame(alpha=0.1)
    )
    table = FRAME.hadamard.ols("y ~ x * g").predict(new, "hc3", alpha=0.1)
    assert list(table) == ["estimate", "std_error", "df", "conf_low", "conf_high", "status"]
    assert table.index.equals(new.index)
    assert_allclose(table[["estimate", "std_error", "conf_low", "conf_high"]], peer.iloc[:, :4])


@pytest.mark.parametrize(
    "terms",
    [
        "scale(x) + C(g, contr.sum)",
        "bs(x, df=5) + poly(z, 2)",
        "cr(z, df=3) - 1",
        "x | g + h",
        "np.log(z):g + I(x > 0)",
        "x + C(age // 30)",
    ],
)
def test_a_few_rows_reuse_what_the_fit_learnt_even_after_pickling(terms):
    fit = fit_quietly(f"y ~ {terms}", FRAME)
    copy = pickle.loads(pickle.dumps(fit))
    for rows in (slice(3, 5), slice(7, 8)):
        assert_same(
            copy.predict(FRAME[rows].drop(columns="y").convert_dtypes()), fit.predict()[rows]
        )


def test_a_local_function_is_found_again_after_pickling():
    def bend(values):
        return np.abs(values)

    fit = hadframe.ols("y ~ bend(x)", FRAME)
    copy = pickle.loads(pickle.dumps(fit))
    assert_same(copy.predict(FRAME), fit.predict())
    bend = np.square  # noqa: F811, F841
    with pytest.raises(hadframe.UnsupportedError, match="bend"):
        copy.predict(FRAME)


def test_a_missing_value_or_an_unseen_level_gives_nan_on_its_row():
    fit = FRAME.hadamard.ols("y ~ x + g")
    new = pd.DataFrame({"x": [0, np.nan, 0], "g": ["a", "a", "new"]}, index=[5, 5, 9])
    with one_warning("x is missing in row 5", "'new' in row 9"):
        table = fit.predict(new)
    assert table.index.equals(new.index)
    assert table["status"].tolist() == ["ok", "no-data", "no-data"]
    assert_allclose(table["estimate"], [fit.params["Intercept"], np.nan, np.nan])


def test_an_empty_cell_is_flagged():
    fit = fit_quietly("y ~ g * h", FRAME.query("not (g == 'a' and h == 'u')"))
    with one_warning("cannot estimate row 0"):
        table = fit.predict(pd.DataFrame({"g": ["a", "c"], "h": ["u", "v"]}))
    assert table["status"].tolist() == ["aliased", "ok"]
    assert_allclose(table["estimate"], [np.nan, FRAME.query("g == 'c' and h == 'v'")["y"].mean()])


@pytest.mark.parametrize(
    ("formula", "new", "message"),
    [
        ("y ~ g", {"g": [1.0, 2.0]}, "'g' held labels"),
        ("y ~ x", {"x": ["a"]}, "'x' held numbers"),
        ("y ~ x", {"z": [1]}, "no column 'x'"),
        ("y ~ I(x - x.mean())", {"x": [1]}, "center()"),
        ("y ~ x", np.ones(3), "DataFrame"),
    ],
)
def test_bad_new_rows_are_refused(formula, new, message):
    with pytest.raises(hadframe.HadframeError, match=message):
        FRAME.hadamard.ols(formula).predict(new)


def test_no_new_rows_give_an_empty_table():
    assert FRAME.hadamard.ols("y ~ x + g").predict(FRAME[:0]).shape == (0, 6)


def test_an_absorbed_fit_predicts_as_its_dummies_do():
    frame = make_panel([3, 9, 20, 2, 1])
    assert_same(
        frame.hadamard.ols("y ~ x | firm").predict(frame),
        fit_quietly("y ~ x + C(firm)", frame).predict(),
    )


def test_a_group_that_was_not_fitted_is_no_data():
    fit = FRAME.hadamard.ols("y ~ x", by="h")
    with one_warning("no group was fitted for row 1"):
        table = fit.predict({"x": 0, "h": ["v", "other"]})
    assert_allclose(table["estimate"], [fit.params["v", "Intercept"], np.nan])
