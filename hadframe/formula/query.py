"""Rewriting the language of ``DataFrame.query`` as the Python code that a formula would hold."""

import ast
import datetime
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from hadframe.errors import FormulaError, LimitError
from hadframe.formula.syntax import TEXT, check_size
from hadframe.utils.threads import parse_expression

_WORD = re.compile(
    rf"{TEXT}|\#.*|`(?P<column>(?:[^`]|``)*)`|@\s*(?P<own>[^\W\d]\w*)|(?P<operator>[&|])"
)
"""Quoted text, a comment, a column in backticks, a name of the caller's, or ``&`` or ``|``."""

_NUMPY_FUNCTIONS = "sinh cosh arcsin arccos arctan arctan2 arccosh arctanh".split()
_QUERY_NAMES: dict[str, Any] = {
    "inf": np.inf,
    "Inf": np.inf,
    "Timestamp": pd.Timestamp,
    "datetime": datetime.datetime,
    **{name: getattr(np, name) for name in _NUMPY_FUNCTIONS},
}
"""The names that a query knows, and a formula does not."""


class Query:
    """The text of a condition, as Python code.

    ``and``, ``or``, ``not``, ``in``, ``== [...]`` and ``a < x < b`` work on each row. ``&`` and
    ``|`` bind as loosely as ``and`` and ``or``. ``@name`` is the caller's, whatever the columns.

    Attributes
    ----------
    masks
        The column behind each identifier that stands for a name in backticks.
    context
        The values of the names in the code that are not columns.
    """

    def __init__(
        self, text: str, is_column: Callable[[str], bool], context: Mapping[str, Any]
    ) -> None:
        check_size(text, "condition")
        self.name = f"where={text!r}"
        self.masks: dict[str, str] = {}
        self._is_column = is_column
        self._written: dict[str, str] = {}
        self._prefix = "_masked"
        while self._prefix in text:
            self._prefix += "_"
        self.context = {**_QUERY_NAMES, **context}
        self._caller = context
        masked = _WORD.sub(self._mask, text)
        try:
            tree = parse_expression(f"({masked}\n)")
            self.code = ast.unparse(self._rewritten(tree.body))
        except (RecursionError, MemoryError):
            raise LimitError("The condition is too long. Give where= a boolean Series.") from None
        except (SyntaxError, ValueError):
            raise FormulaError(
                f"{self.name} cannot be evaluated, since it is not a condition such as "
                "'treated == 1 and age < 40'. To compare, write ==. A column name with spaces or "
                "symbols goes in backticks."
            ) from None

    def _mask(self, word: re.Match[str]) -> str:
        if word["operator"]:
            return " and " if word["operator"] == "&" else " or "
        if word["column"] is None and word["own"] is None:
            return word[0]
        mask = f"{self._prefix}{len(self._written)}_"
        mask = next((known for known, text in self._written.items() if text == word[0]), mask)
        self._written[mask] = word[0]
        if word["own"] is None:
            self.masks[mask] = word["column"].replace("``", "`")
        elif word["own"] in self._caller:
            self.context[mask] = self._caller[word["own"]]
        else:
            raise FormulaError(
                f"In {self.name}, you have no variable {word['own']!r}. For a column, leave the @ "
                "out."
            )
        return f" {mask} "

    def unmask(self, text: str) -> str:
        """Put back the names in backticks, and those with ``@``."""
        return re.sub(rf"{self._prefix}\d+_", lambda mask: self._written[mask[0]], text)

    def _rewritten(self, node: Any) -> Any:
        for field, child in ast.iter_fields(node):
            if isinstance(child, list):
                child[:] = (one and self._rewritten(one) for one in child)
            elif isinstance(child, ast.AST):
                setattr(node, field, self._rewritten(child))
        match node:
            case ast.BoolOp(op=op, values=values):
                return _joined(ast.BitAnd() if isinstance(op, ast.And) else ast.BitOr(), values)
            case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=operand):
                # On an indicator, ~ would give −1 and −2. On a constant it is a mask of bits.
                if not isinstance(operand, ast.Constant):
                    return ast.Compare(operand, [ast.Eq()], [ast.Constant(False)])
            case ast.Compare(left=left, ops=ops, comparators=rights):
                links = map(self._comparison, [left, *rights], ops, rights)
                return _joined(ast.BitAnd(), list(links))
        return node

    def _comparison(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> ast.expr:
        """Rewrite one link of a chain of comparisons."""
        if isinstance(op, ast.Is | ast.IsNot):
            op = ast.Eq() if isinstance(op, ast.Is) else ast.NotEq()
        if not isinstance(op, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            return ast.Compare(left, [op], [right])
        if self._is_list(left) or (self._reads_column(right) and not self._reads_column(left)):
            left, right = right, left
        if _stands_for_missing(right) or ast.dump(left) == ast.dump(right):
            # x == '' and x != x both ask whether x is missing.
            asks_missing = isinstance(op, ast.Eq | ast.In) == _stands_for_missing(right)
            return _method(left, "isna" if asks_missing else "notna")
        if isinstance(op, ast.Eq | ast.NotEq) and not self._is_list(right):
            return ast.Compare(left, [op], [right])
        if isinstance(right, ast.List | ast.Tuple) and self._reads_column(right):
            found = _joined(
                ast.BitOr(), [ast.Compare(left, [ast.Eq()], [one]) for one in right.elts]
            )
        else:
            is_single = isinstance(right, ast.Constant)
            is_single |= isinstance(self._own_value(right), str)
            found = _method(left, "isin", ast.List([right], ast.Load()) if is_single else right)
        return found if isinstance(op, ast.Eq | ast.In) else ast.UnaryOp(ast.Invert(), found)

    def _reads_column(self, node: ast.expr) -> bool:
        functions = {part.func for part in ast.walk(node) if isinstance(part, ast.Call)}
        names = (one for one in ast.walk(node) if isinstance(one, ast.Name))
        return any(
            self._is_column(self.masks.get(name.id, name.id))
            for name in names
            if name not in functions
        )

    def _own_value(self, node: ast.expr) -> Any:
        """Return what ``@name``, ``@name.part`` or ``@name['part']`` holds, and else None."""
        match node:
            case ast.Name(id=name) if not self._reads_column(node):
                return self.context.get(name)
            case ast.Attribute(value=owner, attr=part):
                return getattr(self._own_value(owner), part, None)
            case ast.Subscript(value=owner, slice=ast.Constant(value=key)):
                with suppress(LookupError, TypeError):
                    return self._own_value(owner)[key]
        return None

    def _is_list(self, node: ast.expr) -> bool:
        return isinstance(node, ast.List | ast.Tuple) or isinstance(self._own_value(node), list)


def _stands_for_missing(node: ast.expr) -> bool:
    """Say whether a node is None or blank text."""
    if not isinstance(node, ast.Constant):
        return False
    return node.value is None or (isinstance(node.value, str) and not node.value.strip())


def _method(owner: ast.expr, name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Attribute(owner, name, ast.Load()), list(arguments), [])


def _joined(op: ast.operator, parts: list[ast.expr]) -> ast.expr:
    return reduce(lambda left, right: ast.BinOp(left, op, right), parts)
