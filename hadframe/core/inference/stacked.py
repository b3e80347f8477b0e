"""Inference on a stack of small designs, each of which stands where an outcome would."""

import numpy as np

from hadframe.core.inference.estimates import Estimation, Settings
from hadframe.core.inference.summaries import name_summaries
from hadframe.core.noise.rows.small_designs import SmallDesigns
from hadframe.core.noise.rows.stack_variances import StackVariances
from hadframe.core.numerics.arrays import Array


def estimate_stack(designs: SmallDesigns, settings: Settings) -> Estimation:
    """Return the estimation of every design's coefficients."""
    return Estimation(designs, StackVariances(designs), settings)


def stack_summaries(designs: SmallDesigns, slopes: Array) -> dict[str, Array]:
    """Return the paper's summaries of each design, over the coefficients marked ``slopes``."""
    variances = designs.hadamard_variance * designs.lengths**2
    mse = variances[:, slopes].sum(axis=1)
    signal = np.square(designs.coefficients[:, slopes]).sum(axis=1) - mse
    return name_summaries(signal, mse, *designs.noise_and_explained())
