"""A factored design: all the work that is done once and serves any number of outcomes."""

from typing import Any, Literal

import numpy as np

from hadframe.caching import Memo, lazy
from hadframe.core.hadamard.direct import DirectSolver, direct_cost
from hadframe.core.hadamard.forms import Solver
from hadframe.core.hadamard.iterative import IterativeSolver, iterative_cost
from hadframe.core.hadamard.leverages import (
    LeverageSummary,
    combine_summaries,
    refine_summary,
    summarise_block,
)
from hadframe.core.hadamard.operator import OperatorSolver
from hadframe.core.hadamard.split import Split
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots
from hadframe.core.numerics.semidefinite import phases
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.coefficients import Coefficients
from hadframe.core.projection.needs import Need
from hadframe.errors import TooFewRowsError, counted
from hadframe.limits import fits_in_memory

SolverName = Literal["auto", "dense", "iterative"]


class Model:
    """A projection with its coefficients, its leverages, and the solvers of T σ = b.

    The solvers are built on first use and kept in ``memo``, which may be cleared to free them.
    """

    def __init__(
        self,
        projection: Projection,
        coefficients: Coefficients,
        total_weight: float,
        choice: SolverName,
        leverages: LeverageSummary | None = None,
        constant: Array | None = None,
    ) -> None:
        if projection.nobs <= projection.rank:
            raise too_few_rows(projection.nobs, len(coefficients.aliased))
        self.projection, self.coefficients, self.memo = projection, coefficients, Memo()
        self.total_weight, self._choice, self._constant = total_weight, choice, constant
        self._rough = leverages

    @lazy
    def leverages(self) -> LeverageSummary:
        """What the rows' leverages say. Taking it also makes 1 − h accurate where it is tiny."""
        rough = self._rough or combine_summaries(self.projection.map(summarise_block))
        return refine_summary(self.projection, rough)

    @property
    def df_resid(self) -> int:
        """The rows less the rank."""
        return self.projection.nobs - self.projection.rank

    @property
    def split(self) -> Split:
        """The rows, divided into those of low and of high leverage."""
        return self.memo("split", lambda: Split(self.projection, self.leverages))

    def _solver_name(self, count: int = 1) -> str:
        """Name the cheaper solver for the coefficients and ``count`` right-hand sides."""
        if self._choice != "auto":
            return self._choice
        nobs, width = self.projection.nobs, self.projection.width
        if not self.projection.offers(Need.MEMORY) or not fits_in_memory(2.0 * nobs**2):
            return "iterative"
        # Each coefficient's df needs a solve in a small design, or one of high leverage.
        if nobs <= tolerances.ALWAYS_SOLVE or width > nobs / 10:
            count = max(count, width + 1)
        direct = direct_cost(nobs, width, count)
        return "dense" if direct < iterative_cost(self.split, count) else "iterative"

    def solver(self, count: int = 1) -> Solver:
        """Return the solver that suits this many right-hand sides."""
        if not self.projection.offers(Need.ROWS_OF_T):
            return self.memo("operator", lambda: OperatorSolver(self.projection, self.leverages))
        if self._solver_name(count) == "dense":
            return self.memo("dense", lambda: DirectSolver(self.projection, self.leverages))
        return self.memo("iterative", lambda: IterativeSolver(self.split, self.leverages))

    def multiply(self, values: Rows) -> Rows:
        """Return T v."""
        return (self.split if self.projection.offers(Need.ROWS_OF_T) else self.projection).multiply(
            values
        )

    @lazy
    def singular(self) -> bool:
        """Whether T is singular."""
        return not self.leverages.certified and self.solver().singular

    @lazy
    def nullity(self) -> int:
        """The dimension of the null space of T."""
        return 0 if self.leverages.certified else self.solver().nullity

    def null_probes(self) -> Any:
        """Return two probes of the null space of T (see ``phases``); None if T is invertible."""
        if not self.singular:
            return None
        probes = self.solver().probes

        def with_exact_rows(block: Block) -> Array:
            values = np.zeros((2, block.size)) if probes is None else block.take(probes).copy()
            exact = np.flatnonzero(block.complement == 0)
            values[:, exact] = phases(exact + block.rows.start)
            return values

        return with_exact_rows

    @lazy
    def constant(self) -> Array | None:
        """The (k + G,) coordinates of the constant column; None if the design does not span it."""
        if self._constant is not None or not self.projection.offers(Need.ROWS_OF_T):
            return self._constant
        if self.projection.n_groups:
            masses = self.coefficients.length[-self.projection.n_groups :]
            return np.concatenate([np.zeros(self.projection.width), masses])
        coordinates = self.projection.total(lambda block: block.basis @ block.constant)
        outside = 1 - dots(coordinates, coordinates) / self.total_weight
        return np.asarray(coordinates) if outside < tolerances.SINGULAR else None


def too_few_rows(nobs: int, columns: int) -> TooFewRowsError:
    """Word the error for n ≤ p."""
    return TooFewRowsError(
        f"The design has {counted(nobs, 'row')} for {counted(columns, 'coefficient')}, which "
        "leaves nothing to estimate the noise from. Use more rows or fewer terms."
    )
