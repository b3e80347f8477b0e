"""Reading an xarray Dataset as cells, each with the same observations."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hadframe.core.numerics.arrays import Array
from hadframe.data.source import as_list, unknown_name
from hadframe.data.table import Table, read_side
from hadframe.data.variables import normalise
from hadframe.design.keys import Keys
from hadframe.errors import DataError, HadframeError, listing, nearest
from hadframe.formula.program import Program
from hadframe.utils.limits import require_memory

SIDE = "\0"
"""With its role, the name under which a side column is kept beside the variables."""

_MOST_COPIED = 10**7
"""The most values that a fit copies in case ``where`` or ``within`` names them later."""


class GridSource:
    """The variables and coordinates of a Dataset, and the dimensions of the observations."""

    def __init__(self, data: xr.Dataset | xr.DataArray, dim: Any) -> None:
        if isinstance(data, xr.DataArray):
            if data.name is None or data.name in data.coords:
                raise DataError(
                    "A DataArray needs a name of its own, for the formula to call it by. "
                    "Give it one with .rename('y')."
                )
            data = data.to_dataset()
        if dim is None and len(data.sizes) != 1:
            raise HadframeError(
                "Say which dimension holds the observations, as in dim='time'. The data have "
                f"{listing(map(repr, data.sizes)) or 'none'}."
            )
        dims = list(data.sizes) if dim is None else dim if isinstance(dim, list | tuple) else [dim]
        for name in dims or [dim]:
            if not isinstance(name, Hashable) or name not in data.sizes:
                raise HadframeError(f"There is no dimension {name!r}. {nearest(name, data.sizes)}")
        self.data = data
        self.dims = tuple(dict.fromkeys(dims))
        self._labels = {str(name): name for name in data.variables}
        self.names = [
            str(name) for name, one in data.data_vars.items() if set(one.dims) & set(self.dims)
        ]
        self.known = list(self._labels)

    def has(self, name: str) -> bool:
        """Say whether there is such a variable, coordinate, or part of a date like time.month."""
        owner, _, part = name.partition(".")
        if part and name not in self._labels and owner in self._labels:
            return hasattr(getattr(self.data[owner], "dt", None), part)
        return name in self._labels or name in self.data.sizes

    def is_per_row(self, value: object) -> bool:
        """Say whether a value is labelled, or is an array along the one dimension."""
        sizes = tuple(self.data.sizes[dim] for dim in self.dims)
        if isinstance(value, np.ndarray | list):
            return np.shape(value) == sizes
        return isinstance(value, xr.DataArray | pd.Series)

    def get(self, name: str) -> xr.Variable:
        """Return a variable or a coordinate."""
        if not self.has(name):
            raise unknown_name(name, self)
        return self.data[self._labels.get(name, name)].variable

    def shared(self) -> GridSource:
        """Copy the variables that are the same in every cell, unless they are chunked or many."""
        others = [dim for dim in self.data.sizes if dim not in self.dims]
        unlabelled = {dim: self.data[dim] for dim in self.dims if dim not in self.data.coords}
        data = self.data.assign_coords(unlabelled).drop_dims(others)
        variables = {name: one for name, one in data.variables.items() if name not in data.xindexes}
        are_many = sum(one.size for one in variables.values()) > _MOST_COPIED
        left = [name for name, one in variables.items() if are_many or one.chunks is not None]
        return GridSource(data.drop_vars(left).compute().copy(deep=True), list(self.dims))

    def column(self, variable: xr.Variable) -> Any:
        """Return a variable that is the same in every cell, with one value an observation."""
        if len(self.dims) == 1 and isinstance(variable.data, pd.api.extensions.ExtensionArray):
            return variable.data
        sizes = {dim: self.data.sizes[dim] for dim in self.dims}
        return variable.set_dims(sizes).to_numpy().reshape(-1)

    def align(self, name: str, value: Any) -> xr.Variable:
        """Match a value to the data: by label if it has labels, and by position if not."""
        value = as_list(value)
        if not self.is_per_row(value):
            raise DataError(f"{name} needs one value for each observation. Give a DataArray.")
        if isinstance(value, pd.Series):
            if value.index.name is None and value.index.nlevels == len(self.dims) == 1:
                value = value.rename_axis(self.dims)
            value = xr.DataArray.from_series(value)
        if not isinstance(value, xr.DataArray):
            return xr.Variable(self.dims, value)
        try:
            for dim in value.dims:
                labels = self.data.indexes.get(dim)
                if (
                    labels is not None
                    and dim in value.indexes
                    and not labels.equals(value.indexes[dim])
                ):
                    value = value.sel({dim: labels.to_numpy()})
            fits = all(self.data.sizes[dim] == size for dim, size in value.sizes.items())
        except (KeyError, ValueError, pd.errors.InvalidIndexError):
            fits = False
        if not fits:
            raise DataError(
                f"{name} cannot be matched to the data: its dimensions or labels differ. "
                "Use .reindex_like(), or make it a variable of the Dataset."
            )
        variable: xr.Variable = value.variable
        return variable


@dataclass(frozen=True)
class Grid:
    """What a formula reads from a Dataset.

    Attributes
    ----------
    cells, observations
        The other dimensions, and those that the fit runs along.
    shared
        The variables that are the same in every cell.
    varying
        The others, not yet loaded.
    """

    cells: Keys
    observations: Keys
    shared: Table
    varying: dict[str, xr.Variable]

    @property
    def lazy(self) -> bool:
        """Whether any of the data is chunked."""
        return any(variable.chunks is not None for variable in self.varying.values())

    def spread(self) -> list[xr.Variable]:
        """Return the varying variables, each on all dimensions, with the observations last."""
        sizes = {
            name: len(labels)
            for keys in (self.cells, self.observations)
            for name, labels in keys.axes.items()
        }
        return [variable.set_dims(sizes) for variable in self.varying.values()]

    def load(self, arrays: list[Any]) -> dict[str, Array]:
        """Turn a block of each spread variable into a (cells, n) array."""
        if arrays:
            require_memory(arrays[0].size, "Loading these cells", "Chunk the data with .chunk()")
        shape = (-1, len(self.shared))
        return {
            name: np.asarray(one).reshape(shape)
            for name, one in zip(self.varying, arrays, strict=True)
        }

    def in_chunks(self) -> list[xr.Variable]:
        """Return the spread variables in the same chunks, each of which holds whole cells."""
        variables = self.spread()
        first = next(variable for variable in variables if variable.chunks is not None)
        whole = dict.fromkeys(self.observations.axes, -1)
        if any(len(first.chunksizes[dim]) > 1 for dim in whole):
            first = first.chunk(whole | dict.fromkeys(self.cells.axes, "auto"))
        return [variable.chunk(first.chunksizes) for variable in variables]

    def blocks(self) -> Iterator[tuple[Array, dict[str, Array]]]:
        """Yield the numbers of the cells in each chunk, and their data."""
        numbers = np.arange(len(self.cells)).reshape(self.cells.shape)
        if not self.lazy:
            yield numbers.reshape(-1), self.load(self.spread())
            return
        variables = self.in_chunks()
        edges = (np.cumsum([0, *variables[0].chunksizes[dim]]) for dim in self.cells.axes)
        runs = ([slice(*ends) for ends in itertools.pairwise(one)] for one in edges)
        for block in itertools.product(*runs):
            loaded = xr.Dataset(dict(enumerate(one[block] for one in variables))).compute()
            yield numbers[block].reshape(-1), self.load([one.data for one in loaded.values()])

    def frozen(self) -> Grid:
        """Return it safe from later changes to the user's arrays, which a lazy fit reads late."""
        varying = {name: one.copy(deep=one.chunks is None) for name, one in self.varying.items()}
        return replace(self, varying=varying)


def _keys(data: xr.Dataset, dims: list[Any]) -> Keys:
    axes = {str(dim): data.get_index(dim).to_flat_index().rename(None) for dim in dims}
    # The coordinates are loaded, so that a result depends neither on a file nor on their chunks.
    coords = {
        str(name): coord.variable.to_base_variable().compute().copy(deep=True)
        for name, coord in data.coords.items()
        if set(coord.dims) <= set(dims)
        and not isinstance(data.indexes.get(name) if name in data.sizes else None, pd.MultiIndex)
    }
    return Keys(axes, None, coords, frozenset(axes.keys() - coords.keys()))


def read_grid(
    source: GridSource, program: Program, external: Mapping[str, Any], sides: Mapping[str, Any]
) -> Grid:
    """Find the variables, and normalise those that all cells share."""
    variables = {
        name: source.align(name, external[name]) if name in external else source.get(name)
        for name in program.variables
    }
    for role, given in sides.items():
        variables[SIDE + role] = (
            source.get(given)
            if isinstance(given, str)
            else source.align(role.partition(":")[0], given)
        )
    for name in (
        name for outcome in program.outcomes for name in outcome.variables if outcome.code is None
    ):
        absent = [dim for dim in source.dims if dim not in variables[name].dims]
        if absent:
            raise DataError(
                f"The outcome {name!r} does not run along {listing(map(repr, absent))}. Its"
                f" dimensions are {listing(map(repr, variables[name].dims)) or 'none'}: choose dim"
                " among them."
            )
    others = dict.fromkeys(
        dim for variable in variables.values() for dim in variable.dims if dim not in source.dims
    )
    cells = _keys(source.data, list(others))
    observations = _keys(source.data, list(source.dims))
    if not len(cells) or not len(observations):
        raise DataError(
            f"The data are empty: their sizes are {dict(source.data.sizes)}. Check the selection."
        )
    sizes = dict(zip(source.dims, observations.shape, strict=True))
    axes = list(observations.axes.values())
    index = axes[0].rename(source.dims[0])
    if len(axes) > 1:
        index = pd.MultiIndex.from_product(axes, names=list(observations.axes))
    shared = {}
    varying = {}
    for name, variable in variables.items():
        if not set(variable.dims) <= set(sizes):
            varying[name] = variable.to_base_variable()
        else:
            shared[name] = source.column(variable)
    return Grid(cells, observations, with_columns(Table(index, {}), shared), varying)


def with_columns(table: Table, columns: Mapping[str, Any]) -> Table:
    """Add variables and side columns to a table."""
    variables = dict(table.variables)
    sides = dict(table.sides)
    for name, values in columns.items():
        if name.startswith(SIDE):
            sides[name[1:]] = read_side(name[1:], None, values, table.index)
        else:
            variables[name] = normalise(name, values)
    return Table(table.index, variables, sides)
