"""The mean outcome at the fitted rows or at new ones, with its interval."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hadframe.core.inference.family import Method
from hadframe.core.projection.needs import Need
from hadframe.core.status import Status
from hadframe.data.foreign import ForeignFrame, from_foreign_column, is_foreign
from hadframe.data.source import FrameSource
from hadframe.data.table import name_rows, read_table
from hadframe.data.times import date_part
from hadframe.design.keys import match_groups
from hadframe.design.newdata import build_new_rows
from hadframe.errors import MOST_NAMED, DataError, InputWarning, warn
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.fitting.tables import ResultTable, Sheet, blank
from hadframe.formula.captured import recover
from hadframe.limits import require_memory
from hadframe.results.augment import used_rows
from hadframe.results.combinations import Combinations, tabulate

_COLUMNS = ("estimate", "std_error", "df", "conf_low", "conf_high", "status")


def _fitted_rows(design: FittedDesign) -> Combinations:
    projection = design.model.projection
    projection.require_rows("predict() without newdata")
    rows = projection.from_caller(used_rows(design))
    return Combinations(rows, projection.row_targets(), np.zeros(len(rows), bool))


def _new_rows(
    analysis: Analysis, source: FrameSource, context: Mapping[str, Any], hints: dict[str, None]
) -> Callable[[FittedDesign], Combinations | None]:
    """Return the function that gives each design its new rows, and adds to the ``hints``."""
    program = analysis.program
    index = source.frame.index
    names = recover(program.captured, context)
    derived = {}
    for name in program.predictor_variables:  # a grid's formula may name a part of a date
        owner, _, part = name.partition(".")
        if not source.has(name) and source.has(owner) and part.isidentifier():
            with contextlib.suppress(AttributeError):
                derived[name] = date_part(pd.Series(source.get(owner), index), part)
    table = read_table(source, program.predictor_variables, derived, {})
    members = [np.arange(len(index))]
    if analysis.groups is not None:
        members = match_groups(analysis.groups, source)
        covered = np.zeros(len(index), bool)
        for design in analysis.fitted_designs:
            covered[members[design.cells[0] // len(program.outcomes)]] = True
        if not covered.all():
            hints[f"no group was fitted for {name_rows(index[~covered])}"] = None

    def of_design(design: FittedDesign) -> Combinations | None:
        rows = members[design.cells[0] // len(program.outcomes) % len(members)]
        if not len(rows):
            return None
        given = table if len(rows) == len(table) else table.take(rows)
        usable, weights, causes = build_new_rows(program, design.layout, given, names)
        hints.update(dict.fromkeys(causes))
        found = Combinations.of(design, rows[usable], weights) if len(usable) else None
        if found is not None and found.aliased.any():
            where = name_rows(index[found.items[found.aliased]])
            hints[
                f"the design cannot estimate {where}, as with an empty cell of an interaction"
            ] = None
        return found

    return of_design


def _as_frame(newdata: Any, analysis: Analysis) -> pd.DataFrame:
    if is_foreign(newdata):
        names = analysis.program.predictor_variables
        names += [name.partition(".")[0] for name in names]
        names += analysis.groups.axes if analysis.groups else ()
        return ForeignFrame(newdata).collected(names).read(names)
    if isinstance(newdata, xr.Dataset):
        return newdata.to_dataframe()
    if isinstance(newdata, Mapping):
        try:
            columns = {name: from_foreign_column(one) for name, one in newdata.items()}
            return pd.DataFrame(columns, None if any(map(np.ndim, columns.values())) else [0])
        except ValueError as error:
            raise DataError(
                f"newdata is not a table: {error}. Give columns of one length."
            ) from None
    if not isinstance(newdata, pd.DataFrame):
        raise DataError(
            "newdata must be a pandas or polars DataFrame, an Arrow Table or a dict of columns, not"
            f" {type(newdata).__name__}."
        )
    return newdata


def predict(
    analysis: Analysis, newdata: Any, method: Method, alpha: float, context: Mapping[str, Any]
) -> pd.DataFrame:
    """Return a row for each row of the data, repeated for each outcome or grid cell."""
    hints: dict[str, None] = {}
    wanted: Callable[[FittedDesign], Combinations | None]
    if newdata is None:
        index = analysis.index()
        wanted = _fitted_rows
    else:
        source = FrameSource(_as_frame(newdata, analysis))
        index = source.frame.index
        wanted = _new_rows(analysis, source, context, hints)
    keys = analysis.row_keys
    require_memory(
        20.0 * len(keys) * len(index), "A prediction for every row", "Predict fewer rows"
    )
    values = {name: np.full((len(keys), len(index), 1), blank(name)) for name in _COLUMNS}
    table = tabulate(
        analysis, wanted, [], [method], alpha, _COLUMNS, lambda _: Need.ABSORBED_EFFECTS
    )
    for sheet in table.sheets:
        for name in values.keys() & sheet.values.keys():
            values[name][sheet.cells[:, None] % len(keys), sheet.items] = sheet.values[name]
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
