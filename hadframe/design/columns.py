"""The arrays of a design: built columns, groups, and the part that is better kept sparse."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.factoring import Structure
from hadframe.core.projection.restated import ColumnMap
from hadframe.data.variables import Variable
from hadframe.design.absorbed_slopes import AbsorbedSlopes
from hadframe.design.coding import Coding, LevelCoding
from hadframe.design.layout import (
    Layout,
    Learnt,
    Piece,
    absorbed_factor,
    plan,
    worth_keeping_sparse,
)
from hadframe.design.size import check_size
from hadframe.errors import LimitError
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor, Term
from hadframe.formula.values import Value
from hadframe.utils.caching import lazy


class DesignArrays(NamedTuple):
    """A layout with its (p, n) built columns, which the core overwrites, and its sparse part.

    ``column_map`` says how the built columns of absorbed slopes differ from the formula's.
    """

    layout: Layout
    matrix: Array
    groups: Array | None = None
    structure: Structure | None = None
    column_map: ColumnMap | None = None


class _Slopes(NamedTuple):
    """The columns that give each level of a factor a mean or a slope, such as ``g:x``.

    Attributes
    ----------
    piece
        The product of the factor's ``dummies`` and some ``numbers``; of none, for a mean.
    common
        The piece of those numbers alone, such as ``x``, if the dummies leave out a base level.
    """

    piece: Piece
    dummies: LevelCoding
    numbers: tuple[Coding, ...]
    common: Piece | None

    @property
    def per_level(self) -> int:
        """The number of coefficients that each level has."""
        return math.prod(map(len, self.numbers))


class _Restatement(NamedTuple):
    """Entries of one sign, which add ``fitted`` coefficients to ``reported`` ones, pair by pair."""

    reported: Array
    fitted: Array
    sign: float


def _products(codings: Sequence[Coding], variables: Mapping[Factor, Variable], nobs: int) -> Array:
    """Build the (columns, n) products of some codings. The product of none is the constant."""
    piece = Piece(Term(()), tuple(codings))
    columns = np.empty((piece.size, nobs))
    piece.fill(columns, variables)
    return columns


def _slopes_of(layout: Layout, factor: Factor) -> list[_Slopes]:
    """Return the pieces that give each level of a factor a mean or a slope, the mean first."""
    unscaled = [piece for piece in layout.pieces if piece.term.scale == 1]
    by_factors = {piece.term.factors: piece for piece in unscaled}
    slopes = []
    for piece in unscaled:
        categorical = [coding for coding in piece.codings if isinstance(coding, LevelCoding)]
        if [coding.factor for coding in categorical] != [factor]:
            continue
        dummies = categorical[0]
        if not dummies.is_dummies:
            continue
        numbers = tuple(coding for coding in piece.codings if coding is not dummies)
        common = None
        if dummies.reduced:
            common = by_factors.get(tuple(coding.factor for coding in numbers))
            if common is None or common.codings != numbers:
                continue
        slopes.append(_Slopes(piece, dummies, numbers, common))
    return sorted(slopes, key=lambda slope: len(slope.numbers))


def _places(layout: Layout) -> dict[int, Array]:
    """Return the places of each piece's columns in the design, by the piece's ``id``."""
    places = {}
    start = 0
    for piece in layout.pieces:
        places[id(piece)] = start + piece.ranks
        start += piece.size
    return places


def _by_level(slope: _Slopes, places: Array) -> Array:
    """Arrange the places of a piece's columns as (products of its numbers, dummies)."""
    codings = slope.piece.codings[::-1]
    grid = places.reshape([len(coding) for coding in codings])
    return np.moveaxis(grid, codings.index(slope.dummies), -1).reshape(slope.per_level, -1)


def _restating_matrix(entries: Sequence[_Restatement], width: int) -> sparse.csr_array:
    """Return the (width, width) matrix that takes the fitted coefficients to the reported ones."""
    rows = np.concatenate([entry.reported for entry in entries])
    columns = np.concatenate([entry.fitted for entry in entries])
    signs = np.repeat([entry.sign for entry in entries], [len(entry.reported) for entry in entries])
    return sparse.csr_array((signs, (rows, columns)), (width, width))


def _by_group(
    program: Program,
    layout: Layout,
    slopes: list[_Slopes],
    variables: Mapping[Factor, Variable],
    nobs: int,
    weights: Array | None,
    absorbed: AbsorbedSlopes,
) -> DesignArrays:
    """Build only the columns that all groups share, and leave each group's slopes to the core.

    The core fits the shared coefficients and then, for each product x of numbers, a slope b_g in
    every group g. The design reports b_g itself where every level has a dummy. With a base level
    0, it reports b_0 for the common column x, and b_g − b_0 for the dummy of g times x.

    The core is also given the length √(Σᵢ wᵢ cᵢ²) of each column c of the design, built or not.
    """
    places = _places(layout)
    unbuilt = {id(piece) for slope in slopes for piece in (slope.piece, slope.common)}
    shared = [piece for piece in layout.pieces if id(piece) not in unbuilt]
    check_size(program, shared, nobs, has_groups=True)
    matrix = replace(layout, pieces=tuple(shared)).build(variables, nobs)
    absorbed.overwrite(matrix, shared, variables)

    groups = variables[slopes[0].dummies.factor].values
    n_groups = len(slopes[0].dummies.levels)
    products = [_products(slope.numbers, variables, nobs) for slope in slopes]
    if weights is None:
        weights = np.ones(nobs)

    shared_places = np.concatenate(
        [np.empty(0, np.intp), *(np.sort(places[id(piece)]) for piece in shared)]
    )
    entries = [_Restatement(shared_places, np.arange(len(matrix)), 1.0)]
    length = np.empty(layout.width)
    length[shared_places] = np.sqrt([column**2 @ weights for column in matrix])

    first_fitted = len(matrix)
    for slope, columns in zip(slopes, products, strict=True):
        levels = slope.dummies.dummy_levels
        for index, dummy_places in enumerate(_by_level(slope, places[id(slope.piece)])):
            group_squares = np.bincount(groups, columns[index] ** 2 * weights)
            entries.append(_Restatement(dummy_places, first_fitted + levels, 1.0))
            length[dummy_places] = np.sqrt(group_squares[levels])
            if slope.common is not None:
                base = first_fitted + np.delete(np.arange(n_groups), levels)
                common_place = places[id(slope.common)][[index]]
                entries.append(_Restatement(dummy_places, base.repeat(len(dummy_places)), -1.0))
                entries.append(_Restatement(common_place, base, 1.0))
                length[common_place] = np.sqrt(group_squares.sum())
            first_fitted += n_groups

    restate = _restating_matrix(entries, layout.width)
    structure = Structure([(groups, np.vstack(products))], restate, length)
    return DesignArrays(layout, matrix, structure=structure, column_map=absorbed.column_map(layout))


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

    @lazy
    def _absorbed_slopes(self) -> AbsorbedSlopes:
        return AbsorbedSlopes.learn(self.program.absorbed, self.variables)

    def built(self, *, sparse: bool = False) -> DesignArrays:
        """Build all columns but the largest factor's; with ``sparse``, perhaps no absorbed one."""
        layout = plan(self.program, self.values, self.nobs, self.learnt, sparse=sparse)
        variables = self.variables
        groups = None if layout.grouped is None else variables[layout.grouped.factor].values
        slopes = self._absorbed_slopes
        unbuilt = [
            (variables[absorbed_factor(term)].values, slopes.columns(term, variables))
            for term in layout.sparse_terms
        ]
        structure = Structure(unbuilt) if unbuilt else None
        matrix = layout.build(variables, self.nobs)
        slopes.overwrite(matrix, layout.pieces, variables)
        return DesignArrays(layout, matrix, groups, structure, slopes.column_map(layout))

    def cheapest(self, weights: Array | None) -> DesignArrays:
        """Keep slopes by group, or crossed absorbed factors, sparse where that is faster."""
        factor = self._factor_with_slopes()
        if factor is None or self.program.n_controls is not None:
            return self.built(sparse=True)
        try:
            layout = plan(self.program, self.values, self.nobs, self.learnt, ungrouped=True)
        except LimitError:
            return self.built(sparse=True)
        slopes = _slopes_of(layout, factor)
        n_levels = len(self.values[factor].variable.labels)
        n_unbuilt = n_levels * sum(slope.per_level for slope in slopes)
        if any(slope.numbers for slope in slopes) and 2 * n_unbuilt > layout.width:
            return _by_group(
                self.program,
                layout,
                slopes,
                self.variables,
                self.nobs,
                weights,
                self._absorbed_slopes,
            )
        return self.built(sparse=True)

    def _factor_with_slopes(self) -> Factor | None:
        """Return the largest factor in an interaction, if it may pay to keep its slopes sparse."""
        n_levels = {
            factor: len(variable.labels)
            for factor, variable in self.variables.items()
            if variable.labels is not None
        }
        n_absorbed = sum(n_levels[absorbed_factor(term)] for term in self.program.absorbed)
        interacting = [
            factor
            for term in self.program.terms
            if len(term.factors) > 1
            for factor in term.factors
            if factor in n_levels
        ]
        largest = max(interacting, key=n_levels.__getitem__, default=None)
        if largest is None or n_levels[largest] <= n_absorbed:
            return None
        # Each level would have at least a mean and a slope.
        return largest if worth_keeping_sparse(self.nobs, 2 * n_levels[largest]) else None
