"""Evaluating one factor on some rows, as the same code would run on the user's own columns."""

import copy
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.data.screening import refuse_non_numeric, refuse_numeric_text
from hadframe.data.table import Table
from hadframe.data.variables import Numbers, Variable, differences
from hadframe.errors import FormulaError, HadframeError
from hadframe.formula.departures import Departures
from hadframe.formula.expression import Expression
from hadframe.formula.transforms import BUILT_IN, CENTRING, OutsideSplineError, learning_from
from hadframe.formula.values import Value, interpret

State = dict[int, dict[str, Any]]
"""What each of an expression's transforms has learnt, such as a mean or knots."""

_NUMBERS: tuple[Numbers, ...] = ("given", "doubles", "whole")


def evaluate(
    expression: Expression,
    table: Table,
    rows: Array | None,
    names: Mapping[str, Any],
    state: State,
    built_in: Mapping[str, Any] = BUILT_IN,
) -> Value:
    """Evaluate on the rows at these positions, or on all. An empty ``state`` is filled in."""
    if expression.code is None:
        return Value.of(table.variables[expression.name].take(rows))
    scope = {f"_b_{name}": value for name, value in built_in.items()}
    scope |= {f"_u_{name}": value for name, value in names.items()}
    if rows is None or not expression.sees_all:
        variables = [table.variables[name].take(rows) for name in expression.variables]
        index = table.index if rows is None else table.index[rows]
        try:
            return _Evaluation(expression, variables, index, scope).value(state)
        except FormulaError:
            # Code such as x.loc[0] may need a row that was dropped, and then sees them all.
            if rows is None or expression.rowwise:
                raise
    centring = {name: learning_from(rows, built_in[name]) for name in CENTRING}
    return evaluate(expression, table, None, names, state, {**built_in, **centring}).take(rows)


def _outside_spline(expression: Expression, bounds: OutsideSplineError) -> FormulaError:
    """Word the error for values beyond a spline's bounds, which are those of its argument."""
    plain = re.match(r"\w+\((\w+)[,)]", expression.name)
    argument = plain[1] if plain and plain[1] in expression.variables else "the spline's argument"
    return FormulaError(
        f"{expression.name} is defined only for {argument} from {bounds.low:.15g} to "
        f"{bounds.high:.15g}, and some values lie outside. That is the fitted range, unless you "
        "gave bounds. Keep within it, or fit again with extrapolation='extend' in the spline."
    )


class _Evaluation:
    """An expression with its columns."""

    def __init__(
        self,
        expression: Expression,
        variables: list[Variable],
        index: pd.Index,
        scope: dict[str, Any],
    ) -> None:
        self._expression = expression
        self._variables = variables
        self._index = index
        self._scope = scope
        for variable in variables:
            if variable.kind == "text" and variable.name in expression.arithmetic:
                refuse_numeric_text(variable)

    def _run(self, state: State, numbers: Numbers, guess: bool | None) -> tuple[Value, Array]:
        """Run the code once. Also return the rows on which a comparison was guessed."""
        name = self._expression.name
        code = str(self._expression.code)
        index = self._index
        scope = {**self._scope, "_state": lambda slot: state.setdefault(slot, {})}
        for place, variable in enumerate(self._variables):
            scope[f"_r{place}"] = variable
            for view, narrow in ((f"_v{place}", False), (f"_n{place}", True)):
                if view in code:
                    scope[view] = variable.for_python(index, numbers, narrow=narrow)
        departures = Departures(
            name, index, guess, blind=self._expression.blind, strict=self._expression.strict
        )
        # The missing values and infinities that NumPy would warn of are reported by row instead.
        with np.errstate(all="ignore"):
            value = interpret(name, departures.run(code, scope), index)
        invalid = index[departures.invalid] if departures.invalid.any() else None
        return replace(value, invalid=invalid, hints=tuple(departures.hints)), departures.unknown

    def _attempt(self, state: State, numbers: Numbers) -> Value:
        """Run the code. If it cannot take ``pd.NA``, blank the rows where a comparison matters."""
        trial_state = copy.deepcopy(state)
        try:
            value, _ = self._run(trial_state, numbers, None)
        except (HadframeError, MemoryError):
            raise
        except Exception:
            trial_state = copy.deepcopy(state)
            value, unknown = self._run(trial_state, numbers, False)
            opposite, _ = self._run(copy.deepcopy(trial_state), numbers, True)
            undecided = unknown | differences(value.variable, opposite.variable)
            value = replace(value, variable=value.variable.without(undecided))
        state.update(trial_state)
        return value

    def value(self, state: State) -> Value:
        """Evaluate. Code that fails on integers is given doubles, and the other way round."""
        name = self._expression.name
        errors = []
        before = copy.deepcopy(state)
        for numbers in _NUMBERS:
            try:
                value = self._attempt(state, numbers)
            except (HadframeError, MemoryError):
                raise
            except Exception as error:
                errors.append(error)
            else:
                return self._without_overflow(value, before) if numbers == "given" else value
        if isinstance(errors[0], OutsideSplineError):
            raise _outside_spline(self._expression, errors[0])
        for variable in self._variables:
            if isinstance(errors[0], TypeError) and variable.kind in ("text", "time"):
                refuse_non_numeric(variable, f"In {name}, the variable")
        raise FormulaError(
            f"{name} cannot be evaluated: {type(errors[0]).__name__}: {errors[0]}"
        ) from errors[0]

    def _without_overflow(self, value: Value, state: State) -> Value:
        """Look for integer overflow in the caller's functions, whose operators are plain NumPy."""
        integers = [one.name for one in self._variables if one.integers is not None]
        if not (self._expression.calls_user and integers and value.variable.labels is None):
            return value
        try:
            other = self._attempt(state, "doubles")
        except Exception:  # the code needs integers
            return value
        if (
            other.variable.labels is not None
            or not differences(value.variable, other.variable).any()
        ):
            return value
        if np.nanmax(np.abs(other.variable.values), initial=0.0) >= 2.0**63:
            return other
        hint = (
            f"{self._expression.name} gives other values if {integers[0]} holds doubles and not "
            "integers. If the integers overflow or are truncated there, convert them with "
            "astype(float)."
        )
        return replace(value, hints=(*value.hints, hint))
