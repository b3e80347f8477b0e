"""One progress bar for a whole call, which appears only on slow work."""

import math
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TypeVar

from tqdm.std import TqdmDefaultWriteLock, tqdm  # type: ignore[attr-defined]

T = TypeVar("T")

PATIENCE = 2.0
"""Seconds of work before a bar appears unasked."""

_TICK = 0.25

_IDLE = 10.0
"""Seconds without a call after which the clock's thread ends."""

_NOTEBOOKS = ("ipykernel", "marimo")
"""The packages whose streams write to a notebook."""

_COUNTED = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}]"

UNKNOWN = math.inf
"""The total of a loop that ends when it converges. Its bar shows only the steps that are done."""


class _ThreadTqdm(tqdm):  # type: ignore[type-arg]
    """A tqdm that takes only the lock that all bars share between threads.

    tqdm's lock between processes would fix the start method of ``multiprocessing``. Its monitor
    thread is needless beside the clock.
    """

    _lock = TqdmDefaultWriteLock.th_lock
    monitor_interval = 0


class _Clock:
    """One thread that redraws the bars of all calls, so that they move during a long step.

    A thread for each call would slow even a large fit by a tenth. This one ends when it is idle.
    """

    def __init__(self) -> None:
        self.displays: list[_Display] = []
        self._thread: threading.Thread | None = None
        self._used = 0.0

    def add(self, display: "_Display") -> None:
        """Keep drawing a bar until it is removed from ``displays``."""
        self._used = time.time()
        self.displays.append(display)
        if self._thread is None or not self._thread.is_alive():
            self._thread = threading.Thread(target=self._run, name="hadframe-progress", daemon=True)
            # Python may refuse a thread while it exits. A bar then moves only as a loop begins.
            with suppress(RuntimeError):
                self._thread.start()

    def _run(self) -> None:
        while self.displays or time.time() - self._used < _IDLE:
            time.sleep(_TICK)
            for display in list(self.displays):
                self._used = time.time()
                display.draw()


_clock = _Clock()


class _Display:
    """The bar of one call. It shows the outermost loop."""

    def __init__(self, patience: float) -> None:
        self.loops: list[Bar] = []
        self._patience = patience
        self._start = time.time()
        self._drawn_at = 0.0
        self._drawn: _ThreadTqdm | None = None
        self._lock = threading.Lock()
        self._ended = False
        _clock.add(self)

    def draw(self, *, now: bool = False) -> None:
        """Draw the bar, if it is time."""
        if time.time() - self._start < self._patience:
            return
        if not now and time.time() - self._drawn_at <= _TICK / 2:
            return
        with self._lock:
            if self._ended:
                return
            loop = next((one for one in list(self.loops) if one.total > 1), None)
            if self._drawn is None:
                self._drawn = _ThreadTqdm(desc="hadframe", bar_format="{desc}", leave=False)
                self._drawn.start_t = self._start
            bar = self._drawn
            self._drawn_at = time.time()
            if loop and loop.total != UNKNOWN:
                bar.bar_format = _COUNTED
                bar.desc = loop.label
                bar.n = min(loop.done, loop.total)
                bar.total = loop.total
            else:
                bar.bar_format = "{desc} [{elapsed}]"
                bar.desc = f"{loop.label}: {loop.done}" if loop else "working"
                bar.n = bar.total = 0
            bar.refresh()

    def close(self) -> None:
        """Erase the bar."""
        _clock.displays.remove(self)
        with self._lock:
            self._ended = True
            if self._drawn is not None:
                self._drawn.close()


_current: ContextVar[_Display | None] = ContextVar("hadframe_progress", default=None)


def _is_watched() -> bool:
    """Say whether stderr is a terminal or a notebook, where a bar can be redrawn and erased."""
    stream = sys.stderr
    if type(stream).__module__.partition(".")[0] in _NOTEBOOKS:
        return True
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False


@contextmanager
def showing(progress: bool | None) -> Iterator[None]:
    """Apply a fit's ``progress`` argument to the work inside, unless a bar already covers it."""
    if progress is not False and _current.get() is not None:
        yield
        return
    is_shown = _is_watched() if progress is None else progress
    display = _Display(0.0 if progress else PATIENCE) if is_shown else None
    token = _current.set(display)
    try:
        yield
    finally:
        _current.reset(token)
        if display is not None:
            display.close()


class Bar:
    """Counts the steps of one loop, for the bar of the call that it is part of."""

    def __init__(self, label: str, total: float) -> None:
        self.label = label
        self.total = total
        self.done = 0
        self._display = _current.get()
        if self._display is not None:
            self._display.loops.append(self)
            self._display.draw(
                now=total > 1 and sum(one.total > 1 for one in self._display.loops) == 1
            )

    def advance(self, steps: int = 1) -> None:
        """Count some steps."""
        self.done += steps

    def close(self) -> None:
        """End the loop."""
        if self._display is not None:
            self._display.loops.remove(self)


def track(steps: Iterable[T], label: str, total: float | None = None) -> Iterator[T]:
    """Yield the steps of a loop, and count them."""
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
