"""The plots with one point for each row or cluster."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.display.plots.canvas import COLOURS, GREY, PLAIN, axes, legend
from hadframe.display.plots.cells import RowValues, anova_cells, noise_by_cell
from hadframe.display.plots.lettering import shorten_apart
from hadframe.display.text.report import shorten
from hadframe.display.wording import wording_of
from hadframe.errors import MOST_NAMED, UnsupportedError
from hadframe.fitting.analysis import Analysis
from hadframe.results.augment import gather_rows
from hadframe.utils import limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 20_000
"""Past this, rows are thinned evenly. The highest leverages are always drawn."""


def _row_values(analysis: Analysis, what: str, *, shared: bool) -> RowValues:
    if len(analysis.row_keys) > 1 and not shared:
        raise UnsupportedError(
            f"Each outcome or cell has its own {what}. Fit one alone, or plot from augment()."
        )
    return RowValues(*gather_rows(analysis)[:, 0])


def _thinned(rows: Array) -> Array:
    return rows[:: 1 + len(rows) // _MOST_POINTS]


def _label_points(ax: Axes, x: Array, y: Array, labels: Sequence[str], extent: int) -> None:
    """Label points, with the labels of neighbours one above another."""
    for place, label in enumerate(labels):
        near = (x[place] - x[:place] < 0.25 * extent) & (np.abs(y[place] - y[:place]) < 0.15)
        rise = (11 * int(near.sum()) + 9) * (-1 if y[place] > 0.75 else 1)
        side = -1 if x[place] > extent / 2 else 1
        line = {
            "arrowstyle": "-",
            "color": GREY,
            "linewidth": 0.5,
            "shrinkA": 0,
            "relpos": (1 if side < 0 else 0, 0.5),
        }
        ax.annotate(
            label,
            (x[place], y[place]),
            (10 * side, rise),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize="small",
            arrowprops=line,
            **PLAIN,
        )


def _against_half(ax: Axes, x: Array, values: Array, labels: pd.Index, extent: int) -> None:
    """Draw values against the certificate's limit, and label the highest of those at fault."""
    descending = np.argsort(-values, kind="stable")
    offending = values >= 0.5 - tolerances.CERTIFICATE_MARGIN
    rows = np.union1d(_thinned(np.flatnonzero(~np.isnan(values))), descending[:500])
    rows = rows[~offending[rows]]
    ax.plot(x[rows], values[rows], "o", color=COLOURS[0], ms=3.5, alpha=0.7, mew=0, label="under ½")
    ax.axhline(0.5, color=GREY, linestyle="dashed", linewidth=1, label="½: the certificate's limit")
    count = int(offending.sum())
    if count:
        rows = _thinned(descending[:count])
        ax.plot(x[rows], values[rows], "D", color=COLOURS[1], ms=4.5, label=f"at fault ({count:,})")
        rows = descending[: min(count, MOST_NAMED)]
        rows = rows[np.argsort(x[rows], kind="stable")]
        _label_points(ax, x[rows], values[rows], shorten_apart(labels[rows], 32), extent)
    ax.set_ylim(0, 1.05 if count else 0.56)


def leverage(analysis: Analysis, ax: Axes | None) -> Axes:
    """Draw the leverages."""
    values = _row_values(analysis, "leverage", shared=analysis.one_design).leverage
    ax = axes(ax)
    _against_half(ax, np.arange(len(values)), values, analysis.index(), len(values))
    ax.set(xlabel="position of the row", ylabel="leverage")
    legend(ax)
    return ax


def clusters(analysis: Analysis, ax: Axes | None) -> Axes:
    """Draw the clusters."""
    cluster_table = wording_of(analysis).cluster_table
    if cluster_table is None or not analysis.one_design:
        raise UnsupportedError(
            "plot.clusters() needs one design with one way of clustering. Fit with one column as "
            "cluster=. With that and several groups or cells, plot from fit.check.clusters."
        )
    with limits.whatever_the_method("plot.clusters()"):
        table = cluster_table(analysis.fitted_designs[0])
    ax = axes(ax)
    sizes = table["nobs"].to_numpy()
    values = table["max_eigenvalue"].to_numpy()
    by_size = np.ptp(sizes) > 0
    x = sizes if by_size else np.arange(len(sizes))
    _against_half(ax, x, values, pd.Index(table["cluster"]), int(x.max()))
    name = shorten(analysis.request.assumes.cluster[0])
    across = f"rows in the cluster of {name}" if by_size else f"clusters of {name}, in order"
    ax.set_xlabel(across, **PLAIN)
    ax.set_ylabel("largest eigenvalue")
    legend(ax)
    return ax


def _binned_means(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the means of both in 2 to 20 bins of x, with about 25 rows or more in each."""
    n_bins = int(np.clip(len(x) // 25, 2, 20))
    edges = np.quantile(x, np.linspace(0, 1, n_bins + 1)[1:-1])
    # Rows of one level have the same fitted value but for rounding, and belong together.
    bins = np.searchsorted(edges + tolerances.ALIASED * np.ptp(x), x)
    sizes = np.bincount(bins)
    filled = sizes > 0
    x_means = np.bincount(bins, x)[filled] / sizes[filled]
    y_means = np.bincount(bins, y)[filled] / sizes[filled]
    return x_means, y_means


def noise(analysis: Analysis, ax: Axes | None) -> Axes:
    """Draw the noise variances."""
    if not wording_of(analysis).has_row_variances:
        raise UnsupportedError(
            "A row has a noise variance of its own only where the rows are independent. Plot the "
            "residuals from augment() instead."
        )
    values = _row_values(analysis, "noise variance", shared=False)
    if (cells := anova_cells(analysis)) is not None:
        return noise_by_cell(cells, values, ax)
    ax = axes(ax)
    rows = np.flatnonzero(~np.isnan(values.variance))
    x, y = values.fitted[rows], values.variance[rows]
    ax.plot(
        _thinned(x), _thinned(y), "o", color=COLOURS[0], ms=3.5, alpha=0.45, mew=0, label="one row"
    )
    if len(rows):
        ax.plot(*_binned_means(x, y), "s-", color=COLOURS[1], ms=5, label="mean by bin")
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.set_xlabel(f"fitted {shorten(analysis.program.outcomes[0].name)}", **PLAIN)
    ax.set_ylabel("estimated noise variance")
    legend(ax)
    return ax
