"""The entries of B, the covariance of the pseudo-rows' noise, in a low and a high part.

An entry is a pair (i, j) of one cluster's pseudo-rows, and its *divisor* is 1 − λᵢ − λⱼ. It is in
the *low-leverage part* if that is well above zero, and else on the *high-leverage part*. See
"Clusters" in docs/methods.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hadframe.core.noise.clusters.batch import ClusterBatch
from hadframe.core.noise.clusters.eigenbasis import ClusterEigenbasis
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, pair_products, ratio


def _divisors(batch: ClusterBatch) -> Array:
    """Return 1 − λᵢ − λⱼ, (c, m, m)."""
    return np.asarray(1 - batch.leverage[:, :, None] - batch.leverage[:, None])


def _least_divisor(batch: ClusterBatch) -> float:
    return float(1 - 2 * batch.largest.max())


def _inverse_divisors(batch: ClusterBatch) -> Array:
    """Return 1 / (1 − λᵢ − λⱼ) on the low part and zero on the high part, (c, m, m)."""
    divisors = _divisors(batch)
    if _least_divisor(batch) > tolerances.EDGE_DIVISOR:
        return np.asarray(1 / divisors)
    return ratio(1.0, np.where(divisors > tolerances.EDGE_DIVISOR, divisors, 0.0))


class BlockWeights(NamedTuple):
    """A block-diagonal B: W C W' / divisors on the low part, and any values on the high part.

    Attributes
    ----------
    core : (K, K)
        C.
    high_leverage
        For each batch that has a high-leverage part: its entries, and the b for which each adds
        b (eᵢeⱼ' + eⱼeᵢ') / 2 to B.
    """

    core: Array
    high_leverage: dict[ClusterBatch, tuple[HighLeverageEntries, Array]]

    @classmethod
    def of(cls, core: Array, entries: list[HighLeverageEntries], weights: Array) -> BlockWeights:
        """Share out the (high,) weights among the batches whose entries they are."""
        ends = np.cumsum([len(one.members) for one in entries], dtype=np.intp)
        by_batch = zip(entries, np.split(weights, ends), strict=False)
        return cls(core, {one.batch: (one, own) for one, own in by_batch})

    def times(self, batch: ClusterBatch, vectors: Array) -> Array:
        """Return B r, (c, a, m), for (c, a, m) vectors on a batch's pseudo-rows."""
        (blocks,) = batch.blocks_of(self.core[None])
        blocks *= _inverse_divisors(batch)
        if batch in self.high_leverage:
            entries, weights = self.high_leverage[batch]
            blocks[entries.members, entries.first, entries.second] += weights / 2
            blocks[entries.members, entries.second, entries.first] += weights / 2
        return np.asarray(vectors @ blocks)


def low_leverage_products(batch: ClusterBatch, vectors: Array) -> Array:
    """Return Σ uᵢvⱼ / divisors over the low part, (a, a), for each two of (c, a, m) vectors."""
    images = vectors @ _inverse_divisors(batch)
    return np.asarray(np.tensordot(images, vectors, axes=([0, 2], [0, 2])))


def low_leverage_images(batch: ClusterBatch, blocks: Array) -> Array:
    """Return (B / divisors) W on the low part, (a, c, m, J). The (a, c, m, m) B are overwritten."""
    blocks *= _inverse_divisors(batch)
    return np.asarray(blocks @ batch.basis)


def low_leverage_images_of_outer(batch: ClusterBatch, left: Array, right: Array) -> Array:
    """Return ``low_leverage_images`` of the blocks B = x y', for (c, a, m) vectors x and y."""
    return low_leverage_images(batch, np.einsum("cai,caj->acij", left, right))


def low_leverage_moments(batch: ClusterBatch) -> Array:
    """Return Σ pᵢpⱼ' / (1 − λᵢ − λⱼ) over the low part, where pᵢ is the upper triangle of wᵢwᵢ'."""
    basis = batch.widen(batch.basis)
    count, directions, width = basis.shape
    size = width * (width + 1) // 2
    total = np.zeros((size, size))
    inverse = _inverse_divisors(batch)
    for run in batches(count, directions * size):
        products = pair_products(basis[run].reshape(-1, width).T.copy()).T
        weighted = inverse[run] @ products.reshape(-1, directions, size)
        total += products.T @ weighted.reshape(-1, size)
    return total


class HighLeverageEntries(NamedTuple):
    """The entries of one batch that are on the high-leverage part.

    Attributes
    ----------
    members : (entries,)
        The position of each entry's cluster in the batch.
    first, second : (entries,)
        The positions i ≤ j of its two pseudo-rows in the cluster.
    """

    batch: ClusterBatch
    members: Array
    first: Array
    second: Array

    def products(self, padded: Array) -> Array:
        """Return rᵢrⱼ with r = L'e, (entries, a), for (a, slots) residuals."""
        reduced = self.batch.reduce(padded)
        return np.asarray(
            reduced[self.members, :, self.first] * reduced[self.members, :, self.second]
        )


def find_high_leverage(eigenbasis: ClusterEigenbasis) -> list[HighLeverageEntries]:
    """List the high-leverage part, for each batch that has any."""
    entries = []
    for batch in eigenbasis.batches:
        if _least_divisor(batch) > 2 * tolerances.EDGE_DIVISOR:
            continue
        live = batch.leverage > 0
        on_high = (_divisors(batch) <= tolerances.EDGE_DIVISOR) & live[:, :, None] & live[:, None]
        if on_high.any():
            entries.append(HighLeverageEntries(batch, *np.nonzero(np.triu(on_high))))
    return entries


class PseudoRows(NamedTuple):
    """Chosen pseudo-rows, from any clusters.

    Attributes
    ----------
    basis, leverage : (rows, K), (rows,)
        w and λ.
    clusters, positions : (rows,)
        The number of each one's cluster, and its position there.
    """

    basis: Array
    leverage: Array
    clusters: Array
    positions: Array

    @classmethod
    def take(cls, batch: ClusterBatch, members: Array, positions: Array) -> PseudoRows:
        """Take one pseudo-row from each of these members of a batch."""
        return cls(
            basis=batch.widen(batch.basis)[members, positions],
            leverage=batch.leverage[members, positions],
            clusters=batch.clusters[members],
            positions=positions,
        )

    @classmethod
    def join(cls, pieces: list[PseudoRows]) -> PseudoRows:
        """Put several sets end to end."""
        return cls(*(np.concatenate(field) for field in zip(*pieces, strict=True)))

    def residual_maker(self, others: PseudoRows) -> Array:
        """Return Q between these pseudo-rows and others, (rows, other rows).

        It is diag(1 − λ) within a cluster, and −wᵢ'wⱼ between two clusters.
        """
        same_cluster = self.clusters[:, None] == others.clusters
        same_position = self.positions[:, None] == others.positions
        within = np.where(same_position, (1 - self.leverage)[:, None], 0.0)
        between = -self.basis @ others.basis.T
        return np.where(same_cluster, within, between)


def high_leverage_rows(high_leverage: list[HighLeverageEntries]) -> tuple[PseudoRows, PseudoRows]:
    """Return the first and the second pseudo-row of every entry on the high-leverage part."""
    first = [
        PseudoRows.take(entries.batch, entries.members, entries.first) for entries in high_leverage
    ]
    second = [
        PseudoRows.take(entries.batch, entries.members, entries.second) for entries in high_leverage
    ]
    return PseudoRows.join(first), PseudoRows.join(second)
