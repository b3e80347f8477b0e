"""The sizes of the clusters' pseudo-rows, and what work on them will cost, before any is done."""

from typing import NamedTuple

import numpy as np

from hadframe.core.covariance.protocol import Plan
from hadframe.core.noise.clustering import Clustering
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import ELEMENTWISE, Array
from hadframe.core.projection.needs import Need
from hadframe.errors import LimitError
from hadframe.utils import limits

USUAL_STEPS = 4
"""The products with T that a solve usually takes, for estimates of the cost."""

_FEWEST_TO_NARROW = 40
"""With fewer columns than this, picking each cluster's own costs more than it saves."""


_SERIES_FROM = tolerances.SLOW
"""A decomposition of fewer operations than this is never replaced by series."""

_LEAST_SPARSITY = 4
"""For series to pay, a usual cluster must have this many times the columns of the basis."""

_SERIES_PRODUCTS = 50
"""The products with the clusters' arrows that one target or outcome usually takes."""


def cure() -> str:
    """Say how to do without the pseudo-rows."""
    return limits.cheaper_method("Use methods='cr1', which works at any size")


class Memberships(NamedTuple):
    """Which of the absorbed levels that cross clusters each cluster holds.

    Attributes
    ----------
    starts, levels : (clusters + 1,), (pairs,)
        Cluster g holds ``levels[starts[g] : starts[g + 1]]``, numbered among the crossing ones.
    rows, values, level_of_row, place_of_row : (rows in such levels,)
        Each row's position, its entry of D, its level, and that level's place in its cluster.
    """

    starts: Array
    levels: Array
    rows: Array
    values: Array
    level_of_row: Array
    place_of_row: Array

    @classmethod
    def none(cls, n_clusters: int) -> "Memberships":
        """Return those of clusters that no level crosses."""
        none = np.empty(0, np.intp)
        return cls(np.zeros(n_clusters + 1, np.intp), none, none, none, none, none)

    @classmethod
    def of(cls, clustering: Clustering) -> "Memberships":
        """Find them in one sort of the rows."""
        count = len(clustering.crossed)
        if not count:
            return cls.none(clustering.count)
        groups = clustering.projection.indicators()[clustering.crossed].tocoo()
        clusters = clustering.codes[groups.col].astype(np.int64)
        pairs, pair_of_row = np.unique(clusters * count + groups.row, return_inverse=True)
        starts = np.searchsorted(pairs // count, np.arange(clustering.count + 1))
        places = pair_of_row - starts[clusters]
        return cls(starts, pairs % count, groups.col, groups.data, groups.row, places)


class ClusterShapes:
    """The rows and the columns of each cluster.

    Attributes
    ----------
    width
        K: the columns of the basis, and the absorbed levels that cross clusters.
    is_narrow
        Whether each cluster keeps only the columns that it has, since those are far fewer than K.
    sizes, widths : (clusters,)
        Each one's rows, and the columns that it keeps.
    """

    def __init__(
        self, codes: Array, n_columns: int, n_crossing: int, memberships: Memberships
    ) -> None:
        self.count = len(memberships.starts) - 1
        self._codes = codes
        self.n_crossing = n_crossing
        self.width = max(n_columns + n_crossing, 1)
        self.memberships = memberships
        self.sizes = np.bincount(codes)
        widths = np.maximum(n_columns + np.diff(memberships.starts), 1)
        self._n_columns = n_columns
        self._own_widths = widths.astype(float)
        usual_width = self.sizes @ widths / self.sizes.sum()
        self.is_narrow = self.width >= _FEWEST_TO_NARROW and usual_width < self.width / 2
        self.widths = widths if self.is_narrow else np.full(self.count, self.width)
        self._directions = np.minimum(self.sizes, self.widths).astype(float)

    @classmethod
    def of(cls, clustering: Clustering) -> "ClusterShapes":
        """Return those of a design that is factored."""
        memberships = Memberships.of(clustering)
        return cls(
            clustering.codes, clustering.projection.width, len(clustering.crossed), memberships
        )

    @property
    def numbers(self) -> float:
        """The numbers in all the pseudo-rows."""
        return float(self._directions @ self.widths)

    @property
    def decomposing_work(self) -> float:
        """The operations that find the pseudo-rows."""
        each_direction = 4.0 * self.sizes * self.widths + 30 * self._directions**2
        return float(self._directions @ each_direction)

    @property
    def product_work(self) -> float:
        """The operations of one product with T, for a K×K matrix."""
        each = 4 * self._directions * self.widths * (self._directions + self.widths)
        picking = 4 * ELEMENTWISE * float(self.widths @ self.widths) if self.is_narrow else 0.0
        return float(each.sum()) + picking + 4.0 * ELEMENTWISE * self.width**2

    def variances_work(self, outcomes: int) -> float:
        """Return the operations for the pseudo-rows, and a solve for each outcome."""
        return self.decomposing_work + USUAL_STEPS * outcomes * self.product_work

    def inverse_df_work(self, size: int = 1) -> float:
        """Return the operations for the exact df of one set of ``size`` targets, under CR2."""
        vectors = float(self.count) * size
        between = 2 * vectors * self.width * size * min(self.count, self.width)
        return size * 4 * self.numbers + ELEMENTWISE * vectors * self.width + between

    @property
    def df_work(self) -> float:
        """The usual operations for one target's df. Past some clusters, bounds settle most."""
        return 2 * self.numbers if self.count > tolerances.ALWAYS_SOLVE else self.inverse_df_work()

    @property
    def suit_series(self) -> bool:
        """Whether decomposing is slow, and mostly because of the levels that cross the clusters."""
        if self.decomposing_work < _SERIES_FROM:
            return False
        if not 0 < self.n_crossing <= limits.MAX_CROSSING_LEVELS:
            return False
        usual_width = np.average(self._own_widths, weights=self._own_widths**2)
        is_sparse = usual_width >= _LEAST_SPARSITY * self._n_columns
        held = max(self._own_widths.sum() * self._n_columns, float(self.count) * self.width)
        return bool(is_sparse) and limits.fits_in_memory(4 * held)

    def series_work(self, count: int) -> float:
        """Return the operations of the series for so many targets or outcomes, less any solve."""
        widths = self._own_widths
        on_vectors = _SERIES_PRODUCTS * widths.sum() * (20.0 * self._n_columns + ELEMENTWISE)
        on_matrices = ELEMENTWISE * (widths @ widths + 4.0 * self.width * (self.count + self.width))
        between = 4.0 * self.count * self.width * min(self.count, self.width)
        return count * float(on_vectors + on_matrices + between)

    def series_serve(self, count: int) -> bool:
        """Say whether so many targets are few enough for the series."""
        is_faster = self.series_work(count) < self.decomposing_work
        numbers_each = 4.0 * self.width * max(self.width, self.count)
        return is_faster and limits.fits_in_memory(count * numbers_each)

    @property
    def least_high_leverage(self) -> int:
        """A lower bound on the entries that the Hadamard system must solve for apart.

        A level that has about half its weight in one cluster gives that cluster so large a λ. Each
        column of the basis may raise one such λ to one, which leaves the system.
        """
        held = self.memberships
        pair_of_row = held.starts[self._codes[held.rows]] + held.place_of_row
        shares = np.bincount(pair_of_row, held.values**2)
        n_large = int(np.count_nonzero(1 - 2 * shares < tolerances.EDGE_DIVISOR))
        return max(n_large - (self.width - self.n_crossing), 0)

    def require_room(self) -> None:
        """Raise if the pseudo-rows would pass a limit on levels, memory or work."""
        if self.n_crossing > limits.MAX_CROSSING_LEVELS:
            raise LimitError(
                f"{self.n_crossing:,} absorbed levels each lie in several clusters, past the "
                f"limit of {limits.MAX_CROSSING_LEVELS:,} for the methods that correct for "
                f"leverage. {cure()}, or cluster by the absorbed factor."
            )
        self.require_memory()
        limits.require_work(self.decomposing_work, self.what, cure())

    def require_memory(self) -> None:
        """Raise if the clusters' rows would not fit in memory."""
        limits.require_memory(float(self.sizes @ self.widths), self.what, cure())

    @property
    def what(self) -> str:
        """Name the work in a message."""
        return f"Correcting {self.count:,} clusters for the leverage of {self.width:,} columns"


def refuse_planned(plan: Plan) -> None:
    """Refuse a fit whose built columns alone are too many. Crossing levels can only add to them."""
    if not any(Need.CROSSING_COLUMNS in estimator.needs for estimator in plan.estimators):
        return
    codes = plan.cluster_codes()
    shapes = ClusterShapes(codes, plan.width, 0, Memberships.none(codes.max() + 1))
    shapes.require_memory()
    work = shapes.variances_work(1) if plan.reported else shapes.decomposing_work
    limits.refuse_endless(work, shapes.what, cure())
