"""What the statuses and the certificate mean for the reader, in plain words."""

from collections.abc import Mapping

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.core.status import Status
from hadframe.display.names import short_names
from hadframe.display.notices import Finding
from hadframe.display.report import Verdict, shorten
from hadframe.display.wording import wording_of
from hadframe.errors import counted
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import batches_of

_MOST_IN_VERDICT = 3


def _leverage(value: float) -> str:
    return f"{value:.3g}" if not 0.4995 <= value < 0.5 - 1e-9 else f"{value:.10g}"


def _certificate(analysis: Analysis) -> tuple[bool, str]:
    """Say whether every design is certified, and put that in a sentence."""
    facts = [stack.facts() for stack in analysis.stacks]
    for design in analysis.loose_designs:
        certificate, each = design.targets.certificate, np.ones(len(design.cells), bool)
        facts.append(
            {
                "max_leverage": certificate.max_leverage * each,
                "certified": certificate.certified & each,
            }
        )
    largest = _leverage(max(one["max_leverage"].max() for one in facts))
    silent = ~np.concatenate([one["certified"] for one in facts])
    leverage = wording_of(analysis).certificate().leverage
    if not silent.any():
        return True, f"Certified: every {leverage} is under 1/2 (largest {largest})."
    if len(analysis.parts) == 1 and not analysis.stacks:
        return False, f"Not certified: the largest {leverage} is {largest}, not under 1/2."
    count = counted(len(silent), f"fitted {analysis.cell_noun}")
    return False, (
        f"Not certified in {silent.sum():,} of {count}: there a {leverage} reaches 1/2 (largest "
        f"{largest})."
    )


def _unbiased(analysis: Analysis, certified: bool, reason: str) -> Verdict:
    if not certified:
        units = wording_of(analysis).certificate().units
        reason = f"Some {units} have high leverage, so this was checked directly. See fit.check."
    return Verdict("good", "Every coefficient has an unbiased variance.", reason)


def _named(analysis: Analysis, items: Array) -> str:
    short = list(short_names(analysis).values())
    names = [shorten(short[item]) for item in items[:_MOST_IN_VERDICT]]
    return ", ".join(names) + f" and {len(items) - len(names):,} more" * (len(items) > len(names))


def _no_valid_error(analysis: Analysis, reason: str) -> Verdict | None:
    """Word the verdict on estimates whose noise the fit absorbs, if the kind of noise has one."""
    cause = wording_of(analysis).absorbed_noise()
    if not cause:
        return None
    design = analysis.fitted_designs[0]
    names = _named(analysis, analysis.items(design)[design.targets.exposed])
    return Verdict("bad", f"No valid error exists for {names}.", f"{cause} {reason}".strip())


def table_verdict(analysis: Analysis, found: Mapping[Status, Finding]) -> Verdict | None:
    """Say what the headline method's statuses mean for the table, and then give the certificate."""
    request, noun = analysis.request, analysis.cell_noun
    flagged = [found[s] for s in found if s is not Status.NO_DATA]
    unbiased = next(
        p for one in analysis.parts for _, _, p in batches_of(one)
    ).targets.noise.unbiased
    solves = [unbiased in method.estimator.parts for method in request.methods]
    certified, reason = False, ""
    if wording_of(analysis).quotes_certificate(solved=any(solves)):
        certified, reason = _certificate(analysis)
    if not flagged:
        if solves[0]:
            return _unbiased(analysis, certified, reason)
        return Verdict("plain", "No coefficient is flagged.", reason) if reason else None
    if Status.LEVERAGE_ONE in found and (verdict := _no_valid_error(analysis, "")):
        return verdict
    items, cells = (
        np.unique(np.concatenate(one))
        for one in zip(*((f.items, f.cells) for f in flagged), strict=True)
    )
    meaning = f"Take care with {_named(analysis, items)}"
    meaning += (
        f" in {len(cells):,} of {counted(len(analysis.keys), noun)}." if analysis.keys.axes else "."
    )
    if solves[0] and (len(items) < len(analysis.coefficients) or len(cells) < len(analysis.keys)):
        others = "All other estimates" if analysis.keys.axes else "The other coefficients"
        reason = f"{others} have unbiased variances. {reason}"
    return Verdict("bad", meaning, reason)


def design_verdict(analysis: Analysis) -> Verdict:
    """Say which coefficients have an unbiased variance; for several designs, by the bound alone."""
    certified, reason = _certificate(analysis)
    if certified:
        return _unbiased(analysis, certified, reason)
    if not analysis.one_design:
        return Verdict("bad", "Some coefficients may have no unbiased variance.", reason)
    if verdict := _no_valid_error(analysis, reason):
        return verdict
    targets = analysis.fitted_designs[0].targets
    assert targets.noise.unbiased is not None
    lacking = np.flatnonzero(targets.unidentified(targets.noise.unbiased) & ~targets.aliased)
    if len(lacking):
        meaning = f"No unbiased variance exists for {_named(analysis, lacking)}."
        return Verdict("bad", meaning, reason)
    found = (
        "Some rows' own variances cannot be told apart, but no coefficient needs them to be."
        if targets.singular
        else "A direct check shows that the Hadamard estimator exists."
    )
    return Verdict("good", "Every coefficient has an unbiased variance.", f"{reason} {found}")
