"""Plots of ratios and lifts."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hadframe
from tests.support import quiet


def trial(*events):
    """Return the fit of arms of 100 rows, with so many events in each. The first is the control."""
    arms = np.repeat(list("abc")[: len(events)], 100)
    happened = np.concatenate([np.arange(100) < count for count in events])
    data = pd.DataFrame({"arm": arms, "y": happened.astype(float)})
    with quiet():
        return hadframe.ols("y ~ arm", data, methods="hadamard-wilson")


def drawn(fit, comparison):
    return fit.plot.effects("arm", comparison=comparison, ax=Figure().subplots())


def bars(ax):
    return np.array([bar[:, 1] for lines in ax.collections for bar in lines.get_segments()])


def heights(ax, marker):
    return [y for line in ax.lines if line.get_marker() == marker for y in line.get_ydata()]


@pytest.mark.parametrize(("comparison", "no_change"), [("ratio", 1), ("lift", 0)])
def test_the_table_is_drawn_about_no_change(comparison, no_change):
    fit = trial(40, 60, 80)
    ax = drawn(fit, comparison)
    table = fit.effects("arm", comparison=comparison)
    assert heights(ax, "o") == pytest.approx([no_change + 0.5, no_change + 1])
    np.testing.assert_allclose(bars(ax), table[["conf_low", "conf_high"]])
    assert list(ax.lines[0].get_ydata()) == [no_change, no_change]
    assert no_change - 0.2 < ax.get_ylim()[0] < no_change
    assert ax.get_ylabel().startswith(comparison)


def test_a_lift_is_a_percent():
    ax = drawn(trial(40, 60, 80), "lift")
    assert ax.yaxis.get_major_formatter()(0.5) == "50%"


def test_a_control_with_no_events_shows_its_one_bound():
    fit = trial(0, 20)
    ax = drawn(fit, "ratio")
    with quiet():
        low = fit.effects("arm", comparison="ratio")["conf_low"].item()
    bottom, top = ax.get_ylim()
    assert bottom < 1 < low < top < 2 * low
    np.testing.assert_allclose(bars(ax), [[low, top]])
    assert heights(ax, "^") == [top]
    assert [text.get_text() for text in ax.texts] == ["estimate ∞"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["unbounded (weak)"]


def test_an_enormous_unbounded_lift_is_written_and_sets_no_limit():
    data = pd.DataFrame({"arm": list("aaaabbbb"), "y": [-1, 1, -2, 2.004, 1, 2, 3, 2]})
    ax = drawn(hadframe.ols("y ~ arm", data, methods="classical"), "lift")
    assert [text.get_text() for text in ax.texts] == ["estimate 199,900%"]
    assert ax.get_ylim()[1] < 1
    np.testing.assert_allclose(bars(ax), [ax.get_ylim()])


def test_an_unknown_comparison_is_refused():
    with pytest.raises(hadframe.HadframeError, match="'ratio' or 'lift'"):
        drawn(trial(40, 60), "percent")
