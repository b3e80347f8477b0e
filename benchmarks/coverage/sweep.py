"""Fit generated formulas to public data sets, just as they are read.

Each must give a fit or a HadframeError, with no other exception and no warning but hadframe's.
Wherever the design has full rank, the coefficients must agree with statsmodels.

    python -m benchmarks.coverage.sweep [number of data sets]
"""

import itertools
import sys
import traceback
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import statsmodels.api as sm
from formulaic import model_matrix

import hadframe
from benchmarks.common.real_data import data_sets


def formulas(frame, rng):
    """Yield templates, with the columns that fill them."""
    numeric = list(frame.select_dtypes("number"))
    if not numeric:
        return
    outcome = numeric[-1]
    others = [name for name in frame if name != outcome]
    some = rng.permutation(others)[:6].tolist()
    yield "{0} ~ " + " + ".join(f"{{{n + 1}}}" for n in range(len(some))), [outcome, *some]
    factors = [name for name in others if 1 < frame[name].nunique() <= 60]
    if len(numeric) > 1:
        slope = str(rng.choice(numeric[:-1]))
        transform = rng.choice(
            ["log({1})", "center({1}) + I({1}**2)", "poly({1}, 2)", "bs({1}, df=4)"]
        )
        yield f"{{0}} ~ {transform}", [outcome, slope]
        if factors := [name for name in factors if name != slope]:
            shape = rng.choice(["{1} + C({2})", "{1} * C({2})", "{1} | {2}"])
            yield f"{{0}} ~ {shape}", [outcome, slope, str(rng.choice(factors))]


def peer(template, frame, columns):
    """Fit with statsmodels, on columns that are cleaned and renamed for formulaic."""
    names = [f"v{number}" for number in range(len(columns))]
    clean = frame[columns].set_axis(names, axis=1).replace(r"^\s*$", np.nan, regex=True).dropna()
    clean = clean.infer_objects()
    clean = clean.astype(dict.fromkeys(clean.select_dtypes("number"), float))
    outcome, design = model_matrix(template.replace("| {2}", "+ C({2})").format(*names), clean)
    design = design.to_numpy(float)
    scale = np.linalg.norm(design, axis=0)
    least = np.linalg.svd(design / scale, compute_uv=False)[-1] if scale.all() else 0.0
    if least < 1e-9 or len(design) < len(scale):
        return None
    result = sm.OLS(outcome.to_numpy(float)[:, 0], design / scale).fit()
    reported = slice(1, 2) if "|" in template else slice(None)
    floor = 1e-6 * result.bse + 1e-10 * np.linalg.norm(outcome)
    return (result.params / scale)[reported], (floor / scale)[reported], least


def attempt(template, frame, columns):
    """Return what became of one formula."""
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", hadframe.HadframeWarning)
        try:
            fit = hadframe.ols(
                template.format(*(f"`{name}`" for name in columns)), frame, progress=False
            )
        except hadframe.HadframeError as error:
            return f"refused: {type(error).__name__}"
        used = frame[fit.augment().iloc[:, -4].notna()]
        fit.glance(), fit.to_xarray(), fit.predict(used[:20]), repr(fit), repr(fit.check)
    with warnings.catch_warnings(action="ignore"):
        expected = peer(template, frame, columns)
    if expected is None:
        assert fit.params.isna().any() or "|" in template
        return "fitted: not of full rank"
    if fit.params.isna().any() and expected[2] < 1e-7:
        return "fitted: a column aliased at the cut of R's lm"
    np.testing.assert_array_less(
        np.abs(fit.params.to_numpy() - expected[0]),
        1e-7 * np.abs(expected[0]) + expected[1] + 1e-300,
    )
    return "fitted: agrees with statsmodels"


def main(count):
    outcomes, rng, tried = Counter(), np.random.default_rng(0), set()
    for name, frame in itertools.islice(data_sets(20_000), count):
        for template, columns in formulas(frame, rng):
            tried.add(name)
            try:
                outcomes[attempt(template, frame, columns)] += 1
            except Exception:
                outcomes["FAILED"] += 1
                print(name, template, columns, traceback.format_exc(limit=-2), flush=True)
    print(f"{len(tried)} data sets, {outcomes.total()} formulas")
    print(pd.Series(outcomes).sort_index().to_string())
    return bool(outcomes["FAILED"])


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 900))
