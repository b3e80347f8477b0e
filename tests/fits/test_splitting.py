"""Each fit of ``split`` is the fit of its outcome and group alone."""

import pickle

import dask.dataframe as dd
import maketables
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import hadframe
from tests.members import answers_of

pytestmark = pytest.mark.filterwarnings("ignore::hadframe.InferenceWarning")


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(120, 4)), columns=["x", "z", "y", "net pay"])
    frame.loc[:3, "y"] = np.nan
    return frame.assign(
        g=np.resize(list("abc"), 120),
        site=np.resize(["north", "south"], 120),
        firm=np.arange(120) // 6,
        d=2 * frame["z"] + rng.normal(size=120),
    ).set_axis(np.arange(120)[::-1] * 2)


def assert_same_members(split, alone):
    ours, theirs = dict(answers_of(split)), dict(answers_of(alone))
    assert ours.keys() == theirs.keys()
    for name in ours.keys() - {"plot", "latex_labels"}:
        if isinstance(ours[name], pd.DataFrame | pd.Series):
            tables = pd.DataFrame(ours[name]), pd.DataFrame(theirs[name])
            pd.testing.assert_frame_equal(*tables, rtol=1e-12, atol=1e-14, obj=name)
        elif isinstance(ours[name], xr.Dataset):
            xr.testing.assert_allclose(ours[name], theirs[name], rtol=1e-12, atol=1e-14)
        elif isinstance(ours[name], pl.DataFrame):
            assert ours[name].equals(theirs[name]), name
        else:
            assert repr(ours[name]) == repr(theirs[name]), name


@pytest.mark.parametrize("options", [{}, {"cluster": "firm"}, {"methods": "wild-bootstrap"}])
@pytest.mark.parametrize(
    ("function", "right"), [(hadframe.ols, "x + g"), (hadframe.iv, "x + [d ~ z]")]
)
def test_every_member_is_that_of_the_fit_alone(frame, function, right, options):
    if function is hadframe.iv and "methods" in options:
        options = {"methods": "hc1"}
    options = {**options, "rng": 0}
    fits = function(f"~ {right}", frame, outcomes=["y", "net pay"], by="site", **options).split()
    assert len(fits) == 4
    north, south = (rows for _, rows in frame.groupby("site"))
    assert_same_members(fits[0], function(f"y ~ {right}", north, **options))
    assert_same_members(fits[3], function(f"`net pay` ~ {right}", south, **options))


def test_polars(frame):
    data = pl.from_pandas(frame)
    _, south = hadframe.ols("y ~ x + g", data, by="site").split()
    assert_same_members(south, hadframe.ols("y ~ x + g", data.filter(site="south")))


def test_dask(frame):
    data = dd.from_pandas(frame, 2)
    first, second = hadframe.ols("y + I(z * 2) ~ x", data).split()
    pd.testing.assert_frame_equal(first.tidy(), hadframe.ols("y ~ x", data).tidy())
    assert repr(second) == repr(hadframe.ols("I(z * 2) ~ x", data))


def test_values_from_outside_the_frame_are_those_of_the_fit(frame):
    outside, weights = frame["z"].to_numpy().copy(), np.linspace(1, 2, 120)
    fit = hadframe.ols("y ~ outside", frame, weights=weights, by="site")
    outside[:] = weights[:] = 1.0
    _, south = pickle.loads(pickle.dumps(fit)).split()
    np.testing.assert_allclose(south.bse, fit.bse["south"])


def test_groups_that_were_fitted_in_batches(frame):
    fit = hadframe.ols("z ~ x", frame, by="firm", methods="hc1")
    np.testing.assert_allclose(pd.concat([one.bse for one in fit.split()]), fit.bse)


def test_a_group_with_no_fit_is_left_out_and_named(frame):
    frame.iloc[-1, frame.columns.get_loc("site")] = "east"
    fit = hadframe.ols("y ~ x", frame, by="site")
    with pytest.warns(hadframe.InferenceWarning, match=r"leaves out 1 of 3 groups \(site = 'east'"):
        assert [one.nobs for one in fit.split()] == [58, 57]


def test_a_table_has_a_labelled_column_for_each(frame):
    frame.attrs["variable_labels"] = {"y": "Wage"}
    fit = hadframe.ols("y + z ~ x", frame, by="site")
    heads = maketables.ETable(fit.split()).df.columns.get_level_values(0)
    assert list(heads) == [
        "Wage (site=north)",
        "z (site=north)",
        "Wage (site=south)",
        "z (site=south)",
    ]


def test_a_single_fit_is_its_own_part(frame):
    fit = hadframe.ols("y ~ x", frame)
    assert fit.split() == [fit]


def test_what_cannot_be_fitted_again_is_refused(frame):
    stage = hadframe.iv("y ~ x + [d ~ z]", frame, by="site").first_stage()
    with pytest.raises(hadframe.UnsupportedError, match="Split that fit first"):
        stage.split()
    grid = hadframe.ols("y + z ~ x", xr.Dataset.from_dataframe(frame))
    with pytest.raises(hadframe.UnsupportedError, match="to_dataframe"):
        grid.split()
