"""Functions of the coefficients, as the user states them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.inference.batched import can_batch, coordinates_of, estimate_targets
from hadframe.core.inference.estimation import Estimation, Inference
from hadframe.core.intervals.method import TWO_SIDED, Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array, batches, dots
from hadframe.design.keys import Keys
from hadframe.errors import InputWarning, UnsupportedError, warn
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.batched import BatchedDesigns
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import TIDY, ResultBlock, ResultTable, of_estimates
from hadframe.formula.contrasts import Contrasts
from hadframe.formula.functions import with_gradient
from hadframe.results.adjust import MAX_T
from hadframe.results.combinations import Combinations, on_columns, tabulate
from hadframe.results.intercept_ratios import warn_of_intercept_ratio

_AT_ONCE = 100
"""Outcomes whose gradients are worked out together, each under all of them."""

_SHIFTED = ("estimate", "conf_low", "conf_high")
"""The columns to which the offset of a tangent is added."""


def stated(analysis: Analysis, contrasts: Contrasts, design: FittedDesign) -> Combinations:
    """Apply contrasts to one design, which may lack or alias a coefficient that they name."""
    weights = contrasts.weights[:, analysis.items(design)]
    absent = np.diff(weights.indptr) < np.diff(contrasts.weights.indptr)
    aliased = abs(weights) @ design.targets.aliased.astype(float) > 0
    targets = design.factored.coefficients.targets.combine(
        on_columns(design, weights, design.layout.places)
    )
    linear = np.setdiff1d(np.arange(len(absent)), list(contrasts.nonlinear))
    return Combinations(
        linear, targets[linear], aliased[linear], absent[linear], contrasts.null[linear]
    )


def stated_in_batched(
    analysis: Analysis, contrasts: Contrasts, batched: BatchedDesigns
) -> Array | None:
    """Return the (q, p) weights of the contrasts; None if the batch lacks a coefficient."""
    weights = contrasts.weights[:, analysis.items(batched)]
    return None if weights.nnz < contrasts.weights.nnz else weights.toarray()


class _Tangent(NamedTuple):
    """A function's tangent at m sets of estimates β: ``offset`` + ``gradient``'β, (m,) and (m, r).

    Both are zero where the function or its slope is ``undefined``.
    """

    gradient: Array
    offset: Array
    undefined: Array


def _tangent(
    contrasts: Contrasts, item: int, inference: Estimation, columns: list[int]
) -> _Tangent:
    """Linearise a contrast, at the estimates of the coefficients that it names: these columns."""
    estimates = inference.estimate[:, columns]
    rounding = inference.rounding[:, columns]
    used = contrasts.weights[[item]].indices
    places = {number: place for place, number in enumerate(used.tolist())}
    with np.errstate(all="ignore"):
        value, gradient = with_gradient(contrasts.nonlinear[item], estimates, rounding, places)
        undefined = ~np.isfinite(value + gradient.sum(axis=1))
    gradient[undefined] = 0.0
    offset = np.where(undefined, 0.0, value - dots(gradient, estimates))
    return _Tangent(gradient, offset, undefined)


def _of_batched(
    analysis: Analysis,
    contrasts: Contrasts,
    items: Array,
    methods: Sequence[Method],
    alpha: float,
    whole: BatchedDesigns,
) -> Iterator[ResultBlock]:
    """Estimate some of the contrasts, linear or not, in the cells of a batch that need no care."""
    stated_weights = stated_in_batched(analysis, contrasts, whole)
    if stated_weights is None:
        return
    if not len(items):
        yield ResultBlock(whole.cells, items, {})
        return
    coefficients = analysis.items(whole).tolist()
    for batched in whole.runs(len(items)):
        weights = np.tile(stated_weights[items], (len(batched.cells), 1, 1))
        offset = np.zeros(weights.shape[:2])
        for place, item in enumerate(items):
            if item in contrasts.nonlinear:
                columns = [coefficients.index(one) for one in contrasts.weights[[item]].indices]
                tangent = _tangent(contrasts, item, batched.inference, columns)
                weights[:, place, columns] = tangent.gradient
                offset[:, place] = tangent.offset
        coordinates = coordinates_of(batched.designs, weights)
        null = contrasts.null[items] - offset
        inference, sound = estimate_targets(batched.designs, coordinates, null, analysis.request)
        if inference is not None:
            values = of_estimates(inference.results(methods, alpha))
            for name in _SHIFTED:
                values[name] += offset[sound, :, None]
            yield ResultBlock(batched.cells[sound], items, values)


def _by_delta_method(
    analysis: Analysis,
    contrasts: Contrasts,
    item: int,
    design: FittedDesign,
    methods: Sequence[Method],
    alpha: float,
) -> Iterator[ResultBlock]:
    """Estimate one nonlinear contrast. Each outcome's gradient is a target of its own."""
    used = contrasts.weights[[item]].indices
    items = analysis.items(design).tolist()
    columns = [items.index(one) for one in used if one in items]
    if len(columns) < len(used) or design.targets.aliased[columns].any():
        status = Status.NO_DATA if len(columns) < len(used) else design.why_no_estimate
        yield ResultBlock(design.cells, np.array([item]), {"status": np.int8(status)})
        return
    targets = design.factored.coefficients.targets[design.layout.places[columns]]
    for cells, inference in design.batches:
        gradient, offset, undefined = _tangent(contrasts, item, inference, columns)
        for run in batches(len(cells), 1, 1 if any(one.resamples for one in methods) else _AT_ONCE):
            slopes = design.noise.covariance(targets.combine(gradient[run]), undefined[run])
            outcomes = inference.regression.select(np.arange(len(cells))[run])
            null = contrasts.null[item] - offset[run]
            linearised = Inference(outcomes, slopes, inference.settings, null)
            values = of_estimates(linearised.results(methods, alpha))
            each = np.arange(len(outcomes))
            values |= {name: values[name][each, each, None] for name in TIDY}
            for name in _SHIFTED:
                values[name] += offset[run, None, None]
            values["status"][undefined[run]] = Status.NO_DATA
            yield ResultBlock(cells[run], np.array([item]), values)
        if undefined.any():
            warn(
                f"The contrast {contrasts.labels[item]!r} has no value or no slope at the "
                "estimates, as when it divides by zero or takes the log of a negative one. It is "
                "NaN, with status 'no-data'.",
                InputWarning,
            )


def contrast(
    analysis: Analysis,
    contrasts: Contrasts,
    methods: Sequence[Method],
    alpha: float,
    *,
    adjust: str | None = None,
    alternative: str = TWO_SIDED,
) -> ResultTable:
    """Tabulate contrasts. For max-t they are one family, tested for the ``alternative``."""
    if adjust == MAX_T and contrasts.nonlinear:
        label = contrasts.labels[min(contrasts.nonlinear)]
        raise UnsupportedError(
            f"adjust='max-t' takes only linear contrasts, and {label!r} is not. Use "
            "adjust='holm', or test a ratio a / b = 2 as a = 2 * b."
        )
    nonlinear = np.array(list(contrasts.nonlinear), np.intp)
    linear = np.setdiff1d(np.arange(len(contrasts.labels)), nonlinear)
    wanted = partial(stated, analysis, contrasts)
    of_batched = partial(_of_batched, analysis, contrasts, linear, methods, alpha)
    table = tabulate(
        analysis,
        wanted,
        contrasts.labels,
        methods,
        alpha,
        of_batched=of_batched,
        adjust=adjust,
        alternative=alternative,
    )
    if not contrasts.nonlinear:
        return table
    warn_of_intercept_ratio(analysis, contrasts)

    def of_design(design: FittedDesign) -> Iterator[ResultBlock]:
        for item in contrasts.nonlinear:
            yield from _by_delta_method(analysis, contrasts, item, design, methods, alpha)

    needs = analysis.request.needs_of(methods)
    of_batched = partial(_of_batched, analysis, contrasts, nonlinear, methods, alpha)
    if_batched = of_batched if can_batch(methods) else None
    blocks = [*table.blocks, *analysis.collect("estimates", 0, needs, of_design, if_batched)]
    arrays = replace(
        table, keys=Keys({"cell": pd.RangeIndex(len(table.keys))}), blocks=blocks
    ).to_arrays()
    return replace(
        table,
        blocks=[ResultBlock(np.arange(len(table.keys)), np.arange(len(table.labels)), arrays)],
    )
