"""The steps of weighted least squares from which every model builds its fit."""

from __future__ import annotations

from functools import partial

from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.factoring import factor_design, factor_structured
from hadframe.core.projection.restated import taking_given_weights
from hadframe.core.regression.factored import FactoredDesign
from hadframe.design.build import Design
from hadframe.design.columns import DesignArrays
from hadframe.fitting.costs import warn_if_wide
from hadframe.fitting.dependence import Dependence, KeyedRows, dependence
from hadframe.fitting.model import Request


def _cure_for_width(request: Request) -> str:
    """Say how to shorten a wide fit, and name a cheaper method if there is one."""
    cure = "Use fewer terms, or absorb factors after the bar"
    if not request.needs_of(request.methods):
        return cure
    return f"{cure} and use methods='hc1' ('cr1' with cluster=, 'newey-west' with serial=)"


def warn_of_width(arrays: DesignArrays, request: Request) -> None:
    """Warn of a design whose width alone makes the fit long."""
    if arrays.structure is None:
        warn_if_wide(arrays.matrix, _cure_for_width(request))


def factor_columns(
    arrays: DesignArrays, weights: Array | None, request: Request, *, has_warned: bool = False
) -> FactoredDesign:
    """Factor a design as it was built, overwriting its matrix.

    The rows are scaled by the roots of these (n,) ``weights``. They need not be the user's, which
    stay with the sample to weight its averages. A model that factors a design many times calls
    ``warn_of_width`` once, and then ``has_warned``.
    """
    if not has_warned:
        warn_of_width(arrays, request)
    layout = arrays.layout
    nobs = arrays.matrix.shape[1]
    constant = None
    if arrays.structure is not None:
        projection, coefficients, constant = factor_structured(
            arrays.matrix, weights, arrays.structure
        )
    else:
        projection, coefficients = factor_design(
            arrays.matrix, weights, arrays.groups, layout.priority, intercept=layout.intercept
        )
    coefficients = taking_given_weights(coefficients, arrays.column_map)
    total_weight = nobs if weights is None else weights.sum()
    return FactoredDesign(projection, coefficients, total_weight, request.solver, None, constant)


def noise_of(factored: FactoredDesign, design: Design, request: Request) -> Dependence:
    """Return the noise that is assumed of a design, once it is factored."""
    layout = design.columns.layout
    keyed = partial(KeyedRows.of, factored, layout, design.sample)
    return dependence(factored, layout, keyed, request.assumes)
