"""Dropping rows from a design that is already built."""

from dataclasses import replace

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.design.build import Design
from hadframe.design.gaps import SEPARATION
from hadframe.design.sample import Predictors, Sample
from hadframe.errors import TooFewRowsError


def without_rows(design: Design, dropped: Array) -> Design:
    """Return a design without the separated rows that are marked, (n,).

    It keeps its coefficients, and the centres and knots that they mean, though a level may be left
    with no row. Only the absorbed factors lose levels.
    """
    if not dropped.any():
        return design
    if dropped.all():
        raise TooFewRowsError("No rows are left.")
    kept = np.flatnonzero(~dropped)
    absorbed = design.columns.layout.absorbed
    values = {
        factor: value.take(kept).pruned() if factor in absorbed else value.take(kept)
        for factor, value in design.factors.values.items()
    }
    factors = replace(design.factors, values=values, nobs=len(kept))
    columns = factors.built(sparse=design.columns.structure is not None)

    old = design.sample
    positions = old.predictors.positions
    used = positions[kept]
    sample = Sample(
        old.index,
        used,
        {factor: factors.variables[factor] for factor in columns.layout.levels},
        {role: side.take(kept) for role, side in old.sides.items()},
        Predictors(
            old.predictors.table,
            used,
            kept=kept if old.predictors.kept is None else old.predictors.kept[kept],
        ),
    )
    lost = np.append(design.gaps.get(SEPARATION, positions[:0]), positions[dropped])
    return replace(
        design,
        columns=columns,
        sample=sample,
        outcomes=design.outcomes[:, kept],
        factors=factors,
        gaps=design.gaps | {SEPARATION: lost},
    )
