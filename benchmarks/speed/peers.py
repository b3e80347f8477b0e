"""Time the whole call, from frame to tidy table with the default methods, beside the peers.

python -m benchmarks.speed.peers [case ...]
"""

import compileall
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pyfixest as pf
import statsmodels.api as sm
import statsmodels.formula.api as smf
import xarray as xr

import hadframe
from benchmarks.common.timing import normal_frame, peak_bytes, print_header, print_row, seconds


def ours(formula, frame, **options):
    return lambda: hadframe.ols(formula, frame, **options).tidy()


def statsmodels(formula, frame):
    return lambda: smf.ols(formula, frame).fit(cov_type="HC3").conf_int()


def pyfixest(formula, frame, vcov):
    return lambda: pf.feols(formula, frame, vcov=vcov).tidy()


def compare(case, call, against, peer):
    mine, theirs = seconds(call, peer)
    print_row(case, mine, against, theirs)


def million():
    formula, frame = normal_frame(1_000_000, 20)
    call = ours(formula, frame)
    assert call().equals(ours(formula, frame, solver="iterative")())
    compare("1,000,000 × 20 (iterative path)", call, "statsmodels HC3", statsmodels(formula, frame))
    print_row("the same, peak extra memory", peak_bytes(call), "the design matrix", 21 * 8e6, "B")


def literal():
    formula, frame = normal_frame(5000, 20)

    def dense():
        design, y = sm.add_constant(frame.drop(columns="y").to_numpy()), frame["y"].to_numpy()
        influence = np.linalg.solve(design.T @ design, design.T)
        residual_maker = np.eye(len(y)) - design @ influence
        solved = np.linalg.solve(residual_maker**2, (influence**2).T)
        inverse_df = (influence.T**2 * solved).sum(axis=0)
        return (residual_maker @ y) ** 2 @ solved, (influence**2).sum(axis=1) ** 2 / inverse_df

    compare("5,000 × 20", ours(formula, frame), "the literal dense formula", dense)


def wide():
    formula, frame = normal_frame(1000, 750)

    # The formula interface of statsmodels overflows the stack at this many terms.
    def arrays():
        design = sm.add_constant(frame.drop(columns="y"))
        return sm.OLS(frame["y"], design).fit(cov_type="HC3").conf_int()

    compare("1,000 × 750", ours(formula, frame), "statsmodels HC3, with no formula", arrays)


def panel(sizes):
    formula, frame = normal_frame(int(np.sum(sizes)), 5)
    return formula, frame.assign(
        firm=np.random.default_rng(1).permutation(np.arange(len(sizes)).repeat(sizes))
    )


def absorbed():
    formula, frame = panel([10] * 100_000)
    formula += " | firm"
    balanced = ours(formula, frame)
    case = "1,000,000 rows, 5 slopes, 100,000 absorbed groups"
    compare(case, balanced, "pyfixest HC1", pyfixest(formula, frame, "HC1"))
    print_row("the same, peak extra memory", peak_bytes(balanced), "the design matrix", 40e6, "B")
    _, ragged = panel([1, 2] * 16_667 + [14] * 49_991 + [15] * 16_675)
    compare(
        "the same, a third of the groups of one or two rows",
        ours(formula, ragged),
        "the balanced case",
        balanced,
    )


def dummies():
    formula, frame = panel([100] * 2000)
    call = ours(f"{formula} + C(firm)", frame)
    compare(
        "200,000 rows, `C(group)` of 2,000 levels",
        call,
        "our absorbed fit",
        ours(f"{formula} | firm", frame),
    )
    print_row("the same, peak extra memory", peak_bytes(call), "its dummy matrix", 3.2e9, "B")


def rare():
    formula, frame = normal_frame(100_000, 10)
    rng = np.random.default_rng(1)
    for name, count in (("a", 7), ("b", 7), ("c", 6)):
        small = np.arange(30 - count, 30).repeat(1 + np.arange(count) % 3)
        frame[name] = rng.permutation(
            np.append(rng.integers(0, 30 - count, len(frame) - len(small)), small)
        )
    formula += " + C(a) + C(b) + C(c)"
    case = "100,000 rows, 10 slopes, 3 factors of 30 levels, 20 of them tiny"
    compare(case, ours(formula, frame), "statsmodels HC3", statsmodels(formula, frame))


def outcomes():
    formula, frame = normal_frame(500, 5)
    many = pd.DataFrame(np.random.default_rng(1).standard_normal((500, 1000))).add_prefix("y")
    frame, terms = frame.join(many), formula[1:]

    def loop():
        return [statsmodels(name + terms, frame)() for name in many]

    compare(
        "1,000 outcomes, 500 × 5", ours(" + ".join(many) + terms, frame), "a statsmodels loop", loop
    )


def scaling():
    small, large = (ours(*normal_frame(nobs, 10)) for nobs in (1_000_000, 10_000_000))
    compare("10,000,000 × 10", large, "1,000,000 × 10", small)
    print_row(
        "the same, peak extra memory", peak_bytes(large), "1,000,000 × 10", peak_bytes(small), "B"
    )


def importing():
    compileall.compile_dir(hadframe.__path__[0], quiet=1)  # as pip does on installing

    def run(names):
        return lambda: subprocess.run([sys.executable, "-c", f"import {names}"], check=True)

    compare(
        "`import hadframe`",
        run("hadframe"),
        "pandas, xarray and formulaic",
        run("pandas, xarray, formulaic"),
    )


def simulate():
    formula, frame = normal_frame(1000, 500)

    def repeated():
        return hadframe.ols(formula, frame).simulate(frame["x0"].abs(), rng=0)

    compare(
        "a fit and `simulate()`, 1,000 repetitions, 1,000 × 500",
        repeated,
        "one fit",
        ours(formula, frame),
    )


def grid():
    values = np.random.default_rng(0).standard_normal((480, 180, 360))
    data = xr.Dataset({"temp": (("time", "lat", "lon"), values)}, {"time": np.linspace(-1, 1, 480)})
    formula = "temp ~ time + I(time**2) + I(time**3)"

    def call():
        return data.hadamard.ols(formula, dim="time").to_xarray()

    design = np.vander(data["time"], 4)

    def one_latitude():
        return [sm.OLS(cell, design).fit(cov_type="HC3").conf_int() for cell in values[:, 0].T]

    mine, polyfit, loop = seconds(call, lambda: data.polyfit("time", deg=3, cov=True), one_latitude)
    print_row("180 × 360 grid, 480 times, 4 coefficients", mine, "`xarray.polyfit`", polyfit)
    frames = [data.isel(lat=0, lon=lon).to_dataframe().reset_index() for lon in range(360)]
    (formulas,) = seconds(lambda: [statsmodels(formula, frame)() for frame in frames])
    print_row("the same", mine, "a statsmodels formula loop (one latitude × 180)", 180 * formulas)
    print_row("the same", mine, "a statsmodels loop on arrays (one latitude × 180)", 180 * loop)


def clusters():
    formula, frame = normal_frame(1_000_000, 10)
    for count in (50, 10_000, 250_000):
        frame["firm"] = np.random.default_rng(1).integers(0, count, len(frame))
        call, peer = (
            ours(formula, frame, cluster="firm"),
            pyfixest(formula, frame, {"CRV1": "firm"}),
        )
        compare(f"1,000,000 × 10, {count:,} clusters", call, "pyfixest CRV1", peer)
        print_row("the same, peak extra memory", peak_bytes(call), "the design matrix", 88e6, "B")


def serial():
    values = np.random.default_rng(0).standard_normal((480, 180, 360))
    data = xr.Dataset({"temp": (("time", "lat", "lon"), values)}, {"time": np.linspace(-1, 1, 480)})
    trend = "temp ~ time + I(time**2) + I(time**3)"
    compare(
        "180 × 360 grid, 480 times, with `serial`",
        lambda: data.hadamard.ols(trend, dim="time", serial="time").to_xarray(),
        "`xarray.polyfit`",
        lambda: data.polyfit("time", deg=3, cov=True),
    )
    formula, frame = normal_frame(1_000_000, 10)
    frame["time"] = np.arange(len(frame))
    long, short = (ours(formula, one, serial="time") for one in (frame, frame[:100_000]))

    def peer():
        return smf.ols(formula, frame).fit(cov_type="HAC", cov_kwds={"maxlags": 30}).conf_int()

    compare("one series of 1,000,000 × 10", long, "statsmodels HAC", peer)
    compare("the same", long, "a tenth of it", short)
    print_row(
        "the same, peak extra memory", peak_bytes(long), "a tenth of it", peak_bytes(short), "B"
    )


CASES = [
    million,
    literal,
    wide,
    absorbed,
    dummies,
    rare,
    outcomes,
    scaling,
    importing,
    simulate,
    grid,
    clusters,
    serial,
]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_header("statsmodels", "pyfixest", "xarray")
    for case in CASES:
        if case.__name__ in sys.argv[1:] or not sys.argv[1:]:
            case()
