"""The iterative solver: conjugate gradients on the bulk, and a Schur complement for the edge."""

import math
from functools import partial

import numpy as np

from hadframe.caching import lazy
from hadframe.core.hadamard.bulk import solve_bulk
from hadframe.core.hadamard.floor import pair_null_vectors
from hadframe.core.hadamard.forms import Contract, Weigh
from hadframe.core.hadamard.leverages import LeverageSummary
from hadframe.core.hadamard.local import LocalBounds, inverse_bounds
from hadframe.core.hadamard.split import Split
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots
from hadframe.core.numerics.semidefinite import Semidefinite, null_probes, phases
from hadframe.core.projection.block import Block, Rows

_STEP_OVERHEAD = 3e6
"""The operations that BLAS would do in the time that Python takes to arrange one step."""


def iterative_cost(split: Split, count: int) -> float:
    """Estimate the operations to solve for ``count`` right-hand sides."""
    steps = math.log(tolerances.SOLVE) / math.log(max(split.gap / 3, tolerances.SOLVE))
    solves = 2 * count + len(split.edge) if len(split.edge) else count
    return steps * (
        solves * split.projection.product_cost + _STEP_OVERHEAD * (4 if len(split.edge) else 2)
    )


class IterativeSolver:
    """Solves T σ = b without forming T. Singularity shows in the Schur complement alone."""

    def __init__(self, split: Split, leverages: LeverageSummary) -> None:
        self._split, self._leverages = split, leverages
        self._projection = split.projection

    @lazy
    def _edge(self) -> tuple[Rows, Semidefinite]:
        """The bulk's response to each edge row, and the Schur complement."""
        split, border = self._split, self._split.border
        tolerance = tolerances.SOLVE / 10
        if self._projection.nobs > tolerances.ALWAYS_SOLVE:
            # The error of the Schur complement is that of the response times the longest row of
            # the border. That row is short in a large design, so a looser tolerance is enough.
            squared = self._projection.total(lambda block: dots(*2 * [block.take(border)]))
            longest = max(math.sqrt(squared.max()), tolerances.SOLVE / tolerances.IDENTIFIED)
            tolerance = tolerances.SOLVE / longest
        response = solve_bulk(split, border, relative=0.0, absolute=tolerance)
        taken = self._projection.inner(border, response)
        return response, Semidefinite(split.corner - (taken + taken.T) / 2)

    @property
    def singular(self) -> bool:
        return bool(self.nullity)

    @property
    def nullity(self) -> int:
        at_edge = len(self._edge[1].null) if len(self._split.edge) else 0
        return self._leverages.n_exact + self._leverages.n_pairs + at_edge

    @lazy
    def probes(self) -> Rows | None:
        edge, parts = self._split.edge, []
        if len(edge) and len(self._edge[1].null):
            folded = null_probes(self._edge[1].null / edge.complement, edge.positions)
            parts.append(self._extend(folded * edge.complement, None))
        if self._leverages.n_pairs:
            parts.append(_pair_probes)
        return self._projection.store(partial(_sum, parts)) if parts else None

    def _extend(self, on_edge: Array, right: Rows | None) -> Rows:
        """Complete a solution whose scaled values on the edge are known."""
        border = self._split.border

        def remainder(block: Block) -> Array:
            pushed: Array = -on_edge @ block.take(border)
            return pushed if right is None else pushed + block.take(right)

        absolute = tolerances.SOLVE if right is None else 0.0
        bulk = solve_bulk(self._split, remainder, absolute=absolute)
        return partial(_sum, [bulk, self._split.place(on_edge)])

    def cost(self, count: int) -> float:
        return iterative_cost(self._split, count) / 2

    def apply(self, values: Rows, count: int) -> Rows:
        """Return T⁺ b."""
        split = self._split
        values = self._projection.store(values)
        bulk = solve_bulk(split, values)
        if not len(split.edge):
            return bulk
        border, unit = split.border, split.place(np.eye(len(split.edge)))
        reduced = self._projection.total(
            lambda block: (
                block.take(values) @ block.take(unit).T - block.take(bulk) @ block.take(border).T
            )
        )
        return self._projection.store(self._extend(self._edge[1].solve(reduced), values))

    def exact(self, weights: Rows, count: int) -> Array:
        """Return s'T⁺s."""
        stored = self._projection.store(weights)
        solved = solve_bulk(self._split, stored, relative=tolerances.SOLVE_FORM)
        bulk = self._projection.total(lambda block: dots(block.take(stored), block.take(solved)))
        return bulk + self.edge(lambda rows: self._projection.inner(rows, stored))

    def edge(self, weigh: Weigh) -> Array | float:
        """Return the term of s'T⁺s that the Schur complement gives."""
        if not len(self._split.edge):
            return 0.0
        response, schur = self._edge
        unit = self._split.place(np.eye(len(self._split.edge)))
        whitened = schur.whiten(weigh(lambda block: block.take(unit) - block.take(response)).T)
        return dots(whitened, whitened)

    def bounds(self, weights: Rows, contract: Contract) -> tuple[Array, Array]:
        """Bound the bulk's term by the inverses of the matrices above and below T."""
        floor = self._split.floor

        def both(block: Block) -> tuple[Array, Array]:
            values, own = block.take(weights), floor(block)
            solved = own.solve(values)
            upper = contract(values, solved)
            solved *= own.shrink
            return contract(values, solved), upper

        return self._projection.total(both)

    def ceiling(self, complement: Array) -> Array:
        return np.asarray(1 / (2 * complement - 1))

    def local(self) -> LocalBounds:
        return inverse_bounds(self._split)


def _sum(parts: list[Rows], block: Block) -> Array:
    return np.asarray(sum(block.take(part) for part in parts))


def _pair_probes(block: Block) -> Array:
    first, vectors = pair_null_vectors(block)
    probes, phase = np.zeros((2, block.size)), phases(first + block.rows.start)
    probes[:, first], probes[:, first + 1] = phase * vectors[0], phase * vectors[1]
    return probes
