"""The kernels give the literal products, whichever way they take for a shape."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hadframe.core.numerics.arrays import moments, quadratic

pytestmark = pytest.mark.parametrize(
    ("count", "width"), [(1, 5), (6, 5), (2, 64), (2, 65), (1, 96), (2, 300)]
)


def test_moments(count, width):
    rng = np.random.default_rng(0)
    basis = rng.normal(size=(width, 600))
    values = rng.normal(size=(count, 600))
    expected = [basis @ np.diag(vector) @ basis.T for vector in values]
    assert_allclose(moments(basis, values), expected, rtol=0, atol=1e-11)


def test_quadratic(count, width):
    rng = np.random.default_rng(0)
    basis = rng.normal(size=(width, 600))
    matrices = rng.normal(size=(count, width, width))
    matrices = matrices + matrices.swapaxes(1, 2)
    expected = [np.diag(basis.T @ matrix @ basis) for matrix in matrices]
    assert_allclose(quadratic(basis, matrices), expected, rtol=0, atol=1e-10)
