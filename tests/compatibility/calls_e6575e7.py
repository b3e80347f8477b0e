"""A broad set of calls on the released interface: every member, method and kind of data.

It uses only what release e6575e7 has, so that the release itself can answer it:

    git worktree add ../released e6575e7
    PYTHONPATH=../released python tests/compatibility/calls_e6575e7.py
"""

import gzip
import inspect
import json
import pickle
import warnings
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

import hadframe
import hadframe.dask

ANSWERS = Path(__file__).with_name("answers_e6575e7.json.gz")
ANALYTIC = ["hadamard-t", "hadamard", "hc0", "hc1", "hc2", "hc3", "hc2-bm", "kss", "classical"]
BOOTSTRAPS = ["pairs-bootstrap", "residual-bootstrap", "wild-bootstrap"]
FACTS = """nobs rank min_nobs max_leverage gershgorin_lower gershgorin_upper eigenvalue_lower
condition_bound certified invertible nullity rows levels""".split()


def frame(n=72, gaps=False):
    rng = np.random.RandomState(n)  # this generator's stream is frozen across NumPy's versions
    data = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "z": rng.uniform(1, 5, n),
            "age": rng.randint(18, 70, n),
            "g": rng.permutation(np.resize(["a", "b", "c"], n)),
            "h": rng.permutation(np.resize(["u", "v"], n)),
            "firm": rng.permutation(np.arange(n) // 6),
            "w": rng.uniform(0.5, 2, n),
            "rare": np.append([1, 2, 2], np.resize([0, 3], n - 3)),
            "skewed": np.append([30.0, 9.0], rng.normal(size=n - 2)),
            "day": pd.date_range("2020", periods=n, freq="7D"),
        },
        index=pd.Index(100 + 2 * np.arange(n), name="id"),
    )
    data["y"] = 1 + data["x"] + (data["g"] == "b") + data["z"] * rng.normal(size=n) / 2
    data["y2"] = data["z"] + rng.normal(size=n)
    if gaps:
        data.loc[[104, 130], "x"] = data.loc[[112], "h"] = data.loc[[120], "y2"] = np.nan
        data.loc[140, "w"] = 0.0
    return data


def grid():
    data, rng = frame(36), np.random.RandomState(1)
    values = rng.normal(size=(36, 2, 2)) + data["x"].to_numpy()[:, None, None]
    values[:, 0, 0] = values[3:6, 1, 1] = np.nan
    along = {
        name: ("time", data[name].to_numpy(object if name == "g" else float)) for name in "xgw"
    }
    return xr.Dataset(
        {"y": (("time", "lat", "lon"), values), **along},
        {"time": np.arange(36), "lat": [10.0, 20.0], "lon": [1, 2]},
    )


def partitions(data):
    return dd.from_pandas(data, npartitions=3)


def hinge(values):
    return np.maximum(values - 0.5, 0)


FITS = {
    "plain": lambda: ("y ~ x + C(g)", frame(), {}),
    "dense": lambda: ("y ~ x + g * h", frame(), {"solver": "dense", "alpha": 0.1}),
    "iterative": lambda: ("y ~ x + g + skewed", frame(), {"solver": "iterative"}),
    "weights and gaps": lambda: ("y ~ x + g + h", frame(gaps=True), {"weights": "w"}),
    "no intercept": lambda: ("y ~ 0 + x + g", frame(), {"methods": ["hc3", "mw"]}),
    "tiny levels": lambda: ("y ~ x + g + C(rare)", frame(), {}),
    "no fallback": lambda: ("y ~ x + g + C(rare) + skewed", frame(), {"fallback": None}),
    "another fallback": lambda: ("y ~ x + g + C(rare)", frame(), {"fallback": "hc3"}),
    "aliased": lambda: ("y ~ x + g + I(2 * x)", frame(), {}),
    "perfect": lambda: ("I(3 * x) ~ x + g", frame(), {}),
    "absorbed": lambda: ("y ~ x + g | firm + h", frame(gaps=True), {"weights": "w"}),
    "many dummies": lambda: ("y ~ x + g + C(firm)", frame(204), {}),
    "bracketed": lambda: ("y ~ x + g + skewed", frame(2400), {}),
    "bracketed and absorbed": lambda: ("y ~ x + g | firm", frame(2400), {}),
    "outcomes": lambda: ("y + y2 ~ x + g", frame(gaps=True), {}),
    "by": lambda: ("y + log(z) ~ x + g", frame(gaps=True), {"by": "h"}),
    "by with a tiny group": lambda: ("y ~ x + g", frame(), {"by": "rare"}),
    "grid": lambda: ("y ~ x + g", grid(), {"dim": "time", "weights": "w"}),
    "lazy grid": lambda: ("y ~ x + g", grid().chunk(lat=1), {"dim": "time"}),
    "dask": lambda: ("y ~ x + g + scale(z)", partitions(frame(gaps=True)), {"weights": "w"}),
    "dask with tiny levels": lambda: ("y + y2 ~ x + g | rare", partitions(frame()), {}),
}

NEW = frame()[:4].assign(g=["a", "b", "c", "unseen"])
MEMBERS = {
    "tidy": lambda fit: fit.tidy(),
    "tidy of all": lambda fit: fit.tidy(ANALYTIC, alpha=0.2, adjust="bh"),
    "bootstraps": lambda fit: fit.tidy(BOOTSTRAPS, adjust="bonferroni"),
    "pickled": lambda fit: pickle.loads(pickle.dumps(fit)).tidy(["white", "jackknife"]),
    "to_xarray": lambda fit: fit.to_xarray(),
    "glance": lambda fit: fit.glance(),
    "augment": lambda fit: fit.augment(),
    **{f"vcov {m}": lambda fit, m=m: fit.vcov(m) for m in [None, *ANALYTIC[3:], *BOOTSTRAPS]},
    "contrast": lambda fit: fit.contrast(["2 * x = 1", {"x": -1}], ANALYTIC, adjust="holm"),
    "pairwise": lambda fit: fit.pairwise("g"),
    "wald": lambda fit: fit.wald(np.eye(fit.to_xarray().sizes["coefficient"])[1:3], ANALYTIC),
    "anova": lambda fit: fit.anova(ANALYTIC),
    "anova of bootstraps": lambda fit: fit.anova(BOOTSTRAPS),
    "predict": lambda fit: fit.predict(),
    "predict new rows": lambda fit: fit.predict(NEW, "hc2-bm", alpha=0.1),
    "bias": lambda fit: fit.bias(methods=ANALYTIC),
    "bias at known noise": lambda fit: fit.bias(2.0),
    "diagnose": lambda fit: fit.diagnose(),
    "simulate": lambda fit: fit.simulate(1.0, n_sim=20, rng=3),
    "series": lambda fit: [fit.params, fit.bse, fit.tvalues, fit.pvalues, fit.conf_int(0.1)],
    "attributes": lambda fit: [fit.formula, fit.methods, fit.alpha],
    "check": lambda fit: [fit.check.tidy(), *(getattr(fit.check, name) for name in FACTS)],
    "maketables": lambda fit: [
        fit.__maketables_depvar__,
        fit.__maketables_coef_table__,
        fit.__maketables_fixef_string__,
        fit.__maketables_vcov_info__,
        [fit.__maketables_stat__(key) for key in ("N", "r2", "adj_r2", "se_type")],
    ],
}

TERMS = """
.
I(x**2) + log(z) + np.tanh(x) + sqrt(z) + exp10(x / 9) + log(z, 3):h
center(x) * scale(z) + standardize(age)
poly(x, 2) + bs(z, df=4) + cr(age, df=3)
C(g, contr.sum) * x
C(g, contr.treatment(base='b')) + C(h, levels=['v', 'u'])
C(age // 20) + I(x > 0) + I((x > 0) + (z > 2))
I(x - x.mean())
I(z / z.max()) + I(z.rank())
I(z.groupby(g).transform('mean'))
lag(x) + I(z.diff())
center(x.shift(1))
I(x.fillna(0)) + I(x.isna())
I(x.fillna(x.mean()))
I(z.cumsum())
np.where(x > 0, z, 0)
hinge(x)
log(x)
pd.cut(z, [0, 2, 3, 6]) + h
pd.qcut(z, 3)
C(g.str.upper()) + I(h == 'u')
I(g.map({'a': 1, 'b': 5, 'c': 2})) + I(age.isin([20, 30, 40, 41, 42, 43]))
C(day.dt.quarter) + I((day - pd.Timestamp('2000-01-01')).dt.days)
id + x
2:x + z
g / x
(x + z + h)**2
outside + x
I(x * factor)
""".strip().splitlines()


def encode(value):
    """Reduce any answer to lists, dicts, text and numbers."""
    if isinstance(value, dd.DataFrame):
        value = value.compute()
    if isinstance(value, pd.Series):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        rows = value[:: 1 + len(value) // 60]
        columns = {str(name): encode(column.tolist()) for name, column in rows.items()}
        return {"length": len(value), "index": encode(rows.index.tolist()), "columns": columns}
    if isinstance(value, xr.Dataset):
        variables = {
            str(name): [one.dims, one.to_numpy().ravel()[:: 1 + one.size // 60].tolist()]
            for name, one in value.variables.items()
        }
        return {"variables": encode(variables), "attrs": encode(value.attrs)}
    if isinstance(value, dict):
        return {str(key): encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return float(f"{value:.11g}")
    if value is pd.NA:
        return float("nan")
    return value if isinstance(value, str | int | None) else str(value)


def answer(call, *arguments):
    """Return a call's encoded result, or None if it is refused: a later release may accept it."""
    try:
        return encode(call(*arguments))
    except hadframe.HadframeError:
        return None


def of_fit(name):
    formula, data, options = FITS[name]()
    fit = hadframe.ols(formula, data, n_boot=40, rng=1, **options)
    answers = {member: answer(call, fit) for member, call in MEMBERS.items()}
    own = {key: options[key] for key in options.keys() & {"weights", "by", "dim", "solver"}}
    return answers | {"accessor": encode(data.hadamard.check(formula, **own).tidy())}


def of_terms(terms):
    data = frame(gaps=True).drop(columns=["day", "rare"] if terms == "." else [])
    context = {"hinge": hinge, "outside": data["z"][::-1] ** 2, "factor": 3}
    fit = hadframe.ols(f"y ~ {terms}", data, context=context)
    return {"tidy": encode(fit.tidy("hadamard-t")), "predict": answer(fit.predict, data[:9])}


def interface():
    plots = type(hadframe.ols("y ~ x", frame()).plot)
    functions = {"ols": hadframe.ols, "check": hadframe.check, "set_options": hadframe.set_options}
    for owner in (hadframe.Fit, hadframe.DesignCheck, plots):
        members = inspect.getmembers(owner, inspect.isfunction)
        functions |= {f"{owner.__name__}.{n}": f for n, f in members if not n.startswith("_")}
    answers = {
        name: {
            one.name: place if one.kind is one.POSITIONAL_OR_KEYWORD else "keyword"
            for place, one in enumerate(inspect.signature(function).parameters.values())
        }
        for name, function in functions.items()
    }
    for name in hadframe.__all__:
        bases = getattr(getattr(hadframe, name), "__mro__", ())
        answers[f"bases of {name}"] = {
            base.__name__: True for base in bases if issubclass(base, BaseException)
        }
    return answers


CASES = {
    **{name: lambda name=name: of_fit(name) for name in FITS},
    **{terms: lambda terms=terms: of_terms(terms) for terms in TERMS},
    "interface": interface,
}


def run(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hadframe.HadframeWarning)
        return CASES[case]()


if __name__ == "__main__":
    text = json.dumps({case: run(case) for case in CASES}, separators=(",", ":"))
    ANSWERS.write_bytes(gzip.compress(text.encode(), mtime=0))
