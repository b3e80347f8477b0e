"""Fits with instruments in the tables of maketables."""

import maketables
import pytest

import hadframe
from tests.support import iv_quietly, make_trial


def test_it_stands_beside_least_squares_and_names_its_methods():
    frame = make_trial()
    one = hadframe.iv("y ~ x + [d ~ z1]", frame, methods=["anderson-rubin", "hc1"])
    two = hadframe.iv("y ~ x + [d ~ z1 + z2]", frame)
    table = maketables.ETable([hadframe.ols("y ~ x + d", frame), one, two]).df.loc["stats"]
    assert table.loc["S.E. type"].tolist()[1:] == [
        "hc2-bm; controls: hc1",
        "hadamard-score; controls: hc2-bm",
    ]
    assert table.loc["Test of instrumented"].tolist() == ["-", "anderson-rubin", "hadamard-score"]
    assert table.loc["First-stage F"].iloc[2] == f"{two.glance()['first_stage_f'][0]:.3f}"
    assert table.loc["Method of F"].tolist() == ["-", "hc1", "hc1"]
    low, high = two.conf_int().loc["d"]
    assert table.loc["Confidence set (0.95)"].iloc[2] == f"{low:#.4g} to {high:#.4g}"


def test_a_bounded_set_keeps_the_p_values_of_the_fit():
    fit = hadframe.iv("y ~ x + [d ~ z1]", make_trial())
    assert fit.__maketables_coef_table__["p"].tolist() == fit.pvalues.tolist()


@pytest.mark.parametrize(
    ("instruments", "shift", "words"), [("z1 + z2", 9, "empty"), ("z3", 0, "whole line")]
)
def test_a_set_that_is_no_interval_gets_no_stars(instruments, shift, words):
    frame = make_trial().eval(f"y = y + {shift} * z2")
    fit = iv_quietly(f"y ~ x + [d ~ {instruments}]", frame, methods="anderson-rubin")
    assert fit.pvalues["d"] < 0.1
    column = maketables.ETable([fit]).df.iloc[:, 0]
    assert "*" not in column["coef", "d"]
    assert column["stats", "Confidence set (0.95)"] == words


def test_a_perfect_first_stage_has_an_infinite_f():
    fit = iv_quietly("y ~ [d ~ same]", make_trial().eval("same = d"), methods="hc1")
    assert maketables.ETable([fit]).df.iloc[:, 0]["stats", "First-stage F"] == "inf"
