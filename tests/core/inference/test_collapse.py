"""A joint test of hadamard-t whose degrees of freedom collapse gives way to the fallback's."""

import pytest

from tests.support import assert_same, fit_quietly, quiet, reference

SCHOOLS = reference("CASchools")


def joint(degree, **options):
    fit = fit_quietly(f"score ~ poly(income, {degree})", SCHOOLS, **options)
    with quiet():
        return fit.anova(["hadamard-t", "hc2-bm"])


@pytest.mark.parametrize("degree", [3, 4])
def test_the_fallback_stands_in(degree):
    table = joint(degree)
    assert table[["status", "fallback"]].iloc[0].tolist() == ["low-df", True]
    assert_same(table[:1], table[1:], ignore=["method", "status", "fallback"])
    assert table["p_value"].max() < 1e-4


def test_a_test_with_enough_df_is_left_alone():
    assert joint(2)[["status", "fallback"]].iloc[0].tolist() == ["ok", False]


def test_one_constraint_is_left_alone():
    fit = fit_quietly("score ~ poly(income, 4)", SCHOOLS)
    last = fit.tidy("hadamard-t").iloc[-1]
    test = fit.wald([[0, 0, 0, 0, 1]], "hadamard-t").iloc[0]
    assert test["df_denom"] == pytest.approx(last["df"])
    assert not test["fallback"]


def test_no_df_is_negative_without_a_fallback():
    test = joint(4, fallback=None).iloc[0]
    assert test["status"] == "low-df"
    assert test[["df_denom", "p_value"]].isna().all()
