"""A DataFrame of results that shows a note below itself."""

import html
import re
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from hadframe.display.notes.table_notes import table_note
from hadframe.results.table_facts import KEY, TableFacts


class _LikeAnyFrame(type):
    """Counts every DataFrame as an instance.

    ``pd.testing.assert_frame_equal(left, right)`` asserts ``isinstance(left, type(right))``.
    Without this, a user's test would fail where it has a plain frame on the left of our table.
    """

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, pd.DataFrame)


def _with_bold_column(table: str, place: int) -> str:
    """Set one column of pandas' HTML in bold. pandas has escaped the text of the cells."""
    cell = re.compile(rf"(</th>\s*(?:<td>[^<]*</td>\s*){{{place}}}<td>)([^<]*)")
    return cell.sub(r"\1<b>\2</b>", table)


def _every_column() -> Any:
    """Keep pandas from leaving out the middle columns, which hold the estimates and the tests."""
    return pd.option_context("display.max_columns", None)


class NotedFrame(pd.DataFrame, metaclass=_LikeAnyFrame):  # type: ignore[misc]
    """Only its display differs. What is derived from it, or unpickled, is a plain DataFrame."""

    @property
    def _constructor(self) -> Any:
        return pd.DataFrame

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return pd.DataFrame, (), self.__getstate__()

    def _has_column(self, name: str) -> bool:
        """Say whether a column is still there, once: the user may edit the frame in place."""
        return list(self.columns).count(name) == 1

    def _is_adjusted(self) -> bool:
        return self._has_column("p_adjusted") and bool(self.attrs.get(KEY, {}).get("adjust"))

    def _note(self) -> str:
        if KEY not in self.attrs:
            return ""
        methods = set(self["method"].unique()) if self._has_column("method") else set()
        df = np.empty(0)
        if self._is_adjusted() and self._has_column("df"):
            df = pd.to_numeric(self["df"], errors="coerce").to_numpy(float, na_value=np.nan)
        return table_note(self.attrs[KEY], methods, df, is_adjusted=self._is_adjusted())

    def _as_shown(self) -> pd.DataFrame:
        """Return a plain frame, with ``p_adjusted`` just before ``p_value``."""
        shown = pd.DataFrame(self).copy(deep=False)
        if self._is_adjusted() and self._has_column("p_value"):
            adjusted = shown.pop("p_adjusted")
            place = list(shown.columns).index("p_value")
            shown.insert(place, "p_adjusted", adjusted.to_numpy())
        return shown

    def __repr__(self) -> str:
        with _every_column():
            table = repr(self._as_shown())
        width = pd.get_option("display.width") or 80
        lines = textwrap.wrap(self._note(), width, break_on_hyphens=False, break_long_words=False)
        return "\n".join([table, "", *lines]) if lines else table

    def _repr_html_(self) -> str | None:
        shown = self._as_shown()
        with _every_column():
            table: str | None = shown._repr_html_()
        if table is None:
            return None
        if self._is_adjusted():
            table = _with_bold_column(table, list(shown.columns).index("p_adjusted"))
        if note := self._note():
            # The classes keep MathJax from reading the dollar signs in a user's names.
            classes = "tex2jax_ignore mathjax_ignore"
            table += f'\n<p class="{classes}" style="font-size: 0.9em">{html.escape(note)}</p>'
        return table


def noted(frame: pd.DataFrame, facts: TableFacts) -> pd.DataFrame:
    """Return the same table with its facts."""
    table = NotedFrame(frame)
    table.attrs[KEY] = facts
    return table
