"""The verdict of a summary and of a design check, from the statuses and the certificate."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.display.notes.notices import Finding, coefficient_findings
from hadframe.display.text.names import short_names
from hadframe.display.text.report import Verdict, shorten
from hadframe.display.wording import wording_of
from hadframe.errors import ConvergenceError, LimitError, counted
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultBlock, ResultTable

_MOST_IN_VERDICT = 3

_ROUNDS_TO_HALF = 0.4995
"""From here up, a leverage would print as 0.5 to three digits."""

_SHORT_OF_HALF = 1e-9
"""A leverage within this of ½ is ½ but for rounding, and is printed so."""

Flagged = Mapping[Status, Finding]


class _Certificate(NamedTuple):
    """Whether every design is certified, where one is not, and the largest leverage in words."""

    holds: bool
    where: str
    largest: str

    @property
    def sentence(self) -> str:
        if self.holds:
            return f"Certified: {self.largest} < 1/2."
        return f"Not certified{self.where}: {self.largest}."


def _leverage(value: float) -> str:
    """Write a leverage with enough digits to show that it is under ½, if it is."""
    just_under_half = _ROUNDS_TO_HALF <= value < 0.5 - _SHORT_OF_HALF
    return f"{value:.10g}" if just_under_half else f"{value:.3g}"


def in_cells(analysis: Analysis, count: int) -> str:
    """Say in how many of the separate regressions something holds, if there are several."""
    keys = analysis.keys
    return f" in {count:,} of {counted(len(keys), analysis.cell_noun)}" if keys.axes else ""


def _certificate(analysis: Analysis) -> _Certificate:
    maxima = []
    n_uncertified = 0
    for batched in analysis.batched_designs:
        facts = batched.facts()
        maxima.append(facts["max_leverage"].max())
        n_uncertified += int(np.count_nonzero(~facts["certified"]))
    for design in analysis.loose_designs:
        certificate = design.hadamard.certificate
        maxima.append(certificate.max_leverage)
        n_uncertified += 0 if certificate.certified else len(design.cells)
    largest = f"max {wording_of(analysis).certificate().leverage} {_leverage(max(maxima))}"
    where = "" if analysis.one_design else in_cells(analysis, n_uncertified)
    return _Certificate(not n_uncertified, where, largest)


def _lacks_unbiased_variance(design: FittedDesign) -> Array:
    targets = design.hadamard
    assert targets.noise.unbiased is not None
    return np.asarray(targets.unidentified(targets.noise.unbiased) & ~targets.aliased)


def _check_directly(analysis: Analysis) -> list[Finding] | None:
    """Find the coefficients that have no unbiased variance. None says that it is past the limits.

    Batches need no check: a design is in one only if its system could be solved.
    """
    needs = analysis.request.assumes.method_table.hadamard_needs
    found = []
    for design in analysis.loose_designs:
        if design.hadamard.certificate.certified:
            continue
        try:
            lacks = design.run_with_dense_fallback(needs, _lacks_unbiased_variance)
        except (LimitError, ConvergenceError):
            return None
        if lacks.any():
            found.append(Finding(design.cells, analysis.items(design)[lacks], np.zeros(1, np.intp)))
    return found


def name_coefficients(analysis: Analysis, items: Array) -> str:
    """Name the first few of some coefficients, and count the rest."""
    short = list(short_names(analysis).values())
    names = ", ".join(shorten(short[item]) for item in items[:_MOST_IN_VERDICT])
    more = len(items) - _MOST_IN_VERDICT
    return f"{names} and {more:,} more" if more > 0 else names


def _name_finding(analysis: Analysis, finding: Finding) -> str:
    return name_coefficients(analysis, finding.items) + in_cells(analysis, len(finding.cells))


def _no_valid_error(analysis: Analysis) -> Verdict | None:
    """Word the verdict on estimates whose noise the fit absorbs, if the kind of noise has one."""
    cause = wording_of(analysis).absorbed_noise()
    if not cause:
        return None
    design = analysis.fitted_designs[0]
    names = name_coefficients(analysis, analysis.items(design)[design.targets.has_leverage_one])
    return Verdict("bad", f"No valid error exists for {names}.", cause)


def _take_care(analysis: Analysis, flagged: Flagged) -> str:
    """Name the coefficients that have a status other than ``ok``, and those statuses."""
    statuses = ", ".join(status.label for status in flagged)
    names = _name_finding(analysis, Finding.union(list(flagged.values())))
    return f"Take care with {names} ({statuses})."


def _some_lack(analysis: Analysis, lacking: Finding, flagged: Flagged, reason: str) -> Verdict:
    """Name the coefficients that have no unbiased variance, and then those with other faults."""
    meaning = f"No unbiased variance exists for {_name_finding(analysis, lacking)}."
    said = (Status.NOT_IDENTIFIED, Status.LEVERAGE_ONE)
    if others := {status: one for status, one in flagged.items() if status not in said}:
        meaning += f" {_take_care(analysis, others)}"
    return Verdict("bad", meaning, reason)


def _verdict(analysis: Analysis, flagged: Flagged, *, quotes: bool, solves: bool) -> Verdict | None:
    """Judge a fit, given whether it ``quotes`` the certificate, and ``solves`` where that fails."""
    flagged = {status: one for status, one in flagged.items() if status is not Status.NO_DATA}
    certificate = _certificate(analysis) if quotes else None
    reason = certificate.sentence if certificate else ""
    lacking = _check_directly(analysis) if certificate and (solves or certificate.holds) else None
    if (lacking or Status.LEVERAGE_ONE in flagged) and (verdict := _no_valid_error(analysis)):
        return verdict
    if lacking:
        return _some_lack(analysis, Finding.union(lacking), flagged, reason)
    if flagged:
        return Verdict("bad", _take_care(analysis, flagged), reason)
    if certificate is None:
        return None
    if lacking is None:
        return Verdict("plain", "Some coefficients may have no unbiased variance.", reason)
    if not certificate.holds:
        reason = f"Checked directly: {certificate.largest}."
    return Verdict("good", "Every coefficient has an unbiased variance.", reason)


def status_verdict(analysis: Analysis, flagged: Flagged) -> Verdict | None:
    """Name the coefficients that need care, if any do, and say nothing of the certificate."""
    return _verdict(analysis, flagged, quotes=False, solves=False)


def table_verdict(analysis: Analysis, flagged: Flagged, *, is_cheap: bool) -> Verdict | None:
    """Give the verdict of the check, as far as that is already known or ``is_cheap`` to find out.

    A headline that does not use the unbiased variance gets no tick.
    """
    hadamard = analysis.request.assumes.method_table.noise.unbiased
    uses = [hadamard in method.estimator.parts for method in analysis.request.methods]
    solves = is_cheap or any(uses)
    quotes = wording_of(analysis).quotes_certificate(solved=solves)
    verdict = _verdict(analysis, flagged, quotes=quotes, solves=solves)
    if verdict and verdict.tone == "good" and not uses[0]:
        return Verdict("plain", "No coefficient is flagged.", verdict.reason)
    return verdict


def _statuses(analysis: Analysis) -> ResultTable:
    """Tabulate the headline's statuses. A design with no outcome has only ``aliased``."""
    request = analysis.request
    if request.methods:
        return analysis.estimates(request.methods[:1], request.alpha, ["status"])
    blocks = []
    for design in analysis.loose_designs:
        status = np.where(design.targets.aliased[:, None], Status.ALIASED, Status.OK)
        blocks.append(ResultBlock(design.cells, analysis.items(design), {"status": status}))
    return ResultTable(analysis.keys, blocks, ["status"], "coefficient", analysis.coefficients)


def design_verdict(analysis: Analysis) -> Verdict:
    """Say which coefficients have no unbiased variance, or need care for another reason."""
    flagged = coefficient_findings(analysis, _statuses(analysis))
    verdict = _verdict(analysis, flagged, quotes=True, solves=True)
    assert verdict is not None
    return verdict
