"""Deciding, by position, which rows a fit uses."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.data.table import Table
from hadframe.data.variables import LARGEST, Variable
from hadframe.design.gaps import Gaps, column_gaps
from hadframe.errors import DataError, TooFewRowsError, counted, listing
from hadframe.formula.evaluate import State, evaluate
from hadframe.formula.expression import Expression
from hadframe.formula.probes import depends_on_order
from hadframe.formula.values import Value

Missing = Literal["drop", "raise"]

_KEEP_UNITS = (
    "These may be whole units, such as the never treated. To keep them, give their level as "
    "missing=, as in i(since, ref=-1, missing=-1), and fill the same gaps in the other variables. "
    "To leave them out, drop them first."
)

_MULTIPLIES = ", which multiplies "
_KEEP_UNDOSED = (
    "These may be whole units, such as the never treated. To keep those as controls, give them 0, "
    "as with fillna(0). To leave them out, drop them first."
)

_SWITCHED_BY = ", which is multiplied by "
_KEEP_CONTROLS = (
    "The term is zero there, and these may be controls, such as the never treated. To keep them, "
    "fill the gaps with any value, as with fillna(0). To leave them out, drop them first."
)


@dataclass(frozen=True)
class Settled:
    """Expressions evaluated on the rows where all of them have a value.

    Attributes
    ----------
    rows
        Their positions; None for all rows.
    expressions
        The expressions, with those that were found to depend on the order marked so.
    undefined
        The labels of the rows that only an expression made missing, by its name. For the
        factor of an ``i()``, also those that lack its variables, by the name ``i(factor)``.
    causes
        Where evaluation left no row: the number that each other expression, such as a lag, has
        no value on.
    evaluation_hints
        Warnings about the evaluation, which may say why no row is left.
    gaps
        Why the other rows were dropped.
    """

    rows: Array | None
    expressions: Sequence[Expression]
    values: list[Value]
    states: list[State]
    undefined: dict[str, pd.Index]
    causes: dict[str, int] = field(default_factory=dict)
    evaluation_hints: Sequence[str] = ()
    gaps: Gaps = field(default_factory=dict)

    @property
    def empty(self) -> bool:
        """Whether no row is left."""
        return self.rows is not None and not len(self.rows)

    def only(self, places: Sequence[int]) -> "Settled":
        """Return some of the expressions, on the same rows."""
        return replace(
            self,
            expressions=[self.expressions[place] for place in places],
            values=[self.values[place] for place in places],
            states=[self.states[place] for place in places],
        )

    def positions(self, table: Table) -> Array:
        """Return the positions of the rows, even where they are all of the table's."""
        return np.arange(len(table)) if self.rows is None else self.rows

    @property
    def hints(self) -> list[str]:
        """Warnings about the evaluation, and about the rows that have no value."""
        lost = [undefined_hint(name, rows, len(rows)) for name, rows in self.undefined.items()]
        return [*self.evaluation_hints, *lost]


def incomplete(
    table: Table, expressions: Sequence[Expression], missing: Missing, dropped: Array | None = None
) -> Array | None:
    """Mark the rows that lack a variable or have no weight, beside any already ``dropped``."""
    names = (name for one in expressions for name in one.required)
    variables = [table.variables[name] for name in dict.fromkeys(names)]
    weightless = table.sides["weights"].values == 0 if "weights" in table.sides else None
    for variable in (*variables, *table.sides.values()):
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


def no_rows(table: Table, settled: Settled) -> TooFewRowsError:
    """Word the error for a fit with no row left, with the count behind each cause."""
    names = dict.fromkeys(name for one in settled.expressions for name in one.variables)
    variables = [*(table.variables[name] for name in names), *table.sides.values()]
    causes = [
        f"{variable.name} is missing in {int(variable.missing.sum()):,}"
        for variable in variables
        if variable.missing is not None
    ]
    if "weights" in table.sides and (zero := int((table.sides["weights"].values == 0).sum())):
        causes.append(f"the weight is zero in {zero:,}")
    causes += (f"{name} has no value in {count:,}" for name, count in settled.causes.items())
    because = f": {', '.join(dict.fromkeys(causes))}" if causes else ""
    opening = f"No rows are left of {len(table):,}{because}."
    return TooFewRowsError(" ".join([opening, *settled.hints, "A fit needs complete rows."]))


def settle(
    table: Table,
    expressions: Sequence[Expression],
    names: Mapping[str, Any],
    missing: Missing,
    dropped: Array | None = None,
    learnt: Sequence[State] | None = None,
) -> Settled:
    """Drop the incomplete rows, evaluate, and drop the rows that evaluation made missing.

    Then evaluate again, so that a mean or a knot comes from the very rows that are fitted, unless
    it is already ``learnt``.
    """
    lacking = incomplete(table, expressions, missing, dropped)
    rows = None if lacking is None else np.flatnonzero(~lacking)

    def on(rows: Array | None) -> tuple[list[Value], list[State]]:
        states = [{} for _ in expressions] if learnt is None else copy.deepcopy(list(learnt))
        pairs = zip(expressions, states, strict=True)
        return [
            evaluate(expression, table, rows, names, state) for expression, state in pairs
        ], states

    undefined: dict[str, pd.Index] = {}
    gaps: Gaps = {}
    if lacking is not None:
        gaps = column_gaps(table, expressions)
        undefined |= _lost_to_indicators(table, expressions, lacking, dropped)
        undefined |= _lost_to_doses(table, expressions, lacking, dropped)
        undefined |= _lost_though_switched_off(table, expressions, dropped)
    if not len(table if rows is None else rows):
        return Settled(np.empty(0, np.intp), expressions, [], [], undefined, gaps=gaps)
    values, states = on(rows)
    if rows is not None or any(value.variable.missing is not None for value in values):
        # A lag inside a function must see all rows, or dropping some would change its neighbours.
        kept = table.rows_without(lacking)
        known = list(expressions)
        for place, (expression, value, state) in enumerate(zip(known, values, states, strict=True)):
            unknown = not (expression.rowwise or expression.ordered)
            if unknown and depends_on_order(expression, table, kept, value.variable, names, state):
                known[place] = expression.as_ordered()
        if known != list(expressions):
            return settle(table, known, names, missing, dropped, learnt)
    causes = {}
    lost = []
    for expression, value in zip(expressions, values, strict=True):
        if value.variable.missing is not None:
            where = _among(rows, value.variable.missing)
            if missing == "raise":
                raise missing_error(expression.name, table.name_rows(where))
            lost.append(value.variable.missing)
            gaps[expression.name] = where
            if len(labels := _undefined(expression, value, table, where)):
                name = _reported_name(expression)
                undefined[name] = undefined[name].append(labels) if name in undefined else labels
            else:
                causes[expression.name] = len(where)
    if lost:
        kept = ~np.any(lost, axis=0)
        rows = _among(rows, kept)
        if not len(rows):
            return Settled(rows, expressions, [], [], undefined, causes, _hints_of(values), gaps)
        for place, (value, state) in enumerate(zip(*on(rows), strict=True)):
            # A function of the order of the rows would lose further ones each time.
            if value.variable.missing is None:
                values[place] = value
                states[place] = state
            else:
                values[place] = values[place].take(kept)
    for value in values:
        refuse_infinite(value.variable, table, rows)
    return Settled(rows, expressions, values, states, undefined, {}, _hints_of(values), gaps)


def _hints_of(values: Sequence[Value]) -> list[str]:
    return list(dict.fromkeys(hint for value in values for hint in value.hints))


def _reported_name(expression: Expression) -> str:
    return f"i({expression.name})" if expression.indicators else expression.name


def _lacking_others(
    table: Table, expressions: Sequence[Expression], spared: set[str], dropped: Array | None
) -> Array:
    """Mark the rows that would be dropped even if they had all the ``spared`` variables."""
    tolerant = [replace(one, tolerated=one.tolerated | spared) for one in expressions]
    lacking = incomplete(table, tolerant, "drop", dropped)
    return np.zeros(len(table), bool) if lacking is None else lacking


def _lost_to_indicators(
    table: Table, expressions: Sequence[Expression], lacking: Array, dropped: Array | None
) -> dict[str, pd.Index]:
    """Label the rows that lack the factor of an ``i()``, and nothing outside its terms.

    In an event study these are whole units: the never treated have no time since treatment.
    """
    lost = {}
    for expression in (one for one in expressions if one.indicators):
        own = {*expression.variables, *expression.multipliers}
        rows = lacking & np.any([table.variables[one].lacking for one in expression.variables], 0)
        rows &= ~_lacking_others(table, expressions, own, dropped)
        if rows.any():
            lost[_reported_name(expression)] = table.index[rows]
    return lost


def _lost_to_doses(
    table: Table, expressions: Sequence[Expression], lacking: Array, dropped: Array | None
) -> dict[str, pd.Index]:
    """Label the rows that lack only a variable which multiplies an ``i()``, as in ``i(t, dose)``.

    In an event study these are whole units: the never treated have no dose.
    """
    lost = {}
    for expression in expressions:
        for name in sorted(expression.multipliers):
            rows = lacking & ~_lacking_others(table, expressions, {name}, dropped)
            if rows.any():
                dose = table.variables[name].name
                lost[f"{dose}{_MULTIPLIES}{_reported_name(expression)},"] = table.index[rows]
    return lost


def _lost_though_switched_off(
    table: Table, expressions: Sequence[Expression], dropped: Array | None
) -> dict[str, pd.Index]:
    """Label the rows that lack only a level which zero multiplies, as in ``post:C(cohort)``.

    With staggered treatment these are whole units: the never treated have no cohort.
    """
    switched = [one for one in expressions if one.switches and not one.indicators]
    own = {name for one in switched for name in one.variables}
    lost = {}
    for expression in switched:
        variable = table.variables[expression.variables[0]]
        is_factor = variable.labels is not None or expression.name.startswith("C(")
        if variable.missing is None or not is_factor:
            continue
        lacking_others = _lacking_others(table, expressions, own, dropped)
        for name in sorted(expression.switches):
            switch = table.variables[name]
            if switch.labels is not None or switch.values.ndim > 1:
                continue
            rows = variable.missing & (switch.values == 0) & ~lacking_others
            if rows.any():
                lost[f"{variable.name}{_SWITCHED_BY}{name},"] = table.index[rows]
    return lost


def _undefined(expression: Expression, value: Value, table: Table, where: Array) -> pd.Index:
    """Of the rows that an expression has no value on, label those that no gap or lag explains."""
    labels = table.index[where]
    if not expression.sees_all:
        return labels
    if value.invalid is None:
        return labels[:0]
    direct = labels[labels.isin(value.invalid)]
    return direct if len(direct) or not expression.ordered else value.invalid


def _among(rows: Array | None, mask: Array) -> Array:
    return np.flatnonzero(mask) if rows is None else rows[mask]


def undefined_hint(name: str, rows: pd.Index, count: int) -> str:
    """Word the warning for rows that an expression has no value on."""
    advice = _KEEP_UNITS if name.startswith("i(") else "Check the range of its arguments."
    if _SWITCHED_BY in name:
        advice = _KEEP_CONTROLS
    if _MULTIPLIES in name:
        advice = _KEEP_UNDOSED
    return (
        f"{name} has no value in {counted(count, 'row')}, dropped from the fit: "
        f"{listing(rows, count)}. {advice}"
    )


def refuse_infinite(variable: Variable, table: Table, rows: Array | None) -> None:
    """Refuse infinities, and numbers past ``LARGEST``."""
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
