"""The exact degrees of freedom of every group's own slopes at once, in time linear in n + G.

Inside one group, a target's weights s are a combination of the products of that group's b vectors
and the k shared ones. Outside the groups that it involves, only the shared products K remain. And
T = B + K K', where B is block-diagonal. So a form needs one small Gram matrix for each group.

The forms are those of "The analytic methods" in docs/methods.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hadframe.core.numerics.arrays import BATCH, Array, batches, dots, normalised_products
from hadframe.core.projection.base import Projection
from hadframe.core.projection.local_basis import LocalBasis
from hadframe.core.projection.targets import Targets

_MOST_VECTORS = 12
"""Past this many of b + k, the Gram matrices cost more than they save."""


class _Involvements(NamedTuple):
    """Each pair of a target and a group in which it has a part.

    Attributes
    ----------
    target, group : (pairs,)
        Their numbers.
    coordinates : (b, pairs)
        The target's coordinates on the group's vectors.
    """

    target: Array
    group: Array
    coordinates: Array


@dataclass(frozen=True)
class GroupProducts:
    """The m pair products of the b + k vectors.

    Attributes
    ----------
    groups
        The b vectors of each group.
    rows : (m, n)
        The products. Those that involve a group's vector, the *local* ones, come first.
    shared
        The number of the other products, k(k + 1)/2. They make up K'.
    """

    groups: LocalBasis
    rows: Array
    shared: int

    @classmethod
    def of(cls, projection: Projection) -> "GroupProducts | None":
        """Return the products, if the design has slopes by group and they are few enough."""
        groups = projection.group_vectors()
        if groups is None:
            return None
        width = projection.width
        n_vectors = len(groups.directions) + width
        if n_vectors > _MOST_VECTORS or n_vectors**2 * projection.nobs > 32 * BATCH:
            return None
        vectors = np.vstack([groups.directions, projection.gather(lambda block: block.basis)])
        return cls(groups, normalised_products(vectors), shared=width * (width + 1) // 2)

    def pick_shared(self, rows: Array) -> Array:
        """Of an array with a row for each product, pick the rows that belong to K."""
        return rows[len(rows) - self.shared :]

    def form(self, targets: Targets, image: Array, reach: Array, middle: Array) -> Array:
        """Return s'A s + z' middle z for each target, where z = reach s and A is block-diagonal.

        Parameters
        ----------
        image : (m, n)
            A times the products.
        reach : (shared, n)
        middle : (shared, shared)
        """
        image_grams = self._grams(image)
        reach_grams = self._grams(reach)
        local = slice(len(self.rows) - self.shared)
        shared = slice(local.stop, None)
        involved = self._involvements(targets)

        # The shared products have the same coefficients in every group.
        outside = normalised_products(targets.basis.T).T  # (q, shared)
        block_term = dots(outside @ image_grams[:, shared, shared].sum(axis=0), outside)
        reached = outside @ reach_grams[:, :, shared].sum(axis=0).T  # z, (q, shared)

        # The local products add to both sums, in each group that a target involves.
        for run in batches(len(involved.target), len(self.rows) ** 2):
            target = involved.target[run]
            group = involved.group[run]
            coordinates = np.vstack([involved.coordinates[:, run], targets.basis[target].T])
            inside = normalised_products(coordinates)  # (m, pairs)
            inside[shared] *= 2  # s'A s has each term between a local and a shared product twice
            terms = np.einsum("ap,pab,bp->p", inside[local], image_grams[group, local], inside)
            np.add.at(block_term, target, terms)
            terms = np.einsum("pka,ap->pk", reach_grams[group, :, local], inside[local])
            np.add.at(reached, target, terms)
        return np.asarray(block_term + dots(reached @ middle, reached))

    def _grams(self, vectors: Array) -> Array:
        """Return each group's inner products of (a, n) vectors with the products, (G, a, m)."""
        sums = self.groups.by_group(vectors).T @ self.rows.T if len(vectors) else np.empty(0)
        by_vector = sums.reshape(len(vectors), self.groups.count, len(self.rows))
        return np.asarray(by_vector.swapaxes(0, 1))

    def _involvements(self, targets: Targets) -> _Involvements:
        """Sort the targets' sparse (q, b G) coordinates by target and group."""
        n_groups = self.groups.count
        entries = targets.groups.tocoo()
        entry_vector, entry_group = np.divmod(entries.col, n_groups)
        entry_keys = entries.row.astype(np.int64) * n_groups + entry_group
        keys, entry_pair = np.unique(entry_keys, return_inverse=True)
        coordinates = np.zeros((len(self.groups.directions), len(keys)))
        np.add.at(coordinates, (entry_vector, entry_pair), entries.data)
        target, group = np.divmod(keys, n_groups)
        return _Involvements(target, group, coordinates)
