"""The mean outcome at the fitted rows or at new ones, with its interval."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hadframe.core.inference.batched import coordinates_of, estimate_targets
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need
from hadframe.core.regression.link import Link
from hadframe.data.foreign import ForeignFrame, from_foreign_column, is_foreign
from hadframe.data.source import FrameSource
from hadframe.data.table import name_rows, read_table
from hadframe.data.times import date_part
from hadframe.design.keys import match_groups
from hadframe.design.newdata import BuiltRows, build_new_rows
from hadframe.design.sample import Sample, offset_among
from hadframe.errors import (
    MOST_NAMED,
    DataError,
    InferenceWarning,
    InputWarning,
    UnsupportedError,
    warn,
)
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.batched import BatchedDesigns
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultBlock, ResultTable, blank, of_estimates
from hadframe.formula.captured import recover
from hadframe.results.augment import used_rows
from hadframe.results.combinations import Combinations, tabulate
from hadframe.results.mixed_labels import storable
from hadframe.results.outcome_scale import mapped_values
from hadframe.results.recoding import arbitrary_predictions
from hadframe.utils.limits import require_memory

_COLUMNS = ("estimate", "std_error", "df", "conf_low", "conf_high", "status")

_MOST_WEIGHTS = 2**17
"""A cell whose predictions times fitted rows are more than this is faster alone than in a batch."""

_ARBITRARY = (
    "The predictions in {rows} would change with another reference level or origin in an "
    "interaction. They change a variable whose own effect is absorbed, as that of treated is by "
    "the units in 'treated:post | unit'. Keep it as it was fitted, and change only the others."
)


def _fitted_rows(design: FittedDesign) -> Combinations:
    projection = design.factored.projection
    projection.require_rows("predict() without newdata")
    rows = projection.from_caller(used_rows(design))
    assert isinstance(design.sample, Sample)
    offset = design.sample.offset
    offset = None if offset is None else projection.from_caller(offset)
    return Combinations(rows, design.row_targets(), np.zeros(len(rows), bool), offset=offset)


def _offset_column(analysis: Analysis, source: FrameSource) -> dict[str, str]:
    """Return the name of the new rows' offset or exposure by its role, if the fit has either."""
    if analysis.request.assumes.offset is None:
        return {}
    role, name = analysis.request.assumes.offset
    if name is None:
        raise UnsupportedError(
            f"The {role} was given as values, so new rows have none. Make it a column, and fit "
            f"with {role}= its name."
        )
    if not source.has(name):
        raise DataError(
            f"newdata needs the {role}, in a column {name!r}. For the rate, set it to "
            f"{1 if role == 'exposure' else 0}."
        )
    return {role: name}


class _BatchedRows(NamedTuple):
    """The rows to predict in some cells: their positions, (c, q), and coordinates, (c, q, p).

    A cell with fewer rows than the others repeats one.
    """

    batched: BatchedDesigns
    positions: Array
    coordinates: Array


def _fitted_rows_of_batched(n_rows: int, whole: BatchedDesigns) -> Iterator[_BatchedRows]:
    """Yield the fitted rows. Row i has the coordinates Uᵢ over the root of its weight."""
    for batched in whole.runs(whole.rows.shape[1]):
        root = batched.designs.root
        places = np.where(root > 0, np.arange(root.shape[1]), 0)
        cells = np.arange(len(root))[:, None]
        coordinates = batched.designs.basis[cells, :, places] / root[cells, places, None]
        # The table of a grid has the rows of each point in turn.
        yield _BatchedRows(batched, batched.rows % n_rows, coordinates)


class _NewRows:
    """Gives each design or batch its new rows, and notes why some cannot be predicted.

    Attributes
    ----------
    arbitrary
        Marks the rows whose predictions depend on a reference level or an origin.
    """

    def __init__(self, analysis: Analysis, source: FrameSource, context: Mapping[str, Any]) -> None:
        self._program = program = analysis.program
        self._index = index = source.frame.index
        self._names = recover(program.captured, context)
        self._hints_by_cell: dict[int, list[str]] = {}
        self.arbitrary = np.zeros(len(index), bool)
        derived = {}
        for name in program.predictor_variables:  # a grid's formula may name a part of a date
            owner, _, part = name.partition(".")
            if not source.has(name) and source.has(owner) and part.isidentifier():
                with contextlib.suppress(AttributeError):
                    derived[name] = date_part(pd.Series(source.get(owner), index), part)
        sides = _offset_column(analysis, source)
        self._table = read_table(source, program.predictor_variables, derived, sides)
        self._members = [np.arange(len(index))]
        if analysis.groups is not None:
            self._members = match_groups(analysis.groups, source)
            fitted: list[BatchedDesigns | FittedDesign] = [
                *analysis.batched_designs,
                *analysis.loose_designs,
            ]
            covered = np.zeros(len(index), bool)
            for cell in (cell for part in fitted for cell in part.cells):
                covered[self._rows_of(cell)] = True
            if not covered.all():
                self._hints_by_cell[-1] = [f"no group was fitted for {name_rows(index[~covered])}"]

    @property
    def hints(self) -> list[str]:
        """The causes so far, in the order of the cells."""
        in_order = sorted(self._hints_by_cell.items())
        return list(dict.fromkeys(hint for _, hints in in_order for hint in hints))

    def _rows_of(self, cell: int) -> Array:
        return self._members[cell // len(self._program.outcomes) % len(self._members)]

    def _build(self, part: FittedDesign | BatchedDesigns, rows: Array) -> BuiltRows:
        given = self._table if len(rows) == len(self._table) else self._table.take(rows)
        return build_new_rows(self._program, part.layout, given, self._names)

    def of_design(self, design: FittedDesign) -> Combinations | None:
        """Return the rows that a design can predict."""
        rows = self._rows_of(design.cells[0])
        if not len(rows):
            return None
        built = self._build(design, rows)
        self._hints_by_cell[design.cells[0]] = built.hints
        if not len(built.positions):
            return None
        found = Combinations.of(design, rows[built.positions], built.weights)
        if (offset := offset_among(self._table.sides)) is not None:
            found = found._replace(offset=offset[found.items])
        if found.aliased.any():
            where = name_rows(self._index[found.items[found.aliased]])
            built.hints.append(
                f"the design cannot estimate {where}, as with an empty cell of an interaction"
            )
        arbitrary = arbitrary_predictions(self._program, design, self._names, built, found.targets)
        self.arbitrary[found.items[arbitrary & ~found.aliased]] = True
        return found

    def of_batched(self, whole: BatchedDesigns) -> Iterator[_BatchedRows]:
        """Yield the rows of the cells that can predict all of theirs. The others go alone."""
        if whole.may_span_margin.all():
            return
        whole = whole.select(~whole.may_span_margin)
        members = [self._rows_of(cell) for cell in whole.cells]
        counts = np.array(list(map(len, members)))
        if not counts.all():
            no_rows = np.empty((np.count_nonzero(counts == 0), 0), np.intp)
            yield _BatchedRows(whole.select(counts == 0), no_rows, np.empty(0))
        if not counts.any():
            return
        rows = members[0] if len(self._members) == 1 else np.sort(np.concatenate(members))
        built = self._build(whole, rows)
        place_in_weights = np.full(len(self._index), -1)
        place_in_weights[rows[built.positions]] = np.arange(len(built.positions))
        complete = np.array([(place_in_weights[own] >= 0).all() for own in members])

        # Cells whose counts are within a factor of two are padded to the same count.
        _, size_classes = np.frexp(counts)
        for size_class in np.unique(size_classes[complete & (counts > 0)]):
            alike = complete & (size_classes == size_class)
            steps = np.arange(counts[alike].max())
            for batched in whole.select(alike).runs(len(steps)):
                own_rows = map(self._rows_of, batched.cells)
                positions = np.array([own.take(steps, mode="clip") for own in own_rows])
                weights = built.weights[place_in_weights[positions]]
                yield _BatchedRows(batched, positions, coordinates_of(batched.designs, weights))


def _of_batched(
    rows_of: Callable[[BatchedDesigns], Iterator[_BatchedRows]],
    method: Method,
    alpha: float,
    whole: BatchedDesigns,
) -> Iterator[ResultBlock]:
    """Predict in the cells that need no care. The blocks have (c, q) items: each cell's own."""
    for batched, positions, coordinates in rows_of(whole):
        if not positions.size:
            yield ResultBlock(batched.cells, positions, {})
            continue
        if positions.shape[1] * batched.rows.shape[1] > _MOST_WEIGHTS:
            continue
        inference, sound = estimate_targets(
            batched.designs, coordinates, 0.0, batched.inference.settings, are_means=True
        )
        if inference is not None:
            values = of_estimates(inference.results([method], alpha), _COLUMNS)
            yield ResultBlock(batched.cells[sound], positions[sound], values)


def _as_frame(newdata: Any, analysis: Analysis) -> pd.DataFrame:
    if is_foreign(newdata):
        names = analysis.program.predictor_variables
        names += [name.partition(".")[0] for name in names]
        names += analysis.groups.axes if analysis.groups else ()
        names += filter(None, (analysis.request.assumes.offset or ())[1:])
        return ForeignFrame(newdata).collected(names).read(names)
    if isinstance(newdata, xr.Dataset):
        return newdata.to_dataframe()
    if isinstance(newdata, Mapping):
        try:
            columns = {name: from_foreign_column(one) for name, one in newdata.items()}
            return pd.DataFrame(columns, None if any(map(np.ndim, columns.values())) else [0])
        except ValueError as error:
            raise DataError(
                f"newdata is not a table: {error}. Give columns of one length."
            ) from None
    if not isinstance(newdata, pd.DataFrame):
        raise DataError(
            "newdata must be a pandas or polars DataFrame, an Arrow Table or a dict of columns, not"
            f" {type(newdata).__name__}."
        )
    return newdata


def predict(
    analysis: Analysis,
    newdata: Any,
    method: Method,
    alpha: float,
    context: Mapping[str, Any],
    link: Link | None = None,
) -> pd.DataFrame:
    """Return a row for each row of the data, repeated for each outcome or grid cell.

    With a ``link``, the results are mapped back by it.
    """
    new_rows = None
    rows_of_batched: Callable[[BatchedDesigns], Iterator[_BatchedRows]]
    wanted: Callable[[FittedDesign], Combinations | None]
    if newdata is None:
        index = analysis.index()
        wanted = _fitted_rows
        rows_of_batched = partial(_fitted_rows_of_batched, len(index))
    else:
        source = FrameSource(_as_frame(newdata, analysis))
        index = source.frame.index
        new_rows = _NewRows(analysis, source, context)
        wanted = new_rows.of_design
        rows_of_batched = new_rows.of_batched
    keys = analysis.row_keys
    require_memory(
        20.0 * len(keys) * len(index), "A prediction for every row", "Predict fewer rows"
    )
    values = {name: np.full((len(keys), len(index), 1), blank(name)) for name in _COLUMNS}
    of_batched = partial(_of_batched, rows_of_batched, method, alpha)
    table = tabulate(
        analysis,
        wanted,
        [],
        [method],
        alpha,
        _COLUMNS,
        lambda _: Need.ABSORBED_EFFECTS,
        of_batched,
        are_means=True,
    )
    for block in table.blocks:
        for name in values.keys() & block.values.keys():
            values[name][block.cells[:, None] % len(keys), block.items] = block.values[name]
    if new_rows is not None and new_rows.hints:
        causes = "; ".join(new_rows.hints[:MOST_NAMED])
        warn(
            f"Some predictions are NaN, with status '{Status.NO_DATA.label}' or "
            f"'{Status.ALIASED.label}': {causes}. Mend or drop those rows.",
            InputWarning,
        )
    if new_rows is not None and new_rows.arbitrary.any():
        warn(_ARBITRARY.format(rows=name_rows(index[new_rows.arbitrary])), InferenceWarning)
    if link is not None:
        values = mapped_values(values, link)
    block = ResultBlock(np.arange(len(keys)), np.arange(len(index)), values)
    frame = storable(ResultTable(keys, [block], _COLUMNS).to_frame())
    frame.index = index if len(keys) == 1 else index.take(np.tile(block.items, len(keys)))
    return frame
