"""A factored design: all the work that is done once and serves any number of outcomes."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from hadframe.core import tolerances
from hadframe.core.arrays import Array, dots
from hadframe.core.noise.bell_mccaffrey import BellMcCaffrey
from hadframe.core.noise.direct import DirectSolver, direct_cost, require_direct_memory
from hadframe.core.noise.forms import Form, Solver
from hadframe.core.noise.iterative import IterativeSolver, iterative_cost
from hadframe.core.noise.semidefinite import phases
from hadframe.core.noise.split import Split
from hadframe.core.noise.survey import Survey, combine_surveys, refine_survey, survey_block
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block
from hadframe.core.projection.coefficients import (
    Coefficients,
    dense_coefficients,
    grouped_coefficients,
)
from hadframe.core.projection.dense import DenseProjection, project_dense
from hadframe.core.projection.grouped import project_grouped
from hadframe.errors import TooFewRowsError, UnsupportedError, counted
from hadframe.limits import fits_in_memory
from hadframe.threads import lazy

SolverName = Literal["auto", "dense", "iterative"]


class Model:
    """A projection with its coefficients, its certificate and its noise solvers.

    The solvers are built on first use, and are neither pickled nor needed again once released.
    """

    def __init__(
        self,
        projection: Projection,
        coefficients: Coefficients,
        total_weight: float,
        choice: SolverName,
        survey: Survey | None = None,
    ) -> None:
        if projection.nobs <= projection.rank:
            raise too_few_rows(projection.nobs, len(coefficients.aliased))
        self.projection, self.coefficients = projection, coefficients
        self.total_weight, self._choice = total_weight, choice
        self.survey = survey or refine_survey(
            projection, combine_surveys(projection.map(survey_block))
        )
        self.release()

    def release(self) -> None:
        """Free the solvers, whose memory would add up over thousands of designs."""
        self._solvers: dict[str, Solver] = {}
        self.split = Split(self.projection, self.survey)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_solvers": {}, "split": Split(self.projection, self.survey)}

    @property
    def df_resid(self) -> int:
        """The rows less the rank."""
        return self.projection.nobs - self.projection.rank

    def in_memory(self, what: str) -> DenseProjection:
        """Return the projection, for work that needs all rows at once."""
        if not isinstance(self.projection, DenseProjection):
            raise UnsupportedError(
                f"{what} needs all rows in memory, and these are partitioned. Fit ddf.compute(), "
                "or a sample such as ddf.sample(frac=0.01).compute()."
            )
        return self.projection

    def solver_name(self, count: int = 1) -> str:
        """Name the cheaper solver for the coefficients and ``count`` right-hand sides."""
        if self._choice != "auto":
            return self._choice
        nobs, width = self.projection.nobs, self.projection.width
        if self.projection.streamed or not fits_in_memory(2.0 * nobs**2):
            return "iterative"
        # Where df are always solved for, or the leverages are too high to bracket them.
        if nobs <= tolerances.ALWAYS_SOLVE or width > nobs / 10:
            count = max(count, width + 1)
        direct = direct_cost(nobs, width, count)
        return "dense" if direct < iterative_cost(self.split, count) else "iterative"

    def solver(self, count: int = 1) -> Solver:
        """Return the solver that suits this many right-hand sides."""
        name = self.solver_name(count)
        if name not in self._solvers:
            self._solvers[name] = (
                DirectSolver(self.in_memory("The dense solver"), self.survey)
                if name == "dense"
                else IterativeSolver(self.split, self.survey)
            )
        return self._solvers[name]

    def form(self, estimator: str, count: int = 1) -> Form:
        """Return the form behind the degrees of freedom of ``hadamard`` or ``hc2``."""
        return self.solver(count) if estimator == "hadamard" else BellMcCaffrey(self.split)

    @lazy
    def nullity(self) -> int:
        """The dimension of the null space of T."""
        return 0 if self.survey.certified else self.solver().nullity

    def null_probes(self) -> Any:
        """Return two vectors that stand for the whole null space of T; None if it has none."""
        if not self.nullity:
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


def factor_design(
    matrix: Array,
    weights: Array | None,
    *,
    intercept: bool,
    groups: Array | None = None,
    priority: Array | None = None,
    solver: SolverName = "auto",
) -> Model:
    """Factor a design, overwriting it.

    Parameters
    ----------
    matrix : (p, n)
        The built columns. The first is the constant if ``intercept`` is true.
    weights : (n,), or None
        Positive precision weights.
    groups : (n,), or None
        Codes from 0 to G − 1, all in use, of a factor to absorb.
    priority : (p + G,), or None
        The order in which to keep collinear columns. By default the groups come first.
    """
    nobs = matrix.shape[1]
    if solver == "dense":
        require_direct_memory(nobs)
    if groups is None:
        projection, basis, shift = project_dense(matrix, weights, intercept=intercept)
        coefficients = dense_coefficients(basis, shift)
    else:
        projection, basis, means, mass = project_grouped(matrix, weights, groups)
        coefficients = grouped_coefficients(basis, means, mass, priority)
    return Model(projection, coefficients, nobs if weights is None else weights.sum(), solver)
