"""Two-stage least squares, as the driver sees it."""

from collections.abc import Sequence
from typing import Any

from hadframe.core.inference.estimation import Inference
from hadframe.core.inference.method_table import MethodTable
from hadframe.core.instruments import diagnostics
from hadframe.core.intervals.method import Method
from hadframe.core.numerics.arrays import Array
from hadframe.design.build import Design
from hadframe.fitting.design import Batch, FittedDesign
from hadframe.fitting.model import Model, Request, Support
from hadframe.formula.program import Program
from hadframe.models.iv.methods import WITH_INSTRUMENTS
from hadframe.models.iv.two_stages import factor_stages, in_stages, instrument_methods


def strength_of(design: FittedDesign, request: Request) -> dict[str, Any]:
    """Measure a design's instruments. Of several instrumented columns, take the weakest."""
    customary = request.assumes.method_table.customary

    def measure(prepared: FittedDesign) -> dict[str, Any]:
        stages = in_stages(prepared).stages
        each = diagnostics.strength(stages, customary, request)
        weakest = {name: one.min() for name, one in each._asdict().items()}
        return weakest | {"n_instruments": stages.first.count}

    return design.run_with_dense_fallback(request.needs_of([customary]), measure)


class TwoStages(Model):
    """The model of ``iv``."""

    function = "iv"
    title = "Instrumental variables"
    supports = Support.INSTRUMENTS | Support.SEVERAL_OUTCOMES
    own_statistics = ("first_stage_f", "effective_f", "n_instruments", "partial_r_squared")
    has_one_estimate = False  # hadamard-score has its own

    def method_table(self, of_noise: MethodTable) -> MethodTable:
        return WITH_INSTRUMENTS[of_noise]

    def default_methods(
        self, designs: Sequence[FittedDesign], request: Request
    ) -> tuple[Method, ...]:
        return instrument_methods(request).defaults_for(in_stages(one).stages for one in designs)

    def factor(self, design: Design, request: Request) -> FittedDesign:
        return factor_stages(design, request)

    def fit_outcomes(self, design: FittedDesign, outcomes: Array, request: Request) -> None:
        fit = in_stages(design).stages.fit(outcomes)
        design.batches.append(Batch(design.cells, Inference(fit, design.targets, request)))

    def featured_terms(self, program: Program) -> set[str]:
        return {term.label for term in program.terms[program.n_controls :]}

    def statistics(
        self, design: FittedDesign, inference: Inference, request: Request
    ) -> dict[str, Any]:
        return strength_of(design, request)


IV = TwoStages()
