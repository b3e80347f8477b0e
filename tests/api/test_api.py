"""Objects that wrap data which can be fitted."""

import pytest
import xarray as xr

import hadframe
from tests.support import make_frame

DATASET = make_frame().to_xarray()


@pytest.mark.parametrize("options", [{}, {"dim": "index"}])
@pytest.mark.parametrize(
    ("data", "cure"),
    [
        (xr.DataTree.from_dict({"a": DATASET}), "DataTree.*to_dataset"),
        (DATASET.weighted(DATASET["w"]), "weights=w"),
        (DATASET["y"].weighted(DATASET["w"]), "weights=w"),
        (make_frame().groupby("g"), "by=key"),
    ],
)
def test_a_wrapper_is_refused_with_its_own_cure(data, cure, options):
    with pytest.raises(hadframe.DataError, match=cure):
        hadframe.ols("y ~ x", data, **options)
