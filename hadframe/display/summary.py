"""The summary of a fit: the rows, the certificate, and the headline method's table, abridged."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hadframe.core.arrays import Array, ratio
from hadframe.core.covariance.summaries import r_squared
from hadframe.core.inference import Estimates
from hadframe.core.methods import METHODS
from hadframe.core.status import Status
from hadframe.display.notices import findings, meaning
from hadframe.display.report import Report, number, shorten
from hadframe.display.verdict import span, verdict
from hadframe.errors import counted, listing
from hadframe.fitting.analysis import Fitted
from hadframe.fitting.solve import Part
from hadframe.fitting.tables import TIDY
from hadframe.results.glance import counts

_TITLE = "Least squares"
_HEADER = ("coefficient", *TIDY[: TIDY.index("variance")], "vs White")


def _rows_line(fitted: Fitted) -> str:
    facts = [counts(design) for design in fitted.factored]
    nobs, dropped, rank = (
        span([one[name] for one in facts]) for name in ("nobs", "n_dropped", "rank")
    )
    line = f"{nobs} rows used, {dropped} dropped; rank {rank}"
    if fitted.keys.axes:
        line = (
            f"{counted(len(fitted.keys), fitted.cell_noun)} by {listing(fitted.keys.axes)}, each"
            f" with {line}"
        )
    else:
        share = r_squared(fitted.factored[0].parts[0].inference.regression)[0]
        line += "" if math.isnan(share) else f"; R-squared {share:.3f}"
    if fitted.program.absorbed:
        line += f"; absorbed: {listing(term.label for term in fitted.program.absorbed)}"
    if fitted.n_missing_key:
        line += f"; left out for a missing key: {counted(fitted.n_missing_key, 'row')}"
    return f"{line}."


def _against_white(fitted: Fitted, part: Part) -> tuple[Estimates, Array]:
    own, white = part.results(
        [fitted.request.methods[0], METHODS["hc0"]], fitted.request.settings.alpha
    )
    return own, ratio(own.std_error, white.std_error, np.nan)


def _comparison(fitted: Fitted) -> list[str]:
    # A thousand batches are ample for a median, and keep the display instant.
    parts = [part for design in fitted.factored for part in design.parts]
    ratios = np.concatenate(
        [_against_white(fitted, part)[1] for part in parts[:: 1 + len(parts) // 1000]], None
    )
    ratios = ratios[np.isfinite(ratios)]
    if not len(ratios) or fitted.request.methods[0].name == "hc0":
        return []
    low, middle, high = (f"{value:.2f}" for value in np.quantile(ratios, [0, 0.5, 1]))
    spread = "" if low == high else f" at the median, and range from {low} to {high} times"
    return [f"These standard errors are {middle} times White's (hc0){spread}."]


def _cell_rows(fitted: Fitted, cell: int, most: int) -> Iterator[list[str]]:
    keys = [
        shorten(labels.tolist()[0], 24) for labels in fitted.keys.columns(np.array([cell])).values()
    ]
    design = next((one for one in fitted.factored if cell in one.cells), None)
    if design is None:
        yield [*keys, *["-"] * len(_HEADER), Status.NO_DATA.label]
        return
    part = next(part for part in design.parts if cell in part.cells)
    own, against = _against_white(fitted, part)
    names = design.blueprint.layout.names
    # The last coefficients are often the slopes that follow a long run of dummies.
    items = (
        [*range(len(names))]
        if len(names) <= most
        else [*range(most * 2 // 3), None, *range(len(names) - most // 3, len(names))]
    )
    for item in items:
        if item is None:
            yield [*keys, f"... {len(names) - len(items) + 1:,} more", *[""] * len(_HEADER)]
            continue
        at = np.flatnonzero(part.cells == cell)[0], item
        df, p_value, status = own.df[at], own.p_value[at], Status(own.status[at])
        yield [
            *keys,
            shorten(names[item]),
            number(own.estimate[at]),
            number(own.std_error[at]),
            (
                f"{own.statistic[at]:.2f}"
                if abs(own.statistic[at]) < 1e4
                else number(own.statistic[at])
            ),
            f"{df:.1f}" if 1 <= df < 1000 else f"{df:.0f}" if df >= 1000 else number(df),
            "<0.0001" if p_value < 1e-4 else "-" if math.isnan(p_value) else f"{p_value:.4f}",
            number(own.conf_low[at]),
            number(own.conf_high[at]),
            f"{against[at]:.2f}x" if against[at] < 1e4 else number(against[at]),
            "" if status is Status.OK else status.label,
        ]


def summarise(fitted: Fitted, max_rows: int | None) -> Report:
    """Build the summary from what the fit has already worked out."""
    request, formula = fitted.request, fitted.program.formula
    if fitted.is_lazy:
        sizes = ", ".join(f"{name}: {len(labels):,}" for name, labels in fitted.keys.axes.items())
        lines = [
            (
                f"{counted(len(fitted.keys), 'cell')} ({sizes}), each with"
                f" {counted(len(fitted.index()), 'observation')}."
            ),
            f"Coefficients: {listing(map(shorten, fitted.coefficients))}.",
            (
                "The data are chunked, and nothing has been computed. to_xarray() stays lazy; the"
                " other methods go through the chunks."
            ),
        ]
        return Report(_TITLE, formula, lines)

    most = max_rows or len(fitted.keys) * max(len(fitted.coefficients), 1)
    cells = np.arange(len(fitted.keys))
    if len(cells) * len(fitted.coefficients) > most:
        fitted_cells = np.sort(np.concatenate([design.cells for design in fitted.factored]))
        cells = fitted_cells[: max(1, most // len(fitted.coefficients))]
    rows = [row for cell in cells.tolist() for row in _cell_rows(fitted, cell, most)]
    header = [*map(shorten, fitted.keys.axes), *_HEADER, "status"]
    if not any(row[-1] for row in rows):
        header, rows = header[:-1], [row[:-1] for row in rows]
    caption = (
        f"{request.methods[0].name}, with {100 * (1 - request.settings.alpha):.10g}% intervals"
    )
    if len(cells) < len(fitted.keys):
        caption += f": the first {counted(len(cells), fitted.cell_noun)} with data. tidy() has all"

    notes = _comparison(fitted)
    for status, found in findings(
        fitted.estimates(request.methods[:1], request.settings.alpha, ["status"])
    ).items():
        count = (
            counted(len(found.cells), fitted.cell_noun)
            if fitted.keys.axes
            else counted(len(found.items), "coefficient")
        )
        notes.append(f"{status.label} ({count}): {meaning(status, fitted)}.")
    left = [*range(len(fitted.keys.axes) + 1), len(fitted.keys.axes) + len(_HEADER)]
    return Report(
        _TITLE,
        formula,
        [_rows_line(fitted), verdict(fitted, solve=False)],
        caption,
        header,
        rows,
        left,
        notes,
    )
