"""The ratio test: the joint test of hadamard-welch. See "The ratio test" in docs/methods.md.

It inverts no covariance, so it answers for any number of constraints.
"""

from typing import NamedTuple

import numpy as np

from hadframe.core.covariance.derived import Larger
from hadframe.core.covariance.df_rules import Welch
from hadframe.core.inference.estimation import Estimation
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array, dots, ratio


class Ratio(NamedTuple):
    """F, f₁, f₂ and the status, (m,). The numbers are NaN where there is no test."""

    statistic: Array
    df_num: Array
    df_denom: Array
    status: Array


def ratio_test(inference: Estimation, difference: Array, estimator: Larger, rule: Welch) -> Ratio:
    """Test orthonormal targets whose estimates are ``difference``, (m, q), from their nulls.

    F = ‖difference‖² / t, where t estimates the trace of their covariance. With Ṽ that covariance
    under the working noise, f₁ = (tr Ṽ)² / tr Ṽ².
    """
    targets = inference.targets
    count = len(difference)
    if targets.has_leverage_one.any():
        nothing = np.full(count, np.nan)
        return Ratio(nothing, nothing, nothing, np.full(count, Status.LEVERAGE_ONE, np.int8))

    status = np.full(count, Status.OK, np.int8)
    variances = inference.variance(estimator.steady)
    trace = variances.sum(axis=1)
    if targets.trace_is_identified():
        trace = np.maximum(trace, inference.variance(estimator.other).sum(axis=1))
    else:
        status[:] = Status.NOT_IDENTIFIED
    no_noise = inference.is_zero(variances).all(axis=1)
    status[no_noise] = Status.ZERO_VARIANCE

    working = targets.working_joint(inference.fit)
    working_trace = np.trace(working.covariance, axis1=1, axis2=2)
    shares = ratio(working.covariance, working_trace[:, None, None])
    df_num = ratio(1.0, (shares**2).sum(axis=(1, 2)))
    df_denom = working.df
    if (without_working := (df_denom == 0) & ~no_noise).any():  # then Σ̃ is taken for I
        df_num[without_working] = len(targets)
        df_denom = np.where(without_working, targets.joint_df(rule.otherwise.estimator), df_denom)
    statistic = ratio(dots(difference, difference), trace)
    for values in (statistic, df_num, df_denom):
        values[no_noise] = np.nan
    return Ratio(statistic, df_num, df_denom, status)
