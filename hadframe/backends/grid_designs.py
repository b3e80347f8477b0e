"""Building the designs of a grid. Cells with the same predictors and gaps share one."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from hadframe.backends.dataset import SIDE, Grid, with_columns
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, dots
from hadframe.data.table import Table
from hadframe.data.variables import LARGEST, normalise
from hadframe.design.build import Design, Empty, build_design, build_designs, check_outcome
from hadframe.design.rows import Missing, incomplete
from hadframe.errors import HadframeError, TooFewRowsError, UnsupportedError, counted, listing
from hadframe.fitting import batched
from hadframe.fitting.batched import BatchedCells, batch_cells, may_batch
from hadframe.fitting.model import Request
from hadframe.formula.evaluate import evaluate
from hadframe.formula.expression import Expression
from hadframe.formula.program import Program

_EMPTY = "Every observation has a missing value."
_SHARING = 100
"""From this many cells with the same gaps, one design for them all is faster than a batch."""

_RANGES = ((0.25, 0.75), (1e6, 2e6), (-0.75, -0.25))


class _GridOutcome(NamedTuple):
    """An outcome's (cells, n) values, the cells where it is infinite or huge, and warnings."""

    name: str
    matrix: Array
    troubled: Array
    hints: list[str]


def _design_varies(program: Program, varying: Mapping[str, Array]) -> bool:
    """Say whether a predictor or a side column varies by cell."""
    predictors = program.predictor_variables
    return any(name in predictors or name.startswith(SIDE) for name in varying)


def cell_designs(
    program: Program, shared: Table, varying: Mapping[str, Array], numbers: Array, missing: Missing
) -> Iterator[Design | Empty]:
    """Build the designs of the cells with these numbers, whose (cells, n) data are ``varying``."""
    n_outcomes = max(len(program.outcomes), 1)
    outcomes = program.outcomes
    if varying and not _design_varies(program, varying) and all(map(_is_plain, outcomes)):
        evaluated = [
            _outcome(program, outcome, shared, varying, len(numbers)) for outcome in outcomes
        ]
        # A cell that would fail here is fitted alone, so that its error names the rows.
        alone = np.any([outcome.troubled for outcome in evaluated], axis=0)
        if missing == "raise":
            for outcome in evaluated:
                alone |= np.isnan(outcome.matrix).any(axis=1)
        wanted = np.flatnonzero(~alone)
        for place, outcome in enumerate(evaluated):
            cells = numbers * n_outcomes + place
            yield from _by_pattern(program, shared, outcome, wanted, cells, missing)
    else:
        alone = ~_blank(program, varying, len(numbers)) | (missing == "raise")
        if not alone.all():
            cells = (numbers[~alone, None] * n_outcomes + np.arange(n_outcomes)).reshape(-1)
            yield Empty(cells, len(shared), 0, TooFewRowsError(_EMPTY))
    for place in np.flatnonzero(alone).tolist():
        table = with_columns(
            shared, {name: values[place].copy() for name, values in varying.items()}
        )
        yield from build_designs(program, table, missing, int(numbers[place]) * n_outcomes)


def _with_rare_gaps(varying: Mapping[str, Array], count: int) -> Array:
    """Mark the cells that have data, and share their pattern of gaps with few others."""
    if not any(np.isnan(values.min(initial=0)) for values in varying.values()):
        return np.zeros(count, bool)
    absent = np.hstack([pd.isna(values) for values in varying.values()])
    patterns = _patterns(absent)
    return np.asarray((np.bincount(patterns)[patterns] < _SHARING) & ~absent.all(axis=1))


def _cells_to_batch(program: Program, varying: Mapping[str, Array], count: int) -> Array:
    """Return the places of the cells that would each have a design, unless they are too few."""
    if _design_varies(program, varying):
        places = np.arange(count)
    else:
        places = np.flatnonzero(_with_rare_gaps(varying, count))
    return places if len(places) >= batched.FEWEST else places[:0]


def batched_cell_designs(
    program: Program, shared: Table, varying: Mapping[str, Array], numbers: Array, request: Request
) -> Iterator[Design | Empty | BatchedCells]:
    """Do what ``cell_designs`` does, but fit in batches the cells that would each have a design."""
    served = np.zeros(len(numbers), bool)
    nobs = len(shared)
    numeric = all(values.dtype.kind in "biuf" for values in varying.values())
    if (
        numeric
        and nobs <= tolerances.ALWAYS_SOLVE
        and may_batch(program, request, len(numbers), shared_times=True)
    ):
        wanted = _cells_to_batch(program, varying, len(numbers))
        for run in batches(len(wanted), nobs, 2**20):
            batch = wanted[run]
            values = {name: array[batch] for name, array in varying.items()}
            table = shared.take(np.tile(np.arange(nobs), len(batch)))
            try:
                table = with_columns(table, {name: array.ravel() for name, array in values.items()})
            except HadframeError:  # it is raised, with the rows, when the cell is built alone
                continue
            cells = numbers[batch] * len(program.outcomes)
            owners = np.arange(len(batch)).repeat(nobs)
            parts, served[batch] = batch_cells(program, table, owners, cells, request)
            if parts:
                values = {name: array[served[batch]] for name, array in values.items()}
                fitted = numbers[batch[served[batch]]]
                one_by_one = partial(_designs_of_cells, program, shared, values, fitted, request)
                yield BatchedCells(parts, one_by_one)
    if served.any():
        varying = {name: array[~served] for name, array in varying.items()}
        numbers = numbers[~served]
    if len(numbers):
        yield from cell_designs(program, shared, varying, numbers, request.missing)


def _designs_of_cells(
    program: Program,
    shared: Table,
    varying: Mapping[str, Array],
    numbers: Array,
    request: Request,
    cells: Array,
) -> Iterator[Design | Empty]:
    """Build the designs of those of the points with these ``numbers`` that have these cells."""
    wanted = np.isin(numbers, cells // len(program.outcomes))
    values = {name: array[wanted] for name, array in varying.items()}
    yield from cell_designs(program, shared, values, numbers[wanted], request.missing)


def _patterns(absent: Array) -> Array:
    """Number the distinct rows of a boolean matrix."""
    packed = np.ascontiguousarray(np.packbits(absent, axis=1))
    return np.unique(packed.view(f"V{packed.shape[1]}").reshape(-1), return_inverse=True)[1]


def refuse_flattened(program: Program, shared: Table) -> None:
    """Refuse a lag along observations that span several dimensions, and so have no order."""
    for expression in (*program.outcomes, *program.expressions.values()):
        if expression.ungrouped and shared.index.nlevels > 1:
            first, *others = shared.index.names
            raise UnsupportedError(
                f"{expression.name} looks at neighbouring rows, but these span the dimensions "
                f"{listing(shared.index.names)}. Say which it runs along, as in lag(x, "
                f"by=[{listing(others)}], time={first}), or use ds.shift() first."
            )


def _blank(program: Program, varying: Mapping[str, Array], count: int) -> Array:
    """Find at once the cells that wholly lack a variable which all their outcomes need."""
    needed = [
        *program.expressions.values(),
        *(program.outcomes if len(program.outcomes) == 1 else ()),
    ]
    blank = np.zeros(count, bool)
    required = {name for one in needed if one.rowwise for name in one.required}
    for name in (name for name in varying if name in required or name.startswith(SIDE)):
        blank |= pd.isna(varying[name]).all(axis=1)
    return blank


def _is_plain(outcome: Expression) -> bool:
    """Say whether an outcome means the same on all cells at once as on each alone."""
    return outcome.rowwise and not (outcome.stateful or outcome.sees_all)


def _outcome(
    program: Program, outcome: Expression, shared: Table, varying: Mapping[str, Array], count: int
) -> _GridOutcome:
    """Evaluate an outcome in all ``count`` cells at once."""
    matrix = varying.get(outcome.name) if outcome.code is None else None
    hints = []
    if matrix is None or matrix.dtype.kind not in "biuf":
        variables = {
            name: (
                normalise(name, varying[name].reshape(-1))
                if name in varying
                else shared.variables[name].take(np.tile(np.arange(len(shared)), count))
            )
            for name in outcome.variables
        }
        table = Table(pd.RangeIndex(count * len(shared)), variables)
        values = check_outcome(evaluate(outcome, table, None, program.captured, {}).variable)
        lacking = incomplete(table, [outcome], "drop")
        undefined = np.isnan(values) if lacking is None else np.isnan(values) & ~lacking
        if undefined.any():
            hints.append(
                f"{outcome.name} has no value in {counted(int(undefined.sum()), 'observation')}, "
                "dropped from the fit. Check the range of its arguments."
            )
        matrix = (values if lacking is None else np.where(lacking, np.nan, values)).reshape(
            count, -1
        )
    matrix = matrix.astype(np.float64, copy=False)
    with np.errstate(over="ignore"):
        troubled = dots(matrix, matrix) > LARGEST**2
        unsure = np.flatnonzero(np.isnan(matrix.sum(axis=1)))
        troubled[unsure] = np.fmax.reduce(np.abs(matrix[unsure]), axis=1) > LARGEST
    return _GridOutcome(outcome.name, matrix, troubled, hints)


def _by_pattern(
    program: Program,
    shared: Table,
    outcome: _GridOutcome,
    wanted: Array,
    cells: Array,
    missing: Missing,
) -> Iterator[Design | Empty]:
    matrix = outcome.matrix
    absent = np.isnan(matrix)
    sharing = [wanted] if len(wanted) else []
    if sharing and absent.any():
        patterns = _patterns(absent)[wanted]
        order = np.argsort(patterns, kind="stable")
        sharing = np.split(wanted[order], np.flatnonzero(np.diff(patterns[order])) + 1)
    for places in sharing:
        dropped = absent[places[0]] if absent[places[0]].any() else None
        if dropped is not None and dropped.all():
            yield Empty(cells[places], len(shared), 0, TooFewRowsError(_EMPTY))
            continue
        design = build_design(program, shared, [], cells[places], missing, dropped)
        if isinstance(design, Design):
            outcomes = matrix if len(places) == len(matrix) else matrix[places]
            design.outcomes = outcomes[:, design.sample.used]
            design.hints += outcome.hints
            if dropped is not None:
                design.gaps[outcome.name] = np.flatnonzero(dropped)
        yield design


def _fallback(program: Program, grid: Grid) -> Design:
    """Build on made-up values of the varying predictors, in a range that the formula accepts."""
    for low, high in _RANGES:
        ramp = np.linspace(low, high, len(grid.shared))
        made = {name: ramp for name in grid.varying if not name.startswith(SIDE)}
        table = with_columns(grid.shared, made)
        design = build_design(program, table, [], np.zeros(1, np.intp), "drop")
        if isinstance(design, Design):
            return design
        error = design.error
    if grid.varying.keys().isdisjoint(program.predictor_variables):
        raise error
    raise UnsupportedError(
        "The coefficients of this formula cannot be known without reading the chunked data. "
        f"Call .load() first, or make its expressions variables. ({error})"
    )


def template(program: Program, grid: Grid) -> Design:
    """Lay out a cell with no missing value, to learn the coefficients without loading any data."""
    design = _fallback(program, grid)
    absorbed = {factor for term in program.absorbed for factor in term.factors}
    unknown = [
        name
        for factor, expression in program.expressions.items()
        for name in grid.varying.keys() & expression.variables
        if factor not in absorbed
        and (factor in design.columns.layout.levels or grid.varying[name].dtype.kind not in "biuf")
    ]
    if unknown:
        raise UnsupportedError(
            f"{listing(unknown)} is a factor that varies by cell, so its levels cannot be known "
            "without reading the chunked data. Call .load() first, or write its dummies as numbers."
        )
    return design
