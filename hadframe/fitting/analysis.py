"""What a Fit holds: the factored designs of all its cells, whatever kind of data they came from."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from hadframe.core.inference.batched import can_batch
from hadframe.core.inference.estimation import Estimation, Inference
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need
from hadframe.data.source import Source
from hadframe.data.table import Table
from hadframe.design.build import Empty
from hadframe.design.keys import Keys
from hadframe.design.layout import Layout
from hadframe.design.sample import Summable
from hadframe.errors import UnsupportedError
from hadframe.fitting.batched import BatchedCells, BatchedDesigns
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.driver import fit_each, one_at_a_time, unbatched
from hadframe.fitting.model import Request
from hadframe.fitting.tables import TIDY, ResultBlock, ResultTable, merge_orders, of_estimates
from hadframe.formula.program import Program
from hadframe.formula.row_choice import RowChoice
from hadframe.utils.caching import lazy

Needs = Need | Callable[[FittedDesign], Need]
"""What some work needs of every design, or a function that says so for each."""

OfBatched = Callable[[BatchedDesigns], Iterable[ResultBlock]]
"""Gives the blocks of a batch. The cells that are in none of them are then fitted alone."""


def noun_of_cells(program: Program, *, grouped: bool) -> str:
    """Say what to call one cell of a DataFrame's fit."""
    if not grouped:
        return "outcome"
    return "group" if len(program.outcomes) < 2 else "fit"


class Analysis(ABC):
    """The fitted designs of all cells. Each kind of data has a subclass that reads it.

    A cell is one separate regression: one outcome, in one group or at one point of a grid.

    Attributes
    ----------
    cell_noun
        What to call a cell in a message.
    groups, n_missing_key
        The keys of ``by`` without the outcomes, and the rows that belong to no group.
    group_label
        For a group that was split from a fit, its keys in words.
    is_stage
        Whether it restates another formula's fit, whose rows it has.
    parts
        The designs, and the batches of small ones.
    warned
        The statuses that the user has been told of.
    """

    cell_noun = "fit"
    is_lazy = is_map = is_frame_in_memory = is_stage = False
    group_label = ""
    groups: Keys | None = None
    n_missing_key: int | None = None

    def __init__(
        self,
        program: Program,
        request: Request,
        keys: Keys,
        designs: Iterable[FittedDesign | Empty | BatchedCells],
    ) -> None:
        self.program = program
        self.request = request
        self.keys = keys.with_outcomes(program)
        self.warned: set[Status] = set()
        with request.fit_context():
            self.parts = list(one_at_a_time(designs, len(self.keys), "fit"))
        if self.parts and all(isinstance(part, Empty) for part in self.parts):
            first = max(self.parts, key=lambda design: getattr(design, "n_usable", 0))
            assert isinstance(first, Empty)
            if len(self.keys) == 1:
                raise first.error
            cell = self.keys.describe(first.cells[0])
            raise type(first.error)(f"No {self.cell_noun} can be fitted. For {cell}: {first.error}")

    @lazy
    def designs(self) -> list[FittedDesign | Empty]:
        """Every design that is held. Those in batches are first fitted alone, which is slow."""
        with self.request.fit_context():
            parts = unbatched(self.parts, self.request)
            return list(
                one_at_a_time(parts, len(self.keys), "fit") if self.batched_designs else parts
            )

    @property
    def batched_designs(self) -> list[BatchedDesigns]:
        """The batches that are held."""
        return [one for part in self.parts if isinstance(part, BatchedCells) for one in part.parts]

    @property
    def loose_designs(self) -> list[FittedDesign]:
        """The factored designs that are in no batch."""
        return [part for part in self.parts if isinstance(part, FittedDesign)]

    @property
    def fitted_designs(self) -> list[FittedDesign]:
        """The designs that could be factored, if they are held."""
        return [design for design in self.designs if isinstance(design, FittedDesign)]

    @property
    def one_design(self) -> bool:
        """Whether all cells share one design, as far as is known."""
        return len(self.parts) == 1 and self.groups is None and not self.batched_designs

    @property
    def layouts(self) -> list[Layout]:
        """The layouts that are known without computing."""
        held: list[BatchedDesigns | FittedDesign] = [*self.batched_designs, *self.loose_designs]
        return list({id(one.layout): one.layout for one in held}.values())

    @property
    def variable_labels(self) -> dict[str, str]:
        """The descriptions that the data carry for the variables of the formula."""
        return {}

    @property
    def variable_attrs(self) -> dict[str, dict[str, str]]:
        """The ``long_name`` and ``units`` that a Dataset has for the variables of the formula."""
        return {}

    @property
    def times(self) -> tuple[str, pd.Index] | None:
        """If the rows run along time: what to give as ``serial``, and the time of each row."""
        return None

    @property
    def row_keys(self) -> Keys:
        """The cells that each row of the data is part of."""
        return self.keys if self.groups is None else Keys().with_outcomes(self.program)

    def prepared(self, needs: Need) -> "Analysis":
        """Return the same analysis, with each design that is held prepared for these needs."""
        parts = [
            part.prepared(needs) if isinstance(part, FittedDesign) else part for part in self.parts
        ]
        if all(new is old for new, old in zip(parts, self.parts, strict=True)):
            return self
        return self.restated(self.program, self.request, parts)

    def with_default_methods(self) -> "Analysis":
        """Let the model choose the methods of a plain call, now that its designs are known."""
        request = self.request
        if not request.has_default_methods:
            return self
        methods = request.model.default_methods(self.loose_designs, request)
        if methods == request.methods:
            return self
        analysis = self.restated(self.program, replace(request, methods=methods), self.parts)
        analysis = analysis.prepared(request.needs_of(methods))
        for design in analysis.loose_designs:
            design.check_cost(methods, len(design.cells))
        return analysis

    def for_any_target(self) -> "Analysis":
        """Return the same fit without the methods that answer only for ``featured``."""
        methods = self.request.general_methods
        if methods == self.request.methods:
            return self
        return self.restated(self.program, replace(self.request, methods=methods), self.parts)

    def restated(
        self, program: Program, request: Request, parts: list[FittedDesign | Empty | BatchedCells]
    ) -> "Analysis":
        """Return an analysis of the same data with other methods, or with other fitted designs."""
        analysis = copy.copy(self)
        analysis.request = request
        analysis.parts = parts
        vars(analysis).pop("designs", None)
        if program is not self.program:
            analysis.program = program
            analysis.is_stage = True
            analysis.keys = (self.groups or Keys()).with_outcomes(program)
            analysis.cell_noun = noun_of_cells(program, grouped=self.groups is not None)
            analysis.warned = set()
            for name in ("terms", "coefficients", "_numbers"):
                vars(analysis).pop(name, None)
        return analysis

    def each_part(self) -> Iterable[FittedDesign | Empty | BatchedCells]:
        """Return every design that is in no batch, and the batches."""
        return self.parts

    def each_design(self) -> Iterable[FittedDesign | Empty]:
        """Return every design."""
        return self.designs

    def visit(self, label: str) -> Iterator[FittedDesign | Empty]:
        """Yield every design, with progress shown."""
        return one_at_a_time(self.each_design(), len(self.keys), label)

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

    @property
    def featured(self) -> list[str]:
        """The coefficients that the model singles out, such as the instrumented ones."""
        labels = self.request.model.featured_terms(self.program)
        return [name for name, term in self.terms.items() if term in labels]

    @lazy
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.terms)}

    def items(self, design: FittedDesign | BatchedDesigns) -> Array:
        """Return the numbers of a design's own coefficients."""
        return np.array([self._numbers[name] for name in design.layout.names], np.intp)

    def collect(
        self,
        label: str,
        count: int,
        needs: Needs,
        compute: Callable[[FittedDesign], Iterable[ResultBlock]],
        of_batched: OfBatched | None = None,
    ) -> list[ResultBlock]:
        """Compute the blocks of each design, prepared for what the work needs; or of each batch.

        A cell with no design gets ``count`` blank items, and counts its rows.
        """

        def of_part(part: FittedDesign | Empty | BatchedCells) -> list[ResultBlock]:
            if isinstance(part, FittedDesign):
                needed = needs if isinstance(needs, Need) else needs(part)
                return part.run_with_dense_fallback(needed, lambda design: list(compute(design)))
            if isinstance(part, Empty):
                rows = {"nobs": part.n_usable, "n_dropped": part.n_given - part.n_usable}
                return [ResultBlock(part.cells, np.arange(count), rows)]
            assert of_batched is not None
            blocks = [block for batched in part.parts for block in of_batched(batched)]
            served = np.concatenate([np.empty(0, np.intp), *(block.cells for block in blocks)])
            left = part.cells[~np.isin(part.cells, served)]
            if len(left):
                for design in fit_each(part.designs(left), self.request):
                    blocks += of_part(design)
            return blocks

        with self.request.fit_context():
            parts = self.each_design() if of_batched is None else self.each_part()
            visited = one_at_a_time(parts, len(self.keys), label)
            return [block for part in visited for block in of_part(part)]

    def per_coefficient(
        self,
        label: str,
        columns: Sequence[str],
        methods: Sequence[Method],
        needs: Need,
        compute: Callable[[FittedDesign, Inference], Mapping[str, Any]],
        of_batched: OfBatched | None = None,
    ) -> ResultTable:
        """Tabulate values that each batch of outcomes has for each of its coefficients."""

        def of_design(design: FittedDesign) -> list[ResultBlock]:
            items = self.items(design)
            return [
                ResultBlock(cells, items, compute(design, inference))
                for cells, inference in design.batches
            ]

        blocks = self.collect(label, len(self.coefficients), needs, of_design, of_batched)
        return ResultTable(self.keys, blocks, columns, "coefficient", self.coefficients, methods)

    def estimates(
        self, methods: Sequence[Method], alpha: float, columns: Sequence[str] = TIDY
    ) -> ResultTable:
        """Tabulate the coefficients' results."""

        def values(inference: Estimation) -> dict[str, Any]:
            return of_estimates(inference.results(methods, alpha), columns)

        def of_batched(batched: BatchedDesigns) -> list[ResultBlock]:
            return [ResultBlock(batched.cells, self.items(batched), values(batched.inference))]

        if_batched = of_batched if can_batch(methods) else None
        needs = self.request.needs_of(methods)
        return self.per_coefficient(
            "inference", columns, methods, needs, lambda _, batch: values(batch), if_batched
        )

    def arrays(self, methods: Sequence[Method], alpha: float) -> dict[str, Any]:
        """Return the same as (keys..., coefficient, method) arrays. Lazy data give lazy ones."""
        return self.estimates(methods, alpha).to_keyed_arrays()

    @property
    @abstractmethod
    def source(self) -> Source:
        """The names of the data's columns, whether the formula uses them or not."""

    @abstractmethod
    def choose_rows(self, choice: RowChoice) -> Callable[[FittedDesign], Summable]:
        """Read ``where`` and ``within``. Return what gives a design's rows with them attached."""

    def read_formula(self, formula: str, context: Mapping[str, Any]) -> tuple[Program, Table]:
        """Bind a further formula, which needs no outcome, and read its variables on all rows."""
        raise UnsupportedError(
            "A further formula needs a frame in memory, and not a grid or a Dask DataFrame. Fit "
            "one point of the grid as a DataFrame, or ddf.compute()."
        )

    @abstractmethod
    def each_alone(self, cells: Array, context: Mapping[str, Any]) -> Iterator["Analysis"]:
        """Fit each of these cells again, as the only outcome of a frame of its group's rows."""

    def _unfitted_copy(self) -> Self:
        """Return a copy with the same data and no groups, for ``Analysis.__init__`` to fit."""
        analysis = copy.copy(self)
        analysis.groups = analysis.n_missing_key = None
        analysis.cell_noun = "outcome"
        for name in ("designs", "terms", "coefficients", "_numbers"):
            vars(analysis).pop(name, None)
        return analysis

    @abstractmethod
    def augment(self) -> Any:
        """Return the data with the values of each row."""

    @abstractmethod
    def row_value(self, place: int) -> Any:
        """Return the fitted values (0) or the residuals (1), labelled as the data are."""

    @abstractmethod
    def index(self) -> pd.Index:
        """Return the labels of the rows."""

    @abstractmethod
    def per_row(self, name: str, value: Any) -> Array:
        """Return a user's value for each row as numbers."""
