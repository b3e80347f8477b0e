"""Outcomes that are listed, few or many, against NumPy and against each one fitted alone."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import hadframe

pytestmark = pytest.mark.filterwarnings("ignore::hadframe.InferenceWarning")

NAMES = [f"y{number}" for number in range(130)]


@pytest.fixture
def wide():
    """Outcomes with no gap, with the same gaps, with gaps of their own, and with no value."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(80, len(NAMES)))
    values[:5, 10:20] = np.nan
    values[:, 60:][rng.random((80, 70)) < 0.05] = np.nan
    values[:, 30] = np.nan
    others = pd.DataFrame(rng.normal(size=(80, 3)), columns=["x", "z", "u"]).assign(
        g=np.resize(list("abc"), 80),
        half=np.resize([0, 0, 1, 1], 80),
        firm=np.arange(80) // 5,
        w=rng.uniform(1, 2, 80),
        d=lambda frame: 2 * frame["z"] + frame["u"],
    )
    others.loc[7, "x"] = np.nan
    return pd.concat([pd.DataFrame(values, columns=NAMES), others], axis=1)


def assert_same(listed, written):
    pd.testing.assert_frame_equal(listed, written, check_dtype=False, rtol=1e-7)


def test_each_outcome_has_the_least_squares_of_its_own_rows(wide):
    fit = hadframe.ols("~ x", wide, outcomes=NAMES)
    for name in ["y0", "y15", "y99"]:
        rows = wide[["x", name]].dropna()
        slope, intercept = np.polyfit(rows["x"], rows[name], 1)
        np.testing.assert_allclose(fit.params[name], [intercept, slope])
        assert fit.nobs[name] == len(rows)


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("x + g", {}),
        ("x + g", {"by": "half", "weights": "w"}),
        ("center(x) * g", {"cluster": "firm", "methods": "cr1"}),
        ("x + g | firm", {"methods": "hc1"}),
    ],
)
def test_many_listed_outcomes_equal_the_same_in_a_formula(wide, right, options):
    listed = hadframe.ols(f"~ {right}", wide, outcomes=NAMES, **options)
    written = hadframe.ols(f"{' + '.join(NAMES)} ~ {right}", wide, **options)
    for fit in (listed, pickle.loads(pickle.dumps(listed))):
        assert_same(fit.tidy("classical"), written.tidy("classical"))
    assert_same(listed.bse.to_frame(), written.bse.to_frame())
    assert_same(listed.glance(), written.glance())
    assert_same(listed.resid, written.resid)
    assert_same(listed.effects("g", methods="classical"), written.effects("g", methods="classical"))
    if "|" not in right:
        assert_same(listed.predict(method="classical"), written.predict(method="classical"))


def test_a_lag_on_a_frame_with_two_index_levels(wide):
    wide.index = pd.MultiIndex.from_product([range(2), range(40)])
    with pytest.warns(hadframe.HadframeWarning):
        listed = hadframe.ols("~ lag(z)", wide, outcomes=NAMES, methods="hc1")
    rows = pd.DataFrame({"z": wide["z"].shift(), "y": wide["y99"]}).dropna()
    np.testing.assert_allclose(listed.params["y99"], np.polyfit(rows["z"], rows["y"], 1)[::-1])


@pytest.mark.parametrize("names", [NAMES[8:12], NAMES])
def test_instruments(wide, names):
    listed = hadframe.iv("~ x + [d ~ z]", wide, outcomes=names, methods="hc1")
    written = hadframe.iv(f"{' + '.join(names)} ~ x + [d ~ z]", wide, methods="hc1")
    assert_same(listed.tidy(), written.tidy())
    assert_same(listed.reduced_form().tidy("hc1"), written.reduced_form().tidy("hc1"))


@pytest.mark.parametrize(
    ("convert", "names"),
    [
        (pl.from_pandas, NAMES),
        (lambda frame: frame.sort_index(axis=1), NAMES),
        (lambda frame: pl.from_pandas(frame).lazy(), NAMES),
        (lambda frame: frame.astype({"y0": "Float64", "y70": object}), NAMES),
        (lambda frame: dd.from_pandas(frame, 2), NAMES[8:12]),
        (xr.Dataset.from_dataframe, NAMES[8:12]),
    ],
)
def test_every_kind_of_data(wide, convert, names):
    expected = hadframe.ols("~ x + g", wide, outcomes=names, methods="hc1").tidy()
    assert_same(convert(wide).pipe(_tidy, names), expected)


def _tidy(data, names):
    return hadframe.ols("~ x + g", data, outcomes=names, methods="hc1").tidy()


@pytest.mark.parametrize("kind", [list, iter, lambda labels: pd.Index(labels, tupleize_cols=False)])
def test_any_names_and_the_dot_leaves_them_out(wide, kind):
    labels = ["a b", "c`d", "e ~ f | g", 3, ("h", 1)]
    frame = wide[[*NAMES[:5], "z"]].set_axis([*labels, "z"], axis=1)
    table = hadframe.ols("~ .", frame, outcomes=kind(labels)).tidy()
    expected = hadframe.ols("y0 + y1 + y2 + y3 + y4 ~ z", wide).tidy()
    assert list(table["outcome"].unique()) == list(map(str, labels))
    assert_same(table.drop(columns="outcome"), expected.drop(columns="outcome"))


@pytest.mark.parametrize(
    ("formula", "outcomes", "message"),
    [
        ("~ x", ["y0", "yy1", "q"], "no column 'yy1', nor 1 other outcome. Did you mean 'y1'"),
        ("~ x", ["y0", "y0"], "'y0' more than once"),
        ("~ x", [], "outcomes is empty"),
        ("y1 ~ x", ["y0"], "given twice"),
        ("~ x", pd.DataFrame({"y0": [1.0]}), "names of columns, not a DataFrame"),
        ("~ x", [*NAMES, "g"], "must be numeric, but 'g'"),
    ],
)
def test_bad_outcomes(wide, formula, outcomes, message):
    with pytest.raises(hadframe.HadframeError, match=message):
        hadframe.ols(formula, wide, outcomes=outcomes)


@pytest.mark.parametrize("name", ["y3", "y15"])
@pytest.mark.parametrize(("scale", "message"), [(np.inf, "is infinite"), (1e-200, "is under")])
def test_one_bad_outcome_among_many_is_named(wide, name, scale, message):
    wide[name] *= scale
    with pytest.raises(hadframe.DataError, match=f"{name} {message}"):
        hadframe.ols("~ z", wide, outcomes=NAMES)


def test_a_gap_is_refused_by_name(wide):
    with pytest.raises(hadframe.DataError, match="y10 is missing in rows 0, 1"):
        hadframe.ols("~ z", wide, outcomes=NAMES, missing="raise")


def test_later_edits_do_not_reach_the_fit(wide):
    fit = hadframe.ols("~ z", wide, outcomes=NAMES)
    expected = hadframe.ols("~ z", wide.copy(), outcomes=NAMES).tidy("hc3")
    wide.loc[:, NAMES] = 0.0
    assert_same(fit.tidy("hc3"), expected)


def test_the_summary_describes_many_outcomes(wide):
    fit = hadframe.ols("~ z", wide, outcomes=NAMES, by="half")
    lines = repr(fit).splitlines()
    assert lines[0] == "Least squares: 130 outcomes ~ z"
    (row,) = (line.split() for line in lines if line.split()[:2] == ["1", "z"])
    assert float(row[4]) == pytest.approx(fit.params[1, :, "z"].median(), rel=1e-3)
    written = hadframe.ols(f"{' + '.join(NAMES)} ~ z", wide, by="half")
    assert repr(written).splitlines()[0] == lines[0]


def test_the_summary_names_a_few(wide):
    fit = hadframe.ols("~ z", wide.rename(columns={"y0": "a b"}), outcomes="a b")
    assert repr(fit).splitlines()[0] == "Least squares: `a b` ~ z"
