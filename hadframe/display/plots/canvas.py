"""What all the plots share: the Axes, the colours and the legend."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

import numpy as np

from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.display.plots.lettering import wrap_axis_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
"""Okabe and Ito's palette, which is distinct under each common kind of colour blindness."""

MARKERS = "osD^vPX*hp8d"
"""Twelve markers and seven colours give 84 series a look of their own."""

_ENORMOUS = 8
"""An interval this many times as wide as a typical one, or the estimates' spread, is cut short."""

_OURS = "hadframe"
"""Marks a figure that was made here, and so may be resized."""

DOUBTFUL = "not to be trusted (leverage-one)"
"""The legend of an interval that ignores the noise that its estimate rests on."""

GREY = "#888888"

POINTS_PER_INCH = 72

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps dollars and backslashes in the user's labels from being read as mathematics."""


def colour_and_marker(series: int) -> tuple[str, str]:
    """Return the look of a series, given its place among the others."""
    return COLOURS[series % len(COLOURS)], MARKERS[series % len(MARKERS)]


def axes(ax: Axes | None, height: float = 3.8) -> Axes:
    """Return the caller's Axes, or those of a new figure."""
    return panels(ax, 1, height)[0]


def panels(ax: Axes | None, count: int, height: float = 3.8) -> list[Axes]:
    """Return the caller's Axes, or so many of a new figure, one above another."""
    if ax is not None:
        return [ax]
    try:
        pyplot = importlib.import_module("matplotlib.pyplot")
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install it with 'pip install matplotlib', or install hadframe "
            "with its 'plot' extra."
        ) from None
    figure = pyplot.figure(figsize=(7.5, count * height), layout="constrained")
    figure.set_gid(_OURS)
    made = list(figure.subplots(count, squeeze=False).ravel())
    for panel in made:
        panel.spines[["top", "right"]].set_visible(False)
    return made


def heighten(ax: Axes, inches: float) -> None:
    """Make the figure taller, unless it is the caller's."""
    figure: Any = ax.figure.figure
    if figure.get_gid() == _OURS:
        figure.set_figheight(figure.get_figheight() + inches)


def legend(ax: Axes) -> None:
    """Put the legend above the Axes, where it hides no data, or inside if there is no room there.

    Call it last: its columns are fitted to the width that the labels leave.
    """
    figure: Any = ax.figure.figure
    wrap_axis_labels(ax)
    figure.draw_without_rendering()
    room = ax.get_window_extent()
    style = {"frameon": False, "fontsize": "small"}

    def place(**options: Any) -> Any:
        made = ax.legend(**style | options)
        for text in made.get_texts():
            text.set(**PLAIN)
        return made.get_window_extent()

    _, labels = ax.get_legend_handles_labels()
    for columns in range(min(len(labels), 5), 0, -1):
        box = place(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2)
        if box.x1 <= room.x1:
            break
    else:
        box = place(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0.2)
    heighten(ax, box.height / figure.dpi)
    if figure.get_layout_engine() is None and box.y1 > figure.bbox.y1:
        place(loc="best", frameon=True)


def mark_unbounded(ax: Axes, y: Array, low: Array, high: Array, colour: str) -> None:
    """Put a hollow arrow at the edge of the Axes for each infinite end."""
    left, right = ax.get_xlim()
    style: dict[str, Any] = {"color": colour, "mfc": ax.get_facecolor(), "ms": 7, "clip_on": False}
    for edge, is_open, arrow in ((left, np.isneginf(low), "<"), (right, np.isposinf(high), ">")):
        if is_open.any():
            ax.plot(np.full(is_open.sum(), edge), y[is_open], arrow, zorder=3, **style)


def limits_for(
    estimate: Array, low: Array, high: Array, status: Array, *, zero: bool = True
) -> tuple[float, float]:
    """Span every estimate, every interval but the enormous ones, and ``zero`` if wanted.

    The arrays are (estimates, methods). A typical width is the median of each row's narrowest.
    A ``low-df`` interval never counts, since it may be enormous with no other to show that.
    """
    with np.errstate(over="ignore"):
        width = np.where(status == Status.LOW_DF.label, np.nan, high - low)
    narrowest = np.fmin.reduce(np.where(np.isfinite(width), width, np.nan), axis=1)
    known = narrowest[np.isfinite(narrowest)]
    centres = estimate[np.isfinite(estimate)]
    centres = np.append(centres, 0.0) if zero or not len(centres) else centres
    typical = np.quantile(known, 0.5, method="lower") if len(known) else 0.0
    usual = width <= _ENORMOUS * max(typical, np.ptp(centres) / 4)
    ends = np.concatenate([centres, low[usual], high[usual]])
    margin = 0.06 * (np.ptp(ends) or 1.0)
    return ends.min() - margin, ends.max() + margin
