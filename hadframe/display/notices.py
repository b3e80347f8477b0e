"""What each status means, and the warnings that tell the user of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hadframe.core.estimators.derived import Larger
from hadframe.core.inference.methods import Method
from hadframe.core.numerics.arrays import Array
from hadframe.core.status import Status
from hadframe.data.screening import key_hints
from hadframe.design.build import Empty
from hadframe.design.layout import Layout
from hadframe.display.wording import wording_of
from hadframe.errors import MOST_NAMED, InferenceWarning, InputWarning, counted, listing, warn
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.fitting.tables import ResultTable


def meaning(status: Status, analysis: Analysis, methods: Sequence[Method]) -> str:
    """Say what a status means for these methods, given the fit's fallback."""
    method, results = analysis.request.fallback, []
    if any(one.may_be_negative for one in methods):
        results.append(f"{method.name} stands in" if method else "fallback=None leaves no test")
    for one in methods if status is Status.NOT_IDENTIFIED else ():
        if isinstance(one.estimator, Larger):
            results.append(f"{one.name} uses the {one.estimator.steady.name} variance")
    fallback = f", so {' and '.join(results)}" if results else ""
    return wording_of(analysis).statuses[status].meaning.format(fallback=fallback)


@dataclass(frozen=True)
class Finding:
    """The cells and the items that have one status under any method."""

    cells: Array
    items: Array


def findings(table: ResultTable) -> dict[Status, Finding]:
    """Find where each status other than ``ok`` occurs."""
    found: dict[Status, list[tuple[Array, Array]]] = {}
    for sheet in table.sheets:
        codes = np.asarray(sheet.values.get("status", Status.NO_DATA))
        for code in np.unique(codes[codes > 0]):
            hit = np.broadcast_to(
                codes == code, (len(sheet.cells), len(sheet.items), max(len(table.methods), 1))
            )
            where = sheet.cells[hit.any(axis=(1, 2))], sheet.items[hit.any(axis=(0, 2))]
            found.setdefault(Status(code), []).append(where)
    return {
        status: Finding(
            *(np.unique(np.concatenate(one)) for one in zip(*found[status], strict=True))
        )
        for status in sorted(found)
    }


def name_cells(analysis: Analysis, cells: Array) -> str:
    """Count some cells, and name the first few."""
    named = "; ".join(
        analysis.keys.describe(cell)
        for cell in cells[: MOST_NAMED if len(analysis.keys.axes) < 2 else 3]
    )
    more = "; ..." if named.count("; ") + 1 < len(cells) else ""
    return f"{len(cells):,} of {counted(len(analysis.keys), analysis.cell_noun)} ({named}{more})"


def _cause(analysis: Analysis, status: Status, cell: int) -> str:
    """Name what is at fault in one cell."""
    design = next((one for one in analysis.parts if cell in one.cells), None)
    start = "At fault" if len(analysis.parts) == 1 else "At fault in the first"
    if isinstance(design, Empty):
        return f" In the first: {design.error}"
    if not isinstance(design, FittedDesign) or status not in (
        Status.LEVERAGE_ONE,
        Status.NOT_IDENTIFIED,
    ):
        return ""
    culprits = wording_of(analysis).blame(design, status)
    return f" {start}: {culprits}." if culprits else ""


def _message(analysis: Analysis, table: ResultTable, status: Status, finding: Finding) -> str:
    names = listing((table.labels[item] for item in finding.items), len(finding.items))
    subject = f"Status '{status.label}'"
    if len(analysis.keys) > 1:
        subject += f" in {name_cells(analysis, finding.cells)}"
    if status is not Status.NO_DATA or len(finding.items) < len(table.labels):
        subject += f" for {names}"
    cause = _cause(analysis, status, finding.cells[0])
    cure = (
        ""
        if status is Status.NO_DATA and cause
        else f" {wording_of(analysis).statuses[status].cure}."
    )
    return f"{subject}: {meaning(status, analysis, table.methods)}.{cause}{cure}"


def shifted_references(layouts: Iterable[Layout], noun: str) -> list[str]:
    """Point out factors whose coefficients share their names across cells but not their meaning."""
    bases: dict[str, dict[object, None]] = {}
    for layout in layouts:
        for coding in (one for one in layout.level_codings if one.reduced):
            bases.setdefault(coding.factor.name, {})[coding.base] = None
    return [
        f"The coefficients of {name} do not mean the same in every {noun}, since some lack a "
        f"level: they are measured against {listing(map(repr, found))}. Choose a level that all "
        "have with contr.treatment(base=...), or use pairwise()."
        for name, found in bases.items()
        if len(found) > 1
    ]


def input_hints(analysis: Analysis) -> list[str]:
    """Return what may be amiss in the formula or the data."""
    hints: dict[str, str] = {}
    for design in analysis.loose_designs:
        own = len(analysis.parts) > 1 and design.hints
        prefix = f"For {analysis.keys.describe(design.cells[0])}: " if own else ""
        for hint in design.hints:
            hints.setdefault(hint, prefix + hint)
        if len(hints) > MOST_NAMED:
            break
    shifted = (
        shifted_references(analysis.layouts, analysis.cell_noun) if len(analysis.parts) > 1 else []
    )
    keys = {} if analysis.groups is None else analysis.groups.axes
    return [
        *analysis.program.hints,
        *(hint for name, labels in keys.items() for hint in key_hints(name, labels)),
        *list(hints.values())[:MOST_NAMED],
        *(shifted if analysis.request.methods else ()),
    ]


def announce(
    analysis: Analysis,
    table: ResultTable | None,
    *,
    hints: Sequence[str] = (),
    only: Iterable[Status] | None = None,
) -> None:
    """Warn of the statuses that this fit has not yet warned of; or, each time, of ``only`` these.

    With several cells, everything is gathered into one warning.
    """
    found = {} if table is None else findings(table)
    kinds = [
        status
        for status in found
        if (status not in analysis.warned if only is None else status in only)
    ]
    if only is None:
        analysis.warned.update(kinds)
    messages = (
        [_message(analysis, table, status, found[status]) for status in kinds] if table else []
    )
    lost = max((sheet.values.get("lost", 0) for sheet in table.sheets), default=0) if table else 0
    if lost and Status.RANK_LOST not in found:
        cure = wording_of(analysis).statuses[Status.RANK_LOST].cure
        messages.append(
            f"{lost:,} of {analysis.request.n_boot:,} pairs resamples lost rank, "
            f"and were left out of the intervals. {cure}."
        )
    if len(analysis.keys) > 1 and messages:
        hints, messages = [], ["\n".join([*hints, *messages])]
    if hints:
        warn("\n".join(hints), InputWarning)
    for message in messages:
        warn(message, InferenceWarning)
