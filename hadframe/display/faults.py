"""Naming the rows of leverage ½ or more, and the levels that cause them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hadframe.core.model import Model
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.block import Block
from hadframe.data.table import name_rows
from hadframe.design.layout import absorbed_factor
from hadframe.design.sample import Crossing
from hadframe.errors import counted, listing
from hadframe.fitting.solve import FittedDesign
from hadframe.formula.program import Program

_OWN_SHARE = 1 / 3 - tolerances.CERTIFICATE_MARGIN
"""A level is blamed for a row if the level's mean alone gives the row this much leverage."""


@dataclass(frozen=True)
class Faults:
    """The rows of leverage ½ or more, on the user's index, and the levels that account for them."""

    rows: pd.DataFrame
    levels: pd.DataFrame

    def describe(self) -> str:
        """Name the levels and the rows."""
        levels = (
            f"{term} = {level!r} ({counted(nobs, 'row')})"
            for term, level, nobs, _ in self.levels.itertuples(index=False)
        )
        rows = name_rows(self.rows.index)
        return f"{listing(levels, len(self.levels))}; {rows}" if len(self.levels) else rows

    def where(self, *, exact: bool) -> Faults:
        """Keep the rows that are fitted exactly, or the others."""
        return Faults(
            self.rows[(self.rows["leverage"] == 1) == exact],
            self.levels[(self.levels["max_leverage"] == 1) == exact],
        )


def _offending(model: Model) -> tuple[Array, Array]:
    if model.leverages.certified:
        return np.empty(0, np.intp), np.empty(0)

    def of_block(block: Block) -> tuple[Array, Array]:
        within = np.flatnonzero(block.leverage >= 0.5 - tolerances.CERTIFICATE_MARGIN)
        return within + block.rows.start, block.leverage[within]

    projection = model.projection
    places, leverage = map(np.concatenate, zip(*projection.map(of_block), strict=True))
    if projection.order is not None:
        places = projection.order[places]
    order = np.argsort(places)
    return places[order], leverage[order]


def _crossings(program: Program, design: FittedDesign) -> list[Crossing]:
    known = design.layout.levels
    crossings: list[Crossing] = [(absorbed_factor(term),) for term in program.absorbed]
    crossings += [tuple(f for f in term.factors if f in known) for term in program.terms]
    return sorted({frozenset(one): one for one in crossings if one}.values(), key=len)


def find_faults(program: Program, design: FittedDesign) -> Faults:
    """Find the offending rows, and blame each level that is small or mostly made of them."""
    places, leverage = _offending(design.model)
    crossings = _crossings(program, design) if len(places) else []
    facts = design.sample.inspect(places, crossings)
    rows = pd.DataFrame({"position": facts.positions, "leverage": leverage}, facts.labels)
    labels: list[object] = []
    terms, sizes, highest = [], [], []
    unexplained = np.ones(len(places), bool)
    for crossing, levels, (nobs, mass) in zip(crossings, facts.levels, facts.totals, strict=True):
        offenders = np.bincount(levels, minlength=len(nobs))
        blamed = (facts.weights >= _OWN_SHARE * mass[levels]) | (2 * offenders >= nobs)[levels]
        found = np.unique(levels[blamed & (unexplained | (len(crossing) == 1))])
        unexplained &= ~blamed
        most = np.zeros(len(nobs))
        np.maximum.at(most, levels, leverage)
        known = [design.layout.levels[factor] for factor in crossing]
        codes = np.unravel_index(found, [len(one) for one in known])
        names = [one[code].tolist() for one, code in zip(known, codes, strict=True)]
        labels += names[0] if len(names) == 1 else zip(*names, strict=True)
        terms += [":".join(factor.name for factor in crossing)] * len(found)
        sizes += nobs[found].tolist()
        highest += most[found].tolist()
    table = {
        "term": pd.Series(terms, dtype=str),
        "level": pd.Series(labels, dtype=object),
        "nobs": np.array(sizes, np.int64),
        "max_leverage": np.array(highest, float),
    }
    return Faults(rows, pd.DataFrame(table))
