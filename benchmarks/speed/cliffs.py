"""Time fits with factors, crossing effects and all pairs, and plain fits, beside the peers.

python -m benchmarks.speed.cliffs [case ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd
import pyfixest as pf
import statsmodels.formula.api as smf
from diff_diff.linalg import LinearRegression

import hadframe
from benchmarks.common.timing import normal_frame, peak_bytes, seconds, show, times, versions

METHODS = {"default": None, "`hadamard-welch`": "hadamard-welch"}


def drawn(nobs, **levels):
    """Return normal x and y, and columns whose levels are drawn at random."""
    rng = np.random.default_rng(0)
    columns = {name: rng.integers(0, count, nobs) for name, count in levels.items()}
    return pd.DataFrame({"x": rng.normal(size=nobs), "y": rng.normal(size=nobs), **columns})


def statsmodels(formula, frame):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": frame["g"]}}
    return lambda _: smf.ols(formula, frame).fit(**options).conf_int()


def pyfixest(formula, frame, vcov):
    return lambda _: pf.feols(formula, frame, vcov=vcov).tidy()


def compare(case, ours, against, theirs, least=3, sets=METHODS):
    """Print a row for each set of methods. Both calls take that set."""
    for name, methods in sets.items():
        calls = [lambda call=call, methods=methods: call(methods) for call in (ours, theirs)]
        mine, other = seconds(*calls, budget=2, least=least)
        memory = show(peak_bytes(calls[0]), "B")
        cells = [case, name, show(mine), against, show(other), times(mine / other), memory]
        print(f"| {' | '.join(cells)} |", flush=True)
        case = "the same"


def fitted(formula, frame, **options):
    return lambda methods: hadframe.ols(formula, frame, methods=methods, progress=False, **options)


def tidy(formula, frame, **options):
    return lambda methods: fitted(formula, frame, **options)(methods).tidy()


def slopes():
    frame = drawn(20_000, f=45, g=200)
    case = "`y ~ x * C(f)`, 45 levels, 20,000 rows, 200 clusters"
    ours = tidy("y ~ x * C(f)", frame, cluster="g")
    compare(case, ours, "statsmodels, clustered", statsmodels("y ~ x * C(f)", frame))


def levels():
    frame = drawn(20_000, f=200, g=500)
    case = "`y ~ x + C(f)`, 200 levels, 20,000 rows, 500 clusters"
    ours = tidy("y ~ x + C(f)", frame, cluster="g")
    compare(case, ours, "statsmodels, clustered", statsmodels("y ~ x + C(f)", frame))


def crossing():
    frame = drawn(200_000, a=1000, b=20, g=500)
    formula = "y ~ x | a + b"
    theirs = pyfixest(formula, frame, {"CRV1": "g"})
    case = r"`y ~ x \| a + b`, 1,000 and 20 levels that cross 500 clusters, 200,000 rows"
    sets = {"default": None, "`hadamard-wilson`": "hadamard-wilson"}
    compare(case, tidy(formula, frame, cluster="g"), "pyfixest CRV1", theirs, sets=sets)


def rare_level():
    """A level of two rows has λ = ½, so the Hadamard methods decompose all the clusters."""
    frame = drawn(50_000, a=500, g=300)
    frame.loc[:1, "a"] = 500
    theirs = pyfixest("y ~ x | a", frame, {"CRV1": "g"})
    case = "500 levels that cross 300 clusters, and one level of two rows, 50,000 rows"
    sets = {"default": None, "`cr2-bm`": "cr2-bm"}
    compare(case, tidy("y ~ x | a", frame, cluster="g"), "pyfixest CRV1", theirs, 1, sets)


def pairs():
    frame = drawn(20_000, f=100, g=200)
    fit = fitted("y ~ x + C(f)", frame, cluster="g")
    case = "`pairwise` of 100 levels, 20,000 rows, 200 clusters"
    theirs = statsmodels("y ~ x + C(f)", frame)
    compare(case, lambda methods: fit(methods).pairwise("f"), "statsmodels' fit", theirs, least=2)


def tukey():
    fit = fitted("y ~ x + C(f)", drawn(20_000, f=200))

    def adjusted(how):
        return lambda methods: fit(methods).pairwise("f", adjust=how)

    case = "Tukey's `pairwise` of 200 levels, 20,000 rows, no clusters"
    compare(case, adjusted("tukey"), "ours with Holm", adjusted("holm"))


def groups():
    frame = drawn(45_000).assign(k=np.arange(45_000) // 30)
    fit = fitted("y ~ x", frame, by="k")
    case = "`contrast` after `by=`, 1,500 groups of 30"
    theirs = tidy("y ~ x", frame, by="k")
    compare(case, lambda methods: fit(methods).contrast("Intercept + x"), "our `tidy()`", theirs)
    others = {
        "`wald` of two constraints": lambda methods: fit(methods).wald("Intercept = x = 0"),
        "`predict` of all 45,000 rows": lambda methods: fit(methods).predict(),
        "`predict` of a new row in each": lambda methods: fit(methods).predict(frame.iloc[::30]),
        "`vcov`": lambda methods: fit(methods).vcov(),
    }
    for member, ours in others.items():
        compare(f"{member}, the same groups", ours, "our `tidy()`", theirs)


def cr2(nobs=20_000):
    formula, frame = normal_frame(nobs, 10)
    predictors = frame.drop(columns="y").to_numpy()
    frame["g"] = np.random.default_rng(1).integers(0, 50, nobs)

    def diff_diff(_):
        model = LinearRegression(vcov_type="hc2_bm", cluster_ids=frame["g"].to_numpy())
        return model.fit(predictors, frame["y"].to_numpy()).get_all_inference()

    ours = tidy(formula, frame, cluster="g")
    errors_and_df = [(one.se, one.df) for one in diff_diff(None)]
    np.testing.assert_allclose(ours("cr2-bm")[["std_error", "df"]], errors_and_df, rtol=1e-6)
    sets = {**METHODS, "`cr2-bm`": "cr2-bm"}
    compare(f"{nobs:,} × 10, 50 clusters", ours, "diff-diff CR2", diff_diff, least=1, sets=sets)


def plain(shapes=((500, 5), (100_000, 100), (1_000_000, 20))):
    for nobs, width in shapes:
        formula, frame = normal_frame(nobs, width)
        ours = tidy(formula, frame)
        theirs = pyfixest(formula, frame, "HC3")
        compare(
            f"{nobs:,} × {width}", ours, "pyfixest HC3", theirs, least=7, sets={"default": None}
        )


CASES = [slopes, levels, crossing, rare_level, pairs, tukey, groups, cr2, plain]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(versions("statsmodels", "pyfixest", "diff-diff"))
    print("| case | methods | hadframe | against | | ratio | peak memory |\n" + "| --- " * 7 + "|")
    for case in CASES:
        if case.__name__ in sys.argv[1:] or not sys.argv[1:]:
            case()
