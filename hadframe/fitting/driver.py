"""The one driver: it fits each design as its model says, with columns built where needed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from hadframe.core.inference.estimation import Estimation
from hadframe.core.numerics.arrays import Array
from hadframe.design.build import Design, Empty
from hadframe.design.layout import Layout
from hadframe.errors import DataError
from hadframe.fitting.batched import BatchedCells
from hadframe.fitting.costs import refuse_hopeless
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.model import Request
from hadframe.utils.progress import Bar


class Estimated(NamedTuple):
    """The estimation of the coefficients of some cells: a batch of outcomes, or a batch."""

    layout: Layout
    cells: Array
    inference: Estimation


def fit_design(design: Design, request: Request) -> FittedDesign | Empty:
    """Factor a design in the way that serves the request, and fit its outcomes."""
    structure = design.columns.structure
    if structure is not None:
        has_slopes_by_group = structure.restate is not None
        noise = request.assumes.method_table.noise
        if request.solver == "dense" or (has_slopes_by_group and not noise.takes_slopes_by_group):
            return _fit_with_columns(design, request)
    nobs = design.columns.matrix.shape[1]
    refuse_hopeless(request, design, len(design.columns.layout.names))
    try:
        fitted = request.model.factor(design, request)
    except DataError as error:
        return Empty(design.cells, design.n_given, nobs, error)
    if structure is not None:
        fitted.with_columns = partial(_fit_with_columns, _without_arrays(design), request)
    with_outcomes = partial(_with_outcomes, design.outcomes, request)
    return fitted.run_with_dense_fallback(request.needs_of(request.methods), with_outcomes)


def _with_outcomes(outcomes: Array, request: Request, design: FittedDesign) -> FittedDesign:
    """Fit (m, n) outcomes, unless the design has them or only it is wanted."""
    if not design.batches and request.methods:
        design.check_cost(request.methods, len(outcomes))
        request.model.fit_outcomes(design, outcomes, request)
    return design


def _without_arrays(design: Design) -> Design:
    """Return a design with only what building its columns again needs."""
    light = design.columns._replace(matrix=np.empty(0), structure=None)
    first_stage = None if design.first_stage is None else _without_arrays(design.first_stage)
    return replace(design, columns=light, outcomes=design.outcomes.copy(), first_stage=first_stage)


def _with_built_columns(design: Design) -> Design:
    first_stage = None if design.first_stage is None else _with_built_columns(design.first_stage)
    return replace(design, columns=design.factors.built(), first_stage=first_stage)


def _fit_with_columns(design: Design, request: Request) -> FittedDesign | Empty:
    return fit_design(_with_built_columns(design), request)


Part = TypeVar("Part", bound="FittedDesign | Empty | BatchedCells")


def one_at_a_time(parts: Iterable[Part], count: int, label: str) -> Iterator[Part]:
    """Yield the designs of ``count`` cells under a bar, freeing their solvers in turn."""
    bar = Bar(label, count)
    try:
        for part in parts:
            yield part
            if len(part.cells) < count:
                bar.advance(len(part.cells))
                if isinstance(part, FittedDesign):
                    part.release()
    finally:
        bar.close()


def fit_each(
    designs: Iterable[Design | Empty | BatchedCells], request: Request
) -> Iterator[FittedDesign | Empty | BatchedCells]:
    """Factor and fit the designs as they come."""
    return (
        fit_design(design, request) if isinstance(design, Design) else design for design in designs
    )


def unbatched(
    parts: Iterable[FittedDesign | Empty | BatchedCells], request: Request
) -> Iterator[FittedDesign | Empty]:
    """Yield designs, fitting alone each of those that were in batches."""
    for part in parts:
        if isinstance(part, BatchedCells):
            yield from unbatched(fit_each(part.designs(part.cells), request), request)
        else:
            yield part


def batches_of(part: FittedDesign | Empty | BatchedCells) -> list[Estimated]:
    """Return each batch of outcomes, or of small designs."""
    if isinstance(part, BatchedCells):
        return [
            Estimated(batched.layout, batched.cells, batched.inference) for batched in part.parts
        ]
    if isinstance(part, Empty):
        return []
    return [Estimated(part.layout, batch.cells, batch.inference) for batch in part.batches]
