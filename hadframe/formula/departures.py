"""Running an expression as plain pandas code, but for five departures.

Each is made where the plain answer is a trap:

1. Narrow numbers are widened, and so are integers that would overflow.
2. Booleans count as 0 and 1 in all arithmetic.
3. A comparison with a missing value is missing.
4. ``^`` on numbers is refused.
5. A value is compared in the type of its column, so that text may spell a date.

Operators and calls go through the methods of ``Departures``, which look at the values themselves.
"""

import ast
import operator
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from hadframe.core.numerics.arrays import Array
from hadframe.data.times import date_part
from hadframe.errors import FormulaError
from hadframe.formula.comparisons import Comparison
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
COMPARING_UFUNCS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_EQUALITIES = ("eq", "ne", "equal", "not_equal")
_SIGNS = (operator.neg, np.abs)
_COMPARED_KEYWORDS = ("left", "right", "other")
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
            case ast.Call(func=ast.Attribute(ast.Attribute(column, "str"), name)):
                arguments = [column, ast.Constant(name), *node.args]
                return ast.Call(self._through("text_method").func, arguments, node.keywords)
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


def _from_objects(operand: Any) -> Any:
    """Make booleans of the objects that a shift or a test of text leaves, so that ~ negates."""
    if not isinstance(operand, pd.Series) or _kind(operand) != "O":
        return operand
    holds_flags = _kind(as_number(operand)) in "if" or operand.isna().all()
    return operand.astype("boolean") if holds_flags else operand


def _without_decimals(operands: tuple[Any, ...]) -> tuple[Any, ...]:
    """Make a double of a Decimal beside a column of doubles, which may have been Decimals too."""
    if not any(_kind(operand) == "f" and np.ndim(operand) for operand in operands):
        return operands
    return tuple(float(one) if isinstance(one, Decimal) else one for one in operands)


class Departures:
    """The operators of one evaluation of the expression with this name, on the rows of ``index``.

    A comparison with a missing value gives ``pd.NA``. For code that cannot take that, it gives
    ``guess`` instead, and the rows are noted as ``unknown``.

    Attributes
    ----------
    invalid
        The rows on which an operation made NaN of numbers, as ``log(-1)`` does.
    """

    def __init__(
        self,
        name: str,
        index: pd.Index,
        guess: bool | None = None,
        *,
        blind: bool = False,
        strict: bool = False,
    ) -> None:
        self._name = name
        self._guess = guess
        self._blind = blind
        self._strict = strict
        self.unknown, self.invalid = np.zeros((2, len(index)), bool)
        self.hints: list[str] = []

    def run(self, code: str, names: dict[str, Any]) -> Any:
        """Evaluate some code."""
        return eval(_compiled(code), {**names, "_do": self, "_operator": operator})

    def _warn(self, hint: str) -> None:
        self.hints.append(f"In {self._name}, {hint}")

    def _fault(self, problem: str) -> None:
        """Warn of code that cannot mean what it seems to, or refuse it if ``strict``."""
        if self._strict:
            raise FormulaError(f"In {self._name}, {problem}")
        self._warn(problem)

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
        if any(function is sign for sign in _SIGNS) and _kind(operands[0]) == "f":
            return function(*operands)  # which is exact, so a float32 is still compared as one
        operands = tuple(map(as_number, _without_decimals(operands)))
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
        operands = tuple(map(_from_objects, operands))
        numbers = any(_kind(operand) in "iuf" for operand in operands)
        if numbers and function is operator.xor:
            raise FormulaError(
                f"In {self._name}, '^' is Python's exclusive or. For a power, write '**'."
            )
        if numbers and function is operator.invert and np.ndim(operands[0]):
            self.hints.append(
                f"In {self._name}, '~' is applied to numbers, and turns 0 and 1 into -1 and -2. "
                "For the opposite of an indicator, write 1 - "
                f"{getattr(operands[0], 'name', None) or 'x'}."
            )
        if numbers and any(_kind(operand) == "b" for operand in operands):
            operands = tuple(map(self._as_flags, operands))
        return function(*operands)

    def _as_flags(self, operand: Any) -> Any:
        """Read a column of 0 and 1 as booleans. Of other numbers, pandas uses the last bit."""
        if not isinstance(operand, pd.Series) or _kind(operand) not in "iuf":
            return operand
        if operand.dropna().isin([0, 1]).all():
            return operand.astype("boolean" if operand.hasnans else bool)
        if not self.hints:
            name = operand.name or "x"
            self._fault(
                f"a condition is joined to {name}, which holds numbers other than 0 and 1. Compare "
                f"it with something, as in ({name} != 0)."
            )
        return operand

    def compare(self, function: Callable[..., Any], *operands: Any, name: str = "") -> Any:
        """Compare, with a missing result wherever an operand is missing."""
        self._refuse_factors(*operands)
        column = next((one for one in operands if isinstance(one, pd.Series)), None)
        if column is None:
            result = function(*operands)
        elif column.isna().all():  # so that its type is unknown
            result = column.notna()
        else:
            comparison = Comparison(column)
            operands = tuple(
                comparison.column if one is column else comparison.read(one) for one in operands
            )
            by_order = (name or function.__name__) not in _EQUALITIES
            result = self._compared(comparison, lambda: function(*operands), by_order=by_order)
        if np.ndim(result) != 1:
            return result
        return self._unknown_at(result, self._missing_in(operands, np.shape(result)))

    def _compared(
        self, comparison: Comparison, compute: Callable[[], Any], *, by_order: bool = False
    ) -> Any:
        """Compute a comparison, and point out sides that do not fit each other."""
        try:
            result = compute()
        except TypeError:
            # For a column of text, the evaluator looks for the likeliest cure.
            if comparison.mismatch is None or comparison.is_of_text:
                raise
            raise FormulaError(f"In {self._name}, {comparison.mismatch}") from None
        fault, doubt = comparison.faults(by_order=by_order)
        if fault:
            self._fault(fault)
        if doubt:
            self._warn(doubt)
        return result

    def _isin(self, column: pd.Series, values: Any) -> Any:
        """Compare with several values. A missing row is found only if one of them is missing."""
        comparison = Comparison(column)
        found, wants_missing = self._compared(comparison, lambda: comparison.isin(values))
        missing = column.isna().to_numpy()
        if wants_missing:
            return found.astype(bool) | missing
        return self._unknown_at(found, missing)

    def date_part(self, column: Any, part: str) -> Any:
        """Return ``column.dt.part``. A test such as ``is_month_end`` is missing where it is."""
        return self._test_of(column, date_part(column, part))

    def text_method(self, column: Any, name: str, /, *args: Any, **kwargs: Any) -> Any:
        """Call a method of ``column.str``. A test is missing where the text is, but for ``na=``."""
        result = getattr(column.str, name)(*args, **kwargs)
        return result if "na" in kwargs else self._test_of(column, result)

    def _test_of(self, column: Any, result: Any) -> Any:
        """Make a result missing where its column is, if it is true or false."""
        if isinstance(column, pd.Series) and _kind(result) == "b" and np.ndim(result) == 1:
            return self._unknown_at(result, column.isna().to_numpy())
        return result

    def _unknown_at(self, result: Any, unknown: Array) -> Any:
        """Make some rows of a boolean result missing."""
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
        if function is np.isin and len(args) == 2 and isinstance(args[0], pd.Series) and not kwargs:
            return self._isin(args[0], args[1] if is_list_like(args[1]) else [args[1]])
        if isinstance(function, np.ufunc) and not kwargs and not name.startswith(_LOGICAL_UFUNCS):
            return (self.compare if function in COMPARING_UFUNCS else self.count)(function, *args)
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

        if name == "isin":
            return self._isin(owner, *args, **kwargs)
        if name in COMPARING:
            sides = [kwargs.pop(key) for key in _COMPARED_KEYWORDS if key in kwargs]
            if name == "between" and len(args) > 2:
                kwargs["inclusive"] = args[2]
            return self.compare(method, owner, *args[:2], *sides, name=name)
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
