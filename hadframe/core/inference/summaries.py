"""Signal and noise: other linear functions of the noise variances."""

from functools import partial

import numpy as np

from hadframe.core.estimators.protocol import Noise
from hadframe.core.inference.estimates import Inference
from hadframe.core.noise.rows.independent import RowCovariance, leaks
from hadframe.core.noise.rows.row_estimators import HADAMARD
from hadframe.core.numerics.arrays import Array, dots, ratio
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.needs import Need
from hadframe.core.regression import Regression


def summaries(inference: Inference, slopes: Array) -> dict[str, Array]:
    """Return the paper's summaries and the debiased R², each (m,) and NaN if not identified.

    ``slopes`` marks the targets that count towards the signal and the MSE.
    """
    regression, targets = inference.regression, inference.targets
    model, projection = regression.model, regression.model.projection
    unbiased, slopes = targets.noise.unbiased, slopes & ~targets.aliased
    if unbiased is None:
        return {}
    scale = targets.length[slopes] ** 2
    mse = inference.variance(unbiased)[:, slopes] @ scale
    if isinstance(targets, RowCovariance):
        lost = leaks(targets.probed[:, slopes] @ scale, scale.sum()) | targets.exposed[slopes].any()
    else:
        lost = targets.unidentified(unbiased)[slopes]
    if lost.any():
        mse = np.full_like(mse, np.nan)
    signal = (inference.estimate[:, slopes] ** 2).sum(axis=1) - mse
    if unbiased is not HADAMARD:
        return {"signal": signal, "mse": mse}

    mean_share = 0.0 if model.constant is None else 1 / model.total_weight

    def weights(block: Block) -> Array:
        return np.array([np.ones(block.size), block.leverage - mean_share * block.constant**2])

    if len(regression) > 2:
        sums = projection.inner(HADAMARD.squares(regression), HADAMARD.apply(model, weights, 2))
    else:
        sums = projection.inner(HADAMARD.noise(regression), weights)
    if model.singular:
        size = np.array([projection.nobs, max(projection.rank - 1, 1)])
        lost = leaks(projection.inner(model.null_probes(), weights), size)
        sums[:, lost | (model.leverages.n_exact > 0)] = np.nan
    noise, overfit = sums.T / projection.nobs
    explained = dots(regression.centred, regression.centred) / projection.nobs - overfit
    noise = np.where(regression.perfect, 0.0 * noise, noise)
    return conclusions(
        signal, mse, noise, np.where(np.isnan(regression.r_squared), np.nan, explained)
    )


def conclusions(signal: Array, mse: Array, noise: Array, explained: Array) -> dict[str, Array]:
    """Name the summaries, and add their ratios."""
    return {
        "signal": signal,
        "noise": noise,
        "snr": ratio(signal, noise, np.nan),
        "mse": mse,
        "r_squared_debiased": ratio(explained, explained + noise, np.nan),
    }


def _unknown(like: Rows, block: Block) -> Array:
    return np.full_like(block.take(like), np.nan)


def fitted_and_residual(regression: Regression) -> Rows:
    """Return the fitted values and the residuals, as (2 m, n), in the outcome's own units."""
    coordinates, residual = regression.coordinates, regression.residual
    return lambda b: np.vstack([b.expand(coordinates), b.take(residual)]) / b.constant


def row_values(regression: Regression, assumed: Noise) -> Rows:
    """Return the fitted values, residuals, leverages and noise variances, as (4 m, n).

    They are in the outcome's own units. A noise variance is NaN if it is not identified, or if the
    rows are not independent.
    """
    first = fitted_and_residual(regression)
    noise: Rows = partial(_unknown, regression.residual)
    probes = None
    known = regression.model.projection.offers(Need.LEVERAGES)
    if assumed.unbiased is HADAMARD and known:
        noise, probes = HADAMARD.noise(regression), regression.model.null_probes()

    def values(block: Block) -> Array:
        variance = block.take(noise) / block.constant**2
        if probes is not None:
            variance[:, leaks(probes(block))] = np.nan
        leverage = np.broadcast_to(block.leverage if known else np.nan, variance.shape)
        return np.vstack([block.take(first), leverage, variance])

    return values
