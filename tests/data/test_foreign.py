"""polars frames and Arrow tables give the fit of the pandas frame that they equal."""

import datetime as dt
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import hadframe
import hadframe.polars
from tests.support import assert_same, make_panel, quiet


def with_gaps(values, *places):
    return [None if place in places else one for place, one in enumerate(values)]


def twins():
    """Return one table as pandas, polars and Arrow, each built from plain lists."""
    base = make_panel([20] * 6)
    days = [dt.date(2020, 1, 1) + dt.timedelta(days=9 * row) for row in range(120)]
    lists = {name: base[name].tolist() for name in ("y", "z", "w", "firm")} | {
        "x": with_gaps(base["x"].where(base.index != 7).tolist(), 3),
        "age": with_gaps(base["age"].tolist(), 5),
        "id": with_gaps((2**62 + base["firm"]).tolist(), 8),
        "old": with_gaps((base["age"] > 40).tolist(), 9),
        "text": with_gaps(base["g"].tolist(), 11),
        "size": with_gaps(base["g"].map({"a": "mid", "b": "low", "c": "high"}).tolist(), 12),
        "kind": with_gaps(["z", "m", "a"] * 40, 13),
        "narrow": [0.1, 0.2, 0.3, 0.4] * 30,
        "price": with_gaps([Decimal(f"{one:.2f}") for one in base["z"]], 14),
        "day": with_gaps(days, 15),
        "stamp": with_gaps([dt.datetime(2020, 1, 1, row % 24) for row in range(120)], 16),
        "wait": with_gaps([dt.timedelta(hours=row**2) for row in range(120)], 17),
        "^a.*$": base["w"].tolist(),
        "nested": [[row] for row in range(120)],
    }
    sizes = ["low", "mid", "unused", "high"]
    frame = pd.DataFrame(lists | {"id": pd.array(lists["id"], "Int64")}).astype(
        {"size": pd.CategoricalDtype(sizes, ordered=True), "kind": "category", "narrow": "float32"}
    )
    frame["day"] = pd.to_datetime(frame["day"])
    frame["stamp"] = frame["stamp"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    dtypes = {"size": pl.Enum(sizes), "kind": pl.Categorical, "narrow": pl.Float32}
    columns = {name: pl.Series(name, one, dtypes.get(name)) for name, one in lists.items()}
    columns["stamp"] = (
        columns["stamp"].dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo")
    )
    coded = {name: pa.array(frame[name]) for name in ("size", "kind", "narrow", "stamp")}
    table = pa.table(lists | coded)
    return frame, pl.DataFrame(columns), pa.concat_tables([table[:50], table[50:]])


FRAME, POLARS, ARROW = twins()
KINDS = pytest.mark.parametrize(
    "data", [POLARS, POLARS.lazy(), ARROW], ids=["eager", "lazy", "arrow"]
)


@KINDS
@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("x + age + old + text + price", {}),
        ("size + kind + I(narrow > 0.2) + `^a.*$`", {"weights": "w"}),
        ("I(size > 'low') + x | id", {"cluster": "id"}),
        ("elapsed(day, 'years') + I(stamp.dt.hour) + I(wait.dt.days)", {"serial": "day"}),
        ("z + C(day.dt.year)", {"by": "size"}),
        ("lag(z, by=firm)", {"cluster": "firm:kind"}),
    ],
)
def test_the_fit_and_its_predictions_are_those_of_pandas(data, terms, options):
    with quiet():
        mine, theirs = (hadframe.ols(f"y ~ {terms}", one, **options) for one in (data, FRAME))
        mine = pickle.loads(pickle.dumps(mine))
        assert_same(mine.tidy(), theirs.tidy())
        assert_same(mine.glance(), theirs.glance())
        if "lag" not in terms:
            assert_same(mine.predict(data), theirs.predict(FRAME))
            assert_same(theirs.predict(data), mine.predict(FRAME))


def test_the_order_of_levels():
    names = POLARS.hadamard.ols("y ~ size + kind").params.index.tolist()
    assert names == ["Intercept", "size[T.mid]", "size[T.high]", "kind[T.m]", "kind[T.z]"]


def test_a_lazy_query_runs_once_and_only_for_the_columns_in_use():
    calls = []

    def watch(column):
        calls.append(column.name)
        return column

    watched = (pl.col(name).map_batches(watch, pl.Float64) for name in ("z", "w"))
    fit = POLARS.lazy().with_columns(*watched).hadamard.ols("y ~ z")
    assert fit.augment().columns[:3] == ["y", "z", "fitted"]
    assert calls == ["z"]


@pytest.mark.parametrize("data", [POLARS, ARROW], ids=["polars", "arrow"])
def test_columns_serve_as_arguments_and_augment_keeps_the_kind(data):
    outside, z = data["age"], FRAME["age"]
    mine = hadframe.ols("y ~ x + outside", data, weights=data["w"], cluster=data["kind"])
    theirs = hadframe.ols(
        "y ~ x + outside", FRAME, weights="w", cluster="kind", context={"outside": z}
    )
    assert len(outside) == len(FRAME)
    assert_same(mine.tidy(), theirs.tidy())
    assert_same(mine.bias("z", "cr1"), theirs.bias("z", "cr1"))
    added = mine.augment()
    assert type(added) is type(data)
    assert added.shape == (120, data.shape[1] + 5)
    assert_allclose(added["residual"].to_numpy(), theirs.augment()["residual"])
    assert pl.DataFrame(added)["fitted"].null_count() == 4


def test_the_fit_does_not_change_with_the_frame():
    data = POLARS.select("y", "z")
    fit = data.hadamard.ols("y ~ .")
    data[0, "z"] = 1e6
    assert fit.augment()["z"][0] == FRAME["z"][0]
    assert np.isclose(fit.predict()["estimate"][0], fit.predict(POLARS)["estimate"][0])


@KINDS
@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ agee", {}, "Did you mean 'age'"),
        ("y ~ x", {"cluster": "frim"}, "Did you mean 'firm'"),
        ("y ~ x", {"cluster": pl.col("firm")}, "not an expression"),
        ("y ~ nested", {}, "nested values"),
        ("y ~ day", {}, "elapsed"),
        ("y ~ x", {"missing": "raise"}, "rows 3, 7"),
    ],
)
def test_errors(data, formula, options, words):
    with pytest.raises(hadframe.HadframeError, match=words):
        hadframe.ols(formula, data, **options)


def test_a_file_that_polars_reads_with_na_as_text():
    text = FRAME[["y", "x", "text"]].to_csv(index=False, na_rep="NA").encode()
    with pytest.warns(hadframe.InputWarning, match="'NA'.*null_values="):
        hadframe.check("y ~ text", pl.read_csv(text))
    with pytest.raises(hadframe.DataError, match="null_values="):
        hadframe.ols("y ~ x", pl.read_csv(text))


def test_importing_hadframe_does_not_import_polars():
    code = "import sys, hadframe; assert 'polars' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
