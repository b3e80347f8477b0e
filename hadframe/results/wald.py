"""The joint test of stated constraints."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from hadframe.core.inference.batched import stack_hypothesis, stack_serves
from hadframe.core.inference.constraints import orthonormal
from hadframe.core.inference.joint import Hypothesis, JointTest
from hadframe.core.inference.method_table import Method
from hadframe.core.intervals.status import Status
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.targets import Targets
from hadframe.errors import FormulaError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.batched import CellStack
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultTable, Sheet, by_method
from hadframe.formula.contrasts import Contrasts
from hadframe.results.contrast import stated, stated_in_stack

COLUMNS = ("statistic", "df_num", "df_denom", "p_value", "status", "fallback")


def blanks(design: FittedDesign, item: int, status: Status) -> list[Sheet]:
    """Return the sheet of a test that cannot be made."""
    return [Sheet(design.cells, np.array([item]), {"status": np.int8(status)})]


def _sheet(cells: Array, item: int, tests: Sequence[JointTest]) -> Sheet:
    values = by_method(tests, COLUMNS)
    return Sheet(cells, np.array([item]), {name: one[:, None] for name, one in values.items()})


def tested(
    design: FittedDesign,
    item: int,
    targets: Targets,
    null: Array | float,
    test: Callable[[Hypothesis], Sequence[JointTest]],
) -> Iterator[Sheet]:
    """Test orthonormal constraints on each batch of outcomes."""
    for cells, inference in design.batches:
        constraints = inference.about(inference.targets.noise.covariance(targets))
        yield _sheet(cells, item, test(Hypothesis(constraints, null)))


def wald(analysis: Analysis, contrasts: Contrasts, methods: Sequence[Method]) -> ResultTable:
    """Test all the constraints at once."""
    if contrasts.nonlinear:
        item = next(iter(contrasts.nonlinear))
        raise FormulaError(
            f"{contrasts.labels[item]!r} is not linear in the coefficients, as a joint test needs. "
            "Multiply it out, or test it alone with contrast()."
        )

    def of_design(design: FittedDesign) -> Iterable[Sheet]:
        found = stated(analysis, contrasts, design)
        if np.any(found.absent) or found.aliased.any():
            return blanks(design, 0, Status.NO_DATA if np.any(found.absent) else Status.ALIASED)
        constraints = orthonormal(design.model, found.targets, contrasts.null)
        return tested(design, 0, *constraints, lambda one: list(map(one.test, methods)))

    def of_stack(stack: CellStack) -> Iterator[Sheet]:
        weights = stated_in_stack(analysis, contrasts, stack)
        if weights is None:
            return
        n_pairs = len(weights) * (len(weights) + 1) // 2
        for some in stack.runs(n_pairs):
            found, sound = stack_hypothesis(some.designs, weights, contrasts.null, analysis.request)
            if found is not None:
                yield _sheet(some.cells[sound], 0, list(map(found.test, methods)))

    stacked = of_stack if stack_serves(methods) else None
    sheets = analysis.sheets("test", 1, analysis.request.needs_of(methods), of_design, stacked)
    label = ", ".join(contrasts.labels)
    return ResultTable(analysis.keys, sheets, COLUMNS, "hypothesis", [label], methods)
