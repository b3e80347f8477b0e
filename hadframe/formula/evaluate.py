"""Evaluating one factor on some rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.arrays import Array
from hadframe.data.screening import refuse_non_numeric, refuse_numeric_text
from hadframe.data.table import Table
from hadframe.data.variables import Selection, Variable, normalise, plain_labels
from hadframe.errors import DataError, FormulaError, HadframeError
from hadframe.formula.comparisons import Comparer
from hadframe.formula.expression import Expression
from hadframe.formula.transforms import BUILT_IN, CENTRING, AsFactor, as_number, learning_from

State = dict[int, dict[str, Any]]
"""What each of an expression's transforms has learnt, such as a mean or knots."""


@dataclass(frozen=True)
class Value:
    """A factor's value on some rows, and how it is to be coded.

    Attributes
    ----------
    explicit
        Whether the user has declared it categorical.
    fields
        The names of its columns, if it is numeric and has several.
    spans_intercept
        Whether its columns sum to a constant, so that one may have to go.
    """

    variable: Variable
    explicit: bool = False
    contrasts: Any = None
    fields: tuple[Any, ...] | None = None
    spans_intercept: bool = False

    def pruned(self) -> Value:
        """Drop the levels that no row has."""
        return replace(self, variable=self.variable.pruned())

    def take(self, rows: Selection | None) -> Value:
        """Keep some rows."""
        return self if rows is None else replace(self, variable=self.variable.take(rows))


@lru_cache(maxsize=1024)
def _compiled(code: str) -> CodeType:
    return compile(code, "<formula>", "eval")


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
        variable = table.variables[expression.name].take(rows)
        return _value(
            variable, range(variable.values.shape[1]) if variable.values.ndim == 2 else None
        )
    if rows is not None and expression.sees_missing:
        centring = {name: learning_from(rows, built_in[name]) for name in CENTRING}
        return evaluate(expression, table, None, names, state, {**built_in, **centring}).take(rows)
    variables = [table.variables[name].take(rows) for name in expression.variables]
    for variable in variables:
        if variable.kind == "text" and variable.name in expression.arithmetic:
            refuse_numeric_text(variable)
    index = pd.RangeIndex(len(table) if rows is None else len(rows))
    if expression.opaque and table.index.is_unique:
        index = table.index if rows is None else table.index[rows]
    code = _compiled(expression.code)

    def run(*, plain: bool) -> Value:
        compare = Comparer(index, nullable=not plain)
        scope: dict[str, Any] = {
            "_compare": compare,
            "_number": as_number,
            "_state": lambda slot: state.setdefault(slot, {}),
        }
        scope |= {f"_b_{name}": value for name, value in built_in.items()}
        scope |= {f"_u_{name}": value for name, value in names.items()}
        for place, variable in enumerate(variables):
            scope[f"_r{place}"] = variable
            for view, narrow in ((f"_v{place}", False), (f"_n{place}", True)):
                if view in str(expression.code):
                    scope[view] = variable.for_python(index, integers=plain, narrow=narrow)
        # The missing values and infinities that NumPy would warn of are reported by row instead.
        with np.errstate(all="ignore"):
            value = _interpret(expression.name, eval(code, scope), index)
        return replace(value, variable=value.variable.without(compare.unknown))

    try:
        try:
            return run(plain=False)
        except (IndexError, TypeError):  # indexing needs whole numbers, and np.where no pd.NA
            return run(plain=True)
    except (HadframeError, MemoryError):
        raise
    except Exception as error:
        for variable in variables:
            if isinstance(error, TypeError) and variable.kind in ("text", "time"):
                refuse_non_numeric(variable, f"In {expression.name}, the variable")
        raise FormulaError(
            f"{expression.name} cannot be evaluated: {type(error).__name__}: {error}"
        ) from error


def _value(variable: Variable, fields: Any = None) -> Value:
    return Value(
        variable, fields=fields and tuple(fields), spans_intercept=variable.labels is not None
    )


def _interpret(name: str, result: Any, index: pd.Index) -> Value:
    """Normalise whatever an expression has returned."""
    metadata = getattr(result, "__formulaic_metadata__", None)
    result = result if metadata is None else result.__wrapped__
    if metadata is not None and metadata.kind.value == "categorical":
        result = AsFactor(result, spans_intercept=metadata.spans_intercept)
    if isinstance(result, AsFactor):
        data = result.data
        variable = (
            replace(data, name=name)
            if isinstance(data, Variable)
            else _interpret(name, data, index).variable
        ).coded()
        if result.levels is not None:
            variable = recode(variable, pd.Index(list(result.levels), tupleize_cols=False))
        return Value(variable, True, result.contrasts, None, result.spans_intercept)

    if isinstance(result, pd.Series | pd.DataFrame) and not result.index.equals(index):
        if result.index.is_unique and index.isin(result.index).all():
            result = result.reindex(index)
        elif not result.index.equals(pd.RangeIndex(len(index))):
            raise FormulaError(
                f"{name} returned rows that cannot be matched to the frame's by label. Return an"
                " array, or a Series on the same index."
            )
    fields = getattr(metadata, "column_names", None)
    if isinstance(result, dict | pd.DataFrame):
        fields = list(result)
        result = (
            np.column_stack([normalise(name, result[key]).values for key in fields])
            if isinstance(result, dict)
            else result
        )
    elif hasattr(result, "toarray"):
        result = result.toarray()
    if np.ndim(result) == 0 and pd.api.types.is_number(result):
        result = np.full(len(index), result)
    if np.ndim(result) not in (1, 2) or len(result) != len(index):
        raise FormulaError(
            f"{name} must give one value for each of the {len(index):,} rows, but gave the shape"
            f" {np.shape(result)}."
        )
    variable = normalise(name, result)
    if variable.values.ndim == 1:
        return _value(variable)
    value = _value(variable, fields or range(variable.values.shape[1]))
    return replace(value, spans_intercept=bool(metadata and metadata.spans_intercept))


def recode(variable: Variable, levels: pd.Index) -> Variable:
    """Code a factor by the given levels; its other labels become missing."""
    if not levels.is_unique:
        raise DataError(f"The levels of {variable.name} repeat. Name each once.")
    known, found = plain_labels(levels), plain_labels(variable.labels)
    if known.dtype != found.dtype and not (known.dtype.kind == found.dtype.kind != "O"):
        known, found = known.astype(object), found.astype(object)
    places = np.append(known.get_indexer(found), -1)
    return replace(variable, values=places[variable.values], labels=levels)
