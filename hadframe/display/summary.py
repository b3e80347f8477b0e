"""The summary of a fit: the rows, the certificate, and the headline method's table, abridged."""

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from hadframe.core.inference.estimates import Inference
from hadframe.core.inference.intervals import Estimates
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.status import Status
from hadframe.display.assumptions import assumption
from hadframe.display.maps import describe_map
from hadframe.display.names import short_names
from hadframe.display.notices import Finding, findings, meaning
from hadframe.display.report import Report, number, shorten, span
from hadframe.display.verdict import table_verdict
from hadframe.display.wording import wording_of
from hadframe.errors import MOST_NAMED, counted, listing
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import batches_of
from hadframe.fitting.tables import TIDY, ResultTable
from hadframe.results.glance import counts, goodness

_TITLE = "Least squares"
_FEW_DEGREES = 3.95
"""Degrees of freedom under this print as less than 4.0, and are pointed out."""

_HEADER = ("coefficient", *TIDY[: TIDY.index("variance")])


def _rows_line(analysis: Analysis) -> str:
    facts = [*map(counts, analysis.loose_designs), *(stack.facts() for stack in analysis.stacks)]
    nobs, dropped, rank = (
        span(np.hstack([one[name] for one in facts])) for name in ("nobs", "n_dropped", "rank")
    )
    line = f"{nobs} rows used, {dropped} dropped; rank {rank}"
    if analysis.keys.axes:
        line = (
            f"{counted(len(analysis.keys), analysis.cell_noun)} by {listing(analysis.keys.axes)}, "
            f"each with {line}"
        )
    else:
        design = analysis.fitted_designs[0]
        found = goodness(design, design.batches[0][1].regression)
        share, within = found["r_squared"][0], found.get("r_squared_within", [np.nan])[0]
        line += "" if math.isnan(share) else f"; R-squared {share:.3f}"
        line += "" if math.isnan(within) else f" ({within:.3f} within)"
    if analysis.program.absorbed:
        line += f"; absorbed: {listing(term.label for term in analysis.program.absorbed)}"
    if analysis.n_missing_key:
        line += f"; left out for a missing key: {counted(analysis.n_missing_key, 'row')}"
    return f"{line}."


def _against_customary(analysis: Analysis, inference: Inference) -> tuple[Estimates, Array]:
    own, white = inference.results(
        [analysis.request.methods[0], analysis.request.assumes.family.customary],
        analysis.request.alpha,
    )
    return own, ratio(own.std_error, white.std_error, np.nan)


def _comparison(analysis: Analysis) -> list[str]:
    # A thousand batches are ample for a median, and keep the display instant.
    parts = [one for part in analysis.parts for _, _, one in batches_of(part)]
    ratios = np.concatenate(
        [_against_customary(analysis, part)[1] for part in parts[:: 1 + len(parts) // 1000]], None
    )
    ratios = ratios[np.isfinite(ratios)]
    customary = analysis.request.assumes.family.customary
    if not len(ratios) or analysis.request.methods[0] is customary:
        return []
    low, middle, high = (f"{value:.2f}" for value in np.quantile(ratios, [0, 0.5, 1]))
    spread = "" if low == high else f" at the median, and range from {low} to {high} times"
    theirs = wording_of(analysis).customary_errors
    return [f"These standard errors are {middle} times {theirs}{spread}."]


def _cell_rows(
    analysis: Analysis, cell: int, most: int, short: Mapping[str, str]
) -> Iterator[list[str]]:
    keys = [
        shorten(labels.tolist()[0], 24)
        for labels in analysis.keys.columns(np.array([cell])).values()
    ]
    found = next(
        (one for part in analysis.parts for one in batches_of(part) if cell in one[1]), None
    )
    if found is None:
        yield [*keys, *["-"] * (len(_HEADER) + 1), Status.NO_DATA.label]
        return
    layout, cells, part = found
    own, against = _against_customary(analysis, part)
    names = layout.names
    # The last coefficients are often the slopes that follow a long run of dummies.
    items = (
        [*range(len(names))]
        if len(names) <= most
        else [*range(most * 2 // 3), None, *range(len(names) - most // 3, len(names))]
    )
    for item in items:
        if item is None:
            yield [*keys, f"... {len(names) - len(items) + 1:,} more", *[""] * (len(_HEADER) + 1)]
            continue
        at = np.flatnonzero(cells == cell)[0], item
        df, p_value, status = own.df[at], own.p_value[at], Status(own.status[at])
        yield [
            *keys,
            shorten(short[names[item]]),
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


def _safer_intervals(analysis: Analysis, shown: Array) -> Iterator[str]:
    """Give the interval of ``hadamard-max`` for the coefficients that are ``low-df``."""
    request = analysis.request
    if not any(one.name == "hadamard-t" for one in request.methods[:1]):
        return
    safe, short = request.own_method("hadamard-max"), short_names(analysis)

    def sentence(name: str, cell: int, low: float, high: float) -> str:
        where = f" ({analysis.keys.describe(cell)})" if analysis.keys.axes else ""
        interval = f"{number(low)} to {number(high)}"
        return f"For {shorten(short[name])}{where}, hadamard-max gives the interval {interval}."

    for stack in (one for one in analysis.stacks if np.isin(one.cells, shown).any()):
        own, safer = stack.inference.results([request.methods[0], safe], request.alpha)
        for at in zip(
            *np.nonzero((own.status == Status.LOW_DF) & np.isin(stack.cells, shown)[:, None]),
            strict=True,
        ):
            yield sentence(
                stack.layout.names[at[1]],
                stack.cells[at[0]],
                safer.conf_low[at],
                safer.conf_high[at],
            )
    for design in analysis.loose_designs:
        for cells, part in (one for one in design.batches if np.isin(one[0], shown).any()):
            status = part.results(request.methods[:1], request.alpha)[0].status
            low = (status == Status.LOW_DF) & np.isin(cells, shown)[:, None]
            items = np.flatnonzero(low.any(axis=0))[:MOST_NAMED]
            if not len(items):
                continue
            targets = design.model.coefficients.targets[design.layout.places[items]]
            inference = part.about(design.noise.covariance(targets))
            (safer,) = inference.results([safe], request.alpha)
            for at in zip(*np.nonzero(low[:, items]), strict=True):
                yield sentence(
                    design.layout.names[items[at[1]]],
                    cells[at[0]],
                    safer.conf_low[at],
                    safer.conf_high[at],
                )


def summarise(analysis: Analysis, max_rows: int | None) -> Report:
    """Build the summary from what the fit has already worked out."""
    request, formula = analysis.request, analysis.program.formula
    if analysis.is_lazy:
        sizes = ", ".join(f"{name}: {len(labels):,}" for name, labels in analysis.keys.axes.items())
        lines = [
            (
                f"{counted(len(analysis.keys), 'cell')} ({sizes}), each with"
                f" {counted(len(analysis.index()), 'observation')}."
            ),
            assumption(analysis),
            f"Coefficients: {listing(map(shorten, short_names(analysis).values()))}.",
            (
                "The data are chunked, and nothing has been computed. to_xarray() stays lazy; the"
                " other methods go through the chunks."
            ),
        ]
        return Report(_TITLE, formula, lines)

    most = max_rows or len(analysis.keys) * max(len(analysis.coefficients), 1)
    statuses = analysis.estimates(request.methods[:1], request.alpha, ["status", "df"])
    found = findings(statuses)
    lines = [_rows_line(analysis), assumption(analysis)]
    caption, header, rows, notes = (
        describe_map(analysis, most) if analysis.is_map else _describe(analysis, most, found)
    )
    left = [*range(header.index("coefficient") + 1), *[len(header) - 1] * (header[-1] == "status")]
    notes = [*_comparison(analysis), *_few_degrees(analysis, statuses), *notes]
    verdict = table_verdict(analysis, found)
    persistence = wording_of(analysis).autocorrelation_note()
    if persistence and persistence.tone == "bad" and not (verdict and verdict.tone == "bad"):
        verdict = persistence
    elif persistence:
        lines.append(f"{persistence.meaning} {persistence.reason}".strip())
    return Report(_TITLE, formula, lines, caption, header, rows, left, notes, verdict)


def _few_degrees(analysis: Analysis, table: ResultTable) -> list[str]:
    """Point out the coefficients that are ``ok``, but whose variances rest on very little."""
    least, cells = np.full(len(table.labels), np.inf), 0
    for sheet in (one for one in table.sheets if "df" in one.values):
        df = np.where(sheet.values["status"] == Status.OK, sheet.values["df"], np.inf)[..., 0]
        least[sheet.items] = np.fmin(least[sheet.items], df.min(axis=0))
        cells += int((df < _FEW_DEGREES).any(axis=1).sum())
    items, short = np.flatnonzero(least < _FEW_DEGREES), list(short_names(analysis).values())
    if not len(items):
        return []
    names = listing((shorten(short[item]) for item in items), len(items))
    where = f" in {counted(cells, analysis.cell_noun)}" if analysis.keys.axes else ""
    cause = wording_of(analysis).few_degrees_cause
    these = (
        "this estimate, so its interval is"
        if len(items) == 1
        else "these estimates, so their intervals are"
    )
    return [f"Under 4 degrees of freedom{where}: {names}. {cause} {these} wide."]


def _describe(
    analysis: Analysis, most: int, flagged: Mapping[Status, Finding]
) -> tuple[str, list[str], list[list[str]], list[str]]:
    """Return the caption, the header, the rows and the notes of the table of coefficients."""
    request = analysis.request
    wording = wording_of(analysis)
    cells = np.arange(len(analysis.keys))
    if len(cells) * len(analysis.coefficients) > most:
        fitted_cells = np.sort(
            np.concatenate([own for part in analysis.parts for _, own, _ in batches_of(part)])
        )
        cells = fitted_cells[: max(1, most // len(analysis.coefficients))]
    short = short_names(analysis)
    rows = [row for cell in cells.tolist() for row in _cell_rows(analysis, cell, most, short)]
    against = wording.customary_heading
    header = [*map(shorten, analysis.keys.avoiding(_HEADER).axes), *_HEADER, against, "status"]
    if request.methods[0] is request.assumes.family.customary and not wording.always_compares:
        for row in (header, *rows):
            del row[-2]
    if not any(row[-1] for row in rows):
        header, rows = header[:-1], [row[:-1] for row in rows]
    caption = f"{request.methods[0].name}, with {100 * (1 - request.alpha):.10g}% intervals"
    if len(cells) < len(analysis.keys):
        first = counted(len(cells), analysis.cell_noun).removeprefix("1 ")
        caption += f": the first {first} with data. tidy() has all"
    notes = []
    for status, found in flagged.items():
        count = counted(len(found.items), "coefficient")
        count = counted(len(found.cells), analysis.cell_noun) if analysis.keys.axes else count
        notes.append(f"{status.label} ({count}): {meaning(status, analysis, request.methods[:1])}.")
    notes += itertools.islice(_safer_intervals(analysis, cells), MOST_NAMED)
    return caption, header, rows, notes
