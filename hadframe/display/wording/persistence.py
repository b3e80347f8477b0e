"""The note on residual autocorrelation, for a fit along time that assumes there is none."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.core.numerics.labels import autocorrelation
from hadframe.data.variables import normalise
from hadframe.display.text.report import Verdict
from hadframe.fitting.analysis import Analysis
from hadframe.results.augment import used_rows
from hadframe.utils.spellings import NO_SERIAL

_HIGH = 0.2
"""At this autocorrelation, the error of a trend is about a fifth too small. Half of it is
pointed out too, where it is more than chance."""

_MOST_BATCHES = 200
"""This many batches of outcomes are ample for a median, and keep the display instant."""


_MOST_OUTCOMES = 200
"""The outcomes of a batch are thinned to this many, for the same reason."""

_MOST_BATCHED = 20
"""And the batches of a grid to this many."""


class _Measured(NamedTuple):
    """The autocorrelations of some outcomes, and the length of the longest of their series."""

    values: Array
    periods: int


def _of_designs(analysis: Analysis, index: pd.Index) -> Iterator[_Measured]:
    times = normalise("time", index).coded()
    batches = [
        (design, inference.regression)
        for design in analysis.loose_designs
        for _, inference in design.batches
    ]
    for design, fit in batches[:: 1 + len(batches) // _MOST_BATCHES]:
        projection = design.factored.projection
        codes = projection.from_caller(times.values[used_rows(design)])  # -1 for a missing time
        step = 1 + len(fit) // _MOST_OUTCOMES
        residual = projection.gather(fit.residual)[::step]
        periods = int(np.count_nonzero(np.bincount(codes + 1)[1:]))
        if periods > 2:
            dated = codes >= 0
            values = autocorrelation(residual[:, dated], codes[dated])
            yield _Measured(values[~fit.perfect[::step] & np.isfinite(values)], periods)


def _of_all_batched(analysis: Analysis, index: pd.Index) -> Iterator[_Measured]:
    if not (analysis.is_map and index.is_unique):
        return
    in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    for batched in analysis.batched_designs[:: 1 + len(analysis.batched_designs) // _MOST_BATCHED]:
        residual = batched.designs.residual
        times = np.arange(residual.shape[1])
        values = autocorrelation(residual, times) if in_order else np.empty(0)
        yield _Measured(values, int(batched.designs.nobs.max()))


def persistence_note(analysis: Analysis) -> Verdict | None:
    """Report the correlation of the residuals from one time to the next, and the cure if high.

    Over m independent series of T periods, chance alone gives up to about 2 / √(T m).
    """
    along = analysis.times
    if along is None:
        return None
    argument, index = along
    measured = [*_of_designs(analysis, index), *_of_all_batched(analysis, index)]
    n_series = sum(len(batch.values) for batch in measured)
    if not n_series:
        return None
    median = float(np.median(np.concatenate([batch.values for batch in measured])))
    longest = max(batch.periods for batch in measured)
    chance = 2 / np.sqrt(longest * n_series)
    where = f" in the median {analysis.cell_noun}" if len(analysis.keys) > 1 else ""
    note = f"The residual autocorrelation at lag 1 is {median:.2f}{where}."
    if median >= min(_HIGH, max(_HIGH / 2, chance)):
        has_link = analysis.request.model.link is not None
        cure = NO_SERIAL if has_link else f"Refit with serial={argument}."
        reason = f"{note} That is enough to matter. {cure}"
        return Verdict("bad", "These errors are likely too small.", reason)
    return Verdict("plain", note)
