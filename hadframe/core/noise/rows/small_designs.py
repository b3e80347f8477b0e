"""Many small designs of independent rows, fitted at once as a *batch* of arrays.

A batch of c designs, each with one outcome, keeps only those that need no care: of full rank, with
no leverage near one, an invertible T, and no variance near zero. The others are fitted alone.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio, transposed
from hadframe.core.regression.two_values import two_values

_MOST_DIRECT_ROWS = 300
"""Past this many rows, a design that needs its n×n matrix T is fitted alone."""


def batched_cost(nobs: Array | int, width: int) -> Array:
    """Estimate the operations for one design of a batch."""
    pairs = width * (width + 1) / 2
    return np.asarray(np.minimum(2 * nobs * pairs * (pairs + 2 * width), nobs**2 * (nobs + 100.0)))


def basis_products(basis: Array) -> Array:
    """Return K', (c, pairs, n), such that T = diag(1 − 2h) + K K', from U, (c, p, n)."""
    first, second = np.triu_indices(basis.shape[1])
    scale = np.where(first == second, 1, 2**0.5)[:, None]
    return np.asarray(basis[:, first] * basis[:, second] * scale)


def _orthonormalise(columns: Array) -> tuple[Array, Array]:
    """Run Gram-Schmidt twice on (c, p, n) columns, in place.

    Return the (c, p, p) transform that was applied, and which designs are of full rank.
    """
    count, width, _ = columns.shape
    transform = np.tile(np.eye(width), (count, 1, 1))
    lengths = np.sqrt(dots(columns, columns))
    full_rank = (lengths > tolerances.BATCHED_UNDERFLOW).all(axis=1)
    for place in range(width):
        column = columns[:, place : place + 1]
        earlier = columns[:, :place]
        for _ in range(2 if place else 0):
            shares = column @ transposed(earlier)
            column -= shares @ earlier
            transform[:, place : place + 1] -= shares @ transform[:, :place]
        remaining = np.sqrt(dots(column, column))
        full_rank &= remaining[:, 0] > tolerances.BATCHED_SAFE * lengths[:, place]
        column *= ratio(1.0, remaining)[:, :, None]
        transform[:, place] *= ratio(1.0, remaining)
    return transform, np.asarray(full_rank)


def _solve_by_woodbury(basis: Array, leverage: Array, right: Array) -> Array:
    """Return T⁻¹b = D⁻¹b − D⁻¹K (I + K'D⁻¹K)⁻¹ K'D⁻¹b, where D = diag(1 − 2h)."""
    products = basis_products(basis)
    inverse = 1 / (1 - 2 * leverage[:, None])
    scaled_products = products * inverse
    scaled_right = right * inverse
    middle = scaled_products @ transposed(products) + np.eye(products.shape[1])
    weights = np.linalg.solve(middle, products @ transposed(scaled_right))
    return np.asarray(scaled_right - transposed(weights) @ scaled_products)


def _solve_directly(basis: Array, leverage: Array, right: Array) -> tuple[Array, Array]:
    """Form each T at a unit diagonal. Return T⁻¹b where T is safely invertible, and where."""
    diagonal = np.arange(basis.shape[2])
    scale = 1 / (1 - leverage[:, None])
    scaled = basis * np.sqrt(scale)
    system = (transposed(scaled) @ scaled) ** 2
    system[:, diagonal, diagonal] = 1.0
    safe = leverage.max(axis=1) < tolerances.BATCHED_CERTIFIED
    safe[~safe] = np.linalg.eigvalsh(system[~safe])[:, 0] > tolerances.BATCHED_SAFE
    solved = np.linalg.solve(system[safe], transposed(right * scale)[safe])
    return transposed(solved) * scale[safe], safe


def solve_batched(basis: Array, right: Array) -> tuple[Array, Array]:
    """Return T⁻¹b for (c, q, n) vectors b, and which T are safely invertible."""
    _, width, nobs = basis.shape
    leverage = np.einsum("cpn,cpn->cn", basis, basis)
    highest = leverage.max(axis=1)
    invertible = (highest < tolerances.BATCHED_CERTIFIED) & (width * (width + 1) < nobs)
    if invertible.all():
        return _solve_by_woodbury(basis, leverage, right), invertible
    solved = np.zeros_like(right)
    low = np.flatnonzero(invertible)
    if len(low):
        solved[low] = _solve_by_woodbury(basis[low], leverage[low], right[low])
    rest = np.flatnonzero(~invertible & (highest < tolerances.BATCHED_LEVERAGE))
    if nobs <= _MOST_DIRECT_ROWS:
        for run in np.array_split(rest, 1 + len(rest) * nobs**2 // 2**20):
            solutions, safe = _solve_directly(basis[run], leverage[run], right[run])
            solved[run[safe]] = solutions
            invertible[run] = safe
    return solved, invertible


def are_noisy(white: Array, rss: Array, nobs: int) -> Array:
    """Say in which designs all of White's (c, q) variances at unit length are far from zero."""
    return np.asarray((white > tolerances.BATCHED_SAFE * rss[:, None] / nobs).all(axis=1))


class Centred(NamedTuple):
    """y about its mean, (c, n), and the ``share`` 1 / Σ weight, (c,), that a row has in that mean.

    Where a design does not span the constant, they are y itself and zero.
    """

    outcome: Array
    share: Array


@dataclass(frozen=True)
class SmallDesigns:
    """c fitted designs of p columns, on the weighted scale. A row that one lacks is all zero.

    They are the ``Outcomes`` of a batch.

    Attributes
    ----------
    basis, transform : (c, p, n), (c, p, p)
        U, and the matrix that takes the columns to it.
    root, outcome, residual : (c, n)
        The roots of the weights, y and e.
    hadamard_variance, hadamard_inverse_df : (c, p)
        s'T⁻¹e² and s'T⁻¹s, for each coefficient at unit length.
    two_values : (c, 2)
        The outcome's values, if it has just two; or else NaN.
    """

    basis: Array
    transform: Array
    root: Array
    outcome: Array
    residual: Array
    hadamard_variance: Array
    hadamard_inverse_df: Array
    two_values: Array

    @classmethod
    def fit(
        cls, columns: Array, outcome: Array, root: Array, *, intercept: bool
    ) -> tuple[SmallDesigns, Array]:
        """Fit (c, p, n) columns, overwriting them. Keep those that need no care, and say which."""
        safe = tolerances.BATCHED_SAFE
        shift = np.zeros((*columns.shape[:2], 1))
        if intercept:
            present = root > 0
            shift = columns @ (present / present.sum(axis=1, keepdims=True))[:, :, None]
            shift[:, 0] = 0.0
        columns -= shift
        columns *= root[:, None]
        taken_by_centring = shift[:, :, 0] ** 2 * dots(root, root)[:, None]
        keeps_digits = (dots(columns, columns) > safe**4 * taken_by_centring).all(axis=1)
        transform, full_rank = _orthonormalise(columns)
        transform[:, :, :1] -= transform @ shift
        basis = columns

        values = two_values(np.where(root > 0, outcome, outcome[:, :1]))
        outcome = outcome * root
        residual = outcome[:, None].copy()
        for _ in range(2):
            residual -= residual @ transposed(basis) @ basis
        squares = residual**2
        rss = squares.sum(axis=(1, 2))
        has_noise = rss > np.maximum(
            safe**3 * dots(outcome, outcome), tolerances.BATCHED_UNDERFLOW**2
        )

        weights = _unit_weights(transform, basis)
        solved, invertible = solve_batched(basis, weights)
        has_variances = are_noisy(dots(weights, squares), rss, root.shape[1])
        variance = dots(solved, squares)
        inverse_df = dots(solved, weights)
        designs = cls(basis, transform, root, outcome, residual[:, 0], variance, inverse_df, values)
        sound = keeps_digits & full_rank & has_noise & invertible & has_variances
        return designs.select(sound), sound

    def may_span(self, columns: Array) -> Array:
        """Say which designs, (c,), fit any of some unweighted (c, m, n) columns almost exactly."""
        weighted = columns * self.root[:, None]
        residual = weighted - weighted @ self.basis.swapaxes(1, 2) @ self.basis
        least_rss = tolerances.NEARLY_SPANNED**2 * dots(weighted, weighted)
        return np.asarray((dots(residual, residual) <= least_rss).any(axis=1))

    def select(self, chosen: Array) -> SmallDesigns:
        """Return the designs that are marked."""
        if chosen.all():
            return self
        return SmallDesigns(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def width(self) -> int:
        """The number of columns, p."""
        return int(self.basis.shape[1])

    @property
    def nobs(self) -> Array:
        """The rows of each, (c, 1)."""
        return np.asarray(np.count_nonzero(self.root, axis=1, keepdims=True))

    @property
    def leverage(self) -> Array:
        """h, (c, n)."""
        return np.asarray(np.einsum("cpn,cpn->cn", self.basis, self.basis))

    @property
    def lengths(self) -> Array:
        """The length of each coefficient's influence vector, (c, p)."""
        return _lengths(self.transform)

    @property
    def coefficients(self) -> Array:
        """The estimates, (c, p)."""
        return np.asarray((self.outcome[:, None] @ transposed(self.basis) @ self.transform)[:, 0])

    @property
    def rss(self) -> Array:
        """Σe², (c,)."""
        return dots(self.residual, self.residual)

    @property
    def pooled_variance(self) -> Array:
        """Σe² / (n − p), (c,)."""
        return np.asarray(self.rss / (self.nobs[:, 0] - self.width))

    @property
    def rounding_length(self) -> Array:
        """(c,): a bound on the rounding of the fitted values, which are never far above e here."""
        return np.asarray(tolerances.ZERO_RESIDUAL * np.sqrt(self.rss))

    def is_zero(self, plain: Array, variance: Array) -> Array:
        """Say that no variance is zero: such a design is not kept."""
        return np.zeros(variance.shape, bool)

    def centred(self) -> Centred:
        """Return y about its mean."""
        mass = dots(self.root, self.root)
        spanned = ((self.basis @ self.root[:, :, None]) ** 2).sum(axis=(1, 2)) / mass
        share = np.where(1 - spanned < tolerances.SINGULAR, 1 / mass, 0.0)
        mean = dots(self.outcome, self.root) * share
        return Centred(self.outcome - mean[:, None] * self.root, share)

    def noise_and_explained(self) -> tuple[Array, Array]:
        """Return what ``RowNoise.noise_and_explained`` does, for each design."""
        centred = self.centred()
        nobs = self.nobs[:, 0]
        solved, _ = solve_batched(self.basis, self.residual[:, None] ** 2)
        noise = solved[:, 0]
        overfit = dots(noise, self.leverage - centred.share[:, None] * self.root**2)
        explained = dots(centred.outcome, centred.outcome) - self.rss - overfit
        return noise.sum(axis=1) / nobs, explained / nobs


def _lengths(transform: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("cap,cap->cp", transform, transform)))


def _unit_weights(transform: Array, basis: Array) -> Array:
    unit = transform * ratio(1.0, _lengths(transform))[:, None]
    return np.asarray((transposed(unit) @ basis) ** 2)
