"""Clustered variances of estimates g'y whose g need not lie in the design's span.

In each cluster g = L z + g⊥, where z holds its pseudo-weights and g⊥ is orthogonal to all the
cluster's rows of the design. So g⊥ is one more direction, whose leverage is zero. It has no
working noise. See "did" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from hadframe.core.covariance.capabilities import HasDesignDf, HasVarianceCurve, HasWelchDf
from hadframe.core.covariance.protocol import Assumed, Estimator
from hadframe.core.covariance.variance_curve import VarianceCurve, curve_of_influence
from hadframe.core.noise.clustering import Clustering
from hadframe.core.noise.clusters.batch import ClusterBatch
from hadframe.core.noise.clusters.eigenbasis import ClusterEigenbasis
from hadframe.core.noise.clusters.entries import BlockWeights, low_leverage_products
from hadframe.core.noise.clusters.estimators import CLUSTER_HADAMARD, CR0, CR3, Sandwich
from hadframe.core.noise.clusters.system import System
from hadframe.core.noise.clusters.welch import WorkingCovariance, traces_of_weights, welch_work
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, dots, inner, ratio
from hadframe.core.numerics.labels import sum_by_label
from hadframe.core.numerics.semidefinite import leaks
from hadframe.core.projection.block import Block
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression
from hadframe.utils import limits
from hadframe.utils.caching import Memo, lazy


class _Clustered(Assumed, Protocol):
    """The noise of one way of clusters."""

    factored: FactoredDesign
    clustering: Clustering

    @property
    def eigenbasis(self) -> ClusterEigenbasis: ...

    @property
    def system(self) -> System: ...

    def padded(self, fit: Regression) -> Array: ...


class AnyInfluence(HasDesignDf, HasWelchDf, HasVarianceCurve):
    """The ``Variances`` of q such estimates, for a regression of one outcome.

    Attributes
    ----------
    unit : (q, n)
        The influence vectors, scaled to unit length. They are orthogonal to any absorbed factor.
    """

    def __init__(self, noise: _Clustered, influence: Array) -> None:
        self.noise = noise
        self.length = np.sqrt(dots(influence, influence))
        self.unit = influence / self.length[:, None]
        self.aliased = self.separated = np.zeros(len(influence), bool)
        self._in_span = Targets(noise.factored.projection.total(self._on_basis))
        self._memo = Memo()

    def __len__(self) -> int:
        return len(self.length)

    def _on_basis(self, block: Block) -> Array:
        return inner(block.take(self.unit), block.basis)

    def estimates(self, fit: Regression) -> Array:
        """Return g'y, (1, q), as the sum of its parts in the fitted values and the residuals."""
        of_residual = inner(self.noise.clustering.rows.residual(fit), self.unit)
        return np.asarray((self._in_span.evaluate(fit.coordinates) + of_residual) * self.length)

    def gram(self) -> Array:
        """Return the inner products of the unit vectors, (q, q)."""
        return np.asarray(self.unit @ self.unit.T)

    @lazy
    def has_leverage_one(self) -> Array:
        """Whether each estimate rests on noise that leaves no residual."""
        share = self.noise.clustering.exposure(self._in_span).sum(axis=1)
        return np.asarray(share > tolerances.IDENTIFIED)

    @lazy
    def _padded(self) -> Array:
        return self.noise.eigenbasis.pad(self.unit)

    def _weights(self, batch: ClusterBatch) -> Array:
        """Return z = L'g, (c, q, m)."""
        return self._memo(batch, lambda: batch.reduce(self._padded))

    def _outside(self, batch: ClusterBatch, padded: Array) -> Array:
        """Return g⊥'v in each cluster, (c, q), for (1, slots) values or one row for each g."""
        whole = dots(batch.by_cluster(self._padded), batch.by_cluster(padded))
        return np.asarray(whole - dots(self._weights(batch), batch.reduce(padded)))

    def _inside(self, batch: ClusterBatch, padded: Array, power: float) -> Array:
        """Return z'r / (1 − λ)^power in each cluster, (c, q), for (1, slots) residuals."""
        return dots(self._weights(batch), batch.reduce(padded) * batch.inflation(power))

    def _sandwich(self, padded: Array, power: float, batch: ClusterBatch) -> Array:
        scores = self._inside(batch, padded, power) + self._outside(batch, padded)
        return np.asarray(scores.T @ scores)

    def _form(self, blocks: BlockWeights, batch: ClusterBatch) -> Array:
        """Return Σ z'B z over a batch, for each two of the vectors, (q, q)."""
        z = self._weights(batch)
        return np.asarray(np.tensordot(blocks.times(batch, z), z, axes=([0, 2], [0, 2])))

    def _hadamard(self, padded: Array, from_others: BlockWeights, batch: ClusterBatch) -> Array:
        """Return Σ g'B g over a batch, (q, q), for the B that solves T(B) = e e'.

        Between two pseudo-rows, B is (r r' − W M W') / (1 − λᵢ − λⱼ). The direction of g⊥ has no
        row of W and no leverage, so its entries are the products of the residuals over 1 − λ.
        """
        own = low_leverage_products(batch, self._weights(batch) * batch.reduce(padded))
        outside = self._outside(batch, padded)
        across = outside.T @ self._inside(batch, padded, 1.0)
        inside = own + self._form(from_others, batch)
        return np.asarray(inside + across + across.T + outside.T @ outside)

    def matrix(self, fit: Regression, estimator: Estimator) -> Array:
        """Return the covariance of the unit estimates, (1, q, q)."""
        noise = self.noise
        if estimator is CR0:  # which needs no pseudo-rows
            clustering = noise.clustering
            (residual,) = clustering.rows.residual(fit)
            scores = sum_by_label(clustering.codes, clustering.count, residual) @ self.unit.T
            return np.asarray(scores.T @ scores)[None]
        padded = noise.padded(fit)
        if isinstance(estimator, Sandwich):
            return noise.eigenbasis.total(partial(self._sandwich, padded, estimator.power))[None]
        solve = partial(noise.system.meat, padded, tolerances.SOLVE)
        from_others = noise.system.from_others(fit.memo(("meat", tolerances.SOLVE), solve), 0)
        return noise.eigenbasis.total(partial(self._hadamard, padded, from_others))[None]

    def variances(self, fit: Regression, estimators: Sequence[Estimator]) -> list[Array]:
        """Return the (1, q) variances under each estimator."""
        return [self.matrix(fit, one).diagonal(axis1=1, axis2=2).copy() for one in estimators]

    def unidentified(self, estimator: Estimator) -> Array:
        """Say which estimates have no such estimator: those that meet the null space of T."""
        if estimator is not CLUSTER_HADAMARD:
            return np.zeros(len(self), bool)
        return self._leaks | self.has_leverage_one

    @lazy
    def _leaks(self) -> Array:
        system = self.noise.system
        if system.probes is None:
            return np.zeros(len(self), bool)
        probes = [system.from_others(system.probes, place) for place in range(2)]
        forms = [self.noise.eigenbasis.total(partial(self._form, probe)) for probe in probes]
        return leaks(np.diagonal(forms, axis1=1, axis2=2))

    def _df_under(
        self, working: WorkingCovariance, more_noise: Callable[[ClusterBatch], Array | float]
    ) -> Array:
        """Return the df of CR3, (1, q), under a working noise in units of the pooled variance."""
        eigenbasis = self.noise.eigenbasis
        what = f"The degrees of freedom of {len(self):,} estimates"
        limits.require_work(len(self) * welch_work(eigenbasis.shapes), what, "Use methods='cr1'")
        traces = traces_of_weights(eigenbasis, working, self._weights, more_noise)
        return np.asarray(1 / traces.inverse_df(np.ones(1)))

    def df(self, estimator: Estimator, wanted: Array) -> Array:
        assert estimator is CR3, "Only hadamard-wilson's degrees of freedom are known here."
        eigenbasis = self.noise.eigenbasis
        equal = self.noise.factored.memo(
            "equal noise", lambda: WorkingCovariance(eigenbasis, np.eye(eigenbasis.width)[None])
        )
        return np.asarray(self._df_under(equal, partial(self._outside, padded=self._padded))[0])

    def working_df(self, fit: Regression, wanted: Array) -> Array:
        """Return Welch's df. The working noise lies in the pseudo-rows, so g⊥ has none of it."""

        def working() -> WorkingCovariance:
            padded = self.noise.padded(fit) * ratio(1.0, np.sqrt(fit.pooled_variance))
            return WorkingCovariance.of(self.noise.eigenbasis, padded)

        return self._df_under(fit.memo("working noise", working), lambda batch: 0.0)

    def variance_curve(self, fit: Regression, *, sampling: bool) -> VarianceCurve:
        return curve_of_influence(fit, self.unit, sampling=sampling)

    def inward_signs(self, fit: Regression, wanted: Array) -> Array:
        """Return zeros: an estimate with no variance is not taken for a mean at an extreme."""
        return np.zeros((1, len(self)))
