"""The ordinary estimators for independent rows, along the leading axis of a batch of designs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hadframe.core.covariance.answers import WorkingJoint
from hadframe.core.covariance.bootstrap import Resampling
from hadframe.core.covariance.capabilities import HasWorkingNoise, KnownMoments, MovesWithMean
from hadframe.core.covariance.df_bounds import InverseDf, bound_or_solve
from hadframe.core.covariance.protocol import Estimator
from hadframe.core.covariance.variance_curve import (
    ResidualMoments,
    VarianceCurve,
    known_slopes,
    pooled_shares,
)
from hadframe.core.covariance.working import Traces
from hadframe.core.noise.rows.estimators import (
    HADAMARD,
    HC3,
    WHITE,
    CrossFitted,
    Inflated,
    Leverages,
    RowEstimator,
)
from hadframe.core.noise.rows.small_designs import (
    SmallDesigns,
    are_noisy,
    basis_products,
    solve_batched,
)
from hadframe.core.noise.rows.working_sums import WorkingSums
from hadframe.core.numerics.arrays import Array, dots, inverse_root, ratio, transposed
from hadframe.utils.caching import Memo, lazy


def is_batchable(estimator: Estimator) -> bool:
    """Say whether a batch can evaluate an estimator. For any other, each design is fitted alone."""
    if isinstance(estimator, Resampling):
        return False
    return all(part is HADAMARD or isinstance(part, Inflated) for part in estimator.parts)


@dataclass(frozen=True)
class BatchedNoise:
    """What is ``Assumed`` of c designs of independent rows. Each size is (c, 1)."""

    nobs: Array
    df_resid: Array

    plain = WHITE
    unbiased = HADAMARD

    def most_constraints(self, estimator: Estimator) -> float:
        return np.inf


class BatchedVariances(KnownMoments, HasWorkingNoise, MovesWithMean):
    """The ``Variances`` of q targets in each of c designs. Each result is (c, q).

    A target with the ``coordinates`` a, (c, q, p), has the influence vector g = U'a.
    """

    def __init__(self, designs: SmallDesigns, coordinates: Array) -> None:
        self._designs = designs
        self._memo = Memo()
        self.noise = BatchedNoise(designs.nobs, designs.nobs - designs.width)
        self.length = np.sqrt(dots(coordinates, coordinates))
        self._unit = coordinates * ratio(1.0, self.length)[:, :, None]
        # A design with such a target is not kept in a batch.
        self.aliased = self.separated = np.zeros(len(self), bool)
        self.has_leverage_one = np.zeros(len(self), bool)

    def __len__(self) -> int:
        return int(self._unit.shape[1])

    @property
    def _influence(self) -> Array:
        """Each g at unit length, (c, q, n)."""
        return np.asarray(self._unit @ self._designs.basis)

    @property
    def _weights(self) -> Array:
        """Each s = g∘g, (c, q, n)."""
        return self._influence**2

    @lazy
    def _hadamard(self) -> tuple[Array, Array]:
        """The variances s'T⁻¹e², and their inverse df s'T⁻¹s."""
        weights = self._weights
        solved, _ = solve_batched(self._designs.basis, weights)
        return dots(solved, self._designs.residual[:, None] ** 2), dots(solved, weights)

    def are_sound(self) -> Array:
        """Say in which designs no target has a variance near zero, and so none needs care."""
        designs = self._designs
        (white,) = self.variances(designs, [WHITE])
        return are_noisy(white, designs.rss, designs.root.shape[1])

    def estimates(self, fit: SmallDesigns) -> Array:
        coordinates = fit.outcome[:, None] @ transposed(fit.basis)
        return np.asarray(dots(self._unit, coordinates) * self.length)

    def gram(self) -> Array:
        return np.asarray(self._unit @ transposed(self._unit))

    def trace_is_identified(self) -> bool:
        return True

    def unidentified(self, estimator: Estimator) -> Array:
        return np.zeros(len(self), bool)

    def _inflation(self, estimator: Estimator) -> Array:
        """Return what an estimator multiplies each squared residual by, (c, n)."""
        assert isinstance(estimator, Inflated), estimator.name
        if estimator.divisor is None:
            return np.ones_like(self._designs.residual)
        complement = 1 - self._designs.leverage
        largest = 1 - complement.min(axis=1, keepdims=True)
        leverages = Leverages(complement, self.noise.nobs, self._designs.width, largest)
        return 1 / estimator.divisor(leverages)

    def _row_noise(self, fit: SmallDesigns, estimator: Estimator) -> Array:
        """Return σ̂, (c, 1, n)."""
        if estimator is HADAMARD:
            solved, _ = solve_batched(fit.basis, fit.residual[:, None] ** 2)
            return solved
        partner = fit.centred().outcome if isinstance(estimator, CrossFitted) else fit.residual
        return np.asarray(partner * fit.residual * self._inflation(estimator))[:, None]

    def variances(self, fit: SmallDesigns, estimators: Sequence[Estimator]) -> list[Array]:
        weights = self._weights

        def variance(estimator: Estimator) -> Array:
            if estimator is HADAMARD:
                hadamard, _ = self._hadamard
                return hadamard
            return dots(weights, self._row_noise(fit, estimator))

        return [variance(estimator) for estimator in estimators]

    def _sandwich(self, noise: Array) -> Array:
        """Return G diag(σ) G', (c, q, q), for (c, 1, n) noise variances σ."""
        influence = self._influence
        return np.asarray(influence * noise @ transposed(influence))

    def matrix(self, fit: SmallDesigns, estimator: Estimator) -> Array:
        return self._sandwich(self._row_noise(fit, estimator))

    def _mean_noise(self, estimator: Estimator) -> Array:
        """Return the mean of σ̂ under unit noise, where E e² = 1 − h: (c, 1, n)."""
        return np.asarray((1 - self._designs.leverage) * self._inflation(estimator))[:, None]

    def mean(self, estimator: Estimator) -> Array:
        return self._memo(estimator.name, lambda: dots(self._weights, self._mean_noise(estimator)))

    def mean_matrix(self, estimator: Estimator) -> Array:
        return self._sandwich(self._mean_noise(estimator))

    def _form(self, estimator: Estimator, vectors: Array) -> Array:
        """Return s'T⁻¹s for (c, k, n) vectors s; or a'T a, where a is s times the inflation."""
        basis = self._designs.basis
        if estimator is HADAMARD:
            solved, _ = solve_batched(basis, vectors)
            return dots(solved, vectors)
        a = vectors * self._inflation(estimator)[:, None]
        on_products = a @ transposed(basis_products(basis))
        on_diagonal = dots(a, a * (1 - 2 * self._designs.leverage[:, None]))
        return np.asarray(on_diagonal + dots(on_products, on_products))

    def df(self, estimator: Estimator, wanted: Array) -> Array:
        if estimator is HADAMARD:
            _, inverse_df = self._hadamard
        else:
            form = self._memo(
                ("form", estimator.name), lambda: self._form(estimator, self._weights)
            )
            inverse_df = form / self.mean(estimator) ** 2
        return _df(inverse_df)

    def joint_df(self, estimator: Estimator) -> Array:
        """Return η, (c,), as ``joint_inverse_df`` defines it."""
        assert isinstance(estimator, RowEstimator), estimator.name
        influence = self._influence
        if estimator.is_biased:
            influence = inverse_root(self.mean_matrix(estimator)) @ influence
        first, second = np.triu_indices(len(self))
        forms = self._form(estimator, influence[:, first] * influence[:, second])
        both_ways = np.where(first == second, 1.0, 2.0)
        return _df((forms * both_ways).mean(axis=1, keepdims=True))[:, 0]

    def working_traces(self, fit: SmallDesigns) -> Traces:
        _, traces = _working_noise_and_traces(fit, self._weights)
        return traces

    def working_df(self, fit: SmallDesigns, wanted: Array) -> Array:
        return _df(self.working_traces(fit).inverse_df(np.ones(len(fit.basis))))

    def working_joint(self, fit: SmallDesigns) -> WorkingJoint:
        noise, traces = _working_noise_and_traces(fit, self._weights.sum(axis=1, keepdims=True))
        df = _df(traces.inverse_df(np.ones(len(fit.basis))))
        return WorkingJoint(self._sandwich(noise), df[:, 0])

    def design_df_of_trace(self) -> Array:
        form = self._form(HC3, self._weights.sum(axis=1, keepdims=True))
        return _df(form / self.mean(HC3).sum(axis=1, keepdims=True) ** 2)[:, 0]

    def variance_curve(self, fit: SmallDesigns, *, sampling: bool) -> VarianceCurve:
        multipliers, is_known = _variance_slopes(fit, sampling=sampling)
        influence = self._influence
        squares = influence**2
        slope = dots(squares * influence, multipliers[:, None])
        return VarianceCurve(slope, is_known * dots(squares, squares))

    def change_in_trace(self, fit: SmallDesigns, shifts: Array, *, sampling: bool) -> Array:
        multipliers, is_known = _variance_slopes(fit, sampling=sampling)
        moves = (shifts[:, None] @ self._influence)[:, 0]
        return dots(self._weights.sum(axis=1), moves * (multipliers - is_known * moves))

    def inward_signs(self, fit: SmallDesigns, wanted: Array) -> Array:
        """Say that no target is at an extreme: a design with such a target is not kept."""
        return np.zeros(self.length.shape)


class CoefficientVariances(BatchedVariances):
    """The same for the p coefficients, for which T was solved when the designs were fitted."""

    def __init__(self, designs: SmallDesigns) -> None:
        super().__init__(designs, transposed(designs.transform))

    @lazy
    def _hadamard(self) -> tuple[Array, Array]:
        return self._designs.hadamard_variance, self._designs.hadamard_inverse_df


def _df(inverse_df: Array) -> Array:
    """Return the degrees of freedom of (c, q) exact inverse df."""
    return bound_or_solve(InverseDf(inverse_df.shape[1], lambda which: inverse_df[:, which]))


def _variance_slopes(designs: SmallDesigns, *, sampling: bool) -> tuple[Array, Array]:
    """Return the r, (c, n), and the τ, (c, 1), of ``variance_curve``."""
    root, residual = designs.root, designs.residual
    complement = np.where(root > 0, 1 - designs.leverage, 0.0)
    pooled = ResidualMoments.of(residual, root, complement, sampling=sampling).slope
    multipliers = pooled[:, None] * pooled_shares(root, sampling=sampling)
    known = ~np.isnan(designs.two_values[:, 0])
    fitted = designs.outcome[known] - residual[known]
    multipliers[known] = known_slopes(designs.two_values[known], fitted, root[known])
    return multipliers, known[:, None]


def _working_noise_and_traces(designs: SmallDesigns, squares: Array) -> tuple[Array, Traces]:
    """Return σ̃, (c, 1, n), and Welch's traces, (c, q), for the (c, q, n) ``squares`` s = g∘g.

    The sums are those of ``working_sums`` with no groups.
    """
    count, width, nobs = designs.basis.shape
    leverage = designs.leverage
    outer = (designs.basis[:, :, None] * designs.basis[:, None]).reshape(count, width**2, nobs)

    def moments(values: Array) -> Array:
        """Return U' diag(v) U, (c, a, p, p), for (c, a, n) vectors."""
        return np.asarray(values @ transposed(outer)).reshape(count, values.shape[1], width, width)

    hc2 = designs.residual**2 / (1 - leverage) / designs.pooled_variance[:, None]
    smoothed = moments(hc2[:, None]).reshape(count, 1, width**2) @ outer
    noise = ratio(smoothed, leverage[:, None])
    weights = squares / (1 - leverage[:, None]) ** 2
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
    return noise, sums.traces(moments(noise)[:, 0])
