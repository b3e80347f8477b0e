"""The working regression of a logit or Poisson fit, on which every method is its usual formula."""

from dataclasses import dataclass, field

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.least_squares import Regression


@dataclass(eq=False)
class WorkingFit(Regression):
    """One outcome. Its fitted values are η less any offset, and e is Q times Pearson's residuals.

    Attributes
    ----------
    dispersion
        φ, by which the model's variance is multiplied.
    sampling_weights : (1, n), or None
        Those, at a mean of one, in the order of the projection.
    """

    dispersion: float = field(kw_only=True)
    sampling_weights: Array | None = field(kw_only=True)

    def select(self, which: Array) -> Regression:
        assert len(which) == 1
        return self

    def model_variances(self, targets: Targets) -> Array:
        """Return φ ‖g‖² for unit targets, (1, q); or under sampling weights, φ Σ g² w."""
        if self.sampling_weights is None:
            return np.asarray(self.dispersion * targets.lengths()[None] ** 2)
        return self.dispersion * self.factored.projection.variances(targets, self.sampling_weights)

    @property
    def negligible_variance(self) -> Array:
        """A sandwich so far under the model's variance adds nothing to one that leans on that."""
        return np.maximum(self.rounding, tolerances.BESIDE_MODEL * self.dispersion)

    def is_zero(self, plain: Array, variance: Array) -> Array:
        """Say where a variance is zero. The model's need not be, though all the residuals are."""
        return np.asarray(super().is_zero(plain, variance) & ~(variance > self.rounding))
