"""From the side columns of a design to the kind of noise that it assumes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hadframe.core.estimators.protocol import Noise
from hadframe.core.model import Model
from hadframe.core.noise.clustering import Clustering, HeldRows
from hadframe.core.noise.clusters.clustered import Clusters
from hadframe.core.noise.clusters.two_way import TwoWays
from hadframe.core.noise.serial.serial_noise import Serial
from hadframe.core.numerics.arrays import Array
from hadframe.data.screening import key_hints
from hadframe.data.variables import Variable, plain_labels
from hadframe.design.layout import Layout
from hadframe.design.sample import Sample
from hadframe.errors import TooFewRowsError, counted
from hadframe.fitting.arguments import Assumption
from hadframe.formula.syntax import Factor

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
    """

    rows: HeldRows
    keys: Mapping[str, Variable]
    nested: Collection[tuple[Factor, str]]

    @classmethod
    def of(cls, model: Model, layout: Layout, sample: Sample) -> "KeyedRows":
        """Take them from a design that is in memory."""
        keys, nested = {role: one for role, one in sample.sides.items() if role != "weights"}, []
        for factor in layout.absorbed:
            levels = sample.factors[factor]
            for role, key in keys.items():
                own = np.empty(len(levels.labels), key.values.dtype)
                own[levels.values] = key.values
                nested += [(factor, role)] * np.array_equal(own[levels.values], key.values)
        order = model.projection.order
        return cls(
            HeldRows(model.projection), {r: one.take(order) for r, one in keys.items()}, nested
        )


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


def _hints(name: str, parts: Sequence[Variable], count: int) -> list[str]:
    hints = []
    for labels in (plain_labels(part.labels) for part in parts):
        if labels.dtype.kind == "f" and len(labels) > 20:
            hints.append(
                f"{name} holds fractions, and each distinct value is taken as one of {count:,} "
                "clusters. If it is a measurement, give cluster= the column that names the groups."
            )
        hints += key_hints(name, labels) if len(labels) <= _MOST_SCREENED else []
    return hints


def _counted(model: Model, layout: Layout, nested: Collection[Factor]) -> int:
    """Count the coefficients for CR1, without the absorbed factors that are nested in clusters."""
    if not nested:
        return model.projection.rank
    free = sum(len(layout.levels[one]) - 1 for one in layout.absorbed if one not in nested)
    free += sum(
        len(layout.levels[one]) * count
        for one, count in layout.n_slopes.items()
        if one not in nested
    )
    slopes = int(np.count_nonzero(~model.coefficients.aliased[layout.places]))
    return min(slopes + 1 + free, model.projection.rank)


def dependence(model: Model, layout: Layout, keyed: KeyedRows, assumes: Assumption) -> Dependence:
    """Build the noise of clustered or serially correlated rows."""
    if assumes.serial is not None:
        periods = Clustering(keyed.rows, keyed.keys["serial"].pruned().values)
        if periods.count < 3:
            raise TooFewRowsError(
                f"The rows used have {counted(periods.count, 'period')} of {assumes.serial}, too "
                "few "
                "to show any serial correlation. For a short panel, use cluster= with its units."
            )
        hint = (
            f"lags={assumes.lags} is not under the {periods.count:,} periods, so the errors of "
            "newey-west shrink towards zero. Use far fewer, or leave lags out."
        )
        return Dependence(
            Serial(model, periods, assumes.lags),
            (),
            [hint] * ((assumes.lags or 0) >= periods.count),
        )
    clusterings, hints, nested = [], [], set[Factor]()
    for way, name in enumerate(assumes.cluster):
        roles = [role for role in keyed.keys if role.startswith(f"cluster:{way}")]
        parts = [keyed.keys[role].pruned() for role in roles]
        clustering = Clustering(keyed.rows, combined([part.values for part in parts]))
        if clustering.count < 2:
            raise TooFewRowsError(
                f"All the rows used are in one cluster of {name}, so no clustered error exists. "
                "Cluster by smaller groups."
            )
        clusterings.append(clustering)
        hints += _hints(name, parts, clustering.count)
        nested.update(f for f in layout.absorbed if all((f, r) in keyed.nested for r in roles))
    columns = _counted(model, layout, nested)
    if len(clusterings) == 2:
        both = Clustering(keyed.rows, combined([one.codes for one in clusterings]))
        return Dependence(TwoWays(model, [*clusterings, both], columns), (), hints)
    members = np.empty(clustering.count, np.intp)
    members[clustering.codes] = np.arange(len(clustering.codes))
    noise = Clusters(model, clustering, columns)
    return Dependence(noise, [part.take(members) for part in parts], hints)
