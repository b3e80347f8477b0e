"""Whatever an expression returns, as a variable and the way to code it."""

from __future__ import annotations

import inspect
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import TreatmentContrasts

from hadframe.data.times import like_times
from hadframe.data.variables import (
    Selection,
    Variable,
    label_order,
    normalise,
    plain_labels,
    recode,
)
from hadframe.errors import FormulaError
from hadframe.formula.gathering import NO_GATHERING, Gathering, read_gathering
from hadframe.formula.transforms import AsFactor


@dataclass(frozen=True)
class Value:
    """A factor's value on some rows, and how it is to be coded.

    Attributes
    ----------
    explicit
        Whether the user has declared it categorical.
    fields, pattern
        The names of its columns if it is numeric and has several, and how they are written.
    spans_intercept, drop_field
        Whether its columns sum to a constant, so that one may have to go; and which.
    declared
        Its levels before those that no row has were dropped.
    invalid
        The labels of the rows on which it made NaN of numbers.
    hints
        Warnings about its evaluation.
    indicators
        Whether it comes from ``i()``, which always drops a named reference, and has its own names.
    gathering, unpooled
        Which of its levels ``i()`` joins; and the factor with its several references apart.
    """

    variable: Variable
    explicit: bool = False
    contrasts: Any = None
    fields: tuple[Any, ...] | None = None
    spans_intercept: bool = False
    pattern: str = "{name}[{field}]"
    drop_field: Any = None
    declared: Any = None
    invalid: Any = None
    hints: tuple[str, ...] = ()
    indicators: bool = False
    gathering: Gathering = NO_GATHERING
    unpooled: Variable | None = None

    @classmethod
    def of(cls, variable: Variable, fields: Any = None) -> Value:
        """Code a variable in the usual way. Several columns are numbered, unless named."""
        if variable.values.ndim == 1:
            return cls(variable, spans_intercept=variable.labels is not None)
        return cls(variable, fields=tuple(fields or range(variable.values.shape[1])))

    def pruned(self) -> Value:
        """Drop the levels that no row has."""
        unpooled = None if self.unpooled is None else self.unpooled.pruned()
        return replace(
            self, variable=self.variable.pruned(), declared=self.variable.labels, unpooled=unpooled
        )

    def take(self, rows: Selection | None) -> Value:
        """Keep some rows."""
        if rows is None:
            return self
        unpooled = None if self.unpooled is None else self.unpooled.take(rows)
        return replace(self, variable=self.variable.take(rows), unpooled=unpooled)

    def with_references_pooled(self) -> Value:
        """Make one level of several references."""
        if len(self.gathering.references) < 2:
            return self
        return replace(self, variable=self.gathering.pooled(self.variable), unpooled=self.variable)

    def with_references_apart(self) -> Value:
        """Give each reference its own level again."""
        if self.unpooled is None:
            return self
        return replace(self, variable=self.unpooled, unpooled=None)


def _as_factor(name: str, data: Any, metadata: Any) -> AsFactor:
    """Read the coding that formulaic's ``C`` or ``hashed`` has put in a value's encoder."""
    if metadata.encoder is None:
        return AsFactor(data, spans_intercept=metadata.spans_intercept)
    maker = getattr(metadata.encoder, "__qualname__", "")
    if maker not in ("C.<locals>.encoder", "hashed.<locals>.encoder"):
        raise FormulaError(
            f"{name} has an encoder of its own, which cannot be used here. Return its columns as "
            "numbers, or give C() a matrix of contrasts."
        )
    given = inspect.getclosurevars(metadata.encoder).nonlocals
    levels = given["levels"] if maker.startswith("C") else None
    return AsFactor(data, given["contrasts"], levels, metadata.spans_intercept)


def _filled(factor: Variable, level: Any, *, keeps_order: bool) -> Variable:
    """Give this level to the rows of a factor that have none.

    A new level is sorted among the others, or put last if the user has ordered them.
    """
    labels = plain_labels(factor.labels)
    wanted = _like_levels(factor.name, level, labels)
    if wanted[0] not in labels:
        labels = labels.append(wanted) if len(labels) else wanted
        if not keeps_order:
            labels = labels[label_order(labels)]
        factor = recode(factor, labels)
    codes = np.where(factor.lacking, labels.get_loc(wanted[0]), factor.values)
    return replace(factor, values=codes)


def _like_levels(name: str, level: Any, labels: pd.Index) -> pd.Index:
    """Read the ``missing=`` of ``i()`` as one label of the factor's type, or refuse it."""
    refusal = FormulaError(
        f"In i(), missing= must be one level of the same type as those of {name}. It is usually "
        "the reference, as in i(since, ref=-1, missing=-1)."
    )
    if not pd.api.types.is_scalar(level) or pd.isna(level):
        raise refusal
    wanted = normalise(name, pd.Series([level])).coded().labels
    if not len(wanted):
        raise refusal
    if labels.dtype.kind in "mM" or isinstance(labels, pd.PeriodIndex):
        try:
            return like_times(wanted, labels)
        except (TypeError, ValueError):
            raise refusal from None
    if len(labels) and isinstance(level, str) not in {isinstance(one, str) for one in labels}:
        raise refusal
    return wanted


def _indicators(variable: Variable, options: AsFactor) -> Value:
    """Code the factor of an ``i()``: apply its window, fill its gaps, and pool its references."""
    factor = variable.coded()
    gathering = read_gathering(factor, options.ref, options.window, options.missing)
    factor = gathering.windowed(factor)
    if options.missing is not None:
        factor = _filled(factor, options.missing, keeps_order=variable.kind == "category")
    references = gathering.references
    value = Value(
        factor,
        explicit=True,
        contrasts=TreatmentContrasts(base=references[-1]) if references else None,
        spans_intercept=options.spans_intercept,
        indicators=True,
        gathering=gathering,
    )
    return value.with_references_pooled()


def _aligned(name: str, result: Any, index: pd.Index) -> Any:
    """Match a labelled result to the rows. One numbered from zero is matched by position."""
    if not isinstance(result, pd.Series | pd.DataFrame) or result.index.equals(index):
        return result
    if result.index.is_unique and result.index.nlevels == index.nlevels:
        places = result.index.get_indexer(index)
        if (places >= 0).all():
            return result.iloc[places]
    if not result.index.equals(pd.RangeIndex(len(index))):
        raise FormulaError(
            f"{name} returned rows that cannot be matched to the frame's by label. Return an"
            " array, or a Series on the same index."
        )
    return result


def interpret(name: str, result: Any, index: pd.Index) -> Value:
    """Normalise the result of an expression on the rows of ``index``."""
    metadata = getattr(result, "__formulaic_metadata__", None)
    result = result if metadata is None else result.__wrapped__
    if (
        metadata is not None
        and not metadata.encoded
        and (metadata.encoder or metadata.kind.value == "categorical")
    ):
        result = _as_factor(name, result, metadata)
    if isinstance(result, AsFactor):
        data = result.data
        inner = (
            replace(data, name=name)
            if isinstance(data, Variable)
            else interpret(name, data, index).variable
        )
        if result.indicators:
            return _indicators(inner, result)
        variable = inner.coded()
        if result.levels is not None:
            variable = recode(variable, pd.Index(list(result.levels), tupleize_cols=False))
        return Value(
            variable,
            explicit=True,
            contrasts=result.contrasts,
            spans_intercept=result.spans_intercept,
        )

    result = _aligned(name, result, index)
    fields = getattr(metadata, "column_names", None)
    if isinstance(result, dict):
        fields = list(result)
        parts = [interpret(name, part, index) for part in result.values()]
        if any(part.variable.values.ndim > 1 or part.variable.labels is not None for part in parts):
            raise FormulaError(
                f"{name} returned several columns, and not all are plain numbers. Make each factor "
                "a term of its own."
            )
        result = np.column_stack([part.variable.values for part in parts])
    elif isinstance(result, pd.DataFrame):
        fields = list(result)
    elif hasattr(result, "toarray"):
        result = result.toarray()
    if np.ndim(result) == 0 and pd.api.types.is_number(result):
        result = np.full(len(index), result)
    if np.ndim(result) not in (1, 2) or len(result) != len(index):
        raise FormulaError(
            f"{name} must give one value for each of the {len(index):,} rows, but gave the shape"
            f" {np.shape(result)}."
        )
    value = Value.of(normalise(name, result), fields)
    if metadata is None or value.fields is None:
        return value
    spans = bool(metadata.spans_intercept)
    pattern = metadata.get_format()
    return replace(value, spans_intercept=spans, pattern=pattern, drop_field=metadata.drop_field)
