"""The weights s of very many targets, written in the few products of pairs of basis vectors."""

import numpy as np
from scipy import sparse

from hadframe.core.numerics.arrays import BATCH, ELEMENTWISE, Array, batches, dots, pair_products
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Rows
from hadframe.core.projection.targets import Targets


class PairProducts:
    """A target g = Σ cₐuₐ has s = Σₐᵦ cₐcᵦ uₐ∘uᵦ, so a form in s needs only its values on those.

    The vectors u are the basis, and the groups that any target involves.

    Attributes
    ----------
    count
        The number of products, k(k + 1) / 2 for k vectors.
    are_cheaper
        Whether going through them is less work than taking each target by itself.
    """

    def __init__(self, projection: Projection, targets: Targets) -> None:
        self._targets = targets
        self._width = projection.width
        self._n_groups = projection.n_groups
        self._used_groups = np.empty(0, np.intp)
        if targets.groups is not None:
            self._used_groups = np.unique(targets.groups.indices)
        self._n_vectors = projection.width + len(self._used_groups)
        self.count = self._n_vectors * (self._n_vectors + 1) // 2

        through_products = self.count**2 * (projection.nobs + len(targets))
        by_itself = len(targets) * projection.nobs * (self._n_vectors + ELEMENTWISE) / 2
        fit_a_block = self.count * projection.block_size <= 8 * BATCH
        self.are_cheaper = through_products < by_itself and fit_a_block

    def rows(self) -> Rows:
        """Return the products, (count, n)."""
        if not len(self._used_groups):
            return lambda block: pair_products(block.basis)
        places = np.arange(self._width, self._n_vectors), self._used_groups
        shape = self._n_vectors, self._n_groups
        groups = sparse.csr_array((np.ones(len(self._used_groups)), places), shape)
        axes = Targets(np.eye(self._n_vectors, self._width), groups)
        return lambda block: pair_products(block.influence(axes))

    def evaluate(self, gram: Array) -> Array:
        """Return the form of each target, (q,), from its (count, count) values on the products."""
        first, second = np.triu_indices(self._n_vectors)
        multiplicity = np.where(first == second, 1.0, 2.0)
        gram = gram * multiplicity * multiplicity[:, None]
        groups = self._targets.groups
        targets = Targets(
            self._targets.basis, None if groups is None else groups[:, self._used_groups]
        )
        values = []
        for run in batches(len(targets), self.count, BATCH // 8):
            weights = pair_products(targets[run].to_dense(self._n_vectors).T.copy())
            values.append(dots(weights.T, (gram @ weights).T))
        return np.concatenate(values)
