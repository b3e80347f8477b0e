"""Reading a formula: formulaic's grammar, expanded into terms within stated limits."""

import ast
import keyword
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Token

from hadframe.errors import FormulaError, LimitError
from hadframe.formula.instrumented import (
    SPELLINGS,
    constant_in_first_stage,
    separate_instruments,
    start_of_right_side,
)
from hadframe.formula.r_functions import r_equivalents
from hadframe.utils import limits
from hadframe.utils.threads import PARSING, parse_expression

TEXT = "|".join(rf"{mark}(?:\\.|[^\\])*?{mark}" for mark in ('"""', "'''", '"', "'"))
_QUOTED = re.compile(rf"(?:(?<!\w)[rRbBfFuU]{{1,2}})?(?:{TEXT})|`([^`]*)`")
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_USUAL_CAUSES = (
    "Python code goes inside I(), as in I(x > 3) or I(x.shift(1).fillna(0)), and a column name "
    "with spaces or symbols in backticks, as in `my column`. There are no random effects: "
    "the form is 'y ~ x | firm + year'."
)
_PARSER = DefaultFormulaParser()
_PARSER_WITHOUT_INTERCEPT = DefaultFormulaParser(include_intercept=False)
_MOST_PRODUCTS = 20 * limits.MAX_TERMS


@dataclass(frozen=True)
class Factor:
    """A variable or a Python expression, under the name that formulaic gives it.

    ``code`` is None for a plain variable, whose name is looked up and never run.
    """

    name: str
    code: str | None = None


@dataclass(frozen=True)
class Term:
    """A product of factors, perhaps times a number. The intercept has no factor.

    ``slopes`` are the variables that each level of an absorbed term has a slope of its own in.
    """

    factors: tuple[Factor, ...]
    scale: float = 1.0
    written: str | None = None
    slopes: tuple[Factor, ...] = ()

    @property
    def label(self) -> str:
        """The name shown in tables."""
        return self.written or ":".join(factor.name for factor in self.factors) or "Intercept"


def by_degree(terms: Sequence[Term]) -> list[Term]:
    """Put terms in formulaic's order: by their number of factors, and then as written."""
    return sorted(terms, key=lambda term: len(term.factors))


_Product = tuple[Factor | float, ...]
_Sum = dict[frozenset[Factor | float], _Product]


def check_size(text: str, what: str) -> None:
    """Refuse text that is too long or too deeply bracketed, before any parser sees it."""
    if len(text) > limits.MAX_FORMULA_LENGTH:
        raise LimitError(
            f"The {what} has {len(text):,} characters, past the limit of "
            f"{limits.MAX_FORMULA_LENGTH:,}. Shorten it: in a formula, '.' stands for all columns, "
            "and outcomes= takes any number."
        )
    depth = 0
    for bracket in re.findall(r"[(\[{}\])]", _QUOTED.sub("", text)):
        depth += 1 if bracket in "([{" else -1
        if depth > limits.MAX_NESTING:
            raise LimitError(
                f"The {what} has brackets nested past the limit of {limits.MAX_NESTING}. "
                "Compute the inner part beforehand."
            )


def right_side(formula: str) -> str:
    """Return what follows the outcomes and their ``~``."""
    blanked = _QUOTED.sub(lambda match: "_" * len(match.group()), formula)
    return formula[start_of_right_side(blanked) :].strip()


def _too_many_terms() -> LimitError:
    return LimitError(
        f"The formula expands to more terms than the limit of {limits.MAX_TERMS:,}. "
        "Use fewer variables, or interactions of a lower order. Give many outcomes as outcomes=."
    )


class Syntax:
    """A formula's three parts, ``outcomes ~ predictors | absorbed``, not yet expanded.

    Names in backticks and quoted text are masked by plain identifiers, so that the brackets and
    operators in them never reach formulaic's parser.

    Attributes
    ----------
    instrumented, instruments
        Two more parts, which are None unless the formula has ``instrumented ~ instruments``.
    masks
        The column name behind each such identifier.
    hints
        Sentences on algebra that may not mean what it seems to.
    """

    def __init__(self, formula: object) -> None:
        if not isinstance(formula, str):
            raise FormulaError(
                "The formula must be text such as 'y ~ x1 + C(group)', not"
                f" {type(formula).__name__}."
            )
        check_size(formula, "formula")
        self.masks: dict[str, str] = {}
        self.hints: list[str] = []
        self._prefix = "_quoted"
        self._products = 0
        while self._prefix in formula:
            self._prefix += "_"
        self._mask_of: dict[str, str] = {}
        self._texts: list[str] = []
        self.masked = _QUOTED.sub(self._mask, formula)
        if sum(map(self.masked.count, "+-*:/")) > 3 * limits.MAX_TERMS:
            raise _too_many_terms()
        rest, first_stage = separate_instruments(self.masked)
        self.outcomes, self.predictors, self.absorbed = self._parts(self._parse(rest))
        self.instrumented = self.instruments = None
        if first_stage is not None:
            self.instrumented, self.instruments, _ = self._parts(
                self._parse(first_stage, _PARSER_WITHOUT_INTERCEPT), bar=False
            )

    def _mask(self, match: re.Match[str]) -> str:
        name = match.group(1)
        if name is None:
            self._texts.append(match.group())
            return f" {self._prefix}text{len(self._texts) - 1}_ "
        if name not in self._mask_of:
            self._mask_of[name] = f"{self._prefix}{len(self.masks)}_"
            self.masks[self._mask_of[name]] = name
        return self._mask_of[name]

    def _with_texts(self, code: str) -> str:
        return re.sub(rf"{self._prefix}text(\d+)_", lambda match: self._texts[int(match[1])], code)

    def unmask(self, text: str) -> str:
        """Put the column names back, in backticks where they need them."""

        def name(match: re.Match[str]) -> str:
            name = self.masks.get(match.group(), match.group())
            return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"

        return re.sub(rf"{self._prefix}\d+_", name, text) if self.masks else text

    def _parse(self, text: str, parser: DefaultFormulaParser = _PARSER) -> Any:
        if not text.strip():
            raise FormulaError("The formula is empty. Write one such as 'y ~ x1 + C(group)'.")
        try:
            with PARSING:
                return parser.get_ast(text)
        except (RecursionError, MemoryError):
            raise LimitError(
                "An expression in the formula is too long. Make it a column."
            ) from None
        except (FormulaicError, SyntaxError, ValueError, LookupError, AttributeError) as error:
            detail = self.unmask(self._with_texts(_COLOUR.sub("", str(error))))[:500]
            raise FormulaError(
                "The formula cannot be read: "
                f"{detail}\n{r_equivalents(self.masked) or _USUAL_CAUSES}"
            ) from None

    @staticmethod
    def _parts(tree: Any, *, bar: bool = True) -> tuple[Any, Any, Any]:
        outcomes = absorbed = None
        if _symbol(tree) == "~":
            outcomes, tree = tree.args if len(tree.args) == 2 else (None, tree.args[0])
        if bar and _symbol(tree) == "|":
            tree, absorbed = tree.args
        if any(_symbol(part) in ("|", "~") for part in (outcomes, tree, absorbed)):
            raise FormulaError(
                "A formula has one '~' and at most one '|', as in 'y ~ x | firm + year'. "
                f"With instruments, give iv() {SPELLINGS}."
            )
        return outcomes, tree, absorbed

    def expand(self, tree: Any, dot: Sequence[str] | None = None) -> list[Term]:
        """Expand one part into terms, in formulaic's order. ``dot`` is what '.' stands for."""
        return by_degree(self.expand_as_written(tree, dot))

    def expand_as_written(self, tree: Any, dot: Sequence[str] | None = None) -> list[Term]:
        """Expand one part into terms, in the order in which they were written."""
        self._crossing = tree is self.absorbed
        self._removes_absent_number = False
        try:
            products = {} if tree is None else self._sum(tree, dot)
        except RecursionError:
            raise LimitError("The formula's operators nest too deeply. Simplify it.") from None
        terms: dict[frozenset[Factor], Term] = {}
        for product in products.values():
            factors = tuple(item for item in product if isinstance(item, Factor))
            term = Term(factors, math.prod(item for item in product if isinstance(item, float)))
            leads = bool(factors) and isinstance(product[0], float)
            misplaced = term.scale != 1 and not leads
            if misplaced or terms.setdefault(frozenset(factors), term) != term:
                raise FormulaError(
                    "The number in the term"
                    f" {':'.join(str(getattr(i, 'name', i)) for i in product)} has no meaning in"
                    " formula algebra. Arithmetic goes inside I(), as in I(2 * x)."
                )
        self._check_numbers(tree, has_constant=frozenset() in terms)
        return list(terms.values())

    def _check_numbers(self, tree: Any, *, has_constant: bool) -> None:
        """Point out a number that was added to a part or taken from it, to no effect."""
        if tree is self.instrumented or tree is self.instruments:
            if has_constant or self._removes_absent_number:
                raise constant_in_first_stage()
        elif tree is self.predictors and has_constant and self._removes_absent_number:
            self.hints.append(
                "A 0, or a number after '-', does nothing where it stands, and the intercept "
                "stays. To drop that, write 'y ~ 0 + x', with no brackets round the 0. "
                "Arithmetic goes inside I(), as in I(x - 1)."
            )
        elif tree is self.outcomes and self._removes_absent_number:
            self.hints.append(
                "A number after '-' does nothing among the outcomes. Arithmetic goes inside I(), "
                "as in 'I(y - 1) ~ x'."
            )

    def _sum(self, node: Any, dot: Sequence[str] | None) -> _Sum:
        # A long sum is a tree that is deep on the left. Walk that side by a loop, not recursion.
        spine = []
        while isinstance(node, ASTNode) and len(node.args) == 2:
            spine.append(node)
            node = node.args[0]
        if isinstance(node, Token):
            result = _collect([(self._leaf(node),)])
        elif _symbol(node) != ".":
            result = self._apply(_symbol(node), {}, self._sum(node.args[0], dot))
        elif dot is None:
            raise FormulaError("'.' can only stand among the predictors.")
        else:
            result = _collect((Factor(name),) for name in dot)
        for parent in reversed(spine):
            result = self._apply(_symbol(parent), result, self._sum(parent.args[1], dot))
        return result

    def _leaf(self, token: Token) -> Factor | float:
        if token.kind is Token.Kind.NAME and self._with_texts(token.token) == token.token:
            return Factor(self.masks.get(token.token, token.token))
        if token.kind is Token.Kind.PYTHON:
            code = self._with_texts(token.token)
            try:
                code = code if code == token.token else ast.unparse(parse_expression(code))
            except SyntaxError as error:
                raise FormulaError(f"{self.unmask(code)} cannot be read: {error.msg}.") from None
            return Factor(self.unmask(code), code)
        try:
            return float(token.token)
        except ValueError:
            raise FormulaError(
                f"{self._with_texts(token.token)} is not a term. To name a column, put it in "
                "backticks, not quotes."
            ) from None

    def _apply(self, symbol: str | None, left: _Sum, right: _Sum) -> _Sum:
        if symbol in ("*", ":") and len(left) == 1 and left.keys() == right.keys():
            self._hint_power(left, f"{symbol}{{}}", 2)
        match symbol:
            case "+":
                return _collect(right.values(), left)
            case "-":
                return self._remove(left, right)
            case ":":
                return self._cross(left, right)
            case "*":
                return _collect([*right.values(), *self._cross(left, right).values()], left)
            case "/" | "in":
                outer, inner = (left, right) if symbol == "/" else (right, left)
                whole = _collect([tuple(item for product in outer.values() for item in product)])
                return _collect(self._cross(whole, inner).values(), outer)
            case "^" if self._crossing and all(
                isinstance(item, Factor) for one in right.values() for item in one
            ):
                return self._cross(left, right)
            case "**" | "^":
                return self._power(symbol, left, right)
        raise FormulaError(f"'{symbol}' is misplaced. The form is 'y ~ x | firm + year'.")

    def _remove(self, left: _Sum, right: _Sum) -> _Sum:
        for key, product in right.items():
            if left.pop(key, None) is not None:
                continue
            if not isinstance(product[0], Factor):
                self._removes_absent_number = True
            elif len(right) == 1:
                self.hints.append(
                    f"'- {product[0].name}' removes a term that is not there, so it does "
                    f"nothing. For a difference, write I(... - {product[0].name})."
                )
        return left

    def _cross(self, left: _Sum, right: _Sum) -> _Sum:
        self._products += len(left) * sum(map(len, right)) + len(right) * sum(map(len, left)) // 8
        if self._products > _MOST_PRODUCTS:
            raise _too_many_terms()
        return _collect(first + second for first in left.values() for second in right.values())

    def _hint_power(self, base: _Sum, written: str, power: float) -> None:
        name = ":".join(str(getattr(item, "name", item)) for item in next(iter(base.values())))
        self.hints.append(
            f"In formula algebra {name}{written.format(name)} is just {name}. "
            f"For the power, write I({name}**{power:g})."
        )

    def _power(self, symbol: str, base: _Sum, exponent: _Sum) -> _Sum:
        items = [item for product in exponent.values() for item in product]
        power = items[0] if len(items) == 1 and isinstance(items[0], float) else 0.0
        if power < 1 or not power.is_integer():
            raise FormulaError(
                f"In a formula '{symbol}' takes a whole number, and makes interactions up to that "
                "order. For a power, write I(x**0.5); to cross two factors, a:b."
            )
        if len(base) == 1:
            self._hint_power(base, f"{symbol}{power:g}", power)
        result = dict(base)
        for _ in range(min(int(power), len(base) + 1) - 1):
            result = self._cross(result, base)
        return result


def _symbol(node: object) -> str | None:
    return node.operator.symbol if isinstance(node, ASTNode) else None


def _collect(products: Iterable[_Product], into: _Sum | None = None) -> _Sum:
    """Add products to a sum, in which each stands once, as it was first written."""
    result: _Sum = {} if into is None else into
    for product in products:
        key = frozenset(product)
        if key not in result:
            result[key] = tuple(dict.fromkeys(product))
            if len(result) > limits.MAX_TERMS:
                raise _too_many_terms()
    return result
