"""The values of the options that users may set, and how they reach other processes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_DEFAULTS: dict[str, Any] = {"memory_limit": 8.0 * 2**30, "methods": ()}
_options = dict(_DEFAULTS)
_received: ContextVar[dict[str, Any]] = ContextVar("hadframe_options")


def change(values: Mapping[str, Any]) -> dict[str, Any]:
    """Set some options for the process, and return what they were. None stands for the default."""
    before = {name: _options[name] for name in values}
    for name, value in values.items():
        _options[name] = _DEFAULTS[name] if value is None else value
    return before


def memory_limit() -> float:
    """Return the size in bytes of the largest array that may be built."""
    return float(_received.get({}).get("memory_limit", _options["memory_limit"]))


def preferred_methods() -> tuple[str, ...]:
    """Return the names of the methods for a fit that is given none. There may be no names."""
    return tuple(_options["methods"])


class TravellingOptions:
    """Takes the user's options along with a task that is sent to another process.

    They are read when the task is pickled, so a lazy result uses the memory limit in force when it
    is computed, whichever scheduler runs it. Its methods were settled when it was made.
    """

    def __init__(self, sent: dict[str, Any] | None = None) -> None:
        self._sent = sent

    def __reduce__(self) -> tuple[Any, ...]:
        changed = {name: value for name, value in _options.items() if value != _DEFAULTS[name]}
        return type(self), (changed if self._sent is None else self._sent,)

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Use them for this task alone, since a worker may serve several users."""
        token = _received.set(self._sent or {})
        try:
            yield
        finally:
            _received.reset(token)
