"""What the statuses and the certificate mean for the reader, in plain words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hadframe.core.hadamard.leverages import fewest_rows
from hadframe.core.inference.methods import CLUSTERS, ROWS
from hadframe.core.model import Model
from hadframe.core.noise.clusters.two_way import TwoWays
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need
from hadframe.core.status import Status
from hadframe.display.faults import name_clusters
from hadframe.display.names import short_names
from hadframe.display.notices import Finding
from hadframe.display.report import Verdict, shorten
from hadframe.errors import counted
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign, batches_of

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
    leverage = "cluster eigenvalue" if analysis.request.assumes.cluster else "leverage"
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
        units = "clusters" if analysis.request.assumes.cluster else "rows"
        reason = f"Some {units} have high leverage, so this was checked directly. See fit.check."
    return Verdict("good", "Every coefficient has an unbiased variance.", reason)


def _named(analysis: Analysis, items: Array) -> str:
    short = list(short_names(analysis).values())
    names = [shorten(short[item]) for item in items[:_MOST_IN_VERDICT]]
    return ", ".join(names) + f" and {len(items) - len(names):,} more" * (len(items) > len(names))


def _one_cluster(analysis: Analysis, reason: str) -> Verdict | None:
    """Word the verdict on estimates that rest on a single cluster, if there are any."""
    if not (analysis.request.assumes.family is CLUSTERS and analysis.one_design):
        return None
    design = analysis.fitted_designs[0]
    if not design.targets.exposed.any():
        return None
    names = _named(analysis, analysis.items(design)[design.targets.exposed])
    cause = (
        f"The fit absorbs the noise of {name_clusters(design, confining=True)}, so the residuals "
        "cannot show its size."
    )
    return Verdict("bad", f"No valid error exists for {names}.", f"{cause} {reason}".strip())


def table_verdict(analysis: Analysis, found: Mapping[Status, Finding]) -> Verdict | None:
    """Say what the headline method's statuses mean for the table, and then give the certificate."""
    request, noun = analysis.request, analysis.cell_noun
    family, flagged = request.assumes.family, [found[s] for s in found if s is not Status.NO_DATA]
    unbiased = next(
        p for one in analysis.parts for _, _, p in batches_of(one)
    ).targets.noise.unbiased
    solves = [unbiased in method.estimator.parts for method in request.methods]
    known = all(
        design.model.projection.offers(Need.CHEAP_LEVERAGES) for design in analysis.loose_designs
    )
    certified, reason = False, ""
    if (family is ROWS and known) or (family is CLUSTERS and any(solves)):
        certified, reason = _certificate(analysis)
    if not flagged:
        if solves[0]:
            return _unbiased(analysis, certified, reason)
        return Verdict("plain", "No coefficient is flagged.", reason) if reason else None
    if Status.LEVERAGE_ONE in found and (verdict := _one_cluster(analysis, "")):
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
    if verdict := _one_cluster(analysis, reason):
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


def remedy(model: Model, *, has_levels: bool, harmless: bool) -> str:
    """Say what to do about a design that is not certified."""
    nobs, rank = model.projection.nobs, model.projection.rank
    if nobs < fewest_rows(rank) and not harmless:
        return (
            f"Remedy: {counted(rank, 'coefficient')} need at least {fewest_rows(rank):,} rows. Add"
            " rows, or use fewer terms."
        )
    cure = (
        "merge or drop the small levels, so that each has at least three rows"
        if has_levels
        else "transform skewed predictors, use fewer terms, or check those rows for errors"
    )
    if harmless:
        return (
            "Nothing needs doing, though intervals that rest on those rows will be wide. For a"
            f" certificate, {cure}."
        )
    return (
        f"Remedy: {cure}. Estimates that do not rest on those rows keep their unbiased variances."
    )


def cluster_remedy(design: FittedDesign) -> str:
    """Say what to do about clusters that are not certified."""
    if design.targets.exposed.any():
        return (
            "An estimate that rests on one cluster, as the effect of treating one state does, "
            "cannot be told from that cluster's noise. Remedy: add treated clusters, or absorb a "
            "cluster's own dummy after the bar. The other estimates keep their errors."
        )
    if not design.targets.singular:
        return "Nothing needs doing, though intervals that rest on those clusters will be wide."
    return (
        "Remedy: add clusters, or use fewer terms that few clusters decide. Without that, "
        "hadamard-max uses the cr2 variance where no unbiased one exists."
    )


def clusters_used(analysis: Analysis) -> str:
    """Count and name the clusters; or nothing, if there are none."""
    noises: list[Any] = [design.noise for design in analysis.fitted_designs]
    ways = [one.ways if isinstance(one, TwoWays) else [one] for one in noises]
    return " and ".join(
        f"{span([own[way].count for own in ways])} clusters of {shorten(name)}"
        for way, name in enumerate(analysis.request.assumes.cluster)
    )


def span(values: Any) -> str:
    """Write one count, or the range of several."""
    low, high = int(np.min(values)), int(np.max(values))
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"
