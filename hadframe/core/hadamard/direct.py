"""The direct solver: form T, and factor it once.

See "The analytic methods" in docs/methods.md, which also says when a singular T will do.
Any generalised inverse serves then, since e² lies in the range of T.
"""

import numpy as np

from hadframe.core.hadamard.leverages import LeverageSummary, PickedRows
from hadframe.core.numerics.arrays import Array, dots
from hadframe.core.numerics.semidefinite import Semidefinite, null_probes
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block, Rows
from hadframe.utils.limits import require_memory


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
    """A ``forms.Solver`` that holds a Cholesky factor, pivoted where T is not certified.

    The rows fitted exactly are left out. On the others it factors S T S = L L', where
    S = diag(1 − h)⁻¹ makes the diagonal one.
    """

    def __init__(self, projection: Projection, leverages: LeverageSummary) -> None:
        projection.require_rows("The dense solver")
        require_direct_memory(projection.nobs)
        rows = PickedRows.join(projection.map(_rows_with_residuals))
        self._projection = projection
        self._positions = rows.positions
        self._scale = 1 / rows.complement
        self._factor = Semidefinite(rows.scaled_system(), definite=leverages.certified)

        null = self._factor.null
        self.nullity = leverages.n_exact + len(null)
        self.singular = self.nullity > 0
        self.probes: Array | None = None
        if len(null):
            self.probes = self._place(null_probes(null * self._scale, self._positions))

    def cost(self, count: int) -> float:
        """Return the operations of one triangular solve for each of ``count`` weights."""
        return float(self._projection.nobs) ** 2 * count

    def apply(self, values: Rows, count: int) -> Rows:
        """Return T⁺ b = S (L L')⁻¹ S b."""
        return self._place(self._factor.solve(self._pick_and_scale(values)) * self._scale)

    def exact(self, weights: Rows, count: int) -> Array:
        """Return s'T⁺s = ‖L⁻¹ S s‖²."""
        whitened = self._factor.whiten(self._pick_and_scale(weights))
        return dots(whitened, whitened)

    def _pick_and_scale(self, values: Rows) -> Array:
        """Return S v, on the factored rows alone."""
        picked = self._projection.gather(values).take(self._positions, axis=1)
        picked *= self._scale
        return picked

    def _place(self, values: Array) -> Array:
        """Extend vectors on the factored rows to (m, n), with zeros."""
        placed = np.zeros((len(values), self._projection.nobs))
        placed[:, self._positions] = values
        return placed


def _rows_with_residuals(block: Block) -> PickedRows:
    """Pick all rows but those that are fitted exactly."""
    return PickedRows.of(block, np.flatnonzero(block.complement))
