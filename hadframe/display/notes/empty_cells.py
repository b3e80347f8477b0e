"""Telling the columns of an interaction's empty cells from those aliased for other reasons."""

from dataclasses import replace

import numpy as np

from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.display.text.report import shorten
from hadframe.errors import counted, listing
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.tables import ResultBlock, ResultTable

_MOST_NAMED_CELLS = 3
"""So few empty cells are probably a surprise, and are named. More are only counted."""


class EmptyCells:
    """The coefficients that stand for empty cells, in each of a fit's separate regressions."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._names: dict[int, frozenset[str]] = {}
        for design in analysis.loose_designs:
            if names := frozenset(design.layout.names[place] for place in design.empty_cells):
                self._names.update(dict.fromkeys(design.cells.tolist(), names))

    def __bool__(self) -> bool:
        return bool(self._names)

    def of(self, cell: int) -> frozenset[str]:
        """Name those of one regression."""
        return self._names.get(cell, frozenset())

    def unflagged(self, table: ResultTable) -> ResultTable:
        """Return a table of coefficients in which they are ``ok``, to find what else is not."""

        def of_block(block: ResultBlock) -> ResultBlock:
            empty = self.of(block.cells[0])  # the cells of a block share a design
            if not empty or "status" not in block.values:
                return block
            is_empty: Array = np.array([table.labels[item] in empty for item in block.items])
            status = np.where(is_empty[:, None], Status.OK, block.values["status"])
            return replace(block, values={**block.values, "status": status})

        return replace(table, blocks=[of_block(block) for block in table.blocks])

    def count(self) -> str:
        """Count them, and name their terms: "51 empty cells of post:C(cohort):C(year)"."""
        analysis = self._analysis
        names = frozenset[str]().union(*set(self._names.values()))
        terms = dict.fromkeys(term for name, term in analysis.terms.items() if name in names)
        text = f"{counted(len(names), 'empty cell')} of {listing(map(shorten, terms))}"
        if len(names) <= _MOST_NAMED_CELLS:
            text += f" ({listing(name for name in analysis.coefficients if name in names)})"
        if len(analysis.keys) > 1:
            text += (
                f", in {len(self._names):,} of {counted(len(analysis.keys), analysis.cell_noun)}"
            )
        return text
