"""simulate with skewed noise, and with a fit's own residuals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hadframe
from hadframe.core.inference import simulated_noise
from hadframe.core.regression.least_squares import regress
from tests.support import assert_same, fit_quietly

N_ROWS = 24


def make_spending(n_rows=N_ROWS):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=n_rows), "w": rng.uniform(0.3, 4, n_rows)})
    frame["firm"], frame["year"] = np.divmod(np.arange(n_rows), 4)
    frame["time"] = np.arange(n_rows)
    frame["z"] = rng.uniform(0.5, 3, n_rows)
    of_firms = rng.exponential(size=n_rows)[frame["firm"]]
    frame["y"] = 3 + frame["x"] + rng.exponential(size=n_rows) + 2 * of_firms
    frame["bought"] = np.where(frame["y"] > frame["y"].quantile(0.75), 7.0, 2.0)
    return frame


FRAME = make_spending()


@pytest.fixture
def drawn(monkeypatch):
    """Return the outcomes that ``simulate`` fits, in the outcome's units and the frame's order."""

    def run(fit, *variance, n_sim=40_000, **options):
        outcomes = []

        def record(factored, values, *, weighted=False):
            root_weight = factored.projection.gather(lambda block: block.constant[None])
            to_caller = factored.projection.to_caller
            outcomes.append(to_caller(values / root_weight) if weighted else values)
            return regress(factored, values, weighted=weighted)

        monkeypatch.setattr(simulated_noise, "regress", record)
        customary = fit.tidy()["method"].iloc[-1]
        fit.simulate(*variance, methods=customary, n_sim=n_sim, rng=0, **options)
        return np.vstack(outcomes)

    return run


def corrected_residuals(root_weight):
    """Return e / √(1 − h) of y ~ x, on the weighted scale."""
    design = np.c_[np.ones(N_ROWS), FRAME["x"]] * root_weight[:, None]
    annihilator = np.eye(N_ROWS) - design @ np.linalg.pinv(design)
    return annihilator @ (FRAME["y"].to_numpy() * root_weight) / np.sqrt(np.diag(annihilator))


def distinct(values):
    ordered = np.sort(values, axis=None)
    return ordered[np.diff(ordered, prepend=-np.inf) > 1e-9]


def same(column):
    return np.equal.outer(FRAME[column].to_numpy(), FRAME[column].to_numpy())


def apart(column):
    return np.abs(np.subtract.outer(FRAME[column].to_numpy(), FRAME[column].to_numpy()))


DEPENDENCE = {
    "rows": ({}, 0.0, np.zeros((N_ROWS, N_ROWS))),
    "clusters": ({"cluster": "firm"}, 0.4, 0.4 * same("firm")),
    "two ways": ({"cluster": ["firm", "year"]}, 0.4, 0.2 * same("firm") + 0.2 * same("year")),
    "series": ({"serial": "time"}, 0.6, 0.6 ** apart("time")),
    "panel": ({"serial": "firm"}, 0.6, 0.5 * 0.6 ** apart("firm")),
}


@pytest.mark.parametrize("kind", DEPENDENCE)
@pytest.mark.parametrize(
    ("noise", "law"), [("exponential", stats.expon()), ("lognormal", stats.lognorm(1))]
)
def test_every_row_has_the_named_distribution_however_rows_depend(drawn, noise, law, kind):
    options, correlation, _ = DEPENDENCE[kind]
    fit = fit_quietly("y ~ x | year", FRAME, weights="w", **options)
    outcomes = drawn(fit, "z", noise=noise, correlation=correlation, n_sim=10_000)
    unscaled = outcomes / np.sqrt(FRAME["z"].to_numpy()) * law.std() + law.mean()
    assert min(stats.kstest(row, law.cdf).pvalue for row in unscaled.T) > 1e-4


@pytest.mark.parametrize("kind", DEPENDENCE)
@pytest.mark.parametrize("noise", ["exponential", "residuals"])
def test_the_draws_have_the_covariance_that_was_asked_for(drawn, noise, kind):
    options, correlation, expected = DEPENDENCE[kind]
    fit = fit_quietly("y ~ x | year", FRAME, weights="w", **options)
    unit = drawn(fit, "z", noise=noise, correlation=correlation) / np.sqrt(FRAME["z"].to_numpy())
    assert_allclose(unit.mean(axis=0), 0, atol=0.02)
    assert_allclose(unit.T @ unit / len(unit), np.where(same("time"), 1, expected), atol=0.05)


@pytest.mark.parametrize("weights_type", [None, "precision", "sampling"])
def test_the_pool_is_the_corrected_residuals_with_a_mean_of_zero(drawn, weights_type):
    options = {"weights": "w", "weights_type": weights_type} if weights_type else {}
    root_weight = np.sqrt(FRAME["w"].to_numpy()) if weights_type else np.ones(N_ROWS)
    pool = corrected_residuals(root_weight)
    outcomes = drawn(fit_quietly("y ~ x", FRAME, **options), noise="residuals", n_sim=500)
    if weights_type == "sampling":
        pool /= root_weight
    else:
        outcomes *= root_weight
    assert_allclose(distinct(outcomes), np.sort(pool - pool.mean()), atol=1e-10)


def test_a_row_that_is_fitted_exactly_adds_nothing_to_the_pool(drawn):
    outcomes = drawn(fit_quietly("y ~ x + I(time == 0)", FRAME), noise="residuals", n_sim=500)
    without = drawn(fit_quietly("y ~ x", FRAME[1:]), noise="residuals", n_sim=500)
    assert_allclose(distinct(outcomes), distinct(without), atol=1e-10)


def test_clustered_residuals_keep_their_own_correlation_unless_one_is_given(drawn):
    pool = stats.zscore(corrected_residuals(np.ones(N_ROWS)))
    pairs = same("firm") & ~same("time")
    own = np.outer(pool, pool)[pairs].mean()
    assert own > 0.3
    fit = fit_quietly("y ~ x", FRAME, cluster="firm")
    for given, expected in ((None, own), (0.0, 0.0)):
        outcomes = drawn(fit, noise="residuals", correlation=given)
        assert np.corrcoef(outcomes.T)[pairs].mean() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("cluster", [None, "firm"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_an_outcome_with_two_values_keeps_them_and_its_rate(drawn, weights, cluster):
    fit = fit_quietly("bought ~ x | year", FRAME, weights=weights, cluster=cluster)
    outcomes = drawn(fit, noise="residuals")
    assert_allclose(distinct(outcomes) + FRAME["bought"].mean(), [2, 7])
    assert_allclose((outcomes > 0).mean(axis=0), 0.25, atol=0.01)
    assert len(distinct(drawn(fit, 1.0, noise="residuals", n_sim=50))) == 2


@pytest.mark.parametrize(
    "options",
    [{}, {"weights": "w"}, {"weights": "w", "weights_type": "sampling", "cluster": "firm"}],
)
def test_wilson_treats_the_draws_as_it_treats_real_outcomes_of_two_values(drawn, options):
    frame = make_spending(80)
    fit = fit_quietly("bought ~ x | year", frame, methods="hadamard-wilson", **options)
    outcomes = pd.DataFrame((drawn(fit, noise="residuals", n_sim=100).T > 0) * 5.0).add_prefix("y")
    formula = " + ".join(outcomes) + " ~ x | year"
    real = fit_quietly(formula, frame.join(outcomes), methods="hadamard-wilson", **options).tidy()
    found = fit.simulate(noise="residuals", n_sim=100, rng=0).iloc[0]
    assert found["mean_length"] == pytest.approx((real["conf_high"] - real["conf_low"]).mean())
    assert found["rejection_rate"] == (real["p_value"] < 0.05).mean()


def test_two_proportions_reject_as_often_as_enumeration_says():
    def outcome(treated, controls):
        return np.r_[np.arange(8) < treated, np.arange(32) < controls].astype(float)

    counts = [(treated, controls) for treated in range(9) for controls in range(33)]
    frame = pd.DataFrame({f"y{a}_{b}": outcome(a, b) for a, b in counts})
    formula = " + ".join(frame) + " ~ d"
    frame = frame.assign(d=outcome(8, 0))
    methods = ["hadamard-wilson", "hadamard-welch", "hc1"]
    exact = fit_quietly(formula, frame, methods=methods).tidy().query("coefficient == 'd'")
    found = fit_quietly("y2_10 ~ d", frame, methods=methods).simulate(
        noise="residuals", n_sim=20_000, rng=0
    )
    chance = np.array([stats.binom.pmf(pair, (8, 32), 0.3).prod() for pair in counts])
    for method, rate in zip(methods, found["rejection_rate"][-len(methods) :], strict=True):
        rejects = exact.loc[exact["method"] == method, "p_value"] < 0.05
        assert rate == pytest.approx(chance @ rejects, abs=0.006)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w"},
        {"weights": "w", "weights_type": "sampling"},
        {"weights": "w", "cluster": "firm"},
    ],
)
@pytest.mark.parametrize(
    ("outcome", "asked"),
    [
        ("y", {"noise": "exponential", "noise_variance": "z"}),
        ("y", {"noise": "residuals", "noise_variance": "z"}),
        ("y", {"noise": "residuals"}),
        ("bought", {"noise": "residuals"}),
    ],
)
def test_the_unbiased_estimator_shows_no_bias(outcome, asked, options):
    fit = fit_quietly(f"{outcome} ~ x", make_spending(80), fallback=None, **options)
    table = fit.simulate(**asked, methods="hadamard", n_sim=20_000, rng=0)
    assert_allclose(table["variance_bias"], 0, atol=0.02)


@pytest.mark.parametrize("by", [None, "half"])
def test_each_outcome_and_group_resamples_its_own_residuals(by):
    frame = make_spending(80).assign(half=lambda rows: rows["year"] // 2)
    asked = {"noise": "residuals", "n_sim": 50, "rng": 0}
    together = fit_quietly("y + bought ~ x", frame, by=by).simulate(**asked)
    if by:
        together, frame = together.query("half == 1"), frame.query("half == 1")
    for outcome in ("y", "bought"):
        alone = fit_quietly(f"{outcome} ~ x", frame).simulate(**asked)
        found = together.loc[together["outcome"] == outcome, list(alone)]
        assert_same(found.reset_index(drop=True), alone)


@pytest.mark.parametrize("formula", ["I(2 * x) ~ x", "I(0 * x) ~ x", "I(1 * (x > 0)) ~ I(x > 0)"])
def test_an_exact_fit_has_nothing_to_resample(formula):
    table = fit_quietly(formula, FRAME).simulate(noise="residuals", n_sim=5)
    assert table.select_dtypes(float).isna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "asked", "message"),
    [
        ({}, {}, "needs a noise_variance"),
        ({}, {"noise_variance": 1, "noise": "skewed"}, "noise must be one of.*lognormal"),
        ({}, {"noise": "residuals", "noise_variance": "z"}, "has two values"),
        ({}, {"noise": "residuals", "correlation": 0.2}, "needs a fit with cluster="),
        ({"serial": "time"}, {"noise": "residuals"}, "as with correlation="),
        ({"cluster": ["firm", "year"]}, {"noise": "residuals"}, "as with correlation="),
        ({"serial": "time"}, {"noise": "residuals", "correlation": -0.2}, "negative"),
        ({"cluster": ["firm", "year"]}, {"noise": "residuals", "correlation": 0.6}, "above 0.5"),
    ],
)
def test_noise_that_cannot_be_drawn_is_refused(options, asked, message):
    with pytest.raises(hadframe.HadframeError, match=message):
        fit_quietly("bought ~ x", FRAME, **options).simulate(**asked)
