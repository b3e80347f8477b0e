"""The summary of a fit with instruments."""

from hadframe.display.assumptions import assumption
from hadframe.display.coefficient_table import describe_coefficients
from hadframe.display.notices import findings
from hadframe.display.report import Report
from hadframe.display.summary import rows_line, text_columns
from hadframe.fitting.analysis import Analysis


def summarise_instruments(analysis: Analysis, max_rows: int | None) -> Report:
    """Build the summary."""
    request = analysis.request
    most = max_rows or len(analysis.keys) * len(analysis.coefficients)
    flagged = findings(analysis.estimates(request.methods[:1], request.alpha, ["status"]))
    body = describe_coefficients(analysis, most, flagged)
    return Report(
        "Instrumental variables",
        analysis.program.formula,
        [rows_line(analysis), assumption(analysis)],
        caption=body.caption,
        header=body.header,
        rows=body.rows,
        text_columns=text_columns(body.header),
        notes=body.notes,
    )
