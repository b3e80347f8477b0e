"""Means, effects and their differences: R's numbers, and averages of predictions made by hand."""

import itertools
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from numpy.testing import assert_allclose
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.multicomp import pairwise_tukeyhsd

import hadframe
from tests.support import (
    assert_same,
    fit_quietly,
    make_frame,
    make_panel,
    one_warning,
    peak_bytes,
    quiet,
    reference,
)

NUMBERS = ["estimate", "std_error", "df"]


@pytest.fixture
def moore():
    return hadframe.ols(
        "conformity ~ fcategory * partner.status", reference("Moore"), methods="hc3"
    )


def test_the_means_and_tests_of_emmeans_and_car(moore):
    found = moore.means("fcategory")
    assert list(found) == ["fcategory", *moore.tidy().columns[1:]]
    assert found["fcategory"].tolist() == ["high", "low", "medium"]
    assert_allclose(found["estimate"], [12.24107143, 13.15, 10.76136364], 1e-9)
    assert_allclose(found["std_error"], [1.603987202, 1.209498161, 1.299640587], 1e-9)
    assert_allclose(moore.anova(type=3)["statistic"], [0.91103, 9.50727, 2.82936], atol=5e-6)
    pairs = moore.pairwise("fcategory", "classical", adjust="tukey").set_index("contrast")
    assert pairs["p_adjusted"]["medium - low"] == pytest.approx(0.4019760401, 1e-8)


def test_lins_estimator_of_estimatr():
    fit = hadframe.ols("re78 ~ treat * (age + race)", reference("lalonde"), methods="hc2")
    found = fit.effects("treat").iloc[0]
    assert (found["variable"], found["contrast"]) == ("treat", "1 - 0")
    assert_allclose([found["estimate"], found["std_error"]], [734.2314229, 851.5611894], 1e-9)


def test_the_average_slope_and_the_turning_point_of_a_wage_curve():
    fit = hadframe.ols("lwage ~ educ + exper + I(exper**2)", reference("wage1"), methods="hc3")
    assert_allclose(
        fit.effects("exper")[NUMBERS[:2]].iloc[0], [0.01672347974, 0.001825310798], 1e-9
    )
    peak = fit.contrast("-exper / (2 * I(exper**2))")
    assert_allclose(peak[NUMBERS[:2]].iloc[0], [28.73548216, 1.493886675], 1e-9)
    assert_allclose(
        fit.effects("exper", at={"exper": peak["estimate"][0]})["estimate"], 0, atol=1e-10
    )


def test_which_hypothesis_each_robust_type_two_test_has(moore):
    """Both test an average of the three simple effects. Ours weighs by the cells' sizes, as the
    classical test does; car and statsmodels weigh by the estimated variances."""
    simple = moore.pairwise("partner.status", within="fcategory")
    frame = reference("Moore").rename(columns={"partner.status": "status"})
    by_size = 1 / (1 / pd.crosstab(frame["fcategory"], frame["status"])).sum(axis=1).to_numpy()

    def statistic(weights):
        return (weights @ simple["estimate"]) ** 2 / (weights**2 @ simple["variance"])

    theirs = anova_lm(smf.ols("conformity ~ fcategory * status", frame).fit(), typ=2, robust="hc3")
    assert_allclose(moore.anova()["statistic"][1], statistic(by_size))
    assert_allclose(theirs["F"]["status"], statistic(1 / simple["variance"]))
    assert (round(statistic(by_size), 2), round(theirs["F"]["status"], 2)) == (7.96, 14.05)


@pytest.mark.parametrize("terms", ["G * H * x", "G + G:H + x", "G * H + z:G", "0 + G * H"])
@pytest.mark.parametrize("coding", ["{}", "C({}, contr.helmert)"])
def test_type_three_is_the_test_of_sum_coding(terms, coding):
    frame = make_frame(120)
    ours, theirs = (
        "y ~ " + terms.replace("G", one.format("g")).replace("H", one.format("h"))
        for one in (coding, "C({}, contr.sum)")
    )
    summed = hadframe.ols(theirs, frame, methods="hadamard-t")
    labels = summed.to_xarray()["term"].to_numpy()
    expected = [summed.wald(np.eye(len(labels))[labels == term]) for term in summed.anova()["term"]]
    found = hadframe.ols(ours, frame, methods="hadamard-t").anova(type=3)
    assert_same(found.drop(columns="term"), pd.concat(expected).drop(columns="hypothesis"))


def hinge(values):
    return np.maximum(values - 2.5, 0) ** 2


FORMULAS = [
    "g * h * x + log(z)",
    "C(g, contr.sum) * bs(z, df=5) + h:center(x)",
    "0 + g:hinge(z) + I((g == 'a') * x) + h + poly(z, 2):x",
    "g * x + z | firm + h",
    "g * x + z + h + C(firm)",
]


def predicted(fit, rows):
    return fit.predict(rows)["estimate"].mean()


@pytest.mark.parametrize("terms", FORMULAS)
@pytest.mark.filterwarnings("ignore:The average over rows is unweighted")
def test_averages_of_predictions(terms):
    frame = make_panel([5] * 40)
    fit = fit_quietly(f"y ~ {terms}", frame, weights="w", methods="hc2", context={"hinge": hinge})
    grid = pd.DataFrame(itertools.product("uv", range(40)), columns=["h", "firm"]).assign(
        z=frame["z"].mean()
    )
    for row in fit.means("g", at={"x": [0, 2]}).itertuples():
        assert row.estimate == pytest.approx(predicted(fit, grid.assign(g=row.g, x=row.x)))
    for row in fit.means("g", within="h", weights="observed").itertuples():
        assert row.estimate == pytest.approx(
            predicted(fit, frame[frame["h"] == row.h].assign(g=row.g))
        )
    means = fit.means("g", weights="observed")["estimate"]
    assert_allclose(fit.effects("g")["estimate"], means[1:] - means[0])
    means = fit.means("g", within="h")["estimate"].to_numpy().reshape(2, 3)
    assert_allclose(
        fit.pairwise("g", within="h")["estimate"],
        (means[:, [1, 2, 2]] - means[:, [0, 0, 1]]).ravel(),
    )
    for name in ("x", "z"):
        for row in fit.effects(name, within="g").itertuples():
            own = frame[frame["g"] == row.g]
            ends = [
                (own[name] + step).clip(frame[name].min(), frame[name].max())
                for step in (-1e-6, 1e-6)
            ]
            low, high = (fit.predict(own.assign(**{name: one}))["estimate"] for one in ends)
            assert row.estimate == pytest.approx(((high - low) / (ends[1] - ends[0])).mean(), 1e-4)


@pytest.mark.parametrize("noise", [{}, {"cluster": "firm"}, {"serial": "age"}])
def test_an_effect_is_the_coefficient_of_a_centred_fit(noise):
    frame = make_panel([8] * 15).assign(treat=lambda d: d["h"] == "v")
    frame["gap"] = frame["x"] - frame["x"].mean()
    expected = (
        hadframe.ols("y ~ treat * gap", frame, **noise).tidy().query("coefficient == 'treat'")
    )
    for terms in ("treat * x", "C(treat, contr.sum) * scale(x)", "treat * I(x - x.mean())"):
        fit = pickle.loads(pickle.dumps(hadframe.ols(f"y ~ {terms}", frame, **noise)))
        assert_allclose(fit.effects("treat")[NUMBERS], expected[NUMBERS], 1e-8)
        assert_allclose(fit.pairwise("treat")[NUMBERS], expected[NUMBERS], 1e-8)


@pytest.mark.filterwarnings("ignore:.*divides by the intercept:hadframe.InputWarning")
def test_groups_outcomes_grids_and_partitions():
    frame = make_frame(120).assign(v=lambda d: d["y"] ** 2)
    terms, alone = "~ g * log(z) + x", frame[frame["h"] == "v"]
    grid = alone.to_xarray().assign(y=lambda d: xr.concat([d["y"], d["v"]], "cell"))
    fits = [
        hadframe.ols(f"y + v {terms}", frame, by="h"),
        hadframe.ols(f"y + v {terms}", dd.from_pandas(alone, npartitions=3)),
        hadframe.ols(f"y {terms}", grid, dim="index"),
        hadframe.ols(f"y {terms}", grid.chunk(cell=1), dim="index"),
    ]
    for ask in (
        lambda fit: fit.means("g", at={"z": [2, 3]}),
        lambda fit: fit.effects("z", within="g"),
        lambda fit: fit.pairwise("g", adjust="tukey", weights="observed"),
        lambda fit: fit.anova(type=3),
        lambda fit: fit.contrast(["x / Intercept", "x", "exp(x) = 1"], adjust="holm"),
    ):
        expected = ask(hadframe.ols(f"v {terms}", alone))
        for fit in fits:
            assert_same(ask(fit)[list(expected)][-len(expected) :], expected)


def test_an_empty_cell_leaves_what_can_be_estimated():
    frame = make_frame(120).query("g != 'c' or h != 'v'")
    fit = fit_quietly("y ~ g * h", frame, methods="hadamard-t")
    with one_warning("'aliased' for c"):
        assert fit.means("g")["status"].tolist() == ["ok", "ok", "aliased"]
    with quiet():
        assert fit.pairwise("g")["status"].tolist() == ["ok", "aliased", "aliased"]
        assert fit.anova(type=3)["status"].tolist() == ["aliased", "aliased", "ok"]
        found = fit.means("g", within="h")
    cells = frame.groupby(["h", "g"])["y"].agg(["mean", "sem"])
    assert_allclose(found[NUMBERS[:2]][:5], cells)
    twice = fit_quietly("y ~ g + x + I(2 * x)", frame)
    assert_same(twice.effects("x"), hadframe.ols("y ~ g + x", frame).effects("x"))


def test_factors_made_from_variables_and_lags():
    frame = make_frame(120).assign(old=lambda d: d["age"] > 40, before=lambda d: d["x"].shift())
    frame["day"] = pd.date_range("2020", periods=120)
    fit = hadframe.ols("y ~ C(age > 40) * g + lag(x) + elapsed(day, 'days')", frame)
    plain = hadframe.ols("y ~ old * g + before + k", frame.assign(k=range(120)))
    assert_same(fit.means("g"), plain.means("g"))
    assert_allclose(fit.pairwise("age")[NUMBERS], plain.pairwise("old")[NUMBERS])
    assert_allclose(
        fit.means("g", at={"age": 50, "day": "2020-01-03"})[NUMBERS],
        plain.means("g", at={"old": True, "k": 2})[NUMBERS],
    )


def test_the_frame_may_change_afterwards():
    frame = make_frame()
    fit = hadframe.ols("y ~ g * x", frame)
    expected = fit.means("g")
    frame.loc[:, "x"] = 0.0
    assert_same(fit.means("g"), expected)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.means("colour"), "choices are .*'g'"),
        (lambda fit: fit.means("g", at={"g": "d"}), "levels are 'a', 'b', 'c'"),
        (lambda fit: fit.means("g", at={"x": "high"}), "holds numbers"),
        (lambda fit: fit.means("g", at={"z": -1}), "sqrt.*no value"),
        (lambda fit: fit.means("x"), r"at=\{'x'"),
        (lambda fit: fit.means("h"), "absorbed"),
        (lambda fit: fit.means("g", weights="cells"), "'equal', 'observed'"),
        (lambda fit: fit.effects("age"), "no average slope"),
        (lambda fit: fit.effects("w"), "order of the rows"),
        (lambda fit: fit.anova(type=1), "2 or 3"),
        (lambda fit: fit.wald("x * x = 1"), "not linear"),
        (lambda fit: fit.tidy(adjust="tukey"), "pairwise"),
    ],
)
def test_mistakes_are_named(ask, message):
    frame = make_frame(120)
    fit = hadframe.ols(
        "y ~ g * x + sqrt(z) + I(age >= 40) + lag(w, time=t) | h", frame.assign(t=range(120))
    )
    with pytest.raises(hadframe.HadframeError, match=message):
        ask(fit)


def test_tukeys_intervals_equal_statsmodels():
    frame = make_panel([5, 9, 7, 12])
    found = hadframe.ols("y ~ C(firm)", frame).pairwise("firm", "classical", adjust="tukey")
    theirs = pairwise_tukeyhsd(frame["y"], frame["firm"])
    assert_allclose(found["p_adjusted"], theirs.pvalues, 1e-7)
    assert_allclose(found[["conf_low", "conf_high"]], theirs.confint, 1e-7)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("x * z", lambda a, b: a * b),
        ("-x**2 + z^2 / 2", lambda a, b: -(a**2) + b**2 / 2),
        ("100 * exp(z) - log(x) * sqrt(4)", lambda a, b: 100 * np.exp(b) - 2 * np.log(a)),
        ("100 * (exp(z) - 1)", lambda a, b: 100 * (np.exp(b) - 1)),
        ("x ** -z", lambda a, b: a**-b),
    ],
)
def test_the_delta_method(text, function):
    fit = hadframe.ols("y ~ x + z", make_frame())
    a, b = fit.params[1:]
    gradient = {
        "x": function(a + 1e-20j, b).imag / 1e-20,
        "z": function(a, b + 1e-20j).imag / 1e-20,
    }
    found, linear = fit.contrast(f"{text} = 2"), fit.contrast(gradient)
    assert_allclose(found[["std_error", "df"]], linear[["std_error", "df"]])
    assert_allclose(found["statistic"], (function(a, b) - 2) / linear["std_error"])
    assert_allclose(found["conf_low"] - function(a, b), linear["conf_low"] - linear["estimate"])


def test_a_function_with_no_value_is_pointed_out():
    with one_warning("no value"):
        assert set(hadframe.ols("y ~ x", make_frame()).contrast("log(-x)")["status"]) == {"no-data"}


def test_an_average_holds_no_second_design():
    frame = make_frame(400_000)
    fit = hadframe.ols("y ~ g * h * (x + I(x**2) + z)", frame, methods="classical")
    assert peak_bytes(lambda: (fit.effects("x"), fit.effects("g"))) < 0.25 * 8 * 24 * len(frame)


def test_an_event_study():
    organs = reference("organ_donations").assign(california=lambda d: d["State"] == "California")
    fit = fit_quietly(
        "Rate ~ i(Quarter_Num, california, ref=3) | State + Quarter_Num", organs, methods="hc1"
    )
    assert list(fit.params.index) == [f"Quarter_Num::{k}:california" for k in (1, 2, 4, 5, 6)]
    assert round(fit.params.iloc[2], 6) == -0.021565
    assert fit.anova()["term"][0] == "i(Quarter_Num, california, ref=3)"
    assert_allclose(fit.predict(organs[10:20])["estimate"], fit.predict()["estimate"][10:20])
    ax = fit.plot.event_study()
    points = {x: y for line in ax.lines[1:] for x, y in line.get_xydata()}
    assert points == dict(zip((1, 2, 4, 5, 6, 3), (*fit.params, 0), strict=True))
    assert [label.get_text() for label in ax.get_xticklabels()] == list("123456")


@pytest.mark.parametrize(
    ("term", "names"),
    [
        ("i(g)", ["g::b", "g::c"]),
        ("i(g, ref='b')", ["g::a", "g::c"]),
        ("i(g, x)", ["g::a:x", "g::b:x", "g::c:x"]),
    ],
)
def test_the_names_of_pyfixest(term, names):
    assert list(hadframe.ols(f"y ~ {term}", make_frame()).params.index[1:]) == names


def test_the_plots_draw_the_tables():
    fit = hadframe.ols("y ~ g * h * x", make_frame(120).replace("u", "$u^"))
    for ax, table in (
        (fit.plot.means("g", within="h"), fit.means("g", "hadamard-t", within="h")),
        (
            fit.plot.effects("h", at={"x": range(20)}),
            fit.effects("h", "hadamard-t", at={"x": range(20)}),
        ),
        (fit.plot.effects("g"), fit.effects("g", "hadamard-t")),
    ):
        ax.figure.canvas.draw()
        assert set(table["estimate"]) <= {y for line in ax.lines for y in line.get_ydata()}


def test_booleans_weigh_as_factors_do():
    frame = make_frame(120).assign(a=lambda d: d["h"] == "u", b=lambda d: d["age"] > 30)
    expected = hadframe.ols("y ~ C(a) * C(b)", frame)
    for terms in ("a * b", "a * I(age > 30)"):
        fit = hadframe.ols(f"y ~ {terms}", frame)
        assert_same(fit.anova(type=3), expected.anova(type=3), ignore=["term"])
        assert_same(fit.means("a"), expected.means("a"))


def test_a_slope_where_the_curve_bends_sharply_at_zero():
    frame = make_frame().assign(pay=lambda d: 1e5 * d["x"].clip(lower=0))
    fit = hadframe.ols("y ~ log1p(pay)", frame)
    expected = fit.params.iloc[1] * (1 / (1 + frame["pay"])).mean()
    assert fit.effects("pay")["estimate"][0] == pytest.approx(expected, 1e-6)
    with pytest.raises(hadframe.UnsupportedError, match="infinitely steep"):
        hadframe.ols("y ~ sqrt(pay)", frame).effects("pay")


@pytest.mark.parametrize("make", [pd.date_range, pd.period_range])
def test_times_in_at(make):
    frame = make_frame().assign(day=make("2020-01-01", periods=60, freq="D"), k=range(60))
    fit = hadframe.ols("y ~ g * elapsed(day, 'days')", frame)
    expected = hadframe.ols("y ~ g * k", frame).means("g", at={"k": 4})
    assert_allclose(fit.means("g", at={"day": "2020-01-05"})[NUMBERS], expected[NUMBERS])
    for given in (2020, "soon", [["2020"]]):
        with pytest.raises(hadframe.DataError, match="day"):
            fit.means("g", at={"day": given})
