"""Measure the clustered methods on real designs, under six patterns of noise.

python benchmarks/coverage_on_clustered_designs.py [number of designs]
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from coverage_on_real_designs import report
from real_data import data_sets

import hadframe

METHODS = ["hadamard-max", "hadamard-t", "cr3-t", "cr2-bm", "cr3", "cr1"]
REPETITIONS = 2000


def design(frame, kind, rng):
    """Cluster by a column of 8 to 60 values, and take up to five numbers as covariates."""
    frame = frame.dropna()
    keys = [name for name in frame if 8 <= frame[name].nunique() <= min(60, len(frame) / 3)]
    keys = [name for name in keys if frame[name].dtype.kind != "f"]
    numbers = [name for name in frame.select_dtypes("number") if name not in keys[:1]][:5]
    if not keys or not numbers:
        return None
    cluster = pd.factorize(frame[keys[0]])[0]
    made = pd.DataFrame(frame[numbers].to_numpy(float)).add_prefix("x").assign(cluster=cluster)
    terms = " + ".join(made.columns[:-1])
    treated = rng.permutation(cluster.max() + 1)[cluster] < max(2, (cluster.max() + 1) // 4)
    late = made.groupby("cluster").cumcount() >= made.groupby("cluster")["x0"].transform("size") / 2
    made = made.assign(treated=1.0 * treated, late=1.0 * late)
    extra = ("", " + treated", " + late + treated:late | cluster")[kind]
    return f"y ~ {terms}{extra}", made


def noise_roots(made):
    """Yield each pattern's name, and a matrix whose product with normal draws is such noise."""
    cluster, nobs = made["cluster"].to_numpy(), len(made)
    members, own = np.eye(cluster.max() + 1)[cluster], np.eye(nobs)
    slope = ((made["x0"] - made["x0"].mean()) / (made["x0"].std() or 1)).to_numpy()[:, None]
    place = made.groupby("cluster").cumcount().to_numpy()
    scale = np.random.default_rng(0).lognormal(0, 0.7, members.shape[1])[cluster, None]
    yield "independent", own
    yield "shared", np.hstack([own, members])
    yield "AR(1)", np.linalg.cholesky(0.8 ** np.abs(place[:, None] - place) * (members @ members.T))
    yield "uneven clusters", scale * np.hstack([own, members])
    yield "louder if treated", (1 + made[["treated"]].to_numpy()) * np.hstack([own, members])
    yield "slopes vary", np.hstack([own, slope * members])


def measure(formula, made, rng):
    for pattern, root in noise_roots(made):
        outcomes = rng.standard_normal((REPETITIONS, root.shape[1])) @ root.T
        data = made.rename_axis("row").to_xarray().assign(y=xr.Variable(("draw", "row"), outcomes))
        fit = data.hadamard.ols(formula, dim="row", cluster="cluster", methods=METHODS)
        found = fit.to_xarray()
        found = found.isel(coefficient=(found["status"] < 4).all(["draw", "method"]).to_numpy())
        ideal = 2 * 1.959964 * found["estimate"].std("draw")
        columns = {
            "rejection_rate": (found["p_value"] < 0.05).mean("draw"),
            "length": (found["conf_high"] - found["conf_low"]).mean("draw") / ideal,
            "fallback_rate": found["fallback"].mean("draw"),
        }
        yield xr.Dataset(columns).to_dataframe().reset_index().assign(pattern=pattern)


def main(count):
    warnings.simplefilter("ignore")
    rng, tables, kinds = np.random.default_rng(0), [], itertools.cycle(range(3))
    for name, frame in data_sets(1000):
        if (found := design(frame, next(kinds), rng)) is None:
            continue
        try:
            check = hadframe.check(found[0][1:], found[1], cluster="cluster")
        except hadframe.HadframeError:
            continue
        table = pd.concat(measure(*found, rng)).assign(design=name, certified=check.certified)
        tables += [table] if len(table) else []
        if len(tables) == count:
            break
    report(pd.concat(tables))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 180)
