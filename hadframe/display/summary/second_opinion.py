"""What the method that we recommend says of the headline's results, where that matters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hadframe.core.intervals.method import Method
from hadframe.core.numerics.arrays import Array
from hadframe.display.summary.verdict import in_cells, name_coefficients
from hadframe.display.text.names import short_names
from hadframe.display.text.report import Verdict, shorten
from hadframe.display.wording.base import RECOMMENDED
from hadframe.errors import ConvergenceError, LimitError, listing
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.tables import ResultBlock, ResultTable

_LOPSIDED = 1.5
"""The outcome is too skewed if one arm of Wilson's interval is this many times the other."""

_MORE_THAN_CHANCE = 0.25
"""Skew is pointed out if it shows in this share of the cells. Among many, a few do by chance."""

_MOST_WORK = 5e9
"""The check is skipped past this many operations, a few tenths of a second."""

_WORK_OF_A_DESIGN = 3e7
_WORK_OF_A_BATCHED_CELL = 5e5
"""The operations that BLAS would do in the time that Python spends on each of these."""


_HEADLINE = 0
_WILSON = 1
"""The places of the two methods in the table that compares them."""


class SecondOpinion(NamedTuple):
    """The warning that the outcome is too skewed, and the note on conclusions that change."""

    skew: Verdict | None
    notes: list[str]


class _Marked(NamedTuple):
    """The coefficients that meet some condition in any cell, and the number of those cells."""

    items: Array
    n_cells: int


def recommended_method(analysis: Analysis) -> Method | None:
    """Return the method that we recommend, if the fit can have it and it is not the headline."""
    method = analysis.request.assumes.method_table.methods.get(RECOMMENDED)
    return None if method is analysis.request.methods[0] else method


def is_cheap(analysis: Analysis) -> bool:
    """Say whether the fit can have the recommended method, and in an instant."""
    if RECOMMENDED not in analysis.request.assumes.method_table.methods:
        return False
    needs = analysis.request.assumes.method_table.hadamard_needs
    work = _WORK_OF_A_BATCHED_CELL * sum(len(batched.cells) for batched in analysis.batched_designs)
    for design in analysis.loose_designs:
        work += _WORK_OF_A_DESIGN + design.hadamard.working_work(len(design.cells))
        if work > _MOST_WORK or not design.noise.offers(needs):
            return False
    return work <= _MOST_WORK


def _marked(table: ResultTable, condition: Callable[[ResultBlock], Array]) -> _Marked:
    """Find where a condition holds, which gives each block a (cells, coefficients) mask."""
    is_marked = np.zeros(len(table.labels), bool)
    n_cells = 0
    for block in (block for block in table.blocks if "p_value" in block.values):
        holds = condition(block)
        is_marked[block.items] |= holds.any(axis=0)
        n_cells += int(holds.any(axis=1).sum())
    return _Marked(np.flatnonzero(is_marked), n_cells)


def _is_lopsided(block: ResultBlock) -> Array:
    estimate = block.values["estimate"][..., _WILSON]
    below = estimate - block.values["conf_low"][..., _WILSON]
    above = block.values["conf_high"][..., _WILSON] - estimate
    return np.asarray(np.maximum(below, above) > _LOPSIDED * np.minimum(below, above))


def _skew(analysis: Analysis, table: ResultTable) -> Verdict | None:
    lopsided = _marked(table, _is_lopsided)
    n_fitted = sum(len(block.cells) for block in table.blocks if "p_value" in block.values)
    if lopsided.n_cells < _MORE_THAN_CHANCE * n_fitted:
        return None
    names = name_coefficients(analysis, lopsided.items) + in_cells(analysis, lopsided.n_cells)
    headline = analysis.request.methods[0].name
    return Verdict(
        "bad",
        f"The outcome is too skewed for {headline}'s interval of {names}.",
        f"Use methods={RECOMMENDED!r}.",
    )


def _changed_conclusions(analysis: Analysis, table: ResultTable) -> list[str]:
    """Name the coefficients that are significant under just one of the two methods."""
    alpha = analysis.request.alpha

    def is_lost(block: ResultBlock) -> Array:
        p_value = block.values["p_value"]
        return np.asarray((p_value[..., _HEADLINE] < alpha) & (p_value[..., _WILSON] >= alpha))

    def is_gained(block: ResultBlock) -> Array:
        rejects = block.values["p_value"] < alpha
        return np.asarray(rejects[..., _WILSON] & ~rejects[..., _HEADLINE])

    short = list(short_names(analysis).values())
    clauses = []
    for change, condition in (("no longer", is_lost), ("also", is_gained)):
        items, n_cells = _marked(table, condition)
        if n_cells:
            names = listing((shorten(short[item]) for item in items), len(items))
            verb = "is" if len(items) == 1 else "are"
            clauses.append(f"{names} {verb} {change} significant{in_cells(analysis, n_cells)}")
    if not clauses:
        return []
    return [f"Under the safer {RECOMMENDED}, at {100 * alpha:.10g}%, {'; '.join(clauses)}."]


def second_opinion(analysis: Analysis) -> SecondOpinion:
    """Compare the headline with the recommended method, unless that would be costly."""
    request = analysis.request
    wilson = recommended_method(analysis)
    if wilson is None or not is_cheap(analysis):
        return SecondOpinion(None, [])
    columns = ["estimate", "conf_low", "conf_high", "p_value"]
    try:
        table = analysis.estimates([request.methods[0], wilson], request.alpha, columns)
    except (LimitError, ConvergenceError):  # the summary must print without it
        return SecondOpinion(None, [])
    return SecondOpinion(_skew(analysis, table), _changed_conclusions(analysis, table))
