"""The differences between the levels of a factor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from hadframe.core.methods import Method
from hadframe.design.coding import LevelCoding
from hadframe.design.layout import Layout
from hadframe.errors import FormulaError, UnsupportedError, listing, nearest
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.fitting.tables import ResultTable
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor, Term
from hadframe.limits import require_memory
from hadframe.results.combinations import Combinations, on_columns, tabulate


def _find_factor(program: Program, layouts: Sequence[Layout], name: object) -> Factor:
    """Find a factor by its name in the formula, or by its column's."""
    categorical = {coding.factor for layout in layouts for coding in layout.level_codings}
    known = {factor: one for factor, one in program.expressions.items() if factor in categorical}
    found = [f for f in known if f.name == name] or [
        f for f in known if known[f].variables == [name]
    ]
    if (
        any(
            name in (term.label, *program.expressions[term.factors[0]].variables)
            for term in program.absorbed
        )
        and not found
    ):
        raise UnsupportedError(
            f"{name} is absorbed, so its effects are not estimated. Write it as C({name}) before"
            " the bar."
        )
    if len({known[f].core for f in found}) != 1:
        raise FormulaError(
            f"There is no one factor {name!r} in the formula."
            f" {nearest(name, (f.name for f in known))}"
        )
    one = known[found[0]].core, True
    crossed = [
        t.label for t in program.terms if one in program.meaning(t, known) and len(t.factors) > 1
    ]
    if crossed:
        raise UnsupportedError(
            f"{found[0].name} is part of {listing(crossed)}, so the difference between two of its "
            "levels depends on the other variables. State the differences with contrast()."
        )
    return found[0]


def _level_weights(design: FittedDesign, factor: Factor) -> tuple[LevelCoding, Any] | None:
    """Return a factor's coding, and the weights that give the effect of each of its levels."""
    layout = design.layout
    term = next((term for term in layout.term_places if term.factors == (factor,)), Term(()))
    coding = next((one for one in layout.level_codings if one.factor == factor), None)
    if coding is None:
        return None
    rows = (
        sparse.eye(len(coding.levels)) if coding is layout.grouped else coding.matrix.T * term.scale
    )
    return coding, on_columns(design, sparse.csr_array(rows), layout.term_places[term])


def pairwise(
    analysis: Analysis, name: object, methods: Sequence[Method], alpha: float
) -> ResultTable:
    """Tabulate each later level of a factor less each earlier one."""
    factor = _find_factor(analysis.program, analysis.layouts, name)
    numbers: dict[str, int] = {}
    labels: list[str] = []

    def pairs(design: FittedDesign) -> Combinations | None:
        found = _level_weights(design, factor)
        if found is None:
            return None
        levels, effects = found[0].levels.tolist(), found[1]
        count = len(levels) * (len(levels) - 1) // 2
        require_memory(
            count * (3.0 * design.model.projection.width + 50 * len(methods) * len(design.cells)),
            f"Comparing {count:,} pairs of levels",
            "State the differences that matter with contrast()",
        )
        first, second = np.triu_indices(len(levels), 1)
        names = (f"{levels[b]} - {levels[a]}" for a, b in zip(first, second, strict=True))
        items = np.array([numbers.setdefault(one, len(numbers)) for one in names], np.intp)
        labels[:] = numbers
        return Combinations.of(design, items, effects[second] - effects[first])

    return tabulate(analysis, pairs, labels, methods, alpha)
