"""The result of least squares."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import pandas as pd

from hadframe.data.source import caller_scope
from hadframe.display.plots import Plots
from hadframe.display.summary.fit import summarise
from hadframe.display.text.report import Report
from hadframe.display.wording import wording_of
from hadframe.fits.averages import ResultWithAverages, Within
from hadframe.fits.design_check import DesignCheck
from hadframe.fits.result import Methods
from hadframe.fits.view import in_fit_context
from hadframe.fitting.arguments import read_count, read_seed
from hadframe.results import diagnostics
from hadframe.results.heteroskedasticity import heteroskedasticity
from hadframe.results.influence import Asked, influence, to_frame
from hadframe.results.mixed_labels import storable
from hadframe.results.questions import Question


class Fit(ResultWithAverages):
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

    def _summarise(self, max_rows: int | None) -> Report:
        return summarise(self._analysis, max_rows)

    @property
    def check(self) -> DesignCheck:
        """The certificate of this fit's design."""
        return DesignCheck(self._analysis)

    @property
    def plot(self) -> Plots:
        """The plots. ``plot()`` draws the coefficients; see also ``plot.means()`` and others."""
        return Plots(self._analysis)

    @in_fit_context
    def influence(
        self,
        coefficients: str | Iterable[str] | None = None,
        *,
        effect: str | None = None,
        within: Within = None,
        at: Mapping[str, Any] | None = None,
        where: Any = None,
        contrast: Any = None,
    ) -> pd.DataFrame:
        """Return each estimate without each cluster, or without each row if there are no clusters.

        The columns are ``cluster`` or ``row``, ``coefficient``, the ``estimate`` without it, and
        the ``change``: that estimate less the full one, in the headline's standard errors. So a
        negative change means that the estimate falls when the cluster is left out. Both are NaN
        where the other clusters cannot estimate the coefficient, as without all the rows of a
        reference level. ``change`` is also NaN where the headline has no standard error.

        Nothing is refitted, but the numbers are those of a refit with the same columns. Lags, and
        transforms such as ``center(x)`` or splines, are not worked out again.

        A Dask DataFrame needs ``cluster``. Two-way clusters and ``serial`` are refused: fit with
        one of the two ways, or with the periods, as ``cluster``.

        Parameters
        ----------
        coefficients
            Names of coefficients or terms, or patterns such as ``"C(firm)*"``. By default, all.
            The table has a row for each cluster and coefficient, so on large data name a few.
        effect, within, at, where
            An average effect in place of coefficients, asked for and labelled as in ``effects``.
            The weights of the average stay those of the full sample, and only the coefficients
            move. A refit would also average over fewer rows, and so can differ. The estimate is NaN
            without a cluster that the average needs. An ``aliased`` effect is NaN throughout.
        contrast
            Linear contrasts in place of coefficients, as for ``contrast``.

        Examples
        --------
        >>> list(fit.influence("x"))
        ['row', 'coefficient', 'estimate', 'change']
        >>> list(fit.influence(effect="g", where="x > 0"))
        ['row', 'variable', 'contrast', 'estimate', 'change']
        """
        unit = wording_of(self._analysis).require_influence()
        asked = Asked(coefficients, contrast, Question(effect, within, at, caller_scope(), where))
        return storable(to_frame(self._analysis, influence(self._analysis, asked), unit))

    @in_fit_context
    def bias(
        self, noise_variance: Any = None, methods: Methods = None, *, correlation: float = 0.0
    ) -> pd.DataFrame:
        """Return each method's exact bias on this design: ``true_variance, bias, relative_bias``.

        Parameters
        ----------
        noise_variance
            The true variance of each row, in the outcome's units: a number, a column's name, a
            Series or an array. By default, the Hadamard estimates.
        correlation
            The correlation of the noise of any two rows of one cluster.

        Examples
        --------
        >>> fit.bias(1.0, "hc0")[["coefficient", "relative_bias"]].round(3)
          coefficient  relative_bias
        0   Intercept         -0.065
        1           x         -0.092
        2   C(g)[T.b]         -0.063
        3   C(g)[T.c]         -0.071
        """
        chosen = self._analysis.request.methods_or_default(methods)
        table = diagnostics.bias(self._analysis, noise_variance, correlation, chosen)
        return storable(table.to_frame())

    @in_fit_context
    def diagnose(self) -> pd.DataFrame:
        """Return each coefficient's ``df``, ``normality_ratio`` and ``max_influence_share``.

        The last two lie between 0 and 1. Near 0, the Hadamard variance and the t statistic are
        close to normal; near 1, a single row or direction decides them. It is for independent rows.

        Examples
        --------
        >>> list(fit.diagnose())
        ['coefficient', 'df', 'normality_ratio', 'max_influence_share']
        """
        return storable(diagnostics.diagnose(self._analysis).to_frame())

    @in_fit_context
    def simulate(
        self,
        noise_variance: Any = None,
        *,
        noise: Literal["normal", "exponential", "lognormal", "residuals"] = "normal",
        methods: Methods = None,
        n_sim: int = 1000,
        rng: Any = None,
        correlation: float | None = None,
    ) -> pd.DataFrame:
        """Measure each method on this design, with simulated noise and every coefficient zero.

        ``rejection_rate`` should be near ``alpha``; ``rate_low`` and ``rate_high`` are its 95%
        Clopper-Pearson interval. ``mean_length`` is that of the intervals, ``variance_bias`` is
        relative, and ``fallback_rate`` is the share of repetitions that fell back.

        Parameters
        ----------
        noise_variance
            As for ``bias``. Only ``noise="residuals"`` can do without it. The rows then share the
            residuals' variance, or have it in inverse proportion to precision weights.
        noise
            Its distribution, moved to a mean of zero and scaled to each row's variance.
            ``"exponential"`` has a skewness of 2, and ``"lognormal"`` of 6.2. ``"residuals"`` draws
            each row from all the fit's residuals, corrected for leverage, so it keeps their shape
            but not which rows are loud. An outcome with two values is itself resampled, and so
            keeps two values, at the same rate in every row. An exact fit has nothing to draw from,
            and gets NaN.
        correlation
            That of any two rows of one cluster; with ``serial``, the coefficient of AR(1) noise.
            By default it is zero. But ``"residuals"`` take their own within one way of clusters,
            which is too low if those are few, and must be given one for ``serial`` or two ways.
            Rows that are not normal are correlated by sharing draws, so each keeps its
            distribution. Their correlation cannot be negative, or above 0.5 with two ways.
            With two ways of clusters, each way gets half of the correlation.
            With ``serial`` and several rows a period, half of a row's variance is shared with its
            period. If the noise is not normal, a period repeats the last one's draw with the chance
            ``correlation``. Gaps in time count only if ``ar1`` is among the methods.
        rng
            A seed or a Generator.

        Examples
        --------
        >>> rates = fit.simulate(1 + df["x"] ** 2, methods="hadamard-t", rng=1)
        >>> bool(rates["rejection_rate"].between(0.03, 0.08).all())
        True
        >>> own = fit.simulate(noise="residuals", methods=["hadamard-t", "hc0"], rng=1)
        """
        chosen, count = (
            self._analysis.request.methods_or_default(methods),
            read_count("n_sim", n_sim, 1),
        )
        table = diagnostics.simulate(
            self._analysis, noise, noise_variance, correlation, chosen, count, read_seed(rng)
        )
        return storable(table.to_frame())

    @in_fit_context
    def heteroskedasticity(self, formula: str | None = None) -> pd.DataFrame:
        """Test whether independent rows have equal noise: ``method, statistic, df, p_value``.

        ``adjusted`` allows for the leverages. ``koenker`` is the usual studentised Breusch-Pagan
        test, which can mistake leverage for unequal noise. With weights, both test whether the
        variance is proportional to 1 / weight, which is seldom to be expected of sampling weights.
        Use them to describe the noise, and not to choose a method afterwards.

        NaN means that the outcome is fitted exactly, or that the residuals cannot tell the rows
        apart, as for the two rows of an absorbed pair. A Dask DataFrame is refused. So is a fit
        whose absorbed factors, other than the largest, have over 10,000 levels.

        Parameters
        ----------
        formula
            What the noise may depend on, such as ``"x + C(g)"``. By default, the terms before the
            bar, which is all that a grid offers. It may use any column but the outcome, and each
            must have a value on every fitted row. Constant and collinear columns do not count in
            ``df``.

        Examples
        --------
        >>> fit.heteroskedasticity("x + I(x**2)")[["method", "df"]]
             method   df
        0  adjusted  2.0
        1   koenker  2.0
        """
        return storable(heteroskedasticity(self._analysis, formula, caller_scope()))
