"""The one call that takes weights on the coefficients to a table of results."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hadframe.core.inference.batched import can_batch
from hadframe.core.intervals.method import TWO_SIDED, Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array, batches
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.fitting.analysis import Analysis, OfBatched
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import TIDY, ResultBlock, ResultTable, of_estimates
from hadframe.results.adjust import MAX_T, SIMULTANEOUS
from hadframe.results.ratios import ratio_values
from hadframe.results.simultaneous import families_of, require_drawable, simultaneous_values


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
    divisors
        What each target is divided by, if ratios are wanted.
    offset
        What is added to each target's estimate, and then to each divisor's, if anything is.
    """

    items: Array
    targets: Targets
    aliased: Array
    absent: Array | None = None
    null: Array | float = 0.0
    family: int | None = None
    divisors: Targets | None = None
    offset: Array | None = None

    @classmethod
    def of(cls, design: FittedDesign, items: Array, weights: Any) -> Combinations:
        """Take dense or sparse (q, P) weights on all the columns of the core."""
        coefficients = design.factored.coefficients
        aliased = ~coefficients.estimable(weights, design.factored.total_weight)
        return cls(items, coefficients.targets.combine(weights), aliased)

    def as_ratios(self) -> Combinations:
        """Take the second half of the targets for the divisors of the first."""
        count = len(self.items)
        aliased = self.aliased[:count] | self.aliased[count:]
        targets, divisors = self.targets[:count], self.targets[count:]
        return self._replace(targets=targets, divisors=divisors, aliased=aliased)


def on_columns(design: FittedDesign, weights: Any, places: Array) -> Any:
    """Spread sparse weights on the coefficients at these places over all the core's columns."""
    everything = sparse.eye(len(design.factored.coefficients.aliased), format="csr")
    return sparse.csr_array(weights @ everything[places])


def _runs(found: Combinations, size: int) -> Iterator[Combinations]:
    """Cut some combinations into runs of this many."""
    count = len(found.items)
    for run in batches(count, 1, size):
        yield found._replace(
            items=found.items[run],
            targets=found.targets[run],
            aliased=found.aliased[run],
            absent=None if found.absent is None else found.absent[run],
            null=np.broadcast_to(found.null, count)[run],
            offset=None
            if found.offset is None
            else found.offset.reshape(-1, count)[:, run].ravel(),
            divisors=None if found.divisors is None else found.divisors[run],
        )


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
    alternative: str = TWO_SIDED,
    are_means: bool = False,
) -> ResultTable:
    """Estimate what is ``wanted`` of each design. The call may add to the items' ``labels``.

    ``needs`` says what the targets need of a design, besides what the methods do. ``of_batched``
    gives the same for a batch, and is used if a batch has these methods. An ``adjust`` that
    changes the intervals is made here, for the ``alternative``; the table is still two-sided.
    ``are_means`` is as in ``Estimation``.
    """
    simultaneous = adjust in SIMULTANEOUS

    def blocks_of(design: FittedDesign, found: Combinations, size: int) -> Iterator[ResultBlock]:
        """Yield a block for each batch of outcomes, and each family of this size."""
        absent = np.zeros(len(found.items), bool) if found.absent is None else found.absent
        estimated, lacking = found.targets, found.aliased | absent | design.estimates_nothing
        if found.divisors is not None:
            estimated, lacking = estimated.followed_by(found.divisors), np.tile(lacking, 2)
        targets = design.noise.covariance(estimated, lacking)
        families = partial(families_of, adjust=adjust, alternative=alternative, n_pairs=size)
        for cells, inference in design.batches:
            estimation = inference.about(targets, found.null, are_means=are_means)
            if found.offset is not None:
                estimation.estimate += found.offset
            if found.divisors is not None:
                values = ratio_values(
                    estimation, methods, alpha, families if simultaneous else None
                )
            elif simultaneous:
                values = simultaneous_values(estimation, methods, alpha, families)
            else:
                values = of_estimates(estimation.results(methods, alpha), columns)
            values["status"][:, absent] = Status.NO_DATA
            for run in batches(len(found.items), 1, size):
                part = {name: one[:, run] if np.ndim(one) else one for name, one in values.items()}
                yield ResultBlock(cells, found.items[run], part)

    def of_design(design: FittedDesign) -> Iterator[ResultBlock]:
        found = wanted(design)
        if found is None or not len(found.items):
            yield ResultBlock(design.cells, np.empty(0, np.intp), {})
            return
        size = found.family or len(found.items)
        if adjust != MAX_T:
            yield from blocks_of(design, found, size)
            return
        # Each family is estimated apart, so that no covariance between families is worked out.
        require_drawable(analysis, methods, size, len(found.items) // size)
        for family in _runs(found, size):
            yield from blocks_of(design, family, size)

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
