"""A thread pool over row blocks, and guards for the settings that all threads share.

BLAS's own threads are slow on narrow blocks, above all on a busy machine, and they do
not help the element-wise work between products. So BLAS is held to one thread, and the pool takes
over the number that BLAS was allowed. A user's ``OMP_NUM_THREADS`` or threadpoolctl limit
therefore holds for the pool too.

Once woken, BLAS's threads spin for about 0.1 s, and slow the pool by as much as half. So the short
steps between two passes hold BLAS to one thread as well.
"""

import ast
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any, ClassVar, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _Hold:
    """Whether some thread has limited BLAS, and the number of threads that BLAS had before."""

    lock = threading.Lock()
    taken = False
    allowed = 1


@contextmanager
def single_threaded_blas() -> Iterator[int]:
    """Hold BLAS to one thread, and yield the number of threads that it was allowed.

    Only the thread that set a limit can lift it, so the first to arrive does both. A thread that
    arrives meanwhile shares that limit for as long as it lasts.
    """
    restore = ExitStack()
    with _Hold.lock:
        owner = not _Hold.taken
        if owner:
            _Hold.allowed = min((lib.num_threads for lib in _blas().lib_controllers), default=1)
            restore.enter_context(_blas().limit(limits=1))
            _Hold.taken = True
        allowed = _Hold.allowed
    try:
        yield allowed
    finally:
        if owner:
            with _Hold.lock:
                _Hold.taken = False
                restore.close()


class _Filters:
    """The threads that are at work, and the warning filters from before the first of them."""

    lock = threading.Lock()
    workers: ClassVar[list[int]] = []
    overlapped = False
    original: Any = None
    contents: ClassVar[list[Any]] = []


@contextmanager
def keeping_warning_filters() -> Iterator[None]:
    """Put the warning filters back once the last of several overlapping threads has finished.

    pandas calls ``warnings.catch_warnings``, and two threads that do so at once can each restore
    the other's temporary filters. Work that ran alone cannot have done that, and is left alone.
    """
    thread = threading.get_ident()
    with _Filters.lock:
        if not _Filters.workers:
            _Filters.original = warnings.filters
            _Filters.contents = list(warnings.filters)
            _Filters.overlapped = False
        elif thread not in _Filters.workers:
            _Filters.overlapped = True
        _Filters.workers.append(thread)
    try:
        yield
    finally:
        with _Filters.lock:
            _Filters.workers.remove(thread)
            if _Filters.overlapped and not _Filters.workers:
                changed = list(warnings.filters) != _Filters.contents
                warnings.filters = _Filters.original
                if changed:
                    # This also makes Python forget what it decided under the stray filters.
                    warnings.resetwarnings()
                _Filters.original[:] = _Filters.contents


PARSING = threading.RLock()
"""Held by whatever calls ``ast.parse``, formulaic and pandas included.

In Python 3.11.7 all threads share its count of depth, and two at once can raise ``SystemError``.
"""


def parse_expression(code: str) -> ast.Expression:
    """Parse a Python expression, while no other thread of ours does."""
    with PARSING:
        return ast.parse(code, mode="eval")


def _start_thread(thread: threading.Thread) -> bool:
    """Start a thread, and say whether Python allowed it, which it may not while it exits."""
    try:
        thread.start()
    except RuntimeError:
        return False
    return True


def _map_in_threads(function: Callable[[T], R], items: Sequence[T], n_threads: int) -> list[R]:
    """Let some threads take the items in turn, or this one if no other can start.

    A ``ThreadPoolExecutor`` would refuse all work once the main thread has ended.
    """
    context = copy_context()
    results: list[Future[R]] = [Future() for _ in items]
    waiting = deque(zip(items, results, strict=True))

    def work() -> None:
        while True:
            try:
                item, result = waiting.popleft()
            except IndexError:
                return
            try:
                result.set_result(context.copy().run(function, item))
            except BaseException as error:  # raised again in the caller's thread
                result.set_exception(error)
                return

    try:
        started = [_start_thread(threading.Thread(target=work)) for _ in range(n_threads)]
        if not any(started):
            work()
        return [result.result() for result in results]
    finally:  # after an error or Ctrl-C, no task begins, and those running are not waited for
        waiting.clear()


def parallel_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Apply a function to each item, in threads where there are several, keeping their order."""
    if len(items) < 2:
        return [function(item) for item in items]
    with single_threaded_blas() as allowed:
        if allowed < 2:
            return [function(item) for item in items]
        return _map_in_threads(function, items, min(allowed, len(items)))
