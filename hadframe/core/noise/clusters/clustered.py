"""Noise that is correlated in any way within clusters, and independent between them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from hadframe.core.covariance.answers import WorkingJoint
from hadframe.core.covariance.capabilities import IndependentBlocks, TakesAnyInfluence
from hadframe.core.covariance.corrected import Expectations, HadamardCovariance
from hadframe.core.covariance.derived import Pooled
from hadframe.core.covariance.df_bounds import Bounds, InverseDf
from hadframe.core.covariance.protocol import Estimator, Plan
from hadframe.core.covariance.working import Traces
from hadframe.core.noise.clustering import Clustering, Scores
from hadframe.core.noise.clusters import inverse_df
from hadframe.core.noise.clusters.any_influence import AnyInfluence
from hadframe.core.noise.clusters.bias import mean_rss, mean_sandwich
from hadframe.core.noise.clusters.blocks import ClusterBlocks
from hadframe.core.noise.clusters.certificate import ClusterCertificate
from hadframe.core.noise.clusters.eigenbasis import ClusterEigenbasis
from hadframe.core.noise.clusters.estimators import (
    CLUSTER_HADAMARD,
    CR0,
    CR3,
    Sandwich,
    accurate_meat,
    sandwich_matrix,
    sandwich_mean,
    sandwich_variances,
)
from hadframe.core.noise.clusters.series.crossing import CrossingBlocks
from hadframe.core.noise.clusters.series.targets import SeriesTargets
from hadframe.core.noise.clusters.shapes import ClusterShapes, cure, refuse_planned
from hadframe.core.noise.clusters.simulated import EquallyCorrelated
from hadframe.core.noise.clusters.system import Meat, System, require_room_for_high_leverage
from hadframe.core.noise.clusters.welch import (
    WorkingCovariance,
    cluster_traces,
    outcome_runs,
    welch_bounds,
    welch_work,
    worth_bounding,
)
from hadframe.core.noise.groupings import Counted, Groupings
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, ratio
from hadframe.core.numerics.semidefinite import leaks
from hadframe.core.projection.block import Rows
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression
from hadframe.utils import limits
from hadframe.utils.caching import lazy


class Clusters(EquallyCorrelated, IndependentBlocks, TakesAnyInfluence):
    """One-way clusters. Their ``count`` leaves out those whose rows are all fitted exactly."""

    plain = CR0
    unbiased = CLUSTER_HADAMARD

    def __init__(self, factored: FactoredDesign, clustering: Clustering, counted: Counted) -> None:
        super().__init__(factored)
        self.clustering = clustering
        self.counted = counted

    @classmethod
    def build(cls, factored: FactoredDesign, groupings: Groupings) -> Clusters:
        (clustering,), counted = groupings.clusters()
        return cls(factored, clustering, counted)

    @classmethod
    def refuse_hopeless(cls, plan: Plan) -> None:
        refuse_planned(plan)

    @property
    def count(self) -> int:
        """G, the number of clusters that carry information."""
        return int(np.count_nonzero(self.clustering.informative))

    @property
    def counts(self) -> dict[str, int]:
        return {"n_clusters": self.count}

    def offers(self, needs: Need) -> bool:
        return self.factored.projection.offers(needs & ~Need.PRODUCTS_WITH_T, self.clustering.codes)

    @property
    def shapes(self) -> ClusterShapes:
        """The sizes of the pseudo-rows, which are known before those are."""
        return self.factored.memo("shapes", lambda: ClusterShapes.of(self.clustering))

    @property
    def eigenbasis(self) -> ClusterEigenbasis:
        """The pseudo-rows, which are worked out on first use."""
        return self.factored.memo(
            "spectrum", lambda: ClusterEigenbasis(self.clustering, self.shapes)
        )

    @property
    def crossing(self) -> CrossingBlocks | None:
        """The clusters' sparse blocks, if series in them can spare the pseudo-rows."""
        return self.factored.memo("arrows", lambda: CrossingBlocks.of(self.clustering, self.shapes))

    @property
    def system(self) -> System:
        """The solver of the Hadamard system."""
        return self.factored.memo("system", lambda: System(self.eigenbasis))

    def padded(self, fit: Regression) -> Array:
        """Return the residuals, in the slots of the batches."""
        return self.eigenbasis.pad(self.clustering.rows.residual(fit))

    def on(self, factored: FactoredDesign) -> Clusters:
        more = factored.projection.rank - self.factored.projection.rank
        counted = Counted(self.counted.rows, self.counted.coefficients + more)
        return Clusters(factored, self.clustering.on(factored.projection), counted)

    @property
    def blockwise(self) -> ClusterBlocks:
        return ClusterBlocks(
            self.clustering, lambda: self.eigenbasis, lambda: self.system, lambda: self.crossing
        )

    def most_constraints(self, estimator: Estimator) -> float:
        return self.count - 1

    def covariance(self, targets: Targets, aliased: Array | None = None) -> ClusterCovariance:
        return ClusterCovariance(self, targets, aliased)

    def of_influence(self, influence: Array) -> AnyInfluence:
        return AnyInfluence(self, influence)


class ClusterCovariance(HadamardCovariance):
    """The variances of targets c, which have the pseudo-weights z = W c in each cluster."""

    noise: Clusters

    @property
    def dense(self) -> Array:
        """The unit targets in the columns of the eigenbasis, (q, K)."""
        return self.noise.clustering.dense(self.unit)

    @property
    def _series(self) -> SeriesTargets | None:
        """The targets, if they are few and the design suits series. Those are then tried first."""
        crossing = self.noise.crossing
        if crossing is None or not self.noise.shapes.series_serve(len(self)):
            return None
        return self.memo("series", lambda: SeriesTargets(crossing, self.dense))

    @lazy
    def has_leverage_one(self) -> Array:
        share = self.noise.clustering.exposure(self.unit).sum(axis=1)
        return np.asarray(share > tolerances.IDENTIFIED)

    @lazy
    def confining(self) -> Array:
        """The clusters that hold the noise which the exposed targets rest on."""
        shares = self.noise.clustering.exposure(self.unit[self.has_leverage_one]).tocoo()
        least_share = tolerances.IDENTIFIED / self.noise.clustering.count
        return np.unique(shares.col[shares.data > least_share])

    @lazy
    def certificate(self) -> ClusterCertificate:
        if crossing := self.noise.crossing:
            return ClusterCertificate(crossing.largest())
        eigenvalues = self.noise.eigenbasis.by_cluster(lambda batch: batch.largest)
        eigenvalues[self.confining] = 1.0
        return ClusterCertificate(eigenvalues)

    @property
    def nullity(self) -> int:
        return 0 if self.certificate.certified else self.noise.system.nullity + len(self.confining)

    def unidentified(self, estimator: Estimator) -> Array:
        if estimator is not CLUSTER_HADAMARD:
            return np.zeros(len(self), bool)
        series = self._series
        probes = None if series and series.system else self.noise.system.probes
        if probes is None:
            return self.has_leverage_one
        return self.memo(
            "leaks", lambda: leaks(probes.variances(self.dense)) | self.has_leverage_one
        )

    def _meat(self, fit: Regression, plain: Array) -> tuple[Meat, Array]:
        """Return Hadamard's M and variances, each accurate beside its own or CR0's size."""
        wanted = ~self.unidentified(CLUSTER_HADAMARD) & (plain > fit.negligible_variance[:, None])
        noise = self.noise
        return accurate_meat(noise.system, fit, noise.padded(fit), self.dense, plain, wanted)

    def _plain_scores(self, fit: Regression) -> list[Scores]:
        """Return U'e in each cluster, for runs of the outcomes. That needs no pseudo-rows."""
        clustering = self.noise.clustering
        residual = clustering.rows.residual(fit)
        runs = batches(len(fit), clustering.count * self.factored.projection.width)
        return [clustering.scores(residual[run], self.unit) for run in runs]

    def _sandwiches(self, fit: Regression, powers: Sequence[float]) -> Array:
        if series := self._series:
            return series.sandwiches(fit, powers)
        return sandwich_variances(self.noise.eigenbasis, self.dense, self.noise.padded(fit), powers)

    def variances(self, fit: Regression, estimators: Sequence[Estimator]) -> list[Array]:
        if set(estimators) == {CR0}:
            return [np.vstack([scores.squares(self.unit) for scores in self._plain_scores(fit)])]
        wanted = (estimator for estimator in estimators if isinstance(estimator, Sandwich))
        sandwiches = list(dict.fromkeys([CR0, *wanted]))
        values = self._sandwiches(fit, [sandwich.power for sandwich in sandwiches])
        variances = dict[Estimator, Array](zip(sandwiches, values, strict=True))
        if CLUSTER_HADAMARD in estimators:
            plain = variances[CR0]
            found = self._series.hadamard_variances(fit, plain) if self._series else None
            variances[CLUSTER_HADAMARD] = self._meat(fit, plain)[1] if found is None else found
        return [variances[estimator] for estimator in estimators]

    def matrix(self, fit: Regression, estimator: Estimator) -> Array:
        if estimator is CR0:
            return np.concatenate([part.products(self.unit) for part in self._plain_scores(fit)])
        noise = self.noise
        series = self._series
        dense = self.dense
        if isinstance(estimator, Sandwich):
            if series:
                return series.sandwich_matrix(fit, estimator.power)
            return sandwich_matrix(noise.eigenbasis, dense, noise.padded(fit), estimator.power)
        (plain,) = self._sandwiches(fit, [CR0.power])
        if series and (matrix := series.hadamard_matrix(fit, plain)) is not None:
            return matrix
        meat, _ = self._meat(fit, plain)
        matrix = meat.matrix(dense)
        if (probes := noise.system.probes) is not None:
            matrix[:, leaks(probes.matrix(dense))] = np.nan
        return np.asarray(matrix)

    def _mean(self, estimator: Estimator, *, whole: bool) -> Array:
        assert isinstance(estimator, Sandwich)
        if series := self._series:
            matrix = series.mean_matrix(estimator.power)
            return matrix if whole else matrix.diagonal()
        return sandwich_mean(self.noise.eigenbasis, self.dense, estimator.power, whole=whole)

    def _inverse_df(self, estimator: Estimator, which: Array) -> InverseDf:
        targets = self.memo("sets", lambda: inverse_df.SetsOfTargets(self.dense[:, None]))
        series = self._series
        if not isinstance(estimator, Sandwich):
            if series and series.system:
                return series.hadamard_inverse_df(which)
            return inverse_df.hadamard_inverse_df(
                self.noise.eigenbasis, targets, which, self.noise.system
            )
        mean = self.mean(CR3)[which] if estimator is CR3 else np.ones(len(which))
        if series:
            return series.sandwich_inverse_df(targets.sets[which], estimator.power, mean)
        return inverse_df.sandwich_inverse_df(
            self.noise.eigenbasis, targets, which, estimator.power, mean
        )

    def _joint_inverse_df(self, estimator: Estimator) -> InverseDf:
        if estimator is CR3:
            targets = inverse_df.SetsOfTargets(self.noise.clustering.dense(self._mixed(CR3))[None])
        else:
            targets = self.memo("set", lambda: inverse_df.SetsOfTargets(self.dense[None]))
        if isinstance(estimator, Sandwich) and (series := self._series):
            return series.sandwich_inverse_df(targets.sets, estimator.power, np.ones(1))
        eigenbasis = self.noise.eigenbasis
        the_set = np.zeros(1, np.intp)
        if isinstance(estimator, Sandwich):
            return inverse_df.sandwich_inverse_df(
                eigenbasis, targets, the_set, estimator.power, np.ones(1)
            )
        return inverse_df.hadamard_inverse_df(eigenbasis, targets, the_set, self.noise.system)

    def check_cost(self, estimators: Collection[Estimator], n_rules: int, outcomes: int) -> None:
        if not any(Need.CROSSING_COLUMNS in estimator.needs for estimator in estimators):
            return
        shapes = self.noise.shapes
        solves = CLUSTER_HADAMARD in estimators
        work = self._series.work(outcomes, solves=solves) if self._series else None
        if work is None:
            shapes.require_room()
            if solves:
                require_room_for_high_leverage(shapes.least_high_leverage, shapes.width)
            work = shapes.variances_work(outcomes) + min(n_rules, 2) * len(self) * shapes.df_work
        limits.require_work(work, shapes.what, cure())

    def _working_covariances(self, fit: Regression) -> Iterator[WorkingCovariance]:
        """Yield those of runs of the outcomes, each in units of its pooled variance."""
        eigenbasis = self.noise.eigenbasis
        padded = self.noise.padded(fit) * ratio(1.0, np.sqrt(fit.pooled_variance))[:, None]
        for run in outcome_runs(eigenbasis, len(fit)):
            yield WorkingCovariance.of(eigenbasis, padded[run])

    def _working_inverse_df(self, fit: Regression, which: Array) -> InverseDf:
        def solve(still_open: Array) -> Array:
            sets = self.dense[which[still_open], None]
            workings = self._working_covariances(fit)
            return np.vstack([working.inverse_df(sets) for working in workings])

        def find_bounds(still_open: Array) -> Bounds | None:
            if not worth_bounding(self.noise.eigenbasis, len(fit), len(still_open)):
                return None
            targets = self.dense[which[still_open]]
            workings = self._working_covariances(fit)
            parts = [welch_bounds(self.noise.eigenbasis, working, targets) for working in workings]
            lower = np.vstack([part.lower for part in parts])
            upper = np.vstack([part.upper for part in parts])
            return Bounds(lower, upper, tolerances.CRITICAL_VALUE_AT_SCALE)

        def by_series(still_open: Array) -> Bounds | None:
            return self._series.welch_bounds(fit, which[still_open]) if self._series else None

        return InverseDf(len(which), solve, [by_series, find_bounds])

    def working_traces(self, fit: Regression) -> Traces:
        parts = [
            cluster_traces(self.noise.eigenbasis, working, self.dense[:, None])
            for working in self._working_covariances(fit)
        ]
        return Traces(*np.concatenate(parts, axis=1))

    def working_joint(self, fit: Regression) -> WorkingJoint:
        dense = self.dense
        covariances = []
        inverse_dfs_of_trace = []
        for working in self._working_covariances(fit):
            covariances.append(dense @ working.moments @ dense.T)
            inverse_dfs_of_trace.append(working.inverse_df(dense[None])[:, 0])
        return WorkingJoint(np.concatenate(covariances), 1 / np.concatenate(inverse_dfs_of_trace))

    def design_df_of_trace(self) -> Array:
        eigenbasis = self.noise.eigenbasis
        equal = WorkingCovariance(eigenbasis, np.eye(eigenbasis.width)[None])
        return 1 / equal.inverse_df(self.dense[None])[:, 0]

    def working_work(self, outcomes: int) -> float:
        clustering = self.noise.clustering
        if not self.factored.projection.offers(
            Need.MEMORY | Need.CROSSING_COLUMNS, clustering.codes
        ):
            return np.inf
        return self.noise.shapes.variances_work(outcomes) + outcomes * len(self) * welch_work(
            self.noise.shapes
        )

    def trace_is_identified(self) -> bool:
        probes = self.noise.system.probes
        return probes is None or not leaks(probes.variances(self.dense).sum(axis=1), len(self))

    def expectations(self, fit: Regression, given: Rows | None, correlation: float) -> Expectations:
        if given is None:
            return self._expectations_at_the_estimate(fit)
        noise = self.noise
        projection = self.factored.projection
        projection.require_rows("bias() at a given noise")
        variances = projection.gather(given)
        true = projection.variances(self.unit, variances)
        true += noise.shared_variance(self.unit, np.sqrt(variances), correlation)

        def mean_of(estimator: Estimator) -> Array:
            if isinstance(estimator, Pooled):
                rss = mean_rss(noise.clustering, variances, correlation)
                return np.full_like(true, rss / noise.df_resid)
            if isinstance(estimator, Sandwich):
                power = estimator.power
                return mean_sandwich(noise.eigenbasis, self.dense, variances, correlation, power)
            return true

        return Expectations(true, mean_of)

    def _expectations_at_the_estimate(self, fit: Regression) -> Expectations:
        """The estimated noise reproduces r r', so the mean of each sandwich is its own value."""
        (true,) = self.variances(fit, [CLUSTER_HADAMARD])

        def mean_of(estimator: Estimator) -> Array:
            if isinstance(estimator, Pooled):  # which needs more of the noise than r r' shows
                return np.full_like(true, np.nan)
            return self.variances(fit, [estimator])[0]

        return Expectations(true, mean_of)
