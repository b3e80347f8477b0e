"""Reading a contrast: text, mappings and matrices become weights on the coefficients.

The text is never run. It is split at the longest coefficient name that fits, so a name may hold
any character, and the rest is arithmetic.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hadframe.core.numerics.arrays import Array
from hadframe.errors import FormulaError, nearest
from hadframe.formula.functions import (
    CONSTANT,
    FUNCTIONS,
    Call,
    Sum,
    coefficients_in,
    with_gradient,
)
from hadframe.formula.syntax import check_size

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_LOOSE_SPACE = re.compile(r"\s+(?=\W)|(?<=\W)\s+")
_UNKNOWN = re.compile(r"(?:[^\s+\-*/^=,()\[\]]|\([^)]*\)|\[[^\]]*\])+|.")

_SIGNS = {"+": 1.0, "-": -1.0}
_MOST_CALLS = 100


@dataclass(frozen=True)
class Contrasts:
    """Statements ``weights @ β = null``, with sparse (q, coefficients) weights.

    Those in ``nonlinear``, by their number, have a function in place of their weights. Their
    weights only mark the coefficients that it depends on.
    """

    labels: list[str]
    weights: Any
    null: Array
    nonlinear: dict[int, Sum]


class _Names:
    """Finds coefficient names, as printed or with other spacing around their symbols."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._exact = {name: number for number, name in enumerate(names)}
        self._loose: dict[str, int | None] | None = None
        self.longest = 2 * max(map(len, names), default=0) + 8

    def find(self, text: str) -> int | None:
        if text in self._exact:
            return self._exact[text]
        if self._loose is None:
            self._loose = {}
            for number, name in enumerate(self.names):
                key = self._squeeze(name)
                self._loose[key] = None if key in self._loose else number
        return self._loose.get(self._squeeze(text))

    @staticmethod
    def _squeeze(text: str) -> str:
        return _LOOSE_SPACE.sub("", text).replace('"', "'")

    def require(self, name: object) -> int:
        number = self.find(str(name))
        if number is None:
            raise self.unknown(str(name))
        return number

    def unknown(self, name: str) -> FormulaError:
        factor, bracket, _ = name.partition("[T.")
        levels = [known for known in self.names if bracket and known.startswith(factor + bracket)]
        base = (
            " The reference level has none: its effect is zero, so leave it out." if levels else ""
        )
        return FormulaError(
            f"There is no coefficient {name!r}.{base} {nearest(name, levels or self.names)}"
        )


class _Parser:
    def __init__(self, text: str, names: _Names) -> None:
        check_size(text, "contrast")
        self._text = text
        self._names = names
        self._at = 0
        self._calls = 0

    def statements(self) -> list[tuple[str, Sum]]:
        """Read comma-separated equations. In ``a = b = 0``, each side equals the last."""
        equations = []
        while True:
            sides = [self._side()]
            while self._take("==") or self._take("="):
                sides.append(self._side())
            last_text, last = sides.pop() if len(sides) > 1 else ("", {})
            for place, (text, side) in enumerate(sides):
                if any(isinstance(key, Call) for key in side):  # whose numbers stay on the left
                    sides[place] = text, {Call("**", (side, {CONSTANT: 1.0})): 1.0}
            equations += [
                (f"{text} = {last_text}" if last_text else text, _add(side, last, -1.0))
                for text, side in sides
            ]
            if not self._take(","):
                break
        if self._text[self._at :].strip():
            raise self._error(
                f"'+', '-', '*' or '=' is needed before {self._text[self._at :].strip()[:40]!r}"
            )
        if len(equations) > 1:
            return equations
        [(_, difference)] = equations
        return [(self._text.strip(), difference)]

    def _error(self, cause: str) -> FormulaError:
        return FormulaError(
            f"The contrast {self._text[:200]!r} cannot be read: {cause}. Write one such as 'x1 -"
            " 2*x2 = 0.5'."
        )

    def _skip(self) -> None:
        while self._text[self._at : self._at + 1].isspace():
            self._at += 1

    def _take(self, symbol: str) -> bool:
        self._skip()
        if not self._text.startswith(symbol, self._at):
            return False
        self._at += len(symbol)
        return True

    def _take_any(self, *symbols: str) -> str | None:
        """Move past the first of these symbols that comes next, and return it."""
        for symbol in symbols:
            if self._take(symbol):
                return symbol
        return None

    def _side(self) -> tuple[str, Sum]:
        start = self._at
        value = self._product()
        while symbol := self._take_any("+", "-"):
            value = _add(value, self._product(), _SIGNS[symbol])
        return self._text[start : self._at].strip(), value

    def _product(self) -> Sum:
        value = self._signed()
        while symbol := self._take_any("*", "/"):
            other = self._signed()
            if symbol == "*" and other.keys() - {CONSTANT}:
                value, other = other, value
            if other.keys() - {CONSTANT}:
                value = self._call(symbol, value, other)
            elif symbol == "/" and not other[CONSTANT]:
                raise self._error("it divides by zero")
            else:
                value = _add({}, value, other[CONSTANT] if symbol == "*" else 1 / other[CONSTANT])
        return value

    def _call(self, name: str, *operands: Sum) -> Sum:
        self._calls += 1
        if self._calls > _MOST_CALLS:
            raise self._error(f"it has more than {_MOST_CALLS} products, powers and functions")
        made: Sum = {Call(name, operands): 1.0}
        if coefficients_in(made):
            return made
        with np.errstate(all="ignore"):
            values, _ = with_gradient(made, np.empty((1, 0)), np.empty((1, 0)), {})
        return {CONSTANT: float(values[0])}

    def _signed(self, depth: int = 0) -> Sum:
        """Read a power with any signs before it. As in Python, ``-a**2`` is ``-(a**2)``."""
        sign = 1.0
        while (value := self._named()) is None and (symbol := self._take_any("+", "-")):
            sign *= _SIGNS[symbol]
        value = self._atom() if value is None else value
        if depth < _MOST_CALLS and (self._take("**") or self._take("^")):
            value = self._call("**", value, self._signed(depth + 1))
        return _add({}, value, sign)

    def _named(self) -> Sum | None:
        self._skip()
        number = _NUMBER.match(self._text, self._at)
        name = self._name(number.end() if number else self._at + 1)
        return None if name is None else {name: 1.0}

    def _atom(self) -> Sum:
        number = _NUMBER.match(self._text, self._at)
        if number:
            self._at = number.end()
            return {CONSTANT: float(number.group())}
        function = next(
            (one for one in FUNCTIONS if self._take(f"{one}(") or self._take(f"np.{one}(")), None
        )
        if function or self._take("("):
            _, value = self._side()
            if not self._take(")"):
                raise self._error("a bracket is not closed")
            return self._call(function, value) if function else value
        end = self._text.find("`", self._at + 1)
        if end > 0 and self._take("`"):
            name = self._names.require(self._text[self._at : end])
            self._at = end + 1
            return {name: 1.0}
        unknown = _UNKNOWN.match(self._text, self._at)
        if unknown is None or unknown.group() in "*/=,)":
            raise self._error("a coefficient or a number is missing")
        raise self._names.unknown(unknown.group())

    def _name(self, shortest: int) -> int | None:
        text = self._text
        for end in range(min(len(text), self._at + self._names.longest), shortest - 1, -1):
            # A name ends where an operator can follow, so 'x1' is not found in 'x10' or 'x1:z'.
            if (
                text[end : end + 1] in " \t\n+-*/^=,)"
                and (number := self._names.find(text[self._at : end])) is not None
            ):
                self._at = end
                return number
        return None


def _add(total: Sum, other: Sum, factor: float) -> Sum:
    for key, weight in other.items():
        total[key] = total.get(key, 0.0) + factor * weight
    return total


def _describe(linear: Sum, names: Sequence[str]) -> str:
    parts = (
        f"{'-' if weight < 0 else '+'}"
        f" {'' if abs(weight) == 1 else f'{abs(weight):g}*'}{names[key]}"
        for key, weight in linear.items()
        if weight and isinstance(key, int)
    )
    text = " ".join(parts)
    return text[2:] if text.startswith("+") else text.replace("- ", "-", 1)


def _statements(spec: Any, names: _Names) -> list[tuple[str, Sum]]:
    if isinstance(spec, str):
        return _Parser(spec, names).statements()
    if isinstance(spec, pd.DataFrame):
        return [
            (label if isinstance(label, str) else text, linear)
            for label, row in spec.iterrows()
            for text, linear in _statements(row, names)
        ]
    if isinstance(spec, Mapping | pd.Series):
        if all(isinstance(value, str | Mapping) for _, value in spec.items()):
            return [
                (str(label), linear)
                for label, value in spec.items()
                for _, linear in _statements(value, names)
            ]
        linear: Sum = {}
        for name, weight in spec.items():
            _add(linear, {names.require(name): float(_numbers(weight).item())}, 1.0)
        return [(_describe(linear, names.names), linear)]
    if isinstance(spec, list | tuple) and any(
        isinstance(item, str | Mapping | pd.Series) for item in spec
    ):
        return [statement for item in spec for statement in _statements(item, names)]
    matrix = np.atleast_2d(_numbers(spec.toarray() if sparse.issparse(spec) else spec))
    if matrix.ndim != 2 or matrix.shape[1] != len(names.names):
        raise FormulaError(
            f"A contrast matrix needs one column for each of the {len(names.names):,} "
            f"coefficients, in the order of tidy(), but this one has the shape {matrix.shape}."
        )
    rows: list[Sum] = [{int(key): float(row[key]) for key in np.flatnonzero(row)} for row in matrix]
    return [(_describe(row, names.names), row) for row in rows]


def _numbers(values: Any) -> Array:
    try:
        return np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise FormulaError(
            "A contrast is text such as 'x1 - x2 = 0', a list of such, a mapping of names to "
            f"numbers, or a matrix, and {values!r:.80} is none of these."
        ) from None


def read_contrasts(spec: Any, coefficients: Sequence[str]) -> Contrasts:
    """Read any form of ``spec`` against these coefficient names."""
    statements = _statements(spec, _Names(coefficients))
    if not statements:
        raise FormulaError("No contrast was given. Write one such as 'x1 - x2'.")
    null = np.zeros(len(statements))
    entries = []
    nonlinear = {}
    for row, (label, linear) in enumerate(statements):
        if not np.isfinite(list(linear.values())).all():
            raise FormulaError(
                f"The contrast {label!r} has a number that is missing or infinite. Make all finite."
            )
        null[row] = 0.0 - linear.pop(CONSTANT, 0.0)
        if any(isinstance(key, Call) for key in linear):
            nonlinear[row] = linear
            linear = dict.fromkeys(coefficients_in(linear), 1.0)
        if not any(linear.values()):
            raise FormulaError(
                f"The contrast {label!r} gives no coefficient any weight. Name at least one."
            )
        entries += [(weight, row, key) for key, weight in linear.items() if weight]
    weights, rows, columns = zip(*entries, strict=True)
    matrix = sparse.csr_array(
        (weights, (rows, columns)), shape=(len(statements), len(coefficients))
    )
    return Contrasts([label for label, _ in statements], matrix, null, nonlinear)
