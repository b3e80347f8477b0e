"""Labels of any size and storage give the fit that small integers give."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe

pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")

RNG = np.random.default_rng(0)
IDS = [None if row in (3, 50) else row // 12 for row in range(96)]
SMALL = pd.DataFrame({"k": pd.array(IDS, "Int64"), "x": RNG.normal(size=96)})
SMALL["y"] = SMALL["x"] + np.arange(96) // 12 + RNG.normal(size=96)


def labels(make):
    return [None if one is None else make(one) for one in IDS]


def objects(make):
    return SMALL.assign(k=pd.Series(labels(make), dtype=object))


def arrow(column):
    return pa.table({"k": column, "x": SMALL["x"], "y": SMALL["y"]})


DECIMALS = labels(lambda one: Decimal(10**18 + one))
LONG = labels(lambda one: 10**18 + one)
FRAMES = {
    "decimal": objects(lambda one: Decimal(10**18 + one)),
    "decimal fraction": objects(lambda one: Decimal(f"1.{one:025d}")),
    "integer": objects(lambda one: 10**20 + one),
    "mixed": objects(lambda one: 10**18 + one if one else 0.5),
    "nullable": SMALL.assign(k=pd.array(labels(lambda one: 2**63 + one), "UInt64")),
    "level": objects(lambda one: 10**18 + one).set_index(["k", SMALL.index]),
    "arrow": arrow(pa.array(DECIMALS)),
    "arrow in pandas": arrow(pa.array(DECIMALS)).to_pandas(types_mapper=pd.ArrowDtype),
    "encoded nulls": arrow(pa.array(LONG).dictionary_encode(null_encoding="encode")),
    "polars": pl.from_arrow(arrow(pa.array(DECIMALS))),
}
FRAMES["encoded nulls in pandas"] = FRAMES["encoded nulls"].to_pandas(types_mapper=pd.ArrowDtype)
CALLS = [
    ("y ~ x | k", {}),
    ("y ~ x + C(k)", {}),
    ("y ~ lag(x, by=k)", {}),
    ("y ~ x", {"cluster": "k"}),
    ("y ~ x", {"serial": "k"}),
    ("y ~ x", {"by": "k"}),
]


def numbers(formula, data, **options):
    fit = hadframe.ols(formula, data, **options)
    return fit.tidy()[["estimate", "std_error", "df"]]


@pytest.mark.filterwarnings("ignore::hadframe.InferenceWarning")
@pytest.mark.parametrize("name", FRAMES)
@pytest.mark.parametrize(("formula", "options"), CALLS)
def test_long_labels_stay_apart(name, formula, options):
    assert_allclose(numbers(formula, FRAMES[name], **options), numbers(formula, SMALL, **options))


@pytest.mark.parametrize("name", ["decimal", "arrow in pandas", "nullable", "integer"])
@pytest.mark.parametrize(("formula", "options"), [CALLS[0], CALLS[1], CALLS[3], CALLS[4]])
def test_on_dask(name, formula, options):
    dask = pytest.importorskip("dask")
    frames = pytest.importorskip("dask.dataframe")
    with dask.config.set({"dataframe.convert-string": False}):
        found = numbers(formula, frames.from_pandas(FRAMES[name], npartitions=3), **options)
    assert_allclose(found["estimate"], numbers(formula, SMALL, **options)["estimate"])
    assert_allclose(found["std_error"], numbers(formula, SMALL, **options)["std_error"], 1e-6)


@pytest.mark.parametrize(("formula", "options"), [CALLS[0], CALLS[1], CALLS[5]])
@pytest.mark.parametrize("fitted", ["decimal", "encoded nulls"])
@pytest.mark.parametrize("make", [int, Decimal])
def test_predictions_find_their_level(formula, options, fitted, make):
    new = pd.DataFrame({"k": [make(10**18 + 5), make(10**18 + 2)], "x": 1.0})
    found = hadframe.ols(formula, FRAMES[fitted], methods="hc1", **options).predict(new)
    small = hadframe.ols(formula, SMALL, methods="hc1", **options).predict(new.assign(k=[5, 2]))
    assert_allclose(found["estimate"], small["estimate"])


HUGE = 10**300 if pd.__version__.startswith("2.") else 10**400  # pandas 2 fails past any float


@pytest.mark.parametrize(
    "given",
    [LONG, labels(lambda one: HUGE + one), np.ma.masked_equal([one or 0 for one in LONG], 0)],
)
def test_clusters_given_as_values(given):
    assert_allclose(numbers("y ~ x", SMALL, cluster=given), numbers("y ~ x", SMALL, cluster="k"))


def test_a_dataset_keeps_every_digit():
    stored = hadframe.ols("y ~ x", FRAMES["integer"], by="k", methods="hc1").to_xarray()
    assert stored["k"].to_numpy().tolist() == [str(10**20 + one) for one in range(8)]


@pytest.mark.parametrize(("formula", "options"), [CALLS[0], CALLS[3], CALLS[5]])
def test_labels_that_came_rounded_are_pointed_out(formula, options):
    rounded = SMALL.assign(k=1e18 + 50 * SMALL["k"].astype(float))
    with pytest.warns(hadframe.InputWarning, match="dtype=str"):
        hadframe.ols(formula, rounded, methods="classical", **options)


def test_an_enum_keeps_its_order_in_an_arrow_dtype():
    order = ["low", "mid", "high"]
    frame = pl.DataFrame({"g": pl.Series(order * 32, dtype=pl.Enum(order)), "y": SMALL["y"]})
    converted = frame.to_pandas(use_pyarrow_extension_array=True)
    if not converted["g"].dtype.pyarrow_dtype.ordered:
        pytest.skip("This polars does not mark an Enum as ordered.")
    fit = hadframe.ols("y ~ g", converted, methods="hc1")
    low, mid, high = SMALL["y"].to_numpy().reshape(32, 3).mean(axis=0)
    assert_allclose(fit.tidy()["estimate"], [low, mid - low, high - low])
