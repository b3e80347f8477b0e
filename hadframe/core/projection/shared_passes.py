"""Letting independent pieces of work share their passes over partitioned rows.

Each piece runs in a thread until it asks for a sum over the rows. When all have asked, the caller's
thread makes one pass for them all. So they take as many passes as the longest would alone.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextvars import ContextVar, copy_context
from functools import partial
from queue import SimpleQueue
from threading import Thread
from typing import Any, NamedTuple, TypeVar

from hadframe.core.projection.block import Block

R = TypeVar("R")

OfBlock = Callable[[Block], Any]
Total = Callable[[OfBlock], Any]


class _Wanted(NamedTuple):
    """A function to sum over the blocks, and where to put its total."""

    function: OfBlock
    total: Future[Any]


_requests: ContextVar[SimpleQueue[_Wanted | None]] = ContextVar("hadframe_shared_passes")
"""Where a piece asks for a pass. It puts None there when it has ended."""


def total_in_turn(make_pass: Total, function: OfBlock) -> Any:
    """Sum a function over the blocks: in the next shared pass, or else in one of its own."""
    requests = _requests.get(None)
    if requests is None:
        return make_pass(function)
    wanted = _Wanted(function, Future())
    requests.put(wanted)
    return wanted.total.result()


def _run(work: Callable[[], R], result: Future[R], requests: SimpleQueue[_Wanted | None]) -> None:
    _requests.set(requests)
    try:
        result.set_result(work())
    except BaseException as error:
        result.set_exception(error)
    requests.put(None)


def _each(functions: Sequence[OfBlock], block: Block) -> tuple[Any, ...]:
    return tuple(function(block) for function in functions)


def _answer(make_pass: Total, wanted: Sequence[_Wanted]) -> None:
    """Make one pass, and give each piece its total; or the error, which it will raise."""
    try:
        totals = make_pass(partial(_each, [one.function for one in wanted]))
    except BaseException as error:
        for one in wanted:
            one.total.set_exception(error)
        return
    for one, total in zip(wanted, totals, strict=True):
        one.total.set_result(total)


def sharing_passes(make_pass: Total, works: Sequence[Callable[[], R]]) -> list[R]:
    """Return the results of some pieces of work, which ask for their sums by ``total_in_turn``."""
    requests: SimpleQueue[_Wanted | None] = SimpleQueue()
    results: list[Future[R]] = [Future() for _ in works]
    for work, result in zip(works, results, strict=True):
        Thread(target=copy_context().run, args=(_run, work, result, requests), daemon=True).start()
    n_running = len(works)
    while n_running:
        messages = [requests.get() for _ in range(n_running)]
        wanted = [message for message in messages if message is not None]
        n_running = len(wanted)
        if wanted:
            _answer(make_pass, wanted)
    return [result.result() for result in results]
