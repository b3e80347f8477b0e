"""The summary of a grid: how each coefficient and status is spread over the map."""

import numpy as np

from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.design.build import Empty
from hadframe.display.notes.notices import meaning
from hadframe.display.text.names import short_names
from hadframe.display.text.report import Body, number, shorten
from hadframe.errors import counted
from hadframe.fitting.analysis import Analysis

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


def _caption(analysis: Analysis) -> str:
    fitted = sum(len(part.cells) for part in analysis.parts if not isinstance(part, Empty))
    return (
        f"{analysis.request.methods[0].name}: the estimates over {counted(fitted, 'fitted cell')}, "
        f"with {len(analysis.keys) - fitted:,} empty"
    )


def _notes(analysis: Analysis, codes: Array) -> list[str]:
    """Give the share and the meaning of each status that occurs."""
    headline = analysis.request.methods[:1]
    shares = np.bincount(codes.ravel()) / codes.size
    statuses = [Status(code) for code in np.flatnonzero(shares).tolist()]
    listed = ", ".join(f"{status.label} {_share(shares[status])}" for status in statuses)
    flagged = (status for status in statuses if status is not Status.OK)
    return [
        f"Statuses: {listed}.",
        *(f"{status.label}: {meaning(status, analysis, headline)}." for status in flagged),
        "The p-values are each cell's own. For the whole map, use adjust='bh' with family='cells'.",
    ]


def describe_map(analysis: Analysis, most: int) -> Body:
    """Return one row for each coefficient of each outcome, up to ``most`` of them."""
    request = analysis.request
    outcomes = analysis.program.outcomes
    total = len(outcomes) * len(analysis.coefficients)
    columns = ("estimate", "std_error", "p_value", "status")
    arrays = analysis.estimates(request.methods[:1], request.alpha, columns).to_arrays()
    estimate, std_error, p_value, status = (arrays[name].reshape(-1, total) for name in columns)

    several = len(outcomes) > 1
    header = ["outcome", "coefficient"] if several else ["coefficient"]
    header += [*_QUANTILES, "median error", f"p < {request.alpha:g}"]
    names = list(short_names(analysis).values())
    rows = []
    for place in range(min(total, most)):
        outcome, item = divmod(place, len(analysis.coefficients))
        row = [shorten(outcomes[outcome].name, 24)] if several else []
        row.append(shorten(names[item]))
        row += _spread(estimate[:, place], std_error[:, place], p_value[:, place], request.alpha)
        rows.append(row)
    if total > most:
        blanks = [""] * (len(header) - 1)
        rows.append([f"... {total - most:,} more", *blanks])
    return Body(_caption(analysis), header, rows, _notes(analysis, status))
