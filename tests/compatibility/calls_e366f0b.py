"""Calls on what release e366f0b added: Welch's df, instruments, subgroups, max-t and influence.

It uses only what that release has, so that the release itself can answer it:

    git worktree add ../released e366f0b
    PYTHONPATH=../released:. python -P -m tests.compatibility.calls_e366f0b
"""

import gzip
import inspect
import json
import pickle
import warnings
from pathlib import Path

import numpy as np

import hadframe

from .calls_8296eff import STATE, panel, wide_grid
from .calls_e6575e7 import answer, encode, partitions

ANSWERS = Path(__file__).with_name("answers_e366f0b.json.gz")
STORED = Path(__file__).with_name("stored_e366f0b.nc")

WELCH = {"methods": ["hadamard-welch", "hadamard-t", "classical"]}
SAMPLING = {"weights": "w", "weights_type": "sampling"}
NEW = panel()[:4]


def trial(strength=1.0):
    """Return the panel, with a d that z, z2 and the firm move, and that shares the noise of y."""
    data = panel()
    rng = np.random.RandomState(5)
    unseen = rng.normal(size=len(data))
    data["z2"] = rng.normal(size=len(data))
    data["d"] = strength * (data["z"] + data["z2"] + data["firm"] % 3) + unseen
    data["d2"] = data["z2"] - data["z"] + rng.normal(size=len(data))
    data["y"] += data["d"] / 2 + unseen
    return data


def published(column):
    """Return what maketables reads from a fit, or from ``as_model``."""
    keys = column.__maketables_default_stat_keys__
    return {
        "numbers": column.__maketables_coef_table__.reset_index(drop=True),
        "statistics": {key: column.__maketables_stat__(key) for key in keys},
        "outcome": column.__maketables_depvar__,
    }


FITS = {
    "rows": lambda: ("y ~ x * g + treated", panel(gaps=True), WELCH),
    "many rows": lambda: ("y ~ x + g + treated", panel(2400), {**WELCH, "weights": "w"}),
    "sampling": lambda: ("y ~ x * g + treated", panel(), {**WELCH, **SAMPLING}),
    "clusters": lambda: ("y ~ x * g + treated", panel(), {**WELCH, **STATE}),
    "effects": lambda: ("y ~ x * g | firm + year", panel(), {**WELCH, **STATE}),
    "crossed": lambda: ("y ~ x + g | firm + shop", panel(3000), WELCH),
    "groups": lambda: ("y + y2 ~ x + g", panel(960), {**WELCH, "by": "shop"}),
    "grid": lambda: ("y ~ x + g", wide_grid(), {**WELCH, "dim": "time"}),
    "dask": lambda: ("y ~ x + g", partitions(panel()), {**WELCH, **STATE}),
    "window": lambda: (
        "y ~ x + g + i(year, treated, ref=2002, window=(2001, 2004)) | firm + year",
        panel(),
        {**WELCH, **STATE},
    ),
}
SHARED = {
    "tidy": lambda fit: fit.tidy(),
    "max-t": lambda fit: fit.tidy(adjust="max-t", alpha=0.1),
    "cells": lambda fit: fit.tidy(adjust="bh", family="cells"),
    "pickled": lambda fit: pickle.loads(pickle.dumps(fit)).tidy(alpha=0.2),
    "to_xarray": lambda fit: fit.to_xarray(),
    "glance": lambda fit: fit.glance(),
    "augment": lambda fit: fit.augment(),
    "vcov": lambda fit: [fit.vcov(), fit.cov_params()],
    "contrast": lambda fit: fit.contrast(["2 * x = 1", "exp(x) = 1"]),
    "wald": lambda fit: fit.wald(["x = 1", "g[T.b] = 1"]),
    "fixed_effects": lambda fit: fit.fixed_effects(),
    "series": lambda fit: [fit.params, fit.bse, fit.pvalues, fit.conf_int(0.1), fit.methods],
    "published": published,
}
MEMBERS = SHARED | {
    "predict": lambda fit: fit.predict(NEW),
    "anova": lambda fit: fit.anova(),
    "means": lambda fit: fit.means("g", where="x > 0 and h in ['u', 'v']", adjust="max-t"),
    "effects": lambda fit: fit.effects("g", within="h", where="not z < 2"),
    "pairwise": lambda fit: fit.pairwise("g", adjust="tukey"),
    "as_model": lambda fit: published(hadframe.as_model(fit.pairwise("g"))),
    "influence": lambda fit: fit.influence("x"),
    "influence on an effect": lambda fit: fit.influence(effect="g"),
    "heteroskedasticity": lambda fit: fit.heteroskedasticity(),
    "simulate": lambda fit: fit.simulate(1.0, n_sim=5, rng=3),
}

ONE = "y ~ x + g + [d ~ z]"
IV_FITS = {
    "one instrument": lambda: (ONE, trial(), {}),
    "a weak instrument": lambda: (ONE, trial(0.01), {}),
    "two instruments": lambda: ("y + y2 ~ x + g | year | d ~ z + z2", trial(), {"weights": "w"}),
    "clustered instruments": lambda: ("y ~ x + g + [d ~ z + z2]", trial(), {"cluster": "firm"}),
    "two instrumented": lambda: ("y ~ x + g + [d + d2 ~ z + z2 + age]", trial(), {}),
    "instruments by group": lambda: (ONE, trial(), {"by": "h"}),
    "instruments in two ways": lambda: (ONE, trial(), {"cluster": ["state", "year"]}),
    "instruments in time": lambda: (ONE, trial(), {"serial": "time"}),
    "Wald first": lambda: (ONE, trial(), {"methods": ["hc1", "hadamard-score"]}),
}
IV_MEMBERS = SHARED | {
    "predict": lambda fit: fit.predict(trial()[:4]),
    "confidence_set": lambda fit: fit.confidence_set(alpha=0.1),
    "tests": lambda fit: fit.tests(),
    "first_stage": lambda fit: fit.first_stage().tidy(),
    "reduced_form": lambda fit: fit.reduced_form().tidy(),
}


def answers(function, arguments, members):
    formula, data, options = arguments()
    fit = function(formula, data, rng=1, **options)
    return {member: answer(call, fit) for member, call in members.items()}


def signature(member):
    """Give each argument's place and default. A property has none."""
    if not callable(member):
        return {}
    return {
        one.name: {
            "place": place if one.kind is one.POSITIONAL_OR_KEYWORD else "keyword",
            "default": None if one.default is one.empty else repr(one.default),
        }
        for place, one in enumerate(inspect.signature(member).parameters.values())
    }


def interface():
    fit = hadframe.ols("y ~ x", panel())
    iv_fit = hadframe.iv(ONE, trial())
    held = {
        "Fit": fit,
        "IVFit": iv_fit,
        "DesignCheck": fit.check,
        "plot": fit.plot,
        "plot with instruments": iv_fit.plot,
        "summary": fit.summary(),
        "accessor": panel().hadamard,
    }
    functions = ["ols", "iv", "check", "as_model", "set_options"]
    found = {name: signature(getattr(hadframe, name)) for name in functions}
    for name, one in held.items():
        members = inspect.getmembers(type(one))
        found[name] = {key: signature(member) for key, member in members if key[0] != "_"}
    return found | {"__all__": dict.fromkeys(hadframe.__all__, True)}


def to_store():
    fit = hadframe.iv("y + y2 ~ x + g + [d ~ z]", trial(0.1), by="h", **SAMPLING, **STATE)
    return fit.to_xarray(adjust="holm")


CASES = {
    **{name: lambda one=one: answers(hadframe.ols, one, MEMBERS) for name, one in FITS.items()},
    **{
        name: lambda one=one: answers(hadframe.iv, one, IV_MEMBERS) for name, one in IV_FITS.items()
    },
    "interface": lambda: encode(interface()),
}


def run(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hadframe.HadframeWarning)
        return CASES[case]()


if __name__ == "__main__":
    text = json.dumps({case: run(case) for case in CASES}, separators=(",", ":"))
    ANSWERS.write_bytes(gzip.compress(text.encode(), mtime=0))
    to_store().to_netcdf(STORED, engine="scipy")
