"""The names of coefficients as people see them. Tables of data keep the full ones."""

import itertools
from collections.abc import Iterator

from formulaic.transforms.contrasts import CustomContrasts

from hadframe.design.coding import LevelCoding
from hadframe.fitting.analysis import Analysis


def _codings(analysis: Analysis) -> Iterator[tuple[LevelCoding, str]]:
    """Yield each factor's coding, and the variable that it is made from."""
    for layout in analysis.layouts:
        for coding in layout.level_codings:
            yield coding, analysis.program.expressions[coding.factor].core


def short_names(analysis: Analysis) -> dict[str, str]:
    """Write ``C(g, contr.treatment(base=2))[T.1]`` as ``C(g)[T.1]``, unless names would clash."""
    codings = {
        f"{coding.factor.name}[": f"C({core})["
        for coding, core in _codings(analysis)
        if coding.factor.name.startswith("C(")
        and "," in coding.factor.name
        and not isinstance(coding.contrasts, CustomContrasts)
    }
    names = analysis.coefficients
    short = names
    for written, brief in codings.items():
        short = [name.replace(written, brief) for name in short]
    return dict(zip(names, short if len(set(short)) == len(names) else names, strict=True))


def _single_labels(analysis: Analysis) -> dict[str, str]:
    """Label the outcomes, the absorbed factors, the variables and the columns of each factor."""
    program = analysis.program
    given = analysis.variable_labels
    names = [
        *(outcome.name for outcome in program.outcomes),
        *(term.label for term in program.absorbed),
        *program.variables,
    ]
    singles = {name: given.get(name, name) for name in names}
    for coding, core in _codings(analysis):
        labels = coding.names
        if coding.is_dummies:
            levels = coding.levels[coding.dummy_levels].tolist()[: len(coding)]
            labels = [f"{given.get(core, core)}={level}" for level in levels]
        singles |= zip(coding.names, labels, strict=True)
    return singles


def column_labels(analysis: Analysis) -> dict[str, str]:
    """Label each number that has several columns, such as a spline.

    maketables takes ``bs(x)[1]`` for a level, and writes ``bs(x)=1``. With this label, it writes
    ``bs(x), column=1``.
    """
    return {
        coding.factor.name: f"{coding.factor.name}, column"
        for layout in analysis.layouts
        for piece in layout.pieces
        for coding in piece.codings
        if not isinstance(coding, LevelCoding) and len(coding) > 1
    }


def table_labels(analysis: Analysis) -> dict[str, str]:
    """Label each name that maketables may look up, with dummies written as ``g=b``."""
    singles = _single_labels(analysis)
    products: dict[str, str] = {}
    for layout in analysis.layouts:
        for piece in layout.pieces:
            by_factor = [
                [singles.setdefault(name, name) for name in coding.names]
                for coding in piece.codings
            ]
            # In a term's columns the first factor varies fastest, and in ``product`` the last does.
            combinations = itertools.product(*reversed(by_factor))
            labels = (" × ".join(reversed(factors)) or "Intercept" for factors in combinations)
            products.update(zip(piece.names, labels, strict=True))
    # Older releases of maketables split a name at every colon, even inside a level.
    halves = {half: half for name in products | singles for half in name.split(":")}
    return halves | products | singles
