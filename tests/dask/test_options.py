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


def test_a_partitioned_fit_keeps_the_methods_that_it_was_made_with():
    frame = make_frame()
    with hadframe.set_options(methods="hc3"):
        fit = hadframe.ols("y ~ x", dd.from_pandas(frame, npartitions=2))
    with hadframe.set_options(methods="hc1"):
        table = fit.contrast("2 * x")
    expected = hadframe.ols("y ~ x", frame, methods="hc3").contrast("2 * x")
    assert table["method"].tolist() == ["hc3"]
    assert table["std_error"].item() == pytest.approx(expected["std_error"].item())
