"""The line that says which level each factor's coefficients are measured against."""

from hadframe.design.coding import LevelCoding
from hadframe.display.text.report import shorten
from hadframe.errors import listing
from hadframe.fitting.analysis import Analysis

_LONGEST_LEVEL = 30


def _reference(coding: LevelCoding) -> str:
    """Write the level that has no dummy, or all those that ``i()`` pools as its reference."""
    gathering = coding.gathering
    levels = gathering.references or (coding.base,)
    return " and ".join(gathering.sign(one) + shorten(one, _LONGEST_LEVEL) for one in levels)


def reference_note(analysis: Analysis) -> list[str]:
    """Name the reference level of each factor that has one. ``contr.sum``, for one, has none."""
    references: dict[tuple[str, str], dict[str, None]] = {}
    for layout in analysis.layouts:
        for coding in layout.level_codings:
            if coding.reduced and coding.is_dummies and len(coding):
                variable = analysis.program.expressions[coding.factor].core
                levels = references.setdefault((variable, coding.factor.name), {})
                levels[_reference(coding)] = None
    variables = [variable for variable, _ in references]
    named = []
    for (variable, written), levels in references.items():
        name = shorten(variable if variables.count(variable) == 1 else written)
        if len(levels) == 1:
            named.append(f"{name} = {listing(levels)}")
        else:
            named.append(f"{name} differs by {analysis.cell_noun} ({listing(levels)})")
    if not named:
        return []
    return [f"Reference level{'s' if len(named) > 1 else ''}: {listing(named)}."]
