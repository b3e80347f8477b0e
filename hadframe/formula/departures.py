"""Running an expression as plain pandas code, but for four departures.

Each is made where the plain answer is a trap:

1. Narrow numbers are widened, and so are integers that would overflow.
2. Booleans count as 0 and 1 in all arithmetic.
3. A comparison with a missing value is missing.
4. ``^`` on numbers is refused.

Operators and calls go through the methods of ``Departures``, which look at the values themselves.
"""

import ast
import operator
from collections.abc import Callable
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.data.times import date_part
from hadframe.errors import FormulaError
from hadframe.formula.transforms import BUILT_IN, AsFactor, as_number
from hadframe.utils.threads import parse_expression

ARITHMETIC: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.Pow: "pow",
    ast.FloorDiv: "floordiv",
    ast.Mod: "mod",
    ast.USub: "neg",
    ast.UAdd: "pos",
}
_LOGICAL: dict[type, str] = {
    ast.BitAnd: "and_",
    ast.BitOr: "or_",
    ast.BitXor: "xor",
    ast.Invert: "invert",
}
_COMPARISONS: dict[type, str] = {
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
    ast.Eq: "eq",
    ast.NotEq: "ne",
}

COMPARING = (*_COMPARISONS.values(), "between")
_COUNTING = (*ARITHMETIC.values(), "div", "diff", "pct_change", "rsub", "radd", "rmul", "cumprod")
_COMPARING_UFUNCS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_LOGICAL_UFUNCS = ("logical_", "bitwise_", "invert", "is", "maximum", "minimum", "fmax", "fmin")


class _Rewriter(ast.NodeTransformer):
    """Sends operators, calls and the parts of dates through the object named ``_do``."""

    @staticmethod
    def _through(method: str, *arguments: ast.expr) -> ast.Call:
        return ast.Call(
            ast.Attribute(ast.Name("_do", ast.Load()), method, ast.Load()), list(arguments), []
        )

    def _operator(self, node: ast.expr, op: ast.AST, *operands: ast.expr) -> ast.expr:
        for method, table in (
            ("count", ARITHMETIC),
            ("logic", _LOGICAL),
            ("compare", _COMPARISONS),
        ):
            if type(op) in table:
                function = ast.Attribute(
                    ast.Name("_operator", ast.Load()), table[type(op)], ast.Load()
                )
                return self._through(method, function, *operands)
        return node

    def visit(self, node: ast.AST) -> Any:
        self.generic_visit(node)
        match node:
            case (
                ast.BinOp(left=left, op=op, right=right)
                | ast.Compare(left=left, ops=[op], comparators=[right])
            ):
                return self._operator(node, op, left, right)
            case ast.UnaryOp(op=op, operand=operand):
                return self._operator(node, op, operand)
            case ast.Attribute(value=ast.Attribute(value=column, attr="dt"), attr=part):
                return self._through("date_part", column, ast.Constant(part))
            case ast.Call():
                return ast.Call(self._through("call").func, [node.func, *node.args], node.keywords)
        return node


@lru_cache(maxsize=1024)
def _compiled(code: str) -> CodeType:
    tree = _Rewriter().visit(parse_expression(code))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _kind(value: Any) -> str:
    return getattr(
        getattr(value, "dtype", None),
        "kind",
        {bool: "b", int: "i", float: "f"}.get(type(value), "O"),
    )


def _unknown_flags(value: Any) -> bool:
    return isinstance(value, pd.Series) and _kind(value) == "b" and value.hasnans


class Departures:
    """The operators of one evaluation of the expression with this name, on the rows of ``index``.

    A comparison with a missing value gives ``pd.NA``. For code that cannot take that, it gives
    ``guess`` instead, and the rows are noted as ``unknown``.

    Attributes
    ----------
    invalid
        The rows on which an operation made NaN of numbers, as ``log(-1)`` does.
    """

    date_part = staticmethod(date_part)

    def __init__(
        self, name: str, index: pd.Index, guess: bool | None = None, *, blind: bool = False
    ) -> None:
        self._name = name
        self._guess = guess
        self._blind = blind
        self.unknown, self.invalid = np.zeros((2, len(index)), bool)
        self.hints: list[str] = []

    def run(self, code: str, names: dict[str, Any]) -> Any:
        """Evaluate some code."""
        return eval(_compiled(code), {**names, "_do": self, "_operator": operator})

    def _warn(self, hint: str) -> None:
        self.hints.append(f"In {self._name}, {hint}")

    def _refuse_factors(self, *operands: Any) -> None:
        if any(isinstance(operand, AsFactor) for operand in operands):
            raise FormulaError(
                f"In {self._name}, C() stands inside other code, but a factor has no numbers to "
                "work on. Make C() the outermost call, or compare with a level, as in I(g == 'a')."
            )

    @staticmethod
    def _missing_in(operands: tuple[Any, ...], shape: tuple[int, ...]) -> Array:
        missing = np.zeros(shape, bool)
        for operand in operands:
            if np.ndim(operand) == 0 or np.shape(operand) == shape:
                missing |= np.asarray(pd.isna(operand)) if operand is not None else False
        return missing

    def count(self, function: Callable[..., Any], *operands: Any) -> Any:
        """Do arithmetic, on doubles where integers would overflow or cannot hold the result."""
        self._refuse_factors(*operands)
        operands = tuple(map(as_number, operands))
        if all(_kind(operand) in "iu" for operand in operands) and any(map(np.ndim, operands)):
            doubles = tuple(
                operand.astype(float) if np.ndim(operand) else float(operand)
                for operand in operands
            )
            try:
                result = function(*doubles)
                whole = np.asarray(result, float)
                if not ((np.abs(whole) >= 2.0**63) | (np.abs(whole - np.round(whole)) > 0)).any():
                    result = function(*operands)
            except TypeError:  # a function of integers alone, such as np.gcd
                result = function(*operands)
        else:
            result = function(*operands)
        if _kind(result) == "f" and np.ndim(result):
            result = as_number(result)
            if (
                np.shape(result) == self.invalid.shape
                and (lost := np.isnan(np.asarray(result))).any()
            ):
                self.invalid |= lost & ~self._missing_in(operands, lost.shape)
        return result

    def logic(self, function: Callable[..., Any], *operands: Any) -> Any:
        """Apply ``&``, ``|``, ``^`` or ``~``."""
        # Shifting a column of booleans leaves objects, on which ~ would give −1 and −2.
        operands = tuple(
            operand.astype("boolean")
            if _kind(operand) == "O"
            and isinstance(operand, pd.Series)
            and _kind(as_number(operand)) in "if"
            else operand
            for operand in operands
        )
        numbers = any(_kind(operand) in "iuf" for operand in operands)
        if numbers and function is operator.xor:
            raise FormulaError(
                f"In {self._name}, '^' is Python's exclusive or. For a power, write '**'."
            )
        if numbers and function is operator.invert:
            self.hints.append(
                f"In {self._name}, '~' is applied to numbers, and turns 0 and 1 into -1 and -2. "
                "For the opposite of an indicator, write 1 - "
                f"{getattr(operands[0], 'name', None) or 'x'}."
            )
        return function(*operands)

    def compare(self, function: Callable[..., Any], *operands: Any) -> Any:
        """Compare, with a missing result wherever an operand is missing."""
        self._refuse_factors(*operands)
        result = function(*operands)
        if np.ndim(result) != 1:
            return result
        unknown = self._missing_in(operands, np.shape(result))
        index = result.index if isinstance(result, pd.Series) else None
        if not unknown.any():
            return result.astype(bool)
        known = pd.array(result, "boolean").to_numpy(bool, na_value=False)
        if self._guess is None:
            flags = pd.arrays.BooleanArray(known, unknown)
            return flags if index is None else pd.Series(flags, index)
        if unknown.shape == self.unknown.shape:
            self.unknown |= unknown
        known = np.where(unknown, self._guess, known)
        return known if index is None else pd.Series(known, index)

    def call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Call a function, in the way of the operator that it stands for if there is one."""
        result = self._call(function, args, kwargs)
        if self._blind and pd.api.types.is_number(result):
            inputs = (getattr(function, "__self__", None), *args)
            return np.nan if any(isinstance(one, pd.Series) for one in inputs) else result
        return result

    def _call(self, function: Any, args: tuple[Any, ...], kwargs: Any) -> Any:
        if function is not BUILT_IN["I"]:
            self._refuse_factors(*args)
        owner = getattr(function, "__self__", None)
        name = getattr(function, "__name__", "")
        if isinstance(owner, pd.Series):
            return self._method(owner, name, args, kwargs)
        if isinstance(function, np.ufunc) and not kwargs and not name.startswith(_LOGICAL_UFUNCS):
            return (self.compare if function in _COMPARING_UFUNCS else self.count)(function, *args)
        if function is BUILT_IN["log"] or function is BUILT_IN["exp10"]:
            return self.count(lambda *values: function(*values, **kwargs), *args)
        if function is BUILT_IN["lag"]:
            return function(*args, **kwargs, _warn=self._warn)
        if function is np.where and len(args) == 3 and _unknown_flags(args[0]):
            chosen = np.where(args[0].fillna(False).to_numpy(bool), *args[1:])
            return pd.Series(chosen, args[0].index).mask(args[0].isna())
        return function(*args, **kwargs)

    def _method(self, owner: pd.Series, name: str, args: tuple[Any, ...], kwargs: Any) -> Any:
        def method(column: Any, *others: Any) -> Any:
            return getattr(column, name)(*others, **kwargs)

        if name in COMPARING:
            return self.compare(method, owner, *args)
        if name in ("diff", "pct_change"):
            return method(as_number(owner), *args)
        if name in _COUNTING:
            return self.count(method, owner, *args)
        if name in ("where", "mask") and args and _unknown_flags(args[0]):
            return method(owner, args[0].fillna(False), *args[1:]).mask(args[0].isna())
        if name == "astype" and _unknown_flags(owner):
            return method(owner.fillna(False), *args).mask(owner.isna())
        if name == "fillna" and _kind(owner) == "b" and args and _kind(args[0]) != "b":
            owner = as_number(owner)
        return method(owner, *args)
