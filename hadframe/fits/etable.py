"""How our columns line up and are labelled in a ``maketables.ETable``.

maketables asks each model alone for the names of its coefficients. It joins the rows whose names
are equal, and labels a row by cutting its name at colons and brackets. No choice of names makes
that right: ``C(g)[T.b]`` must join both our ``g[T.b]`` and statsmodels' ``C(g)[T.b]``, and a
column may be called ``Q1: age``. The plug-in attributes offer no other way. So a column finds the
table that is being built, and wraps the one step of that table which joins and labels the rows.

This file holds all that we assume of maketables beyond its plug-in attributes.
"""

import inspect
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from hadframe.design.parts import Effect
from hadframe.display.text.rows import (
    Row,
    every_label,
    label_effect,
    label_rows,
    share_effects,
    share_rows,
)
from hadframe.display.text.tables import for_latex, unsplit
from hadframe.errors import HadframeWarning, warn
from hadframe.utils.caching import Memo

_STEP = "_build_coef_table"
_ARGUMENTS = {"models", "labels", "cat_template"}
"""The method of ``ETable`` that is wrapped, and those of its arguments that we read."""

_NUMBERS: WeakKeyDictionary[Any, Memo] = WeakKeyDictionary()
"""The numbers of each table's columns. A table asks for them whenever it reads any attribute."""


class _Table(NamedTuple):
    """An ``ETable`` that is being built, and its models."""

    etable: Any
    models: list[Any]


def _table_in_progress() -> _Table | None:
    """Return the table whose constructor has called us, if any has."""
    maketables = sys.modules.get("maketables")
    if maketables is None:
        return None
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code is maketables.ETable.__init__.__code__:
            return _Table(frame.f_locals["self"], frame.f_locals.get("models", []))
        frame = frame.f_back
    return None


class Column(ABC):
    """A model of ours in a table: its rows, and the effects that are marked below them."""

    __slots__ = ()

    @abstractmethod
    def _table_numbers(self) -> pd.DataFrame:
        """Return the estimates and their errors, tests and intervals, as maketables names them."""

    @abstractmethod
    def _table_rows(self) -> list[Row]:
        """Describe the rows of ``_table_numbers``, in order."""

    @abstractmethod
    def _table_effects(self) -> list[Effect]:
        """List what maketables marks with an x."""

    @abstractmethod
    def _table_outcome(self) -> str:
        """Name the column."""

    @property
    @abstractmethod
    def __maketables_var_labels__(self) -> dict[str, str]: ...

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        if (table := _table_in_progress()) is None:
            return self._table_numbers()
        by_column = _NUMBERS.setdefault(table.etable, Memo())
        return by_column(self, self._table_numbers).copy()

    @property
    def __maketables_depvar__(self) -> str:
        # A table reads this from every model before it builds any row.
        outcome = self._table_outcome()
        if (table := _table_in_progress()) is not None:
            _wrap_step(table.etable)
        return outcome

    @property
    def __maketables_fixef_string__(self) -> str | None:
        table = _table_in_progress()
        rows = self._effect_rows([] if table is None else table.models)
        return "+".join(rows) or None

    def _effect_rows(self, models: list[Any]) -> dict[str, Effect]:
        """Return each effect by the name of the row that it has among these models."""
        ours = [effect for column in _ours(models) for effect in column._table_effects()]
        theirs = [_extractor(model).fixef_string(model) or "" for model in _foreign(models)]
        foreign = [name.strip() for names in theirs for name in names.split("+")]
        own = self._table_effects()
        rows = share_effects(own, ours, foreign)
        return {unsplit(row): effect for row, effect in zip(rows, own, strict=True)}

    def _escaped_labels(self) -> dict[str, str]:
        """Label every name of this column for LaTeX."""
        given = self.__maketables_var_labels__
        rows = self._table_rows()
        variables = {part.variable: part.variable for row in rows for part in row.parts}
        effects = {effect.name: label_effect(effect, given) for effect in self._table_effects()}
        return for_latex(variables | given | effects | every_label(rows, given))


def _ours(models: Iterable[Any]) -> list[Column]:
    return [model for model in models if isinstance(model, Column)]


def _foreign(models: Iterable[Any]) -> list[Any]:
    return [model for model in models if not isinstance(model, Column)]


def _extractor(model: Any) -> Any:
    return sys.modules["maketables"].get_extractor(model)


class _Infinity(float):
    """An infinity that maketables can print. It rounds each number, which a plain one refuses."""

    def __round__(self, digits: Any = None) -> Self:  # type: ignore[override]
        return self


class _Renamed:
    """A column's numbers, under the names of the rows that it has in one table."""

    def __init__(self, column: Column, rows: list[Row]) -> None:
        table = column.__maketables_coef_table__
        table = table.set_axis(pd.Index([row.name for row in rows], name="Coefficient"))
        for name in table.columns[np.isinf(table).any()]:
            numbers = [_Infinity(one) if np.isinf(one) else one for one in table[name]]
            table[name] = pd.Series(numbers, table.index, object)
        self.__maketables_coef_table__ = table


def _wrap_step(etable: Any) -> None:
    """Have this one table build its rows through ``_build_rows``, once."""
    if _STEP in vars(etable):
        return
    step = getattr(etable, _STEP, None)
    if step is None or not inspect.signature(step).parameters.keys() >= _ARGUMENTS:
        warn(
            "This release of maketables joins and labels the rows by their names alone. Check "
            "the table's labels, or install maketables 0.2.",
            HadframeWarning,
        )
        return

    def wrapped(*args: Any, **keywords: Any) -> Any:
        delattr(etable, _STEP)
        return _build_rows(step, inspect.signature(step).bind(*args, **keywords).arguments)

    setattr(etable, _STEP, wrapped)


def _build_rows(step: Any, arguments: dict[str, Any]) -> tuple[pd.DataFrame, str]:
    """Run the step with our coefficients on their shared rows, and label those from their parts."""
    models, labels = arguments["models"], arguments["labels"]
    ours = _ours(models)
    foreign = {name for one in _foreign(models) for name in _extractor(one).coef_table(one).index}
    shared = share_rows([column._table_rows() for column in ours], foreign)
    renamed = map(_Renamed, ours, shared)
    lined_up = [next(renamed) if isinstance(model, Column) else model for model in models]

    # With no labels and no template, the step leaves the rows their names.
    named, _ = step(**arguments | {"models": lined_up, "labels": {}, "cat_template": ""})
    cells, title = step(**arguments | {"models": lined_up})
    own = label_rows((row for rows in shared for row in rows), labels, arguments["cat_template"])
    texts = [own.get(name, label) for name, label in zip(named.index, cells.index, strict=True)]

    # ``labels`` is the table's own copy, in which it will look up the effects next.
    effects = [pair for column in ours for pair in column._effect_rows(models).items()]
    for row, effect in sorted(effects, key=lambda pair: len(pair[1].name)):
        labels.setdefault(row, label_effect(effect, labels))
    return cells.set_axis(pd.Index(texts, name=cells.index.name)), title
