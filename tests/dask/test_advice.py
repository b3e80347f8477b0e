"""The code that a refusal advises does run."""

import re

import dask.dataframe as dd
import pytest
from numpy.testing import assert_allclose

import hadframe
from tests.support import make_frame


def test_the_advice_for_groups_gives_the_fits_by_group():
    frame = make_frame(120)
    data = dd.from_pandas(frame, npartitions=3)
    with pytest.raises(hadframe.UnsupportedError) as caught:
        hadframe.ols("y ~ x", data, by="g")
    setup, call = re.search(r"(meta = .*); (.*compute\(\))", str(caught.value)).groups()
    names = {"ddf": data, "hadframe": hadframe, "formula": "y ~ x", "columns": ["y", "x"]}
    exec(setup, names)
    expected = hadframe.ols("y ~ x", frame, by="g").tidy()
    assert_allclose(eval(call, names).sort_index()["std_error"], expected["std_error"])
