"""The joint test of stated constraints."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from hadframe.core.inference.batched import batched_hypothesis, can_batch
from hadframe.core.inference.constraints import independent, orthonormal, require_testable
from hadframe.core.inference.joint import Hypothesis
from hadframe.core.intervals.estimates import JointTest
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.targets import Targets
from hadframe.errors import FormulaError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.batched import BatchedDesigns
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultBlock, ResultTable, by_method
from hadframe.formula.contrasts import Contrasts
from hadframe.results.contrast import stated, stated_in_batched

COLUMNS = ("statistic", "df_num", "df_denom", "p_value", "status", "fallback")


def blanks(design: FittedDesign, item: int, status: Status) -> list[ResultBlock]:
    """Return the block of a test that cannot be made."""
    return [ResultBlock(design.cells, np.array([item]), {"status": np.int8(status)})]


def _block(cells: Array, item: int, tests: Sequence[JointTest]) -> ResultBlock:
    values = by_method(tests, COLUMNS)
    return ResultBlock(
        cells, np.array([item]), {name: one[:, None] for name, one in values.items()}
    )


def tested(
    design: FittedDesign,
    item: int,
    targets: Targets,
    null: Array | float,
    test: Callable[[Hypothesis], Sequence[JointTest]],
) -> Iterator[ResultBlock]:
    """Test orthonormal constraints on each batch of outcomes."""
    for cells, inference in design.batches:
        constraints = inference.about(inference.targets.noise.covariance(targets))
        yield _block(cells, item, test(Hypothesis(constraints, null)))


def _constraints(
    analysis: Analysis, contrasts: Contrasts, design: FittedDesign
) -> tuple[Targets, Array]:
    """Return orthonormal targets and their null values, for constraints that a design can test."""
    weights = contrasts.weights[:, analysis.items(design)]
    named = np.unique(weights.indices)
    coefficients = design.factored.coefficients.targets[design.layout.places[named]]
    require_testable(design.factored, coefficients, len(contrasts.null))
    reduced, null = independent(weights[:, named].toarray(), contrasts.null, coefficients.lengths())
    return orthonormal(design.factored, coefficients.combine(reduced), null)


def wald(analysis: Analysis, contrasts: Contrasts, methods: Sequence[Method]) -> ResultTable:
    """Test all the constraints at once."""
    if contrasts.nonlinear:
        item = next(iter(contrasts.nonlinear))
        raise FormulaError(
            f"{contrasts.labels[item]!r} is not linear in the coefficients, as a joint test needs. "
            "Multiply it out, or test it alone with contrast()."
        )

    def of_design(design: FittedDesign) -> Iterable[ResultBlock]:
        found = stated(analysis, contrasts, design)
        if np.any(found.absent) or found.aliased.any():
            return blanks(
                design, 0, Status.NO_DATA if np.any(found.absent) else design.why_no_estimate
            )
        constraints = _constraints(analysis, contrasts, design)
        return tested(design, 0, *constraints, lambda one: list(map(one.test, methods)))

    def of_batched(batched: BatchedDesigns) -> Iterator[ResultBlock]:
        weights = stated_in_batched(analysis, contrasts, batched)
        if weights is None:
            return
        n_pairs = len(weights) * (len(weights) + 1) // 2
        for some in batched.runs(n_pairs):
            found, sound = batched_hypothesis(
                some.designs, weights, contrasts.null, analysis.request
            )
            if found is not None:
                yield _block(some.cells[sound], 0, list(map(found.test, methods)))

    if_batched = of_batched if can_batch(methods) else None
    blocks = analysis.collect("test", 1, analysis.request.needs_of(methods), of_design, if_batched)
    label = ", ".join(contrasts.labels)
    return ResultTable(analysis.keys, blocks, COLUMNS, "hypothesis", [label], methods)
