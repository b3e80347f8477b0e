"""Means and effects on the outcome's scale, where that is not linear in the coefficients.

Each is its value, and has its gradient for weights. For a mean over the rows those are the means of
μ(η) and of μ'(η) x. For a slope, with ẋ the derivative of a row and η̇ = ẋ'β, they are the means
of μ'(η) η̇ and of μ''(η) η̇ x + μ'(η) ẋ.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from hadframe.core.numerics.arrays import Array, ratio
from hadframe.core.regression.link import Link
from hadframe.data.variables import Variable, recode
from hadframe.design.averages import Averages
from hadframe.design.coding import Coding, LevelCoding
from hadframe.design.fitted_rows import combine_columns
from hadframe.design.layout import Piece
from hadframe.design.piece_weights import by_column, in_order
from hadframe.design.row_sums import Job, Slope, no_value
from hadframe.design.sample import Sample
from hadframe.design.scenarios import Scenarios
from hadframe.design.subgroups import selected_group_numbers, selected_rows
from hadframe.errors import UnsupportedError
from hadframe.formula.syntax import Factor

Variables = Mapping[Factor, Variable]


class OutcomeAverages(Averages):
    """The averages of a fit with a ``link``, and these ``coefficients`` of all the core's columns.

    ``rows`` returns each gradient with its value as one more column, so that a difference of rows
    is still a gradient with its value.
    """

    def __init__(self, link: Link, coefficients: Array, *given: Any, **options: Any) -> None:
        super().__init__(*given, **options)
        assert isinstance(self.sample, Sample)
        self._sample = self.sample
        self._link = link
        self._coefficients = coefficients

    def rows(
        self,
        scenarios: Scenarios,
        *,
        observed: bool,
        moving: Sequence[str] = (),
        slope: Slope | None = None,
    ) -> tuple[Any, Array]:
        """Return all the columns, whatever is ``moving``: none cancels from a difference."""
        given = [key for key in scenarios.values if key not in scenarios.subgroups]
        name = self._sample.offset_name
        if name in given or (slope is not None and slope.name == name):
            raise UnsupportedError(
                f"{name} is the offset or exposure as well as a predictor, so it cannot be set or "
                "moved. Give predict() new rows instead."
            )
        if not observed:
            return self._at_average_row(scenarios)
        self.has_averaged = True
        groups = scenarios.only(scenarios.subgroups)
        numbers = selected_group_numbers(groups, self.factors, self._sample)
        sizes = np.bincount(numbers, self._weights, len(groups) + 1)[:-1]
        shares = self._weights * np.append(ratio(1.0, sizes), 0.0)[numbers]
        settings = scenarios.only(given)
        each = [
            self._over_rows(self._one(settings, place), slope, numbers, len(groups), shares)
            for place in range(len(settings))
        ]
        group = scenarios.places(scenarios.subgroups)
        rows = sparse.csr_array(sparse.vstack(each))
        return rows[scenarios.places(given) * len(groups) + group], sizes[group] == 0

    @property
    def _weights(self) -> Array:
        weights = self._sample.weights
        if self.weighted and weights is not None:
            return weights
        return np.ones(len(self._sample.predictors.positions))

    def _at_average_row(self, scenarios: Scenarios) -> tuple[Any, Array]:
        """Take the mean where the levels weigh equally in η, and any offset is at its mean."""
        rows, empty = super().rows(scenarios, observed=False)
        predictor = rows[:, : len(self._coefficients)] @ self._coefficients
        for role in self._sample.sides.keys() & {"offset", "exposure"}:
            self.has_averaged = True
            side = self._sample.sides[role]
            weights = self._weights * selected_rows(self._sample)
            self.held.means[side.name] = mean = float(np.average(side.values, weights=weights))
            predictor += np.log(mean) if role == "exposure" else mean
        gradients = rows.multiply(self._link.slope(predictor)[:, None])
        values = sparse.csr_array(self._link.mean(predictor)[:, None])
        return sparse.csr_array(sparse.hstack([gradients, values])), empty

    @staticmethod
    def _one(settings: Scenarios, place: int) -> Scenarios:
        places = np.unravel_index(place, settings.shape) if settings.values else ()
        keys = zip(settings.values.items(), places, strict=True)
        return Scenarios({key: labels[[at]] for (key, labels), at in keys})

    def _job(self, coding: Coding, setting: Scenarios, slope: Slope | None) -> Job:
        _, (job,) = self._jobs([coding], setting, list(setting.values), slope)
        return job

    def _set(self, coding: Coding, setting: Scenarios) -> Variable:
        """Return a factor's value on each row, with some keys set."""
        expression = self.expressions[coding.factor]
        is_set = expression.core in setting.values and expression.code != "|"
        if isinstance(coding, LevelCoding) and is_set:
            variable = coding.gathered(setting.values[expression.core])
            variable = variable.take(np.zeros(len(self._sample.predictors.positions), np.intp))
        else:
            job = self._job(coding, setting, None)
            variable = self.sums.value(coding.factor, self._sample, slice(None), job)
        if isinstance(coding, LevelCoding) and variable.labels is not coding.levels:
            variable = recode(variable.coded(), coding.levels)
        if not variable.finite:
            raise no_value(coding.factor, dict.fromkeys(setting.values, variable))
        return variable

    def _own_coefficients(self) -> Iterator[tuple[Piece, Array]]:
        """Yield each piece with its coefficients, in the order of its names."""
        start = 0
        for piece in self.pieces:
            yield piece, self._coefficients[start + piece.ranks][None]
            start += piece.size

    def _summed(
        self, piece: Piece, variables: Variables, numbers: Array, count: int, weights: Array
    ) -> Any:
        """Return the weighted sums of a piece's columns in each group of rows, (count, size)."""
        job = Job(piece.codings, {})
        own = [variables[coding.factor] for coding in piece.codings]
        sums = by_column(job, self.sums.products(job, own, numbers, count, weights))
        return in_order(piece, sparse.csr_array(piece.term.scale * sums), range(len(own)))

    def _over_rows(
        self, setting: Scenarios, slope: Slope | None, numbers: Array, count: int, shares: Array
    ) -> Any:
        """Return the gradients and values of ``count`` groups, in which rows have these shares."""
        pieces = [*self.pieces, *self.margins]
        codings = {coding.factor: coding for piece in pieces for coding in piece.codings}
        variables = {factor: self._set(coding, setting) for factor, coding in codings.items()}
        nobs = len(numbers)

        def combined(variables: Variables, factor: Factor | None = None) -> Array:
            """Return X β over all the pieces, or over those that have a factor."""
            total = np.zeros(nobs)
            for piece, coefficients in self._own_coefficients():
                if factor is None or factor in piece.factors:
                    total += combine_columns([piece], variables, coefficients, nobs)[0]
            return total

        offset = self._sample.offset
        predictor = combined(variables) + (0.0 if offset is None else offset)
        on_values, on_columns = self._link.mean(predictor), self._link.slope(predictor)
        on_derivatives = on_columns
        varied: dict[Factor, Variables] = {}
        if slope is not None:  # by the product rule, ẋ has a term for each factor that moves
            for factor, coding in codings.items():
                if factor in self.sums.expressions and self.involves(factor, slope.name):
                    job = self._job(coding, setting, slope)
                    derivative = self.sums.derivative(factor, self._sample, slice(None), job)
                    varied[factor] = {**variables, factor: derivative}
            change = sum(combined(one, factor) for factor, one in varied.items())
            on_values = on_derivatives * change
            on_columns = self._link.curvature(predictor) * change

        blocks = []
        for piece in pieces:
            block = self._summed(piece, variables, numbers, count, shares * on_columns)
            for factor in varied.keys() & piece.factors:
                block += self._summed(
                    piece, varied[factor], numbers, count, shares * on_derivatives
                )
            blocks.append(block)
        values = np.bincount(numbers, shares * on_values, count + 1)[:count, None]
        return sparse.hstack([*blocks, sparse.csr_array(values)])
