"""Fitting many small groups or grid cells at once, from one design built for all their rows.

``BatchedDesigns`` holds arrays with a leading axis. ``BatchedVariances`` meets the same protocols
as a ``Covariance``, so the methods, statuses, intervals and joint tests are the ordinary ones. A
batch takes only independent rows, formulas that work row by row, and cells whose statuses need no
care.

A member that can use a batch gives ``Analysis.collect`` a function ``of_batched``. That may leave
out cells, as where a variance is near zero, and ``collect`` fits those alone. The other members,
the bootstraps and max-t fit every cell alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hadframe.core.inference.batched import can_batch, estimate_batched
from hadframe.core.inference.estimation import Estimation
from hadframe.core.noise.rows.small_designs import SmallDesigns, batched_cost
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, sort_by_group
from hadframe.data.table import Table
from hadframe.design.build import Design, Empty, build_designs
from hadframe.design.layout import Layout
from hadframe.design.margins import columns_of, omitted_margins
from hadframe.errors import HadframeError
from hadframe.fitting.model import Request, Support
from hadframe.formula.program import Program
from hadframe.utils.threads import parallel_map

FEWEST = 16
"""With fewer designs than this, each is fitted alone."""

_MOST_WORK = 3e7
"""A design that takes more operations than this gains little from a batch."""

_PADDING = 1.4
"""Groups whose sizes are within this factor share a batch, and are padded with zero rows."""

_CHUNK = 2**17
"""Numbers in the columns of one batch, so that its arrays stay in the cache."""


@dataclass(frozen=True)
class BatchedDesigns:
    """Some cells that were fitted together, with the number of rows that each was given.

    ``rows``, (c, n), has the position in the table of each row used. Padding repeats the first.
    ``may_span_margin``, (c,), marks the cells whose predictions may depend on a reference level.
    ``gaps`` has the number of rows that each cell lost, (c,), by the column at fault.
    """

    cells: Array
    rows: Array
    layout: Layout
    n_given: Array
    designs: SmallDesigns
    inference: Estimation
    may_span_margin: Array
    gaps: dict[str, Array]

    def facts(self) -> dict[str, Any]:
        """Return each cell's sizes and certificate."""
        nobs = self.designs.nobs[:, 0]
        rank = self.layout.width
        highest = self.designs.leverage.max(axis=1)
        return {
            "nobs": nobs,
            "n_dropped": self.n_given - nobs,
            "rank": np.full(len(nobs), rank),
            "df_resid": nobs - rank,
            "max_leverage": highest,
            "certified": highest < 0.5 - tolerances.CERTIFICATE_MARGIN,
        }

    def select(self, chosen: Array) -> BatchedDesigns:
        """Return the batch of the cells that are marked."""
        if chosen.all():
            return self
        designs = self.designs.select(chosen)
        inference = estimate_batched(designs, self.inference.settings)
        return BatchedDesigns(
            self.cells[chosen],
            self.rows[chosen],
            self.layout,
            self.n_given[chosen],
            designs,
            inference,
            self.may_span_margin[chosen],
            {name: lost[chosen] for name, lost in self.gaps.items()},
        )

    def runs(self, n_targets: int) -> Iterator[BatchedDesigns]:
        """Cut the batch into runs that can hold the vectors of so many targets for each cell."""
        count, width, nobs = self.designs.basis.shape
        for run in batches(count, n_targets * max(nobs, width**2), _CHUNK):
            chosen = np.zeros(count, bool)
            chosen[run] = True
            yield self.select(chosen)


@dataclass(frozen=True)
class BatchedCells:
    """Batches, and the way to build ``alone`` the designs of the groups that have some cells."""

    parts: Sequence[BatchedDesigns]
    alone: Callable[[Array], Iterable[Design | Empty]]

    @property
    def cells(self) -> Array:
        """All their cells."""
        return np.concatenate([part.cells for part in self.parts])

    def designs(self, cells: Array) -> Iterator[Design | Empty]:
        """Build the designs of some of their cells, without the other outcomes of those groups."""
        is_wanted = np.zeros(self.cells.max() + 1, bool)
        is_wanted[cells] = True
        for design in self.alone(cells):
            wanted = is_wanted[design.cells]
            if wanted.all():
                yield design
            elif wanted.any():
                some = replace(design, cells=design.cells[wanted])
                if isinstance(some, Design):
                    some.outcomes = some.outcomes[wanted]
                yield some


def may_batch(
    program: Program, request: Request, count: int, *, shared_times: bool = False
) -> bool:
    """Say whether ``count`` designs could be built as one, with the same result as each alone.

    ``shared_times`` says that they all have the same first time, for ``elapsed``.
    """
    if count < FEWEST or program.absorbed or request.solver != "auto":
        return False
    if Support.BATCHED_DESIGNS not in request.model.supports:
        return False
    if not request.assumes.method_table.noise.takes_batches:
        return False
    if not request.methods or not can_batch(request.methods):
        return False
    expressions = (*program.outcomes, *program.expressions.values())
    if any(expression.may_pool for expression in expressions):  # each cell must have all references
        return False
    learning = {call for expression in expressions for call, _ in expression.stateful}
    if shared_times:
        learning.discard("elapsed")
    return not learning and all(expression.rowwise for expression in expressions)


def _batches_of_groups(
    design: Design, owners: Array, cells: Array, n_given: Array, request: Request
) -> list[BatchedDesigns]:
    """Cut one design of all rows into batches of groups of like size, one for each outcome."""
    layout = design.columns.layout
    weights = design.sample.weights
    codes = owners[design.sample.used] + 1  # zero for the rows that belong to no group
    order = sort_by_group(codes)
    positions = np.arange(len(owners))[design.sample.used]
    counts = np.bincount(codes, minlength=len(cells) + 1)
    starts = np.cumsum(counts)[:-1]
    sizes = counts[1:]
    omitted = omitted_margins(design.factors.program, layout)
    margins = columns_of(omitted, design.factors.variables, len(positions))
    gaps = {
        name: np.bincount(owners[dropped] + 1, minlength=len(cells) + 1)[1:]
        for name, dropped in design.gaps.items()
    }

    def fit_batched(task: tuple[int, Array]) -> BatchedDesigns:
        outcome, groups = task
        steps = np.arange(sizes[groups].max())
        present = steps < sizes[groups, None]
        rows = starts[groups, None] + np.where(present, steps, 0)
        if order is not None:
            rows = order[rows]
        root = np.where(present, 1.0 if weights is None else np.sqrt(weights[rows]), 0.0)
        columns = np.ascontiguousarray(design.columns.matrix.take(rows, axis=1).swapaxes(0, 1))
        designs, sound = SmallDesigns.fit(
            columns, design.outcomes[outcome, rows], root, intercept=layout.intercept
        )
        inference = estimate_batched(designs, request)
        inference.results(request.methods, request.alpha)
        kept = groups[sound]
        return BatchedDesigns(
            cells[kept] + design.cells[outcome],
            positions[rows[sound]],
            layout,
            n_given[kept],
            designs,
            inference,
            designs.may_span(margins[:, rows[sound]].swapaxes(0, 1)),
            {name: lost[kept] for name, lost in gaps.items()},
        )

    suitable = (
        (0.8 * sizes > layout.width)
        & (sizes <= tolerances.ALWAYS_SOLVE)
        & (batched_cost(sizes, layout.width) <= _MOST_WORK)
    )
    size_classes = (np.log(np.maximum(sizes, 16)) / np.log(_PADDING)).astype(int)
    tasks = []
    for size_class in np.unique(size_classes[suitable]):
        alike = np.flatnonzero(suitable & (size_classes == size_class))
        numbers_each = sizes[alike].max() * layout.width * max(layout.width / 4, 1)
        runs = batches(len(alike), numbers_each, _CHUNK)
        tasks += [(outcome, alike[run]) for outcome in range(len(design.cells)) for run in runs]
    return parallel_map(fit_batched, tasks)


def batch_cells(
    program: Program, table: Table, owners: Array, cells: Array, request: Request
) -> tuple[list[BatchedDesigns], Array]:
    """Fit the groups of rows that ``owners`` numbers, whose first outcomes are these cells.

    Return the batches, and which groups they serve. Anything that would warn or fail is left to
    the ordinary path, where its message names the group.
    """
    n_given = np.bincount(owners + 1, minlength=len(cells) + 1)[1:]
    none_served = np.zeros(len(cells), bool)
    try:
        built = list(build_designs(program, table, request.missing))
    except HadframeError:
        return [], none_served
    batched_designs = []
    designs = [design for design in built if isinstance(design, Design)]
    for design in designs:
        if design.hints or design.columns.groups is not None or design.columns.structure:
            return [], none_served
    for design in designs:
        if design.columns.layout.width:
            batched_designs += _batches_of_groups(design, owners, cells, n_given, request)

    # A group is served only if all its outcomes are.
    n_outcomes = len(program.outcomes)
    fitted_cells = np.concatenate(
        [np.empty(0, np.intp), *(batched.cells for batched in batched_designs)]
    )
    counts = np.bincount(fitted_cells // n_outcomes, minlength=cells.max() // n_outcomes + 1)
    served = counts == n_outcomes
    kept = []
    for batched in batched_designs:
        chosen = served[batched.cells // n_outcomes]
        if chosen.any():
            kept.append(batched.select(chosen))
    return kept, served[cells // n_outcomes]
