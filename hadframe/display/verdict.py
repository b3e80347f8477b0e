"""The certificate in plain words."""

from typing import Any

import numpy as np

from hadframe.core.covariance.two_way import TwoWays
from hadframe.core.model import Model
from hadframe.core.noise.survey import fewest_rows
from hadframe.display.faults import name_clusters
from hadframe.display.report import shorten
from hadframe.errors import counted, listing
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign


def _leverage(value: float) -> str:
    return f"{value:.3g}" if not 0.4995 <= value < 0.5 - 1e-9 else f"{value:.10g}"


def verdict(analysis: Analysis, *, solve: bool) -> str:
    """Say in one sentence whether the estimator exists; without ``solve``, from the bound alone."""
    designs = analysis.loose_designs
    facts = [stack.facts() for stack in analysis.stacks]
    for design in designs:
        survey, each = design.targets.survey, np.ones(len(design.cells), bool)
        facts.append(
            {"max_leverage": survey.max_leverage * each, "certified": survey.certified & each}
        )
    largest = _leverage(max(one["max_leverage"].max() for one in facts))
    silent = ~np.concatenate([one["certified"] for one in facts])
    clustered = bool(analysis.request.assumes.cluster)
    leverage = "cluster eigenvalue" if clustered else "leverage"
    if not silent.any():
        return (
            f"Certified: every {leverage} is under 1/2 (largest {largest}), so the Hadamard "
            "estimator"
            " exists."
        )
    if len(designs) > 1 or analysis.stacks:
        count, failed = counted(len(silent), f"fitted {analysis.cell_noun}"), silent.sum()
        return (
            f"Not certified in {failed:,} of {count}: there a {leverage} reaches 1/2 (largest"
            f" {largest})."
        )
    targets = designs[0].targets
    if clustered and targets.exposed.any():
        names = [designs[0].layout.names[item] for item in np.flatnonzero(targets.exposed)]
        return (
            f"No valid error exists for {listing(map(shorten, names))}: the fit absorbs the noise "
            f"of {name_clusters(designs[0], confining=True)}, so the residuals cannot show its "
            "size."
        )
    start = f"Not certified: the largest {leverage} is {largest}, not under 1/2"
    if not solve:
        return f"{start}, so the bound cannot say whether the Hadamard estimator exists."
    if not targets.singular:
        return f"{start}, but a direct check shows that the Hadamard estimator exists."
    return f"{start}, and the system is singular, so some estimates may have no unbiased variance."


def remedy(model: Model, *, has_levels: bool) -> str:
    """Say what to do about a design that is not certified."""
    nobs, rank = model.projection.nobs, model.projection.rank
    if nobs < fewest_rows(rank):
        return (
            f"Remedy: {counted(rank, 'coefficient')} need at least {fewest_rows(rank):,} rows. Add"
            " rows, or use fewer terms."
        )
    cure = (
        "merge or drop the small levels, so that each has at least three rows"
        if has_levels
        else "transform skewed predictors, use fewer terms, or check those rows for errors"
    )
    if not model.singular:
        return (
            "Nothing needs doing, though intervals that rest on those rows will be wide. For a"
            f" certificate, {cure}."
        )
    return f"Remedy: {cure}. Without that, estimates that do not rest on them are still exact."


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
