"""Estimators whose intervals come from random draws. See "The bootstraps" in docs/methods.md."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from hadframe.core.covariance.protocol import Covariance, Estimator
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import BATCH, Array, batches, ratio
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.least_squares import Regression
from hadframe.utils.limits import require_memory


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
    """A percentile bootstrap.

    Attributes
    ----------
    draw
        Takes the noise, the outcomes, a count and a generator. It yields the change that each
        resample makes to the coordinates, in (outcomes, resamples, coordinates) arrays.
    """

    draw: Callable[[Any, Regression, int, Generator], Iterator[Array]]
    draw_needs: Need

    @property
    def needs(self) -> Need:
        return self.draw_needs

    def _draws(
        self, targets: Covariance, fit: Regression, n_boot: int, seed: int
    ) -> Iterator[tuple[slice, Array]]:
        """Yield runs of outcomes with their draws, which the seed makes the same on every use."""
        projection = fit.factored.projection
        size = projection.width if targets.unit.groups is None else projection.n_coordinates
        require_memory(float(n_boot) * size, f"Keeping {n_boot:,} bootstrap draws", "Lower n_boot")

        def of_run(run: slice) -> Array:
            outcomes = fit.select(np.arange(len(fit))[run])
            parts = self.draw(targets.noise, outcomes, n_boot, np.random.default_rng(seed))
            return np.concatenate([part[:, :, :size].copy() for part in parts], axis=1)

        runs = batches(len(fit), n_boot * max(size, len(targets)), 4 * BATCH)
        if len(runs) == 1:
            yield runs[0], fit.memo((self.name, size, n_boot, seed), partial(of_run, runs[0]))
            return
        for run in runs:
            yield run, of_run(run)

    def summarise(
        self,
        targets: Covariance,
        fit: Regression,
        n_boot: int,
        seed: int,
        alpha: float,
        to_null: Array,
    ) -> Drawn:
        result = np.empty((len(Drawn._fields), len(fit), len(targets)))
        for outcomes, draws in self._draws(targets, fit, n_boot, seed):
            for run in batches(len(targets), len(draws) * n_boot):
                changes = _changes(targets.unit[run], draws)
                result[:, outcomes, run] = _summarise(changes, to_null[outcomes, run], alpha)
        return Drawn(*result)

    def drawn_matrix(self, targets: Covariance, fit: Regression, n_boot: int, seed: int) -> Array:
        result = np.full((len(fit), len(targets), len(targets)), np.nan)
        for outcomes, draws in self._draws(targets, fit, n_boot, seed):
            for out, change in zip(result[outcomes], _changes(targets.unit, draws), strict=True):
                usable = ~_too_many_lost(np.isnan(change).sum(axis=1), n_boot)
                complete = change[usable][:, ~np.isnan(change[usable]).any(axis=0)]
                if usable.any() and not _too_many_lost(n_boot - complete.shape[1], n_boot):
                    out[np.ix_(usable, usable)] = np.cov(complete)
        return result


def _changes(targets: Targets, draws: Array) -> Array:
    """Return the change in each target on each draw, (outcomes, q, n_boot)."""
    count, n_boot, size = draws.shape
    flat = targets.evaluate(draws.reshape(count * n_boot, size))
    return np.ascontiguousarray(flat.reshape(count, n_boot, len(targets)).transpose(0, 2, 1))


def _summarise(changes: Array, to_null: Array, alpha: float) -> Drawn:
    """Take the variance and the percentiles of (m, q, n_boot) changes, which are NaN if lost.

    The p-value is 2 (the draws past the null, on its nearer side, + 1) / (the draws + 1).
    """
    n_boot = changes.shape[-1]
    ordered = np.sort(changes, axis=-1)
    kept = np.count_nonzero(~np.isnan(ordered), axis=-1)
    mean = ratio(np.nansum(ordered, axis=-1), kept)
    variance = ratio(np.nansum((ordered - mean[..., None]) ** 2, axis=-1), kept - 1)
    at_most_null = (ordered <= to_null[..., None]).sum(axis=-1)
    at_least_null = (ordered >= to_null[..., None]).sum(axis=-1)
    tail = np.minimum(at_most_null, at_least_null)
    return Drawn(
        variance=np.where(_too_many_lost(n_boot - kept, n_boot), np.nan, variance),
        below=_percentile(ordered, kept, alpha / 2),
        above=_percentile(ordered, kept, 1 - alpha / 2),
        p_value=np.minimum(2 * (tail + 1) / (kept + 1), 1.0),
        lost=n_boot - kept,
    )


def _too_many_lost(lost: Array | int, n_boot: int) -> Array:
    """Say where so many resamples lost rank that the rest are not representative."""
    return np.asarray((lost > tolerances.MOST_LOST * n_boot) | (n_boot - lost < 2))


def _percentile(ordered: Array, count: Array, share: float) -> Array:
    """Interpolate the (count + 1) × share-th smallest: the 25th of 999 at 2.5%."""
    last = np.maximum(count - 1, 0)
    place = np.clip((count + 1) * share - 1, 0, last)
    below = place.astype(np.intp)
    above = np.minimum(below + 1, last)
    low = np.take_along_axis(ordered, below[..., None], axis=-1)[..., 0]
    high = np.take_along_axis(ordered, above[..., None], axis=-1)[..., 0]
    return np.asarray(low + (place - below) * (high - low))
