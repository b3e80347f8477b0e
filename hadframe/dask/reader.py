"""Building one design from many pandas partitions, with the same levels and columns in each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hadframe import limits
from hadframe.core.arrays import Array
from hadframe.dask import learning
from hadframe.data import screening
from hadframe.data.source import FrameSource
from hadframe.data.table import Table, read_table
from hadframe.data.variables import Variable, label_order, plain_labels, whole
from hadframe.design.build import (
    check_outcome,
    find_witnesses,
    numeric_kinds,
    screen,
    used_factors,
    vanished_hints,
    with_groups,
)
from hadframe.design.layout import Layout, Learnt, plan
from hadframe.design.rows import Missing, Settled, settle, undefined_hint
from hadframe.design.sample import Sample
from hadframe.errors import MOST_NAMED, DataError, LimitError, TooFewRowsError
from hadframe.formula.evaluate import State, Value, evaluate, recode
from hadframe.formula.expression import Expression
from hadframe.formula.probes import Witness, same_values
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor

_SAMPLED = 10
"""Rows that each partition sends back: enough to centre the columns, and to check expressions."""

_DEPENDS = "depends on all the rows that it is given"


@dataclass(frozen=True)
class Scan:
    """What one partition holds.

    Attributes
    ----------
    outcome_gaps
        Whether an outcome lacks values, so that the outcomes may not share their rows.
    undefined
        For each expression that has no value on some rows, their number and first labels.
    factors
        Each factor on no rows, with the number of rows at each of its labels.
    sample, sampled
        A few of its usable rows, and the value of each expression on them.
    """

    n_given: int
    nobs: int
    outcome_gaps: bool
    undefined: dict[str, tuple[int, pd.Index]]
    factors: dict[Factor, tuple[Value, Array | None]]
    numeric: dict[str, bool | None]
    sample: pd.DataFrame
    sampled: list[Variable]


@dataclass(frozen=True)
class Reader:
    """All that it takes to read a partition, wherever it is. It holds nothing that grows with n."""

    program: Program
    outcomes: tuple[Expression, ...]
    sides: dict[str, str]
    missing: Missing
    states: Sequence[State] | None = None
    layout: Layout | None = None

    @property
    def expressions(self) -> list[Expression]:
        """The predictors' expressions, then the outcomes'."""
        return [*self.program.expressions.values(), *self.outcomes]

    def _table(self, frame: pd.DataFrame) -> Table:
        names = dict.fromkeys(name for one in self.expressions for name in one.variables)
        return read_table(FrameSource(frame), names, {}, self.sides)

    def _settle(self, table: Table) -> tuple[Settled, dict[Factor, Value]]:
        program = self.program
        settled = settle(table, self.expressions, program.captured, self.missing, None, self.states)
        if settled.empty:
            return settled, {}
        values = with_groups(program, dict(zip(program.expressions, settled.values, strict=False)))
        return settled, {factor: values[factor] for factor in used_factors(program)}

    def learn(self, frame: pd.DataFrame) -> tuple[int, learning.AllMoments]:
        """Return the moments that centring and scaling need."""
        return learning.learn(
            self._table(frame), self.expressions, self.program.captured, self.missing
        )

    def scan(self, frame: pd.DataFrame) -> Scan:
        """Count a partition's rows and levels."""
        table = self._table(frame)
        settled, values = self._settle(table)
        rows = settled.positions(table)
        picks = np.unique(np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLED)).astype(np.intp))
        for one, value, state in zip(
            self.expressions, settled.values, settled.states, strict=False
        ):
            learnt = any(
                state.get(slot) for slot, (call, _) in enumerate(one.stateful) if call == "poly"
            )
            witness = Witness.of(one, table, rows, value.variable) if one.opaque else None
            if learnt or (witness and not witness.holds(one, self.program.captured, state)):
                raise learning.not_partitionable(
                    one.name, _DEPENDS, "Use center() or scale(), make it a column"
                )
        for value in settled.values[len(self.program.expressions) :]:
            check_outcome(value.variable)
        gaps = any(
            one.name in settled.undefined
            or any(table.variables[name].missing is not None for name in one.variables)
            for one in self.outcomes
        )
        return Scan(
            len(table),
            len(rows),
            gaps,
            {name: (len(found), found[:MOST_NAMED]) for name, found in settled.undefined.items()},
            {
                factor: (value.take(picks[:0]), _count_levels(value, len(rows)))
                for factor, value in values.items()
            },
            numeric_kinds(self.program, table),
            frame.iloc[rows[picks]].copy(),
            [value.variable.take(picks) for value in settled.values],
        )

    def build(self, frame: pd.DataFrame) -> tuple[Array, Sample] | None:
        """Return the design's columns and then the outcomes, with their rows; or None."""
        assert self.layout is not None
        table, levels = self._table(frame), self.layout.levels
        settled, values = self._settle(table)
        if settled.empty:
            return None
        variables = {factor: value.variable for factor, value in values.items()}
        factors = {
            factor: recode(variables[factor].coded(), known) for factor, known in levels.items()
        }
        layout, nobs = self.layout, len(table if settled.rows is None else settled.rows)
        matrix = layout.build(variables | factors, nobs, len(self.outcomes))
        for row, value in zip(
            matrix[layout.width :], settled.values[len(self.program.expressions) :], strict=True
        ):
            row[:] = check_outcome(value.variable)
        sides = {role: one.take(settled.rows) for role, one in table.sides.items()}
        return matrix, Sample(table.index, settled.rows, factors, sides)

    def prepared(self, scans: Sequence[Scan]) -> tuple[Reader, Array, list[str]]:
        """Lay the design out. Also return typical values of its columns, and warnings."""
        program, full = self.program, [scan for scan in scans if scan.nobs]
        nobs, hints = sum(scan.nobs for scan in scans), []
        for name in dict.fromkeys(name for scan in scans for name in scan.undefined):
            counts, rows = zip(
                *(scan.undefined[name] for scan in scans if name in scan.undefined), strict=True
            )
            hints.append(undefined_hint(name, rows[0].append(list(rows[1:])), sum(counts)))
        if not nobs:
            given = sum(scan.n_given for scan in scans)
            raise TooFewRowsError(
                " ".join([f"No rows are left of {given:,}.", *hints, "A fit needs complete rows."])
            )
        values = {factor: self._merge(factor, full) for factor in used_factors(program)}
        sample = pd.concat([scan.sample for scan in full])
        few = self._table(sample)
        self._check_across(few, full)
        hints += screen(program, values, nobs)
        states = dict(
            zip(program.expressions, self.states or [{} for _ in self.expressions], strict=False)
        )
        learnt = Learnt(
            states, full[0].numeric, {}, find_witnesses(program, few, self._settle(few)[0])
        )
        layout = plan(program, values, nobs, learnt, resident=max(scan.nobs for scan in full))
        hints += vanished_hints(program, layout, values)
        reader = replace(self, layout=layout)
        built = reader.build(sample)
        assert built is not None
        return reader, built[0].mean(axis=1), hints

    def _check_across(self, sample: Table, scans: Sequence[Scan]) -> None:
        """Refuse an expression that gives the sampled rows other values once they are together."""
        edges = np.cumsum([0, *(len(scan.sample) for scan in scans)])
        for place, one in enumerate(self.expressions):
            if one.opaque:
                state = dict(self.states[place]) if self.states else {}
                together = evaluate(one, sample, None, self.program.captured, state).variable
                for scan, start, stop in zip(scans, edges, edges[1:], strict=False):
                    if not same_values(together.take(slice(start, stop)), scan.sampled[place]):
                        raise learning.not_partitionable(one.name, _DEPENDS)

    def _merge(self, factor: Factor, scans: Sequence[Scan]) -> Value:
        """Return a factor with the levels of all partitions, on made-up rows in their shares."""
        values, counts = zip(*(scan.factors[factor] for scan in scans), strict=True)
        first: Value = values[0]
        if len({(value.variable.labels is None, value.fields) for value in values}) > 1:
            raise DataError(
                f"{factor.name} holds numbers in some partitions and labels in others. "
                "Give it one type with astype()."
            )
        if first.variable.labels is None:
            return first
        known = first.variable.labels
        if not all(value.variable.labels.equals(known) for value in values):
            known = (
                plain_labels(known)
                .append([plain_labels(one.variable.labels) for one in values[1:]])
                .unique()
            )
            expression = self.program.expressions.get(factor)
            # A Categorical's own order stands, as it does when Dask joins the partitions.
            if expression is None or any(
                scans[0].numeric[name] is not None for name in expression.variables
            ):
                known = known[label_order(known)]
        total = np.zeros(len(known))
        for value, count in zip(values, counts, strict=True):
            own = replace(value.variable, values=np.arange(len(count)))
            total[recode(own, known).values] += count
        known, total = known[total > 0], total[total > 0]
        known = pd.Index(whole(known.to_numpy())) if known.dtype.kind == "f" else known
        rows = np.arange(len(known)).repeat(
            np.ceil(total * min(1.0, 1e5 / total.sum())).astype(np.intp)
        )
        return replace(first, variable=replace(first.variable, values=rows, labels=known))


def _count_levels(value: Value, nobs: int) -> Array | None:
    """Count the rows at each label, refusing at once more labels than could be sent back."""
    variable = value.variable
    if variable.labels is None:
        return None
    counts = np.bincount(variable.values, minlength=len(variable.labels))
    if np.count_nonzero(counts) > limits.MAX_COLUMNS:
        if not value.explicit:
            screening.refuse_numeric_text(variable)
            screening.refuse_identifier(variable.name, len(variable.labels), nobs, explicit=False)
        raise LimitError(
            f"{variable.name} has more than {limits.MAX_COLUMNS:,} levels, and partitioned data "
            "cannot absorb so large a factor exactly. Fit ddf.compute() instead."
        )
    return counts
