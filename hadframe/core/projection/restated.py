"""Coefficients of a design whose absorbed slopes were centred and orthogonalised before the fit.

Predictions and means give their weights on the columns as the formula defines them. Those weights
go through the same linear map as the columns did. The reported columns are left as they are.
"""

from dataclasses import dataclass, field
from typing import Any

from scipy import sparse

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.coefficients import Coefficients
from hadframe.core.projection.targets import Targets


@dataclass(frozen=True)
class ColumnMap:
    """The factored columns X C A, for the formula's columns X.

    Attributes
    ----------
    centring, transform : sparse (P, P)
        C and A. Their product is never formed, since it would lose the digits that C saves.
    dead : (P,)
        The factored columns that were only rounding, and were made zero.
    """

    centring: Any
    transform: Any
    dead: Array

    def weights(self, given: Any) -> Any:
        """Return W C A for (r, P) weights W, with zeros for rounding on the dead columns."""
        given = sparse.csr_array(given)
        mapped = given @ self.centring @ self.transform
        on_dead = sparse.diags(self.dead.astype(float), format="csr")
        term_sizes = abs(given) @ (abs(self.centring) @ abs(self.transform) @ on_dead)
        left_over = mapped @ on_dead
        is_real = abs(left_over) > tolerances.ABSORBED_SLOPE_ROUNDING * term_sizes
        return sparse.csr_array(mapped - left_over + left_over.multiply(is_real))


@dataclass(frozen=True)
class _MappedTargets(Targets):
    """The factored columns' coefficients, which combine by weights on the formula's columns."""

    columns: ColumnMap = field(kw_only=True)

    def combine(self, weights: Any) -> Targets:
        return super().combine(self.columns.weights(weights))


@dataclass(frozen=True)
class _MappedCoefficients(Coefficients):
    """The factored columns' coefficients, which judge weights on the formula's columns."""

    columns: ColumnMap

    def estimable(self, weights: Array | sparse.csr_array, total_weight: float) -> Array:
        return super().estimable(self.columns.weights(weights), total_weight)


def taking_given_weights(factored: Coefficients, columns: ColumnMap | None) -> Coefficients:
    """Return coefficients whose ``estimable`` and ``targets.combine`` map their weights first."""
    if columns is None:
        return factored
    targets = _MappedTargets(factored.targets.basis, factored.targets.groups, columns=columns)
    return _MappedCoefficients(targets, factored.aliased, factored.null, factored.length, columns)
