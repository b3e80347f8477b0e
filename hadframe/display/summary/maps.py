"""The summary of a grid or of many outcomes: how each coefficient and status is spread."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.design.build import Empty
from hadframe.design.keys import Keys
from hadframe.display.notes.notices import meaning, wholly_missing
from hadframe.display.text.names import short_names
from hadframe.display.text.report import Body, number, shorten
from hadframe.errors import counted
from hadframe.fitting.analysis import Analysis

_COLUMNS = ("estimate", "std_error", "p_value", "status")
_QUANTILES = {"min": 0.0, "5%": 0.05, "median": 0.5, "95%": 0.95, "max": 1.0}


def _share(share: float) -> str:
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def _known(values: Array) -> Array:
    return np.asarray(values[~np.isnan(values)])


def _spread(estimate: Array, std_error: Array, p_value: Array, alpha: float) -> list[str]:
    """Summarise one coefficient over the cells: its quantiles, median error and rejections."""
    estimate = _known(estimate)
    std_error = _known(std_error)
    p_value = _known(p_value)
    if len(estimate):
        quantiles = np.quantile(estimate, list(_QUANTILES.values()))
    else:
        quantiles = np.full(len(_QUANTILES), np.nan)
    median_error = float(np.median(std_error)) if len(std_error) else np.nan
    rejected = _share(float(np.mean(p_value < alpha))) if len(p_value) else "-"
    return [*map(number, quantiles), number(median_error), rejected]


def _caption(analysis: Analysis, n_missing: int) -> str:
    """Count the cells that were fitted, those that are wholly missing, and the rest."""
    fitted = sum(len(part.cells) for part in analysis.parts if not isinstance(part, Empty))
    noun = "fit" if analysis.cell_noun == "fit" else f"fitted {analysis.cell_noun}"
    caption = f"{analysis.request.methods[0].name}: the estimates over {counted(fitted, noun)}"
    n_unfitted = len(analysis.keys) - fitted
    if not analysis.is_map:
        return f"{caption}, with {n_unfitted:,} empty"
    counts = {"wholly missing": n_missing, "that could not be fitted": n_unfitted - n_missing}
    others = " and ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    return f"{caption}, with {others}" if others else caption


def _notes(analysis: Analysis, codes: Array, whole: str) -> list[str]:
    """Give the share and the meaning of each status that occurs."""
    headline = analysis.request.methods[:1]
    shares = np.bincount(codes.ravel()) / codes.size
    statuses = [Status(code) for code in np.flatnonzero(shares).tolist()]
    listed = ", ".join(f"{status.label} {_share(shares[status])}" for status in statuses)
    n_dimensions = sum(size > 1 for size in analysis.keys.shape)
    if len(analysis.program.outcomes) > 1:
        n_dimensions -= 1
    cure = f"For {whole}, use adjust='bh' with family='cells'."
    if analysis.is_map and n_dimensions >= 2:
        cure = (
            "plot.map() adjusts them across the map. In a table, use adjust='bh' with "
            "family='cells'."
        )
    flagged = (status for status in statuses if status is not Status.OK)
    return [
        f"Statuses: {listed}.",
        *(f"{status.label}: {meaning(status, analysis, headline)}." for status in flagged),
        f"The p-values are each {analysis.cell_noun}'s own. {cure}",
    ]


def _describe(analysis: Analysis, most: int, sets: Keys, set_of_cell: Array, whole: str) -> Body:
    """Return one row for each coefficient in each set of cells, up to ``most`` of them."""
    request = analysis.request
    table = analysis.estimates(request.methods[:1], request.alpha, _COLUMNS)
    arrays = replace(table, keys=Keys({"cell": pd.RangeIndex(len(table.keys))})).to_arrays()
    header = [*sets.avoiding(["coefficient"]).axes, "coefficient", *_QUANTILES]
    header += ["median error", f"p < {request.alpha:g}"]
    names = list(short_names(analysis).values())
    total = len(sets) * len(names)
    rows = []
    for place in range(min(total, most)):
        chosen, item = divmod(place, len(names))
        keys = sets.columns(np.array([chosen])).values()
        estimate, std_error, p_value = (
            arrays[name][set_of_cell == chosen, item, 0] for name in _COLUMNS[:3]
        )
        row = [*(shorten(str(key.tolist()[0]), 24) for key in keys), shorten(names[item])]
        rows.append(row + _spread(estimate, std_error, p_value, request.alpha))
    if total > most:
        blanks = [""] * (len(header) - 1)
        rows.append([f"... {total - most:,} more", *blanks])
    is_missing = np.zeros(len(analysis.keys), bool)
    for block in table.blocks:
        is_missing[block.cells] = wholly_missing(analysis, block)
    notes = _notes(analysis, arrays["status"][~is_missing], whole)
    return Body(_caption(analysis, int(is_missing.sum())), header, rows, notes)


def describe_map(analysis: Analysis, most: int) -> Body:
    """Describe each coefficient of each outcome over the grid."""
    outcomes = Keys().with_outcomes(analysis.program)
    outcome_of_cell = np.arange(len(analysis.keys)) % len(outcomes)
    return _describe(analysis, most, outcomes, outcome_of_cell, "the whole map")


def describe_outcomes(analysis: Analysis, most: int) -> Body:
    """Describe each coefficient over the outcomes: in each group, or in all of a grid."""
    cells = np.arange(len(analysis.keys))
    if analysis.groups is None:
        return _describe(analysis, most, Keys(), np.zeros_like(cells), "all of them")
    group_of_cell = cells // len(analysis.program.outcomes)
    return _describe(analysis, most, analysis.groups, group_of_cell, "all of them")
