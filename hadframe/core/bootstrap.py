"""The pairs, residual and wild bootstraps, as draws of the change in the coordinates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hadframe.core import tolerances
from hadframe.core.arrays import BATCH, Array, batches, ratio
from hadframe.core.noise.semidefinite import Semidefinite
from hadframe.core.projection.block import Block
from hadframe.core.projection.dense import DenseProjection
from hadframe.core.projection.targets import Targets
from hadframe.core.regression import Regression
from hadframe.limits import require_memory
from hadframe.progress import track


@dataclass(frozen=True)
class Resampling:
    """How many resamples to draw, and the seed that makes them the same on every use."""

    n_boot: int
    seed: int


def _residual_draws(
    projection: DenseProjection,
    residual: Array,
    estimator: str,
    n_boot: int,
    rng: np.random.Generator,
) -> Iterator[Array]:
    nobs = projection.nobs
    if estimator == "wild":
        residual = residual * projection.store(lambda b: np.sqrt(ratio(1.0, b.complement))[None])
    else:
        residual = residual - residual.mean(axis=1, keepdims=True)
    for run in track(batches(n_boot, nobs, BATCH // 2), f"{estimator} bootstrap"):
        shape = (run.stop - run.start, nobs)
        if estimator == "wild":
            signs = rng.integers(0, 2, shape, np.int8) * 2.0 - 1.0
            yield np.array([projection.coordinates(signs * one) for one in residual])
        else:
            picks = rng.integers(0, nobs, shape)
            yield np.array([projection.coordinates(one.take(picks)) for one in residual])


def _pairs_draw(projection: DenseProjection, residual: Array, counts: Array) -> Array:
    """Refit with the counts as weights, (m, k + G); NaN for whatever the resample has lost."""
    width = projection.width

    def counted(block: Block) -> Array:
        direction = np.empty((0, block.size)) if block.groups is None else block.groups.direction
        return np.asarray(
            np.vstack([block.basis, block.take(residual), direction]) * counts[block.rows]
        )

    sums = projection.coordinates(counted)
    mass, sums = sums[-1, width:], sums[: width + len(residual)]
    cross, totals = sums[:width, width:], sums[width:, width:]
    within = sums[:, :width] - (sums[:, width:] * ratio(1.0, mass)) @ cross.T
    factor = Semidefinite(within[:width].copy())
    if len(factor.null):
        return np.full((len(residual), projection.rank), np.nan)
    slopes = factor.solve(within[width:])
    return np.hstack([slopes, ratio(totals - slopes @ cross, mass, np.nan)])


def _pairs_draws(
    projection: DenseProjection, residual: Array, n_boot: int, rng: np.random.Generator
) -> Iterator[Array]:
    nobs, lost = projection.nobs, 0
    for _ in track(range(n_boot), "pairs bootstrap", n_boot):
        # Once too many are lost, no later draw can bring an interval back.
        if lost <= tolerances.MOST_LOST * n_boot:
            counts = np.bincount(rng.integers(0, nobs, nobs), minlength=nobs).astype(float)
            draw = _pairs_draw(projection, residual, counts)[:, None]
            lost += bool(np.isnan(draw).all())
        yield draw


def draws(
    regression: Regression, estimator: str, targets: Targets, resampling: Resampling
) -> Iterator[tuple[slice, Array]]:
    """Yield runs of outcomes with their (outcomes, n_boot, coordinates) draws."""
    projection = regression.model.in_memory("A bootstrap")
    size, n_boot = (
        projection.width if targets.groups is None else projection.rank,
        resampling.n_boot,
    )
    require_memory(float(n_boot) * size, f"Keeping {n_boot:,} bootstrap draws", "Lower n_boot")
    runs = batches(len(regression), n_boot * max(size, len(targets)), 4 * BATCH)
    for run in runs:
        key = (estimator, size, resampling, run.start, run.stop)
        values = regression.kept.get(key)
        if values is None:
            residual, rng = (
                projection.store(regression.residual)[run],
                np.random.default_rng(resampling.seed),
            )
            parts = (
                _pairs_draws(projection, residual, n_boot, rng)
                if estimator == "pairs"
                else _residual_draws(projection, residual, estimator, n_boot, rng)
            )
            values = np.concatenate([part[:, :, :size].copy() for part in parts], axis=1)
            if len(runs) == 1:
                regression.kept[key] = values
        yield run, values


def changes(targets: Targets, values: Array) -> Array:
    """Return the change in each target on each draw, (outcomes, q, n_boot)."""
    count, n_boot, size = values.shape
    flat = targets.evaluate(values.reshape(count * n_boot, size))
    return np.ascontiguousarray(flat.reshape(count, n_boot, len(targets)).transpose(0, 2, 1))


def too_many_lost(lost: Array, n_boot: int) -> Array:
    """Say where so many resamples lost rank that the rest cannot stand for them."""
    return np.asarray((lost > tolerances.MOST_LOST * n_boot) | (n_boot - lost < 2))


def summarise(
    regression: Regression,
    estimator: str,
    targets: Targets,
    resampling: Resampling,
    alpha: float,
    to_null: Array,
) -> Array:
    """Return the draws' variance, two percentiles, p-value and number lost, as (5, m, q).

    ``to_null`` is the change that would bring each estimate to its null value.
    """
    result = np.empty((5, len(regression), len(targets)))
    for outcomes, values in draws(regression, estimator, targets, resampling):
        for run in batches(len(targets), len(values) * resampling.n_boot):
            change = np.sort(changes(targets[run], values), axis=-1)
            kept = np.count_nonzero(~np.isnan(change), axis=-1)
            mean = ratio(np.nansum(change, axis=-1), kept)
            variance = ratio(np.nansum((change - mean[..., None]) ** 2, axis=-1), kept - 1)
            null = to_null[outcomes, run, None]
            tail = np.minimum((change <= null).sum(axis=-1), (change >= null).sum(axis=-1))
            result[:, outcomes, run] = (
                variance,
                _percentile(change, kept, alpha / 2),
                _percentile(change, kept, 1 - alpha / 2),
                np.minimum(2 * (tail + 1) / (kept + 1), 1.0),
                resampling.n_boot - kept,
            )
    return result


def _percentile(ordered: Array, count: Array, share: float) -> Array:
    """Interpolate the (count + 1) × share-th smallest: the 25th of 999 at 2.5%."""
    last = np.maximum(count - 1, 0)
    place = np.clip((count + 1) * share - 1, 0, last)
    below = place.astype(np.intp)
    low, high = (
        np.take_along_axis(ordered, index[..., None], axis=-1)[..., 0]
        for index in (below, np.minimum(below + 1, last))
    )
    return np.asarray(low + (place - below) * (high - low))


def covariance(
    regression: Regression, estimator: str, targets: Targets, resampling: Resampling
) -> Array:
    """Return the covariance of the draws, (m, q, q); NaN where too many were lost."""
    result = np.full((len(regression), len(targets), len(targets)), np.nan)
    for outcomes, values in draws(regression, estimator, targets, resampling):
        for out, change in zip(result[outcomes], changes(targets, values), strict=True):
            usable = ~too_many_lost(np.isnan(change).sum(axis=1), resampling.n_boot)
            complete = change[usable][:, ~np.isnan(change[usable]).any(axis=0)]
            if usable.any() and not too_many_lost(
                resampling.n_boot - np.array(complete.shape[1]), resampling.n_boot
            ):
                out[np.ix_(usable, usable)] = np.cov(complete)
    return result
