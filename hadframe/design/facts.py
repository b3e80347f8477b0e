"""What the fitted rows say of each variable: its levels, or its mean and range."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hadframe.data.variables import label_order, plain_labels
from hadframe.design.sample import Sample


@dataclass(frozen=True)
class Facts:
    """The moments and the range of a number, or else the labels that occur. Partitions add up.

    ``binary`` says that every number is 0 or 1.
    """

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    low: float = np.inf
    high: float = -np.inf
    binary: bool = True
    labels: pd.Index | None = None

    def __add__(self, other: Facts) -> Facts:
        """Pool two runs of rows. Their squares about the mean are S₁ + S₂ + (m₂ − m₁)² n₁n₂/n."""
        if self.labels is not None and other.labels is not None:
            labels = self.labels.append(other.labels).unique()
            return Facts(labels=labels[label_order(labels)])
        count = self.count + other.count
        gap = other.mean - self.mean
        share = other.count / max(count, 1)
        squares = self.squares + other.squares + gap**2 * self.count * share
        return Facts(
            count=count,
            mean=self.mean + gap * share,
            squares=squares,
            low=min(self.low, other.low),
            high=max(self.high, other.high),
            binary=self.binary and other.binary,
        )


def facts_of(name: str, sample: Sample) -> Facts:
    """Summarise one variable on the rows used."""
    variable = sample.predictors.table.variables[name].take(sample.predictors.rows)
    if variable.labels is not None:
        return Facts(labels=plain_labels(variable.pruned().labels))
    values = variable.values if variable.missing is None else variable.values[~variable.missing]
    if not len(values):
        return Facts()
    low = float(values.min())
    high = float(values.max())
    binary = low >= 0 and high <= 1 and not (values % 1).any()
    return Facts(
        len(values), float(values.mean()), float(values.var()) * len(values), low, high, binary
    )
