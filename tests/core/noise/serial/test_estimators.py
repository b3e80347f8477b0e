"""``ewc`` against its formula with n×n matrices, and ``newey-west`` against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import fft, linalg, sparse

import hadframe
from hadframe.core.noise.serial.cosines import Cosines, cosine_count
from tests.literal import Literal
from tests.support import fit_quietly, make_frame, quiet

DESIGNS = [
    ("x + t", "x + t"),
    ("x + z + t | g", "C(g) + x + z + t"),
    ("x + z | g + h", "C(g) + C(h) + x + z"),
]


def series(periods, each=1, seed=0):
    """Return shuffled rows, with uneven gaps between the periods."""
    rng = np.random.default_rng(seed)
    times = np.sort(rng.choice(2 * periods, periods, replace=False))
    rows = np.append(times, rng.choice(times, periods * (each - 1)))
    return make_frame(len(rows), seed).assign(t=rng.permutation(rows))


def cosines(frame):
    codes, times = pd.factorize(frame["t"], sort=True)
    order = np.arange(1, int(0.4 * len(times) ** (2 / 3)) + 1)
    return np.cos(np.pi * order[:, None] * (codes + 0.5) / len(times))


def literal_ewc(literal, frame, g):
    b = g[:, None] * cosines(frame)
    c = b @ literal.Q @ b.swapaxes(1, 2)
    trace = np.einsum("qjj->q", c)
    return ((b @ literal.e) ** 2).sum(axis=1) * (g**2).sum(axis=1) / trace, trace**2 / (c**2).sum(
        axis=(1, 2)
    )


@pytest.mark.parametrize(("periods", "each"), [(12, 3), (70, 1), (150, 2)])
@pytest.mark.parametrize(("terms", "dummies"), DESIGNS)
def test_ewc_of_coefficients_and_predictions(terms, dummies, periods, each):
    frame = series(periods, each)
    fit, literal = (
        hadframe.ols(f"y ~ {terms}", frame, serial="t", weights="w"),
        Literal.of(f"y ~ {dummies}", frame, "w"),
    )
    g = literal.S[[literal.names.index(name) for name in fit.params.index]]
    assert_allclose(fit.tidy("ewc")[["variance", "df"]].T, literal_ewc(literal, frame, g), 1e-8)
    assert_allclose(np.diag(fit.vcov()), fit.bse**2)
    variance, df = literal_ewc(literal, frame, literal.X / literal.root[:, None] @ literal.S)
    assert_allclose(fit.predict()[["std_error", "df"]].T, [np.sqrt(variance), df], 1e-8)


@pytest.mark.parametrize(("terms", "dummies"), DESIGNS)
def test_the_joint_test_of_ewc(terms, dummies):
    frame = series(200, 2)
    fit, literal = (
        hadframe.ols(f"y ~ {terms}", frame, serial="t"),
        Literal.of(f"y ~ {dummies}", frame),
    )
    g = np.linalg.qr(literal.S[-2:].T)[0].T
    b = g[:, None] * cosines(frame)
    b = np.tensordot(linalg.inv(linalg.sqrtm(np.einsum("sjn,tjn->st", b @ literal.Q, b))), b, 1)
    c = np.einsum("sjn,tkn->sjtk", b @ literal.Q, b)
    eta = 6 / ((np.einsum("sjsk->jk", c) ** 2).sum() + np.einsum("sjtk,tjsk->", c, c))
    wald = g @ literal.y @ linalg.solve(b @ literal.e @ (b @ literal.e).T, g @ literal.y)
    found = fit.wald(np.eye(len(fit.params))[-2:], "ewc").iloc[0]
    assert_allclose(
        [found["statistic"], found["df_denom"]], [wald * (eta - 1) / (2 * eta), eta - 1]
    )


@pytest.mark.parametrize("each", [1, 3])
def test_ewc_is_unbiased_under_independent_equal_noise(each):
    """The variance is quadratic in y, so its mean is its sum over the unit vectors."""
    frame = series(40, each)
    units = pd.DataFrame(np.eye(len(frame))).add_prefix("e")
    found = fit_quietly(f"{'+'.join(units)} ~ x + t", frame.join(units), serial="t").tidy("ewc")
    true = (Literal.of("y ~ x + t", frame).S ** 2).sum(axis=1)
    assert_allclose(found.groupby("coefficient", sort=False)["variance"].sum(), true)


@pytest.mark.parametrize("lags", [None, 0, 7, 99, 150])
def test_newey_west_equals_statsmodels(lags):
    frame = series(100)
    frame = frame.assign(**{f"y{k}": frame["y"] * frame["z"] ** k for k in range(4)})
    options = {"cov_type": "HAC", "cov_kwds": {"maxlags": 4 if lags is None else lags}}
    ordered = frame.sort_values("t")
    theirs = smf.wls("y ~ x + t", ordered, weights=ordered["w"]).fit(**options)
    fit, many = (
        fit_quietly(
            f"{left} ~ x + t", frame, serial="t", weights="w", lags=lags, methods="newey-west"
        )
        for left in ("y", "y0 + y1 + y2 + y3")
    )
    assert_allclose(fit.vcov(), theirs.cov_params())
    assert_allclose(fit.pvalues, theirs.pvalues)
    assert_allclose(many.bse["y0"], theirs.bse)
    assert_allclose(fit.predict()["std_error"][ordered.index], theirs.get_prediction().se_mean)
    assert_allclose(fit.wald("x = t = 0")["p_value"], theirs.wald_test("x, t", scalar=True).pvalue)


def test_a_panel_gets_driscoll_and_kraay():
    frame = series(30, 4)
    options = {
        "time": pd.factorize(frame["t"], sort=True)[0],
        "maxlags": 3,
        "use_correction": False,
    }
    theirs = smf.ols("y ~ x + z + C(g)", frame).fit(cov_type="hac-groupsum", cov_kwds=options)
    fit = hadframe.ols("y ~ x + z | g", frame, serial="t", methods="newey-west")
    assert_allclose(fit.bse, theirs.bse[["x", "z"]])


@pytest.mark.parametrize("periods", [5, 6144, 6145, 7680, 40_009])
def test_the_sums_against_cosines_equal_a_fourier_transform(periods):
    values, own = np.random.default_rng(0).normal(size=(2, periods)), Cosines(periods)
    expected = fft.dct(values) / 2
    assert_allclose(own.of_all(values), expected[:, : 2 * own.count + 1], atol=1e-9)
    scattered = sparse.csr_array((values[0], (np.arange(periods) % 40, np.arange(periods))))
    assert_allclose(own.of_sparse(scattered).sum(axis=0), expected[0, 1 : own.count + 1], atol=1e-9)


def test_the_number_of_cosines():
    assert list(map(cosine_count, (3, 124, 125, 1000, 10**6))) == [1, 9, 10, 40, 256]


@pytest.mark.parametrize("each", [1, 3])
def test_simulated_noise_is_autoregressive(each):
    frame = series(120, each)
    fit = hadframe.ols("y ~ t", frame, serial="t")
    found = fit.simulate(2.0, correlation=0.5, methods=["ewc", "classical"], n_sim=4000, rng=0)[2:]
    codes, literal = pd.factorize(frame["t"], sort=True)[0], Literal.of("y ~ t", frame)
    noise = 0.5 ** np.abs(codes[:, None] - codes)
    noise = noise if each == 1 else (noise + np.eye(len(frame))) / 2
    mean = np.trace(literal.Q @ noise) / (len(frame) - 2) * literal.S[1] @ literal.S[1]
    assert found["variance_bias"][3] == pytest.approx(
        mean / (literal.S[1] @ noise @ literal.S[1]) - 1, abs=0.01
    )
    assert 0.03 < found["rejection_rate"][2] < 0.07 < 0.2 < found["rejection_rate"][3]


def test_what_a_short_series_cannot_test():
    frame = series(20).assign(spike=lambda d: 1.0 * (d.index == 3))
    fit = fit_quietly("y ~ x + z + t + spike", frame, serial="t")
    assert fit.tidy()["status"].tolist() == ["ok"] * 8 + ["leverage-one"] * 2
    with quiet():
        assert fit.wald("x = z = t = 0")["status"].tolist() == ["low-df", "ok"]
