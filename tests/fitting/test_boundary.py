"""Every member declares what it needs, so a sparse design answers as a built one does."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from hadframe.design import layout
from tests.support import assert_same, fit_quietly, make_frame, quiet

NOISES = {
    "rows": ({"methods": "hc1"}, ["hadamard-max", "hc2-bm", "pairs-bootstrap"]),
    "clusters": ({"methods": "cr1", "cluster": "state"}, ["hadamard-t", "cr3", "wild-bootstrap"]),
    "serial": ({"methods": "newey-west", "serial": "state"}, ["ewc"]),
}
MEMBERS = {
    "tidy": lambda fit, method: fit.tidy(method),
    "vcov": lambda fit, method: fit.vcov(method),
    "contrast": lambda fit, method: fit.contrast(["z = 1", "exp(z)"], method),
    "anova": lambda fit, method: fit.anova(method, type=3),
    "means": lambda fit, method: fit.means("g", method, at={"x": 0}),
    "effects": lambda fit, method: fit.effects("g", method),
    "predict": lambda fit, method: fit.predict(method=method),
    "simulate": lambda fit, method: fit.simulate(1.0, methods=method, n_sim=2, rng=0),
}
DIAGNOSTICS = {
    "augment": lambda fit: fit.augment(),
    "bias": lambda fit: fit.bias(),
    "check": lambda fit: fit.check.tidy(),
    "summary of the check": lambda fit: pd.DataFrame({"text": [repr(fit.check)]}),
}


def crossed(n, workers, firms, outlier):
    frame = make_frame(n)
    rng = np.random.default_rng(1)
    frame.loc[0, "x"] = outlier
    return frame.assign(
        worker=np.arange(n) % workers, firm=rng.integers(0, firms, n), state=rng.integers(0, 30, n)
    )


@cache
def sparse_and_built(noise):
    options, _ = NOISES[noise]
    frame = crossed(240, 20, 6, outlier=2000.0)
    fits = []
    for fewest in ((1, 0), (10**9, 0)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(layout, "_FEWEST_SPARSE", fewest)
            formula = "y ~ x + z + g | worker + firm"
            fits.append(fit_quietly(formula, frame, n_boot=20, rng=0, **options))
    assert [bool(fit._analysis.layouts[0].sparse_terms) for fit in fits] == [True, False]
    return fits


@pytest.mark.parametrize("member", MEMBERS)
@pytest.mark.parametrize("noise", NOISES)
def test_a_method_that_the_fit_was_not_prepared_for(noise, member):
    for method in NOISES[noise][1]:
        with quiet():
            assert_same(*(MEMBERS[member](fit, method) for fit in sparse_and_built(noise)), 1e-5)


@pytest.mark.parametrize("member", DIAGNOSTICS)
@pytest.mark.parametrize("noise", ["rows", "clusters"])
def test_a_diagnostic_that_the_fit_was_not_prepared_for(noise, member):
    assert_same(*(DIAGNOSTICS[member](fit) for fit in sparse_and_built(noise)), 1e-5)


def test_an_outlier_among_many_crossed_levels():
    fit = fit_quietly("y ~ x | worker + firm", crossed(6000, 1500, 200, 99999.0), methods="hc1")
    assert fit.augment()["leverage"].sum() == pytest.approx(1700)
    assert "Not certified" in repr(fit.check)
