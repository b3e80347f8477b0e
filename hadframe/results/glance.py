"""The statistics of a whole fit, and the covariance of its coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.covariance.summaries import r_squared, summaries
from hadframe.core.joint import unit_covariance
from hadframe.core.methods import Method
from hadframe.design.build import Empty
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign, Part
from hadframe.fitting.tables import ResultTable, Sheet
from hadframe.limits import require_memory

_GLANCE = (
    "nobs",
    "n_dropped",
    "rank",
    "df_resid",
    "r_squared",
    "max_leverage",
    "certified",
    "signal",
    "noise",
    "snr",
    "mse",
    "r_squared_debiased",
)


def counts(design: FittedDesign | Empty) -> dict[str, Any]:
    """Return what the design alone gives. A cell with no design counts the rows that it had."""
    if isinstance(design, Empty):
        return {"nobs": design.n_usable, "n_dropped": design.n_given - design.n_usable}
    model = design.model
    return {
        "nobs": model.projection.nobs,
        "n_dropped": design.n_given - model.projection.nobs,
        "rank": model.projection.rank,
        "df_resid": model.df_resid,
        "max_leverage": model.survey.max_leverage,
        "certified": model.survey.certified,
    }


def _of_outcomes(design: FittedDesign, part: Part) -> dict[str, Any]:
    slopes = np.array([term != "Intercept" for term in design.blueprint.layout.terms], bool)
    values = {
        "r_squared": r_squared(part.inference.regression),
        **summaries(part.inference, slopes),
    }
    return {name: one[:, None, None] for name, one in values.items()}


def glance(analysis: Analysis) -> pd.DataFrame:
    """Return one row for each cell."""
    sheets, one = [], np.zeros(1, np.intp)
    extra = {} if analysis.n_missing_key is None else {"n_missing_key": analysis.n_missing_key}
    with analysis.request.working():
        for design in analysis.visit("summaries"):
            shared = counts(design) | extra
            if isinstance(design, Empty):
                sheets.append(Sheet(design.cells, one, shared))
            else:
                sheets += [
                    Sheet(part.cells, one, shared | _of_outcomes(design, part))
                    for part in design.parts
                ]
    return ResultTable(analysis.keys, sheets, (*_GLANCE, *extra)).to_frame()


def vcov(analysis: Analysis, method: Method) -> pd.DataFrame:
    """Return the covariance; for several cells, one below another."""
    names, count = pd.Index(analysis.coefficients, name="coefficient"), len(analysis.keys)
    require_memory(
        float(count) * len(names) ** 2,
        f"The covariance of {len(names):,} coefficients",
        "Use contrast() for the combinations that matter",
    )
    matrices = np.full((count, len(names), len(names)), np.nan)
    with analysis.request.working():
        for design, part in analysis.each_part("covariance"):
            items, length = analysis.items(design), design.estimands.length
            matrices[np.ix_(part.cells, items, items)] = unit_covariance(
                part.inference, method
            ) * np.outer(length, length)
    index = names
    if analysis.keys.axes:
        keys = analysis.keys.avoiding(["coefficient"]).columns(np.arange(count).repeat(len(names)))
        index = pd.MultiIndex.from_arrays(
            [*keys.values(), np.tile(names, count)], names=[*keys, "coefficient"]
        )
    return pd.DataFrame(matrices.reshape(len(index), len(names)), index, names.rename(None))
