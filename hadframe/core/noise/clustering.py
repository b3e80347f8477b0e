"""Sums over the rows of each cluster: all that the uncorrected sandwich needs, at any size.

The hat matrix is U'U + D'D, for the (k, n) basis U and the (G, n) absorbed groups D. A fitted
direction is *confined* if it lies within one cluster, so that no residual reflects its noise.
These are the directions with λ = 1 of "Clusters" in docs/methods.md.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots, ratio, shortened
from hadframe.core.numerics.conjugate import least_residual
from hadframe.core.numerics.labels import sum_by_label
from hadframe.core.projection.base import Projection
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.least_squares import Regression
from hadframe.utils import limits
from hadframe.utils.caching import lazy
from hadframe.utils.threads import parallel_map

_TASK_SIZE = 2**19
"""Numbers that one thread sums by cluster in one task."""

_PROBES = 3
"""Random vectors that must all leave a cluster no residual. One may by chance, once in 10⁵."""


@dataclass(frozen=True)
class HeldRows:
    """The rows of a design in memory: all of them, or fewer with the same sums in each cluster.

    Attributes
    ----------
    counts, residuals
        If they stand in for partitions: the rows that each stands for, and the residuals.
    """

    projection: Projection
    counts: Array | None = None
    residuals: Array | None = None

    def residual(self, fit: Regression) -> Array:
        """Return the (m, rows) residuals."""
        if self.residuals is None:
            return self.projection.gather(fit.residual)
        return self.residuals if fit.numbers is None else self.residuals[fit.numbers]


@dataclass(frozen=True)
class Scores:
    """For m vectors v, the sums of v times the basis, and times each group, over each cluster.

    A target whose influence vector is U'c + D'a has the score c'(U v) + a'(D v) in a cluster,
    where the products run over that cluster's rows.

    Attributes
    ----------
    basis : (m, clusters, k)
    groups
        m sparse (groups, clusters) matrices; none if no target involves a group.
    """

    basis: Array
    groups: list[Any]

    def of(self, targets: Targets) -> Array:
        """Return each target's score in each cluster, (m, q, clusters)."""
        scores = targets.basis @ self.basis.swapaxes(1, 2)
        if targets.groups is not None:
            for out, group_sums in zip(scores, self.groups, strict=False):
                out += (targets.groups @ group_sums).toarray()
        return np.asarray(scores)

    def products(self, targets: Targets) -> Array:
        """Return the sums of the scores' products over the clusters, (m, q, q)."""
        source = self._shortened_basis() if targets.groups is None else self
        scores = source.of(targets)
        return np.asarray(scores @ scores.swapaxes(1, 2))

    def squares(self, targets: Targets) -> Array:
        """Return the sums of the scores' squares over the clusters, (m, q), in time linear in q.

        With many targets and clusters the scores are never formed. If b is their part from the
        basis and d their sparse part from the groups, the sum is ‖b‖² + ‖d‖² + 2 d'b.
        """
        count, clusters, width = self.basis.shape
        few = 2 * width + 8
        if len(targets) <= few or clusters <= few:
            runs = batches(len(targets), count * clusters) or [slice(0)]
            return np.hstack([self._direct_squares(targets[run]) for run in runs])
        total = self._shortened_basis().squares(Targets(targets.basis))
        if targets.groups is not None:
            for out, basis_sums, group_sums in zip(total, self.basis, self.groups, strict=True):
                from_groups = targets.groups @ group_sums
                squared = from_groups.multiply(from_groups).sum(axis=1)
                cross = dots(from_groups @ basis_sums, targets.basis)
                out += squared + 2 * cross
        return np.maximum(total, 0.0)

    def _direct_squares(self, targets: Targets) -> Array:
        scores = self.of(targets)
        return dots(scores, scores)

    def _shortened_basis(self) -> Scores:
        """Return the basis' sums alone, as at most k clusters with the same sums of products."""
        return Scores(shortened(self.basis), [])


class ConfinedDirections(NamedTuple):
    """Fitted directions that each lie within one cluster, and the number of that cluster."""

    directions: Targets
    clusters: Array


class _Spill(NamedTuple):
    """One entry for each crossed group in each cluster that it meets.

    Attributes
    ----------
    rows : (entries, k)
        D U' over the group's rows in the cluster, divided by ``outside``.
    groups, clusters : (entries,)
        The group's position among the crossed ones, and the number of the cluster.
    outside : (entries,)
        The root of the group's share outside the cluster.
    """

    rows: Array
    groups: Array
    clusters: Array
    outside: Array


def _basis_trace(projection: Projection, codes: Array) -> Array:
    """Return the trace of each cluster's block of U'U, which bounds its largest eigenvalue."""
    leverage = projection.gather(lambda block: block.basis_leverage[None])[0]
    return np.bincount(codes, leverage)


def _residual_within(projection: Projection, members: Array, values: Array) -> Array:
    """Multiply (a, members) values by the block of Q on those rows."""
    extended = np.zeros((len(values), projection.nobs))
    extended[:, members] = values
    _, residual = projection.split(extended)
    return np.asarray(residual[:, members])


def confined_directions(projection: Projection, codes: Array) -> ConfinedDirections:
    """Find the confined directions by products with Q alone.

    They are the null space of a cluster's block Q_g of Q. The part of a vector v in it is v − x,
    where x solves Q_g x = Q_g v. Only the directions of the basis that are largely in one cluster
    are tried as v.
    """
    directions = [np.empty((0, projection.width))]
    owners = [np.empty(0, np.intp)]
    for cluster in np.flatnonzero(_basis_trace(projection, codes) > tolerances.SUSPECT_SHARE):
        members = np.flatnonzero(codes == cluster)
        basis = np.array([projection.column(index)[members] for index in range(projection.width)])
        _, singular_values, candidates = np.linalg.svd(basis, full_matrices=False)
        candidates = candidates[singular_values**2 > tolerances.SUSPECT_SHARE]
        if not len(candidates):
            continue
        residual = partial(_residual_within, projection, members)
        visible = least_residual(
            residual,
            diagonal=np.ones(len(members)),
            right=residual(candidates),
            relative=tolerances.CONFINED_SOLVE,
            sizes=np.ones(len(candidates)),
        )
        confined = candidates - visible.solution
        confined = confined[dots(confined, confined) > tolerances.CONFINED_SHARE]
        directions.append(confined @ basis.T)
        owners.append(np.full(len(confined), cluster))
    return ConfinedDirections(Targets(np.vstack(directions)), np.concatenate(owners))


class Clustering:
    """One division of the rows into clusters, numbered from zero by ``codes``."""

    def __init__(self, rows: HeldRows, codes: Array) -> None:
        self.rows = rows
        self.projection = rows.projection
        self.codes = codes
        self.count = int(codes.max()) + 1

    def on(self, projection: Projection) -> Clustering:
        """Return the same clusters, for another design of the same rows."""
        return Clustering(HeldRows(projection), self.codes)

    @lazy
    def sizes(self) -> Array:
        """The number of the data's rows in each cluster."""
        return np.bincount(self.codes, self.rows.counts).astype(np.int64)

    @lazy
    def leverage(self) -> Array:
        """The sum of the rows' leverages in each cluster."""
        of_rows = self.projection.gather(lambda block: block.leverage[None])[0]
        return np.bincount(self.codes, of_rows)

    @lazy
    def informative(self) -> Array:
        """Whether each cluster has a row that is not fitted exactly, and so has a residual.

        The sum of 1 − h over a cluster is the mean of ‖Q v‖² there, for v of independent standard
        normals. Where leverages are costly, a few fixed draws of v stand in for it.
        """
        projection = self.projection
        if projection.offers(Need.CHEAP_LEVERAGES):
            return np.asarray(self.sizes - self.leverage > tolerances.LEVERAGE_ONE * self.sizes)
        rng = np.random.default_rng(0)
        informative = np.zeros(self.count, bool)
        for _ in range(_PROBES):
            _, (residual,) = projection.split(rng.standard_normal((1, projection.nobs)))
            squares = np.bincount(self.codes, residual**2)
            informative |= squares > tolerances.LEVERAGE_ONE * self.sizes
            if informative.all():
                break
        return informative

    def by_group(self, values: Array) -> Any:
        """Return the sums of D times a vector, as a sparse (groups, clusters) matrix."""
        by_cluster = sum_by_label(self.codes, self.count, values)
        return sparse.csr_array(self.projection.indicators() @ by_cluster.T)

    def scores(self, values: Array, targets: Targets) -> Scores:
        """Sum (m, rows) values, as far as these targets need."""
        projection = self.projection
        columns = np.ascontiguousarray(values.T)
        basis_sums = np.empty((len(values), self.count, projection.width))

        def fill(run: slice) -> None:
            for index in range(run.start, run.stop):
                by_cluster = sum_by_label(self.codes, self.count, projection.column(index))
                basis_sums[:, :, index] = (by_cluster @ columns).T
                del by_cluster  # so that a thread holds one column at a time

        parallel_map(fill, batches(projection.width, values.size, _TASK_SIZE))
        if targets.groups is None:
            return Scores(basis_sums, [])
        return Scores(basis_sums, [self.by_group(vector) for vector in values])

    @lazy
    def shares(self) -> Any:
        """The share of each absorbed group's weight that is in each cluster."""
        return self.by_group(self.projection.indicators().data)

    @lazy
    def crossed(self) -> Array:
        """The absorbed groups that lie in more than one cluster."""
        if not self.projection.n_groups:
            return np.empty(0, np.intp)
        group_starts = self.projection.indicators().indptr[:-1]
        lowest = np.minimum.reduceat(self.codes, group_starts)
        highest = np.maximum.reduceat(self.codes, group_starts)
        return np.flatnonzero(lowest < highest)

    def dense(self, targets: Targets) -> Array:
        """Return targets as (q, K) vectors, on the basis and then the crossed groups. K ≥ 1."""
        basis_width = self.projection.width
        width = max(basis_width + len(self.crossed), 1)
        if targets.basis.shape[1] == width:
            return targets.basis
        limits.require_memory(
            float(len(targets)) * width, f"{len(targets):,} estimates", "Ask for fewer at once"
        )
        dense = np.zeros((len(targets), width))
        dense[:, :basis_width] = targets.basis
        if targets.groups is not None and len(self.crossed):
            dense[:, basis_width:] = targets.groups[:, self.crossed].toarray()
        return dense

    @lazy
    def _confined(self) -> ConfinedDirections:
        """The confined directions, but for the groups that are nested in a cluster.

        Such a direction is U'c plus the group effects that cancel it outside the cluster. What
        remains outside has the square c'c − ‖A c‖², where A holds the cluster's rows of the basis
        and of the spill. So c is a right singular vector of A with the singular value one.
        """
        projection = self.projection
        if not projection.offers(Need.CROSSING_COLUMNS, self.codes):
            return confined_directions(projection, self.codes)
        trace = _basis_trace(projection, self.codes)
        spill = self._spill()
        trace += np.bincount(spill.clusters, dots(spill.rows, spill.rows), self.count)
        suspects = np.flatnonzero(trace > 1 - tolerances.LEVERAGE_ONE)
        directions = [np.empty((0, projection.width + len(self.crossed)))]
        owners = [np.empty(0, np.intp)]
        if len(suspects):
            chosen = np.isin(self.codes, suspects)
            rows = np.vstack(projection.map(lambda block: block.basis.T[chosen[block.rows]]))
            codes = self.codes[chosen]
            for cluster in suspects.tolist():
                confined = self._confined_to(cluster, rows[codes == cluster], spill)
                directions.append(confined)
                owners.append(np.full(len(confined), cluster))
        return ConfinedDirections(self._unit_targets(np.vstack(directions)), np.concatenate(owners))

    def _confined_to(self, cluster: int, rows: Array, spill: _Spill) -> Array:
        """Return one cluster's confined directions, (d, k + crossed), from its (size, k) rows."""
        here = spill.clusters == cluster
        rows = np.vstack([rows, spill.rows[here]])
        _, singular_values, right = np.linalg.svd(shortened(rows), full_matrices=False)
        in_basis = right[singular_values**2 > 1 - tolerances.LEVERAGE_ONE]
        effects = np.zeros((len(in_basis), len(self.crossed)))
        effects[:, spill.groups[here]] = in_basis @ spill.rows[here].T / spill.outside[here]
        return np.hstack([in_basis, effects])

    def _unit_targets(self, directions: Array) -> Targets:
        """Scale (d, k + crossed) directions to unit length in place, and make them targets."""
        width = self.projection.width
        directions /= np.sqrt(dots(directions, directions))[:, None]
        to_all_groups = sparse.eye(max(self.projection.n_groups, 1), format="csr")[self.crossed]
        effects = sparse.csr_array(directions[:, width:]) @ to_all_groups
        return Targets(directions[:, :width], effects)

    def _spill(self) -> _Spill:
        """Sum the basis over the rows that each crossed group has in each cluster."""
        projection = self.projection
        if not len(self.crossed):
            no_numbers = np.empty(0, np.intp)
            return _Spill(np.empty((0, projection.width)), no_numbers, no_numbers, np.empty(0))
        indicators = projection.indicators()[self.crossed].tocoo()
        keys = indicators.row.astype(np.int64) * self.count + self.codes[indicators.col]
        pairs, pair_of_row = np.unique(keys, return_inverse=True)
        by_pair = sparse.csr_array(
            (indicators.data, (pair_of_row, indicators.col)), (len(pairs), projection.nobs)
        )
        share_inside = np.bincount(pair_of_row, indicators.data**2)
        outside = np.sqrt(np.maximum(1 - share_inside, tolerances.EPSILON))
        rows = np.empty((len(pairs), projection.width))
        for index in range(projection.width):
            rows[:, index] = ratio(by_pair @ projection.column(index), outside)
        groups, clusters = np.divmod(pairs, self.count)
        return _Spill(rows, groups, clusters, outside)

    def exposure(self, targets: Targets) -> Any:
        """Return the share of each unit target that no residual of a cluster reflects.

        It is the sum of the target's squared inner products with the cluster's confined
        directions and nested groups, as a sparse (q, clusters) matrix.
        """
        confined = self._confined
        to_clusters = sum_by_label(confined.clusters, self.count).T
        shares = []
        for run in batches(len(targets), len(confined.clusters)) or [slice(0)]:
            overlap = targets[run].gram(confined.directions) ** 2
            overlap[overlap <= tolerances.EPSILON] = 0.0
            shares.append(sparse.csr_array(overlap) @ to_clusters)
        on_directions = sparse.csr_array(sparse.vstack(shares))
        if targets.groups is None:
            return on_directions
        nested = np.ones(self.projection.n_groups)
        nested[self.crossed] = 0.0
        on_nested_groups = targets.groups.multiply(targets.groups).multiply(nested) @ self.shares
        return on_directions + on_nested_groups
