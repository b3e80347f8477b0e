"""The terms that fixest writes as one: ``i(year, treated, ref=2003)``, and ``firm[year]``.

``i(year, dose, ref=2005)`` gives ``dose`` a coefficient in each year but 2005, named as in
``year::2006:dose``. ``i(year, ref=2005)`` gives plain dummies. Both take three options, which
``predict`` applies to new rows too.

ref
    The level that gets no coefficient, or a list of them. Each must occur in the rows used. In
    ``means`` and ``effects`` they are one level, named after the last in the list.
window
    With ``(-4, 5)``, earlier levels join -4 and later ones join 5, so ``since::5`` means 5 or more.
    No row is dropped. ``None`` leaves a side open. The factor must hold numbers or times, or be an
    ordered Categorical. ``ref`` and ``missing`` must lie inside the window, or at an end.
missing
    The level for rows with no value. If it is not yet a level, it becomes one. Without this option
    those rows are dropped, with a warning.

A row with no dose is dropped too, so give the never treated a dose of 0.

Write dates and Periods as text with the year first, as in ``ref='2020-03-01'`` or ``ref='2020Q1'``.
Text with no time zone is read in the column's.

With whole years and a numeric dose, the names are pyfixest's. A boolean dose counts as 0 or 1.
pyfixest's coefficients for it end in ``::False``, and have the opposite sign.
"""

import ast
from collections.abc import Callable
from dataclasses import replace

from hadframe.errors import FormulaError
from hadframe.formula.syntax import Factor, Syntax, Term
from hadframe.utils.threads import parse_expression

ARGUMENTS = ("factor", "var", "ref", "missing", "window")


def _split(factor: Factor, syntax: Syntax) -> tuple[Factor, ...]:
    if factor.code is None or not factor.code.startswith("i("):
        return (factor,)
    call = parse_expression(factor.code).body
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        return (factor,)
    given = dict(zip(ARGUMENTS, call.args, strict=False))
    given |= {str(one.arg): one.value for one in call.keywords}
    if "factor" not in given or len(call.args) > 3 or given.keys() - set(ARGUMENTS):
        raise FormulaError(
            f"{factor.name} cannot be read. i() takes a factor, a variable, references, a window "
            "and a level for missing values, as in i(since, dose, ref=-1, window=(-4, 5), "
            "missing=-1)."
        )
    levels, other, ref, missing, window = (
        ast.unparse(given.get(name, ast.Constant(None))) for name in ARGUMENTS
    )
    if other != "None" and _is_literal(given["var"]):
        raise FormulaError(
            f"In {factor.name}, the second argument multiplies each dummy, so it must be a column, "
            f"without quotes. For a reference level, write i({syntax.unmask(levels)}, ref={other})."
        )
    options = "" if missing == "None" else f", missing={missing}"
    options += "" if window == "None" else f", window={window}"
    first = Factor(syntax.unmask(levels), f"i({levels}, {ref}, {other == 'None'}{options})")
    return (first,) if other == "None" else (first, _factor(given["var"], syntax))


def _is_literal(node: ast.expr) -> bool:
    return not any(isinstance(part, ast.Name) for part in ast.walk(node))


def _factor(node: ast.expr, syntax: Syntax) -> Factor:
    code = ast.unparse(node)
    if isinstance(node, ast.Name):
        return Factor(syntax.masks.get(code, code))
    return Factor(syntax.unmask(code), code)


def split_indicators(term: Term, syntax: Syntax) -> Term:
    """Write each ``i()`` of a term as a product of factors. The term keeps its label."""
    factors = tuple(dict.fromkeys(part for one in term.factors for part in _split(one, syntax)))
    return term if factors == term.factors else replace(term, factors=factors, written=term.label)


def split_slopes(term: Term, syntax: Syntax, is_column: Callable[[str], bool]) -> Term:
    """Read an absorbed ``firm[year]`` as the factor firm, with a slope in year for each level."""
    factors = list[Factor]()
    slopes = list[Factor]()
    for factor in term.factors:
        node = None if factor.code is None else parse_expression(factor.code).body
        name = ast.unparse(node.value) if isinstance(node, ast.Subscript) else ""
        if not isinstance(node, ast.Subscript) or not is_column(syntax.masks.get(name, name)):
            factors.append(factor)
            continue
        if isinstance(node.slice, ast.List):
            raise FormulaError(
                f"{factor.name} asks for slopes without an intercept. Write {name}[x]."
            )
        factors.append(Factor(syntax.masks.get(name, name)))
        parts = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        slopes += (_factor(part, syntax) for part in parts)
    return (
        Term(tuple(factors), term.scale, term.label, tuple(dict.fromkeys(slopes)))
        if slopes
        else term
    )
