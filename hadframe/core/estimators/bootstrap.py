"""The pairs, residual and wild bootstraps, as draws of the change in the coordinates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from hadframe.core.estimators.protocol import Covariance, Estimator, Noise
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import BATCH, Array, batches, ratio
from hadframe.core.numerics.semidefinite import Semidefinite
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression import Regression
from hadframe.limits import require_memory
from hadframe.progress import track


class Drawn(NamedTuple):
    """What the draws say of each unit target, as (m, q) arrays.

    ``below`` and ``above`` are the ends of the interval less the estimate, and ``lost`` counts the
    resamples that lost rank.
    """

    variance: Array
    below: Array
    above: Array
    p_value: Array
    lost: Array


def _residual(fit: Regression) -> Array:
    fit.model.projection.require_rows("A bootstrap")
    return fit.model.projection.gather(fit.residual)


def wild_draws(noise: Noise, fit: Regression, n_boot: int, rng: Generator) -> Iterator[Array]:
    """Multiply e / √(1 − h) by random signs."""
    projection = noise.model.projection
    residual = _residual(fit) * projection.gather(lambda b: np.sqrt(ratio(1.0, b.complement))[None])
    for run in track(batches(n_boot, projection.nobs, BATCH // 2), "wild bootstrap"):
        signs = rng.integers(0, 2, (run.stop - run.start, projection.nobs), np.int8) * 2.0 - 1.0
        yield np.array([projection.coordinates(signs * one) for one in residual])


def residual_draws(noise: Noise, fit: Regression, n_boot: int, rng: Generator) -> Iterator[Array]:
    """Draw from the centred residuals with replacement."""
    projection, residual, nobs = noise.model.projection, _residual(fit), noise.model.projection.nobs
    residual = residual - residual.mean(axis=1, keepdims=True)
    for run in track(batches(n_boot, nobs, BATCH // 2), "residual bootstrap"):
        picks = rng.integers(0, nobs, (run.stop - run.start, nobs))
        yield np.array([projection.coordinates(one.take(picks)) for one in residual])


def pairs_draws(noise: Noise, fit: Regression, n_boot: int, rng: Generator) -> Iterator[Array]:
    """Draw rows with replacement, and refit."""
    residual, nobs, lost = _residual(fit), noise.model.projection.nobs, 0
    for _ in track(range(n_boot), "pairs bootstrap", n_boot):
        # Once too many are lost there can be no interval, so the last lost draw is repeated.
        if lost <= tolerances.MOST_LOST * n_boot:
            counts = np.bincount(rng.integers(0, nobs, nobs), minlength=nobs).astype(float)
            draw = _refit(noise.model.projection, residual, counts)[:, None]
            lost += bool(np.isnan(draw).all())
        yield draw


def _refit(projection: Projection, residual: Array, counts: Array) -> Array:
    """Refit with the counts as weights, (m, k + G); NaN for whatever the resample has lost."""
    width = projection.width
    projection.require(Need.COLUMNS, "The pairs bootstrap")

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


class Resampling(Estimator, ABC):
    """An estimator whose intervals and p-values come from random draws."""

    parts = ()

    @abstractmethod
    def summarise(
        self,
        targets: Covariance,
        fit: Regression,
        n_boot: int,
        seed: int,
        alpha: float,
        to_null: Array,
    ) -> Drawn:
        """Summarise the draws. ``to_null`` is the change that takes each estimate to its null."""

    @abstractmethod
    def drawn_matrix(self, targets: Covariance, fit: Regression, n_boot: int, seed: int) -> Array:
        """Return the covariance, (m, q, q); NaN where too many draws were lost."""

    def joint_p_value(
        self, targets: Covariance, fit: Regression, n_boot: int, seed: int, difference: Array
    ) -> Array | None:
        """Test orthonormal targets that are this far from their nulls; None to leave it to χ²."""
        return None


@dataclass(frozen=True, eq=False)
class Bootstrap(Resampling):
    """A percentile bootstrap. ``draw`` yields (outcomes, resamples, coordinates) arrays."""

    draw: Callable[[Any, Regression, int, Generator], Iterator[Array]]

    def _draws(
        self, targets: Covariance, fit: Regression, n_boot: int, seed: int
    ) -> Iterator[tuple[slice, Array]]:
        """Yield runs of outcomes with their draws, which the seed makes the same on every use."""
        projection = fit.model.projection
        size = projection.width if targets.unit.groups is None else projection.n_coordinates
        require_memory(float(n_boot) * size, f"Keeping {n_boot:,} bootstrap draws", "Lower n_boot")

        def of_run(run: slice) -> Array:
            some, rng = fit.select(np.arange(len(fit))[run]), np.random.default_rng(seed)
            parts = self.draw(targets.noise, some, n_boot, rng)
            return np.concatenate([part[:, :, :size].copy() for part in parts], axis=1)

        runs = batches(len(fit), n_boot * max(size, len(targets)), 4 * BATCH)
        for run in runs:
            key = (self.name, size, n_boot, seed)
            yield run, fit.memo(key, partial(of_run, run)) if len(runs) == 1 else of_run(run)

    def summarise(
        self,
        targets: Covariance,
        fit: Regression,
        n_boot: int,
        seed: int,
        alpha: float,
        to_null: Array,
    ) -> Drawn:
        result = np.empty((5, len(fit), len(targets)))
        for outcomes, values in self._draws(targets, fit, n_boot, seed):
            for run in batches(len(targets), len(values) * n_boot):
                change = np.sort(_changes(targets.unit[run], values), axis=-1)
                kept = np.count_nonzero(~np.isnan(change), axis=-1)
                mean = ratio(np.nansum(change, axis=-1), kept)
                variance = ratio(np.nansum((change - mean[..., None]) ** 2, axis=-1), kept - 1)
                null = to_null[outcomes, run, None]
                tail = np.minimum((change <= null).sum(axis=-1), (change >= null).sum(axis=-1))
                result[:, outcomes, run] = (
                    np.where(_too_many_lost(n_boot - kept, n_boot), np.nan, variance),
                    _percentile(change, kept, alpha / 2),
                    _percentile(change, kept, 1 - alpha / 2),
                    np.minimum(2 * (tail + 1) / (kept + 1), 1.0),
                    n_boot - kept,
                )
        return Drawn(*result)

    def drawn_matrix(self, targets: Covariance, fit: Regression, n_boot: int, seed: int) -> Array:
        result = np.full((len(fit), len(targets), len(targets)), np.nan)
        for outcomes, values in self._draws(targets, fit, n_boot, seed):
            for out, change in zip(result[outcomes], _changes(targets.unit, values), strict=True):
                usable = ~_too_many_lost(np.isnan(change).sum(axis=1), n_boot)
                complete = change[usable][:, ~np.isnan(change[usable]).any(axis=0)]
                if usable.any() and not _too_many_lost(n_boot - complete.shape[1], n_boot):
                    out[np.ix_(usable, usable)] = np.cov(complete)
        return result


def _changes(targets: Targets, values: Array) -> Array:
    """Return the change in each target on each draw, (outcomes, q, n_boot)."""
    count, n_boot, size = values.shape
    flat = targets.evaluate(values.reshape(count * n_boot, size))
    return np.ascontiguousarray(flat.reshape(count, n_boot, len(targets)).transpose(0, 2, 1))


def _too_many_lost(lost: Array | int, n_boot: int) -> Array:
    """Say where so many resamples lost rank that the rest are not representative."""
    return np.asarray((lost > tolerances.MOST_LOST * n_boot) | (n_boot - lost < 2))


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
