"""The restricted likelihood of ρ, and its maximum, for many outcomes on one series.

With σ² profiled out, minus twice its log is, but for a constant,

    f(ρ) = log |R| + log |G| + (n − p) log r,

where G = U R⁻¹U', b = U R⁻¹e and r = e'R⁻¹e − b'G⁻¹b.

Across a gap of d steps the correlation is φ = ρ^d, and v'R⁻¹v = v₁² + Σ (vᵢ − φ vᵢ₋₁)² / (1 − φ²).
So a few sums for each length of gap give f at any ρ, with no further pass over the rows.
"""

from typing import NamedTuple

import numpy as np

from hadframe.core.noise.serial.ar1.series import OneSeries
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots

_REACH = np.arctanh(tolerances.LARGEST_RHO)
_GRID = np.tanh(np.linspace(-_REACH, _REACH, 41))
"""The values of ρ among which the highest peak is sought. They crowd towards ±1."""

_MOST_STEPS = 100
"""The search within one interval of the grid usually takes six or seven."""


class _Weights(NamedTuple):
    """For each of some ρ: the weights of the sums in a quadratic form of R⁻¹, and log |R|."""

    of_sums: Array
    log_determinant: Array


class Evaluation(NamedTuple):
    """For each outcome at its own ρ.

    Attributes
    ----------
    slope : (m,)
        f′(ρ).
    generalised_rss : (m,)
        r.
    trace : (m,)
        tr D, the slope of log |R| + log |G|.
    inverse_gram, gram_slope : (m, p, p)
        G⁻¹, and the derivative of G.
    """

    slope: Array
    generalised_rss: Array
    trace: Array
    inverse_gram: Array
    gram_slope: Array


class RestrictedLikelihood:
    """f for (m, n) residuals, in the order of time.

    The sums are those of v₁v₁, and then for each length of gap, of ΔΔ, ΔL + LΔ and LL, where
    Δ = vᵢ − vᵢ₋₁ and L = vᵢ₋₁. In that form they keep their digits as ρ nears one. They are kept
    for the basis with itself, (sums, p, p); with the residuals, (sums, m, p); and for the
    residuals with themselves, (sums, m).
    """

    def __init__(self, series: OneSeries, residual: Array) -> None:
        basis = series.basis
        self._df_resid = basis.shape[1] - len(basis)
        self._lengths, self._counts = np.unique(series.gaps, return_counts=True)
        of_basis = [np.outer(basis[:, 0], basis[:, 0])]
        across = [np.outer(residual[:, 0], basis[:, 0])]
        of_residual = [residual[:, 0] ** 2]
        basis_changes, residual_changes = np.diff(basis), np.diff(residual)
        for length in self._lengths:
            rows = np.flatnonzero(series.gaps == length)
            du, lu = basis_changes.take(rows, axis=1), basis.take(rows, axis=1)
            de, le = residual_changes.take(rows, axis=1), residual.take(rows, axis=1)
            of_basis += [du @ du.T, du @ lu.T + lu @ du.T, lu @ lu.T]
            across += [de @ du.T, de @ lu.T + le @ du.T, le @ lu.T]
            of_residual += [dots(de, de), 2 * dots(de, le), dots(le, le)]
        self._of_basis = np.array(of_basis)
        self._across = np.array(across)
        self._of_residual = np.array(of_residual)

    def _weights(self, rho: Array) -> tuple[_Weights, _Weights]:
        """Return the (sums, m) weights and the (m,) log |R| at each ρ, and their derivatives.

        As vᵢ − φ vᵢ₋₁ = Δ + (1 − φ) L, those of a gap are 1, 1 − φ and (1 − φ)², over 1 − φ².
        """
        lengths = self._lengths[:, None]
        phi, phi_slope = correlations(rho, lengths)
        innovation = (1 - phi) * (1 + phi)
        weights = [1 / innovation, 1 / (1 + phi), (1 - phi) / (1 + phi)]
        slopes = [2 * phi / innovation**2, -1 / (1 + phi) ** 2, -2 / (1 + phi) ** 2] * phi_slope

        def in_order(of_first: float, of_gaps: Array | list[Array]) -> Array:
            by_gap = np.swapaxes(of_gaps, 0, 1).reshape(-1, len(rho))
            return np.vstack([np.full(len(rho), of_first), by_gap])

        values = _Weights(in_order(1.0, weights), self._counts @ np.log(innovation))
        log_slope = self._counts @ (-2 * phi * phi_slope / innovation)
        return values, _Weights(in_order(0.0, slopes), log_slope)

    def _on_grid(self) -> Array:
        """Return f at each value of the grid, (grid, m). The outcomes share G."""
        weights, _ = self._weights(_GRID)
        values = []
        for of_sums, log_determinant in zip(
            weights.of_sums.T, weights.log_determinant, strict=True
        ):
            gram = np.tensordot(of_sums, self._of_basis, 1)
            b = np.tensordot(of_sums, self._across, 1)
            r = of_sums @ self._of_residual - dots(b @ np.linalg.inv(gram), b)
            shared = log_determinant + np.linalg.slogdet(gram)[1]
            values.append(shared + self._df_resid * np.log(_positive(r)))
        return np.array(values)

    def at(self, rho: Array, outcomes: Array) -> Evaluation:
        """Evaluate some outcomes, each at its own ρ."""
        across = self._across.take(outcomes, axis=1)
        of_residual = self._of_residual.take(outcomes, axis=1)

        def forms(of_sums: Array) -> tuple[Array, Array, Array]:
            gram = np.tensordot(of_sums.T, self._of_basis, 1)
            return gram, np.einsum("sm,smp->mp", of_sums, across), dots(of_sums.T, of_residual.T)

        values, slopes = self._weights(rho)
        gram, b, squares = forms(values.of_sums)
        gram_slope, b_slope, squares_slope = forms(slopes.of_sums)
        inverse_gram = np.linalg.inv(gram)
        shift = dots(inverse_gram, b[:, None])
        r = _positive(squares - dots(b, shift))
        r_slope = squares_slope + dots(dots(gram_slope, shift[:, None]) - 2 * b_slope, shift)
        trace = slopes.log_determinant + np.einsum("mab,mab->m", inverse_gram, gram_slope)
        return Evaluation(trace + self._df_resid * r_slope / r, r, trace, inverse_gram, gram_slope)

    def best_rho(self) -> Array:
        """Return the ρ that makes f least, (m,).

        From the best value of the grid, f falls towards one neighbour. Its slope changes sign
        between the two, unless that value is a bound.
        """
        best = self._on_grid().argmin(axis=0)
        everyone = np.arange(len(best))
        rho = _GRID[best]
        slope = self.at(rho, everyone).slope
        neighbour = _GRID[np.clip(best - np.sign(slope).astype(np.intp), 0, len(_GRID) - 1)]
        its_slope = self.at(neighbour, everyone).slope
        inside = np.flatnonzero(slope * its_slope < 0)
        rho[inside] = self._roots(
            inside, rho[inside], slope[inside], neighbour[inside], its_slope[inside]
        )
        return np.asarray(rho)

    def _roots(
        self, outcomes: Array, latest: Array, slope: Array, other: Array, its_slope: Array
    ) -> Array:
        """Find where f′ is zero between two ρ, by the Illinois form of false position."""
        roots = latest.copy()
        active = np.arange(len(outcomes))
        for _ in range(_MOST_STEPS):
            if not len(active):
                break
            new = latest - slope * (latest - other) / (slope - its_slope)
            new_slope = self.at(new, outcomes[active]).slope
            roots[active] = new
            has_crossed = new_slope * slope < 0
            other = np.where(has_crossed, latest, other)
            its_slope = np.where(has_crossed, slope, its_slope / 2)
            goes_on = (np.abs(new - latest) > tolerances.RHO) & (new_slope != 0)
            active, latest, slope = active[goes_on], new[goes_on], new_slope[goes_on]
            other, its_slope = other[goes_on], its_slope[goes_on]
        return roots


def correlations(rho: Array, gaps: Array) -> tuple[Array, Array]:
    """Return φ = ρ^d across gaps of d steps, and its derivative in ρ."""
    with np.errstate(under="ignore"):
        all_but_one = rho ** (gaps - 1)
    return all_but_one * rho, all_but_one * gaps


def _positive(squares: Array) -> Array:
    """Keep a sum of squares above zero, where an outcome is fitted exactly."""
    return np.asarray(np.maximum(squares, tolerances.EPSILON))
