"""The members of a fit with instruments."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import hadframe
from hadframe.design import layout
from tests.support import fit_quietly, iv_quietly, make_trial, quiet

FORMULA = "y ~ x + [d ~ z1 + z2]"
TABLES = ["tidy", "glance", "tests", "confidence_set"]


@pytest.fixture(scope="module")
def trial():
    frame = make_trial()
    rng = np.random.default_rng(7)
    frame["weight"] = rng.uniform(0.5, 3, len(frame))
    frame["half"] = np.where(frame["firm"] < 15, "a", "b")
    frame["y2"] = frame["d"] + rng.normal(size=len(frame))
    return frame


@pytest.fixture(autouse=True)
def _statuses_pass():
    with quiet():
        yield


def assert_same_tables(fit, other, members=TABLES):
    for member in members:
        assert_frame_equal(getattr(fit, member)(), getattr(other, member)(), rtol=1e-6)


def assert_is_part(fit, key, label, alone):
    for member in TABLES:
        table = getattr(fit, member)()
        expected = getattr(alone, member)()
        part = table.loc[table[key] == label, expected.columns].reset_index(drop=True)
        assert_frame_equal(part, expected, check_dtype=False)


@pytest.mark.parametrize("options", [{}, {"weights": "weight", "cluster": "firm"}])
@pytest.mark.parametrize("absorbed", ["", " | judge", " | judge[z3]"])
def test_the_stages_are_least_squares_on_the_same_rows(trial, absorbed, options):
    frame = trial.assign(z1=trial["z1"].mask(trial.index < 5), y=trial["y"].mask(trial.index > 115))
    fit = hadframe.iv(f"y ~ x + half + [d ~ z1 + z2]{absorbed}", frame, **options)
    for stage in fit.first_stage(), fit.reduced_form():
        plain = fit_quietly(stage.formula, frame.dropna(), methods=stage.methods, **options)
        assert_same_tables(stage, plain, ["tidy", "anova", "vcov"])
        assert_frame_equal(stage.means("half"), plain.means("half"))
        assert_frame_equal(stage.effects("z1"), plain.effects("z1"))
        assert_frame_equal(stage.predict(trial.head()), plain.predict(trial.head()))


def test_each_group_is_fitted_alone(trial):
    fit = hadframe.iv(FORMULA, trial, by="half", weights="weight")
    for label, rows in trial.groupby("half"):
        assert_is_part(fit, "half", label, hadframe.iv(FORMULA, rows, weights="weight"))


def test_a_group_whose_instrument_is_constant_spares_the_others(trial):
    frame = trial.assign(z1=trial["z1"].where(trial["half"] == "a", 0.0))
    fit = hadframe.iv("y ~ x + [d ~ z1]", frame, by="half")
    assert_is_part(fit, "half", "a", hadframe.iv("y ~ x + [d ~ z1]", frame.query("half == 'a'")))
    for table in fit.tidy(), fit.tests(), fit.confidence_set(), fit.first_stage().tidy():
        assert set(table.query("half == 'b'")["status"]) == {"no-data"}


@pytest.mark.parametrize("n_missing", [0, 7])
def test_each_outcome_is_fitted_alone(trial, n_missing):
    frame = trial.assign(y2=trial["y2"].mask(trial.index < n_missing))
    fit = hadframe.iv("y + y2 ~ x + [d ~ z1 + z2]", frame)
    for name in "y", "y2":
        assert_is_part(fit, "outcome", name, hadframe.iv(f"{name} ~ x + [d ~ z1 + z2]", frame))


def test_aliased_columns_change_nothing(trial):
    fit = hadframe.iv("y ~ x + I(2 * x) + [d + I(2 * d) ~ z1 + z2]", trial)
    plain = hadframe.iv(FORMULA, trial)
    assert_same_tables(fit, plain, ["tests"])
    assert_allclose(fit.fittedvalues, plain.fittedvalues)


@pytest.mark.parametrize("formula", [f"{FORMULA} | firm + judge", f"{FORMULA} + C(firm)"])
def test_absorbing_and_building_the_columns_agree(trial, formula, monkeypatch):
    built = hadframe.iv(formula, trial, weights="weight", solver="dense")
    monkeypatch.setattr(layout, "_FEWEST_GROUPS", 2)
    monkeypatch.setattr(layout, "_FEWEST_SPARSE", (2, 0.0))
    absorbed = hadframe.iv(formula, trial, weights="weight")
    assert_same_tables(absorbed, built, [*TABLES, "augment", "predict"])


def test_the_wald_members_agree_with_the_covariance(trial):
    fit = hadframe.iv(FORMULA, trial, weights="weight", cluster="firm")
    covariance = fit.vcov("cr1").to_numpy()
    estimates = fit.tidy("cr1")["estimate"].to_numpy()
    design = np.column_stack([np.ones(len(trial)), trial[["x", "d"]]])
    for rows in None, trial[["x", "d"]]:
        predicted = fit.predict(rows, "cr1")
        assert_allclose(predicted["estimate"], design @ estimates)
        assert_allclose(predicted["std_error"] ** 2, np.diag(design @ covariance @ design.T))
    assert_allclose(fit.augment()["residual"], trial["y"] - design @ estimates)
    difference = np.array([0, -1, 1])
    variance = difference @ covariance @ difference
    assert_allclose(fit.contrast("d - x", "cr1")["std_error"] ** 2, variance)
    wald = estimates[1:] @ np.linalg.solve(covariance[1:, 1:], estimates[1:])
    assert_allclose(fit.wald("d = x = 0", "cr1")["statistic"], wald / 2)


def test_adjustment_counts_only_the_rows_that_are_shown(trial):
    table = hadframe.iv(FORMULA, trial).tidy(adjust="bonferroni")
    plain = hadframe.iv(FORMULA, trial).tidy()
    headline = table["method"] == "hadamard-score"
    assert_allclose(table.loc[headline, "p_adjusted"], plain.loc[headline, "p_value"])


def test_it_survives_pickle_and_netcdf(trial, tmp_path):
    fit = hadframe.iv(FORMULA, trial, by="half", cluster="firm")
    assert_same_tables(pickle.loads(pickle.dumps(fit)), fit)
    fit.to_xarray().to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "fit.nc"), fit.to_xarray())


def test_other_frames_give_the_same_and_none_is_changed(trial):
    polars = pytest.importorskip("polars")
    arrow = pytest.importorskip("pyarrow")
    frame = trial[["y", "x", "d", "z1", "z2"]].assign(z1=trial["z1"].mask(trial.index < 5))
    before = frame.copy()
    fit = hadframe.iv(FORMULA, frame)
    assert fit.nobs == len(frame) - 5
    assert_same_tables(hadframe.iv(FORMULA, polars.from_pandas(frame)), fit)
    assert_same_tables(hadframe.iv(FORMULA, arrow.Table.from_pandas(frame)), fit)
    fit.augment()
    assert_frame_equal(frame, before)


def test_grids_and_dask_are_refused(trial):
    with pytest.raises(hadframe.HadframeError, match="to_dataframe"):
        hadframe.iv(FORMULA, trial.to_xarray())
    dask = pytest.importorskip("dask.dataframe")
    with pytest.raises(hadframe.HadframeError, match="compute"):
        hadframe.iv(FORMULA, dask.from_pandas(trial, 2))


@pytest.mark.parametrize(
    ("part", "cluster", "methods"),
    [
        ("d ~ z1", None, "anderson-rubin hc2-bm hc1"),
        ("d ~ z1 + I(2 * z1)", None, "anderson-rubin hc2-bm hc1"),
        ("d ~ z1 + z2", None, "hadamard-score hc2-bm hc1"),
        ("d ~ z1 + z2", 19, "anderson-rubin cr2-bm cr1"),
        ("d ~ z1 + z2", 20, "hadamard-score cr2-bm cr1"),
        ("d + x ~ z1 + z2", None, "hc2-bm hc1"),
    ],
)
def test_the_default_methods(trial, part, cluster, methods):
    clusters = None if cluster is None else trial["firm"] % cluster
    assert iv_quietly(f"y ~ [{part}]", trial, cluster=clusters).methods == tuple(methods.split())


@pytest.mark.parametrize("cluster", [None, "firm"])
@pytest.mark.parametrize("method", ["hadamard-t", "cr3", "wild-bootstrap"])
def test_methods_of_least_squares_are_refused(trial, method, cluster):
    with pytest.raises(hadframe.HadframeError, match="is for least squares"):
        hadframe.iv(FORMULA, trial, methods=method, cluster=cluster)


def test_methods_that_need_something_else_say_what(trial):
    with pytest.raises(hadframe.HadframeError, match=r"iv\(\.\.\., cluster="):
        hadframe.iv(FORMULA, trial, methods="cr1")
    with pytest.raises(hadframe.HadframeError, match="needs instruments"):
        hadframe.ols("y ~ x", trial, methods="anderson-rubin")
    with pytest.raises(hadframe.HadframeError, match="cannot serve vcov"):
        hadframe.iv(FORMULA, trial).vcov("anderson-rubin")


def test_each_member_of_least_squares_alone_says_what_to_use(trial):
    fit = hadframe.iv(FORMULA, trial)
    lacking = set(dir(hadframe.Fit)) - {*dir(fit), "plot"}
    for name in [name for name in lacking if not name.startswith("_")]:
        with pytest.raises(AttributeError, match="is for least squares"):
            getattr(fit, name)
    with pytest.raises(AttributeError, match="Did you mean 'tests'"):
        _ = fit.test


def test_a_judge_with_one_case_is_named(trial):
    frame = trial.assign(judge=trial["judge"].mask(trial.index == 0, 99))
    with pytest.warns(hadframe.HadframeWarning, match=r"not-identified.*C\(judge\) = 99"):
        hadframe.iv("y ~ x + [d ~ C(judge)]", frame)


def test_both_kinds_of_fit_inherit_their_common_members_from_one_base():
    assert not issubclass(hadframe.IVFit, hadframe.Fit)
    for name in "tidy to_xarray glance augment vcov contrast wald predict params".split():
        assert getattr(hadframe.IVFit, name) is getattr(hadframe.Fit, name)
