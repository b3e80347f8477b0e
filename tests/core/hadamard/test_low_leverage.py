"""The preconditioner lies between its block part and T, as the stopping rule needs."""

import numpy as np
import pytest

from hadframe.core.hadamard.leverages import combine_summaries, summarise_block
from hadframe.core.hadamard.low_leverage import _preconditioner
from hadframe.core.hadamard.split import Split
from hadframe.core.projection.dense import project_dense


@pytest.mark.parametrize("outlier", [1.0, 30.0])
@pytest.mark.parametrize("width", [1, 4, 12])
def test_preconditioner_is_just_under_the_system(width, outlier):
    columns = np.random.default_rng(0).normal(size=(width, 120))
    columns[:, 0] = outlier
    system = (np.eye(120) - np.linalg.pinv(columns) @ columns) ** 2
    projection = project_dense(columns, None, intercept=False).projection
    split = Split(projection, combine_summaries(projection.map(summarise_block)))
    inverse = _preconditioner(split)(np.eye(120))

    high_leverage = split.high_leverage.positions
    assert (len(high_leverage) > 0) == (outlier > 1)
    assert not inverse[high_leverage].any()
    low_leverage = np.setdiff1d(np.arange(120), high_leverage)
    eigenvalues = np.linalg.eigvals((inverse @ system)[np.ix_(low_leverage, low_leverage)]).real
    assert eigenvalues.min() >= 1 - 1e-12
    assert eigenvalues.max() <= 1 / (1 - split.gap)
