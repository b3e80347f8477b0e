"""Proving from its syntax that an expression works on each row alone.

Functions are known by identity and never by name, so nothing of the caller's is ever trusted.
Methods are pandas', since their receiver is proved to be a column. What is not listed here is
not proved, and is then checked on every row: see ``probes``.
"""

import ast
import datetime
import re
import types
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hadframe.formula.transforms import BUILT_IN, LEARNING

_VARIABLE = re.compile(r"_[vrn](\d+)")
_SCALAR_TYPES = (pd.Timestamp, pd.Timedelta, pd.Period, np.datetime64, np.timedelta64, int, float)
_SCALAR_TYPES += (datetime.datetime, datetime.date, datetime.timedelta)  # type: ignore[assignment]
_OF_COLUMNS = (np.where, np.clip, np.round, np.nan_to_num, pd.isna, pd.notna)
_OF_COLUMNS += tuple(BUILT_IN[name] for name in ("I", "log", "exp10"))  # type: ignore[assignment]
_WITH_OPTIONS = tuple(BUILT_IN[name] for name in ("C", "i", "hashed", "elapsed", *LEARNING))

_METHODS_OF_COLUMNS = frozenset(
    "abs clip round between fillna combine_first isna isnull notna notnull where mask eq ne lt le "
    "gt ge add sub mul div truediv floordiv mod pow".split()
)
_ROW_OPTIONS = frozenset({"left", "right", "inclusive", "other", "decimals", "lower", "upper"})
_TEXT_METHODS = frozenset(
    "lower upper casefold title strip lstrip rstrip len zfill slice contains startswith endswith "
    "replace count normalize match fullmatch find rfind get removeprefix removesuffix capitalize "
    "swapcase isalnum isalpha isdecimal isdigit islower isnumeric isspace istitle isupper "
    "pad center ljust rjust split rsplit findall slice_replace translate".split()
)


def variable_in(node: ast.AST) -> int | None:
    """Return the number of the variable that a node is, if it is one."""
    match = isinstance(node, ast.Name) and _VARIABLE.fullmatch(node.id)
    return int(match[1]) if match else None


def variables_in(node: ast.AST) -> set[int]:
    """Return the numbers of all the variables under a node."""
    return {number for part in ast.walk(node) if (number := variable_in(part)) is not None}


def among(value: object, known: tuple[Any, ...]) -> bool:
    """Say whether a value is one of these very objects."""
    return any(value is one for one in known)


def referent(node: ast.AST, names: Mapping[str, Any]) -> Any:
    """Return what ``name`` or ``module.name`` refers to, without running anything; else None."""
    if isinstance(node, ast.Name):
        return names.get(node.id)
    if isinstance(node, ast.Attribute):
        owner = referent(node.value, names)
        return getattr(owner, node.attr, None) if isinstance(owner, types.ModuleType) else None
    return None


def takes_columns(function: object) -> bool:
    """Say whether a function works on each row of all its arguments."""
    is_ufunc = isinstance(function, np.ufunc) and function.signature is None
    return is_ufunc or among(function, _OF_COLUMNS)


def takes_one_column(function: object) -> bool:
    """Say whether a function works on each row of its first argument, the others being options."""
    return among(function, _WITH_OPTIONS)


def method_takes_columns(name: str) -> bool:
    """Say whether a method of a Series works on each row of it and of its arguments."""
    return name in _METHODS_OF_COLUMNS


def is_rowwise(node: ast.AST, names: Mapping[str, Any]) -> bool:
    """Say whether a bound expression is proved to give each row a value from that row alone."""
    match node:
        case ast.Constant():
            return True
        case ast.Name() if variable_in(node) is not None:
            return True
        case ast.Attribute(value=ast.Attribute(value=column, attr="dt")):
            return is_rowwise(column, names)
        case ast.Name() | ast.Attribute():
            value = referent(node, names)
            return value is not None and pd.api.types.is_scalar(value)
        case ast.BinOp(left=left, op=op, right=right) if not isinstance(op, ast.MatMult):
            return is_rowwise(left, names) and is_rowwise(right, names)
        case ast.UnaryOp(operand=operand):
            return is_rowwise(operand, names)
        case ast.Compare(left=left, ops=[op], comparators=[right]):
            plain = not isinstance(op, ast.In | ast.NotIn | ast.Is | ast.IsNot)
            return plain and is_rowwise(left, names) and is_rowwise(right, names)
        case ast.Subscript(value=ast.Attribute(value=column, attr="str"), slice=part):
            return is_rowwise(column, names) and not variables_in(part)
        case ast.Call():
            return _call_is_rowwise(node, names)
    return False


def _call_is_rowwise(call: ast.Call, names: Mapping[str, Any]) -> bool:
    function = referent(call.func, names)
    arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
    if takes_columns(function):
        if function is np.where and len(arguments) != 3:
            return False
        return all(is_rowwise(argument, names) for argument in arguments)
    if among(function, _SCALAR_TYPES):
        return not variables_in(call)
    if takes_one_column(function):
        options = any(map(variables_in, arguments[1:]))
        return bool(call.args) and is_rowwise(arguments[0], names) and not options
    fixed = not any(map(variables_in, arguments))
    match call.func:
        case ast.Attribute(value=ast.Attribute(value=column, attr="dt")):
            return fixed and is_rowwise(column, names)
        case ast.Attribute(value=ast.Attribute(value=column, attr="str"), attr=method):
            return fixed and method in _TEXT_METHODS and is_rowwise(column, names)
        case ast.Attribute(value=column, attr="isin") if variables_in(column):
            return fixed and is_rowwise(column, names)
        case ast.Attribute(value=column, attr="map" | "replace") if variables_in(column):
            literal = len(arguments) == 1 and isinstance(arguments[0], ast.Dict)
            return fixed and literal and is_rowwise(column, names)
        case ast.Attribute(value=column, attr="astype") if len(arguments) == 1:
            # How a computed number is written as text depends on whether any row is missing.
            target = referent(arguments[0], names)
            bare_text = target is str and variable_in(column) is not None
            return (bare_text or among(target, (int, float, bool))) and is_rowwise(column, names)
        case ast.Attribute(value=column, attr=method) if variables_in(column):
            keywords = {keyword.arg for keyword in call.keywords}
            by_row = method_takes_columns(method) and keywords <= _ROW_OPTIONS
            return by_row and all(is_rowwise(argument, names) for argument in (column, *arguments))
    return False
