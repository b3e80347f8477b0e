"""The iterative solver: conjugate gradients at low leverage, and a Schur complement at high.

With the blocks of ``Split``, write R = border low-leverage part⁻¹ for the low-leverage part's
*response* to the high-leverage rows. The Schur complement is C = corner − R border'. Then T x = b
is solved in two steps:

    high-leverage part:  y = C⁺ (b / (1 − h) − R b), and x = y / (1 − h)
    low-leverage part:  x = low-leverage part⁻¹ (b − border' y)

See "The analytic methods" in docs/methods.md.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from hadframe.core.hadamard.forms import Contract, Weigh
from hadframe.core.hadamard.leverages import LeverageSummary
from hadframe.core.hadamard.local import LocalBounds, inverse_bounds
from hadframe.core.hadamard.low_leverage import solve_low_leverage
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
    if len(split.high_leverage):
        solves = 2 * count + len(split.high_leverage)
        overhead = 4 * _STEP_OVERHEAD
    else:
        solves = count
        overhead = 2 * _STEP_OVERHEAD
    return steps * (solves * split.projection.product_cost + overhead)


class _HighLeverageElimination(NamedTuple):
    """The low part's response R to each high row, (high, n), and the Schur complement C."""

    response: Rows
    schur: Semidefinite


class IterativeSolver:
    """A ``forms.Solver`` and ``forms.BoundedForm`` that never forms T.

    Rows fitted exactly and groups of two have known null vectors. Any other singularity shows in
    the Schur complement.
    """

    def __init__(self, split: Split, leverages: LeverageSummary) -> None:
        self._split = split
        self._leverages = leverages
        self._projection = split.projection
        self.preconditioner = split.preconditioner

    @lazy
    def _elimination(self) -> _HighLeverageElimination:
        split = self._split
        border = split.border
        response = solve_low_leverage(
            split, border, relative=0.0, absolute=self._response_tolerance()
        )
        through_low_leverage = self._projection.inner(border, response)
        schur = Semidefinite(split.corner - (through_low_leverage + through_low_leverage.T) / 2)
        return _HighLeverageElimination(response, schur)

    def _response_tolerance(self) -> float:
        if self._projection.nobs <= tolerances.ALWAYS_SOLVE:
            return tolerances.SOLVE_RESPONSE
        # The error of the Schur complement is that of the response times the longest row of the
        # border. That row is short in a large design, so a looser tolerance is enough.
        squared_lengths = self._projection.total(partial(_squared_lengths, self._split.border))
        longest = max(math.sqrt(squared_lengths.max()), tolerances.SOLVE / tolerances.IDENTIFIED)
        return tolerances.SOLVE / longest

    @property
    def _high_leverage_nullity(self) -> int:
        return len(self._elimination.schur.null) if len(self._split.high_leverage) else 0

    @property
    def least_high_leverage_complement(self) -> float:
        """The least 1 − h on the high part, by whose inverse an error there is magnified."""
        return float(self._split.high_leverage.complement.min(initial=1.0))

    @property
    def singular(self) -> bool:
        return self.nullity > 0

    @property
    def nullity(self) -> int:
        return self._leverages.n_exact + self._leverages.n_pairs + self._high_leverage_nullity

    @lazy
    def probes(self) -> Rows | None:
        terms = []
        if self._high_leverage_nullity:
            high_leverage = self._split.high_leverage
            on_high = null_probes(
                self._elimination.schur.null / high_leverage.complement, high_leverage.positions
            )
            terms.append(
                self._extend_to_low_leverage(on_high * high_leverage.complement, right=None)
            )
        if self._leverages.n_pairs:
            terms.append(_pair_probes)
        return self._projection.store(partial(_sum, terms)) if terms else None

    def _extend_to_low_leverage(self, on_high: Array, right: Rows | None) -> Rows:
        """Complete the solutions of T x = b whose y, (m, high), is known. None stands for b = 0."""
        border = self._split.border

        def remainder(block: Block) -> Array:
            """Return b − border' y."""
            from_high: Array = -on_high @ block.take(border)
            return from_high if right is None else from_high + block.take(right)

        absolute = tolerances.SOLVE if right is None else 0.0
        on_low = solve_low_leverage(self._split, remainder, absolute=absolute)
        return partial(_sum, [on_low, self._split.place(on_high)])

    def _high_leverage_selectors(self) -> Rows:
        """Return the (high, n) vectors whose inner products with b are its high b / (1 − h)."""
        return self._split.place(np.eye(len(self._split.high_leverage)))

    def cost(self, count: int) -> float:
        """Return half the cost of a solve, since a form needs only half of the digits."""
        return iterative_cost(self._split, count) / 2

    def apply(self, values: Rows, count: int, *, for_variances: bool = False) -> Rows:
        """Return T⁺ b. ``for_variances`` says that b is e², and that ``VARIANCE`` is enough."""
        split = self._split
        right = self._projection.store(values)
        on_low = solve_low_leverage(split, right, for_variances=for_variances)
        if not len(split.high_leverage):
            return on_low
        border = split.border
        selectors = self._high_leverage_selectors()

        def reduce_right(block: Block) -> Array:
            """Return the block's term of b / (1 − h) − R b, (m, high)."""
            on_high = block.take(right) @ block.take(selectors).T
            through_low_leverage = block.take(on_low) @ block.take(border).T
            return np.asarray(on_high - through_low_leverage)

        reduced = self._projection.total(reduce_right)
        on_high = self._elimination.schur.solve(reduced)
        return self._projection.store(self._extend_to_low_leverage(on_high, right))

    def exact(self, weights: Rows, count: int) -> Array:
        """Return s'T⁺s, as s' low-leverage part⁻¹ s plus the term of the high-leverage part."""
        projection = self._projection
        stored = projection.store(weights)
        solved = solve_low_leverage(self._split, stored, relative=tolerances.SOLVE_FORM)
        low_leverage_term = projection.total(
            lambda block: dots(block.take(stored), block.take(solved))
        )
        return low_leverage_term + self.high_leverage(lambda rows: projection.inner(rows, stored))

    def high_leverage(self, weigh: Weigh) -> Array | float:
        """Return r'C⁺r, where r = s / (1 − h) − R s on the high-leverage part."""
        if not len(self._split.high_leverage):
            return 0.0
        response = self._elimination.response
        selectors = self._high_leverage_selectors()
        reduced = weigh(lambda block: block.take(selectors) - block.take(response))  # (high, q)
        whitened = self._elimination.schur.whiten(reduced.T)
        return dots(whitened, whitened)

    def bounds(self, weights: Rows, contract: Contract) -> tuple[Array, Array]:
        """Bound the low-leverage part's term by the inverses of the matrices above and below T."""
        preconditioner_of = self.preconditioner
        return self._projection.total(
            lambda block: preconditioner_of(block).bounds(block.take(weights), contract)
        )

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
