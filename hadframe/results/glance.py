"""The statistics of a whole fit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.covariance.summaries import summaries
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.fitting.tables import ResultTable, Sheet

_GLANCE = (
    "nobs n_dropped rank df_resid r_squared max_leverage certified signal noise snr mse "
    "r_squared_debiased"
).split()


def counts(design: FittedDesign) -> dict[str, Any]:
    """Return the statistics that the design alone gives."""
    model = design.model
    return {
        "nobs": model.projection.nobs,
        "n_dropped": design.n_given - model.projection.nobs,
        "rank": model.projection.rank,
        "df_resid": model.df_resid,
        "max_leverage": model.survey.max_leverage,
        "certified": model.survey.certified,
    }


def _sheets(design: FittedDesign) -> Iterator[Sheet]:
    slopes = np.array([term != "Intercept" for term in design.layout.terms], bool)
    for cells, inference in design.batches:
        values = {"r_squared": inference.regression.r_squared, **summaries(inference, slopes)}
        own = {name: one[:, None, None] for name, one in values.items()}
        yield Sheet(cells, np.zeros(1, np.intp), counts(design) | own)


def glance(analysis: Analysis) -> pd.DataFrame:
    """Return one row for each cell."""
    sheets = analysis.sheets("summaries", 1, _sheets)
    extra = {} if analysis.n_missing_key is None else {"n_missing_key": analysis.n_missing_key}
    sheets = [replace(sheet, values={**sheet.values, **extra}) for sheet in sheets]
    return ResultTable(analysis.keys, sheets, (*_GLANCE, *extra)).to_frame()
