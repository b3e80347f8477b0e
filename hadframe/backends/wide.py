"""Building the designs of a frame with many listed outcomes, which are read as one matrix.

This starts at ``MANY_OUTCOMES``. Outcomes with gaps are treated as the cells of a grid.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from hadframe.backends.dataset import with_columns
from hadframe.backends.grid_designs import batched_cell_designs
from hadframe.core.numerics.arrays import Array
from hadframe.data.source import FrameSource
from hadframe.data.table import Table
from hadframe.data.variables import LARGEST, normalise
from hadframe.design.build import Design, Empty, build_design, check_outcome
from hadframe.design.keys import among_all_rows, unclashed
from hadframe.fitting.batched import BatchedCells
from hadframe.fitting.model import Request
from hadframe.formula.outcomes import MANY_OUTCOMES, ListedOutcomes
from hadframe.formula.program import Program


def is_wide(program: Program) -> bool:
    """Say whether the outcomes are listed, and too many to handle one by one."""
    return isinstance(program.outcomes, ListedOutcomes) and len(program.outcomes) >= MANY_OUTCOMES


def read_matrix(source: FrameSource, names: Sequence[str]) -> Array:
    """Return (m, n) outcomes, with NaN for their gaps. Plain numbers are read at once."""
    places = source.places(names)
    if places is not None:
        columns = source.frame.iloc[:, places]
        dtypes = set(columns.dtypes.tolist())
        if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
            return np.asarray(columns.to_numpy(np.float64).T)
    return np.array([check_outcome(normalise(name, source.get(name))) for name in names])


def wide_designs(
    program: Program, table: Table, matrix: Array, request: Request, first_cell: int = 0
) -> Iterator[Design | Empty | BatchedCells]:
    """Build the designs of (m, n) outcomes, on a table that has the other variables.

    The outcomes with no gap share one design, and those with gaps are built as a grid's cells are.
    """
    squares = np.einsum("mn,mn->m", matrix, matrix)
    has_gaps = np.isnan(squares)
    largest = np.sqrt(squares)
    largest[has_gaps] = np.fmax.reduce(np.abs(matrix[has_gaps]), axis=1, initial=0.0)
    # An outcome that may be refused is built alone, so that the error names it and its rows.
    is_alone = (largest > LARGEST) | (largest < 1 / LARGEST)
    is_alone[is_alone] = np.nan_to_num(matrix[is_alone]).any(axis=1)
    if request.missing == "raise":
        is_alone |= has_gaps
    for place in np.flatnonzero(is_alone).tolist():
        outcome = program.outcomes[place]
        own = with_columns(table, {outcome.name: matrix[place]})
        yield build_design(program, own, [outcome], np.array([first_cell + place]), request.missing)

    if len(complete := np.flatnonzero(~has_gaps & ~is_alone)):
        design = build_design(program, table, [], first_cell + complete, request.missing)
        if isinstance(design, Design):
            outcomes = matrix if len(complete) == len(matrix) else matrix[complete]
            design.outcomes = outcomes[:, design.sample.used]
        yield design

    if len(gapped := np.flatnonzero(has_gaps & ~is_alone)):
        name = unclashed("the outcomes", table.variables)
        as_grid = replace(program, outcomes=ListedOutcomes([name]))
        varying = {name: matrix[gapped]}
        yield from batched_cell_designs(as_grid, table, varying, first_cell + gapped, request)


def wide_designs_by_group(
    program: Program, table: Table, matrix: Array, members: Sequence[Array], request: Request
) -> Iterator[Design | Empty | BatchedCells]:
    """Do the same on the rows of each group."""
    for number, rows in enumerate(members):
        first_cell = number * len(matrix)
        for part in wide_designs(program, table.take(rows), matrix[:, rows], request, first_cell):
            if isinstance(part, BatchedCells):
                # A batch numbers its rows in a table that repeats the group's for each outcome.
                batches = [replace(one, rows=rows[one.rows % len(rows)]) for one in part.parts]
                yield BatchedCells(batches, partial(_alone, part.alone, rows, table.index))
            else:
                yield among_all_rows(part, rows, table.index)


def _alone(
    build: Callable[[Array], Iterable[Design | Empty]], rows: Array, index: pd.Index, cells: Array
) -> Iterator[Design | Empty]:
    return (among_all_rows(design, rows, index) for design in build(cells))
