"""The ordinary estimators for independent rows, along the leading axis of a stack of designs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hadframe.caching import Memo
from hadframe.core.estimators.bootstrap import Resampling
from hadframe.core.estimators.bracketing import Spread, bracket_or_solve
from hadframe.core.estimators.protocol import Estimator
from hadframe.core.estimators.working import Traces
from hadframe.core.noise.rows.row_estimators import (
    HADAMARD,
    WHITE,
    CrossFitted,
    Inflated,
    Leverages,
)
from hadframe.core.noise.rows.small_designs import SmallDesigns, basis_products, transposed
from hadframe.core.noise.rows.working_sums import WorkingSums
from hadframe.core.numerics.arrays import Array, dots, ratio


def is_stackable(estimator: Estimator) -> bool:
    """Say whether a stack can evaluate an estimator. For any other, each design is fitted alone."""
    if isinstance(estimator, Resampling):
        return False
    return all(part is HADAMARD or isinstance(part, Inflated) for part in estimator.parts)


@dataclass(frozen=True)
class StackNoise:
    """What is ``Assumed`` of c designs of independent rows. Each size is (c, 1)."""

    nobs: Array
    df_resid: Array

    plain = WHITE
    unbiased = HADAMARD


class StackVariances:
    """The ``Variances`` of the p coefficients of c designs. Each result is (c, p)."""

    def __init__(self, designs: SmallDesigns) -> None:
        self._designs = designs
        self._memo = Memo()
        self.noise = StackNoise(designs.nobs, designs.nobs - designs.width)
        self.length = designs.lengths
        # A design with such a coefficient is not kept in a stack.
        self.aliased = np.zeros(designs.width, bool)
        self.exposed = np.zeros(designs.width, bool)

    def __len__(self) -> int:
        return self._designs.width

    def estimates(self, fit: SmallDesigns) -> Array:
        return fit.coefficients

    def unidentified(self, estimator: Estimator) -> Array:
        return np.zeros(len(self), bool)

    def _inflation(self, estimator: Estimator, complement: Array) -> Array:
        """Return what an estimator multiplies each squared residual by, (c, n)."""
        assert isinstance(estimator, Inflated), estimator.name
        if estimator.divisor is None:
            return np.ones_like(complement)
        largest = 1 - complement.min(axis=1, keepdims=True)
        return 1 / estimator.divisor(Leverages(complement, self.noise.nobs, len(self), largest))

    def variances(self, fit: SmallDesigns, estimators: Sequence[Estimator]) -> list[Array]:
        weights = fit.weights
        complement = 1 - fit.leverage

        def variance(estimator: Estimator) -> Array:
            if estimator is HADAMARD:
                return fit.hadamard_variance
            partner = fit.centred().outcome if isinstance(estimator, CrossFitted) else fit.residual
            noise = partner * fit.residual * self._inflation(estimator, complement)
            return dots(weights, noise[:, None])

        return [variance(estimator) for estimator in estimators]

    def _mean_and_spread(self, estimator: Estimator) -> tuple[Array, Array]:
        """Return a'(1 − h), and a'T a over its square, where a is s times the inflation."""

        def compute() -> tuple[Array, Array]:
            complement = 1 - self._designs.leverage
            a = self._designs.weights * self._inflation(estimator, complement)[:, None]
            mean = dots(a, complement[:, None])
            on_products = a @ transposed(basis_products(self._designs.basis))
            form = dots(a, a * (2 * complement[:, None] - 1)) + dots(on_products, on_products)
            return mean, form / mean**2

        return self._memo(estimator.name, compute)

    def mean(self, estimator: Estimator) -> Array:
        mean, _ = self._mean_and_spread(estimator)
        return mean

    def df(self, estimator: Estimator, wanted: Array) -> Array:
        if estimator is HADAMARD:
            spread = self._designs.hadamard_spread
        else:
            _, spread = self._mean_and_spread(estimator)
        return bracket_or_solve(Spread(len(self), lambda which: spread[:, which]))

    def working_df(self, fit: SmallDesigns, wanted: Array) -> Array:
        spread = _working_traces(fit).spread(np.ones(len(fit.basis)))
        return bracket_or_solve(Spread(len(self), lambda which: spread[:, which]))


def _working_traces(designs: SmallDesigns) -> Traces:
    """Return Welch's traces, (c, p), by the sums of ``working_sums`` with no groups."""
    count, width, nobs = designs.basis.shape
    leverage = designs.leverage
    outer = (designs.basis[:, :, None] * designs.basis[:, None]).reshape(count, width**2, nobs)

    def moments(values: Array) -> Array:
        """Return U' diag(v) U, (c, a, p, p), for (c, a, n) vectors."""
        return np.asarray(values @ transposed(outer)).reshape(count, values.shape[1], width, width)

    hc2 = designs.residual**2 / (1 - leverage) / designs.pooled_variance[:, None]
    smoothed = moments(hc2[:, None]).reshape(count, 1, width**2) @ outer
    noise = ratio(smoothed, leverage[:, None])
    weights = designs.weights / (1 - leverage[:, None]) ** 2
    weighted_noise = weights * noise
    sums = WorkingSums(
        first=weighted_noise.sum(axis=2),
        second=dots(weighted_noise, weighted_noise),
        cross=dots(weighted_noise**2, leverage[:, None]),
        plain=moments(weights),
        once=moments(weighted_noise),
        twice=moments(weighted_noise * noise),
        between=moments(weighted_noise * weights),
    )
    return sums.traces(moments(noise)[:, 0])
