"""Small designs fitted as a batch give what each gives alone, statuses and warnings included."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hadframe
from hadframe.core.methods import ROWS
from hadframe.fitting import batched, driver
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
    """Return the batched fit and the other, each with its warnings."""
    found = []
    for fewest in (2, 10**9):
        monkeypatch.setattr(batched, "FEWEST", fewest)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found += [hadframe.ols(formula, data, **options), [str(one.message) for one in caught]]
    return found


def assert_alike(if_batched, alone):
    assert if_batched._analysis.batched_designs
    with quiet():
        assert_same(if_batched.tidy(ANALYTIC), alone.tidy(ANALYTIC), 1e-6)
        mine, theirs = if_batched.glance(), alone.glance()
        shares = [name for name in mine if name.startswith("r_squared")]  # zero under y ~ 1
        assert_same(mine, theirs, 1e-6, ignore=shares)
        np.testing.assert_allclose(mine[shares], theirs[shares], 1e-6, 1e-12)
        assert "designs" not in vars(if_batched._analysis)
        assert_same(pickle.loads(pickle.dumps(if_batched)).anova("hc2"), alone.anova("hc2"))


def awkward_groups(seed):
    """Return groups of many sizes, with gaps and high leverages, and the options to fit them."""
    rng = np.random.default_rng(seed)
    frame = make_panel(rng.choice([1, 3, 5, 7, 9, 14, 30, 60], 30), seed)
    frame["heavy"], frame["big"] = rng.standard_cauchy(len(frame)), 1e6 + frame["age"]
    frame["rare"], frame["v"] = rng.random(len(frame)) < 0.2, frame["x"].where(frame["w"] > 0.6)
    frame.loc[frame["firm"] == 3, "y"] = 2.0
    frame.loc[rng.choice(len(frame), 9), ["z", "firm"][seed % 2]] = np.nan
    return frame, {"by": "firm", "weights": "w" if seed % 2 else None}


@pytest.mark.parametrize("seed", range(21))
def test_groups(seed, monkeypatch):
    frame, options = awkward_groups(seed)
    if_batched, said, alone, expected = both_ways(monkeypatch, FORMULAS[seed % 7], frame, **options)
    assert said == expected
    assert_alike(if_batched, alone)


@pytest.mark.parametrize("terms", ["elapsed(time, 'years')", "rain + C(time.month)"])
@pytest.mark.parametrize("chunked", [False, True])
def test_grids_with_scattered_gaps(terms, chunked, monkeypatch):
    rng = np.random.default_rng(0)
    temp, rain = np.where(rng.random((2, 40, 4, 6)) < 0.06, np.nan, rng.normal(size=(2, 40, 4, 6)))
    temp[:, 0, 0] = temp[3:, 1, 1] = np.nan
    dims, time = ("time", "lat", "lon"), xr.date_range("2000", periods=40, freq="QS")
    data = xr.Dataset({"temp": (dims, temp), "rain": (dims, rain)}, {"time": time})
    if_batched, said, alone, expected = both_ways(monkeypatch, f"temp ~ {terms}", data, dim="time")
    assert said == expected
    if chunked:
        monkeypatch.setattr(batched, "FEWEST", 2)
        with quiet():
            lazy = data.chunk(lat=2).hadamard.ols(f"temp ~ {terms}", dim="time")
            xr.testing.assert_allclose(lazy.to_xarray(), alone.to_xarray())
            assert_same(lazy.tidy(), alone.tidy())
    else:
        assert repr(if_batched) == repr(alone)
        assert_alike(if_batched, alone)


def test_the_summary_of_stacked_groups(monkeypatch):
    if_batched, _, alone, _ = both_ways(monkeypatch, "y ~ x + z", make_panel([9] * 40), by="firm")
    assert sorted(repr(if_batched).splitlines()) == sorted(repr(alone).splitlines())
    assert "designs" not in vars(if_batched._analysis)


@pytest.fixture
def fitted_alone(monkeypatch):
    """Collect the cells of each design that is fitted alone."""
    cells = []
    fit_one = driver.fit_design

    def recording(design, request):
        cells.extend(design.cells.tolist())
        return fit_one(design, request)

    monkeypatch.setattr(driver, "fit_design", recording)
    return cells


def assert_answer_alike(if_batched, alone, member, *arguments, **options):
    """Ask two fits the same question, and compare their answers and warnings."""
    answers, said = [], []
    for fit in (if_batched, alone):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            answers.append(getattr(fit, member)(*arguments, **options))
        said.append([str(one.message) for one in caught])
    assert said[0] == said[1]
    pd.testing.assert_index_equal(answers[0].index, answers[1].index)
    assert_same(*answers, 1e-6)
    assert "designs" not in vars(if_batched._analysis)


@pytest.mark.parametrize("seed", range(7))
def test_questions_of_awkward_groups(seed, monkeypatch):
    frame, options = awkward_groups(seed)
    if_batched, _, alone, _ = both_ways(monkeypatch, FORMULAS[seed], frame, **options)
    assert if_batched._analysis.batched_designs
    width = len(if_batched._analysis.coefficients)
    weights = np.random.default_rng(seed).normal(size=(min(width, 2), width))
    assert_answer_alike(if_batched, alone, "contrast", weights, ANALYTIC, adjust="holm", alpha=0.1)
    assert_answer_alike(if_batched, alone, "wald", weights, ANALYTIC)
    assert_answer_alike(if_batched, alone, "wald", np.eye(width), ANALYTIC)
    for method in ("hadamard-t", "hadamard-welch"):
        assert_answer_alike(if_batched, alone, "vcov", method)
        assert_answer_alike(if_batched, alone, "predict", None, method)
        assert_answer_alike(if_batched, alone, "predict", frame.iloc[::-7], method)


def test_plain_groups_are_never_fitted_alone(monkeypatch, fitted_alone):
    frame = make_panel([20, 25, 30] * 3)
    if_batched, _, alone, _ = both_ways(monkeypatch, "y ~ x + z", frame, by="firm", weights="w")
    fitted_alone.clear()
    assert_answer_alike(if_batched, alone, "contrast", ["Intercept + x = 2", "x - z"], ANALYTIC)
    assert_answer_alike(if_batched, alone, "wald", "x = 1, x + z = -2", ANALYTIC)
    assert_answer_alike(if_batched, alone, "wald", "x = 1", ANALYTIC)
    assert_answer_alike(if_batched, alone, "contrast", ["z / x = 1", "x", "exp(z) + x"], ANALYTIC)
    for method in ANALYTIC:
        assert_answer_alike(if_batched, alone, "vcov", method)
        assert_answer_alike(if_batched, alone, "predict", None, method)
        assert_answer_alike(if_batched, alone, "predict", frame.iloc[:100:3], method)
    assert not fitted_alone


def test_only_the_cells_that_need_care_go_alone(monkeypatch, fitted_alone):
    frame = make_panel([20] * 6).assign(v=lambda rows: rows["z"], odd=np.arange(120) % 2)
    frame["firm"] = np.arange(6).repeat(20)
    frame.loc[(frame["firm"] == 2) & (frame["odd"] == 1), "v"] = 3.0
    if_batched, _, alone, _ = both_ways(monkeypatch, "y + v ~ odd", frame, by="firm")
    assert not if_batched._analysis.loose_designs
    new = pd.DataFrame({"firm": [0, 1, 4, 4, 9], "odd": [0, 1, np.nan, 1, 1]})
    for question, cells in [
        (("contrast", "Intercept + odd", ANALYTIC), [5]),
        (("wald", "Intercept = odd = 0", ANALYTIC), [5]),
        (("predict",), [5]),
        (("contrast", "log(odd)"), np.flatnonzero(alone.contrast("odd", "hc2")["estimate"] < 0)),
        (("predict", new), [8, 9]),
        (("wald", "odd = 1, 2 * odd = 2"), range(12)),
    ]:
        fitted_alone.clear()
        assert_answer_alike(if_batched, alone, *question)
        assert sorted(fitted_alone) == list(cells)


@pytest.mark.parametrize("chunked", [False, True])
def test_questions_of_a_grid(chunked, monkeypatch, fitted_alone):
    rng = np.random.default_rng(0)
    temp, rain = np.where(rng.random((2, 30, 4, 3)) < 0.06, np.nan, rng.normal(size=(2, 30, 4, 3)))
    dims = ("time", "lat", "lon")
    data = xr.Dataset({"temp": (dims, temp), "rain": (dims, rain)}, {"time": np.arange(30)})
    if_batched, _, alone, _ = both_ways(monkeypatch, "temp ~ rain", data, dim="time")
    monkeypatch.setattr(batched, "FEWEST", 2)
    if chunked:
        if_batched = data.chunk(lat=2).hadamard.ols("temp ~ rain", dim="time")
    fitted_alone.clear()
    assert_answer_alike(if_batched, alone, "contrast", "Intercept + rain")
    assert_answer_alike(if_batched, alone, "wald", "Intercept = rain = 0")
    assert_answer_alike(if_batched, alone, "vcov")
    assert_answer_alike(if_batched, alone, "predict", {"rain": [0.0, 2.0]})
    if not chunked:
        assert_answer_alike(if_batched, alone, "predict")
    assert not fitted_alone
    assert_answer_alike(if_batched, alone, "predict", {"rain": [np.nan, 2.0]})
    assert sorted(fitted_alone) == list(range(12))


def test_many_predictions_of_a_large_group_go_alone(monkeypatch, fitted_alone):
    if_batched, _, alone, _ = both_ways(monkeypatch, "y ~ x", make_panel([20, 20, 500]), by="firm")
    assert not if_batched._analysis.loose_designs
    fitted_alone.clear()
    assert_answer_alike(if_batched, alone, "predict")
    assert len(fitted_alone) == 1
