"""The text of ``where``, bound and evaluated as an expression of a formula is."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hadframe.data.source import FrameSource, Source
from hadframe.data.table import Table
from hadframe.data.variables import Variable, normalise
from hadframe.errors import FormulaError, InputWarning, warn
from hadframe.formula.binding import Binder
from hadframe.formula.captured import Captured
from hadframe.formula.evaluate import evaluate
from hadframe.formula.expression import Expression
from hadframe.formula.query import Query
from hadframe.formula.syntax import Factor

_INDEX_NAMES = {"index": None, **{f"ilevel_{level}": level for level in range(10)}}
"""A query's names for the whole index, and for its levels by position."""


class _WithIndex:
    """A source in which the index has a name, even if the user gave it none."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.names = source.names
        self.known = source.known
        self.frame = getattr(source, "frame", None)

    def has(self, name: str) -> bool:
        return name in _INDEX_NAMES or self._source.has(name)

    def is_per_row(self, value: object) -> bool:
        return self._source.is_per_row(value)


@dataclass(frozen=True)
class Condition:
    """A bound condition, with the constants and the values for each row that are the caller's."""

    expression: Expression
    captured: Captured
    external: Mapping[str, Any]

    @classmethod
    def of(cls, text: str, source: Source, context: Mapping[str, Any]) -> Self:
        """Bind the names in some text, which may be spelt as for ``DataFrame.query``."""
        indexed = _WithIndex(source)
        query = Query(text, indexed.has, context)
        binder = Binder(indexed, query.context, query)
        try:
            expression = binder.bind(Factor(query.name, query.code))
        except FormulaError as error:
            raise FormulaError(
                f"In {query.name}: {error} Write @name for a value of your own, and put text in "
                "quotes."
            ) from None
        if not expression.variables:
            raise FormulaError(
                f"{query.name} names no column. Write a column's name without quotes, or in "
                "backticks."
            )
        return cls(replace(expression, strict=True), binder.captured, binder.external)

    @property
    def names(self) -> list[str]:
        """The names that it reads from the data."""
        return [name for name in self.expression.variables if name not in self.external]

    @property
    def is_rowwise(self) -> bool:
        """Whether its syntax proves that a row is chosen by its own values alone."""
        return self.expression.rowwise and not (self.expression.stateful or self.external)

    def evaluate(self, source: FrameSource) -> Variable:
        """Evaluate on all the rows."""
        variables = {name: self._read(name, source) for name in self.expression.variables}
        table = Table(source.frame.index, variables)
        value = evaluate(self.expression, table, None, self.captured, {})
        for hint in dict.fromkeys(value.hints):
            warn(hint, InputWarning)
        return value.variable

    def _read(self, name: str, source: FrameSource) -> Variable:
        if name in self.external:
            return normalise(name, source.align(name, self.external[name]))
        if source.has(name):
            return _keeping_type(name, source.get(name))
        index = source.frame.index
        level = _INDEX_NAMES[name]
        if level is not None and level >= index.nlevels:
            raise FormulaError(
                f"There is no {name}: the index has levels up to {index.nlevels - 1}."
            )
        labels = index.to_flat_index() if level is None else index.get_level_values(level)
        return normalise(name, labels)


def _keeping_type(name: str, column: Any) -> Variable:
    """Normalise a column. Text or times stay so where all are missing, as in a partition."""
    variable = normalise(name, column)
    if variable.labels is not None or not variable.lacking.all():
        return variable
    codes = np.full(len(column), -1)
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return Variable(name, "time", codes, pd.Index([], column.dtype))
    if pd.api.types.is_string_dtype(column.dtype):
        return Variable(name, "text", codes, pd.Index([], object))
    return variable
