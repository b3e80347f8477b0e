"""``as_model``: checking a table of results, and choosing the method to publish."""

from typing import Any

import pandas as pd

from hadframe.errors import (
    DataError,
    HadframeError,
    InferenceWarning,
    UnsupportedError,
    listing,
    warn,
)
from hadframe.fits.table_model import KINDS, TableModel
from hadframe.results.table_facts import KEY, TableFacts
from hadframe.utils.spellings import spelled

_NUMBERS = ("estimate", "std_error", "statistic", "df", "p_value", "conf_low", "conf_high")


def _read_facts(table: Any) -> TableFacts:
    """Return the facts of a table that can be published, and refuse any other."""
    takes = "as_model takes a table from tidy(), means(), effects(), contrast() or pairwise()"
    if not isinstance(table, pd.DataFrame):
        raise DataError(
            f"{takes}, not a {type(table).__name__}. A fit goes into maketables.ETable as it is."
        )
    if KEY not in table.attrs:
        raise DataError(
            f"{takes}, and this frame has none of their attrs. Filtering rows keeps those, but "
            "merging, or joining unlike tables, does not. Give each table apart."
        )
    facts: TableFacts = table.attrs[KEY]
    if facts["table"] not in KINDS:
        raise DataError(
            f"{takes}. That of {facts['table']}() has tests, and no estimates. "
            "Publish it with its own to_latex() or to_html(), from pandas."
        )
    needed = [*facts["key_columns"], *facts["item_columns"], "method", *_NUMBERS, "status"]
    if facts["adjust"]:
        needed.append("p_adjusted")
    if lacking := [name for name in needed if name not in table.columns]:
        raise DataError(
            f"The table lacks {listing(lacking)}. Choose rows as you like, but keep the columns."
        )
    if table.empty:
        raise DataError("The table has no rows. Check how it was filtered.")
    return facts


def _choose_method(present: list[str], headline: str, method: str | None) -> str:
    if method is None and len(present) == 1:
        return present[0]
    wanted = headline if method is None else str(method).lower()
    if wanted not in present:
        raise HadframeError(
            f"The table has no rows of {wanted!r}. Give method= one of {listing(present)}, or ask "
            "for that method when you make the table."
        )
    return wanted


@spelled
def as_model(table: pd.DataFrame, method: str | None = None) -> TableModel:
    """Make coefficients, means, effects or contrasts into a column of ``maketables.ETable``.

    The stars follow ``p_adjusted`` if the table was adjusted. A row whose status is not ``ok`` is
    warned of and counted in the table, and has no error or stars unless they are valid. For LaTeX,
    the result has ``latex_labels()``, as a fit does. Ratios and lifts have rows of their own, and
    a one-sided column is marked as such.

    Parameters
    ----------
    table
        The result of ``tidy``, ``means``, ``effects``, ``contrast`` or ``pairwise``, or some of
        its rows.
    method
        The method to publish. By default the table's only one, or else the fit's headline.

    Examples
    --------
    >>> hadframe.as_model(fit.pairwise("g"), "hadamard-t")
    <A column for maketables.ETable: y, by hadamard-t: g (b - a), g (c - a), g (c - b)>
    """
    facts = _read_facts(table)
    chosen = _choose_method(table["method"].unique().tolist(), facts["headline"], method)
    if chosen in facts["inverted_methods"]:
        raise UnsupportedError(
            f"The test of {chosen} does not follow from an estimate and its error. Give "
            "maketables.ETable each fit itself, which shows the confidence set, or choose a Wald "
            "method with method=."
        )
    model = TableModel(table[table["method"] == chosen].reset_index(drop=True), facts)
    if flagged := model._flagged():
        rows = listing(f"{label} is {status!r}" for label, status in flagged.items())
        warn(
            f"Under {chosen}, {rows}. Say so where you publish the table, or leave those rows out "
            "with query(\"status == 'ok'\").",
            InferenceWarning,
        )
    return model
