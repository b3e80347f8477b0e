"""Building one design from many pandas partitions, with the same levels and columns in each."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.slope_basis import SlopeBasis, condense
from hadframe.dask import learning
from hadframe.data import screening
from hadframe.data.source import FrameSource
from hadframe.data.table import Table, read_table, require_time_order
from hadframe.data.variables import Variable, label_order, plain_labels, recode, whole
from hadframe.design.absorbed_slopes import AbsorbedSlopes, given_columns
from hadframe.design.build import (
    check_outcome,
    learnt_from,
    screen,
    used_factors,
    vanished_hints,
    with_groups,
)
from hadframe.design.gaps import count_gaps
from hadframe.design.layout import Layout, absorbed_factor, plan
from hadframe.design.rows import Missing, Settled, incomplete, settle, undefined_hint
from hadframe.design.sample import Predictors, Sample
from hadframe.errors import MOST_NAMED, DataError, LimitError, TooFewRowsError
from hadframe.formula.evaluate import State, evaluate
from hadframe.formula.expression import Expression
from hadframe.formula.probes import attempt, concatenated, gives
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor, Term
from hadframe.formula.transforms import CENTRING
from hadframe.formula.values import Value
from hadframe.utils import limits

_SAMPLED = 10
"""Rows that each partition sends back: enough to centre the columns, and to check expressions."""

_MADE_UP_ROWS = 1e5
"""About the most rows that are made up to show the shares of a factor's levels."""

_DEPENDS = "depends on all the rows that it is given"


class BuiltPartition(NamedTuple):
    """A partition's (columns + outcomes, n) matrix, and the rows that it was built on."""

    matrix: Array
    sample: Sample


class _UndefinedRows(NamedTuple):
    """The number of rows on which an expression has no value, and the labels of the first."""

    total: int
    labels: pd.Index


class _CountedFactor(NamedTuple):
    """A factor on no rows and, if it has labels, the number of rows at each."""

    value: Value
    counts: Array | None


class _SlopeRows(NamedTuple):
    """A few rows for each level of an absorbed term, with the inner products of its slopes."""

    levels: Variable
    columns: Array


@dataclass(frozen=True)
class Scan:
    """What one partition holds.

    Attributes
    ----------
    gaps
        The number of rows that the gaps of each column cost.
    outcome_gaps
        Whether an outcome lacks values, so that the outcomes may not share their rows.
    undefined
        For each expression that has no value on some rows, their number and first labels.
    factors
        Each factor on no rows, with the number of rows at each of its labels.
    variables, hints
        Each predictor on no rows, and the warnings about the evaluation.
    sample
        A few of its usable rows.
    keys
        The labels of each side column that groups the rows.
    slopes
        What it takes to centre and orthogonalise the slopes of each absorbed term.
    """

    n_given: int
    nobs: int
    gaps: Counter[str]
    outcome_gaps: bool
    undefined: dict[str, _UndefinedRows]
    factors: dict[Factor, _CountedFactor]
    variables: dict[str, Variable]
    hints: list[str]
    sample: pd.DataFrame
    keys: dict[str, pd.Index]
    slopes: dict[Term, _SlopeRows]


@dataclass(frozen=True)
class Reader:
    """All that it takes to read a partition, wherever it is. Only its labels can grow with n."""

    program: Program
    outcomes: tuple[Expression, ...]
    sides: dict[str, str]
    missing: Missing
    states: Sequence[State] | None = None
    layout: Layout | None = None
    keys: dict[str, pd.Index] = field(default_factory=dict)
    slopes: AbsorbedSlopes = field(default_factory=lambda: AbsorbedSlopes({}))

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
        for value in settled.values[len(self.program.expressions) :]:
            check_outcome(value.variable)
        outcome_gaps = any(
            one.name in settled.undefined
            or any(table.variables[name].missing is not None for name in one.variables)
            for one in self.outcomes
        )
        hints = [hint for value in settled.values for hint in value.hints]
        if "weights" in table.sides:
            hints += screening.weight_hints(table.sides["weights"].take(rows))
        no_rows = picks[:0]
        apart = {factor: value.with_references_apart() for factor, value in values.items()}
        return Scan(
            n_given=len(table),
            nobs=len(rows),
            gaps=count_gaps(settled.gaps),
            outcome_gaps=outcome_gaps,
            undefined={
                name: _UndefinedRows(len(labels), labels[:MOST_NAMED])
                for name, labels in settled.undefined.items()
            },
            factors={
                factor: _CountedFactor(value.take(no_rows), _count_levels(value, len(rows)))
                for factor, value in apart.items()
            },
            variables={name: variable.take(no_rows) for name, variable in table.variables.items()},
            hints=hints,
            sample=frame.iloc[rows[picks]].copy(),
            keys={
                role: side.take(rows).pruned().labels
                for role, side in table.sides.items()
                if side.labels is not None
            },
            slopes=_slope_rows(self.program, values) if values else {},
        )

    @property
    def unproved(self) -> list[int]:
        """The places of the expressions that may give a row another value in other company."""
        return [
            place
            for place, expression in enumerate(self.expressions)
            if not expression.rowwise
            or any(call.name not in CENTRING for call in expression.stateful)
        ]

    def verify(self, frame: pd.DataFrame, others: pd.DataFrame) -> None:
        """Refuse an expression unless every row of a partition keeps its value in other company.

        The partition is halved, doubled, and joined to ``others``: some rows of every partition.
        Nor may a value rest on any number that the code makes of a whole column, such as its mean.
        """
        table = self._table(frame)
        strangers = self._table(others)
        names = self.program.captured
        rows = table.rows_without(incomplete(table, self.expressions, "drop"))
        if not len(rows):
            return
        for place in self.unproved:
            expression = self.expressions[place]
            state = self.states[place] if self.states else {}
            usable = table.only(expression.variables).take(rows)
            if not _keeps_values(expression, usable, strangers, names, state):
                cure = "Use center() or scale(), make it a column"
                raise learning.not_partitionable(expression.name, _DEPENDS, cure)

    def build(self, frame: pd.DataFrame) -> BuiltPartition | None:
        """Return the design's columns and then the outcomes, with their rows; or None."""
        assert self.layout is not None
        table = self._table(frame)
        levels = self.layout.levels
        settled, values = self._settle(table)
        if settled.empty:
            return None
        variables = {factor: value.variable for factor, value in values.items()}
        factors = {
            factor: recode(variables[factor].coded(), known) for factor, known in levels.items()
        }
        layout = self.layout
        nobs = len(table if settled.rows is None else settled.rows)
        matrix = layout.build(variables | factors, nobs, len(self.outcomes))
        self.slopes.overwrite(matrix, layout.pieces, variables | factors)
        for row, value in zip(
            matrix[layout.width :], settled.values[len(self.program.expressions) :], strict=True
        ):
            row[:] = check_outcome(value.variable)
        sides = {role: one.take(settled.rows) for role, one in table.sides.items()}
        sides |= {role: recode(sides[role], labels) for role, labels in self.keys.items()}
        predictors = Predictors(table, settled.rows, whole=False)
        return BuiltPartition(matrix, Sample(table.index, settled.rows, factors, sides, predictors))

    def prepared(self, scans: Sequence[Scan]) -> tuple[Reader, Array, list[str]]:
        """Lay the design out. Also return typical values of its columns, and warnings."""
        program = self.program
        full = [scan for scan in scans if scan.nobs]
        nobs = sum(scan.nobs for scan in scans)
        hints = list(dict.fromkeys(hint for scan in scans for hint in scan.hints))
        for name in dict.fromkeys(name for scan in scans for name in scan.undefined):
            lost = [scan.undefined[name] for scan in scans if name in scan.undefined]
            labels = lost[0].labels.append([rows.labels for rows in lost[1:]])
            hints.append(undefined_hint(name, labels, sum(rows.total for rows in lost)))
        if not nobs:
            given = sum(scan.n_given for scan in scans)
            raise TooFewRowsError(
                " ".join([f"No rows are left of {given:,}.", *hints, "A fit needs complete rows."])
            )
        values = {factor: self._merge(factor, full) for factor in used_factors(program)}
        sample = pd.concat([scan.sample for scan in full])
        few = self._table(sample)
        hints += screen(program, values, nobs)
        learnt = learnt_from(program, few, self._settle(few)[0])
        layout = plan(program, values, nobs, learnt, resident=max(scan.nobs for scan in full))
        hints += vanished_hints(program, layout, values)
        keys = {}
        for role, first in full[0].keys.items():
            labels = _union([first, *(scan.keys[role] for scan in full[1:])])
            keys[role] = labels[label_order(labels)]
        if "serial" in keys:  # each partition may be in order, and yet the whole not
            require_time_order(self.sides["serial"], keys["serial"])
        reader = replace(self, layout=layout, keys=keys, slopes=_pooled_slopes(layout, full))
        built = reader.build(sample)
        assert built is not None
        return reader, built.matrix.mean(axis=1), hints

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
            known = _union([plain_labels(value.variable.labels) for value in values])
            expression = self.program.expressions.get(factor)
            # A Categorical's own order stands, as it does when Dask joins the partitions.
            if expression is None or any(
                scans[0].variables[name].kind != "category" for name in expression.variables
            ):
                known = known[label_order(known)]
        total = np.zeros(len(known))
        for value, count in zip(values, counts, strict=True):
            each_label = replace(value.variable, values=np.arange(len(count)))
            total[recode(each_label, known).values] += count
        first = replace(first, declared=known)
        known = known[total > 0]
        total = total[total > 0]
        known = pd.Index(whole(known.to_numpy())) if known.dtype.kind == "f" else known
        rows = np.arange(len(known)).repeat(
            np.ceil(total * min(1.0, _MADE_UP_ROWS / total.sum())).astype(np.intp)
        )
        merged = replace(first, variable=replace(first.variable, values=rows, labels=known))
        return merged.with_references_pooled()


def _slope_rows(program: Program, values: Mapping[Factor, Value]) -> dict[Term, _SlopeRows]:
    """Condense a partition's absorbed slopes. Those that are not numbers are refused later."""
    variables = {factor: value.variable for factor, value in values.items()}
    condensed = {}
    for term in program.absorbed:
        if term.slopes and all(variables[slope].labels is None for slope in term.slopes):
            levels = variables[absorbed_factor(term)]
            positions, columns = condense(levels.values, given_columns(term, variables))
            condensed[term] = _SlopeRows(levels.take(positions), columns)
    return condensed


def _union(labels: Sequence[pd.Index]) -> pd.Index:
    """Return the distinct labels of all partitions. Unlike types are not widened to floats."""
    if len({str(part.dtype) for part in labels}) == 1:
        return labels[0].append(list(labels[1:])).unique()
    return pd.Index(np.concatenate([part.astype(object) for part in labels]), dtype=object).unique()


def _pooled_slopes(layout: Layout, scans: Sequence[Scan]) -> AbsorbedSlopes:
    """Learn the bases of the absorbed slopes from the condensed rows of all partitions."""
    bases = {}
    for term in scans[0].slopes:
        known = layout.levels[absorbed_factor(term)]
        parts = [scan.slopes[term] for scan in scans]
        codes = np.concatenate([recode(part.levels, known).values for part in parts])
        bases[term] = SlopeBasis.learn(codes, np.hstack([part.columns for part in parts]))
    return AbsorbedSlopes(bases)


def _keeps_values(
    expression: Expression, table: Table, strangers: Table, names: Mapping[str, Any], state: State
) -> bool:
    """Say whether an expression gives these rows the same values in each trial of ``verify``."""
    value = evaluate(expression, table, None, names, copy.deepcopy(state)).variable
    count = len(table)
    everything = slice(None)
    longer = [concatenated(more, table) for more in (table, strangers.only(expression.variables))]
    if count > 1:
        for half in (slice(0, count // 2), slice(count // 2, count)):
            halved = attempt(expression, table.take(half), names, state)
            if not gives(halved, everything, value.take(half)):
                return False
    for joined in longer:
        if not gives(attempt(expression, joined, names, state), slice(-count, None), value):
            return False
    return gives(attempt(replace(expression, blind=True), table, names, state), everything, value)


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
