"""Bias, normality, simulation and the bootstraps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hadframe
from tests.literal import ANALYTIC, Literal
from tests.support import SOLVERS, assert_same, fit_quietly, make_frame, make_panel, one_warning

BOOTSTRAPS = ["pairs-bootstrap", "residual-bootstrap", "wild-bootstrap"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("sizes", [[10, 15, 12], [10, 15, 2, 1], [3] * 34])
def test_bias_is_the_exact_expectation_less_the_truth(sizes, weights, solver):
    frame, formula = make_panel(sizes), "y ~ x + C(firm)"
    fit, literal = (
        fit_quietly(formula, frame, weights=weights, solver=solver),
        Literal.of(formula, frame, weights),
    )
    noise = frame["z"].to_numpy() * literal.root**2
    true = literal.S**2 @ noise
    table = fit.bias("z", ANALYTIC)
    assert list(table) == ["coefficient", "method", "true_variance", "bias", "relative_bias"]
    for method, rows in table.groupby("method"):
        # Each estimate is a quadratic form in y, so its expectation sums over one-row outcomes.
        expected = 0
        for literal.y in np.diag(np.sqrt(noise)):
            literal.e = literal.Q @ literal.y
            expected += literal.variance(method)
        assert_allclose(rows["true_variance"], true, 1e-9)
        assert_allclose(rows["relative_bias"], expected / true - 1, atol=1e-9, err_msg=method)


def test_bias_at_the_estimated_noise_is_the_gap_to_hadamard():
    fit = make_frame().hadamard.ols("y ~ x + g")
    table = fit.bias(methods="hc0")
    assert_allclose(table["true_variance"], fit.tidy("hadamard")["variance"])
    assert_allclose(table["bias"], fit.tidy("hc0")["variance"] - table["true_variance"])


def test_noise_variances_come_in_any_form():
    frame = make_frame()
    frame.loc[3, "y"] = np.nan
    fit = frame.hadamard.ols("y ~ x")
    for given in (
        frame["z"],
        frame["z"][::-1],
        frame["z"].drop(3),
        frame["z"].to_numpy(),
        frame["z"].drop(3).tolist(),
    ):
        assert_same(fit.bias(given), fit.bias("z"))
    assert_same(fit.bias(2), fit.bias(np.full(60, 2)))
    for bad in (-1, "x", [1, 2], 0):
        with pytest.raises(hadframe.DataError, match="noise_variance"):
            fit.simulate(bad)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("sizes", [[30, 15, 12], [30, 15, 2, 1]])
def test_diagnose_equals_the_dense_formula(sizes, solver):
    frame, formula = make_panel(sizes), "y ~ x + C(firm)"
    table = fit_quietly(formula, frame, weights="w", solver=solver).diagnose()
    literal = Literal.of(formula, frame, "w")
    for row, s in zip(table.itertuples(), literal.S**2, strict=True):
        a = literal.T_inverse @ s
        ratio = (
            np.linalg.norm(literal.Q * a @ literal.Q, 2) / np.sqrt(a @ literal.T @ a)
            if literal.identified(s)
            else np.nan
        )
        assert_allclose(
            [row.normality_ratio, row.max_influence_share], [ratio, s.max() / s.sum()], 1e-6
        )
    assert_allclose(
        table["df"], np.where(literal.identified(literal.S**2), literal.df("hadamard-t"), np.nan)
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_simulate_is_the_real_fit_repeated(solver):
    frame, count = make_panel([12, 3, 2]), 150
    options = {"weights": "w", "solver": solver, "methods": ["hadamard-t", "hc0", "kss"]}
    table = fit_quietly("y ~ x + C(firm)", frame, **options).simulate("z", n_sim=count, rng=5)
    rng = np.random.default_rng(np.random.default_rng(5).integers(2**63))
    outcomes = {
        f"y{i}": draw * np.sqrt(frame["z"])
        for i, draw in enumerate(rng.standard_normal((count, len(frame))))
    }
    several = frame.join(type(frame)(outcomes))
    fits = fit_quietly(" + ".join(outcomes) + " ~ x + C(firm)", several, **options).to_xarray()
    assert_allclose(
        table["rejection_rate"], (fits["p_value"] < 0.05).mean("outcome").to_numpy().ravel()
    )
    assert_allclose(table["fallback_rate"], fits["fallback"].mean("outcome").to_numpy().ravel())
    assert_allclose(
        table["mean_length"],
        (fits["conf_high"] - fits["conf_low"]).mean("outcome").to_numpy().ravel(),
        1e-6,
    )
    interval = stats.binomtest(round(table["rejection_rate"][1] * count), count).proportion_ci()
    assert (table["rate_low"][1], table["rate_high"][1]) == pytest.approx(interval)


def test_simulated_bias_agrees_with_the_exact_one():
    fit = make_frame(30).hadamard.ols("y ~ x + w + g")
    assert_allclose(
        fit.simulate("z", n_sim=40_000, rng=0)["variance_bias"],
        fit.bias("z")["relative_bias"],
        atol=0.015,
    )


@pytest.mark.parametrize("formula", ["y ~ x + g", "y ~ x | g"])
def test_bootstraps_tend_to_their_closed_forms(formula):
    fit = make_frame(400).hadamard.ols(formula, weights="w", n_boot=4000, rng=0)
    found = fit.to_xarray([*BOOTSTRAPS, "hc0", "classical", "hc2"])
    errors = found["std_error"].to_numpy()
    assert_allclose(errors[:, :3], errors[:, 3:], 0.05)
    assert_allclose((found["conf_high"] - found["conf_low"])[:, :3], 2 * 1.96 * errors[:, :3], 0.06)
    assert_allclose(np.diag(fit.vcov("wild-bootstrap")), errors[:, 2] ** 2)
    assert_allclose(
        fit.contrast("2 * x", BOOTSTRAPS)["std_error"],
        2 * found["std_error"].sel(coefficient="x")[:3],
    )


def test_the_pairs_bootstrap_is_least_squares_on_resampled_rows():
    frame = make_frame(40)
    row = frame.hadamard.ols("y ~ x", methods="pairs-bootstrap", n_boot=199, rng=3).tidy().iloc[1]
    rng = np.random.default_rng(np.random.default_rng(3).integers(2**63))
    slopes = np.sort(
        [
            np.polyfit(*frame[["x", "y"]].to_numpy()[rng.integers(0, 40, 40)].T, 1)[0]
            for _ in range(199)
        ]
    )
    assert (row["std_error"], row["conf_low"], row["conf_high"]) == pytest.approx(
        (slopes.std(ddof=1), slopes[4], slopes[194])
    )


def test_bootstraps_are_seeded():
    def table(rng):
        return make_frame().hadamard.ols("y ~ x", rng=rng, n_boot=50).tidy(BOOTSTRAPS)

    assert table(1).equals(table(np.random.default_rng(1)))
    assert not table(1).equals(table(2))


def test_resamples_that_lose_rank_are_reported_and_never_estimated():
    with one_warning("rank-lost", "wild-bootstrap"):
        table = (
            make_panel([30, 30, 2])
            .hadamard.ols("y ~ x + C(firm)", methods="pairs-bootstrap", rng=0)
            .tidy()
        )
    assert (table["status"] == "rank-lost").all()
    assert table[["std_error", "conf_low", "p_value"]].isna().all(axis=None)
    with one_warning("of 999 pairs resamples lost rank"):
        table = (
            make_panel([30, 30, 4])
            .hadamard.ols("y ~ x + C(firm)", methods="pairs-bootstrap", rng=0)
            .tidy()
        )
    assert table["std_error"].notna().all()


@pytest.mark.parametrize("progress", [True, False, None])
def test_progress_is_shown_as_asked(progress, capsys):
    make_frame().hadamard.ols("y ~ x", methods="pairs-bootstrap", n_boot=20, progress=progress)
    assert ("pairs bootstrap" in capsys.readouterr().err) == (progress is True)
