"""Reading a panel: its types, its faults, and the rows that are left out."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import hadframe
import hadframe.polars
from hadframe import DataError, FormulaError, HadframeError, UnsupportedError
from tests.models.did.panels import COLUMNS, STARTS, did, make_panel
from tests.support import one_warning, quiet

PANEL = make_panel()


@pytest.fixture(scope="module")
def expected():
    return did(PANEL).event_study(2)


def assert_same_study(fit, expected):
    study = fit.event_study(2)
    assert study["since"].tolist() == expected["since"].tolist()
    assert_allclose(study[COLUMNS], expected[COLUMNS], 1e-8)


def as_dates(years, freq):
    dates = pd.date_range("2020-01-01", periods=7, freq=freq)
    return years.map(dict(zip(range(2000, 2007), dates, strict=True))).astype(dates.dtype)


CLOCKS = {
    "from zero": lambda years: years - 2000,
    "every second year": lambda years: 2 * years,
    "rounded months": lambda years: (1990 + (years - 2000) / 12).round(3),
    "years": lambda years: as_dates(years, "YS"),
    "ends of months": lambda years: as_dates(years, "ME"),
    "weeks": lambda years: as_dates(years, "W"),
    "a time zone": lambda years: as_dates(years, "D").dt.tz_localize("Europe/Paris"),
    "dates as objects": lambda years: as_dates(years, "MS").dt.date,
    "periods": lambda years: as_dates(years, "QS").dt.to_period("Q"),
    "categories": lambda years: pd.Categorical(
        years.map(dict(zip(range(2000, 2007), "zyxwvut", strict=True))), list("zyxwvut"), True
    ),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_periods_of_any_type_give_one_answer(clock, expected):
    panel = PANEL.assign(year=CLOCKS[clock](PANEL["year"]), start=CLOCKS[clock](PANEL["start"]))
    before = panel.copy()
    assert_same_study(did(panel), expected)
    fit = did(panel, start="start")
    assert_same_study(fit, expected)
    assert fit.cohorts()["n_units"].tolist() == [1, 3, 2]
    pd.testing.assert_frame_equal(panel, before)


@pytest.mark.parametrize("never", [np.nan, 0, np.inf, 2007, 9999])
def test_the_never_treated_may_be_marked_in_many_ways(never, expected):
    fit = did(PANEL, start=PANEL["start"].fillna(never))
    assert_same_study(fit, expected)
    assert fit.glance()["n_never_treated"].item() == 5


def test_a_start_between_two_periods_begins_with_the_later(expected):
    assert_same_study(did(PANEL, start=PANEL["start"] - 0.9), expected)
    signed = as_dates(PANEL["start"], "MS") - pd.Timedelta(days=27)
    months = as_dates(PANEL["year"], "MS")
    fit = did(PANEL, time=months, start=signed + pd.to_timedelta(PANEL["unit"], "D"))
    assert_same_study(fit, expected)
    assert fit.cohorts()["cohort"].dt.strftime("%m-%d").tolist() == ["03-01", "05-01", "06-01"]


def test_a_start_is_its_period_though_either_was_rounded(expected):
    time, start = PANEL["year"] / 12 + 1800, PANEL["start"] / 12 + 1800
    for rounded in (lambda one: one.round(3), lambda one: one.astype("float32")):
        assert_same_study(did(PANEL, time=rounded(time), start=start), expected)
        assert_same_study(did(PANEL, time=time, start=rounded(start)), expected)
    assert_same_study(did(PANEL, start=np.nextafter(PANEL["start"], np.inf)), expected)


def test_a_start_far_past_the_last_period_is_none(expected):
    never = pd.Timestamp("9999-12-31")
    start = as_dates(PANEL["start"], "MS").astype("M8[s]").fillna(never)
    time = as_dates(PANEL["year"], "MS").astype("M8[ns]")
    assert_same_study(did(PANEL, time=time, start=start), expected)
    time = pd.Categorical(PANEL["year"], ordered=True)
    assert_same_study(did(PANEL, time=time, start=PANEL["start"].fillna(9999)), expected)


def test_a_period_that_no_unit_has_still_counts():
    fit = did(PANEL[PANEL["year"] != 2004], start="start")
    study = fit.event_study(0).set_index("since")
    assert study["n_units"].to_dict() == {0: 3, 1: 6, 2: 3, 3: 1, 4: 1}
    assert "No unit has a row in 1 period" in str(fit)


def test_a_start_of_zero_that_may_be_a_period_is_warned_of():
    with one_warning("0 means never treated"):
        did(PANEL.assign(year=PANEL["year"] - 2003), start=(PANEL["start"] - 2003).fillna(0))


def test_other_kinds_of_column_and_frame(expected):
    assert_same_study(did(PANEL.astype({"post": bool, "unit": str})), expected)
    assert_same_study(did(PANEL.astype({"post": "category", "year": "category"})), expected)
    assert_same_study(did(PANEL.convert_dtypes(), start="start"), expected)
    assert_same_study(did(PANEL.set_index(["unit", "year"])), expected)
    assert_same_study(did(PANEL.rename(columns={"y": "my y"}), "my y"), expected)
    keys = {"unit": "unit", "time": "year", "start": "start"}
    assert_same_study(PANEL.hadamard.did("y", **keys), expected)
    assert_same_study(pl.from_pandas(PANEL).hadamard.did("y", **keys), expected)
    assert_same_study(did(pl.from_pandas(PANEL).lazy()), expected)


def test_a_missing_outcome_does_not_move_the_start():
    is_lost = (PANEL["unit"] == 1) & (PANEL["since"] == 0)
    fit = did(PANEL.assign(y=PANEL["y"].mask(is_lost)))
    assert_same_study(fit, did(PANEL[~is_lost], start="start").event_study(2))
    assert "1 dropped (gaps in y)" in str(fit)
    with pytest.raises(DataError, match="y is missing"):
        did(PANEL.assign(y=PANEL["y"].mask(is_lost)), missing="raise")


def test_a_start_after_a_gap_is_warned_of_where_it_matters():
    fit = did(PANEL[(PANEL["unit"] != 1) | (PANEL["since"] != 0)])
    with one_warning("1 unit, such as unit 1 in year 2005", "give start="):
        fit.cohorts()


def edited(column, unit, year, value):
    panel = PANEL.astype({column: float})
    panel.loc[(panel["unit"] == unit) & (panel["year"] == year), column] = value
    return panel


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        (edited("post", 2, 2006, 0), {}, "switches off for unit 2 in year 2006"),
        (edited("post", 2, 2006, 2), {}, "must hold 0 and 1.*has 2 in row"),
        (PANEL.assign(post="yes"), {}, "must hold 0 and 1.*has 'yes'"),
        (
            edited("start", 3, 2001, np.nan),
            {"start": "start"},
            "varies within unit 3: it has 2004 in year 2000, and no value in 2001",
        ),
        (edited("year", 4, 2001, 2002), {}, "unit 4 in year 2002 is repeated, in rows"),
        (PANEL.assign(post=1), {}, r"no untreated rows.*first being unit \d+ in year 200"),
        (PANEL.assign(post=0), {}, "No row is treated"),
        (PANEL.assign(start=np.nan), {"start": "start"}, "No row is treated"),
        (PANEL.assign(post=PANEL["year"] > 2002), {}, "44 in periods that have no untreated row"),
        (PANEL.assign(post=PANEL["unit"] < 3), {}, "21 in units that have no untreated row"),
        (PANEL.assign(year=PANEL["year"].astype(str)), {}, "time orders the rows by 'year'"),
        (PANEL.assign(year=np.exp(PANEL["year"] - 2000)), {}, "not whole steps apart"),
        (PANEL, {"start": as_dates(PANEL["start"], "YS")}, "same kind as time"),
        (PANEL, {"start": "start", "time": as_dates(PANEL["year"], "YS")}, "same kind as time"),
    ],
)
def test_a_fault_is_named(panel, options, message):
    with pytest.raises(DataError, match=message):
        did(panel, **options)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"treated": "post", "start": "start"}, HadframeError, "Give one of"),
        ({"unit": ["unit", "x"]}, HadframeError, "unit takes one column"),
        ({"treated": None}, HadframeError, "Give one of"),
        ({"unit": "units"}, FormulaError, "Did you mean 'unit'"),
        ({"formula": "y ~ x | unit"}, FormulaError, "takes no bar"),
        ({"formula": "y ~ post"}, DataError, "leave the treatment out of the formula"),
        ({"formula": "y + x ~ 1"}, UnsupportedError, "one outcome"),
        ({"cluster": ["unit", "year"]}, UnsupportedError, "Give cluster= one column"),
        ({"methods": "cr2"}, UnsupportedError, "hadamard-wilson and cr1"),
        ({"by": "unit"}, UnsupportedError, "each group"),
        ({"outcomes": ["y", "x"]}, UnsupportedError, "one outcome"),
        ({"serial": "year"}, UnsupportedError, "any correlation over time"),
        ({"first_treat": "start"}, TypeError, "Write start="),
    ],
)
def test_a_call_that_cannot_be_served_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        did(PANEL, **options)


def test_dask_and_grids_are_refused():
    for data in (dd.from_pandas(PANEL, 2), PANEL.set_index(["unit", "year"]).to_xarray()):
        with pytest.raises(UnsupportedError, match="in memory"):
            did(data)


def test_the_option_of_methods_applies_where_it_can():
    with hadframe.set_options(methods="cr1"):
        assert did(PANEL).methods == ("cr1",)
    with hadframe.set_options(methods="hadamard-max"):
        assert did(PANEL).methods == ("hadamard-wilson",)


def two_eras():
    """Unit 0 is untreated only in years that no untreated row links to the later ones."""
    panel = make_panel((2003, 2005, 2005, 2005, *[np.nan] * 5))
    is_early = panel["year"] < 2002
    kept = np.where(panel["unit"] == 0, panel["year"] != 2002, is_early == (panel["unit"] >= 7))
    return panel[kept]


@pytest.mark.parametrize(
    ("panel", "formula", "lost", "message"),
    [
        (make_panel((*STARTS, 1990)), "y", "unit == 11", "7 in units that have no untreated row"),
        (
            make_panel((2002, 2002, 2003, 2003, 2005, 2005, 2005)),
            "y",
            "year >= 2005",
            "14 in periods that have no untreated row",
        ),
        (two_eras(), "y", "unit == 0 and post == 1", "4 whose unit and period no untreated"),
        (
            PANEL.assign(late=1.0 * (PANEL["since"] > 3)),
            "y ~ x + late",
            "late == 1",
            "1 with values of late that no untreated row is like, such as unit 0 in year 2006",
        ),
    ],
)
def test_rows_that_cannot_be_imputed_are_left_out_and_counted(panel, formula, lost, message):
    with one_warning("Left out", message):
        fit = did(panel, formula)
    with quiet():
        without = did(panel.query(f"not ({lost})"), formula)
    assert_allclose(fit.tidy()[COLUMNS], without.tidy()[COLUMNS], 1e-8)
    assert fit.glance()["n_not_imputed"].item() == len(panel.query(lost))


def test_a_covariate_that_never_changes_within_a_unit_is_pointed_out(expected):
    with one_warning("already determine size"):
        assert_same_study(did(PANEL.assign(size=0.1 * PANEL["unit"]), "y ~ size"), expected)


def test_covariates_are_any_terms_of_a_formula():
    panel = PANEL.assign(side=np.where(PANEL["unit"] % 2, "north", "south"))
    north = {
        f"n{year}": panel.eval(f"side == 'north' and year == {year}") * 1.0
        for year in range(2001, 2007)
    }
    by_hand = did(panel.assign(**north), f"y ~ {' + '.join(north)}")
    assert_allclose(did(panel, "y ~ side:C(year)").tidy()[COLUMNS], by_hand.tidy()[COLUMNS], 1e-8)


def test_a_short_panel_has_as_many_leads_as_it_allows():
    fit = did(make_panel((2002,) * 4 + (np.nan,) * 4, range(2000, 2004)))
    with one_warning("allows 1 lead, and not 3"):
        assert fit.event_study()["since"].tolist() == [-1, 0, 1]
    with one_warning("allows 1 lead"):
        assert fit.pretrend()["df_num"].item() == pytest.approx(1)
    two_by_two = did(make_panel((2001,) * 4 + (np.nan,) * 4, range(2000, 2002)))
    with pytest.raises(DataError, match="allows no lead"):
        two_by_two.pretrend()
