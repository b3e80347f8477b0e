"""Building a fitted design's columns on new rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from hadframe.core.arrays import Array
from hadframe.data.table import Table
from hadframe.data.variables import plain_labels
from hadframe.design.build import used_factors, with_groups
from hadframe.design.layout import Layout
from hadframe.design.rows import incomplete, refuse_infinite
from hadframe.errors import DataError, UnsupportedError, listing
from hadframe.formula.evaluate import evaluate, recode
from hadframe.formula.program import Program
from hadframe.limits import require_memory


def _check_kinds(layout: Layout, table: Table) -> None:
    for name, numeric in layout.learnt.numeric.items():
        variable = table.variables[name]
        if numeric is None or (variable.missing is not None and variable.missing.all()):
            continue
        is_numeric = variable.labels is None or variable.labels.dtype.kind in "biuf"
        if is_numeric != numeric and len(table):
            was, now = ("numbers", "labels") if numeric else ("labels", "numbers")
            raise DataError(
                f"{name!r} held {was} in the fit, but holds {now} in newdata. Convert it to the"
                " same type."
            )


def _with_fitted_categories(layout: Layout, table: Table) -> Table:
    """Let an expression see the fitted categories in their order, with any new ones after them."""
    variables = dict(table.variables)
    for name, known in layout.learnt.categories.items():
        given = variables[name].coded().pruned()
        unseen = recode(replace(given, values=np.arange(len(given.labels))), known).values < 0
        if unseen.any():
            known = plain_labels(known).append(plain_labels(given.labels)[unseen])
        variables[name] = replace(recode(given, known), kind="category")
    return replace(table, variables=variables)


def build_new_rows(
    program: Program, layout: Layout, table: Table, names: Mapping[str, Any]
) -> tuple[Array, Any, list[str]]:
    """Build with the fitted centring, knots and levels.

    Return the positions of the rows that can be predicted, their rows of the design (sparse if it
    has groups), and the reasons why the other rows cannot.
    """
    for factor, witness in layout.learnt.witnesses.items():
        if not witness.holds(program.expressions[factor], names, layout.learnt.states[factor]):
            raise UnsupportedError(
                f"{factor.name} does not give the fitted rows their values again, so it would mean "
                "something else on new ones. Either it depends on all the rows that it is given, "
                "or a name that it uses has changed. Use center() or scale(), or make it a column."
            )
    _check_kinds(layout, table)
    table = _with_fitted_categories(layout, table)
    hints = []
    lacking = incomplete(table, list(program.expressions.values()), "drop")
    rows = table.rows_without(lacking)
    if lacking is not None:
        absent = (
            name for name in layout.learnt.numeric if table.variables[name].missing is not None
        )
        hints.append(f"{listing(absent)} is missing in {table.name_rows(lacking)}")
    if not len(rows):
        return rows, None, hints
    values = with_groups(
        program,
        {
            factor: evaluate(one, table, rows, names, layout.learnt.states[factor])
            for factor, one in program.expressions.items()
        },
    )
    usable, variables = np.ones(len(rows), bool), {}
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
    return rows, weights, hints
