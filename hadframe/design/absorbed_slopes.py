"""The slopes after the bar, as in ``firm[year]``, centred and orthogonalised within each level."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.restated import ColumnMap
from hadframe.core.projection.slope_basis import SlopeBasis
from hadframe.data.variables import Variable
from hadframe.design.layout import Layout, Piece, absorbed_factor
from hadframe.formula.syntax import Factor, Term


def given_columns(term: Term, variables: Mapping[Factor, Variable]) -> Array:
    """Return the constant and then an absorbed term's slope variables, (b, n)."""
    nobs = len(variables[absorbed_factor(term)].values)
    slopes = (variables[slope].values.reshape(nobs, -1).T for slope in term.slopes)
    return np.vstack([np.ones(nobs), *slopes])


@dataclass(frozen=True)
class AbsorbedSlopes:
    """The basis of each absorbed term that has slopes."""

    bases: Mapping[Term, SlopeBasis]

    @classmethod
    def learn(cls, terms: Sequence[Term], variables: Mapping[Factor, Variable]) -> AbsorbedSlopes:
        """Learn the bases from rows in memory."""
        bases = {}
        for term in terms:
            if term.slopes:
                codes = variables[absorbed_factor(term)].values
                bases[term] = SlopeBasis.learn(codes, given_columns(term, variables))
        return cls(bases)

    def columns(self, term: Term, variables: Mapping[Factor, Variable]) -> Array:
        """Return the (b, n) columns that each level of an absorbed term has a coefficient for."""
        given = given_columns(term, variables)
        if not term.slopes:
            return given
        columns = self.bases[term].apply(variables[absorbed_factor(term)].values, given)
        columns[0] = 1.0
        return columns

    def overwrite(
        self, matrix: Array, pieces: Sequence[Piece], variables: Mapping[Factor, Variable]
    ) -> None:
        """Put the orthogonal slopes in place of the given ones, in the matrix of these pieces."""
        for term in self.bases:
            places = _slope_places(term, pieces)
            if len(places):
                codes = variables[absorbed_factor(term)].values
                matrix[places[:, codes], np.arange(len(codes))] = self.columns(term, variables)[1:]

    def column_map(self, layout: Layout) -> ColumnMap | None:
        """Return what ``overwrite`` does as a linear map; None if it does nothing."""
        if not self.bases or layout.sparse_terms:
            return None
        size = layout.width + (0 if layout.grouped is None else len(layout.grouped.levels))
        identity = sparse.eye(size, format="csc")
        centring = identity
        transform = sparse.csc_matrix((size, size))
        untouched = np.ones(size)
        dead = np.zeros(size, bool)
        for term, basis in self.bases.items():
            places = _slope_places(term, layout.pieces)
            untouched[places] = 0.0
            dead[places] = ~basis.live[1:]
            # Each (P, G) matrix takes the design to one of the term's columns, in every level.
            picks = [_indicators(term, layout, identity), *(identity[:, row] for row in places)]
            for place in range(1, len(picks)):
                into = picks[place].T
                centring = centring - picks[0] @ sparse.diags(basis.centre[place]) @ into
                for earlier in range(place + 1):
                    entries = sparse.diags(basis.transform[place, earlier])
                    transform = transform + picks[earlier] @ entries @ into
        transform = transform + sparse.diags(untouched)
        return ColumnMap(sparse.csr_array(centring), sparse.csr_array(transform), dead)


def _columns_of(factors: tuple[Factor, ...], pieces: Sequence[Piece]) -> Array:
    """Return the places of the piece that multiplies these factors; none if it is not built."""
    start = 0
    for piece in pieces:
        if piece.term.factors == factors:
            return np.asarray(start + piece.ranks)
        start += piece.size
    return np.empty(0, np.intp)


def _slope_places(term: Term, pieces: Sequence[Piece]) -> Array:
    """Return the places of a term's slopes, (b − 1, G); with no rows if they are not built."""
    factor = absorbed_factor(term)
    places = np.concatenate([_columns_of((factor, slope), pieces) for slope in term.slopes])
    for piece in pieces:
        if piece.term.factors == (factor, term.slopes[0]):
            return places.reshape(-1, len(piece.codings[0]))
    return places


def _indicators(term: Term, layout: Layout, identity: Any) -> Any:
    """Return the (P, G) combinations of the design's columns that indicate each level of a term.

    A base level has no column. Its indicator is the constant less all the other levels'.
    """
    factor = absorbed_factor(term)
    groups = identity[:, layout.width :]
    if layout.grouped is not None and layout.grouped.factor == factor:
        return groups
    constant = identity[:, :1] if layout.grouped is None else sparse.csc_matrix(groups.sum(axis=1))
    dummies = identity[:, _columns_of((factor,), layout.pieces)]
    return sparse.hstack([constant - sparse.csc_matrix(dummies.sum(axis=1)), dummies])
