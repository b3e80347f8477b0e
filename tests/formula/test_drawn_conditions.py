"""Conditions and dtypes drawn at random, against a loop over plain Python values.

A column holds the codes 0 to 7, or None, written in some type. The loop compares the codes.
"""

import datetime
import operator
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import hadframe
from tests.formula.drawn import pick
from tests.support import fit_quietly

SEED = 0
N_ROWS = 40
N_CODES = 8
N_CONDITIONS = 12

OPERATORS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}


def date(code):
    return datetime.date(2020, 3, 25) + datetime.timedelta(code)  # over a change of the clocks


def naive(code):
    return pd.Timestamp(date(code))


def zoned(code):
    return naive(code).tz_localize("Europe/Paris")


def decimal(code):
    return Decimal(code) / 10


def tenth(code):
    return code / 10


def month(code):
    return pd.Period("2020-01", "M") + code


def duration(code):
    return datetime.timedelta(hours=12 * code)


def letter(code):
    return "abcdefgh"[code]


@dataclass(frozen=True)
class Type:
    """A dtype, the value that it holds for a code, and the ways in which a user may write that."""

    dtype: object
    value: Callable
    spellings: tuple = ()
    has_gaps: bool = True
    is_ordered: bool = True
    counts: bool = False


TENTHS = (tenth, decimal, lambda code: np.float64(code / 10))
DATES = (date, naive, lambda code: str(date(code)), lambda code: np.datetime64(date(code)))
ZONED = (date, lambda code: str(date(code)), lambda code: zoned(code).tz_convert("UTC"))
DURATIONS = (lambda code: f"{12 * code} hours", lambda code: np.timedelta64(12 * code, "h"))
WHOLE = {"spellings": (float, Decimal, np.int8), "counts": True}

TYPES = {
    "int8": Type("int8", int, has_gaps=False, **WHOLE),
    "uint8": Type("uint8", int, has_gaps=False, **WHOLE),
    "Int8": Type("Int8", int, **WHOLE),
    "arrow int8": Type("int8[pyarrow]", int, **WHOLE),
    "object integers": Type(object, int, **WHOLE),
    "long integers": Type("Int64", lambda code: 2**60 + code),
    "float16": Type("float16", tenth, TENTHS),
    "float32": Type("float32", tenth, TENTHS),
    "Float32": Type("Float32", tenth, TENTHS),
    "arrow float32": Type("float32[pyarrow]", tenth, TENTHS),
    "Decimal": Type(object, decimal, TENTHS),
    "long Decimal": Type(object, lambda code: 10**20 + decimal(code)),
    "arrow decimal": Type(pd.ArrowDtype(pa.decimal128(4, 2)), decimal, TENTHS),
    "dates": Type("datetime64[ns]", naive, DATES),
    "dates in seconds": Type("datetime64[s]", naive, DATES),
    "object dates": Type(object, date, DATES),
    "arrow dates": Type("date32[pyarrow]", date, DATES),
    "zoned": Type("datetime64[ns, Europe/Paris]", zoned, ZONED),
    "arrow zoned": Type(pd.ArrowDtype(pa.timestamp("us", "Europe/Paris")), zoned, ZONED),
    "periods": Type("period[M]", month, (lambda code: str(month(code)),)),
    "durations": Type("timedelta64[ns]", duration, DURATIONS),
    "arrow durations": Type("duration[us][pyarrow]", duration, DURATIONS),
    "times of day": Type(object, datetime.time, (lambda code: f"0{code}:00",)),
    "object text": Type(object, letter),
    "arrow text": Type("string[pyarrow]", letter),
    "ordered text": Type(pd.CategoricalDtype(list("hgfedcba"), True), lambda c: letter(7 - c)),
    "categories of dates": Type("category", date, DATES, is_ordered=False),
    "categories of zoned": Type("category", zoned, ZONED, is_ordered=False),
    "categories of Decimal": Type("category", decimal, TENTHS, is_ordered=False),
}


@dataclass(frozen=True)
class Drawn:
    """A condition as a query and as a formula's code, and its truth on a row: None if unknown."""

    query: str
    code: str
    truth: Callable


def on_a(query, code, test):
    return Drawn(query, code, lambda a, b: None if a is None else test(a))


def draw_comparison(rng, kind, constants):
    def constant(code):
        value = pick(rng, (kind.value, *kind.spellings))(code)
        if type(value) in (str, int, float):
            return repr(value)
        constants.append(value)
        return f"@constants[{len(constants) - 1}]"

    low, high = sorted(rng.integers(N_CODES, size=2).tolist())
    first, second = constant(low), constant(high)
    symbol = pick(rng, list(OPERATORS)[: None if kind.is_ordered else 2])
    compare = getattr(operator, OPERATORS[symbol])
    listed = f"[{first}, {second}]"
    method = f"a.{OPERATORS[symbol]}({first})"
    options = [
        on_a(f"a {symbol} {first}", f"a {symbol} {first}", lambda a: compare(a, low)),
        on_a(method, method, lambda a: compare(a, low)),
        on_a(f"a in {listed}", f"a.isin({listed})", lambda a: a in (low, high)),
        on_a(f"a != {listed}", f"~a.isin({listed})", lambda a: a not in (low, high)),
        Drawn(f"b {symbol} a", f"b {symbol} a", lambda a, b: both(compare, b, a)),
        Drawn("b.isna()", "b.isna()", lambda a, b: b is None),
    ]
    if kind.is_ordered:
        between = f"a.between({first}, {second})"
        options.append(on_a(f"{first} <= a <= {second}", between, lambda a: low <= a <= high))
    if kind.counts:
        wraps = f"a * 50 - 100 {symbol} {50 * low - 100}"
        options.append(on_a(wraps, wraps, lambda a: compare(a, low)))
    return pick(rng, options)


def both(function, first, second):
    return None if first is None or second is None else function(first, second)


def joined(decisive, first, second):
    """``or`` is decided by one true side, and ``and`` by one false side."""
    return decisive if decisive in (first, second) else both(lambda *_: not decisive, first, second)


def draw_condition(rng, kind, constants):
    p, q = (draw_comparison(rng, kind, constants) for _ in range(2))
    options = [
        p,
        Drawn(f"not ({p.query})", f"~({p.code})", lambda *r: both(operator.ne, p.truth(*r), True)),
        Drawn(
            f"{p.query} {pick(rng, ['and', '&'])} {q.query}",
            f"({p.code}) & ({q.code})",
            lambda *row: joined(False, p.truth(*row), q.truth(*row)),
        ),
        Drawn(
            f"{p.query} {pick(rng, ['or', '|'])} {q.query}",
            f"({p.code}) | ({q.code})",
            lambda *row: joined(True, p.truth(*row), q.truth(*row)),
        ),
        Drawn(
            f"({p.query}) + ({q.query}) == 1",
            f"({p.code}) + ({q.code}) == 1",
            lambda *row: both(operator.ne, p.truth(*row), q.truth(*row)),
        ),
    ]
    return pick(rng, options)


def draw_column(rng, kind):
    codes = rng.permutation(np.arange(N_ROWS) % N_CODES).tolist()
    if kind.has_gaps and rng.random() < 0.7:
        for row in rng.choice(N_ROWS, 4, replace=False):
            codes[row] = None
    values = [None if code is None else kind.value(code) for code in codes]
    return codes, pd.Series(values, dtype=kind.dtype)


@pytest.mark.parametrize("name", TYPES)
def test_the_rows_are_those_of_a_plain_loop(name):
    kind = TYPES[name]
    rng = np.random.default_rng([SEED, *name.encode()])
    (a, first), (b, second) = draw_column(rng, kind), draw_column(rng, kind)
    frame = pd.DataFrame(rng.normal(size=(N_ROWS, 2)), columns=["x", "y"]).assign(a=first, b=second)
    fit = hadframe.ols("y ~ I(x**2)", frame, methods="hc1")
    for count in range(N_CONDITIONS):
        constants = []
        condition = draw_condition(rng, kind, constants)
        truths = list(map(condition.truth, a, b))
        chosen = [row for row, truth in enumerate(truths) if truth]
        if not chosen:
            with pytest.raises(hadframe.DataError, match="selects none"):
                fit.effects("x", where=condition.query)
            continue
        # No two sets of rows have the same mean of x, and so the same slope.
        slope = 2 * fit.params.iloc[1] * frame.x[chosen].mean()
        found = fit.effects("x", where=condition.query).estimate[0]
        assert found == pytest.approx(slope, rel=1e-6), (condition.query, constants)
        if count % 3 == 0 and "isna" not in condition.code:
            assert_same_in_a_formula(frame, condition.code, constants, truths)


def assert_same_in_a_formula(frame, code, constants, truths):
    """A formula also drops the rows that lack a value of one of its columns."""
    named = [name for name in "ab" if name in compile(code.replace("@", ""), "", "eval").co_names]
    kept = frame[named].notna().all(axis=1)
    formula = f"I(({code.replace('@', '')}) * x + y) ~ 1"
    fit = fit_quietly(formula, frame, methods="hc1", context={"constants": constants})
    expected = (frame.x * [bool(truth) for truth in truths] + frame.y)[kept].mean()
    assert fit.params.iloc[0] == pytest.approx(expected), (code, constants)
