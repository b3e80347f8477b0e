"""Inference on a stack of small designs, each of which stands where an outcome would."""

from collections.abc import Iterable

import numpy as np

from hadframe.core.inference.estimates import Estimation, Settings
from hadframe.core.inference.family import Method
from hadframe.core.inference.summaries import name_summaries
from hadframe.core.noise.rows.small_designs import SmallDesigns
from hadframe.core.noise.rows.stack_variances import StackVariances, is_stackable
from hadframe.core.numerics.arrays import Array


def stack_serves(methods: Iterable[Method]) -> bool:
    """Say whether a stack can give the results of all these methods."""
    return all(is_stackable(method.estimator) for method in methods)


def estimate_stack(designs: SmallDesigns, settings: Settings) -> Estimation:
    """Return the estimation of every design's coefficients."""
    return Estimation(designs, StackVariances(designs), settings)


def stack_summaries(designs: SmallDesigns, slopes: Array) -> dict[str, Array]:
    """Return the paper's summaries of each design, over the coefficients marked ``slopes``."""
    variances = designs.hadamard_variance * designs.lengths**2
    mse = variances[:, slopes].sum(axis=1)
    signal = np.square(designs.coefficients[:, slopes]).sum(axis=1) - mse
    return name_summaries(signal, mse, *designs.noise_and_explained())
