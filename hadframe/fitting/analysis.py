"""What a Fit holds: the factored designs of all its cells, whatever kind of data they came from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hadframe.caching import lazy
from hadframe.core.arrays import Array
from hadframe.core.inference import Inference
from hadframe.core.methods import Method
from hadframe.core.status import Status
from hadframe.design.build import Empty
from hadframe.design.keys import Keys
from hadframe.design.layout import Layout
from hadframe.fitting.arguments import Request
from hadframe.fitting.solve import FittedDesign, one_at_a_time
from hadframe.fitting.tables import TIDY, ResultTable, Sheet, merge_orders, of_estimates
from hadframe.formula.program import Program


class Analysis(ABC):
    """The fitted designs of all cells. Each kind of data has a subclass that reads it.

    A cell is one separate regression: one outcome, in one group or at one point of a grid.

    Attributes
    ----------
    cell_noun
        What to call a cell in a message.
    groups, n_missing_key
        The keys of ``by`` without the outcomes, and the rows that belong to no group.
    warned
        The statuses that the user has been told of.
    """

    cell_noun = "fit"
    is_lazy = is_map = False
    groups: Keys | None = None
    n_missing_key: int | None = None

    def __init__(
        self,
        program: Program,
        request: Request,
        keys: Keys,
        designs: Iterable[FittedDesign | Empty],
    ) -> None:
        self.program, self.request = program, request
        self.keys = keys.with_outcomes(program)
        self.warned: set[Status] = set()
        with request.working():
            self.designs = list(one_at_a_time(designs, len(self.keys), "fit"))
        if self.designs and not self.fitted_designs:
            first = max(self.designs, key=lambda design: getattr(design, "n_usable", 0))
            assert isinstance(first, Empty)
            if len(self.keys) == 1:
                raise first.error
            cell = self.keys.describe(first.cells[0])
            raise type(first.error)(f"No {self.cell_noun} can be fitted. For {cell}: {first.error}")

    @property
    def fitted_designs(self) -> list[FittedDesign]:
        """The designs that could be factored, if they are held."""
        return [design for design in self.designs if isinstance(design, FittedDesign)]

    @property
    def one_design(self) -> bool:
        """Whether all cells share one design, as far as is known."""
        return len(self.designs) == 1 and self.groups is None

    @property
    def layouts(self) -> list[Layout]:
        """The layouts that are known without computing."""
        return [design.layout for design in self.fitted_designs]

    @property
    def variable_labels(self) -> dict[str, str]:
        """The descriptions that the data carry for the variables of the formula."""
        return {}

    @property
    def times(self) -> tuple[str, pd.Index] | None:
        """If the rows run along time: what to give as ``serial``, and the time of each row."""
        return None

    @property
    def row_keys(self) -> Keys:
        """The cells that each row of the data is part of."""
        return self.keys if self.groups is None else Keys().with_outcomes(self.program)

    def each_design(self) -> Iterable[FittedDesign | Empty]:
        """Return every design."""
        return self.designs

    def visit(self, label: str) -> Iterator[FittedDesign | Empty]:
        """Yield every design, with progress shown."""
        return one_at_a_time(self.each_design(), len(self.keys), label)

    def each_batch(self, label: str) -> Iterator[tuple[FittedDesign, Array, Inference]]:
        """Yield every batch of outcomes: its design, its cells and its inference."""
        for design in self.visit(label):
            if isinstance(design, FittedDesign):
                yield from ((design, *batch) for batch in design.batches)

    @lazy
    def terms(self) -> dict[str, str]:
        """The term of each coefficient that any cell has, in order."""
        layouts = self.layouts
        terms = {
            name: term for one in layouts for name, term in zip(one.names, one.terms, strict=True)
        }
        if all(len(layout.names) == len(terms) for layout in layouts):
            return terms
        rank = {term.label: place for place, term in enumerate(self.program.terms)}
        names = merge_orders([layout.names for layout in layouts])
        return {name: terms[name] for name in sorted(names, key=lambda name: rank[terms[name]])}

    @lazy
    def coefficients(self) -> list[str]:
        """The name of each coefficient."""
        return list(self.terms)

    @lazy
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.terms)}

    def items(self, design: FittedDesign) -> Array:
        """Return the numbers of a design's own coefficients."""
        return np.array([self._numbers[name] for name in design.layout.names], np.intp)

    def sheets(
        self, label: str, count: int, compute: Callable[[FittedDesign], Iterable[Sheet]]
    ) -> list[Sheet]:
        """Compute each design's sheets. A cell with no design only counts its rows."""
        sheets: list[Sheet] = []
        with self.request.working():
            for design in self.visit(label):
                if isinstance(design, FittedDesign):
                    sheets += design.attempt(lambda one: list(compute(one)))
                else:
                    rows = {"nobs": design.n_usable, "n_dropped": design.n_given - design.n_usable}
                    sheets.append(Sheet(design.cells, np.arange(count), rows))
        return sheets

    def per_coefficient(
        self,
        label: str,
        columns: Sequence[str],
        methods: Sequence[Method],
        compute: Callable[[FittedDesign, Inference], Mapping[str, Any]],
    ) -> ResultTable:
        """Tabulate values that each batch of outcomes has for each of its coefficients."""

        def of_design(design: FittedDesign) -> list[Sheet]:
            items = self.items(design)
            return [
                Sheet(cells, items, compute(design, inference))
                for cells, inference in design.batches
            ]

        sheets = self.sheets(label, len(self.coefficients), of_design)
        return ResultTable(self.keys, sheets, columns, "coefficient", self.coefficients, methods)

    def estimates(
        self, methods: Sequence[Method], alpha: float, columns: Sequence[str] = TIDY
    ) -> ResultTable:
        """Tabulate the coefficients' results."""
        return self.per_coefficient(
            "inference",
            columns,
            methods,
            lambda _, inference: of_estimates(inference.results(methods, alpha), columns),
        )

    def arrays(
        self, methods: Sequence[Method], alpha: float
    ) -> tuple[dict[str, Any], ResultTable | None]:
        """Return (keys..., coefficient, method) arrays, and their table unless they are lazy."""
        table = self.estimates(methods, alpha)
        flat = table.to_arrays().items()
        return {name: one.reshape(*self.keys.shape, *one.shape[1:]) for name, one in flat}, table

    @abstractmethod
    def augment(self) -> Any:
        """Return the data with the values of each row."""

    @abstractmethod
    def index(self) -> pd.Index:
        """Return the labels of the rows."""

    @abstractmethod
    def per_row(self, name: str, value: Any) -> Array:
        """Return a user's value for each row as numbers."""
