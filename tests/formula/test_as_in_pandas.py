"""An expression means what the same code means on the user's own columns."""

import inspect

import dask.dataframe as dd
import formulaic
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from formulaic.transforms import TRANSFORMS, C
from formulaic.transforms.contrasts import SumContrasts
from numpy.testing import assert_allclose

import hadframe
from tests.support import assert_same, fit_quietly, one_warning


@pytest.fixture
def d():
    r = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "firm": np.repeat(range(10), 6),
            "year": np.tile(range(2001, 2007), 10),
            "x": r.normal(size=60),
            "age": r.integers(20, 60, 60),
            "g": r.choice(list("abc"), 60),
        }
    )
    return frame.assign(y=frame.x + r.normal(size=60), treat=frame.firm % 2, B=frame.age > 40)


def last(formula, data, **context):
    return hadframe.ols(formula, data, methods="classical", context=context).params.iloc[-1]


def assert_as_column(term, data, made, **context):
    found = fit_quietly(f"y ~ {term}", data, context=context).tidy()
    assert_same(
        found, fit_quietly("y ~ made", data.assign(made=made)).tidy(), 1e-9, ["coefficient"]
    )


def assert_as_formulaic(terms, data, **context):
    design = formulaic.model_matrix(terms, data, context=context)
    design = design.loc[:, design.abs().sum() > 0]
    fit = fit_quietly(f"y ~ {terms}", data, context=context)
    assert list(fit.params.index) == list(design)
    assert_allclose(
        design @ fit.params.fillna(0), design @ np.linalg.lstsq(design, data.y, None)[0]
    )


@pytest.mark.parametrize(
    ("term", "arrange", "slope"),
    [
        ("I(x.groupby(level=0).transform('mean'))", lambda d: d.set_index("firm"), 1.0171),
        ("I(x.index)", lambda d: d.set_axis(range(1900, 2020, 2)), 0.00488),
        ("I(age / age.loc[0])", lambda d: d[::-1], -0.8587),
        ("I(d.x.shift(1))", lambda d: d[d.year > 2001], 0.0126),
        ("I(-B*x)", lambda d: d, -1.000),
        ("I(B.diff())", lambda d: d, -0.248),
    ],
)
def test_columns_keep_their_index_and_booleans_count(d, term, arrange, slope):
    digits = max(len(str(slope).partition(".")[2]), 3)
    assert (
        round(fit_quietly(f"y ~ {term}", arrange(d), context={"d": d}).params.iloc[1], digits)
        == slope
    )


def test_a_function_of_booleans_has_full_precision(d):
    assert_as_column("np.log1p(B)", d, np.log(2) * d.B)


def test_integers_stay_integers(d):
    d["code"] = np.resize([1001, 6037, 10001, 36061], 60)
    names = hadframe.ols("y ~ 0 + C(code.astype(str).str.zfill(5).str[:2])", d).params.index
    assert [name[-3:-1] for name in names] == ["01", "06", "10", "36"]


@pytest.mark.parametrize("term", ["I(age^2*treat)", "I(age^-1)", "I(2^firm)"])
def test_a_caret_on_numbers_is_refused(d, term):
    with pytest.raises(hadframe.FormulaError, match=r"write '\*\*'"):
        hadframe.ols(f"y ~ {term}", d)


def test_a_caret_on_booleans_is_exclusive_or(d):
    assert_as_column("I(B ^ (x > 0))", d, (d.x > 0) != d.B)


@pytest.mark.parametrize(
    ("terms", "fragment"),
    [
        ("I(~treat*x)", "1 - treat"),
        ("log(x.fillna(1))", "has no value"),
        ("log(lag(x, by=firm))", "has no value"),
        ("x*x", "I(x**2)"),
        ("age + (x - 1)", "I(x - 1)"),
        ("(0 + x)", "the intercept stays"),
        ("x - 0.5", "I(x - 1)"),
        ("age + (-x)", "removes a term that is not there"),
        ("lag(x) | firm", "lag(x, by=firm, time=year)"),
        ("x.shift(1)", "look like a panel"),
    ],
)
def test_traps_are_pointed_out(d, terms, fragment):
    with one_warning(fragment):
        hadframe.ols(f"y ~ {terms}", d, methods="classical")


def test_a_number_taken_from_the_outcome_is_pointed_out(d):
    with one_warning("I(y - 1) ~ x"):
        hadframe.ols("y - 1 ~ x", d, methods="classical")


@pytest.mark.parametrize("name", ["shift", "log", "anything"])
def test_a_function_is_not_judged_by_its_name(d, name):
    fit = hadframe.ols(f"y ~ {name}(x)", d, context={name: lambda v: v - v.min()})
    with pytest.raises(hadframe.UnsupportedError, match="depends on all the rows"):
        fit.predict(d[:1])


def test_a_coding_that_a_function_returns_is_honoured(d):
    assert_as_formulaic("coded(g)", d, coded=lambda g: C(g, SumContrasts()))
    assert_as_formulaic("hashed(age, levels=5)", d)


def test_a_dict_with_text_is_refused_since_formulaic_gives_it_no_numbers(d):
    context = {"both": lambda x, g: {"x": x, "g": g}}
    assert formulaic.model_matrix("both(x, g)", d, context=context).iloc[0, -1] == d.g[0]
    with pytest.raises(hadframe.FormulaError, match="a term of its own"):
        hadframe.ols("y ~ both(x, g)", d, context=context)


def test_a_contrast_matrix_may_have_a_level_without_rows(d):
    d["g"] = pd.Categorical(d.g, list("abcd"))
    assert_as_formulaic("C(g, m)", d, m=np.array([[1.0, 0], [0, 1], [-1, -1], [2, 3]]))


def long_frame():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(3000, 2)), columns=["x", "y"])
    frame.loc[[5, 1200, 2900], "x"] = np.nan
    return frame


@pytest.mark.parametrize(
    "term", ["I(x.fillna(x.mean()))", "bs(x, df=5, knots=None, lower_bound=-5, upper_bound=5)"]
)
def test_no_partition_learns_its_own(term):
    with pytest.raises(hadframe.UnsupportedError, match="partition by partition"):
        hadframe.ols(f"y ~ {term}", dd.from_pandas(long_frame(), npartitions=3))


def test_a_value_may_not_rest_on_a_summary_of_a_partition():
    frame = long_frame().dropna().assign(k=lambda d: 1.0 * (d.index >= 1500))
    lazy = dd.from_pandas(frame, npartitions=2)
    with pytest.raises(hadframe.UnsupportedError, match="partition by partition"):
        hadframe.ols("y ~ I(x * (k.max() > -1))", lazy)
    assert_as_column("I(x.fillna(x.mean()))", lazy, lazy["x"])


def test_the_named_base_is_the_column_that_goes(d):
    fit = fit_quietly("y ~ C(year, contr.treatment(base=2003)):treat | firm + year", d)
    assert fit.params.isna().tolist() == [False, False, True, False, False, False]
    assert round(fit.params.iloc[0], 3) == 2.011


def test_a_lag_by_unit_and_time(d):
    formula = "y ~ lag(x, by=firm, time=year) | firm"
    assert round(last(formula, d.sample(frac=1, random_state=0)), 4) == -0.2136
    gappy = d.drop([8, 21])
    earlier = gappy.assign(year=gappy.year + 2).set_index(["firm", "year"]).x
    made = earlier.reindex(pd.MultiIndex.from_frame(gappy[["firm", "year"]])).to_numpy()
    assert_as_column("lag(x, 2, by='firm', time='year')", gappy, made)
    for convert in (pd.DatetimeIndex, lambda text: pd.PeriodIndex(text, freq="Y")):
        dated = gappy.assign(year=convert(gappy.year.astype(str)))
        assert_as_column("lag(x, 2, by=firm, time=year)", dated, made)
    with pytest.raises(hadframe.DataError, match="same group and time"):
        hadframe.ols("y ~ lag(x, time=year)", d)


def test_a_lag_along_several_dimensions_is_refused(d):
    with pytest.raises(hadframe.UnsupportedError, match="span the dimensions"):
        hadframe.ols("y ~ lag(y)", d.set_index(["firm", "year"]).to_xarray(), dim=["year", "firm"])


def test_a_factor_is_the_same_however_it_is_spelt(d):
    mixed, plain = (hadframe.ols(f"y ~ g + x + {g}:x", d) for g in ("C(g)", "g"))
    assert round(mixed.anova("classical")["statistic"].iloc[0], 4) == 0.2052
    assert_same(mixed.anova(), plain.anova(), ignore=["term"])


@pytest.mark.parametrize(
    ("terms", "message"), [("x:2", "Arithmetic goes inside"), ("center(C(g))", "outermost call")]
)
def test_nonsense_is_refused(d, terms, message):
    with pytest.raises(hadframe.FormulaError, match=message):
        hadframe.ols(f"y ~ {terms}", d)


def test_brackets_in_quotes_are_text(d):
    d = d.assign(bin=pd.cut(d.age, [19, 30, 45, 60]).astype(str), h=d.g + ") low")
    d["1) score"] = d.x
    assert "[T.(19, 30]]" in hadframe.ols("y ~ C(bin, Treatment('(30, 45]'))", d).params.index[1]
    assert_as_column("I(h == 'a) low')", d, d.g == "a")
    assert_as_column("Q('1) score')", d, d.x)


def test_lambdas_and_frames_from_the_scope(d):
    assert_as_column("I(x.apply(lambda x: x**2))", d, d.x**2)
    assert_as_column("I(d.groupby('firm').x.shift(1))", d, d.groupby("firm").x.shift(1), d=d)


@pytest.mark.parametrize("cftime", [False, True])
def test_times_of_any_calendar(d, cftime):
    time = xr.date_range("2000", periods=60, freq="MS", use_cftime=cftime)
    data = xr.Dataset({"y": ("time", d.y)}, {"time": time})
    with pytest.raises(hadframe.DataError, match="no natural unit"):
        hadframe.ols("y ~ time", data)
    d = d.assign(month=np.arange(60) % 12, year=2000 + np.arange(60) // 12)
    assert_allclose(last("y ~ C(time.dt.month)", data), last("y ~ C(month)", d))
    expected = np.polyfit(data.time.dt.dayofyear / data.time.dt.days_in_year + d.year, d.y, 1)[0]
    if hasattr(data.time.dt, "decimal_year"):
        assert_allclose(last("y ~ time.dt.decimal_year", data), expected, 1e-3)
    found = hadframe.ols("y ~ time.year", data).predict({"time": time[-2:]})
    assert_allclose(found["estimate"], hadframe.ols("y ~ year", d).predict()["estimate"][-2:])


def test_methods_may_be_an_array(d):
    result = hadframe.ols("y ~ x", d).to_xarray(np.array(["hc2", "hc3"]))
    assert result["method"].to_numpy().tolist() == ["hc2", "hc3"]


def test_the_private_names_of_formulaic_that_are_used():
    """If this fails after an upgrade, mend ``formula/values.py`` and ``design/coding.py``."""
    for name, value, held in (
        ("C", C(pd.Series([1, 2])), {"contrasts", "levels"}),
        ("hashed", TRANSFORMS["hashed"](pd.Series([1, 2]), 3), {"contrasts"}),
    ):
        encoder = value.__formulaic_metadata__.encoder
        assert encoder.__qualname__ == f"{name}.<locals>.encoder"
        assert held <= inspect.getclosurevars(encoder).nonlocals.keys()
        assert len(value.__wrapped__) == 2
    state = {}
    assert TRANSFORMS["scale"].__is_stateful_transform__ is True
    TRANSFORMS["scale"](np.arange(3.0), _state=state)
    assert state.keys() == {"ddof", "center", "scale"}
    terms = formulaic.Formula(["a:b", "a"], _ordering="none")
    assert list(map(str, terms)) == ["a:b", "a"]


def test_a_lag_that_groups_cut_is_pointed_out(d):
    formula = "y ~ lag(x, by=firm, time=year)"
    hadframe.ols(formula, d, by="treat", methods="classical")
    with one_warning("make it a column first"):
        hadframe.ols(formula, d.assign(late=d.year > 2003), by="late", methods="classical")
