"""A factored design: all the work that is done once and serves any number of outcomes."""

from collections.abc import Callable

import numpy as np

from hadframe.core.hadamard.leverages import (
    LeverageSummary,
    combine_summaries,
    refine_summary,
    summarise_block,
)
from hadframe.core.hadamard.row_system import RowSystem, SolverName, row_system
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots
from hadframe.core.numerics.semidefinite import phases
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block
from hadframe.core.projection.coefficients import Coefficients
from hadframe.core.projection.factoring import last_columns
from hadframe.core.projection.needs import Need
from hadframe.errors import TooFewRowsError, counted
from hadframe.utils.caching import Memo, lazy


class FactoredDesign:
    """A projection with its coefficients, its leverages, and the system T σ = b.

    Large work on the design is kept in ``memo``, which may be cleared to free it. ``leverages`` and
    ``constant`` may be given, if factoring the design has already found them.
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
        self.projection = projection
        self.coefficients = coefficients
        self.total_weight = total_weight
        self.memo = Memo()
        self._choice = choice
        self._given_leverages = leverages
        self._given_constant = constant

    def widened(self, projection: Projection, coefficients: Coefficients) -> "FactoredDesign":
        """Return the same design with more columns, which end its basis."""
        constant = self._given_constant
        if constant is not None:
            added = np.zeros(projection.width - self.projection.width)
            constant = np.insert(constant, self.projection.width, added)
        return FactoredDesign(
            projection, coefficients, self.total_weight, self._choice, None, constant
        )

    def last_columns(self, count: int) -> "FactoredDesign":
        """Return the design of the last vectors of the basis alone."""
        return FactoredDesign(
            *last_columns(self.projection, count), self.total_weight, self._choice
        )

    @property
    def df_resid(self) -> int:
        """The rows less the rank."""
        return self.projection.nobs - self.projection.rank

    @lazy
    def leverages(self) -> LeverageSummary:
        """What the rows' leverages say. Taking it also makes 1 − h accurate where it is tiny."""
        rough = self._given_leverages or combine_summaries(self.projection.map(summarise_block))
        return refine_summary(self.projection, rough)

    @property
    def system(self) -> RowSystem:
        """T = Q∘Q, with its solver."""
        return self.memo("T", lambda: row_system(self.projection, self.leverages, self._choice))

    @lazy
    def singular(self) -> bool:
        """Whether T is singular."""
        return not self.leverages.certified and self.system.solver().singular

    @lazy
    def nullity(self) -> int:
        """The dimension of the null space of T."""
        return 0 if self.leverages.certified else self.system.solver().nullity

    def null_probes(self) -> Callable[[Block], Array]:
        """Return two probes of the null space of a singular T (see ``phases``), as (2, n) rows."""
        probes = self.system.solver().probes

        def with_exact_rows(block: Block) -> Array:
            values = np.zeros((2, block.size)) if probes is None else block.take(probes).copy()
            exact = np.flatnonzero(block.complement == 0)
            values[:, exact] = phases(exact + block.rows.start)
            return values

        return with_exact_rows

    @lazy
    def constant(self) -> Array | None:
        """The (k + G,) coordinates of the constant column; None if the design does not span it."""
        projection = self.projection
        if self._given_constant is not None or not projection.offers(Need.COLUMNS):
            return self._given_constant
        if projection.n_groups:
            group_lengths = self.coefficients.length[-projection.n_groups :]
            return np.concatenate([np.zeros(projection.width), group_lengths])
        coordinates = projection.total(lambda block: block.basis @ block.constant)
        share_outside = 1 - dots(coordinates, coordinates) / self.total_weight
        return np.asarray(coordinates) if share_outside < tolerances.SINGULAR else None


def too_few_rows(nobs: int, columns: int) -> TooFewRowsError:
    """Word the error for n ≤ p."""
    return TooFewRowsError(
        f"The design has {counted(nobs, 'row')} for {counted(columns, 'coefficient')}, which "
        "leaves nothing to estimate the noise from. Use more rows or fewer terms."
    )
