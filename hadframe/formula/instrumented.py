"""Taking the part ``instrumented ~ instruments`` out of a formula, in either of its spellings.

lwage ~ exper + [educ ~ nearc4] | region
lwage ~ exper | region | educ ~ nearc4
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from hadframe.errors import FormulaError

SPELLINGS = "'y ~ x + [d ~ z] | firm' or 'y ~ x | firm | d ~ z'"

_OPENS_TERM = re.compile(r"(?:^|[-~+|*:/])\s*$")
"""What stands before a bracket that is no subscript, as those of firm[year] and x[~gap] are."""

_AS_IN_STATA = re.compile(r"[~+]\s*\([\w\s]+=[^=]")


class Separated(NamedTuple):
    """A formula without its instruments, and the text ``instrumented ~ instruments``, if any."""

    rest: str
    first_stage: str | None


def _outside_brackets(text: str) -> Iterator[tuple[int, str]]:
    """Yield each character that is in no bracket, and the outermost brackets, with its position."""
    depth = 0
    for position, mark in enumerate(text):
        if mark in ")]}":
            depth -= 1
        if not depth:
            yield position, mark
        if mark in "([{":
            depth += 1


def _positions(text: str, wanted: str) -> list[int]:
    return [position for position, mark in _outside_brackets(text) if mark == wanted]


def start_of_right_side(formula: str) -> int:
    """Return the position after the outcomes and their ``~``, in a formula with no quoted parts."""
    before_bar = min(_positions(formula, "|"), default=len(formula))
    return min(_positions(formula[:before_bar], "~"), default=-1) + 1


def _is_first_stage(text: str) -> bool:
    """Say whether some text has a ``~`` between two things, and not only before one."""
    return any(re.search(r"[\w)\]}]\s*$", text[:position]) for position in _positions(text, "~"))


def _misplaced(problem: str) -> FormulaError:
    return FormulaError(
        f"{problem} Write {SPELLINGS}. Several of each go in one part, with any interactions, as "
        "in '[d + d:g ~ z + z:g]'."
    )


def constant_in_first_stage() -> FormulaError:
    """Word the error for a constant in ``instrumented ~ instruments``, where it does nothing."""
    return FormulaError(
        "A 0 or a 1 cannot stand in 'instrumented ~ instruments', nor can another number, since "
        "both stages have the intercept of the controls. To drop it from both, write "
        "'y ~ 0 + x + [d ~ z]'. For a constant as an instrument, add a column of ones to the data. "
        "Arithmetic goes inside I(), as in I(z - 1)."
    )


def separate_instruments(formula: str) -> Separated:
    """Split a formula whose quoted parts have been masked."""
    brackets = [
        (start, stop)
        for start, stop in zip(_positions(formula, "["), _positions(formula, "]"), strict=False)
        if _OPENS_TERM.search(formula[:start]) and _is_first_stage(formula[start + 1 : stop])
    ]
    bars = _positions(formula, "|")
    after_bars = [bar for bar in bars if _is_first_stage(formula[bar + 1 :])]
    if after_bars and not _positions(formula[: bars[0]], "~"):  # a bar among the outcomes
        after_bars = []
    if len(brackets) > 1 or (brackets and after_bars):
        raise _misplaced("The formula names its instruments in more than one place.")
    if after_bars:
        if after_bars[-1] != bars[-1]:
            raise _misplaced("The instruments must come after the fixed effects.")
        return Separated(formula[: bars[-1]], formula[bars[-1] + 1 :])
    if not brackets:
        if _AS_IN_STATA.search(formula):
            raise _misplaced("Instruments are not written as (d = z), as they are in Stata.")
        return Separated(formula, None)

    start, stop = brackets[0]
    before = formula[:start].rstrip()
    after = formula[stop + 1 :].lstrip()
    is_among_predictors = _positions(before, "~") and not _positions(before, "|")
    if not (is_among_predictors and before.endswith(("~", "+")) and after[:1] in "+-|"):
        raise _misplaced("The part in square brackets must be added to the controls with '+'.")
    controls = before.removesuffix("+") if before.endswith("+") else f"{before} 1"
    return Separated(f"{controls} {after}", formula[start + 1 : stop])
