"""The map of one coefficient."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import same_color
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

import hadframe
from tests.support import fit_quietly


def make_sea(n_lat=6, n_lon=8):
    """Return a warming that grows to the east, with descending latitudes and one cell of land."""
    rng = np.random.default_rng(0)
    year = np.arange(20)
    sst = rng.normal(size=(20, n_lat, n_lon)) + year[:, None, None] * np.linspace(0, 0.2, n_lon)
    sst[:, 0, 0] = np.nan
    coords = {
        "year": ("year", year, {"units": "yr"}),
        "lat": np.linspace(50, 0, n_lat),
        "lon": np.linspace(100, 170, n_lon),
    }
    attrs = {"units": "K", "long_name": "Sea temperature"}
    return xr.Dataset({"sst": (("year", "lat", "lon"), sst, attrs)}, coords)


def trend(data, formula="sst ~ year"):
    return fit_quietly(formula, data, dim="year", methods=["hc3", "classical"])


def drawn(fit, *args, **options):
    return fit.plot.map(*args, ax=Figure().subplots(), **options)


def marks(ax, layer=1):
    return {tuple(place) for place in ax.collections[layer].get_offsets().tolist()}


def key(ax):
    return [text.get_text().replace("\n", " ") for text in ax.get_legend().get_texts()]


def passing(fit, method="hc3", alpha=0.05):
    """Return the (lon, lat) of the cells that pass, by SciPy's adjustment."""
    table = fit.tidy(method).query("coefficient == 'year'").dropna(subset="p_value")
    passed = table[false_discovery_control(table["p_value"]) < alpha]
    return set(zip(passed["lon"], passed["lat"], strict=True))


@pytest.fixture(scope="module")
def fit():
    return trend(make_sea())


def test_the_colours_are_the_estimates_about_zero(fit):
    ax = drawn(fit)
    mesh = ax.collections[0]
    estimate = fit.to_xarray()["estimate"].sel(coefficient="year")
    assert_allclose(mesh.get_array().filled(np.nan), estimate)
    assert -mesh.norm.vmin == mesh.norm.vmax == abs(estimate).max()
    assert ax.get_ylim() == (-5, 55)
    assert ax.get_title() == "Sea temperature [K]"
    assert mesh.colorbar.ax.get_ylabel() == "coefficient of year\n[K per yr]"


@pytest.mark.parametrize(("method", "alpha"), [(None, None), ("classical", 0.001), ("hc0", 0.2)])
def test_the_dots_are_the_cells_that_pass(fit, method, alpha):
    ax = drawn(fit, "year", method, alpha=alpha)
    method, alpha = method or "hc3", alpha or 0.05
    expected = passing(fit, method, alpha)
    assert 0 < len(expected) < 47
    assert marks(ax) == expected
    assert key(ax)[0] == (
        f"{method}: {len(expected)} of 47 cells significant at {100 * alpha:g}% after "
        "Benjamini-Hochberg"
    )


def test_land_and_flagged_cells_do_not_look_like_zero():
    sea = make_sea()
    sea["sst"][:, 1, 2] = -1.8
    ax = drawn(trend(sea))
    assert marks(ax, 2) == {(120, 40)}
    assert key(ax)[1:] == ["zero-variance in 1 cell", "no estimate in 1 cell"]
    assert same_color(ax.get_facecolor(), "0.7")


def test_keywords_reach_the_mesh_and_a_transform_the_dots_too(fit):
    ax = Figure().subplots()
    shifted = Affine2D().translate(3, 0) + ax.transData
    fit.plot.map(ax=ax, transform=shifted, vmin=-1, vmax=1, cbar_kwargs={"label": "mine"})
    mesh, dots = ax.collections
    assert mesh.get_transform() is dots.get_offset_transform() is shifted
    assert (mesh.norm.vmax, mesh.cmap.name, mesh.colorbar.ax.get_ylabel()) == (1, "RdBu_r", "mine")


def test_a_new_figure_takes_xarrays_keywords(fit):
    ax = fit.plot.map(figsize=(5, 4), subplot_kws={"facecolor": "tan"}, add_colorbar=False)
    plt.close(ax.figure)
    assert ax.figure.axes == [ax]
    assert ax.figure.get_size_inches().tolist() == [5, 4]
    assert same_color(ax.get_facecolor(), "tan")


def test_the_key_fits_in_a_figure_that_has_no_layout(fit):
    ax = drawn(fit)
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert 0 <= box.y0 < box.y1 <= ax.xaxis.label.get_window_extent().y0


@pytest.mark.parametrize(
    "changed",
    [
        lambda sea: sea.transpose("lon", "year", "lat"),
        lambda sea: sea.expand_dims(depth=[5]),
        lambda sea: sea.chunk(lat=3),
        lambda sea: sea.assign_coords(lat=sea["lat"].astype("uint8"), status=sea["lon"]),
    ],
)
def test_the_map_does_not_depend_on_how_the_grid_is_held(fit, changed):
    ax = drawn(trend(changed(make_sea())))
    assert marks(ax) == passing(fit)
    assert ax.get_ylim() == (-5, 55)


def test_curvilinear_coordinates_and_none(fit):
    sea = make_sea()
    sea = sea.assign_coords(east=sea["lon"] + sea["lat"], north=sea["lat"] - sea["lon"])
    curved = trend(sea.drop_vars(["lat", "lon"]))
    expected = passing(fit)
    assert marks(drawn(curved, x="east", y="north")) == {(x + y, y - x) for x, y in expected}
    assert marks(drawn(curved)) == {((x - 100) / 10, (50 - y) / 10) for x, y in expected}
    with pytest.raises(hadframe.HadframeError, match="together span"):
        drawn(curved, x="east")


def test_a_selection_is_adjusted_among_its_own_cells(fit):
    sea = make_sea()
    deep = xr.concat([sea * 0 + sea.mean("lon"), sea], pd.Index([5, 50], name="depth"))
    both = trend(deep.assign(salt=deep["sst"] ** 2), "salt + sst ~ year")
    with pytest.raises(hadframe.HadframeError, match=r"sel=\{'depth': 5, 'outcome': 'salt'\}"):
        drawn(both)
    ax = drawn(both, sel={"depth": 50, "outcome": "sst"})
    assert marks(ax) == passing(fit)
    assert ax.get_title().endswith(", depth = 50")
    west = {"lon": slice(100, 130)}
    assert marks(drawn(fit, sel=west)) == passing(trend(sea.sel(west)))


def test_dots_leave_a_fine_grid_visible():
    fine = trend(make_sea(150, 300))
    ax = drawn(fine)
    expected = passing(fine)
    assert marks(ax) < expected
    assert f"{len(expected):,} of 44,999" in key(ax)[0]
    assert f"thinned to {len(marks(ax)):,} marks" in key(ax)[0]
    box = ax.get_window_extent()
    square_points = box.width * box.height * (72 / ax.figure.dpi) ** 2
    assert 0.02 < len(marks(ax)) * ax.collections[1].get_sizes()[0] / square_points < 0.2


def test_dots_do_not_pile_up_at_a_pole():
    sea = make_sea(30, 200)
    sea["sst"] += sea["year"]
    angle = np.radians(sea["lon"] - 100) * 360 / 70
    polar = sea.assign_coords(x=sea["lat"] * np.cos(angle), y=sea["lat"] * np.sin(angle))
    radii = np.hypot(*np.transpose(list(marks(drawn(trend(polar), x="x", y="y")))))
    # The inner fifth has a twenty-fifth of the area, and a fifth of the cells.
    assert 0 < np.mean(radii < 10) < 0.1


def test_two_keys_of_a_frame_with_text_that_stays_text(fit):
    frame = make_sea().to_dataframe().reset_index().rename(columns={"sst": "$a^$"})
    frame["$b^$"] = frame["lat"].map("${:02.0f}^$".format)
    ax = drawn(fit_quietly("`$a^$` ~ year", frame, by=["$b^$", "lon"], methods="hc3"))
    ax.figure.draw_without_rendering()
    assert marks(ax) == {(x, y / 10) for x, y in passing(fit)}
    assert ax.get_yticklabels()[1].get_text() == "$10^$"


def test_durations_are_labelled_and_dates_are_a_scale():
    leads, days = pd.to_timedelta(range(6), "D"), pd.date_range("2000", periods=8)
    ax = drawn(trend(make_sea().assign_coords(lat=leads, lon=days)))
    assert ax.get_yticklabels()[2].get_text() == "2 days"
    assert max(x for x, _ in marks(ax)) == ax.convert_xunits(days[-1])


def test_a_coefficient_by_its_name_in_the_summary():
    sea = make_sea().assign_coords(era=("year", np.repeat(["a", "b"], 10)))
    fit = trend(sea, "sst ~ year + C(era, contr.treatment(base='b'))")
    mesh = drawn(fit, "C(era)[T.a]").collections[0]
    assert_allclose(mesh.get_array().filled(np.nan), fit.to_xarray()["estimate"][..., 2])
    with pytest.raises(hadframe.HadframeError, match=r"found 'year', 'C\(era\)\[T.a\]'"):
        drawn(fit)


def test_the_units_of_a_trend_in_dates():
    sea = make_sea().assign_coords(year=pd.date_range("2000", periods=20, freq="YS"))
    mesh = drawn(trend(sea, "sst ~ elapsed(year, 'decades')")).collections[0]
    assert mesh.colorbar.ax.get_ylabel().endswith("[K per decade]")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coefficient": "yaer"}, "no coefficient or term"),
        ({"coefficient": ["year"]}, "name of one coefficient"),
        ({"sel": {"lat": 50}}, "there is only lon"),
        ({"sel": {"lat": 7}}, "finds no lat at 7"),
        ({"sel": {"lat": slice(0, 50)}}, "finds no lat"),
        ({"sel": {"depth": 5}}, "no dimension 'depth'"),
        ({"sel": "lat"}, "sel maps"),
        ({"x": "long"}, "no coordinate 'long'"),
        ({"x": "lon", "y": "lon"}, "together span"),
        ({"lat": 50}, r"Write sel=\{'lat': 50\}"),
        ({"col": "lat"}, "one map"),
        ({"adjust": "holm"}, "always adjusted"),
    ],
)
def test_bad_arguments_are_refused(fit, options, message):
    with pytest.raises((hadframe.HadframeError, TypeError), match=message):
        drawn(fit, **options)


def test_grids_that_cannot_be_drawn_are_refused():
    sea = make_sea()
    with pytest.raises(hadframe.HadframeError, match="lon is out of order"):
        drawn(trend(sea.roll(lon=3, roll_coords=True)))
    with pytest.raises(hadframe.HadframeError, match="does not give every cell a place"):
        drawn(trend(sea.assign_coords(east=sea["sst"][0].drop_vars("year"))), x="east", y="lat")
    with pytest.raises(hadframe.HadframeError, match="No cell of this map has an estimate"):
        drawn(trend(sea, "sst ~ year + I(2 * year)"), "I(2 * year)")
    with pytest.raises(hadframe.UnsupportedError, match="there is none"):
        drawn(trend(sea.isel(lat=1, lon=1)))


def test_the_summary_and_the_plain_plot_point_to_the_map(fit):
    with pytest.raises(hadframe.UnsupportedError, match=r"use plot\.map\(\)"):
        fit.plot()
    assert "plot.map()" in str(fit)
    assert "plot.map()" not in str(trend(make_sea().isel(lat=[1])))
