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
    names = short = analysis.coefficients
    for written, brief in codings.items():
        short = [name.replace(written, brief) for name in short]
    return dict(zip(names, short if len(set(short)) == len(names) else names, strict=True))


def table_labels(analysis: Analysis) -> dict[str, str]:
    """Label each name that maketables may look up, with dummies written as ``g=b``."""
    program, given = analysis.program, analysis.variable_labels
    names = [*(one.name for one in program.outcomes), *(term.label for term in program.absorbed)]
    parts = {name: given.get(name, name) for name in [*names, *program.variables]}
    wholes: dict[str, str] = {}
    for coding, core in _codings(analysis):
        labels = coding.names
        if coding.is_dummies:
            levels = coding.levels[coding.dummy_levels].tolist()[: len(coding)]
            labels = [f"{given.get(core, core)}={level}" for level in levels]
        parts |= zip(coding.names, labels, strict=True)
    for piece in (piece for layout in analysis.layouts for piece in layout.pieces):
        own = [[parts.get(name, name) for name in one.names] for one in piece.codings[::-1]]
        parts |= {name: name for one in piece.codings for name in one.names if name not in parts}
        products = (" × ".join(one[::-1]) or "Intercept" for one in itertools.product(*own))
        wholes |= dict(zip(piece.names, products, strict=True))
    # Older releases of maketables split a name at every colon, even inside a level.
    halves = {half: half for name in wholes | parts for half in name.split(":")}
    return halves | wholes | parts
