"""The rows in the order of time, and their sums by period."""

from typing import Any

import numpy as np
from scipy import sparse

from hadframe.core.noise.clustering import Clustering
from hadframe.core.numerics.arrays import Array, sort_by_group
from hadframe.core.projection.targets import Targets


class Periods:
    """A design with its rows sorted by period. The periods are the clusters of ``clustering``.

    Attributes
    ----------
    basis : (k, n)
    groups : sparse (G, n), or None
    """

    def __init__(self, clustering: Clustering) -> None:
        projection, self._order = clustering.projection, sort_by_group(clustering.codes)
        self.count, self.single = clustering.count, clustering.count == projection.nobs
        self._codes = self.sorted(clustering.codes)
        self._starts = np.flatnonzero(np.diff(self._codes, prepend=-1))
        self.basis = np.empty((projection.width, projection.nobs))
        for index, row in enumerate(self.basis):
            row[:] = self.sorted(projection.column(index))
        self.groups = projection.indicators() if projection.n_groups else None
        if self.groups is not None and self._order is not None:
            self.groups = self.groups[:, self._order]

    def sorted(self, values: Array) -> Array:
        """Put (..., n) values that follow the projection's rows in the order of time."""
        return values if self._order is None else values.take(self._order, axis=-1)

    def sum(self, values: Array) -> Array:
        """Sum sorted (..., n) values by period."""
        return values if self.single else np.add.reduceat(values, self._starts, axis=-1)

    def by_group(self, values: Array) -> Any:
        """Sum D times one sorted vector by period, as a sparse (G, T) matrix."""
        spread = values, self._codes, np.arange(len(values) + 1)
        return self.groups @ sparse.csr_array(spread, (len(values), self.count))

    def influence(self, targets: Targets) -> Array:
        """Return the sorted influence vectors, (q, n)."""
        values: Array = targets.basis @ self.basis
        return (
            values if targets.groups is None else values + (targets.groups @ self.groups).toarray()
        )


def autocorrelation(residual: Array, codes: Array) -> Array:
    """Return the lag-one autocorrelation of each outcome's residuals, summed by period."""
    spread = np.ones(len(codes)), codes, np.arange(len(codes) + 1)
    sums = (sparse.csr_array(spread).T @ residual.T)[np.bincount(codes) > 0]
    with np.errstate(invalid="ignore"):
        return np.asarray((sums[1:] * sums[:-1]).sum(axis=0) / (sums**2).sum(axis=0))
