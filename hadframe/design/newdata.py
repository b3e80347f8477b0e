"""Building a fitted design's columns on new rows."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hadframe.core.numerics.arrays import Array
from hadframe.data.table import Table
from hadframe.data.variables import Variable, recode
from hadframe.design.build import used_factors, with_groups
from hadframe.design.layout import Layout, Learnt
from hadframe.design.rows import incomplete, refuse_infinite
from hadframe.errors import DataError, UnsupportedError, listing
from hadframe.formula.evaluate import evaluate
from hadframe.formula.expression import Expression
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor
from hadframe.formula.values import Value
from hadframe.utils.limits import require_memory


def as_fitted(layout: Layout, table: Table) -> Table:
    """Give the new columns the kinds of dtype and the categories of the fitted ones."""
    variables = {}
    for name, variable in table.variables.items():
        fitted = layout.learnt.variables[name]
        numeric = variable.labels is None or variable.labels.dtype.kind in "biuf"
        if (
            fitted.kind != "category"
            and numeric != (fitted.labels is None)
            and not variable.lacking.all()
        ):
            was, now = ("labels", "numbers") if numeric else ("numbers", "labels")
            raise DataError(
                f"{name!r} held {was} in the fit, but holds {now} here. Convert it to the same "
                "type."
            )
        variables[name] = variable.like(fitted)
    return replace(table, variables=variables)


def _in_fitted_zone(table: Table, fitted: Variable) -> Table:
    """Put a column of times in the fit's time zone, in which ``i()`` reads its dates."""
    variable = table.variables[fitted.name]
    zone = getattr(fitted.labels, "tz", None)
    if zone is None or getattr(variable.labels, "tz", None) is None:
        return table
    converted = replace(variable, labels=variable.labels.tz_convert(zone))
    return replace(table, variables={**table.variables, fitted.name: converted})


def evaluate_anew(
    expression: Expression,
    factor: Factor,
    learnt: Learnt,
    table: Table,
    rows: Array,
    names: Mapping[str, Any],
) -> Value:
    """Evaluate a factor on other rows than the fitted ones, unless that changes its meaning."""
    witness = learnt.witnesses.get(factor)
    state = copy.deepcopy(learnt.states[factor])
    if expression.indicators and expression.core in expression.variables:
        table = _in_fitted_zone(table, learnt.variables[expression.core])
    value = evaluate(witness.expression if witness else expression, table, rows, names, state)
    if witness and not witness.agrees(table, rows, value.variable, names, state):
        raise UnsupportedError(
            f"{factor.name} would mean something else on these rows than in the fit. Either it "
            "depends on all the rows that it is given, or a name that it uses has changed. Use "
            "center() or scale(), or make it a column."
        )
    return value


class BuiltRows(NamedTuple):
    """The new rows that can be predicted.

    Attributes
    ----------
    positions
        Where they are in the table.
    weights, variables
        Their rows of the design, sparse if it has groups, and their values of its factors.
    hints
        The reasons why the other rows cannot be predicted.
    """

    positions: Array
    weights: Any
    variables: dict[Factor, Variable]
    hints: list[str]


def build_new_rows(
    program: Program, layout: Layout, table: Table, names: Mapping[str, Any]
) -> BuiltRows:
    """Build with the fitted centring, knots and levels."""
    assert not layout.sparse_terms, "A prediction needs the absorbed effects as columns."
    table = as_fitted(layout, table)
    hints = []
    lacking = incomplete(table, list(program.expressions.values()), "drop")
    rows = table.rows_without(lacking)
    if lacking is not None:
        columns = {**table.variables, **{side.name: side for side in table.sides.values()}}
        absent = (name for name, column in columns.items() if column.missing is not None)
        hints.append(f"{listing(absent)} is missing in {table.name_rows(lacking)}")
    if not len(rows):
        return BuiltRows(rows, None, {}, hints)
    values = {
        factor: evaluate_anew(expression, factor, layout.learnt, table, rows, names)
        for factor, expression in program.expressions.items()
    }
    values = with_groups(program, values)
    usable = np.ones(len(rows), bool)
    variables = {}
    for factor in used_factors(program):
        variable = values[factor].variable
        if factor in layout.levels:
            given = variable.coded()
            variable = recode(given, layout.levels[factor])
            unseen = (variable.values < 0) & (given.values >= 0)
            if unseen.any():
                new = given.labels[np.unique(given.values[unseen])].tolist()
                hints.append(
                    f"{factor.name} has the unseen level {listing(map(repr, new))} in"
                    f" {table.name_rows(rows[unseen])}"
                )
                usable &= ~unseen
        elif variable.labels is not None:
            raise DataError(
                f"{factor.name} was numeric in the fit, but is categorical in newdata. Convert it"
                " to numbers."
            )
        if variable.missing is not None and (variable.missing & usable).any():
            hints.append(
                f"{factor.name} has no value in {table.name_rows(rows[variable.missing & usable])}"
            )
            usable &= ~variable.missing
        refuse_infinite(variable, table, rows)
        variables[factor] = variable
    variables = {
        factor: variable.take(None if usable.all() else usable)
        for factor, variable in variables.items()
    }
    rows = rows[usable]
    require_memory(
        float(len(rows)) * layout.width, f"Predicting {len(rows):,} rows", "Predict fewer at a time"
    )
    weights: Any = layout.build(variables, len(rows)).T
    if layout.grouped is not None:
        groups = sparse.eye(len(layout.grouped.levels), format="csr")[
            variables[layout.grouped.factor].values
        ]
        weights = sparse.csr_array(sparse.hstack([sparse.csr_matrix(weights), groups]))
    return BuiltRows(rows, weights, variables, hints)
