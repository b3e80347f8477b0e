"""Factoring each design, and fitting its outcomes in batches."""

from collections.abc import Iterable, Iterator

import numpy as np

from hadframe.core.arrays import BATCH, Array, batches
from hadframe.core.covariance.independent import IndependentRows
from hadframe.core.inference import Inference
from hadframe.core.methods import ROWS
from hadframe.core.model import Model
from hadframe.core.noise.direct import require_direct_memory
from hadframe.core.projection.factoring import factor_design
from hadframe.core.regression import Regression, regress
from hadframe.design.build import Design, Empty
from hadframe.design.layout import Layout
from hadframe.design.sample import Inspectable
from hadframe.errors import TooFewRowsError
from hadframe.fitting.arguments import Request
from hadframe.fitting.dependence import Dependence, KeyedRows, dependence
from hadframe.progress import Bar
from hadframe.threads import parallel_map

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

    def infer(self, regression: Regression, request: Request) -> Inference:
        """Work out the requested methods for a batch of outcomes."""
        inference = Inference(regression, self.targets, request)
        inference.results(request.methods, request.alpha)
        return inference


def _fit(design: Design, request: Request) -> FittedDesign | Empty:
    layout, weights, nobs = design.layout, design.sample.weights, design.matrix.shape[1]
    if request.solver == "dense" and request.assumes.family is ROWS:
        require_direct_memory(nobs)
    factors = factor_design(
        design.matrix, weights, design.groups, layout.priority, intercept=layout.intercept
    )
    try:
        model = Model(*factors, nobs if weights is None else weights.sum(), request.solver)
        if request.assumes.family is ROWS:
            noise = Dependence(IndependentRows(model))
        else:
            keyed = KeyedRows.of(model, layout, design.sample)
            noise = dependence(model, layout, keyed, request.assumes)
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


def one_at_a_time(
    designs: Iterable[FittedDesign | Empty], count: int, label: str
) -> Iterator[FittedDesign | Empty]:
    """Yield the designs of ``count`` cells under a bar, freeing their solvers in turn."""
    bar = Bar(label, count)
    try:
        for design in designs:
            yield design
            if len(design.cells) < count:
                bar.advance(len(design.cells))
                if isinstance(design, FittedDesign):
                    design.model.memo.clear()
    finally:
        bar.close()


def fit_each(designs: Iterable[Design | Empty], request: Request) -> Iterator[FittedDesign | Empty]:
    """Factor and fit the designs as they come."""
    return (design if isinstance(design, Empty) else _fit(design, request) for design in designs)
