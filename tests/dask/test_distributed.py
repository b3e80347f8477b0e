"""On two worker processes. They are slow to start, so all tests that need them are here."""

import os

import dask
import dask.dataframe as dd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import hadframe
from hadframe.dask.passes import Passes
from hadframe.utils.limits import fits_in_memory
from tests.backends.test_xarray import make_grid
from tests.support import assert_same, fit_quietly, make_frame, make_panel

FRAME = make_panel([3000, 2000, 3, 2, 1])


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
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
def test_equals_the_fit_in_memory_with_the_callers_function(monkeypatch):
    monkeypatch.setattr("hadframe.dask.passes._FAN_IN", 3)  # so that the sums take two steps
    formula, options = (
        "y ~ bend(x) + scale(z) + C(firm)",
        {"weights": "w", "context": {"bend": lambda x: x**2}},
    )
    fit, expected = (
        fit_quietly(formula, data, **options)
        for data in (dd.from_pandas(FRAME, npartitions=5), FRAME)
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


@pytest.mark.usefixtures("client")
def test_a_raised_limit_holds_on_the_workers_until_it_is_lifted():
    passes = Passes(dd.from_pandas(make_frame(), npartitions=2))
    with hadframe.set_options(memory_limit=2**40):
        assert passes.run(lambda *_: fits_in_memory(2**35), [0, 1]) == [True, True]
    assert passes.run(lambda *_: fits_in_memory(2**35), [0, 1]) == [False, False]


@pytest.mark.usefixtures("client")
def test_a_lazy_grid_uses_the_limit_at_the_time_it_is_computed():
    lazy = hadframe.ols("temp ~ year", make_grid().chunk({"lat": 1}), dim="time").to_xarray()
    with hadframe.set_options(memory_limit=64), pytest.raises(hadframe.LimitError):
        lazy.compute()


@pytest.mark.usefixtures("client")
def test_a_partitioned_fit_keeps_the_methods_that_it_was_made_with():
    frame = make_frame()
    with hadframe.set_options(methods="hc3"):
        fit = hadframe.ols("y ~ x", dd.from_pandas(frame, npartitions=2))
    with hadframe.set_options(methods="hc1"):
        table = fit.contrast("2 * x")
    expected = hadframe.ols("y ~ x", frame, methods="hc3").contrast("2 * x")
    assert table["method"].tolist() == ["hc3"]
    assert table["std_error"].item() == pytest.approx(expected["std_error"].item())


def test_a_worker_that_stops_in_mid_fit_changes_nothing(client, tmp_path):
    def read(part):
        """Stop this worker, once, at the fourteenth read: within the fourth pass."""
        with open(tmp_path / "reads", "ab") as reads:
            os.write(reads.fileno(), b".")
            if os.lseek(reads.fileno(), 0, os.SEEK_CUR) == 14:
                os._exit(1)
        return part

    before = set(client.run(os.getpid).values())
    data = dd.from_pandas(FRAME, npartitions=4).map_partitions(read, meta=FRAME[:0])
    assert_same(
        fit_quietly("y ~ x + C(firm)", data).tidy(), fit_quietly("y ~ x + C(firm)", FRAME).tidy()
    )
    client.wait_for_workers(2)
    assert set(client.run(os.getpid).values()) != before
