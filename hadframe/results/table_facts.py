"""The facts about a table of results that its columns do not hold.

They are kept in ``frame.attrs["hadframe"]``. pandas copies that at each step, compares it in
``concat`` and writes it as JSON in ``to_parquet``. So the facts are few, plain, and never NaN.
"""

import json
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from hadframe.design.coding import LevelCoding
from hadframe.design.held import Held
from hadframe.design.keys import unclashed
from hadframe.design.parts import Part, absorbed_effects, coefficient_parts
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.tables import ResultTable
from hadframe.results.glance import counts
from hadframe.results.model_facts import model_attrs

TableFacts = dict[str, Any]

KEY = "hadframe"
"""The entry of ``attrs`` that holds the facts."""

MOST_LISTED = 50
"""The most cells or coefficients of which the facts say something each."""

_MOST_PUBLISHED = 1_000
"""With more coefficients than this the facts do not give their parts, which would take long."""


def _sizes_by_cell(analysis: Analysis) -> dict[int, dict[str, int]]:
    """Count the fitted rows, and any clusters, of each cell whose design is held."""
    sizes: dict[int, dict[str, int]] = {}
    for design in analysis.loose_designs:
        found = counts(design)
        names = [name for name in ("nobs", "n_clusters") if np.isfinite(found.get(name, np.nan))]
        for cell in design.cells.tolist():
            sizes[cell] = {name: int(found[name]) for name in names}
    for batched in analysis.batched_designs:
        rows = np.broadcast_to(batched.facts()["nobs"], batched.cells.shape)
        for cell, count in zip(batched.cells.tolist(), rows, strict=True):
            sizes[cell] = {"nobs": int(count)}
    return sizes


def _sizes(analysis: Analysis) -> TableFacts:
    """Give the sizes of a single fit. For a few, give ``cells``: each one's keys and sizes."""
    keys = analysis.keys
    by_cell = _sizes_by_cell(analysis) if len(keys) <= MOST_LISTED else {}
    if not keys.axes:
        return {"nobs": None, **by_cell.get(0, {})}
    cells = []
    for cell, sizes in by_cell.items():
        labels = keys.columns(np.array([cell])).values()
        cells.append({"keys": [str(one.tolist()[0]) for one in labels], **sizes})
    return {"nobs": None, "cells": cells}


def _dummies(coding: LevelCoding) -> TableFacts:
    """Name the coefficient of each level's difference from the reference, if it has one."""
    if not coding.is_dummies or len(coding) != len(coding.levels) - 1 or len(coding) > MOST_LISTED:
        return {}
    levels = coding.levels.tolist()
    places = coding.dummy_levels.tolist()[: len(coding)]
    (reference,) = set(range(len(levels))) - set(places)
    return {
        f"{levels[place]} - {levels[reference]}": {
            "name": name,
            "level": str(levels[place]),
            "control": str(levels[reference]),
        }
        for place, name in zip(places, coding.names, strict=True)
    }


def _coefficients_of_effects(analysis: Analysis, variable: str) -> TableFacts:
    """Name the coefficient that each effect of a variable would be in an additive model."""
    name = variable
    for piece in (piece for layout in analysis.layouts for piece in layout.reported_pieces):
        for coding in piece.codings:
            if analysis.program.expressions[coding.factor].core != variable:
                continue
            if isinstance(coding, LevelCoding):
                if (dummies := _dummies(coding)) or len(coding.levels) > 2:
                    return dummies
            elif coding.boolean:
                (name,) = coding.names
    return {one: {"name": name, "level": None} for one in ("slope", "1 - 0", "True - False")}


def _parts(analysis: Analysis, kind: str) -> str:
    """Give the parts of the coefficients, or of each factor, as JSON: text costs no copying."""
    parts = coefficient_parts(analysis.layouts, analysis.program)
    if kind == "effects":
        parts = {part.name: (part,) for column in parts.values() for part in column}
    return json.dumps({name: one for name, one in parts.items() if one != (Part(name, name),)})


def _for_publishing(analysis: Analysis, table: ResultTable, kind: str) -> TableFacts:
    """Gather what ``as_model`` needs to name the rows, the fixed effects and the errors."""
    pooled = [one.name for one in table.methods if one.pools_residuals]
    facts: TableFacts = {
        "absorbed": [term.label for term in analysis.program.absorbed],
        "effects": json.dumps(absorbed_effects(analysis.program)),
        "labels": dict(islice(analysis.variable_labels.items(), MOST_LISTED)),
        "pooled_methods": pooled,
        "inverted_methods": [
            one.name for one in table.methods if not one.interval.serves_any_target
        ],
    }
    if kind in ("tidy", "effects") and len(analysis.coefficients) <= _MOST_PUBLISHED:
        facts["parts"] = _parts(analysis, kind)
    if kind == "effects" and table.item_keys and len(variables := table.item_keys["variable"]):
        facts["coefficients"] = _coefficients_of_effects(analysis, variables[0])
    return facts


def _largest_family(table: ResultTable, family: str | None) -> int:
    """Count the most tests that an adjustment takes together."""
    if family == "cells":
        return len(table.keys)
    return max((len(block.items) for block in table.blocks if "p_value" in block.values), default=0)


def of_held(designs: Sequence[Held]) -> TableFacts:
    """Say how the designs held the other variables. A mean that differs among them is None."""
    means: dict[str, float | None] = {}
    for held in designs:
        for name, mean in held.means.items():
            means[name] = mean if means.get(name, mean) == mean and np.isfinite(mean) else None
    return {
        "at_means": means,
        "balanced": sorted({name for held in designs for name in held.balanced}),
        "averaged": sorted({name for held in designs for name in held.averaged}),
    }


def facts_of_table(analysis: Analysis, table: ResultTable, kind: str, **asked: Any) -> TableFacts:
    """Describe the table that the member ``kind`` returns. ``asked`` has its ``alpha`` and such."""
    request = analysis.request
    ours = ["method", *table.columns]
    items: list[str] = []
    for name in table.item_keys or [str(table.item)]:
        items.append(unclashed(name, [*items, *ours]))
    return {
        "table": kind,
        "headline": request.methods[0].name,
        "alpha": None,
        "adjust": None,
        "alternative": "two-sided",
        "outcomes": [outcome.name for outcome in analysis.program.outcomes[:MOST_LISTED]],
        **_sizes(analysis),
        **request.assumes.attrs,
        **model_attrs(analysis),
        "key_columns": list(table.keys.avoiding([*items, *ours]).axes),
        "item_columns": items,
        "largest_family": _largest_family(table, asked.get("family")),
        **_for_publishing(analysis, table, kind),
        **table.facts,
        **asked,
    }
