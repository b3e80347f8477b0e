"""Outcomes that are given as a list of columns, and the formula that stands for some outcomes."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, overload

import numpy as np
import pandas as pd

from hadframe.data.screening import quoted
from hadframe.data.source import Source
from hadframe.errors import FormulaError, counted, listing, nearest
from hadframe.formula.expression import Expression
from hadframe.formula.syntax import Syntax, right_side

MANY_OUTCOMES = 100
"""From this many, listed outcomes are fitted as a grid's cells are, and a summary describes any."""

_LONGEST_LEFT_SIDE = 60
"""The heading of a summary counts the outcomes, if naming them takes more characters than this."""


class ListedOutcomes(Sequence[Expression]):
    """Plain columns as outcomes. Each expression is made on demand, since they may be thousands."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names

    def __len__(self) -> int:
        return len(self.names)

    @overload
    def __getitem__(self, place: int) -> Expression: ...

    @overload
    def __getitem__(self, place: slice) -> "ListedOutcomes": ...

    def __getitem__(self, place: int | slice) -> "Expression | ListedOutcomes":
        if isinstance(place, slice):
            return ListedOutcomes(self.names[place])
        name = self.names[place]
        return Expression(name, name, variables=[name])


def read_outcomes(given: Any) -> tuple[str, ...]:
    """Return the names in an ``outcomes`` argument, as they print; none if it is None."""
    if given is None:
        return ()
    if isinstance(given, Mapping) or hasattr(given, "columns") or getattr(given, "ndim", 1) > 1:
        raise FormulaError(
            f"outcomes takes the names of columns, not a {type(given).__name__}. Put the values in "
            "the data, and give a list of their names."
        )
    if isinstance(given, np.ndarray | pd.Series | pd.Index) and given.ndim:
        given = pd.Index(given).tolist()
    elif isinstance(given, str) or not np.iterable(given):
        given = [given]
    names = tuple(
        sorted(map(str, given)) if isinstance(given, set | frozenset) else map(str, given)
    )
    if not names:
        raise FormulaError("outcomes is empty. Name at least one column, as in outcomes=['y'].")
    return names


def bind_outcomes(names: Sequence[str], syntax: Syntax, source: Source) -> ListedOutcomes:
    """Check that the names are distinct columns, and that the formula names no outcome itself."""
    if syntax.outcomes is not None:
        raise FormulaError(
            "The outcomes are given twice: left of the '~', and as outcomes=. Start the formula "
            "with '~', as in '~ group', or leave out outcomes=."
        )
    distinct = set(names)
    if unknown := {name for name in distinct.difference(source.known) if not source.has(name)}:
        raise _not_columns([name for name in names if name in unknown], source)
    if len(distinct) < len(names):
        repeated = [repr(name) for name, count in Counter(names).items() if count > 1]
        raise FormulaError(
            f"outcomes has {listing(repeated)} more than once. Name each column once, and rename "
            "any columns that share a name."
        )
    return ListedOutcomes(names)


def _not_columns(names: Sequence[str], source: Source) -> FormulaError:
    first = names[0]
    others = f", nor {counted(len(names) - 1, 'other outcome')}" if len(names) > 1 else ""
    return FormulaError(
        f"There is no column {first[:200]!r}{others}. {nearest(first, source.known)} "
        "outcomes takes a list of names, with no backticks. Make any expression a column first."
    )


def _as_written(outcome: Expression) -> str:
    return quoted(outcome.name) if outcome.code is None else outcome.name


def with_left_side(formula: str, outcomes: Iterable[Expression]) -> str:
    """Return a formula with these outcomes in place of any that it has."""
    return f"{' + '.join(map(_as_written, outcomes))} ~ {right_side(formula)}"


def heading(formula: str, outcomes: Sequence[Expression]) -> str:
    """Return the formula at the head of a summary, which names a few outcomes and counts many."""
    counted_outcomes = f"{len(outcomes):,} outcomes ~ {right_side(formula)}"
    if len(outcomes) >= MANY_OUTCOMES:
        return counted_outcomes
    if not isinstance(outcomes, ListedOutcomes):
        return formula
    is_long = len(outcomes) > 1 and len(" + ".join(outcomes.names)) > _LONGEST_LEFT_SIDE
    return counted_outcomes if is_long else with_left_side(formula, outcomes)
