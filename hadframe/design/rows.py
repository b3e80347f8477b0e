"""Deciding, by position, which rows a fit uses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hadframe.core.arrays import Array
from hadframe.design.evaluate import State, Value, evaluate
from hadframe.design.expression import Captured, Expression
from hadframe.design.table import Table
from hadframe.design.variables import Variable
from hadframe.errors import DataError, TooFewRowsError, counted, listing

Missing = Literal["drop", "raise"]

LARGEST = 1e150
"""Squares of larger numbers overflow a double."""


@dataclass(frozen=True)
class Settled:
    """Expressions evaluated on the rows where all of them have a value.

    Attributes
    ----------
    rows
        Their positions; None for all rows.
    hints
        Warnings about rows that only an expression made missing.
    """

    rows: Array | None
    values: list[Value]
    states: list[State]
    hints: list[str]


def incomplete(
    table: Table, expressions: Sequence[Expression], missing: Missing, dropped: Array | None = None
) -> Array | None:
    """Mark the rows that lack a variable or have no weight, beside any already ``dropped``."""
    names = (name for one in expressions if not one.sees_missing for name in one.variables)
    variables = [table.variables[name] for name in dict.fromkeys(names)]
    weightless = None
    if table.weights is not None:
        variables.append(table.weights)
        weightless = table.weights.values == 0
    for variable in variables:
        if variable.missing is not None:
            lacking = variable.missing if weightless is None else variable.missing & ~weightless
            if missing == "raise" and lacking.any():
                raise missing_error(variable.name, table.name_rows(lacking))
            dropped = lacking if dropped is None else dropped | lacking
    if weightless is not None and weightless.any():
        dropped = weightless if dropped is None else dropped | weightless
    return dropped


def missing_error(name: str, rows: str) -> DataError:
    """Word the error for ``missing='raise'``."""
    return DataError(
        f"{name} is missing in {rows}, and missing='raise'. Fill those in, or use missing='drop'."
    )


def no_rows(
    table: Table, expressions: Sequence[Expression], hints: Sequence[str] = ()
) -> TooFewRowsError:
    """Word the error for a fit with no row left, with the count behind each cause."""
    names = dict.fromkeys(name for one in expressions for name in one.variables)
    variables = [*(table.variables[name] for name in names), *filter(None, [table.weights])]
    causes = [
        f"{v.name} is missing in {int(v.missing.sum()):,}"
        for v in variables
        if v.missing is not None
    ]
    if table.weights is not None and (table.weights.values == 0).any():
        causes.append(f"the weight is zero in {int((table.weights.values == 0).sum()):,}")
    because = f": {listing(causes)}" if causes else ""
    return TooFewRowsError(
        " ".join(
            [f"No rows are left of {len(table):,}{because}.", *hints, "A fit needs complete rows."]
        )
    )


def settle(
    table: Table,
    expressions: Sequence[Expression],
    names: Captured,
    missing: Missing,
    dropped: Array | None = None,
) -> Settled:
    """Drop the incomplete rows, evaluate, and drop the rows that evaluation made missing.

    Then evaluate again, so that a mean or a knot comes from the very rows that are fitted.
    """
    dropped = incomplete(table, expressions, missing, dropped)
    rows = None if dropped is None else np.flatnonzero(~dropped)

    def on(rows: Array | None) -> tuple[list[Value], list[State]]:
        states: list[State] = [{} for _ in expressions]
        return [
            evaluate(one, table, rows, names, state)
            for one, state in zip(expressions, states, strict=True)
        ], states

    if not len(table if rows is None else rows):
        raise no_rows(table, expressions)
    values, states = on(rows)
    positions = (
        np.arange(len(table))
        if rows is None and any(v.variable.missing is not None for v in values)
        else rows
    )
    hints, lost = [], []
    for expression, value in zip(expressions, values, strict=True):
        if value.variable.missing is not None and positions is not None:
            where = positions[value.variable.missing]
            if missing == "raise":
                raise missing_error(expression.name, table.name_rows(where))
            lost.append(value.variable.missing)
            if not expression.sees_missing:
                hints.append(undefined_hint(expression.name, len(where), table.name_rows(where)))
    if lost and positions is not None:
        kept = np.flatnonzero(~np.any(lost, axis=0))
        rows = positions[kept]
        if not len(rows):
            raise no_rows(table, expressions, hints)
        for place, (value, state) in enumerate(zip(*on(rows), strict=True)):
            # A function of the order of the rows would lose further ones each time.
            if value.variable.missing is None:
                values[place], states[place] = value, state
            else:
                values[place] = values[place].take(kept)
    for value in values:
        refuse_infinite(value.variable, table, rows)
    return Settled(rows, values, states, hints)


def undefined_hint(name: str, count: int, rows: str) -> str:
    """Word the warning for rows that an expression has no value on."""
    return (
        f"{name} has no value in {counted(count, 'row')}, dropped from the fit: {rows}. "
        "Check the range of its arguments, or filter those rows first."
    )


def refuse_infinite(variable: Variable, table: Table, rows: Array | None) -> None:
    """Refuse infinities, and numbers too large to square."""
    if variable.labels is not None or variable.finite:
        return
    size = np.abs(variable.values).reshape(len(variable.values), -1).max(axis=1)
    infinite = np.isinf(size)
    bad = np.flatnonzero(infinite if infinite.any() else size > LARGEST)
    if len(bad):
        where = table.name_rows(bad if rows is None else rows[bad])
        if infinite.any():
            raise DataError(
                f"{variable.name} is infinite in {where}, as after log(0) or a division by zero. "
                "Drop those rows, or use another transform such as log1p."
            )
        raise DataError(f"{variable.name} is past {LARGEST:g} in {where}. Rescale it.")
