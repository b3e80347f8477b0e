"""Comparisons of text with text that are unlikely to mean what they seem to."""

import re
from collections.abc import Sequence

import pandas as pd

from hadframe.data.screening import folded
from hadframe.data.times import DATE_ADVICE
from hadframe.errors import listing

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"""(?: \d{{4}} ([-/.]) \d\d? \1 \d\d?
    | \d\d? ([-/.]) \d\d? \2 (?:\d{{4}}|\d\d)
    | \d\d? [-\ ]? {_MONTH} [-\ ,]* (?:\d{{4}}|\d\d)
    | {_MONTH} [-\ ] (?:\d\d?,?\ )? \d{{4}}
    ) (?: [T\ ,]+ \d\d?:\d\d .* )?""",
    re.VERBOSE | re.IGNORECASE,
)
_SORTS_BY_TIME = re.compile(r"\d{4}\D\d\d\D\d\d(?!\d)")
_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?")

_MOST_LABELS = 2000
"""Only so many distinct texts of a column are looked at."""


def _layout(date: str) -> str:
    """Write how a date is spelt: '31/01/2020' gives 'n/n/Y'."""
    without_words = re.sub(r"[^\W\d]{3,}", "M", date)
    return re.sub(r"\d+", "n", re.sub(r"\d{4}", "Y", without_words))


def _digits_hidden(text: str) -> str:
    return re.sub(r"\d", "0", text)


class ComparedText:
    """A column of text, and the texts that it is compared with: by order, or for equality."""

    def __init__(self, column: pd.Series, values: Sequence[str], *, by_order: bool) -> None:
        self._labels: list[str] = list(column.dropna().unique()[:_MOST_LABELS])
        self._values = values
        self._by_order = by_order

    def date_fault(self) -> str | None:
        """Say why the comparison fails, if the text spells dates."""
        dates = list(filter(_DATE.fullmatch, self._labels))
        if 2 * len(dates) <= len(self._labels):
            return None
        if self._by_order:
            # A value may stop short, as '2020-02' does.
            shape = _digits_hidden(dates[0])
            works = all(map(_SORTS_BY_TIME.match, dates)) and all(
                shape.startswith(_digits_hidden(value)[:10]) for value in self._values
            )
        else:
            given = filter(_DATE.fullmatch, self._values)
            works = set(map(_layout, given)) <= set(map(_layout, dates))
        if works:
            return None
        return (
            f"dates such as {dates[0]!r} are held as text, so they are compared letter by letter "
            f"and not as dates. {DATE_ADVICE}"
        )

    def doubt(self) -> str | None:
        """Point out numbers that are ordered as text, and labels that are nearly a value."""
        if self._by_order:
            texts = [*self._labels, *self._values]
            if all(map(_NUMBER.fullmatch, texts)) and len(set(map(_digits_hidden, texts))) > 1:
                return (
                    f"numbers such as {texts[0]!r} are held as text, in which '10' comes before "
                    "'9'. Convert the column with pd.to_numeric(), and compare it with a number."
                )
            return None
        exact = set(self._values)
        nearly = set(map(folded, self._values[:_MOST_LABELS]))
        missed = [one for one in self._labels if one not in exact and folded(one) in nearly]
        if not missed:
            return None
        return (
            "some labels differ from the text that you gave only in case, spaces or Unicode form, "
            f"and do not match it: {listing(map(ascii, missed))}. To match them, name them too, or "
            "clean the column with .str.normalize('NFKC').str.strip()."
        )
