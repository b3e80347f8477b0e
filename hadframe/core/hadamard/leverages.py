"""One pass over the leverages: the certificate, and the few rows that need care.

The certificate is Gershgorin's. Row i of T has the diagonal (1 − h)², and its other entries sum to
h (1 − h). So T is invertible if every leverage is under ½. The symbols are in docs/methods.md.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hadframe.core.hadamard.preconditioner import group_inverse, pair_null_vectors
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block
from hadframe.core.projection.needs import Need
from hadframe.utils.progress import track

_NO_GROUP = -1

_WORK_AT_ONCE = 2e10
"""The operations in one product, about a second's worth: BLAS cannot be interrupted."""


@dataclass(frozen=True)
class PickedRows:
    """Some r rows, with all that it takes to compute their columns of Q on any block.

    Attributes
    ----------
    positions : (r,)
        Their numbers among all rows, in order.
    complement : (r,)
        1 − h.
    basis : (r, k)
        Their columns of U.
    group, direction : (r,)
        The number of each one's group, and its d. They are −1 and zero with no absorbed factor.
    """

    positions: Array
    complement: Array
    basis: Array
    group: Array
    direction: Array

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, index: slice | Array) -> PickedRows:
        return PickedRows(
            positions=self.positions[index],
            complement=self.complement[index],
            basis=self.basis[index],
            group=self.group[index],
            direction=self.direction[index],
        )

    @classmethod
    def of(cls, block: Block, within: Array) -> PickedRows:
        """Pick the rows at these places within one block."""
        groups = block.groups
        if groups is None:
            group = np.full(len(within), _NO_GROUP)
            direction = np.zeros(len(within))
        else:
            group_in_block = np.searchsorted(groups.starts, within, "right") - 1
            group = group_in_block + groups.span.start
            direction = groups.direction[within]
        return cls(
            positions=within + block.rows.start,
            complement=block.complement[within],
            basis=block.basis.T[within],
            group=group,
            direction=direction,
        )

    @classmethod
    def join(cls, picks: Sequence[PickedRows]) -> PickedRows:
        """Put the picks of successive blocks together."""
        return cls(
            positions=np.concatenate([pick.positions for pick in picks]),
            complement=np.concatenate([pick.complement for pick in picks]),
            basis=np.concatenate([pick.basis for pick in picks]),
            group=np.concatenate([pick.group for pick in picks]),
            direction=np.concatenate([pick.direction for pick in picks]),
        )

    def hat(self, block: Block) -> Array:
        """Return their entries of P against the block's rows, (r, rows), with zero for Pᵢᵢ.

        Pᵢⱼ is uᵢ'uⱼ, plus dᵢ dⱼ if the rows are in the same group.
        """
        entries: Array = self.basis @ block.basis
        groups = block.groups
        if groups is not None:
            group_in_block = self.group - groups.span.start
            in_block = (group_in_block >= 0) & (group_in_block < len(groups.sizes))
            for index in np.flatnonzero(in_block):
                group = group_in_block[index]
                start = groups.starts[group]
                members = slice(start, start + groups.sizes[group])
                entries[index, members] += self.direction[index] * groups.direction[members]
        among, within = block.locate(self.positions)
        entries[np.arange(len(self))[among], within] = 0.0
        return entries

    def scaled_system(self) -> Array:
        """Return T on these rows, scaled to a unit diagonal: Pᵢⱼ² / ((1 − hᵢ)(1 − hⱼ)), (r, r)."""
        scale = self.complement**-0.5
        matrix = _gram_in_steps(self.basis * scale[:, None])
        if len(self) and self.group[0] != _NO_GROUP:
            direction = self.direction * scale
            boundaries = np.flatnonzero(np.diff(self.group, prepend=_NO_GROUP, append=_NO_GROUP))
            for start, stop in pairwise(boundaries):
                members = slice(start, stop)
                matrix[members, members] += np.outer(direction[members], direction[members])
        matrix *= matrix
        np.fill_diagonal(matrix, 1.0)
        return matrix


def _gram_in_steps(rows: Array) -> Array:
    """Return ``rows @ rows.T``, a few rows at a time if it is slow, so as to show progress."""
    runs = batches(len(rows), rows.size, _WORK_AT_ONCE)
    if len(runs) <= 1:
        return np.asarray(rows @ rows.T)
    gram = np.empty((len(rows), len(rows)))
    for run in track(runs, "forming the system"):
        gram[run, : run.stop] = rows[run] @ rows[: run.stop].T
        gram[: run.start, run] = gram[run, : run.start].T
    return gram


@dataclass(frozen=True)
class LeverageSummary:
    """What the leverages say about T.

    Attributes
    ----------
    gershgorin_lower, gershgorin_upper
        The paper's bounds on the eigenvalues: min (1 − h)(1 − 2h) and max (1 − h).
    n_exact, n_pairs
        The rows fitted exactly, and the two-row groups that the preconditioner handles.
    notable
        The other rows above ``NOTABLE_LEVERAGE``, unless their group has a bound of its own.
    loosest
        The largest relative gap between the preconditioner and T, on all the remaining rows.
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
        return len(self.notable) > 0 or self.n_exact > 0

    @property
    def certified(self) -> bool:
        """Whether Gershgorin's bound proves T invertible."""
        return self.max_leverage < 0.5 - tolerances.CERTIFICATE_MARGIN


def fewest_rows(rank: int) -> int:
    """Return the fewest rows for which T can be invertible: p + ½ + √(2p + ¼), rounded up."""
    return rank + math.ceil((1 + math.sqrt(8 * rank + 1)) / 2)


def preconditioner_gap(leverage: float) -> float:
    """Return h / (1 − h), the share by which a row's lower bound 1 − 2h is under 1 − h."""
    return float(leverage / (1 - leverage))


def summarise_block(block: Block) -> LeverageSummary:
    """Summarise one block."""
    leverage = block.leverage
    complement = block.complement
    inverse = group_inverse(block)
    if inverse is None:
        leverage_by_row = leverage
        gap_by_group = 0.0
    else:
        # A row whose group has a preconditioner of its own needs no care, whatever its leverage.
        leverage_by_row = np.where(inverse.rows, 0.0, leverage)
        gap_by_group = 1.0 - inverse.shrink.min()
    notable = leverage_by_row > tolerances.NOTABLE_LEVERAGE
    gap_by_row = preconditioner_gap(leverage_by_row.max(where=~notable, initial=0.0))
    gershgorin_lower = float((complement * (1 - 2 * leverage)).min())
    return LeverageSummary(
        max_leverage=float(leverage.max()),
        gershgorin_lower=gershgorin_lower + 0.0,  # which turns −0.0 into 0.0
        gershgorin_upper=float(complement.max()),
        n_exact=block.size - int(np.count_nonzero(complement)),
        n_pairs=len(pair_null_vectors(block).first_rows),
        notable=PickedRows.of(block, np.flatnonzero(notable & (complement > 0))),
        loosest=float(max(gap_by_group, gap_by_row)),
    )


def combine_summaries(summaries: Sequence[LeverageSummary]) -> LeverageSummary:
    """Combine the summaries of successive blocks."""
    return LeverageSummary(
        max_leverage=max(summary.max_leverage for summary in summaries),
        gershgorin_lower=min(summary.gershgorin_lower for summary in summaries),
        gershgorin_upper=max(summary.gershgorin_upper for summary in summaries),
        n_exact=sum(summary.n_exact for summary in summaries),
        n_pairs=sum(summary.n_pairs for summary in summaries),
        notable=PickedRows.join([summary.notable for summary in summaries]),
        loosest=max(summary.loosest for summary in summaries),
    )


def refine_summary(projection: Projection, summary: LeverageSummary) -> LeverageSummary:
    """Work 1 − h out again where it is tiny, in the summary and in the projection.

    P is idempotent, so the squares off its diagonal sum to h (1 − h), with no cancellation.
    """
    near_one = summary.notable.complement < tolerances.REFINE_LEVERAGE
    if not near_one.any() or not projection.offers(Need.ROWS_OF_T):
        return summary
    picked = summary.notable[near_one]

    def off_diagonal_squares(block: Block) -> Array:
        entries = picked.hat(block)
        return dots(entries, entries)

    leverage = 1 - picked.complement
    complement = summary.notable.complement.copy()
    complement[near_one] = projection.total(off_diagonal_squares) / leverage
    projection.correct_complement(picked.positions, complement[near_one])
    return replace(summary, notable=replace(summary.notable, complement=complement))
