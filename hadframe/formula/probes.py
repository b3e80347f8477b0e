"""Checking, on every row, how an expression behaves where its syntax does not prove it."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.data.table import Table
from hadframe.data.variables import Variable, differences, joined
from hadframe.errors import HadframeError
from hadframe.formula.evaluate import State, evaluate
from hadframe.formula.expression import Expression


def attempt(
    expression: Expression, table: Table, names: Mapping[str, Any], state: State
) -> Variable | None:
    """Evaluate on a whole table, leaving the state as it is; None if that fails."""
    try:
        return evaluate(expression, table, None, names, copy.deepcopy(state)).variable
    except HadframeError:
        return None


def gives(attempted: Variable | None, rows: Array | slice, expected: Variable) -> bool:
    """Say whether an attempt succeeded, with these values on these rows."""
    return attempted is not None and not differences(attempted.take(rows), expected).any()


def concatenated(first: Table, second: Table) -> Table:
    """Put the rows of one table after those of another."""
    variables = {
        name: joined(variable, second.variables[name]) for name, variable in first.variables.items()
    }
    return Table(first.index.append(second.index), variables)


def depends_on_order(
    expression: Expression,
    table: Table,
    rows: Array,
    value: Variable,
    names: Mapping[str, Any],
    state: State,
) -> bool:
    """Say whether these rows, which have this value, get another when they are shuffled."""
    if expression.sees_all:
        rows = np.arange(len(table))
        seen = attempt(expression, table, names, state)
        value = value if seen is None else seen
    order = np.random.default_rng(0).permutation(len(rows))
    shuffled = attempt(expression, table.only(expression.variables).take(rows[order]), names, state)
    return shuffled is not None and not gives(shuffled, slice(None), value.take(order))


@dataclass(frozen=True)
class Witness:
    """The rows that an expression saw in the fit, and its value on those of them that were used."""

    expression: Expression
    table: Table
    used: Array
    value: Variable

    @classmethod
    def of(cls, expression: Expression, table: Table, rows: Array, value: Variable) -> Witness:
        """Keep a copy of all that is needed, given the value on the rows at these positions."""
        columns = table.only(expression.variables)
        if expression.sees_all:
            return cls(expression, columns.take(np.arange(len(table))), rows, value.copy())
        return cls(expression, columns.take(rows), np.arange(len(rows)), value.copy())

    def _places(self, new: Table) -> Array | None:
        """Return where new rows stand among the fitted ones, if all are the very same."""
        index = self.table.index
        if not index.is_unique or index.nlevels != new.index.nlevels:
            return None
        places = index.get_indexer(new.index)
        same = (places >= 0).all() and all(
            gives(self.table.variables[name], places, variable)
            for name, variable in new.variables.items()
        )
        return np.asarray(places) if same else None

    def agrees(
        self, table: Table, rows: Array, value: Variable, names: Mapping[str, Any], state: State
    ) -> bool:
        """Say whether new rows have the ``value`` that they would have had among the fitted ones.

        The fitted rows must keep theirs too. ``I(x - x.mean())`` fails, and so does a function
        that has changed since the fit. A lag may lack a value on the first new rows.

        Where new rows belong is unknown, so they are tried both after and before the fitted ones.
        A running total that has reached a cap agrees only in the first place.
        """
        new = table.only(self.expression.variables)
        if not self.expression.sees_all:
            new = new.take(rows)
            rows = np.arange(len(rows))
        if self.expression.ordered:
            rows = rows[~value.lacking]
            value = value.take(~value.lacking)

        def holds(together: Table, fitted_at: Array, new_at: Array) -> bool:
            joint = attempt(self.expression, together, names, state)
            return gives(joint, fitted_at, self.value) and gives(joint, new_at, value)

        places = self._places(new)
        if places is not None:
            return holds(self.table, self.used, places[rows])
        if not holds(concatenated(self.table, new), self.used, len(self.table) + rows):
            return False
        return holds(concatenated(new, self.table), len(new) + self.used, rows)
