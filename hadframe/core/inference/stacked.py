"""Many small designs as one stack of arrays, in which each *outcome* has a design of its own.

The stack serves only the designs that need no care: those of full rank, with no leverage near one,
an invertible T, and no variance near zero. ``Inference`` treats it as any other covariance.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from hadframe.core.estimators.protocol import Covariance, Estimator, Noise
from hadframe.core.inference.estimates import Inference, Settings
from hadframe.core.inference.summaries import conclusions
from hadframe.core.noise.rows.row_estimators import HADAMARD, WHITE, CrossFitted, Inflated
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.projection.targets import Targets
from hadframe.core.regression import Regression

_SAFE = 1e-4
"""The least pivot, 1 − h, eigenvalue or share of the noise that a design in a stack may have."""


def stack_cost(nobs: Array | int, width: int) -> Array:
    """Estimate the operations for one design of a stack."""
    pairs = width * (width + 1) / 2
    return np.asarray(np.minimum(2 * nobs * pairs * (pairs + 2 * width), nobs**2 * (nobs + 100.0)))


def _turned(matrices: Array) -> Array:
    return matrices.swapaxes(1, 2)


def _orthonormalise(columns: Array) -> tuple[Array, Array]:
    """Orthonormalise (c, p, n) columns in place. Return the transform, and who has full rank."""
    count, width, _ = columns.shape
    transform, sound = np.tile(np.eye(width), (count, 1, 1)), np.ones(count, bool)
    lengths = np.sqrt(dots(columns, columns))
    for place in range(width):
        column, earlier = columns[:, place : place + 1], columns[:, :place]
        for _ in range(2 * (place > 0)):
            shares = column @ _turned(earlier)
            column -= shares @ earlier
            transform[:, place : place + 1] -= shares @ transform[:, :place]
        own = np.sqrt(dots(column, column))
        sound &= (own[:, 0] > _SAFE * lengths[:, place]) & (lengths[:, place] > 1e-60)
        column *= ratio(1.0, own)[:, :, None]
        transform[:, place] *= ratio(1.0, own)
    return transform, sound


def _products(basis: Array) -> Array:
    """Return K', (c, pairs, n), where T = diag(1 − 2h) + K K'."""
    first, second = np.triu_indices(basis.shape[1])
    return np.asarray(
        basis[:, first] * basis[:, second] * np.where(first == second, 1, 2**0.5)[:, None]
    )


def _solve(basis: Array, leverage: Array, right: Array) -> tuple[Array, Array]:
    """Return T⁻¹ b for (c, q, n) vectors, and which T are safely invertible."""
    _, width, nobs = basis.shape
    highest, solved = leverage.max(axis=1), np.zeros_like(right)
    low = (highest < 0.49) & (width * (width + 1) < nobs)
    own: Any = slice(None) if low.all() else low
    if low.any():  # by Woodbury's identity
        products, inverse = _products(basis[own]), 1 / (1 - 2 * leverage[own, None])
        scaled, plain = products * inverse, right[own] * inverse
        middle = scaled @ _turned(products) + np.eye(products.shape[1])
        solved[own] = plain - _turned(np.linalg.solve(middle, products @ _turned(plain))) @ scaled
    rest, sound = np.flatnonzero(~low & (highest < 1 - 100 * _SAFE)), low.copy()
    for some in np.array_split(rest, 1 + len(rest) * nobs**2 // 2**20) if nobs <= 300 else ():
        scale = 1 / (1 - leverage[some, None])
        scaled = basis[some] * np.sqrt(scale)
        system = (_turned(scaled) @ scaled) ** 2
        system[:, np.arange(nobs), np.arange(nobs)] = 1.0
        fine = highest[some] < 0.49
        fine[~fine] = np.linalg.eigvalsh(system[~fine])[:, 0] > _SAFE
        found = np.linalg.solve(system[fine], _turned(right[some] * scale)[fine])
        solved[some[fine]], sound[some] = _turned(found) * scale[fine], fine
    return solved, sound


@dataclass(frozen=True)
class SmallDesigns:
    """c fitted designs of p columns, on the weighted scale. A row that one lacks is all zero.

    Attributes
    ----------
    basis, transform : (c, p, n), (c, p, p)
        U, and the matrix that takes the columns to it.
    root, outcome, residual : (c, n)
        The roots of the weights, y and e.
    hadamard : (c, 2, p)
        Each coefficient's Hadamard variance and its degrees of freedom.
    """

    basis: Array
    transform: Array
    root: Array
    outcome: Array
    residual: Array
    hadamard: Array

    @classmethod
    def fit(
        cls, columns: Array, outcome: Array, root: Array, *, intercept: bool
    ) -> tuple[SmallDesigns, Array]:
        """Fit (c, p, n) columns, overwriting them. Keep those that need no care, and say which."""
        present = root > 0
        shift = columns @ (present / present.sum(axis=1, keepdims=True))[:, :, None] * intercept
        shift[:, 0] = 0.0
        columns -= shift
        columns *= root[:, None]
        spread = dots(columns, columns)
        transform, sound = _orthonormalise(columns)
        sound &= (spread > (_SAFE**2 * shift[:, :, 0]) ** 2 * dots(root, root)[:, None]).all(axis=1)
        transform[:, :, :1] -= transform @ shift
        outcome = outcome * root
        residual = outcome[:, None].copy()
        for _ in range(2):
            residual -= residual @ _turned(columns) @ columns
        squares, weights = residual**2, (_turned(transform) @ columns) ** 2
        solved, invertible = _solve(columns, np.einsum("cpn,cpn->cn", columns, columns), weights)
        lengths, rss = weights.sum(axis=2), squares.sum(axis=2)
        white = ratio(dots(weights, squares), lengths)
        sound &= invertible & (white > _SAFE * rss / root.shape[1]).all(axis=1)
        sound &= (rss[:, 0] > _SAFE**3 * dots(outcome, outcome)) & (rss[:, 0] > 1e-120)
        hadamard = np.stack(
            [dots(solved, squares), ratio(lengths**2, dots(solved, weights))], axis=1
        )
        arrays = columns, transform, root, outcome, residual[:, 0], hadamard
        return cls(*(one if sound.all() else one[sound] for one in arrays)), sound

    @property
    def leverage(self) -> Array:
        """h, (c, n)."""
        return np.asarray(np.einsum("cpn,cpn->cn", self.basis, self.basis))

    @property
    def nobs(self) -> Array:
        """The rows of each, (c, 1)."""
        return np.asarray(np.count_nonzero(self.root, axis=1, keepdims=True))

    @property
    def rss(self) -> Array:
        """Σe², (c,)."""
        return dots(self.residual, self.residual)

    @property
    def coefficients(self) -> Array:
        """The estimates, (c, p)."""
        return np.asarray((self.outcome[:, None] @ _turned(self.basis) @ self.transform)[:, 0])

    def centred(self) -> tuple[Array, Array]:
        """Return y about its mean where the design spans one, and there 1 / the total weight."""
        mass, inside = dots(self.root, self.root), self.basis @ self.root[:, :, None]
        share = (1 - (inside**2).sum(axis=(1, 2)) / mass < tolerances.SINGULAR) / mass
        return self.outcome - (dots(self.outcome, self.root) * share)[:, None] * self.root, share

    def summaries(self, slopes: Array) -> dict[str, Array]:
        """Return the paper's summaries over the coefficients marked ``slopes``."""
        (centred, share), leverage, nobs = self.centred(), self.leverage, self.nobs[:, 0]
        noise = _solve(self.basis, leverage, self.residual[:, None] ** 2)[0][:, 0]
        total, mse = dots(centred, centred), self.hadamard[:, 0, slopes].sum(axis=1)
        explained = total - self.rss - dots(noise, leverage - share[:, None] * self.root**2)
        signal = (self.coefficients[:, slopes] ** 2).sum(axis=1) - mse
        return conclusions(signal, mse, noise.sum(axis=1) / nobs, explained / nobs)

    def inference(self, settings: Settings) -> Inference:
        """Return the inference on every design's coefficients."""
        return Inference(cast(Regression, _Fits(self)), _StackCovariance(self), settings)


class _Fits:
    """What ``Inference`` and the estimators ask of a regression, a model and a projection."""

    def __init__(self, designs: SmallDesigns) -> None:
        self.coordinates, self.rss, self.nobs = designs.coefficients, designs.rss, designs.nobs
        self.df_resid = self.nobs - designs.basis.shape[1]
        self.model = self.projection = self

    def is_zero(self, plain: Array, variance: Array) -> Array:
        return np.zeros(variance.shape, bool)


class _Stacked(Noise):
    plain, unbiased = WHITE, HADAMARD

    def covariance(self, targets: Targets, aliased: Array | None = None) -> Covariance:
        raise TypeError("A stack serves only its coefficients.")


class _StackCovariance(Covariance):
    """Its degrees of freedom and means are (c, p), and its targets are not of unit length."""

    def __init__(self, designs: SmallDesigns) -> None:
        noise = _Stacked(cast(Any, _Fits(designs)))
        super().__init__(noise, Targets(np.eye(designs.basis.shape[1])), None)
        self._designs = designs

    @property
    def exposed(self) -> Array:
        return self.aliased

    @property
    def _weights(self) -> Array:
        return np.asarray((_turned(self._designs.transform) @ self._designs.basis) ** 2)

    @property
    def squared_length(self) -> Array:
        transform = self._designs.transform
        return np.asarray(np.einsum("cap,cap->cp", transform, transform))

    def _factors(self, estimator: Estimator, complement: Array) -> Array:
        """Return what an estimator multiplies each squared residual by."""
        assert isinstance(estimator, Inflated)
        if estimator.divisor is None:
            return np.ones_like(complement)
        sizes: Any = self._designs.nobs, len(self), 1 - complement.min(axis=1, keepdims=True)
        return np.asarray(1 / estimator.divisor(complement, *sizes))

    def variances(self, fit: Regression, estimators: Sequence[Estimator]) -> list[Array]:
        designs, weights, found = self._designs, self._weights, []
        complement = 1 - designs.leverage
        for one in estimators:
            if one is HADAMARD:
                found.append(designs.hadamard[:, 0])
                continue
            other = designs.centred()[0] if isinstance(one, CrossFitted) else designs.residual
            found.append(
                dots(weights, (other * designs.residual * self._factors(one, complement))[:, None])
            )
        return found

    def _moments(self, estimator: Estimator) -> Mapping[str, Array]:
        def compute() -> Mapping[str, Array]:
            complement = 1 - self._designs.leverage[:, None]
            scaled = self._weights * self._factors(estimator, complement[:, 0])[:, None]
            shared = scaled @ _turned(_products(self._designs.basis))
            spread = dots(scaled, scaled * (2 * complement - 1)) + dots(shared, shared)
            mean = dots(scaled, complement)
            return {"mean": mean / self.squared_length, "df": mean**2 / spread}

        return self.memo(("moments", estimator.name), compute)

    def mean(self, estimator: Estimator) -> Array:
        return self._moments(estimator)["mean"]

    def df(self, estimator: Estimator, wanted: Array) -> Array:
        return (
            self._designs.hadamard[:, 1]
            if estimator is HADAMARD
            else self._moments(estimator)["df"]
        )

    def matrix(self, fit: Regression, estimator: Estimator) -> Array:
        raise TypeError("A stack serves only variances.")
