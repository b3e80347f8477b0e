"""The variances of targets under a fitted AR(1), and their degrees of freedom.

R⁻¹ = W'W, where W is lower bidiagonal: (W v)ᵢ = (vᵢ − φᵢvᵢ₋₁) / √(1 − φᵢ²). So a product with R is
two solves with W, and nothing is n×n. A dot marks a derivative in ρ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from hadframe.core.noise.serial.ar1.likelihood import RestrictedLikelihood, correlations
from hadframe.core.noise.serial.ar1.series import OneSeries
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots, quadratic, ratio

_RUN = 2**18
"""Numbers in the copies of the basis for a run of outcomes, so that they stay in the cache."""


class FittedAr1(NamedTuple):
    """The AR(1) noise of m outcomes. A target is a (p,) vector c, whose g is U'c.

    Attributes
    ----------
    rho, variance : (m,)
        ρ and σ².
    correlation, correlation_slope : (m, p, p)
        U R U' and U Ṙ U'.
    trace, trace_of_square : (m,)
        tr D and tr D².
    df_resid : (m,)
        n − p.
    """

    rho: Array
    variance: Array
    correlation: Array
    correlation_slope: Array
    trace: Array
    trace_of_square: Array
    df_resid: Array

    def variances(self, targets: Array) -> Array:
        """Return σ² g'R g, (m, q), for (q, p) targets."""
        return np.asarray(self.variance[:, None] * quadratic(targets.T, self.correlation))

    def matrix(self, targets: Array) -> Array:
        """Return their covariance, (m, q, q)."""
        return np.asarray(self.variance[:, None, None] * (targets @ self.correlation @ targets.T))

    def _inverse_df_at(self, log_slopes: Array) -> Array:
        """Return u'I⁻¹u / 2 for u = (1, s), where the (m, q) s are g'Ṙ g / g'R g.

        With I = ½ [[n − p, tr D], [tr D, tr D²]], that is the part from σ² and the part from ρ.
        """
        mean = self.trace / self.df_resid
        spread = self.trace_of_square - self.trace * mean
        spread = np.maximum(spread, tolerances.EPSILON * np.maximum(self.trace_of_square, 1.0))
        from_rho = (log_slopes - mean[:, None]) ** 2 / spread[:, None]
        return np.asarray(1 / self.df_resid[:, None] + from_rho)

    def inverse_df(self, targets: Array) -> Array:
        """Return 1 / df, (m, q)."""
        slopes = quadratic(targets.T, self.correlation_slope)
        return self._inverse_df_at(ratio(slopes, quadratic(targets.T, self.correlation)))

    def largest_inverse_df(self, targets: Array) -> Array:
        """Return the largest 1 / df of any combination of some independent targets, (m,).

        It is convex in s, whose extremes are eigenvalues of the slope against the correlation.
        """
        whiten = np.linalg.inv(np.linalg.cholesky(targets @ self.correlation @ targets.T)) @ targets
        log_slopes = np.linalg.eigvalsh(whiten @ self.correlation_slope @ whiten.swapaxes(1, 2))
        return np.asarray(self._inverse_df_at(log_slopes).max(axis=1))


class _Whitening:
    """W and Ẇ for m values of ρ. Vectors are (p, m, n), and their products (m, p, p).

    Row i of W has ``scale`` at i and ``−lagged`` at i − 1. The m matrices are laid end to end as
    one bidiagonal, so that LAPACK solves for all the outcomes in one call.
    """

    def __init__(self, rho: Array, gaps: Array) -> None:
        lengths, length_of_gap = np.unique(gaps, return_inverse=True)
        phi, phi_slope = correlations(rho[:, None], lengths)
        scale = 1 / np.sqrt((1 - phi) * (1 + phi))

        def on_rows(of_lengths: Array, of_first: float) -> Array:
            return np.insert(of_lengths.take(length_of_gap, axis=1), 0, of_first, axis=1)

        self._scale = on_rows(scale, 1.0)
        self._lagged = on_rows(phi * scale, 0.0)
        self._scale_slope = on_rows(phi * phi_slope * scale**3, 0.0)
        self._lagged_slope = on_rows(phi_slope * scale**3, 0.0)
        self._bands = np.array([-self._lagged.ravel(), self._scale.ravel()], order="F")
        of_each_gap = 2 * (1 + phi**2) * (phi_slope * scale**2) ** 2
        self.trace_of_square = of_each_gap @ np.bincount(length_of_gap)  # tr (R⁻¹Ṙ)²

    def times(self, basis: Array, *, slope: bool = False) -> Array:
        """Return W U' or Ẇ U', for the (p, n) basis."""
        scale, lagged = (
            (self._scale_slope, self._lagged_slope) if slope else (self._scale, self._lagged)
        )
        images = basis[:, None] * scale
        images[..., 1:] -= basis[:, None, :-1] * lagged[:, 1:]
        return np.asarray(images)

    def solve_transposed(self, vectors: Array) -> Array:
        """Return W⁻ᵀv, overwriting v."""
        if not len(vectors):  # as where the only column is all zero
            return vectors
        columns = vectors.reshape(len(vectors), -1).T
        solved, _ = linalg.lapack.dtbtrs(self._bands, columns, overwrite_b=True)
        return np.asarray(solved.T.reshape(vectors.shape))

    def relative_slope(self, vectors: Array) -> Array:
        """Return W⁻ᵀẆ'v."""
        images = vectors * self._scale_slope
        images[..., :-1] -= vectors[..., 1:] * self._lagged_slope[:, 1:]
        return self.solve_transposed(images)


def _products(left: Array, right: Array) -> Array:
    """Return the (m, p, p) inner products of two sets of (p, m, n) vectors."""
    return np.asarray(left.transpose(1, 0, 2) @ right.transpose(1, 2, 0))


def _along_series(series: OneSeries, rho: Array) -> tuple[Array, Array, Array, Array]:
    """Return U R U', U Ṙ U', U Ω̇ R Ω̇ U' and tr (Ω̇ R)², where Ω = R⁻¹."""
    basis = series.basis
    whitening = _Whitening(rho, series.gaps)
    coloured = whitening.solve_transposed(np.repeat(basis[:, None], len(rho), axis=1))  # W⁻ᵀU'
    one_way = -_products(coloured, whitening.relative_slope(coloured))
    moved = whitening.relative_slope(whitening.times(basis))
    moved += whitening.times(basis, slope=True)  # W⁻ᵀΩ̇ U'
    slope = one_way + one_way.swapaxes(1, 2)
    return _products(coloured, coloured), slope, _products(moved, moved), whitening.trace_of_square


def _fit_run(series: OneSeries, residual: Array) -> FittedAr1:
    """Fit some outcomes. tr D² is tr (Ω̇ R)² − 2 tr G⁻¹U Ω̇ R Ω̇ U' + tr (G⁻¹Ġ)²."""
    width, nobs = series.basis.shape
    mean_square = dots(residual, residual) / nobs
    likelihood = RestrictedLikelihood(series, residual * ratio(1.0, np.sqrt(mean_square))[:, None])
    rho = likelihood.best_rho()
    best = likelihood.at(rho, np.arange(len(rho)))

    runs = batches(len(rho), series.basis.size, _RUN)
    parts = [_along_series(series, rho[run]) for run in runs]
    correlation, slope, moved, unrestricted = map(np.concatenate, zip(*parts, strict=True))
    relative = best.inverse_gram @ best.gram_slope
    trace_of_square = unrestricted - 2 * np.einsum("mab,mab->m", best.inverse_gram, moved)
    trace_of_square += np.einsum("mab,mba->m", relative, relative)
    df_resid = np.full(len(rho), float(nobs - width))
    variance = mean_square * best.generalised_rss / df_resid
    return FittedAr1(rho, variance, correlation, slope, best.trace, trace_of_square, df_resid)


def fit_ar1(series: OneSeries, residual: Array) -> FittedAr1:
    """Fit ρ and σ² to each of (m, n) least-squares residuals, which are in the order of time."""
    width = len(series.basis)
    each = width * (width + 3 * len(np.unique(series.gaps)))
    parts = [_fit_run(series, residual[run]) for run in batches(len(residual), each, _RUN)]
    return FittedAr1(*map(np.concatenate, zip(*parts, strict=True)))
