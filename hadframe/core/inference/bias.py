"""The exact bias of each estimator, at a given noise or at the estimated one."""

import numpy as np

from hadframe.core.covariance.corrected import HadamardCovariance
from hadframe.core.covariance.derived import Larger
from hadframe.core.inference.estimation import Inference
from hadframe.core.intervals.method import Method
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.block import Rows
from hadframe.errors import UnsupportedError


def exact_bias(
    inference: Inference, methods: tuple[Method, ...], given: Rows | None, correlation: float
) -> tuple[Array, Array]:
    """Return the true variances, (m, q, 1), and each method's bias, (m, q, methods).

    Without a ``given`` noise, the Hadamard estimate stands for the truth where it is identified.
    """
    targets = inference.targets
    fit = inference.regression
    unbiased = targets.noise.unbiased
    for method in methods:
        if method.resamples or unbiased is None:
            raise UnsupportedError(
                f"The bias of {method.name} has no closed form here. simulate() measures it."
            )
    assert unbiased is not None
    true, mean_of = HadamardCovariance.of(targets).expectations(fit, given, correlation)
    unknown = targets.aliased
    if given is None:
        unknown = unknown | targets.unidentified(unbiased)

    biases = np.full((*true.shape, len(methods)), np.nan)
    for place, method in enumerate(methods):
        estimator = method.estimator
        if isinstance(estimator, Larger):  # which is not linear in the squared residuals
            continue
        if estimator.parts:
            means = {part.name: mean_of(part) for part in estimator.parts}
            bias = estimator.variance(targets, fit, means) - true
        else:
            bias = mean_of(estimator) - true
        bias[np.abs(bias) <= tolerances.CANCELLED * np.abs(true)] = 0.0
        biases[:, :, place] = np.where(unknown | method.undefined(targets), np.nan, bias)
    scale = targets.length[:, None] ** 2
    return np.where(unknown, np.nan, true)[:, :, None] * scale, biases * scale
