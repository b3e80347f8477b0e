"""What each status means, and the warnings that tell the user of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hadframe.core.covariance.derived import Larger
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.data.screening import key_hints
from hadframe.design.build import Empty
from hadframe.design.coding import LevelCoding
from hadframe.design.layout import Layout
from hadframe.display.notes.empty_cells import EmptyCells
from hadframe.display.wording import wording_of
from hadframe.errors import MOST_NAMED, InferenceWarning, InputWarning, counted, listing, warn
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultBlock, ResultTable
from hadframe.results.centres import centre_hints
from hadframe.results.model_facts import values_by_attribute


def meaning(status: Status, analysis: Analysis, methods: Sequence[Method]) -> str:
    """Say what a status means for these methods, given the fit's fallback."""
    fallback = analysis.request.fallback
    results = []
    if any(method.may_be_negative for method in methods):
        results.append(f"{fallback.name} stands in" if fallback else "fallback=None leaves no test")
    if status is Status.NOT_IDENTIFIED:
        for method in methods:
            if isinstance(method.estimator, Larger):
                results.append(f"{method.name} uses the {method.estimator.steady.name} variance")
    consequence = f", so {' and '.join(results)}" if results else ""
    return wording_of(analysis).meaning(status).format(fallback=consequence)


@dataclass(frozen=True)
class Finding:
    """The cells and the items that have one status, and the places of the methods that give it."""

    cells: Array
    items: Array
    methods: Array

    @classmethod
    def union(cls, several: Sequence["Finding"]) -> "Finding":
        """Return the cells, items and methods that any of them has, in order."""
        cells = np.unique(np.concatenate([finding.cells for finding in several]))
        items = np.unique(np.concatenate([finding.items for finding in several]))
        methods = np.unique(np.concatenate([finding.methods for finding in several]))
        return cls(cells, items, methods)


def findings(table: ResultTable) -> dict[Status, Finding]:
    """Find where each status other than ``ok`` occurs."""
    by_block: dict[Status, list[Finding]] = {}
    for block in table.blocks:
        codes = np.asarray(block.values.get("status", Status.NO_DATA))
        shape = len(block.cells), len(block.items), max(len(table.methods), 1)
        for code in np.unique(codes[codes > 0]):
            hit = np.broadcast_to(codes == code, shape)
            finding = Finding(
                cells=block.cells[hit.any(axis=(1, 2))],
                items=block.items[hit.any(axis=(0, 2))],
                methods=np.flatnonzero(hit.any(axis=(0, 1))),
            )
            by_block.setdefault(Status(code), []).append(finding)
    return {status: Finding.union(by_block[status]) for status in sorted(by_block)}


def coefficient_findings(analysis: Analysis, table: ResultTable) -> dict[Status, Finding]:
    """Find the statuses of a table of coefficients, apart from those of empty cells."""
    return findings(EmptyCells(analysis).unflagged(table))


def wholly_missing(analysis: Analysis, block: ResultBlock) -> bool:
    """Say whether these are cells of a map with no complete row, such as land in a map of seas."""
    return analysis.is_map and "status" not in block.values and block.values.get("nobs") == 0


def name_cells(analysis: Analysis, cells: Array) -> str:
    """Count some cells, and name the first few."""
    most = MOST_NAMED if len(analysis.keys.axes) < 2 else 3
    named = "; ".join(analysis.keys.describe(cell) for cell in cells[:most])
    more = "; ..." if named.count("; ") + 1 < len(cells) else ""
    return f"{len(cells):,} of {counted(len(analysis.keys), analysis.cell_noun)} ({named}{more})"


def cause_of(analysis: Analysis, status: Status, cell: int) -> str:
    """Name what is at fault in one cell."""
    design = next((part for part in analysis.parts if cell in part.cells), None)
    if isinstance(design, Empty):
        return f" In the first: {design.error}"
    has_culprits = status in (Status.LEVERAGE_ONE, Status.NOT_IDENTIFIED)
    if not (has_culprits and isinstance(design, FittedDesign)):
        return ""
    start = "At fault" if len(analysis.parts) == 1 else "At fault in the first"
    culprits = wording_of(analysis).blame(design.widest, status)
    return f" {start}: {culprits}." if culprits else ""


def _arbitrary_coefficients(analysis: Analysis, cell: int) -> str:
    """Name the coefficients of one cell whose values depend on which columns were dropped."""
    design = next((part for part in analysis.loose_designs if cell in part.cells), None)
    if design is None:
        return ""
    layout = design.layout
    coefficients = design.factored.coefficients
    each = sparse.csr_array(sparse.eye(len(coefficients.aliased), format="csr")[layout.places])
    estimable = coefficients.estimable(each, design.factored.total_weight)
    places = np.flatnonzero(~estimable & ~coefficients.aliased[layout.places])
    if not len(places):
        return ""
    names = listing((layout.names[place] for place in places), len(places))
    note = f" The estimates of {names} depend on which columns were dropped."
    terms = {layout.terms[place] for place in places}
    if any(
        coding.indicators and coding.reduced
        for piece in layout.pieces
        if piece.term.label in terms
        for coding in piece.codings
        if isinstance(coding, LevelCoding)
    ):
        note += (
            " An event study with no untreated units needs a second reference, or more: for each "
            "aliased column, name one more period in ref=, as in i(since, ref=[-5, -1])."
        )
    return note


def _message(
    analysis: Analysis,
    table: ResultTable,
    status: Status,
    finding: Finding,
    advice: Mapping[Status, str],
) -> str:
    names = listing((table.labels[item] for item in finding.items), len(finding.items))
    subject = f"Status '{status.label}'"
    if len(analysis.keys) > 1:
        subject += f" in {name_cells(analysis, finding.cells)}"
    if status is not Status.NO_DATA or len(finding.items) < len(table.labels):
        subject += f" for {names}"
    at_fault = [method for place, method in enumerate(table.methods) if place in finding.methods]
    if len(at_fault) < len(table.methods) and status is not Status.ALIASED:
        subject += f" under {listing(method.name for method in at_fault)}"
        if table.methods[0] not in at_fault:
            subject += f", though not under {table.methods[0].name}"
    if status in advice:
        return f"{subject}: {advice[status]}"
    cause = cause_of(analysis, status, finding.cells[0])
    message = f"{subject}: {meaning(status, analysis, at_fault)}.{cause}"
    if status is Status.NO_DATA and cause:  # which has its own cure
        return message
    of_joint_tests = "df_denom" in table.columns
    message += f" {wording_of(analysis).cure(status, at_fault, of_joint_tests=of_joint_tests)}"
    if status is Status.ALIASED and table.item == "coefficient":
        message += _arbitrary_coefficients(analysis, finding.cells[0])
    return message


def shifted_references(layouts: Iterable[Layout], noun: str) -> list[str]:
    """Point out factors whose coefficients share their names across cells but not their meaning."""
    bases: dict[str, dict[object, None]] = {}
    for layout in layouts:
        for coding in layout.level_codings:
            if coding.reduced:
                bases.setdefault(coding.factor.name, {})[coding.base] = None
    return [
        f"The coefficients of {name} do not mean the same in every {noun}, since some lack a "
        f"level: they are measured against {listing(map(repr, levels))}. Choose a level that all "
        "have with contr.treatment(base=...), or use pairwise()."
        for name, levels in bases.items()
        if len(levels) > 1
    ]


def differing_events(analysis: Analysis) -> list[str]:
    """Point out an outcome whose event is not the same label in every group."""
    events = values_by_attribute(analysis).get("event", [])
    if len(events) < 2:
        return []
    outcome = analysis.program.outcomes[0].name
    return [
        f"The event is not the same in every group, since they have different values of {outcome}: "
        f"it is {listing(map(repr, events))}. Say which you mean, as in "
        f"I({outcome} == {events[0]!r})."
    ]


def _design_hints(analysis: Analysis) -> list[str]:
    """Return the first few distinct hints of the designs, each with the first cell that has it."""
    hints: dict[str, str] = {}
    for design in analysis.loose_designs:
        if not design.hints:
            continue
        several = len(analysis.parts) > 1
        prefix = f"For {analysis.keys.describe(design.cells[0])}: " if several else ""
        for hint in design.hints:
            hints.setdefault(hint, prefix + hint)
        if len(hints) > MOST_NAMED:
            break
    return list(hints.values())[:MOST_NAMED]


def input_hints(analysis: Analysis) -> list[str]:
    """Return what may be amiss in the formula or the data."""
    hints = list(analysis.program.hints)
    if analysis.groups is not None:
        for name, labels in analysis.groups.axes.items():
            hints += key_hints(name, labels)
    hints += _design_hints(analysis)
    hints += centre_hints(analysis)
    hints += differing_events(analysis)
    if len(analysis.parts) > 1 and analysis.request.methods:
        hints += shifted_references(analysis.layouts, analysis.cell_noun)
    return hints


def _status_messages(
    analysis: Analysis,
    table: ResultTable,
    only: Iterable[Status] | None,
    advice: Mapping[Status, str],
) -> list[str]:
    """Word the warnings of a table. Without ``only``, record its statuses as warned of."""
    with_rows = [block for block in table.blocks if not wholly_missing(analysis, block)]
    table = replace(table, blocks=with_rows)
    flagged = findings(table)
    if only is None:
        due = [status for status in flagged if status not in analysis.warned]
        analysis.warned.update(due)
    else:
        due = [status for status in flagged if status in only]
    messages = []
    if Status.ALIASED in due and table.item == "coefficient" and (empty := EmptyCells(analysis)):
        flagged = findings(empty.unflagged(table))
        due = [status for status in due if status in flagged]
        messages.append(
            f"Status 'aliased' for {empty.count()}: a column of zeros has nothing to estimate, "
            "and is left out of the fit."
        )
    messages += [_message(analysis, table, status, flagged[status], advice) for status in due]
    lost = max((block.values.get("lost", 0) for block in table.blocks), default=0)
    if lost and Status.RANK_LOST not in flagged:
        cure = wording_of(analysis).statuses[Status.RANK_LOST].cure
        messages.append(
            f"{lost:,} of {analysis.request.n_boot:,} pairs resamples lost rank, "
            f"and were left out of the intervals. {cure}."
        )
    return messages


def announce(
    analysis: Analysis,
    table: ResultTable | None,
    *,
    hints: Sequence[str] = (),
    only: Iterable[Status] | None = None,
    advice: Mapping[Status, str] | None = None,
) -> None:
    """Warn of the statuses that this fit has not yet warned of; or, each time, of ``only`` these.

    With several cells, everything is gathered into one warning. ``advice`` replaces the usual
    words for some statuses.
    """
    messages = [] if table is None else _status_messages(analysis, table, only, advice or {})
    if len(analysis.keys) > 1 and messages:
        warn("\n".join([*hints, *messages]), InferenceWarning)
        return
    if hints:
        warn("\n".join(hints), InputWarning)
    for message in messages:
        warn(message, InferenceWarning)
