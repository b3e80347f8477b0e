"""What every fit offers, whatever its model."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hadframe.core.intervals.status import Status
from hadframe.core.regression.link import Link
from hadframe.data.source import caller_scope
from hadframe.display.notes.explained import noted
from hadframe.display.notes.notices import announce
from hadframe.display.text.report import Report
from hadframe.display.wording import wording_of
from hadframe.errors import UnsupportedError
from hadframe.fits.described import Described
from hadframe.fits.view import in_fit_context
from hadframe.fitting.arguments import read_count
from hadframe.fitting.tables import ResultTable
from hadframe.formula.contrasts import read_contrasts
from hadframe.results.adjust import MAX_T, adjust_array, adjusted, find_adjustment
from hadframe.results.borrowed import borrowed, own_results, own_rows
from hadframe.results.contrast import contrast
from hadframe.results.one_sided import one_sided, one_sided_values, require_sides, two_sided_level
from hadframe.results.outcome_scale import mapped_back
from hadframe.results.predict import predict
from hadframe.results.simultaneous import simultaneous_coefficients
from hadframe.results.table_facts import facts_of_table
from hadframe.results.to_xarray import attributes, to_dataset
from hadframe.results.vcov import vcov
from hadframe.results.wald import wald

Methods = str | Iterable[str] | None

NO_ANSWER = (Status.ALIASED, Status.SEPARATED, Status.RANK_LOST, Status.TOO_LARGE)
"""The statuses that leave a contrast or a test with no answer, and so are warned of each time."""


class Result(Described):
    """The base of all fits. ``params`` and its kin have the names that statsmodels uses.

    Those are indexed by coefficient; with several groups, outcomes or cells, by their keys too.
    """

    __slots__ = ()

    @abstractmethod
    def _summarise(self, max_rows: int | None) -> Report:
        """Build the summary."""

    def _estimates(
        self, methods: Methods, alpha: float | None, how: str | None, alternative: str
    ) -> ResultTable:
        analysis = self._analysis
        level = two_sided_level(analysis.request.alpha_or_default(alpha), alternative)
        if how == MAX_T:
            chosen = analysis.request.for_any_target(methods, "adjust='max-t'")
            require_sides(analysis, chosen, alternative, how)
            table = simultaneous_coefficients(analysis, chosen, level, alternative)
        else:
            chosen = analysis.request.methods_or_default(methods)
            require_sides(analysis, chosen, alternative, how)
            table = analysis.estimates(chosen, level)
        # An inverted test's status depends on the level.
        is_inverted = not all(method.interval.serves_any_target for method in table.methods)
        if methods is not None or analysis.is_lazy or is_inverted:
            announce(analysis, table)
        return one_sided(own_results(analysis, table), alternative)

    def _answers(self, table: ResultTable, kind: str, **asked: Any) -> pd.DataFrame:
        untested = wording_of(self._analysis).low_df_withholds_tests and any(
            np.any(np.isnan(block.values["p_value"]) & (block.values["status"] == Status.LOW_DF))
            for block in table.blocks
            if "df_denom" in block.values
        )
        statuses = (*NO_ANSWER, Status.LOW_DF) if untested else NO_ANSWER
        announce(self._analysis, table, only=statuses)
        return noted(
            table.to_frame(), facts_of_table(self._analysis.for_any_target(), table, kind, **asked)
        )

    @in_fit_context
    def tidy(
        self,
        methods: Methods = None,
        *,
        alpha: float | None = None,
        adjust: str | None = None,
        family: str = "coefficients",
        alternative: str = "two-sided",
    ) -> pd.DataFrame:
        """Return one row for each coefficient and method.

        The columns are ``coefficient, method, estimate, std_error, statistic, df, p_value,
        conf_low, conf_high, variance, status, fallback``. ``variance`` is always the method's own
        raw estimate, even where the inference came from the fallback. ``df`` is infinite for the
        methods that use the normal distribution, and for the bootstraps. Past 2,000 rows it may be
        a lower bound.

        With groups or several outcomes, the table starts with their keys. Where a key has the name
        of one of these columns, one of the two gets an underscore.

        A column of mixed labels holds your own objects, and Parquet and Dask get their text. After
        you filter, sort, merge or unpickle a table, apply ``astype(str)`` to that column before you
        write it. Otherwise pyarrow refuses it, or stores integers that follow dates as dates. For
        mixed keys in an index, as in ``params``, use ``rename(index=str)``.

        Parameters
        ----------
        adjust
            ``"holm"``, ``"bonferroni"`` or ``"bh"`` adds ``p_adjusted``. So does ``"max-t"``,
            which uses the correlation of the estimates, and makes the intervals simultaneous.
            Among thousands of tests on few rows, any adjustment can reject far too often.
            Max-t's p-values are simulated, with an error of at most about 0.001. Use ``"holm"``
            under about 10 degrees of freedom. Use it also for what max-t refuses: bootstraps,
            nonlinear contrasts, ``family="cells"``, and families of over 1,000 tests. With
            instruments, max-t leaves out ``anderson-rubin`` and ``hadamard-score``.
        family
            The tests that are adjusted together, for each method: the ``"coefficients"`` of one
            fit, or one coefficient across all the ``"cells"``: groups, outcomes or grid points.
            The coefficients include the intercept.
        alternative
            ``"greater"`` tests whether a coefficient is above zero, and ``"less"`` whether it is
            below, as in SciPy. The interval is then a bound, and its other end is infinite. The
            bootstraps, ``anderson-rubin`` and ``hadamard-score`` are two-sided only.

        Examples
        --------
        >>> fit.tidy("hadamard-t", adjust="holm")[["coefficient", "p_value", "p_adjusted"]].round(4)
          coefficient  p_value  p_adjusted
        0   Intercept   0.4174      1.0000
        1           x   0.0000      0.0001
        2   C(g)[T.b]   0.3943      1.0000
        3   C(g)[T.c]   0.7630      1.0000
        """
        return self._tidy(methods, alpha, adjust, family, alternative, None)

    def _tidy(
        self,
        methods: Methods,
        alpha: float | None,
        adjust: str | None,
        family: str,
        alternative: str,
        link: Link | None,
    ) -> pd.DataFrame:
        """Return the tidy table, mapped back by any ``link``."""
        analysis = self._analysis
        how = find_adjustment(adjust, family)
        table = adjusted(self._estimates(methods, alpha, how, alternative), how, family)
        if link is not None:
            table = replace(mapped_back(table, link), facts={"exponentiated": True})
        level = analysis.request.alpha_or_default(alpha)
        facts = facts_of_table(
            analysis, table, "tidy", alpha=level, adjust=how, family=family, alternative=alternative
        )
        if borrowed(analysis, analysis.request.methods[:1]).any():
            facts["headline_of_controls"] = analysis.request.general_methods[0].name
        return noted(own_rows(analysis, table), facts)

    @in_fit_context
    def to_xarray(
        self,
        methods: Methods = None,
        *,
        alpha: float | None = None,
        adjust: str | None = None,
        family: str = "coefficients",
        alternative: str = "two-sided",
    ) -> xr.Dataset:
        """Return the numbers of ``tidy`` on the dimensions (keys..., coefficient, method).

        It can be saved with ``to_netcdf``. For chunked data it is lazy. Combinations of keys that
        do not occur are ``no-data``. A key that netCDF 3 cannot hold becomes text: a period, an
        interval, a time with a zone, or an integer past 2³¹.

        Select a method with a dict, as below. From xarray 2026, ``.sel(estimator="hc2")`` works
        too. ``.sel(method="hc2")`` does not: xarray takes ``method`` for its own keyword, and
        keeps every method or raises an error.

        Examples
        --------
        >>> dict(fit.to_xarray().sel({"method": "hadamard-t"}).sizes)
        {'coefficient': 4}
        """
        analysis = self._analysis
        request = analysis.request
        level = request.alpha_or_default(alpha)
        how = find_adjustment(adjust, family)
        if analysis.is_lazy and how == MAX_T:
            raise UnsupportedError(
                "adjust='max-t' cannot be lazy. Use tidy(), or load the data before the fit."
            )
        if analysis.is_lazy:
            chosen = request.methods_or_default(methods)
            require_sides(analysis, chosen, alternative, how)
            arrays = analysis.arrays(chosen, two_sided_level(level, alternative))
            arrays = one_sided_values(arrays, alternative)
        else:
            table = self._estimates(methods, alpha, how, alternative)
            chosen = tuple(table.methods)
            arrays = table.to_keyed_arrays()
        if how not in (None, MAX_T):
            arrays["p_adjusted"] = adjust_array(arrays["p_value"], how, family)
        attrs = attributes(analysis, level, how, family, alternative)
        return to_dataset(analysis, arrays, chosen, attrs)

    @in_fit_context
    def vcov(self, method: str | None = None) -> pd.DataFrame:
        """Return the method's own covariance of the coefficients, with no fallback.

        Hadamard's need not be positive definite. Entries that do not exist are NaN.

        Examples
        --------
        >>> fit.vcov().shape
        (4, 4)
        """
        return vcov(self._analysis, self._analysis.request.one_for_any_target(method, "vcov()"))

    @in_fit_context
    def contrast(
        self,
        spec: Any,
        methods: Methods = None,
        *,
        alpha: float | None = None,
        adjust: str | None = None,
        family: str = "coefficients",
        alternative: str = "two-sided",
    ) -> pd.DataFrame:
        """Estimate functions of the coefficients, each with its own degrees of freedom.

        The columns are those of ``tidy``, with ``contrast`` first. ``estimate`` is the left side,
        and the test is against the right. In a linear contrast, coefficients are first moved to the
        left and numbers to the right. So ``a + 1 = b`` estimates ``a - b``, and tests it against
        -1. A nonlinear contrast keeps its left side as written.

        A contrast can have an unbiased variance even when its coefficients do not. One that uses an
        aliased coefficient is ``aliased``.

        Parameters
        ----------
        spec
            Text such as ``"x1 - 2*x2 = 0.5"`` with the names that ``tidy`` prints, a list of
            such, a mapping of names to weights, or a matrix. The text is never run as code.
            It may have products, ratios, powers, ``exp``, ``log`` and ``sqrt`` of coefficients,
            whose errors come from the delta method.
        adjust, family
            As for ``tidy``: among the contrasts of one fit, or with ``family="cells"``, each
            contrast across the groups, outcomes or grid points.
        alternative
            ``"greater"`` or ``"less"`` tests whether the left side is above or below the right.

        Examples
        --------
        >>> fit.contrast("C(g)[T.c] - C(g)[T.b]", "hadamard-t")[["estimate", "df"]].round(2)
           estimate    df
        0      0.19  35.4
        """
        how = find_adjustment(adjust, family)
        chosen = self._analysis.request.for_any_target(methods, "contrast()")
        level = self._analysis.request.alpha_or_default(alpha)
        contrasts = read_contrasts(spec, self._analysis.coefficients)
        require_sides(self._analysis, chosen, alternative, how)
        two_sided = two_sided_level(level, alternative)
        table = contrast(
            self._analysis, contrasts, chosen, two_sided, adjust=how, alternative=alternative
        )
        table = adjusted(one_sided(table, alternative, contrasts.null), how, family)
        return self._answers(
            table, "contrast", alpha=level, adjust=how, family=family, alternative=alternative
        )

    @in_fit_context
    def wald(self, spec: Any, methods: Methods = None) -> pd.DataFrame:
        """Test several constraints at once. ``spec`` is as for ``contrast``.

        In ``a = b = 0``, each part is set equal to the last. Redundant constraints are dropped.

        ``statistic`` is referred to F(``df_num``, ``df_denom``). ``hadamard-t`` and ``hc2-bm`` make
        a small-sample correction. For the normal methods and the bootstraps, ``df_denom`` is
        infinite and ``statistic`` is χ² / ``df_num``. ``hadamard-wilson`` and ``hadamard-welch``
        make the ratio test, which takes any number of constraints.

        A Wald test is ``negative`` if the constraints' covariance is not positive definite, and
        ``low-df`` with very few degrees of freedom. The fallback's test may then stand in.

        Examples
        --------
        >>> fit.wald("C(g)[T.b] = C(g)[T.c] = 0", "hadamard-t")[["df_num", "df_denom"]].round(1)
           df_num  df_denom
        0     2.0      37.6
        """
        chosen = self._analysis.request.for_any_target(methods, "wald()")
        constraints = read_contrasts(spec, self._analysis.coefficients)
        return self._answers(wald(self._analysis, constraints, chosen), "wald")

    @in_fit_context
    def predict(
        self, newdata: Any = None, method: str | None = None, *, alpha: float | None = None
    ) -> pd.DataFrame:
        """Estimate the mean outcome at each row, on the index of ``newdata`` or of the fitted data.

        The columns are ``estimate, std_error, df, conf_low, conf_high, status``. The interval is
        for the mean, not for a new observation. A row with a missing value or an unseen level is
        ``no-data``, and one that the design cannot estimate is ``aliased``. A prediction that
        depends on a reference level gets a warning.

        With ``by``, each row takes its own group's fit, so ``newdata`` needs those columns. Rows
        repeat for each outcome.

        An expression must mean on the new rows what it meant in the fit. So ``I(x - x.mean())`` is
        refused, and so is a function of yours that has changed since. ``bs()`` refuses values
        outside its fitted range, unless it was given ``extrapolation=``. If an unpickled fit calls
        a lambda or a local function, that function must exist where you call ``predict``.

        Examples
        --------
        >>> fit.predict({"x": [0, 1], "g": "a"})[["estimate", "std_error", "status"]].round(2)
           estimate  std_error status
        0      0.23       0.27     ok
        1      1.11       0.34     ok
        """
        chosen = self._analysis.request.one_for_any_target(method, "predict()")
        level = self._analysis.request.alpha_or_default(alpha)
        return predict(self._analysis, newdata, chosen, level, caller_scope())

    @in_fit_context
    def summary(self, max_rows: int | None = 30) -> Report:
        """Return the summary that the fit prints, with at most about ``max_rows`` rows, or all.

        Summaries and plots leave the coding out of a name: ``C(g, contr.treatment(base=2))[T.1]``
        shows as ``C(g)[T.1]``. ``tidy`` and ``contrast`` use the full name. From 100 outcomes, the
        summary describes how each coefficient is spread over them.
        """
        return self._summarise(max_rows and read_count("max_rows", max_rows, 1))

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self._analysis.program.formula

    def cov_params(self) -> pd.DataFrame:
        """Return ``vcov()``. It has no fallback, so see the statuses before you take its roots."""
        return self.vcov()
