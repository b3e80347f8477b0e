"""Which factor gives a variable its levels, where an ``i()`` has joined some of its values."""

from collections.abc import Mapping

from hadframe.design.layout import Layout
from hadframe.errors import UnsupportedError
from hadframe.formula.expression import Expression
from hadframe.formula.gathering import Gathering
from hadframe.formula.syntax import Factor


def _gatherings(layout: Layout) -> dict[Factor, Gathering]:
    return {one.factor: one.gathering for one in layout.level_codings if one.gathering.joins_levels}


def factors_by_key(layout: Layout, expressions: Mapping[Factor, Expression]) -> dict[str, Factor]:
    """Return the first factor made of each key, preferring one that keeps its values apart."""
    gathered = _gatherings(layout)
    preferred_first = sorted(layout.levels, key=lambda factor: factor in gathered)
    return {expressions[factor].core: factor for factor in reversed(preferred_first)}


def refuse_ambiguous_levels(
    factor: Factor, layout: Layout, expressions: Mapping[Factor, Expression]
) -> None:
    """Refuse to set a variable to a level that joins values which another term tells apart."""
    gathered = _gatherings(layout)
    if factor not in gathered:
        return
    key = expressions[factor].core
    for other, expression in expressions.items():
        shares_key = key == expression.core or key in expression.variables
        is_alike = key == expression.core and gathered.get(other) == gathered[factor]
        if shares_key and not is_alike:
            raise UnsupportedError(
                f"i() joins some values of {key} into one level, but another term of the formula "
                "tells them apart, so that level has no single mean. Give i() a copy of the column "
                "under another name, or use predict()."
            )
