"""Which rows a condition chooses, in ``where`` and in a formula."""

# The conditions read local variables.
# ruff: noqa: F841

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import hadframe
from tests.support import fit_quietly, one_warning


@pytest.fixture(scope="module")
def d():
    r = np.random.default_rng(0)
    d = pd.DataFrame(r.normal(size=(400, 4)), columns=list("xzue"))
    d["g"] = r.choice(list("abc"), 400)
    d["t"], d["f"] = np.divmod(np.arange(400), 20)
    d["tr"] = d.f % 2
    d["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(d.t, "D")
    d["y"] = d.x + 2 * d.tr * d.x + d.u + d.e
    return d.assign(
        small=d.t.astype("int8"),
        k=(d.t / 10).astype("float32"),
        zoned=d.day.dt.tz_localize("Europe/Paris"),
        waited=d.day - d.day[0],
        digits=d.t.astype(str),
        iso=d.day.dt.strftime("%Y-%m-%d"),
        day_first=d.day.dt.strftime("%d/%m/%Y"),
        worded=d.day.dt.strftime("%b %d, %Y"),
        stamped=d.day.dt.strftime("%Y-%m-%d %H:%M"),
        untidy=d.g.where(d.t > 0, "a "),
        band=pd.cut(d.t, [-1, 5, 30]),
        mixed=d.t.astype(object).where(d.f > 3, "other"),
        gappy=d.t.where(d.f > 3),
        label=d.g.where(d.t > 4),
        seen=d.day.where(d.t > 4),
        long=d.t + 2**60,
        **{"a & b": d.t},
    )


@pytest.fixture(scope="module")
def fit(d):
    return hadframe.ols("y ~ tr * x", d, methods="hc1")


def effect_over(fit, rows):
    return pytest.approx(fit.params["tr"] + fit.params["tr:x"] * rows.x.mean(), abs=1e-12)


@pytest.mark.parametrize(
    ("where", "effect"),
    [
        ("day != '2020-01-01'", 0.0123),
        ("small * 12 > 60", 0.0449),
        ("(x > 0) + (z > 0) == 1", 0.0331),
    ],
)
def test_where_has_the_care_of_a_formula(fit, where, effect):
    assert round(fit.effects("tr", where=where).estimate[0], 4) == effect


@pytest.mark.parametrize(
    "code",
    [
        "k.isin([0.2, 0.5])",
        "np.isin(k, [0.2, 0.5])",
        "np.equal(k, 0.2) | (abs(-k) == np.float64(0.5))",
        "day.isin(['2020-01-03', '2020-01-06'])",
        "day.dt.date.isin(['2020-01-03', '2020-01-06'])",
        "long.isin([2**60 + 2, 2**60 + 5, 0.5])",
    ],
)
def test_isin_finds_what_equality_finds(d, code):
    assert round(hadframe.ols(f"y ~ I({code})", d, methods="hc1").params.iloc[1], 4) == -0.5022


SPELLINGS = {
    "x > 0 & z > 0 | t == 3": lambda d: (d.x > 0) & (d.z > 0) | (d.t == 3),
    "not x > 0 and not tr": lambda d: (d.x <= 0) & (d.tr == 0),
    "~tr & x > 0": lambda d: (d.tr == 0) & (d.x > 0),
    "(t & ~3) == 4": lambda d: d.t.between(4, 7),
    "1 < t <= 5 != f": lambda d: d.t.between(2, 5) & (d.f != 5),
    "t == [1, 2] or [4] == t or t == @lists['few']": lambda d: d.t.isin([1, 2, 4, 7, 8]),
    "t != @few and t not in (1, 2)": lambda d: ~d.t.isin([1, 2, 7, 8]),
    "'a' in g or g in 'b'": lambda d: d.g != "c",
    "t in (f, tr)": lambda d: (d.t == d.f) | (d.t == d.tr),
    "t in @short": lambda d: d.t.isin([7, 8]),
    "t > @t": lambda d: d.t > 5,
    "x > @shuffled": lambda d: d.x > d.z,
    "x > @shuffled.mean()": lambda d: d.x > d.z.mean(),
    "`a & b` > 3 and g != 'a | @b' # it's & so": lambda d: d.t > 3,
    "index < 100 and ilevel_0 > 9": lambda d: (d.index < 100) & (d.index > 9),
    "sinh(x) > 1 and x < inf": lambda d: np.sinh(d.x) > 1,
    "iso > '2020-01-10' and iso < '2020-02'": lambda d: d.t > 9,
    "stamped >= '2020-01-11'": lambda d: d.t > 9,
    "day_first != '01/01/2020'": lambda d: d.t > 0,
    "untidy in ['a', 'a ']": lambda d: (d.g == "a") | (d.t == 0),
    "day > 20200110": lambda d: d.t > 9,
    "day > Timestamp('2020-01-10')": lambda d: d.t > 9,
    "k.between(left=0.2, right=0.4, inclusive='right')": lambda d: d.t.isin([3, 4]),
    "mixed in [3, 'other']": lambda d: (d.t == 3) | (d.f <= 3),
    "gappy != gappy": lambda d: d.f <= 3,
    "gappy is not None": lambda d: d.f > 3,
    "label == ''": lambda d: d.t <= 4,
    "gappy.isin([5, None])": lambda d: (d.t == 5) | (d.f <= 3),
    "gappy != 5": lambda d: (d.t != 5) & (d.f > 3),
    "gappy > 5 or x > 0": lambda d: (d.gappy > 5) | (d.x > 0),
    "not label.str.startswith('a')": lambda d: (d.g != "a") & (d.t > 4),
    "not label.str.startswith('a', na=False)": lambda d: d.label != "a",
    "not seen.dt.is_month_start": lambda d: d.t > 4,
}


@pytest.mark.parametrize("where", SPELLINGS)
def test_the_spellings_of_a_query(d, fit, where):
    t, few, shuffled = 5, [7, 8], d.z.sort_values()
    lists, short = {"few": few}, pd.Series(few)
    found = fit.effects("tr", where=where).estimate[0]
    assert found == effect_over(fit, d[SPELLINGS[where](d)])


MISMATCHES = {
    "t != '0'": "numbers cannot be compared.*text such as '0'",
    "t.isin([1, '2'])": "numbers cannot be compared.*text such as '2'",
    "digits.ne(0)": "text cannot be compared.*numbers such as 0",
    "digits != t": "text cannot be compared.*numbers",
    "day != 'soon'": "dates cannot be compared.*text such as 'soon'",
    "day != 5": "dates cannot be compared.*numbers",
    "zoned != day": "time zone or neither",
    "day_first > '2020-01-10'": "letter by letter",
    "day_first.between('05/01/2020', '10/01/2020')": "letter by letter",
    "worded != '2020-01-10'": "letter by letter",
    "~stamped.isin(['2020-01-10'])": "letter by letter",
    "iso < '2020/01/10'": "letter by letter",
    "iso < '2020-1-9'": "letter by letter",
    "waited != 0": "'3 days'",
    "band != '(-1, 5]'": "pd.Interval",
    "t & (x > 0)": "numbers other than 0 and 1",
}


@pytest.mark.parametrize("code", MISMATCHES)
def test_where_refuses_a_mismatch_and_a_formula_warns_of_it(d, fit, code):
    with pytest.raises(hadframe.FormulaError, match=MISMATCHES[code]):
        fit.effects("tr", where=code)
    with pytest.warns(hadframe.HadframeWarning) as caught:
        hadframe.ols(f"y ~ I(({code}) * x)", d, methods="hc1")
    assert pd.Series([str(one.message) for one in caught]).str.contains(MISMATCHES[code]).any()


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("day > 'soon'", "dates cannot be compared"),
        ("digits > 3", "text that looks numeric"),
        ("'g' != 'a'", "names no column"),
        ("t > @nothing", "no variable 'nothing'"),
        ("ilevel_1 > 0", "no ilevel_1"),
        ("t ^ 2 > 9", r"write '\*\*'"),
        ("", "names no column"),
    ],
)
def test_mistakes_are_named(fit, where, message):
    with pytest.raises(hadframe.HadframeError, match=message):
        fit.effects("tr", where=where)


@pytest.mark.parametrize(
    ("code", "message"),
    [("untidy != 'a'", "'a '"), ("~g.isin(['A'])", "only in case"), ("digits > '5'", "before '9'")],
)
def test_doubtful_text_is_compared_as_it_stands_with_a_warning(d, fit, code, message):
    with one_warning(message):
        found = fit.effects("tr", where=code).estimate[0]
    assert found == effect_over(fit, d[eval(code, dict(d))])
    with one_warning(message):
        hadframe.ols(f"y ~ I(({code}) * x)", d, methods="hc1")


@pytest.mark.parametrize("test", ["lag(g).isin(['a'])", "lag(g).str.startswith('a')"])
def test_a_test_of_a_missing_value_is_missing_in_a_formula(d, test):
    fit = fit_quietly(f"y ~ I({test})", d, methods="hc1")
    means = d.y[1:].groupby(d.g.shift(1) == "a").mean()
    assert fit.params.iloc[1] == pytest.approx(means[True] - means[False])


ON_ANY_FRAME = {
    "label.str.split('a').str.len() > 1": lambda d: d.label == "a",
    "day != '2020-01-01' and small * 12 > 60": lambda d: d.t > 5,
    "k in [0.2, 0.5] or price == @price": lambda d: d.t.isin([2, 5, 7]),
    "date in ['2020-01-03', @date]": lambda d: d.t.isin([2, 3]),
    "label.str.match('a') or seen.dt.day == 7 or x > 1": lambda d: (
        (d.label == "a") | (d.t == 6) | (d.x > 1)
    ),
    "label != 'a' and seen > @date": lambda d: (d.g != "a") & (d.t > 4),
}


@pytest.mark.parametrize("library", ["polars", "dask"])
def test_other_frames_choose_the_same_rows(d, fit, library):
    pa = pytest.importorskip("pyarrow")
    table = pa.Table.from_pandas(
        d[["y", "x", "tr", "day", "small", "k", "label", "seen"]].assign(
            price=[Decimal(int(t)) / 10 for t in d.t], date=d.day.dt.date
        )
    )
    if library == "polars":
        data = pytest.importorskip("polars").from_arrow(table)
    else:  # label and seen are all missing in the first partition
        frame = table.to_pandas(types_mapper=pd.ArrowDtype)
        data = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=4)
    other = hadframe.ols("y ~ tr * x", data, methods="hc1")
    price, date = Decimal("0.7"), datetime.date(2020, 1, 4)
    for where, rows in ON_ANY_FRAME.items():
        assert other.effects("tr", where=where).estimate[0] == effect_over(fit, d[rows(d)])
    with pytest.raises(hadframe.FormulaError, match="numbers cannot be compared"):
        other.effects("tr", where="small != '0'")


@pytest.mark.parametrize("where", ["center(x) > 0", "t in f", "x > @values", "lag(x) > 0"])
def test_dask_refuses_what_may_depend_on_other_rows(d, where):
    dd = pytest.importorskip("dask.dataframe")
    fit = hadframe.ols(
        "y ~ tr * x", dd.from_pandas(d[["y", "x", "tr", "t", "f"]], 2), methods="hc1"
    )
    values = d.z
    with pytest.raises(hadframe.UnsupportedError, match="Dask Series"):
        fit.effects("tr", where=where)
