"""The plot of coefficients and their intervals."""

from __future__ import annotations

import fnmatch
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hadframe.core.inference.methods import Method
from hadframe.core.numerics.arrays import Array
from hadframe.core.status import Status
from hadframe.display.names import short_names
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
from hadframe.errors import HadframeError, UnsupportedError, nearest
from hadframe.fitting.analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 40

_QUERY: dict[str, Any] = {"marker": "$?$", "ms": 9}


def _choose(terms: dict[str, str], wanted: str | Iterable[str] | None) -> list[str]:
    chosen: list[str] = []
    if wanted is None:
        chosen = [name for name in terms if name != "Intercept"] or list(terms)
    for pattern in [wanted] if isinstance(wanted, str) else () if wanted is None else wanted:
        found = [name for name, term in terms.items() if pattern in (name, term)]
        wildcard = str(pattern).replace("[", "[[]")
        found = found or [name for name in terms if fnmatch.fnmatchcase(name, wildcard)]
        if not found:
            known = nearest(pattern, [*terms, *terms.values()])
            raise HadframeError(f"There is no coefficient or term {pattern!r}. {known}")
        chosen += found
    if not chosen:
        raise HadframeError("There is no coefficient to draw. Name at least one that the fit has.")
    return list(dict.fromkeys(chosen))


def _draw_method(ax: Axes, place: int, name: str, y: Array, columns: Sequence[Array]) -> None:
    estimate, low, high, fallback, status = (column[:, place] for column in columns)
    colour, marker, (left, right) = (
        COLOURS[place % len(COLOURS)],
        MARKERS[place % len(MARKERS)],
        ax.get_xlim(),
    )
    start, stop, drawn = np.maximum(low, left), np.minimum(high, right), ~np.isnan(low)
    doubtful = drawn & (status == Status.LEVERAGE_ONE.label)
    own, other = drawn & ~fallback & ~doubtful, drawn & fallback
    ax.hlines(y[own], start[own], stop[own], colour, linewidth=1.4)
    ax.plot(estimate[own], y[own], marker, color=colour, ms=5, label=name)
    ax.hlines(y[other], start[other], stop[other], colour, "dashed", linewidth=1.4)
    ax.plot(estimate[other], y[other], marker, color=colour, mfc=ax.get_facecolor(), ms=5)
    if doubtful.any():
        ax.hlines(y[doubtful], start[doubtful], stop[doubtful], colour, "dotted", linewidth=1.4)
        ax.plot(estimate[doubtful], y[doubtful], linestyle="", color=colour, **_QUERY)
    ax.plot(estimate[~drawn], y[~drawn], "x", color=colour, ms=5)
    for edge, cut, arrow in ((left, low < left, "<"), (right, high > right, ">")):
        if cut.any():
            ax.plot(np.full(cut.sum(), edge), y[cut], arrow, color=colour, ms=5, clip_on=False)


def draw(
    analysis: Analysis,
    wanted: str | Iterable[str] | None,
    methods: Sequence[Method],
    alpha: float,
    ax: Axes | None,
) -> Axes:
    """Draw one row for each coefficient of each cell."""
    if len(analysis.keys) > _MOST_ROWS:
        raise UnsupportedError(
            f"There are {len(analysis.keys):,} fits to draw. Plot to_xarray() or tidy() instead."
        )
    order = {name: place for place, name in enumerate(_choose(analysis.terms, wanted))}
    table = analysis.estimates(methods, alpha).to_frame()
    rows = table[:: len(methods)].reset_index(drop=True)
    picked = rows["coefficient"].map(order).dropna().sort_values(kind="stable").index.to_numpy()
    total, picked = len(picked), picked[: _MOST_ROWS if wanted is None else None]
    columns = [
        table[name].to_numpy().reshape(-1, len(methods))[picked]
        for name in ("estimate", "conf_low", "conf_high", "fallback", "status")
    ]
    estimate, low, high, fallback, statuses = columns
    left, right = limits_for(estimate, low, high)

    ax = axes(ax, min(1.5 + len(picked) * (0.16 + 0.09 * len(methods)), 30))
    ax.set(xlim=(left, right), ylim=(len(picked) - 0.5, -0.5))
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    for place, method in enumerate(methods):
        offset = 0.7 * ((place + 0.5) / len(methods) - 0.5)
        _draw_method(ax, place, method.name, np.arange(len(picked)) + offset, columns)

    stand_in = analysis.request.fallback
    if stand_in and fallback.any():
        label = f"fallback ({stand_in.name})"
        ax.plot([], [], "o--", color=GREY, mfc=ax.get_facecolor(), ms=5, label=label)
    if (~np.isnan(low) & (statuses == Status.LEVERAGE_ONE.label)).any():
        ax.plot([], [], ":", color=GREY, label=DOUBTFUL, **_QUERY)
    if (np.isnan(low) & ~np.isnan(estimate)).any():
        ax.plot([], [], "x", color=GREY, ms=5, label="no interval")
    if (low < left).any() or (high > right).any():
        ax.plot([], [], ">", color=GREY, ms=5, label="runs off the axis")

    short = short_names(analysis)
    labels, empty = [], (Status.ALIASED.label, Status.NO_DATA.label)
    for row, status in zip(
        rows.iloc[picked, : len(analysis.keys.axes) + 1].itertuples(index=False),
        rows["status"][picked],
        strict=True,
    ):
        label = ", ".join(shorten(one, 44) for one in (short[row[-1]], *row[:-1]))
        labels.append(f"{label} ({status})" if status in empty else label)
    ax.set_yticks(range(len(picked)), labels, **PLAIN)
    shown = f" (the first {len(picked)} of {total:,})" if total > len(picked) else ""
    ax.set_xlabel(f"estimate and {100 * (1 - alpha):.10g}% interval{shown}", **PLAIN)
    legend(ax)
    return ax
