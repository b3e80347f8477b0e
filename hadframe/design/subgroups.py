"""The rows that an average runs over, and the subgroups that they fall into."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array
from hadframe.data.variables import Variable, label_order, plain_labels, recode, whole
from hadframe.design.sample import Sample
from hadframe.design.scenarios import Scenarios
from hadframe.formula.syntax import Factor


def _variable(name: str, sample: Sample) -> Variable:
    """Return a predictor, or a column outside the formula, on the fitted rows."""
    if name in sample.chosen.variables:
        return sample.chosen.variables[name]
    return sample.predictors.table.variables[name].take(sample.predictors.rows)


def group_numbers(groups: Scenarios, factors: Mapping[str, Factor], sample: Sample) -> Array:
    """Number the group of each fitted row. A row that is in none gets ``len(groups)``."""
    numbers = np.zeros(len(sample.predictors.positions), np.intp)
    for key, labels in groups.values.items():
        variable = sample.factors[factors[key]] if key in factors else _variable(key, sample)
        codes = recode(variable.coded(), labels).values
        numbers = np.where((codes < 0) | (numbers < 0), -1, numbers * len(labels) + codes)
    return np.where(numbers < 0, len(groups), numbers)


def selected_rows(sample: Sample) -> Array:
    """Mark the fitted rows that ``where`` selects."""
    selected = sample.chosen.selected
    return np.ones(len(sample.predictors.positions), bool) if selected is None else selected


def selected_group_numbers(
    groups: Scenarios, factors: Mapping[str, Factor], sample: Sample
) -> Array:
    """Number the groups as ``group_numbers`` does. A row that is not selected is in none."""
    return np.where(selected_rows(sample), group_numbers(groups, factors, sample), len(groups))


def count_selected(sample: Sample) -> int:
    """Count the fitted rows that ``where`` selects."""
    return int(np.count_nonzero(selected_rows(sample)))


def sum_and_weight(name: str, weighted: bool, sample: Sample) -> Array:
    """Return Σwx and Σw over the selected rows that have a number x. Unless weighted, w = 1."""
    variable = _variable(name, sample)
    rows = selected_rows(sample) & ~variable.lacking
    values = variable.values[rows]
    weights = (
        sample.weights[rows] if weighted and sample.weights is not None else np.ones(len(values))
    )
    return np.array([weights @ values, weights.sum()])


@dataclass(frozen=True)
class SubgroupValues:
    """The values that a column has on the ``n_rows`` selected rows, and how many have none."""

    labels: pd.Index
    n_rows: int
    n_missing: int

    def __add__(self, other: SubgroupValues) -> SubgroupValues:
        """Pool two runs of rows."""
        n_rows = self.n_rows + other.n_rows
        n_missing = self.n_missing + other.n_missing
        if not len(other.labels) or self.labels.equals(other.labels):
            return SubgroupValues(self.labels, n_rows, n_missing)
        if not len(self.labels):
            return SubgroupValues(other.labels, n_rows, n_missing)
        labels = self.labels.append(other.labels).unique()
        return SubgroupValues(labels[label_order(labels)], n_rows, n_missing)

    @property
    def levels(self) -> pd.Index:
        """The values, with 3.0 labelled 3."""
        labels = plain_labels(self.labels)
        return pd.Index(whole(labels.to_numpy())) if labels.dtype.kind == "f" else labels


def split_by(name: str, sample: Sample) -> SubgroupValues:
    """Find the subgroups that a column makes of the selected rows."""
    variable = _variable(name, sample).take(selected_rows(sample)).coded().pruned()
    return SubgroupValues(
        variable.labels, len(variable.values), int(np.count_nonzero(variable.lacking))
    )
