"""The average row of a design when some variables are set: the weights of a mean or an effect.

The variables that a scenario does not set keep their values in the fitted rows, or else the factors
weigh equally and the numbers are at their means.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import TreatmentContrasts
from scipy import sparse

from hadframe.core.numerics.arrays import Array, ratio
from hadframe.data.table import Table
from hadframe.data.variables import normalise, plain_labels, recode
from hadframe.design.coding import Coding, LevelCoding, NumericCoding
from hadframe.design.facts import Facts, facts_of
from hadframe.design.gathered import factors_by_key, refuse_ambiguous_levels
from hadframe.design.held import Held
from hadframe.design.layout import Layout, Piece, absorbed_factor
from hadframe.design.nesting import Nesting
from hadframe.design.newdata import as_fitted
from hadframe.design.observed_sums import observed_sums
from hadframe.design.piece_weights import by_column, in_order, row_products
from hadframe.design.row_sums import Job, RowSums, Slope, no_value
from hadframe.design.sample import Predictors, Sample, Summable
from hadframe.design.scenarios import Scenarios
from hadframe.design.subgroups import sum_and_weight
from hadframe.errors import UnsupportedError
from hadframe.formula.expression import Expression
from hadframe.formula.program import Program
from hadframe.formula.syntax import Factor, Term
from hadframe.utils.caching import Memo
from hadframe.utils.limits import require_memory


class _Plan(NamedTuple):
    """How to average one piece of the design.

    The columns of some codings are ``known`` in each scenario, by their place. The product of the
    ``rest`` is averaged by ``jobs``, one for each combination of the ``keys`` that it depends on.
    """

    known: dict[int, Any]
    rest: list[int]
    keys: list[str]
    jobs: list[Job]


class Averages:
    """The keys of one design, and its average rows.

    Attributes
    ----------
    factors
        A categorical factor for each key that is one, absorbed or not.
    margins
        Pieces outside the design, whose columns follow its own in ``rows``.
    weighted
        Whether the rows count by the fit's weights, and not equally.
    outside
        The columns that split the rows, and are not among the predictors.
    has_averaged
        Whether any mean over the rows has been taken, which weights might have changed.
    held
        How equal weights have held the variables that were not set.
    rows_lacking
        The selected rows that are in no subgroup, counted by the column that they lack.
    """

    def __init__(
        self,
        program: Program,
        layout: Layout,
        sample: Summable,
        names: Mapping[str, Any],
        *,
        weighted: bool = False,
        outside: Sequence[str] = (),
    ) -> None:
        self.weighted = weighted
        self.outside = outside
        self.has_averaged = False
        self.held = Held()
        self.rows_lacking: dict[str, int] = {}
        self.layout = layout
        self.sample = sample
        self._memo = Memo()
        self.expressions = dict(program.expressions)
        for term in program.absorbed:
            parts = [program.expressions[one] for one in term.factors]
            variables = [name for part in parts for name in part.variables]
            crossed = Expression(term.label, term.label, "|", variables)
            self.expressions[absorbed_factor(term)] = parts[0] if len(parts) == 1 else crossed
        self.factors = factors_by_key(layout, self.expressions)
        self.sums = RowSums(program.expressions, layout.learnt, dict(names))
        self._nesting = Nesting(self.expressions, self.factors, layout.levels, sample, self.levels)
        self.margins: list[Piece] = []
        self.pieces = list(layout.pieces)
        if (grouped := layout.grouped) is not None:
            every = LevelCoding(grouped.factor, grouped.levels, TreatmentContrasts(), False)
            self.pieces.append(Piece(Term((grouped.factor,)), (every,)))

    def inner_margins(self, key: str) -> list[Piece]:
        """Return a number as a piece, if it is inside an expression such as ``I(key * post)``."""
        variable = self.layout.learnt.variables.get(key)
        if variable is None or variable.kind not in ("number", "boolean") or key in self.factors:
            return []
        factor = Factor(key)
        is_mixed = any(
            key in one.variables and len(one.variables) > 1 for one in self.expressions.values()
        )
        if not is_mixed or variable.values.ndim > 1:
            return []
        self.expressions.setdefault(factor, Expression(key, key, None, [key]))
        self.sums = replace(
            self.sums, expressions={factor: self.expressions[factor], **self.sums.expressions}
        )
        coding = NumericCoding(factor, [key], None, variable.kind == "boolean")
        return [Piece(Term((factor,)), (coding,))]

    def facts(self, name: str) -> Facts:
        """Summarise a variable on the fitted rows."""
        return self._memo(name, lambda: self.sample.sum(partial(facts_of, name)))

    def _mean(self, name: str) -> float:
        """Return a number's mean over the selected rows."""
        self.has_averaged = True
        sums = partial(sum_and_weight, name, self.weighted)
        total, weight = self._memo(("mean", name), lambda: self.sample.sum(sums))
        self.held.means[name] = float(total / weight)
        return self.held.means[name]

    def levels(self, key: str) -> pd.Index | None:
        """Return the levels of a factor, a boolean or a 0/1 variable; None for any other key."""
        if key in self.factors:
            refuse_ambiguous_levels(self.factors[key], self.layout, self.expressions)
            return plain_labels(self.layout.levels[self.factors[key]])
        kind = self.layout.learnt.variables[key].kind
        facts = self.facts(key)
        if kind == "time" or facts.labels is not None:
            return None if kind == "time" else facts.labels
        return pd.Index([False, True] if kind == "boolean" else [0, 1]) if facts.binary else None

    def involves(self, factor: Factor, key: str) -> bool:
        """Say whether a factor changes with a key."""
        return key == self.expressions[factor].core or key in self.expressions[factor].variables

    def _moves(self, factor: Factor, keys: Sequence[str], *, observed: bool) -> bool:
        """Say whether a factor's average changes with any of some keys."""
        if any(self.involves(factor, key) for key in keys):
            return True
        return not observed and any(
            self._nesting.enclosing(factor, key) is not None for key in keys
        )

    def needs_absorbed_effects(self, moving: Sequence[str], *, observed: bool) -> bool:
        """Say whether ``rows`` would put weight on absorbed effects that are kept sparse."""
        terms = self.layout.sparse_terms
        if not moving:
            return bool(terms)
        factors = [factor for term in terms for factor in (absorbed_factor(term), *term.slopes)]
        return any(self._moves(factor, moving, observed=observed) for factor in factors)

    def _table(self, scenarios: Scenarios) -> Table:
        columns = {key: normalise(key, labels) for key, labels in scenarios.columns().items()}
        return as_fitted(self.layout, Table(pd.RangeIndex(len(scenarios)), columns))

    def _decided(self, coding: Coding, scenarios: Scenarios, given: list[str]) -> Any:
        """Return a coding's columns in each scenario, if the ``given`` keys decide them."""
        expression = self.expressions[coding.factor]
        keys = (
            [expression.core]
            if isinstance(coding, LevelCoding) and expression.core in given
            else expression.variables
        )
        if not set(keys) <= set(given) or not keys:
            return None
        if expression.code == "|":
            return None
        if isinstance(coding, LevelCoding) and keys == [expression.core]:
            variable = coding.gathered(scenarios.values[keys[0]])
        else:
            factor = next(f for f, one in self.sums.expressions.items() if one is expression)
            variable = self.sums.at(factor, self._table(scenarios.only(keys)))
        if isinstance(coding, LevelCoding):
            variable = recode(variable.coded(), coding.levels)
        if not variable.finite:
            raise no_value(coding.factor, dict.fromkeys(keys, variable))
        if isinstance(coding, LevelCoding):
            columns = sparse.csr_array(coding.matrix.T)[variable.values]
        else:
            columns = sparse.csr_array(
                np.column_stack([coding.column(variable, at) for at in range(len(coding))])
            )
        return columns[scenarios.places(keys)]

    def _balanced(self, coding: Coding, given: list[str], others: Sequence[Coding]) -> Array | None:
        """Return a coding's mean under equal weights, where that needs no grid of its variables."""
        expression = self.expressions[coding.factor]
        known = self.layout.learnt.variables
        if not set(given).isdisjoint(expression.variables):
            return None
        if isinstance(coding, LevelCoding):
            shared = any(
                self.involves(one.factor, name) for one in others for name in expression.variables
            )
            follows = expression.core not in known and self.factors.keys() >= set(
                expression.variables
            )
            if coding.gathering.joins_levels and expression.core in known:
                follows = self.factors[expression.core] != coding.factor
            on_grid = (shared and expression.core in known) or follows
            if on_grid and coding.factor in self.sums.expressions:
                return None
            self.held.balanced.add(expression.core)
            return np.asarray(coding.matrix.mean(axis=1)).ravel()
        if coding.boolean and any(
            known[name].kind == "number" and name not in self.factors
            for name in expression.variables
        ):
            self.held.balanced.add(coding.factor.name)
            return np.array([0.5])
        witness = self.layout.learnt.witnesses.get(coding.factor)
        meanless = any(
            known[name].kind == "time" or known[name].values.ndim > 1
            for name in expression.variables
        )
        if witness and not meanless:
            try:
                self._on_grid(Job((coding,), {}))
            except UnsupportedError:
                meanless = True
        if meanless or not expression.variables:  # as for a lag, which is held at its own mean
            _, (group_means,) = self._observed([Job((coding,), {})], Scenarios({}))
            self.held.averaged.add(coding.factor.name)
            return np.asarray(group_means[0])
        return None

    def _on_grid(self, job: Job) -> Array:
        """Return a job's mean over all levels of its factors, with numbers at their means."""
        names = dict.fromkeys(
            n for one in job.codings for n in self.expressions[one.factor].variables
        )
        values = {}
        for name in names:
            if name in job.setting:
                continue
            is_number = (
                name not in self.factors and self.layout.learnt.variables[name].kind == "number"
            )
            values[name] = pd.Index([self._mean(name)]) if is_number else self.levels(name)
            if values[name] is None:
                raise UnsupportedError(
                    f"{name} has no mean to be held at. Give it a value with at=."
                )
            if not is_number:
                self.held.balanced.add(name)
        grid = Scenarios(values)
        require_memory(
            10.0 * math.prod(map(float, grid.shape)),
            "The grid of all levels",
            "Use weights='observed'",
        )
        table = self._table(grid)
        first = np.zeros(len(grid), np.intp)
        table = replace(
            table,
            variables={**table.variables, **{n: one.take(first) for n, one in job.setting.items()}},
        )
        sample = Sample(table.index, None, {}, {}, Predictors(table, None, whole=False))
        return np.asarray(self.sums.total([job], first, 1, sample)[0] / len(grid))

    def _observed(self, jobs: Sequence[Job], groups: Scenarios) -> tuple[Array, list[Array]]:
        """Return the weight of each group, and each job's means in them."""
        self.has_averaged |= bool(jobs)
        cells = sum(math.prod(job.shape) for job in jobs)
        require_memory(2.0 * len(groups) * cells, f"{len(groups):,} subgroups", "Ask for fewer")
        counts, *sums = self.sample.sum(
            partial(observed_sums, self.sums, jobs, groups, self.factors, self.weighted)
        )
        return counts, [ratio(total.T, counts).T for total in sums]

    def _jobs(
        self, codings: list[Coding], scenarios: Scenarios, given: list[str], slope: Slope | None
    ) -> tuple[list[str], list[Job]]:
        """Return the keys that some codings depend on, and a job for each of their combinations."""
        keys = [
            key
            for key in given
            if any(key in self.expressions[one.factor].variables for one in codings)
        ]
        absorbed = [coding for coding in codings if coding.factor not in self.sums.expressions]
        for coding, key in itertools.product(absorbed, keys):
            if self.involves(coding.factor, key):
                raise UnsupportedError(
                    f"{key} cannot be set, since it is part of {coding.factor.name}, which is "
                    "absorbed. Write that term before the bar."
                )
        table = self._table(scenarios.only(keys))
        settings = (table.take(slice(row, row + 1)).variables for row in range(len(table)))
        return keys, [Job(tuple(codings), setting, slope) for setting in settings]

    def _plan(
        self, piece: Piece, scenarios: Scenarios, observed: bool, slope: Slope | None
    ) -> _Plan:
        given = [key for key in scenarios.values if key not in scenarios.subgroups]
        known = {}
        for place, coding in enumerate(piece.codings):
            if slope is not None and self.involves(coding.factor, slope.name):
                continue
            if (columns := self._decided(coding, scenarios, given)) is not None:
                known[place] = columns
            elif (
                not observed
                and (shares := self._nesting.shares(coding.factor, scenarios)) is not None
            ):
                assert isinstance(coding, LevelCoding)
                self.held.balanced.add(self.expressions[coding.factor].core)
                known[place] = sparse.csr_array(shares @ coding.matrix.T)
            elif not observed:
                mean = self._balanced(
                    coding, given, [one for one in piece.codings if one is not coding]
                )
                if mean is not None:
                    known[place] = sparse.csr_array(mean[None])[np.zeros(len(scenarios), np.intp)]
        rest = [place for place in range(len(piece.codings)) if place not in known]
        if not rest:
            return _Plan(known, rest, [], [])
        keys, jobs = self._jobs([piece.codings[place] for place in rest], scenarios, given, slope)
        return _Plan(known, rest, keys, jobs)

    def rows(
        self,
        scenarios: Scenarios,
        *,
        observed: bool,
        moving: Sequence[str] = (),
        slope: Slope | None = None,
    ) -> tuple[Any, Array]:
        """Return the sparse (scenarios, P) average rows, or their ``slope``; and the empty ones.

        With ``moving``, the terms that involve none of those keys are left at zero: they would
        cancel from a difference.
        """
        assert not self.needs_absorbed_effects(moving, observed=observed)
        pieces = [*self.pieces, *self.margins]
        plans = [
            self._plan(piece, scenarios, observed, slope)
            if not moving
            or any(self._moves(one.factor, moving, observed=observed) for one in piece.codings)
            else None
            for piece in pieces
        ]
        jobs = [job for plan in plans if plan for job in plan.jobs]
        groups = scenarios.only(scenarios.subgroups)
        if observed and (jobs or scenarios.subgroups):
            sizes, means = self._observed(jobs, groups)
        else:
            sizes = np.ones(1)
            means = list(map(self._on_grid, jobs))
        count = len(scenarios)
        group = scenarios.places(scenarios.subgroups)
        blocks = []
        job_means = dict(zip(jobs, means, strict=True))
        for piece, plan in zip(pieces, plans, strict=True):
            if plan is None:
                blocks.append(sparse.csr_array((count, piece.size)))
                continue
            factors = [
                sparse.csr_array(np.full((count, 1), piece.term.scale)),
                *plan.known.values(),
            ]
            if plan.rest:
                coded = sparse.csr_array(
                    np.vstack([by_column(job, job_means[job]) for job in plan.jobs])
                )
                require_memory(
                    2.0 * count * coded.nnz / coded.shape[0], f"{count:,} means", "Ask for fewer"
                )
                factors.append(coded[scenarios.places(plan.keys) * len(groups) + group])
            blocks.append(in_order(piece, row_products(factors), [*plan.known, *plan.rest]))
        empty = sizes[group] == 0
        if not observed:
            empty |= self._nesting.empty(scenarios)
        return sparse.csr_array(sparse.hstack(blocks)), empty
