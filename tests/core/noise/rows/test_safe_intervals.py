"""``hc3-t`` and ``hadamard-max``, against their formulas with n×n matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from tests.literal import Literal
from tests.support import SOLVERS, fit_quietly, make_panel


def expected(literal):
    s, inverse = literal.influence() ** 2, literal.inverse_complement
    a = s * inverse**2
    mean = a @ literal.complement
    hadamard, hc2 = literal.variance("hadamard"), literal.variance("hc2")
    variances = {
        "hc3-t": literal.variance("hc3") * s.sum(axis=1) / mean,
        "hadamard-max": np.fmax(hadamard, hc2),
    }
    return variances, mean**2 / (a @ literal.T * a).sum(axis=1)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("sizes", [[9] * 5, [2, 2, 3, 8, 20], [1, 2, 3, 4] * 10 + [9]])
def test_variances_and_degrees_of_freedom(sizes, solver):
    frame, formula = make_panel(sizes[::-1]), "y ~ x + z + C(firm)"
    fit = fit_quietly(formula, frame, weights="w", methods=["hc3-t", "hadamard-max"], solver=solver)
    literal = Literal.of(formula, frame, "w")
    variances, df = expected(literal)
    for method, rows in fit.tidy().groupby("method"):
        assert_allclose(rows["std_error"] ** 2, variances[method], 1e-7)
        assert_allclose(rows["df"], np.where(np.isnan(variances[method]), np.nan, df), 1e-7)
        assert_allclose(np.diag(fit.vcov(method)), variances[method], 1e-7)
        assert not rows["fallback"].any()
    lacking = np.isnan(literal.variance("hadamard")) & ~np.isnan(literal.variance("hc2"))
    rows = fit.tidy()[1::2]
    assert (rows["status"] == "not-identified").tolist() == lacking.tolist()
    assert not (rows["df"] < 1).any()


def test_bracketed_degrees_of_freedom_err_on_the_safe_side():
    frame, formula = make_panel([3, 4] + [60] * 36), "y ~ x + C(firm)"
    df, found = expected(Literal.of(formula, frame))[1], fit_quietly(formula, frame).tidy("hc3-t")
    assert (found["df"] <= df * (1 + 1e-9)).all()
    assert_allclose(stats.t.isf(0.025, found["df"]), stats.t.isf(0.025, df), 1e-4)


def test_joint_tests():
    frame, formula = make_panel([4, 6, 12, 20]), "y ~ x + C(firm)"
    literal, weights = Literal.of(formula, frame), np.eye(5)[2:]
    g = np.linalg.qr(literal.influence(weights).T)[0].T
    b = g * literal.inverse_complement
    b = linalg.inv(linalg.sqrtm(b * literal.complement @ b.T)) @ b
    eta = 12 / (2 * sum((one * other) @ literal.T @ (one * other) for one in b for other in b))
    wald = g @ literal.y @ linalg.solve(b * literal.e**2 @ b.T, g @ literal.y)
    smaller = 3 * min(literal.wald(method, weights)[0] for method in ("hadamard", "hc2"))
    found = fit_quietly(formula, frame).wald(weights, ["hc3-t", "hadamard-max"])
    assert_allclose(found["df_denom"], eta - 2)
    assert_allclose(found["statistic"], np.array([wald, smaller]) * (eta - 2) / (3 * eta))


def test_the_covariance_of_hadamard_max_has_the_correlations_of_hc2():
    fit = fit_quietly("y ~ x + z", make_panel([20]))
    mine, theirs = (fit.vcov(method).to_numpy() for method in ("hadamard-max", "hc2"))
    scale = np.sqrt(np.diag(mine) / np.diag(theirs))
    assert_allclose(mine, theirs * np.outer(scale, scale))


def test_hc3_t_is_unbiased_under_equal_noise():
    found = fit_quietly("y ~ x + z", make_panel([20])).bias(2.0, ["hc3-t", "hadamard-max"])
    assert_allclose(found["relative_bias"], [0, np.nan] * 3, atol=1e-12)
