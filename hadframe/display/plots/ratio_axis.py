"""The axes of ratios and lifts, whose estimates and ends may be infinite."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.display.plots.canvas import GREY, PLAIN, limits_for
from hadframe.results.ratios import LIFT, NO_CHANGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FARTHEST_UNBOUNDED = 10
"""An unbounded ratio further than this from no change is mostly noise, and sets no limit."""

_OPEN_ROOM = 0.25
"""An open end gets this share of the axis more, and at least so much of a ratio, to run into."""


def is_unbounded(table: pd.DataFrame) -> Array:
    """Mark the rows whose test leaves the set open. An end that merely overflows does not count."""
    return np.asarray(table["status"] == Status.WEAK.label)


def _limits(table: pd.DataFrame, no_change: float) -> tuple[float, float]:
    """Span no change, the usual intervals, and the finite ends of the unbounded ones."""
    estimate, low, high = table[["estimate", "conf_low", "conf_high"]].to_numpy().T - no_change
    unbounded = is_unbounded(table)
    is_noise = unbounded & (np.abs(estimate) > _FARTHEST_UNBOUNDED)
    centres = np.concatenate([estimate[~is_noise], low[unbounded], high[unbounded]])
    bottom, top = limits_for(centres, low[:, None], high[:, None], table[["status"]].to_numpy())
    room = _OPEN_ROOM * max(top - bottom, 1.0)
    if np.isinf(low[unbounded]).any():
        bottom -= room
    if np.isinf(high[unbounded]).any():
        top += room
    return no_change + bottom, no_change + top


def set_ratio_axis(ax: Axes, table: pd.DataFrame, comparison: str) -> None:
    """Set the limits, draw a line at no change, and write a lift as a percent."""
    from matplotlib.ticker import PercentFormatter

    no_change = NO_CHANGE[comparison]
    ax.set_ylim(_limits(table, no_change))
    ax.axhline(no_change, color=GREY, linewidth=0.8, zorder=0)
    if comparison == LIFT:
        ax.yaxis.set_major_formatter(PercentFormatter(xmax=1))


def set_log_axis(ax: Axes, left: float, right: float) -> None:
    """Give odds or rate ratios a logarithmic x axis, with ticks that are plain numbers."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    ax.set_xscale("log")
    if right < 10 * left:
        ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]))
    elif right < 1000 * left:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(NullLocator())


def write_off_axis(ax: Axes, x: Array, estimate: Array, colour: str) -> None:
    """Write each estimate that is past the limits at the edge."""
    from matplotlib.ticker import PercentFormatter

    bottom, top = ax.get_ylim()
    is_percent = isinstance(ax.yaxis.get_major_formatter(), PercentFormatter)
    is_off = (estimate < bottom) | (estimate > top)
    for place, value in zip(x[is_off], estimate[is_off], strict=True):
        number = f"{value:,.0%}" if is_percent and np.isfinite(value) else f"{value:,.0f}"
        edge, inwards = (top, -1) if value > top else (bottom, 1)
        ax.annotate(
            "estimate " + number.replace("inf", "∞").replace("-", "−"),
            (place, edge),
            (5, 10 * inwards),
            textcoords="offset points",
            va="center",
            fontsize="small",
            color=colour,
            **PLAIN,
        )
