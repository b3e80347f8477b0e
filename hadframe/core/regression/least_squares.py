"""Least squares for a batch of outcomes on one design."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.projection.block import Block, Rows
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.two_values import two_values
from hadframe.utils.caching import Memo, lazy


@dataclass(eq=False)
class Regression:
    """m outcomes, split into fitted values and residuals. Everything is on the weighted scale.

    Attributes
    ----------
    coordinates : (m, k + G)
        The fitted values, in the coordinates of the projection.
    residual
        e = Q y.
    rss : (m,)
        Σe².
    memo
        What the estimators have worked out from these residuals.
    numbers
        The positions of the outcomes in the regression that they were selected from, if any.
    known_values
        Its ``two_values``, if the outcomes were seen before they were weighted.
    """

    factored: FactoredDesign
    coordinates: Array
    residual: Rows
    rss: Array
    numbers: Array | None = None
    memo: Memo = field(default_factory=Memo)
    known_values: Array | None = None

    def __len__(self) -> int:
        return len(self.coordinates)

    def select(self, which: Array) -> "Regression":
        """Return the regression of the outcomes at these positions."""
        residual = self.residual
        return Regression(
            self.factored,
            self.coordinates[which],
            lambda block: block.take(residual)[which],
            self.rss[which],
            which if self.numbers is None else self.numbers[which],
            known_values=self.two_values[which],
        )

    @property
    def two_values(self) -> Array:
        """(m, 2): the values a < b of each outcome that has just two; or else NaN."""
        return np.full((len(self), 2), np.nan) if self.known_values is None else self.known_values

    @property
    def pooled_variance(self) -> Array:
        """(m,): Σe² / (n − p)."""
        return np.asarray(self.rss / self.factored.df_resid)

    @property
    def unspanned(self) -> Array:
        """(m,): ‖Q y‖², the outcome's sum of squares outside the design."""
        return self.rss

    @property
    def fitted(self) -> Callable[[Block], Array]:
        """The fitted values."""
        coordinates = self.coordinates
        return lambda block: block.expand(coordinates)

    @lazy
    def centred(self) -> Array:
        """The coordinates of the fitted values, about their mean where the design spans one."""
        constant = self.factored.constant
        if constant is None:
            return self.coordinates
        mean = self.coordinates @ constant / dots(constant, constant)
        return np.asarray(self.coordinates - np.outer(mean, constant))

    @lazy
    def rounding_length(self) -> Array:
        """(m,): the length of the largest error that rounding could leave in the fitted values.

        The fitted values are sums of terms xⱼβⱼ, which may be far longer than they are.
        """
        projection = self.factored.projection
        coefficients = self.factored.coefficients
        n_terms = len(coefficients.aliased) - projection.n_means
        slopes = self.coordinates[:, : projection.width] @ coefficients.targets.basis[:n_terms].T
        length_of_terms = np.abs(slopes) @ coefficients.length[:n_terms]
        length_of_terms += np.sqrt(dots(self.coordinates, self.coordinates))
        length = tolerances.FITTED_ROUNDING * length_of_terms
        return np.asarray(length + tolerances.ZERO_RESIDUAL * np.sqrt(self.rss))

    @property
    def rounding(self) -> Array:
        """(m,): the square of the largest residual that rounding alone could produce."""
        return np.asarray(self.rounding_length**2 / self.factored.projection.nobs)

    @property
    def negligible_variance(self) -> Array:
        """(m,): the variance of a unit target under which no solver need find its digits."""
        return self.rounding

    @property
    def perfect(self) -> Array:
        """(m,): whether all the residuals are zero to rounding."""
        return np.asarray(self.rss <= self.rounding * self.factored.projection.nobs)

    @property
    def r_squared(self) -> Array:
        """(m,): R², about the mean where the design spans one; NaN for a constant outcome."""
        total = dots(self.centred, self.centred) + self.unspanned
        varies = total > self.rounding * self.factored.projection.nobs
        return 1 - ratio(self.rss, np.where(varies, total, 0.0), np.nan)

    def is_zero(self, plain: Array, variance: Array) -> Array:
        """Say where a unit target's variance, and White's ``plain`` one, are zero: (..., m)."""
        zero: Array = plain <= self.rounding
        if zero.any():
            visible = np.abs(variance) > tolerances.ZERO_VARIANCE * self.pooled_variance
            zero &= self.perfect | ~visible
        return zero


def regress(factored: FactoredDesign, outcomes: Array, *, weighted: bool = False) -> Regression:
    """Fit (m, n) outcomes that follow the caller's rows, or, if ``weighted``, the projection's."""
    projection = factored.projection
    values: Rows = outcomes
    if not weighted:
        ordered = projection.from_caller(outcomes)

        def scaled(block: Block) -> Array:
            part = block.take(ordered)
            return part if block.root_weight is None else part * block.root_weight

        values = scaled
    coordinates, residual = projection.split(values)
    rss = dots(residual, residual)
    close = np.flatnonzero(rss < tolerances.REPROJECT**2 * dots(coordinates, coordinates))
    if len(close):
        rows = slice(None) if len(close) == len(rss) else close
        correction, residual[rows] = projection.split(residual[rows])
        coordinates[rows] += correction
        rss = dots(residual, residual)
    known_values = None if weighted else two_values(outcomes)
    return Regression(factored, coordinates, residual, rss, known_values=known_values)
