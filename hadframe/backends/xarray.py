"""Fitting an xarray Dataset along some dimensions: at once, or chunk by chunk on demand."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hadframe.backends.dataset import Grid, GridSource, read_grid
from hadframe.backends.grid_designs import batched_cell_designs, refuse_flattened, template
from hadframe.core.intervals.method import Method
from hadframe.core.numerics.arrays import Array
from hadframe.data.source import FrameSource, Source
from hadframe.data.table import side_names, split_sides
from hadframe.data.variables import normalise
from hadframe.design.build import Empty
from hadframe.design.keys import Keys, unclashed
from hadframe.design.layout import Layout
from hadframe.design.sample import Summable
from hadframe.display.notes.notices import shifted_references
from hadframe.errors import DataError, InputWarning, UnsupportedError, listing, warn
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.batched import BatchedCells, BatchedDesigns
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.driver import batches_of, fit_each, unbatched
from hadframe.fitting.model import Request
from hadframe.fitting.tables import TIDY, ResultBlock, ResultTable, blank, by_method
from hadframe.formula.program import Program, compile_formula
from hadframe.formula.row_choice import RowChoice
from hadframe.results.augment import AUGMENTED, as_numbers, gather_rows, with_chosen
from hadframe.results.to_xarray import coordinates
from hadframe.utils.options import TravellingOptions

_TIME_NAMES = ("time", "date", "year", "quarter", "month", "week", "day")
"""A dimension of numbers with one of these names is taken to run along time."""

_KEPT = ("long_name", "units")
"""The attributes of variables that label a map."""


def _designs(
    program: Program, request: Request, grid: Grid
) -> Iterator[FittedDesign | Empty | BatchedCells]:
    for numbers, varying in grid.blocks():
        yield from fit_each(
            batched_cell_designs(program, grid.shared, varying, numbers, request), request
        )


def _places(layout: Layout, whole: Layout) -> Array:
    """Return the places of a cell's coefficients among those that a lazy fit has announced."""
    known = {name: place for place, name in enumerate(whole.names)}
    strays = [name for name in layout.names if name not in known]
    if strays:
        raise UnsupportedError(
            f"A cell has coefficients that the others lack: {listing(strays)}. Levels that depend "
            "on a cell's own rows, as those of pd.qcut do where values are missing, cannot be "
            "known without reading the chunked data. Call .load() first, or make the factor a "
            "variable of the Dataset."
        )
    return np.array([known[name] for name in layout.names], np.intp)


class GridAnalysis(Analysis):
    """The fits of all the cells of a grid."""

    cell_noun = "cell"

    def __init__(self, program: Program, request: Request, grid: Grid, source: GridSource) -> None:
        self._observations = grid.observations
        self._shared = source.shared()
        self._unkept = [name for name in source.known if not self._shared.has(name)]
        self._varying = [
            name for name in self._unkept if set(source.get(name).dims) - set(source.dims)
        ]
        self._index = grid.shared.index
        self._attrs = {
            name: {key: str(value) for key, value in source.get(name).attrs.items() if key in _KEPT}
            for name in program.variables
            if name in source.known
        }
        self.is_map = len(grid.cells) > 1
        designs = () if self.is_lazy else _designs(program, request, grid)
        super().__init__(program, request, grid.cells, designs)

    @property
    def variable_attrs(self) -> dict[str, dict[str, str]]:
        return self._attrs

    @property
    def times(self) -> tuple[str, pd.Index] | None:
        for level, (name, labels) in enumerate(self._observations.axes.items()):
            if name.lower() in _TIME_NAMES or normalise(name, labels[:1]).kind == "time":
                return repr(name), self._index.get_level_values(level)
        return None

    @property
    def source(self) -> Source:
        names = dict.fromkeys([*self._shared.known, *self._observations.axes, *self._unkept])
        return FrameSource(pd.DataFrame(columns=list(names)))

    def choose_rows(self, choice: RowChoice) -> Callable[[FittedDesign], Summable]:
        shared = self._shared
        names = choice.columns(self.source)
        varying = [name for name in names if name in self._varying]
        if isinstance(choice.where, xr.DataArray) and set(choice.where.dims) - set(shared.dims):
            varying.append("The condition")
        if varying:
            raise UnsupportedError(
                f"{varying[0]} varies by cell, and where= and within= must choose the same "
                "observations in each. Fit ds.to_dataframe() with by=."
            )
        if unkept := [name for name in names if name in self._unkept]:
            raise UnsupportedError(
                f"The fit has not kept {unkept[0]}, since it is chunked or the Dataset is large. "
                "Load it and drop the unused variables before the fit, or give where= a DataArray."
            )
        if choice.has_values:
            choice = replace(choice, where=shared.column(shared.align("where", choice.where)))
        frame = pd.DataFrame({name: shared.column(shared.get(name)) for name in names}, self._index)
        return partial(with_chosen, choice.read(FrameSource(frame)))

    def each_alone(self, cells: Array, context: Mapping[str, Any]) -> Iterator[Analysis]:
        """Refuse: a grid's data are not kept."""
        raise UnsupportedError(
            "split() is for DataFrames. Fit each cell that you want, as with ds.sel(...), or fit "
            "ds.to_dataframe() with by= and split that."
        )

    def index(self) -> pd.Index:
        """Return the labels of the observations."""
        return self._index

    def row_value(self, place: int) -> xr.DataArray:
        """Return one of the variables of ``augment``."""
        return list(self.augment(2).data_vars.values())[place]

    def augment(self, count: int = len(AUGMENTED)) -> xr.Dataset:
        """Return the values of each observation in each cell, on the data's own coordinates."""
        coords = {**coordinates(self.keys), **coordinates(self._observations)}
        dims = (*self.keys.axes, *self._observations.axes)
        values = gather_rows(self, count).reshape(
            count, *self.keys.shape, *self._observations.shape
        )
        names = (unclashed(name, [*coords, *dims]) for name in AUGMENTED[:count])
        return xr.Dataset(
            {name: (dims, one) for name, one in zip(names, values, strict=True)}, coords
        )

    def per_row(self, name: str, value: Any) -> Array:
        """Take an array or a DataArray along the observations, the same for every cell."""
        observations = xr.Dataset(coords=self._observations.axes)
        dims = list(self._observations.axes)
        if isinstance(value, str):
            raise DataError(f"For a Dataset, {name} must be a number or an array along {dims}.")
        variable = (
            GridSource(observations, dims)
            .align(name, value)
            .set_dims(dict(observations.sizes))
            .transpose(*dims)
        )
        return as_numbers(name, variable.to_numpy().reshape(-1))


class LazyGridAnalysis(GridAnalysis):
    """The fits of a chunked grid. Nothing is kept: each request goes through the chunks."""

    is_lazy = True

    def __init__(self, program: Program, request: Request, grid: Grid, source: GridSource) -> None:
        super().__init__(program, request, grid, source)
        self._grid = grid.frozen()
        self.template = template(program, grid).columns.layout

    @property
    def layouts(self) -> list[Layout]:
        """The layout of a cell with no missing value."""
        return [self.template]

    def items(self, design: FittedDesign | BatchedDesigns) -> Array:
        """Return the numbers of a design's coefficients, refusing any that were not foreseen."""
        return _places(design.layout, self.template)

    def each_part(self) -> Iterable[FittedDesign | Empty | BatchedCells]:
        """Fit each chunk in turn."""
        return _designs(self.program, self.request, self._grid)

    def each_design(self) -> Iterable[FittedDesign | Empty]:
        """Fit each design of each chunk in turn."""
        return unbatched(self.each_part(), self.request)

    def arrays(self, methods: Sequence[Method], alpha: float) -> dict[str, Any]:
        """Return the coefficients' results as chunked arrays of (keys..., coefficient, method)."""
        grid = self._grid
        count = len(self.program.outcomes)
        sizes = {
            "\0outcome": count,
            "\0coefficient": len(self.terms),
            "\0method": len(methods),
            "\0column": len(TIDY),
        }
        # A plain dict lets Dask send the caller's functions by value, which pickle cannot.
        program = replace(self.program, captured=dict(self.program.captured))
        request = replace(self.request, methods=tuple(methods), alpha=alpha, progress=False)
        light = replace(grid, cells=Keys(), varying=dict.fromkeys(grid.varying))  # type: ignore[arg-type]
        variables = grid.in_chunks()
        results = xr.apply_ufunc(
            partial(_fit_chunk, program, request, light, self.template, TravellingOptions()),
            *variables,
            input_core_dims=[list(grid.observations.axes)] * len(variables),
            output_core_dims=[list(sizes)],
            dask="parallelized",
            keep_attrs=False,
            dask_gufunc_kwargs={
                "output_sizes": sizes,
                "meta": np.empty((0,) * (len(grid.cells.axes) + len(sizes))),
            },
        ).data
        if count == 1:
            results = results[..., 0, :, :, :]
        return {
            name: results[..., place].astype(np.result_type(blank(name)))
            for place, name in enumerate(TIDY)
        }


def _fit_chunk(
    program: Program,
    request: Request,
    grid: Grid,
    whole: Layout,
    options: TravellingOptions,
    *arrays: Array,
) -> Array:
    """Return the (cells..., outcome, coefficient, method, column) results of one chunk."""
    shape = arrays[0].shape[: arrays[0].ndim - len(grid.observations.axes)]
    n_cells = int(np.prod(shape))
    n_outcomes = len(program.outcomes)
    blocks = []
    layouts = [whole]
    with request.fit_context(), options.applied():
        varying = grid.load(list(arrays))
        for part in fit_each(
            batched_cell_designs(program, grid.shared, varying, np.arange(n_cells), request),
            request,
        ):
            for layout, cells, inference in batches_of(part):
                layouts.append(layout)
                results = inference.results(request.methods, request.alpha)
                blocks.append(ResultBlock(cells, _places(layout, whole), by_method(results, TIDY)))
    for hint in shifted_references(layouts, "cell"):
        warn(hint, InputWarning)
    keys = Keys({"cell": pd.RangeIndex(n_cells * n_outcomes)})
    with options.applied():
        columns = ResultTable(
            keys, blocks, TIDY, "coefficient", whole.names, request.methods
        ).to_arrays()
    values = np.stack(list(columns.values()), axis=-1)
    return values.reshape(*shape, n_outcomes, *values.shape[1:])


def fit_grid(
    formula: str,
    data: xr.Dataset | xr.DataArray,
    request: Request,
    *,
    outcomes: Sequence[str],
    sides: Mapping[str, Any],
    dim: Any,
    context: Mapping[str, Any],
) -> GridAnalysis:
    """Fit along ``dim``, lazily if the data are chunked."""
    source = GridSource(data, dim)
    sides = split_sides(sides, source)
    program, external = compile_formula(
        formula,
        source,
        context,
        listed=outcomes,
        reserved=side_names(sides),
        needs_outcome=bool(request.methods),
    )
    grid = read_grid(source, program, external, sides)
    refuse_flattened(program, grid.shared)
    grid = replace(grid, shared=grid.shared.take(np.arange(len(grid.shared))))
    return (LazyGridAnalysis if grid.lazy and request.methods else GridAnalysis)(
        program, request, grid, source
    )
