"""The pipeline from a table to a design: choose the rows, prune the levels, lay out, build."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.data import screening
from hadframe.data.table import Table
from hadframe.data.variables import LARGEST, Variable
from hadframe.design.columns import DesignArrays, Factors
from hadframe.design.gaps import Gaps
from hadframe.design.layout import Layout, Learnt, absorbed_factor, cross
from hadframe.design.rows import Missing, Settled, incomplete, no_rows, refuse_infinite, settle
from hadframe.design.sample import Predictors, Sample
from hadframe.errors import DataError, FormulaError, HadframeError, TooFewRowsError
from hadframe.formula.expression import Expression
from hadframe.formula.probes import Witness
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor
from hadframe.formula.values import Value

_MOST_FRACTIONS = 20
"""A column with more distinct fractions than this is hardly meant as a factor."""


@dataclass
class Design:
    """The arrays of one design and of all the outcomes that share its rows.

    Attributes
    ----------
    cells
        The number of each outcome among all of the fit's cells.
    n_given, gaps
        Its rows before any were dropped, and why some were.
    factors
        What the columns were built from.
    first_stage
        With instruments, their design on the same rows. It starts with the same controls.
    outcome_labels
        What the outcome's codes stand for, if it is text or categories.
    """

    cells: Array
    columns: DesignArrays
    sample: Sample
    n_given: int
    outcomes: Array
    hints: list[str]
    factors: Factors
    gaps: Gaps
    first_stage: "Design | None" = None
    outcome_labels: pd.Index | None = None

    @property
    def n_control_columns(self) -> int:
        """The built columns that come before the instrumented ones, or before the instruments."""
        program = self.factors.program
        others = program.terms[program.n_controls :]
        return sum(piece.size for piece in self.columns.layout.pieces if piece.term not in others)


@dataclass(frozen=True)
class Empty:
    """Cells for which no design could be built, and why."""

    cells: Array
    n_given: int
    n_usable: int
    error: HadframeError


def with_groups(program: Program, values: Mapping[Factor, Value]) -> dict[Factor, Value]:
    """Add each absorbed term as one factor, whatever the types of its variables."""
    result = dict(values)
    for term in program.absorbed:
        groups = cross(term.label, [values[factor].variable.coded() for factor in term.factors])
        result[absorbed_factor(term)] = Value(groups, explicit=True, spans_intercept=True)
    return result


def used_factors(program: Program) -> list[Factor]:
    """Return the factors that become columns or groups."""
    factors = (factor for term in program.terms for factor in term.factors)
    slopes = (factor for term in program.absorbed for factor in term.slopes)
    return list(dict.fromkeys([*factors, *map(absorbed_factor, program.absorbed), *slopes]))


def screen(program: Program, values: Mapping[Factor, Value], nobs: int) -> list[str]:
    """Refuse dates, numeric text and identifiers as factors. Return warnings about the others."""
    hints = []
    absorbed = set(map(absorbed_factor, program.absorbed))
    for factor, value in values.items():
        variable = value.variable
        if variable.labels is None:
            continue
        if not value.explicit and variable.kind == "time":
            screening.refuse_time(variable)
        if not value.explicit and variable.kind == "text":
            screening.refuse_numeric_text(variable)
        if factor not in absorbed:
            screening.refuse_identifier(
                factor.name,
                len(variable.labels),
                nobs,
                explicit=value.explicit or variable.kind == "category",
            )
        elif variable.labels.dtype.kind == "f" and len(variable.labels) > _MOST_FRACTIONS:
            hints.append(
                f"{factor.name} is absorbed as a factor of {len(variable.labels):,} levels, but "
                "holds fractions. If it is a measurement, put it before the bar."
            )
        hints += screening.label_hints(variable)
    return hints


def vanished_hints(program: Program, layout: Layout, values: Mapping[Factor, Value]) -> list[str]:
    """Point out the terms that a factor with one level has left without a column."""
    hints = []
    for term in program.terms:
        single = [
            factor
            for factor in term.factors
            if values[factor].variable.labels is not None
            and len(values[factor].variable.labels) == 1
        ]
        if single and not len(layout.term_places.get(term, ())):
            hints.append(
                f"The term {term.label} has vanished, since {single[0].name} has the single level"
                f" {values[single[0]].variable.labels.tolist()[0]!r} in the rows used. Remove the"
                " term, or check the rows."
            )
    return hints


def check_outcome(variable: Variable) -> Array:
    """Return an outcome's numbers, or refuse it."""
    screening.refuse_non_numeric(variable, "The outcome")
    if variable.values.ndim == 2 and variable.values.shape[1] != 1:
        raise DataError(
            f"The outcome {variable.name} has several columns. Write them as 'y1 + y2 ~ x'."
        )
    return variable.values.reshape(-1)


def learnt_from(program: Program, table: Table, settled: Settled) -> Learnt:
    """Keep what the predictors' expressions need again on new rows."""
    no_positions = np.empty(0, np.intp)
    rows = (
        no_positions
        if all(expression.rowwise for expression in settled.expressions)
        else settled.positions(table)
    )
    evaluated = zip(program.expressions, settled.expressions, settled.values, strict=False)
    return Learnt(
        dict(zip(program.expressions, settled.states, strict=False)),
        {name: table.variables[name].take(no_positions) for name in program.predictor_variables},
        {
            factor: Witness.of(expression, table, rows, value.variable)
            for factor, expression, value in evaluated
            if not expression.rowwise
        },
    )


def build_design(
    program: Program,
    table: Table,
    outcomes: Sequence[Expression],
    cells: Array,
    missing: Missing,
    dropped: Array | None = None,
) -> Design | Empty:
    """Build the design on the rows that it and these outcomes can use, or say why there is none."""
    expressions = [*program.all_expressions.values(), *outcomes]
    try:
        settled = settle(table, expressions, program.captured, missing, dropped)
        if settled.empty:
            raise no_rows(table, settled)
        if program.first_stage is not None:
            return _build_stages(program, program.first_stage, table, settled, cells)
        return _build(program, table, settled, cells)
    except (TooFewRowsError, FormulaError) as error:
        usable = table.rows_without(incomplete(table, expressions, "drop", dropped))
        return Empty(cells, len(table), len(usable), error)


def _build_stages(
    program: Program, first_stage: Program, table: Table, settled: Settled, cells: Array
) -> Design:
    """Build both designs of a formula with instruments, from the values of all its factors."""
    place_of = {factor: place for place, factor in enumerate(program.all_expressions)}
    of_outcomes = range(len(place_of), len(settled.values))
    of_structure = [place_of[factor] for factor in program.expressions]
    of_first_stage = [place_of[factor] for factor in first_stage.expressions]
    design = _build(program, table, settled.only([*of_structure, *of_outcomes]), cells)
    design.first_stage = _build(first_stage, table, settled.only(of_first_stage), cells)
    return design


def _refuse_infinite_products(built: DesignArrays, table: Table, rows: Array | None) -> None:
    """Refuse an interaction whose columns overflow, though its factors do not."""
    for term, places in built.layout.term_places.items():
        if len(term.factors) > 1 and len(places):
            columns = built.matrix[places.min() : places.max() + 1]
            if not Variable(term.label, "number", columns).finite:
                refuse_infinite(Variable(term.label, "number", columns.T), table, rows)


def _build(program: Program, table: Table, settled: Settled, cells: Array) -> Design:
    for variable in (value.variable for value in settled.values):
        if variable.labels is None and variable.squares < LARGEST**-2 and variable.values.any():
            raise DataError(f"{variable.name} is under {1 / LARGEST:g} throughout. Rescale it.")
    rows = settled.rows
    count = len(program.expressions)
    nobs = len(table if rows is None else rows)
    given = [value.variable for value in settled.values[count:]]
    labels = given[0].labels if program.takes_labels and given[0].kind != "time" else None
    columns = list(map(check_outcome, given)) if labels is None else [given[0].values]
    evaluated = dict(zip(program.expressions, settled.values[:count], strict=True))
    evaluated = with_groups(program, evaluated)
    values = {factor: evaluated[factor].pruned() for factor in used_factors(program)}
    hints = settled.hints + screen(program, values, nobs)
    sides = {role: one.take(rows).copy() for role, one in table.sides.items()}
    if "weights" in sides:
        hints += screening.weight_hints(sides["weights"])
    factors = Factors(program, values, nobs, learnt_from(program, table, settled))
    built = factors.cheapest(sides["weights"].values if "weights" in sides else None)
    layout = built.layout
    variables = factors.variables
    hints += vanished_hints(program, layout, values)
    if len(built.matrix) == layout.width:
        _refuse_infinite_products(built, table, rows)

    predictors = Predictors(table.only(program.predictor_variables), rows)
    sample = Sample(
        table.index, rows, {one: variables[one] for one in layout.levels}, sides, predictors
    )
    outcomes = columns[0][None] if len(columns) == 1 else np.array(columns).reshape(-1, nobs)
    return Design(
        cells,
        built,
        sample,
        len(table),
        outcomes,
        hints,
        factors,
        settled.gaps,
        outcome_labels=labels,
    )


def _outcomes_by_rows(program: Program, table: Table) -> list[list[int]]:
    """Group the places of the outcomes that have the same rows."""
    if len(program.outcomes) < 2:
        return [[0]]
    sharing: dict[bytes | int, list[int]] = {}
    rowwise = [one for one in program.all_expressions.values() if one.rowwise]
    shared = incomplete(table, rowwise, "drop")
    for place, outcome in enumerate(program.outcomes):
        lacking = incomplete(table, [outcome], "drop", shared)
        key = b""
        if outcome.code is not None:
            try:
                rows = settle(table, [outcome], program.captured, "drop", shared).rows
            except HadframeError:  # it is raised or reported when this outcome is built alone
                sharing[place] = [place]
                continue
            lacking = None if rows is None else np.isin(np.arange(len(table)), rows, invert=True)
        if lacking is not None and lacking.any():
            key = np.packbits(lacking).tobytes()
        sharing.setdefault(key, []).append(place)
    return list(sharing.values())


def build_designs(
    program: Program, table: Table, missing: Missing, first_cell: int = 0
) -> Iterator[Design | Empty]:
    """Build one design for each set of outcomes that have the same rows."""
    for places in _outcomes_by_rows(program, table):
        outcomes = [program.outcomes[place] for place in places] if program.outcomes else []
        yield build_design(program, table, outcomes, first_cell + np.array(places), missing)
