"""Values for each row of the data: its fit, leverage, noise variance and Cook's distance."""

from collections.abc import Collection

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.needs import Need
from hadframe.data.screening import refuse_non_numeric
from hadframe.data.variables import normalise
from hadframe.design.keys import unclashed
from hadframe.design.sample import Sample
from hadframe.errors import DataError
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultBlock
from hadframe.formula.row_choice import ChosenRows
from hadframe.utils.limits import require_memory

AUGMENTED = ("fitted", "residual", "leverage", "noise_variance", "cooks_distance")


def used_rows(design: FittedDesign) -> Array:
    """Return the positions of the rows that a design in memory uses."""
    assert isinstance(design.sample, Sample)
    rows = design.sample.rows
    return np.arange(design.factored.projection.nobs) if rows is None else rows


def with_chosen(chosen: ChosenRows, design: FittedDesign) -> Sample:
    """Return the rows of a design in memory, with a choice among all the data's rows."""
    assert isinstance(design.sample, Sample)
    return design.sample.choosing(chosen)


def gather_rows(analysis: Analysis, count: int = len(AUGMENTED)) -> Array:
    """Return all the values, or the first two, as (count, cells that share a row, rows).

    They are NaN on rows not used.
    """
    keys = analysis.row_keys
    index = analysis.index()
    size = float(count) * len(keys) * len(index)
    require_memory(size, "A value for every row", "Fit a part of the data")
    result = np.full((count, len(keys), len(index)), np.nan)
    has_noise_variances = count == len(AUGMENTED)

    def fill(design: FittedDesign) -> list[ResultBlock]:
        for cells, inference in design.batches:
            fit = inference.regression
            wanted = (
                analysis.request.model.row_values(design, fit)
                if has_noise_variances
                else analysis.request.model.fitted_and_residual(design, fit)
            )
            values = design.factored.projection.to_caller(wanted)
            places, rows = np.ix_(cells % len(keys), used_rows(design))
            result[:, places, rows] = values.reshape(count, len(cells), -1)
        return []

    analysis.collect("rows", 0, Need.PRODUCTS_WITH_T if has_noise_variances else Need.NOTHING, fill)
    return result


def augmented_names(outcomes: list[str], taken: Collection[object]) -> list[str]:
    """Name the new columns, value by value and then outcome by outcome, without overwriting any."""
    suffixes = [f"_{name}" for name in outcomes] if len(outcomes) > 1 else [""]
    known = set(taken)
    names = []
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
