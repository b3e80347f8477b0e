"""One factored design with its fitted outcomes: the boundary between fitting and inference."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self, TypeVar

import numpy as np

from hadframe.core.covariance.corrected import HadamardCovariance
from hadframe.core.inference.estimation import Inference
from hadframe.core.intervals.method import Method, Settings
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.least_squares import Regression
from hadframe.design.build import Design, Empty
from hadframe.design.gaps import count_gaps
from hadframe.design.layout import Layout
from hadframe.design.sample import Inspectable
from hadframe.errors import ConvergenceError, LimitError, SlowDfError, listing
from hadframe.fitting.dependence import Dependence
from hadframe.utils import limits
from hadframe.utils.caching import Memo

R = TypeVar("R")

_WHY_COLUMNS = {
    Need.PRODUCTS_WITH_T: "A row has a leverage so near one that it must be solved apart.",
    Need.NULLITY: "Counting the null space needs the rows of the system.",
    Need.ABSORBED_EFFECTS: "A prediction or an average needs the absorbed effects.",
    Need.CROSSING_COLUMNS: "Absorbed factors that cross the clusters or periods count as columns.",
    Need.COLUMNS: "The pairs bootstrap refits the absorbed effects.",
}

_WITHOUT_COLUMNS = {
    Need.PRODUCTS_WITH_T: "The method 'hc2-bm' needs no such columns",
    Need.ABSORBED_EFFECTS: (
        "Without those columns there are coefficients, contrasts and effects, but no predictions "
        "or means"
    ),
    Need.CROSSING_COLUMNS: (
        "The methods 'cr1' with cluster=, and 'newey-west' with serial=, need no such columns"
    ),
    Need.COLUMNS: "The method 'wild-bootstrap' needs no such columns",
}


class Batch(NamedTuple):
    """Some cells that share a design, and their inference on its coefficients."""

    cells: Array
    inference: Inference


class FittedDesign:
    """One factored design, and the fits of the cells that share it.

    A design may keep some of its factors
    sparse, and then cannot serve all work. So work goes through ``run_with_dense_fallback`` or
    ``prepared``, with what it needs, and gets a design that offers that.

    Attributes
    ----------
    n_given
        The number of its rows before any were dropped.
    gaps
        The number of rows that each column's gaps cost it.
    targets
        The reported coefficients.
    batches
        The fitted outcomes.
    estimates_nothing
        Whether separation has left no target an estimate.
    with_columns
        Fits the design again with its sparse part built, if it has one.
    """

    def __init__(
        self,
        cells: Array,
        layout: Layout,
        sample: Inspectable,
        n_given: int,
        hints: list[str],
        dependence: Dependence,
    ) -> None:
        self.cells = cells
        self.layout = layout
        self.sample = sample
        self.n_given = n_given
        self.gaps = Counter[str]()
        self.dependence = dependence
        self.noise = dependence.noise
        self.factored = self.noise.factored
        coefficients = self.factored.coefficients
        self.targets = self.noise.covariance(
            coefficients.targets[layout.places], coefficients.aliased[layout.places]
        )
        self.hints = [*hints, *dependence.hints, *_instrument_hints(layout, self.targets.aliased)]
        self.batches: list[Batch] = []
        self.estimates_nothing = False
        self.with_columns: Callable[[], FittedDesign | Empty] | None = None
        self._memo = Memo()

    @classmethod
    def of(cls, design: Design, dependence: Dependence, hints: Sequence[str] = ()) -> Self:
        """Return a design that is in memory, with no outcomes yet, and any further ``hints``."""
        all_hints = [*design.hints, *hints]
        layout = design.columns.layout
        fitted = cls(design.cells, layout, design.sample, design.n_given, all_hints, dependence)
        fitted.gaps = count_gaps(design.gaps)
        return fitted

    def separate(self, separated: Array) -> None:
        """Mark the reported coefficients that have no finite estimate, before any is worked out."""
        coefficients = self.factored.coefficients.targets[self.layout.places]
        self.targets = self.noise.covariance(coefficients, self.targets.aliased | separated)
        self.targets.separated = separated

    @property
    def why_no_estimate(self) -> Status:
        """The status of an answer that needs a coefficient which has no estimate."""
        return Status.SEPARATED if self.targets.separated.any() else Status.ALIASED

    @property
    def widest(self) -> FittedDesign:
        """The design whose leverages decide what exists. With instruments, the first stage."""
        return self

    @property
    def hadamard(self) -> HadamardCovariance:
        """The reported coefficients with their certificate, if the kind of noise has one."""
        return HadamardCovariance.of(self.targets)

    @property
    def empty_cells(self) -> Array:
        """The positions of the coefficients of interactions whose columns are zero in every row.

        A term that is zero throughout is more likely a mistake, so its columns are not among them.
        """
        layout = self.layout
        is_zero = self.factored.coefficients.length[layout.places] == 0
        is_zero &= ~self.targets.separated
        if not is_zero.any():
            return np.empty(0, np.intp)
        terms = np.array(layout.terms)
        interactions = {piece.term.label for piece in layout.pieces if piece.has_cells}
        in_use = interactions.intersection(terms[~is_zero])
        return np.flatnonzero(is_zero & np.isin(terms, list(in_use)))

    def offers(self, needs: Need) -> bool:
        """Say whether it meets these needs as it is."""
        return self.noise.offers(needs)

    def release(self) -> None:
        """Free its solvers. They are built again if they are needed."""
        self.factored.memo.clear()

    def row_targets(self) -> Targets:
        """Return the mean of each row as a target, in the order of the projection."""
        return self.factored.projection.row_targets()

    def prepared(self, needs: Need) -> FittedDesign:
        """Return this design if it offers these needs, or else the same one with its columns."""
        if self.with_columns is None or self.offers(needs):
            return self
        lacking = next(need for need in needs if not self.offers(need))
        try:
            return self._built()
        except LimitError as error:
            message = f"{_WHY_COLUMNS[lacking]} {error}"
            if lacking in _WITHOUT_COLUMNS:
                message += f" {limits.cheaper_method(_WITHOUT_COLUMNS[lacking])}."
            raise LimitError(message) from None

    def run_with_dense_fallback(self, needs: Need, work: Callable[[FittedDesign], R]) -> R:
        """Do some work on a design that is prepared for it.

        Two things cannot be known before the work is done: whether an iteration will converge, and
        how many degrees of freedom the bounds will leave open. If a sparse design fails in either,
        its columns are built.
        """
        design = self.prepared(needs)
        if design.with_columns is None:
            return work(design)
        try:
            return work(design)
        except (ConvergenceError, SlowDfError) as error:
            try:
                design = self._built()
            except LimitError:
                raise error from None
        return work(design)

    def _built(self) -> FittedDesign:
        """Return the design with its columns built."""
        assert self.with_columns is not None
        design = self._memo("columns", self.with_columns)
        assert isinstance(design, FittedDesign)
        return design

    def check_cost(self, methods: Sequence[Method], outcomes: int) -> None:
        """Refuse, or warn of, methods that will take long, before any of their work is done."""
        estimators = {part for method in methods for part in method.estimator.parts}
        n_rules = sum(method.interval.df.is_for_each_target for method in methods)
        self.targets.check_cost(estimators, n_rules, outcomes)

    def infer(self, cells: Array, regression: Regression, request: Settings) -> Batch:
        """Work out the requested methods for the outcomes of these cells."""
        inference = Inference(regression, self.targets, request)
        inference.results(request.methods, request.alpha)
        return Batch(cells, inference)


def _instrument_hints(layout: Layout, aliased: Array) -> list[str]:
    """Point out aliased terms that are on both sides of the bar, as R's ivreg has its controls."""
    absorbed = {factor.name for factor in layout.absorbed}
    repeated = dict.fromkeys(
        term
        for term, is_aliased in zip(layout.terms, aliased, strict=True)
        if is_aliased and term in absorbed
    )
    if not repeated:
        return []
    return [
        f"The formula has {listing(repeated)} on both sides of the bar. What follows the bar is "
        "absorbed as fixed effects, and is not read as instruments: this fit is least squares. "
        "Write each term on one side only, or for instruments use iv('y ~ x + [d ~ z]')."
    ]
