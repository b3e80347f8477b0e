"""The rows of a publication table: which coefficients share one, and how each is labelled."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from hadframe.design.parts import Effect, Part

DUMMY = "{variable}={value}"
"""How a dummy reads, unless the user gives maketables another ``cat_template``."""


@dataclass(frozen=True)
class Row:
    """A row of estimates. ``keep``, ``drop`` and ``order`` find it by its ``name``.

    A coefficient has ``parts``, and a mean or a contrast has a ``text``. A row with neither, such
    as the intercept's, is left to maketables. ``settings`` say which group or outcome it is for.
    """

    name: str
    parts: tuple[Part, ...] = ()
    text: str = ""
    settings: tuple[Part, ...] = ()

    @property
    def meaning(self) -> Hashable:
        """What two spellings of it have in common."""
        if not self.parts:
            return self.name
        return frozenset(part.meaning for part in self.parts), self.settings

    @property
    def signs(self) -> str:
        """The signs of the ends of windows among its parts."""
        return "".join(part.sign for part in self.parts)


def _marked(name: str, signs: str) -> str:
    """Tell the end of a window from the single level that has the same name."""
    return f"{name} ({signs})" if signs else name


def _exact_name(row: Row) -> str:
    """Name a row so that no other can be taken for it: a column called ``x:z`` is no product."""
    if row.parts == (Part(row.name, row.name),) and not row.name.isidentifier():
        return f"`{row.name}`"
    return _marked(row.name, row.signs)


def _with_namesakes_apart(
    columns: Sequence[Sequence[Row]], foreign: Collection[str]
) -> list[list[Row]]:
    """Give rows their exact names where another column means something else by their own."""
    exact_names = defaultdict(set)
    for row in (row for rows in columns for row in rows if row.parts):
        exact_names[row.name].add(_exact_name(row))

    def apart(row: Row) -> Row:
        has_namesake = len(exact_names[row.name]) > 1 or (row.signs and row.name in foreign)
        return replace(row, name=_exact_name(row)) if has_namesake else row

    return [[apart(row) for row in rows] for rows in columns]


def share_rows(columns: Sequence[Sequence[Row]], foreign: Collection[str]) -> list[list[Row]]:
    """Give all the spellings of a coefficient the first one's row.

    ``foreign`` holds the names in the columns of other packages. Those cannot move, so a spelling
    that is among them stays, and counts as the first.
    """
    columns = _with_namesakes_apart(columns, foreign)
    every = [row for rows in columns for row in rows]
    first: dict[Hashable, Row] = {}
    for row in sorted(every, key=lambda row: row.name not in foreign):
        first.setdefault(row.meaning, row)
    shared = []
    for rows in columns:
        moved = [row if row.name in foreign else first[row.meaning] for row in rows]
        # One fit may spell a coefficient twice, as in x + I(x), and needs a row for each.
        counts = Counter(row.name for row in moved)
        names = {row.name for row in rows}
        shared.append(
            [
                new if counts[new.name] == 1 and new.name not in names else row
                for row, new in zip(rows, moved, strict=True)
            ]
        )
    return shared


def share_effects(
    own: Iterable[Effect], ours: Iterable[Effect], foreign: Iterable[str]
) -> list[str]:
    """Name the row of each absorbed effect: as another package does, or else most briefly."""
    theirs = [Effect(name, tuple(name.split("^"))) for name in foreign]
    own = list(own)
    names: dict[Hashable, str] = {}
    for effect in (*theirs, *sorted([*ours, *own], key=lambda effect: len(effect.name))):
        names.setdefault(effect.meaning, effect.name)
    return [names[effect.meaning] for effect in own]


def _as_whole(value: str) -> str:
    """Write 2.0 as 2, for the ``{value_int}`` of a template."""
    whole = value.removesuffix(".0")
    return whole if whole.removeprefix("-").isdigit() else value


def label_part(part: Part, labels: Mapping[str, str], template: str = DUMMY) -> str:
    """Label one factor of a coefficient. An empty template leaves a dummy its name."""
    marked = _marked(part.name, part.sign)
    for name in (marked, part.name):
        if name in labels:
            return labels[name]
    if part.kind == "number":
        return labels.get(part.variable, part.name)
    if not template:
        return marked
    variable = labels.get(part.variable, part.variable)
    if part.kind == "contrast":
        return variable + part.value
    label = template.format(
        variable=f"{variable}, column" if part.kind == "column" else variable,
        value=part.sign + part.value,
        value_int=part.sign + _as_whole(part.value),
    )
    return label.replace(f"={part.sign}", part.sign) if part.sign else label


def _against(part: Part) -> str:
    return f"(vs {part.reference})"


def label_row(row: Row, labels: Mapping[str, str], template: str = DUMMY) -> str:
    """Label a row from its parts, unless the user has labelled its whole name."""
    if row.name in labels and (row.settings or len(row.parts) != 1):
        return labels[row.name]
    of_parts = " × ".join(label_part(part, labels, template) for part in row.parts)
    settings = (label_part(setting, labels) for setting in row.settings)
    return ", ".join([of_parts or row.text or row.name, *settings])


def label_effect(effect: Effect, labels: Mapping[str, str]) -> str:
    """Label an absorbed effect from its variables, if the user has labelled any of them."""
    if effect.name in labels or not labels.keys() & {*effect.variables, effect.slope}:
        return labels.get(effect.name, effect.name)
    levels = ":".join(labels.get(name, name) for name in effect.variables)
    return f"{levels}[{labels.get(effect.slope, effect.slope)}]" if effect.slope else levels


def label_rows(rows: Iterable[Row], labels: Mapping[str, str], template: str) -> dict[str, str]:
    """Label rows by their names. Dummies that would read alike are given their references."""
    by_name: dict[str, Row] = {}
    for row in rows:
        if row.parts or row.text:
            by_name.setdefault(row.name, row)
    plain = {name: label_row(row, labels, template) for name, row in by_name.items()}
    references = defaultdict(set)
    for name, label in plain.items():
        references[label].add(tuple(part.reference for part in by_name[name].parts))
    labelled = {}
    for name, label in plain.items():
        is_ambiguous = len(references[label]) > 1
        notes = [_against(part) for part in by_name[name].parts if is_ambiguous and part.reference]
        labelled[name] = " ".join([label, *(labels.get(note, note) for note in notes)])
    return labelled


def every_label(rows: Iterable[Row], labels: Mapping[str, str]) -> dict[str, str]:
    """Return a label for each name that ``label_rows`` looks up, so that all can be escaped."""
    found = {}
    for row in rows:
        if row.settings or not row.parts:
            found[row.name] = label_row(row, labels)
        for part in row.parts:
            found[_marked(part.name, part.sign)] = label_part(part, labels)
            if part.reference:
                found[_against(part)] = _against(part)
    return found
