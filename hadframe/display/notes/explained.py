"""Showing a table of results with its note."""

import html
import re
import textwrap
from types import MethodType
from typing import Any

import numpy as np
import pandas as pd

from hadframe.display.notes.table_notes import table_note
from hadframe.errors import DataError
from hadframe.results.mixed_labels import storable
from hadframe.results.table_facts import KEY, TableFacts


def _with_bold_column(table: str, place: int) -> str:
    """Set one column of pandas' HTML in bold. pandas has escaped the text of the cells."""
    cell = re.compile(rf"(</th>\s*(?:<td>[^<]*</td>\s*){{{place}}}<td>)([^<]*)")
    return cell.sub(r"\1<b>\2</b>", table)


def _every_column() -> Any:
    """Keep pandas from leaving out the middle columns, which hold the estimates and the tests."""
    return pd.option_context("display.max_columns", None)


class Explained:
    """A table as it is shown: with all its columns, and its note below it."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._table = table

    def _has_column(self, name: str) -> bool:
        """Say whether a column is still there, once: the user may edit the frame in place."""
        return list(self._table.columns).count(name) == 1

    def _is_adjusted(self) -> bool:
        return self._has_column("p_adjusted") and bool(self._table.attrs.get(KEY, {}).get("adjust"))

    @property
    def note(self) -> str:
        """What the columns do not say. It may be nothing."""
        if KEY not in self._table.attrs:
            return ""
        methods = set(self._table["method"].unique()) if self._has_column("method") else set()
        df = np.empty(0)
        if self._is_adjusted() and self._has_column("df"):
            df = pd.to_numeric(self._table["df"], errors="coerce").to_numpy(float, na_value=np.nan)
        return table_note(self._table.attrs[KEY], methods, df, is_adjusted=self._is_adjusted())

    def _as_shown(self) -> pd.DataFrame:
        """Return the table with ``p_adjusted`` just before ``p_value``."""
        shown = self._table.copy(deep=False)
        if self._is_adjusted() and self._has_column("p_value"):
            adjusted = shown.pop("p_adjusted")
            place = list(shown.columns).index("p_value")
            shown.insert(place, "p_adjusted", adjusted.to_numpy())
        return shown

    def __repr__(self) -> str:
        with _every_column():
            table = repr(self._as_shown())
        width = pd.get_option("display.width") or 80
        lines = textwrap.wrap(self.note, width, break_on_hyphens=False, break_long_words=False)
        return "\n".join([table, "", *lines]) if lines else table

    def _repr_html_(self) -> str | None:
        shown = self._as_shown()
        with _every_column():
            table: str | None = shown._repr_html_()
        if table is None:
            return None
        if self._is_adjusted():
            table = _with_bold_column(table, list(shown.columns).index("p_adjusted"))
        if note := self.note:
            # The classes keep MathJax from reading the dollar signs in a user's names.
            classes = "tex2jax_ignore mathjax_ignore"
            table += f'\n<p class="{classes}" style="font-size: 0.9em">{html.escape(note)}</p>'
        return table


def explain(table: pd.DataFrame) -> Explained:
    """Show a table of estimates or tests with all its columns, and with its note below it.

    The note says which method is the headline, how p-values were adjusted, and how a mean held the
    other variables. The table may have been filtered, rounded or read back from a file.
    ``p_adjusted`` is shown before ``p_value``.

    Examples
    --------
    >>> hadframe.explain(fit.tidy("hc3", adjust="holm")).note
    "p_adjusted is by Holm's method. The intervals are not adjusted."
    """
    takes = (
        "explain takes a table from tidy(), contrast(), means(), effects(), pairwise(), wald() or "
        "anova()"
    )
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"{takes}, not a {type(table).__name__}.")
    if KEY not in table.attrs:
        raise DataError(
            f"{takes}, and this frame has none of their attrs. Other tables have no note, and "
            "joining unlike tables loses it: print this one as it is, or explain each part."
        )
    return Explained(table)


def _html_with_note(table: pd.DataFrame) -> str | None:
    return Explained(table)._repr_html_()


def noted(frame: pd.DataFrame, facts: TableFacts) -> pd.DataFrame:
    """Give a table its facts, and have notebooks show its note.

    It stays a plain DataFrame, since ``compare`` and Dask reject a subclass. So the method that
    notebooks call is set on this one object, and no copy or pickle has it.
    """
    table = storable(frame)
    table.attrs[KEY] = facts
    table._repr_html_ = MethodType(_html_with_note, table)
    return table
