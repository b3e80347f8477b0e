"""The functions and constants that a formula takes from the caller, and how they are pickled."""

import ast
import importlib
import pickle
import types
from collections.abc import Mapping
from typing import Any

from hadframe.errors import UnsupportedError
from hadframe.utils.threads import parse_expression


class Lost:
    """Stands for a function that could not be pickled."""


class Captured(dict[str, Any]):
    """The caller's functions and constants, by name. Pickling keeps all of them that it can."""

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {}
        values = {}
        for name, value in self.items():
            if isinstance(value, types.ModuleType):
                modules[name] = value.__name__
                continue
            try:
                values[name] = pickle.dumps(value)
            except Exception:  # a user's object may raise anything
                values[name] = b""
        return _restore, (modules, values)


def _restore(modules: dict[str, str], values: dict[str, bytes]) -> Captured:
    captured = Captured({name: importlib.import_module(module) for name, module in modules.items()})
    for name, pickled in values.items():
        try:
            captured[name] = pickle.loads(pickled)
        except (EOFError, AttributeError, ImportError):
            captured[name] = Lost()
    return captured


def columns_read(name: str) -> set[str]:
    """Return what a variable reads from the caller's frames: x and d.x, for ``np.log(d.x)``."""
    try:
        tree = parse_expression(name)
    except (SyntaxError, ValueError):
        return set()
    columns = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            columns |= {node.attr, ast.unparse(node)}
        elif isinstance(node, ast.Subscript):
            labels = (one.value for one in ast.walk(node.slice) if isinstance(one, ast.Constant))
            columns |= {label for label in labels if isinstance(label, str)} | {ast.unparse(node)}
    return columns - {name}


def recover(captured: Mapping[str, Any], context: Mapping[str, Any]) -> dict[str, Any]:
    """Find again, in the caller's scope, the functions that pickling could not keep."""
    lost = [name for name, value in captured.items() if isinstance(value, Lost)]
    absent = [name for name in lost if name not in context]
    if absent:
        raise UnsupportedError(
            f"The formula uses {absent[0]}, which could not be pickled with the fit. Define the "
            "same function where predict() is called, or move it to an importable module."
        )
    return {**captured, **{name: context[name] for name in lost}}
