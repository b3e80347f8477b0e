"""A program written against the release keeps working, and keeps its numbers.

``answers_e6575e7.json.gz`` is what release e6575e7 answered. Never write it from later code.
"""

import gzip
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.compatibility.calls_e6575e7 import ANSWERS, run

RELEASED = json.loads(gzip.decompress(ANSWERS.read_bytes()))
# The residuals of a perfect fit are rounding errors, and their ratios depend on the processor.
del RELEASED["perfect"]["bias"]["columns"]["relative_bias"]


def assert_kept(now, then, where):
    """Check that all of the old answer is in the new one, which may have gained entries."""
    if isinstance(then, dict):
        assert isinstance(now, dict), f"{where} is refused"
        assert then.keys() <= now.keys(), where
        if where.endswith("columns"):
            assert list(now)[: len(then)] == list(then), where
        for key, item in then.items():
            if item is not None:
                assert_kept(now[key], item, f"{where} / {key}")
    elif isinstance(then, list) and then and all(type(item) is float for item in then):
        now, then = np.array(now, float), np.array(then)
        # Under one degree of freedom, an interval's ends magnify the rounding of df.
        steady = ~(np.abs(then) > 1e6) if "conf_" in where or where[-1] in "01" else slice(None)
        assert_allclose(now[steady], then[steady], 1e-6, 1e-10, err_msg=where)
    elif isinstance(then, list):
        assert isinstance(now, list), f"{where} is refused"
        assert len(now) == len(then), where
        for place, pair in enumerate(zip(now, then, strict=True)):
            assert_kept(*pair, f"{where} / item {place}")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-6, abs=1e-10, nan_ok=True), where
    else:
        assert now == then, where


@pytest.mark.parametrize("case", RELEASED)
def test_the_released_answers_are_kept(case):
    assert_kept(run(case), RELEASED[case], case)
