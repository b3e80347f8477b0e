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
    "logit": lambda: hadframe.logit("name ~ x + g | mixed", DATA, firth=False),
    "poisson groups": lambda: hadframe.poisson(
        "np.exp(y) ~ x + g | year", DATA, exposure="code", by="half", cluster="g:firm"
    ),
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
    assert_frame_equal(unpickled, table)
    assert unpickled.attrs == table.attrs

    # pandas builds the levels of a MultiIndex anew as it writes, so mixed ones need the cure.
    levels = getattr(table.index, "levels", [])
    has_mixed_keys = any(level.inferred_type.startswith("mixed") for level in levels)
    written = table.rename(index=str) if has_mixed_keys else table
    stored = pd.read_parquet(io.BytesIO(written.to_parquet()))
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


@pytest.mark.parametrize(
    "absorbed", ["level", "g + level", "firm + level", "level + firm", "g:level"]
)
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
    # Integers beside fractions are stored as numbers.
    assert as_text(stored) == as_text(table) or list(stored.level) == list(table.level)
    last = data.level.max()
    last = pd.Timestamp(last) if isinstance(last, date) else last
    assert (("c", last) if absorbed == "g:level" else last) in list(table.level)
