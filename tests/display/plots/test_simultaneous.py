"""Plots with ``adjust="max-t"`` draw the intervals of the tables."""

import numpy as np
import pandas as pd
import pytest

import hadframe
from tests.display.plots.test_average_plots import make_frame, pyplot


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def bars(ax, axis):
    segments = [one for lines in ax.collections for one in lines.get_segments()]
    return np.array(segments)[:, :, axis]


def ends(table):
    return table[["conf_low", "conf_high"]].to_numpy()


@pytest.mark.parametrize(
    ("member", "variable", "within"), [("means", "g", None), ("effects", "h", "g")]
)
def test_the_bars_are_the_table_s(member, variable, within):
    fit = hadframe.ols("y ~ g * h + x", make_frame(), methods="hc2", rng=0)
    ax = getattr(fit.plot, member)(variable, within=within, adjust="max-t")
    table = getattr(fit, member)(variable, within=within, adjust="max-t")
    np.testing.assert_allclose(bars(ax, 1), ends(table))
    assert "simultaneous" in ax.get_ylabel()
    assert "simultaneous" not in getattr(fit.plot, member)(variable).get_ylabel()


def test_the_band_is_the_table_s():
    fit = hadframe.ols("y ~ x + I(x**2)", make_frame(), methods="hc2", rng=0)
    asked = {"at": {"x": np.linspace(-1, 1, 7)}, "adjust": "max-t"}
    outline = fit.plot.means("x", **asked).collections[0].get_paths()[0].vertices
    np.testing.assert_allclose(np.unique(outline[:, 1]), np.unique(ends(fit.means("x", **asked))))


@pytest.mark.parametrize("by", [None, "h"])
def test_coefficients_that_are_not_drawn_stay_in_the_family(by):
    fit = hadframe.ols("y ~ g + x", make_frame(), methods=["hc2", "hc3"], by=by, rng=0)
    ax = fit.plot("x", adjust="max-t")
    table = fit.tidy(adjust="max-t").query("coefficient == 'x'")
    np.testing.assert_allclose(bars(ax, 0), ends(table.sort_values("method", kind="stable")))
    assert "simultaneous" in ax.get_xlabel()


def test_with_instruments_only_the_wald_methods_are_drawn():
    fit = hadframe.iv("y ~ x + [d ~ z]", make_frame().eval("d = 3 * z + w"), rng=0)
    table = fit.tidy(adjust="max-t").query("coefficient == 'd'")
    np.testing.assert_allclose(bars(fit.plot("d", adjust="max-t"), 0), ends(table))
    with pytest.raises(hadframe.UnsupportedError, match="Wald"):
        fit.plot(methods="anderson-rubin", adjust="max-t")


@pytest.mark.parametrize("member", ["means", "effects", "coefficients"])
def test_other_adjustments_and_unknown_keywords_are_refused(member):
    draw = getattr(hadframe.ols("y ~ g", make_frame()).plot, member)
    with pytest.raises(hadframe.HadframeError, match="must be 'max-t', not 'holm'"):
        draw("g", adjust="holm")
    with pytest.raises(TypeError, match=rf"^plot\.{member}\(\) has no argument 'colour'"):
        draw("g", colour="red")


@pytest.mark.parametrize("ordered", [False, True])
def test_effects_are_joined_only_across_ordered_levels(ordered):
    frame = make_frame()
    frame["h"] = pd.Categorical(frame["h"], ordered=ordered)
    ax = hadframe.ols("y ~ g * h", frame).plot.effects("g", within="h")
    joins = [one for one in ax.lines if one.get_alpha() and one.get_linestyle() == "-"]
    assert len(joins) == (2 if ordered else 0)
