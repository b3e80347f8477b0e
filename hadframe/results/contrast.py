"""Linear combinations of the coefficients, as the user states them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hadframe.core.methods import Method
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.fitting.tables import ResultTable
from hadframe.formula.contrasts import Contrasts
from hadframe.results.combinations import Combinations, on_columns, tabulate


def stated(analysis: Analysis, contrasts: Contrasts, design: FittedDesign) -> Combinations:
    """Apply contrasts to one design, which may lack or alias a coefficient that they name."""
    own = contrasts.weights[:, analysis.items(design)]
    absent = np.diff(own.indptr) < np.diff(contrasts.weights.indptr)
    aliased = abs(own) @ design.targets.aliased.astype(float) > 0
    targets = design.model.coefficients.targets.combine(
        on_columns(design, own, design.layout.places)
    )
    return Combinations(np.arange(len(absent)), targets, aliased, absent, contrasts.null)


def contrast(
    analysis: Analysis, contrasts: Contrasts, methods: Sequence[Method], alpha: float
) -> ResultTable:
    """Tabulate contrasts."""
    return tabulate(
        analysis, partial(stated, analysis, contrasts), contrasts.labels, methods, alpha
    )
