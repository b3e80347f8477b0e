"""From the side columns of a design to the kind of noise that it assumes."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.covariance.protocol import Noise
from hadframe.core.noise.clustering import Clustering, HeldRows
from hadframe.core.noise.groupings import Counted, Timing
from hadframe.core.numerics.arrays import Array
from hadframe.core.regression.factored import FactoredDesign
from hadframe.data.period_steps import period_steps
from hadframe.data.screening import key_hints
from hadframe.data.variables import Variable, plain_labels
from hadframe.design.layout import Layout
from hadframe.design.sample import Sample
from hadframe.errors import TooFewRowsError, counted
from hadframe.fitting.arguments import Assumption
from hadframe.formula.syntax import Factor
from hadframe.utils.caching import lazy

_MOST_SCREENED = 20_000
"""Past this many clusters, their labels are not searched for look-alikes."""


@dataclass(frozen=True)
class KeyedRows:
    """The rows of a design in memory, with the side columns that group them.

    Attributes
    ----------
    keys
        Those columns by role, in the order of the rows.
    nested
        The pairs of an absorbed factor and a role that is constant within each of its levels.
    count_levels
        Counts the levels of each absorbed factor that occur where a mask of the rows is true.
    """

    rows: HeldRows
    keys: Mapping[str, Variable]
    nested: Collection[tuple[Factor, str]]
    count_levels: Callable[[Array], dict[Factor, int]]

    @classmethod
    def of(cls, factored: FactoredDesign, layout: Layout, sample: Sample) -> "KeyedRows":
        """Take them from a design that is in memory."""
        keys = {role: column for role, column in sample.sides.items() if column.labels is not None}
        nested = [
            (factor, role)
            for factor in layout.absorbed
            for role, key in keys.items()
            if _is_nested(sample.factors[factor], key)
        ]
        ordered = {role: key.take(factored.projection.order) for role, key in keys.items()}

        def count_levels(kept: Array) -> dict[Factor, int]:
            order = factored.projection.order
            return {
                factor: len(np.unique(sample.factors[factor].take(order).values[kept]))
                for factor in layout.absorbed
            }

        return cls(HeldRows(factored.projection), ordered, nested, count_levels)


def _is_nested(factor: Variable, key: Variable) -> bool:
    """Say whether a key is constant within each level of a factor."""
    key_of_level = np.empty(len(factor.labels), key.values.dtype)
    key_of_level[factor.values] = key.values
    return np.array_equal(key_of_level[factor.values], key.values)


@dataclass(frozen=True)
class Dependence:
    """A design's noise, with a label for each of its clusters if it has one way of them."""

    noise: Noise
    parts: Sequence[Variable] = ()
    hints: Sequence[str] = ()

    @property
    def labels(self) -> pd.Index:
        """The label of each cluster: a tuple, for a combination of columns."""
        labels = [plain_labels(part.labels)[part.values] for part in self.parts]
        return labels[0] if len(labels) == 1 else pd.MultiIndex.from_arrays(labels).to_flat_index()


def combined(codes: Sequence[Array]) -> Array:
    """Number the combinations that occur of several codes, in their sorted order."""
    joint = codes[0]
    for more in codes[1:]:
        joint = pd.factorize(joint * (int(more.max()) + 1) + more, sort=True)[0]
    return joint


def cluster_hints(name: str, parts: Sequence[Variable], count: int) -> list[str]:
    """Point out labels that may not name the clusters that were meant."""
    hints = []
    for labels in (plain_labels(part.labels) for part in parts):
        if labels.dtype.kind == "f" and len(labels) > 20:
            hints.append(
                f"{name} holds fractions, and each distinct value is taken as one of {count:,} "
                "clusters. If it is a measurement, give cluster= the column that names the groups."
            )
        if len(labels) <= _MOST_SCREENED:
            hints += key_hints(name, labels)
    return hints


def _counted(
    factored: FactoredDesign, layout: Layout, keyed: KeyedRows, ways: Sequence["_Way"]
) -> Counted:
    """Count the rows and the coefficients for CR1.

    Clusters that are fitted exactly are left out, with their rows and the levels that only they
    have. So are the absorbed factors that are nested in clusters.
    """
    rows = factored.projection.nobs
    n_levels = {factor: len(layout.levels[factor]) for factor in layout.absorbed}
    nested = {factor for way in ways for factor in way.nested}
    clusterings = [way.clustering for way in ways]
    if not all(one.informative.all() for one in clusterings):
        kept = np.all([one.informative[one.codes] for one in clusterings], axis=0)
        counts = keyed.rows.counts
        rows = int(np.count_nonzero(kept) if counts is None else counts[kept].sum())
        if nested and n_levels.keys() - nested:
            n_levels = keyed.count_levels(kept)
    # A row that is fitted exactly takes one from the rank, and leaves n − p as it is.
    rank = rows - factored.df_resid
    if not nested:
        return Counted(rows, rank)
    free = sum(
        count * (1 + layout.n_slopes[factor]) - 1
        for factor, count in n_levels.items()
        if factor not in nested
    )
    slopes = int(np.count_nonzero(~factored.coefficients.aliased[layout.places]))
    return Counted(rows, min(slopes + 1 + free, rank))


class _Way(NamedTuple):
    """One way to cluster: the columns that make it, and the absorbed factors nested in it."""

    clustering: Clustering
    columns: list[Variable]
    hints: list[str]
    nested: set[Factor]


def _way(layout: Layout, keyed: KeyedRows, number: int, name: str) -> _Way:
    roles = [role for role in keyed.keys if role.startswith(f"cluster:{number}")]
    columns = [keyed.keys[role].pruned() for role in roles]
    clustering = Clustering(keyed.rows, combined([column.values for column in columns]))
    if clustering.count < 2:
        raise TooFewRowsError(
            f"All the rows used are in one cluster of {name}, so no clustered error exists. "
            "Cluster by smaller groups."
        )
    if np.count_nonzero(clustering.informative) < 2:
        raise TooFewRowsError(
            f"All but one of the {clustering.count:,} clusters of {name} are fitted exactly, as a "
            "single row with its own fixed effect is, so no clustered error exists. Add clusters "
            "with more rows, or use fewer terms."
        )
    nested = {
        factor
        for factor in layout.absorbed
        if all((factor, role) in keyed.nested for role in roles)
    }
    return _Way(clustering, columns, cluster_hints(name, columns, clustering.count), nested)


class _Groupings:
    """The ``Groupings`` of one design. It keeps their hints, and the labels of the clusters."""

    def __init__(
        self,
        factored: FactoredDesign,
        layout: Layout,
        read: Callable[[], KeyedRows],
        assumes: Assumption,
    ) -> None:
        self._factored = factored
        self._layout = layout
        self._read = read
        self._assumes = assumes
        self.lags = assumes.lags
        self.hints: list[str] = []
        self.parts: list[Variable] = []

    @lazy
    def _keyed(self) -> KeyedRows:
        return self._read()

    def clusters(self) -> tuple[list[Clustering], Counted]:
        names = self._assumes.cluster
        ways = [_way(self._layout, self._keyed, *named) for named in enumerate(names)]
        self.hints += (hint for way in ways for hint in way.hints)
        if len(ways) == 1:
            clustering = ways[0].clustering
            a_row_of_each = np.empty(clustering.count, np.intp)
            a_row_of_each[clustering.codes] = np.arange(len(clustering.codes))
            self.parts = [column.take(a_row_of_each) for column in ways[0].columns]
        sizes = _counted(self._factored, self._layout, self._keyed, ways)
        return [way.clustering for way in ways], sizes

    def crossed(self, *ways: Clustering) -> Clustering:
        return Clustering(self._keyed.rows, combined([way.codes for way in ways]))

    def periods(self) -> Clustering:
        periods = Clustering(self._keyed.rows, self._keyed.keys["serial"].pruned().values)
        if periods.count < 3:
            raise TooFewRowsError(
                f"The rows used have {counted(periods.count, 'period')} of {self._assumes.serial}, "
                "too few to show any serial correlation. For a short panel, use cluster= with its "
                "units."
            )
        if self.lags is not None and self.lags >= periods.count:
            self.hints.append(
                f"lags={self.lags} is not under the {periods.count:,} periods, so the errors of "
                "newey-west shrink towards zero. Use far fewer, or leave lags out."
            )
        return periods

    def timing(self) -> Timing:
        labels = self._keyed.keys["serial"].pruned().labels
        return Timing(
            steps=partial(period_steps, str(self._assumes.serial), labels),
            has_weights=self._assumes.weights is not None,
            has_fixed_effects=bool(self._layout.absorbed),
        )


def dependence(
    factored: FactoredDesign, layout: Layout, read: Callable[[], KeyedRows], assumes: Assumption
) -> Dependence:
    """Build the noise that is assumed. ``read`` gives the side columns, if that kind has any."""
    groupings = _Groupings(factored, layout, read, assumes)
    noise = assumes.method_table.build(factored, groupings)
    return Dependence(noise, groupings.parts, groupings.hints)
