"""Factoring the controls once, and building both stages of a fit with instruments on them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hadframe.core.inference.estimation import Inference
from hadframe.core.instruments.stages import Stages, TwoStageFit
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need
from hadframe.core.projection.targets import Targets
from hadframe.core.regression.extension import Extension, extend
from hadframe.core.regression.factored import FactoredDesign
from hadframe.core.regression.least_squares import Regression, regress
from hadframe.design.build import Design
from hadframe.design.layout import Layout
from hadframe.errors import DataError, counted, listing
from hadframe.fitting.costs import refuse_hopeless, warn_if_wide
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.factoring import factor_columns, noise_of
from hadframe.fitting.model import Request
from hadframe.models.iv.methods import InstrumentMethods


class InstrumentedDesign(FittedDesign):
    """The second stage, whose coefficients are reported. Its batches are two-stage fits.

    Attributes
    ----------
    first
        The design of the first stage, with no outcomes.
    """

    first: FittedDesign
    stages: Stages

    @property
    def instrumented(self) -> Array:
        """The positions among the coefficients of the instrumented ones that are not aliased."""
        return self.stages.instrumented

    @property
    def instrumented_names(self) -> list[str]:
        """The names of those."""
        return [self.layout.names[place] for place in self.instrumented]

    @property
    def inference(self) -> Inference:
        """The inference of all its outcomes, which are one batch."""
        ((_, inference),) = self.batches
        return inference

    @property
    def two_stages(self) -> TwoStageFit:
        """The fit of those outcomes."""
        assert isinstance(self.inference.regression, TwoStageFit)
        return self.inference.regression

    @property
    def widest(self) -> FittedDesign:
        return self.first

    def offers(self, needs: Need) -> bool:
        return self.noise.offers(needs) and self.first.offers(needs)

    def release(self) -> None:
        super().release()
        self.first.release()

    def row_targets(self) -> Targets:
        """Return the mean of each row at its real D: that at D̂, plus (D − D̂) β̂."""
        projection = self.factored.projection
        at_fitted = projection.row_targets()
        root_weights = projection.gather(lambda block: block.constant[None])
        surprises = self.stages.residual(self.stages.first_stage) / root_weights
        slopes = self.factored.coefficients.targets[self.layout.places[self.instrumented]]
        return Targets(at_fitted.basis + surprises.T @ slopes.basis, at_fitted.groups)


def in_stages(design: FittedDesign) -> InstrumentedDesign:
    """Return a design of this model as what it is."""
    assert isinstance(design, InstrumentedDesign)
    return design


def instrument_methods(request: Request) -> InstrumentMethods:
    """Return the methods of a request that has instruments."""
    method_table = request.assumes.method_table
    assert isinstance(method_table, InstrumentMethods)
    return method_table


class _LastColumns:
    """The columns that follow the controls in a design: the instruments, or the instrumented."""

    def __init__(self, design: Design, controls: FactoredDesign) -> None:
        self.design = design
        self.layout: Layout = design.columns.layout
        self.values = design.columns.matrix[design.n_control_columns :]
        self.on_controls = regress(controls, self.values)
        numbers = design.n_control_columns + np.arange(len(self.values))
        position_of = {place: position for position, place in enumerate(self.layout.places)}
        self.positions = np.array([position_of[number] for number in numbers], np.intp)

    @property
    def residual(self) -> Array:
        """What the controls leave of them, (p, n)."""
        return self.on_controls.factored.projection.gather(self.on_controls.residual)

    def names(self, which: Array | slice = slice(None)) -> list[str]:
        """Name some of them."""
        return [self.layout.names[position] for position in self.positions[which]]

    def refuse_spanned(self, role: str) -> None:
        """Refuse a term of which the controls and the fixed effects leave nothing."""
        program = self.design.factors.program
        terms = np.array([self.layout.terms[position] for position in self.positions], object)
        varying = set(terms[~_is_spanned(self.on_controls)])
        for term in program.terms[program.n_controls :]:
            if term.label in varying:
                continue
            cause = "is constant, or is a combination of the controls,"
            if program.absorbed:
                cause = "is absorbed by the fixed effects, or is a combination of the controls,"
            raise DataError(
                f"The {role} {term.label} {cause} so it has no variation of its own. Remove it, or "
                "remove the controls or fixed effects that determine it."
            )


def _is_spanned(columns: Regression) -> Array:
    """Say which columns would be aliased by the design that they were regressed on."""
    spread = np.sqrt((columns.centred**2).sum(axis=1) + columns.rss)
    length = np.sqrt((columns.coordinates**2).sum(axis=1) + columns.rss)
    negligible = np.maximum(tolerances.ALIASED * spread, tolerances.CANCELLED * length)
    return np.asarray(np.sqrt(columns.rss) <= negligible)


def _factor_controls(design: Design, request: Request) -> FactoredDesign:
    arrays = design.columns
    layout = arrays.layout
    n_controls = design.n_control_columns
    priority = layout.priority
    if priority is not None:
        priority = np.delete(priority, np.s_[n_controls : layout.width])
    controls = arrays._replace(
        layout=replace(layout, priority=priority),
        matrix=arrays.matrix[:n_controls],
        column_map=None,
    )
    return factor_columns(controls, design.sample.weights, request)


def _first_stage(design: Design, controls: FactoredDesign) -> tuple[Extension, list[str]]:
    """Add the instruments to the controls. Also return the warning of any that are redundant."""
    instruments = _LastColumns(design, controls)
    instruments.refuse_spanned("instrument")
    first = extend(instruments.on_controls, instruments.residual, design.columns.column_map)
    redundant = instruments.names(
        np.setdiff1d(np.arange(len(instruments.values)), first.added.kept)
    )
    if not redundant:
        return first, []
    return first, [
        f"Dropped {counted(len(redundant), 'redundant instrument')}, which the controls, the fixed "
        f"effects and the other instruments determine: {listing(redundant)}. That leaves "
        f"{first.count:,}, and changes no result."
    ]


def _second_stage(instrumented: _LastColumns, first: Extension) -> tuple[Extension, Regression]:
    """Add D̂ to the controls. Also return the first stage of the columns that are not aliased."""
    instrumented.refuse_spanned("instrumented variable")
    on_controls = instrumented.on_controls
    live = np.arange(1)
    if len(on_controls) > 1:
        live = extend(on_controls, instrumented.residual).added.kept
    names = listing(instrumented.names(live))
    if first.count < len(live):
        raise DataError(
            f"The model has {counted(len(live), 'instrumented column')} ({names}), but only "
            f"{counted(first.count, 'instrument')} that the controls, the fixed effects and the "
            "other instruments do not determine. It needs at least as many: add instruments, or "
            "instrument fewer columns."
        )
    first_stage = regress(first.factored, instrumented.values)
    explained = first.expand(first_stage.coordinates[:, first.places])
    second = extend(on_controls, explained, instrumented.design.columns.column_map)
    if not np.array_equal(second.added.kept, live):
        apart = " apart from one another" if len(live) > 1 else ""
        raise DataError(
            f"The instruments do not move {names}{apart} at all, once the controls are held fixed. "
            "So there is no estimate. Use other instruments."
        )
    if len(live) < len(first_stage):
        first_stage = regress(first.factored, instrumented.values[live])
    return second, first_stage


def _tests_on_first_stage(design: Design, request: Request) -> bool:
    """Say whether a method will invert a test, which needs the leverages of the first stage."""
    if request.has_default_methods:
        return len(design.columns.matrix) == design.n_control_columns + 1
    return not all(method.interval.serves_any_target for method in request.methods)


def factor_stages(design: Design, request: Request) -> InstrumentedDesign:
    """Factor the controls, and extend them to both stages."""
    first_design = design.first_stage
    assert first_design is not None
    if _tests_on_first_stage(design, request):
        refuse_hopeless(request, first_design, reported=0)
    warn_if_wide(first_design.columns.matrix, "Use fewer instruments, or fewer rows")
    controls = _factor_controls(design, request)
    first, hints = _first_stage(first_design, controls)
    instrumented = _LastColumns(design, controls)
    second, first_stage = _second_stage(instrumented, first)

    hints = [*first_design.hints, *hints]
    result = InstrumentedDesign.of(design, noise_of(second.factored, design, request), hints)
    result.first = FittedDesign.of(first_design, noise_of(first.factored, first_design, request))
    result.stages = Stages(
        controls,
        first,
        second,
        result.first.noise,
        first_stage,
        instrumented.positions[second.added.kept],
    )
    return result
