"""Frames and comparisons that many tests use."""

import tracemalloc
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy import stats

import hadframe

REFERENCE = Path(__file__).parent / "reference"
SOLVERS = ["dense", "iterative"]


def reference(name):
    return pd.read_csv(REFERENCE / f"{name}.csv")


def make_frame(n=60, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "z": rng.uniform(1, 5, n),
            "age": rng.integers(18, 70, n),
            "g": rng.permutation(np.resize(["a", "b", "c"], n)),
            "h": rng.permutation(np.resize(["u", "v"], n)),
            "w": rng.uniform(0.5, 2, n),
        }
    )
    frame["y"] = 1 + frame["x"] + (frame["g"] == "b") + frame["z"] * rng.normal(size=n) / 2
    return frame


def make_panel(sizes, seed=0):
    """Return a shuffled frame whose column ``firm`` has groups of these sizes."""
    frame = make_frame(int(np.sum(sizes)), seed)
    rng = np.random.default_rng(seed + 1)
    frame["firm"] = rng.permutation(np.arange(len(sizes)).repeat(sizes))
    frame["y"] += rng.normal(size=len(sizes))[frame["firm"]]
    return frame


@contextmanager
def quiet():
    """Let statuses pass, where a test is about the numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hadframe.HadframeWarning)
        yield


def fit_quietly(formula, data, **options):
    with quiet():
        return hadframe.ols(formula, data, **options)


@contextmanager
def one_warning(*fragments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught
    assert len(caught) == 1, [str(one.message) for one in caught]
    assert issubclass(caught[0].category, hadframe.HadframeWarning)
    for fragment in fragments:
        assert fragment in str(caught[0].message)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def assert_same(first, second, rtol=1e-7, ignore=()):
    """Compare two tables: numbers to a tolerance, and all else exactly."""
    if ignore:
        first, second = (one.drop(columns=list(ignore)) for one in (first, second))
    assert list(first) == list(second)
    assert len(first) == len(second)
    for name in first:
        found, wanted = first[name], second[name]
        if found.dtype.kind != "f":
            assert found.tolist() == wanted.tolist(), name
            continue
        # The width of an interval under one degree of freedom magnifies the rounding of df.
        has_df = name.startswith("conf") and "df" in second
        steady = ~(second["df"].to_numpy() < 1) if has_df else slice(None)
        mine, theirs = found.to_numpy()[steady], wanted.to_numpy(float)[steady]
        size = np.abs(theirs[np.isfinite(theirs)])
        assert_allclose(
            mine, theirs, rtol, rtol * 1e-2 * np.median(size) if len(size) else 0, err_msg=name
        )


def assert_literal(table, literal, weights=None, *, bracketed=False):
    """Check a tidy table's numbers, statuses and fallback against the dense formulas."""
    s = literal.influence(weights) ** 2
    scale = s @ literal.noise("classical")
    has_leverage_one = literal.has_leverage_one(s)
    estimate = literal.influence(weights) @ literal.y
    fallback_variance = literal.variance("hc2-bm", weights)
    fallback_df = literal.df("hc2-bm", weights)
    for method, rows in table[table["status"] != "aliased"].groupby("method"):
        variance, df = literal.variance(method, weights), literal.df(method, weights)
        assert_allclose((rows["estimate"] - estimate) / np.sqrt(scale), 0, atol=1e-8)
        assert_allclose(rows["variance"] / scale, variance / scale, 1e-7, 1e-8, err_msg=method)

        status = np.where(df < 1 - 1e-6, "low-df", "ok").astype(object)
        status[variance < 0] = "negative"
        status[np.isnan(variance)] = "not-identified"
        if method != "classical":
            status[has_leverage_one] = "leverage-one"
        assert rows["status"].tolist() == status.tolist(), method
        stood_in = np.isin(status, ["negative", "not-identified"])
        assert rows["fallback"].tolist() == stood_in.tolist()

        variance = np.where(stood_in, fallback_variance, variance)
        df = np.where(stood_in, fallback_df, df)
        df[np.isnan(variance)] = np.nan
        assert_allclose(rows["std_error"] ** 2 / scale, variance / scale, 1e-7, 1e-8)
        if bracketed:
            assert not (rows["df"] > df * (1 + 1e-7)).any()
            steady = ~(df < 1)
            assert_allclose(
                stats.t.isf(0.025, rows["df"][steady]), stats.t.isf(0.025, df[steady]), 1e-4
            )
        else:
            assert_allclose(rows["df"], df, 1e-7, err_msg=method)


def make_trial(sizes=(4,) * 30, seed=0, strength=1.0):
    """Return a panel in which z1, z2 and ``judge`` move d, and something unseen moves d and y."""
    frame = make_panel(sizes, seed)
    rng = np.random.default_rng(seed + 2)
    frame[["z1", "z2", "z3"]] = rng.normal(size=(len(frame), 3))
    frame["judge"] = rng.permutation(len(frame)) % 6
    unseen = rng.normal(size=len(frame)) * np.exp(frame["z1"] / 2)
    moved = frame["z1"] + frame["z2"] / 2 + frame["judge"] / 3
    frame["d"] = strength * moved + frame["x"] / 2 + unseen
    frame["y"] += frame["d"] / 2 + unseen
    return frame


def iv_quietly(formula, data, **options):
    with quiet():
        return hadframe.iv(formula, data, **options)
