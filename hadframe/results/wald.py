"""Joint tests: of stated constraints, and of each term of the formula."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from hadframe.core.arrays import Array
from hadframe.core.joint import Hypothesis, JointTest, orthonormal, type_two
from hadframe.core.methods import Method
from hadframe.core.projection.targets import Targets
from hadframe.core.status import Status
from hadframe.errors import LimitError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign, Part
from hadframe.fitting.tables import ResultTable, Sheet, by_method
from hadframe.formula.contrasts import Contrasts
from hadframe.formula.syntax import Term
from hadframe.results.contrast import own_weights

_COLUMNS = ("statistic", "df_num", "df_denom", "p_value", "status", "fallback")


def _sheet(part: Part, item: int, tests: Sequence[JointTest]) -> Sheet:
    values = {name: one[:, None] for name, one in by_method(tests, _COLUMNS).items()}
    return Sheet(part.cells, np.array([item]), values)


def _blanks(design: FittedDesign, item: int, status: Status, count: int) -> list[Sheet]:
    return [
        _sheet(part, item, [JointTest.blank(len(part.cells), status)] * count)
        for part in design.parts
    ]


def _hypothesis(part: Part, targets: Targets, null: Array | float) -> Hypothesis:
    return Hypothesis(part.inference.regression, targets, null, part.inference.settings)


def wald(analysis: Analysis, contrasts: Contrasts, methods: Sequence[Method]) -> ResultTable:
    """Test all the constraints at once."""

    def of_design(design: FittedDesign) -> list[Sheet]:
        weights, aliased, absent = own_weights(analysis, design, contrasts)
        if absent.any() or aliased.any():
            return _blanks(
                design, 0, Status.NO_DATA if absent.any() else Status.ALIASED, len(methods)
            )
        model = design.model
        constraints = orthonormal(
            model, model.coefficients.targets.combine(weights), contrasts.null
        )
        return [
            _sheet(part, 0, list(map(_hypothesis(part, *constraints).test, methods)))
            for part in design.parts
        ]

    sheets = analysis.sheets("test", 1, of_design)
    return ResultTable(
        analysis.keys, sheets, _COLUMNS, "hypothesis", [", ".join(contrasts.labels)], methods
    )


def _within_limits(hypothesis: Hypothesis, method: Method, count: int) -> JointTest:
    try:
        return hypothesis.test(method)
    except LimitError:
        return JointTest.blank(count, Status.TOO_LARGE)


def _test_term(
    design: FittedDesign, item: int, term: Term, methods: Sequence[Method]
) -> list[Sheet]:
    places = design.blueprint.layout.term_places
    own = places.get(term, np.empty(0, np.intp))
    containing = [
        columns for other, columns in places.items() if set(other.factors) > set(term.factors)
    ]
    try:
        targets = (
            type_two(design.model, own, np.concatenate([own[:0], *containing]))
            if len(own)
            else None
        )
    except LimitError:
        return _blanks(design, item, Status.TOO_LARGE, len(methods))
    if targets is None or not len(targets):
        return _blanks(design, item, Status.ALIASED, len(methods))
    sheets = []
    for part in design.parts:
        hypothesis = _hypothesis(part, targets, 0.0)
        sheets.append(
            _sheet(
                part, item, [_within_limits(hypothesis, one, len(part.cells)) for one in methods]
            )
        )
    return sheets


def anova(analysis: Analysis, methods: Sequence[Method]) -> ResultTable:
    """Test each term after all the terms that do not contain it."""
    terms = [term for term in analysis.program.terms if term.factors]

    def of_design(design: FittedDesign) -> Iterator[Sheet]:
        for item, term in enumerate(terms):
            yield from _test_term(design, item, term, methods)
        if not terms:
            yield Sheet(design.cells, np.empty(0, np.intp), {})

    sheets = analysis.sheets("anova", len(terms), of_design)
    return ResultTable(
        analysis.keys, sheets, _COLUMNS, "term", [term.label for term in terms], methods
    )
