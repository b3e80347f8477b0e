"""Which term the plot of an event study draws."""

import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import hadframe
from tests.fits.test_etable import DATA, fit


def drawn(model, *arguments, **options):
    """Return the name of the x axis, and each period's estimate and interval."""
    ax = model.plot.event_study(*arguments, ax=Figure().subplots(), **options)
    intervals = [segment[:, 1] for segment in ax.collections[0].get_segments()]
    return ax.get_xlabel(), ax.lines[1].get_ydata(), intervals


@pytest.mark.parametrize(
    "terms",
    [
        "i(t, g, ref=0) + C(f)",
        "i(t, g, ref=0) + i(f)",
        "i(tr, g, ref=0)",
        "C(t):C(g) | f",
        "C(t) * g + C(f)",
        "C(t, contr.sum):x + C(f) + x",
        "i(t, ref=0):bs(x, df=3) + g",
    ],
)
def test_no_other_term_stands_in_for_the_periods(terms):
    with pytest.raises(hadframe.HadframeError, match="An event study needs one term"):
        drawn(fit(terms))


def test_the_cures_for_several_groups_work():
    model = fit("i(t, g, ref=0) + C(f)")
    with pytest.raises(hadframe.HadframeError, match=r"plot\('i\(t, g, ref=0\)'\).*its own i\(\)"):
        drawn(model)
    assert len(model.plot("i(t, g, ref=0)", ax=Figure().subplots()).get_yticks()) == 9
    frame = DATA.assign(**{level: (DATA["g"] == level) * 1 for level in "abc"})
    apart = fit("i(t, a, ref=0) + i(t, b, ref=0) + i(t, c, ref=0) + C(f)", frame)
    _, estimates, _ = drawn(apart, "i(t, b, ref=0)")
    assert_allclose(estimates, model.params[[f"t::{t}:g[b]" for t in (1, 2, 3)]])


@pytest.mark.parametrize(
    ("terms", "across", "names"),
    [
        ("i(tr, x, ref=0) + g", "tr", ["tr::1:x"]),
        ("i(t, x, ref=0) + i(tr)", "t", ["t::1:x", "t::2:x", "t::3:x"]),
        ("C(t) * x + g", "t", ["C(t)[T.1]:x", "C(t)[T.2]:x", "C(t)[T.3]:x"]),
    ],
)
def test_the_periods_are_drawn(terms, across, names):
    model = fit(terms)
    label, estimates, _ = drawn(model)
    assert label == across
    assert_allclose(estimates, model.params[names])


def test_instrumented_periods_are_drawn():
    model = hadframe.iv("y ~ g + [i(t, p) ~ i(t, z)]", DATA)
    names = [f"t::{t}:p" for t in range(4)]
    _, estimates, intervals = drawn(model)
    assert_allclose(estimates, model.params[names])
    assert_allclose(intervals, model.conf_int().loc[names])


def test_periods_among_the_controls_of_instruments_take_a_wald_method():
    model = hadframe.iv("y ~ i(t, x, ref=0) + [p ~ z]", DATA)
    names = [f"t::{t}:x" for t in (1, 2, 3)]
    assert_allclose(drawn(model)[2], model.conf_int().loc[names])
    assert len(model.plot.event_study(adjust="max-t", ax=Figure().subplots()).patches) == 3
    with pytest.raises(hadframe.HadframeError, match="anderson-rubin"):
        drawn(model, method="anderson-rubin")
