"""The statistics of a whole fit."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hadframe.core.covariance.clustered import Clusters
from hadframe.core.covariance.serial_noise import Serial
from hadframe.core.covariance.summaries import summaries
from hadframe.core.covariance.two_way import TwoWays
from hadframe.errors import ConvergenceError, LimitError, UnsupportedError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.fitting.stacks import CellStack
from hadframe.fitting.tables import ResultTable, Sheet

_GLANCE = (
    "nobs n_dropped rank df_resid r_squared max_leverage certified signal noise snr mse "
    "r_squared_debiased"
).split()


_LATER = ["n_clusters", "n_periods"]


def counts(design: FittedDesign) -> dict[str, Any]:
    """Return the sizes of a design."""
    projection = design.model.projection
    return {
        "nobs": projection.nobs,
        "n_dropped": design.n_given - projection.nobs,
        "rank": projection.rank,
        "df_resid": design.model.df_resid,
        **(
            {"n_clusters": design.noise.count}
            if isinstance(design.noise, Clusters | TwoWays)
            else {}
        ),
        **({"n_periods": design.noise.count} if isinstance(design.noise, Serial) else {}),
    }


def certificate(design: FittedDesign) -> dict[str, Any]:
    """Return the largest leverage and the verdict, where there are any and they are in reach."""
    with contextlib.suppress(LimitError, UnsupportedError):
        survey = design.targets.survey
        return {"max_leverage": survey.max_leverage, "certified": survey.certified}
    return {}


def _sheets(design: FittedDesign) -> Iterator[Sheet]:
    slopes = np.array([term != "Intercept" for term in design.layout.terms], bool)
    shared = counts(design) | certificate(design)
    for cells, inference in design.batches:
        values = {"r_squared": inference.regression.r_squared}
        optional = "n_clusters" in shared or not design.model.projection.has_rows
        with contextlib.suppress(*(LimitError, ConvergenceError) * optional):
            values |= summaries(inference, slopes)
        own = {name: one[:, None, None] for name, one in values.items()}
        yield Sheet(cells, np.zeros(1, np.intp), shared | own)


def _of_stack(stack: CellStack) -> Sheet:
    slopes = np.array([term != "Intercept" for term in stack.layout.terms], bool)
    values = stack.facts() | stack.designs.summaries(slopes)
    return Sheet(
        stack.cells,
        np.zeros(1, np.intp),
        {name: one[:, None, None] for name, one in values.items()},
    )


def glance(analysis: Analysis) -> pd.DataFrame:
    """Return one row for each cell."""
    sheets = analysis.sheets("summaries", 1, _sheets, _of_stack)
    extra = {} if analysis.n_missing_key is None else {"n_missing_key": analysis.n_missing_key}
    sheets = [replace(sheet, values={**sheet.values, **extra}) for sheet in sheets]
    return ResultTable(analysis.keys, sheets, (*_GLANCE, *extra, *_LATER)).to_frame()
