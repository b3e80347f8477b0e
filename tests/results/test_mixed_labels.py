"""A column of mixed labels answers as a plain column of objects does, and Parquet can hold it."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import hadframe

pytest.importorskip("pyarrow")

DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["x", "y"]).assign(
    g=np.tile(list("abc"), 20), f=np.tile([1, 3, 10, 20], 15)
)
LEVELS = {
    "g + f": ["a", "b", "c", 1, 3, 10, 20],
    "g:f": [(g, f) for g in "abc" for f in (1, 3, 10, 20)],
}


def effects_of(absorbed, data=DATA):
    return hadframe.ols(f"y ~ x | {absorbed}", data).fixed_effects()


def with_plain_levels(table, absorbed):
    levels = pd.Series(LEVELS[absorbed], dtype=object)
    return pd.DataFrame({name: levels if name == "level" else table[name] for name in table})


def stored(table):
    return pd.read_parquet(io.BytesIO(table.to_parquet()))


def assert_same_answer(found, expected):
    if isinstance(expected, pd.DataFrame):
        assert_frame_equal(found, expected)
    elif isinstance(expected, pd.Series):
        assert_series_equal(found, expected)
    else:
        assert type(found) is type(expected)
    assert repr(found) == repr(expected)


def numbers(table):
    return table.iloc[3:]


FOR_ANY_LABELS = {
    "itself": lambda t: t,
    "groupby": lambda t: t.groupby("level").estimate.sum(),
    "groupby two": lambda t: t.groupby(["factor", "level"]).estimate.sum(),
    "index and back": lambda t: t.set_index("level").reset_index(),
    "merge with itself": lambda t: t.merge(t, on="level"),
    "==": lambda t: (t.level == 3) | (t.level == ("b", 3)),
    "== text": lambda t: t.level == "3",
    "== of values": lambda t: t.level.values == 3,
    "isin": lambda t: t.level.isin([3, "a", ("b", 3)]),
    "query": lambda t: t.query("level == 3 or level in ['a', 10]"),
    "sort_values": lambda t: t.sort_values(["factor", "level"], ascending=False),
    "astype str": lambda t: t.astype({"level": str}),
    "astype category": lambda t: t.astype({"level": "category"}),
    "concat": lambda t: pd.concat([t, DATA.rename(columns={"f": "level"})]),
    "pivot": lambda t: t.pivot(index="level", columns="factor", values="estimate"),
    "to_csv": lambda t: t.to_csv(),
    "to_dict": lambda t: t.to_dict("records"),
    "to_json": lambda t: t.to_json(),
    "str": lambda t: t.level.str[0],
    "explode": lambda t: t.explode("level"),
    "dtype": lambda t: t.level.dtype,
    "equals": lambda t: t.equals(pickle.loads(pickle.dumps(t))),
    "compare": lambda t: t.compare(t.assign(level=t.level.shift())),
}
FOR_NUMBERS = {
    "map a dict": lambda t: DATA.f.map(dict(zip(t.level, t.estimate, strict=True))),
    "map a Series": lambda t: DATA.f.map(t.set_index("level").estimate),
    "merge": lambda t: DATA.merge(t, left_on="f", right_on="level"),
    "merge numbers": lambda t: DATA.merge(numbers(t), left_on="f", right_on="level"),
    "join": lambda t: DATA.join(t.set_index("level"), on="f"),
    "loc": lambda t: t.set_index("level").loc[[3, "a"]],
    "loc two": lambda t: t.set_index(["factor", "level"]).loc[("f", 3)],
    "brackets": lambda t: t.set_index("level").estimate[3],
    "sort numbers": lambda t: numbers(t).sort_values("level", ascending=False),
    "astype int": lambda t: numbers(t).level.astype(int),
    "infer_objects": lambda t: numbers(t).infer_objects(),
    "arithmetic": lambda t: 2 * numbers(t).level,
    "max": lambda t: numbers(t).level.max(),
    "mean": lambda t: numbers(t).level.mean(),
}
IDIOMS = FOR_ANY_LABELS | FOR_NUMBERS


@pytest.mark.parametrize(
    ("absorbed", "idiom"),
    [*(("g + f", idiom) for idiom in IDIOMS), *(("g:f", idiom) for idiom in FOR_ANY_LABELS)],
)
def test_labels_answer_as_plain_objects(absorbed, idiom):
    table = effects_of(absorbed)
    expected = IDIOMS[idiom](with_plain_levels(table, absorbed))
    assert_same_answer(IDIOMS[idiom](table), expected)
    assert_same_answer(IDIOMS[idiom](pickle.loads(pickle.dumps(table))), expected)


def test_effects_looked_up_by_level_give_the_fitted_values():
    fit = hadframe.ols("y ~ x | g + f", DATA)
    table = fit.fixed_effects()
    effect = dict(zip(table.level, table.estimate, strict=True))
    fitted = DATA.g.map(effect) + DATA.f.map(effect) + fit.params["x"] * DATA.x
    assert_allclose(fitted, fit.fittedvalues)


def test_mixed_keys_are_the_originals():
    fit = hadframe.ols("y ~ x", DATA.assign(half=[0] * 30 + ["rest"] * 30), by="half")
    alone = hadframe.ols("y ~ x", DATA[:30])
    assert fit.params.loc[0, "x"] == pytest.approx(alone.params["x"])
    assert fit.rsquared[0] == pytest.approx(alone.rsquared)
    assert_frame_equal(fit.vcov().loc[0], alone.vcov())
    assert stored(fit.vcov().rename(index=str)).index[0] == ("0", "Intercept")


def test_levels_that_are_intervals_find_the_numbers_in_them():
    table = effects_of("band", DATA.assign(band=pd.interval_range(0, 4).repeat(15)))
    assert table.set_index("level").estimate.loc[2.5] == table.estimate[2]


def test_a_cluster_of_two_columns_finds_its_rows():
    clusters = hadframe.ols("y ~ x", DATA, cluster="g:f").influence("x").cluster
    assert len(DATA.set_index(["g", "f"]).sort_index().loc[clusters.iloc[-1]]) == 5


@pytest.mark.parametrize("absorbed", LEVELS)
@pytest.mark.parametrize(
    "change",
    [
        lambda t: t,
        lambda t: t.copy(),
        lambda t: t.round(2).assign(model="first"),
        lambda t: t.set_index("level"),
        lambda t: pd.concat([t, t]).iloc[: len(t)],
        lambda t: t.query("nobs > 0").astype({"level": str}),
        lambda t: pickle.loads(pickle.dumps(t)).astype({"level": str}),
    ],
)
def test_parquet_holds_the_text(absorbed, change):
    table = stored(change(effects_of(absorbed))).reset_index()
    assert list(table.level) == [str(level) for level in LEVELS[absorbed]]


def test_what_parquet_can_hold_does_not_become_text():
    table = effects_of("g + f")
    assert list(stored(numbers(table)).level) == [1, 3, 10, 20]
    beside = stored(table.assign(lists=[[1, 2]] * 7, gaps=["p", None] * 3 + ["q"]).copy())
    assert list(beside.lists[0]) == [1, 2]
    assert beside.gaps.isna().sum() == 3
    data = DATA.assign(dose=np.tile([0.5, 1.5, 2.5], 20), code=np.tile([7, 8, 9], 20))
    assert list(stored(effects_of("f + dose", data)).level) == [1, 3, 10, 20, 0.5, 1.5, 2.5]
    assert list(stored(effects_of("f:code", data)).level[0]) == [1, 7]


def test_polars_takes_the_text():
    pl = pytest.importorskip("polars", minversion="2")
    for absorbed, levels in LEVELS.items():
        assert list(pl.from_pandas(effects_of(absorbed))["level"]) == list(map(str, levels))


def test_labels_as_text_pass_an_exact_comparison():
    table = effects_of("g + f")
    found, expected = (
        one.astype({"level": str}) for one in (table, with_plain_levels(table, "g + f"))
    )
    assert_frame_equal(found, expected, check_exact=True)
