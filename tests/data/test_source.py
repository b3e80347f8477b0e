"""Matching given values to the rows."""

import numpy as np
import pytest

import hadframe
from tests.support import assert_same, make_frame

FRAME = make_frame()


@pytest.mark.parametrize("data", [FRAME, FRAME.to_xarray()])
def test_weights_may_be_a_range(data):
    expected = hadframe.ols("y ~ x", FRAME, weights=np.arange(1, 61)).tidy()
    assert_same(hadframe.ols("y ~ x", data, weights=range(1, 61)).tidy(), expected)


def test_weights_of_the_wrong_length_or_type_are_told_apart():
    with pytest.raises(hadframe.DataError, match="59 values for 60 rows"):
        hadframe.ols("y ~ x", FRAME, weights=range(1, 60))
    with pytest.raises(hadframe.DataError, match="is a DataArray"):
        hadframe.ols("y ~ x", FRAME, weights=FRAME["w"].to_xarray())
