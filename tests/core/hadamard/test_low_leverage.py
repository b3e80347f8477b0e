"""The preconditioner lies between the floor and T, as the rule that stops the iteration needs."""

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

    edge = split.edge.positions
    assert (len(edge) > 0) == (outlier > 1)
    assert not inverse[edge].any()
    bulk = np.setdiff1d(np.arange(120), edge)
    eigenvalues = np.linalg.eigvals((inverse @ system)[np.ix_(bulk, bulk)]).real
    assert eigenvalues.min() >= 1 - 1e-12
    assert eigenvalues.max() <= 1 / (1 - split.gap)
