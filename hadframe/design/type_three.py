"""The Type III hypothesis of a term: no effect, on average over the levels of the other factors."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import TreatmentContrasts
from scipy import sparse

from hadframe.design.averages import Averages
from hadframe.design.coding import LevelCoding, NumericCoding
from hadframe.design.layout import Piece
from hadframe.design.piece_weights import in_order
from hadframe.formula.syntax import Term


def _with_levels(piece: Piece) -> Piece:
    """Write each boolean as a factor of two levels, so that they weigh equally."""
    codings = (
        LevelCoding(coding.factor, pd.Index([False, True]), TreatmentContrasts(), True)
        if isinstance(coding, NumericCoding) and coding.boolean
        else coding
        for coding in piece.codings
    )
    return Piece(piece.term, tuple(codings))


def _tested(coding: LevelCoding) -> Any:
    """Return the combinations of levels that are tested: differences, or else each level."""
    count = len(coding.levels)
    each = sparse.eye(count, format="csr")
    return each[1:] - each[:-1] if coding.reduced else each


def _block(averages: Averages, tested_piece: Piece, other: Piece, tested: Mapping[str, Any]) -> Any:
    """Return the weights that the hypothesis of one piece puts on the columns of another."""

    def numbers(piece: Piece) -> dict[tuple[str, int], int]:
        codings = enumerate(piece.codings)
        return {
            (averages.expressions[coding.factor].core, len(coding)): place
            for place, coding in codings
            if not isinstance(coding, LevelCoding)
        }

    levels = {
        averages.expressions[coding.factor].core: (place, coding)
        for place, coding in enumerate(other.codings)
        if isinstance(coding, LevelCoding)
    }
    if numbers(tested_piece).keys() != numbers(other).keys():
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
    for core, width in numbers(tested_piece):
        parts.append(sparse.eye(width))
        order.append(numbers(other)[core, width])
    return in_order(other, sparse.csr_array(reduce(sparse.kron, parts)), order)


def type_three(averages: Averages, term: Term) -> Any:
    """Return sparse weights on the core's columns. Interacting numbers are at zero."""
    layout = averages.layout
    rows = []
    pieces = list(map(_with_levels, averages.pieces))
    term_pieces = [piece for piece in pieces if piece.term == term]
    if layout.grouped is not None and term.factors == (layout.grouped.factor,):
        term_pieces = [Piece(term, (layout.grouped,))]
    for piece in term_pieces:
        tested = {
            averages.expressions[coding.factor].core: _tested(coding)
            for coding in piece.codings
            if isinstance(coding, LevelCoding)
        }
        blocks = [_block(averages, piece, other, tested) for other in pieces]
        count = next(block.shape[0] for block in blocks if block is not None)
        pairs = zip(blocks, pieces, strict=True)
        filled = [
            sparse.csr_array((count, other.size)) if block is None else block
            for block, other in pairs
        ]
        rows.append(sparse.hstack(filled))
    return sparse.csr_array(sparse.vstack(rows))
