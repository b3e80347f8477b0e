"""The map of one coefficient. xarray draws the colours, and the dots and their key go on top."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import xarray as xr

from hadframe.core.intervals.method import Method
from hadframe.display.plots.canvas import PLAIN, POINTS_PER_INCH, axes
from hadframe.display.plots.lettering import shorten_apart
from hadframe.display.plots.map_axes import MapAxis, map_axes
from hadframe.display.plots.map_field import MapField, coefficient_label, outcome_label, read_field
from hadframe.display.plots.map_marks import find_sites, mark_cells
from hadframe.errors import HadframeError, KeywordError, counted
from hadframe.fitting.analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

_NO_ESTIMATE = "0.7"
"""The grey behind the cells. It is well apart from the white in the middle of the scale."""

_MOST_AS_SHAPES = 10_000
"""More cells than this are stored as an image in a PDF or SVG."""

_MOST_TICKS = 20

_LETTER_WIDTH = 0.55
"""The mean width of a letter, as a share of the font's size."""

_NOT_PASSED_ON = {
    "methods": "Write method=.",
    "coefficients": "Write coefficient=.",
    "adjust family": "The dots are always adjusted by Benjamini and Hochberg across the map.",
    "row col col_wrap": "It draws one map. Call it for each panel, with ax= and sel=.",
    "size aspect": "Give figsize=, or ax=.",
}


def _check_keywords(analysis: Analysis, options: Mapping[str, Any]) -> None:
    """Answer the keywords that xarray or matplotlib would refuse in words of their own."""
    hints = {name: hint for names, hint in _NOT_PASSED_ON.items() for name in names.split()}
    for keyword, value in options.items():
        if keyword in analysis.keys.axes:
            hints[keyword] = f"Write sel={ {keyword: value} }."
        if keyword in hints:
            raise KeywordError(f"plot.map() has no argument {keyword!r}. {hints[keyword]}")


def _new_axes(figsize: Any, subplot_kws: Mapping[str, Any] | None) -> Axes:
    """Make a figure from the keywords by which xarray would."""
    figure: Any = axes(None, height=4.8).figure
    figure.clear()
    if figsize is not None:
        figure.set_size_inches(figsize)
    made: Axes = figure.add_subplot(**subplot_kws or {})
    return made


def _keep_as_text(text: Text) -> None:
    """Keep a label from being read as mathematics. Others are left free for the user to replace."""
    if "$" in text.get_text() or text.get_usetex():
        text.set(**PLAIN)


def _colour(
    ax: Axes, estimate: xr.DataArray, across: MapAxis, up: MapAxis, options: Mapping[str, Any]
) -> Any:
    """Draw the estimates with xarray, and return the mesh."""
    defaults: dict[str, Any] = {"center": 0, "rasterized": estimate.size > _MOST_AS_SHAPES}
    if "colors" not in options:
        defaults["cmap"] = xr.get_options()["cmap_divergent"]
    placed = estimate.assign_coords({axis.name: axis.places.variable for axis in (across, up)})
    mesh = placed.plot.pcolormesh(x=across.name, y=up.name, ax=ax, **{**defaults, **options})
    for axis, drawn in ((across, ax.xaxis), (up, ax.yaxis)):
        _keep_as_text(drawn.label)
        if axis.labels is not None and f"{drawn.axis_name}ticks" not in options:
            step = math.ceil(len(axis.labels) / _MOST_TICKS)
            labels = shorten_apart(axis.labels, 20)[::step]
            is_crowded = axis is across and sum(map(len, labels)) > 50
            places = axis.places.to_numpy()[::step]
            drawn.set_ticks(places, labels, rotation=90 * is_crowded, **PLAIN)
    return mesh


def _write_labels(
    ax: Axes, mesh: Any, analysis: Analysis, field: MapField, options: Mapping[str, Any]
) -> None:
    """Name the outcome before xarray's title of the selection, and the coefficient on the bar."""
    if not options.get("add_labels", True):
        return
    title = ", ".join(filter(None, [outcome_label(analysis, field), ax.get_title()]))
    _keep_as_text(ax.set_title(_wrapped(title, ax, ax.title.get_fontproperties().get_size())))
    if mesh.colorbar is not None and "label" not in (options.get("cbar_kwargs") or {}):
        mesh.colorbar.set_label(coefficient_label(analysis, field), **PLAIN)


def _wrapped(text: str, ax: Axes, font_size: float, indent: float = 0) -> str:
    """Break text into lines about as wide as the Axes, less an indent in points."""
    width = ax.get_window_extent().width * POINTS_PER_INCH / ax.figure.dpi - indent
    return textwrap.fill(
        text, max(int(width / (_LETTER_WIDTH * font_size)), 32), break_on_hyphens=False
    )


def _shade_background(ax: Axes, n_blank: int) -> Any:
    """Show grey through the cells with no estimate, unless the user has chosen a colour."""
    from matplotlib import colors, patches, rcParams

    if colors.same_color(ax.get_facecolor(), rcParams["axes.facecolor"]):
        ax.set_facecolor(_NO_ESTIMATE)
    label = f"no estimate in {counted(n_blank, 'cell')}"
    return patches.Patch(facecolor=ax.get_facecolor(), label=label)


def _key_below(ax: Axes, handles: list[Any], beside: list[Axes]) -> None:
    """Put the key under the labels of the x axis, which leaves the title to the user.

    If the figure has no layout to make room, the Axes and those ``beside`` it give up their foot.
    """
    from matplotlib import font_manager, transforms

    figure: Any = ax.figure.figure
    font_size = font_manager.FontProperties(size="small").get_size()
    labelled = ax.xaxis.get_tightbbox()
    depth = ax.get_window_extent().y0 - labelled.y0 if labelled else 0
    # A projected Axes has no labels yet, but may be given a line of them.
    inches = max(depth / figure.dpi, 2 * font_size / POINTS_PER_INCH)
    key = ax.legend(
        handles,
        [_wrapped(handle.get_label(), ax, font_size, indent=2 * font_size) for handle in handles],
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=ax.transAxes
        + transforms.ScaledTranslation(0, -inches, figure.dpi_scale_trans),
        borderaxespad=0.2,
        handlelength=1,
        frameon=False,
        fontsize=font_size,
    )
    for text in key.get_texts():
        text.set(**PLAIN)
    if figure.get_layout_engine() is None:
        needed = key.get_window_extent().height / ax.figure.bbox.height
        for panel in (ax, *beside):
            left, bottom, width, height = panel.get_position(original=True).bounds
            given = min(needed, height / 2)
            panel.set_position((left, bottom + given, width, height - given))
            panel.set_in_layout(True)


def draw(
    analysis: Analysis,
    coefficient: str | None,
    method: Method,
    alpha: float,
    *,
    sel: Mapping[str, Any],
    x: str | None,
    y: str | None,
    ax: Axes | None,
    options: dict[str, Any],
) -> Axes:
    """Draw one coefficient over two dimensions, with dots where its adjusted test passes."""
    _check_keywords(analysis, options)
    field = read_field(analysis, coefficient, method, alpha, sel)
    estimate = field.estimate
    n_blank = int(estimate.isnull().sum())
    if n_blank == estimate.size:
        raise HadframeError(
            f"No cell of this map has an estimate of {field.coefficient}. See the statuses in "
            "tidy()."
        )
    across, up = map_axes(estimate, x, y, is_grid=analysis.is_map)
    if ax is None:
        ax = _new_axes(options.pop("figsize", None), options.pop("subplot_kws", None))
    mesh = _colour(ax, estimate, across, up, options)
    _write_labels(ax, mesh, analysis, field, options)
    places = (axis.places.variable.set_dims(dict(estimate.sizes)) for axis in (across, up))
    sites = find_sites(ax, mesh, *(one.to_numpy() for one in places))
    placing = {name: options[name] for name in ("transform", "zorder") if name in options}
    handles = mark_cells(ax, sites, field, method, alpha, **placing)
    if n_blank:
        handles.append(_shade_background(ax, n_blank))
    bar = mesh.colorbar
    is_beside = bar is not None and bar.orientation == "vertical" and "cbar_ax" not in options
    _key_below(ax, handles, [bar.ax] if is_beside else [])
    return ax
