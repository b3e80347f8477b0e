"""The confidence sets of instrumented coefficients, and their shapes in words."""

from collections.abc import Sequence

import numpy as np

from hadframe.core.instruments.inversion import Interval
from hadframe.core.intervals.method import Method
from hadframe.display.text.report import number
from hadframe.fitting.analysis import Analysis
from hadframe.results.instrument_tables import confidence_set

WHOLE_LINE = Interval(-np.inf, np.inf)


def sets_of(
    analysis: Analysis, method: Method, alpha: float
) -> dict[tuple[int, str], list[Interval]]:
    """Return the pieces of each set that has any, by the cell and the coefficient's name."""
    table = confidence_set(analysis, method, alpha)
    sets: dict[tuple[int, str], list[Interval]] = {}
    for block in table.blocks:
        if "conf_low" not in block.values:
            continue
        lows = block.values["conf_low"].ravel().tolist()
        highs = block.values["conf_high"].ravel().tolist()
        if not np.isnan(lows).any():
            name = table.labels[block.items[0]]
            sets[int(block.cells[0]), name] = list(map(Interval, lows, highs))
    return sets


def _describe_piece(piece: Interval) -> str:
    if piece.low == -np.inf:
        return f"up to {number(piece.high)}"
    if piece.high == np.inf:
        return f"from {number(piece.low)} up"
    return f"{number(piece.low)} to {number(piece.high)}"


def name_set(pieces: Sequence[Interval]) -> str:
    """Write a set in as few words as a table's cell allows."""
    if not pieces:
        return "empty"
    return "whole line" if pieces[0] == WHOLE_LINE else " and ".join(map(_describe_piece, pieces))


def describe_set(pieces: Sequence[Interval]) -> str:
    """Say what a set is. It follows "The set is"."""
    if not pieces:
        return "empty: every value is rejected"
    if pieces[0] == WHOLE_LINE:
        return "the whole line: no value is rejected"
    each = name_set(pieces)
    n_rays = np.count_nonzero(np.isinf(pieces))
    if len(pieces) == 1:
        return f"one ray: {each}" if n_rays else each
    if len(pieces) == n_rays:
        return f"two rays: {each}"
    return f"in {len(pieces)} pieces: {each}"
