"""The plots of means and effects: their observations, bands, panels and labels."""

import numpy as np
import pandas as pd
import pytest

import hadframe
from hadframe.display.plots.lettering import shorten_apart

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")
pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def make_frame(n=90):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.normal(size=n) for name in ("x", "y", "z")})
    return frame.assign(
        g=rng.choice(list("abc"), n), h=rng.choice(list("uv"), n), w=rng.uniform(0.5, 2, n)
    )


def points(ax):
    return np.asarray(ax.collections[0].get_offsets()).T


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def assert_coloured_by(ax, name, values):
    lines = {line.get_label(): line.get_color() for line in ax.lines}
    expected = [matplotlib.colors.to_rgb(lines[f"{name} = {value}"]) for value in values]
    np.testing.assert_allclose(ax.collections[0].get_facecolors()[:, :3], expected)


def test_the_rows_of_where_lie_at_their_levels_in_the_colour_of_their_line():
    frame = make_frame()
    frame.loc[:4, "x"] = np.nan
    fit = hadframe.ols("y ~ g * h + x", frame)
    ax = fit.plot.means("g", within="h", where="z > 0", data=True)
    rows = frame.dropna().query("z > 0")
    x, y = points(ax)
    np.testing.assert_allclose(y, rows["y"])
    np.testing.assert_array_equal(x.round(), rows["g"].map({"a": 0, "b": 1, "c": 2}))
    assert len(set(x)) == len(rows)
    assert_coloured_by(ax, "h", rows["h"])
    assert ax.get_ylim()[0] < y.min() < y.max() < ax.get_ylim()[1]
    again = fit.plot.means("g", within="h", where="z > 0", data=True)
    np.testing.assert_array_equal(points(again)[0], x)


def test_weighted_rows_are_on_the_scale_of_the_outcome_and_sized_by_weight():
    frame = make_frame()
    fit = hadframe.ols("np.exp(y) ~ x", frame, weights="w")
    ax = fit.plot.means("x", at={"x": [-1, 0, 1]}, data=True)
    np.testing.assert_allclose(points(ax), [frame["x"], np.exp(frame["y"])])
    sizes = ax.collections[0].get_sizes()
    np.testing.assert_allclose(sizes / sizes.mean(), frame["w"] / frame["w"].mean())


def test_at_keeps_the_rows_of_a_level_and_all_the_rows_of_a_number():
    frame = make_frame().assign(d=lambda d: (d["z"] > 0).astype(int))
    fit = hadframe.ols("y ~ g + h + x + d", frame)
    ax = fit.plot.means("g", at={"h": "u", "x": [0, 1], "d": 0.5}, data=True)
    np.testing.assert_allclose(points(ax)[1], frame.query("h == 'u'")["y"])
    assert len(np.unique(ax.collections[0].get_facecolors(), axis=0)) == 1


def test_groups_get_lines_and_outcomes_get_panels():
    frame = make_frame()
    frame.loc[:9, "z"] = np.nan
    fit = hadframe.ols("y + z ~ g", frame, by="h")
    table = fit.means("g")
    panels = fit.plot.means("g", data=True).figure.axes
    for ax, outcome in zip(panels, "yz", strict=True):
        rows = frame.dropna(subset=outcome)
        np.testing.assert_allclose(points(ax)[1], rows[outcome])
        assert_coloured_by(ax, "h", rows["h"])
        drawn = {y for line in ax.lines for y in line.get_ydata()}
        assert set(table[table["outcome"] == outcome]["estimate"]) <= drawn
    with pytest.raises(hadframe.UnsupportedError, match="panel of its own"):
        fit.plot.means("g", ax=panels[0])


def test_the_effect_of_a_number_is_a_band_over_a_rug():
    frame = make_frame()
    fit = hadframe.ols("y ~ x + I(x**2)", frame)
    at = {"x": [-2, -1, 0, 1, 2]}
    rug, band = fit.plot.effects("x", "hc2", at=at, data=True).collections
    np.testing.assert_allclose([tick[0, 0] for tick in rug.get_segments()], frame["x"])
    ends = fit.effects("x", "hc2", at=at)[["conf_low", "conf_high"]]
    assert set(band.get_paths()[0].vertices[:, 1]) == set(ends.to_numpy().ravel())


def test_a_lone_contrast_is_named():
    ax = hadframe.ols("y ~ h * g", make_frame()).plot.effects("h", within="g")
    assert "effect of h (v - u) on y" in ax.get_ylabel()


def test_very_many_rows_are_thinned_and_the_legend_says_so():
    ax = hadframe.ols("y ~ g", make_frame(6000)).plot.means("g", data=True)
    assert points(ax).shape == (2, 5000)
    assert legend_of(ax) == ["5,000 of 6,000 observations, at random"]


def test_polars_rows_are_drawn():
    polars = pytest.importorskip("polars")
    frame = make_frame()
    fit = hadframe.ols("y ~ g", polars.DataFrame(frame.to_dict("list")))
    ax = fit.plot.means("g", within="h", where="z > 0", data=True)
    np.testing.assert_allclose(points(ax)[1], frame.query("z > 0")["y"])


def test_observations_that_cannot_be_drawn_are_refused():
    frame = make_frame()
    fit = hadframe.ols("y ~ g", frame)
    with pytest.raises(hadframe.UnsupportedError, match="along at= or within="):
        fit.plot.effects("g", data=True)
    with pytest.raises(hadframe.HadframeError, match="True or False"):
        fit.plot.means("g", data=frame)
    partitioned = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=2)
    with pytest.raises(hadframe.UnsupportedError, match="rows in memory"):
        hadframe.ols("y ~ g", partitioned).plot.means("g", data=True)


def test_long_labels_stay_distinct_and_on_the_figure():
    levels = [
        f"Metropolitan area number {place:02d} of the $north\\east$ coast" for place in range(20)
    ]
    name = "household_income_after_taxes_and_transfers_in_dollars"
    frame = make_frame(100).assign(g=levels * 5).rename(columns={"x": name})
    fit = hadframe.ols(f"y ~ {name} + g", frame)
    assert len({tick.get_text() for tick in fit.plot.means("g").get_xticklabels()}) == 20
    assert len({tick.get_text() for tick in fit.plot().get_yticklabels()}) == 20
    for ax in (fit.plot.influence(name), fit.plot.effects(name, within="g")):
        ax.figure.canvas.draw()
        for label in (ax.xaxis.label, ax.yaxis.label):
            assert ax.figure.bbox.count_contains(label.get_window_extent().corners()) == 4


def test_shortening_keeps_short_and_repeated_labels():
    assert shorten_apart(["a", "a", "", 3], 8) == ["a", "a", "", "3"]
    assert len(set(shorten_apart(["x" * 20, "x" * 21, "x" * 22], 8))) == 3
