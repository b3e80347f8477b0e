"""A progress bar that appears only on slow work."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")

PATIENCE = 2.0
"""Seconds of work before a bar appears unasked."""

_wanted: ContextVar[bool | None] = ContextVar("hadframe_progress", default=None)


@contextmanager
def showing(progress: bool | None) -> Iterator[None]:
    """Apply a fit's ``progress`` argument to the loops run inside."""
    token = _wanted.set(progress)
    try:
        yield
    finally:
        _wanted.reset(token)


class Bar:
    """Counts steps, and starts to draw them once the work has proved slow."""

    def __init__(self, label: str, total: int | None, since: float | None = None) -> None:
        self._label, self._total, self._done = label, total, 0
        self._patience = {None: PATIENCE, True: 0.0, False: float("inf")}[_wanted.get()]
        self._start = time.monotonic() if since is None else since
        self._drawn: tqdm[Any] | None = None

    def advance(self, steps: int = 1) -> None:
        """Count some steps."""
        self._done += steps
        if self._drawn is not None:
            self._drawn.update(steps)
        elif time.monotonic() - self._start >= self._patience and (
            self._done != self._total or not self._patience
        ):
            self._drawn = tqdm(desc=self._label, total=self._total, initial=self._done, leave=False)

    def close(self) -> None:
        """Erase the bar."""
        if self._drawn is not None:
            self._drawn.close()


def track(steps: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield the steps of a loop under a bar."""
    if total is None:
        steps = list(steps)
        total = len(steps)
    bar = Bar(label, total)
    try:
        for step in steps:
            yield step
            bar.advance()
    finally:
        bar.close()
