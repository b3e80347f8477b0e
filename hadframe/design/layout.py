"""The columns of a design: which are built, which are absorbed, and what each is called."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array, batches
from hadframe.data.screening import refuse_non_numeric
from hadframe.data.variables import Variable
from hadframe.design.coding import Coding, LevelCoding, coding_of, scope_terms
from hadframe.design.size import check_size
from hadframe.errors import DataError, LimitError, listing
from hadframe.formula.evaluate import State
from hadframe.formula.probes import Witness
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor, Term
from hadframe.formula.values import Value
from hadframe.utils import limits
from hadframe.utils.threads import parallel_map

_FEWEST_GROUPS = 32
"""With fewer levels than this, building a factor's dummies is as fast as absorbing it."""

_ALWAYS_GROUP = 500
"""From this many levels a factor is absorbed even if the rest of the design is as wide."""

_FEWEST_SPARSE = (48, 2e8)
"""With fewer sparse columns than this, or fewer rows times their square, they are built."""


@dataclass(frozen=True)
class Piece:
    """A product of codings. Its columns run through the first coding's fastest."""

    term: Term
    codings: tuple[Coding, ...]

    @property
    def size(self) -> int:
        """The number of columns."""
        return math.prod(map(len, self.codings))

    @property
    def factors(self) -> set[Factor]:
        """The factors that are multiplied."""
        return {coding.factor for coding in self.codings}

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        backwards = itertools.product(*(coding.names for coding in reversed(self.codings)))
        return [":".join(reversed(parts)) or "Intercept" for parts in backwards]

    @property
    def has_cells(self) -> bool:
        """Whether it is an interaction that has a categorical factor."""
        has_levels = any(isinstance(coding, LevelCoding) for coding in self.codings)
        return has_levels and len(self.codings) > 1

    @property
    def ranks(self) -> Array:
        """Where each column is built. A named base level comes last, so it is dropped first."""
        if self.size == 1:
            return np.zeros(1, np.intp)
        last = np.zeros(1, bool)
        for coding in self.codings:
            last = (coding.named_base[:, None] | last).reshape(-1)
        return np.argsort(np.argsort(last, kind="stable"))

    def fill(self, out: Array, variables: Mapping[Factor, Variable]) -> None:
        """Write the columns."""
        backwards = itertools.product(*(range(len(coding)) for coding in reversed(self.codings)))
        for rank, indices in zip(self.ranks, backwards, strict=True):
            row = out[rank]
            pairs = zip(reversed(self.codings), indices, strict=True)
            columns = (coding.column(variables[coding.factor], index) for coding, index in pairs)
            row[:] = next(columns, 1.0)
            for column in columns:
                row *= column
            if self.term.scale != 1:
                row *= self.term.scale


class Learnt(NamedTuple):
    """What a fit's expressions took from its rows.

    Attributes
    ----------
    states
        The centres, scales and knots of each factor.
    variables
        Each variable on no rows, which shows its kind of dtype and its categories.
    witnesses
        The fitted rows of each factor that is not proved to work row by row.
    """

    states: dict[Factor, State]
    variables: dict[str, Variable]
    witnesses: dict[Factor, Witness]


@dataclass(frozen=True)
class Layout:
    """Where each coefficient lives. The core numbers the built columns first, then the groups.

    Attributes
    ----------
    pieces
        What is built, in order.
    grouped
        The factor whose dummies are not built, with all its levels.
    names, terms, places
        For each reported coefficient: its name, its term's label, and its number in the core.
    term_places
        The numbers of all of each reported term's columns, with a grouped factor's base level.
    priority
        The order in which to keep collinear columns, where the groups are reported.
    levels
        The levels of each categorical factor, and of each absorbed term.
    learnt
        What the expressions took from the fitted rows, and need again on new ones.
    sparse_terms
        The absorbed terms, the largest first, if they are kept sparse and so have no columns.
    n_slopes
        The slopes that each level of an absorbed term has.
    """

    pieces: tuple[Piece, ...]
    grouped: LevelCoding | None
    names: list[str]
    terms: list[str]
    places: Array
    term_places: dict[Term, Array]
    priority: Array | None
    levels: dict[Factor, pd.Index]
    learnt: Learnt
    sparse_terms: tuple[Term, ...]
    n_slopes: dict[Factor, int]

    @property
    def width(self) -> int:
        """The number of built columns."""
        return sum(piece.size for piece in self.pieces)

    @property
    def intercept(self) -> bool:
        """Whether the first built column is the constant."""
        return bool(self.pieces) and not self.pieces[0].codings

    @property
    def absorbed(self) -> list[Factor]:
        """The terms after the bar, each as one factor."""
        return [factor for factor in self.levels if factor.code == "|"]

    @property
    def reported_pieces(self) -> list[Piece]:
        """The pieces of the reported terms, with a large factor whose dummies are not built."""
        pieces = [piece for piece in self.pieces if piece.term in self.term_places]
        if (grouped := self.grouped) is not None and self.priority is not None:
            alone = next(term for term in self.term_places if term.factors == (grouped.factor,))
            pieces.append(Piece(alone, (grouped,)))
        return pieces

    @property
    def level_codings(self) -> list[LevelCoding]:
        """The codings of the categorical factors of the reported terms."""
        codings = [coding for piece in self.reported_pieces for coding in piece.codings]
        return [coding for coding in codings if isinstance(coding, LevelCoding)]

    def build(self, variables: Mapping[Factor, Variable], nobs: int, spare: int = 0) -> Array:
        """Return the built columns, (width + ``spare``, nobs), with the spare ones unwritten."""
        matrix = np.empty((self.width + spare, nobs))
        edges = np.cumsum([0, *(piece.size for piece in self.pieces)])

        def fill(run: slice) -> None:
            with np.errstate(over="ignore"):
                for place in range(run.start, run.stop):
                    self.pieces[place].fill(matrix[edges[place] : edges[place + 1]], variables)

        parallel_map(fill, batches(len(self.pieces), matrix.size / max(len(self.pieces), 1), 2**20))
        return matrix


def absorbed_factor(term: Term) -> Factor:
    """Return the key under which an absorbed term's groups are kept beside the other factors."""
    return Factor(term.label, "|")


def _grouping(pieces: Sequence[Piece], *, intercept: bool) -> Piece | None:
    """Choose the plain factor whose dummies are better absorbed than built, if there is one."""
    plain = [
        piece
        for piece in pieces
        if len(piece.term.factors) == len(piece.codings) == 1
        and piece.term.scale == 1
        and isinstance(coding := piece.codings[0], LevelCoding)
        and coding.is_dummies
        and (intercept or not coding.reduced)
    ]
    largest = max(plain, key=lambda piece: piece.size, default=None)
    if largest is None:
        return None
    others = sum(piece.size for piece in pieces) - largest.size
    return largest if largest.size >= min(max(_FEWEST_GROUPS, 2 * others), _ALWAYS_GROUP) else None


def _has_every_level(piece: Piece, values: Mapping[Factor, Value]) -> bool:
    """Say whether each level of a plain factor has a row, as a group must."""
    variable = values[piece.codings[0].factor].variable
    return variable.pruned() is variable


def _absorbed_pieces(term: Term, values: Mapping[Factor, Value]) -> list[Piece]:
    """Return an absorbed term's dummies, and then their products with each of its slopes."""
    factor = absorbed_factor(term)
    pieces = [Piece(Term((factor,)), (coding_of(factor, values[factor], reduced=True),))]
    for slope in term.slopes:
        refuse_non_numeric(values[slope].variable, f"The slope in {term.label}")
        codings = (coding_of(one, values[one], reduced=False) for one in (factor, slope))
        pieces.append(Piece(Term((factor, slope)), tuple(codings)))
    return pieces


def _absorb(
    program: Program, values: Mapping[Factor, Value], nobs: int, *, grouping: bool, sparse: bool
) -> tuple[LevelCoding | None, list[Piece], tuple[Term, ...]]:
    """Split the absorbed terms into the largest and the others' columns; or keep all sparse."""
    pieces_of = {term: _absorbed_pieces(term, values) for term in program.absorbed}
    terms = sorted(pieces_of, key=lambda term: -sum(piece.size for piece in pieces_of[term]))
    pieces = sorted(
        (piece for term in terms for piece in pieces_of[term]),
        key=lambda piece: (len(piece.codings), -piece.size),
    )
    largest = pieces.pop(0).codings[0] if grouping else None
    # Plain dummies leave out the base level, which counts too.
    carried = sum(piece.size + 1 if len(piece.codings) == 1 else piece.size for piece in pieces)
    if sparse and (carried > limits.MAX_CARRIED_LEVELS or worth_keeping_sparse(nobs, carried)):
        return None, [], tuple(terms)
    if carried > limits.MAX_CARRIED_LEVELS:
        cure = (
            "Absorb fewer factors, or fit a part of the data"
            if grouping
            else "Partitioned data cannot absorb a larger one exactly. Fit ddf.compute() instead"
        )
        raise LimitError(
            f"Absorbing {listing(dict.fromkeys(piece.term.factors[0].name for piece in pieces))} "
            "takes a column for each of "
            f"{carried:,} levels, past the limit of {limits.MAX_CARRIED_LEVELS:,}. {cure}."
        )
    assert largest is None or isinstance(largest, LevelCoding)
    return largest, pieces, ()


def worth_keeping_sparse(nobs: int, columns: int) -> bool:
    """Say whether this many sparse columns are faster not built."""
    fewest_columns, least_work = _FEWEST_SPARSE
    return columns >= fewest_columns and float(nobs) * columns**2 >= least_work


def plan(
    program: Program,
    values: Mapping[Factor, Value],
    nobs: int,
    learnt: Learnt,
    *,
    resident: int | None = None,
    sparse: bool = False,
    ungrouped: bool = False,
) -> Layout:
    """Lay the design out, and refuse it before anything is allocated if it is too large.

    ``resident`` is the most rows in memory at once, where the rows are partitioned. ``sparse``
    lets absorbed factors have no columns. ``ungrouped`` gives every term its columns, and leaves
    the check of their memory to the caller.
    """
    grouping = resident is None and not ungrouped
    sparse_terms = tuple[Term, ...]()
    reported = [
        Piece(
            term,
            tuple(coding_of(factor, values[factor], reduced=reduced) for factor, reduced in scoped),
        )
        for term, scopes in zip(program.terms, scope_terms(program.terms, values), strict=True)
        for scoped in scopes
    ]
    hidden: list[Piece] = []
    grouped_piece = grouped = None
    if program.absorbed:
        grouped, carried, sparse_terms = _absorb(
            program, values, nobs, grouping=grouping, sparse=sparse
        )
        hidden = ([] if grouping else reported[:1]) + carried
        reported = reported[1:]
    elif grouping:
        controls = set(program.terms[: program.n_controls])  # instruments are always built
        candidates = [piece for piece in reported if piece.term in controls]
        grouped_piece = _grouping(candidates, intercept=not program.terms[0].factors)
        if grouped_piece is not None and not _has_every_level(grouped_piece, values):
            grouped_piece = None
        coding = None if grouped_piece is None else grouped_piece.codings[0]
        grouped = coding if isinstance(coding, LevelCoding) else None
    built = [piece for piece in (*hidden, *reported) if piece is not grouped_piece and piece.size]
    if not ungrouped:
        check_size(program, built, nobs, resident=resident, has_groups=grouped is not None)
    elif sum(piece.size for piece in built) > limits.MAX_COLUMNS:
        raise LimitError(f"The design has over {limits.MAX_COLUMNS:,} columns.")

    width = sum(piece.size for piece in built)
    start = sum(piece.size for piece in hidden)
    names: list[str] = []
    terms: list[str] = []
    places = [np.empty(0, np.intp)]
    ranks = []
    by_term = dict[Term, list[Array]]()
    for piece in reported:
        if piece is grouped_piece and grouped is not None:
            places.append(width + grouped.dummy_levels)
            by_term[piece.term] = [width + np.arange(len(grouped.levels))]
        else:
            places.append(start + piece.ranks)
            by_term.setdefault(piece.term, []).append(places[-1])
            start += piece.size
        ranks.append(len(names) + piece.ranks)
        names += piece.names
        terms += [piece.term.label] * piece.size
    _refuse_clashes(names)
    all_places = np.concatenate(places)
    priority = None
    if grouped_piece is not None and grouped is not None:
        priority = np.full(width + len(grouped.levels), len(names))
        priority[all_places] = np.concatenate(ranks)
    term_places = {term: np.concatenate(parts) for term, parts in by_term.items()}
    levels = {
        factor: value.variable.labels
        for factor, value in values.items()
        if value.variable.labels is not None
    }
    return Layout(
        pieces=tuple(built),
        grouped=grouped,
        names=names,
        terms=terms,
        places=all_places,
        term_places=term_places,
        priority=priority,
        levels=levels,
        learnt=learnt,
        sparse_terms=sparse_terms,
        n_slopes={absorbed_factor(term): len(term.slopes) for term in program.absorbed},
    )


def _refuse_clashes(names: list[str]) -> None:
    if len(set(names)) < len(names):
        clashes = [repr(name) for name, count in Counter(names).items() if count > 1]
        raise DataError(
            f"Two coefficients would both be named {listing(clashes)}. Rename the column that "
            "causes the clash."
        )


def cross(name: str, variables: Sequence[Variable]) -> Variable:
    """Return the factor whose levels are the combinations that occur; one factor is itself."""
    if len(variables) == 1:
        return Variable(name, "category", variables[0].values, variables[0].labels)
    codes = variables[0].values
    absent = variables[0].values < 0
    for variable in variables[1:]:
        absent = absent | (variable.values < 0)
        codes, _ = pd.factorize(codes * len(variable.labels) + variable.values, sort=True)
    present = np.flatnonzero(~absent)
    _, first, inverse = np.unique(codes[present], return_index=True, return_inverse=True)
    codes = np.full(len(absent), -1)
    codes[present] = inverse
    parts = (variable.labels[variable.values[present[first]]].tolist() for variable in variables)
    labels = pd.Index(list(zip(*parts, strict=True)), object, tupleize_cols=False)
    return Variable(name, "category", codes, labels)
