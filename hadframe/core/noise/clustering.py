"""Sums over the rows of each cluster: all that the uncorrected sandwich needs, at any size."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hadframe.caching import lazy
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots, ratio, shortened
from hadframe.core.numerics.conjugate import least_residual
from hadframe.core.projection.base import Projection
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression import Regression
from hadframe.threads import parallel_map

_SUSPECT = 0.2
"""A direction with this share in one cluster may be wholly there, with its absorbed effects."""


@dataclass(frozen=True)
class HeldRows:
    """The rows of a design in memory: its own, or fewer that have the same sums in each cluster.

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

    Attributes
    ----------
    basis : (m, clusters, k)
    groups
        m sparse (groups, clusters) matrices; none if no target involves a group.
    """

    basis: Array
    groups: list[Any]

    def of(self, targets: Targets) -> Array:
        """Return the sums of v times each influence vector, (m, q, clusters)."""
        sums = targets.basis @ self.basis.swapaxes(1, 2)
        for out, own in zip(sums, self.groups, strict=False) if targets.groups is not None else ():
            out += (targets.groups @ own).toarray()
        return np.asarray(sums)

    def products(self, targets: Targets) -> Array:
        """Return the sums of their products over the clusters, (m, q, q)."""
        sums = (Scores(shortened(self.basis), []) if targets.groups is None else self).of(targets)
        return np.asarray(sums @ sums.swapaxes(1, 2))

    def squares(self, targets: Targets) -> Array:
        """Return the sums of their squares over the clusters, (m, q), in time linear in q."""
        count, clusters, width = self.basis.shape
        if len(targets) <= 2 * width + 8 or clusters <= 2 * width + 8:
            runs = batches(len(targets), count * clusters) or [slice(0)]
            return np.hstack([dots(*2 * [self.of(targets[run])]) for run in runs])
        total = Scores(shortened(self.basis), []).squares(Targets(targets.basis))
        if targets.groups is not None:
            for out, basis, own in zip(total, self.basis, self.groups, strict=True):
                alone = targets.groups @ own
                out += alone.multiply(alone).sum(axis=1) + 2 * dots(alone @ basis, targets.basis)
        return np.maximum(total, 0.0)


def confined_directions(projection: Projection, codes: Array) -> tuple[Targets, Array]:
    """Find the fitted directions that lie within one cluster, by products with Q alone; and where.

    Only the directions of the basis that are largely in one cluster are followed up.
    """
    trace = np.bincount(codes, projection.gather(lambda block: block.basis_leverage[None])[0])
    found, owners = [np.empty((0, projection.width))], [np.empty(0, np.intp)]
    for cluster in np.flatnonzero(trace > _SUSPECT):
        own = np.flatnonzero(codes == cluster)
        rows = np.array([projection.column(index)[own] for index in range(projection.width)])
        _, values, starts = np.linalg.svd(rows, full_matrices=False)
        starts = starts[values**2 > _SUSPECT]

        def residual(part: Array, own: Array = own) -> Array:
            whole = np.zeros((len(part), projection.nobs))
            whole[:, own] = part
            return np.asarray(projection.split(whole)[1][:, own])

        if len(starts):
            visible = least_residual(
                residual, np.ones(len(own)), residual(starts), 1e-9, np.ones(len(starts))
            )
            inside = starts - visible.solution
            found.append(inside[dots(inside, inside) > 1e-4] @ rows.T)
            owners.append(np.full(len(found[-1]), cluster))
    return Targets(np.vstack(found)), np.concatenate(owners)


class Clustering:
    """One division of the rows into clusters, numbered from zero by ``codes``."""

    def __init__(self, rows: HeldRows, codes: Array) -> None:
        self.rows, self.projection, self.codes = rows, rows.projection, codes
        self.count = int(codes.max()) + 1

    @lazy
    def sizes(self) -> Array:
        """The number of the data's rows in each cluster."""
        return np.bincount(self.codes, self.rows.counts).astype(np.int64)

    @lazy
    def leverage(self) -> Array:
        """The sum of the rows' leverages in each cluster."""
        return np.bincount(self.codes, self.projection.gather(lambda b: b.leverage[None])[0])

    def _by_cluster(self, values: Array) -> Any:
        shape = self.count, len(self.codes)
        return sparse.csc_array((values, self.codes, np.arange(shape[1] + 1)), shape)

    def by_group(self, values: Array) -> Any:
        """Return the sums of D times a vector, as a sparse (groups, clusters) matrix."""
        return sparse.csr_array(self.projection.indicators() @ self._by_cluster(values).T)

    def scores(self, values: Array, targets: Targets) -> Scores:
        """Sum (m, rows) values, as far as these targets need."""
        projection, columns = self.projection, np.ascontiguousarray(values.T)
        sums = np.empty((len(values), self.count, projection.width))

        def fill(run: slice) -> None:
            for index in range(run.start, run.stop):
                sums[:, :, index] = (self._by_cluster(projection.column(index)) @ columns).T

        parallel_map(fill, batches(projection.width, values.size, 2**19))
        return Scores(sums, [] if targets.groups is None else list(map(self.by_group, values)))

    @lazy
    def shares(self) -> Any:
        """The share of each absorbed group's weight that is in each cluster."""
        return self.by_group(self.projection.indicators().data)

    @lazy
    def crossed(self) -> Array:
        """The absorbed groups that lie in more than one cluster."""
        if not self.projection.n_groups:
            return np.empty(0, np.intp)
        starts = self.projection.indicators().indptr[:-1]
        low, high = (how.reduceat(self.codes, starts) for how in (np.minimum, np.maximum))
        return np.flatnonzero(low < high)

    @lazy
    def _confined(self) -> tuple[Targets, Array]:
        """The fitted directions that lie within one cluster, but for whole groups; and where.

        Such a direction is U'c plus the group effects that cancel it outside the cluster. That
        leaves c'c less the squares of the cluster's own rows and of its groups' ``spill``.
        """
        projection, crossed = self.projection, self.crossed
        if not projection.offers(Need.CROSSING_COLUMNS, self.codes):
            return confined_directions(projection, self.codes)
        trace = np.bincount(self.codes, projection.gather(lambda b: b.basis_leverage[None])[0])
        spill, groups, places, rest = self._spill()
        trace += np.bincount(places, dots(spill, spill), self.count)
        suspects = np.flatnonzero(trace > 1 - tolerances.LEVERAGE_ONE)
        found, owners = [np.empty((0, projection.width + len(crossed)))], [suspects[:0]]
        if len(suspects):
            chosen = np.isin(self.codes, suspects)
            rows = np.vstack(projection.map(lambda block: block.basis.T[chosen[block.rows]]))
            codes = self.codes[chosen]
            for cluster in suspects:
                own = places == cluster
                _, values, right = np.linalg.svd(
                    shortened(np.vstack([rows[codes == cluster], spill[own]])), full_matrices=False
                )
                inside = right[values**2 > 1 - tolerances.LEVERAGE_ONE]
                effects = np.zeros((len(inside), len(crossed)))
                effects[:, groups[own]] = inside @ spill[own].T / rest[own]
                found.append(np.hstack([inside, effects]))
                owners.append(np.full(len(inside), cluster))
        dense = np.vstack(found)
        dense /= np.sqrt(dots(dense, dense))[:, None]
        spread = sparse.eye(max(projection.n_groups, 1), format="csr")[crossed]
        effects = sparse.csr_array(dense[:, projection.width :]) @ spread
        return Targets(dense[:, : projection.width], effects), np.concatenate(owners)

    def _spill(self) -> tuple[Array, Array, Array, Array]:
        """For each crossed group in each cluster: D U' / rest, the two numbers, and the rest.

        The rest is the root of the group's share outside that cluster.
        """
        projection, none = self.projection, np.empty(0, np.intp)
        if not len(self.crossed):
            return np.empty((0, projection.width)), none, none, np.empty(0)
        groups = projection.indicators()[self.crossed].tocoo()
        keys = groups.row.astype(np.int64) * self.count + self.codes[groups.col]
        pairs, which = np.unique(keys, return_inverse=True)
        sums = sparse.csr_array((groups.data, (which, groups.col)), (len(pairs), projection.nobs))
        rest = np.sqrt(np.maximum(1 - np.bincount(which, groups.data**2), tolerances.EPSILON))
        spill = np.empty((len(pairs), projection.width))
        for index in range(projection.width):
            spill[:, index] = ratio(sums @ projection.column(index), rest)
        return spill, pairs // self.count, pairs % self.count, rest

    def exposure(self, targets: Targets) -> Any:
        """Return the share of each unit target that no residual of a cluster reflects.

        It is a sparse (q, clusters) matrix.
        """
        directions, owners = self._confined
        shape, parts = (len(owners), self.count), []
        spread = sparse.csr_array((np.ones(len(owners)), owners, np.arange(shape[0] + 1)), shape)
        for run in batches(len(targets), len(owners)) or [slice(0)]:
            overlap = targets[run].gram(directions) ** 2
            parts.append(sparse.csr_array(overlap * (overlap > tolerances.EPSILON)) @ spread)
        total = sparse.csr_array(sparse.vstack(parts))
        if targets.groups is None:
            return total
        nested = np.ones(self.projection.n_groups)
        nested[self.crossed] = 0.0
        return total + targets.groups.multiply(targets.groups).multiply(nested) @ self.shares
