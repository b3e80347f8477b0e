"""What a model supplies to the driver, and the request to fit one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import Flag, auto
from typing import Any, ClassVar

from hadframe.core.hadamard.row_system import SolverName
from hadframe.core.inference.estimation import Inference
from hadframe.core.inference.method_table import MethodTable
from hadframe.core.inference.summaries import fitted_and_residual, row_values
from hadframe.core.intervals.method import Method, Settings
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.block import Rows
from hadframe.core.regression.least_squares import Regression
from hadframe.core.regression.link import Link
from hadframe.design.build import Design
from hadframe.design.rows import Missing
from hadframe.errors import InputWarning, LimitError, listing, warn
from hadframe.fitting.arguments import (
    Assumption,
    read_alpha,
    read_choice,
    read_count,
    read_fallback,
    read_seed,
)
from hadframe.fitting.design import FittedDesign
from hadframe.formula.program import Program
from hadframe.utils.options import preferred_methods
from hadframe.utils.progress import showing
from hadframe.utils.threads import keeping_warning_filters


class Support(Flag):
    """What a model may take besides a frame in memory, with or without ``by``."""

    NOTHING = 0
    GRIDS = auto()
    PARTITIONS = auto()
    """Dask DataFrames, whose outcomes are fitted by least squares as the partitions are read."""
    BATCHED_DESIGNS = auto()
    """Many small designs at once, which are fitted by least squares."""
    SEVERAL_OUTCOMES = auto()
    LABELLED_OUTCOME = auto()
    """An outcome of text or categories, which it is given as codes."""
    INSTRUMENTS = auto()
    """A formula with instruments, which it then needs."""


class Model(ABC):
    """How a design is fitted, and what belongs to that way of fitting. It holds no data."""

    function: str
    """The name of the function that users call."""

    title: str
    """Its name at the head of a summary."""

    supports: Support = Support.SEVERAL_OUTCOMES

    link: Link | None = None
    """What takes the fitted values to the outcome's scale, unless they are on it."""

    own_statistics: ClassVar[tuple[str, ...]] = ()
    """The columns that it adds to the end of ``glance``."""

    has_one_estimate: ClassVar[bool] = True
    """Whether all its methods share their estimates."""

    def method_table(self, of_noise: MethodTable) -> MethodTable:
        """Return its methods, given those of least squares for the same kind of noise."""
        return of_noise

    def default_methods(
        self, designs: Sequence[FittedDesign], request: Request
    ) -> tuple[Method, ...]:
        """Return the methods of a plain call, once the designs are known."""
        return request.methods

    @abstractmethod
    def factor(self, design: Design, request: Request) -> FittedDesign:
        """Factor a design, overwriting its matrix. Raise a ``DataError`` if it has no fit."""

    @abstractmethod
    def fit_outcomes(self, design: FittedDesign, outcomes: Array, request: Request) -> None:
        """Fit (m, n) outcomes on a design that ``factor`` returned, and add its ``batches``."""

    def featured_terms(self, program: Program) -> set[str]:
        """Label the terms that come first in plots, and for which an inverted test answers."""
        return set()

    def attrs(self, design: FittedDesign) -> dict[str, str]:
        """Return what stored results and publication tables must say of how a design was fitted."""
        return {}

    def statistics(
        self, design: FittedDesign, inference: Inference, request: Request
    ) -> dict[str, Any]:
        """Return its own columns of ``glance`` for a batch of outcomes: numbers, or (m,) arrays."""
        return {}

    def fitted_and_residual(self, design: FittedDesign, fit: Regression) -> Rows:
        """Return the first two columns of ``augment``, (2 m, n)."""
        return fitted_and_residual(fit)

    def row_values(self, design: FittedDesign, fit: Regression) -> Rows:
        """Return the five columns of ``augment``, (5 m, n). By default the last two are NaN."""
        return row_values(fit, design.noise, noise_variances=None, distances=None)


@dataclass(frozen=True, kw_only=True)
class Request(Settings):
    """The user's choices, checked."""

    has_default_methods: bool
    model: Model
    solver: SolverName
    missing: Missing
    progress: bool | None
    assumes: Assumption

    @classmethod
    def checked(
        cls,
        model: Model,
        assumes: Assumption,
        *,
        methods: str | Iterable[str] | None,
        alpha: float,
        fallback: str | None,
        n_boot: int,
        rng: Any,
        solver: SolverName,
        missing: Missing,
        progress: bool | None,
    ) -> Request:
        """Check a user's arguments. With no ``methods``, take the option's, or else the model's."""
        table = model.method_table(assumes.method_table)
        if methods is None:
            chosen = table.find_preferred(preferred_methods())
        else:
            chosen = table.find_all(methods)
        return cls(
            alpha=read_alpha(alpha),
            fallback=read_fallback(fallback, table),
            n_boot=read_count("n_boot", n_boot, 2),
            seed=read_seed(rng),
            methods=chosen or table.defaults,
            has_default_methods=not chosen,
            model=model,
            assumes=replace(assumes, method_table=table),
            missing=read_choice("missing", missing, ("drop", "raise")),
            solver=read_choice("solver", solver, ("auto", "dense", "iterative")),
            progress=read_choice("progress", progress, (None, True, False)),
        )

    @classmethod
    def for_design(
        cls,
        model: Model,
        assumes: Assumption,
        *,
        solver: SolverName,
        missing: Missing,
        progress: bool | None,
    ) -> Request:
        """Ask for the design alone, with no methods."""
        request = cls.checked(
            model,
            assumes,
            methods=None,
            alpha=0.05,
            fallback=None,
            n_boot=2,
            rng=0,
            solver=solver,
            missing=missing,
            progress=progress,
        )
        return replace(request, methods=(), has_default_methods=False)

    @property
    def has_sampling_weights(self) -> bool:
        return self.assumes.has_sampling_weights

    @property
    def general_methods(self) -> tuple[Method, ...]:
        """Those of its methods that serve any target; or else the first default."""
        general = tuple(one for one in self.methods if one.interval.serves_any_target)
        return general or self.assumes.method_table.defaults[:1]

    def methods_or_default(self, names: str | Iterable[str] | None) -> tuple[Method, ...]:
        """Return the methods named, or else the fit's own."""
        if names is None:
            return self.methods
        methods = self.assumes.method_table.find_all(names)
        self.warn_of_invalid(methods)
        return methods

    def method_or_headline(self, name: str | None) -> Method:
        """Return the method named, or else the headline."""
        if name is None:
            return self.methods[0]
        method = self.assumes.method_table.find(name)
        self.warn_of_invalid([method])
        return method

    def for_any_target(self, names: str | Iterable[str] | None, what: str) -> tuple[Method, ...]:
        """Return the methods named, or else the general ones, for work on any kind of target."""
        methods = self.general_methods if names is None else self.methods_or_default(names)
        for method in methods:
            if not method.interval.serves_any_target:
                raise method.interval.refusal(method, what)
        return methods

    def one_for_any_target(self, name: str | None, what: str) -> Method:
        """Return the method named, or else the first general one, for such work."""
        return self.for_any_target(None if name is None else [name], what)[0]

    def invalid_note(self, methods: Iterable[Method | None]) -> str:
        """Point out the methods that pool the residuals, if the weights are sampling weights."""
        pooling = [one.name for one in methods if one and one.pools_residuals]
        if not (pooling and self.assumes.has_sampling_weights):
            return ""
        return (
            f"The errors of {listing(dict.fromkeys(pooling))} are not valid with sampling weights, "
            "since they take the weights to be precisions. Use a robust method."
        )

    def warn_of_invalid(self, methods: Iterable[Method | None]) -> None:
        """Give that note as a warning."""
        if note := self.invalid_note(methods):
            warn(note, InputWarning)

    def alpha_or_default(self, alpha: object) -> float:
        """Return the level given, or else the fit's own."""
        return self.alpha if alpha is None else read_alpha(alpha)

    @contextmanager
    def fit_context(self) -> Iterator[None]:
        """Show progress as asked, keep the warning filters, and word a failure to allocate."""
        try:
            with showing(self.progress), keeping_warning_filters():
                yield
        except MemoryError as error:
            raise LimitError(
                f"This process has too little memory for the fit. {error} Use fewer rows or terms. "
                "hadframe.set_options(memory_limit=...) refuses sooner."
            ) from None
