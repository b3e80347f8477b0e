"""Mapping results from the scale of a link to that of the outcome."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hadframe.core.regression.link import Link
from hadframe.fitting.tables import ResultTable


def mapped_values(values: Mapping[str, Any], link: Link) -> dict[str, Any]:
    """Map the estimates and the ends back, and give the delta method's errors. The tests stay."""
    mapped = dict(values)
    if "estimate" not in values:
        return mapped
    slope = link.slope(values["estimate"])
    with np.errstate(over="ignore", invalid="ignore"):
        mapped["std_error"] = values["std_error"] * slope
        if "variance" in values:
            mapped["variance"] = values["variance"] * slope**2
    for name in ("estimate", "conf_low", "conf_high"):
        mapped[name] = link.mean(values[name])
    return mapped


def mapped_back(table: ResultTable, link: Link, *, without: tuple[str, ...] = ()) -> ResultTable:
    """Do that to a table, and leave blank the columns that it must be ``without``."""
    blocks = []
    for block in table.blocks:
        values = mapped_values(block.values, link)
        kept = {name: column for name, column in values.items() if name not in without}
        blocks.append(replace(block, values=kept))
    return replace(table, blocks=blocks)
