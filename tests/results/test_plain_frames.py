"""Every table that any member returns works as a plain DataFrame."""

import io
import pickle
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import hadframe
from tests.members import tables_of
from tests.support import quiet

pytest.importorskip("pyarrow")
dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")


def make_data(n=120):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(n, 4)), columns=["x", "z", "y", "y2"])
    data["d"] = data.z + random.normal(size=n)
    data["g"] = random.choice(list("abc"), n)
    data["year"] = 2000 + np.arange(n) % 4
    data["firm"] = random.integers(0, 5, n)
    data["mixed"] = random.choice(np.array([1, "two", "three"], object), n)
    data["half"] = np.array([0, "rest"], object)[np.arange(n) // (n // 2)]
    # Levels of two rows, and of two types, for check.levels to name.
    data["name"] = np.where(np.arange(n) % 60 < 2, "rare", "usual")
    data["code"] = np.where(np.arange(n) % 60 > 57, 7, 8)
    return data


DATA = make_data()
PANEL = DATA.set_index(["g", DATA.index.rename("number")], drop=False).rename_axis(["a", "b"])
GRID = (
    DATA[["x", "y", "g"]]
    .to_xarray()
    .expand_dims(site=["p", "q"], depth=[1])
    .stack(cell=["site", "depth"])
)

FITS = {
    "plain": lambda: hadframe.ols("y ~ x + g + name + C(code)", DATA),
    "groups": lambda: hadframe.ols("y + y2 ~ x + g + name + C(code)", DATA, by="half"),
    "clusters": lambda: hadframe.ols("y ~ x + g | name + year", DATA, cluster="g:firm"),
    "absorbed": lambda: hadframe.ols("y + y2 ~ x + g | mixed + name:year", PANEL),
    "grid": lambda: hadframe.ols("y ~ x + g", GRID, dim="index"),
    "iv": lambda: hadframe.iv("y ~ x + g + [d ~ z]", DATA),
    "iv groups": lambda: hadframe.iv(
        "y + y2 ~ x + g + [d ~ z] | name + year", DATA, by="half", cluster="g:firm"
    ),
}


class WithoutHadframe(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("hadframe")
        return super().find_class(module, name)


def as_text(table):
    flat = table.reset_index(allow_duplicates=True)
    return [list(map(str, row)) for row in flat.astype(object).to_numpy()]


def assert_plain(table):
    assert type(table) is pd.DataFrame
    copy = table.copy()
    assert table.compare(copy).empty
    assert copy.compare(table).empty
    assert_frame_equal(copy, table)
    assert_frame_equal(pd.concat([table, table]).iloc[len(table) :], table, check_index_type=False)

    unpickled = WithoutHadframe(io.BytesIO(pickle.dumps(table))).load()
    # Mixed keys come back as the originals, which are equal to them but are not text.
    assert_frame_equal(unpickled, table, check_index_type=False)
    assert unpickled.attrs == table.attrs

    stored = pd.read_parquet(io.BytesIO(table.to_parquet()))
    assert as_text(stored) == as_text(table)
    assert list(stored.columns) == list(table.columns)
    assert stored.attrs == table.attrs

    if table.index.nlevels == 1:  # Dask takes no MultiIndex
        whole = dd.from_pandas(table, npartitions=2, sort=False)
        delayed = dd.from_delayed([dask.delayed(lambda: table)()], meta=table.iloc[:0])
        mapped = dd.from_pandas(DATA[["x"]], 1).map_partitions(lambda _: table)
        for lazy in (whole, delayed, mapped):
            assert lazy.compute(scheduler="sync").shape == table.shape


@pytest.mark.parametrize("case", FITS)
def test_every_table_is_a_plain_frame(case):
    with quiet():
        tables = dict(tables_of(FITS[case]()))
    assert {"tidy", "glance", "vcov", "params", "predict"} <= tables.keys()
    for name, table in tables.items():
        if name == "augment":  # the user's own columns are left as they are
            table = table.drop(columns=["mixed", "half"])
        try:
            assert_plain(table)
        except Exception as error:
            error.add_note(f"The table is that of {name}.")
            raise


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.means("mixed", at={"x": [0, 0.5]}, alpha=np.float32(0.25)),
        lambda fit: fit.means("g", within="half"),
        lambda fit: fit.effects("mixed", within="g", adjust="holm"),
        lambda fit: fit.effects("x", at={"mixed": [1, "two"]}, where=DATA.x > 0),
        lambda fit: fit.pairwise("g", within="mixed"),
        lambda fit: fit.influence(effect="x", within="mixed"),
    ],
)
def test_averages_over_mixed_levels_are_plain_frames(ask):
    with quiet():
        assert_plain(ask(hadframe.ols("y ~ x * mixed + g", DATA)))


@pytest.mark.parametrize("absorbed", ["level", "g + level", "firm + level", "g:level"])
@pytest.mark.parametrize(
    "levels",
    [
        pd.date_range("2020", periods=4, tz="Europe/Paris"),
        pd.date_range("2020", periods=4).date,
        pd.period_range("2020", periods=4, freq="Q"),
        pd.to_timedelta(range(4), "D"),
        pd.interval_range(0, 4),
        np.array([Decimal(k) / 4 for k in range(4)]),
        np.array([True, False, True, False]),
        np.array([10**30 + k for k in range(4)]),
    ],
)
def test_levels_of_any_type_are_stored_and_found(absorbed, levels):
    data = DATA.assign(level=levels[DATA.year.to_numpy() - 2000])
    with quiet():
        table = hadframe.ols(f"y ~ x | {absorbed}", data).fixed_effects()
    stored = pd.read_parquet(io.BytesIO(table.to_parquet()))
    assert as_text(stored) == as_text(table)
    last = data.level.max()
    last = pd.Timestamp(last) if isinstance(last, date) else last
    assert table.level.iloc[-1] == (("c", last) if absorbed == "g:level" else last)


def test_mixed_labels_are_looked_up_as_the_originals():
    fit = hadframe.ols("y ~ x | g + year", DATA)
    table = fit.fixed_effects()
    effect = table.set_index("level")["estimate"]
    fitted = DATA.g.map(effect) + DATA.year.map(effect) + fit.params["x"] * DATA.x
    np.testing.assert_allclose(fitted, fit.fittedvalues)
    (found,) = table.estimate[table.level == 2001]
    assert table.set_index(["factor", "level"]).loc[("year", 2001), "estimate"] == found
    assert effect.loc[2001] == effect.to_dict()[2001] == found
    assert table.level.isin([2001, "a"]).sum() == 2
    years = table.query("factor == 'year'").level
    assert list(years[years > 2001].astype(int)) == [2002, 2003]
    assert list(2 * years) == [4000, 4002, 4004, 4006]
    assert type(pickle.loads(pickle.dumps(table)).level.iloc[-1]) is int


def test_mixed_keys_are_looked_up_as_the_originals():
    fit = hadframe.ols("y ~ x", DATA, by="half")
    alone = hadframe.ols("y ~ x", DATA[:60])
    assert fit.params.loc[0, "x"] == pytest.approx(alone.params["x"])
    assert fit.rsquared.loc[0] == pytest.approx(alone.rsquared)
    assert_frame_equal(fit.vcov().loc[0], alone.vcov())


def test_a_combination_is_looked_up_and_taken_apart_as_a_tuple():
    clusters = hadframe.ols("y ~ x", DATA, cluster="g:year").influence("x").cluster
    assert (clusters == ("b", 2001)).sum() == 1
    g, year = clusters.iloc[-1]
    assert (g, year) == ("c", 2003)
    assert list(clusters.str[1][:2]) == [2000, 2001]


def test_mixed_labels_sort_as_the_originals():
    table = hadframe.ols("y ~ x | g + firm", DATA.assign(firm=5 * DATA.firm)).fixed_effects()
    assert list(table.sort_values("level").level) == [0, 5, 10, 15, 20, "a", "b", "c"]


def test_the_manuals_cures_for_text_labels_work():
    table = hadframe.ols("y ~ x | g + year", DATA).fixed_effects()
    years = table.query("factor == 'year'").astype({"level": int})
    assert len(DATA.merge(years, left_on="year", right_on="level")) == len(DATA)
    assert DATA.year.map(dict(zip(years.level, years.estimate, strict=True))).notna().all()
    unpickled = pickle.loads(pickle.dumps(table)).astype({"level": str})
    assert as_text(pd.read_parquet(io.BytesIO(unpickled.to_parquet()))) == as_text(table)
    last = hadframe.ols("y ~ x", PANEL).influence("x").row.iloc[-1]
    assert PANEL.loc[tuple(last), "x"] == PANEL.x.iloc[-1]
