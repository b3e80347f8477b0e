"""Fitting many small groups or grid cells at once, from one design built for all their rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hadframe.core.inference.estimates import Inference
from hadframe.core.inference.methods import ROWS
from hadframe.core.inference.stacked import SmallDesigns, stack_cost
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array, batches, sort_by_group
from hadframe.data.table import Table
from hadframe.design.build import Design, Empty, build_designs
from hadframe.design.layout import Layout
from hadframe.errors import HadframeError
from hadframe.fitting.arguments import Request
from hadframe.formula.program import Program
from hadframe.threads import parallel_map

FEWEST = 16
"""With fewer designs than this, each is fitted alone."""

_MOST_WORK = 3e7
"""A design that takes more operations than this gains little from a stack."""

_CHUNK = 2**17
"""Numbers in the columns of one stack, so that its arrays stay in the cache."""


@dataclass(frozen=True)
class CellStack:
    """Some cells that were fitted together, with the rows that each was given."""

    cells: Array
    layout: Layout
    n_given: Array
    designs: SmallDesigns
    inference: Inference

    def facts(self) -> dict[str, Any]:
        """Return each cell's sizes and certificate."""
        nobs, rank, highest = (
            self.designs.nobs[:, 0],
            self.layout.width,
            self.designs.leverage.max(axis=1),
        )
        return {
            "nobs": nobs,
            "n_dropped": self.n_given - nobs,
            "rank": np.full(len(nobs), rank),
            "df_resid": nobs - rank,
            "max_leverage": highest,
            "certified": highest < 0.5 - tolerances.CERTIFICATE_MARGIN,
        }


@dataclass(frozen=True)
class Stacks:
    """Stacks, and the way to build ``alone`` the designs of all their cells, for any other work."""

    parts: Sequence[CellStack]
    alone: Callable[[], Iterable[Design | Empty]]

    @property
    def cells(self) -> Array:
        """All their cells."""
        return np.concatenate([part.cells for part in self.parts])


def may_stack(
    program: Program, request: Request, count: int, *, shared_times: bool = False
) -> bool:
    """Say whether ``count`` designs could be built as one, with the same result as each alone.

    ``shared_times`` says that they all have the same first time, for ``elapsed``.
    """
    plain = request.assumes.family is ROWS and request.solver == "auto" and not program.absorbed
    if (
        count < FEWEST
        or not plain
        or not request.methods
        or any(one.resamples for one in request.methods)
    ):
        return False
    expressions = (*program.outcomes, *program.expressions.values())
    learning = {call for one in expressions for call, _ in one.stateful}
    return all(one.rowwise for one in expressions) and learning <= (
        {"elapsed"} if shared_times else set()
    )


def _stacks_of(
    design: Design, owners: Array, cells: Array, n_given: Array, request: Request
) -> Iterator[CellStack]:
    layout, matrix, weights = design.columns.layout, design.columns.matrix, design.sample.weights
    owners = owners[design.sample.used]
    order, sizes = sort_by_group(owners + 1), np.bincount(owners + 1, minlength=len(cells) + 1)
    starts, sizes = np.cumsum(sizes)[:-1], sizes[1:]
    fit = (
        (0.8 * sizes > layout.width)
        & (sizes <= tolerances.ALWAYS_SOLVE)
        & (stack_cost(sizes, layout.width) <= _MOST_WORK)
    )
    classes = np.where(fit, (np.log(np.maximum(sizes, 16)) / np.log(1.4)).astype(int), -1)

    def stack(task: tuple[int, Array]) -> CellStack:
        place, some = task
        steps = np.arange(sizes[some].max())
        present = steps < sizes[some, None]
        rows = starts[some, None] + steps * present
        rows = rows if order is None else order[rows]
        root = present * (1.0 if weights is None else np.sqrt(weights[rows]))
        columns = np.ascontiguousarray(matrix.take(rows, axis=1).swapaxes(0, 1))
        found, sound = SmallDesigns.fit(
            columns, design.outcomes[place, rows], root, intercept=layout.intercept
        )
        made = CellStack(
            cells[some[sound]] + design.cells[place],
            layout,
            n_given[some[sound]],
            found,
            found.inference(request),
        )
        made.inference.results(request.methods, request.alpha)
        return made

    tasks = []
    for alike in (np.flatnonzero(classes == one) for one in np.unique(classes[fit])):
        runs = batches(
            len(alike), sizes[alike].max() * layout.width * max(layout.width / 4, 1), _CHUNK
        )
        tasks += [(place, alike[run]) for place in range(len(design.cells)) for run in runs]
    return iter(parallel_map(stack, tasks))


def stack_cells(
    program: Program, table: Table, owners: Array, cells: Array, request: Request
) -> tuple[list[CellStack], Array]:
    """Fit the groups of rows that ``owners`` numbers, whose first outcomes are these cells.

    Return the stacks, and which groups they serve. Anything that would warn or fail is left to
    the ordinary path, where its message names the group.
    """
    n_given, none = (
        np.bincount(owners + 1, minlength=len(cells) + 1)[1:],
        np.zeros(len(cells), bool),
    )
    try:
        designs = [
            one for one in build_designs(program, table, request.missing) if isinstance(one, Design)
        ]
    except HadframeError:
        return [], none
    if any(one.hints or one.columns.groups is not None or one.columns.structure for one in designs):
        return [], none
    stacks = [
        one
        for design in designs
        if design.columns.layout.width
        for one in _stacks_of(design, owners, cells, n_given, request)
    ]
    each = len(program.outcomes)
    done = np.concatenate([np.empty(0, np.intp), *(one.cells for one in stacks)]) // each
    served = np.bincount(done, minlength=cells.max() // each + 1) == each
    kept = []
    for one in stacks:
        own = served[one.cells // each]
        if own.any() and not own.all():  # another outcome of some group needs care
            fewer = SmallDesigns(*(part[own] for part in vars(one.designs).values()))
            one = replace(
                one,
                cells=one.cells[own],
                n_given=one.n_given[own],
                designs=fewer,
                inference=fewer.inference(request),
            )
        kept += [one] * bool(own.any())
    return kept, served[cells // each]
