"""What a person sees of a logit or Poisson fit: its summary, advice, notes, plots and tables."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hadframe
from hadframe import logit, poisson
from hadframe.fitting.costs import _cluster_codes
from tests.support import quiet

sm = pytest.importorskip("statsmodels.formula.api")


def make_data(n=200):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"x": random.normal(size=n), "g": random.choice(list("abc"), n)})
    data["firm"], data["year"] = np.divmod(np.arange(n), 10)
    data["d"] = random.integers(0, 2, n)
    data["time"] = random.uniform(1, 3, n)
    data["y"] = 1 * (data.x + random.logistic(size=n) > 0)
    data["pay"] = np.where(data.y, ">50K", "<=50K")
    data["never_c"] = data.y * (data.g != "c")
    data["count"] = random.poisson(data.time * np.exp(data.x / 2))
    data["trials"] = 20
    data["share"] = random.binomial(20, 1 / (1 + np.exp(-data.x))) / 20
    return data


DATA = make_data()


def text(fit):
    return " ".join(repr(fit).split())


@pytest.fixture
def plt():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    yield pyplot
    pyplot.close("all")


def test_the_summary_names_the_event_the_estimate_and_the_scale():
    fit = logit("pay ~ x", DATA)
    for words in ("pay = '>50K'", "Firth's estimate", "log odds", "tidy(exponentiate=True)"):
        assert words in text(fit)
    assert "dispersion" not in text(fit)
    assert "pay = &#x27;&gt;50K&#x27;" in fit._repr_html_()
    numbers = text(logit("y ~ x", DATA, firth=False))
    assert "y is 1 or True" in numbers
    assert "Maximum likelihood" in numbers
    shares = text(logit("share ~ x", DATA, weights="trials"))
    assert "share of each row's trials" in shares
    assert "dispersion" in shares


def test_the_summary_gives_the_exposure_and_pearsons_dispersion():
    theirs = sm.poisson("count ~ x", DATA, exposure=DATA.time).fit(disp=0)
    mean = DATA.time * np.exp(theirs.params["Intercept"] + theirs.params["x"] * DATA.x)
    dispersion = ((DATA["count"] - mean) ** 2 / mean).sum() / (len(DATA) - 2)
    summary = text(poisson("count ~ x", DATA, exposure="time"))
    assert "The exposure time multiplies the mean" in summary
    assert f"dispersion is {dispersion:#.4g}. These errors do not need it" in summary
    classical = text(poisson("count ~ x", DATA, offset=np.log(DATA.time), methods="classical"))
    assert "offset is added" in classical
    assert "These errors take it to be 1" in classical
    assert "equal variance" not in classical


def test_the_comparison_column_is_headed_by_what_it_divides_by():
    fit = logit("y ~ x", DATA)
    errors = fit.tidy(["hadamard-glm", "classical"]).query("coefficient == 'x'")["std_error"]
    assert "vs classical" in text(fit)
    assert f"{errors.iloc[0] / errors.iloc[1]:.2f}x" in text(fit)
    assert "times those of classical" in text(logit("y ~ x + C(year)", DATA).summary(3))
    assert "vs cr1" in text(logit("y ~ x", DATA, cluster="firm"))


def test_the_summary_counts_separated_rows_and_gives_the_cure():
    with quiet():
        summary = text(logit("never_c ~ x + g", DATA, firth=False))
    assert f"{(DATA.g == 'c').sum()} dropped for separation" in summary
    assert "Take care with g[T.c] (separated)" in summary
    assert "firth=True" in summary


def test_groups_with_different_events_are_warned_of():
    data = DATA.assign(vote=np.where(DATA.y, np.where(DATA.d, "yes", "oui"), "no"))
    with pytest.warns(hadframe.InputWarning, match="event is not the same.*'oui', 'yes'"):
        fit = logit("vote ~ x", data, by="d")
    assert "event is not the same" in text(fit)
    assert fit.to_xarray().attrs["event"] == "differs by group"


@pytest.mark.parametrize("model", [logit, poisson])
@pytest.mark.parametrize("firth", [True, False])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x", {}),
        ("y ~ x + C(np.minimum(number, 1))", {}),
        ("y ~ x + I(number < 2)", {}),
        ("y ~ x + I(number < 4)", {}),
        ("y ~ x + I(firm == 0)", {"cluster": "firm"}),
        ("y ~ x + I(firm < 2)", {"cluster": "firm"}),
        ("y ~ x | year", {"cluster": ["firm", "year"]}),
        ("y ~ x + g", {"by": "firm"}),
        ("I(x > 0) ~ x", {}),
        ("I(number > 90) ~ x", {}),
    ],
)
def test_nothing_is_said_that_holds_only_for_least_squares(model, firth, formula, options):
    data = DATA.assign(number=DATA.index).set_axis(pd.date_range("2000", periods=len(DATA)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        said = text(model(formula, data, firth=firth, **options))
    said += " ".join(str(one.message) for one in caught)
    wrong = r"unbiased|White|R-squared|hadamard-(?!glm)|bootstrap|Refit with serial"
    assert not re.findall(wrong + r"|(?:influence|check|simulate|diagnose)\(", said)


def test_effects_under_nested_fixed_effects_are_not_said_to_cancel_them():
    fit = logit("y ~ x + d | firm", DATA, cluster="firm")
    for comparison in ("difference", "ratio"):
        with pytest.warns(hadframe.InferenceWarning, match=r"tidy\(exponentiate=True\)"):
            fit.effects("d", comparison=comparison)


@pytest.mark.parametrize("model", [logit, poisson])
@pytest.mark.parametrize(
    "given", [{"serial": "year"}, {"lags": 2}, {"methods": "newey-west"}, {"cov_type": "HAC"}]
)
def test_serial_correlation_is_refused_with_what_to_use(model, given):
    with pytest.raises(hadframe.UnsupportedError, match="Give cluster="):
        model("y ~ x", DATA, **given)


def test_hints_name_the_function_that_was_called():
    with pytest.raises(TypeError, match=r"Write poisson\(\.\.\., cluster='firm', methods='cr1'\)"):
        poisson("count ~ x", DATA, vcov={"CRV1": "firm"})
    with pytest.raises(TypeError, match=r"Clusters are given to logit\(\), as cluster=\."):
        logit("y ~ x", DATA).tidy(cluster="firm")
    with pytest.raises(TypeError, match=r"offset is given to poisson\(\)"):
        logit("y ~ x", DATA, offset="time")
    for name, hint in {"influence": "for least squares", "llf": r"\.glance\(\)"}.items():
        with pytest.raises(AttributeError, match=hint):
            getattr(logit("y ~ x", DATA), name)


def test_notes_say_what_scale_a_table_is_on():
    fit = logit("pay ~ x + g", DATA)
    assert "scale of the log odds" in hadframe.explain(fit.tidy()).note
    odds = hadframe.explain(fit.tidy(exponentiate=True, alternative="greater")).note
    assert "odds ratio" in odds
    assert "greater than 1." in odds
    assert "Equal weights average the log odds" in hadframe.explain(fit.means("g")).note
    assert hadframe.explain(fit.effects("g")).note == "The estimates are for pay = >50K."
    rates = poisson("count ~ x + g", DATA, exposure="time")
    assert "its own exposure" in hadframe.explain(rates.effects("g")).note
    assert "time = " in hadframe.explain(rates.means("g")).note


def test_ratios_are_drawn_on_a_log_axis_at_the_ends_of_the_table(plt):
    fit = logit("pay ~ x + g", DATA)
    assert fit.plot().get_xlabel() == "estimate (log odds of pay = >50K) and 95% interval"
    ax = fit.plot(exponentiate=True)
    assert ax.get_xscale() == "log"
    assert ax.get_xlabel().startswith("odds ratio of pay = >50K")
    ends = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    assert_allclose(ends, np.exp(fit.conf_int()[1:]))
    assert list(ax.lines[0].get_xdata()) == [1, 1]


def test_huge_ratios_can_be_drawn(plt):
    ax = logit("y ~ I(x / 10000)", DATA).plot(exponentiate=True)
    ax.figure.canvas.draw()
    assert np.isfinite(ax.get_xlim()).all()


def test_other_plots_name_their_scale_or_refuse(plt):
    fit = logit("pay ~ x + g + i(year, ref=0)", DATA)
    assert fit.plot.means("g", data=True).get_ylabel().startswith("Pr(pay = >50K)")
    assert "on Pr(pay = >50K)" in fit.plot.effects("g").get_ylabel()
    assert "on the log odds of" in " ".join(fit.plot.event_study().get_ylabel().split())
    for refused in (fit.plot.noise, fit.plot.influence):
        with pytest.raises(hadframe.UnsupportedError, match="for least squares"):
            refused()


def test_plots_say_what_is_separated(plt):
    with quiet():
        plot = logit("never_c ~ x + g", DATA, firth=False).plot
    assert plot().get_yticklabels()[-1].get_text() == "g[T.c] (separated)"
    assert "1 separated estimate" in plot.means("g").get_xlabel()
    legend = plot.event_study().get_legend()
    assert "separated: no estimate" in [one.get_text() for one in legend.get_texts()]


def rows_of(*models):
    table = pytest.importorskip("maketables").ETable(list(models)).df
    return {label: list(row) for (_, label), row in table.iterrows()}


def test_a_table_names_each_model_and_has_no_r_squared_for_a_logit():
    fits = hadframe.ols("y ~ x", DATA), logit("pay ~ x", DATA, firth=False), poisson("y ~ x", DATA)
    rows = rows_of(*fits)
    assert rows["Model"] == ["Least squares", "Logit", "Poisson"]
    assert rows["Estimates"] == ["coefficients", "log odds", "log of the mean"]
    assert rows["R²"][1:] == rows["RMSE"][1:] == ["-", "-"]
    assert rows["Event: pay = >50K"] == ["-", "x", "-"]
    assert rows["Log-likelihood"][1] == f"{sm.logit('y ~ x', DATA).fit(disp=0).llf:.3f}"
    assert fits[1].latex_labels()["Event: pay = >50K"] == r"Event: pay = \textgreater{}50K"


def test_odds_ratios_share_no_row_with_log_odds():
    fit = logit("y ~ x + g", DATA)
    tables = fit.tidy(exponentiate=True), fit.effects("g"), fit.effects("g", comparison="ratio")
    rows = rows_of(fit, *map(hadframe.as_model, tables))
    assert rows["Estimates"] == ["log odds", "odds ratios", "average effects", "ratios of means"]
    assert rows["Model"] == ["Logit (Firth)"] * 4
    assert [bool(cell) for cell in rows["g=b"]] == [True, False, True, False]
    assert [bool(cell) for cell in rows["g=b, odds ratio"]] == [False, True, False, False]
    assert rows["x, odds ratio"][1].startswith(f"{np.exp(fit.params['x']):.3f}")


def test_a_dataset_records_the_model_through_netcdf(tmp_path):
    stored = logit("pay ~ x + g", DATA, by="d").to_xarray()
    wanted = {"model": "Logit", "link": "logit", "fitted_by": "Firth", "event": ">50K"}
    assert stored.attrs.items() >= wanted.items()
    stored.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "fit.nc"), stored)
    assert poisson("count ~ x", DATA, exposure="time").to_xarray().attrs["exposure"] == "time"
    assert "model" not in hadframe.ols("y ~ x", DATA).to_xarray().attrs


def test_the_limits_do_not_count_an_exposure_as_clusters():
    fit = poisson("count ~ x", DATA, exposure="time", cluster="firm")
    (design,) = fit._analysis.loose_designs
    assert _cluster_codes(design.sample).tolist() == DATA.firm.tolist()
