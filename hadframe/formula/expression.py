"""Binding the names in a factor's code to columns, functions and constants."""

import ast
import builtins
import copy
import re
import types
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hadframe.data.source import Source, find_column, unknown_name
from hadframe.errors import FormulaError, LimitError, nearest
from hadframe.formula.captured import Captured
from hadframe.formula.r_functions import r_equivalents
from hadframe.formula.syntax import Factor
from hadframe.formula.transforms import BUILT_IN, ORDERED, RESERVED, SEES_MISSING

_VARIABLE = re.compile(r"_[vrn](\d+)")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.FloorDiv, ast.Mod)
_COMPARISONS = {
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
    ast.Eq: "eq",
    ast.NotEq: "ne",
}
_COMPARING_METHODS = (*_COMPARISONS.values(), "between")
_FIRST_TABLE = dict.fromkeys(("map", "isin", "replace"), 0) | dict.fromkeys(
    ("C", "cut", "searchsorted", "digitize", "interp"), 1
)
"""Calls whose arguments from this one on are tables to look things up in, however long they are."""


@dataclass
class Expression:
    """A factor, ready to evaluate on any rows.

    Attributes
    ----------
    code
        Its source with every name replaced, or None for a plain variable. ``_v0`` is the first of
        ``variables`` as a Series, ``_r0`` the same as it was normalised, ``_n0`` the same in its
        own precision, ``_b_log`` a built-in function,
        ``_u_f`` a name of the caller's, and ``_state(0)`` what a transform has learnt.
    arithmetic
        The variables that are operands of arithmetic.
    stateful
        The transforms that learn from the data: the name and the keywords of each call.
    tolerated
        The variables that go through a lag or a filler of gaps, and so may be missing.
    ordered
        Whether it looks at neighbouring rows.
    opaque
        Whether it calls anything but the built-in functions.
    """

    name: str
    code: str | None = None
    variables: list[str] = field(default_factory=list)
    arithmetic: set[str] = field(default_factory=set)
    stateful: list[tuple[str, frozenset[str]]] = field(default_factory=list)
    tolerated: set[str] = field(default_factory=set)
    ordered: bool = False
    opaque: bool = False
    nested_state: bool = False

    @property
    def sees_missing(self) -> bool:
        """Whether it must be evaluated before any row is dropped."""
        return self.ordered or bool(self.tolerated)

    @property
    def required(self) -> list[str]:
        """The variables that a row must have."""
        return [name for name in self.variables if name not in self.tolerated]


def _view(node: ast.expr, prefix: str) -> ast.expr:
    """Turn a bare variable into another view of it."""
    if isinstance(node, ast.Name) and (found := _VARIABLE.fullmatch(node.id)):
        node.id = prefix + found[1]
    return node


class Binder(ast.NodeTransformer):
    """Resolves names. A call prefers a function and a value prefers a column, so they cannot clash.

    Attributes
    ----------
    captured
        What the formula takes from the caller's scope, other than variables.
    external
        The variables that it takes from there.
    """

    def __init__(
        self, source: Source, context: Mapping[str, Any], masks: Mapping[str, str]
    ) -> None:
        self._source, self._context, self._masks = source, context, masks
        self.captured = Captured()
        self.external: dict[str, Any] = {}

    def bind(self, factor: Factor) -> Expression:
        """Resolve one factor."""
        self._bound = Expression(factor.name)
        self._constant = self._learning = False
        if factor.code is None:
            if self._variable(factor.name) is None:
                raise unknown_name(factor.name, self._source, self._context)
            return self._bound
        try:
            tree = ast.parse(factor.code, mode="eval")
            self._local = {
                node.arg if isinstance(node, ast.arg) else node.id
                for node in ast.walk(tree)
                if isinstance(node, ast.arg)
                or (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
            }
            self._bound.code = ast.unparse(self.visit(tree))
        except RecursionError:
            raise LimitError(
                f"The expression {factor.name[:40]}... is too long. Make it a column."
            ) from None
        return self._bound

    def _variable(self, name: str, value: Any = None) -> ast.Name | None:
        column = find_column(name, self._source)
        if column is None:
            value = self._context.get(name) if value is None else value
            if self._constant or not self._source.is_per_row(value):
                return None
            self.external[name] = value
        name, known = column or name, self._bound.variables
        if name not in known:
            known.append(name)
        return ast.Name(f"_v{known.index(name)}", ast.Load())

    def _other(self, name: str, *, called: bool) -> tuple[ast.Name, Any]:
        value = self._context.get(name)
        # The scalar functions of `math` are in many scopes, and cannot be what is meant.
        usable = not called or (callable(value) and getattr(value, "__module__", None) != "math")
        if name in self._context and usable and not (called and name in RESERVED):
            self.captured[name] = (
                copy.deepcopy(value)
                if isinstance(value, list | dict | set | np.ndarray | pd.Series)
                else value
            )
            self._bound.opaque |= callable(value)
            return ast.Name(f"_u_{name}", ast.Load()), value
        if name in BUILT_IN:
            return ast.Name(f"_b_{name}", ast.Load()), BUILT_IN[name]
        if (
            name.isidentifier()
            and hasattr(builtins, name)
            and (called or isinstance(getattr(builtins, name), type))
        ):
            self._bound.opaque = True
            return ast.Name(name, ast.Load()), None
        if called:
            raise FormulaError(
                f"There is no function {name!r} in {self._bound.name}. "
                + (r_equivalents(f"{name}(") or nearest(name, [*RESERVED, *BUILT_IN]))
            )
        raise unknown_name(name, self._source)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        """Resolve a value."""
        if node.id in self._local:
            return node
        name = self._masks.get(node.id, node.id)
        if name not in ("np", "pd", "contr") or not isinstance(self._parent, ast.Attribute):
            variable = self._variable(name)
            if variable is not None:
                return variable
        if not name.isidentifier():
            raise unknown_name(name, self._source)
        return self._other(name, called=False)[0]

    _parent: ast.AST | None = None

    def generic_visit(self, node: ast.AST) -> ast.AST:
        """Visit the children, which may ask what they stand in."""
        self._parent = node
        return super().generic_visit(node)

    def _member(self, owner: ast.AST, key: object) -> ast.Name | None:
        """Resolve ``frame.x`` or ``frame['x']``, for a frame in the caller's scope."""
        if isinstance(owner, ast.Name) and not self._source.has(owner.id):
            frame = self._context.get(owner.id)
            if isinstance(frame, pd.DataFrame) and key in frame.columns:
                return self._variable(f"{owner.id}[{key!r}]", frame[key])
        return None

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """Resolve a column whose name has dots, as R's often do."""
        dotted = ast.unparse(node)
        found = (
            self._variable(dotted)
            if self._source.has(dotted)
            else self._member(node.value, node.attr)
        )
        return found or self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        """Resolve a column of another frame, and take an array indexed by a column as a table."""
        found = (
            self._member(node.value, node.slice.value)
            if isinstance(node.slice, ast.Constant)
            else None
        )
        if found is not None:
            return found
        by_column = isinstance(node.slice, ast.Name) and self._source.has(node.slice.id)
        node.value, node.slice = (
            self._argument(node.value, constant=by_column),
            self._argument(node.slice, constant=False),
        )
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """Make arithmetic on booleans count them."""
        if isinstance(node.op, ast.BitXor) and isinstance(node.right, ast.Constant):
            raise FormulaError(
                f"In {self._bound.name}, '^' is Python's exclusive or. For a power, write '**'."
            )
        self.generic_visit(node)
        if isinstance(node.op, _ARITHMETIC):
            self._bound.arithmetic.update(
                filter(None, map(self._variable_in, (node.left, node.right)))
            )
            if not isinstance(node.left, ast.BinOp) or not isinstance(node.left.op, _ARITHMETIC):
                node.left = ast.Call(ast.Name("_number", ast.Load()), [node.left], [])
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """Compare in a column's own precision, and keep missing values missing."""
        self.generic_visit(node)
        how = _COMPARISONS.get(type(node.ops[0]))
        if how is None or len(node.ops) > 1:
            return node
        sides = [_view(side, "_n") for side in (node.left, *node.comparators)]
        return ast.Call(ast.Name("_compare", ast.Load()), [ast.Constant(how), *sides], [])

    def _variable_in(self, node: ast.AST) -> str | None:
        found = isinstance(node, ast.Name) and _VARIABLE.fullmatch(node.id)
        return self._bound.variables[int(found[1])] if found else None

    def _argument(self, node: ast.expr, *, constant: bool) -> Any:
        outer, self._parent = self._constant, None
        self._constant = outer or constant
        result = self.visit(node)
        self._constant = outer
        return result

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Resolve a function, and give a transform that learns somewhere to keep what it has."""
        bound, function = self._bound, None
        if isinstance(node.func, ast.Name) and node.func.id not in self._local:
            name = self._masks.get(node.func.id, node.func.id)
            if name == "Q" and node.args and isinstance(node.args[0], ast.Constant):
                column = str(node.args[0].value)
                variable = self._variable(column)
                if variable is None:
                    raise unknown_name(column, self._source, self._context)
                return variable
            node.func, function = self._other(name, called=True)
        else:
            name = getattr(node.func, "attr", "")
            function = self._module_member(node.func)
            bound.opaque |= not isinstance(function, np.ufunc)
            if isinstance(node.func, ast.Attribute):
                self.generic_visit(node.func)
            else:
                node.func = self.visit(node.func)
        bound.ordered |= name in ORDERED
        if name in _COMPARING_METHODS and isinstance(node.func, ast.Attribute):
            _view(node.func.value, "_n")
        learns, outer = (
            getattr(function, "__is_stateful_transform__", False) is True,
            self._learning,
        )
        bound.nested_state |= learns and outer
        self._learning = outer or learns
        first_table = 1 if learns else _FIRST_TABLE.get(name, len(node.args))
        node.args = [
            self._argument(arg, constant=place >= first_table)
            for place, arg in enumerate(node.args)
        ]
        for keyword in node.keywords:
            keyword.value = self._argument(
                keyword.value,
                constant=keyword.arg in ("levels", "knots", "bins", "labels", "contrasts"),
            )
        self._learning = outer
        if function is BUILT_IN["C"] and node.args:
            _view(node.args[0], "_r")
        if name in SEES_MISSING:
            bound.tolerated.update(filter(None, map(self._variable_in, ast.walk(node))))
        if learns:
            given = {str(keyword.arg) for keyword in node.keywords} | {
                str(place) for place in range(1, len(node.args))
            }
            slot = ast.Call(ast.Name("_state", ast.Load()), [ast.Constant(len(bound.stateful))], [])
            bound.stateful.append(
                (name if function is BUILT_IN.get(name) else f"{name}()", frozenset(given))
            )
            node.keywords.append(ast.keyword("_state", slot))
        return node

    def _module_member(self, node: ast.expr) -> Any:
        """Return what ``module.name`` refers to, without running anything; None for other code."""
        if isinstance(node, ast.Name):
            return self._context.get(node.id, BUILT_IN.get(node.id))
        owner = self._module_member(node.value) if isinstance(node, ast.Attribute) else None
        return (
            getattr(owner, node.attr, None)
            if isinstance(owner, types.ModuleType) and isinstance(node, ast.Attribute)
            else None
        )
