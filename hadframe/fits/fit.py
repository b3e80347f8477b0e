"""The result of a regression."""

from typing import Any

import pandas as pd
import xarray as xr

from hadframe.display.notes.noted_frame import noted
from hadframe.display.notes.notices import announce
from hadframe.display.plots import Plots
from hadframe.display.summary.fit import summarise
from hadframe.display.text.report import Report
from hadframe.errors import UnsupportedError
from hadframe.fits.design_check import DesignCheck
from hadframe.fits.diagnostics import Diagnostics
from hadframe.fits.hypotheses import Hypotheses, Methods
from hadframe.fits.interop import Interop
from hadframe.fits.publishing import Publishable
from hadframe.fits.view import in_fit_context
from hadframe.fitting.arguments import read_count
from hadframe.fitting.tables import ResultTable
from hadframe.results.adjust import MAX_T, adjust_array, adjusted, find_adjustment
from hadframe.results.glance import glance
from hadframe.results.simultaneous import simultaneous_coefficients
from hadframe.results.table_facts import facts_of_table
from hadframe.results.to_xarray import attributes, to_dataset
from hadframe.results.vcov import vcov


class Fit(Hypotheses, Diagnostics, Interop, Publishable):
    """A fitted regression, as ``hadframe.ols`` returns it.

    It is immutable, can be pickled, and does not change with the frame that it came from. Any
    method can be asked for without a refit. ``methods`` and ``alpha`` default to the fit's own,
    and ``method`` to the first of those, the headline. With groups, several outcomes or a grid,
    every table starts with their keys.

    Examples
    --------
    >>> fit = hadframe.ols("y ~ x + C(g)", df)
    >>> fit.tidy("hc3")[["coefficient", "estimate", "std_error"]].round(3)
      coefficient  estimate  std_error
    0   Intercept     0.227      0.283
    1           x     0.879      0.171
    2   C(g)[T.b]    -0.296      0.355
    3   C(g)[T.c]    -0.103      0.352
    """

    __slots__ = ()

    @property
    def check(self) -> DesignCheck:
        """The certificate of this fit's design."""
        return DesignCheck(self._analysis)

    @property
    def plot(self) -> Plots:
        """The plots. ``plot()`` draws the coefficients; see also ``plot.means()`` and others."""
        return Plots(self._analysis)

    def _estimates(
        self, methods: Methods, alpha: float | None, how: str | None = None
    ) -> ResultTable:
        analysis = self._analysis
        chosen = analysis.request.methods_or_default(methods)
        level = analysis.request.alpha_or_default(alpha)
        if how == MAX_T:
            table = simultaneous_coefficients(analysis, chosen, level)
        else:
            table = analysis.estimates(chosen, level)
        if methods is not None or analysis.is_lazy:
            announce(analysis, table)
        return table

    @in_fit_context
    def tidy(
        self,
        methods: Methods = None,
        *,
        alpha: float | None = None,
        adjust: str | None = None,
        family: str = "coefficients",
    ) -> pd.DataFrame:
        """Return one row for each coefficient and method.

        The columns are ``coefficient, method, estimate, std_error, statistic, df, p_value,
        conf_low, conf_high, variance, status, fallback``. ``variance`` is always the method's own
        raw estimate, even where the inference came from the fallback.

        Parameters
        ----------
        adjust
            ``"holm"``, ``"bonferroni"`` or ``"bh"`` adds ``p_adjusted``. So does ``"max-t"``,
            which uses the correlation of the estimates, and makes the intervals simultaneous.
        family
            The tests that are adjusted together, for each method: the ``"coefficients"`` of one
            fit, or one coefficient across all the ``"cells"``: groups, outcomes or grid points.

        Examples
        --------
        >>> fit.tidy("hadamard-t", adjust="holm")[["coefficient", "p_value", "p_adjusted"]].round(4)
          coefficient  p_value  p_adjusted
        0   Intercept   0.4174      1.0000
        1           x   0.0000      0.0001
        2   C(g)[T.b]   0.3943      1.0000
        3   C(g)[T.c]   0.7630      1.0000
        """
        how = find_adjustment(adjust, family)
        table = adjusted(self._estimates(methods, alpha, how), how, family)
        level = self._analysis.request.alpha_or_default(alpha)
        facts = facts_of_table(
            self._analysis, table, "tidy", alpha=level, adjust=how, family=family
        )
        return noted(table.to_frame(), facts)

    @in_fit_context
    def to_xarray(
        self,
        methods: Methods = None,
        *,
        alpha: float | None = None,
        adjust: str | None = None,
        family: str = "coefficients",
    ) -> xr.Dataset:
        """Return the numbers of ``tidy`` on the dimensions (keys..., coefficient, method).

        It can be saved with ``to_netcdf``. For chunked data it is lazy.

        Select a method with a dict, as below. From xarray 2026, ``.sel(estimator="hc2")`` works
        too. ``.sel(method="hc2")`` does not: xarray takes ``method`` for its own keyword, and
        keeps every method or raises an error.

        Examples
        --------
        >>> dict(fit.to_xarray().sel({"method": "hadamard-t"}).sizes)
        {'coefficient': 4}
        """
        analysis, request = self._analysis, self._analysis.request
        chosen, level = request.methods_or_default(methods), request.alpha_or_default(alpha)
        how = find_adjustment(adjust, family)
        if how == MAX_T:
            if analysis.is_lazy:
                raise UnsupportedError(
                    "adjust='max-t' cannot be lazy. Use tidy(), or load the data before the fit."
                )
            arrays = self._estimates(methods, alpha, how).to_keyed_arrays()
        else:
            arrays, table = analysis.arrays(chosen, level)
            if methods is not None:
                announce(analysis, table)
            if how is not None:
                arrays["p_adjusted"] = adjust_array(arrays["p_value"], how, family)
        attrs = attributes(analysis, level, how, family)
        return to_dataset(analysis.keys, arrays, analysis.terms, chosen, attrs)

    @in_fit_context
    def glance(self) -> pd.DataFrame:
        """Return one row of statistics for each fit.

        ``nobs, n_dropped, rank, df_resid, r_squared, max_leverage, certified`` describe the fit.
        ``signal, noise, snr, mse`` are the paper's estimates, and depend on the units of the
        predictors; ``r_squared_debiased`` does not. One that is not identified is NaN. ``mse`` is
        the summed variance of the slopes, and not the residual variance. With ``by``,
        ``n_missing_key`` counts the rows that belong to no group. ``n_clusters`` and
        ``n_periods`` are NaN without ``cluster`` or ``serial``. Last come ``r_squared_adjusted``,
        ``r_squared_within``, which is NaN without absorbed factors, and ``rmse``, √(Σe² / n).

        Examples
        --------
        >>> fit.glance()[["nobs", "n_dropped", "rank", "certified"]]
           nobs  n_dropped  rank  certified
        0    60          0     4       True
        """
        return glance(self._analysis)

    @in_fit_context
    def augment(self) -> Any:
        """Return the data with ``fitted, residual, leverage, noise_variance, cooks_distance``.

        They are NaN on dropped rows. A name that the data already has gets an underscore, and
        several outcomes get ``fitted_y1`` and so on. One row's noise variance is unbiased but
        noisy: it may be negative, and is NaN where it is not identified. A Dask DataFrame gives a
        lazy one, and a Dataset gives a Dataset of the five. polars and Arrow data keep their kind;
        a LazyFrame gives a DataFrame of the columns that were read.

        Examples
        --------
        >>> list(fit.augment())
        ['x', 'g', 'y', 'fitted', 'residual', 'leverage', 'noise_variance', 'cooks_distance']
        """
        return self._analysis.augment()

    @in_fit_context
    def vcov(self, method: str | None = None) -> pd.DataFrame:
        """Return the method's own covariance of the coefficients, with no fallback.

        Hadamard's need not be positive definite. Entries that do not exist are NaN.

        Examples
        --------
        >>> fit.vcov().shape
        (4, 4)
        """
        return vcov(self._analysis, self._analysis.request.method_or_headline(method))

    @in_fit_context
    def summary(self, max_rows: int | None = 30) -> Report:
        """Return the summary that the fit prints, with at most about ``max_rows`` rows, or all."""
        return summarise(self._analysis, max_rows and read_count("max_rows", max_rows, 1))
