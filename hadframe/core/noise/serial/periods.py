"""The rows in the order of time, and their sums by period.

See "Serial correlation" in docs/methods.md.
"""

from typing import Any

import numpy as np

from hadframe.core.noise.clustering import Clustering
from hadframe.core.numerics.arrays import Array, sort_by_group
from hadframe.core.numerics.labels import sum_by_label
from hadframe.core.projection.targets import Targets


class Periods:
    """A design with its rows sorted by period. The periods are the clusters of ``clustering``.

    Attributes
    ----------
    count
        T, the number of periods.
    single
        Whether each period has one row.
    basis : (k, n)
    groups : sparse (G, n), or None
    """

    def __init__(self, clustering: Clustering) -> None:
        projection = clustering.projection
        self.count = clustering.count
        self.single = clustering.count == projection.nobs
        self._order = sort_by_group(clustering.codes)
        self._codes = self.sorted(clustering.codes)
        self._starts = np.flatnonzero(np.diff(self._codes, prepend=-1))
        self.basis = np.empty((projection.width, projection.nobs))
        for index in range(projection.width):
            self.basis[index] = self.sorted(projection.column(index))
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
        return self.groups @ sum_by_label(self._codes, self.count, values).T

    def influence(self, targets: Targets) -> Array:
        """Return the sorted influence vectors g = U'c + D'a, (q, n)."""
        from_basis: Array = targets.basis @ self.basis
        if targets.groups is None:
            return from_basis
        return np.asarray(from_basis + (targets.groups @ self.groups).toarray())
