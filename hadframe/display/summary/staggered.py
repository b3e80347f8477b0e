"""The summary of ``did``, and the warnings about its tables."""

import pandas as pd

from hadframe.core.intervals.status import Status
from hadframe.display.summary.coefficient_table import format_degrees, format_p_value
from hadframe.display.summary.fit import name_gaps
from hadframe.display.text.report import Report, Verdict, number, shorten
from hadframe.display.wording.base import StatusWords
from hadframe.display.wording.clusters import ClusterWording
from hadframe.errors import counted, listing
from hadframe.models.did.study import FEWEST_CLUSTERS, Study
from hadframe.results.staggered import overall, sizes

_WORDS = {
    **ClusterWording.statuses,
    Status.LEVERAGE_ONE: StatusWords(
        "it rests on a single cluster, whose noise the fit absorbs, so there is no interval",
        "Add treated or untreated clusters, whichever has only one",
    ),
    Status.NOT_IDENTIFIED: StatusWords(
        "no unbiased variance exists on this panel, so the interval uses that of cr2",
        "Add clusters to have one",
    ),
}
_WORDS_BY_LABEL = {status.label: words for status, words in _WORDS.items()}


def status_warnings(table: pd.DataFrame) -> list[str]:
    """Explain each status other than ``ok`` in a table, and name the rows that have it."""
    item = table.columns[0]
    warnings = []
    for status, rows in table[table["status"] != Status.OK.label].groupby("status", sort=False):
        names = listing(map(shorten, rows[item].unique()))
        subject = f"{item} {names}" if item in ("since", "cohort") else names
        meaning, cure = _WORDS_BY_LABEL[status]
        warnings.append(f"For {subject}, the status is {status!r}: {meaning}. {cure}.")
    return warnings


def few_clusters_warning(study: Study) -> list[str]:
    """Warn of two treated clusters. With one, the status says that there is no interval."""
    count = sizes(study)["n_treated_clusters"]
    if not 1 < count < FEWEST_CLUSTERS:
        return []
    return [
        f"Only {count} clusters are treated. The interval rests on how far they disagree, so it is "
        "wide, and even so may cover too little. Add treated clusters."
    ]


def timing_warning(study: Study) -> list[str]:
    """Warn of units whose start is not known, which matters to all but the overall effect."""
    panel = study.rows.panel
    rows = panel.has_vague_start & (panel.since == 0)
    if not rows.any():
        return []
    return [
        f"The period before the first treated row is missing for "
        f"{counted(panel.count_units(rows), 'unit')}, such as {panel.name_row(rows.argmax())}. "
        "That row is taken as the start. If treatment began earlier, give start=."
    ]


def _rows_line(study: Study, size: dict[str, int]) -> str:
    causes = [name_gaps(study.losses.gaps)] if study.losses.gaps else []
    if size["n_not_imputed"]:
        causes.append(f"{size['n_not_imputed']:,} treated that cannot be imputed")
    why = f" ({'; '.join(causes)})" if causes else ""
    panel = study.rows.panel
    return (
        f"{size['nobs']:,} rows used, {size['n_dropped']:,} dropped{why}: "
        f"{counted(size['n_units'], 'unit')} of {shorten(panel.unit.name)} over "
        f"{counted(size['n_periods'], 'period')} of {shorten(panel.time.name)}."
    )


def _treatment_line(size: dict[str, int]) -> str:
    return (
        f"Treated: {counted(size['n_treated'], 'row')} of "
        f"{counted(size['n_treated_units'], 'unit')}, in {counted(size['n_cohorts'], 'cohort')}. "
        f"Never treated: {counted(size['n_never_treated'], 'unit')}."
    )


def _errors_line(study: Study, size: dict[str, int]) -> str:
    assumes = study.request.assumes
    clusters = f"{size['n_clusters']:,} clusters of {shorten(assumes.cluster[0])}"
    line = f"The errors allow any correlation within the {clusters}."
    if assumes.has_sampling_weights:
        line += f" The fit and the mean effect are weighted by {shorten(assumes.weights)}."
    elif assumes.weights:
        line += f" The fit is weighted by {shorten(assumes.weights)}, and the mean effect is not."
    return line


def summarise_study(study: Study) -> Report:
    """Build the summary, whose table has the overall effect under each of the fit's methods."""
    request = study.request
    size = sizes(study)
    table = overall(study, request.methods, request.alpha).to_frame()
    header = ["method", "estimate", "std_error", "df", "p_value", "conf_low", "conf_high"]
    rows = []
    for row in table.itertuples():
        ends = [number(row.conf_low), number(row.conf_high)]
        if row.status == Status.LOW_DF.label:
            ends = ["-", "-"]
        measures = [number(row.estimate), number(row.std_error), format_degrees(row.df)]
        rows.append([row.method, *measures, format_p_value(row.p_value), *ends])

    warnings = [*status_warnings(table), *few_clusters_warning(study)]
    notes = [
        "Each treated row is compared with what the untreated rows predict for it. That assumes "
        "parallel trends, and no effect before the start.",
        "pretrend() tests the periods before the start. event_study(), cohorts() and plot() give "
        "the effect by time and by cohort.",
        *timing_warning(study),
    ]
    if skipped := study.rows.panel.skipped:
        notes.append(
            f"No unit has a row in {counted(skipped, 'period')}, which the time since treatment "
            "counts all the same. To pass over such gaps, number the periods 1, 2, 3 and so on."
        )
    level = f"{100 * (1 - request.alpha):.10g}%"
    return Report(
        request.model.title,
        study.program.formula.removesuffix(" ~ 1"),
        [_rows_line(study, size), _treatment_line(size), _errors_line(study, size)],
        caption=f"The mean effect on the treated rows, with its {level} interval",
        header=header,
        rows=rows,
        text_columns=[0],
        notes=notes,
        verdict=Verdict("bad", warnings[0], " ".join(warnings[1:])) if warnings else None,
    )
