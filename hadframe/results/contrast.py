"""Linear combinations of the coefficients: contrasts and pairwise differences."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from hadframe.core.arrays import Array
from hadframe.core.covariance.independent import Estimands
from hadframe.core.inference import Inference
from hadframe.core.methods import Method
from hadframe.core.status import Status
from hadframe.design.coding import LevelCoding
from hadframe.design.layout import Layout
from hadframe.errors import FormulaError, UnsupportedError, listing, nearest
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.fitting.tables import TIDY, ResultTable, Sheet, blank, of_estimates
from hadframe.formula.contrasts import Contrasts
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor, Term
from hadframe.limits import require_memory


def on_columns(design: FittedDesign, weights: Any, places: Array) -> Any:
    """Spread sparse weights on the coefficients at these places over all the core's columns."""
    everything = sparse.eye(len(design.model.coefficients.aliased), format="csr")
    return sparse.csr_array(weights @ everything[places])


def own_weights(
    analysis: Analysis, design: FittedDesign, contrasts: Contrasts
) -> tuple[Any, Array, Array]:
    """Return a design's weights, and the contrasts that involve an aliased or an absent column."""
    items = analysis.items(design)
    own = contrasts.weights[:, items]
    absent = np.diff(own.indptr) < np.diff(contrasts.weights.indptr)
    aliased = abs(own) @ design.estimands.aliased.astype(float) > 0
    return on_columns(design, own, design.blueprint.layout.places), aliased, absent


def _results(
    design: FittedDesign,
    weights: Any,
    aliased: Array,
    null: Array | float,
    methods: Sequence[Method],
    alpha: float,
) -> Iterator[tuple[Array, dict[str, Array]]]:
    model = design.model
    estimands = Estimands(model, model.coefficients.targets.combine(weights), aliased)
    for part in design.parts:
        inference = Inference(part.inference.regression, estimands, part.inference.settings, null)
        yield part.cells, of_estimates(inference.results(methods, alpha))


def contrast(
    analysis: Analysis, contrasts: Contrasts, methods: Sequence[Method], alpha: float
) -> ResultTable:
    """Tabulate contrasts. One that names a coefficient which a cell lacks is ``no-data`` there."""
    items = np.arange(len(contrasts.labels))

    def of_design(design: FittedDesign) -> Iterator[Sheet]:
        weights, aliased, absent = own_weights(analysis, design, contrasts)
        for cells, values in _results(
            design, weights, aliased | absent, contrasts.null, methods, alpha
        ):
            values["status"][:, absent] = blank("status")
            yield Sheet(cells, items, values)

    sheets = analysis.sheets("contrasts", len(items), of_design)
    return ResultTable(analysis.keys, sheets, TIDY, "contrast", contrasts.labels, methods)


def _find_factor(program: Program, layouts: Sequence[Layout], name: object) -> Factor:
    """Find a factor by its name in the formula, or by its column's."""
    categorical = {coding.factor for layout in layouts for coding in layout.level_codings}
    known = {factor: one for factor, one in program.expressions.items() if factor in categorical}
    found = [f for f in known if f.name == name] or [
        f for f in known if known[f].variables == [name]
    ]
    if (
        any(
            name in (term.label, *program.expressions[term.factors[0]].variables)
            for term in program.absorbed
        )
        and not found
    ):
        raise UnsupportedError(
            f"{name} is absorbed, so its effects are not estimated. Write it as C({name}) before"
            " the bar."
        )
    if len(found) != 1:
        raise FormulaError(
            f"There is no one factor {name!r} in the formula."
            f" {nearest(name, (f.name for f in known))}"
        )
    crossed = [
        term.label for term in program.terms if found[0] in term.factors and len(term.factors) > 1
    ]
    if crossed:
        raise UnsupportedError(
            f"{found[0].name} is part of {listing(crossed)}, so the difference between two of its "
            "levels depends on the other variables. State the differences with contrast()."
        )
    return found[0]


def _level_weights(design: FittedDesign, factor: Factor) -> tuple[LevelCoding, Any] | None:
    """Return a factor's coding, and the weights that give the effect of each of its levels."""
    layout = design.blueprint.layout
    term = next((term for term in layout.term_places if term.factors == (factor,)), Term(()))
    coding = next((one for one in layout.level_codings if one.factor == factor), None)
    if coding is None:
        return None
    rows = (
        sparse.eye(len(coding.levels)) if coding is layout.grouped else coding.matrix.T * term.scale
    )
    return coding, on_columns(design, sparse.csr_array(rows), layout.term_places[term])


def pairwise(
    analysis: Analysis, name: object, methods: Sequence[Method], alpha: float
) -> ResultTable:
    """Tabulate each later level of a factor less each earlier one."""
    factor = _find_factor(analysis.program, [one.layout for one in analysis.blueprints], name)
    numbers: dict[str, int] = {}

    def of_design(design: FittedDesign) -> Iterator[Sheet]:
        found = _level_weights(design, factor)
        if found is None:
            yield Sheet(design.cells, np.empty(0, np.intp), {})
            return
        coding, effects = found
        count, model = len(coding.levels) * (len(coding.levels) - 1) // 2, design.model
        require_memory(
            count * (3.0 * model.projection.width + 50 * len(methods) * len(design.cells)),
            f"Comparing {count:,} pairs of levels",
            "State the differences that matter with contrast()",
        )
        first, second = np.triu_indices(len(coding.levels), 1)
        levels = coding.levels.tolist()
        labels = (f"{levels[b]} - {levels[a]}" for a, b in zip(first, second, strict=True))
        items = np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.intp)
        weights = effects[second] - effects[first]
        aliased = ~model.coefficients.estimable(weights, model.total_weight)
        for cells, values in _results(design, weights, aliased, 0.0, methods, alpha):
            yield Sheet(cells, items, values)

    sheets = analysis.sheets("pairs", 0, of_design)
    everything = np.arange(len(numbers))
    sheets = [sheet if sheet.values else Sheet(sheet.cells, everything, {}) for sheet in sheets]
    return ResultTable(analysis.keys, sheets, TIDY, "contrast", list(numbers), methods)


NOTEWORTHY = (Status.ALIASED, Status.RANK_LOST, Status.TOO_LARGE)
"""The statuses that leave a contrast or a test with no answer, and so are warned of each time."""
