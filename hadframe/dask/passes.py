"""One pass: a function run on every partition by Dask, with progress shown."""

import importlib
import logging
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import dask
import pandas as pd
from dask.callbacks import Callback

from hadframe.core.numerics.arrays import add_up
from hadframe.utils.options import TravellingOptions
from hadframe.utils.progress import Bar, showing
from hadframe.utils.threads import keeping_warning_filters, single_threaded_blas

_log = logging.getLogger("hadframe.dask")

_FAN_IN = 16
"""Results that one task sums, so that no process gathers those of all partitions."""


class Task:
    """A function of a partition. Dask looks inside tuples and dataclasses, but not inside this."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._options = TravellingOptions()

    def delayed(self) -> Any:
        """Return it as one node of a graph, so that it is sent to each worker once."""
        return dask.delayed(self, name=f"hadframe-task-{uuid.uuid4().hex}", traverse=False)

    def run(self, frame: pd.DataFrame, *args: Any) -> Any:
        """Run it, leaving the machine's threads to Dask."""
        with (
            single_threaded_blas(),
            keeping_warning_filters(),
            showing(False),
            self._options.applied(),
        ):
            return self._function(frame, *args)


def _add(*parts: Any) -> Any:
    return add_up(parts)


class Passes:
    """Runs passes over one fixed list of partitions."""

    def __init__(self, data: Any) -> None:
        self._parts = data.to_delayed()
        self._count = 0

    def __len__(self) -> int:
        return len(self._parts)

    def run(
        self,
        function: Callable[[pd.DataFrame, int], Any],
        numbers: Sequence[int],
        *,
        summed: bool = False,
    ) -> Any:
        """Call ``function(partition, number)`` on these partitions; return the list, or its sum."""
        task = Task(function).delayed()
        run = dask.delayed(Task.run, pure=False)
        leaves = results = [run(task, self._parts[number], number) for number in numbers]
        while summed and len(results) > 1:
            starts = range(0, len(results), _FAN_IN)
            results = [dask.delayed(_add, pure=False)(*results[at : at + _FAN_IN]) for at in starts]
        self._count += 1
        _log.debug("pass %d over %d partitions", self._count, len(leaves))
        bar = Bar(f"pass {self._count}", len(leaves))
        try:
            values = _compute(leaves, results, bar)
        finally:
            bar.close()
        return values[0] if summed else list(values)


def _compute(leaves: list[Any], results: list[Any], bar: Bar) -> Any:
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    if hasattr(client, "gather"):
        assert client is not None
        wanted = leaves if results is leaves else [*leaves, *results]
        futures = client.compute(wanted, optimize_graph=False)
        for future in importlib.import_module("distributed").as_completed(futures[: len(leaves)]):
            if future.status == "error":
                future.result()
            bar.advance()
        return client.gather(futures[-len(results) :])
    keys = {leaf.key for leaf in leaves}

    def count_leaf(key: Any, *_: Any) -> None:
        if key in keys:
            bar.advance()

    # The limit is set here so that it lasts for the whole pass, whichever task ends first.
    with single_threaded_blas(), Callback(posttask=count_leaf):
        return dask.compute(*results, optimize_graph=False)
