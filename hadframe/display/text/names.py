"""The names of coefficients as people see them. Tables of data keep the full ones."""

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
