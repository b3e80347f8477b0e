"""No unit or period is lost in silence, to ``i()`` or to ``lag()``."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import hadframe
from tests.support import fit_quietly, quiet

STUDY = "y ~ i(rel.clip(-3, 2), tr, ref=-1{}) | id + t"
KEPT = STUDY.format(", missing=-1")
NOON = pd.date_range("2021-03-10 12:00", periods=8, tz="America/New_York")
IN_UTC = NOON.normalize().tz_convert("UTC")
WORKING_DAYS = pd.bdate_range("2021-01-06", periods=8)
MONTH_CODES = pd.Index([202011, 202012, *range(202101, 202107)])
EVEN_YEARS = pd.Index(range(2000, 2016, 2))


@pytest.fixture
def d():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"id": np.repeat(range(24), 8), "t": np.tile(range(2001, 2009), 24)})
    d["x"] = rng.normal(size=192)
    d["g"] = rng.choice(list("abc"), 192)
    d["tr"] = np.where(d.id % 3 > 0, 1, 0)
    d["rel"] = d.t - (d.id % 3).map({1: 2004, 2: 2006})
    d["y"] = d.x + 2 * (d.rel >= 0) + d.id / 10 + rng.normal(size=192)
    return d


def timed(d, times):
    return d.assign(w=times[d.t - 2001], before=d.groupby("id").x.shift(1))


def never_treated_apart(d):
    return dd.from_pandas(d.sort_values("tr").reset_index(drop=True), npartitions=3)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, never_treated_apart])
def test_the_never_treated_are_kept_or_named(d, convert):
    with pytest.warns(hadframe.HadframeWarning, match="no value in 64 rows.*missing="):
        hadframe.ols(STUDY.format(""), convert(d), methods="hc1")
    fit = hadframe.ols(KEPT, convert(d), methods="hc1")
    dummies = [d.rel.clip(-3, 2) == level for level in (-3, -2, 0, 1, 2)]
    design = np.column_stack([*dummies, pd.get_dummies(d.id), pd.get_dummies(d.t)]).astype(float)
    assert_allclose(fit.params, np.linalg.lstsq(design, d.y, rcond=None)[0][:5])


@pytest.mark.parametrize(
    "terms",
    [
        "i(rel, ref=-1, missing=-1) + I(rel > 0):x",
        "i(t.where(tr == 1), ref=2001)",
        "i(rel, dose, ref=-1)",
        "i(rel, dose, ref=-1, missing=-1)",
    ],
)
def test_other_ways_to_lose_the_never_treated(d, terms):
    with pytest.warns(hadframe.HadframeWarning, match="no value in 64 rows.*missing="):
        hadframe.ols(f"y ~ {terms}", d.assign(dose=d.x.where(d.tr == 1)), methods="hc1")


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, never_treated_apart])
@pytest.mark.parametrize("term", ["i(t, dose, ref=2003)", "i(t, ref=2003):dose"])
def test_the_never_treated_who_have_no_dose_are_named(d, convert, term):
    d["dose"] = d.id.where(d.tr == 1)
    expected = r"dose, which multiplies i\(t\), has no value in 64 rows.*fillna\(0\)"
    with pytest.warns(hadframe.HadframeWarning, match=expected):
        hadframe.ols(f"y ~ {term} | id + t", convert(d), methods="hc1")


def test_a_dose_filled_as_advised_keeps_the_never_treated(d):
    d["dose"] = d.id.where(d.tr == 1)
    fit = hadframe.ols("y ~ i(t, dose.fillna(0), ref=2003) | id + t", d, methods="hc1")
    doses = [(d.t == year) * d.id * d.tr for year in range(2001, 2009) if year != 2003]
    design = np.column_stack([*doses, pd.get_dummies(d.id), pd.get_dummies(d.t)]).astype(float)
    assert_allclose(fit.params, np.linalg.lstsq(design, d.y, rcond=None)[0][:7])


def test_rows_that_lack_the_outcome_too_give_no_warning(d):
    assert hadframe.ols("y ~ i(rel, ref=-1)", d.assign(y=d.y.where(d.tr == 1))).nobs == 128


@pytest.mark.parametrize(
    ("convert", "level"),
    [
        (lambda rel: rel, -99),
        (lambda rel: rel.astype("Int64"), -1),
        (lambda rel: rel.astype(pd.CategoricalDtype(range(4, -6, -1), ordered=True)), -1),
        (lambda rel: rel.map("k{:.0f}".format, na_action="ignore"), "never"),
        (lambda rel: pd.Timestamp("2020-01-10") + pd.to_timedelta(rel, "D"), "2020-01-09"),
    ],
)
def test_missing_is_as_a_filled_column_in_fits_and_predictions(d, convert, level):
    d["rel"] = convert(d.rel)
    fit = hadframe.ols(f"y ~ i(rel, missing={level!r})", d, missing="raise")
    filled = hadframe.ols("y ~ i(rel)", d.assign(rel=d.rel.fillna(level)))
    pd.testing.assert_series_equal(fit.params, filled.params)
    assert_allclose(fit.predict(d[:8])["estimate"], filled.fittedvalues[:8])


def test_groups_and_grids(d):
    d = timed(d, EVEN_YEARS).assign(half=d.id % 2, filled=d.rel.fillna(-1))
    ours = "y ~ i(rel, ref=-1, missing=-1) + lag(x, by=id, time=w, step=2)"
    plain = "y ~ i(filled, ref=-1) + before"
    grid = d.rename_axis("row").to_xarray()
    grid["y"] = grid.y * pd.Series([1.0, 2.0]).rename_axis("cell").to_xarray()
    for data, options in ((d, {"by": "half"}), (grid, {"dim": "row"})):
        first, second = (fit_quietly(one, data, **options).tidy() for one in (ours, plain))
        assert_allclose(first["estimate"], second["estimate"])
        with pytest.warns(hadframe.HadframeWarning, match="missing="):
            hadframe.ols("y ~ i(rel, ref=-1)", data, **options)
        with pytest.warns(hadframe.HadframeWarning, match="same gap"):
            hadframe.ols("y ~ lag(x, by=id, time=t + (t > 2004))", data, **options)


def test_a_warning_among_many_small_groups(d):
    with pytest.warns(hadframe.HadframeWarning, match="missing="):
        hadframe.ols("y ~ i(rel > 0)", d.assign(trio=d.id // 3), by="trio", methods="hc1")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("i(t, 2003)", "ref=2003"),
        ("i(rel, -1)", "ref=-1"),
        ("i(g, 'a')", "ref='a'"),
        ("i(rel, missing='-1')", "same type"),
        ("i(rel, missing=t)", "one level"),
        ("lag(x, step=2)", "needs time="),
        ("lag(x, by=id, time=t, step=0)", "positive"),
        ("lag(x, by=id, time=t, step=2)", "2002 falls between"),
        ("lag(x, by=id, time=t, step='B')", "needs pandas dates"),
        ("lag(x, by=id, time=w, step=1)", "no unit"),
        ("lag(x, by=id, time=w, step='weekly')", "cannot be read"),
        ("lag(x, by=id, time=w, step='B')", "2021-03-13.* falls between"),
        ("lag(x, by=id, time=w.dt.tz_convert('UTC'), step='D')", "falls between"),
        ("lag(x, 8, by=id, time=t)", r"lag\(x, 8, by=id, time=t\) has no value in 192"),
    ],
)
def test_refusals(d, term, message):
    with pytest.raises(hadframe.HadframeError, match=message):
        hadframe.ols(f"y ~ {term}", timed(d, NOON))


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (NOON, None),
        (NOON, "D"),
        (pd.date_range("2021-11-06 22:00", periods=8, freq="h", tz=NOON.tz), None),
        (pd.date_range("2021-11-06 22:00", periods=8, freq="h", tz=NOON.tz), "h"),
        (pd.date_range("2021-03-13", periods=8, freq="6h").tz_localize(NOON.tz), None),
        (IN_UTC, "observed"),
        (EVEN_YEARS, 2),
        (pd.Index(2000 + np.arange(8) / 12), 1 / 12),
        (MONTH_CODES, "observed"),
        (WORKING_DAYS, "B"),
        (WORKING_DAYS.to_period("D"), "B"),
        (pd.date_range("2020-01-31", periods=8, freq="ME"), "ME"),
        (pd.period_range("2020-01", periods=24, freq="M")[::3], 3),
        (pd.to_timedelta(range(8), "D"), "D"),
    ],
)
def test_a_step_finds_the_period_before(d, times, step):
    d = timed(d, times).sample(frac=1, random_state=0)
    fit = hadframe.ols(f"y ~ lag(x, by=id, time=w, step={step!r})", d)
    plain = hadframe.ols("y ~ before", d)
    assert_allclose(fit.params, plain.params)
    with quiet():
        assert_allclose(fit.predict(d)["estimate"], plain.predict(d)["estimate"])


@pytest.mark.parametrize(("times", "cure"), [(EVEN_YEARS, "step=2"), (IN_UTC, "step='observed'")])
def test_a_lag_that_leaves_no_rows_names_the_step(d, times, cure):
    with pytest.raises(hadframe.HadframeError, match=f"No rows are left.*{cure}"):
        hadframe.ols("y ~ lag(x, by=id, time=w)", timed(d, times))


@pytest.mark.parametrize("k", [1, -1])
@pytest.mark.parametrize(("times", "step"), [(MONTH_CODES, 1), (WORKING_DAYS, "D")])
def test_a_gap_that_all_units_share(d, times, step, k):
    d = timed(d, times)
    with pytest.warns(hadframe.HadframeWarning, match="same gap.*step='observed'"):
        hadframe.ols(f"y ~ lag(x, {k}, by=id, time=w)", d)
    assert hadframe.ols(f"y ~ lag(x, {k}, by=id, time=w, step={step!r})", d).nobs == 144


def test_units_of_different_eras_have_no_gap(d):
    assert hadframe.ols("y ~ lag(x, by=id, time=t + 50 * tr)", d).nobs == 168
