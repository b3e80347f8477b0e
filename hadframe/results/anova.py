"""The joint test of each term of the formula."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from hadframe.core.inference.constraints import orthonormal, type_two
from hadframe.core.inference.joint import Hypothesis
from hadframe.core.intervals.estimates import JointTest
from hadframe.core.intervals.method import Method
from hadframe.core.intervals.status import Status
from hadframe.core.projection.targets import Targets
from hadframe.design.averages import Averages
from hadframe.design.keys import Keys
from hadframe.design.type_three import type_three
from hadframe.errors import HadframeError, LimitError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultBlock, ResultTable
from hadframe.formula.program import Program
from hadframe.formula.syntax import Term
from hadframe.results.adjust import adjusted
from hadframe.results.combinations import Combinations
from hadframe.results.wald import COLUMNS, blanks, tested


def _within_limits(hypothesis: Hypothesis, method: Method) -> JointTest:
    try:
        return hypothesis.test(method)
    except LimitError:
        return hypothesis.blank(Status.TOO_LARGE)


def _hypothesis(program: Program, design: FittedDesign, term: Term, kind: int) -> Targets | None:
    """Return a term's orthonormal constraints; None if the design cannot estimate them."""
    places = design.layout.term_places
    columns = places.get(term, np.empty(0, np.intp))
    meaning = partial(program.meaning, categorical=design.layout.levels)
    containing = [higher for other, higher in places.items() if meaning(other) > meaning(term)]
    if not len(columns):
        return None
    if kind == 2 or not containing:
        return type_two(design.factored, columns, np.concatenate([columns[:0], *containing]))
    weights = type_three(Averages(program, design.layout, design.sample, {}), term)
    found = Combinations.of(design, columns, weights)
    if found.aliased.any():
        return None
    return orthonormal(design.factored, found.targets, np.zeros(len(found.targets)))[0]


def _test_term(
    program: Program,
    design: FittedDesign,
    item: int,
    term: Term,
    kind: int,
    methods: Sequence[Method],
) -> Iterable[ResultBlock]:
    of_term = np.array(design.layout.terms) == term.label
    if design.targets.separated[of_term].any():
        return blanks(design, item, Status.SEPARATED)
    try:
        targets = _hypothesis(program, design, term, kind)
    except LimitError:
        return blanks(design, item, Status.TOO_LARGE)
    if targets is None or not len(targets):
        return blanks(design, item, design.why_no_estimate)
    return tested(design, item, targets, 0.0, lambda h: [_within_limits(h, m) for m in methods])


def anova(analysis: Analysis, methods: Sequence[Method], given: object) -> ResultTable:
    """Test each term, by the hypotheses of Type II or III."""
    kind = {"2": 2, "II": 2, "3": 3, "III": 3}.get(str(given))
    if kind is None:
        raise HadframeError(f"type must be 2 or 3, not {given!r}.")
    terms = [term for term in analysis.program.terms if term.factors]

    def of_design(design: FittedDesign) -> Iterator[ResultBlock]:
        for item, term in enumerate(terms):
            yield from _test_term(analysis.program, design, item, term, kind, methods)
        if not terms:
            yield ResultBlock(design.cells, np.empty(0, np.intp), {})

    blocks = analysis.collect("anova", len(terms), analysis.request.needs_of(methods), of_design)
    labels = [term.label for term in terms]
    return ResultTable(analysis.keys, blocks, COLUMNS, "term", labels, methods)


def adjusted_terms(table: ResultTable, how: str | None, family: str) -> ResultTable:
    """Add ``p_adjusted``. Each term has blocks of its own, so those are first joined into one."""
    if how is None:
        return table
    cells = np.arange(len(table.keys))
    arrays = replace(table, keys=Keys({"cell": pd.Index(cells)})).to_arrays()
    joined = ResultBlock(cells, np.arange(len(table.labels)), arrays)
    return adjusted(replace(table, blocks=[joined]), how, family)
