"""Fitting a frame in memory, whole or by group: pandas, or else polars or Arrow by way of it."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hadframe.backends.wide import is_wide, read_matrix, wide_designs, wide_designs_by_group
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.data.foreign import ForeignFrame, is_foreign
from hadframe.data.source import ForeignSource, FrameSource, Source, as_list, unknown_name
from hadframe.data.table import Table, read_table, shared_columns, side_names, snapshot, split_sides
from hadframe.design.build import Design, Empty, build_designs
from hadframe.design.keys import Keys, find_groups, group_designs, straddling_hints
from hadframe.design.sample import Summable
from hadframe.errors import UnsupportedError
from hadframe.fitting.analysis import Analysis, noun_of_cells
from hadframe.fitting.batched import BatchedCells, batch_cells, may_batch
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.driver import fit_each
from hadframe.fitting.model import Request, Support
from hadframe.formula.captured import Captured, recover
from hadframe.formula.lags import panel_hints
from hadframe.formula.program import Program, compile_formula
from hadframe.formula.row_choice import RowChoice
from hadframe.results.augment import (
    AUGMENTED,
    as_numbers,
    augmented_names,
    gather_rows,
    used_rows,
    with_chosen,
)

_COLLECT = "a LazyFrame is read only for the columns in use. Call .collect() before the fit."

_COPY_ON_WRITE = (
    "before pandas 3, the unused columns of a large frame are not copied. Set "
    "pd.options.mode.copy_on_write = True before the fit, or give where= as a Series."
)


def _designs_of_cells(
    program: Program, table: Table, members: Sequence[Array], request: Request, cells: Array
) -> Iterator[Design | Empty]:
    """Build the designs of the groups that have these cells."""
    wanted = np.isin(np.arange(len(members)), cells // len(program.outcomes))
    yield from group_designs(program, table, members, request.missing, wanted)


def _by_group(
    program: Program, table: Table, members: Sequence[Array], request: Request
) -> Iterator[Design | Empty | BatchedCells]:
    """Fit small groups in batches, and build the designs of the others."""
    served = np.zeros(len(members), bool)
    sizes = np.array(list(map(len, members)))
    if may_batch(program, request, int((sizes <= tolerances.ALWAYS_SOLVE).sum())):
        owners = np.full(len(table), -1)
        owners[np.concatenate(members)] = np.arange(len(members)).repeat(sizes)
        cells = np.arange(len(members)) * len(program.outcomes)
        batched_designs, served = batch_cells(program, table, owners, cells, request)
        if batched_designs:
            yield BatchedCells(
                batched_designs, partial(_designs_of_cells, program, table, members, request)
            )
    yield from group_designs(program, table, members, request.missing, ~served)


def labels_of(data: Any, names: Sequence[str]) -> dict[str, str]:
    """Return the labels of some columns that maketables keeps in a pandas frame's ``attrs``."""
    given = data.attrs.get("variable_labels") if isinstance(data, pd.DataFrame) else None
    if not isinstance(given, Mapping):
        return {}
    return {name: str(given[name]) for name in names if given.get(name)}


class PandasAnalysis(Analysis):
    """The fits of a DataFrame. Of a ``foreign`` one, ``frame`` has only the columns in use.

    ``_unkept`` says, for each column that is not held as it was at the fit, how to have it held.
    A fit that can be split keeps the rows of each group as ``_members``, and the side columns and
    the variables from the caller's scope as ``_outside``.
    """

    is_frame_in_memory = True
    foreign: ForeignFrame | None = None
    _members: Sequence[Array] = ()
    _outside: Table

    def __init__(
        self,
        formula: str,
        data: Any,
        request: Request,
        *,
        outcomes: Sequence[str],
        sides: Mapping[str, Any],
        by: list[str],
        context: Mapping[str, Any],
    ) -> None:
        source = ForeignSource(data) if is_foreign(data) else FrameSource(data)
        sides = split_sides(sides, source)
        reserved = [*by, *side_names(sides)]
        program, external = compile_formula(
            formula,
            source,
            context,
            listed=outcomes,
            reserved=reserved,
            needs_outcome=bool(request.methods),
            has_instruments=Support.INSTRUMENTS in request.model.supports,
        )
        model = request.model
        if len(program.outcomes) > 1 and Support.SEVERAL_OUTCOMES not in model.supports:
            raise UnsupportedError(
                f"{model.function}() takes one outcome. Fit each in turn; or for proportions, "
                "write 'I(events / trials) ~ x' with weights='trials'."
            )
        program = replace(program, takes_labels=Support.LABELLED_OUTCOME in model.supports)
        used = [*program.outcome_variables, *program.right_side_variables, *reserved]
        if isinstance(source, ForeignSource):
            for name in reserved:
                if not source.has(name):
                    raise unknown_name(name, source)
            self.foreign = source.collected(used)
            self._unkept = {name: _COLLECT for name in source.names if not self.foreign.has(name)}
            self.frame = data = self.foreign.read(used)
            source = FrameSource(data)
        else:
            self.frame = snapshot(source, used)
            self._unkept = dict.fromkeys(shared_columns(source, used), _COPY_ON_WRITE)
        kept = source.of_copy(self.frame)
        names = program.right_side_variables if is_wide(program) else program.variables
        table = read_table(kept, names, external, sides)
        matrix = read_matrix(kept, program.outcome_names) if is_wide(program) else None
        designs: Iterator[Design | Empty | BatchedCells]
        if by:
            self.groups, members = find_groups(source, by, request.missing)
            self.n_missing_key = len(data) - sum(map(len, members))
            hints = straddling_hints(program, table, members)
            self._members = members
            if matrix is None:
                designs = _by_group(program, table, members, request)
            else:
                designs = wide_designs_by_group(program, table, matrix, members, request)
        else:
            hints = panel_hints(program.written_expressions, data, bool(program.absorbed))
            if matrix is None:
                designs = build_designs(program, table, request.missing)
            else:
                designs = wide_designs(program, table, matrix, request)
        if by or len(program.outcomes) > 1:
            own_sides = {role: side.copy() for role, side in table.sides.items()}
            self._outside = replace(table.only(external), sides=own_sides)
        program = replace(program, hints=(*program.hints, *hints))
        self.cell_noun = noun_of_cells(program, grouped=bool(by))
        super().__init__(program, request, self.groups or Keys(), fit_each(designs, request))

    @property
    def variable_labels(self) -> dict[str, str]:
        """The labels that maketables keeps in the frame's ``attrs``."""
        return labels_of(self.frame, self.program.variables)

    @property
    def times(self) -> tuple[str, pd.Index] | None:
        index = self.frame.index
        if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | xr.CFTimeIndex):
            return None
        return "df.index" if index.name is None else repr(index.name), index

    @property
    def source(self) -> Source:
        if self.foreign:
            return FrameSource(pd.DataFrame(columns=[*self.foreign.names, *self._unkept]))
        return FrameSource(self.frame)

    def choose_rows(self, choice: RowChoice) -> Callable[[FittedDesign], Summable]:
        names = choice.columns(self.source)
        return partial(with_chosen, choice.read(self._kept(names)))

    def _kept(self, names: Sequence[str]) -> FrameSource:
        """Return a source of these columns, or refuse any that the fit has not kept."""
        for name in names:
            if name in self._unkept:
                raise UnsupportedError(f"The fit has not kept {name}: {self._unkept[name]}")
        frame = self.foreign.read(names) if self.foreign else self.frame
        return FrameSource(frame)

    def each_alone(self, cells: Array, context: Mapping[str, Any]) -> Iterator[Analysis]:
        whole = replace(self.program, captured=Captured(recover(self.program.captured, context)))
        n_outcomes = len(whole.outcomes)
        for group, of_group in groupby(cells.tolist(), lambda cell: cell // n_outcomes):
            unfitted = self._of_group(group)
            source = FrameSource(unfitted.frame)
            outside = unfitted._outside
            for cell in of_group:
                program = whole.of_outcome(cell % n_outcomes)
                names = [name for name in program.variables if name not in outside.variables]
                columns = read_table(source, names, {}, {}).variables
                table = Table(source.frame.index, {**columns, **outside.variables}, outside.sides)
                designs = build_designs(program, table, self.request.missing)
                alone = copy.copy(unfitted)
                Analysis.__init__(
                    alone, program, self.request, Keys(), fit_each(designs, self.request)
                )
                yield alone

    def _of_group(self, group: int) -> "PandasAnalysis":
        """Return a copy that has only the data of one group, and is yet to be fitted."""
        analysis = self._unfitted_copy()
        if self.groups is not None:
            rows = self._members[group]
            keys = self.groups.columns(np.array([group])).items()
            analysis.group_label = ", ".join(f"{name}={one.tolist()[0]}" for name, one in keys)
            analysis._members = ()
            analysis._outside = self._outside.take(rows)
            analysis.frame = self.frame.take(rows)
            if self.foreign:
                analysis.foreign = self.foreign.take(rows)
                analysis.frame = analysis.frame.reset_index(drop=True)
        return analysis

    def index(self) -> pd.Index:
        """Return the frame's index."""
        return self.frame.index

    def augment(self) -> Any:
        """Return a copy of the frame with the values of each row."""
        frame = self.frame
        outcomes = [outcome.name for outcome in self.program.outcomes]
        taken = self.foreign.names if self.foreign else [*frame.columns, *frame.index.names]
        names = augmented_names(outcomes, taken)
        values = gather_rows(self).reshape(len(names), -1)
        if self.foreign:
            return self.foreign.with_columns(dict(zip(names, values, strict=True)))
        result = pd.concat([frame, pd.DataFrame(values.T, frame.index, names)], axis=1)
        result.attrs = frame.attrs
        result.columns.name = frame.columns.name
        return result

    def row_value(self, place: int) -> pd.Series | pd.DataFrame:
        """Return a Series on the rows used, or a frame with a column for each outcome."""
        names = [outcome.name for outcome in self.program.outcomes]
        table = pd.DataFrame(gather_rows(self, 2)[place].T, self.frame.index, names)
        table = table.dropna(how="all")
        return table if len(names) > 1 else table.iloc[:, 0].rename(AUGMENTED[place])

    def read_formula(self, formula: str, context: Mapping[str, Any]) -> tuple[Program, Table]:
        """Bind a further formula to the frame. Its '.' leaves out the fit's outcomes."""
        source = self.source
        if self.foreign:  # binding needs only the names, and the number of rows
            blank = np.broadcast_to(False, (len(self.frame), len(source.names)))
            source = FrameSource(pd.DataFrame(blank, columns=source.names, copy=False))
        outcomes = [name for outcome in self.program.outcomes for name in outcome.variables]
        program, external = compile_formula(
            formula, source, context, reserved=outcomes, needs_outcome=False
        )
        return program, read_table(self._kept(program.variables), program.variables, external, {})

    def per_row(self, name: str, value: Any) -> Array:
        """Take a column's name, a Series, or an array for all the rows or for those used."""
        source = FrameSource(self.frame)
        value = as_list(value)
        if isinstance(value, str):
            if self.foreign and self.foreign.has(value):
                source = FrameSource(self.foreign.read([value]))
            return as_numbers(value, source.get(value))
        if self.one_design and np.ndim(value) == 1:
            rows = used_rows(self.fitted_designs[0])
            if isinstance(value, pd.Series) and not value.index.equals(source.frame.index):
                value = FrameSource(source.frame.iloc[rows, :0]).align(name, value).array
            if len(value) == len(rows):
                full = np.full(len(source.frame), np.nan)
                full[rows] = as_numbers(name, value)
                return full
        return as_numbers(name, source.align(name, value))
