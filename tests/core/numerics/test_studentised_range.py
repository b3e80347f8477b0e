"""The studentised range, one value at a time and interpolated for many."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from hadframe.core.numerics.studentised_range import StudentisedRange


def scipys_tail(statistic, means, df):
    return stats.studentized_range.sf(statistic * np.sqrt(2), means, df)


@pytest.mark.parametrize("means", [2, 3, 40])
def test_the_studentised_range_equals_scipys(means):
    df, law = np.array([1, 2.5, 12, 90, 400, 20_000, np.inf]), StudentisedRange.of(means)
    for t in (0.7, 3.5):
        assert_allclose(law.p_value(np.full(7, t), df), scipys_tail(t, means, df), 1e-6)
    assert_allclose(scipys_tail(law.critical(df, 0.05), means, df), 0.05, 1e-6)


@pytest.mark.parametrize("means", [3, 200])
def test_many_pairs_with_their_own_df_equal_scipys(means):
    rng = np.random.default_rng(0)
    df = 4 ** rng.uniform(0, 6, 3000)
    statistic = rng.uniform(-5, 5, 3000)
    law = StudentisedRange.of(means)
    expected = scipys_tail(np.abs(statistic[:12]), means, df[:12])
    assert_allclose(law.p_value(statistic, df)[:12], expected, 1e-6)
    assert_allclose(scipys_tail(law.critical(df, 0.01)[:12], means, df[:12]), 0.01, 1e-6)


@pytest.mark.parametrize("least_df", [1, 5, 60, 3000, 1e13])
def test_a_value_is_the_same_among_many_as_among_few(least_df):
    rng = np.random.default_rng(1)
    df = least_df * 4 ** rng.random(400)
    statistic = 10 ** rng.uniform(-1, 2, 400)
    law = StudentisedRange.of(200)
    among_few = [law.p_value(statistic[start::8], df[start::8]) for start in range(8)]
    assert_allclose(law.p_value(statistic, df), np.ravel(among_few, "F"), 1e-8, 1e-300)
    assert_allclose(law.critical(df, 1e-4)[:10], law.critical(df[:10], 1e-4), 1e-9)


def test_the_far_tail_is_bonferronis_at_many_df():
    statistic = np.linspace(20, 35, 200)
    df = np.linspace(2000, 7000, 200)
    expected = 45 * 2 * stats.t.sf(statistic, df)
    assert_allclose(StudentisedRange.of(10).p_value(statistic, df), expected, 1e-8)


@pytest.mark.parametrize(("df", "statistic"), [(0.05, 1e9), (0.3, 50.0), (4, 1e5), (20, 300.0)])
def test_heavy_tails_equal_the_integral_over_the_range(df, statistic):
    """The tail is the mean of P(S < range / √2 t), which loses no digits when it is small."""
    ranges = np.linspace(0, 16, 161)
    largest = np.linspace(-10, 16, 521)
    least = largest - ranges[:, None]
    between = stats.norm.cdf(largest) - stats.norm.cdf(least)
    joint = 20 * 19 * stats.norm.pdf(largest) * stats.norm.pdf(least) * between**18
    density = integrate.trapezoid(joint, largest)
    below = stats.chi2.cdf(df * ranges**2 / (2 * statistic**2), df)
    expected = integrate.trapezoid(density * below, ranges)
    found = StudentisedRange.of(20).p_value(np.full(150, statistic), np.full(150, df))
    assert_allclose(found, expected, 1e-8)


def test_missing_and_extreme_values_among_many():
    statistic = np.r_[np.nan, 1.0, 0.0, np.inf, 1e200, np.full(200, 2.0)]
    df = np.r_[10.0, np.nan, np.linspace(10, 30, 202), np.inf]
    law = StudentisedRange.of(5)
    assert_allclose(law.p_value(statistic, df)[:5], [np.nan, np.nan, 1, 0, 0], 1e-9)
    assert np.isnan(law.critical(df, 0.05)).tolist() == np.isnan(df).tolist()
