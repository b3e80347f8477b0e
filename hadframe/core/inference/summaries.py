"""Signal and noise: other linear functions of the noise variances."""

import numpy as np

from hadframe.core.covariance.corrected import HadamardCovariance
from hadframe.core.covariance.protocol import Noise
from hadframe.core.inference.estimation import Inference
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.projection.block import Block, Rows
from hadframe.core.projection.needs import Need
from hadframe.core.regression.least_squares import Regression


def summaries(inference: Inference, slopes: Array) -> dict[str, Array]:
    """Return the paper's summaries and the debiased R², each (m,) and NaN if not identified.

    Over the targets marked ``slopes``, the MSE is Σ Var β̂ and the signal is Σ β̂² less the MSE.
    """
    targets = inference.targets
    unbiased = targets.noise.unbiased
    if unbiased is None:
        return {}
    slopes = slopes & ~targets.aliased
    mse = inference.variance(unbiased)[:, slopes] @ targets.length[slopes] ** 2
    if not HadamardCovariance.of(targets).sum_is_identified(slopes):
        mse = np.full_like(mse, np.nan)
    signal = (inference.estimate[:, slopes] ** 2).sum(axis=1) - mse
    of_rows = targets.noise.noise_and_explained(inference.regression)
    if of_rows is None:
        return {"signal": signal, "mse": mse}
    return name_summaries(signal, mse, *of_rows)


def name_summaries(signal: Array, mse: Array, noise: Array, explained: Array) -> dict[str, Array]:
    """Name the summaries, and add their ratios."""
    return {
        "signal": signal,
        "noise": noise,
        "snr": ratio(signal, noise, np.nan),
        "mse": mse,
        "r_squared_debiased": ratio(explained, explained + noise, np.nan),
    }


def fitted_and_residual(regression: Regression) -> Rows:
    """Return the fitted values and the residuals, as (2 m, n), in the outcome's own units."""
    fitted = regression.fitted
    residual = regression.residual

    def values(block: Block) -> Array:
        weighted = np.vstack([fitted(block), block.take(residual)])
        return np.asarray(weighted / block.constant)

    return values


def cooks_distance(regression: Regression) -> Rows:
    """Return Cook's distance, e² h / (p s² (1 − h)²), as (m, n). p counts the absorbed effects.

    It is NaN at leverage one, and for a perfect fit. See "Influence" in docs/methods.md.
    """
    residual = regression.residual
    variance = np.where(regression.perfect, 0.0, regression.pooled_variance)
    scale = ratio(1.0, regression.factored.projection.rank * variance, np.nan)[:, None]

    def values(block: Block) -> Array:
        inflation = ratio(block.leverage, block.complement**2, np.nan)
        return np.asarray(block.take(residual) ** 2 * inflation * scale)

    return values


def row_values(
    regression: Regression, assumed: Noise, *, noise_variances: Rows | None, distances: Rows | None
) -> Rows:
    """Return the fitted values, residuals, leverages, noise variances and Cook's distances.

    They are (5 m, n), in the outcome's own units. The ``noise_variances`` are given on the weighted
    scale. Whatever is None or out of reach is NaN.
    """
    first_two = fitted_and_residual(regression)
    has_leverages = assumed.offers(Need.LEVERAGES)
    count = len(regression)

    def values(block: Block) -> Array:
        unknown = np.full((count, block.size), np.nan)
        leverage = np.broadcast_to(block.leverage, unknown.shape) if has_leverages else unknown
        variance = unknown
        if noise_variances is not None:
            variance = block.take(noise_variances) / block.constant**2
        distance = unknown if distances is None else block.take(distances)
        return np.vstack([block.take(first_two), leverage, variance, distance])

    return values
