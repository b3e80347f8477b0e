"""The iterative solver: conjugate gradients on the bulk, and a Schur complement for the edge.

With the blocks of ``Split``, write R = border bulk⁻¹ for the bulk's *response* to the edge rows.
The Schur complement is C = corner − R border'. Then T x = b is solved in two steps:

    edge:  y = C⁺ (b / (1 − h) − R b), and x = y / (1 − h)
    bulk:  x = bulk⁻¹ (b − border' y)

See "The analytic methods" in docs/methods.md, and "Solving T σ = e²" in docs/architecture.md.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from hadframe.core.hadamard.forms import Contract, Weigh
from hadframe.core.hadamard.leverages import LeverageSummary
from hadframe.core.hadamard.local import LocalBounds, inverse_bounds
from hadframe.core.hadamard.low_leverage import solve_bulk
from hadframe.core.hadamard.preconditioner import pair_null_vectors
from hadframe.core.hadamard.split import Split
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots
from hadframe.core.numerics.semidefinite import Semidefinite, null_probes, phases
from hadframe.core.projection.block import Block, Rows
from hadframe.utils.caching import lazy

_STEP_OVERHEAD = 3e6
"""The operations that BLAS would do in the time that Python takes to arrange one step."""


def iterative_cost(split: Split, count: int) -> float:
    """Estimate the operations to solve for ``count`` right-hand sides."""
    error_per_step = max(split.gap / 3, tolerances.SOLVE)
    steps = math.log(tolerances.SOLVE) / math.log(error_per_step)
    if len(split.edge):
        solves = 2 * count + len(split.edge)
        overhead = 4 * _STEP_OVERHEAD
    else:
        solves = count
        overhead = 2 * _STEP_OVERHEAD
    return steps * (solves * split.projection.product_cost + overhead)


class _EdgeElimination(NamedTuple):
    """The bulk's response R to each edge row, (edge, n), and the factored Schur complement C."""

    response: Rows
    schur: Semidefinite


class IterativeSolver:
    """A ``forms.Solver`` and ``forms.BracketedForm`` that never forms T.

    Rows fitted exactly and groups of two have known null vectors. Any other singularity shows in
    the Schur complement.
    """

    def __init__(self, split: Split, leverages: LeverageSummary) -> None:
        self._split = split
        self._leverages = leverages
        self._projection = split.projection

    @lazy
    def _elimination(self) -> _EdgeElimination:
        split = self._split
        border = split.border
        response = solve_bulk(split, border, relative=0.0, absolute=self._response_tolerance())
        through_bulk = self._projection.inner(border, response)
        schur = Semidefinite(split.corner - (through_bulk + through_bulk.T) / 2)
        return _EdgeElimination(response, schur)

    def _response_tolerance(self) -> float:
        if self._projection.nobs <= tolerances.ALWAYS_SOLVE:
            return tolerances.SOLVE_RESPONSE
        # The error of the Schur complement is that of the response times the longest row of the
        # border. That row is short in a large design, so a looser tolerance is enough.
        squared_lengths = self._projection.total(partial(_squared_lengths, self._split.border))
        longest = max(math.sqrt(squared_lengths.max()), tolerances.SOLVE / tolerances.IDENTIFIED)
        return tolerances.SOLVE / longest

    @property
    def _edge_nullity(self) -> int:
        return len(self._elimination.schur.null) if len(self._split.edge) else 0

    @property
    def least_edge_complement(self) -> float:
        """The least 1 − h on the edge, by whose inverse an error there is magnified."""
        return float(self._split.edge.complement.min(initial=1.0))

    @property
    def singular(self) -> bool:
        return self.nullity > 0

    @property
    def nullity(self) -> int:
        return self._leverages.n_exact + self._leverages.n_pairs + self._edge_nullity

    @lazy
    def probes(self) -> Rows | None:
        terms = []
        if self._edge_nullity:
            edge = self._split.edge
            on_edge = null_probes(self._elimination.schur.null / edge.complement, edge.positions)
            terms.append(self._extend_to_bulk(on_edge * edge.complement, right=None))
        if self._leverages.n_pairs:
            terms.append(_pair_probes)
        return self._projection.store(partial(_sum, terms)) if terms else None

    def _extend_to_bulk(self, on_edge: Array, right: Rows | None) -> Rows:
        """Complete the solutions of T x = b whose y, (m, edge), is known. None stands for b = 0."""
        border = self._split.border

        def remainder(block: Block) -> Array:
            """Return b − border' y."""
            from_edge: Array = -on_edge @ block.take(border)
            return from_edge if right is None else from_edge + block.take(right)

        absolute = tolerances.SOLVE if right is None else 0.0
        on_bulk = solve_bulk(self._split, remainder, absolute=absolute)
        return partial(_sum, [on_bulk, self._split.place(on_edge)])

    def _edge_selectors(self) -> Rows:
        """Return the (edge, n) vectors whose inner products with b are b / (1 − h) on the edge."""
        return self._split.place(np.eye(len(self._split.edge)))

    def cost(self, count: int) -> float:
        """Return half the cost of a solve, since a form needs only half of the digits."""
        return iterative_cost(self._split, count) / 2

    def apply(self, values: Rows, count: int) -> Rows:
        """Return T⁺ b."""
        split = self._split
        right = self._projection.store(values)
        on_bulk = solve_bulk(split, right)
        if not len(split.edge):
            return on_bulk
        border = split.border
        selectors = self._edge_selectors()

        def reduce_right(block: Block) -> Array:
            """Return the block's term of b / (1 − h) − R b, (m, edge)."""
            on_edge = block.take(right) @ block.take(selectors).T
            through_bulk = block.take(on_bulk) @ block.take(border).T
            return np.asarray(on_edge - through_bulk)

        reduced = self._projection.total(reduce_right)
        on_edge = self._elimination.schur.solve(reduced)
        return self._projection.store(self._extend_to_bulk(on_edge, right))

    def exact(self, weights: Rows, count: int) -> Array:
        """Return s'T⁺s, as s' bulk⁻¹ s plus the term of the edge."""
        projection = self._projection
        stored = projection.store(weights)
        solved = solve_bulk(self._split, stored, relative=tolerances.SOLVE_FORM)
        bulk_term = projection.total(lambda block: dots(block.take(stored), block.take(solved)))
        return bulk_term + self.edge(lambda rows: projection.inner(rows, stored))

    def edge(self, weigh: Weigh) -> Array | float:
        """Return r'C⁺r, where r = s / (1 − h) − R s on the edge."""
        if not len(self._split.edge):
            return 0.0
        response = self._elimination.response
        selectors = self._edge_selectors()
        reduced = weigh(lambda block: block.take(selectors) - block.take(response))  # (edge, q)
        whitened = self._elimination.schur.whiten(reduced.T)
        return dots(whitened, whitened)

    def bounds(self, weights: Rows, contract: Contract) -> tuple[Array, Array]:
        """Bound the bulk's term by the inverses of the matrices above and below T."""
        floor_of = self._split.floor

        def block_bounds(block: Block) -> tuple[Array, Array]:
            values = block.take(weights)
            floor = floor_of(block)
            solved = floor.solve(values)
            upper = contract(values, solved)
            solved *= floor.shrink
            lower = contract(values, solved)
            return lower, upper

        return self._projection.total(block_bounds)

    def ceiling(self, complement: Array) -> Array:
        """Return 1 / (1 − 2h), which follows from diag(1 − 2h) ⪯ T."""
        return np.asarray(1 / (2 * complement - 1))

    def local(self) -> LocalBounds:
        return inverse_bounds(self._split)


def _sum(terms: list[Rows], block: Block) -> Array:
    return np.asarray(sum(block.take(term) for term in terms))


def _squared_lengths(vectors: Rows, block: Block) -> Array:
    values = block.take(vectors)
    return dots(values, values)


def _pair_probes(block: Block) -> Array:
    """Fold the null vectors of the block's two-row groups into two probes, (2, rows)."""
    pairs = pair_null_vectors(block)
    phase = phases(pairs.first_rows + block.rows.start)
    probes = np.zeros((2, block.size))
    probes[:, pairs.first_rows] = phase * pairs.on_first
    probes[:, pairs.first_rows + 1] = phase * pairs.on_second
    return probes
