"""The partitions of one design, as the core and the results see them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from dask.dataframe.dask_expr._expr import are_co_aligned

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches
from hadframe.core.projection.partitioned import Chunk, Recipe
from hadframe.dask.passes import Passes
from hadframe.dask.reader import Reader, Scan
from hadframe.design.sample import Crossing, RowFacts, Sample
from hadframe.errors import DataError

R = TypeVar("R")

_PROBES = np.stack([np.ones(4099), np.sin(np.arange(4099.0) ** 1.5)], axis=1)
"""A chunk's products with these two vectors reveal changed values, and reordered rows."""


def portable(reader: Reader) -> Reader:
    """Let Dask send the caller's functions by value, where pickling a fit would drop them."""
    program = reader.program
    return replace(reader, program=replace(program, captured=dict(program.captured)))


def select_columns(data: Any, columns: list[Any]) -> Any:
    """Keep some columns, so that the others are not read where Dask can arrange that."""
    try:
        data[columns].simplify()
    except (KeyError, ValueError):
        # Dask cannot move a selection ahead of some steps, such as categorize().
        return data.map_partitions(itemgetter(columns), meta=data._meta[columns])
    return data[columns]


def with_series(data: Any, series: Mapping[str, Any]) -> Any:
    """Add Dask Series as columns, pairing each partition with its own.

    Dask's ``assign`` is not used. It shuffles by the index where the divisions are unknown, though
    the labels often start again in each partition, and it gives rows to an empty partition.
    """
    for name, given in series.items():
        ordered = data.known_divisions and given.known_divisions
        by_label = ordered or are_co_aligned(data.expr, given.expr)
        if ordered and data.divisions != given.divisions:
            edges = sorted({*data.divisions, *given.divisions})
            if len(edges) == 1:  # one partition, which starts and ends at the same label
                edges = [edges[0], edges[0]]
            data, given = (one.repartition(divisions=edges, force=True) for one in (data, given))
        if data.npartitions != given.npartitions:
            raise _unmatched(name, "it has another number of partitions")
        meta = data._meta.assign(**{name: given._meta})
        data = data.map_partitions(
            _attach, given, name, by_label, meta=meta, enforce_metadata=False
        )
    return data


def _attach(frame: pd.DataFrame, values: pd.Series, name: str, by_label: bool) -> pd.DataFrame:
    if not len(frame):
        values = values.iloc[:0]
    elif not values.index.equals(frame.index):
        if not by_label or not values.index.is_unique:
            raise _unmatched(name, "its partitions hold other rows")
        values = values.reindex(frame.index)
    return frame.assign(**{name: values.array})


def _unmatched(name: str, cause: str) -> DataError:
    return DataError(
        f"The Dask Series of {name} cannot be matched to the frame's rows: {cause}. Make it a "
        "column before you filter, repartition or persist the frame, and pass the column's name."
    )


def _signature(matrix: Array) -> Array:
    runs = batches(matrix.shape[1], 1, len(_PROBES))
    return np.asarray(sum(matrix[:, run] @ _PROBES[: run.stop - run.start] for run in runs))


def _changed(cause: str) -> DataError:
    return DataError(
        f"A partition came back with {cause} on a later pass, and the fit reads each several "
        "times. Call ddf.persist() first, or write it to Parquet and read that."
    )


def _visit(
    reader: Reader,
    function: Callable[[Chunk, Sample], R],
    sizes: Array,
    known: dict[int, Array],
    frame: pd.DataFrame,
    number: int,
) -> tuple[R, Any]:
    """Run a function on a chunk. Also return its signature if new, or else if it was reordered."""
    built = reader.build(frame)
    if built is None or built.matrix.shape[1] != sizes[number]:
        raise _changed("another number of rows")
    matrix, sample = built
    note: Any = _signature(matrix)
    if known:
        gap = np.abs(note - known[number])
        # Reordering changes sums by rounding. Work out the scale only if they differ at all.
        size = np.abs(matrix).sum(axis=1, keepdims=True) if gap.any() else 0.0
        changed, reordered = (gap > tolerances.CANCELLED * size).any(axis=0)
        if changed:
            raise _changed("other values")
        note = int(reordered)
    return function(Chunk(number, matrix, sample.weights), sample), note


def _inspect(
    reader: Reader,
    places: Array,
    crossings: Sequence[Crossing],
    edges: Array,
    frame: pd.DataFrame,
    number: int,
) -> RowFacts:
    built = reader.build(frame)
    assert built is not None
    start, given_before = edges[number]
    stop, _ = edges[number + 1]
    facts = built.sample.inspect(places[(places >= start) & (places < stop)] - start, crossings)
    return replace(facts, positions=facts.positions + given_before)


class DaskPartitions:
    """The partitions that have usable rows, checked to be the same on every pass."""

    recipe: Recipe
    """Turns a chunk into blocks, once the design has been factored."""

    def __init__(self, passes: Passes, reader: Reader, scans: Sequence[Scan]) -> None:
        self._passes = passes
        self.reader = reader
        self._edges = np.cumsum([(0, 0), *((scan.nobs, scan.n_given) for scan in scans)], axis=0)
        self._sizes = np.diff(self._edges[:, 0])
        self._numbers = np.flatnonzero(self._sizes).tolist()
        self._no_labels = scans[0].sample.index[:0]
        self._signatures: dict[int, Array] = {}
        self._reordered = self._order_matters = False

    def _task(self, function: Callable[[Chunk, Sample], R]) -> Any:
        return partial(_visit, portable(self.reader), function, self._sizes, self._signatures)

    def _note(self, reordered: int) -> None:
        self._reordered |= bool(reordered)
        if self._reordered and self._order_matters:
            raise _changed("its rows in another order, as after a shuffle or a merge,")

    def require_order(self) -> None:
        """Insist on one order of the rows, since some are now known by their positions."""
        self._order_matters = True
        self._note(0)

    def map(self, function: Callable[[Chunk], R]) -> list[R]:
        task = self._task(lambda chunk, _: function(chunk))
        results, notes = zip(*self._passes.run(task, self._numbers), strict=True)
        if self._signatures:
            self._note(sum(notes))
        else:
            self._signatures = dict(zip(self._numbers, notes, strict=True))
        return list(results)

    def total(self, function: Callable[[Chunk], R]) -> R:
        return self.total_with_rows(lambda chunk, _: function(chunk))

    def total_with_rows(self, function: Callable[[Chunk, Sample], R]) -> R:
        """Sum a function that also sees each row's levels and side columns."""
        total: R
        total, reordered = self._passes.run(self._task(function), self._numbers, summed=True)
        self._note(reordered)
        return total

    def sum(self, function: Callable[[Sample], R]) -> R:
        return self.total_with_rows(lambda _, sample: function(sample))

    def inspect(self, places: Array, crossings: Sequence[Crossing]) -> RowFacts:
        if not len(places):
            return RowFacts(self._no_labels, places, np.empty(0), np.empty((0, 0), np.intp), ())
        task = partial(_inspect, portable(self.reader), places, crossings, self._edges)
        return RowFacts.join(self._passes.run(task, self._numbers))
