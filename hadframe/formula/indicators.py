"""``i(year, treated, ref=2003)``: a dummy for each level but the reference, times a variable."""

import ast
from dataclasses import replace

from hadframe.errors import FormulaError
from hadframe.formula.syntax import Factor, Syntax, Term

_ARGUMENTS = ("factor", "var", "ref")


def _split(factor: Factor, syntax: Syntax) -> tuple[Factor, ...]:
    if factor.code is None or not factor.code.startswith("i("):
        return (factor,)
    call = ast.parse(factor.code, mode="eval").body
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        return (factor,)
    given = dict(zip(_ARGUMENTS, call.args, strict=False))
    given |= {str(one.arg): one.value for one in call.keywords}
    if "factor" not in given or len(call.args) > 3 or given.keys() - set(_ARGUMENTS):
        raise FormulaError(
            f"{factor.name} cannot be read. i() takes a factor, a variable and a reference level, "
            "as in i(year, treated, ref=2003)."
        )
    levels, other, ref = (ast.unparse(given.get(name, ast.Constant(None))) for name in _ARGUMENTS)
    first = Factor(syntax.unmask(levels), f"i({levels}, {ref}, {other == 'None'})")
    if other == "None":
        return (first,)
    if isinstance(given["var"], ast.Name):
        return first, Factor(syntax.masks.get(other, other))
    return first, Factor(syntax.unmask(other), other)


def split_indicators(term: Term, syntax: Syntax) -> Term:
    """Write each ``i()`` of a term as a product of factors. The term keeps its label."""
    factors = tuple(dict.fromkeys(part for one in term.factors for part in _split(one, syntax)))
    return term if factors == term.factors else replace(term, factors=factors, written=term.label)
