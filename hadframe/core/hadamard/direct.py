"""The direct solver: form T, and factor it once."""

import numpy as np

from hadframe.core.hadamard.leverages import LeverageSummary, PickedRows
from hadframe.core.numerics.arrays import Array, dots
from hadframe.core.numerics.semidefinite import Semidefinite, null_probes
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Rows
from hadframe.limits import require_memory


def direct_cost(nobs: int, width: int, count: int) -> float:
    """Estimate the operations to factor T and solve for ``count`` right-hand sides."""
    return float(nobs) ** 2 * (nobs / 2 + width + 2 * count + 150)


def require_direct_memory(nobs: int) -> None:
    """Refuse a dense solve that is past the memory limit."""
    require_memory(
        float(nobs) ** 2,
        f"The dense solver's {nobs:,} × {nobs:,} matrix",
        "Use solver='auto' or 'iterative'",
    )


class DirectSolver:
    """A Cholesky factor of T at a unit diagonal, pivoted where T is not certified."""

    def __init__(self, projection: Projection, leverages: LeverageSummary) -> None:
        projection.require_rows("The dense solver")
        require_direct_memory(projection.nobs)
        self._projection = projection
        rows = PickedRows.join(
            projection.map(lambda block: PickedRows.of(block, np.flatnonzero(block.complement)))
        )
        self._positions, self._scale = rows.positions, 1 / rows.complement
        self._factor = Semidefinite(rows.scaled_system(), definite=leverages.certified)
        null = self._factor.null
        self.nullity = leverages.n_exact + len(null)
        self.singular = bool(self.nullity)
        self.probes = (
            self._place(null_probes(null * self._scale, self._positions)) if len(null) else None
        )

    def _pick(self, values: Rows) -> Array:
        picked = self._projection.gather(values).take(self._positions, axis=1)
        picked *= self._scale
        return picked

    def _place(self, values: Array) -> Array:
        result = np.zeros((len(values), self._projection.nobs))
        result[:, self._positions] = values
        return result

    def cost(self, count: int) -> float:
        """Return the operations of one triangular solve for each of ``count`` weights."""
        return float(self._projection.nobs) ** 2 * count

    def apply(self, values: Rows, count: int) -> Rows:
        """Return T⁺ b."""
        return self._place(self._factor.solve(self._pick(values)) * self._scale)

    def exact(self, weights: Rows, count: int) -> Array:
        """Return s'T⁺s."""
        whitened = self._factor.whiten(self._pick(weights))
        return dots(whitened, whitened)
