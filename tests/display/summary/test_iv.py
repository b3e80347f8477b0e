"""The summary of a fit with instruments."""

import numpy as np
import pytest

import hadframe
from hadframe.core.instruments import diagnostics as instrument_tests
from hadframe.core.instruments.inversion import Interval
from hadframe.display.text.confidence_sets import describe_set
from hadframe.display.text.report import number
from hadframe.errors import LimitError
from tests.support import iv_quietly, make_trial


def said(fit):
    return " ".join(repr(fit).split())


def few_clusters(sizes):
    frame = make_trial(sizes, strength=2)
    return frame.assign(state=np.arange(len(sizes)).repeat(sizes))


@pytest.mark.parametrize(
    ("pieces", "words"),
    [
        ([], "empty: every value is rejected"),
        ([(1, 2)], "1.000 to 2.000"),
        ([(-np.inf, np.inf)], "the whole line: no value is rejected"),
        ([(1, np.inf)], "one ray: from 1.000 up"),
        ([(-np.inf, 1), (2, np.inf)], "two rays: up to 1.000 and from 2.000 up"),
        ([(1, 2), (3, 4)], "in 2 pieces: 1.000 to 2.000 and 3.000 to 4.000"),
    ],
)
def test_each_shape_of_a_set_has_its_words(pieces, words):
    assert describe_set([Interval(*piece) for piece in pieces]) == words


def test_it_leads_with_the_set_and_quotes_the_tables():
    fit = hadframe.iv("y ~ x + [d ~ z1 + z2]", make_trial())
    low, high = map(number, fit.conf_int().loc["d"])
    assert fit.summary().lines[0] == (
        f"The coefficient of d is estimated at {number(fit.params['d'])}. Its 95% hadamard-score "
        f"set is {low} to {high}."
    )
    glance = fit.glance().iloc[0]
    hansen = fit.tests().set_index("test").loc["over-identification"]
    text = said(fit)
    assert (
        "First stage (hc1): "
        f"2 instruments, robust F {number(glance['first_stage_f'])}, effective F "
        f"{number(glance['effective_f'])}, partial R-squared {number(glance['partial_r_squared'])}"
    ) in text
    assert f"{number(hansen['statistic'])} on 1 df, p = {hansen['p_value']:.4f}" in text
    assert "controls' rows are from hc2-bm" in text
    assert "weak" not in text
    assert "White" not in text


def test_a_weak_instrument_is_called_weak():
    text = said(iv_quietly("y ~ x + [d ~ z3]", make_trial()))
    assert "the whole line" in text
    assert "The instrument is weak (effective F under 10)" in text
    assert "Hansen" not in text


def test_a_wald_headline_is_warned_of_and_given_the_cure():
    verdict = iv_quietly("y ~ x + [d ~ z3]", make_trial(), methods="hc1").summary().verdict
    assert verdict.tone == "bad"
    assert "methods='anderson-rubin'" in verdict.reason


@pytest.mark.parametrize(
    ("sizes", "method", "cure"),
    [
        ((60, 8, 8), "anderson-rubin", "Add clusters"),
        ((30,) * 4, "hadamard-score", "Try methods='anderson-rubin'"),
    ],
)
def test_few_clusters_are_not_blamed_on_the_instruments(sizes, method, cure):
    with pytest.warns(hadframe.InferenceWarning, match="Too few clusters"):
        fit = hadframe.iv("y ~ [d ~ z1]", few_clusters(sizes), cluster="state", methods=method)
    text = said(fit)
    assert "unbounded because few clusters" in text
    assert cure in text
    assert "is weak" not in text


def test_an_empty_set():
    frame = make_trial().eval("y = y + 9 * z2")
    fit = iv_quietly("y ~ x + [d ~ z1 + z2]", frame, methods="anderson-rubin")
    assert "set is empty: every value is rejected" in said(fit)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ [d + x ~ z1 + z2 + z3]", {}),
        ("y ~ [d ~ z1]", {"serial": "period"}),
        ("y ~ [d ~ z1]", {"cluster": ["firm", "judge"]}),
    ],
)
def test_it_says_where_no_method_allows_for_weak_instruments(formula, options):
    text = said(iv_quietly(formula, make_trial().assign(period=range(120)), **options))
    assert "hold only with strong instruments. No method here" in text


def test_a_judge_of_two_cases_is_named():
    frame = make_trial()
    frame.loc[:1, "judge"] = 9
    assert "C(judge) = 9 (2 rows)" in said(iv_quietly("y ~ x + [d ~ C(judge)]", frame))


def test_each_outcome_leads_with_its_own_estimate():
    fit = iv_quietly("y + z3 ~ [d ~ z1 + z2]", make_trial())
    for line, outcome in zip(fit.summary().lines, ["y", "z3"], strict=False):
        assert f"{outcome!r}) is estimated at {number(fit.params[outcome, 'd'])}" in line


def test_a_group_without_data_and_many_groups():
    frame = make_trial((20,) * 52)
    frame.loc[frame["firm"] == 0, "y"] = np.nan
    assert "the first 50 groups" in said(iv_quietly("y ~ [d ~ z1]", frame, by="firm"))
    fit = iv_quietly("y ~ [d ~ z1]", frame.query("firm < 2"), by="firm")
    assert number(fit.params[1, "d"]) in fit.summary().lines[0]


@pytest.mark.parametrize("diagnostic", ["strength", "over_identification"])
def test_a_diagnostic_past_a_limit_leaves_the_rest(monkeypatch, diagnostic):
    def refuse(*_):
        raise LimitError("It is too large.")

    monkeypatch.setattr(instrument_tests, diagnostic, refuse)
    text = said(hadframe.iv("y ~ x + [d ~ z1 + z2]", make_trial()))
    assert "worked out" in text
    assert "hadamard-score set is" in text


def test_the_f_of_instruments_that_are_the_clusters_is_doubted():
    fit = iv_quietly("y ~ x + [d ~ C(firm)]", make_trial((8,) * 30), cluster="firm")
    assert "F may be far too high" in said(fit)
