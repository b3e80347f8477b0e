"""The partitions of a design, read again with the columns that ``where`` and ``within`` name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import pandas as pd

from hadframe.core.numerics.arrays import add_up
from hadframe.dask.partitions import portable
from hadframe.dask.passes import Passes
from hadframe.dask.reader import Reader
from hadframe.data.source import FrameSource
from hadframe.design.sample import Sample
from hadframe.errors import DataError
from hadframe.formula.row_choice import RowChoice

R = TypeVar("R")


def _visit(
    reader: Reader, choice: RowChoice, function: Callable[[Sample], R], frame: pd.DataFrame, _: int
) -> tuple[int, R] | None:
    """Return the number of a partition's fitted rows and a function of them, if it has any."""
    built = reader.build(frame)
    if built is None:
        return None
    chosen = choice.read(FrameSource(frame))
    return built.matrix.shape[1], function(built.sample.choosing(chosen))


@dataclass(frozen=True)
class ChosenPartitions:
    """The ``nobs`` rows of a fit. With other columns, Dask may cut them into other partitions."""

    passes: Passes
    reader: Reader
    choice: RowChoice
    nobs: int

    def sum(self, function: Callable[[Sample], R]) -> R:
        """Add up a function of each partition's rows."""
        task = partial(_visit, portable(self.reader), self.choice, function)
        parts = [part for part in self.passes.run(task, range(len(self.passes))) if part]
        if sum(nobs for nobs, _ in parts) != self.nobs:
            raise DataError(
                "The Dask DataFrame has other rows than when it was fitted. Call ddf.persist() "
                "first, or write it to Parquet and read that."
            )
        total: R = add_up(value for _, value in parts)
        return total
