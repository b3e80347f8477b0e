"""The summary of a fit with instruments: the estimate and its set, the first stage, the table."""

from collections.abc import Iterator, Mapping

from hadframe.core.intervals.status import Status
from hadframe.display.notes.notices import Finding, cause_of, coefficient_findings
from hadframe.display.summary.assumptions import assumption
from hadframe.display.summary.coefficient_table import describe_coefficients
from hadframe.display.summary.fit import report_of, rows_line
from hadframe.display.summary.iv_strength import describe_instruments
from hadframe.display.summary.references import reference_note
from hadframe.display.text.confidence_sets import describe_set, sets_of
from hadframe.display.text.names import short_names
from hadframe.display.text.report import Report, number, shorten
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.tables import ResultTable
from hadframe.models.iv.methods import ANDERSON_RUBIN, SCORE
from hadframe.models.iv.two_stages import instrument_methods

_MOST_LEADING = 4
"""With more instrumented coefficients than this, over all cells, they are left to the table."""


def _leading_lines(analysis: Analysis, table: ResultTable) -> Iterator[str]:
    """Give each instrumented coefficient's estimate, and its set in words."""
    names = analysis.featured
    if len(analysis.keys) * len(names) > _MOST_LEADING:
        return
    request = analysis.request
    headline = request.methods[0]
    sets = sets_of(analysis, headline, request.alpha)
    short = short_names(analysis)
    level = f"{100 * (1 - request.alpha):.10g}% {headline.name}"
    noun = "set" if not headline.interval.serves_any_target else "interval"
    for block in sorted(table.blocks, key=lambda block: block.cells[0]):
        if "estimate" not in block.values:
            continue
        places = {table.labels[item]: place for place, item in enumerate(block.items)}
        for outcome, cell in enumerate(block.cells.tolist()):
            where = f" ({analysis.keys.describe(cell)})" if analysis.keys.axes else ""
            for name in filter(places.__contains__, names):
                at = outcome, places[name], 0
                status = Status(block.values["status"][at])
                estimate = number(block.values["estimate"][at])
                subject = f"{shorten(short[name])}{where}"
                pieces = sets.get((cell, name), [])
                if pieces or status is Status.REJECTED:
                    result = f"Its {level} {noun} is {describe_set(pieces)}"
                else:
                    result = f"There is no {headline.name} {noun}"
                if status not in (Status.OK, Status.WEAK, Status.REJECTED):
                    result += f" ({status.label})"
                start = "has no estimate" if estimate == "-" else f"is estimated at {estimate}"
                yield f"The coefficient of {subject} {start}. {result}."


def _fault_notes(analysis: Analysis, flagged: Mapping[Status, Finding]) -> Iterator[str]:
    """Name the levels, rows or clusters that leave the headline without its variance."""
    for status in (Status.NOT_IDENTIFIED, Status.LEVERAGE_ONE):
        if status in flagged and (cause := cause_of(analysis, status, flagged[status].cells[0])):
            yield cause.strip()
    if Status.NOT_IDENTIFIED in flagged and analysis.request.methods[0].name == SCORE:
        yield "Merge or drop what is at fault."


def _method_notes(analysis: Analysis, flagged: Mapping[Status, Finding]) -> Iterator[str]:
    """Say which numbers of the table are not those of an inverted headline's own test."""
    request = analysis.request
    headline = request.methods[0]
    if headline.interval.serves_any_target:
        return
    method_table = instrument_methods(request)
    sentences = []
    if len(analysis.featured) < len(analysis.coefficients):
        next_method = request.general_methods[0]
        sentences.append(f"The controls' rows are from {next_method.name}, a Wald method.")
    if headline.name == SCORE:
        sentences.append(
            f"{SCORE} has a jackknife estimate of its own: tidy() has that of two-stage least "
            "squares too, which contrast() uses."
        )
    error = "std_error"
    if headline.name == ANDERSON_RUBIN:
        error += f", which is that of {method_table.defaults[0].name}"
    sentences.append(f"The p-value and the set of {headline.name} do not come from {error}.")
    if Status.WEAK in flagged:
        sentences.append("The table has the outer ends of a set: confidence_set() has its pieces.")
    yield " ".join(sentences)


def summarise_instruments(analysis: Analysis, max_rows: int | None) -> Report:
    """Build the summary."""
    request = analysis.request
    most = max_rows or len(analysis.keys) * len(analysis.coefficients)
    table = analysis.estimates(request.methods[:1], request.alpha, ["estimate", "status"])
    flagged = coefficient_findings(analysis, table)
    body = describe_coefficients(analysis, most, flagged, with_ratios=False)
    on_instruments, verdicts = describe_instruments(analysis, flagged)
    lines = [*_leading_lines(analysis, table), *on_instruments]
    lines += [rows_line(analysis), assumption(analysis)]
    notes = [f"{verdict.meaning} {verdict.reason}" for verdict in verdicts[1:]]
    notes += reference_note(analysis)
    notes += [*body.notes, *_fault_notes(analysis, flagged), *_method_notes(analysis, flagged)]
    return report_of(analysis, lines, body, notes, verdicts[0] if verdicts else None)
