"""Each estimate without each cluster, or each row. See "Influence" in docs/methods.md."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.inference.estimates import Estimation
from hadframe.core.inference.stacked import shifts_without_rows
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.projection.needs import Need
from hadframe.errors import HadframeError, LimitError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.fitting.stacks import CellStack
from hadframe.fitting.tables import Sheet
from hadframe.limits import require_memory
from hadframe.results.augment import used_rows
from hadframe.results.selection import matching_coefficients

_NUMBERS_IN_A_ROW = 10.0
"""The numbers that are held for each row of the table, while it is built."""


class _LeftOut(NamedTuple):
    """q estimates without each of r units. A unit is one cluster, or one row, of one cell.

    Attributes
    ----------
    cells, labels : (r,)
        Each unit's cell, and its own label.
    items : (q,)
        The numbers of the coefficients.
    estimate, change : (r, q)
    """

    cells: Array
    labels: pd.Index
    items: Array
    estimate: Array
    change: Array


def _chosen(analysis: Analysis, wanted: str | Iterable[str] | None) -> Array:
    """Say which of the coefficients are asked for."""
    if wanted is None:
        return np.ones(len(analysis.coefficients), bool)
    patterns = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    names = [name for one in patterns for name in matching_coefficients(analysis.terms, one)]
    return np.asarray(pd.Index(analysis.coefficients).isin(names))


def _labels(analysis: Analysis, design: FittedDesign) -> pd.Index:
    """Return the labels of a design's clusters if it has any, or else of its rows."""
    if design.dependence.parts:
        return design.dependence.labels
    if not design.offers(Need.LEVERAGES):
        raise LimitError(
            "influence() by row needs the leverages, and the absorbed factors have too many "
            "levels for those. Absorb fewer factors, or fit a part of the data."
        )
    return analysis.index()[used_rows(design)].to_flat_index()


class _Collector:
    """Gathers the ``parts`` of the table from the designs and the stacks of one analysis."""

    def __init__(self, analysis: Analysis, chosen: Array) -> None:
        self.parts: list[_LeftOut] = []
        self._analysis = analysis
        self._chosen = chosen
        self._n_rows = 0

    def _require_room(self, more_rows: int) -> None:
        n_rows = more_rows + self._n_rows
        require_memory(
            _NUMBERS_IN_A_ROW * n_rows,
            f"A table of {n_rows:,} rows or more",
            "Name the coefficients that matter, as in influence('x'), or fit fewer outcomes",
        )
        self._n_rows = n_rows

    def _moved(self, inference: Estimation, places: Array, shifts: Array) -> tuple[Array, Array]:
        """Return the estimates and the changes, for (cells, units, q) shifts of the estimates."""
        request = self._analysis.request
        (headline,) = inference.results(request.methods[:1], request.alpha)
        estimate = inference.estimate[:, None, places] + shifts
        change = shifts * ratio(1.0, headline.std_error[:, None, places], np.nan)
        return estimate, change

    def of_design(self, design: FittedDesign) -> list[Sheet]:
        """Add the units of the cells that share a design."""
        items = self._analysis.items(design)
        places = np.flatnonzero(self._chosen[items])
        if not len(places):
            return []
        labels = _labels(self._analysis, design)
        self._require_room(len(design.cells) * len(labels) * len(places))
        targets = design.targets
        blockwise = design.noise.blockwise
        parts = []
        for cells, inference in design.batches:
            unit_shifts = blockwise.shifts_without(targets.unit[places], inference.regression)
            estimate, change = self._moved(inference, places, unit_shifts * targets.length[places])
            parts.append(
                _LeftOut(
                    cells=cells.repeat(len(labels)),
                    labels=labels.take(np.tile(np.arange(len(labels)), len(cells))),
                    items=items[places],
                    estimate=estimate.reshape(-1, len(places)),
                    change=change.reshape(-1, len(places)),
                )
            )
        self.parts += parts  # only now, since work that fails is begun again with columns built
        return []

    def of_stack(self, stack: CellStack) -> list[Sheet]:
        """Add the rows of a stack, and return an empty sheet that marks its cells as served."""
        items = self._analysis.items(stack)
        places = np.flatnonzero(self._chosen[items])
        if len(places):
            self._require_room(stack.rows.size * len(places))
            shifts = shifts_without_rows(stack.designs, places)
            estimate, change = self._moved(stack.inference, places, shifts)
            is_real = stack.designs.root > 0  # the others are padding
            index = self._analysis.index()
            rows = stack.rows[is_real] % len(index)  # a grid's cells lie end to end
            self.parts.append(
                _LeftOut(
                    cells=stack.cells.repeat(is_real.sum(axis=1)),
                    labels=index[rows].to_flat_index(),
                    items=items[places],
                    estimate=estimate[is_real],
                    change=change[is_real],
                )
            )
        return [Sheet(stack.cells, items, {})]


def _to_frame(analysis: Analysis, parts: Sequence[_LeftOut], unit: str) -> pd.DataFrame:
    """Return one row for each cell, unit and coefficient, in that order."""
    cells = np.concatenate([part.cells.repeat(len(part.items)) for part in parts])
    order = np.argsort(cells, kind="stable") if (cells[1:] < cells[:-1]).any() else slice(None)
    first_labels, *other_labels = (part.labels.repeat(len(part.items)) for part in parts)
    items = np.concatenate([np.tile(part.items, len(part.labels)) for part in parts])
    table = {
        unit: first_labels.append(other_labels)[order],
        "coefficient": pd.Index(analysis.coefficients).take(items[order]),
        "estimate": np.concatenate([part.estimate for part in parts], axis=None)[order],
        "change": np.concatenate([part.change for part in parts], axis=None)[order],
    }
    keys = analysis.keys.avoiding(list(table)).columns(cells[order])
    return pd.DataFrame({**keys, **table}, copy=False)


def influence(analysis: Analysis, wanted: str | Iterable[str] | None, unit: str) -> pd.DataFrame:
    """Tabulate the estimates without each ``unit``. A cell that was not fitted has no rows."""
    collector = _Collector(analysis, _chosen(analysis, wanted))
    needs = analysis.request.assumes.family.hadamard_needs
    analysis.sheets("influence", 0, needs, collector.of_design, collector.of_stack)
    if not collector.parts:
        raise HadframeError("influence() has nothing to show. Name a coefficient that was fitted.")
    return _to_frame(analysis, collector.parts, unit)
