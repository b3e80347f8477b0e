"""The exact degrees of freedom of every group's own slopes at once, in time linear in n + G.

Inside one group, a target's weights s are a combination of the products of that group's b vectors
and the k shared ones. Outside the groups that it involves, only the shared products K remain. And
T = B + K K', where B is block-diagonal. So a form needs one small Gram matrix for each group.
"""

from dataclasses import dataclass

import numpy as np

from hadframe.core.numerics.arrays import BATCH, Array, batches, dots, normalised_products
from hadframe.core.projection.base import Projection
from hadframe.core.projection.local_basis import LocalBasis
from hadframe.core.projection.targets import Targets

_MOST_VECTORS = 12
"""Past this many of b + k, the Gram matrices cost more than they save."""


@dataclass(frozen=True)
class GroupProducts:
    """The (m, n) products of the vectors, of which the last ``shared`` are K."""

    groups: LocalBasis
    rows: Array
    shared: int

    @classmethod
    def of(cls, projection: Projection) -> "GroupProducts | None":
        """Return the products, if the design has slopes by group and they are few enough."""
        groups, width = projection.group_vectors(), projection.width
        if groups is None:
            return None
        size = len(groups.directions) + width
        if size > _MOST_VECTORS or size**2 * projection.nobs > 32 * BATCH:
            return None
        vectors = np.vstack([groups.directions, projection.gather(lambda block: block.basis)])
        return cls(groups, normalised_products(vectors), width * (width + 1) // 2)

    def last(self, rows: Array) -> Array:
        """Pick the rows that belong to K."""
        return rows[len(rows) - self.shared :]

    def _grams(self, left: Array) -> Array:
        """Return the inner products of some vectors with the products, (G, vectors, m)."""
        sums = self.groups.by_group(left).T @ self.rows.T if len(left) else np.empty(0)
        return np.asarray(sums.reshape(len(left), self.groups.count, len(self.rows)).swapaxes(0, 1))

    def form(self, targets: Targets, image: Array, reach: Array, middle: Array) -> Array:
        """Return s'A s + z' middle z, where z = reach s and A is block-diagonal.

        ``image`` is A times the products.
        """
        grams, reached = self._grams(image), self._grams(reach)
        count, own = self.groups.count, len(self.rows) - self.shared
        entries = targets.groups.tocoo()
        pairs, place = np.unique(
            entries.row.astype(np.int64) * count + entries.col % count, return_inverse=True
        )
        weights = np.zeros((len(self.groups.directions), len(pairs)))
        np.add.at(weights, (entries.col // count, place), entries.data)
        owner, group = np.divmod(pairs, count)

        outside = normalised_products(targets.basis.T).T
        value = dots(outside @ grams[:, own:, own:].sum(axis=0), outside)
        far = outside @ reached[:, :, own:].sum(axis=0).T
        for run in batches(len(pairs), len(self.rows) ** 2):
            inside = normalised_products(np.vstack([weights[:, run], targets.basis[owner[run]].T]))
            inside[own:] *= 2
            terms = np.einsum("ap,pab,bp->p", inside[:own], grams[group[run], :own], inside)
            np.add.at(value, owner[run], terms)
            terms = np.einsum("pka,ap->pk", reached[group[run], :, :own], inside[:own])
            np.add.at(far, owner[run], terms)
        return np.asarray(value + dots(far @ middle, far))
