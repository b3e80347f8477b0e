"""Finding out how the caller's own code behaves, by running it on a few rows."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hadframe.core.arrays import Array
from hadframe.data.table import Table
from hadframe.data.variables import Variable
from hadframe.errors import HadframeError
from hadframe.formula.evaluate import State, evaluate, recode
from hadframe.formula.expression import Expression

_ROWS = 64


def same_values(first: Variable, second: Variable) -> bool:
    """Say whether two evaluations on the same rows agree."""
    if first.labels is not None and second.labels is not None:
        return bool(np.array_equal(recode(first, second.labels).values, second.values))
    size = np.abs(second.values).max(where=np.isfinite(second.values), initial=0.0)
    return first.values.shape == second.values.shape and bool(
        np.allclose(first.values, second.values, rtol=1e-9, atol=1e-12 * size, equal_nan=True)
    )


def _few(expression: Expression, table: Table, rows: Array) -> Table:
    return Table(table.index, {name: table.variables[name] for name in expression.variables}).take(
        rows
    )


def _attempt(
    expression: Expression, table: Table, names: Mapping[str, Any], state: State
) -> Variable | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return evaluate(expression, table, None, names, copy.deepcopy(state)).variable
    except HadframeError:
        return None


def _spread(count: int) -> Array:
    return np.unique(np.linspace(0, count - 1, min(count, _ROWS)).astype(np.intp))


def depends_on_order(
    expression: Expression, table: Table, rows: Array, names: Mapping[str, Any]
) -> bool:
    """Say whether some of these rows get other values when they come in reverse."""
    some = _few(expression, table, np.union1d(rows[:_ROWS], rows[_spread(len(rows))]))
    reverse = slice(None, None, -1)
    forward, backward = (_attempt(expression, one, names, {}) for one in (some, some.take(reverse)))
    return not (forward is None or backward is None or same_values(forward, backward.take(reverse)))


@dataclass(frozen=True)
class Witness:
    """A few fitted rows, the extremes among them, and an expression's value on each."""

    table: Table
    value: Variable

    @classmethod
    def of(cls, expression: Expression, table: Table, rows: Array, value: Variable) -> Witness:
        """Pick from the rows at these positions, on which the expression has this value."""
        values = value.values.reshape(len(rows), -1)[:, 0]
        picks = np.append(_spread(len(rows))[::-1], [values.argmin(), values.argmax()])
        picks = np.array(list(dict.fromkeys(picks.tolist())))
        return cls(_few(expression, table, rows[picks]), value.take(picks))

    def holds(self, expression: Expression, names: Mapping[str, Any], state: State) -> bool:
        """Say whether the expression gives these rows their values, together and some alone.

        ``I(x - x.mean())`` does not, and neither does a function that has changed since the fit.
        """
        ends = self.value.values.reshape(len(self.table), -1)[:, 0]
        for part in (slice(None), np.array([ends.argmin()]), np.array([ends.argmax()])):
            found = _attempt(expression, self.table.take(part), names, state)
            if found is None or not same_values(found, self.value.take(part)):
                return False
        return True
