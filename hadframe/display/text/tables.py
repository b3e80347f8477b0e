"""Text for the labels and the cells of a publication table."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array

DEGREES = "Degrees of freedom"
FLAGGED = "Flagged estimates"
ESTIMATES = "Estimates"
MODEL = "Model"
"""The keys of some statistics, which are their own labels."""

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


def for_cell(text: str) -> str:
    """Drop the marks that LaTeX would read, since maketables applies no labels to a cell."""
    return " ".join(_SPECIAL.sub(" ", text).split())


def name_errors(method: str, by: str | None) -> str:
    """Name a method, and the columns that it clusters by or runs along."""
    return for_cell(f"{method} by {by}") if by else method


def name_flagged(statuses: Iterable[str]) -> str | None:
    """Count the statuses that are not ``ok``, as in ``2 negative, 1 low-df``."""
    counts = Counter(status for status in statuses if status != Status.OK.label)
    return ", ".join(f"{count} {status}" for status, count in counts.items()) or None


def without_intercept(df: Array, is_intercept: Array) -> Array:
    """Leave out the intercept's degrees of freedom, as most tables do its row, unless it is all."""
    return df if is_intercept.all() else df[~is_intercept]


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
