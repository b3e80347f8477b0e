"""Fitting a Dask DataFrame."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.block import Rows
from hadframe.core.projection.needs import Need
from hadframe.core.projection.partitioned import Chunk, Recipe
from hadframe.core.regression.least_squares import Regression
from hadframe.dask import learning
from hadframe.dask.chosen import ChosenPartitions
from hadframe.dask.condensing import keyed_rows
from hadframe.dask.partitions import DaskPartitions, portable, select_columns, with_series
from hadframe.dask.passes import Passes, Task
from hadframe.dask.reader import Reader, Scan
from hadframe.dask.streaming import regress_partitions
from hadframe.data.source import FrameSource, Source
from hadframe.data.table import split_sides
from hadframe.design.build import Empty
from hadframe.design.keys import Keys, unclashed
from hadframe.design.sample import Summable
from hadframe.errors import DataError, TooFewRowsError, UnsupportedError, listing
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.dependence import dependence
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.model import Model, Request
from hadframe.formula.program import compile_formula
from hadframe.formula.row_choice import RowChoice
from hadframe.results.augment import AUGMENTED, augmented_names


def _refuse(what: str, cure: str = "Fit ddf.compute(), or a sample of it") -> UnsupportedError:
    return UnsupportedError(f"{what} is not available for a Dask DataFrame. {cure}.")


def _scan(passes: Passes, reader: Reader) -> tuple[Reader, list[Scan]]:
    """Learn the centres and scales if there are any, and then count the rows and levels."""
    everything, counted = range(len(passes)), None
    if any(map(learning.learns, reader.expressions)):
        sent = portable(reader)
        counted, moments = zip(
            *passes.run(lambda frame, _: sent.learn(frame), everything), strict=True
        )
        reader = replace(reader, states=learning.pool(moments, len(reader.expressions)))
    ready = portable(reader)
    scans: list[Scan] = passes.run(lambda frame, _: ready.scan(frame), everything)
    if counted is not None and sum(counted) != sum(scan.nobs for scan in scans):
        names = listing(one.name for one in reader.expressions if learning.learns(one))
        raise learning.not_partitionable(names, "loses rows once it is centred or scaled")
    if reader.unproved:
        others = pd.concat([scan.sample for scan in scans])
        passes.run(lambda frame, _: ready.verify(frame, others), everything)
    return reader, scans


def _fit(
    passes: Passes, reader: Reader, cells: Array, request: Request
) -> Iterator[FittedDesign | Empty]:
    reader, scans = _scan(passes, reader)
    if len(cells) > 1 and any(scan.outcome_gaps for scan in scans):
        for outcome, cell in zip(reader.outcomes, cells, strict=True):
            yield from _fit(
                passes, replace(reader, outcomes=(outcome,), states=None), cell[None], request
            )
        return
    n_given = sum(scan.n_given for scan in scans)
    try:
        reader, typical, hints = reader.prepared(scans)
        assert reader.layout is not None
        partitions = DaskPartitions(passes, reader, scans)
        layout = reader.layout
        regression, partitions.recipe = regress_partitions(
            partitions,
            layout.width,
            typical,
            reader.slopes.column_map(layout),
            intercept=layout.intercept,
        )
        keyed = partial(keyed_rows, partitions, regression)
        assumed = dependence(regression.factored, layout, keyed, request.assumes)
    except TooFewRowsError as error:
        yield Empty(cells, n_given, sum(scan.nobs for scan in scans), error)
        return
    if assumed.noise.singles_out_rows:
        partitions.require_order()
    design = FittedDesign(cells, layout, partitions, n_given, hints, assumed)
    for scan in scans:
        design.gaps.update(scan.gaps)
    if request.methods:
        design.batches.append(design.infer(cells, regression, request))
    yield design


class DaskAnalysis(Analysis):
    """The fit of a Dask DataFrame. It reads the partitions again for any new work."""

    cell_noun = "outcome"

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
        if by:
            raise _refuse(
                "by",
                "Filter to each group, or fit each in memory: meta = {'coefficient': object, "
                "'method': object, 'estimate': float, 'std_error': float}; "
                f"ddf.groupby({by!r})[columns].apply(lambda rows: "
                "hadframe.ols(formula, rows).tidy()[list(meta)], meta=meta).compute(), "
                "where columns lists those that the fit uses",
            )
        if request.solver == "dense":
            raise _refuse("solver='dense'", "Leave solver='auto'")
        for method in request.methods:
            if Need.MEMORY in method.needs:
                raise _refuse(method.name)
        self._data = data = data.copy()
        named = {}
        series = {}
        for role, given in split_sides(sides, FrameSource(data._meta)).items():
            named[role] = given if isinstance(given, str) else unclashed(role, list(data.columns))
            if isinstance(given, dd.Series):
                series[named[role]] = given
            elif not isinstance(given, str):
                raise DataError(
                    f"For a Dask DataFrame, {role.partition(':')[0]} must be a column's name or a "
                    "Dask Series."
                )
        self._with_sides = with_series(data, series)
        source = FrameSource(self._with_sides._meta)
        program, external = compile_formula(
            formula,
            source,
            context,
            listed=outcomes,
            reserved=named.values(),
            needs_outcome=bool(request.methods),
        )
        if external:
            raise _refuse(
                f"Taking {listing(external)} from your scope", "Make it a column with assign()"
            )
        reader = Reader(program, tuple(program.outcomes), named, request.missing)
        for expression in reader.expressions:
            learning.refuse_unlearnable(expression)
        names = dict.fromkeys([*program.variables, *named.values()])
        columns = [source.get(name).name for name in names]
        self._used = columns
        used = select_columns(data, [name for name in columns if name in data.columns])
        self._passes = passes = Passes(with_series(used, series))
        self._sides = named
        cells = np.arange(max(len(program.outcomes), 1))
        super().__init__(program, request, Keys(), _fit(passes, reader, cells, request))

    @property
    def source(self) -> Source:
        return FrameSource(self._data._meta)

    def choose_rows(self, choice: RowChoice) -> Callable[[FittedDesign], Summable]:
        data = self._with_sides
        if isinstance(choice.where, dd.Series):
            name = unclashed("where", list(data.columns))
            data = with_series(data, {name: choice.where})
            choice = RowChoice.of(f"`{name}`", choice.outside, FrameSource(data._meta), {})
        elif choice.has_values:
            raise DataError("For a Dask DataFrame, where must be text or a Dask Series.")
        source = FrameSource(data._meta)
        if choice.condition and not choice.condition.is_rowwise:
            raise _refuse(
                f"{choice.condition.expression.name}, which may depend on other rows,",
                "Give it as a Dask Series, as in where=ddf.x > ddf.x.mean()",
            )
        wanted = [*self._used, *(source.get(name).name for name in choice.columns(source))]
        passes = Passes(select_columns(data, [name for name in data.columns if name in wanted]))

        def of_design(design: FittedDesign) -> ChosenPartitions:
            assert isinstance(design.sample, DaskPartitions)
            nobs = design.factored.projection.nobs
            return ChosenPartitions(passes, design.sample.reader, choice, nobs)

        return of_design

    def each_alone(self, cells: Array, context: Mapping[str, Any]) -> Iterator[Analysis]:
        """Read the partitions again for each outcome."""
        request = self.request
        for cell in cells.tolist():
            program = self.program.of_outcome(cell)
            reader = Reader(program, tuple(program.outcomes), self._sides, request.missing)
            designs = _fit(self._passes, reader, np.zeros(1, np.intp), request)
            alone = self._unfitted_copy()
            Analysis.__init__(alone, program, request, Keys(), designs)
            yield alone

    def index(self) -> pd.Index:
        """Refuse: the labels of all rows would not fit on the driver."""
        raise _refuse(
            "A value for every row in memory",
            "Use augment(), which is lazy, or give predict() a pandas newdata",
        )

    def per_row(self, name: str, value: Any) -> Array:
        """Refuse: a value for each row would not fit on the driver."""
        raise _refuse(f"A {name} for each row", "Give one number, or fit a sample of it")

    def row_value(self, place: int) -> Any:
        """Return a lazy Series on the rows used, or a frame with a column for each outcome."""
        names = [outcome.name for outcome in self.program.outcomes]
        augmented = self.augment()
        added = list(augmented.columns[-len(AUGMENTED) * len(names) :])
        wanted = added[place * len(names) : (place + 1) * len(names)]
        if len(names) == 1:
            return augmented[wanted[0]].dropna().rename(AUGMENTED[place])
        renamed = dict(zip(wanted, names, strict=True))
        return augmented[wanted].dropna(how="all").rename(columns=renamed)

    def augment(self) -> Any:
        """Return a lazy frame with the values of each row."""
        meta = self._data._meta
        outcomes = [outcome.name for outcome in self.program.outcomes]
        names = augmented_names(outcomes, [*meta.columns, *meta.index.names])
        with self.request.fit_context():
            fits = [
                _RowValues.of(self.request.model, design, design.batches[0].inference.regression)
                for design in self.fitted_designs
            ]
        data = self._with_sides.optimize()
        task = Task(partial(_augment, fits, names, meta.shape[1])).delayed()
        counter = Task(partial(_count, fits)).delayed()
        run = dask.delayed(Task.run, pure=False)
        start = np.zeros(len(fits), np.intp)
        parts = []
        by_position = any(d.factored.leverages.singles_out_rows for d in self.fitted_designs)
        for part in data.to_delayed():
            parts.append(run(task, part, start))
            if by_position:
                start = run(counter, part, start)
        meta = meta.assign(**dict.fromkeys(names, np.empty(0)))
        divisions = data.divisions if len(parts) == data.npartitions else None
        return dd.from_delayed(parts, meta=meta, divisions=divisions, verify_meta=False)


@dataclass(frozen=True)
class _RowValues:
    """What a worker needs to give a partition's rows their values under one design."""

    cells: Array
    reader: Reader
    recipe: Recipe
    values: Rows

    @classmethod
    def of(cls, model: Model, design: FittedDesign, regression: Regression) -> _RowValues:
        partitions = design.sample
        assert isinstance(partitions, DaskPartitions)
        return cls(
            design.cells,
            portable(partitions.reader),
            partitions.recipe,
            model.row_values(design, regression),
        )

    def fill(self, out: Array, frame: pd.DataFrame, start: int) -> None:
        built = self.reader.build(frame)
        if built is not None:
            matrix, sample = built
            blocks = replace(self.recipe, offsets={0: start}).blocks(
                Chunk(0, matrix, sample.weights)
            )
            values = np.hstack([block.take(self.values) for block in blocks])
            by_cell = values.reshape(len(AUGMENTED), len(self.cells), -1).swapaxes(0, 1)
            for cell, of_cell in zip(self.cells, by_cell, strict=True):
                out[:, cell, sample.used] = of_cell


def _count(fits: Sequence[_RowValues], frame: pd.DataFrame, starts: Array) -> Array:
    built = (fit.reader.build(frame) for fit in fits)
    return np.asarray(starts + [0 if one is None else one[0].shape[1] for one in built])


def _augment(
    fits: Sequence[_RowValues], names: list[str], width: int, frame: pd.DataFrame, starts: Array
) -> pd.DataFrame:
    values = np.full((len(AUGMENTED), len(names) // len(AUGMENTED), len(frame)), np.nan)
    for fit, start in zip(fits, starts, strict=True):
        fit.fill(values, frame, int(start))
    return frame.iloc[:, :width].assign(
        **dict(zip(names, values.reshape(len(names), len(frame)), strict=True))
    )
