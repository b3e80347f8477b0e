"""Checks on text, times and weights that would otherwise pass silently."""

import re
import unicodedata
from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from hadframe.core.numerics import tolerances
from hadframe.data.exact import EVERY_INTEGER
from hadframe.data.variables import Variable
from hadframe.errors import MOST_NAMED, DataError, TooFewRowsError, listing

_DIGITS = r"(?:\d[\d\s.,'’_]*|[.,]\d+)(?:e[+\-]?\d+)?"
_MONEY = r"(?:[a-z]{0,2}[$€£¥₹]|chf|eur|usd|gbp)?\s*"
_NUMBER = re.compile(
    rf"[\s'\"(<>~=]*[+\-−–]?\s*{_MONEY}[+\-−–]?{_DIGITS}\s*{_MONEY}[%\-)*\"\s]*", re.I
)
_PLAIN = re.compile(r"-?[0-9]*\.?[0-9]+")
_MEASURE = re.compile(rf"\s*[+\-−]?{_DIGITS}\s*[^\W\d][^\d]{{0,8}}", re.I)
_NO_VALUE = re.compile(
    r"[\s\-–—.?*]*|\s*(n\.?/?[ad]\.?|nan|null|none|missing|unknown|[+-]?inf|#\S+)\s*", re.I
)

_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_PLACEHOLDER = re.compile(r"[.?\-–—−]*|#?n/?a|nan|null")

_MOST_UNIT_LEVELS = 12
"""Labels such as '10 mg' are a factor's levels if there are this few, and measurements if more."""

_IDENTIFIER_SHARE = {False: 0.8, True: 0.95}
"""The levels per row that mark an identifier, without and with C()."""

_IDENTIFIER_ROWS = 10
"""Fewer rows than this say nothing about whether a column is an identifier."""


def refuse_numeric_text(variable: Variable, role: str | None = None) -> None:
    """Refuse text that is mostly numbers, whether by its distinct values or by its rows.

    ``role`` names the place where it stands, if only numbers can stand there.
    """
    step = max(1, len(variable.labels) // 2000)
    counts = np.bincount(variable.values + 1, minlength=len(variable.labels) + 1)[1::step]
    rows = Counter(
        {
            str(label)[:80]: count
            for label, count in zip(variable.labels[::step], counts, strict=True)
            if count
        }
    )
    units = len(rows) > _MOST_UNIT_LEVELS
    numbers = [
        text for text in rows if _NUMBER.fullmatch(text) or (units and _MEASURE.fullmatch(text))
    ]
    strays = sorted(rows.keys() - numbers)
    words = [text for text in strays if not _NO_VALUE.fullmatch(text)]
    if role is not None and words:
        _refuse_value_labels(variable, role, words)
    number_rows = sum(rows[text] for text in numbers)
    word_rows = sum(rows[text] for text in words)
    if len(numbers) <= len(words) and number_rows <= word_rows:
        return
    name = variable.name
    # Those that pandas cannot read come first.
    numbers.sort(key=lambda text: bool(_PLAIN.fullmatch(text)))
    beside = f", beside {listing(map(repr, strays[:3]))}" if strays else ""
    shown = listing(map(repr, words[:3]))
    lost = f" That makes {shown} missing, so first replace any that mean a number." if words else ""
    if role is None:
        start = ""
        end = f" If these are labels, write C({quoted(name)})."
    else:
        start = f"{role} must be numeric. "
        end = ""
    raise DataError(
        f"{start}{name!r} is text that looks numeric: {listing(map(repr, numbers[:3]))}{beside}. "
        f"Convert it with pd.to_numeric(df[{name!r}], errors='coerce') once any separators and "
        f"symbols are gone, or read the file with decimal=, thousands= or na_values=.{lost}{end}"
    )


def _refuse_value_labels(variable: Variable, role: str, words: list[str]) -> None:
    """Refuse categories that mix numbers and words, as a scale with labelled ends is read."""
    if variable.kind == "category" and any(map(pd.api.types.is_number, variable.labels)):
        raise DataError(
            f"{role} must be numeric, but some values of {variable.name!r} are replaced by labels "
            f"such as {listing(map(repr, words[:3]))}. Read a Stata or SPSS file with "
            "convert_categoricals=False to keep the numbers, and make any codes for no answer "
            "missing. Otherwise, replace each label with its number."
        )


def refuse_time(variable: Variable) -> None:
    """Refuse a date or a duration where a number is needed."""
    name = quoted(variable.name)
    raise DataError(
        f"{variable.name!r} is a date or a duration, which has no natural unit. Give it one, such "
        f"as elapsed({name}, 'years'), or write C({name}) for a factor."
    )


def refuse_non_numeric(variable: Variable, role: str) -> None:
    """Refuse anything but numbers and booleans, with the likeliest cure."""
    if variable.labels is None:
        return
    if variable.kind == "time":
        refuse_time(variable)
    refuse_numeric_text(variable, role)
    example = variable.labels[:1].tolist()
    raise DataError(
        f"{role} must be numeric, but {variable.name!r} holds labels such as "
        f"{listing(map(repr, variable.labels[:3].tolist()))}. Convert it to numbers, or compare it "
        f"with a label, as in I({quoted(variable.name)} == {(example or [''])[0]!r})."
    )


def refuse_identifier(name: str, levels: int, rows: int, *, explicit: bool) -> None:
    """Refuse a factor with about as many levels as rows."""
    if rows >= _IDENTIFIER_ROWS and levels >= _IDENTIFIER_SHARE[explicit] * rows:
        raise TooFewRowsError(
            f"{name!r} has {levels:,} levels in {rows:,} rows, so it looks like an identifier, and "
            "would get a coefficient for nearly every row. Leave it out, or convert it if it "
            "holds numbers or dates."
        )


def folded(label: object) -> str:
    """Return a label's text, without case, extra spaces or invisible characters."""
    text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", str(label)))
    return " ".join(text.split()).casefold()


def _lookalikes(labels: pd.Index) -> dict[str, list[object]]:
    """Group labels by their ``folded`` text."""
    if labels.dtype.kind in "biufmM":
        return {}
    alike = defaultdict(list)
    for label in labels.tolist():
        alike[folded(label)].append(label)
    return alike


def _spelling_hints(name: str, alike: dict[str, list[object]]) -> list[str]:
    hints = []
    clashes = [labels for labels in alike.values() if len(set(map(str, labels))) > 1]
    if clashes:
        shown = listing(" and ".join(map(repr, labels)) for labels in clashes)
        hidden = any(_INVISIBLE.search(str(label)) for labels in clashes for label in labels)
        removal = f".str.replace({_INVISIBLE.pattern!a}, '', regex=True)" if hidden else ""
        hints.append(
            f"{name} has labels that differ only in case, spaces or Unicode form, and are kept"
            f" apart: {shown}. To merge them, use"
            f" {removal}.str.normalize('NFKC').str.strip().str.lower()."
        )
    # Beside a plus sign, a minus sign is a level in its own right.
    signs = "-−–" if "+" in alike or "++" in alike else ""
    marks = [
        label
        for text, labels in alike.items()
        if _PLACEHOLDER.fullmatch(text) and not (text and text[0] in signs)
        for label in labels
    ]
    if marks:
        hints.append(
            f"{name} has labels that often stand for a missing value, and are kept as levels: "
            f"{listing(map(repr, marks))}. To drop those rows, read the file with "
            f"na_values={marks[:MOST_NAMED]!r} (in polars, null_values=). To keep them without "
            "this warning, rename them."
        )
    return hints


def _rounding_hints(name: str, labels: pd.Index) -> list[str]:
    """Point out identifiers that came as floats, and are too long to have survived that."""
    if labels.dtype.kind != "f":
        return []
    sizes = np.abs(labels.to_numpy(np.float64))
    if not (np.isfinite(sizes) & (sizes >= EVERY_INTEGER)).any():
        return []
    return [
        f"{name} holds floats with more digits than a float keeps, so different labels may have "
        "merged. pandas reads integers as floats if one is missing: read the column with dtype=str."
    ]


def key_hints(name: str, labels: pd.Index) -> list[str]:
    """Point out the labels of ``by`` that look alike, or missing, or rounded."""
    return _spelling_hints(name, _lookalikes(labels)) + _rounding_hints(name, labels)


def label_hints(variable: Variable) -> list[str]:
    """Refuse a factor's labels that print alike, and point out the same ones as ``key_hints``."""
    alike = _lookalikes(variable.labels)
    for labels in alike.values():
        if len(labels) > 1 and len(set(map(str, labels))) < len(labels):
            raise DataError(
                f"{variable.name} has the labels {listing(map(repr, labels))}, which clash: they "
                "differ but print alike. Convert the column to one type, as with astype(str)."
            )
    return _spelling_hints(variable.name, alike) + _rounding_hints(variable.name, variable.labels)


def weight_hints(weights: Variable) -> list[str]:
    """Point out weights so heavy that rounding hides the noise of their rows."""
    if not len(weights.values):
        return []
    limit = weights.values.max() / tolerances.HEAVY_WEIGHT
    if weights.values.min() >= limit or np.median(weights.values) >= limit:
        return []
    return [
        f"Some weights in {weights.name!r} are over {tolerances.HEAVY_WEIGHT:,.0f} times the "
        "median. Such rows may be taken to have no noise, which makes the errors too small. Cap "
        "the largest weights, or drop the rows whose weights are negligible."
    ]


def quoted(name: str) -> str:
    """Write a name as a formula would need it."""
    return name if name.isidentifier() else f"`{name}`"
