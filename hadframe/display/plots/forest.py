"""The plot of coefficients and their intervals."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.instruments.inversion import Interval
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.core.regression.link import LOG
from hadframe.display.notes.empty_cells import EmptyCells
from hadframe.display.plots.canvas import (
    DOUBTFUL,
    GREY,
    PLAIN,
    axes,
    colour_and_marker,
    legend,
    limits_for,
    mark_unbounded,
)
from hadframe.display.plots.lettering import shorten_apart
from hadframe.display.plots.ratio_axis import set_log_axis
from hadframe.display.text.confidence_sets import sets_of
from hadframe.display.text.names import short_names
from hadframe.display.text.report import shorten
from hadframe.display.text.scales import link_words, name_event
from hadframe.errors import HadframeError, UnsupportedError, counted, listing
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.tables import ResultTable
from hadframe.results.borrowed import own_results
from hadframe.results.model_facts import model_attrs
from hadframe.results.selection import matching_coefficients
from hadframe.results.simultaneous import simultaneous_coefficients

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 40

_FARTHEST_LOG = 200
"""An axis of ratios stops at e to this power, well before its ticks would overflow."""

_QUERY: dict[str, Any] = {"marker": "$?$", "ms": 9}
_EMPTY: dict[str, Any] = {"marker": r"$\emptyset$", "ms": 9, "mew": 0.3, "linestyle": ""}


class _DrawnColumns(NamedTuple):
    """The columns of ``tidy()`` that are drawn: as (rows, methods), or (rows,) for one method."""

    estimate: Array
    conf_low: Array
    conf_high: Array
    fallback: Array
    status: Array

    def of_method(self, place: int) -> _DrawnColumns:
        return _DrawnColumns(*(column[:, place] for column in self))

    def exponentiated(self) -> _DrawnColumns:
        estimate, low, high = map(LOG.mean, (self.estimate, self.conf_low, self.conf_high))
        return self._replace(estimate=estimate, conf_low=low, conf_high=high)

    @property
    def has_interval(self) -> Array:
        return np.asarray(~np.isnan(self.conf_low))

    @property
    def is_empty(self) -> Array:
        """Whether the test rejects every value."""
        return np.asarray(self.status == Status.REJECTED.label)

    @property
    def lacks_interval(self) -> Array:
        return np.asarray(~self.has_interval & ~self.is_empty & ~np.isnan(self.estimate))

    @property
    def is_unbounded(self) -> Array:
        """Whether the test leaves the set open. An end that merely overflows does not count."""
        return np.asarray(self.status == Status.WEAK.label)

    def runs_off(self, left: float, right: float) -> tuple[Array, Array]:
        """Say which lower ends, and which upper ends, of bounded sets are beyond these limits."""
        is_cut_low = ~self.is_unbounded & (self.conf_low < left)
        is_cut_high = ~self.is_unbounded & (self.conf_high > right)
        return is_cut_low, is_cut_high

    def in_pieces(self, sets: Sequence[Sequence[Interval]]) -> tuple[Array, _DrawnColumns]:
        """Repeat each of one method's rows for each piece of its set. Also return those rows."""
        hulls = map(Interval, self.conf_low, self.conf_high)
        by_row = [pieces or [hull] for pieces, hull in zip(sets, hulls, strict=True)]
        rows = np.repeat(np.arange(len(by_row)), [len(pieces) for pieces in by_row])
        low, high = np.concatenate(by_row).T
        repeated = _DrawnColumns(*(column[rows] for column in self))
        return rows, repeated._replace(conf_low=low, conf_high=high)

    @property
    def doubtful(self) -> Array:
        """Whether there is an interval, but it ignores the noise that the estimate rests on."""
        return np.asarray(self.has_interval & (self.status == Status.LEVERAGE_ONE.label))


def _choose(terms: dict[str, str], wanted: str | Iterable[str] | None) -> list[str]:
    if wanted is None:
        chosen = [name for name in terms if name != "Intercept"] or list(terms)
    else:
        patterns = [wanted] if isinstance(wanted, str) else wanted
        chosen = [name for pattern in patterns for name in matching_coefficients(terms, pattern)]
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
    lacking = columns.lacks_interval
    ax.plot(estimate[lacking], y[lacking], "x", color=colour, ms=5)
    if columns.is_empty.any():
        ax.plot(estimate[columns.is_empty], y[columns.is_empty], color=colour, **_EMPTY)
    unbounded = columns.is_unbounded
    mark_unbounded(ax, y[unbounded], low[unbounded], high[unbounded], colour)
    for edge, cut, arrow in zip((left, right), columns.runs_off(left, right), "<>", strict=True):
        if cut.any():
            ax.plot(np.full(cut.sum(), edge), y[cut], arrow, color=colour, ms=5, clip_on=False)


def _method_label(method: Method, columns: _DrawnColumns) -> str:
    """Name a method in the legend, and say so if it lacks an estimate that the others have."""
    is_withheld = np.isnan(columns.estimate) & (columns.status == Status.NOT_IDENTIFIED.label)
    return f"{method.name} (absent where not-identified)" if is_withheld.any() else method.name


def _explain_marks(ax: Axes, columns: _DrawnColumns, fallback: Method | None) -> None:
    """Add an entry to the legend for each special mark that was drawn."""
    left, right = ax.get_xlim()
    if fallback and columns.fallback.any():
        label = f"fallback ({fallback.name})"
        ax.plot([], [], "o--", color=GREY, mfc=ax.get_facecolor(), ms=5, label=label)
    if columns.doubtful.any():
        ax.plot([], [], ":", color=GREY, label=DOUBTFUL, **_QUERY)
    if columns.lacks_interval.any():
        ax.plot([], [], "x", color=GREY, ms=5, label="no interval")
    if columns.is_empty.any():
        ax.plot([], [], color=GREY, label="every value is rejected", **_EMPTY)
    if columns.is_unbounded.any():
        ax.plot([], [], ">", color=GREY, mfc=ax.get_facecolor(), ms=7, label="unbounded")
    if np.any(columns.runs_off(left, right)):
        ax.plot([], [], ">", color=GREY, ms=5, label="runs off the axis")


def _row_labels(analysis: Analysis, rows: pd.DataFrame) -> list[str]:
    """Label rows of ``tidy()`` with their coefficient and keys, and say why one has no estimate."""
    short = short_names(analysis)
    keys = [shorten_apart(rows.iloc[:, place], 44) for place in range(len(analysis.keys.axes))]
    names = shorten_apart((short[name] for name in rows["coefficient"]), 44)
    labels = []
    for status, *texts in zip(rows["status"], names, *keys, strict=True):
        label = ", ".join(texts)
        is_empty = status in (Status.ALIASED.label, Status.NO_DATA.label, Status.SEPARATED.label)
        labels.append(f"{label} ({status})" if is_empty else label)
    return labels


def _names_to_draw(
    analysis: Analysis, wanted: str | Iterable[str] | None, methods: Sequence[Method]
) -> list[str]:
    """Choose the coefficients. By default the instrumented ones, if there are any, come first."""
    names = _choose(analysis.terms, wanted)
    instrumented = analysis.featured
    controls = [name for name in names if name not in instrumented]
    has_wald = any(method.interval.serves_any_target for method in methods)
    if wanted is None:
        return instrumented + controls if has_wald else instrumented
    if controls and not has_wald:
        raise UnsupportedError(
            f"{methods[0].name} tests only the instrumented coefficient. To draw "
            f"{listing(controls)}, add a Wald method to methods."
        )
    return names


def _left_out(
    analysis: Analysis, wanted: Iterable[str] | None, cells: Array, names: Iterable[str]
) -> Array:
    """Mark the rows of empty cells, unless they were asked for by name or there is no other."""
    empty = EmptyCells(analysis)
    named = set(wanted or ())
    rows = zip(cells, names, strict=True)
    is_empty = np.array([name in empty.of(cell) and name not in named for cell, name in rows], bool)
    return np.zeros_like(is_empty) if is_empty.all() else is_empty


def _sets(
    analysis: Analysis, method: Method, alpha: float, rows: Sequence[tuple[int, str]]
) -> list[list[Interval]]:
    """Return an inverted method's pieces for each cell and coefficient. Any other has none."""
    sets = sets_of(analysis, method, alpha) if not method.interval.serves_any_target else {}
    return [sets.get(row, []) for row in rows]


def _limits(columns: _DrawnColumns, sets: Iterable[list[list[Interval]]]) -> tuple[float, float]:
    """Span the usual intervals, and the finite ends of unbounded sets, lest a gap be hidden."""
    unbounded = [pieces for by_row in sets for pieces in by_row if np.isinf(pieces).any()]
    ends = [end for pieces in unbounded for piece in pieces for end in piece]
    centres = np.append(columns.estimate, ends)
    return limits_for(centres, columns.conf_low, columns.conf_high, columns.status)


def _results(
    analysis: Analysis, methods: Sequence[Method], alpha: float, *, simultaneous: bool
) -> ResultTable:
    """Tabulate all the coefficients, as ``tidy()`` does."""
    if not simultaneous:
        return analysis.estimates(methods, alpha)
    for method in methods:
        if not method.interval.serves_any_target:
            raise UnsupportedError(
                f"{method.name} tests only the instrumented coefficient, so it cannot serve "
                "adjust='max-t'. Leave out methods, to draw the Wald intervals."
            )
    return simultaneous_coefficients(analysis, methods, alpha)


def _quantity(analysis: Analysis, *, exponentiate: bool) -> str:
    """Say what is along the axis: with a link, on what scale and of which event."""
    attrs = model_attrs(analysis)
    words = link_words(attrs)
    if words is None:
        return "estimate"
    event = name_event(attrs, analysis.program.outcomes[0].name)
    of_event = f" of {shorten(event, 40)}" if event else ""
    return f"{words.ratio}{of_event}" if exponentiate else f"estimate ({words.scale}{of_event})"


def draw(
    analysis: Analysis,
    wanted: str | Iterable[str] | None,
    methods: Sequence[Method],
    alpha: float,
    ax: Axes | None,
    *,
    simultaneous: bool,
    exponentiate: bool,
) -> Axes:
    """Draw one row for each coefficient of each cell."""
    if len(analysis.keys) > _MOST_ROWS:
        cure = "Plot to_xarray() or tidy() instead"
        if analysis.is_map:
            cure += ", or use plot.map() for two dimensions"
        raise UnsupportedError(f"There are {len(analysis.keys):,} fits to draw. {cure}.")
    if wanted is not None:
        wanted = [wanted] if isinstance(wanted, str) else list(wanted)
    order = {name: place for place, name in enumerate(_names_to_draw(analysis, wanted, methods))}
    results = _results(analysis, methods, alpha, simultaneous=simultaneous)
    rows = results.to_frame()[:: len(methods)].reset_index(drop=True)
    table = own_results(analysis, results).to_frame()
    picked = rows["coefficient"].map(order).dropna().sort_values(kind="stable").index.to_numpy()
    # The cell of each of the rows, which the frame has in order of cell.
    cells = np.sort(np.concatenate([one.cells.repeat(len(one.items)) for one in results.blocks]))
    is_left_out = _left_out(analysis, wanted, cells[picked], rows["coefficient"].iloc[picked])
    picked = picked[~is_left_out]
    total = len(picked)
    if wanted is None:
        picked = picked[:_MOST_ROWS]
    by_method = (table[name].to_numpy().reshape(-1, len(methods)) for name in _DrawnColumns._fields)
    columns = _DrawnColumns(*(column[picked] for column in by_method))
    identities = list(zip(cells[picked], rows["coefficient"].iloc[picked], strict=True))
    sets = [_sets(analysis, method, alpha, identities) for method in methods]
    left, right = _limits(columns, sets)

    ax = axes(ax, min(1.5 + len(picked) * (0.16 + 0.09 * len(methods)), 30))
    if exponentiate:
        columns = columns.exponentiated()
        left, right = np.exp(np.clip([left, right], -_FARTHEST_LOG, _FARTHEST_LOG))
        set_log_axis(ax, left, right)
    ax.set(xlim=(left, right), ylim=(len(picked) - 0.5, -0.5))
    ax.axvline(1 if exponentiate else 0, color=GREY, linewidth=0.8, zorder=0)
    for place, method in enumerate(methods):
        offset = 0.7 * ((place + 0.5) / len(methods) - 0.5)
        heights, pieces = columns.of_method(place).in_pieces(sets[place])
        _draw_method(ax, place, _method_label(method, pieces), heights + offset, pieces)
    _explain_marks(ax, columns, analysis.request.fallback)

    ax.set_yticks(range(len(picked)), _row_labels(analysis, rows.iloc[picked]), **PLAIN)
    shown = f" (the first {len(picked)} of {total:,})" if total > len(picked) else ""
    if simultaneous:
        shown += "\nsimultaneous (max-t) over all the coefficients of a fit"
    if is_left_out.any():
        shown += f"\nnot shown: {counted(int(is_left_out.sum()), 'empty cell')}"
    quantity = _quantity(analysis, exponentiate=exponentiate)
    ax.set_xlabel(f"{quantity} and {100 * (1 - alpha):.10g}% interval{shown}", **PLAIN)
    legend(ax)
    return ax
