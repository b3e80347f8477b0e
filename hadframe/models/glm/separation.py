"""Finding the rows that maximum likelihood fits perfectly, as some coefficients run to infinity.

Rows are *separated* if some combination of the columns takes each of them towards its outcome of 0,
or of 1 in a logit, and leaves all other rows as they are. In the limit they add nothing to the
likelihood. So they are dropped, and whatever the other rows cannot estimate has no finite estimate.
"""

import numpy as np

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.design.build import Design
from hadframe.fitting.design import FittedDesign


def rows_that_run_away(move: Array, sides: Array) -> Array | None:
    """Mark the separated rows, if a Newton step's (n,) ``move`` of η is such a combination.

    Under separation the steps soon are: those rows then move by one or more at every step.
    """
    outwards = sides * move
    farthest = outwards.max()
    if farthest < 0.5:
        return None
    least = tolerances.SEPARATED * farthest
    if outwards.min() < -least or np.abs(move[sides == 0]).max(initial=0.0) > least:
        return None
    return np.asarray(outwards > tolerances.SEPARATED_MARGIN * least)


def in_levels_without_variety(design: Design, sides: Array) -> Array:
    """Mark the rows of the absorbed levels that have no events, or nothing else.

    The iteration would find them too, but only after some twenty steps.
    """
    separated = np.zeros(len(sides), bool)
    n_known = -1
    while np.count_nonzero(separated) > n_known:
        n_known = int(np.count_nonzero(separated))
        for factor in design.columns.layout.absorbed:
            levels = design.sample.factors[factor].values
            sizes = np.bincount(levels, ~separated)
            separated |= (np.abs(np.bincount(levels, sides * ~separated)) == sizes)[levels]
    return separated


def without_finite_estimate(design: FittedDesign, aliased_before: Array) -> Array:
    """Mark the reported coefficients that dropping the separated rows has left undetermined.

    ``aliased_before`` marks those that were aliased on all the rows, which stay at zero.
    """
    coefficients = design.factored.coefficients
    places = design.layout.places
    is_new = ~np.isin(np.flatnonzero(coefficients.aliased), places[aliased_before])
    return np.asarray(coefficients.null[is_new][:, places].any(axis=0) & ~aliased_before)
