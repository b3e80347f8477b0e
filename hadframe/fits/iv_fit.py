"""The result of a regression with instruments."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from hadframe.data.source import caller_scope
from hadframe.display.notes.noted_frame import noted
from hadframe.display.notes.notices import announce
from hadframe.display.plots import IVPlots
from hadframe.display.summary.iv import summarise_instruments
from hadframe.display.text.report import Report
from hadframe.fits.fit import Fit
from hadframe.fits.hypotheses import Methods
from hadframe.fits.interop import Interop
from hadframe.fits.publishing import PublishableWithInstruments
from hadframe.fits.view import in_fit_context
from hadframe.fitting.arguments import read_count
from hadframe.fitting.tables import ResultTable
from hadframe.models.iv import views as views
from hadframe.models.iv.two_stages import instrument_methods
from hadframe.results import borrowed, instrument_tables
from hadframe.results.adjust import MAX_T, adjusted, find_adjustment
from hadframe.results.fixed_effects import fixed_effects
from hadframe.results.glance import glance
from hadframe.results.table_facts import facts_of_table
from hadframe.results.to_xarray import attributes, to_dataset

_FOR_LEAST_SQUARES = {
    "anova": "Test several coefficients at once with wald().",
    "means": "Use predict() at the values that you want.",
    "pairwise": "Compare coefficients with contrast().",
    "effects": "Write the slope that you want in contrast().",
    "check": "See first_stage().check for the design, and tests() for the instruments.",
    "diagnose": "Use first_stage().diagnose() for the design, and tests() for the instruments.",
    "bias": "Use reduced_form().bias().",
    "influence": "Use reduced_form().influence() and first_stage().influence().",
    "simulate": "Use reduced_form().simulate().",
    "heteroskedasticity": "Use reduced_form().heteroskedasticity().",
}
"""The members that only a ``Fit`` has, and what to do without each."""


class IVFit(Interop, PublishableWithInstruments):
    """A fitted regression with instruments, as ``hadframe.iv`` returns it.

    Like a ``Fit``, it is immutable and can be pickled. ``anderson-rubin`` and ``hadamard-score``
    answer only for the instrumented coefficient. So ``params`` and its kin, the summary and
    published tables take the controls from the next method. ``vcov``, ``contrast``, ``wald`` and
    ``predict`` use that method throughout.

    Examples
    --------
    >>> iv_fit.methods
    ('anderson-rubin', 'hc2-bm', 'hc1')
    """

    __slots__ = ()

    if not TYPE_CHECKING:  # or else every name would pass the type checker

        def __getattr__(self, name: str) -> Any:
            if name in _FOR_LEAST_SQUARES:
                raise AttributeError(
                    f"{name!r} is for least squares, and this fit has instruments. "
                    f"{_FOR_LEAST_SQUARES[name]}"
                )
            return super().__getattr__(name)

    @property
    def plot(self) -> IVPlots:
        """The plots. ``plot()`` draws the coefficients, and ``plot.confidence()`` the p-values."""
        return IVPlots(self._analysis)

    def _wald(self, methods: Methods, member: str) -> Fit:
        """Return the view that has only the Wald methods. Refuse any other that is asked for."""
        for method in () if methods is None else self._analysis.request.methods_or_default(methods):
            if not method.interval.serves_any_target:
                raise method.interval.refusal(method, member)
        return Fit(self._analysis.for_any_target())

    def _estimates(
        self, methods: Methods, alpha: float | None, how: str | None = None
    ) -> ResultTable:
        if how == MAX_T:
            return self._wald(methods, "adjust='max-t'")._estimates(methods, alpha, how)
        analysis = self._analysis
        request = analysis.request
        table = analysis.estimates(
            request.methods_or_default(methods), request.alpha_or_default(alpha)
        )
        announce(analysis, table)
        return borrowed.own_results(analysis, table)

    @in_fit_context
    def tidy(
        self,
        methods: Methods = None,
        *,
        alpha: float | None = None,
        adjust: str | None = None,
        family: str = "coefficients",
    ) -> pd.DataFrame:
        """Return one row for each coefficient and method, as ``Fit.tidy`` does.

        ``anderson-rubin`` and ``hadamard-score`` have a row only for the instrumented coefficient.
        Their interval is the hull of the values that they do not reject. It has an infinite end
        with the status ``weak``, and NaN ends with the status ``rejected``.
        ``adjust="max-t"`` takes only the Wald methods.

        Examples
        --------
        >>> iv_fit.tidy().query("coefficient == 'd'")["method"].tolist()
        ['anderson-rubin', 'hc2-bm', 'hc1']
        """
        how = find_adjustment(adjust, family)
        table = adjusted(self._estimates(methods, alpha, how), how, family)
        analysis, request = self._analysis, self._analysis.request
        level = request.alpha_or_default(alpha)
        facts = facts_of_table(analysis, table, "tidy", alpha=level, adjust=how, family=family)
        if borrowed.borrowed(analysis, request.methods[:1]).any():
            facts["headline_of_controls"] = request.general_methods[0].name
        return noted(borrowed.own_rows(analysis, table), facts)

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

        ``estimate`` has the dimension ``method`` too, since ``hadamard-score`` has its own. Where
        ``tidy`` has no row, the numbers are NaN and the status is ``no-data``.

        Examples
        --------
        >>> iv_fit.to_xarray()["estimate"].dims
        ('coefficient', 'method')
        """
        analysis = self._analysis
        how = find_adjustment(adjust, family)
        table = adjusted(self._estimates(methods, alpha, how), how, family)
        attrs = attributes(analysis, analysis.request.alpha_or_default(alpha), how, family)
        arrays = table.to_keyed_arrays()
        return to_dataset(
            analysis.keys, arrays, analysis.terms, table.methods, attrs, one_estimate=False
        )

    @in_fit_context
    def glance(self) -> pd.DataFrame:
        """Return the columns of ``Fit.glance``, and the strength of the instruments.

        ``first_stage_f`` is the customary robust F, and ``effective_f`` that of Montiel Olea and
        Pflueger. ``n_instruments`` leaves out redundant ones. With several instrumented columns,
        ``first_stage_f`` and ``partial_r_squared`` are those of the weakest, given the others.
        R² may be negative. The leverage and the certificate are the first stage's.

        Examples
        --------
        >>> iv_fit.glance()[["nobs", "n_instruments"]]
           nobs  n_instruments
        0    60              1
        """
        return glance(self._analysis)

    @in_fit_context
    def augment(self) -> Any:
        """Return the data with ``fitted, residual, leverage, noise_variance, cooks_distance``.

        The first two use the real instrumented columns. The leverage is the second stage's. The
        last two hold only for least squares, and are NaN.

        Examples
        --------
        >>> list(iv_fit.augment())[-5:]
        ['fitted', 'residual', 'leverage', 'noise_variance', 'cooks_distance']
        """
        return self._analysis.augment()

    @in_fit_context
    def fixed_effects(self) -> pd.DataFrame:
        """Return the absorbed effects, as ``Fit.fixed_effects`` does, at the two-stage estimates.

        Examples
        --------
        >>> hadframe.iv("y ~ x | g | d ~ z", trial.assign(g=df["g"])).fixed_effects().shape
        (3, 5)
        """
        return fixed_effects(self._analysis, caller_scope())

    @in_fit_context
    def first_stage(self) -> Fit:
        """Return the fit of each instrumented column on the controls and the instruments.

        It has the same rows, and the headline ``hadamard-welch`` where the noise allows it.

        Examples
        --------
        >>> iv_fit.first_stage().formula
        'd ~ x + z'
        """
        return Fit(views.first_stage(self._analysis))

    @in_fit_context
    def reduced_form(self) -> Fit:
        """Return the fit of the outcome on the controls and the instruments, on the same rows.

        Examples
        --------
        >>> iv_fit.reduced_form().formula
        'y ~ x + z'
        """
        return Fit(views.reduced_form(self._analysis))

    @in_fit_context
    def confidence_set(self, method: str | None = None, alpha: float | None = None) -> pd.DataFrame:
        """Return one row for each piece of the set of values that the method does not reject.

        The set may be an interval, two rays, the whole line, or seldom more pieces. An empty set
        has no row. A Wald method gives its interval for each instrumented coefficient.

        Examples
        --------
        >>> list(iv_fit.confidence_set())
        ['coefficient', 'method', 'conf_low', 'conf_high', 'status']
        """
        request = self._analysis.request
        chosen = request.method_or_headline(method)
        level = request.alpha_or_default(alpha)
        return instrument_tables.confidence_set(self._analysis, chosen, level).to_frame()

    @in_fit_context
    def tests(self, method: str | None = None) -> pd.DataFrame:
        """Test the first stage, over-identification and endogeneity.

        A small p-value says, in turn: that the instruments move the instrumented column; that they
        disagree with one another; and that least squares would give another answer. The second is
        Hansen's J, which is referred to χ² and needs more instruments than instrumented columns.
        The others are referred to F. Each of several instrumented columns gets Sanderson and
        Windmeijer's conditional F.

        Parameters
        ----------
        method
            A Wald method for the first and the last test. By default, ``hadamard-welch``.

        Examples
        --------
        >>> iv_fit.tests()["test"].tolist()
        ['first-stage', 'over-identification', 'endogeneity']
        """
        method_table = instrument_methods(self._analysis.request)
        chosen = None
        if method is not None and str(method).lower() != method_table.first_stage_method.name:
            self._wald(method, "tests()")
            chosen = method_table.find(method)
        return instrument_tables.tests_table(self._analysis, chosen).to_frame()

    @in_fit_context
    def vcov(self, method: str | None = None) -> pd.DataFrame:
        """Return a Wald method's covariance of the coefficients, as ``Fit.vcov`` does.

        Examples
        --------
        >>> iv_fit.vcov().shape
        (3, 3)
        """
        return self._wald(method, "vcov()").vcov(method)

    def cov_params(self) -> pd.DataFrame:
        """Return ``vcov()``."""
        return self.vcov()

    @in_fit_context
    def contrast(
        self,
        spec: Any,
        methods: Methods = None,
        *,
        alpha: float | None = None,
        adjust: str | None = None,
        family: str = "coefficients",
    ) -> pd.DataFrame:
        """Estimate functions of the coefficients by Wald methods, as ``Fit.contrast`` does.

        Examples
        --------
        >>> iv_fit.contrast("d - x")["method"].tolist()
        ['hc2-bm', 'hc1']
        """
        wald = self._wald(methods, "contrast()")
        return wald.contrast(spec, methods, alpha=alpha, adjust=adjust, family=family)

    @in_fit_context
    def wald(self, spec: Any, methods: Methods = None) -> pd.DataFrame:
        """Test several constraints at once by Wald methods, as ``Fit.wald`` does.

        Examples
        --------
        >>> iv_fit.wald("d = x = 0")["df_num"].tolist()
        [2.0, 2.0]
        """
        return self._wald(methods, "wald()").wald(spec, methods)

    @in_fit_context
    def predict(
        self, newdata: Any = None, method: str | None = None, *, alpha: float | None = None
    ) -> pd.DataFrame:
        """Estimate the outcome that the model gives each row, as ``Fit.predict`` does.

        It takes the instrumented columns as they are given, and needs no instruments.

        Examples
        --------
        >>> iv_fit.predict({"x": 0, "d": [0, 1]})["status"].tolist()
        ['ok', 'ok']
        """
        return self._wald(method, "predict()").predict(newdata, method, alpha=alpha)

    @in_fit_context
    def summary(self, max_rows: int | None = 30) -> Report:
        """Return the summary that the fit prints, with at most about ``max_rows`` rows, or all."""
        most = max_rows and read_count("max_rows", max_rows, 1)
        return summarise_instruments(self._analysis, most)
