"""Values for each row of the data: fitted values, residuals, leverages and noise variances."""

from collections.abc import Collection

import numpy as np

from hadframe.core.inference.summaries import fitted_and_residual, row_values
from hadframe.core.numerics.arrays import Array
from hadframe.data.screening import refuse_non_numeric
from hadframe.data.variables import normalise
from hadframe.design.keys import unclashed
from hadframe.design.sample import Sample
from hadframe.errors import DataError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.solve import FittedDesign
from hadframe.limits import require_memory

AUGMENTED = ("fitted", "residual", "leverage", "noise_variance")


def used_rows(design: FittedDesign) -> Array:
    """Return the positions of the rows that a design in memory uses."""
    assert isinstance(design.sample, Sample)
    rows = design.sample.rows
    return np.arange(design.model.projection.nobs) if rows is None else rows


def gather_rows(analysis: Analysis, count: int = 4) -> Array:
    """Return all four values, or the first two, as (count, cells that share a row, rows).

    They are NaN on rows not used.
    """
    keys, index = analysis.row_keys, analysis.index()
    require_memory(4.0 * len(keys) * len(index), "A value for every row", "Fit a part of the data")
    result = np.full((count, len(keys), len(index)), np.nan)
    with analysis.request.working():
        for design, cells, inference in analysis.each_batch("rows"):
            fit = inference.regression
            wanted = fitted_and_residual(fit) if count == 2 else row_values(fit, design.noise)
            values = design.model.projection.to_caller(wanted)
            cells, rows = np.ix_(cells % len(keys), used_rows(design))
            result[:, cells, rows] = values.reshape(count, len(cells), -1)
    return result


def augmented_names(outcomes: list[str], taken: Collection[object]) -> list[str]:
    """Name the new columns, value by value and then outcome by outcome, without overwriting any."""
    suffixes = [f"_{name}" for name in outcomes] if len(outcomes) > 1 else [""]
    known, names = set(taken), []
    for name in (value + suffix for value in AUGMENTED for suffix in suffixes):
        names.append(unclashed(name, known))
        known.add(names[-1])
    return names


def as_numbers(name: str, values: object) -> Array:
    """Return one number for each row, or refuse."""
    variable = normalise(name, values)
    refuse_non_numeric(variable, name)
    if variable.values.ndim != 1:
        raise DataError(f"{name} must be one number for each row.")
    return variable.values
