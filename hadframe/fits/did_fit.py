"""What ``did`` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from hadframe.core.intervals.method import Method
from hadframe.design.parts import Effect
from hadframe.display.notes.explained import noted
from hadframe.display.plots.staggered import plot_event_study
from hadframe.display.summary.staggered import (
    few_clusters_warning,
    status_warnings,
    summarise_study,
    timing_warning,
)
from hadframe.display.text.report import Report
from hadframe.display.text.rows import Row
from hadframe.errors import DataError, InferenceWarning, InputWarning, counted, warn
from hadframe.fits.etable import Column
from hadframe.fits.result import Methods
from hadframe.fits.shorthand import Headline
from hadframe.fits.table_model import TableModel
from hadframe.fits.view import in_fit_context
from hadframe.fitting.arguments import read_count
from hadframe.fitting.model import Request
from hadframe.fitting.tables import ResultTable
from hadframe.models.did.study import Leads, Study
from hadframe.results import staggered
from hadframe.results.one_sided import one_sided, two_sided_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class DidFit(Headline, Column):
    """The result of ``did``. ``params`` and its kin hold the mean effect on the treated rows."""

    __slots__ = ("_study",)
    _study: Study

    def __init__(self, study: Study) -> None:
        object.__setattr__(self, "_study", study)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._study,)

    @property
    def _request(self) -> Request:
        return self._study.request

    def _frame(self, table: ResultTable, kind: str, **asked: Any) -> pd.DataFrame:
        return noted(table.to_frame(), staggered.facts_of_study(self._study, table, kind, **asked))

    def _by_timing(self, table: ResultTable, kind: str, **asked: Any) -> pd.DataFrame:
        """Return a table that depends on when each unit starts, with its warnings."""
        frame = self._frame(table, kind, **asked)
        for message in timing_warning(self._study):
            warn(message, InputWarning)
        for message in status_warnings(frame):
            warn(message, InferenceWarning)
        return frame

    def _announce(self) -> None:
        """Warn of what is amiss with the overall effect."""
        for message in [*status_warnings(self.tidy()), *few_clusters_warning(self._study)]:
            warn(message, InferenceWarning)

    def _headline(self, columns: list[str], alpha: float | None = None) -> pd.DataFrame:
        return self.tidy(self.methods[0], alpha=alpha).set_index("coefficient")[columns]

    @in_fit_context
    def tidy(
        self, methods: Methods = None, *, alpha: float | None = None, alternative: str = "two-sided"
    ) -> pd.DataFrame:
        """Return the mean effect on the treated rows, with one row for each method.

        The columns and arguments are those of ``Fit.tidy``. The ``coefficient`` is named for the
        column ``treated``, or else is ``"treated"``.
        """
        level = self._request.alpha_or_default(alpha)
        chosen = self._request.methods_or_default(methods)
        table = staggered.overall(self._study, chosen, two_sided_level(level, alternative))
        return self._frame(
            one_sided(table, alternative), "tidy", alpha=level, alternative=alternative
        )

    def _leads(self, wanted: int) -> Leads | None:
        """Fit the leads, and warn if there are fewer than were asked for."""
        leads = self._study.leads(wanted)
        count = 0 if leads is None else len(leads.times)
        if count < wanted:
            warn(
                f"The panel allows {counted(count, 'lead')}, and not {wanted}, since earlier "
                f"periods must be left to compare them with. Give leads={count}.",
                InputWarning,
            )
        return leads

    def _event_study(
        self, leads: int, horizon: int | None, methods: Sequence[Method], alpha: float | None
    ) -> pd.DataFrame:
        level = self._request.alpha_or_default(alpha)
        fitted = self._leads(read_count("leads", leads, 0))
        last = None if horizon is None else read_count("horizon", horizon, 0)
        table = staggered.event_study(self._study, fitted, last, methods, level)
        return self._by_timing(table, staggered.EVENT_STUDY, alpha=level)

    @in_fit_context
    def event_study(
        self,
        leads: int = 3,
        *,
        horizon: int | None = None,
        methods: Methods = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Return the effect at each time ``since`` treatment, with the ``n_units`` behind it.

        ``since`` is 0 in a unit's first treated period. It counts in the longest step that fits
        all the periods, so with a row every second year, 1 is two years on. The ``leads`` come
        first, from a fit of the untreated rows. They compare with all the earlier periods.
        ``horizon`` is the last ``since`` to report. It changes no number.
        """
        return self._event_study(leads, horizon, self._request.methods_or_default(methods), alpha)

    @in_fit_context
    def cohorts(self, methods: Methods = None, *, alpha: float | None = None) -> pd.DataFrame:
        """Return the mean effect on each ``cohort``: the ``n_units`` that have one start."""
        level = self._request.alpha_or_default(alpha)
        table = staggered.cohorts(self._study, self._request.methods_or_default(methods), level)
        return self._by_timing(table, staggered.COHORTS, alpha=level)

    @in_fit_context
    def pretrend(self, leads: int = 3, *, methods: Methods = None) -> pd.DataFrame:
        """Test that the ``leads`` are all zero. The columns are those of ``Fit.wald``.

        A small p-value is evidence against parallel trends. A large one does not prove them.
        """
        chosen = self._request.methods_or_default(methods)
        count = read_count("leads", leads, 1)
        fitted = self._study.leads(count) and self._leads(count)
        if fitted is None:
            raise DataError(
                "The panel allows no lead, so there is nothing to test. That takes at least two "
                "periods before some unit's start. Add earlier periods."
            )
        return self._by_timing(staggered.pretrend(fitted, chosen), "wald")

    @in_fit_context
    def plot(
        self,
        leads: int = 3,
        *,
        horizon: int | None = None,
        method: str | None = None,
        alpha: float | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw ``event_study``, and return the matplotlib Axes."""
        table = self._event_study(leads, horizon, [self._request.method_or_headline(method)], alpha)
        name = self._study.program.outcomes[0].name
        outcome = self._study.labels.get(name, name)
        return plot_event_study(table, outcome, self._request.alpha_or_default(alpha), ax)

    def glance(self) -> pd.DataFrame:
        """Return one row that counts the rows, units, cohorts, periods and clusters.

        ``n_treated`` counts treated rows. ``n_dropped`` includes the ``n_not_imputed``.
        """
        return pd.DataFrame([staggered.sizes(self._study)])

    @in_fit_context
    def summary(self) -> Report:
        """Return the summary that the fit prints."""
        return summarise_study(self._study)

    @property
    def formula(self) -> str:
        """The formula, with ``~ 1`` added if it had no covariates."""
        return self._study.program.formula

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._study.rows.panel)

    # A column of a publication table is that of the tidy table.

    def _column(self, alpha: float = 0.05) -> TableModel:
        table = self.tidy(self.methods[0], alpha=alpha)
        return TableModel(table, table.attrs["hadframe"])

    def latex_labels(self) -> dict[str, str]:
        """Return the names escaped for LaTeX, as ``Fit.latex_labels`` does."""
        return self._column().latex_labels()

    def _table_rows(self) -> list[Row]:
        return self._column()._table_rows()

    def _table_effects(self) -> list[Effect]:
        return self._column()._table_effects()

    def _table_outcome(self) -> str:
        return self._column()._table_outcome()

    def _table_numbers(self) -> pd.DataFrame:
        narrower = self._column(0.1)._table_numbers()
        return self._column()._table_numbers().fillna(narrower[["ci90l", "ci90u"]])

    def __maketables_stat__(self, key: str) -> Any:
        return self._column().__maketables_stat__(key)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return self._column().__maketables_default_stat_keys__

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        return self._column().__maketables_var_labels__
