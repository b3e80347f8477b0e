"""The fitted rows under a plot of means or effects: as points, or as a rug."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.display.plots.canvas import GREY, colour_and_marker

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 5000

_SEED = 20_180_701
"""Not a seed that a user would choose: jitter must not repeat the draws of simulated data."""

_AREA = 12.0
"""The area of a point of average weight, in square points."""

_RUG_HEIGHT = 0.025
"""The height of one series' rug, as a share of the Axes."""

_MOST_RUGS = 4
"""Past this many series, their rugs lie on one another."""


class Observations(NamedTuple):
    """Some fitted rows of one outcome.

    Attributes
    ----------
    keys
        For each column of the table that describes rows, the value of each row.
    weights
        The fit's weights, or None.
    total
        How many rows there were before any thinning.
    """

    keys: pd.DataFrame
    outcome: Array
    weights: Array | None
    total: int

    def thinned(self) -> Observations:
        """Keep a random sample of very many rows, the same one each time."""
        if self.total <= _MOST_ROWS:
            return self
        rows = np.sort(np.random.default_rng(_SEED).choice(self.total, _MOST_ROWS, replace=False))
        weights = None if self.weights is None else self.weights[rows]
        return Observations(self.keys.iloc[rows], self.outcome[rows], weights, self.total)

    @property
    def label(self) -> str:
        """What the legend says of them."""
        if len(self.outcome) == self.total:
            return "observations"
        return f"{len(self.outcome):,} of {self.total:,} observations, at random"

    def series(self, apart: list[str], places: Mapping[tuple[Any, ...], int]) -> Array:
        """Return the place of each row's series; or −1 for all, if the series share their rows."""
        if not set(apart) <= set(self.keys):
            return np.full(len(self.outcome), -1)
        if not apart:
            return np.zeros(len(self.outcome), np.intp)
        combinations = self.keys[apart].itertuples(index=False, name=None)
        return np.array([places.get(one, -1) for one in combinations], np.intp)


def jittered(x: Array, half_width: float) -> Array:
    """Move each value a little, in the same way each time."""
    return np.asarray(x + np.random.default_rng(_SEED).uniform(-half_width, half_width, len(x)))


def _colours(series: Array) -> list[str]:
    return [GREY if place < 0 else colour_and_marker(place)[0] for place in series]


def draw_points(ax: Axes, x: Array, rows: Observations, series: Array) -> None:
    """Draw each row at its outcome, with an area that grows with its weight."""
    label = rows.label
    areas = np.full(len(x), _AREA)
    if rows.weights is not None and len(x):
        areas = _AREA * np.clip(rows.weights / rows.weights.mean(), 0.15, 15)
        label += ", sized by weight"
    opacity = 0.35 if len(x) <= 1000 else 0.15
    ax.scatter(x, rows.outcome, areas, _colours(series), alpha=opacity, linewidths=0, zorder=0.5)
    ax.plot([], [], "o", color=GREY, ms=3.5, alpha=0.6, mew=0, label=label)


def draw_rug(ax: Axes, x: Array, rows: Observations, series: Array) -> None:
    """Draw a tick for each row, in a strip that is added below the intervals."""
    distinct = np.unique(x)
    if 1 < len(distinct) < len(x):  # Tied rows, as of ages in years, would look like one.
        x = jittered(x, 0.3 * np.diff(distinct).min())
    is_batched = series.max(initial=0) < _MOST_RUGS
    lines = np.maximum(series, 0) if is_batched else np.zeros_like(series)
    strip = _RUG_HEIGHT * (lines.max(initial=0) + 1)
    bottom, top = ax.get_ylim()
    ax.set_ylim(top - (top - bottom) / (1 - strip), top)
    ax.vlines(
        x,
        _RUG_HEIGHT * lines,
        _RUG_HEIGHT * (lines + 1),
        _colours(series),
        linewidth=0.7,
        alpha=0.5 if len(x) <= 1000 else 0.15,
        transform=ax.get_xaxis_transform(),
    )
    ax.plot([], [], "|", color=GREY, label=rows.label)
