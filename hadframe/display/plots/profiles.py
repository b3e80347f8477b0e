"""The plots of estimates along a variable: means and effects."""

from __future__ import annotations

from enum import Enum, auto
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.display.plots.canvas import (
    DOUBTFUL,
    GREY,
    PLAIN,
    axes,
    colour_and_marker,
    heighten,
    legend,
    limits_for,
)
from hadframe.display.plots.lettering import shorten_apart, wrap_axis_labels
from hadframe.display.plots.observations import Observations, draw_points, draw_rug, jittered
from hadframe.display.plots.ratio_axis import is_unbounded, set_ratio_axis, write_off_axis
from hadframe.display.text.report import shorten
from hadframe.errors import UnsupportedError
from hadframe.fitting.analysis import Analysis
from hadframe.results.ratios import LIFT, RATIO

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 16

_MOST_NAMES = 50
"""Up to this many levels that are names each get a tick, since none can be guessed."""

_INCHES_PER_LETTER = 0.075

_SOUND = ["ok", "low-df"]
"""The statuses whose intervals are drawn solid."""


class Scale(Enum):
    """How the values lie along the x axis: evenly, to scale, or to scale and under a band."""

    LEVELS = auto()
    SPACED = auto()
    CURVE = auto()


class Profile(NamedTuple):
    """A table to draw along one column, with a series for each combination of those ``apart``.

    ``comparison`` is None for means. ``is_ordered`` says whether the values along that column have
    an order, as years do.
    """

    table: pd.DataFrame
    across: str
    apart: list[str]
    scale: Scale
    comparison: str | None
    is_ordered: bool

    @property
    def of_effects(self) -> bool:
        """Whether the estimates compare means, and so are not on the outcome's scale."""
        return self.comparison is not None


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
    return shorten_apart((f"{tick:g}" if isinstance(tick, float) else tick for tick in labels), 28)


def tick_step(count: int) -> int:
    """Return how many of so many labels there are to each tick."""
    return 1 + (count - 1) // _MOST_TICKS


def set_ticks(ax: Axes, places: Array, texts: list[str]) -> None:
    """Label the x axis, at a slant if the texts are long, and upright if they are many too."""
    longest = max(map(len, texts))
    angle = 0
    style: dict[str, Any] = {}
    if len(texts) * longest > 70:
        angle = 30 if len(texts) <= _MOST_TICKS else 90
        style = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    if angle == 90:
        style = {"rotation": 90, "fontsize": "small"}
    ax.set_xticks(places, texts, **style, **PLAIN)
    heighten(ax, _INCHES_PER_LETTER * longest * np.sin(np.radians(angle)))


def place_labels(ax: Axes, labels: pd.Index, *, to_scale: bool) -> Array:
    """Place distinct labels along the x axis, and label it."""
    places = labels.to_numpy(float) if to_scale else np.arange(len(labels), dtype=float)
    if not to_scale or len(labels) <= _MOST_TICKS:
        are_names = labels.inferred_type in ("string", "categorical")
        step = 1 if are_names and len(labels) <= _MOST_NAMES else tick_step(len(labels))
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
    estimate = np.where((estimate < bottom) | (estimate > top), np.nan, estimate)
    lacking = np.isnan(low)
    flagged = ~sound & ~lacking
    if band:
        ax.plot(x, estimate, color=colour, label=label)
        ax.fill_between(x, start, stop, color=colour, alpha=0.2, lw=0)
        if flagged.any():
            for end in (start, stop):
                ax.plot(x, np.where(flagged, end, np.nan), "--", color=colour, linewidth=0.8)
    else:
        if joined:
            ax.plot(x, estimate, color=colour, linewidth=0.8, alpha=0.6)
        ax.vlines(x[sound], start[sound], stop[sound], colour, "solid")
        ax.plot(x[sound], estimate[sound], marker, color=colour, mfc=colour, ms=5, label=label)
        ax.vlines(x[flagged], start[flagged], stop[flagged], colour, "dashed")
    ax.plot(x[flagged], estimate[flagged], marker, color=colour, mfc="none", ms=5)
    ax.plot(x[lacking], estimate[lacking], "x", color=colour, ms=6)
    style: dict[str, Any] = {"color": colour, "clip_on": False, "in_layout": False}
    for edge, end, is_past, arrow in (
        (bottom, low, low < bottom, "v"),
        (top, high, high > top, "^"),
    ):
        is_open = is_unbounded(rows) & np.isinf(end)
        cut = is_past & ~is_open
        ax.plot(x[cut], np.full(cut.sum(), edge), arrow, ms=5, **style)
        if is_open.any():
            at_edge = np.full(is_open.sum(), edge)
            ax.plot(x[is_open], at_edge, arrow, mfc=ax.get_facecolor(), ms=7, zorder=3, **style)
    if not band:
        write_off_axis(ax, x, rows["estimate"].to_numpy(), colour)


def finish(ax: Axes, table: pd.DataFrame, across: str, up: str, alpha: float) -> Axes:
    """Label the axes, and explain the marks in a legend."""
    drawn = table["conf_low"].notna()
    bounded = table[drawn & ~is_unbounded(table)]
    for status in bounded["status"][~bounded["status"].isin(_SOUND)].unique():
        label = DOUBTFUL if status == "leverage-one" else status
        ax.plot([], [], "o--", color=GREY, mfc="none", ms=5, label=label)
    if (~drawn & table["estimate"].notna()).any():
        ax.plot([], [], "x", color=GREY, label="no interval")
    bottom, top = ax.get_ylim()
    if is_unbounded(table).any():
        ax.plot([], [], "^--", color=GREY, mfc=ax.get_facecolor(), ms=7, label="unbounded (weak)")
    if ((bounded["conf_low"] < bottom) | (bounded["conf_high"] > top)).any():
        ax.plot([], [], "^", color=GREY, ms=5, label="runs off the axis")
    ax.set_xlabel(shorten(across), **PLAIN)
    intervals = "simultaneous (max-t) intervals" if "p_adjusted" in table else "intervals"
    ax.set_ylabel(
        f"{shorten(up, 100)}\n{100 * (1 - alpha):.10g}% {intervals}, {table['method'].iloc[0]}",
        **PLAIN,
    )
    handles, _ = ax.get_legend_handles_labels()
    if handles:
        legend(ax)
    else:
        wrap_axis_labels(ax)
    return ax


def axes_for(ax: Axes | None, table: pd.DataFrame, *, zero: bool) -> Axes:
    """Return Axes that span a table's intervals, with a line at ``zero`` if wanted."""
    ax = axes(ax)
    columns = (table[[name]].to_numpy() for name in ("estimate", "conf_low", "conf_high", "status"))
    ax.set_ylim(limits_for(*columns, zero=zero))
    if zero:
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    return ax


def _series_labels(apart: list[str], combinations: list[tuple[Any, ...]]) -> list[str | None]:
    """Name each series by its values. Matplotlib would hide a label that starts with '_'."""
    if not apart:
        return [None]
    parts = []
    for name, values in zip(apart, zip(*combinations, strict=True), strict=True):
        prefix = "" if name == "contrast" else f"{shorten(name, 20)} = "
        texts = (f"{value:g}" if isinstance(value, float) else value for value in values)
        parts.append([prefix + text for text in shorten_apart(texts, 30)])
    labels = map(", ".join, zip(*parts, strict=True))
    return [f" {label}" if label.startswith("_") else label for label in labels]


def _span_outcomes(ax: Axes, outcome: Array) -> None:
    """Widen the y axis to hold every observation."""
    ends = np.append(outcome, ax.get_ylim())
    margin = 0.03 * np.ptp(ends)
    ax.set_ylim(ends.min() - margin, ends.max() + margin)


def profile(
    ax: Axes, plot: Profile, observations: Observations | None, up: str, alpha: float
) -> Axes:
    """Draw the estimates over the observations, which are a rug if the estimates are effects."""
    table = plot.table.dropna(subset=plot.across).reset_index(drop=True)
    codes, labels = pd.factorize(table[plot.across])
    to_scale = plot.scale is not Scale.LEVELS
    band = plot.scale is Scale.CURVE
    if plot.comparison in (RATIO, LIFT):
        set_ratio_axis(ax, table, plot.comparison)
    else:
        axes_for(ax, table, zero=plot.of_effects)
    places = labels.to_numpy(float) if band else place_labels(ax, labels, to_scale=to_scale)
    groups = dict(
        list(table.groupby(plot.apart or ["method"], sort=False, observed=True, dropna=False))
    )
    gap = np.diff(np.sort(places)).min() if len(places) > 1 else 1.0
    # The series are set apart, so that their intervals, or their rows, do not hide each other.
    widest = 0.1 if observations is None or to_scale else 0.3
    dodge = 0.0 if band else gap * min(widest, 0.7 / len(groups))
    offsets = dodge * (np.arange(len(groups)) - (len(groups) - 1) / 2)
    ends = np.array([places.min() - gap / 2, places.max() + gap / 2])

    if observations is not None:
        series = observations.series(plot.apart, {one: place for place, one in enumerate(groups)})
        values = observations.keys[plot.across]
        row_codes = labels.get_indexer(values)
        if band or (row_codes < 0).any():
            x = values.to_numpy(float)
        else:
            centres = places[row_codes] + np.where(series < 0, 0, offsets[series])
            x = jittered(centres, 0.35 * dodge)
        ends = np.concatenate([ends, x - gap / 10, x + gap / 10])
        if plot.of_effects:
            draw_rug(ax, x, observations, series)
        else:
            _span_outcomes(ax, observations.outcome)
            draw_points(ax, x, observations, series)

    # Means are joined across any levels, as in an interaction plot.
    joined = to_scale or (bool(plot.apart) and (plot.is_ordered or not plot.of_effects))
    names = _series_labels(plot.apart, list(groups))
    for place, rows in enumerate(groups.values()):
        x = places[codes[rows.index]] + offsets[place]
        order = np.argsort(x)
        draw_series(ax, x[order], rows.iloc[order], place, names[place], joined=joined, band=band)
    if not band:
        ax.set_xlim(ends.min(), ends.max())
    return finish(ax, table, "" if plot.across == "contrast" else plot.across, up, alpha)
