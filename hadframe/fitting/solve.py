"""Factoring each design, and fitting its outcomes in batches."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from hadframe.caching import Memo
from hadframe.core.inference.estimates import Inference
from hadframe.core.inference.methods import ROWS
from hadframe.core.model import Model
from hadframe.core.noise.rows.by_products import RowsByProducts
from hadframe.core.noise.rows.independent import IndependentRows
from hadframe.core.numerics.arrays import BATCH, Array, batches
from hadframe.core.projection.factoring import factor_design, factor_structured
from hadframe.core.projection.needs import Need
from hadframe.core.regression import Regression, regress
from hadframe.design.build import Design, Empty
from hadframe.design.layout import Layout
from hadframe.design.sample import Inspectable
from hadframe.errors import (
    ConvergenceError,
    HadframeError,
    LimitError,
    NeedsColumnsError,
    TooFewRowsError,
)
from hadframe.fitting.arguments import Request
from hadframe.fitting.costs import refuse_hopeless
from hadframe.fitting.dependence import Dependence, KeyedRows, dependence
from hadframe.fitting.stacks import Stacks
from hadframe.progress import Bar
from hadframe.threads import parallel_map

R = TypeVar("R")

_FEWEST_OUTCOMES = 16
"""A batch has at least this many outcomes, so that they share passes even with many rows."""


class FittedDesign:
    """One factored design, and the fits of the cells that share it.

    Attributes
    ----------
    n_given
        The number of its rows before any were dropped.
    targets
        The reported coefficients.
    batches
        The cells of each batch of outcomes, and their inference on those coefficients.
    with_columns
        Fits it again with its sparse part built, if it has one.
    """

    def __init__(
        self,
        cells: Array,
        layout: Layout,
        sample: Inspectable,
        n_given: int,
        hints: list[str],
        dependence: Dependence,
    ) -> None:
        self.cells, self.layout, self.sample, self.n_given = cells, layout, sample, n_given
        self.dependence, noise = dependence, dependence.noise
        self.hints, self.noise, self.model = [*hints, *dependence.hints], noise, noise.model
        coefficients, places = noise.model.coefficients, layout.places
        self.targets = noise.covariance(coefficients.targets[places], coefficients.aliased[places])
        self.batches: list[tuple[Array, Inference]] = []
        self.with_columns: Callable[[], FittedDesign | Empty] | None = None
        self._twins = Memo()

    def attempt(self, work: Callable[[FittedDesign], R]) -> R:
        """Do some work on this design, or else on the same one with its sparse part as columns."""
        try:
            return work(self)
        except (NeedsColumnsError, ConvergenceError) as error:
            if self.with_columns is None:
                raise
            twin = self._twins("twin", partial(_instead, self.with_columns, error))
        assert isinstance(twin, FittedDesign)
        return work(twin)

    def infer(self, regression: Regression, request: Request) -> Inference:
        """Work out the requested methods for a batch of outcomes."""
        inference = Inference(regression, self.targets, request)
        inference.results(request.methods, request.alpha)
        return inference


def _noise(model: Model, design: Design, request: Request) -> Dependence:
    if request.assumes.family is not ROWS:
        layout = design.columns.layout
        return dependence(
            model, layout, KeyedRows.of(model, layout, design.sample), request.assumes
        )
    return Dependence(
        (IndependentRows if model.projection.offers(Need.ROWS_OF_T) else RowsByProducts)(model)
    )


def _with_columns(design: Design, request: Request) -> FittedDesign | Empty:
    return _fit_as_built(replace(design, columns=design.factors.built()), request)


def _fit(design: Design, request: Request) -> FittedDesign | Empty:
    """Fit a design. One with a sparse part is fitted again with columns, where that is needed."""
    structure = design.columns.structure
    if structure is None:
        return _fit_as_built(design, request)
    if request.solver == "dense" or (
        structure.restate is not None and request.assumes.family is not ROWS
    ):
        return _with_columns(design, request)
    light = design.columns._replace(matrix=np.empty(0), structure=None)
    again = partial(
        _with_columns, replace(design, columns=light, outcomes=design.outcomes.copy()), request
    )
    try:
        fitted = _fit_as_built(design, request)
    except (NeedsColumnsError, ConvergenceError) as error:
        return _instead(again, error)
    if isinstance(fitted, FittedDesign):
        fitted.with_columns = again
    return fitted


def _instead(
    again: Callable[[], FittedDesign | Empty], cause: HadframeError
) -> FittedDesign | Empty:
    try:
        return again()
    except LimitError as error:
        raise (LimitError(f"{cause} {error}") if isinstance(cause, LimitError) else cause) from None


def _fit_as_built(design: Design, request: Request) -> FittedDesign | Empty:
    (layout, matrix, groups, structure), weights = design.columns, design.sample.weights
    nobs, constant = matrix.shape[1], None
    if structure is not None:
        projection, coefficients, constant = factor_structured(matrix, weights, structure)
    else:
        refuse_hopeless(request, matrix, len(layout.names))
        projection, coefficients = factor_design(
            matrix, weights, groups, layout.priority, intercept=layout.intercept
        )
    try:
        mass = nobs if weights is None else weights.sum()
        model = Model(projection, coefficients, mass, request.solver, None, constant)
        noise = _noise(model, design, request)
    except TooFewRowsError as error:
        return Empty(design.cells, design.n_given, nobs, error)
    fitted = FittedDesign(design.cells, layout, design.sample, design.n_given, design.hints, noise)
    if not request.methods:
        return fitted

    def fit_batch(run: slice) -> tuple[Array, Inference]:
        regression = regress(model, np.ascontiguousarray(design.outcomes[run]))
        return design.cells[run], fitted.infer(regression, request)

    # The first batch runs alone, and does the work on the design that the others then share.
    first, *others = batches(len(design.outcomes), nobs, max(BATCH // 4, _FEWEST_OUTCOMES * nobs))
    fitted.batches.append(fit_batch(first))
    one_block = model.projection.block_size == nobs
    fitted.batches += parallel_map(fit_batch, others) if one_block else map(fit_batch, others)
    return fitted


Part = TypeVar("Part", bound="FittedDesign | Empty | Stacks")


def one_at_a_time(parts: Iterable[Part], count: int, label: str) -> Iterator[Part]:
    """Yield the designs of ``count`` cells under a bar, freeing their solvers in turn."""
    bar = Bar(label, count)
    try:
        for part in parts:
            yield part
            if len(part.cells) < count:
                bar.advance(len(part.cells))
                if isinstance(part, FittedDesign):
                    part.model.memo.clear()
    finally:
        bar.close()


def fit_each(
    designs: Iterable[Design | Empty | Stacks], request: Request
) -> Iterator[FittedDesign | Empty | Stacks]:
    """Factor and fit the designs as they come."""
    return (_fit(design, request) if isinstance(design, Design) else design for design in designs)


def unstacked(
    parts: Iterable[FittedDesign | Empty | Stacks], request: Request
) -> Iterator[FittedDesign | Empty]:
    """Yield designs, fitting alone each of those that were in stacks."""
    for part in parts:
        if isinstance(part, Stacks):
            yield from unstacked(fit_each(part.alone(), request), request)
        else:
            yield part


def batches_of(part: FittedDesign | Empty | Stacks) -> list[tuple[Layout, Array, Inference]]:
    """Return the layout, cells and inference of each batch of outcomes, or of each stack."""
    if isinstance(part, Stacks):
        return [(one.layout, one.cells, one.inference) for one in part.parts]
    return [] if isinstance(part, Empty) else [(part.layout, *one) for one in part.batches]
