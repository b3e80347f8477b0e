"""Warning of coefficients that rest on an unweighted centre, in a fit with sampling weights.

``center``, ``scale``, ``standardize`` and ``poly`` take their centres from the unweighted rows. In
``tr * center(x)`` the coefficient of ``tr`` is then the effect at the sample's mean of x, and not
at the population's. Another centre adds a multiple of ``tr`` to the product. So the centre matters
unless the intercept or the fixed effects take up what the factor is multiplied by.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.data.variables import Variable
from hadframe.design.layout import Piece
from hadframe.design.margins import mixed
from hadframe.design.row_sums import RowSums
from hadframe.design.sample import Sample
from hadframe.errors import FormulaError, listing
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign
from hadframe.formula.evaluate import evaluate
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor, Term
from hadframe.formula.transforms import BUILT_IN, CENTRING
from hadframe.results.recoding import SpannedMargins

_CENTRED = (*CENTRING, "poly")


def _takes_mean(name: str, args: tuple[Any, ...], options: dict[str, Any]) -> bool:
    """Say whether a call centres at the mean, given its arguments after the data."""
    if name == "poly":
        return not options.get("raw", len(args) > 1 and args[1])
    return options.get("center", args[0] if args else True) is True


def _evaluate_with(
    sums: RowSums, factor: Factor, sample: Sample, on_centred: Callable[[Array], Array]
) -> Variable:
    """Evaluate a factor on the fitted rows, passing what each call centres through a function."""

    def call(name: str, data: Any, *args: Any, **options: Any) -> Any:
        result = BUILT_IN[name](data, *args, **options)
        return on_centred(np.asarray(result)) if _takes_mean(name, args, options) else result

    # Only the centres are kept, so that a spline of a moved value finds its knots again.
    learnt = sums.learnt.states[factor].items()
    state = {slot: copy.deepcopy(one) for slot, one in learnt if {"center", "alpha"} & set(one)}
    functions = {**BUILT_IN, **{name: partial(call, name) for name in _CENTRED}}
    table, rows = sample.predictors.table, sample.predictors.positions
    return evaluate(sums.expressions[factor], table, rows, sums.names, state, functions).variable


def _moments(sums: RowSums, factor: Factor, sample: Sample) -> Array:
    """Return Σ1, Σv, Σv², Σw and Σwv of each centred column v in a factor, as (5, columns)."""
    rows = sample.predictors.positions
    columns = [np.empty((len(rows), 0))]

    def keep(values: Array) -> Array:
        if len(values) == len(rows):
            columns.append(values)
        elif len(values) == len(sample.predictors.table):  # as when it is of a lag
            columns.append(values[rows])
        return values

    _evaluate_with(sums, factor, sample, keep)
    assert sample.weights is not None
    centred = np.column_stack(columns)
    is_finite = np.isfinite(centred)
    centred = np.where(is_finite, centred, 0.0)
    weights = is_finite * sample.weights[:, None]
    summands = (is_finite, centred, centred**2, weights, weights * centred)
    return np.array([one.sum(axis=0) for one in summands])


def _is_off_centre(design: FittedDesign, sums: RowSums, factor: Factor) -> bool:
    """Say whether the weights would move any centre in a factor."""
    count, total, squares, weight, weighted = design.sample.sum(partial(_moments, sums, factor))
    gap = np.abs(weighted / weight - total / count)
    return bool(np.any(gap > tolerances.SAME_AVERAGE * np.sqrt(squares / count)))


def _moved(centred: Array) -> Array:
    """Move the centre by about the size of the values, whatever their unit."""
    return np.asarray(centred + np.nanmax(np.abs(centred), initial=0.0) / 2)


def _response_to_centre(sums: RowSums, factor: Factor, sample: Sample) -> Array:
    """Say, as 0 or 1, whether another centre changes a factor, and whether by more than a constant.

    It leaves a spline as it is, adds a constant to ``center(x)``, and reshapes a square.
    """
    fitted = sums.fitted(factor, sample)
    try:
        moved = _evaluate_with(sums, factor, sample, _moved)
    except FormulaError:
        return np.ones(2, int)
    if fitted.labels is not None:
        return np.full(2, int(not np.array_equal(moved.values, fitted.values)))
    change = moved.values - fitted.values
    size = np.abs(moved.values).max(initial=0.0) + np.abs(fitted.values).max(initial=0.0)
    rounding = tolerances.SAME_AVERAGE * size
    is_negligible = [np.all(np.abs(one) <= rounding) for one in (change, change - change[:1])]
    return np.logical_not(is_negligible).astype(int)


def _multipliers_move_coefficients(design: FittedDesign, sums: RowSums, factor: Factor) -> bool:
    """Say whether adding a constant to a factor changes any coefficient but the intercept."""
    layout = design.layout
    random = np.random.default_rng(0)
    multipliers = []
    for piece in layout.pieces:
        if piece.size and piece.term in layout.term_places and factor in piece.term.factors:
            others = tuple(mixed(one, random) for one in piece.codings if one.factor != factor)
            multipliers.append(Piece(Term(tuple(one.factor for one in others)), others))
    if layout.intercept or layout.absorbed:
        multipliers = [piece for piece in multipliers if piece.codings]
    if not multipliers:
        return False
    spanned = SpannedMargins.of(design, sums, multipliers)
    if len(spanned.pieces) < len(multipliers):
        return True
    is_slope = np.array([term != "Intercept" for term in layout.terms]) & ~design.targets.aliased
    slopes = design.targets.unit[is_slope]
    return bool(np.any(np.abs(slopes.evaluate(spanned.coordinates)) > spanned.slack[:, None]))


def _centre_matters(program: Program, design: FittedDesign, factor: Factor) -> bool:
    sums = RowSums(program.expressions, design.layout.learnt, program.captured)
    if not _is_off_centre(design, sums, factor):
        return False
    changes, is_reshaped = design.sample.sum(partial(_response_to_centre, sums, factor))
    return bool(changes and (is_reshaped or _multipliers_move_coefficients(design, sums, factor)))


def _may_matter(program: Program, factor: Factor) -> bool:
    """Say, from the formula alone, whether a centred value is in a product or in other code."""
    is_in_product = any(factor in term.factors and len(term.factors) > 1 for term in program.terms)
    return is_in_product or not factor.name.startswith(_CENTRED)


def _rests_on_centre(analysis: Analysis, factor: Factor) -> bool:
    program = analysis.program
    if not any(call.name in _CENTRED for call in program.expressions[factor].stateful):
        return False
    if analysis.is_lazy:  # no row has been read
        return _may_matter(program, factor)
    return any(_centre_matters(program, design, factor) for design in analysis.loose_designs)


def centre_hints(analysis: Analysis) -> list[str]:
    """Name the factors whose unweighted centre changes the meaning of some coefficient."""
    program = analysis.program
    if not analysis.request.assumes.has_sampling_weights:
        return []
    factors = dict.fromkeys(factor for term in program.terms for factor in term.factors)
    names = [factor.name for factor in factors if _rests_on_centre(analysis, factor)]
    if not names:
        return []
    cure = (
        "Use effects(), which averages with the weights, or subtract"
        if program.first_stage is None
        else "A fit with instruments has no effects(), so subtract"
    )
    return [
        f"The centre in {listing(names)} is unweighted, so some coefficients hold at the sample's "
        f"mean, and not at the population's that the sampling weights describe. {cure} the "
        "weighted mean yourself, as in I(x - 1.5)."
    ]
