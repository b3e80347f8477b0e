"""What is said of a fit with one way of clustering."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.noise.clusters.clustered import ClusterCovariance
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.design.coding import LevelCoding
from hadframe.display.text.report import Report, number, shorten, span
from hadframe.display.wording.base import (
    RECOMMENDED,
    STATUS_WORDS,
    CertificateWording,
    DesignTable,
    StatusWords,
    faults_caption,
)
from hadframe.errors import MOST_NAMED, listing
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign

_CLUSTER_WORDS = {
    Status.LOW_DF: StatusWords(
        "too few clusters inform the estimate, so the data cannot bound it or there is no test",
        "Add clusters",
    ),
    Status.NEGATIVE: StatusWords(
        "the variance came out below zero{fallback}",
        "That happens by chance where few clusters inform an estimate",
    ),
    Status.NOT_IDENTIFIED: StatusWords(
        STATUS_WORDS[Status.NOT_IDENTIFIED].meaning,
        "Add clusters, or use fewer terms that few clusters decide, to have one",
    ),
    Status.LEVERAGE_ONE: StatusWords(
        "the estimate rests on a single cluster, whose noise the fit absorbs, so no clustered "
        "error is valid, and cr1's is too small",
        "Add treated clusters",
    ),
}


class ClusterWording(CertificateWording):
    """Independent clusters, with any correlation inside each."""

    statuses = STATUS_WORDS | _CLUSTER_WORDS
    few_degrees_cause = "A few clusters decide"
    equal_variance_assumption = "assume independent rows of equal variance, and ignore cluster="
    table_sizes = ("N", "n_clusters")
    units = "clusters"
    left_out = "cluster"
    leverage = "cluster eigenvalue"
    fault_tables = ".clusters"

    def assumption(self) -> str:
        return f"allow any correlation within the {self._clusters_used()}"

    def _clusters_used(self) -> str:
        (name,) = self.assumes.cluster
        if self.analysis.is_lazy:
            return clusters_of(name)
        designs = self.analysis.fitted_designs
        return clusters_of(name, [_targets(design).noise.count for design in designs])

    @property
    def cluster_table(self) -> DesignTable:
        return _cluster_table

    def blame(self, design: FittedDesign, status: Status) -> str:
        targets = _targets(design)
        if status is Status.LEVERAGE_ONE:
            return _name_clusters(design, targets.confining)
        return _name_clusters(design, targets.certificate.at_fault)

    def cure(self, status: Status, at_fault: Sequence[Method], *, of_joint_tests: bool) -> str:
        if status is Status.LEVERAGE_ONE:
            return cure_for_lone_clusters(self.analysis)
        if status is not Status.LOW_DF or not self.can_change_to(RECOMMENDED, at_fault):
            return super().cure(status, at_fault, of_joint_tests=of_joint_tests)
        if of_joint_tests:
            return f"Add clusters, or use {RECOMMENDED!r}, which tests any number of constraints."
        return f"Add clusters, or use {RECOMMENDED!r}."

    def lone_cohorts(self) -> str:
        return cure_for_lone_cohorts(self.analysis)

    def absorbed_noise(self) -> str:
        if not self.analysis.one_design:
            return ""
        design = self.analysis.fitted_designs[0]
        if not design.targets.has_leverage_one.any():
            return ""
        clusters = self.blame(design, Status.LEVERAGE_ONE)
        return f"The fit absorbs the noise of {clusters}, so the residuals cannot show its size."

    def quotes_certificate(self, *, solved: bool) -> bool:
        return solved

    def size_remark(self, min_nobs: int) -> str:
        return self._clusters_used()

    def with_faults(self, report: Report, design: FittedDesign, *, harmless: bool) -> Report:
        table = _cluster_table(design).sort_values("max_eigenvalue", ascending=False, kind="stable")
        table = table[table["max_eigenvalue"] >= 0.5 - tolerances.CERTIFICATE_MARGIN]
        rows = [
            [shorten(label), f"{nobs:,}", number(leverage), number(largest)]
            for label, nobs, leverage, largest in table[:MOST_NAMED].itertuples(index=False)
        ]
        remedy = cure_for_own_dummies(self.analysis) or _remedy(design, harmless=harmless)
        return replace(
            report,
            caption=faults_caption("Clusters", len(rows), len(table)),
            header=list(table),
            rows=rows,
            text_columns=[0],
            notes=[f"{remedy} {self.lone_cohorts()}".strip()],
        )


def clusters_of(name: str, counts: Sequence[int] | None = None) -> str:
    """Name one way of clustering, with the number of clusters in each design if that is known."""
    clusters = f"clusters of {shorten(name)}"
    return clusters if counts is None else f"{span(counts)} {clusters}"


def cure_for_lone_clusters(analysis: Analysis) -> str:
    """Word the cure for estimates that rest on one cluster."""
    if absorb := cure_for_own_dummies(analysis):
        return absorb
    cure = _CLUSTER_WORDS[Status.LEVERAGE_ONE].cure
    absorbed = {term.label for term in analysis.program.absorbed}
    if not absorbed.issuperset(analysis.request.assumes.cluster):
        cure += ", or absorb a cluster's own dummy after the bar"
    return f"{cure}. {cure_for_lone_cohorts(analysis)}".strip()


def cure_for_own_dummies(analysis: Analysis) -> str:
    """Word the cure, if the formula gives each cluster a dummy, as ``C(state)`` does."""
    for design in analysis.loose_designs:
        layout = design.layout
        for coding in layout.level_codings:
            name = analysis.program.expressions[coding.factor].core
            is_dummy = np.isin(layout.terms, [coding.factor.name])
            has_leverage_one = design.targets.has_leverage_one
            if name not in analysis.request.assumes.cluster or not has_leverage_one[is_dummy].any():
                continue
            cure = (
                f"Absorb the clusters' own dummies: leave out {shorten(coding.factor.name)}, and "
                f"write {shorten(name)} after the bar, as in 'y ~ x | {shorten(name)}'."
            )
            is_other = ~is_dummy & ~np.isin(layout.names, ["Intercept"])
            if has_leverage_one[is_other].any():
                cure += " If an effect then still rests on one cluster, add treated clusters."
            return cure
    return ""


def cure_for_lone_cohorts(analysis: Analysis) -> str:
    """Word the cure, if a fit has the shape of a staggered study with a cohort of one cluster."""
    if not analysis.program.absorbed or not any(map(_has_lone_cell, analysis.loose_designs)):
        return ""
    return (
        "With staggered treatment, a cohort of one cluster, such as one state, has no valid "
        "clustered error, nor has an average that includes it. Use hadframe.did(), which gives "
        "such a cohort an interval, or leave that cohort out of the average with where=."
    )


def _has_lone_cell(design: FittedDesign) -> bool:
    """Say whether a cell of two crossed factors, such as cohort and year, rests on one cluster."""
    layout = design.layout
    crossed = [
        piece.term.label
        for piece in layout.pieces
        if sum(isinstance(coding, LevelCoding) for coding in piece.codings) > 1
    ]
    return bool(crossed) and bool(
        design.targets.has_leverage_one[np.isin(layout.terms, crossed)].any()
    )


def _targets(design: FittedDesign) -> ClusterCovariance:
    assert isinstance(design.targets, ClusterCovariance)
    return design.targets


def _cluster_table(design: FittedDesign) -> pd.DataFrame:
    """Return the size, the leverage and the largest eigenvalue of each cluster."""
    targets = _targets(design)
    clustering = targets.noise.clustering
    return pd.DataFrame(
        {
            "cluster": design.dependence.labels,
            "nobs": clustering.sizes,
            "leverage": clustering.leverage,
            "max_eigenvalue": targets.certificate.eigenvalues,
        }
    )


def _name_clusters(design: FittedDesign, which: Array) -> str:
    """Name the first few of some clusters; or nothing, if there are none."""
    labels = design.dependence.labels[which]
    if not len(labels):
        return ""
    names = listing(map(repr, labels[:MOST_NAMED].tolist()), len(labels))
    return f"clusters {names}" if len(labels) > 1 else f"cluster {names}"


def _remedy(design: FittedDesign, *, harmless: bool) -> str:
    """Say what to do about clusters that are not certified."""
    if design.targets.has_leverage_one.any():
        return (
            "An estimate that rests on one cluster, as the effect of treating one state does, "
            "cannot be told from that cluster's noise. Remedy: add treated clusters, or absorb a "
            "cluster's own dummy after the bar. The other estimates keep their errors."
        )
    if not design.hadamard.singular:
        start = "Nothing needs doing, though" if harmless else "The estimator exists, though"
        return f"{start} intervals that rest on those clusters will be wide."
    return (
        "Remedy: add clusters, or use fewer terms that few clusters decide. Without that, "
        f"{RECOMMENDED} and hadamard-max use the cr2 variance where no unbiased one exists."
    )
