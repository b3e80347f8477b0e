"""The arrays of a design: built columns, groups, and the part that is better kept sparse."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.factoring import Structure
from hadframe.data.variables import Variable
from hadframe.design.coding import Coding, LevelCoding
from hadframe.design.layout import (
    Layout,
    Learnt,
    Piece,
    absorbed_factor,
    check_size,
    plan,
    worth_keeping_sparse,
)
from hadframe.errors import LimitError
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor, Term
from hadframe.formula.values import Value


class DesignArrays(NamedTuple):
    """A layout with its (p, n) built columns, which the core overwrites, and its sparse part."""

    layout: Layout
    matrix: Array
    groups: Array | None = None
    structure: Structure | None = None


class _Slopes(NamedTuple):
    """A factor's dummies times some numbers, and any ``common`` piece of those numbers alone."""

    own: Piece
    dummies: LevelCoding
    numbers: tuple[Coding, ...]
    common: Piece | None


def _products(codings: Sequence[Coding], variables: Mapping[Factor, Variable], nobs: int) -> Array:
    piece = Piece(Term(()), tuple(codings))
    columns = np.empty((piece.size, nobs))
    piece.fill(columns, variables)
    return columns


def _slopes_of(layout: Layout, factor: Factor) -> list[_Slopes]:
    """Return the pieces that give each level of a factor a mean or a slope, the mean first."""
    found = []
    plain = {piece.term.factors: piece for piece in layout.pieces if piece.term.scale == 1}
    for piece in layout.pieces:
        levels = [one for one in piece.codings if isinstance(one, LevelCoding)]
        if (
            [one.factor for one in levels] == [factor]
            and levels[0].is_dummies
            and piece.term.scale == 1
        ):
            numbers = tuple(one for one in piece.codings if one is not levels[0])
            common = plain.get(tuple(one.factor for one in numbers)) if levels[0].reduced else None
            if not levels[0].reduced or (common is not None and common.codings == numbers):
                found.append(_Slopes(piece, levels[0], numbers, common))
    return sorted(found, key=lambda one: len(one.numbers))


def _by_group(
    layout: Layout,
    slopes: list[_Slopes],
    variables: Mapping[Factor, Variable],
    nobs: int,
    weights: Array | None,
) -> DesignArrays:
    """Build only the shared columns. The core fits each group's own, and restates them."""
    ends = np.cumsum([piece.size for piece in layout.pieces])
    places = {
        id(piece): end - piece.size + piece.ranks
        for piece, end in zip(layout.pieces, ends, strict=True)
    }
    local = {id(piece) for one in slopes for piece in (one.own, one.common)}
    shared = [piece for piece in layout.pieces if id(piece) not in local]
    check_size(shared, nobs, nobs)
    matrix = replace(layout, pieces=tuple(shared)).build(variables, nobs)
    codes = variables[slopes[0].dummies.factor].values
    count = len(slopes[0].dummies.levels)
    columns = [_products(one.numbers, variables, nobs) for one in slopes]
    mass = np.ones(nobs) if weights is None else weights
    length = np.empty(layout.width)
    rows = [np.sort(places[id(piece)]) for piece in shared]
    entries = [(np.concatenate([np.empty(0, np.intp), *rows]), np.arange(len(matrix)), 1.0)]
    length[entries[0][0]] = np.sqrt([column**2 @ mass for column in matrix])
    firsts = itertools.count(len(matrix), count)
    for one, own in zip(slopes, columns, strict=True):
        axis = one.own.codings[::-1].index(one.dummies)
        levels = one.dummies.dummy_levels
        named = places[id(one.own)].reshape([len(coding) for coding in one.own.codings[::-1]])
        for index, dummies in enumerate(np.moveaxis(named, axis, -1).reshape(len(own), -1)):
            first = next(firsts)
            squares = np.bincount(codes, own[index] ** 2 * mass)
            entries.append((dummies, first + levels, 1.0))
            length[dummies] = np.sqrt(squares[levels])
            if one.common is not None:
                base = first + np.delete(np.arange(count), levels)
                common = places[id(one.common)][[index]]
                entries += [(dummies, base.repeat(len(dummies)), -1.0), (common, base, 1.0)]
                length[common] = np.sqrt(squares.sum())
    to, source, signs = zip(*entries, strict=True)
    values = np.repeat(signs, list(map(len, to)))
    restate = sparse.csr_array(
        (values, (np.concatenate(to), np.concatenate(source))), (layout.width,) * 2
    )
    return DesignArrays(
        layout, matrix, None, Structure([(codes, np.vstack(columns))], restate, length)
    )


@dataclass(frozen=True)
class Factors:
    """The values of a design's factors, from which its columns can be built in either way."""

    program: Program
    values: Mapping[Factor, Value]
    nobs: int
    learnt: Learnt

    @property
    def variables(self) -> dict[Factor, Variable]:
        """Each factor's numbers or codes."""
        return {factor: value.variable for factor, value in self.values.items()}

    def built(self, *, sparse: bool = False) -> DesignArrays:
        """Build all columns but the largest factor's; with ``sparse``, perhaps no absorbed one."""
        layout = plan(self.program, self.values, self.nobs, self.learnt, sparse=sparse)
        variables = self.variables
        groups = None if layout.grouped is None else variables[layout.grouped.factor].values
        factors = []
        for term in layout.sparse_terms:
            slopes = (variables[one].values.reshape(self.nobs, -1).T for one in term.slopes)
            factors.append(
                (variables[absorbed_factor(term)].values, np.vstack([np.ones(self.nobs), *slopes]))
            )
        return DesignArrays(
            layout,
            layout.build(variables, self.nobs),
            groups,
            Structure(factors) if factors else None,
        )

    def cheapest(self, weights: Array | None) -> DesignArrays:
        """Keep slopes by group, or crossed absorbed factors, sparse where that is faster."""
        sizes = {f: len(one.labels) for f, one in self.variables.items() if one.labels is not None}
        absorbed = sum(sizes[absorbed_factor(term)] for term in self.program.absorbed)
        crossed = [
            f
            for term in self.program.terms
            if len(term.factors) > 1
            for f in term.factors
            if f in sizes
        ]
        factor = max(crossed, key=sizes.__getitem__, default=None)
        if (
            factor is not None
            and absorbed < sizes[factor]
            and worth_keeping_sparse(self.nobs, 2 * sizes[factor])
        ):
            try:
                layout = plan(self.program, self.values, self.nobs, self.learnt, ungrouped=True)
            except LimitError:
                return self.built(sparse=True)
            slopes = _slopes_of(layout, factor)
            local = sizes[factor] * sum(math.prod(map(len, one.numbers)) for one in slopes)
            if any(one.numbers for one in slopes) and 2 * local > layout.width:
                return _by_group(layout, slopes, self.variables, self.nobs, weights)
        return self.built(sparse=True)
