"""The stages of a fit with instruments, as ordinary fits."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hadframe.core.inference.estimation import Inference
from hadframe.core.numerics.arrays import Array
from hadframe.design.build import Empty
from hadframe.errors import DataError, UnsupportedError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.batched import BatchedCells
from hadframe.fitting.design import Batch, FittedDesign
from hadframe.fitting.model import Request
from hadframe.formula.expression import Expression
from hadframe.formula.outcomes import ListedOutcomes
from hadframe.formula.program import Program
from hadframe.formula.syntax import Term
from hadframe.models.iv.two_stages import InstrumentedDesign, instrument_methods
from hadframe.models.ols import OLS


def instrumented_designs(analysis: Analysis) -> list[InstrumentedDesign]:
    """Return the designs that could be fitted."""
    return [part for part in analysis.parts if isinstance(part, InstrumentedDesign)]


def estimated_instrumented(analysis: Analysis) -> list[str]:
    """Name those of them that some design estimates, since they are not aliased there."""
    live = {name for design in instrumented_designs(analysis) for name in design.instrumented_names}
    return [name for name in analysis.coefficients if name in live]


def _written(terms: Sequence[Term]) -> str:
    return " + ".join(term.label for term in terms if term.factors)


def _first_stage_program(program: Program, outcomes: Sequence[Expression]) -> Program:
    """Return the program of some outcomes on the controls and the instruments."""
    stage = program.first_stage
    assert stage is not None
    no_intercept = "0 + " if stage.terms[0].factors else ""
    formula = f"~ {no_intercept}{_written(stage.terms)}"
    if not isinstance(outcomes, ListedOutcomes):
        formula = f"{' + '.join(one.name for one in outcomes)} {formula}"
    if stage.absorbed:
        formula += f" | {_written(stage.absorbed)}"
    return replace(stage, formula=formula, outcomes=outcomes)


def _least_squares(request: Request) -> Request:
    method_table = instrument_methods(request)
    methods = tuple(dict.fromkeys([method_table.first_stage_method, method_table.customary]))
    assumes = replace(request.assumes, method_table=method_table.of_noise)
    fallback = request.fallback or method_table.of_noise.fallback
    return replace(request, model=OLS, methods=methods, assumes=assumes, fallback=fallback)


def _stage(
    design: FittedDesign | Empty, cells: Array, request: Request, *, of_outcomes: bool
) -> FittedDesign:
    """Return the first stage's design, with the fits of the outcomes or of the instrumented."""
    assert isinstance(design, InstrumentedDesign)
    first = design.first
    stage = FittedDesign(cells, first.layout, first.sample, first.n_given, [], first.dependence)
    stage.gaps = first.gaps
    fit = design.two_stages.reduced_form if of_outcomes else design.stages.first_stage
    stage.batches.append(Batch(cells, Inference(fit, stage.targets, request)))
    if design.with_columns is not None:
        stage.with_columns = partial(_stage_with_columns, design, cells, request, of_outcomes)
    return stage


def _stage_with_columns(
    design: FittedDesign, cells: Array, request: Request, of_outcomes: bool
) -> FittedDesign:
    assert design.with_columns is not None
    return _stage(design.with_columns(), cells, request, of_outcomes=of_outcomes)


def reduced_form(analysis: Analysis) -> Analysis:
    """Return the regression of the outcomes on the controls and the instruments."""
    request = _least_squares(analysis.request)
    program = _first_stage_program(analysis.program, analysis.program.outcomes)
    parts = [
        _stage(part, part.cells, request, of_outcomes=True)
        if isinstance(part, FittedDesign)
        else part
        for part in analysis.parts
    ]
    return analysis.restated(program, request, parts).prepared(request.needs_of(request.methods))


def first_stage(analysis: Analysis) -> Analysis:
    """Return the regression of each instrumented column on the controls and the instruments."""
    request = _least_squares(analysis.request)
    n_outcomes = len(analysis.program.outcomes)
    if any(len(part.cells) < n_outcomes for part in analysis.parts):
        raise UnsupportedError(
            "The outcomes are missing on different rows, so each has a first stage of its own. "
            "Fit one outcome at a time, or first drop the rows that lack any."
        )
    names = estimated_instrumented(analysis)
    parts: list[FittedDesign | Empty | BatchedCells] = []
    for part in analysis.parts:
        group = part.cells[0] // n_outcomes
        cells = group * len(names) + np.arange(len(names))
        if isinstance(part, Empty):
            parts.append(replace(part, cells=cells))
            continue
        assert isinstance(part, InstrumentedDesign)
        own = cells[[names.index(name) for name in part.instrumented_names]]
        parts.append(_stage(part, own, request, of_outcomes=False))
        if len(own) < len(cells):
            error = DataError("This group lacks that instrumented column, or it is aliased there.")
            parts.append(Empty(np.setdiff1d(cells, own), part.n_given, part.noise.nobs, error))
    program = _first_stage_program(analysis.program, [Expression(name, name) for name in names])
    return analysis.restated(program, request, parts).prepared(request.needs_of(request.methods))
