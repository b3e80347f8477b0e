"""The note on residual autocorrelation, for a fit along time that assumes there is none."""

from collections.abc import Callable

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.data.variables import normalise
from hadframe.display.report import Verdict
from hadframe.fitting.analysis import Analysis
from hadframe.results.augment import used_rows

Autocorrelation = Callable[[Array, Array], Array]
"""From residuals (outcomes, rows) and the period of each row, to each outcome's lag-1 value."""

_HIGH = 0.2
"""At this autocorrelation, the error of a trend is about a fifth too small. Half of it is
pointed out too, where it is more than chance."""

_MOST_BATCHES = 200
"""This many batches of outcomes are ample for a median, and keep the display instant."""


def persistence_note(analysis: Analysis, autocorrelation: Autocorrelation) -> Verdict | None:
    """Report the correlation of the residuals from one time to the next, and the cure if high."""
    if (along := analysis.times) is None:
        return None
    times, found, longest = normalise("time", along[1]).coded(), [], 0
    parts = [
        (design, one.regression) for design in analysis.loose_designs for _, one in design.batches
    ]
    for design, fit in parts[:: 1 + len(parts) // _MOST_BATCHES]:
        projection = design.model.projection
        codes = projection.from_caller(times.values[used_rows(design)])
        residual = projection.gather(fit.residual)[:: 1 + len(fit) // 200]
        periods = int(np.count_nonzero(np.bincount(codes + 1)[1:]))
        if periods > 2:
            own = autocorrelation(residual[:, codes >= 0], codes[codes >= 0])
            found.append(own[~fit.perfect[:: 1 + len(fit) // 200] & np.isfinite(own)])
            longest = max(longest, periods)
    for stack in (
        analysis.stacks[:: 1 + len(analysis.stacks) // 20]
        if analysis.is_map and along[1].is_unique
        else ()
    ):
        residual, longest = stack.designs.residual, max(longest, int(stack.designs.nobs.max()))
        if along[1].is_monotonic_increasing or along[1].is_monotonic_decreasing:
            found.append(autocorrelation(residual, np.arange(residual.shape[1])))
    if not sum(map(len, found)):
        return None
    value = float(np.median(np.concatenate(found)))
    where = f" in the median {analysis.cell_noun}" if len(analysis.keys) > 1 else ""
    note = f"The residual autocorrelation at lag 1 is {value:.2f}{where}."
    if value >= min(_HIGH, max(_HIGH / 2, 2 / np.sqrt(longest * sum(map(len, found))))):
        cure = f"{note} That is enough to matter. Refit with serial={along[0]}."
        return Verdict("bad", "These errors are likely too small.", cure)
    return Verdict("plain", note)
