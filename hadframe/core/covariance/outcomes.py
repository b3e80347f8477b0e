"""What inference asks of fitted outcomes, whether they share a design or form a batch."""

from typing import Protocol

from hadframe.core.numerics.arrays import Array


class Outcomes(Protocol):
    """m outcomes that have been fitted."""

    @property
    def pooled_variance(self) -> Array:
        """(m,): Σe² / (n − p)."""

    @property
    def rounding_length(self) -> Array:
        """(m,): the length of the largest error that rounding could leave in the fitted values."""

    @property
    def two_values(self) -> Array:
        """(m, 2): the values a < b of each outcome that has just two; or else NaN."""

    def is_zero(self, plain: Array, variance: Array) -> Array:
        """Say where a unit target's variance, and its ``plain`` one, are zero: (..., m)."""
