"""Nested factors, such as pupils in schools: each level occurs with one level of the other."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hadframe.core.numerics.arrays import Array
from hadframe.data.variables import normalise, recode
from hadframe.design.sample import Sample, Summable
from hadframe.design.scenarios import Scenarios
from hadframe.design.subgroups import group_numbers
from hadframe.formula.expression import Expression
from hadframe.formula.syntax import Factor
from hadframe.utils.caching import Memo


def _group_moments(
    inner: Factor, groups: Scenarios, factors: Mapping[str, Factor], sample: Sample
) -> Array:
    """Return Σ1, Σa and Σa² in each level of a factor, (3, levels), for group numbers a."""
    variable = sample.factors[inner]
    numbers = group_numbers(groups, factors, sample).astype(float)
    count = len(variable.labels)
    return np.array([np.bincount(variable.values, numbers**power, count) for power in range(3)])


def _enclosing_levels(moments: Array, outer: pd.Index) -> pd.Index | None:
    """Return the one ``outer`` level that each level occurs with; None if some have several."""
    count, total, squares = moments
    number = total // count
    constant = (total == count * number) & (squares == count * number**2)
    if not constant.all() or number.max() >= len(outer):
        return None
    return outer.take(number.astype(np.intp))


def _nested_shares(enclosing: Mapping[str, pd.Index], scenarios: Scenarios) -> Any:
    """Return sparse (scenarios, levels) weights, equal on the levels that lie in each scenario.

    ``enclosing`` has, for some keys, the value that each level occurs with.
    """
    keys = list(enclosing)
    n_levels = len(enclosing[keys[0]])
    combination = np.zeros(n_levels, np.intp)
    is_asked = np.ones(n_levels, bool)
    for key, labels in enclosing.items():
        places = recode(normalise(key, labels).coded(), scenarios.values[key]).values
        is_asked &= places >= 0
        combination = combination * len(scenarios.values[key]) + places
    levels = np.flatnonzero(is_asked)
    rows = combination[levels]
    shape = len(scenarios.only(keys)), n_levels
    shares = sparse.csr_array((1 / np.bincount(rows)[rows], (rows, levels)), shape)
    return shares[scenarios.places(keys)]


class Nesting:
    """Which factors of a design are nested in which keys. ``levels_of`` gives a key's levels."""

    def __init__(
        self,
        expressions: Mapping[Factor, Expression],
        factors: Mapping[str, Factor],
        levels: Mapping[Factor, pd.Index],
        sample: Summable,
        levels_of: Callable[[str], pd.Index | None],
    ) -> None:
        self._expressions = expressions
        self._factors = factors
        self._levels = levels
        self._sample = sample
        self._levels_of = levels_of
        self._memo = Memo()

    def _stands_alone(self, factor: Factor, key: str) -> bool:
        """Say whether nothing else is made of a factor's variables, so it is weighted once."""
        own = self._expressions[factor]
        if key == own.core or key in own.variables:
            return False
        return all(
            other.core == own.core or set(other.variables).isdisjoint(own.variables)
            for other in self._expressions.values()
        )

    def _find(self, factor: Factor, key: str) -> pd.Index | None:
        if factor not in self._levels or not self._stands_alone(factor, key):
            return None
        outer = self._levels_of(key)
        if outer is None or not 1 < len(outer) <= len(self._levels[factor]):
            return None
        moments = partial(_group_moments, factor, Scenarios({key: outer}), self._factors)
        return _enclosing_levels(self._sample.sum(moments), outer)

    def enclosing(self, factor: Factor, key: str) -> pd.Index | None:
        """Return the key's value for each level of a factor, if the factor is nested in it."""
        return self._memo((factor, key), partial(self._find, factor, key))

    def shares(self, factor: Factor, scenarios: Scenarios) -> Any:
        """Return the weights on the levels of a factor that is nested in some keys, or None."""
        if not all(self._stands_alone(factor, key) for key in scenarios.values):
            return None
        found = {key: self.enclosing(factor, key) for key in scenarios.values}
        enclosing = {key: labels for key, labels in found.items() if labels is not None}
        return _nested_shares(enclosing, scenarios) if enclosing else None

    def empty(self, scenarios: Scenarios) -> Array:
        """Say which scenarios hold no level of some nested factor."""
        empty = np.zeros(len(scenarios), bool)
        for factor in self._levels:
            if (shares := self.shares(factor, scenarios)) is not None:
                empty |= shares.sum(axis=1) == 0
        return empty
