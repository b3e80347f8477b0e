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

        **``mse`` is not the residual variance.** For that, see ``rmse`` and ``noise``.

        ``signal``, ``mse`` and ``snr`` depend on the units of the predictors. They, ``noise`` and
        ``r_squared_debiased`` can be negative, and are NaN where no unbiased estimate exists. With
        clusters, ``noise``, ``snr`` and ``r_squared_debiased`` are NaN. A fixed effect's level of
        one row stays in ``nobs`` and ``rank``, and makes ``noise`` NaN.

        Returns
        -------
        nobs, n_dropped
            The rows used, and those dropped for a missing value or a weight of zero.
        n_missing_key
            With ``by``, the rows that belong to no group.
        rank, df_resid
            The number of independent columns, fixed effects included; and ``nobs - rank``.
        r_squared, r_squared_adjusted
            As in statsmodels. They are centred if the model has a constant, and include what the
            fixed effects explain.
        r_squared_within
            The share that the slopes explain of what the fixed effects leave. NaN without them.
        r_squared_debiased
            The share of variance explained, corrected for overfitting under heteroskedasticity.
        rmse
            √(Σe² / n) for the residuals e, as in pyfixest. With precision weights it is
            √(Σwe² / n), and with sampling weights √(Σwe² / Σw).
        max_leverage, certified
            The largest leverage, and the verdict of ``check``.
        mse
            The sum of the slopes' variances: the expected squared error of the coefficients.
        signal
            The sum of the squared slopes, less ``mse``. It is unbiased for that of the true slopes.
        noise
            The mean of the rows' noise variances. With precision weights, each is multiplied by its
            weight. With sampling weights, it is their weighted mean.
        snr
            ``signal / noise``.
        n_clusters, n_periods
            The number of clusters, or the smaller of two ways; and of periods of ``serial``.
        rho
            Under the method ``ar1``, the noise's correlation from one step to the next.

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

        They are on the outcome's own scale, and are NaN on dropped rows. A name that the data
        already has gets an underscore, and several outcomes get ``fitted_y1`` and so on. With
        ``by``, each row has its own group's values.

        One row's noise variance is unbiased but noisy, and may be negative. It is NaN with
        clusters, and where it is not identified. Cook's distance is NaN at leverage one, for a
        perfect fit, with instruments, and wherever the leverage is.

        A Dask DataFrame gives a lazy one, and a Dataset gives a Dataset of the five. polars and
        Arrow data keep their kind; a LazyFrame gives a DataFrame of the columns that were read.
        Under pandas 2 without copy-on-write, a very wide frame's unused columns are not copied at
        the fit, so later edits to them show here.

        Examples
        --------
        >>> list(fit.augment())
        ['x', 'g', 'y', 'fitted', 'residual', 'leverage', 'noise_variance', 'cooks_distance']
        """
        return self._analysis.augment()

    @in_fit_context
    def fixed_effects(self) -> pd.DataFrame:
        """Return the absorbed effects: ``factor, level, estimate, nobs, connected_set``.

        Added to the predictors times their coefficients, they give the fitted values. A NaN slope
        or an aliased predictor counts as zero there. The first factor after the bar holds the
        constant, and each later one has its first level in each connected set at zero.

        Levels of different sets cannot be compared. Each factor numbers its own sets from 0, the
        set with most rows. With three or more factors, two levels share a set if each other factor,
        taken alone, connects them. A later factor may then have several levels at zero: every
        state, in ``firm + year + state`` where no firm moves. Past 10,000 levels outside the
        largest factor, undetermined combinations are not detected, and there is no warning.

        Slopes by group have a ``factor`` such as ``firm[year]``. They are per unit of ``year``, and
        the rows of ``firm`` are then intercepts at year zero. A slope is NaN where a level's rows
        cannot estimate it.

        Levels of ``a:b`` are tuples. Levels of mixed types become text in Parquet and Dask. A group
        that could not be fitted has no rows. A fit on a Dask DataFrame is refused.

        Examples
        --------
        >>> list(hadframe.ols("y ~ x | g", df).fixed_effects()["level"])
        ['a', 'b', 'c']
        """
        return fixed_effects(self._analysis, caller_scope())
