"""The options of ``i()`` that join levels: a window's two ends, and several references."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from hadframe.data.times import is_cftime, like_times
from hadframe.data.variables import Variable, plain_labels, recode, whole
from hadframe.errors import FormulaError, listing

_YEAR_FIRST = re.compile(r"\s*\d{4}")


@dataclass(frozen=True)
class Gathering:
    """Which levels of a factor count as one. Each is held in the type of the factor's labels.

    Attributes
    ----------
    references
        The levels that have no coefficient. Together they go by the name of the last.
    low, high
        The ends of the window, which the levels past them join. None leaves that side open.
    order
        The categories, if it is their order and not their values that the window follows.
    """

    references: tuple[Any, ...] = ()
    low: Any = None
    high: Any = None
    order: tuple[Any, ...] = ()

    @property
    def has_window(self) -> bool:
        """Whether either side is closed."""
        return self.low is not None or self.high is not None

    @property
    def joins_levels(self) -> bool:
        """Whether one level may stand for several values."""
        return self.has_window or len(self.references) > 1

    def precedes(self, first: Any, second: Any) -> bool:
        """Say whether one level comes before another. An open end is compared with nothing."""
        if first is None or second is None:
            return False
        if not self.order:
            return bool(first < second)
        if first not in self.order or second not in self.order:
            return False
        return self.order.index(first) < self.order.index(second)

    def clipped(self, level: Any) -> Any:
        """Return the level itself, or the end of the window that it joins."""
        if self.precedes(level, self.low):
            return self.low
        return self.high if self.precedes(self.high, level) else level

    def sign(self, level: Any) -> str:
        """Return ≤ or ≥ for an end of the window, and nothing for any other level."""
        if self.low is not None and level == self.low:
            return "≤"
        return "≥" if self.high is not None and level == self.high else ""

    def windowed(self, factor: Variable) -> Variable:
        """Give the rows past the window the level of its nearer end."""
        if not self.has_window or not len(factor.labels):
            return factor
        clipped = pd.Index([self.clipped(level) for level in factor.labels.tolist()])
        if clipped.dtype.kind == "f":
            clipped = pd.Index(whole(clipped.to_numpy()))
        places, levels = pd.factorize(clipped, sort=not self.order)
        return replace(factor, values=np.append(places, -1)[factor.values], labels=levels)

    def pooled(self, factor: Variable) -> Variable:
        """Give the rows of all the references the level of the last."""
        if len(self.references) < 2:
            return factor
        *others, base = self.references
        labels = plain_labels(factor.labels)
        is_other = np.array([level in others for level in labels.tolist()], bool)
        levels = labels[~is_other]
        if base not in levels.tolist():
            levels = pd.Index([*levels.tolist(), base])
        moves = np.append(is_other, False)[factor.values]
        factor = recode(factor, levels)
        return replace(factor, values=np.where(moves, levels.tolist().index(base), factor.values))

    def check_references(self, name: str, levels: pd.Index) -> None:
        """Refuse references that are not among these levels, or that leave no other."""
        present = levels.tolist()
        if len(present) == len(self.references) == 1:  # the term vanishes, with a warning
            return
        absent = [level for level in self.references if level not in present]
        if absent:
            raise FormulaError(
                f"In i(), the reference {listing(map(_shown, absent))} is not a level of {name} in "
                f"the rows used. Choose ref= among {listing(map(_shown, present), len(present))}."
            )
        if len(self.references) == len(present):
            raise FormulaError(
                f"In i(), every level of {name} is a reference, so none is left to estimate. Name "
                "fewer in ref=."
            )


NO_GATHERING = Gathering()


def read_gathering(factor: Variable, ref: Any, window: Any, missing: Any) -> Gathering:
    """Read the options of ``i()`` for a coded factor, or refuse them."""
    references = () if ref is None else _read_references(factor, ref)
    if window is None:
        return Gathering(references)
    gathering = replace(_read_window(factor, window), references=references)
    named = [("ref", level) for level in references]
    if missing is not None:
        named.append(("missing", _read_level(factor, missing, "missing")))
    for option, level in named:
        try:
            end = gathering.clipped(level)
        except TypeError:
            raise FormulaError(
                f"In i(), {option}={level!r} must be of the same type as the levels of "
                f"{factor.name}, and as window=."
            ) from None
        if end != level:
            raise FormulaError(
                f"In i(), {option}={_shown(level)} lies outside the window, which joins that level "
                f"of {factor.name} to {_shown(end)}. Widen window=, or choose a level inside it."
            )
    return gathering


def _read_references(factor: Variable, ref: Any) -> tuple[Any, ...]:
    if isinstance(ref, tuple) and any(isinstance(level, tuple) for level in factor.labels):
        return (ref,)
    given = list(ref) if types.is_list_like(ref) else [ref]
    if not given or any(types.is_list_like(level) or pd.isna(level) for level in given):
        raise FormulaError(
            f"In i(), ref= must be a level of {factor.name} or a list of them, as in ref=[-2, -1]. "
            "For the rows that have no level, use missing=."
        )
    return tuple(dict.fromkeys(_read_level(factor, level, "ref") for level in given))


def _read_window(factor: Variable, window: Any) -> Gathering:
    is_pair = isinstance(window, tuple | list) and len(window) == 2
    if not is_pair or any(
        end is not None and (types.is_list_like(end) or pd.isna(end)) for end in window
    ):
        raise FormulaError(
            "In i(), window= must be the first and last levels, as in window=(-4, 5). None leaves "
            "a side open."
        )
    low, high = (None if end is None else _read_level(factor, end, "window") for end in window)
    ends = [end for end in (low, high) if end is not None]
    gathering = Gathering((), low, high, _window_order(factor, ends))
    if len(ends) == 2 and not gathering.precedes(low, high):
        raise FormulaError(
            f"In i(), the window of {factor.name} runs from {_shown(low)} to {_shown(high)}. Give "
            "two different levels, with the earlier first."
        )
    return gathering


def _window_order(factor: Variable, ends: list[Any]) -> tuple[Any, ...]:
    """Return the categories that order text, or none for numbers and times. Check the ends."""
    labels = plain_labels(factor.labels)
    if _are_times(labels) or not len(labels):
        return ()
    if all(map(types.is_number, labels)):
        if not all(map(types.is_number, ends)):
            raise FormulaError(
                f"In i(), {factor.name} holds numbers, so window= needs numbers, without quotes."
            )
        return ()
    if not isinstance(factor.labels, pd.CategoricalIndex):
        raise FormulaError(
            f"In i(), window= needs levels in order, and {factor.name} holds text that has none. "
            "Convert it to numbers or dates, or to an ordered Categorical that lists every value."
        )
    order = tuple(labels.tolist())
    for end in ends:
        if end not in order:
            raise FormulaError(
                f"In i(), the window's end {end!r} is not a category of {factor.name}. Choose "
                f"among {listing(map(repr, order), len(order))}."
            )
    return order


def _are_times(labels: pd.Index) -> bool:
    return labels.dtype.kind in "mM" or isinstance(labels, pd.PeriodIndex) or is_cftime(labels)


def _read_level(factor: Variable, level: Any, option: str) -> Any:
    """Read a time, or text that spells one, as the factor's type. Other levels stay as given."""
    labels = plain_labels(factor.labels)
    if not _are_times(labels):
        return level.item() if isinstance(level, np.number | np.str_) else level
    example = str(labels[0]) if len(labels) else "2020-01-31"
    refusal = FormulaError(
        f"In i(), {factor.name} holds times, and {option}={level!r} cannot be read as one of them. "
        f"Write it like {example!r}."
    )
    # In '01/02/2020', the day and the month could be swapped.
    if isinstance(level, str) and labels.dtype.kind != "m" and not _YEAR_FIRST.match(level):
        raise refusal
    if isinstance(level, pd.Period) and level.freq != getattr(labels, "freq", None):
        raise refusal
    try:
        (time,) = like_times(pd.Index([level]), labels)
        is_zoned = getattr(time, "tz", None) is not None
        if is_zoned and labels.tz is None:
            raise refusal
        return time.tz_convert(labels.tz) if is_zoned else time
    except (TypeError, ValueError):
        raise refusal from None


def _shown(level: Any) -> str:
    is_time = isinstance(level, pd.Timestamp | pd.Period | pd.Timedelta)
    return repr(str(level) if is_time else level)
