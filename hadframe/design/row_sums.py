"""Summing products of factors over rows on which some variables are set, without building them."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hadframe.core.numerics.arrays import Array, batches
from hadframe.data.table import Table
from hadframe.data.variables import Variable, recode
from hadframe.design.coding import Coding, LevelCoding
from hadframe.design.layout import Learnt
from hadframe.design.newdata import evaluate_anew
from hadframe.design.sample import Sample
from hadframe.errors import DataError, FormulaError, UnsupportedError, listing
from hadframe.formula.evaluate import evaluate
from hadframe.formula.expression import Expression
from hadframe.formula.syntax import Factor

_CHUNK = 2**16
"""Rows that are evaluated at once."""

_STEP = 2.0**-17
"""The step of a central difference, as a share of the variable's spread: about the cube root of
the rounding error, which balances the two errors."""

_SMOOTH = 1e-6
"""Slopes from two steps that differ by more than this share are tried again with shorter ones."""

_ROUGH = 1e-3
"""Slopes from two steps that differ by more than this share show a jump, or an infinite slope."""


@dataclass(frozen=True)
class Slope:
    """The variable to differentiate by, and its range and standard deviation in the fit."""

    name: str
    low: float
    high: float
    spread: float


@dataclass(frozen=True, eq=False)
class Job:
    """One product of codings to sum.

    Attributes
    ----------
    setting
        The variables that are set, each as one row.
    slope
        The variable by which the product is differentiated, if any.
    """

    codings: tuple[Coding, ...]
    setting: Mapping[str, Variable]
    slope: Slope | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The levels of each categorical factor, and the columns of each numeric one."""
        return tuple(
            len(coding.levels if isinstance(coding, LevelCoding) else coding)
            for coding in self.codings
        )


@dataclass(frozen=True)
class RowSums:
    """All that it takes to evaluate a fit's factors again, wherever the rows are."""

    expressions: Mapping[Factor, Expression]
    learnt: Learnt
    names: Mapping[str, Any]

    def _changed(
        self, factor: Factor, table: Table, rows: Array, *, check: bool = True
    ) -> Variable:
        expression = self.expressions[factor]
        witness = self.learnt.witnesses.get(factor)
        if witness and witness.expression.ordered:
            raise UnsupportedError(
                f"{factor.name} depends on the order of the rows, so its variables cannot be set "
                "to other values. Make it a column."
            )
        if check and witness:
            return evaluate_anew(expression, factor, self.learnt, table, rows, self.names).variable
        state = copy.deepcopy(self.learnt.states.get(factor, {}))
        return evaluate(expression, table, None, self.names, state).variable

    def at(self, factor: Factor, table: Table) -> Variable:
        """Evaluate a factor on made-up rows."""
        return self._changed(
            factor, table.only(self.expressions[factor].variables), np.arange(len(table))
        )

    def _table(self, factor: Factor, sample: Sample, run: slice, job: Job) -> Table:
        predictors = sample.predictors
        table = predictors.table.only(self.expressions[factor].variables)
        table = table.take(run if predictors.rows is None else predictors.rows[run])
        first = np.zeros(len(table), np.intp)
        changed = {
            name: variable.take(first)
            for name, variable in job.setting.items()
            if name in table.variables
        }
        return replace(table, variables={**table.variables, **changed})

    def value(self, factor: Factor, sample: Sample, run: slice, job: Job) -> Variable:
        """Return a factor on a run of the fitted rows, with the job's variables set."""
        expression = self.expressions.get(factor)
        witness = self.learnt.witnesses.get(factor)
        if expression is None or job.setting.keys().isdisjoint(expression.variables):
            if factor in sample.factors:
                return sample.factors[factor].take(run)
            if witness and sample.predictors.whole:
                return witness.value.take(sample.predictors.kept).take(run)
        return self._on_rows(partial(self.at, factor), factor, sample, run, job)

    def derivative(self, factor: Factor, sample: Sample, run: slice, job: Job) -> Variable:
        """Return its derivative there, by the variable of the job's ``slope``."""
        assert job.slope is not None
        differentiate = partial(self._derivative, factor, slope=job.slope)
        return self._on_rows(differentiate, factor, sample, run, job)

    def _on_rows(
        self,
        compute: Callable[[Table], Variable],
        factor: Factor,
        sample: Sample,
        run: slice,
        job: Job,
    ) -> Variable:
        """Compute a factor or its slope on some rows; on one, if the setting makes all alike."""
        table = self._table(factor, sample, run, job)
        expression = self.expressions[factor]
        is_rowwise = expression.rowwise and factor not in self.learnt.witnesses
        if is_rowwise and job.setting.keys() >= set(expression.variables):
            return compute(table.take(slice(1))).take(np.zeros(len(table), np.intp))
        return compute(table)

    def fitted(self, factor: Factor, sample: Sample) -> Variable:
        """Return a factor's values on the fitted rows."""
        return self.value(factor, sample, slice(None), Job((), {}))

    def _difference(
        self,
        factor: Factor,
        table: Table,
        name: str,
        step: Array,
        bounds: tuple[float, float],
        *,
        check: bool = False,
    ) -> Array:
        """Return (f(b) − f(a)) / (b − a) on each row, for a, b = x ∓ step kept within bounds."""
        variable = _as_doubles(table.variables[name])
        rows = np.arange(len(table))

        def value_at(points: Array) -> Array:
            moved = {**table.variables, name: replace(variable, values=points)}
            return self._changed(factor, replace(table, variables=moved), rows, check=check).values

        low, high = bounds
        left = np.maximum(variable.values - step, low)
        right = np.minimum(variable.values + step, high)
        below = value_at(left)
        above = value_at(right)
        return np.asarray(((above - below).T / np.nan_to_num(right - left, nan=1.0)).T)

    def _derivative(self, factor: Factor, table: Table, slope: Slope) -> Variable:
        """Differentiate a factor on each row, by central differences.

        The error is judged by the gap between the slopes from one step and from four times it.
        """
        variable = _as_doubles(table.variables[slope.name])
        values = variable.values
        if self.expressions[factor].code is None:
            return replace(variable, values=np.ones(len(values)))
        difference = partial(self._difference, factor, table, slope.name)
        step = _steps(values, slope)
        bounds = -np.inf, np.inf
        try:
            slopes = difference(step, bounds, check=True)
        except FormulaError:
            slopes = np.full(1, np.nan)
        if not np.isfinite(slopes).all():  # as at the ends of a spline
            bounds = (
                np.fmin.reduce(values, initial=slope.low),
                np.fmax.reduce(values, initial=slope.high),
            )
            slopes = difference(step, bounds, check=True)
        gap = np.abs(slopes - difference(4 * step, bounds)).sum()
        for shorter in (step / 256, step / 256**2):  # as for log1p of large sums with zeros
            if gap > _SMOOTH * np.abs(slopes).sum():
                fine = difference(shorter, bounds)
                coarse = difference(4 * shorter, bounds)
                shorter_gap = np.abs(fine - coarse).sum()
                if shorter_gap < gap:
                    slopes = fine
                    gap = shorter_gap
        if not gap <= _ROUGH * np.abs(slopes).sum():
            raise UnsupportedError(
                f"{factor.name} jumps or is infinitely steep at some values of {slope.name}, so "
                f"it has no average slope. Compare means({slope.name!r}, at=...) instead."
            )
        return replace(variable, values=slopes)

    def products(
        self,
        job: Job,
        variables: Sequence[Variable],
        groups: Array,
        count: int,
        weights: Array | None,
    ) -> Array:
        """Sum by group and level, (groups, *shape), with no dummy built."""
        if groups.max() == count:
            counted = np.flatnonzero(groups < count)
            variables = [variable.take(counted) for variable in variables]
            groups = groups[counted]
            weights = None if weights is None else weights[counted]
        cells = groups
        shape = [count]
        numeric = []
        for coding, variable in zip(job.codings, variables, strict=True):
            if isinstance(coding, LevelCoding):
                same = variable.labels is coding.levels
                codes = (variable if same else recode(variable.coded(), coding.levels)).values
                if codes.min(initial=0) < 0:
                    raise no_value(coding.factor, job.setting)
                cells = cells * len(coding.levels) + codes
                shape.append(len(coding.levels))
            else:
                numeric.append([coding.column(variable, index) for index in range(len(coding))])
        multipliers = numeric if weights is None else [*numeric, [weights]]
        sums = np.empty((math.prod(shape), math.prod(map(len, numeric))))
        for place, columns in enumerate(itertools.product(*multipliers)):
            product = math.prod(columns[1:], start=columns[0]) if columns else None
            sums[:, place] = np.bincount(cells, product, len(sums))
        if not np.isfinite(sums).all():
            raise no_value(
                next(
                    coding.factor for coding in job.codings if not isinstance(coding, LevelCoding)
                ),
                job.setting,
            )
        order = np.argsort(
            [not isinstance(coding, LevelCoding) for coding in job.codings], kind="stable"
        )
        return sums.reshape(*shape, *map(len, numeric)).transpose(0, *(1 + np.argsort(order)))

    def total(
        self,
        jobs: Sequence[Job],
        groups: Array,
        count: int,
        sample: Sample,
        weights: Array | None = None,
    ) -> tuple[Array, ...]:
        """Return the sums of each job in each of ``count`` groups of the rows.

        A row whose group is ``count`` is left out. The others count by their ``weights``, if any.
        """
        totals = tuple(np.zeros((count, *job.shape)) for job in jobs)
        for total, job in zip(totals, jobs, strict=True):
            checked = any(one.factor in self.learnt.witnesses for one in job.codings)
            for run in batches(len(groups), 1, len(groups) if checked else max(_CHUNK, total.size)):
                of_run = None if weights is None else weights[run]
                factors = [one.factor for one in job.codings]
                moving = [
                    f
                    for f in factors
                    if job.slope
                    and f in self.expressions
                    and job.slope.name in self.expressions[f].variables
                ]
                values = {f: self.value(f, sample, run, job) for f in factors if moving != [f]}
                if job.slope is None:
                    total += self.products(job, list(values.values()), groups[run], count, of_run)
                    continue
                for factor in moving:  # the product rule
                    varied = values | {factor: self.derivative(factor, sample, run, job)}
                    total += self.products(
                        job, [varied[f] for f in factors], groups[run], count, of_run
                    )
        return totals


def _as_doubles(variable: Variable) -> Variable:
    """Forget that numbers were whole, narrow or boolean, so that they can move by a small step."""
    return replace(variable, kind="number", integers=None, narrow=None)


def _steps(values: Array, slope: Slope) -> Array:
    """Return each row's step, a power of two. A variable of one sign is not moved past zero."""
    if slope.low > 0 or slope.high < 0:
        size = np.minimum(np.abs(values), slope.spread)
    else:
        size = np.full(len(values), slope.spread)
    return np.asarray(_STEP * 2.0 ** np.floor(np.log2(np.where(size > 0, size, slope.spread))))


def no_value(factor: Factor, setting: Mapping[str, Variable]) -> DataError:
    """Word the error for values at which a factor is missing, infinite or of an unseen level."""
    return DataError(
        f"{factor.name} has no value, or a level that the fit lacks, at these values of "
        f"{listing(setting) or 'its variables'}. Choose others with at=."
    )
