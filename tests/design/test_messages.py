"""Frames that give a result with one warning, and frames that give a clear error."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import hadframe
from hadframe.fitting import factoring
from hadframe.utils import limits
from tests.support import assert_same, make_frame, make_panel, one_warning, peak_bytes

CLEAN = make_frame()


def test_an_empty_cell_of_an_interaction():
    frame = CLEAN.query("not (g == 'c' and h == 'v')")
    with one_warning("aliased", "g[T.c]:h[T.v]"):
        table = hadframe.ols("y ~ g * h", frame).tidy()
    expected = hadframe.ols("y ~ g + h + I((g == 'b') & (h == 'v'))", frame).tidy()
    assert_same(table[:-4], expected, ignore=["coefficient"])


@pytest.mark.parametrize(
    ("formula", "frame", "words", "same_as"),
    [
        ("y ~ x + C(g)", CLEAN.assign(g="a"), ["C(g) has vanished", "'a'"], "y ~ x"),
        ("y ~ x^2", CLEAN, ["I(x**2)"], "y ~ x"),
        ("y ~ x + x**2", CLEAN, ["I(x**2)"], "y ~ x"),
        ("y - z ~ x", CLEAN, ["I(... - z)"], "y ~ x"),
        ("y ~ x-z", CLEAN.assign(**{"x-z": CLEAN["w"]}), ["`x-z`"], "y ~ x"),
    ],
)
def test_algebra_stands_and_the_likely_meaning_is_suggested(formula, frame, words, same_as):
    with one_warning(*words):
        table = hadframe.ols(formula, frame).tidy()
    assert_same(table, hadframe.ols(same_as, frame).tidy())


@pytest.mark.parametrize("twin", ["north ", "Ｎorth"])
def test_labels_that_differ_in_case_spaces_or_form_are_kept_apart(twin):
    with one_warning("'North'", repr(twin)):
        fit = hadframe.ols("y ~ g", CLEAN.replace({"a": "North", "b": twin}))
    assert len(fit.params) == 3


def test_the_log_of_a_negative_number_drops_the_rows():
    negative = int((CLEAN["x"] < 0).sum())
    with one_warning("log(x)", f"{negative} rows"):
        fit = hadframe.ols("y ~ log(x) + center(z)", CLEAN)
    assert fit.glance()["n_dropped"].item() == negative
    assert_same(fit.tidy(), hadframe.ols("y ~ log(x) + center(z)", CLEAN.query("x > 0")).tidy())


def as_text(pattern):
    return CLEAN.assign(x=[pattern(value) for value in CLEAN["z"]])


DATES = CLEAN.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(CLEAN.index % 4, "D"))

ERRORS = {
    "numeric text": ("y ~ x", as_text("{:.1f}".format), {}, ["'x'", "pd.to_numeric", "C(x)"]),
    "decimal commas": (
        "y ~ x",
        as_text(lambda v: f"{v:.1f}".replace(".", ",")),
        {},
        ["'x'", "'1,", "decimal="],
    ),
    "money": ("y ~ x", as_text(lambda v: f"${round(v) * 1200:,}"), {}, ["'$1,200'"]),
    "minus sign": ("y ~ x", as_text(lambda v: f"{v - 1.5:.1f}".replace("-", "−")), {}, ["'−0."]),
    "percent": ("y ~ x", as_text("{:.0f}%".format), {}, ["looks numeric"]),
    "stray text": ("y ~ x", as_text(lambda v: v if v > 2 else "n/a"), {}, ["'x'", "'n/a'"]),
    "digit codes": ("y ~ x", as_text("{:.0f}".format).convert_dtypes(), {}, ["C(x)"]),
    "text in arithmetic": ("y ~ I(x * 2)", as_text("{:.0f}".format), {}, ["'x'", "looks numeric"]),
    "text in log": ("y ~ log(x)", as_text("{:.2f}".format), {}, ["'x'", "looks numeric"]),
    "log of zero": (
        "y ~ log(age)",
        CLEAN.assign(age=CLEAN.index),
        {},
        ["log(age)", "infinite", "row 0"],
    ),
    "infinite outcome": (
        "y ~ x",
        CLEAN.assign(y=CLEAN["y"].where(CLEAN.index != 3, np.inf)),
        {},
        ["y is infinite", "row 3"],
    ),
    "overflow": ("y ~ x:z", CLEAN.assign(x=CLEAN["x"] * 1e60, z=1e60), {}, ["x:z", "Rescale"]),
    "underflow": ("y ~ x", CLEAN.assign(y=CLEAN["y"] * 1e-170), {}, ["y is under", "Rescale"]),
    "text outcome": ("g ~ x", CLEAN, {}, ["outcome must be numeric", "'g'"]),
    "categorical outcome": (
        "age ~ x",
        CLEAN.astype({"age": "category"}),
        {},
        ["outcome must be numeric"],
    ),
    "date": ("y ~ day", DATES, {}, ["'day'", "elapsed(day, 'years')", "C(day)"]),
    "date objects": ("y ~ day", DATES.assign(day=DATES["day"].dt.date), {}, ["'day'", "C(day)"]),
    "duration": (
        "y ~ day",
        DATES.assign(day=DATES["day"] - DATES["day"][0]),
        {},
        ["elapsed(day, 'years')"],
    ),
    "complex": ("y ~ x", CLEAN.assign(x=1j), {}, ["complex"]),
    "lists": ("y ~ x", CLEAN.assign(x=[[1]] * 60), {}, ["nested"]),
    "unknown column": ("y ~ Age", CLEAN, {}, ["'Age'", "Did you mean 'age'"]),
    "unknown in call": ("y ~ log(agee)", CLEAN, {}, ["Did you mean 'age'"]),
    "unknown method": ("y ~ x", CLEAN, {"methods": "hadamrd"}, ["Did you mean 'hadamard'"]),
    "unknown weights": ("y ~ x", CLEAN, {"weights": "W"}, ["Did you mean 'w'"]),
    "unknown key": ("y ~ x", CLEAN, {"by": "G"}, ["Did you mean 'g'"]),
    "two of a name": ("y ~ x", CLEAN.rename(columns={"z": "x"}), {}, ["clash", "'x'"]),
    "named Intercept": (
        "y ~ Intercept",
        CLEAN.rename(columns={"x": "Intercept"}),
        {},
        ["'Intercept'", "clash"],
    ),
    "labels alike": ("y ~ C(g)", CLEAN.assign(g=[1, "1", "b"] * 20), {}, ["1, '1'", "clash"]),
    "no rows": (
        "y ~ x",
        CLEAN.assign(x=np.nan),
        {},
        ["No rows are left of 60", "x is missing in 60"],
    ),
    "empty frame": ("y ~ x + g", CLEAN[:0], {}, ["No rows are left of 0"]),
    "n = p": ("y ~ x + z", CLEAN[:3], {}, ["3 rows for 3 coefficients"]),
    "negative weight": (
        "y ~ x",
        CLEAN.assign(w=[-2.0, 1, 1] * 20),
        {"weights": "w"},
        ["-2.0", "rows 0, 3"],
    ),
    "infinite weight": ("y ~ x", CLEAN, {"weights": np.full(60, np.inf)}, ["inf"]),
    "short weights": ("y ~ x", CLEAN, {"weights": [1, 2]}, ["2 values for 60 rows"]),
    "other labels": ("y ~ x", CLEAN, {"weights": CLEAN["w"][1:]}, ["by label", "lacks 0"]),
    "alpha": ("y ~ x", CLEAN, {"alpha": 95}, ["alpha", "95"]),
    "solver": ("y ~ x", CLEAN, {"solver": "fast"}, ["'iterative'", "'fast'"]),
    "fallback": ("y ~ x", CLEAN, {"fallback": "kss"}, ["kss cannot be the fallback"]),
    "n_boot": ("y ~ x", CLEAN, {"n_boot": 0.5}, ["n_boot", "0.5"]),
    "rng": ("y ~ x", CLEAN, {"rng": "seed"}, ["rng"]),
    "dim": ("y ~ x", CLEAN, {"dim": "time"}, ["use by"]),
    "raise": (
        "y ~ x",
        CLEAN.assign(x=CLEAN["x"].where(CLEAN.index != 8)),
        {"missing": "raise"},
        ["x is missing in row 8"],
    ),
    "identifier": (
        "y ~ x + id",
        CLEAN.assign(id=[f"person {i}" for i in range(60)]),
        {},
        ["'id'", "60 levels in 60 rows"],
    ),
    "not a frame": ("y ~ x", {"y": [1]}, {}, ["not dict", "pd.DataFrame"]),
}


@pytest.mark.parametrize("case", ERRORS)
def test_an_error_names_the_cause(case):
    formula, frame, options, words = ERRORS[case]
    with pytest.raises(hadframe.HadframeError) as error:
        hadframe.ols(formula, frame, **options)
    for word in words:
        assert word in str(error.value)


def test_the_cures_that_the_errors_offer_work():
    assert len(hadframe.ols("y ~ C(day)", DATES).params) == 4
    assert len(hadframe.ols("y ~ C(x)", as_text("{:.0f}".format)).params) == 5
    days = hadframe.ols("y ~ I((day - pd.Timestamp('2020-01-01')).dt.days)", DATES).tidy()
    assert_same(
        days, hadframe.ols("y ~ k", CLEAN.assign(k=CLEAN.index % 4)).tidy(), ignore=["coefficient"]
    )


BIG = make_frame(100_000).assign(
    k=lambda d: d.index % 5000, j=lambda d: d.index % 4001, id=lambda d: "n" + d.index.astype(str)
)

LIMITS = {
    "design": ("y ~ x:C(k) + z:C(j) + w:C(k // 2)", {}, ["GiB", "set_options"]),
    "dense": ("y ~ x", {"solver": "dense"}, ["74.51 GiB", "solver='auto'"]),
    "crossed": ("y ~ C(k):C(j)", {}, ["C(k):C(j)"]),
    "absorbed": ("y ~ x | C(BIG.index % 20_000) + C(BIG.index % 10_001)", {}, ["10,001", "'hc1'"]),
    "spline": ("y ~ bs(x, df=10**9)", {}, ["columns"]),
    "length": ("y ~ x" + " " * 10**6, {}, ["characters"]),
    "nesting": ("y ~ " + "(" * 60 + "x" + ")" * 60, {}, ["nested"]),
    "terms": ("y ~ " + "*".join(f"I(x + {i})" for i in range(40)), {}, ["20,000"]),
    "power": ("y ~ (" + "+".join(f"I(x + {i})" for i in range(40)) + ")**40", {}, ["20,000"]),
    "identifier": ("y ~ x + id", {}, ["'id'", "identifier"]),
}


@pytest.mark.parametrize("case", LIMITS)
def test_a_limit_is_met_before_allocating(case):
    formula, options, words = LIMITS[case]

    def refused():
        with pytest.raises(hadframe.HadframeError) as error:
            hadframe.ols(formula, BIG, **options)
        for word in words:
            assert word in str(error.value)

    assert peak_bytes(refused) < 100 * 2**20


def test_the_memory_limit_can_be_moved():
    frame = make_panel([100] * 10)
    with hadframe.set_options(memory_limit=2**20), pytest.raises(hadframe.LimitError):
        frame.hadamard.ols("y ~ x", solver="dense")
    assert frame.hadamard.ols("y ~ x", solver="dense").check.nobs == 1000


CAPPED = """
import resource, numpy as np, pandas as pd, hadframe
frame = pd.DataFrame({"y": np.arange(1e5) % 7, "x": np.arange(1e5), "k": np.arange(100_000) % 5000})
frame.hadamard.ols("y ~ x")
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 450 * 2**20, used + 450 * 2**20))
for formula, solver in [("y ~ x", "dense"), ("y ~ C(k):C(k // 3)", "auto")]:
    try:
        frame.hadamard.ols(formula, solver=solver)
    except hadframe.LimitError:
        print("refused")
wide = pd.DataFrame(np.random.default_rng(0).normal(size=(8000, 600))).add_prefix("x")
try:
    wide.hadamard.ols("x0 ~ .", solver="dense")
except hadframe.LimitError as error:
    print("cap on this process" in str(error) and "refused")
print(len(wide.hadamard.ols("x0 ~ .").params))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory through Linux's interfaces")
def test_under_a_memory_cap_the_refusal_is_still_ours():
    result = subprocess.run(
        [sys.executable, "-c", CAPPED], capture_output=True, text=True, check=True
    )
    assert result.stdout.split() == ["refused"] * 3 + ["600"]


def test_hopeless_work_is_refused_before_the_design_is_factored(monkeypatch):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 500))).add_prefix("x")
    factor, calls = factoring.factor_design, []
    monkeypatch.setattr(
        factoring, "factor_design", lambda *a, **k: calls.append(1) or factor(*a, **k)
    )
    monkeypatch.setattr(limits, "MAX_WORK", 1e8)
    with hadframe.set_options(memory_limit=4e6):
        with pytest.raises(hadframe.LimitError, match="'hc3'"):
            frame.hadamard.ols("x0 ~ .")
        assert not calls
        assert frame.hadamard.ols("x0 ~ .", methods="hc3").bse.notna().all()
