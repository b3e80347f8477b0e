"""Expressions and frames drawn at random, each with the same column computed in plain pandas.

``python -m tests.formula.drawn 20000`` counts the outcomes of that many cases.
"""

import sys
from collections import Counter
from dataclasses import dataclass

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

import hadframe
from tests.support import quiet

N = 48


@dataclass(frozen=True)
class Code:
    """The text for a formula, and pandas code that spells the departures out.

    ``needs`` are the columns that a row must have. Code that is ``whole`` sees the dropped rows.
    """

    text: str
    plain: str
    needs: frozenset = frozenset()
    whole: bool = False


def column(name, plain=None):
    return Code(name, plain or f"d.{name}", frozenset([name]))


def build(text, plain, *parts, whole=False, needs=""):
    """Fill two patterns in. A lag or a filler of gaps is ``whole``, and needs no value."""
    needed = frozenset(needs.split()).union(*(part.needs for part in parts))
    return Code(
        text.format(*(part.text for part in parts)),
        (plain or text).format(*(part.plain for part in parts)),
        frozenset(f"?{name.lstrip('?')}" for name in needed) if whole else needed,
        whole or any(part.whole for part in parts),
    )


def known(result, *operands):
    lacking = np.any([pd.isna(one).to_numpy() for one in operands], axis=0)
    return result.astype("boolean").mask(lacking)


def number(values):
    return pd.Series(values.to_numpy(float, na_value=np.nan), values.index)


FUNCTIONS = {
    "cube": lambda v: v * v * v / 100,
    "hinge": lambda v: v.clip(lower=1),
    "shift": lambda v: v - v.min(),
    "share": lambda v: v / v.abs().max(),
}

LEAVES = [
    column("x"),
    column("z"),
    column("k", "number(d.k)"),
    column("b", "number(d.b)"),
    Code("g.str.len()", "number(d.g.str.len())", frozenset("g")),
    Code("day.dt.month", "number(d.day.dt.month)", frozenset(["day"])),
    Code("day.dt.day_of_week", "number(d.day.dt.day_of_week)", frozenset(["day"])),
    Code("k.astype(str).str.len()", "number(d.k.astype(str).str.len())", frozenset("k")),
    Code("g.map(rates)", "number(d.g.astype(object).map(rates))", frozenset("g")),
    Code("(z * other)", "(d.z * d.other)", frozenset("z")),
    Code("(z + array)", "(d.z + d.array_)", frozenset("z")),
    Code("(z - other.shift(1))", "(d.z - d.shifted)", frozenset(["z", "shifted"])),
]

UNARY = [
    ("(-{})", None),
    ("({} ** 2)", None),
    ("({} * factor)", None),
    ("({} - big.mean())", None),
    ("np.tanh({})", None),
    ("np.log1p(np.abs({}))", None),
    ("{}.clip(-1, 50)", None),
    ("cube({})", None),
    ("hinge({})", None),
    ("shift({})", None),
    ("share({})", None),
    ("({0} - {0}.mean())", None),
    ("{}.rank()", None),
    ("{}.groupby(level=0).transform('mean')", None),
]

ORDERED = [
    ("{}.shift(1)", None),
    ("lag({})", "{}.shift(1)"),
    ("{}.diff()", None),
    ("{}.cumsum()", None),
    ("{}.rolling(2).mean()", None),
    ("{}.fillna(1)", None),
    ("{0}.fillna({0}.mean())", None),
]


def pick(rng, options):
    return options[rng.integers(len(options))]


def draw_flag(rng, depth):
    kind = rng.integers(5 if depth else 3)
    if kind == 0:
        text = pick(rng, ["== 'ab'", "!= 'c'"])
        return Code(f"(g {text})", f"known(d.g {text}, d.g)", frozenset("g"))
    if kind == 1:
        text = "day > pd.Timestamp('2020-06-01')"
        return Code(f"({text})", f"known(d.{text}, d.day)", frozenset(["day"]))
    if kind == 2:
        sign = pick(rng, ["> 0.317", "<= 1.713"])
        return build(f"({{0}} {sign})", f"known({{0}} {sign}, {{0}})", draw(rng, depth - 1))
    if kind == 3:
        return build("(~{})", None, draw_flag(rng, depth - 1))
    sign = pick(rng, "&|^")
    return build(f"({{}} {sign} {{}})", None, draw_flag(rng, depth - 1), draw_flag(rng, depth - 1))


def draw(rng, depth):
    """Draw a numeric expression."""
    kind = rng.integers(7) if depth > 0 else -1
    if kind < 0:
        return pick(rng, LEAVES)
    first = draw(rng, depth - 1)
    if kind <= 1:
        return build(*pick(rng, UNARY), build("({} + 0)", "{}", first))
    if kind == 2:
        return build(*pick(rng, ORDERED), build("({} * 1)", "{}", first), whole=True)
    if kind == 3:
        return build(f"({{}} {pick(rng, '+-*')} {{}})", None, first, draw(rng, depth - 1))
    if kind == 4:
        return build("({} * {})", "(number({}) * {})", draw_flag(rng, depth - 1), first)
    if kind == 5:
        return build("(-{} + {})", "(-number({}) + {})", draw_flag(rng, depth - 1), first)
    first = build("({} * 1)", "{}", first)
    if rng.random() < 0.5:
        grouped = "{}.groupby(d.unit.to_numpy())"
        return build("lag({}, by=unit)", f"{grouped}.shift(1)", first, whole=True, needs="unit")
    text = "{}.groupby(unit).transform('mean')"
    return build(text, text.replace("unit", "d.unit.to_numpy()"), first, needs="unit")


def draw_frame(rng):
    """Return a frame of varied dtypes, the same in the widest ones, and the caller's scope."""
    frame = pd.DataFrame(
        {
            "y": rng.normal(size=N),
            "x": rng.normal(size=N).astype(np.float32).astype(float),
            "z": rng.uniform(1, 5, N),
            "k": pd.array(rng.integers(0, 120, N), "Int64"),
            "b": pd.array(rng.random(N) < 0.5, "boolean"),
            "g": pd.Series(rng.choice(["ab", "c", "def"], N), dtype=object),
            "day": pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 366, N), "D"),
            "unit": rng.integers(0, 4, N),
        }
    )
    for name in ("y", "x", "k", "b", "g", "day"):
        if rng.random() < 0.3:
            frame.loc[rng.choice(N, 2), name] = None
    frame.index = pick(
        rng,
        [
            pd.RangeIndex(N),
            pd.Index(rng.permutation(N)),
            pd.Index(np.arange(N)[::-1] * 2 + 1900),
            pd.Index(rng.integers(0, 6, N)),
            pd.Index([f"r{at}" for at in rng.permutation(N)]),
            pd.date_range("2001", periods=N),
            pd.MultiIndex.from_product([range(6), range(N // 6)]),
        ],
    )
    dtypes = {
        "x": ["float64", "float32", "Float64", "double[pyarrow]", object],
        "k": ["Int64", "Int8", "int16[pyarrow]"]
        + ["int8", "uint8", "int64"] * (not frame.k.hasnans),
        "b": ["boolean", "bool[pyarrow]"] + ["bool"] * (not frame.b.hasnans),
        "g": [object, "string", "category", "string[pyarrow]"],
    }
    given = frame.astype({name: pick(rng, options) for name, options in dtypes.items()})
    other = pd.Series(rng.normal(size=N), frame.index)
    scope = {
        **FUNCTIONS,
        "other": other[::-1] if frame.index.is_unique else other,
        "array": rng.normal(size=N),
        "big": pd.Series(rng.normal(size=3 * N)),
        "rates": {"ab": 0.5, "c": 2.0, "def": -1.0},
        "factor": 2.5,
    }
    shifted = other.shift(-1 if frame.index.is_unique else 1).to_numpy()
    return (
        given,
        frame.assign(other=other.to_numpy(), array_=scope["array"], shifted=shifted),
        scope,
    )


def precomputed(code, frame, scope):
    """Return the column in pandas, with NaN on the rows that are not to be fitted."""
    needs = [name for name in code.needs if name[0] != "?" and f"?{name}" not in code.needs]
    rows = frame[["y", *needs]].notna().all(axis=1).to_numpy()
    seen = np.ones(N, bool) if code.whole else rows
    names = {**scope, "d": frame[seen], "np": np, "pd": pd, "known": known, "number": number}
    made = np.full(N, np.nan)
    with np.errstate(all="ignore"):
        made[seen] = eval(code.plain, names).to_numpy(float)
    return np.where(rows, made, np.nan)


def numbers_of(fit):
    table = fit.tidy()
    return np.append(table["estimate"], table["std_error"])


def compare(work, expected):
    try:
        found = work()
    except hadframe.HadframeError:
        return "refused"
    size = np.nanmax(np.abs(expected), initial=0.0)
    same = np.allclose(found, expected, 1e-6, 1e-9 * size, equal_nan=True)
    return "equal" if same else "WRONG"


def run_case(seed):
    """Return the expression of a case, and its outcome on each path."""
    rng = np.random.default_rng(seed)
    given, frame, scope = draw_frame(rng)
    code = draw(rng, rng.integers(1, 4))
    formula, made = f"y ~ I({code.text})", precomputed(code, frame, scope)
    options = {"methods": "hc2", "context": scope, "progress": False}
    if not np.isfinite(made).sum() > 4 or np.nanstd(made) <= 1e-6 * np.nanmax(np.abs(made)) + 1e-9:
        return formula, {"pandas": "constant or empty"}
    with quiet(), dask.config.set(scheduler="synchronous"):
        expected = hadframe.ols("y ~ made", frame.assign(made=made), **options)
        fits, wanted = [], numbers_of(expected)

        def fit(data, **more):
            fits.append(hadframe.ols(formula, data, **options, **more))
            return numbers_of(fits[-1])

        outcomes = {"pandas": compare(lambda: fit(given), wanted)}
        if outcomes["pandas"] != "equal":
            return formula, outcomes
        rows = np.arange(3, 9)

        def predict():
            found = fits[0].predict(given.iloc[rows])["estimate"].to_numpy()
            # A lag lacks its first new rows, and a dropped row has nothing to compare with.
            return np.where((np.isnan(found) & code.whole) | np.isnan(means), means, found)

        means = expected.predict()["estimate"].to_numpy()[rows]
        outcomes["predict"] = compare(predict, means)
        if given.index.nlevels == 1:
            parts = [given.iloc[at : at + N // 3] for at in range(0, N, N // 3)]
            with dask.config.set({"dataframe.convert-string": False}):
                lazy = dd.from_map(pd.DataFrame.copy, parts, meta=given[:0])
            outcomes["dask"] = compare(lambda: fit(lazy), wanted)
        if given.index.nlevels == 1 and given.index.is_unique:
            grid = frame.drop(columns=["other", "array_", "shifted"]).astype({"b": float})
            grid = grid.astype({"k": object}).rename_axis("row").to_xarray()
            grid["y"] = grid["y"].expand_dims(cell=2)
            if seed % 2:
                grid["x"] = grid["x"].expand_dims(cell=2)
            twice = np.tile(wanted.reshape(2, -1), 2).ravel()
            outcomes["grid"] = compare(lambda: fit(grid, dim="row"), twice)
    return formula, outcomes


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        formula, outcomes = run_case(seed)
        counts.update(outcomes.items())
        if "WRONG" in outcomes.values():
            print(seed, formula, outcomes, flush=True)
    for (path, outcome), count in sorted(counts.items()):
        print(f"{path:8} {outcome:18} {count:7,}")
