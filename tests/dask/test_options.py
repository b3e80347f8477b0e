"""Options reach the worker processes."""

import dask.dataframe as dd
import pytest

import hadframe
from hadframe.dask.passes import Passes
from hadframe.utils.limits import fits_in_memory
from tests.backends.test_xarray import make_grid
from tests.dask.test_distributed import client  # noqa: F401 - a fixture
from tests.support import make_frame

pytestmark = pytest.mark.usefixtures("client")


def test_a_raised_limit_holds_on_the_workers_until_it_is_lifted():
    passes = Passes(dd.from_pandas(make_frame(), npartitions=2))
    with hadframe.set_options(memory_limit=2**40):
        assert passes.run(lambda *_: fits_in_memory(2**35), [0, 1]) == [True, True]
    assert passes.run(lambda *_: fits_in_memory(2**35), [0, 1]) == [False, False]


def test_a_lazy_grid_uses_the_limit_at_the_time_it_is_computed():
    lazy = hadframe.ols("temp ~ year", make_grid().chunk({"lat": 1}), dim="time").to_xarray()
    with hadframe.set_options(memory_limit=64), pytest.raises(hadframe.LimitError):
        lazy.compute()
