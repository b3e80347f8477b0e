"""Pointing out a contrast that divides by an intercept which is not the mean of the controls."""

import contextlib
from functools import partial
from itertools import islice

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.design.coding import Coding, LevelCoding
from hadframe.design.row_sums import RowSums
from hadframe.design.sample import Sample
from hadframe.errors import FormulaError, InputWarning, listing, warn
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.driver import unbatched
from hadframe.formula.contrasts import Contrasts
from hadframe.formula.functions import Call, Sum, coefficients_in
from hadframe.formula.syntax import Factor

_CENTRED = 0.01
"""A covariate counts as centred if its mean is under this share of its root mean square."""

_MOST_DESIGNS = 5
"""Only the first few designs are looked at, so that the note costs little with many."""


def _divides_by(total: Sum, coefficient: int) -> bool:
    """Say whether any divisor in a sum depends on this coefficient and no other."""
    return any(
        (call.name == "/" and coefficients_in(call.operands[1]) == {coefficient})
        or any(_divides_by(operand, coefficient) for operand in call.operands)
        for call in total
        if isinstance(call, Call)
    )


def _moments(sums: RowSums, factor: Factor, is_weighted: bool, sample: Sample) -> Array:
    """Return Σw, Σwv and Σwv² for each column v of a numeric factor, as (3, columns)."""
    values = sums.fitted(factor, sample).values
    columns = values[:, None] if values.ndim == 1 else values
    weights = sample.weights if is_weighted and sample.weights is not None else np.ones(len(values))
    return np.array([weights @ columns**power for power in range(3)])


def _is_uncentred(analysis: Analysis, design: FittedDesign, coding: Coding) -> bool:
    if isinstance(coding, LevelCoding):
        return coding.is_dummies  # the intercept is then that of the reference level
    program = analysis.program
    sums = RowSums(program.expressions, design.layout.learnt, program.captured)
    moments = partial(_moments, sums, coding.factor, analysis.request.has_sampling_weights)
    with contextlib.suppress(FormulaError):  # as when pickling has lost a function that it calls
        weight, total, squares = design.sample.sum(moments)
        return bool(np.any(np.abs(total) > _CENTRED * np.sqrt(weight * squares)))
    return False


def _uncentred_covariates(analysis: Analysis, named_terms: set[str]) -> list[str]:
    """Name the factors that are not centred, among those that are in none of these terms."""
    terms = analysis.program.terms
    named = {factor for term in terms if term.label in named_terms for factor in term.factors}
    if all(factor in named for term in terms for factor in term.factors):
        return []
    designs = unbatched(analysis.each_part(), analysis.request)
    fitted = (design for design in designs if isinstance(design, FittedDesign))
    for design in islice(fitted, _MOST_DESIGNS):
        pieces = design.layout.reported_pieces
        codings = {one.factor: one for piece in pieces if piece.size for one in piece.codings}
        names = [
            factor.name
            for factor, coding in codings.items()
            if factor not in named and _is_uncentred(analysis, design, coding)
        ]
        if names:
            return names
    return []


def warn_of_intercept_ratio(analysis: Analysis, contrasts: Contrasts) -> None:
    """Warn of the first contrast that looks like a lift, but holds where covariates are zero."""
    if "Intercept" not in analysis.terms:
        return
    intercept = analysis.coefficients.index("Intercept")
    terms = list(analysis.terms.values())
    checked = []
    for item, total in contrasts.nonlinear.items():
        named_terms = {terms[number] for number in coefficients_in(total)}
        if named_terms in checked or not _divides_by(total, intercept):
            continue
        checked.append(named_terms)
        if covariates := _uncentred_covariates(analysis, named_terms):
            cure = (
                "For the percent change in the mean, use effects(..., comparison='lift')."
                if analysis.program.first_stage is None
                else "Centre the covariates, as in center(x)."
            )
            warn(
                f"{contrasts.labels[item]!r} divides by the intercept, which is not the mean of a "
                "control group here: it holds where each covariate is zero or at its reference "
                f"level, and these are not centred: {listing(covariates)}. {cure}",
                InputWarning,
            )
            return
