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

    For LaTeX, the result has ``latex_labels()``, as a fit does. If you give ``model_stats``,
    include ``"Estimates"``, ``"p-values adjusted by"``, ``"Intervals"`` and
    ``"Flagged estimates"``.

    Parameters
    ----------
    table
        The result of ``tidy``, ``means``, ``effects``, ``contrast`` or ``pairwise``, or some of
        its rows.
    method
        The method to publish. By default the table's only one, or else the fit's headline.
        With instruments, it must be a Wald method.

    Notes
    -----
    What a column shows:

    - Rows. The effect of ``x`` shares a row with the coefficient ``x``. A mean reads ``Mean, g=a``,
      a pair ``g (b - a)``, and a ratio ``Ratio, g (b / a)``. The values of ``within``, ``at`` and
      ``by`` follow.
    - Conditions. These get a row marked ``x``, like a fixed effect: ``where``, a factor's control
      level, the group if only one is left, one-sided tests, and a ratio's test against 1.
      ``show_fe=False`` hides them.
    - Stars. They follow ``p_adjusted`` if there is one, and ``"p-values adjusted by"`` names the
      family. Filtering rows does not change the family. A mean is tested against zero, so leave its
      stars out: give a ``coef_fmt`` with no ``*``.
    - Statuses. Any but ``ok`` is warned of, and counted in ``"Flagged estimates"``. Only
      ``low-df``, ``negative`` and ``not-identified`` keep an error and stars. A ``weak`` ratio
      keeps its interval.
    - Observations. These are the rows of the fit, even with ``where``. The count is blank for
      chunked grids, and past 50 groups and outcomes.
    - Intervals. ``coef_fmt`` may use ``ci95l`` and ``ci95u`` if the table was made with
      ``alpha=0.05``, or ``ci90l`` and ``ci90u`` with ``alpha=0.1``. ``"Intervals"`` says when they
      are simultaneous.

    How rows line up, for fits too:

    - ``g`` shares its rows with ``C(g)``, and ``x:z`` with ``z:x``. ``keep``, ``drop`` and
      ``order`` know a row by its name in the first fit that has it. A model of statsmodels or
      pyfixest shares the rows whose names equal its own.
    - Each reference level has its own rows, as in ``g=b (vs a)`` and ``g=b (vs c)``. But fits that
      differ only in the ``ref`` of ``i()`` have the same names, and so share rows.
    - The end of a ``window`` reads ``t≥2``, and never shares the row of ``t=2``. A spline's row
      reads ``bs(age, df=5), column=1``.
    - Absorbed ``f``, ``C(f)`` and ``f[z]`` share a row, as do ``f^g`` and ``g^f``. The slopes of
      ``f[z]`` have a second row.
    - ``labels=`` replaces the frame's labels. It takes variables or whole coefficients.

    Where a test has under 10 degrees of freedom, ``"Degrees of freedom"`` gives their range,
    without the intercept's. For each row's own, add ``[df_t:.1f]`` to ``coef_fmt``, but only if
    every model is hadframe's. After a first model from another package, that prints the t
    statistic.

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
