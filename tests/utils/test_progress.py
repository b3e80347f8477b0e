"""The one bar of a call."""

import io
import sys
import threading

import pytest

from hadframe.utils import progress


def test_the_bar_is_redrawn_while_the_work_is_blocked(monkeypatch):
    drawn = threading.Semaphore(0)
    monkeypatch.setattr(progress._Display, "draw", lambda self: drawn.release())
    with progress.showing(True):
        assert all(drawn.acquire(timeout=60) for _ in range(2))
    assert not progress._clock.displays


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize("kind", [io.StringIO, Terminal, Notebook])
@pytest.mark.parametrize("asked", [None, True, False])
def test_a_file_gets_a_bar_only_if_it_is_asked_for(monkeypatch, kind, asked):
    stream = kind()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    with progress.showing(asked):
        list(progress.track(range(3), "counting"))
    expected = kind is not io.StringIO if asked is None else asked
    assert ("counting" in stream.getvalue()) == expected
