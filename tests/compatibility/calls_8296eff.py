"""Calls on what release 8296eff added: clusters, time, crossed effects, means, stacks and polars.

It uses only what that release has, so that the release itself can answer it:

    git worktree add ../released 8296eff
    PYTHONPATH=../released:. python -P -m tests.compatibility.calls_8296eff
"""

import gzip
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import xarray as xr

import hadframe
import hadframe.polars

from .calls_e6575e7 import FACTS, answer, encode, frame, grid, interface, partitions

ANSWERS = Path(__file__).with_name("answers_8296eff.json.gz")
STORED = Path(__file__).with_name("stored_8296eff.nc")

ROWS = "hadamard-t hadamard-max hc1 hc2-bm hc3-t hc4 hc5 kss classical".split()
CLUSTERS = "hadamard-max hadamard-t hadamard cr0 cr1 cr2 cr3 cr2-bm cr3-t classical".split()
TWO_WAYS = ["cr1", "cr0", "cr1-one-way", "classical"]
SERIAL = ["ewc", "newey-west", "classical"]


def panel(n=120, gaps=False):
    """Return a frame in which each firm is seen in six years, and lies in one state."""
    data = frame(n, gaps)
    data["year"] = 2000 + data.groupby("firm").cumcount()
    data["state"] = data["firm"] // 2
    data["treated"] = (data["state"] < 3) * 1
    data["pair"] = (data["state"] < 2) * 1
    data["lone"] = (data["state"] < 1) * 1
    data["time"] = np.arange(n)
    data["shop"] = np.random.RandomState(0).permutation(np.arange(n) % (n // 40))
    return data


def wide_grid():
    """Return a grid with enough cells of their own gaps to be fitted in stacks."""
    data, rng = frame(36), np.random.RandomState(2)
    values = rng.normal(size=(36, 20)) + data["x"].to_numpy()[:, None]
    values[np.arange(20), np.arange(20)] = np.nan
    variables = {
        "y": (("time", "site"), values),
        "x": ("time", data["x"].to_numpy()),
        "g": ("time", data["g"].to_numpy(object)),
    }
    return xr.Dataset(variables, {"time": np.arange(36), "site": np.arange(20)})


def arrow():
    return pa.table({name: column.tolist() for name, column in panel().items()})


STATE = {"cluster": "state"}
FITS = {
    "rows": lambda: ("y ~ x * g + h", panel(), {}, ROWS),
    "rows, bracketed": lambda: ("y ~ x + g + skewed", panel(2400), {"weights": "w"}, ROWS),
    "crossed": lambda: ("y ~ x + g | firm + shop", panel(3000), {}, ROWS),
    "slopes after the bar": lambda: ("y ~ x + g | firm[year] + year", panel(240), {}, ROWS),
    "slopes by group": lambda: ("y ~ x + g + z * C(shop)", panel(3000), {}, ROWS),
    "stacks": lambda: ("y + y2 ~ x + g", panel(960), {"by": "shop", "weights": "w"}, ROWS),
    "stacks of a grid": lambda: ("y ~ x + g", wide_grid(), {"dim": "time"}, ROWS),
    "clusters": lambda: ("y ~ x + g + treated", panel(), STATE, CLUSTERS),
    "weighted clusters": lambda: (
        "y + y2 ~ x * g",
        panel(gaps=True),
        {**STATE, "weights": "w"},
        CLUSTERS,
    ),
    "two treated clusters": lambda: ("y ~ x + g + pair", panel(gaps=True), STATE, CLUSTERS),
    "one treated cluster": lambda: ("y ~ x + g + lone", panel(), STATE, CLUSTERS),
    "nested effects": lambda: ("y ~ x + g | firm + year", panel(), STATE, CLUSTERS),
    "crossing effects": lambda: ("y ~ x + g | firm + shop", panel(3000), STATE, CLUSTERS[4:8]),
    "bracketed clusters": lambda: ("y ~ x + g", panel(12600), {"cluster": "firm"}, CLUSTERS),
    "clusters by group": lambda: ("y ~ x + g", panel(), {**STATE, "by": "h"}, CLUSTERS),
    "clusters on dask": lambda: ("y ~ x + g", partitions(panel()), STATE, CLUSTERS),
    "two ways": lambda: ("y ~ x + g", panel(), {"cluster": ["state", "year"]}, TWO_WAYS),
    "series": lambda: ("y ~ x + g + time", panel(), {"serial": "time"}, SERIAL),
    "serial panel": lambda: ("y ~ x + g | h", panel(), {"serial": "firm", "lags": 2}, SERIAL),
    "serial grid": lambda: ("y ~ x + g", grid(), {"dim": "time", "serial": "time"}, SERIAL),
    "event study": lambda: (
        "y ~ x + g + i(year, treated, ref=2002) | firm + year",
        panel(),
        STATE,
        CLUSTERS,
    ),
    "lags": lambda: ("y ~ x + g + lag(z, 1, by=firm, time=year)", panel(), STATE, CLUSTERS),
    "polars": lambda: ("y ~ x + g | firm", pl.from_arrow(arrow()), STATE, CLUSTERS),
    "lazy polars": lambda: ("y ~ x + g", pl.from_arrow(arrow()).lazy(), {"by": "h"}, ROWS),
    "arrow": lambda: ("y ~ x + g", arrow(), {"weights": "w"}, ROWS),
}

NEW = panel()[:4]
BOOTSTRAPS = ["wild-bootstrap", "pairs-bootstrap"]
MEMBERS = {
    "tidy": lambda fit, _: fit.tidy(),
    "tidy of all": lambda fit, methods: fit.tidy(methods, alpha=0.2, adjust="bh"),
    "bootstraps": lambda fit, _: fit.tidy(BOOTSTRAPS),
    "pickled": lambda fit, methods: pickle.loads(pickle.dumps(fit)).tidy(methods[-2:]),
    "to_xarray": lambda fit, _: fit.to_xarray(),
    "glance": lambda fit, _: fit.glance(),
    "augment": lambda fit, _: in_pandas(fit.augment()),
    "vcov": lambda fit, methods: [fit.vcov(one).iloc[:, :6] for one in methods[:5]],
    "contrast": lambda fit, methods: fit.contrast(["2 * x = 1", "exp(x) = 1"], methods),
    "means": lambda fit, _: fit.means("g"),
    "observed means": lambda fit, _: fit.means("g", weights="observed", at={"x": [0, 1]}),
    "effects of a factor": lambda fit, _: fit.effects("g"),
    "effects of a number": lambda fit, _: fit.effects("x", within="g"),
    "pairwise": lambda fit, _: fit.pairwise("g", adjust="tukey"),
    "wald": lambda fit, methods: fit.wald(["x = 1", "g[T.b] = 1"], methods),
    "anova": lambda fit, _: fit.anova(),
    "anova of type 3": lambda fit, methods: fit.anova(methods[-2:], type=3),
    "predict": lambda fit, _: fit.predict(NEW),
    "bias": lambda fit, _: fit.bias(),
    "bias at known noise": lambda fit, _: fit.bias(2.0, correlation=0.3),
    "simulate": lambda fit, _: fit.simulate(1.0, n_sim=5, rng=3),
    "series": lambda fit, _: [fit.nobs, fit.df_resid, fit.rsquared, fit.rsquared_adj, fit.bse],
    "check": lambda fit, _: [getattr(fit.check, name) for name in FACTS[:-2]],
    "clusters": lambda fit, _: fit.check.clusters,
}


def in_pandas(table):
    if isinstance(table, pl.DataFrame):
        return pd.DataFrame(table.to_dict(as_series=False))
    return table.to_pandas() if isinstance(table, pa.Table) else table


def of_fit(name):
    formula, data, options, methods = FITS[name]()
    fit = hadframe.ols(formula, data, n_boot=20, rng=1, **options)
    return {member: answer(call, fit, methods) for member, call in MEMBERS.items()}


def to_store():
    fit = hadframe.ols("y + y2 ~ x + g + lone", panel(gaps=True), by="h", weights="w", **STATE)
    return fit.to_xarray(adjust="holm")


CASES = {
    **{name: lambda name=name: of_fit(name) for name in FITS},
    "the polars namespace": lambda: encode(pl.from_arrow(arrow()).hadamard.ols("y ~ x").tidy()),
    "interface": interface,
}


def run(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hadframe.HadframeWarning)
        return CASES[case]()


if __name__ == "__main__":
    text = json.dumps({case: run(case) for case in CASES}, separators=(",", ":"))
    ANSWERS.write_bytes(gzip.compress(text.encode(), mtime=0))
    to_store().to_netcdf(STORED, engine="scipy")
