"""The summary of a fit: the rows, the certificate, and the headline method's table, abridged."""

import math
from collections import Counter

import numpy as np

from hadframe.core.intervals.status import Status
from hadframe.design.gaps import SEPARATION, ZERO_WEIGHT
from hadframe.display.notes.notices import coefficient_findings
from hadframe.display.summary.assumptions import assumption
from hadframe.display.summary.coefficient_table import compare_with_customary, describe_coefficients
from hadframe.display.summary.maps import describe_map, describe_outcomes
from hadframe.display.summary.references import reference_note
from hadframe.display.summary.second_opinion import is_cheap, second_opinion
from hadframe.display.summary.verdict import table_verdict
from hadframe.display.text.names import short_names
from hadframe.display.text.report import Body, Report, Verdict, shorten, span
from hadframe.display.wording import wording_of
from hadframe.errors import counted, listing
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.driver import batches_of
from hadframe.fitting.tables import ResultTable
from hadframe.formula.outcomes import MANY_OUTCOMES
from hadframe.results.glance import counts, goodness

_NOT_COLUMNS = {ZERO_WEIGHT: "zero weight", SEPARATION: "separation"}
"""Why rows are dropped, where it is not for a gap."""

_FEW_DEGREES = 3.95
"""Degrees of freedom under this print as less than 4.0, and are pointed out."""

_MOST_COMPARED = 1000
"""This many batches are ample for a median, and keep the display instant."""


def _r_squared(analysis: Analysis) -> str:
    """Write the R² of a single fit, and that within the absorbed factors, where they exist."""
    design = analysis.fitted_designs[0]
    _, inference = design.batches[0]
    measures = goodness(design, inference.regression, analysis.request)
    overall = measures["r_squared"][0]
    within = measures.get("r_squared_within", [np.nan])[0]
    text = "" if math.isnan(overall) else f"; R-squared {overall:.3f}"
    return text if math.isnan(within) else f"{text} ({within:.3f} within)"


def _why_dropped(analysis: Analysis) -> str:
    """Say why rows were dropped, if any were."""
    gaps = Counter[str]()
    for design in analysis.loose_designs:
        gaps.update(design.gaps)
    for batched in analysis.batched_designs:
        gaps.update({name: int(lost.sum()) for name, lost in batched.gaps.items() if lost.any()})
    return f" for {name_gaps(gaps)}" if gaps else ""


def name_gaps(gaps: Counter[str]) -> str:
    """Write the causes of some dropped rows, as ``gaps in x, y``, the costliest first."""
    names = [shorten(name) for name, _ in gaps.most_common() if name not in _NOT_COLUMNS]
    causes = [cause for key, cause in _NOT_COLUMNS.items() if key in gaps]
    if names:
        causes.append(f"gaps in {listing(names)}")
    return " or ".join(causes)


def rows_line(analysis: Analysis) -> str:
    """Say how many rows were used, why others were not, and what was absorbed."""
    facts = [
        *map(counts, analysis.loose_designs),
        *(batched.facts() for batched in analysis.batched_designs),
    ]

    def spanned(name: str) -> str:
        return span(np.hstack([sizes[name] for sizes in facts]))

    dropped = f"{spanned('n_dropped')} dropped{_why_dropped(analysis)}"
    line = f"{spanned('nobs')} rows used, {dropped}; rank {spanned('rank')}"
    if analysis.keys.axes:
        cells = counted(len(analysis.keys), analysis.cell_noun)
        line = f"{cells} by {listing(analysis.keys.axes)}, each with {line}"
    else:
        line += _r_squared(analysis)
    if analysis.program.absorbed:
        line += f"; absorbed: {listing(term.label for term in analysis.program.absorbed)}"
    if analysis.n_missing_key:
        line += f"; left out for a missing key: {counted(analysis.n_missing_key, 'row')}"
    return f"{line}."


def _comparison(analysis: Analysis) -> list[str]:
    """Say how the headline's errors compare with those that other packages report."""
    batches = [inference for part in analysis.parts for _, _, inference in batches_of(part)]
    sampled = batches[:: 1 + len(batches) // _MOST_COMPARED]
    ratios = np.concatenate(
        [compare_with_customary(analysis, inference).ratios for inference in sampled], axis=None
    )
    ratios = ratios[np.isfinite(ratios)]
    customary = analysis.request.assumes.method_table.customary
    if not len(ratios) or analysis.request.methods[0] is customary:
        return []
    low, middle, high = (f"{value:.2f}" for value in np.quantile(ratios, [0, 0.5, 1]))
    spread = "" if low == high else f" at the median, and range from {low} to {high} times"
    theirs = wording_of(analysis).customary_errors
    return [f"These standard errors are {middle} times {theirs}{spread}."]


def _few_degrees(analysis: Analysis, table: ResultTable) -> list[str]:
    """Point out the coefficients that are ``ok``, but whose variances rest on very little."""
    least = np.full(len(table.labels), np.inf)
    n_cells = 0
    for block in table.blocks:
        if "df" not in block.values:
            continue
        df = np.where(block.values["status"] == Status.OK, block.values["df"], np.inf)[..., 0]
        least[block.items] = np.fmin(least[block.items], df.min(axis=0))
        n_cells += int((df < _FEW_DEGREES).any(axis=1).sum())
    items = np.flatnonzero(least < _FEW_DEGREES)
    if not len(items):
        return []
    short = list(short_names(analysis).values())
    names = listing((shorten(short[item]) for item in items), len(items))
    where = f" in {counted(n_cells, analysis.cell_noun)}" if analysis.keys.axes else ""
    wording = wording_of(analysis)
    cause = wording.few_degrees_cause
    if len(items) == 1:
        effect = "this estimate, so its interval is wide"
    else:
        effect = "these estimates, so their intervals are wide"
    return [f"Under 4 degrees of freedom{where}: {names}. {cause} {effect}.{wording.see_influence}"]


def _lazy_summary(analysis: Analysis) -> Report:
    sizes = ", ".join(f"{name}: {len(labels):,}" for name, labels in analysis.keys.axes.items())
    cells = counted(len(analysis.keys), "cell")
    lines = [
        f"{cells} ({sizes}), each with {counted(len(analysis.index()), 'observation')}.",
        assumption(analysis),
        f"Coefficients: {listing(map(shorten, short_names(analysis).values()))}.",
        (
            "The data are chunked, and nothing has been computed. to_xarray() stays lazy; the"
            " other methods go through the chunks."
        ),
    ]
    return Report(analysis.request.model.title, analysis.program.heading, lines)


def _text_columns(header: list[str]) -> list[int]:
    """Return the places of the keys, the coefficient's name and the status."""
    places = list(range(header.index("coefficient") + 1))
    if header[-1] == "status":
        places.append(len(header) - 1)
    return places


def _is_bad(verdict: Verdict | None) -> bool:
    return verdict is not None and verdict.tone == "bad"


def with_warnings(
    verdict: Verdict | None, others: list[Verdict | None]
) -> tuple[Verdict | None, list[str]]:
    """Return the first warning as the verdict, and the others as lines."""
    lines = []
    for other in filter(None, others):
        if _is_bad(other) and not _is_bad(verdict):
            verdict = other
        else:
            lines.append(f"{other.meaning} {other.reason}".strip())
    return verdict, lines


def notes_on_errors(analysis: Analysis, statuses: ResultTable, most: int) -> list[str]:
    """Name the references, and say what a table of ``most`` rows does not show of the errors."""
    notes = reference_note(analysis)
    if analysis.is_map or len(analysis.keys) * len(analysis.coefficients) > most:
        notes += _comparison(analysis)  # otherwise the table has every ratio
    return notes + _few_degrees(analysis, statuses)


def report_of(
    analysis: Analysis, lines: list[str], body: Body, notes: list[str], verdict: Verdict | None
) -> Report:
    """Put the parts of a summary under the model's title and the formula."""
    return Report(
        analysis.request.model.title,
        analysis.program.heading,
        lines,
        caption=body.caption,
        header=body.header,
        rows=body.rows,
        text_columns=_text_columns(body.header),
        notes=notes,
        verdict=verdict,
    )


def summarise(analysis: Analysis, max_rows: int | None) -> Report:
    """Build the summary from what the fit has already worked out."""
    if analysis.is_lazy:
        return _lazy_summary(analysis)
    request = analysis.request
    most = max_rows or len(analysis.keys) * max(len(analysis.coefficients), 1)
    statuses = analysis.estimates(request.methods[:1], request.alpha, ["status", "df"])
    flagged = coefficient_findings(analysis, statuses)
    lines = [rows_line(analysis), assumption(analysis)]
    if max_rows and len(analysis.program.outcomes) >= MANY_OUTCOMES:
        body = describe_outcomes(analysis, most)
    elif analysis.is_map:
        body = describe_map(analysis, most)
    else:
        body = describe_coefficients(analysis, most, flagged)
    notes = notes_on_errors(analysis, statuses, most)
    skew, changes = second_opinion(analysis)
    notes += [*changes, *body.notes]
    verdict, other_warnings = with_warnings(
        table_verdict(analysis, flagged, is_cheap=is_cheap(analysis)),
        [wording_of(analysis).autocorrelation_note(), skew],
    )
    lines += other_warnings
    return report_of(analysis, lines, body, notes, verdict)
