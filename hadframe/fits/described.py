"""The members of a fit that describe it, its rows and its fixed effects, and make no test."""

from typing import Any

import pandas as pd

from hadframe.data.source import caller_scope
from hadframe.fits.shorthand import Shorthand
from hadframe.fits.view import in_fit_context
from hadframe.results.fixed_effects import fixed_effects
from hadframe.results.glance import glance


class Described(Shorthand):
    """A fit with a table for the whole of it, one for its rows, and one for its fixed effects."""

    __slots__ = ()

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
        Sampling weights count as if their mean were one. If the fit has the method ``ar1``, ``rho``
        is the noise's correlation from one step to the next.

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
    def fixed_effects(self) -> pd.DataFrame:
        """Return the absorbed effects: ``factor, level, estimate, nobs, connected_set``.

        Added to the predictors times their coefficients, they give the fitted values. The first
        factor after the bar holds the constant, and each later one has its first level in each
        connected set at zero. Levels of different sets cannot be compared. Slopes by group have a
        ``factor`` such as ``firm[year]``, and are NaN where a level's rows cannot estimate them.
        Levels of mixed types are text: to map or merge on a factor's numbers, use ``astype(int)``.

        Examples
        --------
        >>> list(hadframe.ols("y ~ x | g", df).fixed_effects()["level"])
        ['a', 'b', 'c']
        """
        return fixed_effects(self._analysis, caller_scope())
