"""The plots of estimates along a variable: means and effects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.display.plots.canvas import (
    DOUBTFUL,
    GREY,
    PLAIN,
    axes,
    colour_and_marker,
    legend,
    limits_for,
)
from hadframe.display.report import shorten
from hadframe.errors import UnsupportedError
from hadframe.fitting.analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 16

_BAND = 12
"""Past this many values of a number, the intervals are drawn as a band."""

_SOUND = ["ok", "low-df"]
"""The statuses whose intervals are drawn solid."""


def require_one(analysis: Analysis, table: str) -> None:
    """Refuse to draw several cells."""
    if len(analysis.keys) > 1 or analysis.is_lazy:
        raise UnsupportedError(
            f"There are {len(analysis.keys):,} fits. Fit one alone, or plot from {table}."
        )


def tick_texts(labels: pd.Index) -> list[str]:
    """Write each label briefly."""
    if isinstance(labels, pd.DatetimeIndex) and (labels == labels.normalize()).all():
        labels = labels.strftime("%Y-%m" if (labels.day == 1).all() else "%Y-%m-%d")
    return [f"{tick:g}" if isinstance(tick, float) else shorten(tick, 20) for tick in labels]


def tick_step(count: int) -> int:
    """Return how many of so many labels there are to each tick."""
    return 1 + (count - 1) // _MOST_TICKS


def set_ticks(ax: Axes, places: Array, texts: list[str]) -> None:
    """Label the x axis, at a slant if the texts are long."""
    slanted: dict[str, Any] = (
        {"rotation": 30, "ha": "right"} if len(texts) * max(map(len, texts)) > 70 else {}
    )
    ax.set_xticks(places, texts, **slanted, **PLAIN)


def place_labels(ax: Axes, labels: pd.Index, *, to_scale: bool) -> Array:
    """Place distinct labels along the x axis, and label it."""
    places = labels.to_numpy(float) if to_scale else np.arange(len(labels), dtype=float)
    if not to_scale or len(labels) <= _MOST_TICKS:
        step = tick_step(len(labels))
        set_ticks(ax, places[::step], tick_texts(labels)[::step])
    return np.asarray(places)


def draw_series(
    ax: Axes,
    x: Array,
    rows: pd.DataFrame,
    place: int,
    label: str | None,
    *,
    joined: bool,
    band: bool,
) -> None:
    """Draw one series of estimates, with their intervals as bars or a band."""
    colour, marker = colour_and_marker(place)
    estimate, low, high = rows[["estimate", "conf_low", "conf_high"]].to_numpy().T
    bottom, top = ax.get_ylim()
    start, stop = np.maximum(low, bottom), np.minimum(high, top)
    sound = rows["status"].isin(_SOUND).to_numpy()
    if band and sound.all():
        ax.plot(x, estimate, color=colour, label=label)
        ax.fill_between(x, start, stop, color=colour, alpha=0.2, lw=0)
        return
    if joined:
        ax.plot(x, estimate, color=colour, linewidth=0.8, alpha=0.6)
    ax.vlines(x[sound], start[sound], stop[sound], colour, "solid")
    ax.plot(x[sound], estimate[sound], marker, color=colour, mfc=colour, ms=5, label=label)
    flagged = ~sound & ~np.isnan(low)
    ax.vlines(x[flagged], start[flagged], stop[flagged], colour, "dashed")
    ax.plot(x[flagged], estimate[flagged], marker, color=colour, mfc="none", ms=5)
    ax.plot(x[np.isnan(low)], estimate[np.isnan(low)], "x", color=colour, ms=6)
    for edge, cut, arrow in ((bottom, low < bottom, "v"), (top, high > top, "^")):
        ax.plot(
            x[cut],
            np.full(cut.sum(), edge),
            arrow,
            color=colour,
            ms=5,
            clip_on=False,
            in_layout=False,
        )


def finish(ax: Axes, table: pd.DataFrame, across: str, up: str, alpha: float) -> Axes:
    """Label the axes, and explain the marks in a legend."""
    drawn = table["conf_low"].notna()
    for status in table["status"][drawn & ~table["status"].isin(_SOUND)].unique():
        label = DOUBTFUL if status == "leverage-one" else status
        ax.plot([], [], "o--", color=GREY, mfc="none", ms=5, label=label)
    if (~drawn & table["estimate"].notna()).any():
        ax.plot([], [], "x", color=GREY, label="no interval")
    ax.set_xlabel(shorten(across), **PLAIN)
    ax.set_ylabel(
        f"{shorten(up, 40)}\n{100 * (1 - alpha):.10g}% intervals, {table['method'].iloc[0]}",
        **PLAIN,
    )
    handles, _ = ax.get_legend_handles_labels()
    if handles:
        legend(ax)
    return ax


def axes_for(ax: Axes | None, table: pd.DataFrame, *, zero: bool) -> Axes:
    """Return Axes that span a table's intervals, with a line at ``zero`` if wanted."""
    ax = axes(ax)
    columns = (table[[name]].to_numpy() for name in ("estimate", "conf_low", "conf_high"))
    ax.set_ylim(limits_for(*columns, zero=zero))
    if zero:
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    return ax


def _series_label(name: str, value: object) -> str:
    text = shorten(value, 30)
    return text if name == "contrast" else f"{shorten(name, 20)} = {text}"


def profile(
    table: pd.DataFrame,
    keys: list[str],
    numbers: list[str],
    up: str,
    alpha: float,
    ax: Axes | None,
    *,
    zero: bool,
) -> Axes:
    """Draw a table along its first key, with a series for each combination of the others."""
    across = keys[0]
    apart = [name for name in keys[1:] if table[name].nunique() > 1]
    codes, labels = pd.factorize(table[across])
    to_scale = across in numbers
    band = to_scale and len(labels) > _BAND
    joined = to_scale or bool(apart)
    ax = axes_for(ax, table, zero=zero)
    places = place_labels(ax, labels, to_scale=to_scale)
    groups = list(table.groupby(apart or ["method"], sort=False))
    gap = np.diff(np.sort(places)).min() if len(places) > 1 else 1.0
    # The series are set slightly apart, so that their intervals do not hide each other.
    dodge = 0.0 if band else gap * min(0.1, 0.6 / len(groups))
    for place, (values, rows) in enumerate(groups):
        x = places[codes[rows.index]] + dodge * (place - (len(groups) - 1) / 2)
        label = ", ".join(map(_series_label, apart, values)) or None
        order = np.argsort(x)
        draw_series(ax, x[order], rows.iloc[order], place, label, joined=joined, band=band)
    if not band:
        ax.set_xlim(places.min() - gap / 2, places.max() + gap / 2)
    return finish(ax, table, "" if across == "contrast" else across, up, alpha)
