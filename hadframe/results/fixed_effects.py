"""The table of the absorbed effects."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hadframe.core.inference.summaries import fitted_and_residual
from hadframe.core.numerics import tolerances
from hadframe.core.numerics.arrays import Array
from hadframe.core.projection.level_effects import AbsorbedFactor, AbsorbedFactors
from hadframe.core.projection.needs import Need
from hadframe.data.variables import Variable, plain_labels
from hadframe.design.absorbed_slopes import given_columns
from hadframe.design.fitted_rows import combine_columns, fitted_variables, reported_pieces
from hadframe.design.layout import absorbed_factor
from hadframe.design.sample import Sample
from hadframe.errors import InputWarning, UnsupportedError, counted, listing, warn
from hadframe.fitting.analysis import Analysis
from hadframe.fitting.design import FittedDesign
from hadframe.fitting.tables import ResultBlock, ResultTable
from hadframe.formula.captured import recover
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor, Term
from hadframe.results.mixed_labels import storable

_COLUMNS = ("estimate", "nobs", "connected_set")


class _Run(NamedTuple):
    """Successive rows of the table: the intercepts of one factor, or one of its slopes."""

    name: str
    levels: pd.Index


def _merged_terms(program: Program) -> list[Term]:
    """Return the absorbed terms as written, with those of one factor, ``g + g[x]``, as one."""
    merged: dict[frozenset[Factor], Term] = {}
    for term in program.absorbed_as_written:
        key = frozenset(term.factors)
        first = merged.get(key, term)
        slopes = tuple(dict.fromkeys([*first.slopes, *term.slopes]))
        merged[key] = replace(first, slopes=slopes)
    return list(merged.values())


def _column_names(term: Term, variables: Mapping[Factor, Variable]) -> list[str]:
    """Name a term's intercepts ``firm``, and each of its slopes as in ``firm[year]``."""
    name = ":".join(factor.name for factor in term.factors)
    names = [name]
    for slope in term.slopes:
        values = variables[slope].values
        if values.ndim == 1:
            names.append(f"{name}[{slope.name}]")
        else:
            names += (f"{name}[{slope.name}[{k + 1}]]" for k in range(values.shape[1]))
    return names


def _joined(labels: Sequence[pd.Index]) -> pd.Index:
    """Put levels end to end. Those of different dtypes become objects, so each stays as it is."""
    if len({str(one.dtype) for one in labels}) > 1:
        labels = [one.astype(object) for one in labels]
    series = pd.concat([pd.Series(one, dtype=one.dtype) for one in labels])
    if pd.api.types.infer_dtype(series) == "interval":
        series = series.infer_objects()
    return pd.Index(series, dtype=series.dtype, tupleize_cols=False)


class _Tabulator:
    """Gives each design its blocks, and keeps the labels of their rows and what to warn of."""

    def __init__(self, program: Program, context: Mapping[str, Any]) -> None:
        self._program = program
        self._terms = _merged_terms(program)
        self._names = recover(program.captured, context)
        self._n_items = 0
        self.runs: list[_Run] = []
        self.most_sets: dict[str, int] = {}
        self.most_unidentified = 0

    def of_design(self, design: FittedDesign) -> Iterator[ResultBlock]:
        """Yield a block for each batch of outcomes, and each factor's intercepts or slope."""
        projection = design.factored.projection
        projection.require_rows("fixed_effects()")
        if design.targets.separated.any():
            raise UnsupportedError(
                "Some coefficients are separated, so the fixed effects are not determined. Use "
                "firth=True, or leave those terms out."
            )
        assert isinstance(design.sample, Sample)
        variables = fitted_variables(self._program, design.layout, design.sample, self._names)
        groups = [variables[absorbed_factor(term)] for term in self._terms]
        absorbed = AbsorbedFactors(
            [
                AbsorbedFactor(group.values, given_columns(term, variables))
                for term, group in zip(self._terms, groups, strict=True)
            ]
        )
        absorbed_rank = projection.rank - np.count_nonzero(~design.targets.aliased)
        self.most_unidentified = max(self.most_unidentified, absorbed.n_free - int(absorbed_rank))
        solved = list(_solve(design, absorbed, variables))

        for place, (term, group) in enumerate(zip(self._terms, groups, strict=True)):
            names = _column_names(term, variables)
            sets = absorbed.sets(place)
            self.most_sets[names[0]] = max(self.most_sets.get(names[0], 1), int(sets.max()) + 1)
            shared = {"nobs": np.bincount(group.values)[:, None], "connected_set": sets[:, None]}
            for column, name in enumerate(names):
                items = self._add(_Run(name, plain_labels(group.labels)))
                live = absorbed.factors[place].live[column]
                for batch, coefficients in zip(design.batches, solved, strict=True):
                    estimate = np.where(live, coefficients[place][:, column], np.nan)
                    yield ResultBlock(
                        batch.cells, items, {"estimate": estimate[..., None], **shared}
                    )

    def _add(self, run: _Run) -> Array:
        """Keep the labels of some rows, and return their numbers."""
        items = self._n_items + np.arange(len(run.levels))
        self.runs.append(run)
        self._n_items += len(items)
        return items


def _solve(
    design: FittedDesign, absorbed: AbsorbedFactors, variables: Mapping[Factor, Variable]
) -> Iterator[list[Array]]:
    """Yield each batch's effects: those that add up to its fitted values less X β."""
    projection = design.factored.projection
    pieces = reported_pieces(design.layout)
    for _, inference in design.batches:
        regression = inference.regression
        fitted = projection.to_caller(fitted_and_residual(regression))[: len(regression)]
        slopes = design.targets.estimates(regression)
        slopes = np.where(design.targets.aliased, 0.0, slopes)
        explained = combine_columns(pieces, variables, slopes, projection.nobs)
        effects = absorbed.solve(fitted - explained)
        size = np.linalg.norm(fitted, axis=1) + np.linalg.norm(explained, axis=1)
        if np.any(effects.unexplained > tolerances.EFFECTS_MISFIT * size):
            raise UnsupportedError(
                "No fixed effects give back the fitted values. Either an expression of the formula "
                "now gives other values than in the fit, or the design is too near collinear. Make "
                "the expression a column, or centre the predictors, and fit again."
            )
        yield effects.coefficients


def _warn_of_identification(tabulator: _Tabulator, *, several: bool) -> None:
    up_to = "up to " if several else ""
    split = [f"{name} ({up_to}{n:,})" for name, n in tabulator.most_sets.items() if n > 1]
    if split:
        warn(
            f"The levels fall into several connected sets: {listing(split)}. Levels of different "
            "sets cannot be compared, since each set has a zero of its own. Compare only those "
            "with the same connected_set.",
            InputWarning,
        )
    if tabulator.most_unidentified:
        warn(
            f"The data leave {up_to}{counted(tabulator.most_unidentified, 'combination')} of the "
            "fixed effects undetermined, beyond the levels set to zero, as when a trend can move "
            "from firm[year] to year. These estimates are one of many sets that give the same "
            "fitted values. To compare levels, absorb fewer terms.",
            InputWarning,
        )


def fixed_effects(analysis: Analysis, context: Mapping[str, Any]) -> pd.DataFrame:
    """Return a row for each cell, absorbed factor or slope, and level that the cell has."""
    if not analysis.program.absorbed:
        raise UnsupportedError(
            "This fit has no fixed effects. Write them after a bar, as in 'y ~ x | firm + year'. "
            "The coefficients of a factor before the bar are in tidy()."
        )
    tabulator = _Tabulator(analysis.program, context)
    blocks = analysis.collect("fixed effects", 0, Need.NOTHING, tabulator.of_design)
    runs = tabulator.runs
    if not runs:
        raise UnsupportedError(f"No {analysis.cell_noun} could be fitted. See glance() for why.")
    _warn_of_identification(tabulator, several=not analysis.one_design)
    item_keys = {
        "factor": pd.Index([run.name for run in runs]).repeat([len(run.levels) for run in runs]),
        "level": _joined([run.levels for run in runs]),
    }
    filled = [block for block in blocks if len(block.items)]
    table = ResultTable(analysis.keys, filled, _COLUMNS, "level", item_keys=item_keys)
    return storable(table.to_frame())
