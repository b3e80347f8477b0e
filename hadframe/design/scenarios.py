"""The values at which a mean or an effect is wanted.

A *key* is a variable, or a factor that is made from variables, such as ``time.dt.month``. A
*scenario* gives some keys a value each.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hadframe.core.numerics.arrays import Array


@dataclass(frozen=True)
class Scenarios:
    """Every combination of the values of some keys, with the last key running fastest.

    The keys in ``subgroups`` choose among the fitted rows, and are not set.
    """

    values: Mapping[str, pd.Index]
    subgroups: Sequence[str] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values of each key."""
        return tuple(map(len, self.values.values()))

    def __len__(self) -> int:
        return math.prod(self.shape)

    def places(self, keys: Sequence[str]) -> Array:
        """Number each scenario's combination of some keys."""
        places = np.indices(self.shape).reshape(len(self.shape), len(self))
        number = np.zeros(len(self), np.intp)
        for key in keys:
            number = number * len(self.values[key]) + places[list(self.values).index(key)]
        return number

    def columns(self) -> dict[str, pd.Index]:
        """Return the value of each key in each scenario."""
        return {key: labels.take(self.places([key])) for key, labels in self.values.items()}

    def only(self, keys: Sequence[str]) -> Scenarios:
        """Keep some keys."""
        return Scenarios({key: self.values[key] for key in keys})
