"""Naming the rows of leverage ½ or more, and the levels that cause them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.block import Block
from hadframe.core.regression.factored import FactoredDesign
from hadframe.data.table import name_rows
from hadframe.design.layout import absorbed_factor
from hadframe.design.sample import Crossing
from hadframe.errors import counted, listing
from hadframe.fitting.design import FittedDesign
from hadframe.formula.program import Program

_BLAMED_SHARE = 1 / 3 - tolerances.CERTIFICATE_MARGIN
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


class _Offenders(NamedTuple):
    """The places of the rows of leverage ½ or more among the rows used, and their leverages."""

    places: Array
    leverage: Array


def _offenders_in(block: Block) -> _Offenders:
    within = np.flatnonzero(block.leverage >= 0.5 - tolerances.CERTIFICATE_MARGIN)
    return _Offenders(within + block.rows.start, block.leverage[within])


def _offenders(factored: FactoredDesign) -> _Offenders:
    """Find them, in the order of the user's rows."""
    if factored.leverages.certified:
        return _Offenders(np.empty(0, np.intp), np.empty(0))
    projection = factored.projection
    by_block = list(projection.map(_offenders_in))
    places = np.concatenate([block.places for block in by_block])
    leverage = np.concatenate([block.leverage for block in by_block])
    if projection.order is not None:
        places = projection.order[places]
    order = np.argsort(places)
    return _Offenders(places[order], leverage[order])


def _crossings(program: Program, design: FittedDesign) -> list[Crossing]:
    """Return each distinct combination of factors that a term has, the simplest first."""
    factors = design.layout.levels
    crossings: list[Crossing] = [(absorbed_factor(term),) for term in program.absorbed]
    for term in program.terms:
        crossings.append(tuple(factor for factor in term.factors if factor in factors))
    distinct = {frozenset(crossing): crossing for crossing in crossings if crossing}
    return sorted(distinct.values(), key=len)


def _level_labels(design: FittedDesign, crossing: Crossing, levels: Array) -> list[object]:
    """Label some levels of a crossing: with tuples, if it has several factors."""
    by_factor = [design.layout.levels[factor] for factor in crossing]
    codes = np.unravel_index(levels, [len(labels) for labels in by_factor])
    names = [labels[code].tolist() for labels, code in zip(by_factor, codes, strict=True)]
    return list(names[0] if len(names) == 1 else zip(*names, strict=True))


def find_faults(program: Program, design: FittedDesign) -> Faults:
    """Find the offending rows, and blame each level that is small or mostly made of them.

    A level of an interaction is named only for a row that no earlier term accounts for.
    """
    places, leverage = _offenders(design.factored)
    crossings = _crossings(program, design) if len(places) else []
    facts = design.sample.inspect(places, crossings)
    rows = pd.DataFrame({"position": facts.positions, "leverage": leverage}, facts.labels)
    terms: list[str] = []
    labels: list[object] = []
    sizes: list[int] = []
    highest: list[float] = []
    unexplained = np.ones(len(places), bool)
    for crossing, levels, (nobs, mass) in zip(crossings, facts.levels, facts.totals, strict=True):
        n_offenders = np.bincount(levels, minlength=len(nobs))
        in_small_level = facts.weights >= _BLAMED_SHARE * mass[levels]
        in_offending_level = (2 * n_offenders >= nobs)[levels]
        blamed = in_small_level | in_offending_level
        named = np.unique(levels[blamed if len(crossing) == 1 else blamed & unexplained])
        unexplained &= ~blamed
        max_leverage = np.zeros(len(nobs))
        np.maximum.at(max_leverage, levels, leverage)
        terms += [":".join(factor.name for factor in crossing)] * len(named)
        labels += _level_labels(design, crossing, named)
        sizes += nobs[named].tolist()
        highest += max_leverage[named].tolist()
    table = {
        "term": pd.Series(terms, dtype=str),
        "level": pd.Series(labels, dtype=object),
        "nobs": np.array(sizes, np.int64),
        "max_leverage": np.array(highest, float),
    }
    return Faults(rows, pd.DataFrame(table))
