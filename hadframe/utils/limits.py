"""The sizes past which hadframe refuses."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from hadframe.errors import HadframeWarning, LimitError, warn
from hadframe.utils.options import memory_limit

MAX_FORMULA_LENGTH = 1_000_000
"""Characters in a formula or a contrast."""

MAX_NESTING = 50
"""Depth of brackets in a formula or a contrast."""

MAX_TERMS = 20_000
"""Terms on one side of a formula, after expansion."""

MAX_INTERACTING_FACTORS = 8
"""Categorical factors in one term: choosing their coding takes time exponential in this."""

MAX_COLUMNS = 20_000
"""Columns that are built. The levels of the one absorbed factor are not among them."""

MAX_CARRIED_LEVELS = 2_000
"""Absorbed levels that may be built as columns, for the work that needs them so."""

MAX_CROSSING_LEVELS = 5_000
"""Levels of the largest absorbed factor that lie in several clusters. They size a matrix."""

MAX_CROSSED_LEVELS = 10_000
"""Levels of the absorbed factors other than the largest, for the methods that need leverages."""

MAX_WORK = 1e13
"""Floating-point operations for one request's degrees of freedom: some minutes on a laptop."""

LONG_WORK = 2e12
"""Operations that take about a minute on two cores."""

_SMALL = 2**25
"""An array of fewer bytes may fit in memory that the process already holds."""

_DOUBLE = 8
"""Bytes in one number."""

_GIB = 2**30
_members_cure: ContextVar[str] = ContextVar("hadframe_cure")


def _room() -> float:
    """Return the bytes that this process may still take, if ``ulimit -v`` caps it on Linux."""
    if sys.platform != "linux":
        return math.inf
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap == resource.RLIM_INFINITY:
        return math.inf
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return max(cap - used, 0)


def fits_in_memory(numbers: float) -> bool:
    """Say whether an array of this many doubles is within the memory limit."""
    return _DOUBLE * numbers <= min(memory_limit(), _room())


@contextmanager
def advising(cure: str) -> Iterator[None]:
    """Give this cure in place of any ``cheaper_method``, where ``methods=`` would not help."""
    token = _members_cure.set(cure)
    try:
        yield
    finally:
        _members_cure.reset(token)


@contextmanager
def whatever_the_method(member: str) -> Iterator[None]:
    """Advise a smaller fit, for a member that does the same work under every method."""
    with advising(f"{member} needs this under every method, so fit fewer rows, terms or levels"):
        yield


def cheaper_method(cure: str) -> str:
    """Return a cure that names a cheaper method, unless the caller is ``advising`` another."""
    return _members_cure.get(cure)


def require_room(
    numbers: float, what: str, cure: str, error: type[LimitError] = LimitError
) -> None:
    """Refuse this many doubles if the system will not let the process have them."""
    if _DOUBLE * numbers > max(room := _room(), _SMALL):
        raise error(
            f"{what} needs {_size(_DOUBLE * numbers)}, and the system's cap on this process leaves "
            f"{_size(room)}. {cure}."
        )


def require_memory(
    numbers: float, what: str, cure: str, error: type[LimitError] = LimitError
) -> None:
    """Refuse an array of this many doubles if it is past the memory limit."""
    if _DOUBLE * numbers > memory_limit():
        raise error(
            f"{what} needs {_size(_DOUBLE * numbers)}, past the memory limit of "
            f"{_size(memory_limit())}. {cure}, or raise the limit with "
            "hadframe.set_options(memory_limit=...), in bytes."
        )
    require_room(numbers, what, cure, error)


def refuse_endless(
    operations: float, what: str, cure: str, error: type[LimitError] = LimitError
) -> None:
    """Refuse a computation that would run for longer than anyone would wait."""
    if operations > MAX_WORK:
        raise error(
            f"{what} would take about {operations:.0e} operations, past the limit of "
            f"{MAX_WORK:.0e}. {cure}."
        )


def require_work(
    operations: float, what: str, cure: str, error: type[LimitError] = LimitError
) -> None:
    """Refuse an endless computation, and warn of a long one."""
    refuse_endless(operations, what, cure, error)
    warn_if_long(operations, what, cure)


def warn_if_long(operations: float, what: str, cure: str) -> None:
    """Warn of a computation that may take over a minute."""
    if operations > LONG_WORK:
        warn(f"{what} may take a minute or more. If that is too long: {cure}.", HadframeWarning)


def _size(size: float) -> str:
    unit, name = (_GIB, "GiB") if size >= _GIB else (2**20, "MiB")
    return f"{size / unit:,.2f} {name}"
