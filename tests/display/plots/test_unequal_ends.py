"""Plots and publication tables show the method's own ends, which hadamard-wilson makes unequal."""

import numpy as np
import pandas as pd
import pytest

import hadframe
from tests.display.plots.test_average_plots import pyplot
from tests.display.plots.test_simultaneous import bars, ends

ADJUSTMENTS = pytest.mark.parametrize("adjust", [None, "max-t"])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(3)
    groups = np.repeat(list("abc"), [120, 15, 12])
    skewed = rng.lognormal(0, 1.5, len(groups))
    return pd.DataFrame({"g": groups, "x": rng.uniform(0, 4, len(groups)), "y": skewed})


@pytest.fixture(scope="module")
def fit(frame):
    return hadframe.ols("y ~ g + x", frame, methods="hadamard-wilson", rng=0)


def unequal_ends(table):
    """Return a table's ends, which must be far enough from symmetric to tell."""
    below, above = np.abs(ends(table) - table[["estimate"]].to_numpy()).T
    assert (above / below).max() > 1.2
    return ends(table)


@ADJUSTMENTS
def test_the_plot_of_coefficients(fit, adjust):
    ax = fit.plot.coefficients("*", adjust=adjust)
    np.testing.assert_allclose(bars(ax, 0), unequal_ends(fit.tidy(adjust=adjust)))


@ADJUSTMENTS
@pytest.mark.parametrize("member", ["means", "effects"])
def test_the_bars_of_means_and_effects(fit, member, adjust):
    ax = getattr(fit.plot, member)("g", adjust=adjust)
    np.testing.assert_allclose(bars(ax, 1), unequal_ends(getattr(fit, member)("g", adjust=adjust)))


@ADJUSTMENTS
def test_the_band_of_a_curve(fit, adjust):
    asked = {"at": {"x": range(5)}, "adjust": adjust}
    outline = fit.plot.means("x", **asked).collections[0].get_paths()[0].vertices
    expected = unequal_ends(fit.means("x", **asked))
    np.testing.assert_allclose(np.unique(outline[:, 1]), np.unique(expected))


def test_the_bars_and_the_band_of_an_event_study():
    panel = pd.DataFrame({"unit": np.arange(240) // 6, "year": np.arange(240) % 6})
    panel["treated"] = 1.0 * (panel["unit"] < 6)
    panel["y"] = np.random.default_rng(0).lognormal(0, 2, len(panel))
    formula = "y ~ i(year, treated, ref=2) | year"
    study = hadframe.ols(formula, panel, cluster="unit", methods="hadamard-wilson", rng=0)
    ax = study.plot.event_study(adjust="max-t")
    np.testing.assert_allclose(bars(ax, 1), unequal_ends(study.tidy()))
    boxes = [box.get_bbox().intervaly for box in ax.patches]
    np.testing.assert_allclose(boxes, unequal_ends(study.tidy(adjust="max-t")))


def test_a_group_with_no_events_has_a_bar_from_zero_to_wilsons_end(frame):
    events = frame.assign(event=1.0 * ((frame["x"] < 1) & (frame["g"] != "c")))
    ax = hadframe.ols("event ~ g", events, methods="hadamard-wilson").plot.means("g")
    z_squared = 1.959963984540054**2
    np.testing.assert_allclose(bars(ax, 1)[2], [0, z_squared / (12 + z_squared)])


@pytest.mark.parametrize("alpha", [0.05, 0.1])
def test_conf_int(fit, alpha):
    np.testing.assert_allclose(fit.conf_int(alpha), unequal_ends(fit.tidy(alpha=alpha)))


def assert_printed(model, table, level=95):
    maketables = pytest.importorskip("maketables")
    printed = maketables.ETable([model], coef_fmt=f"[ci{level}l:.4f, ci{level}u:.4f]").df
    expected = [f"[{low:.4f}, {high:.4f}]" for low, high in unequal_ends(table)]
    assert sorted(printed.loc["coef"].iloc[:, 0]) == sorted(expected)


@pytest.mark.parametrize(("level", "alpha"), [(95, 0.05), (90, 0.1)])
def test_the_publication_table_of_a_fit(fit, level, alpha):
    assert_printed(fit, fit.tidy(alpha=alpha), level)


@pytest.mark.parametrize(
    ("member", "adjust"), [("means", None), ("effects", "max-t"), ("pairwise", "tukey")]
)
def test_the_publication_table_of_other_estimates(fit, member, adjust):
    table = getattr(fit, member)("g", adjust=adjust)
    assert_printed(hadframe.as_model(table), table)
