"""Noise that is correlated in any way within clusters, and independent between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from hadframe.caching import lazy
from hadframe.core.estimators.protocol import Covariance, Estimator, Noise
from hadframe.core.model import Model
from hadframe.core.noise.clustering import Clustering, Scores
from hadframe.core.noise.clusters import spreads
from hadframe.core.noise.clusters.spectrum import ClusterBatch, Spectrum
from hadframe.core.noise.clusters.system import Meat, System
from hadframe.core.noise.rows.independent import leaks
from hadframe.core.noise.rows.satterthwaite import agree
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots, shortened
from hadframe.core.numerics.distributions import hotelling_critical, t_critical
from hadframe.core.projection.targets import Targets
from hadframe.core.regression import Regression
from hadframe.errors import ConvergenceError


@dataclass(frozen=True, eq=False)
class Sandwich(Estimator):
    """The sum of the squared scores of the clusters, with residuals divided by (1 − λ)^power."""

    power: float


CR0, CR2, CR3 = Sandwich("cr0", 0.0), Sandwich("cr2", 0.5), Sandwich("cr3", 1.0)
CLUSTER_HADAMARD = Estimator("hadamard")


@dataclass(frozen=True)
class ClusterCertificate:
    """The certificate of clusters: the paper's, with each cluster's largest λ for a leverage.

    A λ of one counts only if a reported coefficient rests on it, so that absorbed effects which
    are nested in the clusters do not.
    """

    eigenvalues: Array
    gershgorin_upper = 1.0

    @property
    def max_leverage(self) -> float:
        return float(self.eigenvalues.max())

    @property
    def gershgorin_lower(self) -> float:
        return float(((1 - self.eigenvalues) * (1 - 2 * self.eigenvalues)).min()) + 0.0

    @property
    def at_fault(self) -> Array:
        """The numbers of the clusters that prevent a certificate."""
        return np.flatnonzero(self.eigenvalues >= 0.5 - tolerances.CERTIFICATE_MARGIN)

    @property
    def certified(self) -> bool:
        return not len(self.at_fault)


class Clusters(Noise):
    """One-way clusters. ``counted`` is the number of coefficients in the factor of CR1."""

    plain, unbiased = CR0, CLUSTER_HADAMARD

    def __init__(self, model: Model, clustering: Clustering, counted: int) -> None:
        super().__init__(model)
        self.clustering, self.counted = clustering, counted
        self.count = clustering.count

    @property
    def spectrum(self) -> Spectrum:
        """The pseudo-rows, which are worked out on first use."""
        return self.model.memo("spectrum", lambda: Spectrum(self.clustering))

    @property
    def system(self) -> System:
        """The solver of the Hadamard system."""
        return self.model.memo("system", lambda: System(self.spectrum))

    def padded(self, fit: Regression) -> Array:
        """Return the residuals, in the slots of the batches."""
        return self.spectrum.pad(self.clustering.rows.residual(fit))

    def most_constraints(self, estimator: Estimator) -> float:
        return self.count - 1

    def covariance(self, targets: Targets, aliased: Array | None = None) -> ClusterCovariance:
        return ClusterCovariance(self, targets, aliased)

    def draw(self, rng: Generator, count: int, correlation: float) -> Array:
        shared = rng.standard_normal((count, self.count))[:, self.clustering.codes]
        own = super().draw(rng, count, 0.0)
        return np.asarray(np.sqrt(1 - correlation) * own + np.sqrt(correlation) * shared)

    def shared_variance(self, targets: Targets, root: Array, correlation: float) -> Array:
        whole = self.clustering.scores(root, targets).squares(targets)
        return np.asarray(correlation * (whole - self.model.projection.variances(targets, root**2)))


class ClusterCovariance(Covariance):
    """A target c has the pseudo-weights z = W c in each cluster."""

    noise: Clusters

    @property
    def dense(self) -> Array:
        """The unit targets in the columns of the spectrum, (q, K)."""
        return self.noise.spectrum.dense(self.unit)

    @lazy
    def exposed(self) -> Array:
        share = self.noise.clustering.exposure(self.unit).sum(axis=1)
        return np.asarray(share > tolerances.IDENTIFIED)

    @lazy
    def confining(self) -> Array:
        """The clusters that hold the noise which the exposed targets rest on."""
        shares = self.noise.clustering.exposure(self.unit[self.exposed]).tocoo()
        return np.unique(shares.col[shares.data > tolerances.IDENTIFIED / self.noise.count])

    @lazy
    def certificate(self) -> ClusterCertificate:
        eigenvalues = self.noise.spectrum.by_cluster(lambda batch: batch.largest)
        eigenvalues[self.confining] = 1.0
        return ClusterCertificate(eigenvalues)

    @property
    def nullity(self) -> int:
        return 0 if self.certificate.certified else self.noise.system.nullity + len(self.confining)

    def unidentified(self, estimator: Estimator) -> Array:
        if estimator is not CLUSTER_HADAMARD:
            return np.zeros(len(self), bool)
        probes = self.noise.system.probes
        if probes is None:
            return self.exposed
        return self.memo("leaks", lambda: leaks(probes.variances(self.dense)) | self.exposed)

    def _scores(self, padded: Array, power: float, batch: ClusterBatch) -> Array:
        """Return each cluster's score, (m, c, K)."""
        return np.asarray(batch.reduce(padded) * batch.inflation(power) @ batch.basis).swapaxes(
            0, 1
        )

    def _sandwiches(self, padded: Array, powers: Sequence[float]) -> Array:
        """Return the variances under each power, (powers, m, q)."""
        spectrum, dense = self.noise.spectrum, self.dense

        def scores(run: slice, batch: ClusterBatch) -> Array:
            reduced = batch.reduce(padded[run])
            inflated = np.hstack([reduced * batch.inflation(power) for power in powers])
            return np.asarray(inflated @ batch.basis).swapaxes(0, 1)

        def squares(run: slice, batch: ClusterBatch) -> Array:
            sums = scores(run, batch) @ dense.T
            return np.asarray(np.einsum("acq,acq->aq", sums, sums))

        def roots(run: slice, batch: ClusterBatch) -> Array:
            return shortened(scores(run, batch))

        parts = []
        for run in spectrum.runs(len(padded), spectrum.width):
            if len(self) <= 2 * spectrum.width:
                found = spectrum.total(partial(squares, run))
            else:
                joined = shortened(np.hstack(spectrum.map(partial(roots, run))))
                found = Scores(joined, []).squares(Targets(dense))
            parts.append(found.reshape(len(powers), -1, len(self)))
        return np.hstack(parts)

    def _meat(self, fit: Regression, padded: Array, plain: Array) -> tuple[Meat, Array]:
        """Return Hadamard's M and variances, each accurate beside its own or CR0's size."""
        dense, system = self.dense, self.noise.system
        wanted = ~self.unidentified(CLUSTER_HADAMARD) & (plain > fit.rounding[:, None])
        for relative in (tolerances.SOLVE, 16 * tolerances.EPSILON):
            meat = fit.memo(("meat", relative), partial(system.meat, padded, relative))
            variances = meat.variances(dense)
            allowed = tolerances.VARIANCE * np.maximum(np.abs(variances), plain)
            if not (wanted & (relative * meat.size[:, None] > allowed)).any():
                return meat, variances
        raise ConvergenceError(
            "The noise of some clusters is so much larger than that of others that the Hadamard "
            f"variances cannot all be found to a relative error of {tolerances.VARIANCE:g}. "
            "Use methods='cr2-bm', or fit the noisy and the quiet clusters apart."
        )

    def _plain_scores(self, fit: Regression) -> list[Scores]:
        clustering = self.noise.clustering
        residual = clustering.rows.residual(fit)
        runs = batches(len(fit), clustering.count * self.model.projection.width)
        return [clustering.scores(residual[run], self.unit) for run in runs]

    def variances(self, fit: Regression, estimators: Sequence[Estimator]) -> list[Array]:
        if set(estimators) == {CR0}:
            return [np.vstack([one.squares(self.unit) for one in self._plain_scores(fit)])]
        kinds = list(
            dict.fromkeys([CR0, *(one for one in estimators if isinstance(one, Sandwich))])
        )
        padded = self.noise.padded(fit)
        values = self._sandwiches(padded, [one.power for one in kinds])
        found = dict[Estimator, Array](zip(kinds, values, strict=True))
        if CLUSTER_HADAMARD in estimators:
            found[CLUSTER_HADAMARD] = self._meat(fit, padded, found[CR0])[1]
        return [found[one] for one in estimators]

    def matrix(self, fit: Regression, estimator: Estimator) -> Array:
        if estimator is CR0:
            return np.concatenate([one.products(self.unit) for one in self._plain_scores(fit)])
        padded, dense, spectrum = self.noise.padded(fit), self.dense, self.noise.spectrum
        if isinstance(estimator, Sandwich):
            parts = []
            for run in spectrum.runs(len(fit), spectrum.width):
                scores = spectrum.map(partial(self._scores, padded[run], estimator.power))
                parts.append(Scores(np.hstack(scores), []).products(Targets(dense)))
            return np.concatenate(parts)
        matrix = self._meat(fit, padded, self._sandwiches(padded, [0.0])[0])[0].matrix(dense)
        if (probes := self.noise.system.probes) is not None:
            matrix[:, leaks(probes.matrix(dense))] = np.nan
        return np.asarray(matrix)

    def _mean(self, estimator: Estimator, *, whole: bool) -> Array:
        assert isinstance(estimator, Sandwich)

        def moments(batch: ClusterBatch) -> Array:
            return np.asarray(
                batch.flat.T * batch.inflation(2 * estimator.power - 1).ravel() @ batch.flat
            )

        image = self.dense @ self.noise.spectrum.total(moments)
        return np.asarray(image @ self.dense.T) if whole else dots(image, self.dense)

    def _spread(self, estimator: Estimator, sets: Array, key: object) -> Array:
        """Return 1 / df for (sets, q, K) targets, whose bracket ``key`` names if it is shared."""
        spectrum, (count, size, width) = self.noise.spectrum, sets.shape
        first, second = np.triu_indices(size)
        twice, pairs = np.where(first == second, 1.0, 2.0), len(first)
        spread, edge, open_ = np.zeros(count), np.zeros(count), np.ones(count, bool)

        def summed(form: object, some: Array) -> Array:
            assert callable(form)
            ends = (some[:, side].reshape(-1, width) for side in (first, second))
            return np.asarray(form(*ends).reshape(-1, pairs) @ twice)

        if estimator is CLUSTER_HADAMARD:
            edge = summed(self.noise.system.edge_form, sets)
        if spectrum.count > tolerances.ALWAYS_SOLVE:
            compute = partial(spreads.bracket, spectrum, sets, spreads.bounds_for)
            bounds = compute() if key is None else self.memo(key, compute)
            lower, spread = (
                bounds[0],
                bounds[(CR2, CR3, CLUSTER_HADAMARD).index(estimator) + 1].copy(),
            )

            def critical(df: Array) -> Array:
                return t_critical(df, 0.05) if size == 1 else np.sqrt(hotelling_critical(df, size))

            open_ = ~agree((lower + edge) / pairs, (spread + edge) / pairs, critical)
        if open_.any() and isinstance(estimator, Sandwich):
            spread[open_] = spreads.sandwich_spread(spectrum, sets[open_], estimator.power)
        elif open_.any():
            spread[open_] = summed(self.noise.system.bulk_form, sets[open_])
        return np.asarray((spread + edge) / pairs)

    def _satterthwaite(self, estimator: Estimator, which: Array) -> Array:
        biased = estimator is CR3
        targets = self._unbiased(estimator, which) if biased else self.unit[which]
        key = None if biased else ("bracket", which.tobytes())
        return 1 / self._spread(estimator, self.noise.spectrum.dense(targets)[:, None], key)

    def joint_df(self, estimator: Estimator) -> float:
        targets = self._unbiased(estimator) if estimator is CR3 else self.unit
        return float(1 / self._spread(estimator, self.noise.spectrum.dense(targets)[None], None)[0])
