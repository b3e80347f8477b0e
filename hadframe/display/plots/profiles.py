"""The plots of estimates along a variable: means, effects and event studies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hadframe.core.inference.methods import Method
from hadframe.core.numerics.arrays import Array
from hadframe.data.variables import plain_labels
from hadframe.design.coding import LevelCoding
from hadframe.design.layout import Piece
from hadframe.display.plots.canvas import (
    COLOURS,
    DOUBTFUL,
    GREY,
    MARKERS,
    PLAIN,
    axes,
    legend,
    limits_for,
)
from hadframe.display.report import shorten
from hadframe.errors import HadframeError, UnsupportedError, listing
from hadframe.fitting.analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 16

_BAND = 12
"""Past this many values of a number, the intervals are drawn as a band."""


def require_one(analysis: Analysis, table: str) -> None:
    """Refuse to draw several cells."""
    if len(analysis.keys) > 1 or analysis.is_lazy:
        raise UnsupportedError(
            f"There are {len(analysis.keys):,} fits. Fit one alone, or plot from {table}."
        )


def _positions(ax: Axes, labels: pd.Index, *, to_scale: bool) -> Array:
    """Place distinct labels along the x axis, and label it."""
    places = labels.to_numpy(float) if to_scale else np.arange(len(labels), dtype=float)
    if to_scale and len(labels) > _MOST_TICKS:
        return np.asarray(places)
    if isinstance(labels, pd.DatetimeIndex) and (labels == labels.normalize()).all():
        labels = labels.strftime("%Y-%m" if (labels.day == 1).all() else "%Y-%m-%d")
    shown = slice(None, None, 1 + (len(labels) - 1) // _MOST_TICKS)
    texts = [f"{one:g}" if isinstance(one, float) else shorten(one, 20) for one in labels[shown]]
    slanted: dict[str, Any] = (
        {"rotation": 30, "ha": "right"} if len(texts) * max(map(len, texts)) > 70 else {}
    )
    ax.set_xticks(places[shown], texts, **slanted, **PLAIN)
    return np.asarray(places)


def _series(
    ax: Axes,
    x: Array,
    rows: pd.DataFrame,
    place: int,
    label: str | None,
    *,
    joined: bool,
    band: bool,
) -> None:
    colour, marker = COLOURS[place % len(COLOURS)], MARKERS[place % len(MARKERS)]
    estimate, low, high = rows[["estimate", "conf_low", "conf_high"]].to_numpy().T
    bottom, top = ax.get_ylim()
    sound = rows["status"].isin(["ok", "low-df"]).to_numpy()
    if band and sound.all():
        ax.plot(x, estimate, color=colour, label=label)
        ax.fill_between(
            x, np.maximum(low, bottom), np.minimum(high, top), color=colour, alpha=0.2, lw=0
        )
        return
    if joined:
        ax.plot(x, estimate, color=colour, linewidth=0.8, alpha=0.6)
    style: Any
    for which, style, fill in (
        (sound, "solid", colour),
        (~sound & ~np.isnan(low), "dashed", "none"),
    ):
        ax.vlines(
            x[which], np.maximum(low, bottom)[which], np.minimum(high, top)[which], colour, style
        )
        ax.plot(
            x[which],
            estimate[which],
            marker,
            color=colour,
            mfc=fill,
            ms=5,
            label=label if style == "solid" else None,
        )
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


def _finish(ax: Axes, table: pd.DataFrame, across: str, up: str, alpha: float) -> Axes:
    drawn = table["conf_low"].notna()
    for status in table["status"][drawn & ~table["status"].isin(["ok", "low-df"])].unique():
        ax.plot(
            [],
            [],
            "o--",
            color=GREY,
            mfc="none",
            ms=5,
            label=DOUBTFUL if status == "leverage-one" else status,
        )
    if (~drawn & table["estimate"].notna()).any():
        ax.plot([], [], "x", color=GREY, label="no interval")
    ax.set_xlabel(shorten(across), **PLAIN)
    ax.set_ylabel(
        f"{shorten(up, 40)}\n{100 * (1 - alpha):.10g}% intervals, {table['method'].iloc[0]}",
        **PLAIN,
    )
    if ax.get_legend_handles_labels()[0]:
        legend(ax)
    return ax


def _axes(ax: Axes | None, table: pd.DataFrame, *, zero: bool) -> Axes:
    ax = axes(ax)
    ax.set_ylim(
        limits_for(
            *(table[[name]].to_numpy() for name in ("estimate", "conf_low", "conf_high")), zero=zero
        )
    )
    if zero:
        ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    return ax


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
    across, apart = keys[0], [name for name in keys[1:] if table[name].nunique() > 1]
    codes, labels = pd.factorize(table[across])
    ax, to_scale = _axes(ax, table, zero=zero), across in numbers
    places, groups = (
        _positions(ax, labels, to_scale=to_scale),
        list(table.groupby(apart or ["method"], sort=False)),
    )
    band, gap = (
        to_scale and len(labels) > _BAND,
        np.diff(np.sort(places)).min() if len(places) > 1 else 1.0,
    )
    for place, (values, rows) in enumerate(groups):
        x = places[codes[rows.index]] + (not band) * gap * min(0.1, 0.6 / len(groups)) * (
            place - (len(groups) - 1) / 2
        )
        label = ", ".join(
            f"{shorten(name, 20)} = " * (name != "contrast") + shorten(one, 30)
            for name, one in zip(apart, values, strict=False)
        )
        order = np.argsort(x)
        _series(
            ax,
            x[order],
            rows.iloc[order],
            place,
            label or None,
            joined=to_scale or bool(apart),
            band=band,
        )
    if not band:
        ax.set_xlim(places.min() - gap / 2, places.max() + gap / 2)
    return _finish(ax, table, "" if across == "contrast" else across, up, alpha)


def _event_piece(analysis: Analysis, term: str | None) -> tuple[Piece, LevelCoding]:
    found = []
    for piece in analysis.layouts[0].pieces:
        levels = [one for one in piece.codings if isinstance(one, LevelCoding) and len(one) > 1]
        if (
            len(levels) == 1
            and levels[0].is_dummies
            and piece.size == len(levels[0])
            and piece.term.label in analysis.terms.values()
        ):
            found.append((piece, levels[0]))
    choices = [one for one in found if one[0].term.label == term]
    if term is None:
        choices = (
            [one for one in found if one[1].indicators]
            or [one for one in found if len(one[0].codings) > 1]
            or found
        )
    if len(choices) != 1:
        known = (
            f" Choose term= among {listing(repr(one[0].term.label) for one in found)}."
            if found
            else ""
        )
        raise HadframeError(
            f"An event study needs one term such as i(year, treated, ref=2003).{known}"
        )
    return choices[0]


def event_study(
    analysis: Analysis, term: str | None, method: Method, alpha: float, ax: Axes | None
) -> Axes:
    """Draw the coefficients of each period, with the reference at zero."""
    require_one(analysis, "tidy()")
    piece, coding = _event_piece(analysis, term)
    table = analysis.estimates([method], alpha).to_frame().set_index("coefficient").loc[piece.names]
    levels, aliased = plain_labels(coding.levels), (table["status"] == "aliased").to_numpy()
    as_numbers = (
        pd.to_numeric(levels, errors="coerce")
        if levels.dtype.kind not in "mM" and not isinstance(levels, pd.PeriodIndex)
        else levels
    )
    to_scale = as_numbers.dtype.kind in "iuf" and not as_numbers.hasnans
    ax = _axes(ax, table, zero=True)
    places = _positions(ax, as_numbers if to_scale else levels, to_scale=to_scale)
    _series(ax, places[coding.dummy_levels], table, 0, None, joined=False, band=False)
    if len(held := np.delete(places, coding.dummy_levels[~aliased])):
        label = "reference" if len(held) == 1 else "reference, or aliased"
        ax.plot(held, np.zeros(len(held)), "D", color=GREY, ms=5, label=label)
    across = analysis.program.expressions[coding.factor].core
    return _finish(ax, table, across, f"effect on {analysis.program.outcomes[0].name}", alpha)
