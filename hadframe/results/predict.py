"""The mean outcome at the fitted rows or at new ones, with its interval."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hadframe.core.arrays import Array
from hadframe.core.covariance.independent import Estimands
from hadframe.core.inference import Inference
from hadframe.core.methods import Method
from hadframe.core.status import Status
from hadframe.data.source import FrameSource
from hadframe.data.table import name_rows, read_table
from hadframe.design.keys import match_groups
from hadframe.design.newdata import build_new_rows
from hadframe.errors import MOST_NAMED, DataError, InputWarning, warn
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.fitting.tables import ResultTable, Sheet, blank
from hadframe.formula.captured import recover
from hadframe.limits import require_memory
from hadframe.results.augment import used_rows

_COLUMNS = ("estimate", "std_error", "df", "conf_low", "conf_high", "status")

_Wanted = Iterator[tuple[FittedDesign, Array, Estimands]]
"""Each design, the positions of the rows that it predicts, and their means."""


def _own_rows(analysis: Analysis) -> _Wanted:
    for design in analysis.visit("predict"):
        if isinstance(design, FittedDesign):
            projection = design.model.in_memory("predict() without newdata")
            rows = projection.from_caller(used_rows(design))
            yield (
                design,
                rows,
                Estimands(design.model, projection.row_targets(), np.zeros(len(rows), bool)),
            )


def _new_rows(
    analysis: Analysis, source: FrameSource, context: Mapping[str, Any], hints: dict[str, None]
) -> _Wanted:
    program, index = analysis.program, source.frame.index
    names = recover(program.captured, context)
    table = read_table(source, program.predictor_variables, {})
    members = (
        [np.arange(len(index))]
        if analysis.groups is None
        else match_groups(analysis.groups, source)
    )
    covered = np.zeros(len(index), bool)
    for design in analysis.visit("predict"):
        rows = members[design.cells[0] // len(program.outcomes) % len(members)]
        if not isinstance(design, FittedDesign) or not len(rows):
            continue
        covered[rows] = True
        new = build_new_rows(
            program, design.blueprint, table if len(rows) == len(table) else table.take(rows), names
        )
        hints |= dict.fromkeys(new.hints)
        if len(new.rows):
            coefficients = design.model.coefficients
            aliased = ~coefficients.estimable(new.weights, design.model.total_weight)
            if aliased.any():
                where = name_rows(index[rows[new.rows[aliased]]])
                hints[
                    f"the design cannot estimate {where}, as with an empty cell of an interaction"
                ] = None
            yield (
                design,
                rows[new.rows],
                Estimands(design.model, coefficients.targets.combine(new.weights), aliased),
            )
    if not covered.all():
        hints[f"no group was fitted for {name_rows(index[~covered])}"] = None


def _as_frame(newdata: Any) -> pd.DataFrame:
    if isinstance(newdata, xr.Dataset):
        return newdata.to_dataframe()
    if isinstance(newdata, Mapping):
        try:
            return pd.DataFrame(dict(newdata), None if any(map(np.ndim, newdata.values())) else [0])
        except ValueError as error:
            raise DataError(
                f"newdata is not a table: {error}. Give columns of one length."
            ) from None
    if not isinstance(newdata, pd.DataFrame):
        raise DataError(
            "newdata must be a pandas DataFrame, or a dict of columns, not"
            f" {type(newdata).__name__}."
        )
    return newdata


def predict(
    analysis: Analysis, newdata: Any, method: Method, alpha: float, context: Mapping[str, Any]
) -> pd.DataFrame:
    """Return a row for each row of the data, repeated for each outcome or grid cell."""
    hints: dict[str, None] = {}
    if newdata is None:
        index, wanted = analysis.index(), _own_rows(analysis)
    else:
        source = FrameSource(_as_frame(newdata))
        index, wanted = source.frame.index, _new_rows(analysis, source, context, hints)
    keys = analysis.row_keys
    require_memory(
        20.0 * len(keys) * len(index), "A prediction for every row", "Predict fewer rows"
    )
    values = {name: np.full((len(keys), len(index), 1), blank(name)) for name in _COLUMNS}
    with analysis.request.working():
        for design, rows, estimands in wanted:
            for part in design.parts:
                inference = Inference(part.inference.regression, estimands, part.inference.settings)
                (result,) = inference.results([method], alpha)
                for name, column in values.items():
                    column[part.cells[:, None] % len(keys), rows, 0] = getattr(result, name)
    if hints:
        causes = "; ".join(list(hints)[:MOST_NAMED])
        warn(
            f"Some predictions are NaN, with status '{Status.NO_DATA.label}' or "
            f"'{Status.ALIASED.label}': {causes}. Mend or drop those rows.",
            InputWarning,
        )
    sheet = Sheet(np.arange(len(keys)), np.arange(len(index)), values)
    frame = ResultTable(keys, [sheet], _COLUMNS).to_frame()
    frame.index = index if len(keys) == 1 else index.take(np.tile(sheet.items, len(keys)))
    return frame
