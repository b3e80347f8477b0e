"""The line of the summary that compares the headline with hadamard-welch, where that matters."""

from typing import NamedTuple

import numpy as np

from hadframe.core.intervals.method import Method
from hadframe.display.text.names import short_names
from hadframe.display.text.report import shorten
from hadframe.display.wording import wording_of
from hadframe.errors import ConvergenceError, LimitError, counted, listing
from hadframe.fitting.analysis import Analysis

_WELCH = "hadamard-welch"

_MATERIAL = 1.2
"""Welch's interval is pointed out if it is this many times as long as the headline's."""

_TWO_DECIDE = 2
"""With fewer df than this by the design alone, about two rows or clusters decide an estimate."""

_MOST_WORK = 5e9
"""The check is skipped past this many operations, a few tenths of a second."""

_WORK_OF_A_DESIGN = 3e7
_WORK_OF_A_BATCHED_CELL = 5e5
"""The operations that BLAS would do in the time that Python spends on each of these."""


def _is_cheap(analysis: Analysis) -> bool:
    needs = analysis.request.assumes.method_table.hadamard_needs
    work = _WORK_OF_A_BATCHED_CELL * sum(len(batched.cells) for batched in analysis.batched_designs)
    for design in analysis.loose_designs:
        work += _WORK_OF_A_DESIGN + design.hadamard.working_work(len(design.cells))
        if work > _MOST_WORK or not design.noise.offers(needs):
            return False
    return work <= _MOST_WORK


class _Longer(NamedTuple):
    """The coefficients whose intervals are much longer under another method, and by how much."""

    names: str
    how_much: str


def _longer(analysis: Analysis, other: Method, most_df: float = np.inf) -> _Longer | None:
    """Compare the headline's intervals with those that have under ``most_df`` by another method."""
    request = analysis.request
    methods = [request.methods[0], other]
    try:
        table = analysis.estimates(methods, request.alpha, ["conf_low", "conf_high", "df"])
    except (LimitError, ConvergenceError):  # the summary must print without this line
        return None
    longest = np.zeros(len(analysis.coefficients))
    n_cells = 0
    for block in (block for block in table.blocks if "df" in block.values):
        with np.errstate(all="ignore"):
            lengths = block.values["conf_high"] - block.values["conf_low"]
            ratios = lengths[..., 1] / lengths[..., 0]
        is_longer = (ratios >= _MATERIAL) & (block.values["df"][..., 1] < most_df)
        of_block = ratios.max(axis=0, where=is_longer, initial=0.0)
        longest[block.items] = np.maximum(longest[block.items], of_block)
        n_cells += int(is_longer.any(axis=1).sum())
    items = np.flatnonzero(longest)
    if not len(items):
        return None
    short = list(short_names(analysis).values())
    names = listing((shorten(short[item]) for item in items), len(items))
    if analysis.keys.axes:
        names += f" in {counted(n_cells, analysis.cell_noun)}"
    how_much = f"{longest.max():.1f} times as long"
    return _Longer(names, how_much if len(items) == n_cells == 1 else f"up to {how_much}")


def unequal_noise_note(analysis: Analysis) -> list[str]:
    """Point to Welch's method where it is much safer than the headline; or away from it."""
    methods = analysis.request.assumes.method_table.methods
    if _WELCH not in methods or not _is_cheap(analysis):
        return []
    if analysis.request.methods[0] is not methods[_WELCH]:
        if (longer := _longer(analysis, methods[_WELCH])) is None:
            return []
        return [
            f"For {longer.names}, the interval of {_WELCH}, which allows for very unequal noise, "
            f"is {longer.how_much}. It is the safer one: see tidy({_WELCH!r})."
        ]
    if (longer := _longer(analysis, methods["hadamard-max"], _TWO_DECIDE)) is None:
        return []
    return [
        f"About two rows or clusters decide {longer.names}. If they happen to agree, {_WELCH} is "
        f"too short. Report the interval of hadamard-max, which is {longer.how_much}."
        f"{wording_of(analysis).see_influence}"
    ]
