"""Signal, noise and bias: other linear functions of the noise variances."""

import numpy as np

from hadframe.core import tolerances
from hadframe.core.arrays import Array, dots, ratio
from hadframe.core.covariance.derived import Larger, Rescaled
from hadframe.core.covariance.independent import RowCovariance, for_rows, leaks
from hadframe.core.covariance.protocol import Covariance
from hadframe.core.covariance.row_estimators import HADAMARD
from hadframe.core.inference import Inference
from hadframe.core.methods import METHODS, Method
from hadframe.core.projection.block import Block, Rows
from hadframe.core.regression import Regression
from hadframe.errors import UnsupportedError


def summaries(inference: Inference, slopes: Array) -> dict[str, Array]:
    """Return the paper's summaries and the debiased R², each (m,) and NaN if not identified.

    ``slopes`` marks the targets that count towards the signal and the MSE.
    """
    regression, targets = inference.regression, inference.targets
    assert isinstance(targets, RowCovariance)
    model, projection = regression.model, regression.model.projection
    slopes = slopes & ~targets.aliased
    scale = targets.length[slopes] ** 2
    mse = inference.variance(HADAMARD)[:, slopes] @ scale
    if leaks(targets.probed[:, slopes] @ scale, scale.sum()) or targets.exposed[slopes].any():
        mse = np.full_like(mse, np.nan)
    signal = (inference.estimate[:, slopes] ** 2).sum(axis=1) - mse

    mean_share = 0.0 if model.constant is None else 1 / model.total_weight

    def weights(block: Block) -> Array:
        return np.array([np.ones(block.size), block.leverage - mean_share * block.constant**2])

    if len(regression) > 2:
        sums = projection.inner(HADAMARD.squares(regression), HADAMARD.apply(model, weights, 2))
    else:
        sums = projection.inner(HADAMARD.noise(regression), weights)
    if model.nullity:
        size = np.array([projection.nobs, max(projection.rank - 1, 1)])
        lost = leaks(projection.inner(model.null_probes(), weights), size)
        sums[:, lost | (model.survey.n_exact > 0)] = np.nan
    noise, overfit = sums.T / projection.nobs
    explained = dots(regression.centred, regression.centred) / projection.nobs - overfit
    noise = np.where(regression.perfect, 0.0 * noise, noise)
    constant = np.isnan(regression.r_squared)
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
    noise, probes = HADAMARD.noise(regression), regression.model.null_probes()

    def values(block: Block) -> Array:
        variance = block.take(noise) / block.constant**2
        if probes is not None:
            variance[:, leaks(probes(block))] = np.nan
        fitted, own = (
            block.expand(coordinates) / block.constant,
            block.take(residual) / block.constant,
        )
        return np.vstack([fitted, own, np.broadcast_to(block.leverage, own.shape), variance])

    return values


def bias(
    targets: Covariance, method: Method, noise: Rows, count: int, *, estimated: bool
) -> tuple[Array, Array]:
    """Return the true variances s'σ and the method's bias, each (m, q).

    Where ``noise`` is ``estimated``, a true variance that is not identified is NaN.
    """
    if method.resamples:
        raise UnsupportedError(
            f"The bias of {method.name} has no closed form. simulate() measures it."
        )
    model, scale = targets.model, targets.length**2
    true = model.projection.weigh(targets.unit, noise)
    true[:, METHODS["hadamard" if estimated else "hc0"].undefined(targets)] = np.nan
    estimator = method.estimator
    if isinstance(estimator, Larger):
        return true * scale, np.full_like(true, np.nan)
    base = estimator.base if isinstance(estimator, Rescaled) else estimator
    expected = model.projection.weigh(targets.unit, for_rows(base).expected(model, noise, count))
    error = (expected if base is estimator else ratio(expected, targets.mean(base))) - true
    error[np.abs(error) <= tolerances.CANCELLED * np.abs(true)] = 0.0
    error[:, method.undefined(targets)] = np.nan
    return true * scale, error * scale
