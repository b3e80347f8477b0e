"""Signal, noise and bias: other linear functions of the noise variances."""

from __future__ import annotations

import numpy as np

from hadframe.core import tolerances
from hadframe.core.arrays import Array, dots, ratio
from hadframe.core.covariance.independent import Estimands, leaks
from hadframe.core.inference import Inference
from hadframe.core.methods import Method, correct
from hadframe.core.model import Model
from hadframe.core.projection.block import Block, Rows
from hadframe.core.regression import Regression
from hadframe.errors import UnsupportedError


def r_squared(regression: Regression) -> Array:
    """Return R², about the mean where the design spans a constant; NaN for a constant outcome."""
    total = dots(regression.centred, regression.centred) + regression.rss
    varies = total > regression.rounding * regression.model.projection.nobs
    return 1 - ratio(regression.rss, total * varies, np.nan)


def summaries(inference: Inference, slopes: Array) -> dict[str, Array]:
    """Return the paper's summaries and the debiased R², each (m,) and NaN if not identified.

    ``slopes`` marks the targets that count towards the signal and the MSE.
    """
    regression, estimands = inference.regression, inference.estimands
    model, projection = regression.model, regression.model.projection
    slopes = slopes & ~estimands.aliased
    scale = estimands.length[slopes] ** 2
    mse = inference.variances(["hadamard"])["hadamard"][:, slopes] @ scale
    if leaks(estimands.probed[:, slopes] @ scale, scale.sum()) or estimands.exposed[slopes].any():
        mse = np.full_like(mse, np.nan)
    signal = (inference.estimate[:, slopes] ** 2).sum(axis=1) - mse

    mean_share = 0.0 if model.constant is None else 1 / model.total_weight

    def weights(block: Block) -> Array:
        return np.array([np.ones(block.size), block.leverage - mean_share * block.constant**2])

    if len(regression) > 2:
        sums = projection.inner(
            regression.squares("hadamard"), correct(model, "hadamard", weights, 2)
        )
    else:
        sums = projection.inner(regression.noise("hadamard"), weights)
    if model.nullity:
        size = np.array([projection.nobs, max(projection.rank - 1, 1)])
        sums[
            :,
            leaks(projection.inner(model.null_probes(), weights), size)
            | (model.survey.n_exact > 0),
        ] = np.nan
    noise, overfit = sums.T / projection.nobs
    explained = dots(regression.centred, regression.centred) / projection.nobs - overfit
    noise = np.where(regression.perfect, 0.0 * noise, noise)
    constant = np.isnan(r_squared(regression))
    return {
        "signal": signal,
        "noise": noise,
        "snr": ratio(signal, noise, np.nan),
        "mse": mse,
        "r_squared_debiased": np.where(
            constant, np.nan, ratio(explained, explained + noise, np.nan)
        ),
    }


def row_values(regression: Regression) -> Rows:
    """Return the fitted values, residuals, leverages and noise variances, as (4 m, n).

    They are in the outcome's own units. A noise variance that is not identified is NaN.
    """
    coordinates, residual = regression.coordinates, regression.residual
    noise, probes = regression.noise("hadamard"), regression.model.null_probes()

    def values(block: Block) -> Array:
        variance = block.take(noise) / block.constant**2
        if probes is not None:
            variance[:, leaks(probes(block))] = np.nan
        return np.vstack(
            [
                block.expand(coordinates) / block.constant,
                block.take(residual) / block.constant,
                np.broadcast_to(block.leverage, variance.shape),
                variance,
            ]
        )

    return values


def expected_noise(model: Model, method: Method, noise: Rows, count: int) -> Rows:
    """Return the expectation of a method's σ̂ when the true noise variances are ``noise``."""
    if method.reference == "bootstrap":
        raise UnsupportedError(
            f"The bias of {method.name} has no closed form. simulate() measures it."
        )
    if method.estimator == "hadamard":
        return noise
    if method.estimator != "kss":
        return correct(model, method.estimator, model.split.multiply(noise), count)
    # E[y∘e] = (1 − h)∘σ, less what centring y takes away.
    share = 0.0 if model.constant is None else 1 / model.total_weight
    _, lost = model.in_memory("The bias of kss").split(lambda b: b.take(noise) * b.constant * share)
    return lambda b: b.take(noise) - b.take(lost) * ratio(b.constant, b.complement)


def bias(
    estimands: Estimands, method: Method, noise: Rows, count: int, *, estimated: bool
) -> tuple[Array, Array]:
    """Return the true variances s'σ and the method's bias, each (m, q).

    Where ``noise`` is ``estimated``, a true variance that is not identified is NaN.
    """
    model, scale = estimands.model, estimands.length**2
    true = model.projection.weigh(estimands.unit, noise)
    true[:, estimands.undefined("hadamard" if estimated else "hc0")] = np.nan
    error = (
        model.projection.weigh(estimands.unit, expected_noise(model, method, noise, count)) - true
    )
    error[np.abs(error) <= tolerances.CANCELLED * np.abs(true)] = 0.0
    error[:, estimands.undefined(method.estimator)] = np.nan
    return true * scale, error * scale
