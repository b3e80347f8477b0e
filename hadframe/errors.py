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
    """The iterative solver did not reach its tolerance.

    The usual cause is that some rows or clusters are vastly noisier than others. Fit the noisy and
    the quiet ones apart, or use ``hc2-bm`` (``cr2-bm`` with clusters). The message gives the cure.
    """


class UnsupportedError(HadframeError):
    """The request cannot be answered exactly for this kind of fit."""


class SlowDfError(LimitError):
    """The degrees of freedom that no bound could settle would take too long to solve for."""


class TallDesignError(LimitError):
    """The design is too large for memory, though a part of its rows would not be."""


class HadframeWarning(UserWarning):
    """The root of all hadframe warnings."""


class InputWarning(HadframeWarning):
    """The formula or the data may not mean what was intended.

    The fit goes ahead, and the message says what was done. These are the usual causes:

    - An expression has no value in some rows, as with the log of a negative number.
    - ``~`` is applied to numbers, or ``x^2`` or ``y - z`` stands outside ``I()``.
    - A comparison cannot work, as between text and numbers; or dates are compared as text.
    - Labels differ only in case, spaces or Unicode form; or look missing, as ``"NA"`` does.
    - A lag runs from one unit of a panel into the next.
    - A measurement, such as a price, stands after the bar, so each value gets a fixed effect.
    - A factor has one level, or its reference level differs between groups or grid cells.
    - Some weights are so heavy that their rows may be taken to have no noise.
    """


class InferenceWarning(HadframeWarning):
    """Some results have a status other than ``ok``.

    A fit gives one warning for each such status. With several groups, outcomes or grid cells, it
    gathers them into one. A grid cell with no complete row is ``no-data`` with no warning.

    Contrasts, joint tests and predictions warn only of ``aliased``, ``rank-lost`` and
    ``too-large``, and of too few clusters or periods for a joint test. Means, effects and pairwise
    differences also warn of ``leverage-one``, and ratios of ``weak``.

    Notes
    -----
    This is what a table holds under each status.

    low-df
        Everything. The variance has under one degree of freedom, so the interval may be infinite,
        and the summary leaves it out. A joint test with too few is the fallback's, or is missing.
    negative, not-identified
        The fallback's error, test and interval. ``hadamard-wilson`` keeps its own, from the
        variance of ``hc2``, or of ``cr2`` with clusters.
    leverage-one
        The estimate. ``hc0``, ``hc1``, ``cr0``, ``cr1`` and ``newey-west`` keep their usual error,
        which leaves out the noise of that row or cluster. Other robust methods give NaN.
        ``classical`` and ``residual-bootstrap`` pool all rows' noise, so never have this status.
    aliased, separated
        NaN. The other results are those of the fit without that column, or without those rows.
    zero-variance
        The estimate and an error of zero, with no test or interval. ``hadamard-wilson`` still has
        both for a group with no events, and says ``ok``.
    rank-lost
        The estimate.
    weak
        Everything, but the interval has an infinite end. The open end of a one-sided interval does
        not count. A ratio to a mean of zero is infinite or NaN.
    rejected
        The estimate and the test of zero. The interval is NaN.
    no-data, too-large, just-identified
        NaN.
    """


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
