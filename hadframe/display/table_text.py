"""Text for the labels and the cells of a publication table."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.core.status import Status

DEGREES = "Degrees of freedom"
FLAGGED = "Flagged estimates"
"""The keys of two statistics, which are their own labels."""

_FEW_DEGREES = 9.95
"""Under 10 df as printed, the t for three stars is over 3.1, where a reader expects 2.6."""

_SPECIAL = re.compile(r"[&%$#_{}\\~^<>|]")

_LATEX = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {mark: f"{{{mark}}}" for mark in "[]"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def for_latex(labels: Mapping[str, str]) -> dict[str, str]:
    """Escape the labels of some names."""
    return {name: label.translate(_LATEX) for name, label in labels.items()}


def unsplit(label: str) -> str:
    """Hide the plus signs in a fixed effect's name, at which maketables would split it."""
    return label.replace("+", "＋")


def name_errors(method: str, by: str | None) -> str:
    """Name a method, and the columns that it clusters by or runs along."""
    if not by:
        return method
    # maketables applies no labels to a cell, so this one must suit LaTeX as it is.
    return " ".join([method, "by", *_SPECIAL.sub(" ", by).split()])


def name_flagged(statuses: Iterable[str]) -> str | None:
    """Count the statuses that are not ``ok``, as in ``2 negative, 1 low-df``."""
    counts = Counter(status for status in statuses if status != Status.OK.label)
    return ", ".join(f"{count} {status}" for status, count in counts.items()) or None


def has_few_degrees(df: Array) -> bool:
    """Say whether any test has so few degrees of freedom that its stars would surprise."""
    return bool(np.any(df < _FEW_DEGREES))


def name_degrees(df: Array) -> str | None:
    """Give the least and the most of the finite degrees of freedom, as in ``1.0 to 57``."""
    finite = df[np.isfinite(df)]
    if not len(finite):
        return None
    ends = (finite.min(), finite.max())
    printed = [f"{one:.1f}" if one < _FEW_DEGREES else f"{one:,.0f}" for one in ends]
    return " to ".join(dict.fromkeys(printed))
