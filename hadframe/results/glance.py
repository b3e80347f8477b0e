"""The statistics of a whole fit."""

from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.covariance.summaries import summaries
from hadframe.core.inference import Inference
from hadframe.design.build import Empty
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.fitting.tables import ResultTable, Sheet

_GLANCE = (
    "nobs n_dropped rank df_resid r_squared max_leverage certified signal noise snr mse "
    "r_squared_debiased"
).split()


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


def _of_outcomes(design: FittedDesign, inference: Inference) -> dict[str, Any]:
    slopes = np.array([term != "Intercept" for term in design.layout.terms], bool)
    values = {"r_squared": inference.regression.r_squared, **summaries(inference, slopes)}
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
                    Sheet(cells, one, shared | _of_outcomes(design, inference))
                    for cells, inference in design.batches
                ]
    return ResultTable(analysis.keys, sheets, (*_GLANCE, *extra)).to_frame()
