"""A fit leaves the process as it found it."""

from concurrent.futures import ThreadPoolExecutor

import dask.dataframe as dd
from threadpoolctl import threadpool_info

import hadframe
from hadframe.threads import single_threaded_blas
from tests.support import make_frame


def blas_threads():
    return [one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"]


def test_blas_is_restored_when_the_first_holder_leaves_first():
    before, second = blas_threads(), single_threaded_blas()
    with ThreadPoolExecutor(1) as pool:
        with single_threaded_blas() as allowed:
            assert pool.submit(second.__enter__).result() == allowed
        pool.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == before


def test_dask_fits_leave_blas_as_found():
    before, data = blas_threads(), dd.from_pandas(make_frame(2000), npartitions=40)
    for _ in range(2):
        hadframe.ols("y ~ x", data, progress=False).augment().compute()
        assert blas_threads() == before
