"""Factoring each design, and fitting its outcomes in batches."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from hadframe.core.arrays import BATCH, Array, batches
from hadframe.core.covariance.independent import Estimands
from hadframe.core.inference import Estimates, Inference, Settings
from hadframe.core.methods import Method
from hadframe.core.model import Model, SolverName, factor_design
from hadframe.core.regression import regress
from hadframe.design.build import Blueprint, Design, Empty
from hadframe.design.rows import Missing
from hadframe.design.sample import Inspectable
from hadframe.errors import LimitError, TooFewRowsError
from hadframe.progress import Bar, showing
from hadframe.threads import lazy, parallel_map

_FEWEST_OUTCOMES = 16
"""A batch has at least this many outcomes, so that long ones still share their passes."""


@dataclass(frozen=True)
class Request:
    """The user's choices, checked. ``methods`` is empty where only the design is wanted."""

    methods: tuple[Method, ...]
    settings: Settings
    solver: SolverName
    missing: Missing
    progress: bool | None

    @contextmanager
    def working(self) -> Iterator[None]:
        """Show progress as asked, and word a failure to allocate."""
        try:
            with showing(self.progress):
                yield
        except MemoryError as error:
            raise LimitError(
                f"This process has too little memory for the fit. {error} Use fewer rows or terms, "
                "or a Dask DataFrame. hadframe.set_options(memory_limit=...) refuses sooner."
            ) from None


@dataclass(eq=False)
class Part:
    """A batch of outcomes on one design, and the results already worked out for it."""

    cells: Array
    inference: Inference
    _known: dict[tuple[Method, float], Estimates] = field(default_factory=dict)

    def results(self, methods: Sequence[Method], alpha: float) -> list[Estimates]:
        """Return each method's results, keeping those at the fit's own level."""
        if alpha != self.inference.settings.alpha:
            return self.inference.results(methods, alpha)
        new = [method for method in methods if (method, alpha) not in self._known]
        for method, result in zip(new, self.inference.results(new, alpha), strict=True):
            self._known[method, alpha] = result
        return [self._known[method, alpha] for method in methods]


@dataclass(eq=False)
class FittedDesign:
    """One factored design, and the cells that share it."""

    cells: Array
    blueprint: Blueprint
    sample: Inspectable
    n_given: int
    model: Model
    hints: list[str]
    parts: list[Part] = field(default_factory=list)

    @lazy
    def estimands(self) -> Estimands:
        """The reported coefficients."""
        coefficients, places = self.model.coefficients, self.blueprint.layout.places
        return Estimands(self.model, coefficients.targets[places], coefficients.aliased[places])


def _fit(design: Design, request: Request) -> FittedDesign | Empty:
    layout = design.blueprint.layout
    try:
        model = factor_design(
            design.matrix,
            design.sample.weights,
            intercept=layout.intercept,
            groups=design.groups,
            priority=layout.priority,
            solver=request.solver,
        )
    except TooFewRowsError as error:
        return Empty(design.cells, design.n_given, design.matrix.shape[1], error)
    factored = FittedDesign(
        design.cells, design.blueprint, design.sample, design.n_given, model, design.hints
    )
    if not request.methods:
        return factored
    outcomes, settings = design.outcomes, request.settings

    def fit_batch(run: slice) -> Part:
        regression = regress(model, np.ascontiguousarray(outcomes[run]))
        part = Part(design.cells[run], Inference(regression, factored.estimands, settings))
        part.results(request.methods, settings.alpha)
        return part

    # The first batch runs alone, and leaves the work on the design for the others to share.
    nobs = model.projection.nobs
    first, *others = batches(len(outcomes), nobs, max(BATCH // 4, _FEWEST_OUTCOMES * nobs))
    factored.parts.append(fit_batch(first))
    one_block = model.projection.block_size == nobs
    factored.parts += parallel_map(fit_batch, others) if one_block else map(fit_batch, others)
    return factored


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
                    design.model.release()
    finally:
        bar.close()


def fit_each(designs: Iterable[Design | Empty], request: Request) -> Iterator[FittedDesign | Empty]:
    """Factor and fit the designs as they come."""
    return (design if isinstance(design, Empty) else _fit(design, request) for design in designs)
