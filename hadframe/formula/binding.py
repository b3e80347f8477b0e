"""Binding the names in a factor's code to columns, functions and objects of the caller's."""

import ast
import builtins
import copy
import re
import types
from collections.abc import Mapping
from enum import Enum
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from hadframe.data.source import Source, find_column, unknown_name
from hadframe.errors import FormulaError, LimitError, nearest
from hadframe.formula import rowwise
from hadframe.formula.captured import Captured
from hadframe.formula.departures import ARITHMETIC, COMPARING, COMPARING_UFUNCS, Departures
from hadframe.formula.expression import Expression, StatefulCall
from hadframe.formula.r_functions import r_equivalents
from hadframe.formula.rowwise import among, referent, variable_in, variables_in
from hadframe.formula.syntax import Factor
from hadframe.formula.transforms import BUILT_IN, RESERVED
from hadframe.utils.threads import parse_expression

_LABELLED = pd.Series | pd.DataFrame
_CONTAINERS = _LABELLED | xr.DataArray | xr.Dataset | np.ndarray | pd.Index | list | tuple
_CONTAINERS |= pd.api.extensions.ExtensionArray

_DATE_PART = re.compile(r"[^\W\d]\w*\.dt\.[a-z_]+")

_ORDERED = frozenset(
    "shift diff pct_change rolling expanding ewm cumsum cumprod cummax cummin cumcount ffill bfill "
    "interpolate".split()
)
"""The methods of pandas whose value on a row depends on the rows before it."""

_FILLING = frozenset("fillna combine_first isna isnull notna notnull".split())
_FILLING_FUNCTIONS = (np.isnan, np.nan_to_num, pd.isna, pd.notna)
_KEEPING_VALUES = frozenset("abs fillna shift ffill bfill clip where mask".split())
"""The methods that only move a column's values, or change their sign."""

_LOOKING_UP = frozenset({"map", "isin", "replace", "reindex"})
_LOOKING_UP_FUNCTIONS = (pd.cut, np.digitize, np.interp, np.isin)


class _Place(Enum):
    """Where an object of the caller's stands, which decides whether it is matched to the rows."""

    OPERAND = "of an operation on each row: it is matched"
    ARGUMENT = "of other code: it is matched only if it has exactly the frame's rows"
    TABLE = "to look things up in: it is never matched"


class Masked(Protocol):
    """Code in which plain identifiers stand for the column names in ``masks``."""

    masks: dict[str, str]

    def unmask(self, text: str) -> str:
        """Put the names back as they were written."""


class Binder:
    """Resolves names. A call prefers a function and a value prefers a column, so they cannot clash.

    Attributes
    ----------
    captured
        What the formula takes from the caller's scope, other than variables.
    external
        The variables that it takes from there: objects with a value for each row.
    """

    def __init__(self, source: Source, context: Mapping[str, Any], syntax: Masked) -> None:
        self._source = source
        self._context = context
        self._syntax = syntax
        self.captured = Captured()
        self.external: dict[str, Any] = {}
        self._names: dict[str, Any] = {}

    def bind(self, factor: Factor) -> Expression:
        """Resolve one factor."""
        self._bound = Expression(factor.name, factor.name)
        self._learning = False
        part_of_date = _DATE_PART.fullmatch(factor.name) and not self._source.has(factor.name)
        if factor.code is None and not part_of_date:
            self._require_variable(factor.name)
            return self._bound
        try:
            tree = parse_expression(factor.code or factor.name).body
            self._bound.core = self._core(tree)
            tree = self._bind(tree, _Place.OPERAND, frozenset())
            self._bound.code = ast.unparse(tree)
            self._bound.rowwise = rowwise.is_rowwise(tree, self._names)
        except RecursionError:
            raise LimitError(
                f"The expression {factor.name[:40]}... is too long. Make it a column."
            ) from None
        return self._bound

    def _core(self, node: ast.expr) -> str:
        wrappers = RESERVED if callable(self._context.get("i")) else (*RESERVED, "i")
        while isinstance(node, ast.Call) and node.args and ast.unparse(node.func) in wrappers:
            node = node.args[0]
        return self._column_name(node, frozenset()) or self._syntax.unmask(ast.unparse(node))

    def _variable(self, name: str) -> ast.Name:
        if name not in self._bound.variables:
            self._bound.variables.append(name)
        return ast.Name(f"_v{self._bound.variables.index(name)}", ast.Load())

    def _require_variable(self, name: str) -> ast.Name:
        column = find_column(name, self._source)
        if column is None:
            if not self._source.is_per_row(self._context.get(name)):
                raise unknown_name(name, self._source, self._context)
            self.external[name] = self._context[name]
        return self._variable(column or name)

    def _column_name(self, node: ast.AST, local: frozenset[str]) -> str | None:
        """Return the column that a name, a dotted name or the text given to Q() refers to."""
        if isinstance(node, ast.Name) and node.id not in local:
            return find_column(self._syntax.masks.get(node.id, node.id), self._source)
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return find_column(node.value, self._source)
        if isinstance(node, ast.Attribute) and self._source.has(dotted := ast.unparse(node)):
            return dotted
        return None

    def _bind(self, node: Any, place: _Place, local: frozenset[str]) -> Any:
        if isinstance(node, ast.Constant) or (isinstance(node, ast.Name) and node.id in local):
            return node
        if column := self._column_name(node, local):
            return self._variable(column)
        if place is not _Place.TABLE and (variable := self._outside(node, place, local)):
            return variable
        if isinstance(node, ast.Name):
            return self._name(self._syntax.masks.get(node.id, node.id), called=False)
        if isinstance(node, ast.Call):
            return self._call(node, place, local)
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("np", "pd", "contr"):
            return ast.Attribute(
                self._name(ast.unparse(node.value), called=False), node.attr, ast.Load()
            )
        by_row = isinstance(node, ast.BinOp | ast.UnaryOp | ast.Compare)
        if place is not _Place.TABLE:
            looks_up = isinstance(node, ast.Subscript) and self._column_name(node.slice, local)
            if by_row:
                place = _Place.OPERAND
            elif looks_up:
                place = _Place.TABLE
            else:
                place = _Place.ARGUMENT
        local |= _bound_by(node)
        for name, child in ast.iter_fields(node):
            if isinstance(child, list):
                child[:] = (one and self._bind(one, place, local) for one in child)
            elif isinstance(child, ast.AST):
                setattr(node, name, self._bind(child, place, local))
        if isinstance(node, ast.BinOp) and type(node.op) in ARITHMETIC:
            self._bound.arithmetic |= self._named({variable_in(node.left), variable_in(node.right)})
        if isinstance(node, ast.Compare):
            for side in (node.left, *node.comparators):
                _narrow_view(side)
        return node

    def _named(self, numbers: Any) -> set[str]:
        return {self._bound.variables[number] for number in numbers if number is not None}

    def _name(self, name: str, *, called: bool) -> ast.Name:
        """Resolve a name that is not a variable: the caller's, a built-in, or Python's."""
        value = self._context.get(name)
        # The scalar functions of `math` are in many scopes, and cannot be what is meant.
        usable = not called or (callable(value) and getattr(value, "__module__", None) != "math")
        if not name.isidentifier():
            raise unknown_name(name, self._source)
        if name in self._context and usable and not (called and name in RESERVED):
            mutable = isinstance(value, list | dict | set | np.ndarray | _LABELLED)
            self.captured[name] = copy.deepcopy(value) if mutable else value
            key = f"_u_{name}"
        elif name in BUILT_IN:
            key = f"_b_{name}"
            value = BUILT_IN[name]
        elif hasattr(builtins, name) and (called or isinstance(getattr(builtins, name), type)):
            key = name
            value = getattr(builtins, name)
        elif called:
            advice = r_equivalents(f"{name}(") or nearest(name, [*RESERVED, *BUILT_IN])
            raise FormulaError(f"There is no function {name!r} in {self._bound.name}. {advice}")
        else:
            raise unknown_name(name, self._source)
        self._names[key] = value
        return ast.Name(key, ast.Load())

    def _objects(self, node: ast.AST, local: frozenset[str]) -> list[Any]:
        """Return the caller's arrays and frames in some code; none if it also reads a column."""
        objects = []
        called = {part.func for part in ast.walk(node) if isinstance(part, ast.Call)}
        inner = frozenset().union(*map(_bound_by, ast.walk(node)))
        for part in ast.walk(node):
            if part in called and isinstance(part, ast.Name):
                function = self._context.get(part.id, BUILT_IN.get(part.id))
                if part.id in RESERVED or _learns(function) or rowwise.takes_one_column(function):
                    return []
            elif isinstance(part, ast.Name | ast.Attribute):
                if getattr(part, "id", None) in local - inner or self._column_name(part, inner):
                    return []
                if isinstance(part, ast.Name) and part.id not in inner:
                    objects.append(self._context.get(self._syntax.masks.get(part.id, part.id)))
        return [value for value in objects if isinstance(value, _CONTAINERS)]

    def _same_rows(self, value: Any) -> bool:
        index = getattr(getattr(self._source, "frame", None), "index", None)
        if index is None or not isinstance(value, _LABELLED):
            return self._source.is_per_row(value)
        return bool(len(value) == len(index) and value.index.isin(index).all())

    def _outside(self, node: ast.AST, place: _Place, local: frozenset[str]) -> ast.Name | None:
        """Work out, on the whole of them, code that uses only objects of the caller's."""
        objects = self._objects(node, local) if isinstance(node, ast.expr) else []
        if not objects or isinstance(node, ast.Starred | ast.List | ast.Tuple | ast.Dict):
            return None
        name = self._syntax.unmask(ast.unparse(node))
        if isinstance(node, ast.Name):
            name = self._syntax.masks.get(node.id, node.id)
            value = objects[0]
        else:
            names = {**vars(builtins), **BUILT_IN, **self._context}
            names |= {mask: self._context.get(one) for mask, one in self._syntax.masks.items()}
            function = referent(node.func, names) if isinstance(node, ast.Call) else None
            index = getattr(getattr(self._source, "frame", None), "index", None)
            alike = all(isinstance(one, pd.Series) and one.index.equals(index) for one in objects)
            # These give the same when matched to the rows first, and then new rows can supply them.
            if rowwise.takes_columns(function) or isinstance(node, ast.BinOp | ast.Compare):
                return None
            try:
                with np.errstate(all="ignore"):
                    value = Departures(name, pd.RangeIndex(0)).run(ast.unparse(node), names)
            except Exception:  # it is raised and worded when the whole expression is evaluated
                return None
            if alike and isinstance(function, types.FunctionType) and np.ndim(value):
                return None
            labels = [one.index for one in objects if isinstance(one, _LABELLED)]
            if labels and isinstance(value, np.ndarray) and value.shape[:1] == labels[0].shape:
                value = (pd.Series if value.ndim == 1 else pd.DataFrame)(value, labels[0])
        operand = place is _Place.OPERAND
        if self._source.is_per_row(value) if operand else self._same_rows(value):
            self._bound.needs_whole |= not operand
            self.external[name] = value
            return self._variable(name)
        if isinstance(node, ast.Name) or not pd.api.types.is_scalar(value):
            return None
        key = str(len(self.captured))
        self.captured[key] = self._names[f"_u_{key}"] = value
        return ast.Name(f"_u_{key}", ast.Load())

    def _call(self, node: ast.Call, place: _Place, local: frozenset[str]) -> ast.expr:
        """Resolve a call, and give a transform that learns somewhere to keep what it has."""
        bound = self._bound
        method = ""
        name = ast.unparse(node.func)
        if name == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self._require_variable(str(node.args[0].value))
        if isinstance(node.func, ast.Name) and name not in local:
            node.func = self._name(self._syntax.masks.get(name, name), called=True)
        elif isinstance(node.func, ast.Attribute):
            method = node.func.attr
            owner = node.func.value
            node.func.value = (
                self._name(owner.id, called=False)
                if isinstance(owner, ast.Name) and owner.id in ("np", "pd", "contr")
                else self._bind(owner, _within(place, method, None, -1), local)
            )
            if isinstance(referent(node.func.value, self._names), types.ModuleType):
                method = ""
        else:
            node.func = self._bind(node.func, _Place.TABLE, local)
        function = referent(node.func, self._names)
        learns = _learns(function)
        outer = self._learning
        bound.nested_state |= learns and outer
        self._learning = outer or learns
        node.args = [
            self._bind(one, _within(place, method, function, at), local)
            for at, one in enumerate(node.args)
        ]
        for keyword in node.keywords:
            value = keyword.value
            if (
                function is BUILT_IN["lag"]
                and keyword.arg in ("by", "time")
                and isinstance(value, ast.Constant)
                and value.value is not None
            ):
                keyword.value = self._require_variable(str(value.value))
            else:
                keyword.value = self._bind(value, _within(place, method, function, 1), local)
        self._learning = outer
        self._note(node, method, function)
        if learns:
            given = {str(one.arg) for one in node.keywords if ast.unparse(one.value) != "None"}
            given |= {str(at) for at in range(1, len(node.args))}
            slot = ast.Call(ast.Name("_state", ast.Load()), [ast.Constant(len(bound.stateful))], [])
            built_in = function is BUILT_IN.get(name)
            bound.stateful.append(StatefulCall(name if built_in else f"{name}()", frozenset(given)))
            node.keywords.append(ast.keyword("_state", slot))
        return node

    def _note(self, node: ast.Call, method: str, function: Any) -> None:
        """Record what a call of pandas, NumPy or a built-in says of the rows that it needs."""
        bound = self._bound
        ordered = method in _ORDERED or among(function, (BUILT_IN["lag"], np.cumsum, np.cumprod))
        if ordered:
            keyed = any(one.arg in ("by", "time") for one in node.keywords)
            grouped = keyed or ".groupby(" in ast.unparse(node.func)
            bound.ordered = True
            bound.ungrouped = bound.ungrouped or not grouped
        if ordered or method in _FILLING or among(function, _FILLING_FUNCTIONS):
            bound.tolerated |= self._named(variables_in(node))
        if function is BUILT_IN["i"]:
            bound.indicators = True
            bound.may_pool = not all(self._is_one_level(ref) for ref in node.args[1:2])
            if any(one.arg == "missing" for one in node.keywords):
                bound.tolerated |= self._named(variables_in(node))
        # All the cells of a grid then count from the same first time, whatever their gaps.
        bound.needs_whole |= function is BUILT_IN["elapsed"]
        bound.calls_user |= isinstance(function, types.FunctionType) and not among(
            function, tuple(BUILT_IN.values())
        )
        if method in (*COMPARING, "isin") and isinstance(node.func, ast.Attribute):
            _narrow_view(node.func.value)
        if among(function, (*COMPARING_UFUNCS, np.isin)):
            for side in node.args:
                _narrow_view(side)
        if among(function, (BUILT_IN["C"], BUILT_IN["i"])) and node.args:
            _view(node.args[0], "_r")

    def _is_one_level(self, node: ast.expr) -> bool:
        is_literal = isinstance(node, ast.Constant | ast.UnaryOp)
        value = referent(node, self._names)
        return is_literal or (value is not None and pd.api.types.is_scalar(value))


def _learns(function: object) -> bool:
    return getattr(function, "__is_stateful_transform__", False) is True


def _within(place: _Place, method: str, function: Any, position: int) -> _Place:
    """Say where the argument at this position of a call stands; the receiver is at −1."""
    with_options = rowwise.takes_one_column(function) or _learns(function)
    looks_up = method in _LOOKING_UP or with_options or among(function, _LOOKING_UP_FUNCTIONS)
    # The column is a method's receiver, or a function's first argument. The tables follow it.
    first_table = 0 if method else 1
    if place is _Place.TABLE or method == "reindex" or (looks_up and position >= first_table):
        return _Place.TABLE
    by_row = rowwise.takes_columns(function) or rowwise.method_takes_columns(method)
    return _Place.OPERAND if by_row or looks_up else _Place.ARGUMENT


def _bound_by(node: ast.AST) -> frozenset[str]:
    """Return the names that a lambda or a comprehension makes its own."""
    if isinstance(node, ast.Lambda):
        return frozenset(one.arg for one in ast.walk(node.args) if isinstance(one, ast.arg))
    targets = (one.target for one in getattr(node, "generators", ()))
    return frozenset(
        one.id for part in targets for one in ast.walk(part) if isinstance(one, ast.Name)
    )


def _view(node: ast.expr, prefix: str) -> None:
    """Turn a bare variable into another view of it."""
    if isinstance(node, ast.Name) and (number := variable_in(node)) is not None:
        node.id = f"{prefix}{number}"


def _narrow_view(node: ast.expr) -> None:
    """Give one side of a comparison its column's own precision, unless it does arithmetic."""
    match node:
        case ast.UnaryOp(op=ast.USub(), operand=column):
            _narrow_view(column)
        case ast.Call(func=ast.Attribute(value=ast.Name(id="_b_np" | "_u_np"), attr="abs")):
            for column in node.args:
                _narrow_view(column)
        case ast.Call(func=ast.Attribute(value=column, attr=method)) if method in _KEEPING_VALUES:
            _narrow_view(column)
        case ast.Call(func=ast.Name(id="_b_abs" | "_b_lag"), args=[column, *_]):
            _narrow_view(column)
        case _:
            _view(node, "_n")
