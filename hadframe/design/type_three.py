"""The Type III hypothesis of a term: no effect, on average over the levels of the other factors."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import TreatmentContrasts
from scipy import sparse

from hadframe.design.averages import Averages, in_order
from hadframe.design.coding import LevelCoding, NumericCoding
from hadframe.design.layout import Piece
from hadframe.formula.syntax import Term


def _with_levels(piece: Piece) -> Piece:
    """Write each boolean as a factor of two levels, so that they weigh equally."""
    codings = (
        LevelCoding(one.factor, pd.Index([False, True]), TreatmentContrasts(), True)
        if isinstance(one, NumericCoding) and one.boolean
        else one
        for one in piece.codings
    )
    return Piece(piece.term, tuple(codings))


def _tested(coding: LevelCoding) -> Any:
    """Return the combinations of levels that are tested: differences, or else each level."""
    count = len(coding.levels)
    each = sparse.eye(count, format="csr")
    return each[1:] - each[:-1] if coding.reduced else each


def _block(averages: Averages, own: Piece, other: Piece, tested: Mapping[str, Any]) -> Any:
    """Return the weights that the hypothesis of one piece puts on the columns of another."""

    def numbers(piece: Piece) -> dict[tuple[str, int], int]:
        codings = enumerate(piece.codings)
        return {
            (averages.expressions[one.factor].core, len(one)): place
            for place, one in codings
            if not isinstance(one, LevelCoding)
        }

    levels = {
        averages.expressions[one.factor].core: (place, one)
        for place, one in enumerate(other.codings)
        if isinstance(one, LevelCoding)
    }
    if numbers(own).keys() != numbers(other).keys():
        return None
    parts = [sparse.eye(1) * other.term.scale]
    order = []
    for core, combinations in tested.items():
        if core in levels:
            place, coding = levels.pop(core)
            parts.append(combinations @ coding.matrix.T)
            order.append(place)
        else:
            parts.append(sparse.csr_array(np.asarray(combinations.sum(axis=1)).reshape(-1, 1)))
    for place, coding in levels.values():
        parts.append(sparse.csr_array(np.asarray(coding.matrix.mean(axis=1)).reshape(1, -1)))
        order.append(place)
    for key in numbers(own):
        parts.append(sparse.eye(key[1]))
        order.append(numbers(other)[key])
    return in_order(other, sparse.csr_array(reduce(sparse.kron, parts)), order)


def type_three(averages: Averages, term: Term) -> Any:
    """Return sparse weights on the core's columns. Interacting numbers are at zero."""
    layout = averages.layout
    rows = []
    pieces = list(map(_with_levels, averages.pieces))
    own = [piece for piece in pieces if piece.term == term]
    if layout.grouped is not None and term.factors == (layout.grouped.factor,):
        own = [Piece(term, (layout.grouped,))]
    for piece in own:
        tested = {
            averages.expressions[one.factor].core: _tested(one)
            for one in piece.codings
            if isinstance(one, LevelCoding)
        }
        blocks = [_block(averages, piece, other, tested) for other in pieces]
        count = next(block.shape[0] for block in blocks if block is not None)
        pairs = zip(blocks, pieces, strict=True)
        rows.append(
            sparse.hstack(
                [
                    sparse.csr_array((count, other.size)) if one is None else one
                    for one, other in pairs
                ]
            )
        )
    return sparse.csr_array(sparse.vstack(rows))
