"""The predictors again, on the rows that were fitted: factoring a design overwrites its columns."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.data.variables import Variable
from hadframe.design.build import used_factors
from hadframe.design.coding import LevelCoding
from hadframe.design.layout import Layout, Piece
from hadframe.design.newdata import evaluate_anew
from hadframe.design.sample import Sample
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor, Term


def fitted_variables(
    program: Program, layout: Layout, sample: Sample, names: Mapping[str, Any]
) -> dict[Factor, Variable]:
    """Return the codes or the numbers of every factor that a design uses."""
    variables = dict(sample.factors)
    table = sample.predictors.table
    rows = sample.predictors.positions
    for factor in used_factors(program):
        witness = layout.learnt.witnesses.get(factor)
        if factor not in variables and witness and sample.predictors.kept is not None:
            variables[factor] = witness.value.take(sample.predictors.kept)
        if factor not in variables:
            expression = program.expressions[factor]
            value = evaluate_anew(expression, factor, layout.learnt, table, rows, names)
            variables[factor] = value.variable
    return variables


def reported_pieces(layout: Layout) -> list[Piece]:
    """Return the pieces of the terms before the bar, but for a factor that is grouped."""
    return [piece for piece in layout.pieces if piece.term in layout.term_places]


def combine_columns(
    pieces: Iterable[Piece], variables: Mapping[Factor, Variable], coefficients: Array, nobs: int
) -> Array:
    """Return X β, (m, n), for (m, p) coefficients in the order of the pieces' names.

    Dummies are looked up by level and never built, so a slope for each of many levels is cheap.
    """
    total = np.zeros((len(coefficients), nobs))
    start = 0
    for piece in pieces:
        # The first coding runs fastest, so it is the last axis.
        codings = piece.codings[::-1]
        table = coefficients[:, start : start + piece.size].reshape(-1, *map(len, codings))
        start += piece.size
        choices = []
        for coding in codings:
            variable = variables[coding.factor]
            if isinstance(coding, LevelCoding) and coding.is_dummies:
                choices.append([_own_dummy(coding, variable)])
            else:
                choices.append([([k], coding.column(variable, k)) for k in range(len(coding))])
        for choice in itertools.product(*choices):
            indices = [index for index, _ in choice]
            of_rows = table[(slice(None), *indices)].reshape(len(coefficients), -1)
            total += piece.term.scale * of_rows * np.prod([column for _, column in choice], axis=0)
    return total


def _own_dummy(coding: LevelCoding, variable: Variable) -> tuple[Any, Array]:
    """Return the number of the dummy that is one in each row, and its value: zero at the base."""
    dummy_of_level = np.full(len(coding.levels), -1)
    dummy_of_level[coding.dummy_levels] = np.arange(len(coding))
    dummy = dummy_of_level[variable.values]
    return dummy, np.where(dummy >= 0, 1.0, 0.0)


def predictor_pieces(layout: Layout) -> list[Piece]:
    """Return the pieces of all terms before the bar, but for the intercept."""
    pieces = [piece for piece in reported_pieces(layout) if piece.codings]
    if layout.grouped is not None and layout.priority is not None:
        pieces.append(Piece(Term((layout.grouped.factor,)), (layout.grouped,)))
    return pieces
