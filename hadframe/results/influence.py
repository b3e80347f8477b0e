"""Each estimate without each cluster, or each row. See "Influence" in docs/methods.md."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.covariance.capabilities import IndependentBlocks
from hadframe.core.covariance.protocol import Covariance
from hadframe.core.inference.batched import shifts_without_rows
from hadframe.core.inference.estimation import Estimation
from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.projection.needs import Need
from hadframe.design.keys import unclashed
from hadframe.errors import HadframeError, LimitError, UnsupportedError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.batched import BatchedDesigns
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultBlock
from hadframe.formula.contrasts import read_contrasts
from hadframe.results.augment import used_rows
from hadframe.results.combinations import Combinations
from hadframe.results.contrast import stated
from hadframe.results.effects import effect_targets
from hadframe.results.questions import Question
from hadframe.results.selection import matching_coefficients
from hadframe.utils import limits

_NUMBERS_IN_A_ROW = 10.0
"""The numbers that are held for each row of the table, while it is built."""


class Asked(NamedTuple):
    """The arguments of ``influence``. ``effect`` has no name if none is asked for."""

    coefficients: str | Iterable[str] | None
    contrast: Any
    effect: Question


class LeftOut(NamedTuple):
    """q estimates without each of r units. A unit is one cluster, or one row, of one cell.

    Attributes
    ----------
    cells, labels : (r,)
        Each unit's cell, and its own label.
    items : (q,)
        The numbers of the coefficients, effects or contrasts.
    estimate, change : (r, q)
    full, std_error : (cells, q)
        The estimates from all the units, and the headline's standard errors.
    """

    cells: Array
    labels: pd.Index
    items: Array
    estimate: Array
    change: Array
    full: Array
    std_error: Array


class Influence(NamedTuple):
    """The ``parts`` of the table, and the columns that name its items."""

    parts: Sequence[LeftOut]
    item_keys: Mapping[str, pd.Index]


def named_coefficients(analysis: Analysis, pattern: str) -> list[str]:
    """Return the coefficients that match. For a variable that has none, point to ``effect=``."""
    try:
        return matching_coefficients(analysis.terms, pattern)
    except HadframeError as error:
        if pattern not in analysis.program.predictor_variables:
            raise
        raise HadframeError(
            f"{error} For the average effect of that variable, give effect={pattern!r}, with "
            "where= or within= as in effects()."
        ) from None


def _chosen(analysis: Analysis, wanted: str | Iterable[str] | None) -> Array:
    """Say which of the coefficients are asked for."""
    if wanted is None:
        return np.ones(len(analysis.coefficients), bool)
    patterns = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    names = [name for one in patterns for name in named_coefficients(analysis, one)]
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


def _moved(full: Array, std_error: Array, shifts: Array) -> tuple[Array, Array]:
    """Return the estimates and the changes, for (cells, units, q) shifts of (cells, q) values."""
    estimate = full[:, None] + shifts
    change = shifts * ratio(1.0, std_error[:, None], np.nan)
    return estimate, change


class _Collector:
    """Gathers the ``parts`` of the table from the designs and the batches of one analysis."""

    def __init__(self, analysis: Analysis) -> None:
        self.parts: list[LeftOut] = []
        self._analysis = analysis
        self._n_rows = 0

    def _require_room(self, n_units: int, n_items: int) -> None:
        n_rows = n_units * n_items + self._n_rows
        cure = "Fit fewer rows, groups or outcomes"
        if n_items > 1:
            cure = "Ask for fewer estimates, as in influence('x'), or fit fewer rows or outcomes"
        limits.require_memory(
            _NUMBERS_IN_A_ROW * n_rows, f"A table of {n_rows:,} rows or more", cure
        )
        self._n_rows = n_rows

    def _std_error(self, inference: Estimation) -> Array:
        request = self._analysis.request
        (headline,) = inference.results(request.methods[:1], request.alpha)
        return headline.std_error

    def _add(self, design: FittedDesign, items: Array, targets: Covariance, places: Array) -> None:
        """Add the units of the cells that share a design, for the targets at some places."""
        if not len(places):
            return
        labels = _labels(self._analysis, design)
        self._require_room(len(design.cells) * len(labels), len(places))
        blockwise = IndependentBlocks.of(design.noise).blockwise
        parts = []
        for cells, of_coefficients in design.batches:
            is_own = targets is design.targets
            inference = of_coefficients if is_own else of_coefficients.about(targets)
            unit_shifts = blockwise.shifts_without(targets.unit[places], inference.regression)
            full = inference.estimate[:, places]
            std_error = self._std_error(inference)[:, places]
            estimate, change = _moved(full, std_error, unit_shifts * targets.length[places])
            parts.append(
                LeftOut(
                    cells=cells.repeat(len(labels)),
                    labels=labels.take(np.tile(np.arange(len(labels)), len(cells))),
                    items=items[places],
                    estimate=estimate.reshape(-1, len(places)),
                    change=change.reshape(-1, len(places)),
                    full=full,
                    std_error=std_error,
                )
            )
        self.parts += parts  # only now, since work that fails is begun again with columns built

    def of_combinations(
        self, wanted: Callable[[FittedDesign], Combinations | None], design: FittedDesign
    ) -> list[ResultBlock]:
        """Add a design's units, for weighted sums of its coefficients."""
        found = wanted(design)
        if found is not None and len(found.items):
            lacking = found.aliased if found.absent is None else found.aliased | found.absent
            targets = design.noise.covariance(found.targets, lacking)
            self._add(design, found.items, targets, np.arange(len(found.items)))
        return []

    def of_design(self, chosen: Array, design: FittedDesign) -> list[ResultBlock]:
        """Add a design's units, for the chosen coefficients."""
        items = self._analysis.items(design)
        self._add(design, items, design.targets, np.flatnonzero(chosen[items]))
        return []

    def of_batched(self, chosen: Array, batched: BatchedDesigns) -> list[ResultBlock]:
        """Add the rows of a batch, and return an empty block that marks its cells as served."""
        items = self._analysis.items(batched)
        places = np.flatnonzero(chosen[items])
        if len(places):
            self._require_room(batched.rows.size, len(places))
            shifts = shifts_without_rows(batched.designs, places)
            full = batched.inference.estimate[:, places]
            std_error = self._std_error(batched.inference)[:, places]
            estimate, change = _moved(full, std_error, shifts)
            is_real = batched.designs.root > 0  # the others are padding
            index = self._analysis.index()
            rows = batched.rows[is_real] % len(index)  # a grid's cells lie end to end
            self.parts.append(
                LeftOut(
                    cells=batched.cells.repeat(is_real.sum(axis=1)),
                    labels=index[rows].to_flat_index(),
                    items=items[places],
                    estimate=estimate[is_real],
                    change=change[is_real],
                    full=full,
                    std_error=std_error,
                )
            )
        return [ResultBlock(batched.cells, items, {})]


def to_frame(analysis: Analysis, found: Influence, unit: str) -> pd.DataFrame:
    """Return one row for each cell, ``unit`` and item, in that order."""
    parts = found.parts
    cells = np.concatenate([part.cells.repeat(len(part.items)) for part in parts])
    order = np.argsort(cells, kind="stable") if (cells[1:] < cells[:-1]).any() else slice(None)
    first_labels, *other_labels = (part.labels.repeat(len(part.items)) for part in parts)
    items = np.concatenate([np.tile(part.items, len(part.labels)) for part in parts])
    table = {unit: first_labels.append(other_labels)[order]}
    for name, names in found.item_keys.items():
        table[unclashed(name, [*table, "estimate", "change"])] = names.take(items[order])
    table |= {
        "estimate": np.concatenate([part.estimate for part in parts], axis=None)[order],
        "change": np.concatenate([part.change for part in parts], axis=None)[order],
    }
    keys = analysis.keys.avoiding(list(table)).columns(cells[order])
    return pd.DataFrame({**keys, **table}, copy=False)


def _of_coefficients(
    analysis: Analysis, wanted: str | Iterable[str] | None, needs: Need
) -> Influence:
    collector = _Collector(analysis)
    chosen = _chosen(analysis, wanted)
    of_design = partial(collector.of_design, chosen)
    analysis.collect("influence", 0, needs, of_design, partial(collector.of_batched, chosen))
    return Influence(collector.parts, {"coefficient": pd.Index(analysis.coefficients)})


def _of_effects(analysis: Analysis, question: Question, needs: Need) -> Influence:
    collector = _Collector(analysis)
    targets = effect_targets(analysis, question)
    of_design = partial(collector.of_combinations, targets.wanted)
    analysis.collect("influence", 0, lambda design: needs | targets.needs(design), of_design)
    return Influence(collector.parts, targets.finish())


def _of_contrasts(analysis: Analysis, spec: Any, needs: Need) -> Influence:
    contrasts = read_contrasts(spec, analysis.coefficients)
    if contrasts.nonlinear:
        label = contrasts.labels[min(contrasts.nonlinear)]
        raise UnsupportedError(
            f"influence() takes only linear contrasts, and {label!r} is not. Ask for its "
            "coefficients, and work it out from their estimates."
        )
    collector = _Collector(analysis)
    of_design = partial(collector.of_combinations, partial(stated, analysis, contrasts))
    analysis.collect("influence", 0, needs, of_design)
    return Influence(collector.parts, {"contrast": pd.Index(contrasts.labels)})


def influence(analysis: Analysis, asked: Asked) -> Influence:
    """Find the estimates without each unit. A cell that was not fitted has none."""
    effect = asked.effect
    given = [one for one in (asked.coefficients, effect.name, asked.contrast) if one is not None]
    if len(given) > 1:
        raise HadframeError("influence() takes coefficients, effect= or contrast=. Give just one.")
    if effect.name is None and (effect.within or effect.at is not None or effect.where is not None):
        raise HadframeError(
            "within=, at= and where= describe an average effect. Name its variable, as in "
            "influence(effect='x', where=...)."
        )
    needs = analysis.request.assumes.method_table.hadamard_needs
    with limits.whatever_the_method("influence()"):
        if effect.name is not None:
            found = _of_effects(analysis, effect, needs)
        elif asked.contrast is not None:
            found = _of_contrasts(analysis, asked.contrast, needs)
        else:
            found = _of_coefficients(analysis, asked.coefficients, needs)
    if not found.parts:
        raise HadframeError("influence() has nothing to show. Name a coefficient that was fitted.")
    return found
