"""The table of the tests of equal noise, and the columns that the noise is tested against."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hadframe.core.inference import equal_noise
from hadframe.core.inference.batched import equal_noise_tests
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need
from hadframe.data.table import Table
from hadframe.data.variables import Variable
from hadframe.design.build import learnt_from, screen, used_factors
from hadframe.design.fitted_rows import fitted_variables, predictor_pieces
from hadframe.design.layout import Layout, Piece, plan
from hadframe.design.rows import settle
from hadframe.design.sample import Sample
from hadframe.errors import DataError, FormulaError, LimitError, UnsupportedError, listing
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.batched import BatchedDesigns
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultBlock, ResultTable
from hadframe.formula.captured import recover
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor, Term
from hadframe.results.augment import used_rows
from hadframe.utils import limits

_METHODS = ("adjusted", "koenker")
_COLUMNS = ("statistic", "df", "p_value")

_COPIES = 4
"""The arrays as large as the tested columns that are held at once."""


def _build(layout: Layout, variables: Mapping[Factor, Variable], nobs: int) -> Array:
    """Return the constant, and then the columns of the terms before the bar: (1 + r, n)."""
    tested = replace(layout, pieces=(Piece(Term(()), ()), *predictor_pieces(layout)))
    limits.require_memory(
        _COPIES * float(tested.width) * max(nobs, tested.width),
        f"Testing the noise against {tested.width - 1:,} columns",
        equal_noise.FEWER_COLUMNS,
    )
    return tested.build(variables, nobs)


def _predictors(program: Program, names: Mapping[str, Any], design: FittedDesign) -> Array:
    """Build the fit's own predictors."""
    assert isinstance(design.sample, Sample)
    variables = fitted_variables(program, design.layout, design.sample, names)
    return _build(design.layout, variables, design.noise.nobs)


def _of_formula(program: Program, whole: Table, design: FittedDesign) -> Array:
    """Build another formula's columns, on the rows that a design uses."""
    rows = used_rows(design)
    table = whole if len(rows) == len(whole) else whole.take(rows)
    settled = settle(table, list(program.expressions.values()), program.captured, "drop")
    if settled.rows is not None and len(settled.rows) < len(table):
        lacking = np.setdiff1d(np.arange(len(table)), settled.rows)
        raise DataError(
            f"The formula {program.formula!r} has no value in {table.name_rows(lacking)}, which "
            "the fit uses. Fill those in, or drop them and fit again. Make any lag a column first."
        )
    evaluated = dict(zip(program.expressions, settled.values, strict=True))
    values = {factor: evaluated[factor].pruned() for factor in used_factors(program)}
    screen(program, values, len(table))
    layout = plan(program, values, len(table), learnt_from(program, table, settled), ungrouped=True)
    return _build(layout, {factor: value.variable for factor, value in values.items()}, len(table))


def _read_formula(
    analysis: Analysis, formula: object, context: Mapping[str, Any]
) -> Callable[[FittedDesign], Array]:
    """Return the function that builds the tested columns for each design."""
    fitted = analysis.program
    if formula is None:
        return partial(_predictors, fitted, recover(fitted.captured, context))
    if not isinstance(formula, str):
        raise FormulaError(
            f"The formula must be text such as 'x + C(group)', not {type(formula).__name__}."
        )
    program, table = analysis.read_formula(formula, context)
    if program.outcomes or program.absorbed:
        raise FormulaError(
            f"The formula {formula!r} must have no outcome and no bar. List only what the noise "
            "may depend on, as in 'x + C(group)'."
        )
    outcomes = {name for outcome in fitted.outcomes for name in outcome.variables}
    unsafe = outcomes.difference(fitted.predictor_variables)
    if unsafe and unsafe.issubset(program.variables):
        raise FormulaError(
            f"The formula {formula!r} uses the outcome ({listing(sorted(unsafe))}), which holds "
            "the noise itself, so the test would not be valid. Use other columns."
        )
    return partial(_of_formula, program, table)


def _of_design(
    columns_of: Callable[[FittedDesign], Array], design: FittedDesign
) -> Iterator[ResultBlock]:
    projection = design.factored.projection
    projection.require_rows("heteroskedasticity()")
    if not projection.offers(Need.LEVERAGES):
        raise LimitError(
            "heteroskedasticity() needs the leverages, and the absorbed factors other than the "
            f"largest have over {limits.MAX_CROSSED_LEVELS:,} levels. Fit a part of the data."
        )
    prepared = equal_noise.equal_noise_of(design.factored, columns_of(design))
    for cells, inference in design.batches:
        yield _block(cells, prepared.tests(equal_noise.scaled_squares(inference.regression)))


def _of_batched(whole: BatchedDesigns) -> Iterator[ResultBlock]:
    """Test small designs against their own predictors. Those with no intercept go alone."""
    if whole.layout.intercept and whole.layout.width > 1:
        for batched in whole.runs(whole.layout.width**2):
            yield _block(batched.cells, equal_noise_tests(batched.designs))


def _block(cells: Array, tests: Sequence[equal_noise.ChiSquared]) -> ResultBlock:
    """Lay out the tests of one design's outcomes, or of a batch. With no df there is no test."""
    df = np.column_stack([test.df for test in tests]).astype(float)
    statistic = np.column_stack([test.statistic.ravel() for test in tests])
    statistic = np.where(df > 0, statistic, np.nan)
    values = {"statistic": statistic, "df": df, "p_value": special.chdtrc(df, statistic)}
    by_item = {name: one[..., None] for name, one in values.items()}
    return ResultBlock(cells, np.arange(len(_METHODS)), by_item)


def heteroskedasticity(
    analysis: Analysis, formula: object, context: Mapping[str, Any]
) -> pd.DataFrame:
    """Return both tests for each cell."""
    rows_are_independent = analysis.request.assumes.method_table.noise.least_correlation is None
    if not rows_are_independent:
        raise UnsupportedError(
            "heteroskedasticity() is for independent rows, and this fit has cluster= or serial=. "
            "With correlated rows its p-values would be wrong. If the rows are independent after "
            "all, fit again without that argument."
        )
    of_design = partial(_of_design, _read_formula(analysis, formula, context))
    of_batched = _of_batched if formula is None and not analysis.program.absorbed else None
    blocks = analysis.collect("tests", len(_METHODS), Need.NOTHING, of_design, of_batched)
    table = ResultTable(analysis.keys, blocks, _COLUMNS, "method", _METHODS).to_frame()
    if table["df"].max() == 0:
        raise DataError(
            "There is nothing to test the noise against: no column varies over the fitted rows. "
            "Name some in a formula, as in heteroskedasticity('x + z')."
        )
    return table
