"""The joint test of each term of the formula."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from hadframe.core.joint import Hypothesis, JointTest, type_two
from hadframe.core.methods import Method
from hadframe.core.status import Status
from hadframe.errors import LimitError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.fitting.tables import ResultTable, Sheet
from hadframe.formula.program import Program
from hadframe.formula.syntax import Term
from hadframe.results.wald import COLUMNS, blanks, tested


def _within_limits(hypothesis: Hypothesis, method: Method) -> JointTest:
    try:
        return hypothesis.test(method)
    except LimitError:
        return hypothesis.blank(Status.TOO_LARGE)


def _test_term(
    program: Program, design: FittedDesign, item: int, term: Term, methods: Sequence[Method]
) -> Iterable[Sheet]:
    places = design.layout.term_places
    own = places.get(term, np.empty(0, np.intp))
    meaning = partial(program.meaning, categorical=design.layout.levels)
    containing = [one for other, one in places.items() if meaning(other) > meaning(term)]
    try:
        targets = (
            type_two(design.model, own, np.concatenate([own[:0], *containing]))
            if len(own)
            else None
        )
    except LimitError:
        return blanks(design, item, Status.TOO_LARGE)
    if targets is None or not len(targets):
        return blanks(design, item, Status.ALIASED)
    return tested(design, item, targets, 0.0, lambda h: [_within_limits(h, m) for m in methods])


def anova(analysis: Analysis, methods: Sequence[Method]) -> ResultTable:
    """Test each term after all the terms that do not contain it."""
    terms = [term for term in analysis.program.terms if term.factors]

    def of_design(design: FittedDesign) -> Iterator[Sheet]:
        for item, term in enumerate(terms):
            yield from _test_term(analysis.program, design, item, term, methods)
        if not terms:
            yield Sheet(design.cells, np.empty(0, np.intp), {})

    sheets, labels = analysis.sheets("anova", len(terms), of_design), [one.label for one in terms]
    return ResultTable(analysis.keys, sheets, COLUMNS, "term", labels, methods)
