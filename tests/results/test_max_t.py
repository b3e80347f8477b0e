"""Simultaneous p-values and intervals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hadframe
from hadframe.core.numerics.studentised_range import LargestT

pytestmark = pytest.mark.filterwarnings("ignore::hadframe.HadframeWarning")

DRAWN = 0.003
"""Three times the largest standard error of a drawn p-value."""


def groups(sizes, seed=0):
    rng = np.random.default_rng(seed)
    codes = np.repeat(np.arange(len(sizes)), sizes)
    count = len(codes)
    frame = pd.DataFrame(rng.normal(size=(count, 4)), columns=["x", "z", "y", "y2"])
    return frame.assign(
        y=frame["y"] + 0.35 * codes,
        d=frame["z"] + rng.normal(size=count),
        g=np.array(list("abcdefgh"))[codes],
        half=np.arange(count) % 2,
        firm=np.arange(count) % 9,
        w=rng.uniform(1, 2, count),
    )


def assert_coherent(table, alpha=0.05):
    """One family's p-values lie between their bounds, and agree with the intervals."""
    assert table["p_adjusted"].isna().equals(table["p_value"].isna())
    tests = table.dropna(subset="p_value")
    assert (tests["p_adjusted"] >= tests["p_value"]).all()
    assert (tests["p_adjusted"] <= len(tests) * tests["p_value"]).all()
    excludes = (tests["conf_low"] > 0) | (tests["conf_high"] < 0)
    assert excludes.equals(tests["p_adjusted"] < alpha)


def p_values_under(correlation, table):
    """Count the largest |t| of plain draws, with each row's own df."""
    rng = np.random.default_rng(1)
    normals = rng.multivariate_normal(np.zeros(len(table)), correlation, 400_000)
    largest = np.abs(normals).max(axis=1)
    pairs = zip(table["statistic"], table["df"], strict=True)
    return [stats.chi2.cdf(df * (largest / t) ** 2, df).mean() for t, df in pairs]


def correlation_of(covariance):
    errors = np.sqrt(np.diag(covariance))
    return np.asarray(covariance) / np.outer(errors, errors)


def test_balanced_pairs_are_tukeys():
    frame = groups([8] * 5)
    found = hadframe.ols("y ~ g", frame, rng=0).pairwise("g", "classical", adjust="max-t")
    theirs = stats.tukey_hsd(*(rows["y"] for _, rows in frame.groupby("g")))
    earlier, later = np.triu_indices(5, 1)
    assert_allclose(found["p_adjusted"], theirs.pvalue[later, earlier], atol=DRAWN)
    assert_allclose(found["conf_low"], theirs.confidence_interval().low[later, earlier], atol=0.003)


def test_effects_against_a_chosen_control_are_dunnetts():
    frame = groups([6, 9, 14, 5])
    fit = hadframe.ols("y ~ C(g, Treatment('b'))", frame, rng=0)
    found = fit.effects("g", "classical", adjust="max-t")
    samples = {level: rows["y"].to_numpy() for level, rows in frame.groupby("g")}
    control = samples.pop("b")
    theirs = stats.dunnett(*samples.values(), control=control, random_state=0)
    assert found["contrast"].tolist() == ["a - b", "c - b", "d - b"]
    assert_allclose(found["p_adjusted"], theirs.pvalue, atol=DRAWN)
    assert_allclose(found["conf_high"], theirs.confidence_interval().high, atol=0.01)


def test_far_tails_keep_their_relative_error():
    statistic = np.array([3.0, 5.0, 9.0])
    found = LargestT.drawn(np.eye(30), 0).p_value(statistic, np.full(3, np.inf))
    assert_allclose(found, -np.expm1(30 * np.log1p(-2 * stats.norm.sf(statistic))), rtol=0.002)


@pytest.mark.parametrize("options", [{}, {"cluster": "firm"}, {"weights": "w"}])
@pytest.mark.parametrize("method", ["hadamard-welch", "hc2-bm"])
def test_each_coefficient_has_its_own_df_and_the_methods_correlation(method, options):
    fit = hadframe.ols("y ~ x + g", groups([6, 12, 20]), rng=0, **options)
    table = fit.tidy(method, adjust="max-t")
    expected = p_values_under(correlation_of(fit.vcov(method)), table)
    assert_allclose(table["p_adjusted"], expected, atol=DRAWN)
    assert_coherent(table)


def test_an_interval_ends_at_zero_when_alpha_is_the_adjusted_p_value():
    fit = hadframe.ols("y ~ g", groups([6, 12, 20, 9]), methods="hadamard-welch", rng=0)
    p_value = fit.effects("g", adjust="max-t")["p_adjusted"].iloc[-1]
    last = fit.effects("g", adjust="max-t", alpha=p_value).iloc[-1]
    assert min(abs(last["conf_low"]), abs(last["conf_high"])) < 1e-6


@pytest.mark.parametrize("fallback", ["hc2-bm", None])
def test_an_indefinite_covariance_gives_way_to_the_fallbacks_or_to_independence(fallback):
    def is_indefinite(fit):
        covariance = fit.vcov("hadamard-t")
        return np.diag(covariance).min() > 0 > np.linalg.eigvalsh(covariance).min()

    fits = (
        hadframe.ols("y ~ x + z + d + w", groups([12], seed), fallback=fallback, rng=0)
        for seed in range(100)
    )
    fit = next(filter(is_indefinite, fits))
    table = fit.tidy("hadamard-t", adjust="max-t")
    correlation = correlation_of(fit.vcov(fallback)) if fallback else np.eye(5)
    assert_allclose(table["p_adjusted"], p_values_under(correlation, table), atol=DRAWN)


def test_too_few_clusters_for_a_correlation_count_as_independence():
    table = hadframe.ols("y ~ x + z", groups([30]), cluster="half", rng=0).tidy(
        "cr1", adjust="max-t"
    )
    assert_allclose(table["p_adjusted"], p_values_under(np.eye(3), table), atol=DRAWN)


def test_repeated_and_aliased_members_do_not_count():
    fit = hadframe.ols("y ~ x + I(2 * x) + z", groups([30]), methods="hc2-bm", rng=0)
    table = fit.contrast(["z", "-3 * z", {"I(2 * x)": 1}], adjust="max-t")
    assert_allclose(table["p_adjusted"], table["p_value"])
    assert_coherent(fit.tidy(adjust="max-t"))


def test_a_contrast_keeps_its_null():
    fit = hadframe.ols("y ~ x + z", groups([30]), methods="hc2-bm", rng=0)
    spec = ["x = 0.5", "z = -1"]
    assert_allclose(fit.contrast(spec, adjust="max-t")["p_value"], fit.contrast(spec)["p_value"])


def test_cells_and_pickles_answer_as_a_fit_alone():
    frame = groups([20, 20, 20])
    options = {"methods": "hadamard-t", "rng": 3}
    many = hadframe.ols("y + y2 ~ x + g", frame, by="half", **options)
    alone = hadframe.ols("y2 ~ x + g", frame[frame["half"] == 1], **options)
    for ask in (
        lambda fit: fit.tidy(adjust="max-t"),
        lambda fit: fit.means("g", adjust="max-t"),
        lambda fit: fit.contrast(["x", "x + Intercept"], adjust="max-t"),
    ):
        expected = ask(pickle.loads(pickle.dumps(alone)))[["p_adjusted", "conf_low"]]
        assert_allclose(ask(many)[expected.columns].tail(len(expected)), expected, rtol=1e-6)
    stored = alone.to_xarray(adjust="max-t")
    assert_allclose(stored["conf_low"].squeeze(), alone.tidy(adjust="max-t")["conf_low"])


def test_pairs_are_a_family_within_each_level():
    fit = hadframe.ols("y ~ g * C(half)", groups([10] * 3), methods="classical", rng=0)
    found, tukey = (fit.pairwise("g", within="half", adjust=how) for how in ("max-t", "tukey"))
    assert_allclose(found["p_adjusted"], tukey["p_adjusted"], atol=DRAWN)


def test_means_and_effects_take_the_other_adjustments():
    fit = hadframe.ols("y ~ g * C(half)", groups([10] * 3), methods="hc2-bm")
    for member in (fit.means, fit.effects):
        table = member("g", within="half", adjust="bonferroni")
        assert_allclose(table["p_adjusted"], np.minimum(len(table) * table["p_value"], 1))


def test_instruments_use_the_wald_methods():
    fit = hadframe.iv("y ~ x + [d ~ z]", groups([80]), rng=0)
    table = fit.tidy(adjust="max-t").query("method == 'hc2-bm'")
    expected = p_values_under(correlation_of(fit.vcov("hc2-bm")), table)
    assert_allclose(table["p_adjusted"], expected, atol=DRAWN)
    assert "anderson-rubin" not in fit.to_xarray(adjust="max-t")["method"]
    with pytest.raises(hadframe.UnsupportedError, match="cannot serve adjust='max-t'"):
        fit.tidy("anderson-rubin", adjust="max-t")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.tidy("wild-bootstrap", adjust="max-t"), "needs a t statistic"),
        (lambda fit: fit.tidy(adjust="max-t", family="cells"), "separate fits"),
        (lambda fit: fit.contrast(["x", "exp(x)"], adjust="max-t"), "only linear"),
        (lambda fit: fit.means("g", at={"x": np.arange(501)}, adjust="max-t"), "at most 1,000"),
        (lambda fit: fit.pairwise("g", adjust="zzz"), "'max-t'.*'tukey'"),
        (lambda fit: fit.effects("g", adjust="dunnett"), "adjust='max-t'"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(hadframe.HadframeError, match=message):
        ask(hadframe.ols("y ~ x + g", groups([10, 10])))


def test_the_band_of_an_event_study_is_for_its_periods_alone():
    pytest.importorskip("matplotlib")
    frame = groups([15] * 4)
    fit = hadframe.ols("y ~ x + i(g, ref='b')", frame, methods="hc2-bm", rng=0)
    boxes = fit.plot.event_study(adjust="max-t").patches
    expected = fit.contrast([{f"g::{level}": 1} for level in "acd"], adjust="max-t")
    assert_allclose([box.get_y() for box in boxes], expected["conf_low"])
    with pytest.raises(hadframe.HadframeError, match="must be 'max-t'"):
        fit.plot.event_study(adjust="holm")


def test_the_family_wise_error_under_unequal_noise():
    frame = groups([30, 8, 8, 8])
    noise = np.random.default_rng(0).normal(size=(len(frame), 400))
    noise[frame["g"] != "a"] *= 3
    outcomes = pd.DataFrame(noise).add_prefix("null")

    def fit(names):
        data = outcomes[names].assign(g=frame["g"])
        return hadframe.ols(f"{' + '.join(names)} ~ g", data, methods="hadamard-welch", rng=0)

    # An outcome with no small p-value has no small adjusted one.
    least = fit(list(outcomes)).effects("g").groupby("outcome")["p_value"].min()
    table = fit(list(least.index[least < 0.05])).effects("g", adjust="max-t")
    rejected = table.query("p_adjusted < 0.05")["outcome"].nunique()
    low, high = stats.binom.interval(0.99, 400, 0.05)
    assert low <= rejected <= high < (least < 0.05).sum()
