"""What a map shows: one coefficient's results on two dimensions, and the words for them."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

from hadframe.core.intervals.method import Method
from hadframe.core.numerics.arrays import Array
from hadframe.display.text.names import short_names
from hadframe.display.text.report import shorten
from hadframe.display.text.scales import link_words
from hadframe.errors import HadframeError, UnsupportedError, listing, nearest
from hadframe.fitting.analysis import Analysis
from hadframe.results.adjust import adjust_p_values
from hadframe.results.model_facts import model_attrs
from hadframe.results.selection import matching_coefficients
from hadframe.results.to_xarray import coordinates

_ELAPSED = re.compile(r"elapsed\([^,]+, (?:unit=)?['\"](?P<unit>\w+?)s?['\"][^()]*\)")
"""A trend's coefficient, whose unit of time is written in its name."""

_LONGEST_NAME = 60


class MapField(NamedTuple):
    """One coefficient of one outcome, in the cells of a map.

    Attributes
    ----------
    estimate : (rows, columns)
        With the grid's coordinates.
    p_adjusted, status : (rows, columns)
        The p-values are adjusted among these cells, and are NaN where there is no test.
    """

    coefficient: str
    outcome: str
    estimate: xr.DataArray
    p_adjusted: Array
    status: Array


def _one_coefficient(analysis: Analysis, wanted: str | None) -> str:
    """Find the coefficient by its name, its name in the summary, its term or a pattern."""
    short = short_names(analysis)
    if wanted is None:
        names = [name for name in short if name != "Intercept"] or list(short)
    elif isinstance(wanted, str):
        names = [name for name, brief in short.items() if wanted in (name, brief)]
        names = names or matching_coefficients(analysis.terms, wanted)
    else:
        raise HadframeError(f"plot.map() takes the name of one coefficient, not {wanted!r}.")
    if len(names) != 1:
        found = listing((repr(short[name]) for name in names), len(names)) or "none"
        raise HadframeError(f"plot.map() draws one coefficient, and found {found}. Name one.")
    return names[0]


def _select(results: xr.Dataset, sel: Mapping[str, Any]) -> xr.Dataset:
    """Select by label, and make scalars of the dimensions that are left with one label."""
    if not isinstance(sel, Mapping):
        raise HadframeError(f"sel maps dimensions to labels, as in {{'level': 500}}, not {sel!r}.")
    for dim, label in sel.items():
        if dim not in results.sizes:
            raise HadframeError(f"The fit has no dimension {dim!r}. {nearest(dim, results.sizes)}")
        labels = results.get_index(dim)
        try:
            results = results.sel({dim: label})
            is_found = results.sizes.get(dim, 1) > 0
        except (KeyError, IndexError, TypeError, ValueError):
            is_found = False
        if not is_found:
            known = listing(map(repr, labels.tolist()), len(labels))
            raise HadframeError(f"sel finds no {dim} at {label!r}. Its labels are {known}.")
    return results.squeeze()


def _require_two_dimensions(results: xr.Dataset, *, has_outcomes: bool) -> None:
    """Say how to get to two dimensions. The outcomes are never one: their units may differ."""
    outcome_dims = ["outcome"] if has_outcomes and "outcome" in results.sizes else []
    dims = [str(dim) for dim in results.sizes if dim not in outcome_dims]
    if len(dims) < 2:
        found = f"only {dims[0]}" if dims else "none"
        raise UnsupportedError(
            f"plot.map() needs two dimensions of more than one cell, and there is {found}. Fit a "
            "Dataset that has two besides dim, or a frame with two keys in by. Otherwise use "
            "fit.plot(), or draw from to_xarray()."
        )
    if spare := [*dims[:-2], *outcome_dims]:
        firsts = {dim: results.get_index(dim).tolist()[0] for dim in spare}
        example = {
            dim: label if isinstance(label, int | float) else str(label)
            for dim, label in firsts.items()
        }
        sizes = ", ".join(f"{dim}: {size:,}" for dim, size in results.sizes.items())
        raise HadframeError(
            f"A map has two dimensions, and {len(results.sizes)} are left ({sizes}). Select "
            f"from the others, as in plot.map(..., sel={example})."
        )


def read_field(
    analysis: Analysis, wanted: str | None, method: Method, alpha: float, sel: Mapping[str, Any]
) -> MapField:
    """Work out the selected cells, and adjust their p-values by Benjamini and Hochberg's rule."""
    coefficient = _one_coefficient(analysis, wanted)
    item = analysis.coefficients.index(coefficient)
    outcomes = analysis.program.outcome_names
    arrays = analysis.arrays([method], alpha)
    dims = tuple(analysis.keys.axes)
    # The user's coordinates may have any name, so ours start with a character that none has.
    variables = {
        f"\0{name}": (dims, arrays[name][..., item, 0])
        for name in ("estimate", "p_value", "status")
    }
    results = _select(xr.Dataset(variables, coordinates(analysis.keys)), sel)
    _require_two_dimensions(results, has_outcomes=len(outcomes) > 1)
    outcome = outcomes[0]
    if len(outcomes) > 1:
        outcome = results["outcome"].item()
        results = results.drop_vars("outcome")
    estimate, p_value, status = results.compute().data_vars.values()
    p_adjusted = adjust_p_values(p_value.to_numpy().reshape(1, -1, 1), "bh").reshape(p_value.shape)
    return MapField(coefficient, outcome, estimate.rename(None), p_adjusted, status.to_numpy())


def _units(analysis: Analysis, variable: str) -> str:
    """Return a variable's units, unless it is a pure number or an expression."""
    units = shorten(analysis.variable_attrs.get(variable, {}).get("units", ""))
    return "" if units == "1" else units


def outcome_label(analysis: Analysis, field: MapField) -> str:
    """Name the outcome by its long name, with its units."""
    long_name = analysis.variable_attrs.get(field.outcome, {}).get("long_name")
    name = long_name or analysis.variable_labels.get(field.outcome, field.outcome)
    name = shorten(name, _LONGEST_NAME)
    units = _units(analysis, field.outcome)
    return f"{name} [{units}]" if units else name


def coefficient_label(analysis: Analysis, field: MapField) -> str:
    """Name the coefficient, with its units if they follow from those of the data."""
    label = f"coefficient of {shorten(short_names(analysis)[field.coefficient])}"
    if words := link_words(model_attrs(analysis)):
        return f"{label}\n[{words.scale}]"
    of_outcome = _units(analysis, field.outcome)
    trend = _ELAPSED.fullmatch(field.coefficient)
    of_predictor = trend["unit"] if trend else _units(analysis, field.coefficient)
    return f"{label}\n[{of_outcome} per {of_predictor}]" if of_outcome and of_predictor else label
