"""Small designs fitted as a stack give what each gives alone, statuses and warnings included."""

import pickle
import warnings

import numpy as np
import pytest
import xarray as xr

import hadframe
from hadframe.core.inference.methods import ROWS
from hadframe.fitting import stacks
from tests.support import assert_same, make_panel, quiet

ANALYTIC = [name for name, method in ROWS.methods.items() if not method.resamples]
FORMULAS = [
    "y ~ x + z",
    "y ~ 0 + x",
    "y ~ x * h",
    "y + v ~ log(z) + g",
    "y ~ heavy + big",
    "y ~ 0 + h + rare",
    "y ~ 1",
]


def both_ways(monkeypatch, formula, data, **options):
    """Return the stacked fit and the other, each with its warnings."""
    found = []
    for fewest in (2, 10**9):
        monkeypatch.setattr(stacks, "FEWEST", fewest)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found += [hadframe.ols(formula, data, **options), [str(one.message) for one in caught]]
    return found


def assert_alike(stacked, alone):
    assert stacked._analysis.stacks
    with quiet():
        assert_same(stacked.tidy(ANALYTIC), alone.tidy(ANALYTIC), 1e-6)
        mine, theirs = stacked.glance(), alone.glance()
        shares = [name for name in mine if name.startswith("r_squared")]  # zero under y ~ 1
        assert_same(mine, theirs, 1e-6, ignore=shares)
        np.testing.assert_allclose(mine[shares], theirs[shares], 1e-6, 1e-12)
        assert "designs" not in vars(stacked._analysis)
        assert_same(pickle.loads(pickle.dumps(stacked)).anova("hc2"), alone.anova("hc2"))


@pytest.mark.parametrize("seed", range(21))
def test_groups(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    frame = make_panel(rng.choice([1, 3, 5, 7, 9, 14, 30, 60], 30), seed)
    frame["heavy"], frame["big"] = rng.standard_cauchy(len(frame)), 1e6 + frame["age"]
    frame["rare"], frame["v"] = rng.random(len(frame)) < 0.2, frame["x"].where(frame["w"] > 0.6)
    frame.loc[frame["firm"] == 3, "y"] = 2.0
    frame.loc[rng.choice(len(frame), 9), ["z", "firm"][seed % 2]] = np.nan
    options = {"by": "firm", "weights": "w" if seed % 2 else None}
    stacked, said, alone, expected = both_ways(monkeypatch, FORMULAS[seed % 7], frame, **options)
    assert said == expected
    assert_alike(stacked, alone)


@pytest.mark.parametrize("terms", ["elapsed(time, 'years')", "rain + C(time.month)"])
@pytest.mark.parametrize("chunked", [False, True])
def test_grids_with_scattered_gaps(terms, chunked, monkeypatch):
    rng = np.random.default_rng(0)
    temp, rain = np.where(rng.random((2, 40, 4, 6)) < 0.06, np.nan, rng.normal(size=(2, 40, 4, 6)))
    temp[:, 0, 0] = temp[3:, 1, 1] = np.nan
    dims, time = ("time", "lat", "lon"), xr.date_range("2000", periods=40, freq="QS")
    data = xr.Dataset({"temp": (dims, temp), "rain": (dims, rain)}, {"time": time})
    stacked, said, alone, expected = both_ways(monkeypatch, f"temp ~ {terms}", data, dim="time")
    assert said == expected
    if chunked:
        monkeypatch.setattr(stacks, "FEWEST", 2)
        with quiet():
            lazy = data.chunk(lat=2).hadamard.ols(f"temp ~ {terms}", dim="time")
            xr.testing.assert_allclose(lazy.to_xarray(), alone.to_xarray())
            assert_same(lazy.tidy(), alone.tidy())
    else:
        assert repr(stacked) == repr(alone)
        assert_alike(stacked, alone)


def test_the_summary_of_stacked_groups(monkeypatch):
    stacked, _, alone, _ = both_ways(monkeypatch, "y ~ x + z", make_panel([9] * 40), by="firm")
    assert sorted(repr(stacked).splitlines()) == sorted(repr(alone).splitlines())
    assert "designs" not in vars(stacked._analysis)
