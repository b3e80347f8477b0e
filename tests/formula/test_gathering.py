"""The references and window of ``i()`` give what the recoding by hand gives."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import hadframe
from tests.support import fit_quietly

OURS = "i(since{}, ref=[-2, -1], window=(-4, 3), missing=-1)"
BY_HAND = "i(hand{}, ref=-1)"
MONTHS = pd.date_range("2020-01-01", periods=10, freq="MS")


def recoded(since):
    return since.clip(-4, 3).replace(-2, -1).fillna(-1)


@pytest.fixture
def d():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"id": np.repeat(range(48), 10), "t": np.tile(range(10), 48)})
    d["since"] = d.t - (d.id % 3).map({1: 4, 2: 6})
    d["hand"] = recoded(d.since)
    d[["x", "z", "noise"]] = rng.normal(size=(480, 3))
    d["dose"] = rng.uniform(1, 2, 480)
    d["w"] = d.z + rng.normal(size=480)
    d["y"] = d.x + 2 * (d.since >= 0) + d.id / 10 + d.noise
    return d


def assert_same(ours, by_hand):
    columns = ["estimate", "std_error"]
    assert ours["estimate"].notna().any()
    assert_allclose(ours[columns], by_hand[columns], rtol=1e-7, atol=1e-10)


def both(formula, data, multiplier="", fit=fit_quietly, **options):
    terms = (OURS.format(multiplier), BY_HAND.format(multiplier))
    return [fit(formula.format(term), data, methods="hc1", **options) for term in terms]


def partitioned_by_period(d):
    return dd.from_pandas(d.sort_values(["since", "t"]).reset_index(drop=True), npartitions=12)


@pytest.mark.parametrize("multiplier", ["", ", dose"])
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, partitioned_by_period])
def test_coefficients(d, convert, multiplier):
    ours, by_hand = both("y ~ {} + x | id + t", convert(d), multiplier, weights="dose")
    assert_same(ours.tidy(), by_hand.tidy())
    names = [name.replace("hand", "since") for name in by_hand.tidy()["coefficient"]]
    assert list(ours.tidy()["coefficient"]) == names


def test_against_dummies(d):
    fit = hadframe.ols(f"y ~ {OURS.format('')}", d)
    dummies = [d.since <= -4, *(d.since == level for level in (-3, 0, 1, 2)), d.since >= 3]
    design = np.column_stack([np.ones(len(d)), *dummies])
    assert_allclose(fit.params, np.linalg.lstsq(design, d.y, rcond=None)[0])


def test_groups_grids_outcomes_and_instruments(d):
    grid = d.rename_axis("row").to_xarray()
    grid["y"] = grid.y * pd.Series(np.arange(1.0, 18)).rename_axis("cell").to_xarray()
    for ours, by_hand in (
        both("y + z ~ {}", d.assign(trio=d.id // 3), by="trio"),
        both("y ~ {}", grid, dim="row"),
        both("y ~ {} + [w ~ z] | id", d, fit=hadframe.iv),
        both("y ~ x + [w ~ {}]", d, ", z", fit=hadframe.iv),
    ):
        assert_same(ours.tidy(), by_hand.tidy())


def test_a_group_that_lacks_a_reference_has_no_fit(d):
    d = d.assign(trio=d.id // 3).query("trio > 0 or since != -2")
    with pytest.warns(hadframe.HadframeWarning, match="reference -2 is not a level"):
        hadframe.ols("y ~ i(since, ref=[-2, -1], missing=-1)", d, by="trio", methods="hc1")


@pytest.mark.parametrize("multiplier", ["", ", dose"])
def test_predictions_means_and_effects(d, multiplier):
    ours, by_hand = both("y ~ {} * x", d, multiplier)
    for since in ([-40, -2, np.nan, 0, 17], [-2]):
        new = pd.DataFrame({"since": since, "x": 1.0, "dose": 2.0})
        assert_same(ours.predict(new), by_hand.predict(new.assign(hand=recoded(new.since))))
    assert_same(ours.means("since"), by_hand.means("hand"))
    assert_same(ours.effects("since"), by_hand.effects("hand"))
    assert_same(ours.effects("x", within="since"), by_hand.effects("x", within="hand"))
    assert_same(ours.means("x", at={"x": 1}), by_hand.means("x", at={"x": 1}))
    assert_allclose(ours.anova()["statistic"], by_hand.anova()["statistic"])


def test_means_keep_the_values_that_another_factor_tells_apart(d):
    fit = fit_quietly("y ~ i(t, dose, ref=[3, 4], window=(1, 7)) + C(t)", d, methods="hc1")
    expected = fit.predict(pd.DataFrame({"t": range(10), "dose": 2.0}))
    assert_same(fit.means("t", at={"dose": 2}), expected)
    assert_allclose(fit.means("dose", at={"dose": 2})["estimate"], expected["estimate"].mean())
    fit = fit_quietly("y ~ i(t, window=(1, 7)) + t:x", d, methods="hc1")
    with pytest.raises(hadframe.UnsupportedError, match="tells them apart"):
        fit.effects("x", within="t")


@pytest.mark.parametrize(
    ("times", "convert"),
    [
        (MONTHS, pd.DataFrame),
        (MONTHS, lambda d: dd.from_pandas(d.sort_values("t", ignore_index=True), npartitions=5)),
        (MONTHS, lambda d: pl.from_pandas(d).with_columns(pl.col("when").cast(pl.Date))),
        (MONTHS, lambda d: d.assign(when=d.when.dt.date)),
        (MONTHS.tz_localize("Asia/Tokyo"), pd.DataFrame),
        (MONTHS.tz_localize("Asia/Tokyo"), pl.from_pandas),
        (MONTHS.to_period("M"), pd.DataFrame),
        (pd.CategoricalIndex(MONTHS.strftime("%Y-%m"), ordered=True), pd.DataFrame),
    ],
)
def test_dates_as_text(d, times, convert):
    d["when"] = times[d.t]
    data = convert(d)
    for options, hand in (
        ("ref='2020-05'", d.t),
        ("ref=['2020-04', '2020-05'], window=('2020-02', '2020-08')", d.t.clip(1, 7).replace(3, 4)),
    ):
        ours = hadframe.ols(f"y ~ i(when, {options})", data, methods="hc1")
        by_hand = hadframe.ols("y ~ i(hand, ref=4)", d.assign(hand=hand), methods="hc1")
        assert_same(ours.tidy(), by_hand.tidy())
        assert_same(ours.effects("when"), by_hand.effects("hand"))
        assert_allclose(ours.predict(d[8:14])["estimate"], by_hand.fittedvalues[8:14])


def test_a_reference_in_another_time_zone(d):
    d["when"] = MONTHS.tz_localize("Asia/Tokyo")[d.t]
    ours = hadframe.ols("y ~ i(when, ref='2020-04-30 15:00Z')", d)
    assert_allclose(ours.params, hadframe.ols("y ~ i(t, ref=4)", d).params)


def test_new_rows_in_another_time_zone(d):
    d["when"] = pd.date_range("2020-01-01", periods=10, freq="h", tz="Europe/Paris")[d.t]
    fit = hadframe.ols("y ~ i(when, window=('2020-01-01 02:00', '2020-01-01 07:00'))", d)
    new = d[:10].assign(when=d.when.dt.tz_convert("UTC"))
    assert_allclose(fit.predict(new)["estimate"], fit.fittedvalues[:10])


def test_an_open_side_an_end_as_reference_and_options_from_the_scope(d):
    context = {"refs": np.array([1, 4]), "ends": (1, None)}
    ours = hadframe.ols("y ~ i(t, ref=refs, window=ends)", d, context=context)
    by_hand = hadframe.ols("y ~ i(t, ref=4)", d.assign(t=d.t.replace([0, 1], 4)))
    pd.testing.assert_series_equal(ours.params, by_hand.params)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("i(t, ref=12)", "12 is not a level of t.*Choose ref= among 0, 1"),
        ("i(t, ref=[12, 1])", "12 is not a level"),
        ("i(t, ref=[1, 12])", "12 is not a level"),
        ("i(t, ref=[])", "a list of them"),
        ("i(t, ref=0, window=(2, 5))", "outside the window.*to 2. Widen"),
        ("i(t, ref='3', window=(2, 5))", "same type"),
        ("i(since, missing=-99, window=(-2, 2))", "missing=-99 lies outside"),
        ("i(t, window=(5, 2))", "earlier first"),
        ("i(t, window=5)", "first and last"),
        ("i(t, window=('2', '5'))", "without quotes"),
        ("i(text, window=('a', 'b'))", "ordered Categorical"),
        ("i(t, ref=[2, 3], window=(2, 3))", "every level of t is a reference"),
        ("i(when, ref='2020-01-15')", "'2020-01-15 00:00:00' is not a level"),
        ("i(when, ref='01/02/2020')", "Write it like '2020-01-01"),
        ("i(when, ref=2020)", "holds times"),
        ("i(when, ref='2020-01-01 00:00Z')", "holds times"),
    ],
)
def test_refusals(d, term, message):
    d = d.assign(when=MONTHS[d.t], text=np.array(list("abc"))[d.t % 3])
    with pytest.raises(hadframe.FormulaError, match=message):
        hadframe.ols(f"y ~ {term}", d)


def test_a_reference_must_be_in_the_rows_used(d):
    d["y"] = d.y.where(d.since != -2)
    for data in (d, partitioned_by_period(d)):
        with pytest.raises(hadframe.FormulaError, match="-2 is not a level"):
            hadframe.ols(f"y ~ {OURS.format('')}", data, methods="hc1")


def drawn(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return list(line.get_xdata())


def test_the_plot_marks_references_and_ends(d):
    ax = hadframe.ols(f"y ~ {OURS.format('')} | id + t", d, methods="hc1").plot.event_study()
    assert drawn(ax, "reference") == [-2, -1]
    first, *_, last = (label.get_text() for label in ax.get_xticklabels())
    assert (first, last) == ("≤ \N{MINUS SIGN}4", "≥ 3")


def test_the_plot_has_no_point_for_an_aliased_period(d):
    d["dose"] = d.dose.where(d.t != 7, 0)
    ax = fit_quietly("y ~ i(t, dose, ref=3)", d, methods="hc1").plot.event_study()
    assert drawn(ax, "aliased: no estimate") == [7, 7]
    points = [xy for line in ax.lines if line.get_marker() != "None" for xy in line.get_xydata()]
    assert {x for x, y in points if np.isfinite(y)} == set(range(10)) - {7}


def test_the_plot_of_many_periods(d):
    ax = hadframe.ols("y ~ i(id, ref=[3, 4], window=(1, 45))", d, methods="hc1").plot.event_study()
    assert drawn(ax, "reference") == [3, 4]
    assert ax.get_xticklabels()[-1].get_text() == "≥ 45"
