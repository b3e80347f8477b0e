"""Each variance is accurate beside its own size, however noisy the other rows are."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hadframe
from hadframe.core.numerics import tolerances
from tests.support import fit_quietly, quiet

pytestmark = pytest.mark.parametrize("ratio", [1e3, 1e6, 1e9, 3e9])


def noisy_groups(ratio, sizes=(1000, 1000, 1000)):
    """Return groups of which the second is noisy, and the variance s²/m of each mean."""
    rng = np.random.default_rng(0)
    codes = np.repeat(np.arange(len(sizes)), sizes)
    frame = pd.DataFrame({"g": codes, "x": rng.normal(size=len(codes))})
    frame["y"] = rng.normal(size=len(codes)) * np.where(codes == 1, ratio, 1.0)
    return frame, (frame.groupby("g")["y"].var() / np.array(sizes)).to_numpy()


def assert_variances(table, expected):
    assert_allclose(table["std_error"] ** 2, expected, rtol=1e-6)


@pytest.mark.parametrize("sizes", [(1000, 1000, 1000), (1000, 1000, 3, 2, 4, 500)], ids=str)
@pytest.mark.parametrize("source", ["iterative", "dense", "dask"])
def test_group_means(ratio, sizes, source):
    frame, variances = noisy_groups(ratio, sizes)
    data = dd.from_pandas(frame, npartitions=2) if source == "dask" else frame
    fit = fit_quietly("y ~ C(g)", data, solver="auto" if source == "dask" else source)
    expected = np.r_[variances[0], variances[0] + variances[1:]]
    with quiet():
        assert_variances(fit.tidy("hadamard-t"), expected)
        if source != "dask" or ratio == 3e9:
            assert_allclose(np.diag(fit.vcov()), expected, rtol=1e-6)
            for method in ("hadamard", "hc2"):
                assert_variances(fit.predict(frame[::20], method), variances[frame["g"][::20]])


def test_contrasts_and_many_outcomes(ratio):
    frame, variances = noisy_groups(ratio)
    frame = frame.assign(a=2 * frame["y"], b=3 * frame["y"])
    fit = fit_quietly("y + x + a + b ~ 0 + C(g)", frame, solver="iterative")
    expected = np.array(
        [variances, frame.groupby("g")["x"].var() / 1000, 4 * variances, 9 * variances]
    )
    assert_variances(fit.tidy("hadamard-t"), expected.ravel())
    assert_variances(
        fit.contrast(np.array([[1.0, 0, -1]]), "hadamard"), expected[:, [0, 2]].sum(axis=1)
    )


@pytest.mark.parametrize("method", ["hadamard", "hc2"])
def test_joint_tests(ratio, method):
    frame, variances = noisy_groups(ratio)
    frame["y"] += 10  # so that the rounding of the estimates is nothing beside them
    fit = fit_quietly("y ~ C(g)", frame, solver="iterative")
    squares = frame.groupby("g")["y"].mean().to_numpy() ** 2 / variances
    assert_allclose(fit.wald(np.eye(3)[[0, 2]], method)["statistic"], squares[::2].mean(), 1e-5)
    with quiet():
        whole = fit.wald(np.eye(3), method)
    if ratio <= 1e6:
        assert_allclose(whole["statistic"], squares.mean(), rtol=1e-6)
    else:
        assert whole["status"].item() != "ok"


def test_absorbed_factor_and_outlier(ratio):
    frame, _ = noisy_groups(ratio, (700, 700, 700))
    frame["firm"] = np.arange(len(frame)) // 35
    frame.loc[[0, 700], "x"] = 60.0
    fit = fit_quietly("y ~ x:C(g) | firm", frame, solver="iterative")
    dense = fit_quietly("y ~ x:C(g) | firm", frame, solver="dense")
    assert_variances(fit.tidy("hadamard-t"), dense.tidy("hadamard-t")["std_error"] ** 2)
    with quiet():
        assert_variances(fit.predict(frame[::30]), dense.predict(frame[::30])["std_error"] ** 2)


def test_noisy_and_quiet_rows_in_one_absorbed_group(ratio):
    frame, variances = noisy_groups(ratio, [100] * 22)
    frame = frame.assign(firm=frame["g"] // 2, odd=frame["g"] % 2)
    formula = "y ~ odd:C(firm) | firm"
    new = frame[::100]
    with quiet():
        assert_variances(fit_quietly(formula, frame, solver="dense").predict(new), variances)
        if ratio < 1e6:
            assert_variances(
                fit_quietly(formula, frame, solver="iterative").predict(new), variances
            )
        else:
            with pytest.raises(hadframe.ConvergenceError, match="solver='dense'"):
                fit_quietly(formula, frame, solver="iterative").predict(new)


def test_refinement_that_falls_short_names_the_cure(ratio, monkeypatch):
    monkeypatch.setattr(tolerances, "VARIANCE", 1e-30)
    frame, _ = noisy_groups(ratio)
    with pytest.raises(hadframe.ConvergenceError, match=r"solver='dense'.*apart"):
        hadframe.ols("y ~ C(g)", frame, solver="iterative").tidy("hadamard-t")
