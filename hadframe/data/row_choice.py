"""Reading ``where``, and the columns outside the formula that ``within`` names."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.data.source import FrameSource, Source, unknown_name
from hadframe.data.variables import Variable, normalise
from hadframe.errors import DataError, FormulaError
from hadframe.utils.threads import PARSING, parse_expression

_WORD = re.compile(
    r"""'(?:\\.|[^'\\])*' | "(?:\\.|[^"\\])*"
    | `(?P<quoted>[^`]*)` | @(?P<outer>\w+) | (?<![\w.])(?P<plain>[^\W\d]\w*)""",
    re.VERBOSE,
)
"""A string, a column in backticks, a name of the caller's, or a bare name."""

_ROW_BY_ROW = frozenset(
    {"isna", "isnull", "notna", "notnull", "between", "abs", "round", "isin", "str", "dt"}
)
"""The attributes of a column whose value on a row depends on that row alone."""


@dataclass(frozen=True)
class ChosenRows:
    """Which rows to average over, None for all; and more variables to split them by."""

    selected: Array | None = None
    variables: Mapping[str, Variable] = field(default_factory=dict)

    def take(self, rows: Array | None) -> ChosenRows:
        """Keep some rows."""
        if rows is None:
            return self
        selected = None if self.selected is None else self.selected[rows]
        return ChosenRows(selected, {name: one.take(rows) for name, one in self.variables.items()})


@dataclass(frozen=True)
class RowChoice:
    """What a mean or an effect needs of the data besides the formula's variables.

    Attributes
    ----------
    where
        Text as for ``DataFrame.query``, a truth value for each row, or None.
    outside
        The columns that split the rows, and are not among the predictors.
    scope
        The caller's values that the text names with ``@``.
    """

    where: Any
    outside: tuple[str, ...]
    scope: Mapping[str, Any]

    @classmethod
    def of(cls, where: Any, outside: tuple[str, ...], context: Mapping[str, Any]) -> RowChoice:
        """Keep only those of the caller's names that are used."""
        words = _WORD.finditer(where if isinstance(where, str) else "")
        scope = {
            word["outer"]: context[word["outer"]] for word in words if word["outer"] in context
        }
        return cls(where, outside, scope)

    @property
    def is_trivial(self) -> bool:
        """Whether all rows count, and no other column is read."""
        return self.where is None and not self.outside

    def columns(self, source: Source) -> list[str]:
        """Return the columns that are read."""
        words = _WORD.finditer(self.where if isinstance(self.where, str) else "")
        names = [word["quoted"] or word["plain"] for word in words]
        return list(dict.fromkeys([*self.outside, *(n for n in names if n and source.has(n))]))

    @property
    def is_rowwise(self) -> bool:
        """Whether the syntax of ``where`` proves that a row is chosen by its own values alone."""
        if not isinstance(self.where, str):
            return True
        if any(
            isinstance(one, pd.Series | pd.DataFrame) or callable(one)
            for one in self.scope.values()
        ):
            return False
        code = _WORD.sub(_as_python, self.where)
        return all(map(_is_rowwise, ast.walk(parse_expression(code.strip()))))

    def read(self, source: FrameSource, whole: Source) -> ChosenRows:
        """Evaluate on a frame that has the ``columns``. It was taken from the ``whole`` data."""
        variables = {name: normalise(name, source.get(name)) for name in self.outside}
        if self.where is None:
            return ChosenRows(None, variables)
        if type(self.where).__name__ == "Expr" or callable(self.where):
            raise DataError(
                "where takes text such as 'treated == 1', or a boolean Series, and not a function "
                "or a polars expression."
            )
        values = self._evaluate(source, whole) if isinstance(self.where, str) else self.where
        return ChosenRows(_as_mask(source.align("where", values)), variables)

    def _evaluate(self, source: FrameSource, whole: Source) -> Any:
        columns = {name: pd.Series(source.get(name)).array for name in self.columns(source)}
        frame = pd.DataFrame(columns, source.frame.index, copy=False)
        try:
            with PARSING:
                values = frame.eval(
                    self.where, engine="python", local_dict=self.scope, global_dict={}
                )
        except MemoryError:
            raise
        except Exception as error:  # the user's code may raise anything
            if undefined := re.fullmatch(r"name '(.*)' is not defined", str(error)):
                message = unknown_name(undefined[1], whole)
                raise FormulaError(
                    f"In where={self.where!r}: {message} Write @name for a value of your own, and "
                    "put text in quotes."
                ) from None
            raise FormulaError(
                f"where={self.where!r} cannot be evaluated: {type(error).__name__}: {error}. "
                "Write it as for DataFrame.query, as in 'treated == 1 and age < 40'."
            ) from None
        if isinstance(values, pd.DataFrame):
            raise FormulaError(f"where={self.where!r} is not a condition. To compare, write ==.")
        return values


def _as_python(word: re.Match[str]) -> str:
    """Write a column in backticks as a name, and a value of the caller's as a constant."""
    if word["quoted"] is not None:
        return "column"
    return "(0)" if word["outer"] else word[0]


def _is_rowwise(node: ast.AST) -> bool:
    """Say whether one step of an expression is known to work row by row."""
    if isinstance(node, ast.Attribute):
        of_accessor = isinstance(node.value, ast.Attribute) and node.value.attr in ("str", "dt")
        return node.attr != "cat" if of_accessor else node.attr in _ROW_BY_ROW
    if isinstance(node, ast.Compare):
        pairs = zip(node.ops, node.comparators, strict=True)
        return not any(isinstance(op, ast.In | ast.NotIn) and _has_name(one) for op, one in pairs)
    if isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "isin":
        return not any(map(_has_name, [*node.args, *node.keywords]))
    return not isinstance(node, ast.Subscript)


def _has_name(tree: ast.AST) -> bool:
    return any(isinstance(node, ast.Name) for node in ast.walk(tree))


def _as_mask(values: Any) -> Array:
    """Return the rows that are true or 1. A missing value is not chosen."""
    variable = normalise("where", values)
    numbers = variable.values
    if variable.labels is None and numbers.ndim == 1:
        selected = numbers == 1
        if (selected | (numbers == 0) | np.isnan(numbers)).all():
            return np.asarray(selected)
    raise DataError("where must be True or False on each row, as 'treated == 1' is.")
