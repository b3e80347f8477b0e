"""A fit leaves the process as it found it."""

import ast
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask.dataframe as dd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import hadframe
from hadframe.design.coding import _ask_formulaic
from hadframe.utils.threads import (
    PARSING,
    keeping_warning_filters,
    parallel_map,
    single_threaded_blas,
)
from tests.support import make_frame, quiet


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


def test_concurrent_fits_leave_the_warning_filters_as_found():
    frame, before, interval = make_frame(), list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: hadframe.ols("y ~ I(x.clip(0, 1))", frame).tidy(), range(40)))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


def test_filters_that_two_threads_restore_out_of_order_are_put_back():
    before, inside, left = list(warnings.filters), threading.Event(), threading.Event()

    def second():
        with keeping_warning_filters(), warnings.catch_warnings():
            inside.set()
            left.wait(10)

    with ThreadPoolExecutor(1) as pool:
        with keeping_warning_filters(), warnings.catch_warnings(action="ignore"):
            pool.submit(second)
            inside.wait(10)
        left.set()
    assert warnings.filters == before


def test_a_filter_added_during_a_lone_fit_stays():
    with keeping_warning_filters(), keeping_warning_filters():
        warnings.simplefilter("ignore", BytesWarning)
    assert warnings.filters[0][:3] == ("ignore", None, BytesWarning)


LATE_FITS = """
import atexit, multiprocessing, threading
import numpy as np, pandas as pd, threadpoolctl
import hadframe

threadpoolctl.threadpool_limits(2)
frame = pd.DataFrame(np.random.default_rng(0).normal(size=(300_000, 2)), columns=["x", "y"])

def fit(when):
    slope = hadframe.ols("y ~ x", frame, progress=True).params["x"]
    print(when, np.isclose(slope, np.polyfit(frame.x, frame.y, 1)[0]))

def outlive():
    threading.main_thread().join()
    fit("thread")

fit("main")
multiprocessing.set_start_method("spawn")
atexit.register(fit, "atexit")
threading.Thread(target=outlive).start()
"""


def test_a_fit_leaves_the_start_method_open_and_runs_after_the_main_thread_has_ended():
    run = subprocess.run(
        [sys.executable, "-c", LATE_FITS], capture_output=True, text=True, check=False
    )
    assert run.stdout.splitlines() == ["main True", "thread True", "atexit True"], run.stderr


@pytest.mark.parametrize("can_start", [True, False])
def test_a_map_keeps_its_order_and_raises_the_first_error(can_start, monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    if not can_start:
        monkeypatch.setattr(threading.Thread, "start", refuse)
    with threadpool_limits(2):
        assert parallel_map(str, range(50)) == [str(number) for number in range(50)]
        with pytest.raises(ValueError, match="first"):
            parallel_map(int, ["1", "first", "second", "4"])


def test_python_is_parsed_only_under_the_lock(monkeypatch):
    """In Python 3.11.7 two threads at once can raise SystemError: they share a count of depth."""
    frame = make_frame()
    parse = ast.parse
    locked = []

    def watched_parse(*arguments, **options):
        locked.append(PARSING._is_owned())
        return parse(*arguments, **options)

    _ask_formulaic.cache_clear()
    with quiet(), monkeypatch.context() as patch:
        patch.setattr(ast, "parse", watched_parse)
        fit = hadframe.ols("y ~ I(x.clip(0, 1) * (h == 'u')) + i(h) + bs(z, df=3) | g[age]", frame)
        fit.effects("z", where="x > 0")
        fit.predict(frame[:3])
        fit.contrast("2 * `h::v` = 1")
        fit = hadframe.ols("y ~ C(g, contr.sum) * h + poly(x, 2) + cr(z, df=3)", frame)
        fit.summary(), fit.anova(), fit.means("g"), fit.wald("h[T.v] = 0")
        hadframe.iv("y ~ g + [x ~ I(z + 1)]", frame).summary()
    assert locked
    assert all(locked)
