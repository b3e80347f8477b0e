"""Measure every analytic method on real designs, under five patterns of noise.

python benchmarks/coverage_on_real_designs.py [number of designs]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from real_data import data_sets

import hadframe

METHODS = "hadamard-t hadamard-max hadamard hc3-t hc2-bm hc3 hc2 hc1 hc0 kss classical".split()
REPETITIONS = 2000


def design(frame):
    """Fit the last real-valued column on up to 20 other numbers and small factors."""
    real = list(frame.select_dtypes("float"))
    numeric = frame.select_dtypes(["number", "bool"])
    usable = [name for name in frame if name in numeric or frame[name].nunique() <= 20]
    terms = [f"`{name}`" for name in usable if name not in real[-1:]][:20]
    try:
        return (
            hadframe.ols(f"`{real[-1]}` ~ {' + '.join(terms)}", frame) if real and terms else None
        )
    except hadframe.HadframeError:
        return None


def noise_patterns(fit, rng):
    fitted, _, leverage, _ = fit.augment().iloc[:, -4:].to_numpy().T
    return {
        "constant": 1.0,
        "rises with leverage": leverage,
        "falls with leverage": 1 / leverage,
        "rises with the mean": np.exp(3 * pd.Series(fitted).rank(pct=True).to_numpy()),
        "lognormal": rng.lognormal(size=len(leverage)),
    }


def measure(fit, rng):
    for pattern, noise in noise_patterns(fit, rng).items():
        table = fit.simulate(noise, methods=METHODS, n_sim=REPETITIONS, rng=rng)
        ideal = 2 * 1.959964 * np.sqrt(fit.bias(noise, METHODS)["true_variance"])
        table = table.assign(pattern=pattern, length=table["mean_length"] / ideal)
        # Compare like with like: leave out a coefficient that some method cannot serve at all.
        yield table[
            table.groupby("coefficient")["rejection_rate"].transform("count") == len(METHODS)
        ]


def markdown(table):
    rows = [[table.index.name, *table.columns], ["---"] * (table.shape[1] + 1)]
    rows += [[f"`{name}`", *row] for name, *row in table.itertuples()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def report(results):
    for certified, rows in sorted(results.groupby("certified"), key=lambda pair: not pair[0]):
        count = len(rows[["design", "coefficient"]].drop_duplicates())
        print(
            f"\ncertified={certified}: {rows['design'].nunique()} designs, {count} coefficients\n"
        )
        by = rows.groupby("method", sort=False)
        table = {
            "mean coverage": (1 - by["rejection_rate"].mean()).map("{:.1%}".format),
            "under 92.5%": by["rejection_rate"].agg(lambda rate: f"{(rate > 0.075).mean():.1%}"),
            "median length": by["length"].quantile(0.5, "higher").map("{:.3g}".format),
            "90th percentile": by["length"].quantile(0.9, "higher").map("{:.3g}".format),
            "99th": by["length"].quantile(0.99, "higher").map("{:.3g}".format),
            "fell back": by["fallback_rate"].mean().map("{:.1%}".format),
        }
        print(markdown(pd.DataFrame(table)))
    failing = results.assign(low=results["rejection_rate"] > 0.075)
    by_pattern = failing.pivot_table("low", "method", "pattern", sort=False)
    print(f"\nShare under 92.5%, by pattern\n\n{markdown(by_pattern.map('{:.1%}'.format))}")


def main(count):
    warnings.simplefilter("ignore", hadframe.HadframeWarning)
    rng, tables = np.random.default_rng(0), []
    for name, frame in data_sets(700):
        fit = design(frame)
        if fit is not None and fit.check.nobs >= 10 and 1 < fit.check.rank <= 60:
            table = pd.concat(measure(fit, rng)).assign(design=name, certified=fit.check.certified)
            tables += [table] if len(table) else []
        if len(tables) == count:
            break
    report(pd.concat(tables))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300)
