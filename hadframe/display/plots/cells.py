"""The noise in each cell of a design whose predictors are all factors."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hadframe.core.numerics.arrays import Array, ratio
from hadframe.design.layout import cross
from hadframe.design.sample import Sample
from hadframe.display.plots.canvas import COLOURS, GREY, PLAIN, axes, legend
from hadframe.display.plots.lettering import shorten_apart
from hadframe.display.plots.observations import jittered
from hadframe.display.text.report import shorten
from hadframe.fitting.analysis import Analysis
from hadframe.results.augment import used_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CELLS = 40

_MOST_IN_CELL = 300
"""Past this many rows in a cell, its points are thinned."""


class RowValues(NamedTuple):
    """The columns of ``augment()`` for one outcome. They are NaN on the rows not used."""

    fitted: Array
    residual: Array
    leverage: Array
    variance: Array
    cooks_distance: Array


class Cells(NamedTuple):
    """The positions of the rows used, the cell of each, and the names of the cells and factors."""

    rows: Array
    codes: Array
    labels: list[str]
    title: str


def anova_cells(analysis: Analysis) -> Cells | None:
    """Return the cells, if there are only factors and their combinations are few."""
    program = analysis.program
    if not analysis.one_design or program.absorbed:
        return None
    design = analysis.fitted_designs[0]
    assert isinstance(design.sample, Sample)
    factors = design.sample.factors
    if not factors or len(factors) < len(program.expressions):
        return None
    named = {program.expressions[factor].core: column for factor, column in factors.items()}
    cells = cross("cells", list(named.values()))
    if len(cells.labels) > _MOST_CELLS:
        return None
    levels = cells.labels.tolist() if len(named) > 1 else zip(cells.labels.tolist())
    by_factor = [shorten_apart(column, 16) for column in zip(*levels, strict=True)]
    labels = [", ".join(combination) for combination in zip(*by_factor, strict=True)]
    return Cells(used_rows(design), cells.values, labels, shorten(", ".join(named)))


def _cell_means(cells: Cells, values: RowValues) -> Array:
    """Return the mean of the noise variances in each cell."""
    variance = values.variance[cells.rows]
    # The two rows of a cell have no estimates of their own, but HC2, e² / (1 − h), has their mean.
    hc2 = ratio(values.residual[cells.rows] ** 2, 1 - values.leverage[cells.rows], np.nan)
    totals = np.bincount(cells.codes, np.where(np.isnan(variance), hc2, variance))
    return totals / np.bincount(cells.codes)


def noise_by_cell(cells: Cells, values: RowValues, ax: Axes | None) -> Axes:
    """Draw each cell's mean variance as a bar, with the rows' own estimates over it."""
    variance = values.variance[cells.rows]
    codes = cells.codes
    sizes = np.bincount(codes)
    means = _cell_means(cells, values)
    places = np.arange(len(sizes))
    ax = axes(ax, 1.4 + 0.36 * max(len(sizes), 4))
    ax.barh(
        places, np.nan_to_num(means), 0.7, color=COLOURS[1], alpha=0.55, label="mean of the cell"
    )
    shown = np.concatenate(
        [np.flatnonzero(codes == place)[:: 1 + sizes[place] // _MOST_IN_CELL] for place in places]
    )
    heights = jittered(codes[shown], 0.25)
    style = {"color": COLOURS[0], "ms": 3, "alpha": 0.5, "mew": 0}
    ax.plot(variance[shown], heights, "o", label="one row", **style)  # type: ignore[arg-type]
    # Single rows reach many times the mean, and would flatten the bars.
    top = 1.6 * np.nanmax(np.append(means, 0.0)) or 1.0
    if (beyond := np.unique(codes[variance > top])).size:
        edge = np.full(len(beyond), top)
        ax.plot(edge, beyond, ">", color=COLOURS[0], ms=5, clip_on=False, label="rows off the axis")
    low = max(np.nanmin(np.append(variance, 0.0)), -top / 2)
    ax.set(xlim=(min(low, np.nanmin(np.append(means, 0.0))), top), ylim=(len(sizes) - 0.5, -0.5))
    ax.locator_params(axis="x", nbins=6)
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    labels = (f"{label} (n = {size:,})" for label, size in zip(cells.labels, sizes, strict=True))
    ax.set_yticks(places, list(labels), **PLAIN)
    ax.set_ylabel(cells.title, **PLAIN)
    ax.set_xlabel("estimated noise variance")
    legend(ax)
    return ax
