"""Saying why a mean or an effect is aliased, and what to do about it."""

from hadframe.errors import listing
from hadframe.fitting.tables import ResultTable

_NOT_ESTIMABLE = (
    "the data cannot answer this, since it would change with the reference level or with the "
    "columns that are dropped. It needs an empty cell, or sets a variable apart from the fixed "
    "effects or other terms that determine it. Ask for a contrast() of the coefficients, or merge "
    "levels to fill empty cells."
)

_NOT_COMPARABLE = (
    "some of the chosen rows cannot be compared with untreated ones, as for units that are always "
    "treated, or years with no untreated unit. Leave them out with where=. If there are no such "
    "rows, the effect needs an empty cell, or other terms determine the variable."
)


def why_aliased(table: ResultTable, *, is_difference: bool) -> str:
    """Name the empty cells that the answers need, and then give the other likely causes."""
    other_causes = _NOT_ESTIMABLE
    if is_difference and table.facts["where"] is not None:
        other_causes = _NOT_COMPARABLE
    elif table.facts["averaging"] != "observed":
        other_causes += " Or try weights='observed', which may need fewer cells."
    cells, has_others = table.alias_causes
    if not cells:
        return other_causes
    noun = "cell" if len(cells) == 1 else "cells"
    message = (
        f"it needs the empty {noun} {listing(cells)}, which no fitted row is in. Choose other "
        "values with at=, average with where= over rows that can take them, or merge levels."
    )
    return f"{message} For those that need no such cell, {other_causes}" if has_others else message
