"""The line of the summary that points to hadamard-welch, where unequal noise makes it matter."""

import numpy as np

from hadframe.display.names import short_names
from hadframe.display.report import shorten
from hadframe.errors import ConvergenceError, LimitError, counted, listing
from hadframe.fitting.analysis import Analysis

_WELCH = "hadamard-welch"

_MATERIAL = 1.2
"""Welch's interval is pointed out if it is this many times as long as the headline's."""

_MOST_WORK = 5e9
"""The check is skipped past this many operations, a few tenths of a second."""

_WORK_OF_A_DESIGN = 3e7
_WORK_OF_A_STACKED_CELL = 5e5
"""The operations that BLAS would do in the time that Python spends on each of these."""


def _is_cheap(analysis: Analysis) -> bool:
    needs = analysis.request.assumes.family.hadamard_needs
    work = _WORK_OF_A_STACKED_CELL * sum(len(stack.cells) for stack in analysis.stacks)
    for design in analysis.loose_designs:
        work += _WORK_OF_A_DESIGN + design.targets.working_work(len(design.cells))
        if work > _MOST_WORK or not design.noise.offers(needs):
            return False
    return work <= _MOST_WORK


def unequal_noise_note(analysis: Analysis) -> list[str]:
    """Name the coefficients whose interval under Welch's method is much longer, if any is."""
    request = analysis.request
    headline = request.methods[0]
    welch = request.assumes.family.methods.get(_WELCH)
    if welch is None or welch is headline or not _is_cheap(analysis):
        return []
    try:
        sheets = analysis.estimates(
            [headline, welch], request.alpha, ["conf_low", "conf_high"]
        ).sheets
    except (LimitError, ConvergenceError):  # the summary must print without this line
        return []

    longest = np.zeros(len(analysis.coefficients))
    n_cells = 0
    for sheet in (sheet for sheet in sheets if "conf_low" in sheet.values):
        with np.errstate(all="ignore"):
            lengths = sheet.values["conf_high"] - sheet.values["conf_low"]
            ratios = lengths[..., 1] / lengths[..., 0]
        is_longer = ratios >= _MATERIAL
        of_sheet = ratios.max(axis=0, where=is_longer, initial=0.0)
        longest[sheet.items] = np.maximum(longest[sheet.items], of_sheet)
        n_cells += int(is_longer.any(axis=1).sum())
    items = np.flatnonzero(longest)
    if not len(items):
        return []
    short = list(short_names(analysis).values())
    names = listing((shorten(short[item]) for item in items), len(items))
    where = f" in {counted(n_cells, analysis.cell_noun)}" if analysis.keys.axes else ""
    is_single = len(items) == 1 and n_cells == 1
    how_much = f"{'' if is_single else 'up to '}{longest.max():.1f} times as long"
    return [
        f"For {names}{where}, the interval of {_WELCH}, which allows for very unequal noise, is "
        f"{how_much}. It is the safer one: see tidy({_WELCH!r})."
    ]
