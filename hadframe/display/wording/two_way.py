"""What is said of a fit with two ways of clustering."""

from collections.abc import Sequence

from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.noise.clusters.two_way import TwoWays
from hadframe.display.wording.base import Wording
from hadframe.display.wording.clusters import (
    ClusterWording,
    clusters_of,
    cure_for_lone_clusters,
    cure_for_lone_cohorts,
)
from hadframe.fitting.design import FittedDesign


class TwoWayWording(Wording):
    """Rows that may be correlated if they share either of two clusters."""

    statuses = ClusterWording.statuses
    few_degrees_cause = ClusterWording.few_degrees_cause
    equal_variance_assumption = ClusterWording.equal_variance_assumption
    table_sizes = ClusterWording.table_sizes

    def why_no_influence(self) -> str:
        return (
            "influence() leaves out the clusters of one way, and this fit has two. Fit with each "
            "way alone as cluster=. The estimates are equal."
        )

    def assumption(self) -> str:
        return f"allow any correlation within the {self._clusters(0)} and {self._clusters(1)}"

    def cure(self, status: Status, at_fault: Sequence[Method], *, of_joint_tests: bool) -> str:
        if status is Status.LEVERAGE_ONE:
            return cure_for_lone_clusters(self.analysis)
        return super().cure(status, at_fault, of_joint_tests=of_joint_tests)

    def lone_cohorts(self) -> str:
        return cure_for_lone_cohorts(self.analysis)

    def _clusters(self, way: int) -> str:
        name = self.assumes.cluster[way]
        if self.analysis.is_lazy:
            return clusters_of(name)
        return clusters_of(name, [_count(design, way) for design in self.analysis.fitted_designs])


def _count(design: FittedDesign, way: int) -> int:
    assert isinstance(design.noise, TwoWays)
    return design.noise.ways[way].count
