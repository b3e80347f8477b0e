"""The exact bias of each estimator, at a given noise or at the estimated one."""

from collections.abc import Callable

import numpy as np

from hadframe.core.estimators.derived import Larger
from hadframe.core.estimators.protocol import Estimator
from hadframe.core.inference.estimates import Inference
from hadframe.core.inference.methods import Method
from hadframe.core.noise.clusters.clustered import ClusterCovariance, Sandwich
from hadframe.core.noise.clusters.spectrum import ClusterBatch
from hadframe.core.noise.rows.independent import RowCovariance, for_rows
from hadframe.core.noise.rows.row_estimators import HADAMARD, Pooled
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, quadratic
from hadframe.core.projection.block import Rows
from hadframe.core.projection.targets import Targets
from hadframe.errors import UnsupportedError

_Expectation = Callable[[Estimator], Array]
"""Gives the (m, q) means of an estimator that is made of no other."""


def _of_rows(inference: Inference, given: Rows | None) -> tuple[Array, _Expectation]:
    targets, fit = inference.targets, inference.regression
    model, weigh = fit.model, fit.model.projection.weigh
    noise, count = (HADAMARD.noise(fit), len(fit)) if given is None else (given, 1)
    return (
        weigh(targets.unit, noise),
        lambda one: weigh(targets.unit, for_rows(one).expected(model, noise, count)),
    )


def _of_clusters(
    targets: ClusterCovariance, given: Rows, correlation: float
) -> tuple[Array, _Expectation]:
    noise, projection = targets.noise, targets.model.projection
    projection.require_rows("bias() at a given noise")
    spectrum, variances = noise.spectrum, projection.gather(given)
    root, padded = np.sqrt(variances), spectrum.pad(np.sqrt(variances))
    true = projection.variances(targets.unit, variances)
    true += noise.shared_variance(targets.unit, root, correlation)

    def covariance(batch: ClusterBatch) -> Array:
        """Return L'ΣL for each cluster."""
        directions = batch.lift if batch.rows is None else batch.lift @ batch.rows.swapaxes(1, 2)
        scaled, shared = directions * batch.own(padded), batch.reduce(padded)
        own = scaled @ scaled.swapaxes(1, 2)
        return np.asarray((1 - correlation) * own + correlation * shared * shared.swapaxes(1, 2))

    def summed(batch: ClusterBatch, blocks: Array) -> Array:
        return np.asarray(batch.flat.T @ (blocks @ batch.basis).reshape(batch.flat.shape))

    meat = spectrum.total(lambda batch: summed(batch, covariance(batch)))

    def expected(estimator: Estimator) -> Array:
        if isinstance(estimator, Pooled):
            everything = Targets(np.eye(projection.width))
            scores = noise.clustering.scores(root, everything)
            fitted = (scores.basis**2).sum()
            if projection.n_groups:
                fitted += (noise.clustering.by_group(root[0]).data ** 2).sum()
            rss = variances.sum() - correlation * fitted
            rss -= (1 - correlation) * projection.inner(
                variances, lambda b: b.leverage[None]
            ).item()
            return np.full_like(true, rss / targets.model.df_resid)
        if not isinstance(estimator, Sandwich):
            return true

        def scores_of(batch: ClusterBatch) -> Array:
            blocks = (1 - batch.leverage[:, :, None] - batch.leverage[:, None]) * covariance(batch)
            blocks += batch.basis @ meat @ batch.basis.swapaxes(1, 2)
            inflation = batch.inflation(estimator.power)
            return summed(batch, blocks * inflation * inflation.swapaxes(1, 2))

        return quadratic(targets.dense.T, spectrum.total(scores_of)[None])

    return true, expected


def exact_bias(
    inference: Inference, methods: tuple[Method, ...], given: Rows | None, correlation: float
) -> tuple[Array, Array]:
    """Return the true variances, (m, q, 1), and each method's bias, (m, q, methods).

    Without a ``given`` noise, the Hadamard estimate stands for the truth where it is identified.
    """
    targets, fit = inference.targets, inference.regression
    unbiased = targets.noise.unbiased
    for name in (one.name for one in methods if one.resamples or unbiased is None):
        raise UnsupportedError(
            f"The bias of {name} has no closed form here. simulate() measures it."
        )
    assert unbiased is not None
    if isinstance(targets, RowCovariance):
        true, expected = _of_rows(inference, given)
    elif given is None:  # the estimated noise reproduces the residuals' own products
        true, expected = inference.variance(unbiased).copy(), inference.variance
    else:
        assert isinstance(targets, ClusterCovariance)
        true, expected = _of_clusters(targets, given, correlation)
    lacking = targets.aliased | (targets.unidentified(unbiased) & (given is None))
    errors = np.full((*true.shape, len(methods)), np.nan)
    for place, method in enumerate(methods):
        estimator = method.estimator
        if isinstance(estimator, Larger):
            continue
        if isinstance(estimator, Pooled):
            clustered = given is None and not isinstance(targets, RowCovariance)
            mean = np.nan * true if clustered else expected(estimator)
        else:
            parts = {part.name: expected(part) for part in estimator.parts}
            mean = estimator.variance(targets, fit, parts)
        error = np.where(
            np.abs(mean - true) <= tolerances.CANCELLED * np.abs(true), 0.0, mean - true
        )
        errors[:, :, place] = np.where(lacking | method.undefined(targets), np.nan, error)
    scale = targets.length[:, None] ** 2
    return np.where(lacking, np.nan, true)[:, :, None] * scale, errors * scale
