"""Every error and warning that hadframe raises, and the helpers that word them."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from itertools import islice
from types import FrameType

MOST_NAMED = 10
"""A message names at most this many rows, levels or coefficients."""


class HadframeError(ValueError):
    """The root of all hadframe errors."""


class KeywordError(HadframeError, TypeError):
    """A function has no argument of the name that was given."""


class FormulaError(HadframeError):
    """A formula or contrast cannot be read or evaluated."""


class DataError(HadframeError):
    """A column holds values that cannot serve as the formula asks."""


class TooFewRowsError(DataError):
    """The rows do not outnumber the coefficients."""


class LimitError(HadframeError):
    """The work is past a stated limit of size."""


class ConvergenceError(HadframeError):
    """The iterative solver did not reach its tolerance."""


class UnsupportedError(HadframeError):
    """The request cannot be answered exactly for this kind of fit."""


class SlowDfError(LimitError):
    """The degrees of freedom that no bound could settle would take too long to solve for."""


class TallDesignError(LimitError):
    """The design is too large for memory, though a part of its rows would not be."""


class HadframeWarning(UserWarning):
    """The root of all hadframe warnings."""


class InputWarning(HadframeWarning):
    """The formula or the data may not mean what was intended."""


class InferenceWarning(HadframeWarning):
    """Some results have a status other than ``ok``."""


def caller() -> tuple[FrameType, int]:
    """Return the innermost frame outside this package, and its distance from our caller."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("hadframe.", "functools", "contextlib")
    ):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[HadframeWarning]) -> None:
    """Warn, pointing at the user's line."""
    warnings.warn(message, category, stacklevel=caller()[1] + 1)


def listing(items: Iterable[object], total: int | None = None) -> str:
    """Join the first few items, and count the rest. ``total`` saves walking a long iterable."""
    if total is None:
        items = list(items)
        total = len(items)
    text = ", ".join(str(item) for item in islice(items, MOST_NAMED))
    return text if total <= MOST_NAMED else f"{text} and {total - MOST_NAMED:,} more"


def counted(count: int, noun: str) -> str:
    """Write ``1 row`` or ``1,200 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def nearest(name: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the known names nearest to a mistaken one."""
    spellings: dict[str, list[str]] = {}
    for item in known:
        spellings.setdefault(str(item).strip().casefold(), []).append(repr(item))
    close = difflib.get_close_matches(str(name).strip().casefold()[:200], spellings, n=3)
    if close:
        return f"Did you mean {' or '.join(spellings[key][0] for key in close)}?"
    if not spellings:
        return "There is none to choose from."
    return f"The choices are {listing(items[0] for items in spellings.values())}."
