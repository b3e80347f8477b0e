"""One pass over the leverages: the certificate, and the few rows that need care."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise

import numpy as np

from hadframe.core.hadamard.floor import group_inverse, pair_null_vectors
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block
from hadframe.core.projection.needs import Need
from hadframe.progress import track


@dataclass(frozen=True)
class PickedRows:
    """A few rows, with all that it takes to compute their columns of Q on any block.

    ``group`` is −1 and ``direction`` zero where no factor is absorbed.
    """

    positions: Array
    complement: Array
    basis: Array
    group: Array
    direction: Array

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, index: slice | Array) -> PickedRows:
        return PickedRows(*(getattr(self, field.name)[index] for field in fields(self)))

    @classmethod
    def of(cls, block: Block, within: Array) -> PickedRows:
        """Pick rows of one block."""
        group, direction = np.full(len(within), -1), np.zeros(len(within))
        if block.groups is not None:
            local = np.searchsorted(block.groups.starts, within, "right") - 1
            group, direction = local + block.groups.span.start, block.groups.direction[within]
        basis = block.basis.T[within]
        return cls(within + block.rows.start, block.complement[within], basis, group, direction)

    @classmethod
    def join(cls, parts: Sequence[PickedRows]) -> PickedRows:
        """Put the picks of successive blocks together."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def hat(self, block: Block) -> Array:
        """Return their entries of P against the block's rows, with zero for the diagonal."""
        values: Array = self.basis @ block.basis
        groups = block.groups
        if groups is not None:
            local = self.group - groups.span.start
            for index in np.flatnonzero((local >= 0) & (local < len(groups.sizes))):
                start = groups.starts[local[index]]
                rows = slice(start, start + groups.sizes[local[index]])
                values[index, rows] += self.direction[index] * groups.direction[rows]
        among, within = block.locate(self.positions)
        values[np.arange(len(self))[among], within] = 0.0
        return values

    def scaled_system(self) -> Array:
        """Return T on these rows, scaled by 1 − h on both sides to a unit diagonal."""
        scaled = self.basis * self.complement[:, None] ** -0.5
        runs = batches(len(self), scaled.size, 2e10)
        matrix = scaled @ scaled.T if len(runs) < 2 else np.empty((len(self), len(self)))
        for run in track(runs if len(runs) > 1 else [], "forming the system"):
            matrix[run, : run.stop] = scaled[run] @ scaled[: run.stop].T
            matrix[: run.start, run] = matrix[run, : run.start].T
        if len(self) and self.group[0] >= 0:
            direction = self.direction * self.complement**-0.5
            edges = np.flatnonzero(np.diff(self.group, prepend=-1, append=-1))
            for start, stop in pairwise(edges):
                run = slice(start, stop)
                matrix[run, run] += np.outer(direction[run], direction[run])
        matrix *= matrix
        np.fill_diagonal(matrix, 1.0)
        return np.asarray(matrix)


@dataclass(frozen=True)
class LeverageSummary:
    """What the leverages say about T.

    Attributes
    ----------
    gershgorin_lower, gershgorin_upper
        The paper's bounds on the eigenvalues: min (1 − h)(1 − 2h) and max (1 − h).
    n_exact, n_pairs
        The rows fitted exactly, and the two-row groups that the floor handles.
    notable
        The other rows above ``NOTABLE_LEVERAGE``, unless their group has a bound of its own.
    loosest
        The largest relative gap between the floor and T, on all the remaining rows.
    """

    max_leverage: float
    gershgorin_lower: float
    gershgorin_upper: float
    n_exact: int
    n_pairs: int
    notable: PickedRows
    loosest: float

    @property
    def singles_out_rows(self) -> bool:
        """Whether some rows are treated apart, and so are known by their positions."""
        return bool(len(self.notable) or self.n_exact)

    @property
    def certified(self) -> bool:
        """Whether Gershgorin's bound proves T invertible."""
        return self.max_leverage < 0.5 - tolerances.CERTIFICATE_MARGIN


def fewest_rows(rank: int) -> int:
    """Return the fewest rows for which T can be invertible: p + ½ + √(2p + ¼), rounded up."""
    return rank + math.ceil((1 + math.sqrt(8 * rank + 1)) / 2)


def summarise_block(block: Block) -> LeverageSummary:
    """Summarise one block."""
    complement, leverage = block.complement, block.leverage
    inverse, loosest = group_inverse(block), 0.0
    if inverse is None:
        alone = leverage
    else:
        alone, loosest = np.where(inverse.rows, 0.0, leverage), 1.0 - inverse.shrink.min()
    notable = alone > tolerances.NOTABLE_LEVERAGE
    rest = alone.max(where=~notable, initial=0.0)
    return LeverageSummary(
        float(leverage.max()),
        float((complement * (1 - 2 * leverage)).min()) + 0.0,
        float(complement.max()),
        block.size - int(np.count_nonzero(complement)),
        len(pair_null_vectors(block)[0]),
        PickedRows.of(block, np.flatnonzero(notable & (complement > 0))),
        float(max(loosest, rest / (1 - rest))),
    )


def combine_summaries(parts: Sequence[LeverageSummary]) -> LeverageSummary:
    """Combine the summaries of successive blocks."""
    return LeverageSummary(
        max(part.max_leverage for part in parts),
        min(part.gershgorin_lower for part in parts),
        max(part.gershgorin_upper for part in parts),
        sum(part.n_exact for part in parts),
        sum(part.n_pairs for part in parts),
        PickedRows.join([part.notable for part in parts]),
        max(part.loosest for part in parts),
    )


def refine_summary(projection: Projection, summary: LeverageSummary) -> LeverageSummary:
    """Work 1 − h out again where it is tiny, in the summary and in the projection."""
    close = summary.notable.complement < tolerances.REFINE_LEVERAGE
    if not close.any() or not projection.offers(Need.ROWS_OF_T):
        return summary
    picked = summary.notable[close]

    def off_diagonal(block: Block) -> Array:
        values = picked.hat(block)
        return dots(values, values)

    # P is idempotent, so the squares off its diagonal sum to h (1 − h), with no cancellation.
    complement = summary.notable.complement.copy()
    complement[close] = projection.total(off_diagonal) / (1 - picked.complement)
    projection.correct_complement(picked.positions, complement[close])
    return replace(summary, notable=replace(summary.notable, complement=complement))
