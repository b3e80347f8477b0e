"""What the statuses and the certificate mean for the reader, in plain words."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.display.notes.notices import Finding
from hadframe.display.text.names import short_names
from hadframe.display.text.report import Verdict, shorten
from hadframe.display.wording import wording_of
from hadframe.errors import counted
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.driver import batches_of

_MOST_IN_VERDICT = 3


_ROUNDS_TO_HALF = 0.4995
"""From here up, a leverage would print as 0.5 to three digits."""

_SHORT_OF_HALF = 1e-9
"""A leverage within this of ½ is ½ but for rounding, and is printed so."""

_ALL_UNBIASED = "Every coefficient has an unbiased variance."


class _Certification(NamedTuple):
    """Whether every design is certified, and a sentence that says so."""

    holds: bool
    sentence: str


def _leverage(value: float) -> str:
    """Write a leverage with enough digits to show that it is under ½, if it is."""
    just_under_half = _ROUNDS_TO_HALF <= value < 0.5 - _SHORT_OF_HALF
    return f"{value:.10g}" if just_under_half else f"{value:.3g}"


def _certification(analysis: Analysis) -> _Certification:
    maxima = []
    certified = []
    for batched in analysis.batched_designs:
        facts = batched.facts()
        maxima.append(facts["max_leverage"].max())
        certified.append(facts["certified"])
    for design in analysis.loose_designs:
        certificate = design.hadamard.certificate
        maxima.append(certificate.max_leverage)
        certified.append(np.full(len(design.cells), certificate.certified))
    largest = _leverage(max(maxima))
    uncertified = ~np.concatenate(certified)
    leverage = wording_of(analysis).certificate().leverage
    if not uncertified.any():
        sentence = f"Certified: every {leverage} is under 1/2 (largest {largest})."
    elif len(analysis.parts) == 1 and not analysis.batched_designs:
        sentence = f"Not certified: the largest {leverage} is {largest}, not under 1/2."
    else:
        count = counted(len(uncertified), f"fitted {analysis.cell_noun}")
        sentence = (
            f"Not certified in {uncertified.sum():,} of {count}: there a {leverage} reaches 1/2 "
            f"(largest {largest})."
        )
    return _Certification(not uncertified.any(), sentence)


def _unbiased(analysis: Analysis, certification: _Certification) -> Verdict:
    if certification.holds:
        return Verdict("good", _ALL_UNBIASED, certification.sentence)
    units = wording_of(analysis).certificate().units
    reason = f"Some {units} have high leverage, so this was checked directly. See fit.check."
    return Verdict("good", _ALL_UNBIASED, reason)


def _named(analysis: Analysis, items: Array) -> str:
    short = list(short_names(analysis).values())
    names = ", ".join(shorten(short[item]) for item in items[:_MOST_IN_VERDICT])
    more = len(items) - _MOST_IN_VERDICT
    return f"{names} and {more:,} more" if more > 0 else names


def _no_valid_error(analysis: Analysis, reason: str) -> Verdict | None:
    """Word the verdict on estimates whose noise the fit absorbs, if the kind of noise has one."""
    cause = wording_of(analysis).absorbed_noise()
    if not cause:
        return None
    design = analysis.fitted_designs[0]
    names = _named(analysis, analysis.items(design)[design.targets.has_leverage_one])
    return Verdict("bad", f"No valid error exists for {names}.", f"{cause} {reason}".strip())


def _take_care(analysis: Analysis, flagged: Finding, reason: str, *, unbiased: bool) -> Verdict:
    """Name the flagged coefficients, and vouch for the rest if the method is ``unbiased``."""
    keys = analysis.keys
    meaning = f"Take care with {_named(analysis, flagged.items)}"
    if keys.axes:
        meaning += f" in {len(flagged.cells):,} of {counted(len(keys), analysis.cell_noun)}"
    has_others = len(flagged.items) < len(analysis.coefficients) or len(flagged.cells) < len(keys)
    if unbiased and has_others:
        others = "All other estimates" if keys.axes else "The other coefficients"
        reason = f"{others} have unbiased variances. {reason}"
    return Verdict("bad", f"{meaning}.", reason)


def table_verdict(analysis: Analysis, by_status: Mapping[Status, Finding]) -> Verdict | None:
    """Say what the headline method's statuses mean for the table, and then give the certificate."""
    inference = next(inference for part in analysis.parts for _, _, inference in batches_of(part))
    hadamard = inference.targets.noise.unbiased
    solves = [hadamard in method.estimator.parts for method in analysis.request.methods]
    headline_solves = solves[0]
    certification = _Certification(False, "")
    if wording_of(analysis).quotes_certificate(solved=any(solves)):
        certification = _certification(analysis)
    reason = certification.sentence

    flagged = [finding for status, finding in by_status.items() if status is not Status.NO_DATA]
    if not flagged:
        if headline_solves:
            return _unbiased(analysis, certification)
        return Verdict("plain", "No coefficient is flagged.", reason) if reason else None
    if Status.LEVERAGE_ONE in by_status and (verdict := _no_valid_error(analysis, "")):
        return verdict
    return _take_care(analysis, Finding.union(flagged), reason, unbiased=headline_solves)


def design_verdict(analysis: Analysis) -> Verdict:
    """Say which coefficients have an unbiased variance; for several designs, by the bound alone."""
    certification = _certification(analysis)
    if certification.holds:
        return _unbiased(analysis, certification)
    reason = certification.sentence
    if not analysis.one_design:
        return Verdict("bad", "Some coefficients may have no unbiased variance.", reason)
    if verdict := _no_valid_error(analysis, reason):
        return verdict
    targets = analysis.fitted_designs[0].hadamard
    assert targets.noise.unbiased is not None
    lacking = np.flatnonzero(targets.unidentified(targets.noise.unbiased) & ~targets.aliased)
    if len(lacking):
        meaning = f"No unbiased variance exists for {_named(analysis, lacking)}."
        return Verdict("bad", meaning, reason)
    direct = (
        "Some rows' own variances cannot be told apart, but no coefficient needs them to be."
        if targets.singular
        else "A direct check shows that the Hadamard estimator exists."
    )
    return Verdict("good", _ALL_UNBIASED, f"{reason} {direct}")
