"""On two worker processes."""

import os

import dask.dataframe as dd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import hadframe
from tests.backends.test_xarray import make_grid
from tests.support import assert_same, fit_quietly, make_panel

FRAME = make_panel([3000, 2000, 3, 2, 1])


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            **options,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.usefixtures("client")
def test_equals_the_fit_in_memory_with_the_callers_function():
    formula, options = (
        "y ~ bend(x) + scale(z) + C(firm)",
        {"weights": "w", "context": {"bend": lambda x: x**2}},
    )
    fit, expected = (
        fit_quietly(formula, data, **options)
        for data in (dd.from_pandas(FRAME, npartitions=20), FRAME)
    )
    assert_same(fit.tidy(), expected.tidy())
    assert_same(fit.augment().compute(), expected.augment())


@pytest.mark.usefixtures("client")
def test_an_error_on_a_worker_reaches_the_user():
    with pytest.raises(hadframe.DataError, match="infinite"):
        hadframe.ols("y ~ log(firm)", dd.from_pandas(FRAME, npartitions=4))


@pytest.mark.usefixtures("client")
def test_a_chunked_grid():
    grid, options = make_grid(), {"dim": "time", "context": {"since": lambda year: year - 2000}}
    lazy, eager = (
        hadframe.ols("temp ~ since(year)", data, **options).to_xarray()
        for data in (grid.chunk({"lat": 1}), grid)
    )
    xr.testing.assert_allclose(lazy.compute(), eager)


def test_a_worker_that_stops_in_mid_fit_changes_nothing(client, tmp_path):
    def read(part):
        """Stop this worker, once, at the thirtieth read: within the fourth pass."""
        with open(tmp_path / "reads", "ab") as reads:
            os.write(reads.fileno(), b".")
            if os.lseek(reads.fileno(), 0, os.SEEK_CUR) == 30:
                os._exit(1)
        return part

    before = set(client.run(os.getpid).values())
    data = dd.from_pandas(FRAME, npartitions=8).map_partitions(read, meta=FRAME[:0])
    assert_same(
        fit_quietly("y ~ x + C(firm)", data).tidy(), fit_quietly("y ~ x + C(firm)", FRAME).tidy()
    )
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != before
