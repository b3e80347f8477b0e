"""The summary of a grid: how each coefficient and status is spread over the map."""

import numpy as np

from hadframe.core.status import Status
from hadframe.design.build import Empty
from hadframe.display.names import short_names
from hadframe.display.notices import meaning
from hadframe.display.report import number, shorten
from hadframe.errors import counted
from hadframe.fitting.analysis import Analysis

_QUANTILES = {"min": 0.0, "5%": 0.05, "median": 0.5, "95%": 0.95, "max": 1.0}


def _share(share: float) -> str:
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def describe_map(
    analysis: Analysis, most: int
) -> tuple[str, list[str], list[list[str]], list[str]]:
    """Return the caption, the header, the rows and the notes."""
    request, outcomes = analysis.request, analysis.program.outcomes
    columns = ("estimate", "std_error", "p_value", "status")
    arrays = analysis.estimates(request.methods[:1], request.alpha, columns).to_arrays()
    shape = -1, len(outcomes) * len(analysis.coefficients)
    estimate, std_error, p_value, status = (arrays[name].reshape(shape) for name in columns)
    rows, several, names = [], len(outcomes) > 1, list(short_names(analysis).values())
    for place in range(min(estimate.shape[1], most)):
        outcome, item = divmod(place, len(analysis.coefficients))
        known, errors, tested = (
            one[~np.isnan(one[:, place]), place] for one in (estimate, std_error, p_value)
        )
        spread = np.quantile(known, list(_QUANTILES.values())) if len(known) else [np.nan] * 5
        rows.append(
            [
                *[shorten(outcomes[outcome].name, 24)] * several,
                shorten(names[item]),
                *map(number, spread),
                number(float(np.median(errors)) if len(errors) else np.nan),
                _share(np.mean(tested < request.alpha)) if len(tested) else "-",
            ]
        )
    header = [
        *["outcome"] * several,
        "coefficient",
        *_QUANTILES,
        "median error",
        f"p < {request.alpha:g}",
    ]
    if estimate.shape[1] > most:
        rows.append([f"... {estimate.shape[1] - most:,} more", *[""] * (len(header) - 1)])
    fitted = sum(len(part.cells) for part in analysis.parts if not isinstance(part, Empty))
    caption = (
        f"{request.methods[0].name}: the estimates over {counted(fitted, 'fitted cell')}, with "
        f"{len(analysis.keys) - fitted:,} empty"
    )
    shares = np.bincount(status.ravel()) / status.size
    found = [Status(code) for code in np.flatnonzero(shares).tolist()]
    notes = [
        f"Statuses: {', '.join(f'{one.label} {_share(shares[one])}' for one in found)}.",
        *(f"{one.label}: {meaning(one, analysis, request.methods[:1])}." for one in found if one),
        "The p-values are each cell's own. For the whole map, use adjust='bh' with family='cells'.",
    ]
    return caption, header, rows, notes
