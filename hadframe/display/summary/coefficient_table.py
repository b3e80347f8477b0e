"""The abridged table of coefficients in a summary, and the notes on its statuses."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from hadframe.core.inference.estimation import Estimation
from hadframe.core.intervals.estimates import Estimates
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.design.layout import Layout
from hadframe.display.notes.empty_cells import EmptyCells
from hadframe.display.notes.notices import Finding, meaning
from hadframe.display.summary.second_opinion import recommended_method
from hadframe.display.text.names import short_names
from hadframe.display.text.report import Body, number, shorten
from hadframe.display.wording import wording_of
from hadframe.display.wording.base import RECOMMENDED
from hadframe.errors import MOST_NAMED, counted
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.driver import batches_of
from hadframe.fitting.tables import TIDY

_HEADER = ("coefficient", *TIDY[: TIDY.index("variance")])

_RATIO_COLUMN = -2
_STATUS_COLUMN = -1


class Compared(NamedTuple):
    """The headline method's results, and the ratios of its errors to the customary method's.

    ``estimate`` is as it is shown: an exact zero does not appear as 4e-19.
    """

    headline: Estimates
    estimate: Array
    ratios: Array


class _SaferInterval(NamedTuple):
    coefficient: str
    cell: int
    low: float
    high: float


def compare_with_customary(analysis: Analysis, inference: Estimation) -> Compared:
    """Compare the headline method with the one that other packages report, on one batch."""
    request = analysis.request
    methods = [request.methods[0], request.assumes.method_table.customary]
    headline, customary = inference.results(methods, request.alpha)
    is_rounding = (headline.std_error == 0) & (np.abs(headline.estimate) <= inference.rounding)
    estimate = np.where(is_rounding, 0.0, headline.estimate)
    return Compared(headline, estimate, ratio(headline.std_error, customary.std_error, np.nan))


def _statistic(value: float) -> str:
    return f"{value:.2f}" if abs(value) < 1e4 else number(value)


def format_degrees(df: float) -> str:
    """Write degrees of freedom for a summary."""
    if df >= 1000:
        return f"{df:.0f}"
    return f"{df:.1f}" if df >= 1 else number(df)


def format_p_value(value: float) -> str:
    """Write a p-value for a summary."""
    if math.isnan(value):
        return "-"
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def _multiple(value: float) -> str:
    return f"{value:.2f}x" if value < 1e4 else number(value)


def _entries(compared: Compared, outcome: int, item: int) -> list[str]:
    """Write the numbers and the status of one coefficient, for one outcome of a batch."""
    results = compared.headline
    at = outcome, item
    status = Status(results.status[at])
    ends = [number(results.conf_low[at]), number(results.conf_high[at])]
    if status is Status.LOW_DF:  # such ends can be 1e70, and turn on the last digits of df
        ends = ["-", "-"]
    return [
        number(compared.estimate[at]),
        number(results.std_error[at]),
        _statistic(results.statistic[at]),
        format_degrees(results.df[at]),
        format_p_value(results.p_value[at]),
        *ends,
        _multiple(compared.ratios[at]),
        "" if status is Status.OK else status.label,
    ]


def _abridged(count: int, most: int) -> list[int | None]:
    """Choose at most ``most`` of the coefficients, with None where the others are left out."""
    if count <= most:
        return list(range(count))
    # The last coefficients are often the slopes that follow a long run of dummies.
    return [*range(most * 2 // 3), None, *range(count - most // 3, count)]


def _batch_with(analysis: Analysis, cell: int) -> tuple[Layout, Array, Estimation] | None:
    for part in analysis.parts:
        for layout, cells, inference in batches_of(part):
            if cell in cells:
                return layout, cells, inference
    return None


def _cell_rows(
    analysis: Analysis, cell: int, most: int, short: Mapping[str, str], empty: EmptyCells
) -> Iterator[list[str]]:
    key_columns = analysis.keys.columns(np.array([cell]))
    keys = [shorten(labels.tolist()[0], 24) for labels in key_columns.values()]
    batch = _batch_with(analysis, cell)
    if batch is None:
        dashes = ["-"] * (len(_HEADER) + 1)
        yield [*keys, *dashes, Status.NO_DATA.label]
        return
    layout, cells, inference = batch
    compared = compare_with_customary(analysis, inference)
    outcome = np.flatnonzero(cells == cell)[0]
    names = layout.names
    items = [item for item, name in enumerate(names) if name not in empty.of(cell)]
    places = _abridged(len(items), most)
    for place in places:
        if place is None:
            blanks = [""] * (len(_HEADER) + 1)
            yield [*keys, f"... {len(items) - len(places) + 1:,} more", *blanks]
        else:
            item = items[place]
            yield [*keys, shorten(short[names[item]]), *_entries(compared, outcome, item)]


def _safer_in_batched(analysis: Analysis, shown: Array, safe: Method) -> Iterator[_SaferInterval]:
    request = analysis.request
    for batched in analysis.batched_designs:
        is_shown = np.isin(batched.cells, shown)
        if not is_shown.any():
            continue
        headline, safer = batched.inference.results([request.methods[0], safe], request.alpha)
        low_df = (headline.status == Status.LOW_DF) & is_shown[:, None]
        for outcome, item in np.argwhere(low_df):
            low, high = safer.conf_low[outcome, item], safer.conf_high[outcome, item]
            yield _SaferInterval(batched.layout.names[item], batched.cells[outcome], low, high)


def _safer_in_designs(analysis: Analysis, shown: Array, safe: Method) -> Iterator[_SaferInterval]:
    """Work out the safer method for only the few coefficients that will be named."""
    request = analysis.request
    for design in analysis.loose_designs:
        for cells, inference in design.batches:
            is_shown = np.isin(cells, shown)
            if not is_shown.any():
                continue
            (headline,) = inference.results(request.methods[:1], request.alpha)
            low_df = (headline.status == Status.LOW_DF) & is_shown[:, None]
            items = np.flatnonzero(low_df.any(axis=0))[:MOST_NAMED]
            if not len(items):
                continue
            targets = design.factored.coefficients.targets[design.layout.places[items]]
            about_items = inference.about(design.noise.covariance(targets))
            (safer,) = about_items.results([safe], request.alpha)
            for outcome, place in np.argwhere(low_df[:, items]):
                low, high = safer.conf_low[outcome, place], safer.conf_high[outcome, place]
                yield _SaferInterval(design.layout.names[items[place]], cells[outcome], low, high)


def _safer_intervals(analysis: Analysis, shown: Array) -> Iterator[str]:
    """Give the recommended method's interval for the coefficients that are ``low-df``."""
    safe = recommended_method(analysis)
    if safe is None:
        return
    short = short_names(analysis)
    for interval in itertools.chain(
        _safer_in_batched(analysis, shown, safe), _safer_in_designs(analysis, shown, safe)
    ):
        if math.isnan(interval.low):
            continue
        name = shorten(short[interval.coefficient])
        where = f" ({analysis.keys.describe(interval.cell)})" if analysis.keys.axes else ""
        ends = f"{number(interval.low)} to {number(interval.high)}"
        yield f"For {name}{where}, use {safe.name}, which gives {ends}."


def _status_notes(analysis: Analysis, flagged: Mapping[Status, Finding]) -> Iterator[str]:
    headline = analysis.request.methods[:1]
    for status, finding in flagged.items():
        if analysis.keys.axes:
            count = counted(len(finding.cells), analysis.cell_noun)
        else:
            count = counted(len(finding.items), "coefficient")
        yield f"{status.label} ({count}): {meaning(status, analysis, headline)}."


def _cells_shown(analysis: Analysis, most: int) -> Array:
    """Return every cell if all fit in ``most`` rows, or else the first few that have data."""
    if len(analysis.keys) * len(analysis.coefficients) <= most:
        return np.arange(len(analysis.keys))
    fitted = np.concatenate([cells for part in analysis.parts for _, cells, _ in batches_of(part)])
    return np.sort(fitted)[: max(1, most // len(analysis.coefficients))]


def _is_recommended(analysis: Analysis) -> bool:
    return analysis.request.methods[0].name == RECOMMENDED


def _no_events_note(header: list[str], rows: list[list[str]]) -> list[str]:
    """Explain the rows that have an error of zero, and an interval all the same."""
    error, low = header.index("std_error"), header.index("conf_low")
    if not any(row[error] == "0" and row[low] != "-" for row in rows):
        return []
    return ["Where std_error is 0 the outcome never varies, and the interval is Wilson's alone."]


def _caption(analysis: Analysis, n_shown: int) -> str:
    request = analysis.request
    caption = f"{request.methods[0].name}, with {100 * (1 - request.alpha):.10g}% intervals"
    if _is_recommended(analysis):
        caption += " that allow for skew, and so need not be symmetric"
    if n_shown < len(analysis.keys):
        first = counted(n_shown, analysis.cell_noun).removeprefix("1 ")
        caption += f": the first {first} with data. tidy() has all"
    return caption


def describe_coefficients(
    analysis: Analysis, most: int, flagged: Mapping[Status, Finding], *, with_ratios: bool = True
) -> Body:
    """Return the headline method's table, in about ``most`` rows."""
    request = analysis.request
    wording = wording_of(analysis)
    cells = _cells_shown(analysis, most)
    short = short_names(analysis)
    keys = map(shorten, analysis.keys.avoiding(_HEADER).axes)
    header = [*keys, *_HEADER, wording.customary_heading, "status"]
    empty = EmptyCells(analysis)
    rows = [
        row for cell in cells.tolist() for row in _cell_rows(analysis, cell, most, short, empty)
    ]

    is_customary = request.methods[0] is request.assumes.method_table.customary
    if not with_ratios or (is_customary and not wording.always_compares):
        for row in (header, *rows):
            del row[_RATIO_COLUMN]
    if not any(row[_STATUS_COLUMN] for row in rows):
        for row in (header, *rows):
            del row[_STATUS_COLUMN]

    notes = list(_status_notes(analysis, flagged))
    if _is_recommended(analysis):
        notes += _no_events_note(header, rows)
        statistic = header.index("statistic")  # the p-value does not follow from it
        for row in (header, *rows):
            del row[statistic]
    if Status.LEVERAGE_ONE in flagged and (on_cohorts := wording.lone_cohorts()):
        notes.append(on_cohorts)
    if empty:
        notes.append(f"Not shown: {empty.count()}. tidy() has them as aliased.")
    notes += itertools.islice(_safer_intervals(analysis, cells), MOST_NAMED)
    return Body(_caption(analysis, len(cells)), header, rows, notes)
