"""Noise that is independent from row to row, with any variances."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from hadframe.caching import lazy
from hadframe.core.estimators.protocol import Certificate, Covariance, Estimator, Noise
from hadframe.core.model import Model
from hadframe.core.noise.rows.refinement import refinements
from hadframe.core.noise.rows.row_estimators import HADAMARD, WHITE, LeaveOneOut, RowEstimator
from hadframe.core.noise.rows.satterthwaite import degrees_of_freedom, joint_freedom
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import BATCH, Array
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.targets import Targets
from hadframe.core.regression import Regression


def leaks(probed: Array, size: Array | float = 1.0) -> Array:
    """Say where the products with the two null probes, (2, ...), show a part in the null space."""
    return np.asarray(np.hypot(probed[0], probed[1]) > tolerances.IDENTIFIED * size)


def for_rows(estimator: Estimator) -> RowEstimator:
    """Insist that an estimator is one for independent rows."""
    assert isinstance(estimator, RowEstimator), estimator.name
    return estimator


def _stacked(parts: Sequence[Rows]) -> Rows:
    return lambda block: np.vstack([block.take(part) for part in parts])


class IndependentRows(Noise):
    """The noise of the paper. Its work on the design is that of the model's solvers."""

    plain, unbiased = WHITE, HADAMARD

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.leverages = model.leverages

    def covariance(self, targets: Targets, aliased: Array | None = None) -> RowCovariance:
        return RowCovariance(self, targets, aliased)


class RowCovariance(Covariance):
    """A target with the influence vector g has the variance s'σ, where s = g∘g."""

    def _satterthwaite(self, estimator: Estimator, which: Array) -> Array:
        biased = isinstance(estimator, LeaveOneOut)
        unit = self.unit if len(which) == len(self) else self.unit[which]
        targets = self._unbiased(estimator, which) if biased else unit
        return degrees_of_freedom(self.model, for_rows(estimator).form, targets)

    def joint_df(self, estimator: Estimator) -> float:
        targets = self._unbiased(estimator) if isinstance(estimator, LeaveOneOut) else self.unit
        return joint_freedom(self.model, for_rows(estimator).form, targets)

    def _mean(self, estimator: Estimator, *, whole: bool) -> Array:
        noise = for_rows(estimator).apply(self.model, lambda block: block.complement[None], 1)
        weigh = self.model.projection.covariance if whole else self.model.projection.variances
        return np.asarray(weigh(self.unit, noise)[0])

    @property
    def certificate(self) -> Certificate:
        return self.model.leverages

    @property
    def singular(self) -> bool:
        return self.model.singular

    @lazy
    def exposed(self) -> Array:
        if not self.model.leverages.n_exact:
            return np.zeros(len(self), bool)
        share = self.model.projection.weigh(self.unit, lambda b: 1.0 * (b.complement == 0)[None])
        return np.asarray(share[0] > tolerances.IDENTIFIED)

    @lazy
    def probed(self) -> Array:
        """(2, q): the inner products of each s with the probes of the null space of T."""
        probes = self.model.null_probes()
        if probes is None:
            return np.zeros((2, len(self)))
        return self.model.projection.weigh(self.unit, probes)

    def unidentified(self, estimator: Estimator) -> Array:
        if estimator is not HADAMARD:
            return np.zeros(len(self), bool)
        return np.asarray(leaks(self.probed) | self.exposed)

    def _mapped(self, estimator: RowEstimator) -> Rows:
        """Return the weights that give each unit target's variance from the squared residuals."""
        weights = partial(Block.squared_influence, targets=self.unit)
        compute = partial(estimator.apply, self.model, weights, len(self))
        if len(self) * self.model.projection.nobs > BATCH:
            return compute()
        return self.memo(estimator.name, lambda: self.model.projection.store(compute()))

    def variances(self, fit: Regression, estimators: Sequence[Estimator]) -> list[Array]:
        projection, found = self.model.projection, dict[Estimator, Array]()
        few = len(fit) <= len(self)
        apart = few and len(fit) * projection.block_size > BATCH // 4
        passes: dict[object, list[RowEstimator]] = {}
        for one in map(for_rows, estimators):
            passes.setdefault(one if apart else few or one.squares, []).append(one)
        for some in passes.values():
            if few:
                values = projection.variances(self.unit, _stacked([one.noise(fit) for one in some]))
            else:  # The map from e² to σ̂ is symmetric, so it can be applied to s instead.
                mapped = _stacked(list(map(self._mapped, some)))
                values = projection.inner(some[0].squares(fit), mapped)
            found.update(zip(some, np.split(values, len(some), 0 if few else 1), strict=True))
        if HADAMARD in found:
            rough, count = self._identified(found[HADAMARD]), min(len(fit), len(self))
            for which, _, refined in refinements(fit, self.unit, rough, count):
                found[HADAMARD][which] = refined
        return [found[one] for one in estimators]

    def _identified(self, variances: Array) -> Array:
        """Return Hadamard variances with NaN for the targets that have none to report."""
        return np.where(self.unidentified(HADAMARD) | (self.length == 0), np.nan, variances)

    def matrix(self, fit: Regression, estimator: Estimator) -> Array:
        model = self.model
        matrix = model.projection.covariance(self.unit, for_rows(estimator).noise(fit))
        if estimator is not HADAMARD:
            return matrix
        rough = self._identified(np.diagonal(matrix, axis1=1, axis2=2))
        for which, noise, _ in refinements(fit, self.unit, rough, len(fit)):
            matrix[which] = model.projection.covariance(self.unit, noise)
        if model.singular:
            probed = model.projection.covariance(self.unit, model.null_probes(), recompute=False)
            matrix[:, leaks(probed)] = np.nan
        return matrix
