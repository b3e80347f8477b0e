"""The effects of a staggered treatment, and their leads. See "did" in docs/methods.md."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from hadframe.core.covariance.capabilities import TakesAnyInfluence
from hadframe.core.inference.constraints import orthonormal
from hadframe.core.inference.estimation import Estimation, Inference
from hadframe.core.inference.joint import Hypothesis
from hadframe.core.intervals.estimates import Estimates, JointTest
from hadframe.core.intervals.method import Method
from hadframe.core.numerics.arrays import Array, batches
from hadframe.core.numerics.labels import sum_by_label
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.least_squares import Regression
from hadframe.errors import TooFewRowsError
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.model import Request
from hadframe.formula.program import Program
from hadframe.models.did.model import TwoWayRegression
from hadframe.models.did.rows import Losses, StudyRows
from hadframe.utils.caching import Memo
from hadframe.utils.progress import track

FEWEST_CLUSTERS = 3
"""Times since treatment share a dummy until so many clusters reach it, to leave them residuals."""


def joined_times(since: Array, clusters: Array) -> Array:
    """Number the times of some treated rows from one, joining those that few clusters reach.

    A time is joined to the one before it, from the last back. If the first is then short of
    clusters, it is joined to the next.
    """
    times, time_of_row = np.unique(since, return_inverse=True)
    reached = sparse.csr_array((np.ones(len(since)), (time_of_row, clusters)))
    begins_dummy = np.zeros(len(times), bool)
    gathered: set[int] = set()
    for time in reversed(range(len(times))):
        gathered.update(reached[[time]].indices.tolist())
        if len(gathered) >= FEWEST_CLUSTERS:
            begins_dummy[time] = True
            gathered = set()
    return np.asarray(np.maximum(np.cumsum(begins_dummy), 1)[time_of_row])


def _regression(
    rows: StudyRows, term_of: Mapping[str, str], more: Mapping[str, Array], request: Request
) -> TwoWayRegression:
    """Fit some rows on Z, and on ``more`` columns. Each is a term, unless it has a ``term_of``."""
    covariates = {f"x{place}": column for place, column in enumerate(rows.covariates)}
    terms = [*covariates, *(term_of.get(name, name) for name in more)]
    keys = {"unit": rows.panel.unit.values, "period": rows.panel.time.values}
    sides = {"cluster:0": rows.clusters}
    if rows.weights is not None:
        sides["weights"] = rows.weights
    return TwoWayRegression(terms, {**covariates, **more, **keys}, rows.outcome, sides, request)


class Leads:
    """The fit of the untreated rows, with a dummy for each of some times before treatment."""

    def __init__(self, untreated: StudyRows, times: Array, request: Request) -> None:
        self.times = times
        dummies = {f"lead{-time}": 1.0 * (untreated.panel.since == time) for time in times.tolist()}
        self._names = list(dummies)
        self._fit = _regression(untreated, {}, dummies, request)
        self._request = request

    def _places(self, design: FittedDesign) -> Array:
        layout = design.layout
        return np.asarray(layout.places[[layout.names.index(name) for name in self._names]])

    @property
    def are_estimable(self) -> bool:
        """Whether enough earlier periods are left to compare them with."""
        factored = self._fit.design.factored
        coefficients = factored.coefficients
        weights = np.zeros((len(self.times), len(coefficients.aliased)))
        weights[np.arange(len(weights)), self._places(self._fit.design)] = 1.0
        return bool(coefficients.estimable(weights, factored.total_weight).all())

    def _targets(self, design: FittedDesign) -> Targets:
        return design.factored.coefficients.targets[self._places(design)]

    def estimates(self, methods: Sequence[Method], alpha: float) -> list[Estimates]:
        """Return each method's results for the leads."""

        def work(design: FittedDesign, fit: Regression) -> list[Estimates]:
            targets = design.noise.covariance(self._targets(design))
            return Inference(fit, targets, self._request).results(methods, alpha)

        return self._fit.run(methods, work)

    def joint_tests(self, methods: Sequence[Method]) -> list[JointTest]:
        """Return each method's test that all the leads are zero."""

        def work(design: FittedDesign, fit: Regression) -> list[JointTest]:
            zeros = np.zeros(len(self.times))
            targets, null = orthonormal(design.factored, self._targets(design), zeros)
            inference = Inference(fit, design.noise.covariance(targets), self._request)
            return list(map(Hypothesis(inference, null).test, methods))

        return self._fit.run(methods, work)


class Study:
    """A panel with its two fits: that which imputes, and the pooled one that gives the noise.

    Attributes
    ----------
    treatment
        The name of the overall effect.
    labels
        The descriptions that the data carry for their columns.
    """

    def __init__(
        self,
        program: Program,
        request: Request,
        rows: StudyRows,
        losses: Losses,
        *,
        treatment: str,
        labels: Mapping[str, str],
    ) -> None:
        self.program = program
        self.request = request
        self.rows = rows
        self.losses = losses
        self.treatment = treatment
        self.labels = labels
        self._imputation = rows.imputation()
        treated = rows.panel.is_treated
        dummy = np.zeros(len(treated), np.intp)
        dummy[treated] = joined_times(rows.panel.since[treated], rows.clusters[treated])
        self.pooled = _regression(rows, {"since": "C(since)"}, {"since": dummy}, request)
        self._memo = Memo()

    def _estimation(self, averages: Array, design: FittedDesign, fit: Regression) -> Estimation:
        """Prepare the effects that have these (q, n) weights on the treated rows."""
        influence = self._imputation.multipliers(averages) / np.sqrt(self.rows.all_weights)
        in_order = design.factored.projection.from_caller(influence)
        targets = TakesAnyInfluence.of(design.noise).of_influence(in_order)
        return Estimation(fit, targets, self.request)

    def mean_effects(
        self, groups: Array, methods: Sequence[Method], alpha: float, count: int | None = None
    ) -> list[list[Estimates]]:
        """Return each method's mean effect in the groups that number the treated rows from zero.

        Only the first ``count`` are estimated, if it is given. There is one list of results for
        each run of the groups.
        """
        treated = np.flatnonzero(self.rows.panel.is_treated)
        counts = np.ones(len(treated))
        if self.request.has_sampling_weights:
            counts = self.rows.all_weights[treated]
        shares = counts / np.bincount(groups, counts)[groups]
        n_groups, n_rows = int(groups.max()) + 1, len(self.rows.panel)
        by_group = sparse.csr_array(sum_by_label(groups, n_groups, shares))

        def work(run: slice, design: FittedDesign, fit: Regression) -> list[Estimates]:
            averages = np.zeros((run.stop - run.start, n_rows))
            averages[:, treated] = by_group[run].toarray()
            return self._estimation(averages, design, fit).results(methods, alpha)

        runs = track(batches(count or n_groups, n_rows), "effects")
        return [self.pooled.run(methods, partial(work, run)) for run in runs]

    def overall(self, methods: Sequence[Method], alpha: float) -> list[Estimates]:
        """Return each method's mean effect on all the treated rows."""
        one_group = np.zeros(np.count_nonzero(self.rows.panel.is_treated), np.intp)
        compute = partial(self.mean_effects, one_group, methods, alpha)
        (results,) = self._memo((*methods, alpha), compute)
        return results

    def leads(self, count: int) -> Leads | None:
        """Fit as many of the last ``count`` times before treatment as can be; None if none can."""
        return self._memo(count, partial(self._fit_leads, count))

    def _fit_leads(self, count: int) -> Leads | None:
        since = self.rows.panel.since
        before = np.unique(since[since < 0]).astype(np.int64)
        untreated = self.rows.take(~self.rows.panel.is_treated)
        # The earliest time is always left to compare with, and some panels need more.
        for size in range(min(count, len(before) - 1), 0, -1):
            try:
                leads = Leads(untreated, before[-size:], self.request)
            except TooFewRowsError:
                continue
            if leads.are_estimable:
                return leads
        return None
