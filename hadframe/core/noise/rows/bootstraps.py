"""The bootstraps of independent rows. See "The bootstraps" in docs/methods.md.

Each yields the change that its resamples make to the coordinates, as (m, resamples, k + G) arrays.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from hadframe.core.covariance.bootstrap import Bootstrap
from hadframe.core.covariance.protocol import Noise
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import BATCH, Array, batches, ratio
from hadframe.core.numerics.semidefinite import Semidefinite
from hadframe.core.projection.base import Projection
from hadframe.core.projection.block import Block
from hadframe.core.projection.needs import Need
from hadframe.core.regression.least_squares import Regression
from hadframe.utils.progress import track


def _residuals(fit: Regression) -> Array:
    fit.factored.projection.require_rows("A bootstrap")
    return fit.factored.projection.gather(fit.residual)


def _wild_draws(noise: Noise, fit: Regression, n_boot: int, rng: Generator) -> Iterator[Array]:
    """Multiply e / √(1 − h) by random signs."""
    projection = noise.factored.projection
    residuals = _residuals(fit)
    inflation = projection.gather(lambda block: np.sqrt(ratio(1.0, block.complement))[None])
    inflated = residuals * inflation
    for run in track(batches(n_boot, noise.nobs, BATCH // 2), "wild bootstrap"):
        signs = rng.integers(0, 2, (run.stop - run.start, noise.nobs), np.int8) * 2.0 - 1.0
        yield np.array([projection.coordinates(signs * residual) for residual in inflated])


def _residual_draws(noise: Noise, fit: Regression, n_boot: int, rng: Generator) -> Iterator[Array]:
    """Draw from the centred residuals with replacement."""
    projection = noise.factored.projection
    residuals = _residuals(fit)
    centred = residuals - residuals.mean(axis=1, keepdims=True)
    for run in track(batches(n_boot, noise.nobs, BATCH // 2), "residual bootstrap"):
        picks = rng.integers(0, noise.nobs, (run.stop - run.start, noise.nobs))
        yield np.array([projection.coordinates(residual.take(picks)) for residual in centred])


def _pairs_draws(noise: Noise, fit: Regression, n_boot: int, rng: Generator) -> Iterator[Array]:
    """Draw rows with replacement, and refit."""
    residuals = _residuals(fit)
    lost = 0
    for _ in track(range(n_boot), "pairs bootstrap", n_boot):
        # Once too many are lost there can be no interval, so the last lost draw is repeated.
        if lost <= tolerances.MOST_LOST * n_boot:
            picks = rng.integers(0, noise.nobs, noise.nobs)
            counts = np.bincount(picks, minlength=noise.nobs).astype(float)
            draw = _refit(noise.factored.projection, residuals, counts)[:, None]
            if np.isnan(draw).all():
                lost += 1
        yield draw


def _refit(projection: Projection, residuals: Array, counts: Array) -> Array:
    """Regress (m, n) residuals on the design, with the diagonal C of (n,) counts as weights.

    The groups are eliminated first, since D C D' is diagonal. The result is (m, k + G), and NaN for
    whatever the resample has lost.
    """
    projection.require(Need.COLUMNS, "The pairs bootstrap")
    width = projection.width

    def counted(block: Block) -> Array:
        direction = np.empty((0, block.size)) if block.groups is None else block.groups.direction
        vectors = np.vstack([block.basis, block.take(residuals), direction])
        return np.asarray(vectors * counts[block.rows])

    sums = projection.coordinates(counted)
    group_mass = sums[-1, width:]  # diag(D C D')
    on_basis = sums[: width + len(residuals), :width]  # [U; e] C U'
    on_groups = sums[: width + len(residuals), width:]  # [U; e] C D'
    basis_on_groups = on_groups[:width]
    within = on_basis - (on_groups * ratio(1.0, group_mass)) @ basis_on_groups.T
    factor = Semidefinite(within[:width].copy())
    if len(factor.null):
        return np.full((len(residuals), projection.rank), np.nan)
    slopes = factor.solve(within[width:])
    effects = ratio(on_groups[width:] - slopes @ basis_on_groups, group_mass, np.nan)
    return np.hstack([slopes, effects])


PAIRS = Bootstrap("pairs", _pairs_draws, Need.MEMORY | Need.COLUMNS)
RESIDUALS = Bootstrap("residual", _residual_draws, Need.MEMORY)
WILD = Bootstrap("wild", _wild_draws, Need.MEMORY)
