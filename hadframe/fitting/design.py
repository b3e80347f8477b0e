"""Factoring each design, and fitting its outcomes in batches."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from hadframe.core.covariance.corrected import HadamardCovariance
from hadframe.core.inference.estimation import Estimation, Inference
from hadframe.core.intervals.method import Method
from hadframe.core.numerics.arrays import BATCH, Array, batches
from hadframe.core.projection.factoring import factor_design, factor_structured
from hadframe.core.projection.needs import Need
from hadframe.core.projection.restated import taking_given_weights
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression, regress
from hadframe.design.build import Design, Empty
from hadframe.design.columns import DesignArrays
from hadframe.design.layout import Layout
from hadframe.design.sample import Inspectable
from hadframe.errors import (
    ConvergenceError,
    HadframeError,
    LimitError,
    SlowDfError,
    TooFewRowsError,
    listing,
)
from hadframe.fitting.arguments import Request
from hadframe.fitting.batched import BatchedCells
from hadframe.fitting.costs import refuse_hopeless, warn_if_wide
from hadframe.fitting.dependence import Dependence, KeyedRows, dependence
from hadframe.utils.caching import Memo
from hadframe.utils.progress import Bar
from hadframe.utils.threads import parallel_map

R = TypeVar("R")

_FEWEST_OUTCOMES = 16
"""A batch has at least this many outcomes, so that they share passes even with many rows."""

_WHY_COLUMNS = {
    Need.PRODUCTS_WITH_T: "A row has a leverage so near one that it must be solved apart.",
    Need.NULLITY: "Counting the null space needs the rows of the system.",
    Need.ABSORBED_EFFECTS: "A prediction or an average needs the absorbed effects.",
    Need.CROSSING_COLUMNS: "Absorbed factors that cross the clusters or periods count as columns.",
    Need.COLUMNS: "The pairs bootstrap refits the absorbed effects.",
}


class Batch(NamedTuple):
    """Some cells that share a design, and their inference on its coefficients."""

    cells: Array
    inference: Inference


class Estimated(NamedTuple):
    """The estimation of the coefficients of some cells: a batch of outcomes, or a batch."""

    layout: Layout
    cells: Array
    inference: Estimation


class FittedDesign:
    """One factored design, and the fits of the cells that share it.

    This is the boundary between fitting and inference. A design may keep some of its factors
    sparse, and then cannot serve all work. So work goes through ``run_with_dense_fallback`` or
    ``prepared``, with what it needs, and gets a design that offers that.

    Attributes
    ----------
    n_given
        The number of its rows before any were dropped.
    targets
        The reported coefficients.
    batches
        The fitted outcomes.
    with_columns
        Fits the design again with its sparse part built, if it has one.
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
        self.cells = cells
        self.layout = layout
        self.sample = sample
        self.n_given = n_given
        self.dependence = dependence
        self.noise = dependence.noise
        self.factored = self.noise.factored
        coefficients = self.factored.coefficients
        self.targets = self.noise.covariance(
            coefficients.targets[layout.places], coefficients.aliased[layout.places]
        )
        self.hints = [*hints, *dependence.hints, *_instrument_hints(layout, self.targets.aliased)]
        self.batches: list[Batch] = []
        self.with_columns: Callable[[], FittedDesign | Empty] | None = None
        self._memo = Memo()

    @property
    def widest(self) -> FittedDesign:
        """The design whose leverages decide what exists. With instruments, the first stage."""
        return self

    @property
    def hadamard(self) -> HadamardCovariance:
        """The reported coefficients with their certificate, if the kind of noise has one."""
        return HadamardCovariance.of(self.targets)

    def offers(self, needs: Need) -> bool:
        """Say whether it meets these needs as it is."""
        return self.noise.offers(needs)

    def release(self) -> None:
        """Free its solvers. They are built again if they are needed."""
        self.factored.memo.clear()

    def row_targets(self) -> Targets:
        """Return the mean of each row as a target, in the order of the projection."""
        return self.factored.projection.row_targets()

    def prepared(self, needs: Need) -> FittedDesign:
        """Return this design if it offers these needs, or else the same one with its columns."""
        if self.with_columns is None or self.offers(needs):
            return self
        lacking = next(need for need in needs if not self.offers(need))
        return self._built(LimitError(_WHY_COLUMNS[lacking]))

    def run_with_dense_fallback(self, needs: Need, work: Callable[[FittedDesign], R]) -> R:
        """Do some work on a design that is prepared for it.

        Two things cannot be known before the work is done: whether an iteration will converge, and
        how many degrees of freedom the bounds will leave open. If a sparse design fails in either,
        its columns are built.
        """
        design = self.prepared(needs)
        if design.with_columns is None:
            return work(design)
        try:
            return work(design)
        except (ConvergenceError, SlowDfError) as error:
            design = self._built(error)
        return work(design)

    def _built(self, cause: HadframeError) -> FittedDesign:
        """Return the design with its columns built. If they are too many, say what needed them."""
        assert self.with_columns is not None
        try:
            design = self._memo("columns", self.with_columns)
        except LimitError as error:
            refusal = LimitError(f"{cause} {error}") if isinstance(cause, LimitError) else cause
            raise refusal from None
        assert isinstance(design, FittedDesign)
        return design

    def check_cost(self, methods: Sequence[Method], outcomes: int) -> None:
        """Refuse, or warn of, methods that will take long, before any of their work is done."""
        estimators = {part for method in methods for part in method.estimator.parts}
        n_rules = sum(method.interval.df.is_for_each_target for method in methods)
        self.targets.check_cost(estimators, n_rules, outcomes)

    def infer(self, cells: Array, regression: Regression, request: Request) -> Batch:
        """Work out the requested methods for the outcomes of these cells."""
        inference = Inference(regression, self.targets, request)
        inference.results(request.methods, request.alpha)
        return Batch(cells, inference)


def _instrument_hints(layout: Layout, aliased: Array) -> list[str]:
    """Point out aliased terms that are on both sides of the bar, as R's ivreg has its controls."""
    absorbed = {factor.name for factor in layout.absorbed}
    repeated = dict.fromkeys(
        term
        for term, is_aliased in zip(layout.terms, aliased, strict=True)
        if is_aliased and term in absorbed
    )
    if not repeated:
        return []
    return [
        f"The formula has {listing(repeated)} on both sides of the bar. What follows the bar is "
        "absorbed as fixed effects, and is not read as instruments: this fit is least squares. "
        "Write each term on one side only, or for instruments use iv('y ~ x + [d ~ z]')."
    ]


def _fit(design: Design, request: Request) -> FittedDesign | Empty:
    """Factor a design in the way that serves the request, and fit its outcomes."""
    structure = design.columns.structure
    if structure is not None:
        has_slopes_by_group = structure.restate is not None
        allowed = (
            request.assumes.method_table.noise.takes_slopes_by_group or not has_slopes_by_group
        )
        if request.solver == "dense" or not allowed:
            return _fit_with_columns(design, request)
    factored = _factor(design, request)
    if isinstance(factored, Empty):
        return factored
    if structure is not None:
        factored.with_columns = partial(_fit_with_columns, without_arrays(design), request)
    needs = request.needs_of(request.methods)
    return factored.run_with_dense_fallback(
        needs, partial(_with_outcomes, design.outcomes, request)
    )


def without_arrays(design: Design) -> Design:
    """Return a design with only what building its columns again needs."""
    light = design.columns._replace(matrix=np.empty(0), structure=None)
    first_stage = None if design.first_stage is None else without_arrays(design.first_stage)
    return replace(design, columns=light, outcomes=design.outcomes.copy(), first_stage=first_stage)


def _fit_with_columns(design: Design, request: Request) -> FittedDesign | Empty:
    return _fit(replace(design, columns=design.factors.built()), request)


def factor_columns(arrays: DesignArrays, weights: Array | None, request: Request) -> FactoredDesign:
    """Factor a design as it was built, overwriting its matrix."""
    layout = arrays.layout
    nobs = arrays.matrix.shape[1]
    constant = None
    if arrays.structure is not None:
        projection, coefficients, constant = factor_structured(
            arrays.matrix, weights, arrays.structure
        )
    else:
        refuse_hopeless(request, arrays.matrix, len(layout.names))
        warn_if_wide(arrays.matrix, "Absorb factors after the bar, and use methods='hc1' or 'cr1'")
        projection, coefficients = factor_design(
            arrays.matrix, weights, arrays.groups, layout.priority, intercept=layout.intercept
        )
    coefficients = taking_given_weights(coefficients, arrays.column_map)
    total_weight = nobs if weights is None else weights.sum()
    return FactoredDesign(projection, coefficients, total_weight, request.solver, None, constant)


def _factor(design: Design, request: Request) -> FittedDesign | Empty:
    layout = design.columns.layout
    nobs = design.columns.matrix.shape[1]
    try:
        factored = factor_columns(design.columns, design.sample.weights, request)
        keyed = partial(KeyedRows.of, factored, layout, design.sample)
        noise = dependence(factored, layout, keyed, request.assumes)
    except TooFewRowsError as error:
        return Empty(design.cells, design.n_given, nobs, error)
    return FittedDesign(design.cells, layout, design.sample, design.n_given, design.hints, noise)


def _with_outcomes(outcomes: Array, request: Request, design: FittedDesign) -> FittedDesign:
    """Fit (m, n) outcomes in batches, unless the design has them or only it is wanted."""
    if design.batches or not request.methods:
        return design
    nobs = design.noise.nobs
    design.check_cost(request.methods, len(outcomes))

    def fit_batch(run: slice) -> Batch:
        regression = regress(design.factored, np.ascontiguousarray(outcomes[run]))
        return design.infer(design.cells[run], regression, request)

    # The first batch runs alone, and does the work on the design that the others then share.
    first, *others = batches(len(outcomes), nobs, max(BATCH // 4, _FEWEST_OUTCOMES * nobs))
    design.batches.append(fit_batch(first))
    one_block = design.factored.projection.block_size == nobs
    design.batches += parallel_map(fit_batch, others) if one_block else map(fit_batch, others)
    return design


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
    return (_fit(design, request) if isinstance(design, Design) else design for design in designs)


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
    """Return each batch of outcomes, or each batch."""
    if isinstance(part, BatchedCells):
        return [
            Estimated(batched.layout, batched.cells, batched.inference) for batched in part.parts
        ]
    if isinstance(part, Empty):
        return []
    return [Estimated(part.layout, batch.cells, batch.inference) for batch in part.batches]
