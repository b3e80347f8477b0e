import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from tests.literal import ANALYTIC, Literal
from tests.support import (
    REFERENCE,
    SOLVERS,
    assert_same,
    fit_quietly,
    make_frame,
    make_panel,
    reference,
)

COLUMNS = (
    "coefficient method estimate std_error statistic df p_value conf_low conf_high variance status"
    " fallback".split()
)


def test_the_tidy_table_has_its_columns_in_order():
    table = make_frame().hadamard.ols("y ~ x").tidy()
    assert list(table) == COLUMNS
    assert table.index.equals(pd.RangeIndex(8))
    assert table["method"].tolist() == ["hadamard-t", "hadamard", "hc2", "hc0"] * 2
    assert table["fallback"].dtype == bool


def test_other_methods_and_levels_need_no_refit():
    frame = make_frame()
    found = frame.hadamard.ols("y ~ x").tidy(["White", "MW", "Jackknife", "HC3"], alpha=0.2)
    assert_same(found, frame.hadamard.ols("y ~ x", methods=["hc0", "hc2", "hc3"], alpha=0.2).tidy())


@pytest.mark.parametrize(
    ("ours", "theirs"), [("holm", "holm"), ("bonferroni", "bonferroni"), ("bh", "fdr_bh")]
)
def test_adjustment_is_within_each_fit_and_method(ours, theirs):
    frame = make_frame(200).assign(twice=lambda d: 2 * d["x"])
    table = fit_quietly("y ~ x + twice + z + w + g", frame, by="h").tidy(adjust=ours)
    assert table["p_adjusted"].isna().equals(table["coefficient"] == "twice")
    for _, family in table.dropna().groupby(["h", "method"]):
        assert_allclose(family["p_adjusted"], multipletests(family["p_value"], method=theirs)[1])


def test_the_dataset_holds_the_tidy_numbers():
    fit = fit_quietly("y ~ x + C(firm)", make_panel([9, 9, 2, 1]))
    dataset = fit.to_xarray()
    assert dataset["estimate"].dims == ("coefficient",)
    assert dataset["term"].to_numpy().tolist() == ["Intercept", "x", *["C(firm)"] * 3]
    assert (
        dataset.attrs.items()
        >= {"formula": fit.formula, "alpha": 0.05, "hadframe_schema": 1}.items()
    )
    flags = dataset["status"].attrs
    table = dataset.to_dataframe(["coefficient", "method"]).reset_index()
    table["status"] = table["status"].map(
        dict(zip(flags["flag_values"], flags["flag_meanings"].split(), strict=True))
    )
    assert_same(table[COLUMNS], fit.tidy(), 0)


def test_a_method_is_selected_with_a_dict_since_sel_has_a_keyword_of_that_name():
    dataset = make_frame().hadamard.ols("y ~ x").to_xarray()
    assert dataset.sel(method="hc2").sizes["method"] == 4
    assert "method" not in dataset.sel({"method": "hc2"}).dims


KEYS = {
    "text": ["é/ß", "<b>"],
    "categorical": pd.Categorical(["b", "a"], ["b", "a"], ordered=True),
    "boolean": [True, False],
    "huge": [10**15, 10**15 + 1],
    "float": [0.5, 1.5],
    "date": pd.to_datetime(["2020-01-01", "2021-01-01"]),
    "zoned": pd.to_datetime(["2020-01-01", "2021-01-01"], utc=True),
    "period": pd.period_range("2020", periods=2, freq="Y"),
    "interval": pd.cut([1, 2], 2),
    "mixed": [1, "a"],
}


@pytest.mark.parametrize("kind", [None, *KEYS])
def test_the_dataset_survives_netcdf(kind, tmp_path):
    frame = make_frame().rename(columns={"x": "größe"})
    by = kind and ["key", "h"]
    frame["key"] = pd.Series(KEYS[kind or "text"]).take(frame.index % 2).array
    dataset = fit_quietly("y + z ~ größe" if kind else "y ~ größe + g", frame, by=by).to_xarray()
    dataset.to_netcdf(tmp_path / "fit.nc", engine="scipy")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "fit.nc", engine="scipy"), dataset)


def test_a_file_of_format_1_reads_as_todays_result():
    stored = xr.load_dataset(REFERENCE / "format_1.nc", engine="scipy")
    today = fit_quietly("mpg ~ wt + hp + C(cyl)", reference("mtcars")).to_xarray()
    xr.testing.assert_allclose(stored, today[list(stored)].drop_vars("estimator"))
    assert stored.attrs.items() <= today.attrs.items()
    assert (
        today["status"].attrs["flag_meanings"].startswith(stored["status"].attrs["flag_meanings"])
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("weights", [None, "w"])
def test_glance_has_the_papers_summaries(solver, weights):
    frame, formula = make_frame(), "y ~ x + z + C(g)"
    found = frame.hadamard.ols(formula, weights=weights, solver=solver).glance().iloc[0]
    literal = Literal.of(formula, frame, weights)
    noise, mse = literal.noise("hadamard"), literal.variance("hadamard")[1:].sum()
    signal = (literal.beta[1:] ** 2).sum() - mse
    unit = literal.root / np.linalg.norm(literal.root)
    centred = np.eye(60) - literal.Q - np.outer(unit, unit)
    explained = (literal.y @ centred @ literal.y - np.diag(centred) @ noise) / 60
    expected = {
        "nobs": 60,
        "n_dropped": 0,
        "rank": 5,
        "df_resid": 55,
        "r_squared": 1 / (1 + literal.e @ literal.e / (literal.y @ centred @ literal.y)),
        "max_leverage": 1 - literal.complement.min(),
        "certified": True,
        "signal": signal,
        "noise": noise.mean(),
        "snr": signal / noise.mean(),
        "mse": mse,
        "r_squared_debiased": explained / (explained + noise.mean()),
    }
    assert list(found.index)[: len(expected)] == list(expected)
    found = found[list(expected)]
    assert_allclose(found.to_numpy(float), list(expected.values()), 1e-9)


def test_a_summary_that_is_not_identified_is_nan():
    frame = make_panel([20, 20, 1])
    assert (
        fit_quietly("y ~ x + C(firm)", frame)
        .glance()[["mse", "noise", "snr"]]
        .isna()
        .all(axis=None)
    )
    absorbed = frame.hadamard.ols("y ~ x | firm")
    assert absorbed.glance()["mse"].item() == pytest.approx(absorbed.bse["x"] ** 2)


def test_augment_keeps_the_users_rows_and_columns():
    frame = make_frame().assign(fitted="mine").set_axis([f"r{i // 2}" for i in range(60)])
    frame.iloc[4, 0] = np.nan
    rows = frame.hadamard.ols("y ~ x", weights="w").augment()
    pd.testing.assert_frame_equal(rows[list(frame)], frame)
    assert list(rows)[-5:] == [
        "fitted_",
        "residual",
        "leverage",
        "noise_variance",
        "cooks_distance",
    ]
    assert rows.iloc[4, -4:].isna().all()
    used = rows.dropna()
    assert_allclose(used["fitted_"] + used["residual"], used["y"])
    assert_allclose(
        used["noise_variance"] * used["w"],
        Literal.of("y ~ x", used.reset_index(), "w").noise("hadamard"),
    )


def test_a_fit_is_immutable_and_free_of_the_frame():
    frame = make_frame()
    fit, expected = (
        frame.hadamard.ols("y ~ x + g", weights="w"),
        make_frame().hadamard.ols("y ~ x + g", weights="w"),
    )
    frame.loc[:, ["x", "y", "w"]] = 9.0
    table, rows = fit.tidy(), fit.augment()
    table.loc[:, "estimate"] = rows.loc[:, "x"] = 0.0
    fit.to_xarray()["std_error"][:] = 0
    assert_same(fit.tidy(ANALYTIC), expected.tidy(ANALYTIC))
    assert_same(fit.augment(), expected.augment())
    with pytest.raises(AttributeError):
        fit.alpha = 0.1


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("formula", ["y ~ x + C(firm)", "y + z ~ x | firm"])
def test_a_fit_survives_pickling(formula, solver):
    fit = fit_quietly(formula, make_panel([3, 9, 20, 9]), solver=solver, rng=None)
    fit.glance(), fit.augment()
    copy = pickle.loads(pickle.dumps(fit))
    for call in (
        lambda f: f.tidy(["hc3", "wild-bootstrap"]),
        lambda f: f.glance(),
        lambda f: f.anova(),
        lambda f: f.check.tidy(),
    ):
        assert_same(call(copy), call(fit))


def test_the_accessor_shows_the_functions_arguments():
    assert "fallback" in inspect.signature(make_frame().hadamard.ols).parameters


def test_importing_loads_no_optional_or_slow_package():
    code = (
        "import sys, hadframe; print(*sorted({'dask', 'matplotlib', 'maketables', 'statsmodels'} &"
        " set(sys.modules)))"
    )
    assert not subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.strip()
