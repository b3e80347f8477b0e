"""The one call that takes weights on the coefficients to a table of results."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hadframe.core.inference.batched import can_batch
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array, batches
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.fitting.analysis import Analysis, OfBatched
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import TIDY, ResultBlock, ResultTable, of_estimates
from hadframe.results.adjust import MAX_T, SIMULTANEOUS, TUKEY
from hadframe.results.simultaneous import require_drawable, simultaneous_values, tukey_values


class Combinations(NamedTuple):
    """The weighted sums of coefficients that are wanted of one design.

    Attributes
    ----------
    items : (q,)
        Their numbers in the table.
    aliased, absent : (q,)
        Those that the design cannot estimate, and those that need a level which it lacks.
    null
        The values that they are tested against.
    family
        The length of each run of them that is adjusted together, if not all are.
    """

    items: Array
    targets: Targets
    aliased: Array
    absent: Array | None = None
    null: Array | float = 0.0
    family: int | None = None

    @classmethod
    def of(cls, design: FittedDesign, items: Array, weights: Any) -> Combinations:
        """Take dense or sparse (q, P) weights on all the columns of the core."""
        coefficients = design.factored.coefficients
        aliased = ~coefficients.estimable(weights, design.factored.total_weight)
        return cls(items, coefficients.targets.combine(weights), aliased)


def on_columns(design: FittedDesign, weights: Any, places: Array) -> Any:
    """Spread sparse weights on the coefficients at these places over all the core's columns."""
    everything = sparse.eye(len(design.factored.coefficients.aliased), format="csr")
    return sparse.csr_array(weights @ everything[places])


def _simultaneous_blocks(
    analysis: Analysis,
    design: FittedDesign,
    found: Combinations,
    absent: Array,
    methods: Sequence[Method],
    alpha: float,
    *,
    are_means: bool,
) -> Iterator[ResultBlock]:
    """Estimate each family apart, so that no covariance between families is worked out."""
    count = len(found.items)
    size = found.family or count
    require_drawable(analysis, methods, size, count // size)
    lacking = found.aliased | absent
    null = np.broadcast_to(found.null, count)
    for run in batches(count, 1, size):
        members = np.arange(count)[run]
        targets = design.noise.covariance(found.targets[members], lacking[members])
        for cells, inference in design.batches:
            estimation = inference.about(targets, null[members], are_means=are_means)
            values = simultaneous_values(estimation, methods, alpha)
            values["status"][:, absent[members]] = Status.NO_DATA
            yield ResultBlock(cells, found.items[members], values)


def tabulate(
    analysis: Analysis,
    wanted: Callable[[FittedDesign], Combinations | None],
    labels: Sequence[str],
    methods: Sequence[Method],
    alpha: float,
    columns: Sequence[str] = TIDY,
    needs: Callable[[FittedDesign], Need] = lambda _: Need.NOTHING,
    of_batched: OfBatched | None = None,
    *,
    adjust: str | None = None,
    are_means: bool = False,
) -> ResultTable:
    """Estimate what is ``wanted`` of each design. The call may add to the items' ``labels``.

    ``needs`` says what the targets need of a design, besides what the methods do. ``of_batched``
    gives the same for a batch, and is used if a batch has these methods. An ``adjust`` that
    changes the intervals is made here. ``are_means`` is as in ``Estimation``.
    """
    simultaneous = adjust in SIMULTANEOUS

    def of_design(design: FittedDesign) -> Iterator[ResultBlock]:
        found = wanted(design)
        if found is None or not len(found.items):
            yield ResultBlock(design.cells, np.empty(0, np.intp), {})
            return
        absent = np.zeros(len(found.items), bool) if found.absent is None else found.absent
        if adjust == MAX_T:
            yield from _simultaneous_blocks(
                analysis, design, found, absent, methods, alpha, are_means=are_means
            )
            return
        targets = design.noise.covariance(found.targets, found.aliased | absent)
        for cells, inference in design.batches:
            estimation = inference.about(targets, found.null, are_means=are_means)
            if adjust == TUKEY:
                values = tukey_values(estimation, methods, alpha, found.family or len(found.items))
            else:
                values = of_estimates(estimation.results(methods, alpha), columns)
            values["status"][:, absent] = Status.NO_DATA
            for run in batches(len(found.items), 1, found.family or len(found.items)):
                part = {name: one[:, run] if np.ndim(one) else one for name, one in values.items()}
                yield ResultBlock(cells, found.items[run], part)

    of_methods = analysis.request.needs_of(methods)
    if_batched = of_batched if can_batch(methods) and not simultaneous else None
    blocks = analysis.collect(
        "estimates", 0, lambda design: of_methods | needs(design), of_design, if_batched
    )
    everything = np.arange(len(labels))
    blocks = [
        block if "status" in block.values else ResultBlock(block.cells, everything, {})
        for block in blocks
    ]
    shown = (*columns, "p_adjusted") if simultaneous else columns
    return ResultTable(analysis.keys, blocks, shown, "contrast", labels, methods)
