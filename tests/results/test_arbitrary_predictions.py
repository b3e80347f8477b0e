"""A prediction gets a warning exactly where another reference level would change it."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import hadframe
from hadframe.results import predict
from tests.core.noise.clusters.test_at_scale import recorded
from tests.support import fit_quietly

NEW = pd.DataFrame({"id": [0, 0, 1, 1], "t": 2006, "tr": [0, 1, 0, 1], "x": 0.5})
AS_FITTED = NEW.iloc[[0, 3]]
WARNING = r"predictions in rows 1, 2 would change with another reference level"


@pytest.fixture
def d():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"id": np.repeat(range(12), 8), "t": np.tile(range(2001, 2009), 12)})
    d["tr"] = d.id % 2
    d["x"] = rng.normal(size=96)
    d["w"] = rng.uniform(1, 2, 96)
    d["y"] = 2 * d.tr * (d.t > 2004) + rng.normal(size=96)
    return d


@pytest.mark.parametrize(
    ("formula", "choices"),
    [
        ("y ~ i(t, tr, ref={}) | id + t", (2001, 2006)),
        ("y ~ i(t, tr, ref={}) + C(id) + C(t)", (2001, 2006)),
        ("y ~ tr:I(t - {}) | id + t", (2001, 2004)),
    ],
)
@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"cluster": "t"}])
def test_the_rows_that_move_are_named(d, formula, choices, options):
    estimates = []
    for choice in choices:
        fit = fit_quietly(formula.format(choice), d, **options)
        with pytest.warns(hadframe.InferenceWarning, match=WARNING):
            estimates.append(fit.predict(NEW)["estimate"])
        assert_allclose(fit.predict(AS_FITTED)["estimate"], fit.fittedvalues[[5, 13]])
    assert np.isclose(*estimates).tolist() == [True, False, False, True]


@pytest.mark.parametrize("formula", ["y ~ tr * C(t)", "y ~ x + x:tr", "y ~ tr:x | t"])
def test_no_warning_where_the_fit_has_not_absorbed_the_variable(d, formula):
    assert (hadframe.ols(formula, d).predict(NEW)["status"] == "ok").all()


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda d: dd.from_pandas(d, npartitions=3)])
def test_other_frames(d, convert):
    fit = hadframe.ols("y ~ tr:x + C(id)", convert(d), methods="hc1")
    with pytest.warns(hadframe.InferenceWarning, match=WARNING):
        fit.predict(NEW)


def test_many_small_groups_and_a_pickled_fit(d):
    groups = pd.concat([d.assign(k=k, x=d.x + k) for k in range(30)], ignore_index=True)
    fit = hadframe.ols("y ~ tr:x + C(id)", groups, by="k")
    for one in (fit, pickle.loads(pickle.dumps(fit))):
        with pytest.warns(hadframe.InferenceWarning, match=WARNING):
            one.predict(NEW.assign(k=7))


@pytest.mark.parametrize("weights", [None, "w"])
def test_only_the_groups_that_absorb_the_variable_leave_their_stack(d, weights, monkeypatch):
    switching = [d.assign(k=k, tr=np.roll(d.tr, 1 + k % 7)) for k in range(1, 30)]
    groups = pd.concat([d.assign(k=0), *switching], ignore_index=True)
    fit = hadframe.ols("y ~ tr:x + C(id)", groups, by="k", weights=weights)
    checked = recorded(monkeypatch, predict, "arbitrary_predictions")
    with pytest.warns(hadframe.InferenceWarning, match=WARNING):
        fit.predict(pd.concat([NEW.assign(k=k) for k in range(30)], ignore_index=True))
    assert len(checked) == 1


def test_instruments_and_grids(d):
    fit = hadframe.iv("y ~ [tr:x ~ tr:z] | id", d.assign(z=d.x + d.w), methods="hc1")
    with pytest.warns(hadframe.InferenceWarning, match=WARNING):
        fit.predict(NEW)
    grid = d.rename_axis("row").to_xarray()
    grid["y"] = grid.y * pd.Series([1.0, 2.0]).rename_axis("cell").to_xarray()
    with pytest.warns(hadframe.InferenceWarning, match=WARNING):
        hadframe.ols("y ~ tr:x + C(id)", grid, dim="row").predict(NEW)


@pytest.mark.parametrize(
    "term", ["lag(x, by=id, time=t):w", "x.shift(1):w", "twice(x):w", "bs(x, df=4):w", "C(t):w"]
)
@pytest.mark.parametrize("absorbed", ["", " | id", " | id + t"])
def test_any_interaction_predicts_its_own_rows(d, term, absorbed):
    context = {"twice": lambda x: 2 * x}
    fit = fit_quietly(f"y ~ {term}{absorbed}", d, context=context)
    fitted = fit.fittedvalues.dropna()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hadframe.InputWarning)  # the first rows have no lag
        assert_allclose(fit.predict(d)["estimate"][fitted.index], fitted)
