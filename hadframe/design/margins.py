"""The lower-order terms that a formula leaves out, such as ``treated`` in ``treated:post``.

Another reference level or origin for ``post`` adds a multiple of ``treated`` to that column. So the
*margins* of an interaction hold all that such a choice can add to the design.
"""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
from formulaic.transforms.contrasts import CustomContrasts

from hadframe.core.numerics.arrays import Array
from hadframe.data.variables import Variable
from hadframe.design.coding import Coding, LevelCoding
from hadframe.design.layout import Layout, Piece
from hadframe.design.row_sums import RowSums
from hadframe.design.sample import Sample
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor, Term


def _sums_to_one(coding: Coding) -> bool:
    return isinstance(coding, LevelCoding) and coding.is_dummies and not coding.reduced


def mixed(coding: Coding, random: np.random.Generator) -> Coding:
    """Code a factor by one random mixture of its columns. What holds of that holds of each."""
    if not isinstance(coding, LevelCoding):
        return coding
    scores = coding.matrix.T @ random.uniform(1, 2, len(coding))
    return LevelCoding(coding.factor, coding.levels, CustomContrasts(scores[:, None]), True)


def omitted_margins(program: Program, layout: Layout) -> list[Piece]:
    """Return the products of some of an interaction's factors that are not terms themselves."""
    written = {program.meaning(term, layout.levels) for term in program.terms}
    written |= {program.meaning(term, term.factors) for term in program.absorbed}
    random = np.random.default_rng(0)
    margins = []
    for piece in layout.pieces:
        if piece.term not in layout.term_places:
            continue
        for count in range(1, len(piece.codings)):
            for kept in itertools.combinations(piece.codings, count):
                term = Term(tuple(coding.factor for coding in kept))
                others = [one for one in piece.codings if one.factor not in term.factors]
                if program.meaning(term, layout.levels) in written or all(
                    map(_sums_to_one, others)
                ):
                    continue
                margins.append(Piece(term, tuple(mixed(coding, random) for coding in kept)))
    return margins


def columns_of(pieces: Sequence[Piece], variables: Mapping[Factor, Variable], count: int) -> Array:
    """Build the (columns, count) matrix of some pieces, from their factors on ``count`` rows."""
    blocks = [np.empty((piece.size, count)) for piece in pieces]
    for piece, block in zip(pieces, blocks, strict=True):
        piece.fill(block, variables)
    return np.vstack(blocks) if blocks else np.empty((0, count))


def fitted_columns(sums: RowSums, pieces: Sequence[Piece], sample: Sample) -> Array:
    """Build the (columns, n) matrix of some pieces on the fitted rows."""
    factors = {coding.factor for piece in pieces for coding in piece.codings}
    variables = {factor: sums.fitted(factor, sample) for factor in factors}
    return columns_of(pieces, variables, len(sample.predictors.positions))
