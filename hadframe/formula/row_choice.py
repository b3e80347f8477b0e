"""Reading ``where``, and the columns outside the formula that ``within`` names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hadframe.core.numerics.arrays import Array
from hadframe.data.source import FrameSource, Source
from hadframe.data.variables import Variable, normalise
from hadframe.errors import DataError
from hadframe.formula.condition import Condition


@dataclass(frozen=True)
class ChosenRows:
    """Which rows to average over, None for all; and more variables to split them by."""

    selected: Array | None = None
    variables: Mapping[str, Variable] = field(default_factory=dict)

    def take(self, rows: Array | None) -> ChosenRows:
        """Keep some rows."""
        if rows is None:
            return self
        selected = None if self.selected is None else self.selected[rows]
        return ChosenRows(selected, {name: one.take(rows) for name, one in self.variables.items()})


@dataclass(frozen=True)
class RowChoice:
    """What a mean or an effect needs of the data besides the formula's variables.

    Attributes
    ----------
    where
        A ``Condition``, a truth value for each row, or None.
    outside
        The columns that split the rows, and are not among the predictors.
    """

    where: Any
    outside: tuple[str, ...]

    @classmethod
    def of(
        cls, where: Any, outside: tuple[str, ...], source: Source, context: Mapping[str, Any]
    ) -> RowChoice:
        """Bind ``where`` to the data and to the caller's names, if it is text."""
        if type(where).__name__ == "Expr" or callable(where):
            raise DataError(
                "where takes text such as 'treated == 1', or a boolean Series, and not a function "
                "or a polars expression."
            )
        if isinstance(where, str):
            where = Condition.of(where, source, context)
        return cls(where, outside)

    @property
    def is_trivial(self) -> bool:
        """Whether all rows count, and no other column is read."""
        return self.where is None and not self.outside

    @property
    def condition(self) -> Condition | None:
        """``where``, if it was given as text."""
        return self.where if isinstance(self.where, Condition) else None

    @property
    def has_values(self) -> bool:
        """Whether ``where`` was given as a value for each row."""
        return self.where is not None and self.condition is None

    def columns(self, source: Source) -> list[str]:
        """Return the columns that are read."""
        names = self.condition.names if self.condition else []
        return list(dict.fromkeys([*self.outside, *filter(source.has, names)]))

    def read(self, source: FrameSource) -> ChosenRows:
        """Evaluate on a frame that has the ``columns``."""
        variables = {name: normalise(name, source.get(name)) for name in self.outside}
        if self.where is None:
            return ChosenRows(None, variables)
        if self.condition:
            truth = self.condition.evaluate(source)
        else:
            truth = normalise("where", source.align("where", self.where))
        return ChosenRows(_as_mask(truth), variables)


def _as_mask(variable: Variable) -> Array:
    """Return the rows that are true or 1. A missing value is not chosen."""
    numbers = variable.values
    if variable.labels is None and numbers.ndim == 1:
        selected = numbers == 1
        if (selected | (numbers == 0) | np.isnan(numbers)).all():
            return np.asarray(selected)
    raise DataError("where must be True or False on each row, as 'treated == 1' is.")
