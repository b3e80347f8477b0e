"""What each coefficient and each absorbed effect is made of, however the formula spells it."""

import itertools
from typing import Literal, NamedTuple

from hadframe.design.coding import Coding, LevelCoding, NumericCoding
from hadframe.design.layout import Layout
from hadframe.formula.program import Program


class Part(NamedTuple):
    """One factor of a coefficient's column. Every field is text, so a table's facts can hold it.

    Attributes
    ----------
    name
        Its share of the coefficient's name, such as ``C(g)[T.b]``.
    variable
        What it is made from, without its coding: ``g``.
    kind
        A plain ``number``, one ``column`` of several such as a spline's, the dummy of a ``level``,
        or a ``contrast`` of levels.
    value
        Which column, level or contrast it is.
    sign
        ≤ or ≥, if the level is the end of a window.
    reference
        The levels that have no dummy.
    """

    name: str
    variable: str
    kind: Literal["number", "column", "level", "contrast"] = "number"
    value: str = ""
    sign: str = ""
    reference: str = ""

    @property
    def meaning(self) -> tuple[str, ...]:
        """What two spellings of it have in common. Contrasts are known only by their names."""
        if self.kind == "contrast":
            return (self.name,)
        return (self.variable, self.kind, self.value, self.sign, self.reference)


class Effect(NamedTuple):
    """An absorbed effect: an intercept, or else a ``slope``, for each level of some variables."""

    name: str
    variables: tuple[str, ...]
    slope: str = ""

    @property
    def meaning(self) -> tuple[frozenset[str], str]:
        """What two spellings of it have in common."""
        return frozenset(self.variables), self.slope


def _dummy_parts(coding: LevelCoding, variable: str) -> list[Part]:
    levels = coding.levels[coding.dummy_levels].tolist()[: len(coding)]
    references = coding.gathering.references or coding.levels.delete(coding.dummy_levels).tolist()
    reference = ", ".join(sorted(map(str, references)))
    return [
        Part(name, variable, "level", str(level), coding.gathering.sign(level), reference)
        for name, level in zip(coding.names, levels, strict=True)
    ]


def _parts_of(coding: Coding, program: Program) -> list[Part]:
    """Describe each column of one factor."""
    written = coding.factor.name
    variable = program.expressions[coding.factor].core
    if isinstance(coding, NumericCoding):
        if not coding.fields:
            return [Part(name, variable) for name in coding.names]
        pairs = zip(coding.names, coding.fields, strict=True)
        return [Part(name, written, "column", str(field)) for name, field in pairs]
    if coding.is_dummies:
        return _dummy_parts(coding, variable)
    return [Part(name, variable, "contrast", name.removeprefix(written)) for name in coding.names]


def coefficient_parts(layouts: list[Layout], program: Program) -> dict[str, tuple[Part, ...]]:
    """Return the parts of each reported coefficient, by its name. The intercept has none."""
    parts: dict[str, tuple[Part, ...]] = {}
    for layout in layouts:
        if all(name in parts for name in layout.names):
            continue
        for piece in layout.reported_pieces:
            # In a term's columns the first factor varies fastest, and in ``product`` the last does.
            by_factor = [_parts_of(coding, program) for coding in reversed(piece.codings)]
            columns = (backwards[::-1] for backwards in itertools.product(*by_factor))
            parts.update(zip(piece.names, columns, strict=True))
    return parts


def absorbed_effects(program: Program) -> list[Effect]:
    """List what is absorbed. ``firm[year]`` is two effects: that of ``firm``, and its slopes."""
    effects = []
    for term in program.absorbed:
        name = ":".join(factor.name for factor in term.factors)
        variables = tuple(program.expressions[factor].core for factor in term.factors)
        effects.append(Effect(name, variables))
        effects += (
            Effect(f"{name}[{slope.name}]", variables, program.expressions[slope].core)
            for slope in term.slopes
        )
    return list(dict.fromkeys(effects))
