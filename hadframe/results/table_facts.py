"""The facts about a table of results that its columns do not hold.

They are kept in ``frame.attrs["hadframe"]``. pandas copies that at each step, compares it in
``concat`` and writes it as JSON in ``to_parquet``. So the facts are few, plain, and never NaN.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hadframe.design.coding import LevelCoding
from hadframe.design.held import Held
from hadframe.design.keys import unclashed
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.tables import ResultTable
from hadframe.results.glance import counts

TableFacts = dict[str, Any]

KEY = "hadframe"
"""The entry of ``attrs`` that holds the facts."""

MOST_LISTED = 50
"""The most cells or coefficients of which the facts say something each."""


def _rows_by_cell(analysis: Analysis) -> dict[int, int]:
    """Count the fitted rows of each cell whose design is held."""
    rows: dict[int, int] = {}
    for design in analysis.loose_designs:
        rows |= dict.fromkeys(design.cells.tolist(), int(counts(design)["nobs"]))
    for stack in analysis.stacks:
        sizes = np.broadcast_to(stack.facts()["nobs"], stack.cells.shape)
        rows |= zip(stack.cells.tolist(), sizes.astype(int).tolist(), strict=True)
    return rows


def _sizes(analysis: Analysis) -> TableFacts:
    """Give ``nobs`` for a single fit. For a few, give ``cells``: each one's keys and ``nobs``."""
    keys = analysis.keys
    rows = _rows_by_cell(analysis) if len(keys) <= MOST_LISTED else {}
    if not keys.axes:
        return {"nobs": rows.get(0)}
    cells = []
    for cell, count in rows.items():
        labels = keys.columns(np.array([cell])).values()
        cells.append({"keys": [str(one.tolist()[0]) for one in labels], "nobs": count})
    return {"nobs": None, "cells": cells}


def _dummies(coding: LevelCoding) -> dict[str, str]:
    """Name the coefficient of each level's difference from the reference, if it has one."""
    if not coding.is_dummies or len(coding) != len(coding.levels) - 1 or len(coding) > MOST_LISTED:
        return {}
    levels = coding.levels.tolist()
    places = coding.dummy_levels.tolist()[: len(coding)]
    (reference,) = set(range(len(levels))) - set(places)
    differences = [f"{levels[place]} - {levels[reference]}" for place in places]
    return dict(zip(differences, coding.names, strict=True))


def coefficients_of_effects(analysis: Analysis, variable: str) -> dict[str, str]:
    """Name the coefficient that each effect of a variable would be in an additive model."""
    of_number = ("slope", "1 - 0", "True - False")
    names = dict.fromkeys(of_number, variable)
    codings = (
        coding for one in analysis.layouts for piece in one.pieces for coding in piece.codings
    )
    for coding in codings:
        if analysis.program.expressions[coding.factor].core != variable:
            continue
        if isinstance(coding, LevelCoding) and (dummies := _dummies(coding)):
            return dummies
        if isinstance(coding, LevelCoding):
            names = {}
        elif coding.boolean:
            return dict.fromkeys(of_number, coding.names[0])
    return names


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
        "outcomes": [outcome.name for outcome in analysis.program.outcomes[:MOST_LISTED]],
        **_sizes(analysis),
        **request.assumes.attrs,
        "key_columns": list(table.keys.avoiding([*items, *ours]).axes),
        "item_columns": items,
        **table.facts,
        **asked,
    }
