"""The one bar of a call."""

import threading

from hadframe import progress


def test_the_bar_is_redrawn_while_the_work_is_blocked(monkeypatch):
    drawn = threading.Semaphore(0)
    monkeypatch.setattr(progress._Display, "draw", lambda self: drawn.release())
    with progress.showing(None):
        assert all(drawn.acquire(timeout=60) for _ in range(2))
    assert not progress._clock.displays
