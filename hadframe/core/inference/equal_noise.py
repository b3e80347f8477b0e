"""Tests of whether the noise variance of independent rows depends on some columns Z.

See "A test of equal noise" in docs/methods.md. Here q = 1 − h, and u = e² / σ̂². Arrays have a
leading axis of c designs, so that one code serves a single design and a batch.

Under equal noise E e² = σ²q, so Z̃'e² has mean zero. The matrix in the statistic is its variance
over σ⁴, for independent noise of excess kurtosis κ. The df are the rank of Z̃, unless T is
singular, as with a row of leverage one.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hadframe.core.hadamard.leverages import PickedRows
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import ELEMENTWISE, Array, batches, dots, ratio, transposed
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block
from hadframe.core.projection.factoring import factor_design
from hadframe.core.projection.needs import Need
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression
from hadframe.utils.limits import require_work

FEWER_COLUMNS = "Name a few in a formula, as in heteroskedasticity('x + z')"

_LEAST_KURTOSIS = -2.0
"""No distribution has an excess kurtosis below this."""


class ChiSquared(NamedTuple):
    """One test's (c, m) statistics, and their (c, 1) degrees of freedom."""

    statistic: Array
    df: Array


class EqualNoise:
    """The work that c designs and their tested columns share among all outcomes.

    Parameters
    ----------
    centred : (c, r, n)
        An orthonormal basis of Z about its means. Both tests depend only on that span.
    complement, present : (c, n)
        q, and which rows a design has. The other arrays are zero on those that it lacks.
    multiply
        Gives T v for (c, r, n) vectors.
    """

    def __init__(
        self, centred: Array, complement: Array, present: Array, multiply: Callable[[Array], Array]
    ) -> None:
        self._centred = centred
        self._complement = complement[:, None]
        self._present = present[:, None]
        self._means = dots(centred, self._complement) / self._complement.sum(axis=2)
        tested = np.where(self._present, centred - self._means[..., None], 0.0)
        images = multiply(tested)

        # Combine the columns so that Z̃'T Z̃ = I and (T Z̃)'T Z̃ is diagonal. A combination that T
        # sends to zero, such as the dummy of a row of leverage one, says nothing and is left out.
        curvatures, directions = np.linalg.eigh(tested @ transposed(images))
        informative = curvatures > tolerances.FLAT
        scale = ratio(1.0, np.sqrt(np.where(informative, curvatures, 0.0)))
        whitening = directions * scale[:, None]
        of_kurtosis = transposed(whitening) @ (images @ transposed(images)) @ whitening
        self._kurtosis_terms, turn = np.linalg.eigh(of_kurtosis)
        self._combinations = whitening @ turn
        self._rank = np.count_nonzero(informative, axis=1, keepdims=True)

    def tests(self, squares: Array) -> tuple[ChiSquared, ChiSquared]:
        """Return the adjusted test and Koenker's, given u, (c, m, n)."""
        on_columns = squares @ transposed(self._centred)
        return self._adjusted(squares, on_columns), self._koenker(squares, on_columns)

    def _adjusted(self, squares: Array, on_columns: Array) -> ChiSquared:
        """s'(2 Z̃'T Z̃ + κ (T Z̃)'T Z̃)⁻¹ s, with s = Z̃'u and κ = (Σu² − 3 Σq²) / Σq⁴."""
        scores = on_columns - squares.sum(axis=2, keepdims=True) * self._means[:, None]
        scores = scores @ self._combinations
        diagonal = self._complement**2
        excess = dots(squares, squares) - 3 * diagonal.sum(axis=2)
        kurtosis = np.maximum(excess / dots(diagonal, diagonal), _LEAST_KURTOSIS)
        variances = 2 + kurtosis[..., None] * self._kurtosis_terms[:, None]
        usable = np.where(variances > tolerances.FLAT, variances, np.nan)
        return ChiSquared((scores**2 / usable).sum(axis=2), self._rank)

    def _koenker(self, squares: Array, on_columns: Array) -> ChiSquared:
        """Return n R², from the regression of u on Z and a constant."""
        nobs = np.count_nonzero(self._present, axis=2)
        mean = squares.sum(axis=2) / nobs
        deviations = np.where(self._present, squares - mean[..., None], 0.0)
        total = dots(deviations, deviations)
        varies = total > tolerances.ALIASED**2 * dots(squares, squares)
        r_squared = ratio(dots(on_columns, on_columns), np.where(varies, total, 0.0), np.nan)
        return ChiSquared(nobs * r_squared, np.full_like(nobs, on_columns.shape[2]))


def equal_noise_of(factored: FactoredDesign, columns: Array) -> EqualNoise:
    """Prepare one design. ``columns`` are the constant and Z, (1 + r, n), and are overwritten."""
    projection = factored.projection
    by_moments = len(columns) * projection.product_cost
    by_rows = np.inf
    if projection.offers(Need.ROWS_OF_T):
        by_rows = float(projection.nobs) ** 2 * (
            2 * (projection.width + len(columns)) + ELEMENTWISE
        )
    what = f"Testing the noise against {len(columns) - 1:,} columns"
    require_work(min(by_moments, by_rows), what, FEWER_COLUMNS)
    multiply = _multiply_by_rows if by_rows < by_moments else _multiply_by_moments

    _ = factored.leverages  # makes q accurate where it is tiny
    complement = projection.gather(lambda block: block.complement[None])
    spanned, _ = factor_design(columns, None, None, None, intercept=True)
    centred = projection.from_caller(spanned.gather(lambda block: block.basis[1:]))
    present = np.ones(complement.shape, bool)
    return EqualNoise(centred[None], complement, present, partial(multiply, projection))


def scaled_squares(regression: Regression) -> Array:
    """Return u, (1, m, n). It is NaN for an outcome that is fitted exactly."""
    pooled = np.where(regression.perfect, np.nan, regression.pooled_variance)
    residual = regression.factored.projection.gather(regression.residual)
    return np.asarray(residual[None] ** 2 / pooled[:, None])


def _multiply_by_moments(projection: Projection, vectors: Array) -> Array:
    """Return T v for (1, r, n) vectors, at a cost of n p² each."""
    images = np.empty_like(vectors)
    for run in batches(vectors.shape[1], projection.nobs + projection.width**2):
        images[0, run] = projection.gather(projection.multiply(vectors[0, run]))
    return images


def _multiply_by_rows(projection: Projection, vectors: Array) -> Array:
    """Return T v for (1, r, n) vectors, from a few rows of T at a time: Tᵢᵢ = qᵢ², Tᵢⱼ = Pᵢⱼ²."""
    rows = PickedRows.join(
        projection.map(lambda block: PickedRows.of(block, np.arange(block.size)))
    )

    def product(block: Block) -> Array:
        images: Array = block.take(vectors[0]) * block.complement**2
        for run in batches(len(rows), block.size, 2**18):
            images += vectors[0][:, run] @ rows[run].hat(block) ** 2
        return images

    return projection.gather(product)[None]
