"""Formulas with instruments: their spellings, and the refusal of bad ones."""

import re

import pytest
from numpy.testing import assert_allclose

import hadframe
from tests.support import iv_quietly, make_trial


@pytest.fixture(scope="module")
def trial():
    frame = make_trial()[["y", "x", "d", "z1", "z2", "firm", "judge"]]
    return frame.assign(**{"my d": frame["d"], "a~b]": frame["z1"], "low": frame["x"] < 0})


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("y ~ x | d ~ z1", "y ~ x + [d ~ z1]"),
        ("y ~ [d ~ z1] + x", "y ~ x + [d ~ z1]"),
        ("y ~ x + [d ~ z1] + z2", "y ~ x + z2 + [d ~ z1]"),
        ("y ~ x + [`my d` ~ `a~b]`]", "y ~ x + [d ~ z1]"),
        ("y ~ x + [Q('my d') ~ Q('a~b]')]", "y ~ x + [d ~ z1]"),
        ("y ~ x + [d ~ I(z1 - 1 + z2 * 0)]", "y ~ x + [d ~ z1]"),
        ("y ~ [d ~ z1] - 1", "y ~ 0 + [d ~ z1]"),
        ("y ~ x | firm[z2] | d ~ z1", "y ~ x + [d ~ z1] | firm[z2]"),
        ("y ~ I(x * ~low) + [d ~ z1]", "y ~ I(x * (x >= 0)) + [d ~ z1]"),
        ("y ~ x + [d ~ i(judge)]", "y ~ x + [d ~ C(judge)]"),
        ("y ~ x + [d ~ lag(d) + lag(y)]", "y ~ x + [d ~ I(d.shift(1)) + I(y.shift(1))]"),
    ],
)
def test_spellings_that_mean_the_same(trial, formula, same):
    assert_allclose(iv_quietly(formula, trial).params, iv_quietly(same, trial).params)


def test_a_dot_leaves_out_the_instruments(trial):
    fit = hadframe.iv("y ~ . + [d ~ z1]", trial[["y", "x", "d", "z1"]])
    assert list(fit.params.index) == ["Intercept", "x", "d"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x", "names no instruments"),
        ("y ~ x + [d ~ z1 - z1]", "has no instrument"),
        ("y ~ x + [d ~ 1]", "A 0 or a 1 cannot stand"),
        ("y ~ x + [d ~ z1 - 1]", "A 0 or a 1 cannot stand"),
        ("y ~ x + [d ~ (z1 - 1)]", "A 0 or a 1 cannot stand"),
        ("y ~ x + [d ~ (0 + z1)]", "A 0 or a 1 cannot stand"),
        ("y ~ x + [d ~ x:(z1 - 1)]", "I(z - 1)"),
        ("y ~ x + [(d + 1) ~ z1]", "A 0 or a 1 cannot stand"),
        ("y ~ x + [d ~ z1 - 0.5]", "nor can another number"),
        ("y ~ x + [d ~ z1 + 1.0]", "nor can another number"),
        ("y ~ x + [0 + d ~ z1]", "A 0 or a 1 cannot stand"),
        ("y ~ 0 + x + [d ~ 1 + z1]", "add a column of ones"),
        ("y ~ x | firm | d ~ 0 + z1", "A 0 or a 1 cannot stand"),
        ("y ~ d + [d ~ z1]", "d is both instrumented and a control"),
        ("y ~ d:x + [d ~ z1]", "The control d:x is made from d"),
        ("y ~ x + [d ~ x]", "x is both an instrument and a control"),
        ("y ~ x + [d ~ I(2 * x)]", "is a combination of the controls"),
        ("y ~ x + [d ~ judge] | judge", "judge is absorbed by the fixed effects"),
        ("y ~ [d + x ~ z1]", "but only 1 instrument"),
        ("y ~ [d + x ~ z1 + I(2 * z1)]", "but only 1 instrument"),
        ("y ~ [d * low ~ z1 * low]", "make it a control"),
        ("y ~ low + [d * low ~ z1 * low]", "make it a control"),
        ("y ~ x + [d ~ z1 + d:z1]", "is made from d,"),
        ("y ~ x + [d ~ I(d > 0)]", "is made from d,"),
        ("y ~ x + [d ~ y]", "is made from y,"),
        ("y ~ x + [d ~ I(2 * y)]", "is made from y,"),
        ("y ~ x + [d ~ z1]:x", "must be added to the controls"),
        ("y ~ x | d ~ z1 | firm", "must come after the fixed effects"),
        ("y ~ [d ~ z1] + [x ~ z2]", "more than one place"),
    ],
)
def test_bad_formulas_name_the_cause(trial, formula, message):
    with pytest.raises(hadframe.HadframeError, match=re.escape(message)):
        hadframe.iv(formula, trial)


@pytest.mark.parametrize("function", [hadframe.ols, hadframe.check])
def test_least_squares_refuses_instruments(trial, function):
    with pytest.raises(hadframe.HadframeError, match=r"fit it with iv\(\)"):
        function("y ~ x + [d ~ z1]", trial)


def test_a_redundant_instrument_is_dropped_with_a_warning(trial):
    with pytest.warns(hadframe.HadframeWarning, match="Dropped 1 redundant instrument"):
        fit = hadframe.iv("y ~ x + [d ~ z1 + z2 + I(z1 - z2)]", trial)
    assert_allclose(fit.conf_int(), hadframe.iv("y ~ x + [d ~ z1 + z2]", trial).conf_int())
