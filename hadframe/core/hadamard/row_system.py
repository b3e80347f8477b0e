"""T = Q∘Q of one design: its solver, its products, and the forms behind degrees of freedom.

There are two sets of algorithms, and each declares what it needs of the projection.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

from hadframe.core.hadamard.bell_mccaffrey import BellMcCaffrey, Jackknife
from hadframe.core.hadamard.direct import DirectSolver, direct_cost
from hadframe.core.hadamard.forms import Form, Solver
from hadframe.core.hadamard.iterative import IterativeSolver, iterative_cost
from hadframe.core.hadamard.leverages import LeverageSummary
from hadframe.core.hadamard.operator import OperatorForm, OperatorSolver
from hadframe.core.hadamard.split import Split
from hadframe.core.numerics import tolerances
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Rows
from hadframe.core.projection.needs import Need
from hadframe.utils.caching import lazy
from hadframe.utils.limits import fits_in_memory

SolverName = Literal["auto", "dense", "iterative"]


class RowSystem(ABC):
    """The work on T. Its parts are built on first use."""

    needs: ClassVar[Need]

    def __init__(self, projection: Projection, leverages: LeverageSummary, choice: SolverName):
        self._projection = projection
        self._leverages = leverages
        self._choice = choice

    @abstractmethod
    def solver(self, count: int = 1) -> Solver:
        """Return the solver of T σ = b that suits this many right-hand sides."""

    @abstractmethod
    def multiply(self, values: Rows, *, through_roots: bool = False) -> Rows:
        """Return T v. See ``Projection.multiply`` for the option."""

    @abstractmethod
    def form(self, power: Literal[1, 2]) -> Form:
        """Return the form a'T a, with a = s / (1 − h)^power: that of HC2, or of HC3."""


class SplitSystem(RowSystem):
    """Treats the few rows of high leverage apart, or else forms all of T."""

    needs = Need.ROWS_OF_T

    @lazy
    def _split(self) -> Split:
        """The rows, divided into those of low and of high leverage."""
        return Split(self._projection, self._leverages)

    @lazy
    def _direct(self) -> DirectSolver:
        return DirectSolver(self._projection, self._leverages)

    @lazy
    def _iterative(self) -> IterativeSolver:
        return IterativeSolver(self._split, self._leverages)

    def _solves_directly(self, count: int) -> bool:
        """Say whether that is cheaper, for the coefficients and ``count`` right-hand sides."""
        if self._choice != "auto":
            return self._choice == "dense"
        nobs = self._projection.nobs
        width = self._projection.width
        if self._projection.held < nobs or not fits_in_memory(2.0 * nobs**2):
            return False
        # Each coefficient's df needs a solve in a small design, or one of high leverage.
        if nobs <= tolerances.ALWAYS_SOLVE or width > nobs / 10:
            count = max(count, width + 1)
        return direct_cost(nobs, width, count) < iterative_cost(self._split, count)

    def solver(self, count: int = 1) -> Solver:
        return self._direct if self._solves_directly(count) else self._iterative

    def multiply(self, values: Rows, *, through_roots: bool = False) -> Rows:
        return self._split.multiply(values, through_roots=through_roots)

    def form(self, power: Literal[1, 2]) -> Form:
        return BellMcCaffrey(self._split) if power == 1 else Jackknife(self._split)


class ProductSystem(RowSystem):
    """Uses nothing but products with T."""

    needs = Need.NOTHING

    @lazy
    def _solver(self) -> OperatorSolver:
        return OperatorSolver(self._projection, self._leverages)

    def solver(self, count: int = 1) -> OperatorSolver:
        return self._solver

    def multiply(self, values: Rows, *, through_roots: bool = False) -> Rows:
        return self._projection.multiply(values, through_roots=through_roots)

    def form(self, power: Literal[1, 2]) -> Form:
        return OperatorForm(self._projection, power)


def row_system(projection: Projection, leverages: LeverageSummary, choice: SolverName) -> RowSystem:
    """Return the first set of algorithms whose needs the projection meets."""
    if projection.offers(SplitSystem.needs):
        return SplitSystem(projection, leverages, choice)
    return ProductSystem(projection, leverages, choice)
