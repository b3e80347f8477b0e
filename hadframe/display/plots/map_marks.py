"""The dots and crosses on a map, thinned where they would hide its colours."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.display.plots.canvas import COLOURS, POINTS_PER_INCH
from hadframe.display.plots.map_field import MapField
from hadframe.errors import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLOSEST = 4.5
"""In points. Where the cells are closer than this, only every so many may be marked."""

_WIDEST_DOT = 3.6
_DOT_SHARE = 0.4
"""A dot's width, as a share of the distance to the next. Dots then cover an eighth of the map."""

_FEW = 50
"""So few marks hide little, and all are drawn however fine the grid is."""

_MOST_MEASURED = 40
"""The cells along each dimension at which the distance to the next is measured."""

_DOT: dict[str, Any] = {"marker": "o", "color": "black", "edgecolors": "white"}
_CROSS: dict[str, Any] = {"marker": "x", "color": COLOURS[2], "linewidths": 0.8}

OnPage = Callable[[Any], Array]
"""Takes an index of m cells, and gives their (m, 2) places on the page, in points."""


class Sites(NamedTuple):
    """Where marks may go, chosen without regard to the results.

    Attributes
    ----------
    x, y, has_room : (rows, columns)
        Each cell's place in the data's coordinates, and whether it may be marked.
    gap
        The usual distance between marks, in points.
    """

    x: Array
    y: Array
    has_room: Array
    gap: float


def _cell_sizes(on_page: OnPage, shape: tuple[int, ...]) -> list[float]:
    """Return the median distance to the next row, and to the next column."""
    rows, columns = (np.arange(0, size - 1, 1 + size // _MOST_MEASURED) for size in shape)
    sizes = []
    for neighbours in (np.ix_(rows + 1, columns), np.ix_(rows, columns + 1)):
        with np.errstate(invalid="ignore"):  # the far side of a globe is infinitely far
            distances = np.hypot(*(on_page(neighbours) - on_page(np.ix_(rows, columns))).T)
        distances = distances[np.isfinite(distances) & (distances > 0)]
        sizes.append(float(np.median(distances)) if len(distances) else _CLOSEST)
    return sizes


def _is_crowded_out(places: Array) -> Array:
    """Keep one of the (m, 2) places in each square whose diagonal is ``_CLOSEST``."""
    is_seen = np.isfinite(places).all(axis=1)
    squares = np.floor(places[is_seen] * math.sqrt(2) / _CLOSEST)
    _, firsts = np.unique(squares, axis=0, return_index=True)
    is_out = np.array(is_seen)
    is_out[np.flatnonzero(is_seen)[firsts]] = False
    return is_out


def find_sites(ax: Any, mesh: Any, x: Array, y: Array) -> Sites:
    """Take every so many rows and columns, and fewer where they converge, as at a pole."""
    ax.get_xlim()  # which brings the limits up to date
    ax.apply_aspect()

    def on_page(cells: Any) -> Array:
        places = [ax.convert_xunits(x[cells].ravel()), ax.convert_yunits(y[cells].ravel())]
        pixels = mesh.get_transform().transform(np.column_stack(places))
        return np.asarray(pixels * POINTS_PER_INCH / ax.figure.dpi)

    sizes = _cell_sizes(on_page, x.shape)
    steps = [math.ceil(_CLOSEST / size) for size in sizes]
    has_room = np.zeros(x.shape, bool)
    starts = [min(step, length) // 2 for step, length in zip(steps, x.shape, strict=True)]
    has_room[starts[0] :: steps[0], starts[1] :: steps[1]] = True
    regular = np.nonzero(has_room)
    has_room[regular] = ~_is_crowded_out(on_page(regular))
    return Sites(x, y, has_room, gap=float(np.multiply(steps, sizes).min()))


def _mark(ax: Axes, sites: Sites, marked: Array, label: str, **style: Any) -> Any:
    """Mark cells without moving the limits. The label says so if only some could be marked."""
    shown = marked if marked.sum() <= _FEW else marked & sites.has_room
    if shown.sum() < marked.sum():
        label += f"; thinned to {counted(int(shown.sum()), 'mark')}"
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    marks = ax.scatter(sites.x[shown], sites.y[shown], label=label, **style)
    ax.set(**limits)
    return marks


def mark_cells(
    ax: Axes, sites: Sites, field: MapField, method: Method, alpha: float, **placing: Any
) -> list[Any]:
    """Dot the cells that pass, and cross those with an estimate and a status that is not ok."""
    width = min(_DOT_SHARE * sites.gap, _WIDEST_DOT)
    passes = field.p_adjusted < alpha
    n_tested = int(np.count_nonzero(~np.isnan(field.p_adjusted)))
    label = (
        f"{method.name}: {passes.sum():,} of {counted(n_tested, 'cell')} significant at "
        f"{100 * alpha:.10g}% after Benjamini-Hochberg"
    )
    marks = [_mark(ax, sites, passes, label, s=width**2, linewidths=width / 8, **_DOT, **placing)]
    is_flagged = field.estimate.notnull().to_numpy() & (field.status != Status.OK)
    if is_flagged.any():
        codes, counts = np.unique(field.status[is_flagged], return_counts=True)
        label = ", ".join(
            f"{Status(code).label} in {counted(count, 'cell')}"
            for code, count in zip(codes.tolist(), counts.tolist(), strict=True)
        )
        marks.append(_mark(ax, sites, is_flagged, label, s=2.5 * width**2, **_CROSS, **placing))
    return marks
