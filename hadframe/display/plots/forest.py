"""The plot of coefficients and their intervals."""

from __future__ import annotations

import fnmatch
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.inference.family import Method
from hadframe.core.numerics.arrays import Array
from hadframe.core.status import Status
from hadframe.display.names import short_names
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
from hadframe.errors import HadframeError, UnsupportedError, nearest
from hadframe.fitting.analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 40

_QUERY: dict[str, Any] = {"marker": "$?$", "ms": 9}


class _DrawnColumns(NamedTuple):
    """The columns of ``tidy()`` that are drawn: as (rows, methods), or (rows,) for one method."""

    estimate: Array
    conf_low: Array
    conf_high: Array
    fallback: Array
    status: Array

    def of_method(self, place: int) -> _DrawnColumns:
        return _DrawnColumns(*(column[:, place] for column in self))

    @property
    def has_interval(self) -> Array:
        return np.asarray(~np.isnan(self.conf_low))

    @property
    def doubtful(self) -> Array:
        """Whether there is an interval, but it ignores the noise that the estimate rests on."""
        return np.asarray(self.has_interval & (self.status == Status.LEVERAGE_ONE.label))


def _matching(terms: dict[str, str], pattern: str) -> list[str]:
    """Return the coefficients of this name or term, or else those that match it as a wildcard."""
    exact = [name for name, term in terms.items() if pattern in (name, term)]
    wildcard = str(pattern).replace("[", "[[]")
    names = exact or [name for name in terms if fnmatch.fnmatchcase(name, wildcard)]
    if not names:
        known = nearest(pattern, [*terms, *terms.values()])
        raise HadframeError(f"There is no coefficient or term {pattern!r}. {known}")
    return names


def _choose(terms: dict[str, str], wanted: str | Iterable[str] | None) -> list[str]:
    if wanted is None:
        chosen = [name for name in terms if name != "Intercept"] or list(terms)
    else:
        patterns = [wanted] if isinstance(wanted, str) else wanted
        chosen = [name for pattern in patterns for name in _matching(terms, pattern)]
    if not chosen:
        raise HadframeError("There is no coefficient to draw. Name at least one that the fit has.")
    return list(dict.fromkeys(chosen))


def _draw_method(ax: Axes, place: int, name: str, y: Array, columns: _DrawnColumns) -> None:
    estimate = columns.estimate
    low, high = columns.conf_low, columns.conf_high
    colour, marker = colour_and_marker(place)
    left, right = ax.get_xlim()
    start, stop = np.maximum(low, left), np.minimum(high, right)
    drawn = columns.has_interval
    doubtful = columns.doubtful
    solid = drawn & ~columns.fallback & ~doubtful
    dashed = drawn & columns.fallback
    ax.hlines(y[solid], start[solid], stop[solid], colour, linewidth=1.4)
    ax.plot(estimate[solid], y[solid], marker, color=colour, ms=5, label=name)
    ax.hlines(y[dashed], start[dashed], stop[dashed], colour, "dashed", linewidth=1.4)
    ax.plot(estimate[dashed], y[dashed], marker, color=colour, mfc=ax.get_facecolor(), ms=5)
    if doubtful.any():
        ax.hlines(y[doubtful], start[doubtful], stop[doubtful], colour, "dotted", linewidth=1.4)
        ax.plot(estimate[doubtful], y[doubtful], linestyle="", color=colour, **_QUERY)
    ax.plot(estimate[~drawn], y[~drawn], "x", color=colour, ms=5)
    for edge, cut, arrow in ((left, low < left, "<"), (right, high > right, ">")):
        if cut.any():
            ax.plot(np.full(cut.sum(), edge), y[cut], arrow, color=colour, ms=5, clip_on=False)


def _explain_marks(ax: Axes, columns: _DrawnColumns, stand_in: Method | None) -> None:
    """Add an entry to the legend for each special mark that was drawn."""
    left, right = ax.get_xlim()
    if stand_in and columns.fallback.any():
        label = f"fallback ({stand_in.name})"
        ax.plot([], [], "o--", color=GREY, mfc=ax.get_facecolor(), ms=5, label=label)
    if columns.doubtful.any():
        ax.plot([], [], ":", color=GREY, label=DOUBTFUL, **_QUERY)
    if (~columns.has_interval & ~np.isnan(columns.estimate)).any():
        ax.plot([], [], "x", color=GREY, ms=5, label="no interval")
    if (columns.conf_low < left).any() or (columns.conf_high > right).any():
        ax.plot([], [], ">", color=GREY, ms=5, label="runs off the axis")


def _row_labels(analysis: Analysis, rows: pd.DataFrame) -> list[str]:
    """Label rows of ``tidy()`` with their coefficient and keys, and say why one has no estimate."""
    short = short_names(analysis)
    identities = rows.iloc[:, : len(analysis.keys.axes) + 1].itertuples(index=False)
    labels = []
    for (*keys, coefficient), status in zip(identities, rows["status"], strict=True):
        label = ", ".join(shorten(text, 44) for text in (short[coefficient], *keys))
        is_empty = status in (Status.ALIASED.label, Status.NO_DATA.label)
        labels.append(f"{label} ({status})" if is_empty else label)
    return labels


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
    total = len(picked)
    if wanted is None:
        picked = picked[:_MOST_ROWS]
    by_method = (table[name].to_numpy().reshape(-1, len(methods)) for name in _DrawnColumns._fields)
    columns = _DrawnColumns(*(column[picked] for column in by_method))
    left, right = limits_for(columns.estimate, columns.conf_low, columns.conf_high)

    ax = axes(ax, min(1.5 + len(picked) * (0.16 + 0.09 * len(methods)), 30))
    ax.set(xlim=(left, right), ylim=(len(picked) - 0.5, -0.5))
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    for place, method in enumerate(methods):
        offset = 0.7 * ((place + 0.5) / len(methods) - 0.5)
        y = np.arange(len(picked)) + offset
        _draw_method(ax, place, method.name, y, columns.of_method(place))
    _explain_marks(ax, columns, analysis.request.fallback)

    ax.set_yticks(range(len(picked)), _row_labels(analysis, rows.iloc[picked]), **PLAIN)
    shown = f" (the first {len(picked)} of {total:,})" if total > len(picked) else ""
    ax.set_xlabel(f"estimate and {100 * (1 - alpha):.10g}% interval{shown}", **PLAIN)
    legend(ax)
    return ax
